"""Measures an engine's steps in short bursts, on a machine whose speed drifts."""

from __future__ import annotations

import math
from time import perf_counter, thread_time
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Floats
from simulator.costs.stopwatch import probe
from simulator.engine.engine import Engine
from simulator.runtime.rank_group import RankGroup
from simulator.runtime.timers import Stage

_FEWEST_STEPS = 3


class DisturbedError(Exception):
    """Other programs had the cores, so that what was measured says nothing of the machine."""


class Burst(NamedTuple):
    """Some steps in a row."""

    running: float  # the share of the time for which rank 0 had its core
    stages: Floats  # (ranks, stages): seconds a step
    probes: Floats  # for each rank: the probe's seconds, taken just before and just after

    @property
    def stepping(self) -> float:
        """Without output, and so without what it costs to begin and end so short a burst."""
        return float(self.stages[0].sum() - self.stages[0, Stage.OUTPUT])


def probes(group: RankGroup, count: int = 5) -> Floats:
    return np.array(group.map(probe, [(count,)] * group.size))


def take_steps(engine: Engine, steps: int) -> None:
    engine.advance(engine.time + steps * engine.case.settings.step)


def steps_within(engine: Engine, seconds: float) -> int:
    """Roughly how many steps fill that time."""
    take_steps(engine, 1)
    trial = burst(engine, RankGroup(), _FEWEST_STEPS)
    return max(_FEWEST_STEPS, math.ceil(seconds / trial.stepping))


def burst(engine: Engine, group: RankGroup, steps: int) -> Burst:
    take_steps(engine, 2)  # other work has emptied the caches
    before = probes(group)
    engine.restart_timers()
    begun = perf_counter()
    used = thread_time()
    take_steps(engine, steps)
    running = min(1.0, (thread_time() - used) / (perf_counter() - begun))
    measured = engine.measurements()
    stages = np.array([[seconds[stage.name.lower()] for stage in Stage] for seconds in measured.per_rank])
    return Burst(running or 1.0, stages / measured.steps, (before + probes(group)) / 2)


def recorded_values(engine: Engine) -> float:
    """In the average step, with the angles that the engine itself watches."""
    return sum(each.width / each.stride for each in engine.placement.recordings)
