"""Simulated annealing that uses the QUBO's structure.

Plain annealing freezes on Q_part, because any one flip breaks the balance terms. Here the walk is guided by balance
terms that start soft and stiffen, while the best state that it passes is kept by the true energy. Lagrange multipliers
make up for the softness, so that the walk circles the true balance. Only nodes on the boundary between parts are
offered moves, and now and then one elsewhere.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Floats, Integers
from gridtear_common.compiled import compiled, helper_bare, inlined
from partitioner.objectives.problem import Goal, Level
from partitioner.search.followers import gather, weigh
from partitioner.search.randomness import allowance, below, scrambled

_LEARNING_RATE = 0.25
_QUENCH_SWEEPS = 3


class Schedule(NamedTuple):
    """Temperatures are in mean edge weights. A stiffness is the most that an imbalance of one typical node costs."""

    sweeps: int
    hot: float
    cold: float
    soft: float  # the guide's stiffness at the first sweep
    firm: float  # and near the last
    judged: float  # the stiffness by which the best state is kept; infinite for the true energy
    fewest: int = 1  # nodes that a part must keep
    everywhere: bool = False  # offer moves to every node in every sweep


class _Walk(NamedTuple):
    part: Integers
    members: Integers  # how many nodes each part has
    deviation: Floats  # (parts, terms)
    active: Integers  # the nodes that are offered moves
    is_active: Integers
    changed: Integers  # the nodes that have moved since the best state
    is_changed: Integers
    best: Integers
    first_energy: float  # without the balance terms


class _Guide(NamedTuple):
    """The softened balance terms, summed over parts so that a move's effect costs O(terms)."""

    quadratic: Floats
    linear: Floats
    bias: Floats  # (parts, terms): the multipliers, as a shift of each deviation
    carried: Floats  # (1, terms): the loads of a group that moves together
    scale: float
    stiffness: Floats


@inlined
def _filled(size: int, value: int) -> Integers:
    array = np.empty(size, np.int64)
    for index in range(size):
        array[index] = value
    return array


@compiled
def scales(level: Level, goal: Goal) -> tuple[float, Floats]:
    """The mean edge weight, and for each term what an imbalance of one typical node costs."""
    size, terms = level.loads.shape
    stiffness = np.empty(terms, np.float64)
    total = fallback = 0.0
    for weight in level.weights:
        total += abs(weight)
    for term in range(terms):
        square = 0.0
        for node in range(size):
            square += level.loads[node, term] * level.loads[node, term]
        square /= size
        stiffness[term] = (4 * goal.spread[term] + 2 * goal.squares[term]) * square
        # A linear term pulls no harder when far from balance, so it is softened less.
        stiffness[term] += goal.excess[term] * math.sqrt(square) / 6
        fallback += stiffness[term] / 100
    for node in range(size):
        fallback += level.away[node] / size
    return (total / len(level.weights) if total > 0 else fallback if fallback > 0 else 1.0), stiffness


@inlined
def _begin(level: Level, goal: Goal, assignment: Integers) -> tuple[_Walk, _Guide]:
    """The walk's state at the start, with every node active."""
    size = len(assignment)
    (parts, terms) = goal.targets.shape
    deviation = np.empty((parts, terms), np.float64)
    bias = np.empty((parts, terms), np.float64)
    part = _filled(size, 0)
    members = _filled(parts, 0)
    active = _filled(size + 1, 0)
    for index in range(parts):
        for term in range(terms):
            deviation[index, term] = -goal.targets[index, term]
            bias[index, term] = 0.0
    sparse = 0.0
    for node in range(size):
        own = part[node] = assignment[node]
        active[node] = node
        members[own] += 1
        for term in range(terms):
            deviation[own, term] += level.loads[node, term]
        sparse += level.away[node] * (own != level.home[node])
        for edge in range(level.starts[node], level.starts[node + 1]):
            sparse += 0.5 * level.weights[edge] * (assignment[level.neighbours[edge]] != own)
    is_active = _filled(size, 1)
    changed = _filled(size, 0)
    is_changed = _filled(size, 0)
    walk = _Walk(part, members, deviation, active, is_active, changed, is_changed, assignment, sparse)
    quadratic = np.empty(terms, np.float64)
    linear = np.empty(terms, np.float64)
    scale, stiffness = scales(level, goal)
    return walk, _Guide(quadratic, linear, bias, np.empty((1, terms), np.float64), scale, stiffness)


