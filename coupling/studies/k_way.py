"""Recursive bisection against one QUBO over all parts, a question that the paper leaves open.

Both get the same sampler, and the same refinement across parts afterwards.
"""

from __future__ import annotations

import argparse
import time
from functools import partial
from typing import Any

import numpy as np

from coupling.scenario.sampler_flags import add_sampler_flags
from coupling.studies.common.grids import graphs_of, sampler_of
from coupling.studies.common.splits import describe
from coupling.studies.common.study import Row, Study, listed, positive
from gridtear_common.errors import InputError
from partitioner import CostGraph, partition
from partitioner.api import STRATEGIES
from partitioner.samplers import TooManyVariables

TITLE = "Recursive bisection against one QUBO"
GRIDS = ("case30", "case57", "case118", "case300", "case1354pegase")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_sampler_flags(parser, "annealer")
    add = parser.add_argument
    add("--parts", dest="counts", type=listed(int), default=[3, 4, 8, 16], metavar="P,...", help="(default: 3,4,8,16)")
    add("--repeats", type=positive(int), default=3, metavar="N", help="seeds for each point (default: 3)")


def run(study: Study) -> None:
    name, sampler = sampler_of(study, "annealer")
    compared = []
    for grid, graph in graphs_of(study, GRIDS):
        partition(graph, effort=1e-3)  # loads the compiled code, which no point's time should hold
        for parts in study.arguments.counts:
            if not 1 < parts <= len(graph):
                study.warn(f"{grid} has {len(graph)} buses, so it is not split into {parts} parts")
                continue
            means: Row = {"grid": grid, "sampler": name, "parts": parts}
            for strategy in STRATEGIES:
                rows = []
                for repeat in range(study.arguments.repeats):
                    key = {"grid": grid, "sampler": name, "parts": parts, "strategy": strategy, "repeat": repeat}
                    seed = study.seed(grid, parts, repeat)
                    rows += study.point(key, partial(_point, graph, parts, strategy, sampler, seed))
                if "refused" in rows[0]:
                    study.warn(rows[0]["refused"])
                    break
                means |= {f"{strategy}_{key}": np.mean([row[key] for row in rows]) for key in ("energy", "seconds")}
            else:
                compared.append(means | {"energy_ratio": means["direct_energy"] / means["recursive_energy"]})
    if not compared:
        raise InputError(f"there is nothing to compare: {'; '.join(study.warnings)}")
    _conclude(study, compared)


def _point(graph: CostGraph, parts: int, strategy: str, sampler: Any, seed: int) -> Row:
    row = {"variables_uncoarsened": len(graph) * (parts if strategy == "direct" and parts > 2 else 1)}
    began = time.perf_counter()
    try:
        split = partition(graph, parts, sampler=sampler, seed=seed, strategy=strategy)
    except TooManyVariables as error:
        return {**row, "refused": str(error)}
    return {**row, "energy": split.energy, "seconds": time.perf_counter() - began, **describe(graph, split.assignment)}


def _conclude(study: Study, compared: list[Row]) -> None:
    study.table("comparison", compared, "Means over the seeds. A ratio below 1 favours the one QUBO.")
    for parts in dict.fromkeys(row["parts"] for row in compared):
        ratios = np.array([row["energy_ratio"] for row in compared if row["parts"] == parts])
        study.findings.append(
            f"In {parts} parts, one QUBO gives {np.exp(np.log(ratios).mean()):.3f} times the energy of recursive "
            f"bisection (geometric mean; from {ratios.min():.3f} to {ratios.max():.3f} over the grids)."
        )
    with study.figure("k-way", "One QUBO over all parts, relative to recursive bisection.", 1, 2) as (energy, seconds):
        for grid in dict.fromkeys(row["grid"] for row in compared):
            rows = [row for row in compared if row["grid"] == grid]
            counts = [row["parts"] for row in rows]
            energy.plot(counts, [row["energy_ratio"] for row in rows], "o-", label=grid)
            seconds.plot(counts, [row["direct_seconds"] / row["recursive_seconds"] for row in rows], "o-")
        for panel, label in ((energy, "energy"), (seconds, "time")):
            panel.axhline(1, color="grey", linewidth=0.8)
            panel.set(xlabel="parts", ylabel=f"{label}: one QUBO / recursive")
        energy.legend(fontsize=8)
