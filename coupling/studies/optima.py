"""The splits of least energy, proved by HiGHS and drawn on the network, and what moving one generator does to them."""

from __future__ import annotations

import argparse
import math
from functools import partial
from typing import Any

import numpy as np

from coupling.studies.common.choices import add_choices, sampler_of
from coupling.studies.common.grids import PAPER_GRIDS, problems_of
from coupling.studies.common.reads import optimum_of
from coupling.studies.common.splits import describe, draw_split
from coupling.studies.common.study import Row, Study, positive
from coupling.studies.measuring import intervals
from gridtear_common.arrays import Integers
from partitioner import CostGraph, Objective, Split, make_objective, partition
from partitioner.metrics import relative_error

TITLE = "Optimal splits"
IS_TIMED = False
_MOVES_TRIED = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_choices(parser)
    parser.add_argument(
        "--repeats", type=positive(int), default=5, metavar="N", help="seeds for each grid (default: 5)"
    )


def run(study: Study) -> None:
    sampler_name, sampler = sampler_of(study)
    problems = {}
    rows = {}
    for problem in problems_of(study, PAPER_GRIDS):
        name = problem.name
        problems[name] = problem
        objective = problem.objective()
        optimum = optimum_of(study, name, objective)
        seeds = [study.seed(name, repeat) for repeat in range(study.arguments.repeats)]
        key = {"grid": name, "sampler": sampler_name}
        [rows[name]] = study.point(key, partial(_point, objective, optimum, sampler, seeds))
    columns = min(len(rows), 4)
    caption = "The optimal split of each grid. Cut branches are red; larger buses carry costlier components."
    with study.figure("optima", caption, math.ceil(len(rows) / columns), columns) as panels:
        for panel, (name, row) in zip(panels, rows.items(), strict=False):
            title = f"{name}: energy {row['optimum']:.6g}, {row['cut_branches']} cut"
            draw_split(panel, problems[name].graph, row["_assignment"], title)
    reached = sum(row["sampler_L"] == 0 for row in rows.values())
    proved = sum(row["proved"] for row in rows.values())
    hits = sum(row.get("sampler_hits", row["sampler_L"] == 0) for row in rows.values())  # earlier points had one seed
    tries = sum(row.get("seeds", 1) for row in rows.values())
    study.findings.append(
        f"HiGHS proved {proved} of {len(rows)} optima; the sampler {sampler_name} reached {reached} with every seed, "
        f"and the optimum in {intervals.told(intervals.of_share(hits, tries), '.0%')} of its {tries} searches."
    )
    if broken := [name for name, row in rows.items() if row["pieces"] > 2]:
        study.findings.append(f"The optimal split has a disconnected part in {', '.join(broken)}.")
    problem = problems.get("case30") or next(iter(problems.values()))
    if problem.is_in_seconds:
        study.warn("no generator is moved: the seconds of step-time belong to the grid as it is")
    elif len(problem.graph.component_bus):
        _move_a_generator(study, problem.name, problem.graph, np.array(rows[problem.name]["_assignment"]))


def _point(objective: Objective, optimum: Row, sampler: Any, seeds: list[int]) -> Row:
    graph = objective.graph
    assignment = np.array(optimum["assignment"])
    energies = [partition(graph, 2, objective, sampler, seed).energy for seed in seeds]
    errors = relative_error(energies, optimum["energy"])
    return {
        "buses": len(graph),
        "optimum": optimum["energy"],
        "proved": optimum["proved"],
        **describe(graph, assignment),
        **intervals.columns("sampler_energy", intervals.of_mean(energies), "_"),
        **intervals.columns("sampler_L", intervals.of_mean(errors), "_"),
        "sampler_hits": int(np.sum(errors == 0)),
        "seeds": len(seeds),
        "_assignment": assignment,
    }


def _move_a_generator(study: Study, name: str, graph: CostGraph, before: Integers) -> None:
    """Of a few moves of the costliest component, show the one after which the old split does worst."""
    component = int(graph.component_cost.argmax())
    origin = int(graph.component_bus[component])
    objective = study.arguments.objective or "paper"

    def moved_to(bus: int) -> CostGraph:
        buses = graph.component_bus.copy()
        buses[component] = bus
        return CostGraph(graph.buses, buses, graph.component_cost, graph.edges, graph.edge_cost)

    def loss(bus: int) -> float:
        return Split.of(moved_to(bus), before, objective).energy - partition(moved_to(bus), 2, objective).energy

    others = np.random.default_rng(study.seed("move")).permutation(np.flatnonzero(before != before[origin]))
    target = max(others[:_MOVES_TRIED].tolist(), key=loss)
    changed = moved_to(target)
    optimum = optimum_of(study, f"{name} with a generator moved", make_objective(changed, objective))
    after = np.array(optimum["assignment"])
    after = 1 - after if np.mean(after != before) > 0.5 else after
    old_energy = Split.of(changed, before, objective).energy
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
