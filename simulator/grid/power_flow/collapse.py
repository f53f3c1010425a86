"""Telling the solution at which a grid runs from the others that its equations have."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Complexes
from simulator.grid.data import Grid
from simulator.grid.power_flow.newton import Equations, NoSolution
from simulator.grid.power_flow.topology import Nodes

_LOW_VOLTAGE = 0.7
_CONTRARY_SHARE = 0.05  # of the largest response; remote control and series capacitors give smaller ones
_DISTINCT = 1e-4


class Health(NamedTuple):
    lowest_voltage: float
    lowest_bus: int
    reversed_branches: int  # with more than 90 degrees across them
    is_past_nose: bool  # a load's voltage falls as it draws less

    @property
    def is_suspect(self) -> bool:
        return self.lowest_voltage < _LOW_VOLTAGE or self.reversed_branches > 0 or self.is_past_nose

    def is_better_than(self, other: Health) -> bool:
        if self.reversed_branches != other.reversed_branches:
            return self.reversed_branches < other.reversed_branches
        if self.lowest_voltage > other.lowest_voltage + _DISTINCT:
            return True
        return other.is_past_nose and not self.is_suspect


def health_of(grid: Grid, nodes: Nodes, equations: Equations, voltage: Complexes) -> Health:
    """Of the solution that the equations have just given."""
    branches = grid.branches
    at_bus = voltage[nodes.of_bus] * nodes.factor
    across = at_bus[branches.from_bus] / branches.tap * at_bus[branches.to_bus].conj()
    try:
        response = equations.response_to_relief(voltage)
    except NoSolution:  # at the nose itself
        response = np.zeros(0)
    lowest = int(np.argmin(abs(voltage)))
    return Health(
        float(abs(voltage[lowest])),
        int(grid.buses.number[nodes.first_bus[lowest]]),
        int((branches.in_service & (across.real < 0)).sum()),
        bool(response.min(initial=0) < -_CONTRARY_SHARE * abs(response).max(initial=0)),
    )
