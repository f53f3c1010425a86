"""The machine is calibrated afresh on lattices, so that no grid below plays a part in that. A step is Heun's, at rest,
without output, from bursts of about 10 ms. Splits that are compared take turns, and each rival runs both ways round.
The classical partitioners get step-time's weights, and times of splitting are CPU times. A shared machine's speed
drifts, each core's on its own, so a run scales its prediction by a probe that it takes first; the error is given with
that and without.
"""

from __future__ import annotations

import functools
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import gridtear
from benchmarks import commands
from benchmarks.harness import PARTITIONERS, Figure, duration, interleave, matpower, on_cpu, on_ranks, ratios, shared
from coupling.cases.cost_graph import cost_graph
from coupling.cases.inputs import load_case
from coupling.scenario.scenario import Scenario
from coupling.studies.common.agreement import agreement, over_formulas
from coupling.timing.bursts import burst, steps_within
from coupling.timing.calibration import Calibration
from coupling.timing.prediction import Predictor
from coupling.timing.step_time import StepTimeSearch
from coupling.timing.store import Store, open_store, stored_path
from coupling.timing.thorough import measure_in_rounds
from partitioner import partition
from partitioner.baselines import baseline
from partitioner.varied import varied_splits
from simulator.case.case import Case
from simulator.case.settings import Settings
from simulator.engine.engine import Engine
from simulator.runtime.rank_group import RankGroup

TITLE = "The cost model"
UNSEEN = (
    "case1354pegase",
    "activsg2000",
    "case2869pegase",
    "case3120sp",
    "case6470rte",
    "case9241pegase",
    "case_ACTIVSg25k",
)
UNSEEN_IN_EMT = ("case300", "case1354pegase", "activsg2000", "case2869pegase", "case3120sp")
RANKED = ("case1354pegase", "activsg2000", "case9241pegase")
PARTS = (1, 2, 4, 8, 16)
_BURST_SECONDS = 0.01


def scenario_of(name: str, **keys: Any) -> Scenario | None:
    if name != "activsg2000":
        return Scenario(matpower(name), **keys)
    folder = shared("systems", name)
    return folder and Scenario(folder / "grid.raw", folder / "dynamics.dyr", **keys)


def cases(names: tuple[str, ...] | list[str], domain: str = "rms") -> dict[str, Case]:
    return {name: load_case(scenario) for name in names if (scenario := scenario_of(name, domain=domain))}


def calibrate(group: RankGroup) -> None:
    plans = [table.plan for case in cases(RANKED[:2]).values() for table in case.tables]
    open_store().adopt(measure_in_rounds(Settings(), group, plans, size=8 * 2**20, rounds=3))


def dense_figures() -> list[Figure]:
    found = []
    for case in cases(["case118", "case300"]).values():
        case, graph = replace(case, settings=replace(case.settings, network="dense")), cost_graph(case)
        best = partition(graph).assignment
        for assignment in [best, *(each for _, each in varied_splits(graph, best, 8))]:
            engine = Engine(case, assignment)
            engine.advance(2 * case.settings.step)
            found.append(over_formulas(graph, assignment, engine.measurements(), "rms"))
    network, cut, links = (
        [100 * abs(each[f"{term} over formula"] - 1) for each in found] for term in ("network", "cut", "links")
    )
    splits = f"{len(found)} splits of case118 and case300"
    return [
        Figure("dense network FLOPs off the paper's formula, %, at worst", [max(network)], at_most=5, detail=splits),
        Figure("dense cut FLOPs off the paper's formula, with M the cut branches, %", cut, at_most=5, detail=splits),
        Figure("the same with M the links, which also ground weak islands, %, at worst", [max(links)], at_most=5),
    ]


def errors(group: RankGroup, names: list[str], domain: str) -> list[tuple[str, int, int, float, float]]:
    """Predicted over measured for each grid, count of ranks and count of parts: with the probe, and without."""
    loaded = cases(names, domain)
    calibration = Calibration(next(iter(loaded.values())).settings)
    found = []
    predictors = [Predictor(calibration, each, afresh=True) for each in (RankGroup(), group)]
    for name, case in loaded.items():
        graph = cost_graph(case)
        for parts in PARTS:
            assignment = StepTimeSearch(case, graph, parts, calibration).best(effort=0.1).split.assignment
            for predictor in predictors[:parts]:
                engine = Engine(case, assignment, predictor.group)
                time = predictor.stepping(engine)
                steps = steps_within(engine, _BURST_SECONDS)
                bursts = [burst(engine, predictor.group, steps) for _ in range(7)]
                paced = [time.at_pace(each.probes / calibration.reference).seconds / each.stepping for each in bursts]
                plain = time.seconds / np.median([each.stepping for each in bursts])
                found.append((name, predictor.group.size, parts, float(np.median(paced)), float(plain)))
    return found


def _stepping(engine: Engine, group: RankGroup) -> Callable[[], float]:
    steps = steps_within(engine, _BURST_SECONDS / 2)
    return lambda: burst(engine, group, steps).stepping


