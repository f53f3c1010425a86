"""Every offline sampler and every baseline on the same grids, judged by Q_part, with all overheads counted.

A time runs from making the sampler to holding the split: QUBOs, embeddings, sampling, coarsening and refinement.
Only imports and compiling are left out. An embedding that an earlier run found is loaded from the cache.
"""

from __future__ import annotations

import argparse
import time
from functools import partial

from coupling.scenario.sampler_flags import add_sampler_flags, chosen_sampler
from coupling.studies.common.grids import graphs_of, label_as_emulated
from coupling.studies.common.splits import describe
from coupling.studies.common.study import Row, Study, positive
from gridtear_common.errors import InputError, unknown
from partitioner import CostGraph, Split, partition
from partitioner.baselines import BASELINES, baseline, is_installed
from partitioner.metrics import relative_error
from partitioner.samplers import SAMPLERS

TITLE = "Samplers and baselines"
GRIDS = ("case14", "case57", "case118", "case300")
OFFLINE = ("annealer", "neal", "tabu", "sqa", "exact", "emulated-qpu", *BASELINES)
_TINY = CostGraph(range(4), [], [], [(0, 1), (1, 2), (2, 3)], [1, 1, 1])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_sampler_flags(parser, "none beside the offline ones")
    parser.add_argument("--only", metavar="NAME,...", help=f"of {', '.join(OFFLINE)}")
    parser.add_argument("--parts", dest="count", type=positive(int), default=2, metavar="P", help="(default: 2)")


def run(study: Study) -> None:
    names = _contenders(study)
    rows = []
    for grid, graph in graphs_of(study, GRIDS):
        found = []
        for name in names:
            found += study.point({"grid": grid, "sampler": name}, partial(_point, study, grid, graph, name))
        lowest = min(row["energy"] for row in found)
        for row in found:
            error = float(relative_error(row["energy"], lowest))
            rows.append({"grid": grid, "sampler": row["sampler"], "L": error, "seconds": row["seconds"]})
        best = [row for row in rows[-len(found) :] if row["L"] == 0]
        fastest = min(best, key=lambda row: row["seconds"])
        proved = any(row.get("proved") for row in found)
        study.findings.append(
            f"{grid}: {', '.join(row['sampler'] for row in best)} reached {lowest:.6g}, "
            f"{'the proved optimum' if proved else 'the lowest energy found'}; "
            f"{fastest['sampler']} was first, in {fastest['seconds']:.3g} s."
        )
    study.table("errors", rows, "L is against the lowest energy that any contender found.")
    caption = "Relative error and time. The baselines take one weight a bus, and Q_part balances two."
    with study.figure("samplers", caption, 1, 2) as (errors, seconds):
        for index, grid in enumerate(dict.fromkeys(row["grid"] for row in rows)):
            shown = [row for row in rows if row["grid"] == grid]
            for panel, column in ((errors, "L"), (seconds, "seconds")):
                marker = "os^v<>"[index % 6]
                panel.plot([row[column] for row in shown], names, marker, fillstyle="none", label=grid)
        errors.set_xscale("symlog", linthresh=0.1)
        errors.set(xlabel="relative error L")
        seconds.set(xlabel="seconds, all overheads included", xscale="log")
        errors.legend(fontsize=8)


def _contenders(study: Study) -> list[str]:
    given = study.arguments
    if given.sampler_option and not given.sampler:
        raise InputError("--sampler-option needs --sampler, to say which contender it is for")
    names = given.only.split(",") if given.only else list(OFFLINE)
    if given.sampler:
        chosen_sampler(given.sampler, given.sampler_option)  # refuses a missing token before any work
        names.append(given.sampler)
    usable = []
    for name in dict.fromkeys(names):
        if name not in SAMPLERS and name not in BASELINES:
            raise unknown("sampler", name, [*SAMPLERS, *BASELINES])
        if name in BASELINES and not is_installed(name) and not given.only:
            study.warn(f"{name} is left out: it needs `pip install 'gridtear[baselines]'`")
        else:
            usable.append(name)
    if "emulated-qpu" in usable:
        label_as_emulated(study)
    return usable


def _point(study: Study, grid: str, graph: CostGraph, name: str) -> Row:
    given = study.arguments

    def split_of(graph: CostGraph, parts: int, effort: float) -> Split:
        if name in BASELINES:
            return baseline(graph, parts, name, study.seed(grid))
        sampler = chosen_sampler(name, given.sampler_option if name == given.sampler else [])
        return partition(graph, parts, sampler=sampler, seed=study.seed(grid), effort=effort)

    if name in OFFLINE:
        split_of(_TINY, 2, 1e-3)
    began = time.perf_counter()
    split = split_of(graph, given.count, 1.0)
    row = {"buses": len(graph), "energy": split.energy, "seconds": time.perf_counter() - began}
    told = {key: value for key, value in split.sampling.items() if key not in ("sampler", "baseline")}
    return row | describe(graph, split.assignment) | told
