"""Any number of parts: recursive bisection or one QUBO over all of them, then refinement across parts."""

from __future__ import annotations

import numpy as np

from gridtear_common.arrays import Integers
from partitioner.account import OutOfTime, charge
from partitioner.objectives.problem import Goal, Level, deviations, imbalance, sparse_energy
from partitioner.search.coarsening import pieces, restrict
from partitioner.search.connectedness import connect
from partitioner.search.multilevel import Candidate, Search
from partitioner.search.structured import StructuredEngine


def split_at_once(search: Search, level: Level, goal: Goal, starts: int) -> list[Candidate]:
    """Splits from one QUBO over all the goal's parts, best first."""
    if search.connected:
        return connect(search, level, goal, starts)
    return search.from_nothing(level, goal, starts)


def bisect_recursively(search: Search, level: Level, goal: Goal, starts: int) -> Integers:
    """Halve the parts, in equal shares a part, until one is left."""
    if goal.parts in (1, level.size):
        return np.arange(level.size) % goal.parts
    first = goal.parts // 2
    sides = split_at_once(search, level, _halved(level, goal, first), starts)[0].assignment
    ones = int(sides.sum())
    first = min(max(first, goal.parts - ones), level.size - ones)  # a side holds no more parts than nodes
    return _within(search, level, goal, sides, [first, goal.parts - first], starts)


def split_islands(search: Search, level: Level, goal: Goal, starts: int) -> Integers:
    """Share the parts among the graph's islands by their bulk, at least one each, and split each island."""
    island, count = pieces(level, np.zeros(level.size, np.int64))
    bulk = np.bincount(island, level.bulk)
    sizes = np.bincount(island)
    shares = np.ones(count, np.int64)
    for _ in range(goal.parts - count):
        shares[np.argmax(bulk / shares * (shares < sizes))] += 1
    return _within(search, level, goal, island, shares.tolist(), starts)


def _within(search: Search, level: Level, goal: Goal, regions: Integers, shares: list[int], starts: int) -> Integers:
    assignment = np.empty(level.size, np.int64)
    first = 0
    for region, share in enumerate(shares):
        nodes = np.flatnonzero(regions == region)
        parts = list(range(first, first + share))
        problem = (restrict(level, nodes), goal.of_parts(parts), starts)
        try:
            assignment[nodes] = first + bisect_recursively(search, *problem)
        except OutOfTime as refusal:  # what has been paid for is no split until every part is there
            charge(refusal.name, unsampled_bisections=share - 1)
            classical = Search(StructuredEngine(search.random), search.random, search.connected)
            assignment[nodes] = first + bisect_recursively(classical, *problem)
        first += share
    return assignment


def _halved(level: Level, goal: Goal, first: int) -> Goal:
    """Two sides, for `first` parts and the rest. A side keeps some of its slack for the bisections still to come."""
    shares = np.array([[first], [goal.parts - first]])
    targets = shares * level.loads.sum(axis=0) / goal.parts
    room = np.maximum(shares * (goal.targets[0] + goal.slack[0]) - targets, 0)
    return goal._replace(targets=targets, slack=room / np.sqrt(1 + np.log2(shares)))


def refine_pairs(search: Search, level: Level, goal: Goal, assignment: Integers, starts: int) -> Candidate:
    """Split each pair of neighbouring parts anew, and keep what lowers the energy of the whole."""
    assignment = assignment.copy()
    own = assignment[level.owners()]
    across = assignment[level.neighbours]
    deviation = deviations(level, goal, assignment)
    for code in search.random.permutation(np.unique((own * goal.parts + across)[own < across])):
        pair = list(divmod(int(code), goal.parts))
        nodes = np.flatnonzero((assignment == pair[0]) | (assignment == pair[1]))
        both = _homes_within(restrict(level, nodes), pair)
        aim = goal.of_parts(pair)
        before = (assignment[nodes] == pair[1]).astype(np.int64)
        population = [search.cycle(both, aim, before)]
        if starts and not both.away.any() and not (search.connected and pieces(both, 0 * before)[1] > 1):
            population = search.evolve(both, aim, population + [search.cycle(both, aim) for _ in range(starts)], starts)
        after = population[0].assignment
        changed = deviation.copy()
        changed[pair] = deviations(both, aim, after)
        rise = sparse_energy(both, after) - sparse_energy(both, before)
        if rise + imbalance(goal, changed) <= imbalance(goal, deviation):
            assignment[nodes] = np.array(pair)[after]
            deviation = changed
    return Candidate.of(level, goal, assignment)


def _homes_within(level: Level, pair: list[int]) -> Level:
    """Number the homes within a pair. A node whose home is a third part pays the same in both."""
    away = level.away * ((level.home == pair[0]) | (level.home == pair[1]))
    return level._replace(home=((level.home == pair[1]) & (away > 0)).astype(np.int64), away=away)
