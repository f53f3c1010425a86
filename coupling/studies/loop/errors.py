"""What a sample's relative error L costs in measured time a step."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from coupling.studies.common.study import Row, Study
from coupling.studies.common.timed import microseconds, timed
from coupling.studies.loop.contest import Contest
from coupling.studies.loop.entrants import AFTER_A_SHIFT, Entrant
from coupling.studies.measuring.contenders import beats_the_controls, gains
from coupling.studies.measuring.intervals import bars_of, columns, of_line, of_mean, of_quantile, told
from partitioner import Split, partition
from partitioner.baselines import BASELINES, baseline
from partitioner.metrics import relative_error
from partitioner.samplers import CONTROLS
from simulator.engine.engine import Engine

_ONE_CYCLE = 1e-3  # an effort: down the levels and up again, once
_THOROUGH = 4.0
_BURSTS = 7
_BURST_SECONDS = 0.004
_SLOWER = "step over the reference's"


def samples_of(study: Study, contest: Contest) -> list[Row]:
    """One split from nothing for each sampler and seed, timed in turns with a thoroughly annealed one."""
    subject = contest.subject
    predictor = contest.predictor
    objective = contest.splitter.objective()
    reference = partition(subject.graph, contest.parts, objective, seed=study.seed(subject.name), effort=_THOROUGH)

    @functools.cache
    def reference_engine() -> Engine:
        return Engine(subject.case, reference.assignment, predictor.group)

    def split_of(entrant: Entrant, seed: int) -> Split:
        if entrant.name in BASELINES:
            return baseline(subject.graph, contest.parts, entrant.name, seed, objective)
        return partition(subject.graph, contest.parts, objective, entrant.sampler, seed, effort=_ONE_CYCLE)

    def measure(entrant: Entrant, seed: int) -> Row:
        split = split_of(entrant, seed)
        engines = Engine(subject.case, split.assignment, predictor.group), reference_engine()
        own, other = np.array(
            [[timed(engine, predictor, 1, _BURST_SECONDS).step[0] for engine in engines] for _ in range(_BURSTS)]
        ).T
        row = {"energy": split.energy, "cut branches": split.cut_branches}
        return row | microseconds("step microseconds", own) | columns(_SLOWER, of_quantile(own / other))

    rows = []
    samplers = {each.name: each for each in contest.entrants if each.policy == AFTER_A_SHIFT}
    for number in range(study.arguments.samples):
        for entrant in samplers.values():
            key = {"grid": subject.name, "sampler": entrant.name, "sample": number}
            seed = study.seed(subject.name, "sample", number)
            rows += study.point(key, functools.partial(measure, entrant, seed), table="samples")
    lowest = min(reference.energy, *(row["energy"] for row in rows))
    return [row | {"L": float(relative_error(row["energy"], lowest))} for row in rows]


def conclude(study: Study, samples: dict[str, list[Row]]) -> None:
    caption = (
        "Each is one pass of the multilevel search from nothing, on the grid as it starts. L is against the lowest "
        "energy that was found, and the reference is a thoroughly annealed split."
    )
    study.table("samples", [row for rows in samples.values() for row in rows], caption)
    caption = "Means over the samples. A gain is the share by which the energy is below a control's."
    means = {grid: _means(rows) for grid, rows in samples.items()}
    study.table("errors", [row for rows in means.values() for row in rows], caption)
    caption = "Measured step against relative error. One point is one sample; bars are 95% intervals of its median."
    with study.figure("errors", caption, len(samples)) as panels:
        for panel, (grid, rows) in zip(panels, samples.items(), strict=True):
            clear = ", ".join(row["sampler"] for row in means[grid] if beats_the_controls(row)) or "none"
            study.findings.append(f"{_fit_and_draw(panel, grid, rows)} Clearly below both controls in energy: {clear}.")


def _means(rows: list[Row]) -> list[Row]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row["sampler"], []).append(row)
    energies = {sampler: [row["energy"] for row in own] for sampler, own in groups.items()}
    return [
        {"grid": own[0]["grid"], "sampler": sampler}
        | columns("L", of_mean([row["L"] for row in own]))
        | columns(_SLOWER, of_mean([row[_SLOWER] for row in own]))
        | gains(energies[sampler], {name: energies[name] for name in CONTROLS})
        for sampler, own in groups.items()
    ]


def _fit_and_draw(panel: Any, grid: str, rows: list[Row]) -> str:
    rows = [row for row in rows if np.isfinite(row["L"])]
    for number, sampler in enumerate(dict.fromkeys(row["sampler"] for row in rows)):
        own = [row for row in rows if row["sampler"] == sampler]
        style = {"fmt": "os^v<>DP"[number % 8], "markersize": 4, "fillstyle": "none", "elinewidth": 0.4}
        panel.errorbar([row["L"] for row in own], *bars_of(own, _SLOWER), label=sampler, **style)
    panel.set_xscale("symlog", linthresh=0.1)
    panel.set(xlabel="relative error L", ylabel="measured step over the reference's", title=grid)
    panel.legend(fontsize=7)
    errors, steps = (np.array([row[column] for row in rows]) for column in ("L", _SLOWER))
    if len(set(errors)) < 2 or len(errors) < 3:
        return f"{grid}: the samples are too alike to tell what a relative error L costs."
    slope, intercept = of_line(errors, steps, [row["sample"] for row in rows])  # a seed gives like splits
    span = np.linspace(0, errors.max(), 200)
    panel.plot(span, intercept.value + slope.value * span, color="grey", linewidth=0.8)
    return (
        f"{grid}: each 1 of relative error L adds {told(slope, '.1%')} to the measured step, over {len(errors)} "
        f"samples with L up to {errors.max():.3g}."
    )
