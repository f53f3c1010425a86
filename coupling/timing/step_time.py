"""The objective `step-time`. A QUBO weighted by seconds proposes splits, and the full model ranks and refines them."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from coupling.scenario import keys
from coupling.timing.calibration import Calibration
from coupling.timing.model import SWINGING, StepTime, calls_in_a_step, fill_weights, message_seconds, spread_out
from gridtear_common.arrays import Booleans, Floats, Integers
from gridtear_common.errors import InputError
from partitioner import Balance, CostGraph, Objective, Split, candidates
from partitioner.account import Account, expect_refinements
from partitioner.objectives.tree import TreeCut, TreePrices
from partitioner.samplers import open_sampler
from simulator.case.case import Case
from simulator.case.tables import Table
from simulator.costs.dry_run import DryRun
from simulator.costs.inventory import CACHE_LINE
from simulator.domains.traits import traits_of
from simulator.events.conditions import Conditions
from simulator.kernels.plan import Plan
from simulator.kernels.program import LANES
from simulator.network.cuts.choice import USUAL_PRICES
from simulator.network.messages import Wires
from simulator.network.routines import Operation
from simulator.runtime.devices import Call, Phase
from simulator.runtime.rank_group import RankGroup

NAME = "step-time"
_BALANCED = 0.004  # the idle share that ends the refining within the budget
_NEARLY_BALANCED = 0.01  # and beyond it
MOVE_PENALTY = 0.02  # for a bus that moves: this share of the average bus's load
_END = 3.0  # a link's end takes as long to feed and read as so many buses take to solve
_PAIR = 1.5  # entries of a part's dense tail, for each pair of its links
_TREE_ROUNDS = 4  # of correction: the slowest of many parts is the one whose guess was worst
_SMOOTH_PART = 10_000  # buses, from which one correction can be trusted without judging it
_PENALISED_PARTS = 10  # among more, evening out the slowest moves so many buses that each must cost less
_FULLY_SAMPLED_PART = 1000  # buses; in larger parts the links are a small share of the work
_REFINING_EFFORT = 0.01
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
    return table.duty * traffic * byte * calibration.settings.evaluations + kernels[which]


class Weights:
    """Seconds a step for each bus and each link, as far as they can be told without factorising."""

    def __init__(
        self, case: Case, graph: CostGraph, parts: int, calibration: Calibration, wires: Wires = USUAL_PRICES.wires
    ) -> None:
        self.graph = graph
        self._is_dense = case.settings.network == "dense"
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
        self.units = np.zeros(len(case.units))  # for each, its devices' seconds
        for table in case.tables:
            self.units += np.bincount(table.unit, _table_seconds(table, calibration, byte), len(case.units))
        self.unit_bus = case.grid.buses.host[case.units.bus]
        self.solves = settings.evaluations * (SWINGING if any(table.plan.iterated for table in case.tables) else 1)
        scale = self.solves * factor
        self.network = scale * weight * lattice["weight"] * fill_weights(len(graph), graph.edges, settings)
        self.link = float(scale * link * lattice["link"])
        traits = traits_of(settings.domain)
        doubles = traits.phases * (1 + traits.is_complex)  # of a link
        # A cut wave line adds its numbers to a message, and makes no link.
        wave = doubles * settings.evaluations * (wires.double + calibration.rates()[Operation.ACCUMULATE, 1])
        self.tree: TreePrices | None = None
        if parts > 2 and settings.network != "dense" and settings.cut != "central":
            entry = doubles * (scale * calibration.rates()[Operation.PRODUCT, 1] + 8 * self.solves * byte)
            self.tree = TreePrices(
                link=self.link,
                end=_END * float(self.network.mean()),
                pair=_PAIR * float(entry),
                product=2 * float(entry),
                message=self.solves * doubles * wires.double,
                neighbour=settings.evaluations * wires.latency * bool(graph.is_wave.any()),
            )
        self._wave = min(wave, self.link)
        self._edges = self.of_edges(graph)

    def of_edges(self, graph: CostGraph) -> Floats:
        return np.where(graph.is_wave, self._wave, self.link)

    def loads(self, running: Booleans | Floats, live: Booleans) -> Floats:
        """With these units running, or weighted so, and these buses live. A dead one has no branch to solve for."""
        buses = len(self.graph)
        return self.network * live[:buses] + np.bincount(self.unit_bus, self.units * running, buses)

    def matched(self, loads: Floats, groups: Integers, work: Floats) -> Floats:
        """Loads that differ between the groups as their work does."""
        guessed = np.bincount(groups, loads, len(work))
        if self._is_dense:  # the loads are what one bus more would add, which is twice its share
            missed = work - guessed
            sizes = np.maximum(np.bincount(groups, minlength=len(work)), 1)
            return np.maximum(loads + ((missed - missed.mean()) / sizes)[groups], 0.0)
        return loads * (work / np.where(guessed > 0, guessed, 1.0))[groups]

    def objective(self, loads: Floats, tree: TreePrices | None) -> Objective:
        """The busiest part, and a price for each link. Ranks exchange once in a solve, so one sum of loads serves."""
        return Objective(self.graph, self._edges, (Balance(loads, 1.0, "heaviest"),), name=NAME, tree=tree)

    def tree_cut(self, assignment: Integers, parts: int) -> TreeCut:
        return TreeCut.of(assignment[self.graph.edges], self._edges / self.link, parts)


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

    def objective(self) -> Objective:
        return self.weights.objective(self.loads, self.weights.tree)

    def step_time(self, assignment: Integers, ranks: int) -> StepTime:
        inventory = self._dry_run.inventory(assignment, ranks)
        self._bytes = max(inventory.bytes())
        evaluations = self._calibration.settings.evaluations
        messages = message_seconds(inventory, self._wires, evaluations, self.weights.solves / evaluations)
        return self._calibration.step_time(inventory)._replace(communication=messages)

    def judge(self, split: Split) -> Judged:
        time = self.step_time(split.assignment, split.parts)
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
            split, time = self._search(open_sampler(account, sampler), seed, **options)
        return account.stamped(split), time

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
        proposed = candidates(graph, parts, self.objective(), sampler, seed, count=count, effort=samples, **given)
        sampling = proposed[0].sampling
        home = getattr(start, "assignment", start)

        def cost(judged: Judged) -> float:
            moved = 0.0 if home is None else np.sum(np.asarray(move_penalty) * (judged.split.assignment != home))
            return judged.time.seconds + float(moved)

        best = latest = min(map(self.judge, proposed), key=cost)
        if home is not None:  # the QUBO may rank them otherwise than the full model does
            best = min(self.judge(Split.of(graph, np.asarray(home), self.objective())), best, key=cost)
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
            latest = self.judge(refined)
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
