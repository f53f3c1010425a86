"""The graphs that a study of the partitioner works on, and their optima."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from coupling.cases.graph_input import load_graph
from coupling.studies.common.study import Study
from gridtear_common.errors import InputError
from partitioner import CostGraph, Objective, Split, make_objective, make_sampler, partition

if TYPE_CHECKING:
    from simulator.case.case import Case

PAPER_GRIDS = ("case14", "case30", "case57", "case89pegase", "case118", "case145", "case_illinois200", "case300")
# The paper gives no costs. These are illustrative, in FLOPs a step.
GENERATOR_COST = 200
LOAD_COST = 10
BRANCH_COST = 20


class Problem(NamedTuple):
    """A graph to split, and by what."""

    study: Study
    name: str
    graph: CostGraph
    case: Case | None = None  # that the graph was made from

    @property
    def is_in_seconds(self) -> bool:
        """For a grid, step-time is in calibrated seconds. A cost graph has only its FLOPs."""
        if self.case is None:
            return False
        from coupling.timing.step_time import is_step_time

        return is_step_time(self.study.arguments.objective or "")

    def objective(self, parts: int = 2) -> Objective:
        if self.case is None or not self.is_in_seconds:
            return make_objective(self.graph, self.study.arguments.objective or "paper", parts)
        from coupling.studies.measuring.calibrated import calibration_of
        from coupling.timing.step_time import StepTimeSearch

        return StepTimeSearch(self.case, self.graph, parts, calibration_of(self.study, self.case.settings)).objective()


def illustrative_graph(name: str) -> CostGraph:
    """A pandapower network, with one cost for each generator, one for each load or shunt, and one for each branch."""
    import pandapower.networks

    net = getattr(pandapower.networks, name)()

    def places(table: str, column: str = "bus") -> Any:
        return net.bus.index.get_indexer(net[table][column][net[table].in_service])

    generators = np.concatenate([places(table) for table in ("ext_grid", "gen", "sgen")])
    loads = np.concatenate([places(table) for table in ("load", "shunt")])
    ends = [("line", "from_bus", "to_bus"), ("trafo", "hv_bus", "lv_bus"), ("impedance", "from_bus", "to_bus")]
    edges = np.concatenate([np.c_[places(table, first), places(table, second)] for table, first, second in ends])
    costs = np.repeat([GENERATOR_COST, LOAD_COST], [len(generators), len(loads)])
    return CostGraph(net.bus.index, np.r_[generators, loads], costs, edges, np.full(len(edges), BRANCH_COST))


def problems_of(study: Study, defaults: Sequence[str]) -> Iterator[Problem]:
    """The user's inputs, all read before the first is given; or else the defaults, with illustrative costs."""
    given = study.arguments
    study.figures["objective"] = given.objective or "paper"
    if not given.inputs:
        if given.dynamics:
            raise InputError("--dynamics needs an INPUT that it belongs to")
        costs = f"generator {GENERATOR_COST}, load or shunt {LOAD_COST}, branch {BRANCH_COST}"
        study.figures["costs"] = f"illustrative, in FLOPs a step: {costs}"
        return (Problem(study, name, illustrative_graph(name)) for name in defaults)
    stems = [Path(source).stem for source in given.inputs]
    graphs = []
    for number, (stem, scenario) in enumerate(zip(stems, given.scenarios, strict=True), 1):
        graph, case = load_graph(scenario)
        name = stem if stems.count(stem) == 1 else f"{stem} ({number})"
        if len(graph) < 2:
            raise InputError(f"{name} has one bus, so it cannot be split")
        for warning in case.warnings if case else ():
            study.warn(f"{name}: {warning}")
        graphs.append(Problem(study, name, graph, case))
    return iter(graphs)


def reference_split(objective: Objective, seconds: float = 60) -> Split:
    """The best split in two that is to be had. Its `sampling` says whether HiGHS `proved` it optimal."""
    graph = objective.graph
    annealed = partition(graph, 2, objective, effort=4)
    exact = make_sampler("exact", time_limit=seconds)
    if len(graph) > exact.whole:
        return annealed
    solved = partition(graph, 2, objective, exact)
    return solved if solved.sampling["proved"] or solved.energy < annealed.energy else annealed
