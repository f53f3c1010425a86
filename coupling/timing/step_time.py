"""The objective `step-time`. A QUBO weighted by seconds proposes splits, and the full model ranks and refines them."""

from __future__ import annotations

import functools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from coupling.scenario import keys
from coupling.timing.calibration import Calibration
from coupling.timing.model import SWINGING, StepTime, message_seconds, spread_out
from coupling.timing.weights import NAME as NAME
from coupling.timing.weights import RegionWeights, Weights
from gridtear_common.arrays import Floats, Integers
from gridtear_common.errors import InputError
from partitioner import Balance, CostGraph, Objective, Split, candidates
from partitioner.account import Account, expect_refinements
from partitioner.objectives.tree import TreePrices
from partitioner.samplers import open_sampler
from partitioner.search.spreading import Spread
from simulator.case.case import Case
from simulator.costs.dry_run import DryRun
from simulator.costs.inventory import Inventory
from simulator.costs.regions import first_excerpt, own_buses, steps_in_one
from simulator.events.conditions import Conditions
from simulator.network.cuts.choice import USUAL_PRICES
from simulator.network.cuts.sharing import is_shared
from simulator.network.messages import Wires
from simulator.runtime.rank_group import RankGroup

_BALANCED = 0.004  # the idle share that ends the refining within the budget
_NEARLY_BALANCED = 0.01  # and beyond it
MOVE_PENALTY = 0.02  # for a bus that moves: this share of the average bus's load
_TREE_ROUNDS = 4  # of correction: the slowest of many parts is the one whose guess was worst
_SMOOTH_PART = 10_000  # buses, from which one correction can be trusted without judging it
_PENALISED_PARTS = 10  # among more, evening out the slowest moves so many buses that each must cost less
_FULLY_SAMPLED_PART = 1000  # buses; in larger parts the links are a small share of the work
_REFINING_EFFORT = 0.01
_PINNING = 2.0  # times all its links: a penalty that keeps a bus in its part
_FULLY_SAMPLED_BUSES = 40_000  # on larger grids a link more or less hardly shows in a step
_JUDGED_BUSES = 60_000  # at the usual effort, splits are judged in full until their buses add up to this
_BUSES_A_PART = 400  # that take as long to judge as one more part does


class Judged(NamedTuple):
    split: Split
    time: StepTime  # with one rank a part


def is_step_time(objective: str) -> bool:
    if NAME in objective.lower() and objective.strip().lower() != NAME:
        raise InputError(f"for a grid, {NAME} is in seconds, and cannot be part of the sum {objective!r}")
    return NAME in objective.lower()


def _cost(judged: Judged, start: Split | Integers | None, move_penalty: ArrayLike) -> float:
    is_moved = start is not None and judged.split.assignment != getattr(start, "assignment", start)
    return judged.time.seconds + float(np.sum(np.asarray(move_penalty) * is_moved))


