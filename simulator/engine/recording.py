"""A set of signals, as the ranks read it and put it together again."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np

from gridtear_common.arrays import Array, Floats, Integers
from simulator.domains.catalogue import Chosen
from simulator.domains.signals import Reading, Selection
from simulator.runtime.recording.gathering import Columns, Room, assemblers
from simulator.runtime.recording.recorders import Readings

# Takes times and values (rows, signals), which are good only until it returns.
Sink = Callable[[Floats, Floats], None]


class Watcher(Protocol):
    """Follows some signals, whatever the run records. Its memory is a part of the engine's snapshots."""

    signals: Selection
    every: float  # seconds between its rows. It also gets those on both sides of each switching

    def watch(self, times: Floats, values: Floats) -> None: ...

    def note_switching(self, time: float, is_scheduled: bool) -> None:
        """Before anything has changed."""

    def snapshot(self) -> dict[str, Array]: ...

    def restore(self, snapshot: Mapping[str, Array]) -> None: ...


class Recording:
    def __init__(
        self,
        chosen: Chosen,
        stride: float = 1,
        around_events: bool = False,
        may_abridge: bool = False,
        room: Room | None = None,
    ) -> None:
        """With `may_abridge`, many rows from several ranks come as the first, the last, and bounds on the others.

        Only a hybrid run has a `stride` that is not whole.
        """
        self._may_abridge = may_abridge
        self.room = None if chosen.derived else room
        self.chosen = chosen
        self._signals = chosen.readings
        self.stride = stride
        self.around_events = around_events
        self.width = max(len(self._signals.bus), 0 if chosen.columns is None else len(chosen.columns))

    def readings(self, bus_rank: Integers, ranks: int) -> list[Readings]:
        """What each rank must read."""
        signals = self._signals
        rank = bus_rank[signals.bus]
        order = np.argsort(rank * len(Reading) + signals.reading, kind="stable")
        starts = np.concatenate([[0], np.cumsum(np.bincount(rank, minlength=ranks))])
        room = self.room
        places = (order + bool(room)).astype(np.uint32)
        is_whole = ranks == 1 and not room and (np.diff(order) > 0).all()  # as the loop leaves it
        needing = [] if is_whole else assemblers(ranks)
        return [
            Readings(
                int(self.stride),
                self.around_events,
                self._may_abridge,
                signals.pick(share),
                Columns(starts, places if number in needing else None, bool(room), None if number else room),
            )
            for number, share in enumerate(np.split(order, starts[1:-1]))
        ]
