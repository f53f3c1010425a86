"""The buses' lowest frequency, and when their voltages recover."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

import numpy as np

from gridtear_common.arrays import Floats, Integers
from gridtear_common.compiled import compiled
from simulator.case.units import NONE
from simulator.domains.catalogue import FREQUENCY
from simulator.engine.engine import Engine
from simulator.events.conditions import Conditions
from simulator.models.blocks import FREQUENCY_HOLDS_BELOW, FREQUENCY_LAG

_SMALL_TANGENT = 0.125  # up to which three terms give its angle to 1e-7


@compiled
def _deepest(real: Floats, imaginary: Floats, floor: Floats) -> int:
    """The bus that lies furthest under its floor, if any does."""
    low = 0
    for bus in range(len(floor)):
        low += real[bus] ** 2 + imaginary[bus] ** 2 < floor[bus] ** 2
    if not low:
        return NONE
    return int(np.argmax(floor - np.sqrt(real**2 + imaginary**2)))


@compiled
def _last_low(values: Floats, floor: Floats) -> tuple[int, int]:
    """The last row with a bus under its floor, and that bus. Rows begin with the real parts, then the imaginary."""
    buses = len(floor)
    for row in range(len(values) - 1, -1, -1):
        bus = _deepest(values[row, :buses], values[row, buses : 2 * buses], floor)
        if bus != NONE:
            return row, bus
    return NONE, NONE


@compiled
def _follow_angle(passed: float, last: complex, present: complex, slope: float) -> float:
    """The filter of `Blocks.bus_frequency`, in radians a second, over the share of the time that the voltage is up."""
    weakest = min(abs(last), abs(present))
    strongest = max(abs(last), abs(present))
    if strongest <= FREQUENCY_HOLDS_BELOW:
        return slope
    share = min(1.0, (strongest - FREQUENCY_HOLDS_BELOW) / (strongest - weakest))
    turned = cmath.phase(present * last.conjugate())
    return slope - math.expm1(-share * passed / FREQUENCY_LAG) * (turned / passed - slope)


@compiled
def _follow_angles(passed: float, last: Floats, present: Floats, slopes: Floats, lowest: Floats) -> None:
    """One row. A vectorised loop takes the plain buses: those that turn little, at a good voltage."""
    buses = len(slopes)
    real, imaginary = present[:buses], present[buses:]
    last_real, last_imaginary = last[:buses], last[buses:]
    gain = -math.expm1(-passed / FREQUENCY_LAG)
    pace = 1 / passed
    is_plain = np.empty(buses, dtype=np.bool_)
    others = 0
    for bus in range(buses):
        along = real[bus] * last_real[bus] + imaginary[bus] * last_imaginary[bus]
        across = imaginary[bus] * last_real[bus] - real[bus] * last_imaginary[bus]
        weakest = min(real[bus] ** 2 + imaginary[bus] ** 2, last_real[bus] ** 2 + last_imaginary[bus] ** 2)
        plain = (abs(across) < _SMALL_TANGENT * along) & (weakest >= FREQUENCY_HOLDS_BELOW**2)
        tangent = across / along
        turned = tangent * (1 - tangent**2 * (1 / 3 - tangent**2 * (1 / 5)))
        slopes[bus] += gain * (turned * pace - slopes[bus]) if plain else 0.0
        is_plain[bus] = plain
        others += not plain
    for bus in range(buses if others else 0):
        if not is_plain[bus]:
            before = complex(last_real[bus], last_imaginary[bus])
            slopes[bus] = _follow_angle(passed, before, complex(real[bus], imaginary[bus]), slopes[bus])
    for bus in range(buses):
        lowest[bus] = min(lowest[bus], slopes[bus])


@compiled
def _filter(times: Floats, values: Floats, last_time: float, last: Floats, slopes: Floats, lowest: Floats) -> None:
    """The angle's jump at a switching lies between two rows of one instant, and is left out."""
    for row in range(len(times)):
        passed = times[row] - (times[row - 1] if row else last_time)
        if passed > 0:
            _follow_angles(passed, values[row - 1] if row else last, values[row], slopes, lowest)


class Buses:
    """Takes rows that begin with `signals`.

    Frequencies come from the meters where every bus has one. Otherwise they come from these rows, which is cheaper.
    """

    def __init__(self, engine: Engine, recovered: float) -> None:
        self._count = count = engine.case.own_buses
        self._nominal = engine.case.grid.frequency
        own: Integers = np.arange(count)
        self.signals = [part.pick(own) for part in engine.placement.domain.phasors()]
        real, imaginary = (engine.placement.read_now(part) for part in self.signals)
        self._floor = recovered * np.hypot(real, imaginary)
        meters = engine.catalogue.further(FREQUENCY) or []
        self._is_metered = len(meters) == count
        if self._is_metered:
            self.signals.append(engine.catalogue.choose(meters).selection)
        self.begin()

    def begin(self) -> None:
        self._time = 0.0
        self._last = np.zeros(2 * self._count)
        self._slopes = np.zeros(self._count)
        self._lowest = np.zeros(self._count)
        self._faulted: list[list[float]] = []  # from and until when any live bus had a fault
        self._recovered_at: float | None = -math.inf  # None while some bus is low
        self.slowest: int | None = None

    def watch(self, times: Floats, values: Floats, conditions: Conditions) -> None:
        count = self._count
        if self._is_metered:
            frequencies = values[:, 2 * count : 3 * count].min(axis=0)
            self._lowest = np.fmin(self._lowest, 2 * math.pi * (frequencies - self._nominal) * conditions.live[:count])
        else:
            _filter(times, values, self._time, self._last, self._slopes, self._lowest)
        row, bus = _last_low(values, self._floor * conditions.live[:count])  # a dead bus is not recovering
        if row != NONE:
            self.slowest = bus
            self._recovered_at = float(times[row + 1]) if row + 1 < len(times) else None
        elif self._recovered_at is None:
            self._recovered_at = float(times[0])
        if is_faulted(conditions):
            if not (self._faulted and self._faulted[-1][1] == self._time):
                self._faulted.append([self._time, self._time])
            self._faulted[-1][1] = float(times[-1])
        self._time = float(times[-1])
        self._last = values[-1, : 2 * count].copy()

    @property
    def lowest_frequency(self) -> float:
        return self._nominal + float(self._lowest.min()) / (2 * math.pi)

    def recovery(self, event_times: Sequence[float]) -> float | None:
        """Seconds from the last clearing, or else the last event, until no bus is low; None if one still is.

        What begins only after that is left out, so that a later, harmless fault hides no slow recovery.
        """
        recovered = self._recovered_at
        if recovered is None:
            return None
        clearings = [ended for begun, ended in self._faulted if begun < recovered]
        since = max(clearings or [time for time in event_times if time <= recovered + 1e-9], default=recovered)
        return round(recovered - since, 9) if recovered > since else 0.0


def is_faulted(conditions: Conditions) -> bool:
    """A fault is cleared too once breakers have cut its bus off from every source."""
    return any(conditions.live[bus] for bus, _ in conditions.faults.values())
