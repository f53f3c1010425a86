"""The structured annealer as a `dimod.Sampler`."""

from __future__ import annotations

import math
from typing import Any

import dimod
import numpy as np

from gridtear_common.arrays import Integers
from partitioner.objectives.problem import Goal, Level
from partitioner.objectives.qubo import problem_of, sample_set
from partitioner.samplers.preset import Preset, check_counts
from partitioner.search.annealing import Schedule, anneal
from partitioner.search.multilevel import Search
from partitioner.search.randomness import draw_seed
from partitioner.search.structured import SWEEPS, StructuredEngine


class StructuredAnnealer(dimod.Sampler):
    """Each read is one multilevel anneal, if the model came from `qubo`. Any other is annealed spin by spin."""

    @property
    def parameters(self) -> dict[str, Any]:
        return {"num_reads": [], "num_sweeps": [], "seed": []}

    @property
    def properties(self) -> dict[str, Any]:
        return {}

    def preset(self) -> Preset:
        return Preset(self, "annealer")

    def sample(
        self,
        bqm: dimod.BinaryQuadraticModel,
        num_reads: int = 100,
        num_sweeps: int = SWEEPS,
        seed: int | None = None,
        **others: Any,
    ) -> dimod.SampleSet:
        self.remove_unknown_kwargs(**others)
        check_counts(num_reads=num_reads, num_sweeps=num_sweeps)
        random = np.random.default_rng(seed)
        level, goal, _ = problem_of(bqm)
        if level.loads.size and level.size > 1 and not level.away.any():
            search = Search(StructuredEngine(random, num_sweeps), random)
            return sample_set(bqm, [search.cycle(level, goal).assignment for _ in range(num_reads)])
        return sample_set(bqm, [_anneal_plainly(level, goal, num_sweeps, random) for _ in range(num_reads)])


def _anneal_plainly(level: Level, goal: Goal, sweeps: int, random: np.random.Generator) -> Integers:
    assignment = random.integers(2, size=level.size)
    if level.size:
        hot = 1 + math.sqrt(len(level.neighbours) / level.size)  # the size of a node's field in a random state
        schedule = Schedule(sweeps, hot, 0.05, 0.2, 2.0, math.inf, fewest=0, everywhere=True)
        anneal(level, goal, schedule, assignment, draw_seed(random), None)
    return assignment
