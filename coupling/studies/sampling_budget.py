"""Sets the time spent on partitioning, plus that of the run which follows, against the number of samples and the
annealing effort in each, and names the best budget for each length of run."""

from __future__ import annotations

import argparse
import functools
import itertools
import math
from time import perf_counter
from typing import Any

import numpy as np

from coupling.studies.common.choices import PAID, SWEEPS_A_MICROSECOND, duration_option, refuse_options, sampler_of
from coupling.studies.common.study import Row, Study, listed, positive
from coupling.studies.common.timed import (
    PACE,
    Splitter,
    Subject,
    add_timing_flags,
    microseconds,
    spread,
    subjects,
    timed,
)
from coupling.studies.measuring.calibrated import predictor_of
from coupling.studies.measuring.intervals import bars_of, columns, interval_in, of_mean, told
from coupling.timing.prediction import Predictor
from partitioner import make_sampler
from partitioner.objectives.problem import formulate
from partitioner.search import nested
from partitioner.search.structured import StructuredEngine
from simulator.domains.traits import traits_of
from simulator.engine.engine import Engine

TITLE = "How many samples are worth drawing"
USES_RANKS = True
GRIDS = ("case2869pegase", "case9241pegase")
SMALLER_GRIDS = ("case1354pegase",)  # where a step is costly
_BURSTS = 9


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_timing_flags(parser, repeats=3)
    for flag, kind, default, meaning in (
        ("efforts", float, [0.01, 0.25, 1.0, 4.0], "multiples of the usual number of samples"),
        ("sweeps", int, [10, 100, 400], "in each sample; a QPU gets a microsecond for 10"),
        ("lengths", float, [10.0, 1000.0, 100_000.0], "of the runs that follow, in simulated seconds"),
    ):
        told = f"{meaning} (default: {','.join(f'{each:g}' for each in default)})"
        parser.add_argument(f"--{flag}", type=listed(kind), default=default, metavar="X,X", help=told)
    meaning = "(default: one a rank, and at least 2); with more than ranks, steps are predicted and not measured"
    parser.add_argument("--parts", type=positive(int), metavar="P", help=meaning)


def run(study: Study) -> None:
    given = study.arguments
    name, sampler = sampler_of(study)
    refuse_options(study, "num_sweeps", "annealing_time")
    lengths = {sweeps: duration_option(sampler, sweeps / SWEEPS_A_MICROSECOND) for sweeps in sorted(given.sweeps)}
    samplers: dict[int | None, Any] = {
        each: make_sampler(sampler, **lengths[each]) for each in lengths if lengths[each]
    }
    if not samplers:
        study.warn(f"the sampler {name} has no sweeps and no annealing time, so only the effort is varied")
        samplers = {None: sampler}
    found = {}
    for subject in subjects(study, SMALLER_GRIDS if traits_of(given.domain).is_costly else GRIDS):
        predictor = predictor_of(study, subject.case.settings)
        parts = subject.scenario.parts or max(2, predictor.group.size)
        budgets = []
        warming = "annealer" if name in PAID else next(iter(samplers.values()))
        _split_and_time(subject, predictor, parts, min(given.efforts), warming, 0)  # loads the compiled code
        for effort, sweeps in itertools.product(sorted(given.efforts), samplers):
            rows = []
            for repeat in range(given.repeats):
                seed = study.seed(subject.name, effort, sweeps, repeat)
                compute = functools.partial(_split_and_time, subject, predictor, parts, effort, samplers[sweeps], seed)
                rows += study.point(
                    {"grid": subject.name, "effort": effort, "sweeps": sweeps, "repeat": repeat}, compute
                )
            budgets.append(_budget(rows, given.lengths, subject.case.settings.step))
        found[subject.name] = budgets
        study.findings += [_finding(subject.name, parts, budgets, length) for length in given.lengths]
    caption = "Means over the repeats, with 95% intervals. A total is measured partitioning plus predicted steps."
    study.table("budgets", [row for budgets in found.values() for row in budgets], caption)
    study.figures["pace"] = PACE
    _plot(study, found)