@inlined
def _softening(stiffness: float, most: float) -> float:
    return most / stiffness if stiffness > most else 1.0


@inlined
def _positive(value: float) -> float:
    return value if value > 0 else 0.0


@inlined
def _imbalance(goal: Goal, deviation: Floats, stiffness: Floats, most: float) -> float:
    total = 0.0
    for term in range(len(stiffness)):
        highest = -math.inf
        lowest = math.inf
        squares = 0.0
        above = 0.0
        for part in range(len(deviation)):
            value = deviation[part, term]
            highest = value if value > highest else highest
            lowest = value if value < lowest else lowest
            squares += value * value
            over = value - goal.slack[part, term]
            above = over if over > above else above
        spread = highest - lowest
        value = goal.spread[term] * spread * spread + goal.squares[term] * squares + goal.excess[term] * above
        total += _softening(stiffness[term], most) * value
    return total


@inlined
def _steer(guide: _Guide, goal: Goal, deviation: Floats, stiffness: Floats, most: float, judged: float) -> None:
    """Set the guide's stiffness, and move its multipliers toward the pull that the judged terms would exert."""
    parts, terms = deviation.shape
    for term in range(terms):
        softening = _softening(stiffness[term], most)
        # For two parts the squared spread is twice the sum of squares; for more, it is a smaller multiple.
        guide.quadratic[term] = 2 * softening * (2 * math.sqrt(2 / parts) * goal.spread[term] + goal.squares[term])
        guide.linear[term] = softening * goal.excess[term]
        held = softening / _softening(stiffness[term], judged)
        for part in range(parts):
            bias = guide.bias[part, term]
            bias += _LEARNING_RATE * ((1 - held) * deviation[part, term] - held * bias)
            guide.bias[part, term] = bias if held < 1 else 0.0


@inlined
def _guided_rise(guide: _Guide, slack: Floats, deviation: Floats, loads: Floats, move: tuple[int, int, int]) -> float:
    node, source, target = move
    rise = 0.0
    for term in range(len(guide.linear)):
        load = loads[node, term]
        leaving = deviation[source, term]
        entering = deviation[target, term]
        bias = guide.bias[target, term] - guide.bias[source, term]
        rise += guide.quadratic[term] * load * (entering - leaving + load + bias)
        leaving = leaving - slack[source, term]
        entering = entering - slack[target, term]
        above = _positive(entering + load) - _positive(entering) + _positive(leaving - load) - _positive(leaving)
        rise += guide.linear[term] * above
    return rise


@inlined
def _across(level: Level, part: Integers, node: int, target: int) -> tuple[int, float]:
    """A neighbouring part (`target`, if that is not the node's own), and what the cut gains if the node joins it."""
    source = part[node]
    rise = 0.0
    for edge in range(level.starts[node], level.starts[node + 1]):
        other = part[level.neighbours[edge]]
        target = other if target == source else target
        rise += level.weights[edge] * ((other == source) - ((other == target) & (other != source)))
    return target, rise


