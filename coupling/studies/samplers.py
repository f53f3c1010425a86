"""Every offline sampler and every baseline on the same grids, with all overheads counted, and each sampler's gain over
two controls: steepest descent and random samples, inside the same coarsening and refinement.

A time runs from making the sampler to holding the split: QUBOs, embeddings, sampling, coarsening and refinement.
Only imports and compiling are left out. An embedding that an earlier run found is loaded from the cache.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from coupling.studies.common.grids import problems_of
from coupling.studies.common.splits import describe
from coupling.studies.common.study import Row, Study, positive
from coupling.studies.measuring.contenders import (
    add_contender_flags,
    beats_the_controls,
    contenders,
    gains,
    sampler_named,
)
from coupling.studies.measuring.intervals import bars_of, columns, interval_in, of_mean, told
from partitioner import CostGraph, Objective, Split, make_objective, partition
from partitioner.account import Account
from partitioner.baselines import BASELINES, baseline
from partitioner.metrics import relative_error
from partitioner.samplers import CONTROLS

TITLE = "Samplers, controls and baselines"
GRIDS = ("case14", "case57", "case118", "case300")
OFFLINE = ("annealer", "neal", "tabu", "sqa", "exact", "emulated-qpu", *CONTROLS, *BASELINES)
_TINY = CostGraph(range(4), [], [], [(0, 1), (1, 2), (2, 3)], [1, 1, 1])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_contender_flags(parser, OFFLINE, "paper")
    add = parser.add_argument
    add("--parts", dest="count", type=positive(int), default=2, metavar="P", help="(default: 2)")
    add("--repeats", type=positive(int), default=5, metavar="N", help="seeds for each contender (default: 5)")
    add("--effort", type=positive(float), default=1.0, metavar="X", help="scales the number of samples (default: 1)")


def run(study: Study) -> None:
    names = contenders(study, OFFLINE)
    rows = []
    for problem in problems_of(study, GRIDS):
        grid = problem.name
        searches = partial(_searches, study, grid, problem.objective(study.arguments.count))
        found = [study.point({"grid": grid, "sampler": name}, partial(_means, searches, name))[0] for name in names]
        # The controls run even where they are no contenders.
        controls = {name: [each["energy"] for each in searches(name)] for name in CONTROLS}
        energies = [row.get("_energies", [row["energy"]]) for row in found]
        if earlier := [row["sampler"] for row in found if "_energies" not in row]:
            study.warn(
                f"{grid}: the rows of {', '.join(earlier)} are an earlier gridtear's, which took one seed and whose "
                "baselines balanced buses alone; --force starts afresh"
            )
        lowest = min(map(min, [*energies, *controls.values()]))
        own = [
            {"grid": grid, "sampler": row["sampler"]}
            | columns("L", of_mean(relative_error(energy, lowest)), "_")
            | columns("seconds", interval_in(row, "seconds"), "_")
            | gains(energy, controls)
            for row, energy in zip(found, energies, strict=True)
        ]
        study.findings += [_best(grid, own, lowest, any(row.get("proved") for row in found)), *_gains(grid, own)]
        rows += own
    caption = (
        "Means over the seeds. L is against the lowest energy that was found. A gain is the share by which the energy "
        "is below that of a control with the same seeds."
    )
    study.table("errors", rows, caption)
    _plot(study, names, rows)


def _searches(study: Study, grid: str, objective: Objective, name: str) -> list[Row]:
    given = study.arguments

    def split_of(objective: Objective, parts: int, effort: float, seed: int) -> Split:
        if name in BASELINES:
            return baseline(objective.graph, parts, name, seed, objective)
        return partition(objective.graph, parts, objective, sampler_named(study, name), seed, effort=effort)

    def search(seed: int) -> Row:
        if name in OFFLINE:
            with Account() as warming:
                warming.has_told = True  # so that the estimate of calls is for a real point
                split_of(make_objective(_TINY), 2, 1e-3, seed)
        began = time.perf_counter()
        split = split_of(objective, given.count, given.effort, seed)
        row = {"buses": len(objective.graph), "energy": split.energy, "seconds": time.perf_counter() - began}
        told = {key: value for key, value in split.sampling.items() if key not in ("sampler", "baseline")}
        return row | describe(objective.graph, split.assignment) | told

    return [
        study.remember(f"grid {grid}, sampler {name}, repeat {repeat}", partial(search, study.seed(grid, repeat)))
        for repeat in range(given.repeats)
    ]


def _means(searches_of: Callable[[str], list[Row]], name: str) -> Row:
    """Of the energy and the time. The other columns describe the best split."""
    searches = searches_of(name)
    row = dict(min(searches, key=lambda each: each["energy"]))
    for column in ("energy", "seconds"):
        row |= columns(column, of_mean([each[column] for each in searches]), "_")
    return row | {"_energies": [each["energy"] for each in searches]}


def _best(grid: str, rows: list[Row], lowest: float, proved: bool) -> str:
    target = f"{lowest:.6g}, {'the proved optimum' if proved else 'the lowest energy found'}"
    best = [row for row in rows if row["L"] == 0]
    if not best:
        nearest = min(rows, key=lambda row: row["L"])
        error = told(interval_in(nearest, "L"))
        return f"{grid}: none reached {target}, with every seed; {nearest['sampler']} came nearest, with L {error}."
    fastest = min(best, key=lambda row: row["seconds"])
    return (
        f"{grid}: {', '.join(row['sampler'] for row in best)} reached {target}, with every seed; "
        f"{fastest['sampler']} was first, in {told(interval_in(fastest, 'seconds'), unit=' s')}."
    )


def _gains(grid: str, rows: list[Row]) -> list[str]:
    samplers = [row for row in rows if row["sampler"] not in (*CONTROLS, *BASELINES)]
    if not samplers:
        return []
    each = "; ".join(
        f"{row['sampler']} " + " and ".join(told(interval_in(row, f"gain over {name}"), ".1%") for name in CONTROLS)
        for row in samplers
    )
    clear = ", ".join(row["sampler"] for row in samplers if beats_the_controls(row)) or "none"
    return [f"{grid}, gains over {' and '.join(CONTROLS)}: {each}. Intervals above 0 against both: {clear}."]


def _plot(study: Study, names: list[str], rows: list[Row]) -> None:
    labels = {"L": "relative error L", "seconds": "seconds, all overheads included"}
    labels |= {f"gain over {name}": f"gain in energy over {name}" for name in CONTROLS}
    grids = list(dict.fromkeys(row["grid"] for row in rows))
    with study.figure("samplers", "Means over the seeds. Bars are 95% intervals.", 2, 2) as panels:
        for panel, (column, label) in zip(panels, labels.items(), strict=True):
            for index, grid in enumerate(grids):
                values, lengths = bars_of([row for row in rows if row["grid"] == grid], column)
                places = np.arange(len(names)) + 0.6 * ((index + 0.5) / len(grids) - 0.5)
                style = {"fmt": "os^v<>"[index % 6], "markersize": 4, "fillstyle": "none", "elinewidth": 0.6}
                panel.errorbar(values, places, xerr=lengths, label=grid, **style)
            panel.set_yticks(range(len(names)), names)
            panel.set(xlabel=label)
            if column == "seconds":
                panel.set_xscale("log")
            else:
                panel.set_xscale("symlog", linthresh=0.1)
                panel.axvline(0, color="grey", linewidth=0.8)
                panel.autoscale_view()
        panels[0].legend(fontsize=8)
