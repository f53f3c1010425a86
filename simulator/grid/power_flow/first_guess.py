"""A start for Newton's method where the input stores no useful voltages."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from gridtear_common.arrays import Booleans, Complexes, Floats
from simulator.grid.data import Branches
from simulator.grid.power_flow.newton import factorise
from simulator.grid.power_flow.topology import Nodes
from simulator.grid.tables import take


def linear_guess(
    branches: Branches, nodes: Nodes, given: Complexes, is_swing: Booleans, is_held: Booleans, injection: Floats
) -> Complexes:
    """Angles from a DC power flow, and magnitudes that follow the held ones through the transformers' ratios."""
    branches = take(branches, branches.in_service & (branches.impedance != 0) & (nodes.factor[branches.to_bus] != 0))
    count = len(branches)
    size = len(nodes)
    ends = nodes.of_bus[np.r_[branches.from_bus, branches.to_bus]]
    incidence = sparse.csc_array((np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), ends)), (count, size))
    tap = branches.tap * nodes.factor[branches.to_bus] / nodes.factor[branches.from_bus]
    strength = 1 / abs(branches.impedance)

    def spread(values: Floats, known: Booleans, offset: Floats, source: Floats) -> Floats:
        values = np.where(known, values, 0)
        if not known.all():
            part = incidence[:, np.flatnonzero(~known)]
            matrix = (part.T @ sparse.diags_array(strength) @ part).tocsc()
            right = source[~known] + part.T @ (strength * (offset - incidence @ values))
            values[~known] = factorise(matrix, "MMD_AT_PLUS_A").solve(right)
        return values

    angle = spread(np.angle(given), is_swing, np.angle(tap), injection)
    return np.exp(spread(np.log(abs(given)), is_held, np.log(abs(tap)), np.zeros(size)) + 1j * angle)