def region_splits(
    weights: RegionWeights, loads: Floats, assignment: Integers, ranks: int, sampler: Any, seed: int, effort: float
) -> list[Integers]:
    """A split of the grid, with an excerpt's buses all in one part, or split by themselves. No part is left empty.

    One search for both domains would anneal at two scales at once, which is slower and no better.
    """
    from partitioner.search.repair import renumbered  # a run in one part loads no search

    parts = int(assignment.max()) + 1
    buses = weights.buses
    present = assignment[buses]

    def laid_over(own: Integers) -> list[Integers]:
        found = assignment.copy()
        found[buses] = own
        return [found] if np.bincount(found, minlength=parts).all() else []

    found = laid_over(np.full(len(buses), np.bincount(present, loads[buses]).argmax()))
    most = min(parts, ranks, len(buses))
    counts = weights.counts_to_try(most, loads) or [most] * (most > 1 and not found)
    for count in counts:
        objective = weights.objective(loads, count)
        own = candidates(objective.graph, count, objective, sampler, seed, count=1, effort=effort)[0].assignment
        # The numbers of more than two follow the cut's tree.
        found += laid_over(renumbered(own, present, parts) if parts == 2 else -(-own * parts // count))
    return found


def split_around(
    buses: Integers,
    assignment: Integers,
    objective: Objective,
    sampler: Any,
    seed: int,
    effort: float,
    spread: Spread | None = None,
) -> Integers:
    """All other buses split anew, so that the cut in RMS runs where that in EMT does."""
    parts = int(assignment.max()) + 1
    graph = objective.graph
    penalty = np.zeros(len(assignment))
    penalty[buses] = _PINNING * graph.at_buses(objective.edge_weights)[buses]
    given: dict[str, Any] = {"start": assignment, "move_penalty": penalty, "effort": effort, "spread": spread}
    found = candidates(graph, parts, objective, sampler, seed, count=1, **given)[0].assignment.copy()
    found[buses] = assignment[buses]
    return found if np.bincount(found, minlength=parts).all() else assignment


class StepTimeSearch:
    """Its splits are for one rank a part, and depend on the seed, the calibration and the wires alone."""

    def __init__(
        self,
        case: Case,
        graph: CostGraph,
        parts: int,
        calibration: Calibration,
        conditions: Conditions | None = None,
        wires: Wires = USUAL_PRICES.wires,
        group: RankGroup | None = None,
    ) -> None:
        """A `group` shares the annealing and the factorising, and changes no result."""
        self._spread = (group or RankGroup()).spread
        self._parts = parts
        self._calibration = calibration
        self._wires = wires
        self._bytes = 0  # of the largest rank, when last torn
        self._dry_run = DryRun(case, conditions, calibration.prices(wires), group)
        self.weights = Weights(case, graph, parts, calibration, wires)
        conditions = self._dry_run.conditions
        self.loads = self.weights.loads(conditions.running, conditions.live)
        self._region: tuple[RegionWeights, DryRun] | None = None
        if excerpt := first_excerpt(case):
            dry_run = DryRun(excerpt.case, None, calibration.prices(wires), group)
            self._region = RegionWeights(excerpt, parts, calibration, wires), dry_run

    def objective(self) -> Objective:
        """Regions add their links, and a balance of their own if they are worth spreading."""
        if not self._region:
            return self.weights.objective(self.loads, self.weights.tree)
        region = self._region[0]
        own = self.weights.objective(self.loads, None)
        links, loads = region.of_edges(), region.loads()
        is_spread = region.least_seconds(self._parts, loads) < region.least_seconds(1, loads)
        return replace(own + Objective(own.graph, links, (Balance(loads, 1.0, "heaviest"),) * is_spread), name=NAME)

    def step_time(self, assignment: Integers, ranks: int) -> StepTime:
        time = self._without_regions(assignment, ranks)
        if not self._region:
            return time
        excerpt, dry_run = self._region[0].excerpt, self._region[1]
        own, parts = assignment[own_buses(excerpt)], int(assignment.max()) + 1
        inventory = dry_run.inventory(own, ranks if is_shared(own, parts, ranks) else 1, parts)
        in_emt = self._priced(inventory, self._calibration.in_emt()).times(steps_in_one(excerpt), ranks)
        messages = in_emt.communication + self._calibration.sharing_seconds(inventory.ranks)
        return time._replace(regions=(in_emt._replace(communication=messages),))

    def _without_regions(self, assignment: Integers, ranks: int) -> StepTime:
        inventory = self._dry_run.inventory(assignment, ranks)
        self._bytes = max(inventory.bytes())
        return self._priced(inventory, self._calibration)

    def _priced(self, inventory: Inventory, calibration: Calibration) -> StepTime:
        rounds = SWINGING if inventory.devices[0].iterates else 1.0
        messages = message_seconds(inventory, self._wires, calibration.settings.evaluations, rounds)
        return calibration.step_time(inventory)._replace(communication=messages)

    def judge(self, split: Split, with_regions: bool = True) -> Judged:
        time = (self.step_time if with_regions else self._without_regions)(split.assignment, split.parts)
        return Judged(replace(split, energy=time.seconds, objective=NAME), time)

    def _fitted_tree(self, judged: Judged) -> TreePrices | None:
        """How large the products are depends on how the cut falls into systems, which only tearing shows."""
        tree = self.weights.tree
        if tree is None or judged.time.central:
            return tree
        cut = self.weights.tree_cut(judged.split.assignment, self._parts)
        guessed = float(tree._replace(pair=0.0).of_links(cut.own, cut.chain).sum())
        factor = float(judged.time.links.sum()) / guessed if guessed else 1.0
        return tree._replace(end=factor * tree.end, product=factor * tree.product)

    def _corrected(self, judged: Judged, tree: TreePrices | None) -> Floats:
        """Loads that are even where the full model's parts are."""
        assignment = judged.split.assignment
        work = spread_out(judged.time.work, 1 / self._calibration.steepness(self._bytes))
        if tree is not None:
            cut = self.weights.tree_cut(assignment, self._parts)
            work = np.maximum(work - tree.of_links(cut.own, cut.chain), 0.0)
        return self.weights.matched(self.loads, assignment, work)

    def sampling_effort(self, effort: float) -> float:
        """What the partitioner is given."""
        buses = len(self.weights.graph)
        if self.weights.tree:
            return effort * min(1.0, math.sqrt(_FULLY_SAMPLED_PART * self._parts / buses))
        return effort * min(1.0, _FULLY_SAMPLED_BUSES / buses)

    def best(self, sampler: Any = "annealer", seed: int = 0, **options: Any) -> Judged:
        """It takes what `candidates` takes. `effort` scales the samples, and also how many splits are judged."""
        split, time = self._counted(sampler, seed, **options)
        return self.judge(split) if time is None else Judged(split, time)

    def split(self, sampler: Any = "annealer", seed: int = 0, **options: Any) -> Split:
        """That of `best`. It comes sooner on a large grid, where its energy is then only an estimate."""
        return self._counted(sampler, seed, **options)[0]

    def _counted(self, sampler: Any, seed: int, **options: Any) -> tuple[Split, StepTime | None]:
        """One connection serves all rounds, and the split tells of all their calls."""
        with Account() as account:
            sampler = open_sampler(account, sampler)
            split, time = self._search(sampler, seed, **options)
            if self._region:
                split, time = self._with_regions(self._region[0], split, sampler, seed, options)
        return account.stamped(split), time

    def _with_regions(
        self, region: RegionWeights, split: Split, sampler: Any, seed: int, options: dict[str, Any]
    ) -> Judged:
        effort = options.get("effort", 1.0)
        found = [split.assignment]
        if options.get("connected"):  # only one search of both domains can promise that
            both = candidates(self.weights.graph, self._parts, self.objective(), sampler, seed, count=1, **options)
            found.append(both[0].assignment)
        else:
            found += region_splits(region, region.loads(), split.assignment, self._parts, sampler, seed, effort)
        if (start := options.get("start")) is not None:
            found.append(np.asarray(getattr(start, "assignment", start)))
        cost = functools.partial(_cost, start=start, move_penalty=options.get("move_penalty", 0.0))

        def judge(assignment: Integers) -> Judged:
            return self.judge(replace(Split.of(self.weights.graph, assignment, "cut"), sampling=split.sampling))

        best = min(map(judge, found), key=cost)
        if np.array_equal(best.split.assignment, split.assignment) or options.get("connected"):
            return best
        objective = self.weights.objective(self.loads, self.weights.tree)
        sampling = sampler, seed, self.sampling_effort(effort), self._spread
        return min(best, judge(split_around(region.buses, best.split.assignment, objective, *sampling)), key=cost)

    def _search(
        self,
        sampler: Any,
        seed: int,
        *,
        effort: float = 1.0,
        start: Split | Integers | None = None,
        move_penalty: ArrayLike = 0.0,
        **options: Any,
    ) -> tuple[Split, StepTime | None]:
        graph = self.weights.graph
        parts = self._parts
        effort = keys.number("a number above 0", lambda value: value > 0).check("effort", effort)
        given = {"start": start, "move_penalty": move_penalty, "spread": self._spread, **options}
        budget = min(effort * _JUDGED_BUSES / (len(graph) + _BUSES_A_PART * parts), 8 * effort)
        count = max(1, int(budget / 2)) if parts == 2 else 1
        samples = self.sampling_effort(effort)
        expect_refinements(max(1, int(budget) - count))
        objective = self.weights.objective(self.loads, self.weights.tree)
        proposed = candidates(graph, parts, objective, sampler, seed, count=count, effort=samples, **given)
        sampling = proposed[0].sampling
        home = getattr(start, "assignment", start)
        cost = functools.partial(_cost, start=start, move_penalty=move_penalty)
        judge = functools.partial(self.judge, with_regions=False)
        best = latest = min(map(judge, proposed), key=cost)
        if home is not None:  # the QUBO may rank them otherwise than the full model does
            best = min(judge(Split.of(graph, np.asarray(home), objective)), best, key=cost)
        loads = self.loads
        tree = self._fitted_tree(best)
        rounds = max(math.ceil(_TREE_ROUNDS * samples) if tree else 1, int(budget) - len(proposed))
        for round_ in range(1, 1 + rounds if parts > 1 else 0):
            busy = best.time.work.max() + best.time.central
            if best.time.idle < (_BALANCED if budget >= 2 else _NEARLY_BALANCED) * busy:
                break
            # Devices run in blocks, so costs jump, and corrections taken in full would swing to and fro.
            loads = loads + (self._corrected(latest, tree) - loads) * 2 / (1 + round_)
            refined = self._near(latest.split, loads, tree, sampler, seed + round_, options)
            if rounds == 1 and start is None and len(graph) >= _SMOOTH_PART * parts:
                return replace(refined, energy=best.time.seconds - best.time.idle, sampling=sampling), None
            latest = judge(refined)
            best = min(best, latest, key=cost)
        return replace(best.split, sampling=sampling), best.time

    def _near(
        self, split: Split, loads: Floats, tree: TreePrices | None, sampler: Any, seed: int, options: dict[str, Any]
    ) -> Split:
        """A penalty keeps it near the split for which the loads were corrected."""
        penalty = MOVE_PENALTY * loads.mean() * (min(1.0, _PENALISED_PARTS / self._parts) if tree else 1.0)
        near = {**options, "start": split.assignment, "move_penalty": penalty, "fresh": False, "count": 1}
        objective = self.weights.objective(loads, tree)
        return candidates(objective.graph, self._parts, objective, sampler, seed, effort=_REFINING_EFFORT, **near)[0]
