"""Units: whatever delivers or draws power at a bus, with or without a dynamic model."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from gridtear_common.arrays import Array, Booleans, Complexes, Floats, Integers
from simulator.grid.data import Grid, OperatingPoint


@dataclass
class Units:
    """The grid's generators, row for row, and then its loads, summed by bus. Demand and stand-ins are summed apart."""

    grid: Grid
    bus: Integers
    online: Booleans
    power: Complexes  # delivered at the start, on the system base
    base: Floats  # its MVA base over the system's
    source_impedance: Complexes
    is_demand: Booleans
    branch: Integers  # the row of the branch that it stands for, or -1

    def __len__(self) -> int:
        return len(self.bus)

    @property
    def generators(self) -> int:
        return len(self.grid.generators)

    def extended(
        self, bus: Integers, online: Booleans | bool, power: Array | float = 0.0, branch: Integers | int = -1
    ) -> Units:
        """With more units at the end, such as the components that a network has in EMT."""
        added = bus, online, power, 1.0, 0.0, False, branch
        columns = (getattr(self, column.name) for column in fields(self)[1:])
        pairs = zip(columns, added, strict=True)
        return Units(self.grid, *(np.append(own, np.broadcast_to(more, len(bus))) for own, more in pairs))

    def label(self, unit: int) -> str:
        """BUS:ID, as in a signal's name."""
        buses = self.grid.buses
        number = buses.number[buses.host[self.bus[unit]]]
        return f"{number}:{self.grid.generators.id[unit]}" if unit < self.generators else f"{number}:load"


def units_of(point: OperatingPoint) -> Units:
    grid = point.grid
    generators = grid.generators
    loads = grid.loads
    drawing = point.load_power != 0
    keys, which = np.unique(2 * loads.bus[drawing] + loads.is_demand[drawing], return_inverse=True)
    drawn = np.zeros(len(keys), dtype=complex)
    np.add.at(drawn, which, point.load_power[drawing])
    return Units(
        grid,
        bus=np.concatenate([generators.bus, keys // 2]),
        online=np.concatenate([generators.in_service, np.ones(len(keys), dtype=bool)]),
        power=np.concatenate([point.generator_power, -drawn]),
        base=np.concatenate([np.where(generators.rating > 0, generators.rating, 1.0), np.ones(len(keys))]),
        source_impedance=np.concatenate([generators.source_impedance, np.zeros(len(keys))]),
        is_demand=np.concatenate([np.zeros(len(generators), dtype=bool), keys % 2 == 1]),
        branch=np.full(len(generators) + len(keys), -1),
    )
