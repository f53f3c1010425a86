"""All on case9241pegase and two ranks. The runs of 300 s are whole `gridtear run`s that record one voltage, and take
turns. In the study the three policies advance in turns of 30 ms, so that a slow period of the machine hits all alike.
"""

from __future__ import annotations

import csv
import tempfile
from pathlib import Path
from typing import Any

import gridtear
from benchmarks.harness import Figure, duration, matpower, ratios, require_agreement
from coupling.cli.main import main
from coupling.studies.repartition import break_even, medians
from partitioner.varied import lopsided

TITLE = "Live repartitioning"
_REPEATS = 3


def _grid() -> Path:
    return matpower("case9241pegase")


def _run(folder: Path, policy: str, **keys: Any) -> gridtear.Results:
    fault = gridtear.Fault(at=0.05, bus=4231, duration=0.1, x=0.01)
    scenario = gridtear.Scenario(_grid(), until=300.0, ranks=2, record=["vm:4231"], events=[fault], force=True)
    return gridtear.run(scenario, folder / policy, repartition=policy, **keys)


def recovery_figures(folder: Path) -> list[Figure]:
    graph = gridtear.cost_graph(_grid())
    split = folder / "lopsided.json"
    gridtear.Split.of(graph, lopsided(graph, gridtear.partition(graph, 2, "cut-size").assignment, 7 / 8)).save(split)
    seconds: dict[str, list[dict[str, float]]] = {"never": [], "auto": []}
    moves = []
    gaps = []
    for _ in range(_REPEATS):
        never, auto = (_run(folder, policy, split=split) for policy in seconds)
        seconds["never"].append(never.summary["seconds"])
        seconds["auto"].append(auto.summary["seconds"])
        moves.append(len(auto.summary["repartitions"]))
        gaps.append(float(abs(never.signal("vm:4231").values - auto.signal("vm:4231").values).max()))
        require_agreement("a run with repartitions and one without", gaps[-1], 1e-8)
    loop, total = ([[run[key] for run in runs] for runs in seconds.values()] for key in ("loop", "total"))
    churn = [len(_run(folder, "auto", seed=seed).summary["repartitions"]) for seed in range(2)]
    return [
        Figure(
            "from a split of 7/8 to 1/8: the loop of `never` over that of `auto`",
            ratios(*loop),
            at_least=1.25,
            detail=" and ".join(map(duration, loop)),
        ),
        Figure(
            "the same for the whole run, start-up included",
            ratios(*total),
            at_least=1.25,
            detail=" and ".join(map(duration, total)),
        ),
        Figure("repartitions that `auto` made to recover", moves, at_least=1, at_most=2),
        Figure("largest difference that they made to the trace", gaps, at_most=1e-8),
        Figure("repartitions that `auto` made from a step-time split, at most", [max(churn)], at_most=0),
    ]


def study_figures(folder: Path) -> list[Figure]:
    if main(["study", "repartition", str(_grid()), "--ranks", "2", "--out", str(folder)]):
        raise RuntimeError("the study failed")
    with (folder / "repartition.csv").open(newline="") as table:
        rows = [
            row | {"reconfigurations": int(row["reconfigurations"]), "seconds": float(row["seconds"])}
            for row in csv.DictReader(table)
        ]
    seconds = medians(rows)
    behind = [times["auto"] / min(times["never"], times["always"]) for times in seconds.values()]
    detail = ", ".join(f"{ratio:.2f} with {count}" for count, ratio in zip(seconds, behind, strict=True))
    even = break_even(seconds)
    return [
        Figure("`auto` over the better of `never` and `always`, at worst", [max(behind)], at_most=1.05, detail=detail),
        *([Figure("reconfigurations in a run from which `always` is slower than `never`", [even])] if even else []),
    ]


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        return [*recovery_figures(Path(folder)), *study_figures(Path(folder, "study"))]
