"""Which buses a region in EMT holds."""

from __future__ import annotations

import numpy as np

from gridtear_common.arrays import Booleans, Integers
from simulator.case.case import Case
from simulator.case.units import NONE
from simulator.grid.islands import label_islands
from simulator.grid.lookup import find_bus


def first_buses(case: Case) -> Booleans:
    """For each of the grid's buses, whether the settings choose it at the start."""
    hybrid = case.settings.hybrid
    assert hybrid
    chosen = np.zeros(len(case.grid.buses), dtype=bool)
    chosen[[find_bus(case.grid, number) for number in hybrid.buses]] = True
    if hybrid.around:
        chosen |= _around(case, find_bus(case.grid, hybrid.around[0]), hybrid.around[1])
    return chosen


def _around(case: Case, bus: int, depth: int) -> Booleans:
    chosen = np.arange(len(case.grid.buses)) == bus
    for _ in range(depth):
        chosen = with_neighbours(case, completed(case, chosen))
    return chosen


def with_neighbours(case: Case, chosen: Booleans) -> Booleans:
    branches = case.grid.branches
    touching = chosen[branches.from_bus] | chosen[branches.to_bus]
    found = chosen.copy()
    found[branches.from_bus[touching]] = found[branches.to_bus[touching]] = True
    return found


def completed(case: Case, chosen: Booleans) -> Booleans:
    """With what cannot be in another domain: internal nodes, the far side of a switch, the second unit of a turbine,
    and the buses at which a chosen one's models measure."""
    buses, branches = case.grid.buses, case.grid.branches
    is_switch = branches.impedance == 0
    pairs = [(np.arange(len(buses)), buses.host), (branches.from_bus[is_switch], branches.to_bus[is_switch])]
    measuring: list[Integers] = [np.zeros((2, 0), dtype=np.int64)]
    for table in case.tables:
        partner = table.assigned.partner
        pairs.append((table.bus[partner != NONE], case.units.bus[partner[partner != NONE]]))
        measuring += [np.stack([table.bus, each.bus])[:, each.bus != NONE] for each in table.probes.values()]
    group = label_islands(len(buses), *np.hstack(pairs))
    holder, measured = group[np.hstack(measuring)]
    is_chosen = np.bincount(group, chosen) > 0
    while len(lacking := measured[is_chosen[holder] & ~is_chosen[measured]]):
        is_chosen[lacking] = True
    return np.asarray(is_chosen[group])
