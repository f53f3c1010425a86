"""The graph that is split, weighted by the simulator's own FLOP counts."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gridtear_common.arrays import Booleans
from partitioner import CostGraph
from partitioner.graph import subgraph
from simulator.case.case import Case
from simulator.case.units import NONE
from simulator.case.workload import Workload
from simulator.costs.regions import branch_ends, first_excerpt, with_mesh, workload_with
from simulator.events.conditions import Conditions

if TYPE_CHECKING:
    from simulator.domains.hybrid.excerpt import Excerpt


def cost_graph(case: Case, closed: Booleans | None = None, running: Booleans | None = None) -> CostGraph:
    """Over the input's own buses. `closed` branches and `running` units are by default those of the start.

    A hybrid case's has the regions of the start, and its last edges are the mesh among their ties' far ends.
    """
    excerpt = first_excerpt(case)
    closed = case.grid.branches.in_service if closed is None else closed
    return _graph_of(case, excerpt, closed, workload_with(case, excerpt, running))


def _graph_of(case: Case, excerpt: Excerpt | None, closed: Booleans, work: Workload) -> CostGraph:
    buses = case.grid.buses
    closed, is_wave = with_mesh(excerpt, closed), with_mesh(excerpt, case.is_wave, False)
    own = buses.number[: case.own_buses]
    components = buses.host[work.component_bus], work.component_flops
    is_mesh = np.arange(len(closed)) >= len(case.grid.branches)
    of_edges = branch_ends(case, excerpt), work.branch_flops, is_wave, is_mesh
    return CostGraph(own, *components, *(each[closed] for each in of_edges))


class ChangingGraph:
    """The cost graph of a grid as it stands, at little cost each time."""

    def __init__(self, case: Case, excerpt: Excerpt | None = None) -> None:
        self.excerpt = excerpt
        self._branches = case.grid.branches
        work = workload_with(case, excerpt, np.ones(len(case.units), dtype=bool))
        self.whole = _graph_of(case, excerpt, np.ones(len(self._branches), dtype=bool), work)
        self._units = work.component_unit
        self._unitless = np.flatnonzero(self._units == NONE)
        self._unitless_bus = work.component_bus[self._unitless]

    def connected(self, conditions: Conditions) -> Booleans:
        """For each edge. A dead branch makes no link."""
        return with_mesh(self.excerpt, conditions.closed & conditions.live[self._branches.from_bus])

    def at(self, conditions: Conditions) -> CostGraph:
        runs = conditions.running[self._units]
        runs[self._unitless] = conditions.live[self._unitless_bus]
        return subgraph(self.whole, runs, self.connected(conditions))
