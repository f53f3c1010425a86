"""Runs contingencies one after another on one rank, from one start, and sums each up."""

from __future__ import annotations

import math
import pickle
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from coupling.screening.contingencies import Contingency
from coupling.screening.findings import Row
from gridtear_common.arrays import Floats
from gridtear_common.errors import GridtearError
from simulator.case.case import Case
from simulator.engine.engine import Engine
from simulator.events.clock import SNAP
from simulator.events.kinds import Event, Fault

COLUMNS = (
    *("contingency", "outcome", "first_lost", "lost_at", "largest_angle_spread", "lowest_frequency"),
    *("voltage_recovery", "slowest_bus", "critical_clearing_time", "notes"),
)
LOOK_EVERY = 0.02  # seconds
LONGEST_FAULT = 1.024  # in the search for a critical clearing time, like the next
RESOLUTION = 0.001
_SLICE = 2.0  # seconds simulated between looks at whether a machine is lost


class Terms(NamedTuple):
    until: float
    common: Sequence[Event]  # the scenario's own, which happen in every contingency
    recovered: float  # the share of its first voltage from which a bus counts as recovered
    clearing_time: bool


class _Extremes:
    """Takes rows of every bus's voltage, then every machine's angle, then every speed."""

    def __init__(self, engine: Engine, names: list[list[str]], recovered: float) -> None:
        self._engine = engine
        self._buses = len(names[0])
        self._machines = len(names[1])
        self._floor = recovered * engine.read(names[0])
        self._speed_units = np.flatnonzero(engine.case.wires["speed"].device >= 0) if names[2] else np.zeros(0, int)
        self.begin()

    def begin(self) -> None:
        self.spread = 0.0
        self.speed = math.inf
        self.recovered_at: float | None = -math.inf  # None while some bus is low
        self.slowest: int | None = None

    def __call__(self, times: Floats, values: Floats) -> None:
        voltages, angles, speeds = np.split(values, [self._buses, self._buses + self._machines], axis=1)
        conditions = self._engine.placement.conditions
        for members in self._engine.synchronism.islands:
            self.spread = max(self.spread, float(np.ptp(angles[:, members], axis=1).max()))
        running = conditions.running[self._speed_units]
        self.speed = min(self.speed, float(speeds.min(axis=0)[running].min(initial=math.inf)))
        floor = np.where(conditions.live[: self._buses], self._floor, -1.0)  # a dead bus is not recovering
        low = np.flatnonzero((voltages < floor).any(axis=1))
        if len(low):
            self.slowest = int(np.argmin(voltages[low[-1]] - floor))
            self.recovered_at = float(times[low[-1] + 1]) if low[-1] + 1 < len(times) else None
        elif self.recovered_at is None:
            self.recovered_at = float(times[0])


class Trials:
    def __init__(self, communicator: Any, packed_case: bytes, terms: Terms) -> None:
        self._case: Case = pickle.loads(packed_case)  # rank 0 has just packed it
        self._terms = terms
        self._engine = engine = Engine(self._case, np.zeros(self._case.own_buses, dtype=int))
        self._start = engine.snapshot()
        kinds = ("vm:", "delta:", "speed:")
        names = [[name for name in engine.signal_names if name.startswith(kind)] for kind in kinds]
        self._extremes = _Extremes(engine, names, terms.recovered)
        engine.record([name for kind in names for name in kind], LOOK_EVERY, self._extremes)

    def work(self, queue: list[Contingency], seconds: float) -> list[Row]:
        """Rows for the first of the queue, and for as many more as begin within the time."""
        deadline = time.perf_counter() + seconds
        rows = []
        for contingency in queue:
            rows.append(self._row(contingency))
            if time.perf_counter() > deadline:
                break
        return rows

    def _is_stable(self, contingency: Contingency) -> bool:
        engine = self._engine
        step = self._case.settings.step
        engine.rewind(self._start, [*self._terms.common, *contingency.events])
        self._extremes.begin()
        while engine.time < self._terms.until - SNAP * step and not engine.synchronism.losses:
            engine.advance(min(self._terms.until, engine.time + math.ceil(_SLICE / step) * step))
        engine.record_now()
        return not engine.synchronism.losses

    def _row(self, contingency: Contingency) -> Row:
        row: Row = dict.fromkeys(COLUMNS) | {"contingency": contingency.name}
        try:
            stable = self._is_stable(contingency)
            row |= self._findings(contingency, stable)
            if self._terms.clearing_time and contingency.fault:
                row["critical_clearing_time"] = self._critical_clearing_time(contingency)
        except GridtearError as error:
            problem = f"in the search for the critical clearing time, {error}" if row["outcome"] else str(error)
            row |= {"outcome": row["outcome"] or "failed", "notes": problem}
        return row

    def _findings(self, contingency: Contingency, stable: bool) -> Row:
        extremes = self._extremes
        grid = self._case.grid
        synchronism = self._engine.synchronism
        first_lost, lost_at = next(iter(synchronism.losses.items()), (None, None))
        ends = [event.at + (event.duration if isinstance(event, Fault) else 0) for event in contingency.events]
        recovery = "never" if extremes.recovered_at is None else round(max(0.0, extremes.recovered_at - min(ends)), 9)
        return {
            "outcome": "stable" if stable else "unstable",
            "first_lost": first_lost,
            "lost_at": lost_at,
            "largest_angle_spread": extremes.spread,
            "lowest_frequency": extremes.speed * grid.frequency if math.isfinite(extremes.speed) else None,
            "voltage_recovery": recovery if stable else None,
            "slowest_bus": int(grid.buses.number[extremes.slowest]) if stable and recovery else None,
            "notes": "; ".join(each for each in self._engine.warnings if each not in synchronism.warnings),
        }

    def _critical_clearing_time(self, contingency: Contingency) -> float | str:
        """The longest fault that is survived, by bisection."""
        assert contingency.fault is not None
        held = 0
        lost = round(min(LONGEST_FAULT, (self._terms.until - contingency.fault.at) / 2) / RESOLUTION)
        if self._is_stable(contingency.cleared_after(lost * RESOLUTION)):
            return f"over {lost * RESOLUTION:g}"
        while lost - held > 1:
            middle = (held + lost) // 2
            survives = self._is_stable(contingency.cleared_after(middle * RESOLUTION))
            held, lost = (middle, lost) if survives else (held, middle)
        return round(held * RESOLUTION, 9)
