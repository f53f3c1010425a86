"""An objective as plain arrays, the form that is coarsened, cut into pieces and annealed.

The QUBO stays a sparse cut plus a few rank-one terms, so a move costs O(degree) and no dense matrix is built.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Floats, Integers, stable_order
from partitioner.objectives.objective import Objective


class Level(NamedTuple):
    """A graph whose nodes are buses or clusters of them. Each edge is listed from both ends."""

    starts: Integers  # node n's edges are starts[n]:starts[n + 1]
    neighbours: Integers
    weights: Floats
    loads: Floats  # (nodes, balance terms)
    bulk: Floats  # one measure of a node's size, which bounds the growth of clusters
    home: Integers  # a node anywhere but in its home part costs `away`
    away: Floats

    @property
    def size(self) -> int:
        return len(self.bulk)

    def owners(self) -> Integers:
        """The node that each entry of `neighbours` belongs to."""
        return np.repeat(np.arange(self.size), np.diff(self.starts))


class Goal(NamedTuple):
    """What each part should carry, and the weight of each form of balance (see `Balance`) in each term."""

    targets: Floats  # (parts, terms)
    slack: Floats  # (parts, terms): what a part may carry above its target before `excess` applies
    spread: Floats
    squares: Floats
    excess: Floats

    @property
    def parts(self) -> int:
        return len(self.targets)

    def of_parts(self, chosen: list[int]) -> Goal:
        return self._replace(targets=self.targets[chosen], slack=self.slack[chosen])


def make_level(edges: Integers, weights: Floats, loads: Floats) -> Level:
    """Parallel edges stay apart, and loops, which are never cut, are left out."""
    size = len(loads)
    proper = edges[:, 0] != edges[:, 1]
    ends = edges.compress(proper, axis=0).reshape(-1)
    order = stable_order(ends)
    starts = np.r_[0, np.cumsum(np.bincount(ends, minlength=size))]
    totals = loads.sum(axis=0)
    bulk = (1 + size * (loads[:, totals > 0] / totals[totals > 0]).sum(axis=1)) / (1 + np.count_nonzero(totals))
    home = np.zeros(size, np.int64)
    away = np.zeros(size)
    return Level(starts, ends[order ^ 1], weights[proper][order // 2], np.ascontiguousarray(loads), bulk, home, away)


def loads_of(objective: Objective) -> Floats:
    """(buses, balance terms)."""
    return np.array([balance.loads for balance in objective.balances]).reshape(-1, len(objective.graph)).T


def goal_of(objective: Objective, parts: int) -> Goal:
    balances = objective.balances
    targets = np.tile([balance.loads.sum() / parts for balance in balances], (parts, 1))
    slack = np.array([balance.capacity(parts) for balance in balances]) - targets
    weights = (
        np.array([balance.weight * (balance.form in forms) for balance in balances], dtype=float)
        for forms in (["spread"], ["squares"], ["heaviest", "limit"])
    )
    return Goal(targets, slack, *weights)


def formulate(objective: Objective, parts: int) -> tuple[Level, Goal]:
    """The arrays whose `energy` is the objective's, less its constant."""
    return make_level(objective.graph.edges, objective.edge_weights, loads_of(objective)), goal_of(objective, parts)


def deviations(level: Level, goal: Goal, assignment: Integers) -> Floats:
    """What each part carries above its target, for each term."""
    carried = [np.bincount(assignment, loads, goal.parts) for loads in level.loads.T]
    return np.array(carried).reshape(goal.targets.shape[::-1]).T - goal.targets


def imbalance(goal: Goal, deviation: Floats) -> float:
    return float(imbalances(goal, deviation))


def imbalances(goal: Goal, deviation: Floats) -> Floats:
    above = np.maximum((deviation - goal.slack).max(axis=-2), 0)
    spread = np.ptp(deviation, axis=-2) ** 2
    squares = (deviation**2).sum(axis=-2)
    return spread @ goal.spread + squares @ goal.squares + above @ goal.excess


def sparse_energy(level: Level, assignment: Integers) -> float:
    """The energy without the balance terms: the cut, and the nodes away from home."""
    cut = level.weights[assignment[level.owners()] != assignment[level.neighbours]].sum() / 2
    return float(cut + level.away[assignment != level.home].sum())


def energy(level: Level, goal: Goal, assignment: Integers) -> float:
    return sparse_energy(level, assignment) + imbalance(goal, deviations(level, goal, assignment))


def energies(level: Level, goal: Goal, assignments: Integers) -> Floats:
    """The energy of each row, for a small graph."""
    cut = (assignments[:, level.owners()] != assignments[:, level.neighbours]) @ level.weights / 2
    deviation = np.stack([(assignments == part) @ level.loads for part in range(goal.parts)], 1) - goal.targets
    return cut + (assignments != level.home) @ level.away + imbalances(goal, deviation)
