"""The grids, their steps and their splits are those of the large grids. The output is the default of a run of 20 s,
written to a `traces.nc` in the temporary folder. The contenders take turns in bursts of 0.1 s, as long as the slices of
a run. Each follows an untimed one like it, whose rows are written meanwhile, as they would be in a run. A figure is the
median over all bursts, each compared with its neighbour in time. On 70,000 buses, which fill the shared cache,
neighbours differ by a tenth, so what recording adds there is uncertain by some 3 points.

Recording is the time of the loop with the output, over that of the same engine with none. The control is what the two
cores give with no tearing and no message: each steps and records an untorn run of its own, and half of the slower one's
time counts. The gap between the cores is the difference of those two times, over the longer. Idle is the average rank's
share of the loop. What two ranks have written must equal what one has to 1e-9."""

from __future__ import annotations

import statistics
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

from benchmarks.harness import Figure, duration, on_ranks, ratios, require_agreement, shared
from benchmarks.large_grids import case_of, swinging
from benchmarks.recorded import Recorded
from coupling.cases.cost_graph import cost_graph
from coupling.output.traces import Traces
from coupling.run.splitting import choose_split
from coupling.scenario.scenario import Scenario
from coupling.timing.calibration import Calibration
from simulator.case.case import Case
from simulator.runtime.rank_group import RankGroup

TITLE = "Output, on one rank and on two"
_BURSTS = 100
_LARGE = ("case_ACTIVSg25k", "case_ACTIVSg70k")


class _Copy(Recorded):
    """An untorn run of its own on each rank."""

    def __init__(self, communicator: object, case: Case, folder: str) -> None:
        engine = swinging(case, np.zeros(case.own_buses, dtype=int))
        super().__init__(engine, Path(folder, f"copy{communicator.rank}.nc"))


def bursts(group: RankGroup, name: str, folder: str) -> dict[str, list[float]]:
    case = case_of(name)
    split = choose_split(Scenario(name, out=Path(folder)), case, cost_graph(case), 2, Calibration(case.settings))
    copies = group.create(_Copy, case, folder)
    one = copies.own
    two = Recorded(swinging(case, split.assignment, group), Path(folder, "two.nc"))
    for each in (one, two):
        each.burst(2 * one.stride)
    torn, untorn = (np.vstack(list(Traces(each.writer.path).blocks())) for each in (two, one))
    require_agreement("torn and untorn", np.abs(torn - untorn).max(), 1e-9)
    alone, together = one.steps_of_a_slice(), two.steps_of_a_slice()
    found = defaultdict(list)

    def take(key: str, contender: Recorded, steps: int, records: bool) -> None:
        key += "" if records else ", silent"
        found[key].append(contender.burst(steps, records))
        shares = [{stage: each[stage] / sum(each.values()) for stage in each} for each in contender.per_rank]
        found[f"{key}: output"].append(shares[0]["output"])
        found[f"{key}: idle"].append(statistics.mean(each["idle"] for each in shares))

    for turn in range(_BURSTS):
        order = (True, False) if turn % 2 else (False, True)
        for records in order:
            take("one", one, alone, records)
        slower, faster = sorted(copies.call(_Copy.burst, alone), reverse=True)
        found["copies"].append(slower / 2)
        found["gap"].append(1 - faster / slower)
        for records in order:
            take("two", two, together, records)
    return found


def grid_figures(name: str) -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        found = on_ranks(2, bursts, name, folder)
    figures = []
    for key, words in (("one", "one rank"), ("two", "two ranks")):
        added = [100 * (each - 1) for each in ratios(found[key], found[f"{key}, silent"])]
        both = key, f"{key}, silent"
        steps = " and ".join(duration(found[each]) for each in both)
        shares = " and ".join(f"{np.median(found[f'{each}: output']):.1%}" for each in both)
        detail = f"{steps} a step, of which rank 0's `output` is {shares}"
        figures.append(Figure(f"{name}: recording adds on {words}, %", added, at_most=5, detail=detail))
    gains = [statistics.median(ratios(found["one"], found[key])) for key in ("two", "copies")]
    what = f"{name}: the gain of two ranks, over the control's"
    detail = "{:.3g} and {:.3g}".format(*gains)
    least = 0.9 if name in _LARGE else None
    figures.append(Figure(what, ratios(found["copies"], found["two"]), at_least=least, detail=detail))
    idle, gap = (100 * np.array(found[key]) for key in ("two: idle", "gap"))
    what = f"{name}: idle less half the gap between the cores, %"
    detail = f"idle {np.median(idle):.2g}, gap {np.median(gap):.2g}"
    return [*figures, Figure(what, (idle - gap / 2).tolist(), at_most=5, detail=detail)]


def measure() -> list[Figure]:
    names = [*(["activsg2000"] if shared("systems", "activsg2000") else []), "case9241pegase", *_LARGE]
    return [figure for name in names for figure in grid_figures(name)]
