"""The INPUT of `gridtear partition` and of the studies: a cost graph, or anything that `run` takes."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from coupling.scenario.files import check_files
from coupling.scenario.scenario import Scenario, blame
from gridtear_common.files import read_json
from partitioner import CostGraph

if TYPE_CHECKING:
    from simulator.case.case import Case


def load_graph(scenario: Scenario) -> tuple[CostGraph, Case | None]:
    """The graph to split, and the case that it was made from, unless the input is a cost graph."""
    check_files(scenario)
    path = Path(scenario.grid)
    if path.suffix.lower() == ".json" and not {"buses", "branches"}.isdisjoint(read_json(path)):
        for key in ("dynamics", "frequency"):
            if getattr(scenario, key) is not None:
                raise blame(scenario, key, f"{path} is a cost graph, which has its costs already: it takes no {key}")
        return CostGraph.load(path), None
    # The simulator takes longer to import than a cost graph to split.
    from coupling.cases.cost_graph import cost_graph
    from coupling.cases.inputs import load_case

    case = load_case(scenario)
    return cost_graph(case), case
