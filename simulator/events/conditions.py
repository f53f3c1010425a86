"""What events change about the network: breakers, faults and the size of loads."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from gridtear_common.arrays import Booleans, Complexes, Floats, Integers
from simulator.case.case import Case
from simulator.events.kinds import Fault
from simulator.grid.islands import label_islands


@dataclass
class Conditions:
    closed: Booleans  # for each branch
    online: Booleans  # for each unit, like the next two
    scale: Floats
    admittance: Complexes  # what it adds to its bus in the RMS matrix, before `scale`
    faults: dict[int, tuple[int, Fault]] = field(default_factory=dict)  # by event: its bus's position, and itself
    island: Integers = field(init=False)  # for each bus, like the next
    live: Booleans = field(init=False)

    def find_islands(self, case: Case) -> None:
        """An island lives while it has a machine or a grid-forming inverter. In any other, all stands still."""
        branches = case.grid.branches
        self.island = label_islands(len(case.grid.buses), branches.from_bus[self.closed], branches.to_bus[self.closed])
        held = np.zeros(self.island.max() + 1, dtype=bool)
        held[self.island[case.units.bus[self.online & case.units_exporting("forms_grid")]]] = True
        self.live = held[self.island]

    def running(self, case: Case) -> Booleans:
        """For each unit."""
        return self.online & self.live[case.units.bus]


def starting_conditions(case: Case) -> Conditions:
    units = case.units
    admittance = -units.power.conjugate() / np.abs(case.point.voltage[units.bus]) ** 2
    for table in case.tables:
        if table.assigned.model.order == 0:
            admittance[table.unit] = table.exported_pair("admittance") if "admittance.real" in table.exports else 0
    conditions = Conditions(case.grid.branches.in_service.copy(), units.online.copy(), np.ones(len(units)), admittance)
    conditions.find_islands(case)
    return conditions
