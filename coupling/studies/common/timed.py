"""What the studies that time the simulator share: their cases, and step times that a drifting machine cannot blur."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from coupling.cases.cost_graph import cost_graph
from coupling.cases.inputs import load_case
from coupling.scenario.files import load_scenario
from coupling.scenario.flags import add_keys, given_keys
from coupling.scenario.scenario import Scenario, blame, overridden
from coupling.studies.common.choices import add_choices
from coupling.studies.common.study import Row, Study, positive
from coupling.studies.measuring.intervals import columns, of_quantile
from coupling.timing.bursts import burst, steps_within
from coupling.timing.calibration import Calibration
from coupling.timing.prediction import Predictor
from coupling.timing.step_time import NAME as STEP_TIME
from coupling.timing.step_time import Judged, StepTimeSearch, is_step_time
from coupling.timing.store import machine
from gridtear_common.arrays import Floats
from gridtear_common.errors import InputError
from partitioner import CostGraph, Objective, make_objective, partition
from simulator.case.case import Case
from simulator.domains.traits import HYBRID
from simulator.engine.engine import Engine
from simulator.network.cuts.choice import USUAL_PRICES
from simulator.network.messages import Wires

BURST_SECONDS = 0.01
PACE = (
    "This machine's speed may drift, so a small fixed probe runs on each rank around each burst of steps, and times "
    "are given for the pace at which it was calibrated."
)


class Subject(NamedTuple):
    name: str
    scenario: Scenario
    case: Case
    graph: CostGraph


class Splitter:
    """Splits a subject by its scenario's objective, as a run would."""

    def __init__(
        self, subject: Subject, parts: int, calibration: Calibration, wires: Wires = USUAL_PRICES.wires
    ) -> None:
        self._graph = subject.graph
        self._parts = parts
        self.name = subject.scenario.objective or STEP_TIME
        self.is_step_time = is_step_time(self.name)
        self.search = StepTimeSearch(subject.case, subject.graph, parts, calibration, wires=wires)

    def objective(self) -> Objective:
        """What the sampler is given."""
        return self.search.objective() if self.is_step_time else make_objective(self._graph, self.name, self._parts)

    def best(self, sampler: Any, seed: int, effort: float = 1.0) -> Judged:
        if self.is_step_time:
            return self.search.best(sampler, seed, effort=effort)
        split = partition(self._graph, self._parts, self.name, sampler, seed, effort=effort)
        return Judged(split, self.search.step_time(split.assignment, self._parts))


def add_timing_flags(parser: argparse.ArgumentParser, repeats: int, choices: bool = True) -> None:
    if choices:
        add_choices(parser, objective=STEP_TIME)
    add_keys(parser, ["domain", "method", "step"])
    meaning = f"of each measurement (default: {repeats})"
    parser.add_argument("--repeats", type=positive(int), default=repeats, metavar="N", help=meaning)


def subjects(study: Study, defaults: Sequence[str], **keys: Any) -> list[Subject]:
    """The user's inputs or else the defaults, all read before any is timed. `keys` override their own."""
    given = study.arguments
    found = []
    if given.dynamics and not given.inputs:
        raise InputError("--dynamics needs an INPUT that it belongs to")
    stems = [Path(source).stem for source in given.inputs or defaults]
    scenarios = given.scenarios or [load_scenario(name, given_keys(given)) for name in defaults]
    for number, (stem, scenario) in enumerate(zip(stems, scenarios, strict=True), 1):
        name = stem if stems.count(stem) == 1 else f"{stem} ({number})"
        if scenario.domain == HYBRID:
            raise blame(
                scenario, "domain", "this study times one domain, not a hybrid run: give --domain rms or --domain emt"
            )
        # Every step is to be the same work.
        scenario = overridden(scenario, {"step_control": "fixed", "objective": given.objective, **keys})
        case = load_case(scenario)
        if case.own_buses < 4:
            raise InputError(f"{name} has too few buses to be split in different ways")
        unused = ["its events play no part in this study"] if scenario.events else []
        if scenario.split or scenario.repartition != "never":
            unused.append("its split and its repartition play no part in this study")
        for warning in [*case.warnings, *unused] if given.inputs else ():
            study.warn(f"{name}: {warning}")
        found.append(Subject(name, scenario, case, cost_graph(case)))
        if not is_step_time(given.objective or ""):
            make_objective(found[-1].graph, given.objective or "paper")  # refuses a bad one before any work
    study.figures |= {"machine": machine(), "ranks": given.ranks, "objective": given.objective or STEP_TIME}
    return found


class Timed(NamedTuple):
    """For each burst: seconds a step, without output, at the calibration's pace."""

    step: Floats
    stages: Floats  # (bursts, ranks, stages)
    predicted: float


def timed(engine: Engine, predictor: Predictor, repeats: int, seconds: float = BURST_SECONDS) -> Timed:
    """The ranks' cores may differ in pace, so a step is scaled by what the model says that those paces do to it."""
    predicted = predictor.stepping(engine)
    reference = predictor.calibration.reference
    steps = steps_within(engine, seconds)
    bursts = [burst(engine, predictor.group, steps) for _ in range(repeats)]
    slowed = [predicted.at_pace(each.probes / reference).seconds / predicted.seconds for each in bursts]
    stages = [each.stages * reference / each.probes[:, None] for each in bursts]
    return Timed(np.array([each.stepping for each in bursts]) / slowed, np.array(stages), predicted.seconds)


def microseconds(name: str, seconds: Floats) -> Row:
    """The median of some bursts, with its interval."""
    return columns(name, of_quantile(1e6 * seconds))


def spread(samples: Floats) -> float:
    """Half of the range that holds the middle half."""
    return float(np.ptp(np.quantile(samples, [0.25, 0.75])) / 2)
