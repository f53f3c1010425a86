"""Voltage control in the power flow: which plant holds which node, within its reactive limits or not."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gridtear_common.arrays import Booleans, Complexes, Floats, Integers
from simulator.grid.power_flow.newton import Controls, Equations, NoSolution

MOST_ROUNDS = 200
_MOST_RELEASES = 3  # a plant that keeps returning to a limit stays there
_MARGIN = 1e-7


@dataclass
class Plants:
    """All the regulators at a node act as one plant."""

    node: Integers
    held: Integers
    voltage: Floats  # of the held node
    lowest: Floats
    highest: Floats
    share: Floats

    def controls(self, is_swing: Booleans, free: Booleans | slice = slice(None)) -> Controls:
        held = self.held[free]
        share = self.share[free]
        return Controls(is_swing, self.node[free], held, share / np.bincount(held, share)[held])

    def local(self, voltage: Floats) -> Plants:
        """The same plants, each holding its own node."""
        return replace(self, held=self.node, voltage=voltage)


def with_magnitudes(voltage: Complexes, nodes: Integers, magnitudes: Floats) -> Complexes:
    voltage = voltage.copy()
    voltage[nodes] *= magnitudes / abs(voltage[nodes])
    return voltage


def solve_unlimited(equations: Equations, plants: Plants, is_swing: Booleans, start: Complexes) -> Complexes:
    start = with_magnitudes(start, plants.held, plants.voltage)
    return equations.solve(start, plants.controls(is_swing), np.zeros(len(start)))


def solve_limited(equations: Equations, plants: Plants, is_swing: Booleans, start: Complexes) -> Complexes:
    """Solve, fix the plants that are past a limit, free those whose voltage has come back, and solve again."""
    lowest = np.where(is_swing[plants.node], -np.inf, plants.lowest)
    highest = np.where(is_swing[plants.node], np.inf, plants.highest)
    has_range = highest > lowest
    limit = np.where(has_range, 0, 1)  # -1 at the lower limit, 1 at the upper, 0 free
    releases = np.zeros(len(limit), dtype=np.int64)
    voltage = start
    solved_limit = limit
    for _ in range(MOST_ROUNDS):
        free = limit == 0
        fixed = np.zeros(len(start))
        fixed[plants.node[~free]] = np.where(limit > 0, highest, lowest)[~free]
        controls = plants.controls(is_swing, free)
        try:
            voltage = equations.solve(with_magnitudes(voltage, controls.held, plants.voltage[free]), controls, fixed)
        except NoSolution:
            # Plants that pull against each other pass their limits together, though only the first of them need to.
            changed = np.flatnonzero(limit != solved_limit)
            if len(changed) < 2:
                raise
            past = abs(equations.needed(voltage).imag - fixed)[plants.node[changed]]
            milder = changed[np.argsort(past)[: len(changed) // 2]]
            limit[milder] = solved_limit[milder]
            continue
        solved_limit = limit.copy()
        reactive = equations.needed(voltage).imag[plants.node]
        # Where other plants still hold the node, a fixed one comes back once its share would be within its limits.
        weight = np.bincount(plants.held, plants.share * free, len(start))[plants.held]
        level = np.bincount(plants.held, reactive * free, len(start))[plants.held] / np.where(weight > 0, weight, 1)
        excess = np.where(weight > 0, reactive - level * plants.share, abs(voltage[plants.held]) - plants.voltage)
        released = has_range & (limit * excess > _MARGIN) & (releases < _MOST_RELEASES)
        limit[free & (reactive > highest + _MARGIN)] = 1
        limit[free & (reactive < lowest - _MARGIN)] = -1
        limit[released] = 0
        releases += released
        if (limit == solved_limit).all():
            return voltage
    worst = int(np.argmax(np.maximum(reactive - highest, lowest - reactive)))
    raise NoSolution(int(plants.node[worst]), max(reactive[worst] - highest[worst], lowest[worst] - reactive[worst]))
