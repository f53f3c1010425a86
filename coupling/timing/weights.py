"""What buses and links cost in seconds, as far as that can be told without factorising."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from coupling.timing.calibration import Calibration
from coupling.timing.model import SWINGING, StepTime, calls_in_a_step, fill_weights
from gridtear_common.arrays import Booleans, Floats, Integers
from partitioner import Balance, CostGraph, Objective
from partitioner.objectives.tree import TreeCut, TreePrices
from simulator.case.case import Case
from simulator.case.tables import Table
from simulator.costs.inventory import CACHE_LINE
from simulator.costs.regions import branch_ends, branch_rows, own_buses, steps_in_one, with_mesh
from simulator.domains.traits import traits_of
from simulator.events.conditions import Conditions
from simulator.kernels.plan import Plan
from simulator.kernels.program import LANES
from simulator.network.cuts.choice import USUAL_PRICES
from simulator.network.cuts.sharing import is_shared, rank_of_parts
from simulator.network.messages import Wires
from simulator.network.routines import Operation
from simulator.runtime.devices import Call, Phase

if TYPE_CHECKING:
    from simulator.domains.hybrid.excerpt import Excerpt

NAME = "step-time"
_END = 3.0  # a link's end takes as long to feed and read as so many buses take to solve
_PAIR = 1.5  # entries of a part's dense tail, for each pair of its links
_IMBALANCE = 1.02
_LINKS = 0.25  # two parts of N buses have about _LINKS * sqrt(N) links
_LINK_GROWTH = 0.85
_WORTH_A_SEARCH = 1.2  # times the least of the rough guesses at a region's time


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
    """Seconds a step for each bus and each link, in one domain."""

    def __init__(
        self, case: Case, graph: CostGraph, parts: int, calibration: Calibration, wires: Wires = USUAL_PRICES.wires
    ) -> None:
        self.graph = graph
        self._cut = case.settings.cut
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
        edges = branch_ends(case, None)[case.grid.branches.in_service] if settings.hybrid else graph.edges  # no mesh
        self.network = scale * weight * lattice["weight"] * fill_weights(len(graph), edges, settings)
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

    def rough_seconds(self, ranks: int, load: float, latency: float) -> float:
        """For that load in all, with the balance and the cut that grids usually allow."""
        if self._is_dense:  # the weights are for one bus more, which costs twice the average
            load -= float(self.network.sum()) / 2
        if ranks == 1:
            return load
        across = _LINKS * math.sqrt(len(self.graph))
        links = across * (ranks - 1) ** _LINK_GROWTH
        cut = links * self.link + self.solves * ranks * latency
        if self.tree:
            chains = across * np.cumsum(0.5 ** (np.arange(math.ceil(math.log2(ranks))) / 2))  # down to each depth
            products = self.tree.of_links(np.array(2 * links / ranks), chains[-1])
            distributed = float(products + self.tree.message * chains.sum()) + self.solves * len(chains) * latency
            cut = min(cut, distributed) if self._cut == "auto" else distributed
        return _IMBALANCE * load / ranks + cut


class RegionWeights:
    """Those of an excerpt, for all its steps in one of RMS, at the whole grid's buses and branches."""

    def __init__(
        self, excerpt: Excerpt, parts: int, calibration: Calibration, wires: Wires = USUAL_PRICES.wires
    ) -> None:
        self.excerpt = excerpt
        self._steps = steps_in_one(excerpt)
        self._hosts = own_buses(excerpt)
        self.buses = np.unique(self._hosts)  # of the input's own
        self._calibration = calibration.in_emt()
        self._sharing_seconds = calibration.sharing_seconds
        self._latency = wires.latency
        case, whole = excerpt.case, excerpt.whole
        ends = branch_ends(case, None)
        graph = CostGraph(range(case.own_buses), [], [], ends, np.zeros(len(ends)), case.is_wave)
        self._own = Weights(case, graph, parts, self._calibration, wires)
        self._in_service = with_mesh(excerpt, whole.grid.branches.in_service)
        self._all_links = np.zeros(len(self._in_service))
        self._all_links[branch_rows(excerpt)] = self._steps * self._own.of_edges(graph)
        rows = np.flatnonzero(self._all_links * self._in_service)
        self._ends, self._links = branch_ends(whole, excerpt)[rows], self._all_links[rows]
        self._at_first = Conditions(case)

    def loads(self, conditions: Conditions | None = None) -> Floats:
        """Under conditions of the excerpt's own, by default those of its start."""
        conditions = conditions or self._at_first
        own = self._own.loads(conditions.running, conditions.live)
        return self._steps * np.bincount(self._hosts, own, self.excerpt.whole.own_buses).astype(float)

    def of_edges(self, connected: Booleans | None = None) -> Floats:
        """For a cost graph with these of the grid's branches and of the mesh, by default those of the start."""
        return self._all_links[self._in_service if connected is None else connected]

    def objective(self, loads: Floats, parts: int) -> Objective:
        """Of its `buses` alone, and for one step of EMT."""
        graph = CostGraph(self.buses, [], [], np.searchsorted(self.buses, self._ends), self._links)
        balance = Balance(loads[self.buses] / self._steps, 1.0, "heaviest")
        return Objective(
            graph, self._links / self._steps, (balance,), name=NAME, tree=self._own.tree if parts > 2 else None
        )

    def _fixed(self, ranks: int) -> float:
        """The loop's own time in a step of EMT."""
        return self._own.solves * sum(self._calibration.overheads(exchanges=ranks > 1).values())

    def _messages(self, ranks: int) -> float:
        """In a step of EMT, with its share of the request that all ranks then need."""
        settings = self.excerpt.case.settings
        is_central = ranks > 1 and (settings.cut == "central" or settings.network == "dense")
        exchanges = self._own.solves * (ranks if is_central else math.ceil(math.log2(ranks))) * self._latency
        return exchanges + self._sharing_seconds(ranks) / self._steps

    def time(self, assignment: Integers, ranks: int, loads: Floats) -> StepTime:
        """Of the whole grid's split."""
        own, parts = assignment[self.buses], int(assignment.max()) + 1
        sharing = ranks if is_shared(own, parts, ranks) else 1
        work = np.bincount(rank_of_parts(parts, sharing)[own], loads[self.buses], ranks).astype(float)
        first, second = assignment[self._ends].T
        cut = float(self._links[first != second].sum()) + self._steps * self._fixed(sharing)
        return StepTime(work, np.zeros(ranks), np.zeros(ranks), cut, self._steps * self._messages(sharing))

    def _rough_seconds(self, ranks: int, loads: Floats) -> dict[int, float]:
        """Spread over that many ranks, and over each power of two below."""
        load = float(loads.sum()) / self._steps
        counts = sorted({ranks, *(2**power for power in range(ranks.bit_length()))})
        work = {count: self._own.rough_seconds(count, load, latency=0.0) for count in counts}
        return {count: self._steps * (own + self._fixed(count) + self._messages(count)) for count, own in work.items()}

    def least_seconds(self, ranks: int, loads: Floats) -> float:
        """On the best count of ranks up to that, which for a small region is one."""
        return min(self._rough_seconds(ranks, loads).values())

    def counts_to_try(self, ranks: int, loads: Floats) -> list[int]:
        """Of parts, above one, that are worth a search."""
        seconds = self._rough_seconds(ranks, loads)
        return [count for count, own in seconds.items() if count > 1 and own < _WORTH_A_SEARCH * min(seconds.values())]
