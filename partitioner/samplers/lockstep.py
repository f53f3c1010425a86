"""Several cycles side by side, so that one call to a QPU carries a QUBO, or a few, of each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from gridtear_common.arrays import Integers
from partitioner.account import OutOfTime
from partitioner.objectives.problem import Goal, Level
from partitioner.samplers.engine import SamplerEngine, Steps
from partitioner.search.multilevel import Candidate, Search, ranked
from partitioner.search.repair import mended

ROOM_FOR_A_CHILD = 4  # later children build on earlier ones, so a generation is narrower than the chip


@dataclass(frozen=True)
class LockstepSearch(Search):
    engine: SamplerEngine

    def several(self, level: Level, goal: Goal, count: int) -> list[Candidate]:
        teams = math.ceil(count / self.engine.width)
        first, *others = ([(None, None)] * ((count + team) // teams) for team in range(teams))
        population = self._together(level, goal, first)
        with suppress(OutOfTime):
            for team in others:
                population += self._together(level, goal, team)
        return population

    def evolve(self, level: Level, goal: Goal, population: list[Candidate], cycles: int) -> list[Candidate]:
        population = ranked(population)
        generation = max(1, self.engine.width // ROOM_FOR_A_CHILD)
        for first in range(0, cycles, generation):
            couples = [
                self.couple(len(population), done / cycles) for done in range(first, min(first + generation, cycles))
            ]
            parents = [(population[chosen].assignment, population[other].assignment) for chosen, other in couples]
            for (chosen, _), child in zip(couples, self._together(level, goal, parents), strict=True):
                if child.energy <= population[chosen].energy:
                    population[chosen] = child
            population = ranked(population)
        return population

    def _together(
        self, level: Level, goal: Goal, parents: Sequence[tuple[Integers | None, Integers | None]]
    ) -> list[Candidate]:
        return self.engine.drive([self._cycle(level, goal, start, mate) for start, mate in parents])

    def _cycle(self, level: Level, goal: Goal, start: Integers | None, mate: Integers | None) -> Steps[Candidate]:
        """`Search.cycle`, in steps."""
        engine = self.engine
        levels, maps, assignment = self.descend(level, goal, start, mate)
        soft = engine.soft
        if assignment is None:
            begun = yield from engine.begin_in_steps(levels[-1], goal, not maps, soft)
            assignment = mended(levels[-1], begun) if self.connected else begun
        while maps:
            yield from engine.improve_in_steps(levels.pop(), goal, assignment, False, self.connected, soft)
            assignment = assignment[maps.pop()]
        energy = yield from engine.improve_in_steps(level, goal, assignment, True, self.connected, soft)
        return Candidate(energy, assignment)
