"""Which buses a region in EMT holds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Booleans, Floats, Integers
from simulator.case.case import Case
from simulator.case.units import NONE
from simulator.domains.hybrid.reach import Reach, neediest
from simulator.grid.islands import label_islands
from simulator.grid.lookup import find_bus

FURTHEST_MOVE = 2  # branches, by which a boundary goes outward to weaker ties
MOST_GROWTH = 0.5  # of a region's buses, which that may add
_LEAST_GAIN = 0.1  # of the ties' admittance, for all of that growth
_LONGEST_STUB = 10  # buses, or as many as the region has
_DEPTH_FOR_OUTPOSTS = 3  # who asks for less wants a small region
_WHOLE_CUT = 2**20  # the present ties' admittance, as a flow's capacities are whole numbers


class Extent(NamedTuple):
    """An entry of `regions` in run.json."""

    at: float
    buses: list[int]  # the numbers of those in EMT from then on
    ties: list[str]


def extent_of(case: Case, at: float, members: Booleans) -> Extent:
    branches = case.grid.branches
    ties = np.flatnonzero(members[branches.from_bus] != members[branches.to_bus])
    numbers = case.grid.buses.number[np.flatnonzero(members[: case.own_buses])]
    return Extent(at, numbers.tolist(), [case.units.branch_labels[0][row] for row in ties])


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
    chosen = completed(case, np.arange(len(case.grid.buses)) == bus)
    chosen = _at_weakest_ties(case, _with_stubs(case, _grown(case, chosen, depth)))
    return _with_outposts(case, chosen, bus) if depth >= _DEPTH_FOR_OUTPOSTS else chosen


def _with_outposts(case: Case, chosen: Booleans, bus: int) -> Booleans:
    """With what a fault at the bus would shake, however far off. The equivalent carries offsets and ringing there."""
    chosen = chosen.copy()
    chosen[neediest(Reach(case).of_fault(bus) * ~chosen)] = True
    return completed(case, chosen)


def _grown(case: Case, chosen: Booleans, depth: int) -> Booleans:
    """A three-winding transformer counts as one branch."""
    is_internal = np.arange(len(chosen)) >= case.own_buses
    for _ in range(depth):
        found = with_neighbours(case, chosen)
        found = completed(case, found | with_neighbours(case, found & is_internal))
        if np.array_equal(found, chosen):
            break
        chosen = found
    return chosen


def _count(case: Case, chosen: Booleans) -> int:
    return int(np.count_nonzero(chosen[: case.own_buses]))


def _with_stubs(case: Case, chosen: Booleans) -> Booleans:
    """With the small pieces that it cuts off from the rest. Their charging would make the equivalent a capacitor."""
    branches = case.grid.branches
    is_outside = ~(chosen[branches.from_bus] | chosen[branches.to_bus])
    piece = label_islands(len(chosen), branches.from_bus[is_outside], branches.to_bus[is_outside])
    hangs = np.bincount(piece, with_neighbours(case, chosen) & ~chosen) > 0
    size = np.bincount(piece[: case.own_buses], minlength=len(hangs))
    longest = min(max(_LONGEST_STUB, _count(case, chosen)), max(2, size[hangs].max(initial=0) // 2))
    return completed(case, chosen | (hangs & (size <= longest))[piece])


def _admittances(case: Case) -> Floats:
    branches = case.grid.branches
    return np.asarray(branches.in_service / np.maximum(np.abs(branches.impedance), 1e-12))


def coupling_of(case: Case, chosen: Booleans) -> float:
    """The summed admittance of the ties."""
    branches = case.grid.branches
    return float(_admittances(case)[chosen[branches.from_bus] != chosen[branches.to_bus]].sum())


def _at_weakest_ties(case: Case, chosen: Booleans) -> Booleans:
    """A minimum cut nearby. Each bus that it adds has a price, which rises until they are few enough."""
    coupling = coupling_of(case, chosen)
    room = max(2, int(MOST_GROWTH * _count(case, chosen)))
    within = _with_stubs(case, _grown(case, chosen, FURTHEST_MOVE))
    price = _LEAST_GAIN / room
    while coupling and price < 1:
        found = _with_stubs(case, completed(case, _cheapest(case, chosen, within, coupling, price)))
        if _count(case, found & ~chosen) <= room and coupling_of(case, found) < coupling:
            return found
        price *= 1.5
    return chosen


def _cheapest(case: Case, chosen: Booleans, within: Booleans, coupling: float, price: float) -> Booleans:
    """The least set between two whose ties, over `coupling`, and added buses, at `price`, come to the least."""
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import breadth_first_order, maximum_flow

    host, branches = case.grid.buses.host, case.grid.branches
    free = np.flatnonzero((within & ~chosen)[: case.own_buses])
    source, sink = len(free), len(free) + 1
    node = np.where(chosen, source, sink).astype(np.int32)
    node[free] = np.arange(len(free))
    first, second = node[host[branches.from_bus]], node[host[branches.to_bus]]
    shares = _admittances(case) / coupling * (first != second)
    ends = np.concatenate([first, second, node[free]]), np.concatenate([second, first, np.full_like(node[free], sink)])
    graph = csr_matrix((np.concatenate([shares, shares, np.full(len(free), price)]), ends), (sink + 1, sink + 1))
    graph.data = np.rint(np.minimum(graph.data, 2) * _WHOLE_CUT).astype(np.int32)
    spare = graph - maximum_flow(graph, source, sink).flow
    return np.isin(node[host], breadth_first_order(spare > 0, source, return_predecessors=False))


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
