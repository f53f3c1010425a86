"""Whether a case is stable at its operating point, found by nudging every state and watching what grows.

This tests the very kernels and factors that a run uses, so it finds an unstable integration as well as unstable data,
and costs no more than a short run.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Floats, Integers
from gridtear_common.errors import ComputationError, some
from simulator.case.case import Case
from simulator.case.tables import Table
from simulator.domains.traits import traits_of
from simulator.engine.engine import Engine

NUDGE = 1e-9
ITERATED_NUDGE = 1e-6  # no finer than the tolerance of the network's iterations
LARGE = 1e-3  # a swing beyond this is no longer a small signal
_LARGE_KICK = 0.03  # the same for the first slice, as a stabiliser's leads can magnify the nudge a millionfold
DURATION = 20.0
SLOWEST_GROWTH = 0.05  # in 1/s: it takes a mode 14 s to double
_WINDOW = 2.5  # at least half the period of the slowest oscillation between areas
_SLICES = 10  # of a window, so that fast growth is seen before a limit stops it
_EVERY = 0.025
_WEIGHTS = {"speed": 1.0, "vm": 1.0, "efd": 0.002, "pm": 0.05}  # a controller's output is its input times a gain
_QUICK_BUS_STEPS = 6e7


class Growth(NamedTuple):
    rate: float  # in 1/s
    units: Integers  # those that swing most, first the one that does so most


def fastest_growth(case: Case) -> Growth | None:
    """The mode that grows fastest in the signals of the units, if any grows."""
    watch = _Watch(case)
    per_slice = max(1, round(_WINDOW / _SLICES / case.settings.step)) * case.settings.step
    windows: list[Floats] = []
    for number in range(1, round(DURATION / _WINDOW) * _SLICES + 1):
        try:
            watch.engine.advance(number * per_slice)
        except ComputationError:
            return watch.outburst(watch.ranges)
        if watch.largest() > watch.large:
            return watch.outburst(watch.ranges)
        if number == 1:
            watch.forget_the_kick()
        if number == 3:
            answer = max(watch.largest(), watch.nudge)  # to the nudge itself
        if number % _SLICES == 0:
            windows.append(watch.close_window())

    # A mode shows by outgrowing the rest for the second half of the run, in the signal that it moves most.
    late = np.array(windows[len(windows) // 2 :])
    rates = np.diff(np.log(np.maximum(late, 1e-300)), axis=0) / (_SLICES * per_slice)
    growing = (rates.min(axis=0) > 0.5 * SLOWEST_GROWTH) & (rates.mean(axis=0) > SLOWEST_GROWTH)
    swings = np.where(growing & (late[-1] > 0.5 * late[-1].max(initial=0.2 * watch.nudge)), late[-1], 0.0)
    if swings.any():
        return Growth(float(rates[-2:, swings.argmax()].mean()), watch.leaders(swings))
    # Or it has already grown into a limit, which keeps it small.
    return watch.outburst(late[-1]) if late[-1].max(initial=0.0) > 10 * answer else None


def is_quick(case: Case) -> bool:
    """Whether the check takes no more than a few seconds."""
    bus_steps = case.own_buses * DURATION / case.settings.step
    return bus_steps <= _QUICK_BUS_STEPS and not traits_of(case.settings.domain).is_costly


def stability_warnings(case: Case) -> list[str]:
    """Names the units of a growing mode, and says whether the data or the step is to blame."""
    if not (growth := fastest_growth(case)):
        return []
    step = case.settings.step
    finer = fastest_growth(replace(case, settings=replace(case.settings, step=step / 2, method="heun")))
    if finer and finer.rate > 0.6 * growth.rate:
        growth = finer
        cause = "the data are unstable at the operating point, as half the step shows too"
    else:
        cause = f"the integration is unstable at a step of {step:g} s, so take a shorter one"
    where = some([_with_models(case, unit) for unit in growth.units]) or "no one unit"
    return [f"{cause}: a disturbance doubles about every {math.log(2) / growth.rate:.2g} s, most of all at {where}"]


def _with_models(case: Case, unit: int) -> str:
    models = [table.plan.name for table in case.tables if unit in table.unit]
    return f"{case.units.label(unit)} ({', '.join(models)})"


def _nudged(table: Table, size: float, random: np.random.Generator) -> Table:
    values = table.values.copy()
    rows = [table.plan.rows[f"state:{name}"] for name in table.trace.states]
    values[rows] += size * random.uniform(-1.0, 1.0, (len(rows), len(table)))
    return replace(table, values=values)


class _Watch:
    """A nudged run, and the range that each watched signal has covered in the present window."""

    def __init__(self, case: Case) -> None:
        random = np.random.default_rng(0)
        units = case.units
        self._step = case.settings.step
        self.nudge = ITERATED_NUDGE if any(table.plan.iterated for table in case.tables) else NUDGE
        self.large = _LARGE_KICK
        nudged = replace(case, tables=[_nudged(table, self.nudge, random) for table in case.tables])
        self.engine = Engine(nudged, np.zeros(case.own_buses, dtype=np.int64))
        known = set(self.engine.signal_names)
        watched = []
        for unit in np.flatnonzero(units.online[: units.generators]).tolist():
            label = units.label(unit)
            for kind, weight in _WEIGHTS.items():
                name = f"{kind}:{label.partition(':')[0] if kind == 'vm' else label}"
                if name in known and f"pe:{label}" in known:
                    watched.append((name, unit, weight))
        self._units, self._weights = (np.array([each[column] for each in watched]) for column in (1, 2))
        self._low = np.full(len(watched), np.inf)
        self._high = np.full(len(watched), -np.inf)
        self._history: list[tuple[float, float]] = []  # the time and the largest range, until that is large
        self.engine.record([name for name, _, _ in watched], _EVERY, self._see)

    def _see(self, times: Floats, values: Floats) -> None:
        for time, row in zip(times.tolist(), values * self._weights, strict=True):
            if self.largest() <= self.large:
                self._low = np.fmin(self._low, row)
                self._high = np.fmax(self._high, row)
                self._history.append((time, self.largest()))

    @property
    def ranges(self) -> Floats:
        return self._high - self._low

    def largest(self) -> float:
        return float(self.ranges.max(initial=0.0))

    def close_window(self) -> Floats:
        ranges = self.ranges
        self._low = np.full(len(ranges), np.inf)
        self._high = np.full(len(ranges), -np.inf)
        return ranges

    def forget_the_kick(self) -> None:
        self.close_window()
        self.large = LARGE
        self._history = [(self.engine.time, 0.0)]

    def leaders(self, swings: Floats) -> Integers:
        order = np.argsort(-swings, kind="stable")
        return np.array(list(dict.fromkeys(self._units[order[swings[order] > 0.5 * swings.max()]].tolist())))

    def outburst(self, swings: Floats) -> Growth:
        """The growth over the factor of twenty that ends at half of the largest swing, before any limit tells."""
        times, sizes = np.array(self._history).T
        sizes = np.maximum.accumulate(sizes)
        begun, ended = np.searchsorted(sizes, [sizes[-1] / 40, sizes[-1] / 2])
        opened = np.searchsorted(times, times[0] + 1.0)  # a range takes about a period to open
        if begun < opened < ended:
            rate = math.log(sizes[ended] / sizes[opened]) / (times[ended] - times[opened])
        else:
            rate = math.log(20) / max(times[ended] - times[begun], self._step)
        return Growth(float(rate), self.leaders(swings))