@inlined
def _move(level: Level, walk: _Walk, node: int, target: int, active: int, changed: int) -> tuple[int, int]:
    """Move a node, and wake it and its neighbours. Gives the new counts of active and of changed nodes."""
    source = walk.part[node]
    walk.part[node] = target
    walk.members[source] -= 1
    walk.members[target] += 1
    for term in range(walk.deviation.shape[1]):
        walk.deviation[source, term] -= level.loads[node, term]
        walk.deviation[target, term] += level.loads[node, term]
    for edge in range(level.starts[node] - 1, level.starts[node + 1]):
        other = node if edge < level.starts[node] else level.neighbours[edge]
        walk.active[active] = other
        active += 1 - walk.is_active[other]
        walk.is_active[other] = 1
    if not walk.is_changed[node]:
        walk.changed[changed] = node
        walk.is_changed[node] = 1
        changed += 1
    return active, changed


@helper_bare
def _wander(
    level: Level, goal: Goal, schedule: Schedule, walk: _Walk, guide: _Guide, seed: int, scratch: Integers | None
) -> float:
    size = len(walk.part)
    parts = len(goal.targets)
    sparse = walk.first_energy
    scale = guide.scale
    judged = schedule.judged * scale
    best = sparse + _imbalance(goal, walk.deviation, guide.stiffness, judged)
    state = seed
    active = size
    changed = 0
    for sweep in range(schedule.sweeps + _QUENCH_SWEEPS):
        progress = sweep / schedule.sweeps
        temperature = scale * schedule.hot * (schedule.cold / schedule.hot) ** progress
        firmness = scale * schedule.soft * (schedule.firm / schedule.soft) ** progress
        if sweep >= schedule.sweeps:
            temperature = 1e-9 * scale
            firmness = judged
        _steer(guide, goal, walk.deviation, guide.stiffness, firmness, judged)
        jumps = 1 + active // 8 if scratch is None else 0
        for index in range(active - 1, -1 - jumps, -1):
            state = scrambled(state)
            node = walk.active[index] if index >= 0 else below(state, size)
            source = walk.part[node]
            degree = level.starts[node + 1] - level.starts[node]
            state = scrambled(state)
            target = source
            if parts > 2 and degree:
                target = walk.part[level.neighbours[level.starts[node] + below(state, degree)]]
            target, rise = _across(level, walk.part, node, target)
            if target == source:
                if index >= 0 and degree and not schedule.everywhere:
                    active -= 1
                    walk.active[index] = walk.active[active]
                    walk.is_active[node] = 0
                    continue
                state = scrambled(state)
                target = below(state, parts - 1)
                target += target >= source
            rise += level.away[node] * ((source == level.home[node]) - (target == level.home[node]))
            guided = rise + _guided_rise(guide, goal.slack, walk.deviation, level.loads, (node, source, target))
            state = scrambled(state)
            allowed = temperature * allowance(state)
            if guided > allowed or walk.members[source] <= schedule.fewest:
                continue
            if scratch is not None:
                group = scratch[1, : gather(level, walk.part, node, below(scrambled(state), degree), scratch)]
                if len(group) == 0:
                    continue
                rise += weigh(level, walk.part, group, target, guide.carried)
                if rise + _guided_rise(guide, goal.slack, walk.deviation, guide.carried, (0, source, target)) > allowed:
                    continue
                for follower in group[1:]:
                    active, changed = _move(level, walk, follower, target, active, changed)
            active, changed = _move(level, walk, node, target, active, changed)
            sparse += rise
            if sparse > best:
                continue
            now = sparse + _imbalance(goal, walk.deviation, guide.stiffness, judged)
            if now <= best:
                best = now
                while changed:
                    changed -= 1
                    node = walk.changed[changed]
                    walk.best[node] = walk.part[node]
                    walk.is_changed[node] = 0
    return best


@compiled
def anneal(
    level: Level, goal: Goal, schedule: Schedule, assignment: Integers, seed: int, scratch: Integers | None
) -> float:
    """Improve `assignment` in place, and give its energy as the schedule judges it.

    Given `scratch`, two rows of a zero for each node, no move leaves a connected part disconnected.
    """
    walk, guide = _begin(level, goal, assignment)
    return _wander(level, goal, schedule, walk, guide, seed, scratch)
