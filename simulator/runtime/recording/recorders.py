"""Reads signals inside the loop."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gridtear_common.arrays import Array, Floats, Integers, at_least
from gridtear_common.compiled import by_address, helper_bare, intrinsic, types
from simulator.case.units import NONE
from simulator.domains.signals import Reading, Selection
from simulator.kernels.program import LANES
from simulator.kernels.vectors import LONG, Emitted, Vectors
from simulator.network.mate import RankNetwork
from simulator.runtime.devices import DeviceMemory
from simulator.runtime.recording.gathering import Columns, Gathering
from simulator.runtime.timers import Stage


class Readings(NamedTuple):
    """One rank's share of some signals, sorted by their kind of reading."""

    stride: int  # in steps
    around_events: bool  # it takes further rows there
    may_abridge: bool
    signals: Selection
    columns: Columns


class Rows(NamedTuple):
    """What a recorder took in an interval, as rank 0 gets it. It is good until the loop next runs."""

    positions: Floats
    values: Array
    motion: Floats | None = None  # see `Gathering.motion`; with it, `values` are only the first row and the last


@by_address
class Recorders(NamedTuple):
    plans: Integers  # for each: its stride, `around_events`, its first value in `output`, and its rows so far
    starts: Integers  # (recorders, readings + 1): where each kind of reading begins among the addresses
    addresses: Integers
    scales: Floats
    output: Floats
    positions: Floats  # (recorders, rows): the time of each row, in steps


_STRIDE = 0
_AROUND_EVENTS = 1
_FIRST = 2
ROWS = 3
_EXTRA_ROWS = 3  # than steps over stride: one of rounding, and one at each end, where `read_states` always writes
_WORTH_ABRIDGING = 2**14  # values left out
_AT_ONCE = 4  # magnitudes; more square roots in a vector take as much longer


