"""The multilevel search with any `dimod.Sampler`, a QPU included.

Every move comes from the sampler. It splits the coarsest graph, and on the way back it solves small QUBOs along the
boundary: a window of nodes from two parts is free, and all other nodes act on it as fields.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gridtear_common.arrays import Integers
from gridtear_common.errors import ComputationError, InputError
from partitioner.account import OutOfTime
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


def engine_for(sampler: Any, random: np.random.Generator, level: Level, goal: Goal) -> Engine:
    preset = make_sampler(sampler)
    if not isinstance(preset.child, StructuredAnnealer):
        return SamplerEngine(preset, random, level, goal)
    if set(preset.options) - {"num_sweeps"} or preset.window != Preset.window or preset.parallel > 1:
        raise InputError("in a partition the annealer takes only the option num_sweeps; `effort` scales its reads")
    return StructuredEngine(random, **({"sweeps": preset.options["num_sweeps"]} if preset.options else {}))


class Question(NamedTuple):
    """One QUBO to sample."""

    level: Level
    goal: Goal
    as_it_is: bool = False  # else with softer balance terms
    present: Integers | None = None  # of a window; a split from nothing has none


class Window(NamedTuple):
    pair: list[int]
    nodes: Integers
    level: Level
    goal: Goal


Result = TypeVar("Result")
Steps = Generator[list[Question], list[Integers], Result]  # work that pauses for the samples of its questions


class SamplerEngine:
    def __init__(self, sampler: Preset, random: np.random.Generator, level: Level, goal: Goal) -> None:
        self.sampler = sampler
        self._variables = min(sampler.window, level.size * (goal.parts if goal.parts > 2 else 1))
        self.width = sampler.at_once(self._variables)
        self.soft = STIFFNESSES[1]  # of the cycle that was last prepared
        self._random = random
        self._problem = (level, goal)
        self._report: dict[str, Any] = {"sampler": sampler.name, "calls": 0, "reads": 0, "largest_qubo": 0}
        if sampler.emulated:
            self._report["emulated"] = True
        self._solved: Level | None = None
        self._share = 1  # of the next call's QUBOs, for each piece of work
        self._is_first = True
        self._is_spent = False  # a limit has refused a call, so nothing more is refined

    def budget(self, level: Level, goal: Goal) -> Budget:
        if self.sampler.thorough and level.size <= self.sampler.whole:
            return Budget(1, 0, 0)
        more = self.width ** (1 / 6)  # a little of what shared calls save goes into further starts
        most = max(more * self.sampler.starts, self.width)
        starts = min(most, 2 + level.size / 8, max(more * 60_000 / level.size, 2))
        return Budget(starts if goal.parts == 2 else math.sqrt(starts), 2, 0)

    def prepare(self, nodes: int, parts: int) -> int:
        self.soft = self._stiffness()
        variables = 1 if parts == 2 else parts
        # A first split of the whole graph is the paper's QUBO as it stands. Later cycles gain from coarser levels.
        whole = self.sampler.thorough or self._is_first
        self._is_first = False
        if whole and nodes * variables <= self.sampler.whole and (parts == 2 or not self.sampler.thorough):
            return nodes
        return max(self.sampler.window // variables, 2 * parts if parts > 2 else 4)

    def begin(self, level: Level, goal: Goal, final: bool) -> Integers:
        return self.drive([self.begin_in_steps(level, goal, final, self.soft)])[0]

    def improve(self, level: Level, goal: Goal, assignment: Integers, final: bool, connected: bool) -> float:
        return self.drive([self.improve_in_steps(level, goal, assignment, final, connected, self.soft)])[0]

    def report(self) -> dict[str, Any]:
        return dict(self._report)

    def drive(self, work: list[Steps[Result]]) -> list[Result]:
        """Carry up to `width` pieces of work to their ends. Their questions go to the sampler together."""
        results: dict[int, Result] = {}
        replies: dict[int, Any] = dict.fromkeys(range(len(work)))
        while replies:
            self._share = max(1, self.width // len(replies))
            asked = {}
            for place, reply in replies.items():
                try:
                    asked[place] = work[place].throw(reply) if isinstance(reply, OutOfTime) else work[place].send(reply)
                except StopIteration as end:
                    results[place] = end.value
            try:
                answers = iter(self._answer([each for questions in asked.values() for each in questions]))
                replies = {place: [next(answers) for _ in questions] for place, questions in asked.items()}
            except OutOfTime as refusal:
                self._is_spent = True
                replies = dict.fromkeys(asked, refusal)
        return [results[place] for place in range(len(work))]

    def begin_in_steps(self, level: Level, goal: Goal, final: bool, soft: float) -> Steps[Integers]:
        judge = goal if final else _softened(level, goal, soft)
        (samples,) = yield [Question(level, judge if goal.parts == 2 else goal, as_it_is=final)]
        self._solved = level if final and self.sampler.thorough and goal.parts == 2 else None
        for sample in samples:
            fill_empty_parts(level, sample, goal.parts)
        return samples[energies(level, judge, samples).argmin()].copy()

    def improve_in_steps(
        self, level: Level, goal: Goal, assignment: Integers, final: bool, connected: bool, soft: float
    ) -> Steps[float]:
        judge = goal if final else _softened(level, goal, soft)
        present = energy(level, judge, assignment)
        if level is self._solved and not connected:
            return present
        boundary = len(np.unique(level.owners()[assignment[level.owners()] != assignment[level.neighbours]]))
        patience = math.ceil((0.5 + boundary / self.sampler.window) * (1 if self.sampler.thorough else 2 + 2 * final))
        failures = 0
        while failures < patience and not self._is_spent:
            # Most windows gain nothing, so where there is room, those that would follow a failure go along with it.
            windows = [self._window(level, judge, assignment) for _ in range(min(self._share, patience - failures))]
            sampled = assignment.copy()
            try:
                offers = yield [
                    Question(each.level, each.goal, present=sampled[each.nodes] == each.pair[1]) for each in windows
                ]
            except OutOfTime:
                break
            has_gained = False
            for window, samples in zip(windows, offers, strict=True):
                found = _best_offer(level, judge, assignment, window, samples, connected, sampled)
                after = math.inf if found is None else energy(level, judge, found)
                has_gained |= after < present - 1e-9 * abs(present)
                if found is not None and after <= present:
                    assignment[:] = found
                    present = after
            failures = 0 if has_gained else failures + len(windows)
        return present

    def _window(self, level: Level, judge: Goal, assignment: Integers) -> Window:
        pair = choose_pair(level, judge, assignment, self._random)
        nodes = choose_window(level, judge, assignment, pair, self.sampler.window, self._random)
        return Window(pair, nodes, *freeze_the_rest(level, judge, assignment, pair, nodes))

    def _answer(self, questions: list[Question]) -> list[Integers]:
        sampler = self.sampler
        if questions and sampler.shares_calls:
            states = [dict(enumerate(each.present.tolist())) for each in questions if each.present is not None]
            layout = (self._variables, sampler.parallel) if self.width > 1 else None
            answers = sampler.sample_each(
                [*map(self._model, questions)], states or None, layout=layout, **self._seeded()
            )
            return [self._read(*each) for each in zip(questions, answers, strict=True)]
        return [self._answer_alone(question) for question in questions]

    def _answer_alone(self, question: Question) -> Integers:
        sampler = self.sampler
        level, goal, _, present = question
        if not isinstance(sampler.child, ExactSampler) or goal.parts > 2:
            return self._read(question, sampler.sample(self._model(question), **self._seeded()))
        solution = sampler.child.solve(level, goal, int(present is None), **sampler.options)
        sampler.count(calls=1, reads=1, largest_qubo=level.size)
        whole_level, whole_goal = self._problem
        if level is whole_level and goal is whole_goal:
            self._report["bound"] = solution.bound
        return solution.assignment[None]

    def _model(self, question: Question) -> Any:
        level, goal, as_it_is, _ = question
        sampler = self.sampler
        if goal.parts > 2:
            if level.size * goal.parts > max(sampler.whole, sampler.window):
                raise TooManyVariables(
                    f"one QUBO over {goal.parts} parts needs {2 * goal.parts**2} variables or more, but the sampler "
                    f"{sampler.name} gets at most {sampler.whole}: raise its option largest_qubo, or bisect"
                )
            return one_hot_model(level, _quadratic(level, goal, STIFFNESSES[1], None))
        if not goal.excess.any() and (sampler.thorough or as_it_is):
            return two_part_model(level, goal)
        return two_part_model(level, _quadratic(level, goal, self._stiffness(), self._random))

    def _read(self, question: Question, samples: Any) -> Integers:
        if not len(samples):
            raise ComputationError(f"the sampler {self.sampler.name} gave no samples")
        return assignments_of(samples, range(question.level.size), question.goal.parts)

    def _seeded(self) -> dict[str, int]:
        return {"seed": int(self._random.integers(2**31))} if "seed" in self.sampler.parameters else {}

    def _stiffness(self) -> float:
        low, high = STIFFNESSES
        return low * (high / low) ** self._random.random()


def _best_offer(
    level: Level,
    judge: Goal,
    assignment: Integers,
    window: Window,
    samples: Integers,
    connected: bool,
    sampled: Integers,
) -> Integers | None:
    """The best split that the samples of a window offer, or None if they offer none that is allowed."""
    pair, nodes, free, aim = window
    if not np.array_equal(assignment, sampled):  # another window of the same call has moved nodes since
        if not np.isin(assignment[nodes], pair).all():
            return None
        free, aim = freeze_the_rest(level, judge, assignment, pair, nodes)
    before = pieces(level, assignment)[1] if connected else 0
    for sample in samples[np.argsort(energies(free, aim, samples), kind="stable")]:
        found = assignment.copy()
        found[nodes] = np.array(pair)[sample]
        if np.bincount(found, minlength=judge.parts).all() and not (connected and pieces(level, found)[1] > before):
            return found
    return None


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