def _split_and_time(subject: Subject, predictor: Predictor, parts: int, effort: float, sampler: Any, seed: int) -> Row:
    begun = perf_counter()
    splitter = Splitter(subject, parts, predictor.calibration)
    split, time = splitter.best(sampler, seed, effort)
    row: Row = {"partition seconds": perf_counter() - begun, "sampler": split.sampling.get("sampler")}
    row["samples"] = split.sampling.get("reads") or _samples(splitter, parts, effort)
    row |= {"cut branches": split.cut_branches, "idle share": time.idle / time.seconds}
    row["step microseconds predicted"] = 1e6 * time.seconds
    if parts == predictor.group.size:
        times = timed(Engine(subject.case, split.assignment, predictor.group), predictor, _BURSTS)
        row["step microseconds predicted"] = 1e6 * times.predicted
        row |= microseconds("step microseconds measured", times.step) | {"spread": 1e6 * spread(times.step)}
    return row


def _samples(splitter: Splitter, parts: int, effort: float) -> int:
    """Of the annealer, which counts no reads: its anneals from nothing, for the first bisection."""
    objective = splitter.objective()
    effort = splitter.search.sampling_effort(effort) if splitter.is_step_time else effort
    usual = StructuredEngine(np.random.default_rng()).budget(*formulate(objective, parts)).starts
    return math.ceil(effort * (nested.STARTS if objective.tree else usual))


def _total(length: float) -> str:
    return f"total seconds for {length:g} s"


def _budget(rows: list[Row], lengths: list[float], step: float) -> Row:
    """Good splits differ by less than a measured step's spread, so totals rest on the model, which has none."""
    means = ("samples", "partition seconds", "step microseconds predicted", "step microseconds measured")
    budget = {name: rows[0][name] for name in ("grid", "effort", "sweeps")}
    values = {name: np.array([row[name] for row in rows]) for name in means if name in rows[0]}
    stepping = 1e-6 * values["step microseconds predicted"] / step
    values |= {_total(length): values["partition seconds"] + length * stepping for length in lengths}
    for name, own in values.items():
        budget |= columns(name, of_mean(own))
    return budget


def _finding(name: str, parts: int, budgets: list[Row], length: float) -> str:
    best, *others = sorted(budgets, key=lambda budget: budget[_total(length)])
    least, *totals = (interval_in(budget, _total(length)) for budget in (best, *others))
    sweeps = f" with {best['sweeps']} sweeps" if best["sweeps"] else ""
    near = sum(not total.low > least.high for total in totals)
    return (
        f"{name} in {parts} parts, for a run of {length:g} s: the best budget is effort {best['effort']:g} "
        f"({best['samples']:.0f} samples){sweeps}. It splits in "
        f"{told(interval_in(best, 'partition seconds'), '.2g', ' s')}, for {told(least, '.4g', ' s')} in all; the "
        f"worst budget takes {told([least, *totals][-1], '.4g', ' s')}. The intervals of {near} of the {len(others)} "
        "other budgets overlap that of the best."
    )


def _plot(study: Study, found: dict[str, list[Row]]) -> None:
    lengths = study.arguments.lengths
    caption = "Partitioning plus simulation, over that of the best budget, for each length of run, with 95% intervals."
    with study.figure("sampling-budget", caption, len(found), len(lengths)) as axes:
        for panel, ((name, budgets), length) in zip(axes, itertools.product(found.items(), lengths), strict=True):
            least = min(budget[_total(length)] for budget in budgets)
            for sweeps in dict.fromkeys(budget["sweeps"] for budget in budgets):
                own = [budget for budget in budgets if budget["sweeps"] == sweeps]
                totals = (each / least for each in bars_of(own, _total(length)))
                label = f"{sweeps} sweeps" if sweeps else study.arguments.sampler
                panel.errorbar([budget["samples"] for budget in own], *totals, fmt="o-", elinewidth=0.6, label=label)
            panel.set(xscale="log", xlabel="samples", ylabel="total time over the best", title=f"{name}, {length:g} s")
        axes[0].legend()
