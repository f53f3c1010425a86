"""How the relative error L of the whole QUBO's samples is distributed, and what near-optimal splits look like."""

from __future__ import annotations

import argparse
from functools import partial
from typing import Any

import numpy as np

from coupling.scenario.sampler_flags import add_target_flag
from coupling.studies.common.choices import add_choices, duration_option, refuse_options, sampler_of
from coupling.studies.common.grids import problems_of
from coupling.studies.common.reads import SMALL_GRIDS, VARIED, optimum_of, read, whole_qubo
from coupling.studies.common.splits import describe, draw_split
from coupling.studies.common.study import Row, Study, listed, positive
from coupling.studies.measuring.intervals import columns, interval_in, of_mean, of_quantile, of_share, told
from partitioner import Objective

TITLE = "Near-optimal splits"
_QUANTILES = {"L_5%": 0.05, "L_25%": 0.25, "median_L": 0.5, "L_75%": 0.75, "L_95%": 0.95}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_choices(parser, "emulated-qpu")
    add_target_flag(parser)
    parser.add_argument("--reads", type=positive(int), default=2000, metavar="N", help="for each point (default: 2000)")
    meaning = "in microseconds; a classical annealer gets 10 sweeps for each (default: 1,50)"
    parser.add_argument("--annealing-times", type=listed(float), default=[1.0, 50.0], metavar="T,...", help=meaning)


def run(study: Study) -> None:
    name, sampler = sampler_of(study, "emulated-qpu")
    refuse_options(study, *VARIED)
    durations = [each for time in study.arguments.annealing_times if (each := duration_option(sampler, time))] or [{}]
    rows = []
    labels = []
    objectives = {}
    for problem in problems_of(study, SMALL_GRIDS):
        grid = problem.name
        objectives[grid] = objective = problem.objective()
        model = whole_qubo(study, objective)
        for options in durations:
            key = {"grid": grid, "sampler": name, **options}
            rows += study.point(key, partial(_point, study, grid, objective, model, sampler, options))
            units = {"annealing_time": "µs", "num_sweeps": "sweeps"}
            labels.append("\n".join([grid, *(f"{value:g} {units[option]}" for option, value in options.items())]))
            median, least, share = (interval_in(rows[-1], each) for each in ("median_L", "L_min", "disconnected_share"))
            study.findings.append(
                f"{', '.join(labels[-1].splitlines())}, {name}: L has median {told(median)} and least "
                f"{told(least)}; {told(share, '.0%')} of the reads have a disconnected part."
            )
    caption = (
        "The paper's figure 5a. Boxes hold half the reads, whiskers 90%; notches are the medians' 95% intervals, "
        "triangles are means, dots L_min."
    )
    with study.figure("near-optimal", caption) as [panel]:
        names = dict(zip(("whislo", "q1", "med", "q3", "whishi", "mean"), (*_QUANTILES, "mean_L"), strict=True))
        boxes = [{part: row[column] for part, column in names.items()} | {"fliers": [row["L_min"]]} for row in rows]
        for box, row, label in zip(boxes, rows, labels, strict=True):
            _, low, high = np.nan_to_num(interval_in(row, "median_L"), nan=row["median_L"])
            box |= {"label": label, "cilo": low, "cihi": high}
        panel.bxp(boxes, showmeans=True, shownotches=True)
        panel.set(ylabel="relative error L", yscale="symlog", ylim=(-0.05, None), title=name)
    _draw_examples(study, rows[len(durations) - 1], objectives)


def _point(study: Study, grid: str, objective: Objective, model: Any, sampler: Any, options: dict[str, Any]) -> Row:
    optimum = optimum_of(study, grid, objective)["energy"]
    reads = read(
        model,
        objective,
        sampler,
        study.arguments.reads,
        study.seed(grid, options),
        optimum,
        options,
        study.arguments.target_error,
    )
    described = [describe(objective.graph, assignment) for assignment in reads.assignments]
    order = np.argsort(reads.errors, kind="stable")
    ranked = np.repeat(order, reads.counts[order])
    at = {column: ranked[int(share * len(ranked))] for column, share in _QUANTILES.items()}
    examples = [order[0], at["L_25%"], at["median_L"], at["L_95%"]]
    row = dict(reads.row)
    for column, share in _QUANTILES.items():
        quantile = of_quantile(reads.errors[ranked], share)._replace(value=reads.errors[at[column]])
        row |= columns(column, quantile, "_")
    cut, pieces = (np.array([each[column] for each in described])[ranked] for column in ("cut_branches", "pieces"))
    row |= columns("mean_cut_branches", of_mean(cut), "_")
    row |= columns("disconnected_share", of_share(int(np.sum(pieces > 2)), len(pieces)), "_")
    return row | {"_examples": [{"L": reads.errors[each], "assignment": reads.assignments[each]} for each in examples]}


def _draw_examples(study: Study, row: Row, objectives: dict[str, Objective]) -> None:
    graph = objectives[row["grid"]].graph
    optimum = optimum_of(study, row["grid"], objectives[row["grid"]])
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
