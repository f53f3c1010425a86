"""A set of signals, as the ranks read it and as rank 0 puts it together again."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gridtear_common.arrays import Floats, Integers
from simulator.domains.catalogue import Chosen
from simulator.domains.signals import Reading, Selection
from simulator.events.conditions import Conditions
from simulator.runtime.recorders import Readings

# Takes times and values (rows, signals), which are good only until it returns.
Sink = Callable[[Floats, Floats], None]


class Recording:
    def __init__(self, chosen: Chosen, stride: int = 1, around_events: bool = False) -> None:
        self._chosen = chosen
        self._signals = Selection.joined(chosen.selection, chosen.flows.selection) if chosen.flows else chosen.selection
        self.stride = stride
        self._around_events = around_events
        self.width = max(len(self._signals.bus), 0 if chosen.columns is None else len(chosen.columns))

    def readings(self, bus_rank: Integers, ranks: int) -> list[Readings]:
        """What each rank must read."""
        signals = self._signals
        rank = bus_rank[signals.bus]
        order = np.argsort(rank * len(Reading) + signals.reading, kind="stable")
        in_order = bool((np.diff(order) > 0).all())
        self._columns = None if in_order else np.argsort(order)
        shares = np.split(order, np.cumsum(np.bincount(rank, minlength=ranks))[:-1])
        return [Readings(self.stride, self._around_events, signals.pick(each)) for each in shares]

    def joined(self, shares: list[Floats], conditions: Conditions) -> Floats:
        """`conditions` are those under which the rows were read."""
        shares = [share for share in shares if share.shape[1]] or shares[:1]
        values = shares[0] if len(shares) == 1 else np.concatenate(shares, axis=1)
        if self._columns is not None:
            values = values.take(self._columns, axis=1)
        selection, flows, columns = self._chosen
        if flows is None or columns is None:
            return values
        plain, for_flows = np.split(values, [len(selection.bus)], axis=1)
        return np.hstack([plain, flows.values(for_flows, conditions)]).take(columns, axis=1)