class RankRecorders:
    def __init__(
        self,
        readings: list[Readings],
        network: RankNetwork,
        devices: DeviceMemory,
        output: Floats,
        communicator: Any,
        lap: Callable[[Stage], None],
    ) -> None:
        self._gatherings = [Gathering(communicator, each.columns, lap) for each in readings]
        self._may_abridge = [each.may_abridge and communicator is not None for each in readings]
        self._devices = devices
        signals = Selection.joined(*(each.signals for each in readings))
        self._widths = [len(each.signals.bus) for each in readings]
        self._strides = [each.stride for each in readings]
        starts = [
            first + np.searchsorted(each.signals.reading, range(len(Reading) + 1))
            for first, each in zip(np.cumsum([0, *self._widths]), readings, strict=False)
        ]
        self._of_devices = np.flatnonzero(signals.reading >= Reading.DEVICE)
        self._device_signals = signals.pick(self._of_devices)
        self.arrays = Recorders(
            np.array([(each.stride, each.around_events, 0, 0) for each in readings], dtype=np.int64).reshape(-1, 4),
            np.array(starts, dtype=np.int64).reshape(-1, len(Reading) + 1),
            network.addresses(np.where(signals.reading < Reading.DEVICE, signals.target, -1), False).astype(np.uint32),
            signals.scale.astype(float),
            output,
            np.zeros((len(readings), 0)),
        )
        self.follow_devices()

    def follow_devices(self) -> None:
        """After any has stopped or started."""
        signals = self._device_signals
        self.arrays.addresses[self._of_devices] = self._devices.address(signals.target, signals.row)
        is_read = self._devices.is_running[signals.gate] | (signals.gate == NONE)
        self.arrays.scales[self._of_devices] = signals.scale * is_read

    def make_room(self, steps: int) -> None:
        plans, values, most = self.arrays.plans, 0, 0
        for which, (width, stride) in enumerate(zip(self._widths, self._strides, strict=True)):
            plans[which, _FIRST] = values
            plans[which, ROWS] = 0
            most = max(most, steps // stride + _EXTRA_ROWS)
            values += width * (steps // stride + _EXTRA_ROWS)
        if values > len(self.arrays.output):
            self.arrays = self.arrays._replace(output=at_least(self.arrays.output, values))
        if most > self.arrays.positions.shape[1]:
            self.arrays = self.arrays._replace(positions=np.empty((len(plans), 2 * most)))

    def gathered(self) -> list[Rows | None]:
        """All ranks call this at once, like the next. Only rank 0 gets any rows."""
        return [self.rows_of(which, may_abridge) for which, may_abridge in enumerate(self._may_abridge)]

    def rows_of(self, which: int, may_abridge: bool = False) -> Rows | None:
        _, _, first, rows = self.arrays.plans[which].tolist()
        if not rows:
            return None
        gathering, width = self._gatherings[which], self._widths[which]
        own = self.arrays.output[first : first + rows * width].reshape(rows, width)
        motion = None
        if may_abridge and (rows - 2) * gathering.width >= _WORTH_ABRIDGING:
            motion = gathering.motion(own)
            own = own[[0, -1]]
        values = gathering.rows(own)
        return None if values is None else Rows(self.arrays.positions[which, :rows], values, motion)


@intrinsic
def _read_magnitudes(context, vector, addresses, signal, output, place):  # type: ignore[no-untyped-def]
    """Of `_AT_ONCE` signals, with the very digits that one at a time gives."""

    def generate(context: Any, builder: Any, signature: Any, arguments: list[Emitted]) -> None:
        vector, addresses, output = (
            context.make_array(signature.args[each])(context, builder, arguments[each]).data for each in (0, 1, 3)
        )
        vectors, pairs = Vectors(builder, _AT_ONCE), Vectors(builder, 2)
        first = vectors.element(addresses, arguments[2])
        places = (builder.zext(builder.load(vectors.element(first, lane)), LONG) for lane in range(_AT_ONCE))
        parts = vectors.joined([pairs.load(vector, place) for place in places])
        squares = builder.fmul(parts, parts)
        real, imaginary = (vectors.shuffle(squares, list(range(part, 2 * _AT_ONCE, 2))) for part in (0, 1))
        vectors.store(vectors.sqrt(builder.fadd(real, imaginary)), output, arguments[4])

    return types.void(vector, addresses, types.uint64, output, types.uint64), generate


@helper_bare
def is_due(recorders: Recorders, which: int, position: float, on_strides: bool, at_event: bool) -> bool:
    is_on_stride = on_strides and int(position) == position and int(position) % recorders.plans[which, _STRIDE] == 0
    return bool(is_on_stride or (at_event and recorders.plans[which, _AROUND_EVENTS] != 0))


@helper_bare
def next_row(recorders: Recorders, which: int) -> int:
    """Where a signal of its next row goes in `output`, less the signal's number."""
    first, end = recorders.starts[which, 0], recorders.starts[which, 7]
    return int(recorders.plans[which, _FIRST] + recorders.plans[which, ROWS] * (end - first) - first)


@helper_bare
def read_states(recorders: Recorders, memory: Floats) -> None:
    """Into every recorder's next row. `read_row` does the rest of it, if it is due."""
    for which in range(len(recorders.plans)):
        shift = next_row(recorders, which)
        for signal in range(recorders.starts[which, 6], recorders.starts[which, 7]):
            recorders.output[shift + signal] = memory[recorders.addresses[signal]]


@helper_bare
def reads_the_network(recorders: Recorders, which: int) -> bool:
    return bool(recorders.starts[which, 3] > recorders.starts[which, 0])


@helper_bare
def read_row(recorders: Recorders, which: int, vector: Floats, memory: Floats, position: float) -> None:
    output, addresses, scales = recorders.output, recorders.addresses, recorders.scales
    starts, plan = recorders.starts[which], recorders.plans[which]
    # Unsigned indexes need no checks, and adding zero makes 0 of -0, whose angle would be 180.
    shift = np.uint64(plan[_FIRST] + plan[ROWS] * (starts[7] - starts[0]) - starts[0])
    one = np.uint64(1)
    rest = np.uint64(starts[1] - (starts[1] - starts[0]) % _AT_ONCE)
    for signal in range(np.uint64(starts[0]), rest, np.uint64(_AT_ONCE)):
        _read_magnitudes(vector, addresses, signal, output, shift + signal)
    for signal in range(rest, np.uint64(starts[1])):
        real, imaginary = vector[addresses[signal]], vector[addresses[signal] + one]
        output[shift + signal] = math.sqrt(real * real + imaginary * imaginary)
    for signal in range(np.uint64(starts[1]), np.uint64(starts[2])):
        real, imaginary = vector[addresses[signal]] + 0.0, vector[addresses[signal] + one]
        output[shift + signal] = math.degrees(math.atan2(imaginary, real))
    for signal in range(np.uint64(starts[2]), np.uint64(starts[3])):
        output[shift + signal] = scales[signal] * vector[addresses[signal]]
    for signal in range(np.uint64(starts[3]), np.uint64(starts[4])):
        output[shift + signal] = scales[signal] * memory[addresses[signal]]
    for signal in range(np.uint64(starts[4]), np.uint64(starts[5])):
        real, imaginary = memory[addresses[signal]], memory[addresses[signal] + np.uint64(LANES)]
        output[shift + signal] = math.sqrt(real * real + imaginary * imaginary)
    for signal in range(np.uint64(starts[5]), np.uint64(starts[6])):
        real, imaginary = memory[addresses[signal]] + 0.0, memory[addresses[signal] + np.uint64(LANES)]
        output[shift + signal] = math.degrees(math.atan2(imaginary, real))
    recorders.positions[which, plan[ROWS]] = position
    plan[ROWS] += 1
