"""Takes several runs through the same events at once, in turns, so that a slow period hits all alike."""

from __future__ import annotations

from collections.abc import Sequence
from time import perf_counter
from typing import Any

from coupling.repartition.repartitioner import Repartitioner
from coupling.scenario.scenario import Scenario
from coupling.studies.common.timed import Subject
from coupling.timing.calibration import Calibration
from partitioner import Split
from simulator.engine.engine import Engine
from simulator.events.clock import SNAP
from simulator.runtime.rank_group import RankGroup

POLICIES = ("never", "always", "auto")
_TURN_SECONDS = 0.03
_FIRST_TURN = 16  # steps
_MOST_GROWTH = 8


class Runner:
    """A run's time loop, with its events and repartitions, and no output."""

    def __init__(
        self,
        subject: Subject,
        scenario: Scenario,
        split: Split,
        calibration: Calibration,
        group: RankGroup,
        effort: float = 1.0,
    ) -> None:
        self.engine = engine = Engine(subject.case, split.assignment, group, scenario.events)
        engine.load_code()
        self.seconds = 0.0
        self.history: dict[str, list[Any]] = {"repartitions": [], "decisions": []}
        self.repartitioner = Repartitioner(engine, subject.graph, split, scenario, calibration, self.history, effort)
        self._stopped = perf_counter()

    def switched(self, topology_changed: bool) -> None:
        self.repartitioner.switched(topology_changed)

    def advance(self, until: float) -> float:
        """Gives the seconds that it took."""
        begun = perf_counter()
        self.repartitioner.paused(begun - self._stopped)
        engine = self.engine
        while until - engine.time > SNAP * engine.case.settings.step:
            engine.advance(min(until, self.repartitioner.watch()), self.switched)
        self._stopped = perf_counter()
        seconds = self._stopped - begun
        self.seconds += seconds
        return seconds


def race(runners: Sequence[Runner], until: float) -> None:
    """From where they all stand. Each turn begins with another of them."""
    step = runners[0].engine.case.settings.step
    reached = round(runners[0].engine.time / step)
    turn = _FIRST_TURN
    order = list(runners)
    while until - runners[0].engine.time > SNAP * step:
        reached += turn
        fastest = min(runner.advance(min(reached * step, until)) for runner in order)
        turn = max(1, round(turn * min(_MOST_GROWTH, _TURN_SECONDS / fastest)))
        order.append(order.pop(0))
