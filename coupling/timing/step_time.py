"""The objective `step-time`. A QUBO weighted by seconds proposes splits, and the full model ranks and refines them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from coupling.scenario import keys
from coupling.timing.calibration import Calibration
from coupling.timing.model import SWINGING, StepTime, calls_in_a_step, fill_weights
from gridtear_common.arrays import Booleans, Floats, Integers
from gridtear_common.errors import InputError
from partitioner import Balance, CostGraph, Objective, Split, candidates, partition
from simulator.case.case import Case
from simulator.case.tables import Table
from simulator.costs.dry_run import DryRun
from simulator.costs.inventory import CACHE_LINE
from simulator.events.conditions import Conditions
from simulator.kernels.plan import Plan
from simulator.kernels.program import LANES
from simulator.runtime.devices import Call, Phase

NAME = "step-time"
_BALANCED = 0.004  # the idle share that ends the refining within the budget
_NEARLY_BALANCED = 0.01  # and beyond it
MOVE_PENALTY = 0.02  # for a bus that moves: this share of the average bus's load
_REFINING_EFFORT = 0.01
_FULLY_SAMPLED_BUSES = 40_000  # on larger grids a link more or less hardly shows in a step
_JUDGED_BUSES = 60_000  # at the usual effort, splits are judged in full until their buses add up to this
_BUSES_A_PART = 400  # that take as long to judge as one more part does


class Judged(NamedTuple):
    split: Split
    time: StepTime  # with one rank a part, and no messages


def is_step_time(objective: str) -> bool:
    if NAME in objective.lower() and objective.strip().lower() != NAME:
        raise InputError(f"for a grid, {NAME} is in seconds, and cannot be part of the sum {objective!r}")
    return NAME in objective.lower()


def device_seconds(plan: Plan, substeps: int, calibration: Calibration) -> float:
    """What one device among many adds to a step."""
    feeding = Phase.ITERATED_FEED if plan.iterated else Phase.FEED
    programs = (feeding, plan.feed), (Phase.EVALUATE, plan.observe), (Phase.EVALUATE, plan.advancing(substeps))
    calls = [Call(phase, program, 1, substeps) for phase, program in programs if program]
    kernels = sum(
        times * calibration.kernel(call.program, taken)["block"]
        for call in calls
        for taken, times in calls_in_a_step(call, calibration.settings, SWINGING)
    )
    ports = len(plan.feed.feeds) if plan.feed and plan.iterated else 0
    return kernels / LANES + (
        ports and ports * calibration.settings.evaluations * SWINGING * calibration.mixing_seconds()
    )


def _table_seconds(table: Table, calibration: Calibration, byte: float) -> Floats:
    kinds, which = np.unique(table.substeps, return_inverse=True)
    traffic = 8 * table.plan.row_count + CACHE_LINE * len(table.plan.indexes)
    kernels = np.array([device_seconds(table.plan, each, calibration) for each in kinds.tolist()])
    return traffic * byte * calibration.settings.evaluations + kernels[which]


class Weights:
    """Seconds a step for each bus and each link, as far as they can be told without factorising."""

    def __init__(self, case: Case, graph: CostGraph, parts: int, calibration: Calibration) -> None:
        self._case = case
        self.graph = graph
        settings = case.settings
        lattice = calibration.graph_costs()
        size = len(graph) / lattice["buses"]
        if settings.network == "dense":  # a bus more adds a row and a column, and a link a product over all buses
            weight = 2 * size / parts
            link = size
            factor = 1.0
            byte = 0.0
        else:  # a link's ends are eliminated last, so they fill in all across their parts
            weight = 1.0
            link = 1 + np.sqrt(size / parts)
            (factor,), (byte,) = calibration.cache_costs(np.array([size * lattice["bytes"] / parts]))
        self._devices = [_table_seconds(table, calibration, byte) for table in case.tables]
        self.solves = settings.evaluations * (SWINGING if any(table.plan.iterated for table in case.tables) else 1)
        scale = self.solves * factor
        self.network = scale * weight * lattice["weight"] * fill_weights(len(graph), graph.edges, settings)
        self.link = float(scale * link * lattice["link"])

    def loads(self, running: Booleans, live: Booleans) -> Floats:
        """With these units running, and these buses live. A dead bus has no branch left to solve for."""
        total = self.network * live[: len(self.graph)]
        host = self._case.grid.buses.host
        for table, seconds in zip(self._case.tables, self._devices, strict=True):
            total += np.bincount(host[table.bus], seconds * running[table.unit], len(total))
        return total

    def objective(self, loads: Floats) -> Objective:
        """The busiest part, and a price for each link. Ranks exchange once in a solve, so one sum of loads serves."""
        links = np.full(len(self.graph.edges), self.link)
        return Objective(self.graph, links, (Balance(loads, 1.0, "heaviest"),), name=NAME)


class StepTimeSearch:
    """Its splits are for one rank a part, and depend on the seed and the calibration alone."""

    def __init__(
        self, case: Case, graph: CostGraph, parts: int, calibration: Calibration, conditions: Conditions | None = None
    ) -> None:
        self._parts = parts
        self._calibration = calibration
        self._dry_run = DryRun(case, conditions)
        self.weights = Weights(case, graph, parts, calibration)
        conditions = self._dry_run.conditions
        self.loads = self.weights.loads(conditions.running, conditions.live)

    def objective(self) -> Objective:
        return self.weights.objective(self.loads)

    def step_time(self, assignment: Integers, ranks: int) -> StepTime:
        return self._calibration.step_time(self._dry_run.inventory(assignment, ranks))

    def judge(self, split: Split) -> Judged:
        time = self.step_time(split.assignment, split.parts)
        return Judged(replace(split, energy=time.seconds, objective=NAME), time)

    def corrected(self, assignment: Integers, work: Floats) -> Floats:
        """Loads whose sums differ from part to part just as the full model's do."""
        guessed = np.bincount(assignment, self.loads, len(work))
        if self._calibration.settings.network != "dense":
            return self.loads * (work / np.where(guessed > 0, guessed, 1.0))[assignment]
        missed = work - guessed
        return np.maximum(self.loads + ((missed - missed.mean()) / np.bincount(assignment))[assignment], 0.0)

    def sampling_effort(self, effort: float) -> float:
        """What the partitioner is given."""
        return effort * min(1.0, _FULLY_SAMPLED_BUSES / len(self.weights.graph))

    def best(
        self,
        sampler: Any = "annealer",
        seed: int = 0,
        *,
        effort: float = 1.0,
        start: Split | Integers | None = None,
        move_penalty: ArrayLike = 0.0,
        **options: Any,
    ) -> Judged:
        """It takes what `partition` takes. `effort` scales the samples, and also how many splits are judged."""
        graph = self.weights.graph
        parts = self._parts
        effort = keys.number("a number above 0", lambda value: value > 0).check("effort", effort)
        given = {"start": start, "move_penalty": move_penalty, **options}
        budget = min(effort * _JUDGED_BUSES / (len(graph) + _BUSES_A_PART * parts), 8 * effort)
        count = max(1, int(budget / 2)) if parts == 2 else 1
        samples = self.sampling_effort(effort)
        proposed = candidates(graph, parts, self.objective(), sampler, seed, count=count, effort=samples, **given)
        home = getattr(start, "assignment", start)

        def cost(judged: Judged) -> float:
            moved = 0.0 if home is None else np.sum(np.asarray(move_penalty) * (judged.split.assignment != home))
            return judged.time.seconds + float(moved)

        best = latest = min(map(self.judge, proposed), key=cost)
        loads = self.loads
        for round_ in range(1, 1 + max(1, int(budget) - len(proposed)) if parts > 1 else 0):
            if best.time.idle < (_BALANCED if budget >= 2 else _NEARLY_BALANCED) * best.time.seconds:
                break
            # Devices run in blocks, so costs jump, and corrections taken in full would swing to and fro.
            loads = loads + (self.corrected(latest.split.assignment, latest.time.work) - loads) * 2 / (1 + round_)
            # The penalty keeps the split near the one for which the loads were corrected.
            near = {**options, "start": latest.split.assignment, "move_penalty": MOVE_PENALTY * loads.mean()}
            objective = self.weights.objective(loads)
            latest = self.judge(
                partition(graph, parts, objective, sampler, seed + round_, effort=_REFINING_EFFORT, **near)
            )
            best = min(best, latest, key=cost)
        return best._replace(split=replace(best.split, sampling=proposed[0].sampling))
