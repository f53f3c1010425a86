"""How the relative error L of the whole QUBO's samples is distributed, and what near-optimal splits look like."""

from __future__ import annotations

import argparse
from functools import partial
from typing import Any

import numpy as np

from coupling.scenario.sampler_flags import add_sampler_flags
from coupling.studies.common.grids import graphs_of, sampler_of
from coupling.studies.common.reads import SMALL_GRIDS, duration_option, optimum_of, read, refuse_options_that_vary
from coupling.studies.common.splits import describe, draw_split
from coupling.studies.common.study import Row, Study, listed, positive
from partitioner import CostGraph

TITLE = "Near-optimal splits"
_QUANTILES = {"L_5%": 0.05, "L_25%": 0.25, "median_L": 0.5, "L_75%": 0.75, "L_95%": 0.95}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_sampler_flags(parser, "emulated-qpu")
    parser.add_argument("--reads", type=positive(int), default=2000, metavar="N", help="for each point (default: 2000)")
    meaning = "in microseconds; a classical annealer gets 10 sweeps for each (default: 1,50)"
    parser.add_argument("--annealing-times", type=listed(float), default=[1.0, 50.0], metavar="T,...", help=meaning)


def run(study: Study) -> None:
    name, sampler = sampler_of(study, "emulated-qpu")
    refuse_options_that_vary(study)
    durations = [each for time in study.arguments.annealing_times if (each := duration_option(sampler, time))] or [{}]
    rows = []
    labels = []
    graphs = {}
    for grid, graph in graphs_of(study, SMALL_GRIDS):
        graphs[grid] = graph
        for options in durations:
            key = {"grid": grid, "sampler": name, **options}
            rows += study.point(key, partial(_point, study, grid, graph, sampler, options))
            units = {"annealing_time": "µs", "num_sweeps": "sweeps"}
            labels.append("\n".join([grid, *(f"{value:g} {units[option]}" for option, value in options.items())]))
            study.findings.append(
                f"{', '.join(labels[-1].splitlines())}, {name}: L has median {rows[-1]['median_L']:.3g} and least "
                f"{rows[-1]['L_min']:.3g}; {rows[-1]['disconnected_share']:.0%} of the reads have a disconnected part."
            )
    caption = "The paper's figure 5a. Boxes hold half the reads, whiskers 90%; triangles are means, dots L_min."
    with study.figure("near-optimal", caption) as [panel]:
        names = dict(zip(("whislo", "q1", "med", "q3", "whishi", "mean"), (*_QUANTILES, "mean_L"), strict=True))
        boxes = [{part: row[column] for part, column in names.items()} | {"fliers": [row["L_min"]]} for row in rows]
        panel.bxp([box | {"label": label} for box, label in zip(boxes, labels, strict=True)], showmeans=True)
        panel.set(ylabel="relative error L", yscale="symlog", ylim=(-0.05, None), title=name)
    _draw_examples(study, rows[len(durations) - 1], graphs)


def _point(study: Study, grid: str, graph: CostGraph, sampler: Any, options: dict[str, Any]) -> Row:
    optimum = optimum_of(study, grid, graph)["energy"]
    reads = read(graph, sampler, study.arguments.reads, study.seed(grid, options), optimum, options)
    described = [describe(graph, assignment) for assignment in reads.assignments]
    order = np.argsort(reads.errors, kind="stable")
    ranked = np.repeat(order, reads.counts[order])
    at = {column: ranked[int(share * len(ranked))] for column, share in _QUANTILES.items()}
    examples = [order[0], at["L_25%"], at["median_L"], at["L_95%"]]
    return {
        **reads.row,
        **{column: reads.errors[index] for column, index in at.items()},
        "mean_cut_branches": np.average([each["cut_branches"] for each in described], weights=reads.counts),
        "disconnected_share": np.average([each["pieces"] > 2 for each in described], weights=reads.counts),
        "_examples": [{"L": reads.errors[index], "assignment": reads.assignments[index]} for index in examples],
    }


def _draw_examples(study: Study, row: Row, graphs: dict[str, CostGraph]) -> None:
    graph = graphs[row["grid"]]
    optimum = optimum_of(study, row["grid"], graphs[row["grid"]])
    found = [{"L": 0.0, "assignment": optimum["assignment"]}, *row["_examples"]]
    names = ("optimum", "best read", "lower quartile", "median", "95th percentile")
    table = []
    with study.figure("examples", f"The paper's figure 5b: splits of {row['grid']} at rising L.", 2, 3) as panels:
        for panel, name, example in zip(panels, names, found, strict=False):
            assignment = np.array(example["assignment"])
            table.append({"grid": row["grid"], "sampler": row["sampler"], "read": name, "L": example["L"]})
            table[-1] |= describe(graph, assignment)
            title = f"{name}: L = {example['L']:.3g}, {table[-1]['cut_branches']} cut, {table[-1]['pieces']} pieces"
            draw_split(panel, graph, assignment ^ assignment[0], title)
    study.table("examples", table, "The splits of the figure of examples.")
