"""Finds a run its next split, by the run's own objective and sampler, and tells what a split would come to."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from coupling.cases.cost_graph import ChangingGraph
from coupling.repartition.regions import RegionWork
from coupling.repartition.work import Work
from coupling.timing.model import StepTime, spread_out
from coupling.timing.step_time import MOVE_PENALTY, NAME, split_around
from gridtear_common.arrays import Integers
from partitioner import Balance, CostGraph, Objective, Split, make_objective
from partitioner.nearby import Nearby, warm_up
from partitioner.search.repair import renumbered
from simulator.costs.regions import own_buses, present_excerpt
from simulator.engine.engine import Engine
from simulator.network.cuts.sharing import rank_of_parts

_LINK_PENALTY = 0.003  # for a bus that moves, in objectives other than step-time: this share of the average cut branch

_REGION_EFFORT = 0.1  # a region, and the grid around it, are split from nothing while the run waits
_MUCH_IDLE = 0.25  # of a step: the cut must then move so far that more cycles pay


class Proposal(NamedTuple):
    split: Split
    time: StepTime  # predicted, on the run's ranks, and without regions


class Search:
    def __init__(
        self, engine: Engine, work: Work, regions: RegionWork, objective: str, sampler: Any, effort: float
    ) -> None:
        self._engine = engine
        self._placement = engine.placement
        self._regions = regions
        self._work = work
        self._objective = objective
        self._sampler = sampler
        self._effort = effort
        self._make_graphs()
        self._branches = len(engine.case.grid.branches)
        self._connected = self._graphs.connected(engine.placement.conditions)[: self._branches]  # at the last search
        self._in_emt = self._excerpts_buses()  # then too
        self._before_regions: Integers | None = None  # the split that was left for their sake
        warm_up()

    def _make_graphs(self) -> None:
        self._graphs = ChangingGraph(self._engine.case, present_excerpt(self._engine))
        self._nearby = Nearby(len(self._graphs.whole), self._graphs.whole.edges)

    def _excerpts_buses(self) -> Integers:
        return own_buses(excerpt) if (excerpt := self._graphs.excerpt) else np.zeros(0, dtype=np.int64)

    def graph(self) -> CostGraph:
        if self._graphs.excerpt is not present_excerpt(self._engine):
            self._make_graphs()
        return self._graphs.at(self._placement.conditions)

    def judged(self, assignment: Integers | None = None) -> Proposal:
        """That split, or the present one."""
        assignment = self._placement.assignment if assignment is None else assignment
        return self._proposal(*self._objectives(int(assignment.max()) + 1), assignment, {})

    def gain_of_going_back(self) -> float:
        """In a step, once the regions have ended: that of the split before them."""
        earlier = self._before_regions
        if earlier is None or present_excerpt(self._engine) or earlier.max() + 1 != self._placement.parts:
            return 0.0
        return self._work.present().seconds - self.judged(earlier).time.seconds

    def mended(self, seed: int) -> Proposal:
        placement = self._placement
        objective, timed = self._objectives(placement.parts)
        if objective is timed:
            penalty = MOVE_PENALTY * float(timed.balances[0].loads.mean())
        else:
            penalty = _LINK_PENALTY * float(objective.edge_weights.sum()) / max(1, len(objective.edge_weights))
        earlier, self._connected = self._connected, self._graphs.connected(placement.conditions)[: self._branches]
        changed = self._graphs.whole.edges.compress(earlier != self._connected, axis=0).ravel()
        were_in_emt, self._in_emt = self._in_emt, self._excerpts_buses()
        changed = np.append(changed, (np.setdiff1d if objective is timed else np.union1d)(were_in_emt, self._in_emt))
        present = self._work.present()
        effort = self._effort * (2 if present.idle > _MUCH_IDLE * present.seconds else 1)
        start = self._before_regions if self.gain_of_going_back() > 0 else None
        if not self._graphs.excerpt:
            self._before_regions = None
        start = placement.assignment if start is None else start
        found, report = self._nearby.mend(objective, start, penalty, changed, self._sampler, seed, effort)
        if objective is timed and self._graphs.excerpt:
            found = self._with_regions(found, timed, seed)
        proposal = self._proposal(objective, timed, found, report)
        seconds = proposal.time.seconds + self._regions.seconds(found) - self._regions.seconds()
        # The QUBO knows nothing of caches.
        if objective is timed and placement.parts == placement.ranks and seconds > present.seconds:
            return self._proposal(timed, timed, placement.assignment, report)._replace(time=present)
        return proposal

    def _with_regions(self, assignment: Integers, timed: Objective, seed: int) -> Integers:
        """If their buses are better off elsewhere, all the others may follow."""
        buses, effort = self._in_emt, _REGION_EFFORT * self._effort
        found = self._regions.laid_over(assignment, self._sampler, seed, effort)
        if np.array_equal(found[buses], self._placement.assignment[buses]):
            return found
        if self._before_regions is None:
            self._before_regions = self._placement.assignment
        found = split_around(buses, found, timed, self._sampler, seed, effort)
        return renumbered(found, assignment, 2) if self._placement.parts == 2 else found  # it may be mirrored

    def _objectives(self, parts: int) -> tuple[Objective, Objective]:
        """The run's own, and that of seconds. A link costs what the present ones do, if that is more than guessed."""
        graph = self.graph()
        weights = self._work.weights.of_edges(graph)
        if cut := float(weights[graph.is_cut(self._placement.assignment)].sum()):
            weights = weights * max(1.0, cut_seconds(self._work.present()) / cut)
        timed = Objective(graph, weights, (Balance(self._work.loads(), 1.0, "heaviest"),), name=NAME)
        return timed if self._objective == NAME else make_objective(graph, self._objective, parts), timed

    def _proposal(
        self, objective: Objective, timed: Objective, assignment: Integers, sampling: Mapping[str, Any]
    ) -> Proposal:
        placement = self._placement
        assignment = placement.with_partners_together(assignment.copy())  # a policy may edit the split that it sees
        graph = timed.graph
        present = self._work.present()
        parts = int(assignment.max()) + 1
        loads = timed.balances[0].loads
        after, before = (
            spread_out(np.bincount(bus_rank, loads, placement.ranks).astype(float), self._work.steepness)
            for bus_rank in (rank_of_parts(parts, placement.ranks)[assignment], placement.bus_rank[: len(loads)])
        )
        is_cut = graph.is_cut(assignment)
        links = timed.edge_weights[is_cut].sum() - timed.edge_weights[graph.is_cut(placement.assignment)].sum()
        stepping = present.components + present.network
        scale = np.divide(stepping + after - before, stepping.mean(), out=np.zeros(len(after)), where=stepping.any())
        time = present._replace(
            components=scale * present.components.mean(),
            network=scale * present.network.mean(),
            central=present.central + float(links),
        )
        energy = (
            time.seconds + self._regions.seconds(assignment)
            if objective is timed
            else objective.energy(assignment, parts)
        )
        split = Split(graph.buses, assignment, parts, energy, graph.cut_branches(assignment), self._objective, sampling)
        return Proposal(split, time)


def cut_seconds(time: StepTime) -> float:
    return max(0.0, float(time.links.mean()) + time.central)