def rank_correlations(group: RankGroup) -> dict[str, float | None]:
    predictor = Predictor(Calibration(Settings()), group)
    found = {}
    for name, case in cases(RANKED).items():
        graph = cost_graph(case)
        best = StepTimeSearch(case, graph, 2, predictor.calibration).best().split.assignment
        engines = [Engine(case, each, group) for each in [best, *(each for _, each in varied_splits(graph, best, 19))]]
        times = interleave({str(number): _stepping(each, group) for number, each in enumerate(engines)}, 21)
        predicted = [predictor.stepping(engine).seconds for engine in engines]
        found[name] = agreement(predicted, np.mean([*times.values()], axis=1)).rank_correlation
    return found


def rivals(group: RankGroup) -> dict[str, dict[str, tuple[list[float], float]]]:
    """For each grid and each way to split it: the times of a step, and the CPU time of splitting."""
    calibration = Calibration(Settings())
    found = {}
    for name, case in cases(RANKED).items():
        graph = cost_graph(case)
        search = StepTimeSearch(case, graph, 2, calibration)
        ways = {"step-time": search.split, "paper": functools.partial(partition, graph)}
        for peer, each in PARTITIONERS.items():
            ways[peer] = functools.partial(baseline, graph, 2, each, objective=search.objective())
        splits = {}
        spent = {}
        for kind, way in 2 * [*ways.items()]:  # the first round imports and compiles
            splits[kind], spent[kind] = on_cpu(way)
        engines = {
            (kind, side): Engine(case, split.assignment ^ side, group)
            for kind, split in splits.items()
            for side in (0, 1)
        }
        both = interleave({repr(key): _stepping(engine, group) for key, engine in engines.items()}, 40)
        times = {kind: np.mean([both[repr((kind, side))] for side in (0, 1)], axis=0) for kind in splits}
        found[name] = {
            kind: (np.reshape(each, (5, -1)).mean(axis=1).tolist(), spent[kind]) for kind, each in times.items()
        }
    return found


@functools.cache
def whole_runs(name: str, ranks: int) -> list[dict[str, Any]]:
    """As a user runs them, with the default output."""
    scenario = scenario_of(name, until=20.0, ranks=ranks, force=True)
    with tempfile.TemporaryDirectory() as folder:
        return [gridtear.run(scenario, folder).summary for _ in range(3)] if scenario else []


def error_figures(names: tuple[str, ...], domain: str, at_most: float) -> list[Figure]:
    found = on_ranks(2, errors, names, domain)
    paced, plain = ([100 * abs(row[column] - 1) for row in found] for column in (3, 4))
    what = f"{len(found)} runs of {len({row[0] for row in found})} grids, on 1 and 2 ranks in 1 to 16 parts"
    return [
        Figure(f"error of the predicted step in {domain.upper()}, %", paced, at_most=at_most, detail=what),
        Figure("the same without the probe, %", plain),
    ]


def error_of(run: dict[str, Any]) -> float:
    return float(100 * abs(run["predicted_step_seconds"] * run["computed_steps"] / run["seconds"]["loop"] - 1))


def after_spoiling(factor: float) -> list[float]:
    """The errors of four runs in a row, once the stored prices have been multiplied."""
    store = Store(stored_path())
    for name, entry in store.entries.items():
        if name.startswith("kernel") or name.endswith(("operations", "torn", "whole")):
            store.entries[name] = {key: factor * value for key, value in entry.items()}
    store.save()
    with tempfile.TemporaryDirectory() as folder:
        runs = (commands.run(matpower(RANKED[2]), Path(folder), "--until", 20, "--ranks", 1)[1] for _ in range(4))
        return [*map(error_of, runs)]


def prediction_figures() -> list[Figure]:
    whole = [error_of(run) for name in RANKED[1:] for ranks in (1, 2) for run in whole_runs(name, ranks)]
    return [
        *error_figures(UNSEEN, "rms", 7),
        *error_figures(UNSEEN_IN_EMT, "emt", 10),
        Figure("error of `predicted_step_seconds` over a whole run of 20 s with its output, %", whole),
        *(
            Figure(f"{name}: rank correlation of predicted and measured, over 20 splits", [value], at_least=0.9)
            for name, value in on_ranks(2, rank_correlations).items()
        ),
    ]


def split_figures() -> list[Figure]:
    figures = []
    for name, found in on_ranks(2, rivals).items():
        own, own_spent = found.pop("step-time")
        for rival, (times, spent) in found.items():
            what = f"{name}: a step of the {rival} split over step-time's"
            detail = f"{duration(times)} and {duration(own)}; split in {duration([spent])} and {duration([own_spent])}"
            figures.append(Figure(what, ratios(times, own), at_least=0.98, detail=detail))
    return figures


def measure() -> list[Figure]:
    on_ranks(2, calibrate)
    figures = [*dense_figures(), *prediction_figures(), *split_figures()]
    errors = np.array([after_spoiling(factor) for factor in (3, 1 / 3) * 3])
    detail = "the first three: " + ", ".join(f"{each:.3g}" for each in np.median(errors, axis=0)[:3])
    what = "case9241pegase, after the stored prices are spoilt by a factor of three: error of the fourth run, %"
    return [*figures, Figure(what, errors[:, 3].tolist(), at_most=15, detail=detail)]
