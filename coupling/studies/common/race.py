"""Runs one scenario under each repartitioning policy at once, in turns, so that a slow period hits all alike."""

from __future__ import annotations

from time import perf_counter
from typing import Any

from coupling.repartition.repartitioner import Repartitioner
from coupling.scenario.scenario import Scenario, overridden
from coupling.studies.common.timed import Subject
from coupling.timing.bursts import steps_within
from coupling.timing.calibration import Calibration
from partitioner import Split
from simulator.engine.engine import Engine
from simulator.events.clock import SNAP
from simulator.runtime.rank_group import RankGroup

POLICIES = ("never", "always", "auto")
_TURN_SECONDS = 0.03


class Runner:
    """A run's time loop, with its events and repartitions, and no output."""

    def __init__(
        self, subject: Subject, scenario: Scenario, split: Split, calibration: Calibration, group: RankGroup
    ) -> None:
        self.engine = Engine(subject.case, split.assignment, group, scenario.events)
        self.seconds = 0.0
        self.history: dict[str, list[Any]] = {"repartitions": [], "decisions": []}
        self._repartitioner = None
        if scenario.repartition != "never":
            self._repartitioner = Repartitioner(self.engine, subject.graph, split, scenario, calibration, self.history)

    def advance(self, until: float) -> None:
        begun = perf_counter()
        engine = self.engine
        while until - engine.time > SNAP * engine.case.settings.step:
            engine.advance(min(until, self._repartitioner.watch()) if self._repartitioner else until)
        self.seconds += perf_counter() - begun


def race(
    subject: Subject, scenario: Scenario, split: Split, calibration: Calibration, group: RankGroup
) -> dict[str, Runner]:
    step = subject.case.settings.step
    turn = steps_within(Engine(subject.case, split.assignment, group), _TURN_SECONDS)
    runners = {
        policy: Runner(subject, overridden(scenario, {"repartition": policy}), split, calibration, group)
        for policy in POLICIES
    }
    for steps in range(turn, round(scenario.until / step) + turn, turn):
        for runner in runners.values():
            runner.advance(min(steps * step, scenario.until))
    return runners
