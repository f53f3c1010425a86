"""The step of a machine with a rank for every part: each rank's own loop is timed here, and its messages are priced."""

from __future__ import annotations

import math
from collections.abc import Iterable
from time import perf_counter, thread_time
from typing import NamedTuple

import numpy as np

from coupling.timing.model import message_seconds
from coupling.timing.prediction import Predictor
from gridtear_common.arrays import Floats, Integers
from simulator.case.case import Case
from simulator.costs.inventory import inventory_of
from simulator.costs.rehearsal import Rehearsal
from simulator.costs.stopwatch import probe
from simulator.engine.engine import Engine
from simulator.network.messages import Wires
from simulator.runtime.loop import Interval
from simulator.runtime.rank import Rank
from simulator.runtime.timers import Stage

_BURST_SECONDS = 0.003  # long beside what it takes to enter the loop
_WARMING_STEPS = 6
_FEWEST_STEPS = 21


class Step(NamedTuple):
    """Seconds in one step at rest, without output, at the calibration's pace."""

    work: float  # of the slowest rank
    central: float
    messages: float

    @property
    def seconds(self) -> float:
        return self.work + self.central + self.messages


def _timed(rank: Rank, interval: Interval) -> Floats:
    """In probes a step: its components, the rest of its own work, and the central solve."""
    before = probe()
    rank.run(interval._replace(steps=_WARMING_STEPS), None)  # a real rank finds its own data in the caches
    rank.restart_timers()
    begun, used = perf_counter(), thread_time()
    rank.run(interval, None)
    running = min(1.0, (thread_time() - used) / (perf_counter() - begun)) or 1.0  # other programs may take the core
    seconds, central = rank.seconds()[0], rank.central_seconds
    solving = seconds[[Stage.NETWORK, Stage.CUT, Stage.COMMUNICATION]].sum() - central
    pace = (before + probe()) / 2
    return running / pace / interval.steps * np.array([seconds[Stage.COMPONENTS], solving, central])


class ManyRanks:
    def __init__(self, case: Case, assignment: Integers, predictor: Predictor, wires: Wires) -> None:
        self._reference = predictor.calibration.reference
        self._wires = wires
        group = Rehearsal(int(assignment.max()) + 1, predictor.group)
        self._engine = Engine(case, assignment, group, prices=predictor.calibration.prices(wires))
        placement = self._engine.placement
        placement.recordings = []
        placement.send_recordings()
        assert placement.present
        interval = placement.present()._replace(steps=_FEWEST_STEPS, restarts=False)
        placement.run(interval)
        self.counted = self._engine.measurements()
        rough = self._reference * np.median(np.sum(placement.call(_timed, interval), axis=1))
        self._interval = interval._replace(steps=max(_FEWEST_STEPS, math.ceil(_BURST_SECONDS / rough)))
        self._bursts: list[list[Floats]] = []

    def time_each(self) -> None:
        """All ranks take a turn before any takes another, so that a disturbance spoils no rank's every burst."""
        self._bursts.append(self._engine.placement.call(_timed, self._interval))

    def step(self) -> Step:
        return self.steps([np.arange(self.turns)])[0]

    def steps(self, choices: Iterable[Integers]) -> list[Step]:
        """For each choice among the turns that were timed."""
        inventory = inventory_of(self._engine)
        messages = message_seconds(inventory, self._wires, self._engine.case.settings.evaluations)
        bursts = self._reference * np.array(self._bursts)
        steps = []
        for turns in choices:
            components, solving, central = np.median(bursts[turns], axis=0).T
            work = (components + solving).max()
            if inventory.waits_after_a_solve:  # for the slowest half of a solve, whatever lead a rank has elsewhere
                work = (components + solving / 2).max() + solving.max() / 2
            steps.append(Step(float(work), float(central[0]), messages))
        return steps

    @property
    def turns(self) -> int:
        return len(self._bursts)
