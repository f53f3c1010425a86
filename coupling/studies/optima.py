"""The splits of least Q_part, proved by HiGHS and drawn on the network, and what moving one generator does to them."""

from __future__ import annotations

import argparse
import math
from functools import partial
from typing import Any

import numpy as np

from coupling.scenario.sampler_flags import add_sampler_flags
from coupling.studies.common.grids import PAPER_GRIDS, graphs_of, sampler_of
from coupling.studies.common.reads import optimum_of
from coupling.studies.common.splits import describe, draw_split
from coupling.studies.common.study import Row, Study
from gridtear_common.arrays import Integers
from partitioner import CostGraph, Split, partition
from partitioner.metrics import relative_error

TITLE = "Optimal splits"
_MOVES_TRIED = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_sampler_flags(parser, "annealer")


def run(study: Study) -> None:
    sampler_name, sampler = sampler_of(study, "annealer")
    graphs = {}
    rows = {}
    for name, graph in graphs_of(study, PAPER_GRIDS):
        graphs[name] = graph
        optimum = optimum_of(study, name, graph)
        [rows[name]] = study.point(
            {"grid": name, "sampler": sampler_name}, partial(_point, graph, optimum, sampler, study.seed(name))
        )
    columns = min(len(graphs), 4)
    caption = "The optimal split of each grid. Cut branches are red; larger buses carry costlier components."
    with study.figure("optima", caption, math.ceil(len(graphs) / columns), columns) as panels:
        for panel, (name, row) in zip(panels, rows.items(), strict=False):
            title = f"{name}: energy {row['optimum']:.6g}, {row['cut_branches']} cut"
            draw_split(panel, graphs[name], row["_assignment"], title)
    reached = sum(row["sampler_L"] == 0 for row in rows.values())
    proved = sum(row["proved"] for row in rows.values())
    study.findings.append(f"HiGHS proved {proved} of {len(rows)} optima; the sampler {sampler_name} reached {reached}.")
    if broken := [name for name, row in rows.items() if row["pieces"] > 2]:
        study.findings.append(f"The optimal split has a disconnected part in {', '.join(broken)}.")
    name = "case30" if "case30" in graphs else next(iter(graphs))
    if len(graphs[name].component_bus):
        _move_a_generator(study, name, graphs[name], np.array(rows[name]["_assignment"]))


def _point(graph: CostGraph, optimum: Row, sampler: Any, seed: int) -> Row:
    assignment = np.array(optimum["assignment"])
    sampled = partition(graph, sampler=sampler, seed=seed)
    return {
        "buses": len(graph),
        "optimum": optimum["energy"],
        "proved": optimum["proved"],
        **describe(graph, assignment),
        "sampler_energy": sampled.energy,
        "sampler_L": float(relative_error(sampled.energy, optimum["energy"])),
        "_assignment": assignment,
    }


def _move_a_generator(study: Study, name: str, graph: CostGraph, before: Integers) -> None:
    """Of a few moves of the costliest component, show the one after which the old split does worst."""
    component = int(graph.component_cost.argmax())
    origin = int(graph.component_bus[component])

    def moved_to(bus: int) -> CostGraph:
        buses = graph.component_bus.copy()
        buses[component] = bus
        return CostGraph(graph.buses, buses, graph.component_cost, graph.edges, graph.edge_cost)

    def loss(bus: int) -> float:
        return Split.of(moved_to(bus), before).energy - partition(moved_to(bus)).energy

    others = np.random.default_rng(study.seed("move")).permutation(np.flatnonzero(before != before[origin]))
    target = max(others[:_MOVES_TRIED].tolist(), key=loss)
    changed = moved_to(target)
    optimum = optimum_of(study, f"{name} with a generator moved", changed)
    after = np.array(optimum["assignment"])
    after = 1 - after if np.mean(after != before) > 0.5 else after
    old_energy = Split.of(changed, before).energy
    differing = int(np.sum(after != before))
    row = {"grid": name, "from_bus": graph.buses[origin], "to_bus": graph.buses[target], "optimum": optimum["energy"]}
    row |= {"energy_of_old_split": old_energy, "buses_changing_part": differing, **describe(changed, after)}
    study.table("moved-generator", [row], "The optimum after the costliest component is moved to the other part.")
    with study.figure("moved-generator", "The paper's figure 2. The ringed generator is moved.", 1, 2) as panels:
        draw_split(panels[0], graph, before, name, (origin,))
        draw_split(panels[1], changed, after, f"{name}, one generator moved", (target,))
    study.findings.append(
        f"Moving one generator of {name} from bus {row['from_bus']} to bus {row['to_bus']} changes the part of "
        f"{differing} buses; the old split then has energy {old_energy:.6g} against {optimum['energy']:.6g}."
    )
