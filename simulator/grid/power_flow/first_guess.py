"""A start for Newton's method where the input stores no useful voltages."""

from __future__ import annotations

import numpy as np

from gridtear_common.arrays import Booleans, Complexes, Floats
from simulator.grid.data import Branches
from simulator.grid.power_flow.matrices import factorise
from simulator.grid.power_flow.topology import Nodes
from simulator.grid.tables import take


def linear_guess(
    branches: Branches, nodes: Nodes, given: Complexes, is_swing: Booleans, is_held: Booleans, injection: Floats
) -> Complexes:
    """Angles from a DC power flow, and magnitudes that follow the held ones through the transformers' ratios."""
    branches = take(branches, branches.in_service & (branches.impedance != 0) & (nodes.factor[branches.to_bus] != 0))
    size = len(nodes)
    start, end = nodes.of_bus[branches.from_bus], nodes.of_bus[branches.to_bus]
    tap = branches.tap * nodes.factor[branches.to_bus] / nodes.factor[branches.from_bus]
    strength = 1 / abs(branches.impedance)

    def spread(values: Floats, known: Booleans, offset: Floats, source: Floats) -> Floats:
        values = np.where(known, values, 0)
        if not known.all():
            flow = strength * (offset - values[start] + values[end])
            right = source + np.bincount(start, flow, size) - np.bincount(end, flow, size)
            row, column = np.r_[start, end, start, end], np.r_[start, end, end, start]
            kept = ~known[row] & ~known[column]
            place = np.cumsum(~known) - 1
            entries = place[row[kept]], place[column[kept]], np.r_[strength, strength, -strength, -strength][kept]
            values[~known] = factorise(*entries, int(place[-1]) + 1, "MMD_AT_PLUS_A").solve(right[~known])
        return values

    angle = spread(np.angle(given), is_swing, np.angle(tap), injection)
    return np.exp(spread(np.log(abs(given)), is_held, np.log(abs(tap)), np.zeros(size)) + 1j * angle)
