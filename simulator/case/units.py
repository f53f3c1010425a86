"""Units: the pieces of equipment that deliver or draw power, or that carry a model."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gridtear_common.arrays import Array, Booleans, Complexes, Floats, Integers
from simulator.case.divided_lines import DividedLines
from simulator.grid.data import Grid, OperatingPoint
from simulator.grid.tables import sum_at

NONE = -1
FAR_END = "far end"  # the equipment at the to bus of a travelling-wave line, whose "series" is its from end

_DEFAULTS: dict[str, Any] = {
    "online": True,
    "power": 0j,
    "current_part": 0j,
    "admittance_part": 0j,
    "base": 1.0,
    "source_impedance": 0j,
    "is_demand": False,
    "equipment": "network",
    "row": NONE,
    "parent": NONE,
}


@dataclass
class Units:
    """The grid's generators, row for row; its loads; other equipment that carries a model; and what a domain adds.

    Checkpoints rely on this order. Unless a model tells loads apart, those of a bus are one unit, and its stand-ins
    another.
    """

    grid: Grid
    bus: Integers
    online: Booleans
    power: Complexes  # delivered at the start, on the system base
    current_part: Complexes  # what a load draws at the start as the input's constant current
    admittance_part: Complexes  # and as its constant admittance
    base: Floats  # its MVA base over the system's
    source_impedance: Complexes
    is_demand: Booleans
    equipment: Array  # str: one of a model's `EQUIPMENT`, or of the network a "series", a `FAR_END` or any "network"
    row: Integers  # in its equipment's table
    parent: Integers  # the unit that it is a sub-device of
    of_loads: Integers  # for each of the grid's loads, its unit, or NONE if it draws nothing
    names: dict[int, str] = field(default_factory=dict)  # of sub-devices
    feeders: dict[int, list[int]] = field(default_factory=dict)  # the branches from a composite load to its nodes
    divided: DividedLines | None = None  # in a domain that needs a node for each fault along a line
    outside: Complexes | None = None  # (2, buses) of a region: the shunts of its equivalent, then their zero sequence

    def __len__(self) -> int:
        return len(self.bus)

    @property
    def generators(self) -> int:
        return len(self.grid.generators)

    @property
    def wholes(self) -> Integers:
        """For each unit, itself or the one that it is a sub-device of, at any depth."""
        whole = np.arange(len(self))
        while (self.parent[whole] != NONE).any():
            whole = np.where(self.parent[whole] == NONE, whole, self.parent[whole])
        return whole

    def extended(self, bus: Integers, **columns: Any) -> Units:
        """With more units at the end."""
        added = {"bus": bus, **_DEFAULTS, **columns}
        joined: dict[str, Any] = {
            name: np.append(getattr(self, name), np.broadcast_to(added[name], len(bus))) for name in added
        }
        return replace(self, **joined)

    def label(self, unit: int) -> str:
        """As in a signal's name: BUS:ID, FROM:TO:CIRCUIT or BUS."""
        if self.parent[unit] != NONE:
            return f"{self.label(self.parent[unit])}:{self.names[unit]}"
        if self.row[unit] == NONE:
            return f"{self.label_of('bus', self.bus[unit])}:load"
        return self.label_of(self.equipment[unit], self.row[unit], self.bus[unit])

    def label_of(self, equipment: str, row: int, near: int = NONE) -> str:
        """A branch is named from its end at the bus `near`, or else from its from end."""
        grid = self.grid
        if equipment in ("branch", "series", FAR_END):
            return self.branch_labels[int(near == grid.branches.to_bus[row])][row]
        if equipment == "bus":
            return str(grid.buses.number[grid.buses.host[row]])
        table = getattr(grid, f"{equipment}s")
        return f"{self.label_of('bus', table.bus[row])}:{table.id[row] or equipment}"

    @cached_property
    def branch_labels(self) -> list[list[str]]:
        """FROM:TO:CIRCUIT, then TO:FROM:CIRCUIT. An internal node is its host's number and an n."""
        buses = self.grid.buses
        branches = self.grid.branches
        hosts = zip(buses.number[buses.host].tolist(), (buses.host == np.arange(len(buses))).tolist(), strict=True)
        names = [f"{number}{'' if is_own else 'n'}" for number, is_own in hosts]
        rows = list(zip(branches.from_bus.tolist(), branches.to_bus.tolist(), branches.circuit.tolist(), strict=True))
        for first, *_, last in self.divided.sections.values() if self.divided else ():  # the ends of the whole line
            rows[first], rows[last] = (
                (rows[first][0], rows[last][0], rows[first][2]),
                (rows[last][0], *rows[first][::2]),
            )
        return [told_apart(f"{names[row[near]]}:{names[row[1 - near]]}:{row[2]}" for row in rows) for near in (0, 1)]


def told_apart(labels: Iterable[str]) -> list[str]:
    """The second of a label gets #2, and so on."""
    seen: Counter[str] = Counter()
    distinct = []
    for label in labels:
        seen[label] += 1
        distinct.append(label if seen[label] == 1 else f"{label}#{seen[label]}")
    return distinct


def units_of(point: OperatingPoint, single_loads: bool = False) -> Units:
    grid = point.grid
    generators = grid.generators
    units = Units(
        grid,
        generators.bus,
        generators.in_service,
        point.generator_power,
        np.zeros(len(generators), dtype=complex),
        np.zeros(len(generators), dtype=complex),
        np.where(generators.rating > 0, generators.rating, 1.0),
        generators.source_impedance,
        np.zeros(len(generators), dtype=bool),
        np.full(len(generators), "generator"),
        np.arange(len(generators)),
        np.full(len(generators), NONE),
        np.full(len(grid.loads), NONE),
    )
    rows = np.flatnonzero(point.load_power)
    keys = rows if single_loads else 2 * grid.loads.bus[rows] + grid.loads.is_demand[rows]
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    units.of_loads[rows] = len(generators) + which
    first = rows[firsts]
    magnitude = np.abs(point.voltage[grid.loads.bus[rows]])
    return units.extended(
        grid.loads.bus[first],
        power=-sum_at(which, point.load_power[rows], len(first)),
        current_part=sum_at(which, grid.loads.current[rows] * magnitude, len(first)),
        admittance_part=sum_at(which, grid.loads.admittance[rows] * magnitude**2, len(first)),
        is_demand=grid.loads.is_demand[first],
        equipment="load",
        row=first if single_loads else NONE,
    )
