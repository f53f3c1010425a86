"""Tells whether the machine was a study's own while each point was timed."""

from __future__ import annotations

import os
import statistics
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from time import perf_counter
from typing import NamedTuple

import numpy as np

from gridtear_common.words import counted
from simulator.costs.stopwatch import probe
from simulator.runtime.rank_group import RankGroup

WAITED_SHARE = 0.1  # of a point's time, from which it counts as disturbed
SHORTEST_WAIT = 0.02  # seconds: the kernel's own chores take less, and stolen time is counted in hundredths
PACE_FACTOR = 1.5  # between a point's pace and the study's usual one
_PROBES = 100  # a millisecond or two


class Reading(NamedTuple):
    """Of one point."""

    seconds: float
    waited: float  # the longest that a rank was ready to run and had no core
    probe: float  # the slowest rank's, in the mean of before and after


def _waited() -> float:
    """Seconds so far: behind other programs, and with the cores taken by a virtual machine's host. Only Linux tells."""
    seconds = 0.0
    with suppress(OSError, ValueError, IndexError):
        seconds += 1e-9 * int(Path("/proc/thread-self/schedstat").read_text().split()[1])
    with suppress(OSError, ValueError, IndexError), Path("/proc/stat").open() as counters:
        seconds += int(counters.readline().split()[8]) / os.sysconf("SC_CLK_TCK") / (os.cpu_count() or 1)
    return seconds


def _look() -> tuple[float, float]:
    return probe(_PROBES), _waited()


class Watch:
    def __init__(self, group: RankGroup, readings: dict[str, Reading]) -> None:
        """It adds to `readings`, which may hold those of an earlier run."""
        self._group = group
        self._readings = readings
        self._is_watching = False

    @contextmanager
    def __call__(self, point: str) -> Iterator[None]:
        if self._is_watching:  # a value that the point in hand needs
            yield
            return
        before = self._look()
        begun = perf_counter()
        self._is_watching = True
        try:
            yield
        finally:
            self._is_watching = False
        after = self._look()
        probes, waits = (before + after)[:, 0] / 2, (after - before)[:, 1]
        self._readings[point] = Reading(perf_counter() - begun, float(waits.max()), float(probes.max()))

    def _look(self) -> np.ndarray:
        return np.array(self._group.map(_look, [()] * self._group.size))


def disturbed(readings: Mapping[str, Reading]) -> dict[str, str]:
    """The points whose times cannot be trusted, and why."""
    found = {}
    usual = statistics.median(reading[2] for reading in readings.values()) if readings else 0.0
    for point, (seconds, waited, probed) in readings.items():
        if waited > max(WAITED_SHARE * seconds, SHORTEST_WAIT):
            found[point] = f"a rank had no core for {min(1.0, waited / seconds):.0%} of {seconds:.2g} s"
        elif not 1 / PACE_FACTOR < probed / usual < PACE_FACTOR:
            found[point] = f"a core ran at {usual / probed:.2f} times its usual speed"
    return found


def warning(found: Mapping[str, str], points: int) -> str:
    point, cause = next(iter(found.items()))
    return (
        f"the machine was disturbed during {len(found)} of {counted(points, 'point')}, so their times may be off by "
        f"more than their intervals (at {point}: {cause}). study.json lists them; --force on an idle machine measures "
        "anew"
    )
