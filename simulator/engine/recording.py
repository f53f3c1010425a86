"""A set of signals, as the ranks read it and as rank 0 puts it together again."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gridtear_common.arrays import Booleans, Floats, Integers
from simulator.case.assignments import NONE
from simulator.domains.signals import Selection
from simulator.engine.device_states import DeviceStates
from simulator.runtime.loop import Reading
from simulator.runtime.rank import Readings

# Takes times and values (rows, signals), which are good only until it returns.
Sink = Callable[[Floats, Floats], None]


class Recording:
    def __init__(self, selection: Selection, stride: int = 1) -> None:
        self.selection = selection
        self.stride = stride
        self.width = len(selection.bus)

    def readings(
        self, device_states: DeviceStates, bus_rank: Integers, ranks: int, running: Booleans
    ) -> list[Readings]:
        """What each rank must read."""
        signals = self.selection
        of_device = signals.reading >= Reading.DEVICE
        addresses = signals.target.copy()
        addresses[of_device] = device_states.address(signals.target[of_device], signals.row[of_device])
        scales = np.where((signals.unit == NONE) | running[signals.unit], signals.scale, 0.0)
        rank = bus_rank[signals.bus]
        order = np.argsort(rank * len(Reading) + signals.reading, kind="stable")
        in_order = bool((np.diff(order) > 0).all())
        self._columns = None if in_order else np.argsort(order)
        shares = np.split(order, np.cumsum(np.bincount(rank, minlength=ranks))[:-1])
        return [Readings(self.stride, signals.reading[each], addresses[each], scales[each]) for each in shares]

    def joined(self, shares: list[Floats]) -> Floats:
        shares = [share for share in shares if share.shape[1]] or shares[:1]
        values = shares[0] if len(shares) == 1 else np.concatenate(shares, axis=1)
        return values if self._columns is None else values.take(self._columns, axis=1)
