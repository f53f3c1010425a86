"""When the buses' voltages recover."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from gridtear_common.arrays import Array, Floats
from gridtear_common.compiled import compiled
from simulator.case.units import NONE
from simulator.domains.signals import Selection
from simulator.engine.engine import Engine
from simulator.events.conditions import Conditions

ALIKE = 1e-9  # of places that differ by no more, the first is named, so that rounding does not choose


@compiled
def _deepest(real: Floats, imaginary: Floats, floor: Floats) -> int:
    """The bus that lies furthest under its floor, if any does."""
    low = 0
    for bus in range(len(floor)):
        low += real[bus] ** 2 + imaginary[bus] ** 2 < floor[bus] ** 2
    if not low:
        return NONE
    depth = floor - np.sqrt(real**2 + imaginary**2)
    return int(np.argmax(depth >= depth.max() - ALIKE))


@compiled
def _last_low(values: Floats, floor: Floats) -> tuple[int, int]:
    """The last row with a bus under its floor, and that bus. Rows begin with the real parts, then the imaginary."""
    buses = len(floor)
    for row in range(len(values) - 1, -1, -1):
        bus = _deepest(values[row, :buses], values[row, buses : 2 * buses], floor)
        if bus != NONE:
            return row, bus
    return NONE, NONE


class Recovery:
    """A watcher of every bus's voltage."""

    def __init__(self, engine: Engine, recovered: float, every: float) -> None:
        """`recovered` is the share of its first voltage from which a bus counts as recovered."""
        self.every = every
        self._conditions = engine.placement.conditions
        own = np.arange(engine.case.own_buses)
        self.signals = Selection.joined(*(part.pick(own) for part in engine.placement.domain.phasors()))
        self._floor = recovered * np.hypot(*np.split(engine.placement.read_now(self.signals), 2))
        self._time = 0.0
        self._faulted: list[list[float]] = []  # from and until when any live bus had a fault
        self._events: list[float] = []
        self.recovered_at = -math.inf  # inf while some bus is low
        self.slowest = NONE

    def snapshot(self) -> dict[str, Array]:
        figures = np.array([self._time, self.recovered_at, self.slowest])
        return {"figures": figures, "faulted": np.array(self._faulted), "events": np.array(self._events)}

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        self._time, self.recovered_at, slowest = snapshot["figures"].tolist()
        self.slowest = int(slowest)
        self._faulted = snapshot["faulted"].tolist()
        self._events = snapshot["events"].tolist()

    def note_switching(self, time: float, is_scheduled: bool) -> None:
        if is_scheduled:
            self._events.append(time)

    def watch(self, times: Floats, values: Floats) -> None:
        conditions = self._conditions
        row, bus = _last_low(values, self._floor * conditions.live[: len(self._floor)])  # a dead bus is not recovering
        if row != NONE:
            self.slowest = bus
            self.recovered_at = float(times[row + 1]) if row + 1 < len(times) else math.inf
        elif not self.has_recovered:
            self.recovered_at = float(times[0])
        if is_faulted(conditions):
            if not (self._faulted and self._faulted[-1][1] == self._time):
                self._faulted.append([self._time, self._time])
            self._faulted[-1][1] = float(times[-1])
        self._time = float(times[-1])

    @property
    def has_recovered(self) -> bool:
        return self.recovered_at < math.inf

    @property
    def seconds(self) -> float:
        """From the last clearing, or else the last event, until no bus is low; or until now, if one still is.

        What begins only after that is left out, so that a later, harmless fault hides no slow recovery.
        """
        recovered = min(self.recovered_at, self._time)
        clearings = [ended for begun, ended in self._faulted if begun < recovered]
        since = max(clearings or [time for time in self._events if time <= recovered + 1e-9], default=recovered)
        return round(recovered - since, 9) if recovered > since else 0.0


def is_faulted(conditions: Conditions) -> bool:
    """A fault is cleared too once breakers have cut its bus off from every source."""
    return any(conditions.live[bus] for bus, _ in conditions.faults.values())
