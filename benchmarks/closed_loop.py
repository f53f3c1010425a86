"""All on two ranks, with runs that take turns. They are whole `gridtear run`s at the default output.

A repartition's cost is that of the first in a run, which an opening branch sets off under `always`. It mends a split
whose first part has a fifth more buses than is even. A step is that of the same run under `never`.

The dark area is 70% of the first part, and loses its units and its ties at 0.5 s. The cascade is that under
[protection](#protection), run for 20 s. The run from a split of 7/8 to 1/8 lasts 300 s, and records one voltage. In the
study the three policies advance in turns of 30 ms, so that a slow period of the machine hits all alike.

The region in EMT is the 1,000 buses around the deepest bus of the first part, from 0.5 s to 10.5 s of a run of 20 s.
"""

from __future__ import annotations

import csv
import statistics
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import gridtear
from benchmarks import commands
from benchmarks.cost_model import scenario_of
from benchmarks.harness import Figure, duration, matpower, ratios, require_agreement, shared
from benchmarks.protection import write_cascade
from coupling.cases.cost_graph import cost_graph
from coupling.cases.inputs import load_case
from coupling.cli.main import main
from coupling.scenario.files import scenario_text
from coupling.studies.common.reconfigurations import Reconfigurations
from coupling.studies.repartition import break_even, medians
from coupling.timing.calibration import Calibration
from coupling.timing.step_time import StepTimeSearch
from partitioner.varied import hops_from, lopsided

TITLE = "Live repartitioning"
MOST_STEPS = {"activsg2000": 400, "case9241pegase": 400, "case_ACTIVSg70k": 200}
Runs = list[dict[str, Any]]


class Grid:
    def __init__(self, scenario: gridtear.Scenario, folder: Path) -> None:
        self.scenario = scenario
        self.folder = folder
        self.case = load_case(scenario)
        self.graph = cost_graph(self.case)
        self.even = StepTimeSearch(self.case, self.graph, 2, Calibration(self.case.settings)).split().assignment
        self.switchings = Reconfigurations(self.case, self.graph, self.even, 0)

    def written(self, assignment: Any, **keys: Any) -> Path:
        gridtear.Split.of(self.graph, assignment).save(self.folder / "split.json")
        path = self.folder / "scenario.toml"
        path.write_text(scenario_text(replace(self.scenario, split=self.folder / "split.json", **keys)))
        return path


def beside_never(scenario: Path, policy: str, repeats: int, *flags: object) -> tuple[Runs, Runs]:
    """The run.json of each repeat under `never`, and under the policy. Their last voltages must agree."""
    runs: dict[str, Runs] = {"never": [], policy: []}
    for _ in range(repeats):
        for name, summaries in runs.items():
            summaries.append(
                commands.run(scenario, scenario.parent / name, "--ranks", 2, "--repartition", name, *flags)[1]
            )
    still, moved = (gridtear.Results(scenario.parent / name).traces.vm[-1].values for name in runs)
    require_agreement("a run with repartitions and one without", float(np.abs(still - moved).max()), 1e-8)
    return runs["never"], runs[policy]


def loop_ratio(what: str, first: Runs, second: Runs, **target: float) -> Figure:
    loops = [[run["seconds"]["loop"] for run in runs] for runs in (first, second)]
    moves = statistics.median(
        len(one["repartitions"]) + len(other["repartitions"]) for one, other in zip(first, second, strict=True)
    )
    detail = f"{' and '.join(map(duration, loops))}; repartitions: {moves:g}"
    return Figure(what, ratios(*loops), detail=detail, **target)


def hold_up(name: str, grid: Grid) -> Figure:
    uneven = lopsided(grid.graph, grid.even, 1.2 * np.mean(grid.even == 0))
    branch = [event for event in grid.switchings.at_times([0.0, 0.5]) if event.at]
    never, always = beside_never(grid.written(uneven, until=20.0, events=branch), "always", 5)
    steps = [run["seconds"]["loop"] / run["computed_steps"] for run in never]
    moves = [run["repartitions"][0] for run in always]
    seconds, searching, moved = ([move[key] for move in moves] for key in ("seconds", "search_seconds", "moved_buses"))
    after = [
        (run["seconds"]["loop"] - spent) / run["computed_steps"] for run, spent in zip(always, seconds, strict=True)
    ]
    detail = (
        f"{duration(seconds)}, of which the search {duration(searching)}; {statistics.median(moved):,} buses move; "
        f"a step goes from {duration(steps)} to {duration(after)}"
    )
    return Figure(f"{name}: a repartition, in steps", ratios(seconds, steps), at_most=MOST_STEPS[name], detail=detail)


def dark_area(grid: Grid) -> Figure:
    runs = beside_never(grid.written(grid.even, until=20.0, events=grid.switchings.at_times([0.5])), "auto", 7)
    return loop_ratio("case_ACTIVSg25k with a dark area: the loop of `never` over that of `auto`", *runs, at_least=1.2)


def cascade(case: Path, folder: Path) -> Figure:
    scenario = write_cascade(folder / "cascade.toml", case / "grid.raw", case / "dynamics.dyr")
    never, auto = beside_never(scenario, "auto", 9, "--until", 20)
    what = f"activsg2000 through {len(never[0]['trips']):,} trips: the loop of `auto` over that of `never`"
    return loop_ratio(what, auto, never, at_most=1.03)


def recovery(grid: Grid) -> Figure:
    keys = {"until": 300.0, "record": ["vm:4231"], "events": [gridtear.Fault(at=0.05, bus=4231, duration=0.1, x=0.01)]}
    runs = beside_never(grid.written(lopsided(grid.graph, grid.even, 7 / 8), **keys), "auto", 3)
    return loop_ratio("case9241pegase from 7/8 to 1/8: the loop of `never` over that of `auto`", *runs, at_least=1.25)


def region(grid: Grid) -> Figure:
    deepest = hops_from(grid.graph, np.flatnonzero(grid.even)).argmax(keepdims=True)
    first = np.flatnonzero(grid.even == 0)
    nearest = first[np.argsort(hops_from(grid.graph, deepest)[first], kind="stable")[:1000]]
    buses = grid.case.grid.buses.number[nearest].tolist()
    events = [gridtear.StartEmt(0.5, buses), gridtear.EndEmt(10.5, buses)]
    runs = beside_never(grid.written(grid.even, domain="hybrid", until=20.0, events=events), "auto", 5)
    what = "case_ACTIVSg10k with 1,000 buses in EMT: the loop of `never` over that of `auto`"
    return loop_ratio(what, *runs, at_least=1.25)


def study_figures(folder: Path) -> list[Figure]:
    if main(["study", "repartition", str(matpower("case9241pegase")), "--ranks", "2", "--out", str(folder)]):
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
    what = "case9241pegase in the study: `auto` over the better of `never` and `always`, at worst"
    return [
        Figure(what, [max(behind)], at_most=1.05, detail=detail),
        *([Figure("reconfigurations in a run from which `always` is slower than `never`", [even])] if even else []),
    ]


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        grids = {
            name: Grid(each, folder)
            for name in [*MOST_STEPS, "case_ACTIVSg10k", "case_ACTIVSg25k"]
            if (each := scenario_of(name))
        }
        activsg2000 = shared("systems", "activsg2000")
        return [
            *(hold_up(name, grids[name]) for name in MOST_STEPS if name in grids),
            dark_area(grids["case_ACTIVSg25k"]),
            *([cascade(activsg2000, folder)] if activsg2000 else []),
            recovery(grids["case9241pegase"]),
            region(grids["case_ACTIVSg10k"]),
            *study_figures(folder / "study"),
        ]
