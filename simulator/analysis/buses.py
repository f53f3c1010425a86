"""The buses' lowest frequency, and when their voltages recover."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from llvmlite import ir

from gridtear_common.arrays import Array, Floats
from gridtear_common.compiled import cgutils, compiled, intrinsic, types
from simulator.analysis.recovery import Recovery
from simulator.domains.catalogue import FREQUENCY
from simulator.domains.signals import Selection
from simulator.engine.engine import Engine
from simulator.kernels.program import LANES
from simulator.kernels.vectors import WORD, Emitted
from simulator.models.blocks import FREQUENCY_HOLDS_BELOW, FREQUENCY_LAG

_BUSES_AT_ONCE = 64
_SMALL_TANGENT = 0.125  # up to which three terms give its angle to 1e-7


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


@intrinsic
def _prefetch(context, values, place):  # type: ignore[no-untyped-def]
    def generate(context: Any, builder: Any, signature: Any, arguments: list[Emitted]) -> None:
        start = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        kind = ir.FunctionType(ir.VoidType(), [start.type, WORD, WORD, WORD])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(prefetch, [builder.gep(start, [arguments[1]]), WORD(0), WORD(2), WORD(1)])  # to read, into L2

    return types.void(values, types.uint64), generate


@compiled
def _follow_angles(passed: float, last: Floats, present: Floats, ahead: Floats, slopes: Floats, lowest: Floats) -> None:
    """One row. A vectorised loop takes the plain buses: those that turn little, at a good voltage.

    The rows of a lane have left the cache by now, so that `ahead` is fetched meanwhile.
    """
    buses = len(slopes)
    real, imaginary = present[:buses], present[buses:]
    last_real, last_imaginary = last[:buses], last[buses:]
    gain = -math.expm1(-passed / FREQUENCY_LAG)
    pace = 1 / passed
    is_plain = np.empty(buses, dtype=np.bool_)
    others = 0
    for first in range(0, buses, _BUSES_AT_ONCE):
        for place in range(2 * first, 2 * min(first + _BUSES_AT_ONCE, buses), LANES):
            _prefetch(ahead, np.uint64(place))
        for bus in range(np.uint64(first), np.uint64(min(first + _BUSES_AT_ONCE, buses))):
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
            ahead = values[min(row + 1, len(times) - 1)]
            _follow_angles(passed, values[row - 1] if row else last, values[row], ahead, slopes, lowest)


class Buses:
    """A watcher whose rows serve `recovery` too.

    Frequencies come from the meters where every bus has one. Otherwise they come from the voltages, which is cheaper.
    """

    def __init__(self, engine: Engine, recovered: float, every: float) -> None:
        self.every = every
        self.recovery = Recovery(engine, recovered, every)
        self._conditions = engine.placement.conditions
        self._count = count = engine.case.own_buses
        self._nominal = engine.case.grid.frequency
        self.signals = self.recovery.signals
        meters = engine.catalogue.further(FREQUENCY) or []
        self._is_metered = len(meters) == count
        if self._is_metered:
            self.signals = Selection.joined(self.signals, engine.catalogue.choose(meters).selection)
        self._time = 0.0
        self._last = np.zeros(2 * count)
        self._slopes = np.zeros(count)
        self._lowest = np.zeros(count)

    def snapshot(self) -> dict[str, Array]:
        own = {"time": self._time, "last": self._last, "slopes": self._slopes, "lowest": self._lowest}
        return {name: np.array(each) for name, each in own.items()} | self.recovery.snapshot()

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        self._time = float(snapshot["time"])
        self._last, self._slopes, self._lowest = (snapshot[name].copy() for name in ("last", "slopes", "lowest"))
        self.recovery.restore(snapshot)

    def note_switching(self, time: float, is_scheduled: bool) -> None:
        self.recovery.note_switching(time, is_scheduled)

    def watch(self, times: Floats, values: Floats) -> None:
        count = self._count
        if self._is_metered:
            slopes = 2 * math.pi * (values[:, 2 * count :].min(axis=0) - self._nominal)
            self._lowest = np.fmin(self._lowest, slopes * self._conditions.live[:count])
        else:
            _filter(times, values, self._time, self._last, self._slopes, self._lowest)
        self.recovery.watch(times, values)
        self._time = float(times[-1])
        self._last = values[-1, : 2 * count].copy()

    @property
    def lowest_frequency(self) -> float:
        return self._nominal + float(self._lowest.min()) / (2 * math.pi)
