"""Mends a split by searching only near its cut, and near what has changed. All other buses stay where they are."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from gridtear_common.arrays import Floats, Integers
from gridtear_common.compiled import compiled_bare
from partitioner.objectives.objective import Objective
from partitioner.objectives.problem import Goal, Level, goal_of, loads_of, make_level
from partitioner.solver import refine, small_objective

_REACH = 4  # a part that is too heavy offers so many times what it must give up
_MARGIN = 0.03  # and any part this share of a part's load, or that of `_FEWEST` buses
_FEWEST = 100


@compiled_bare
def _spread_out(
    starts: Integers, neighbours: Integers, part: Integers, load: Floats, quota: Floats, queue: Integers, seeds: int
) -> int:
    """Breadth first from the head of the queue, each part until its quota is spent. A node that is in gets part -1."""
    count = index = 0
    for place in range(seeds):
        node = queue[place]
        if part[node] >= 0:
            quota[part[node]] -= load[node]
            part[node] = -1
            queue[count] = node
            count += 1
    while index < count:
        for edge in range(starts[queue[index]], starts[queue[index] + 1]):
            node = neighbours[edge]
            if part[node] >= 0 and quota[part[node]] > 0:
                quota[part[node]] -= load[node]
                part[node] = -1
                queue[count] = node
                count += 1
        index += 1
    return count


class Nearby:
    def __init__(self, buses: int, edges: Integers) -> None:
        """`edges` tell what is near. They include all that any objective will have, and may be more."""
        self._edges = edges
        self._starts, self._neighbours = make_level(edges, np.zeros(len(edges)), np.zeros((buses, 0)))[:2]

    def mend(
        self,
        objective: Objective,
        start: Integers,
        move_penalty: float,
        changed: Sequence[int] | Integers = (),
        sampler: Any = "annealer",
        seed: int = 0,
        effort: float = 1.0,
    ) -> tuple[Integers, dict[str, Any]]:
        """A split that the objective rates no worse than `start`, and the sampler's report."""
        parts = int(start.max()) + 1
        loads = loads_of(objective)
        goal = goal_of(objective, parts)
        deviation = _carried(loads, start, parts) - goal.targets
        free = self._band(objective, loads, goal, deviation, start, np.asarray(changed, dtype=np.int64))
        level, goal = _among(objective, loads, goal, deviation, start, free)
        if level.size <= parts:
            return start, {}
        level = level._replace(away=level.away + move_penalty)
        found, report = refine(level, goal, sampler, seed, effort)
        assignment = start.copy()
        assignment[free] = found
        # The search judges by the same sums, but in another order, and knows no tree.
        is_better = objective.energy(assignment, parts) < objective.energy(start, parts)
        return assignment if is_better and np.bincount(assignment, minlength=parts).all() else start, report

    def _band(
        self, objective: Objective, loads: Floats, goal: Goal, deviation: Floats, start: Integers, changed: Integers
    ) -> Integers:
        """The buses that may move. A dead one, with no load and no branch, is passed through and left out."""
        scale = 1 / np.where(goal.targets[0] > 0, goal.targets[0], np.inf)
        excess = (deviation * scale).max(axis=1, initial=-1.0)
        share = loads @ scale / max(1, int(np.count_nonzero(scale)))
        margin = max(_MARGIN, _FEWEST * goal.parts / len(start))
        quota = margin + _REACH * np.maximum(excess.max() + np.minimum(excess, 0), 0)
        ends = start.take(self._edges)
        seeds = np.concatenate([self._edges.compress(ends[:, 0] != ends[:, 1], axis=0).ravel(), changed])
        if not len(seeds):  # each part is whole islands
            seeds = np.unique(start, return_index=True)[1]
        queue = np.concatenate([seeds, np.empty(len(start), np.int64)])
        count = _spread_out(self._starts, self._neighbours, start.copy(), share, quota, queue, len(seeds))
        is_free = np.zeros(len(start), dtype=bool)
        is_free[queue[:count]] = True
        is_alive = share > 0
        is_alive[objective.graph.edges] = True
        return np.flatnonzero(is_free & is_alive)


def _among(
    objective: Objective, loads: Floats, goal: Goal, deviation: Floats, start: Integers, free: Integers
) -> tuple[Level, Goal]:
    """The problem of the free buses. Both ends of the cut are among them, so a fixed neighbour pulls a bus home."""
    number = np.full(len(start), -1)
    number[free] = np.arange(len(free))
    first, second = number.take(objective.graph.edges).T
    inner = np.flatnonzero((first >= 0) & (second >= 0))
    outer = np.flatnonzero((first >= 0) != (second >= 0))
    weights = objective.edge_weights
    level = make_level(np.column_stack([first[inner], second[inner]]), weights[inner], loads[free])
    pull = np.bincount(np.maximum(first[outer], second[outer]), weights[outer], len(free))
    home = start[free]
    targets = _carried(level.loads, home, goal.parts) - deviation
    return level._replace(home=home, away=pull.astype(float)), goal._replace(targets=targets)


def _carried(loads: Floats, assignment: Integers, parts: int) -> Floats:
    return np.array([np.bincount(assignment, each, parts) for each in loads.T], dtype=float).reshape(-1, parts).T


def warm_up() -> None:
    """Load the compiled code, so that a run does not wait for it."""
    objective = small_objective()
    buses = len(objective.graph)
    Nearby(buses, objective.graph.edges).mend(objective, np.arange(buses) // (buses * 3 // 5), 0.0, effort=0.1)
