"""Small QUBOs along a boundary: a window of nodes from two parts is free, and all others act on it as fields."""

from __future__ import annotations

import numpy as np

from gridtear_common.arrays import Floats, Integers
from partitioner.objectives.problem import Goal, Level, deviations, imbalances
from partitioner.search.coarsening import restrict


def choose_pair(level: Level, goal: Goal, assignment: Integers, random: np.random.Generator) -> list[int]:
    """Two parts, mostly neighbours, by the length of their boundary."""
    own = assignment[level.owners()]
    across = assignment[level.neighbours]
    cut = np.flatnonzero(own < across)
    if len(cut) and random.random() < 0.95:
        edge = random.choice(cut)
        return [int(own[edge]), int(across[edge])]
    return sorted(random.choice(goal.parts, 2, replace=False).tolist())


def choose_window(
    level: Level, goal: Goal, assignment: Integers, pair: list[int], size: int, random: np.random.Generator
) -> Integers:
    """Nodes of two parts that are cheap to move: most near their boundary, and a few anywhere that aid the balance."""
    owners = level.owners()
    inside = np.isin(assignment, pair)
    within = inside[owners] & inside[level.neighbours]
    crossing = within & (assignment[owners] != assignment[level.neighbours])
    scale = float(level.weights.mean()) if level.weights.any() else 1.0
    rise = np.bincount(owners, level.weights * within * np.where(crossing, -1, 1), level.size) / scale
    step = random.exponential(1.0, level.size) + np.maximum(rise, 0)
    distance = np.where(np.bincount(owners[crossing], minlength=level.size) > 0, step, 1e3 + step)
    source = level.neighbours[within]
    reached = owners[within]
    for _ in range(4):
        np.minimum.at(distance, reached, distance[source] + step[reached])
    nodes = np.flatnonzero(inside)
    carried = level.loads[nodes, None] * np.where(assignment[nodes] == pair[0], 1, -1)[:, None, None] * [[-1], [1]]
    after = imbalances(goal.of_parts(pair), deviations(level, goal, assignment)[pair] + carried)
    alone = rise[nodes] + after / scale + random.exponential(0.3, len(nodes))
    distance[nodes[np.argsort(alone)[: size // 6]]] = -1
    return np.sort(nodes[np.argsort(distance[nodes], kind="stable")[:size]])


def freeze_the_rest(
    level: Level, goal: Goal, assignment: Integers, pair: list[int], nodes: Integers
) -> tuple[Level, Goal]:
    """The two-part problem of a window. Its energy differs from the pair's by a constant."""
    frozen = assignment.copy()
    frozen[nodes] = -1

    def pull(part: int) -> Floats:
        neighbours = np.bincount(level.owners(), level.weights * (frozen[level.neighbours] == part), level.size)
        return (neighbours + level.away * (level.home == part))[nodes]

    toward_second = pull(pair[1]) - pull(pair[0])
    window = restrict(level, nodes)._replace(home=(toward_second > 0).astype(np.int64), away=np.abs(toward_second))
    carried = np.array([level.loads[nodes[assignment[nodes] == part]].sum(axis=0) for part in pair])
    return window, goal.of_parts(pair)._replace(targets=carried - deviations(level, goal, assignment)[pair])
