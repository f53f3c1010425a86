"""HiGHS as a `dimod.Sampler`."""

from __future__ import annotations

from typing import Any

import dimod

from gridtear_common.errors import InputError
from partitioner.objectives.problem import Goal, Level
from partitioner.objectives.qubo import problem_of, sample_set
from partitioner.samplers.milp import Solution, solve
from partitioner.samplers.preset import Preset

TIME_LIMIT = 120.0


class ExactSampler(dimod.Sampler):
    """Gives one sample. Its `info` holds `bound`, below which no energy lies, and whether it is `proved` optimal.

    A model from `qubo` is solved by its structure, up to hundreds of variables. Any other needs a helper variable for
    each coupling.
    """

    @property
    def parameters(self) -> dict[str, Any]:
        return {"time_limit": [], "seed": []}

    @property
    def properties(self) -> dict[str, Any]:
        return {}

    def preset(self) -> Preset:
        return Preset(self, "exact", whole=400, window=32, starts=6, thorough=True)

    def sample(
        self, bqm: dimod.BinaryQuadraticModel, time_limit: float = TIME_LIMIT, seed: int = 0, **others: Any
    ) -> dimod.SampleSet:
        self.remove_unknown_kwargs(**others)
        if not bqm.num_variables:
            return sample_set(bqm, [[]], bound=float(bqm.offset), proved=True)
        level, goal, constant = problem_of(bqm)
        solution = self.solve(level, goal, 0, time_limit, seed)
        return sample_set(bqm, [solution.assignment], bound=solution.bound + constant, proved=solution.proved)

    def solve(self, level: Level, goal: Goal, fewest: int, time_limit: float = TIME_LIMIT, seed: int = 0) -> Solution:
        """Solve a two-part problem as it is, tolerances and all, with at least `fewest` nodes a part."""
        if not isinstance(time_limit, int | float) or not time_limit > 0:
            raise InputError(f"time_limit must be a number of seconds above 0, not {time_limit!r}")
        return solve(level, goal, time_limit, seed, fewest)
