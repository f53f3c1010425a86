"""The graph that is split, weighted by the simulator's own FLOP counts."""

from __future__ import annotations

import numpy as np

from gridtear_common.arrays import Booleans
from partitioner import CostGraph
from partitioner.graph import subgraph
from simulator.case.case import Case
from simulator.case.workload import Workload, workload
from simulator.events.conditions import Conditions


def cost_graph(case: Case, closed: Booleans | None = None, running: Booleans | None = None) -> CostGraph:
    """Over the input's own buses. `closed` branches and `running` units are by default those of the start."""
    return _graph_of(case, case.grid.branches.in_service if closed is None else closed, workload(case, running))


def _graph_of(case: Case, closed: Booleans, work: Workload) -> CostGraph:
    buses = case.grid.buses
    branches = case.grid.branches
    ends = buses.host[np.column_stack([branches.from_bus, branches.to_bus])[closed]]
    own = buses.number[: case.own_buses]
    components = buses.host[work.component_bus], work.component_flops
    return CostGraph(own, *components, ends, work.branch_flops[closed], case.is_wave[closed])


class ChangingGraph:
    """The cost graph of a grid as it stands, at little cost each time."""

    def __init__(self, case: Case) -> None:
        self._branches = case.grid.branches
        work = workload(case, np.ones(len(case.units), dtype=bool))
        self.whole = _graph_of(case, np.ones(len(self._branches), dtype=bool), work)
        self._units = work.component_unit

    def connected(self, conditions: Conditions) -> Booleans:
        """For each branch. A dead one makes no link."""
        return conditions.closed & conditions.live[self._branches.from_bus]

    def at(self, conditions: Conditions) -> CostGraph:
        return subgraph(self.whole, conditions.running[self._units], self.connected(conditions))
