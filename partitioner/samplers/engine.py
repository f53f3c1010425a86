"""The multilevel search with any `dimod.Sampler`, a QPU included.

Every move comes from the sampler. It splits the coarsest graph, and on the way back it solves small QUBOs along the
boundary: a window of nodes from two parts is free, and all other nodes act on it as fields.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gridtear_common.arrays import Integers
from gridtear_common.errors import ComputationError, InputError
from partitioner.objectives.problem import Goal, Level, energies, energy
from partitioner.objectives.qubo import assignments_of, one_hot_model, two_part_model
from partitioner.samplers import TooManyVariables, make_sampler
from partitioner.samplers.annealer import StructuredAnnealer
from partitioner.samplers.exact import ExactSampler
from partitioner.samplers.preset import Preset
from partitioner.samplers.windows import choose_pair, choose_window, freeze_the_rest
from partitioner.search.annealing import scales
from partitioner.search.coarsening import pieces
from partitioner.search.multilevel import Budget, Engine
from partitioner.search.repair import fill_empty_parts
from partitioner.search.structured import StructuredEngine

STIFFNESSES = (0.2, 1.5)  # each cycle draws one to judge its coarse levels by, and each QUBO one of its own
_TOTALS = [
    "batches",
    "broken_chains",
    "chains_read",
    "embedding_seconds",
    "annealing_seconds",
    "qpu_access_seconds",
    "emulated_annealing_seconds",
]


def engine_for(sampler: Any, random: np.random.Generator, level: Level, goal: Goal) -> Engine:
    preset = make_sampler(sampler)
    if not isinstance(preset.child, StructuredAnnealer):
        return SamplerEngine(preset, random, level, goal)
    if set(preset.options) - {"num_sweeps"} or preset.window != Preset.window:
        raise InputError("in a partition the annealer takes only the option num_sweeps; `effort` scales its reads")
    return StructuredEngine(random, **({"sweeps": preset.options["num_sweeps"]} if preset.options else {}))


class SamplerEngine:
    def __init__(self, sampler: Preset, random: np.random.Generator, level: Level, goal: Goal) -> None:
        self._sampler = sampler
        self._random = random
        self._problem = (level, goal)
        self._report: dict[str, Any] = {"sampler": sampler.name, "calls": 0, "reads": 0, "largest_qubo": 0}
        if sampler.emulated:
            self._report["emulated"] = True
        self._solved: Level | None = None
        self._soft = STIFFNESSES[1]

    def budget(self, level: Level, goal: Goal) -> Budget:
        if self._sampler.thorough and level.size <= self._sampler.whole:
            return Budget(1, 0, 0)
        starts = min(self._sampler.starts, 2 + level.size / 8, max(60_000 / level.size, 2))
        return Budget(starts if goal.parts == 2 else math.sqrt(starts), 2, 0)

    def prepare(self, nodes: int, parts: int) -> int:
        self._soft = self._stiffness()
        variables = 1 if parts == 2 else parts
        # A first split of the whole graph is the paper's QUBO as it stands. Later cycles gain from coarser levels.
        whole = self._sampler.thorough or not self._report["calls"]
        if whole and nodes * variables <= self._sampler.whole and (parts == 2 or not self._sampler.thorough):
            return nodes
        return max(self._sampler.window // variables, 2 * parts if parts > 2 else 4)

    def begin(self, level: Level, goal: Goal, final: bool) -> Integers:
        judge = goal if final else _softened(level, goal, self._soft)
        if goal.parts > 2:
            samples = self._sample_all_parts(level, goal)
        else:
            samples = self._sample(level, judge, fewest=1, as_it_is=final)
            self._solved = level if final and self._sampler.thorough else None
        for sample in samples:
            fill_empty_parts(level, sample, goal.parts)
        return samples[energies(level, judge, samples).argmin()].copy()

    def improve(self, level: Level, goal: Goal, assignment: Integers, final: bool, connected: bool) -> float:
        judge = goal if final else _softened(level, goal, self._soft)
        present = energy(level, judge, assignment)
        if level is self._solved and not connected:
            return present
        boundary = len(np.unique(level.owners()[assignment[level.owners()] != assignment[level.neighbours]]))
        patience = math.ceil((0.5 + boundary / self._sampler.window) * (1 if self._sampler.thorough else 2 + 2 * final))
        failures = 0
        while failures < patience:
            found = self._try_window(level, judge, assignment, connected)
            after = math.inf if found is None else energy(level, judge, found)
            failures = 0 if after < present - 1e-9 * abs(present) else failures + 1
            if found is not None and after <= present:
                assignment[:] = found
                present = after
        return present

    def report(self) -> dict[str, Any]:
        return dict(self._report)

    def _try_window(self, level: Level, judge: Goal, assignment: Integers, connected: bool) -> Integers | None:
        """The best split that the sampler offers for one window, or None if it offers none that is allowed."""
        pair = choose_pair(level, judge, assignment, self._random)
        nodes = choose_window(level, judge, assignment, pair, self._sampler.window, self._random)
        window, aim = freeze_the_rest(level, judge, assignment, pair, nodes)
        samples = self._sample(window, aim, fewest=0, as_it_is=False)
        before = pieces(level, assignment)[1] if connected else 0
        for sample in samples[np.argsort(energies(window, aim, samples), kind="stable")]:
            found = assignment.copy()
            found[nodes] = np.array(pair)[sample]
            if np.bincount(found, minlength=judge.parts).all() and not (connected and pieces(level, found)[1] > before):
                return found
        return None

    def _sample(self, level: Level, goal: Goal, fewest: int, as_it_is: bool) -> Integers:
        sampler = self._sampler
        if isinstance(sampler.child, ExactSampler):
            solution = sampler.child.solve(level, goal, fewest, **sampler.options)
            self._count(level.size, 1)
            whole_level, whole_goal = self._problem
            if level is whole_level and goal is whole_goal:
                self._report["bound"] = solution.bound
            return solution.assignment[None]
        if not goal.excess.any() and (sampler.thorough or as_it_is):
            return self._call(two_part_model(level, goal), level.size, 2)
        guide = _quadratic(level, goal, self._stiffness(), self._random)
        return self._call(two_part_model(level, guide), level.size, 2)

    def _stiffness(self) -> float:
        low, high = STIFFNESSES
        return low * (high / low) ** self._random.random()

    def _sample_all_parts(self, level: Level, goal: Goal) -> Integers:
        if level.size * goal.parts > max(self._sampler.whole, self._sampler.window):
            raise TooManyVariables(
                f"one QUBO over {goal.parts} parts needs {2 * goal.parts**2} variables or more, but the sampler "
                f"{self._sampler.name} gets at most {self._sampler.whole}: raise its option largest_qubo, or bisect"
            )
        return self._call(one_hot_model(level, _quadratic(level, goal, STIFFNESSES[1], None)), level.size, goal.parts)

    def _call(self, model: Any, nodes: int, parts: int) -> Integers:
        seeded = {"seed": int(self._random.integers(2**31))} if "seed" in self._sampler.parameters else {}
        samples = self._sampler.sample(model, **seeded)
        if not len(samples):
            raise ComputationError(f"the sampler {self._sampler.name} gave no samples")
        self._count(model.num_variables, int(samples.record.num_occurrences.sum()))
        for name in _TOTALS:
            if name in samples.info:
                self._report[name] = self._report.get(name, 0) + samples.info[name]
        return assignments_of(samples, range(nodes), parts)

    def _count(self, variables: int, reads: int) -> None:
        self._report["calls"] += 1
        self._report["reads"] += reads
        self._report["largest_qubo"] = max(self._report["largest_qubo"], variables)


def _softened(level: Level, goal: Goal, most: float) -> Goal:
    """Let an imbalance of one typical node cost at most `most` mean edges."""
    scale, stiffness = scales(level, goal)
    factor = most * scale / np.maximum(stiffness, most * scale)
    return goal._replace(spread=factor * goal.spread, squares=factor * goal.squares, excess=factor * goal.excess)


def _quadratic(level: Level, goal: Goal, most: float, random: np.random.Generator | None) -> Goal:
    """A softened goal that a QUBO can hold: a tolerance becomes a square about some balance that it allows."""
    typical = np.sqrt((level.loads**2).mean(axis=0))
    targets = goal.targets
    if random is not None:
        reach = np.where(goal.excess > 0, random.uniform(-goal.slack[0], goal.slack[1] + 1e-12), 0)
        targets = targets + np.array([-reach, reach])
    squares = goal.squares + goal.excess / np.where(typical > 0, typical, 1)
    return _softened(level, goal._replace(targets=targets, squares=squares, excess=0 * goal.excess), most)
