"""Makes whole rows of the ranks' shares. Several ranks assemble some rows each, so that rank 0 only receives them."""

from __future__ import annotations

import os
from collections.abc import Callable
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from gridtear_common.arrays import Array, Floats, Integers, at_least
from gridtear_common.compiled import compiled_bare, intrinsic, load_for, types
from simulator.runtime.timers import Stage

# Gives a place for so many rows as a file holds them: big-endian, with a first column for the time. It must not fail.
Room = Callable[[int], Array]
_Blocks = tuple[list[int], list[int]]  # for each rank, the length and the start of its values in a buffer

_MOST_ASSEMBLERS = 16
_WORTH_AN_ASSEMBLER = 2**16  # values; for fewer, its messages cost more than it saves


class Columns(NamedTuple):
    """Where the ranks' shares of some signals go in a row."""

    starts: Integers  # of each rank's share, among the signals listed rank by rank
    places: Array | None  # for each of that list, its column; None for a rank that never needs them
    for_file: bool
    room: Room | None = None  # rank 0's, with `for_file`


class _Plan(NamedTuple):
    first: int  # of the rows that this rank assembles
    rows: int
    sent: _Blocks  # of its own share
    received: _Blocks
    collected: _Blocks | None  # by rank 0, unless it has assembled all


def assemblers(ranks: int) -> list[int]:
    """Far apart, so that they are on different hosts."""
    count = min(ranks, _MOST_ASSEMBLERS)
    return [number * ranks // count for number in range(count)]


class Gathering:
    """All ranks call its methods at once, each with its share of the same rows."""

    def __init__(self, communicator: Any, columns: Columns, lap: Callable[[Stage], None]) -> None:
        self._communicator = communicator
        self._columns = columns
        self._lap = lap
        self._rank: int = communicator.rank if communicator else 0
        self._widths: list[int] = np.diff(columns.starts).tolist()
        self.width = int(columns.starts[-1])
        self._assemblers = assemblers(len(self._widths))
        self._received = self._assembled = np.empty(0)

    def rows(self, own: Floats) -> Array | None:
        """On rank 0 the whole rows, which are good until the next call."""
        starts, places, for_file, room = self._columns
        if not self.width or (places is None and not self._communicator):
            return own
        plan = self._plan(len(own))
        if self._communicator:
            self._received = at_least(self._received, plan.rows * self.width)
            request = self._communicator.Ialltoallv([own, plan.sent], [self._received, plan.received])
            self._await(request, is_idle=not plan.rows)
        shape = plan.rows if self._rank else len(own), for_file + self.width
        if room:
            table = room(len(own)).view(np.float64)
        else:
            self._assembled = at_least(self._assembled, shape[0] * shape[1])
            table = np.ndarray(shape, buffer=self._assembled)
        if plan.rows and places is not None:
            swaps = for_file and np.little_endian
            _assemble(own[plan.first :], self._received, self._rank, starts, places, table[: plan.rows], swaps)
        if plan.collected:
            from mpi4py import MPI

            buffers = (table, None) if self._rank else (MPI.IN_PLACE, [table, plan.collected])
            self._await(self._communicator.Igatherv(*buffers), is_idle=self._rank > 0)
        return None if self._rank else table.view(">f8")[:, 1:] if for_file else table

    def motion(self, own: Floats) -> Floats:
        """On rank 0, for each row: the most that any signal has risen and fallen since the first, and moved since the
        one before."""
        from mpi4py import MPI

        of_own, of_all = np.zeros((2, len(own), 3))
        _measure_motion(own, of_own)
        self._await(self._communicator.Ireduce(of_own, of_all, MPI.MAX), is_idle=self._rank > 0)
        return of_all

    def _plan(self, rows: int) -> _Plan:
        """In plain Python: after a long stay in the loop, each function of NumPy's has to be fetched from memory."""
        sharing = max(1, min(len(self._assemblers), rows, rows * self.width // _WORTH_AN_ASSEMBLER))
        counts = [0] * len(self._widths)
        for number, rank in enumerate(self._assemblers[:sharing]):
            counts[rank] = (rows + sharing - 1 - number) // sharing
        count, own = counts[self._rank], self._widths[self._rank]
        sent, received = _blocks(counts, own), _blocks(self._widths, count)
        sent[0][self._rank] = received[0][self._rank] = 0
        collected = _blocks(counts, self._columns.for_file + self.width) if sharing > 1 else None
        return _Plan(sum(counts[: self._rank]), count, sent, received, collected)

    def _await(self, request: Any, is_idle: bool) -> None:
        self._lap(Stage.OUTPUT)
        while not request.Test():
            os.sched_yield()  # MPI's own wait would keep the core from a rank that shares it
        self._lap(Stage.IDLE if is_idle else Stage.OUTPUT)


def _blocks(counts: list[int], size: int) -> _Blocks:
    sizes = [count * size for count in counts]
    return sizes, [0, *accumulate(sizes[:-1])]


@intrinsic
def _swapped(context, value):  # type: ignore[no-untyped-def]
    def generate(context: Any, builder: Any, signature: Any, arguments: list[Any]) -> Any:
        bits = builder.bitcast(arguments[0], context.get_value_type(types.int64))
        return builder.bitcast(builder.bswap(bits), arguments[0].type)

    return types.float64(types.float64), generate


@compiled_bare
def _assemble(
    own: Floats, received: Floats, rank: int, starts: Integers, places: Array, table: Floats, swaps: bool
) -> None:
    """`received` holds the other ranks' shares of the table's rows, rank by rank."""
    for row in range(len(table)):
        whole = table[row]
        for sender in range(len(starts) - 1):
            columns = places[starts[sender] : starts[sender + 1]]
            first = len(table) * starts[sender] + row * len(columns)
            share = own[row] if sender == rank else received[first : first + len(columns)]
            if swaps:
                for signal in range(len(columns)):
                    whole[columns[signal]] = _swapped(share[signal])
            else:
                for signal in range(len(columns)):
                    whole[columns[signal]] = share[signal]


@compiled_bare
def _measure_motion(values: Floats, motion: Floats) -> None:
    for row in range(1, len(values)):
        risen = fallen = moved = 0.0
        for signal in range(values.shape[1]):
            value = values[row, signal]
            risen = max(risen, value - values[0, signal])
            fallen = max(fallen, values[0, signal] - value)
            moved = max(moved, abs(value - values[row - 1, signal]))
        motion[row, 0], motion[row, 1], motion[row, 2] = risen, fallen, moved


def load_assembly() -> None:
    rows = np.zeros((0, 0))
    load_for(_assemble, rows, np.zeros(0), 0, np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.uint32), rows, True)


def load_motion() -> None:
    load_for(_measure_motion, *np.zeros((2, 0, 3)))
