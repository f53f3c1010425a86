"""Connected parts, by the paper's finger in the dike: ban disconnected parts as they appear, and sample again.

An exact ban on one piece is a term of high degree, which no QUBO holds. Here the ban is quadratic: the branches around
the piece weigh more each time it appears. So that the rounds end with an answer, each sample is also mended, by
handing its stray pieces to a neighbour, and then refined by moves that keep every part whole. Cycles that
are mended on their coarsest level, and stay whole from there, compete with those.
"""

from __future__ import annotations

from dataclasses import replace

from partitioner.account import OutOfTime
from partitioner.objectives.problem import Goal, Level
from partitioner.search.multilevel import Candidate, Search, ranked
from partitioner.search.repair import mended, strays

ROUNDS = 4


def connect(search: Search, level: Level, goal: Goal, starts: int) -> list[Candidate]:
    """Connected splits of a connected graph, best first."""
    found: list[Candidate] = []
    try:
        return _connect(search, level, goal, starts, found)
    except OutOfTime:
        if not found:
            raise
        return ranked(found)


def _connect(search: Search, level: Level, goal: Goal, starts: int, found: list[Candidate]) -> list[Candidate]:
    free = replace(search, connected=False)
    banned = level
    owners = level.owners()
    step = float(level.weights.mean()) or 1.0
    for _ in range(ROUNDS):
        best = free.from_nothing(banned, goal, starts if banned is level else 1 + starts // 4)[0].assignment
        stray = strays(level, best)
        found.append(Candidate.of(level, goal, mended(level, best)))
        if not stray.any():
            break
        found.append(search.cycle(level, goal, found[-1].assignment))
        around = (stray[owners] | stray[level.neighbours]) & (best[owners] != best[level.neighbours])
        banned = banned._replace(weights=banned.weights + step * around)
    if banned is level:
        return found
    return search.evolve(level, goal, found + search.several(level, goal, 2 * starts), 2 * starts)
