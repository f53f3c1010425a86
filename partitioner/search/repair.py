"""What no sampler guarantees: that no part is empty, over its limit or in pieces, and that parts keep their numbers."""

from __future__ import annotations

import math

import numpy as np

from gridtear_common.arrays import Booleans, Floats, Integers
from partitioner.objectives.problem import Goal, Level, deviations
from partitioner.search.coarsening import pieces


def rise_of_cut(level: Level, assignment: Integers, target: int) -> Floats:
    """What the cut would gain if a node alone moved to `target`, for each node outside it."""
    owners = level.owners()
    across = assignment[level.neighbours]
    signs = (across == assignment[owners]).astype(float) - (across == target)
    return np.bincount(owners, level.weights * signs, level.size).astype(float)


def fill_empty_parts(level: Level, assignment: Integers, parts: int) -> None:
    """Give each empty part the node that adds least to the cut."""
    while (members := np.bincount(assignment, minlength=parts)).min() == 0:
        empty = int(members.argmin())
        assignment[np.where(members[assignment] > 1, rise_of_cut(level, assignment, empty), math.inf).argmin()] = empty


def meet_limit(level: Level, goal: Goal, assignment: Integers, term: int) -> None:
    """Move the cheapest nodes out of parts over a term's limit into parts with room, for as long as any fits."""
    loads = level.loads[:, term]
    while True:
        room = (goal.slack - deviations(level, goal, assignment))[:, term] + 1e-9
        movable = (room[assignment] < 0) & (loads > 0) & (np.bincount(assignment)[assignment] > 1)
        best = (math.inf, 0, 0)
        for target in np.flatnonzero(room > 0).tolist() if movable.any() else []:
            rise = np.where(movable & (loads <= room[target]), rise_of_cut(level, assignment, target), math.inf)
            best = min(best, (float(rise.min()), int(rise.argmin()), target))
        if best[0] == math.inf:
            return
        assignment[best[1]] = best[2]


def strays(level: Level, assignment: Integers) -> Booleans:
    """The nodes outside the largest piece of their part."""
    piece, count = pieces(level, assignment)
    owner = np.empty(count, np.int64)
    owner[piece] = assignment
    by_size = np.argsort(-np.bincount(piece, level.bulk), kind="stable")
    largest = by_size[np.unique(owner[by_size], return_index=True)[1]]
    return ~np.isin(piece, largest)


def mended(level: Level, assignment: Integers) -> Integers:
    """Give each stray piece to a part that it touches. The graph must be connected."""
    assignment = assignment.copy()
    owners = level.owners()
    while np.any(stray := strays(level, assignment)):
        piece, count = pieces(level, assignment)
        bridges = np.flatnonzero(stray[owners] & ~stray[level.neighbours])
        taker = np.full(count, -1)
        taker[piece[owners[bridges]]] = assignment[level.neighbours[bridges]]
        assignment = np.where(taker[piece] >= 0, taker[piece], assignment)
    return assignment


def renumbered(assignment: Integers, like: Integers, parts: int) -> Integers:
    """Number the parts so that many nodes keep the number that they have in `like`."""
    pairs, shared = np.unique(assignment * parts + like, return_counts=True)
    number = np.full(parts, -1)
    taken = np.zeros(parts, bool)
    for pair in pairs[np.argsort(-shared, kind="stable")].tolist():
        own, other = divmod(pair, parts)
        if number[own] < 0 and not taken[other]:
            number[own] = other
            taken[other] = True
    number[number < 0] = np.flatnonzero(~taken)
    return number[assignment]
