"""The bus admittance matrix."""

from __future__ import annotations

import numpy as np

from gridtear_common.arrays import Booleans
from simulator.grid.data import Branches, Grid
from simulator.grid.power_flow.matrices import Matrix
from simulator.grid.tables import sum_at


def closed_switches(branches: Branches) -> Booleans:
    return branches.in_service & (branches.impedance == 0)


def admittance_matrix(grid: Grid) -> Matrix:
    """Y, such that Y @ voltage is the current that each bus gives to its branches and its shunt.

    A closed switch has no admittance to write down. Its shunts are in Y, the current through it is not.
    """
    branches = grid.branches
    size = len(grid.buses)
    closed = branches.in_service
    diagonal = (
        grid.shunt
        + sum_at(branches.from_bus[closed], branches.from_shunt[closed], size)
        + sum_at(branches.to_bus[closed], branches.to_shunt[closed], size)
    )
    series = closed & ~closed_switches(branches)
    start = branches.from_bus[series]
    end = branches.to_bus[series]
    tap = branches.tap[series]
    forward = 1 / branches.impedance[series]
    reverse = 1 / branches.reverse_impedance[series]
    diagonal += sum_at(start, forward / abs(tap) ** 2, size) + sum_at(end, reverse, size)
    own = np.arange(size)
    values = np.concatenate([diagonal, -forward / tap.conj(), -reverse / tap])
    return Matrix(np.r_[own, start, end], np.r_[own, end, start], values, size)
