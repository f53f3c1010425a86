"""Recursive bisection against one QUBO over all parts, a question that the paper leaves open.

Both get the same sampler, and the same refinement across parts afterwards.
"""

from __future__ import annotations

import argparse
import time
from functools import partial
from typing import Any

import numpy as np

from coupling.studies.common.choices import add_choices, sampler_of
from coupling.studies.common.grids import problems_of
from coupling.studies.common.splits import describe
from coupling.studies.common.study import Row, Study, listed, positive
from coupling.studies.measuring.intervals import bars_of, columns, of_mean, of_ratio, told
from gridtear_common.errors import InputError
from partitioner import Objective, partition
from partitioner.api import STRATEGIES
from partitioner.samplers import TooManyVariables

TITLE = "Recursive bisection against one QUBO"
GRIDS = ("case30", "case57", "case118", "case300", "case1354pegase")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_choices(parser)
    add = parser.add_argument
    add("--parts", dest="counts", type=listed(int), default=[3, 4, 8, 16], metavar="P,...", help="(default: 3,4,8,16)")
    add("--repeats", type=positive(int), default=3, metavar="N", help="seeds for each point (default: 3)")


def run(study: Study) -> None:
    name, sampler = sampler_of(study)
    compared = []
    for problem in problems_of(study, GRIDS):
        grid, graph = problem.name, problem.graph
        partition(graph, min(3, len(graph)), effort=1e-3)  # loads the compiled code, which no point's time should hold
        for parts in study.arguments.counts:
            if not 1 < parts <= len(graph):
                study.warn(f"{grid} has {len(graph)} buses, so it is not split into {parts} parts")
                continue
            objective = problem.objective(parts)
            found = {}
            for strategy in STRATEGIES:
                rows = []
                for repeat in range(study.arguments.repeats):
                    key = {"grid": grid, "sampler": name, "parts": parts, "strategy": strategy, "repeat": repeat}
                    seed = study.seed(grid, parts, repeat)
                    rows += study.point(key, partial(_point, objective, parts, strategy, sampler, seed))
                if "refused" in rows[0]:
                    study.warn(rows[0]["refused"])
                    break
                found[strategy] = rows
            else:
                compared.append({"grid": grid, "sampler": name, "parts": parts} | _compared(found))
    if not compared:
        raise InputError(f"there is nothing to compare: {'; '.join(study.warnings)}")
    _conclude(study, compared)


def _point(objective: Objective, parts: int, strategy: str, sampler: Any, seed: int) -> Row:
    graph = objective.graph
    row = {"variables_uncoarsened": len(graph) * (parts if strategy == "direct" and parts > 2 else 1)}
    began = time.perf_counter()
    try:
        split = partition(graph, parts, objective, sampler, seed, strategy=strategy)
    except TooManyVariables as error:
        return {**row, "refused": str(error)}
    return {**row, "energy": split.energy, "seconds": time.perf_counter() - began, **describe(graph, split.assignment)}


def _compared(found: dict[str, list[Row]]) -> Row:
    """Both strategies had the same seeds."""
    row: Row = {}
    values = {(each, key): [one[key] for one in found[each]] for each in found for key in ("energy", "seconds")}
    for (strategy, key), own in values.items():
        row |= columns(f"{strategy}_{key}", of_mean(own), "_")
    for key in ("energy", "seconds"):
        row |= columns(f"{key}_ratio", of_ratio(values["direct", key], values["recursive", key]), "_")
    pairs = zip(values["direct", "energy"], values["recursive", "energy"], strict=True)
    return row | {"_ratios": [of_ratio([direct], [recursive]).value for direct, recursive in pairs]}


def _conclude(study: Study, compared: list[Row]) -> None:
    study.table("comparison", compared, "Means over the seeds. A ratio below 1 favours the one QUBO.")
    for parts in dict.fromkeys(row["parts"] for row in compared):
        ratios = np.array([row["energy_ratio"] for row in compared if row["parts"] == parts])
        by_seed = np.mean([row["_ratios"] for row in compared if row["parts"] == parts], axis=0)
        study.findings.append(
            f"In {parts} parts, one QUBO gives {told(of_mean(by_seed), '.3f')} times the energy of recursive "
            f"bisection, in the mean over the grids; they range from {ratios.min():.3f} to {ratios.max():.3f}."
        )
    caption = "One QUBO over all parts, relative to recursive bisection. Bars are 95% intervals."
    with study.figure("k-way", caption, 1, 2) as (energy, seconds):
        for grid in dict.fromkeys(row["grid"] for row in compared):
            rows = [row for row in compared if row["grid"] == grid]
            counts = [row["parts"] for row in rows]
            energy.errorbar(counts, *bars_of(rows, "energy_ratio"), fmt="o-", elinewidth=0.6, label=grid)
            seconds.errorbar(counts, *bars_of(rows, "seconds_ratio"), fmt="o-", elinewidth=0.6)
        for panel, label in ((energy, "energy"), (seconds, "time")):
            panel.axhline(1, color="grey", linewidth=0.8)
            panel.set(xlabel="parts", ylabel=f"{label}: one QUBO / recursive")
        energy.legend(fontsize=8)
