"""Coarsen until the QUBO fits the sampler, sample it, and refine on the way back."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from gridtear_common.arrays import Integers
from partitioner.account import OutOfTime
from partitioner.objectives.problem import Goal, Level, energy
from partitioner.search.coarsening import cluster, contract
from partitioner.search.randomness import draw_seed
from partitioner.search.repair import mended


class Candidate(NamedTuple):
    energy: float
    assignment: Integers

    @classmethod
    def of(cls, level: Level, goal: Goal, assignment: Integers) -> Candidate:
        return cls(energy(level, goal, assignment), assignment)


class Budget(NamedTuple):
    """How much work a split gets at the usual effort."""

    starts: float  # cycles from nothing for each bisection; as many again refine them
    cycles: float  # over all parts together
    pair_starts: float  # cycles from nothing for each pair of neighbouring parts


class Engine(Protocol):
    """What a sampler does for one level. On a level that is not `final`, balance may be left to the finer ones."""

    def budget(self, level: Level, goal: Goal) -> Budget: ...

    def prepare(self, nodes: int, parts: int) -> int:
        """Begin a cycle, and give the count of nodes to coarsen to."""

    def begin(self, level: Level, goal: Goal, final: bool) -> Integers:
        """A split from nothing, with no part empty."""

    def improve(self, level: Level, goal: Goal, assignment: Integers, final: bool, connected: bool) -> float:
        """Refine in place. On the final level, never make the split worse, and give its energy."""

    def report(self) -> dict[str, Any]:
        """The sampler's name, and what it has told of its work."""


@dataclass(frozen=True)
class Search:
    engine: Engine
    random: np.random.Generator
    connected: bool = False  # every part is connected, and stays so

    def cycle(self, level: Level, goal: Goal, start: Integers | None = None, mate: Integers | None = None) -> Candidate:
        """Down the levels and up again. No cluster straddles a cut of `start` or of `mate`, so either can be kept.

        Without `start`, the split is made from nothing. No node may then have a home, and for connected parts the
        graph must be connected.
        """
        connected = self.connected
        levels, maps, assignment = self.descend(level, goal, start, mate)
        if assignment is None:
            assignment = self.engine.begin(levels[-1], goal, not maps)
            assignment = mended(levels[-1], assignment) if connected else assignment
        while maps:
            self.engine.improve(levels.pop(), goal, assignment, False, connected)
            assignment = assignment[maps.pop()]
        return Candidate(self.engine.improve(level, goal, assignment, True, connected), assignment)

    def descend(
        self, level: Level, goal: Goal, start: Integers | None, mate: Integers | None
    ) -> tuple[list[Level], list[Integers], Integers | None]:
        """The levels of a cycle, each node's cluster on the next, and `start` on the coarsest."""
        groups = level.home
        for kept in (start, mate):
            groups = groups if kept is None else groups * goal.parts + kept
        coarsest = self.engine.prepare(level.size, goal.parts)
        largest = 2 * float(level.bulk.sum()) / coarsest
        levels = [level]
        maps = []
        assignment = None if start is None else start.copy()
        while levels[-1].size > coarsest:
            clusters, count = cluster(levels[-1], groups, largest, not self.connected, draw_seed(self.random))
            if count < goal.parts:
                largest /= 2
                continue
            if count > 0.9 * levels[-1].size:
                if start is not None:
                    break
                largest *= 1.5
            levels.append(contract(levels[-1], clusters, count))
            maps.append(clusters)
            groups = _carried_down(groups, clusters, count)
            assignment = None if assignment is None else _carried_down(assignment, clusters, count)
        return levels, maps, assignment

    def couple(self, candidates: int, progress: float) -> tuple[int, int]:
        """The places of a candidate to refine and of its mate, in a ranked population."""
        field = 1 + int(candidates * 0.6 * (1 - progress))
        return int(self.random.random() * field), int(self.random.random() * candidates)

    def evolve(self, level: Level, goal: Goal, population: list[Candidate], cycles: int) -> list[Candidate]:
        """Refine candidates, each with the cuts of another on offer, and give them best first.

        The field narrows as the cycles go by, so that the last ones all go to the best.
        """
        population = ranked(population)
        for done in range(cycles):
            chosen, other = self.couple(len(population), done / cycles)
            child = self.cycle(level, goal, population[chosen].assignment, population[other].assignment)
            if child.energy <= population[chosen].energy:
                population[chosen] = child
                population = ranked(population)
        return population

    def from_nothing(self, level: Level, goal: Goal, starts: int) -> list[Candidate]:
        """Several splits, and nearly as many cycles again to refine them. Best first."""
        return self.evolve(level, goal, self.several(level, goal, starts), starts - 1)

    def several(self, level: Level, goal: Goal, count: int) -> list[Candidate]:
        """Cycles from nothing."""
        return while_time_lasts(lambda: self.cycle(level, goal), count)


def while_time_lasts(make: Callable[[], Candidate], count: int) -> list[Candidate]:
    """That many candidates, or as many as a QPU's limit allows, but at least one."""
    population = [make()]
    with suppress(OutOfTime):
        while len(population) < count:
            population.append(make())
    return population


def ranked(population: list[Candidate]) -> list[Candidate]:
    return sorted(population, key=lambda candidate: candidate.energy)


def _carried_down(values: Integers, clusters: Integers, count: int) -> Integers:
    coarse = np.empty(count, np.int64)
    coarse[clusters] = values
    return coarse
