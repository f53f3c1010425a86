"""Every signal of a recording of any size, in as many rows as a page has room for."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Array, Floats

MOST_ROWS = 4200
FINE_VALUES = 1_400_000  # at two bytes each, which need no time to compress
_COARSE_VALUES = 9_000_000  # at one byte each, compressed
_THINNED_ROWS = 2000
_ENOUGH_ROWS = 250  # below which more rows are worth more than finer values
_FEWEST_ROWS = 8
_MOST_JUMPS = 20


class Outline(NamedTuple):
    """Values are held as changes from the first row, so that single precision is enough for the smallest swing."""

    times: Floats
    start: Floats
    changes: Array  # (rows, signals)
    is_whole: bool  # else each pair of rows holds the lowest and highest value of an interval

    def part(self, signals: slice) -> Outline:
        return self._replace(start=self.start[signals], changes=self.changes[:, signals])

    def bounds(self) -> tuple[Array, Array]:
        """The lowest change of each signal, and its swing."""
        lowest = np.fmin.reduce(self.changes, axis=0)
        with np.errstate(invalid="ignore", over="ignore"):
            return lowest, np.fmax.reduce(self.changes, axis=0) - lowest

    def halved(self) -> Outline:
        blocks = (
            np.column_stack([time, row[None] + self.start]) for time, row in zip(self.times, self.changes, strict=True)
        )
        return outline(blocks, len(self.times), len(self.times) // 2)

    @property
    def can_be_halved(self) -> bool:
        return len(self.times) > 2 * _FEWEST_ROWS + 2 * min(_MOST_JUMPS, int((np.diff(self.times) == 0).sum()))


def room_for(rows: int, signals: int) -> tuple[int, bool]:
    """The rows to keep on a page with so many signals, and whether their values can be fine."""
    wanted = rows if rows <= MOST_ROWS else _THINNED_ROWS
    if FINE_VALUES // signals >= min(wanted, _ENOUGH_ROWS):
        return min(wanted, FINE_VALUES // signals), True
    return min(wanted, _ENOUGH_ROWS, max(_FEWEST_ROWS, _COARSE_VALUES // signals)), False


@np.errstate(invalid="ignore", over="ignore")  # a run that diverged
def outline(blocks: Iterable[Floats], rows: int, most_rows: int, seconds: float = np.inf) -> Outline:
    """`blocks` have the time in column 0. A jump, which is two rows at one instant, keeps both and its place.

    Rows that are far from evenly spaced over their `seconds` keep up to half as many again.
    """
    is_whole = rows <= most_rows
    length = -(-2 * rows // max(1, most_rows - 2))
    kept = blocks if is_whole else map(_extremes, _at_jumps(intervals(blocks, length, seconds * length / rows)))
    times = np.empty(rows if is_whole else 2 * (3 * rows // (2 * length) + _MOST_JUMPS + 3))
    done = 0
    for block in kept:
        if not done:
            start = origin(block[0, 1:])
            changes = np.empty((len(times), len(start)), np.float32)
        times[done : done + len(block)] = block[:, 0]
        np.subtract(block[:, 1:], start, out=changes[done : done + len(block)], casting="same_kind")
        done += len(block)
    return Outline(times[:done], start, changes[:done], is_whole)


@np.errstate(over="ignore")
def origin(first: Floats) -> Floats:
    """What changes are counted from. In single precision, so that the change to a dead bus's zero is exact."""
    return np.nan_to_num(first.astype(np.float32)).astype(np.float64)


def _regrouped(blocks: Iterable[Floats], rows: int) -> Iterator[Floats]:
    waiting: list[Floats] = []
    count = 0
    for block in blocks:
        waiting.append(block)
        count += len(block)
        if count >= rows:
            joined = np.concatenate(waiting) if len(waiting) > 1 else block
            count %= rows
            yield from (joined[first : first + rows] for first in range(0, len(joined) - count, rows))
            waiting = [joined[-count:]] if count else []
    if waiting:
        yield np.concatenate(waiting)


def intervals(blocks: Iterable[Floats], rows: int, usual_seconds: float) -> Iterator[Floats]:
    """Of so many rows, or fewer where those take over twice the usual time, as between a hybrid run's regions."""
    for block in _regrouped(blocks, rows):
        if block[-1, 0] - block[0, 0] > 2 * usual_seconds > 0:
            piece = (block[:, 0] - block[0, 0]) // (2 * usual_seconds)
            yield from np.split(block, np.flatnonzero(np.diff(piece)) + 1)
        else:
            yield block


def _at_jumps(blocks: Iterable[Floats]) -> Iterator[Floats]:
    """The first and the last row come once more on their own, as an interval's extremes need not be at its ends."""
    jumps_left = _MOST_JUMPS
    for number, block in enumerate(blocks):
        if not number:
            yield block[:1]
        jumps = (np.flatnonzero(block[1:, 0] == block[:-1, 0])[:jumps_left] + 1).tolist()
        jumps_left -= len(jumps)
        yield from np.split(block, jumps) if jumps else [block]
    yield block[-1:]


def _extremes(interval: Floats) -> Floats:
    if len(interval) <= 2:
        return interval
    extremes = np.array([np.fmin.reduce(interval), np.fmax.reduce(interval)])
    return np.where(interval[-1] >= interval[0], extremes, extremes[::-1])
