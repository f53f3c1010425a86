"""Traces of any size, boiled down to what a plot can show, in two passes of bounded memory."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from coupling.output.traces import Traces
from coupling.scenario.signals import Description, describe
from gridtear_common.arrays import Floats

MOST_CURVES = 30
WORST_CURVES = 12
MOST_ROWS = 4200
_BUCKETS = 1000
_BLOCK_VALUES = 2**18


class Curve(NamedTuple):
    name: str
    times: Floats
    values: Floats


class Overview(NamedTuple):
    """One kind of signal. With too many to draw, `curves` are those that swing most, and `envelope` bounds them all."""

    kind: str
    signals: int
    curves: list[Curve]
    envelope: tuple[Curve, Curve] | None

    @property
    def description(self) -> Description:
        return describe(self.kind, self.curves[0].name.partition(":")[2])


def overviews(traces: Traces) -> list[Overview]:
    if not traces.rows or not traces.names:
        return []
    swings = _swings(traces)
    spans = {}
    chosen = {}
    start = 1
    for kind, labels in traces.labels.items():
        spans[kind] = slice(start, start + len(labels))
        worst = np.argsort(-swings[spans[kind]], kind="stable")[:WORST_CURVES]
        chosen[kind] = start + (np.arange(len(labels)) if len(labels) <= MOST_CURVES else worst)
        start += len(labels)

    def narrowed() -> Iterator[Floats]:
        for block in traces.blocks(max(1, _BLOCK_VALUES // start)):
            columns = [block[:, :1]]
            for kind, span in spans.items():
                columns += [block[:, span].min(axis=1), block[:, span].max(axis=1), block[:, chosen[kind]]]
            yield np.column_stack(columns)

    curves = iter(_thinned(narrowed(), traces.rows))
    found = []
    for kind, columns in chosen.items():
        envelope = Curve("lowest", *next(curves)), Curve("highest", *next(curves))
        drawn = [Curve(traces.names[column - 1], *next(curves)) for column in columns]
        count = len(traces.labels[kind])
        found.append(Overview(kind, count, drawn, envelope if count > len(drawn) else None))
    return found


def _swings(traces: Traces) -> Floats:
    lowest = np.full(1 + len(traces.names), np.inf)
    highest = np.full(1 + len(traces.names), -np.inf)
    for block in traces.blocks():
        np.fmin(lowest, block.min(axis=0), out=lowest)
        np.fmax(highest, block.max(axis=0), out=highest)
    return highest - lowest


def _thinned(blocks: Iterator[Floats], rows: int) -> list[tuple[Floats, Floats]]:
    """The times and values of each column. A long run keeps the extremes of each interval, so no spike is lost."""
    if rows <= MOST_ROWS:
        times, *columns = np.concatenate(list(blocks)).T
        return [(times, column) for column in columns]
    kept_times: list[Floats] = []
    kept_values = []
    for bucket in _regrouped(blocks, -(-rows // _BUCKETS)):
        extremes = np.sort([bucket[:, 1:].argmin(axis=0), bucket[:, 1:].argmax(axis=0)], axis=0)
        if not kept_times:
            extremes = np.vstack([np.zeros_like(extremes[0]), extremes])
        kept_times.append(bucket[extremes, 0])
        kept_values.append(np.take_along_axis(bucket[:, 1:], extremes, axis=0))
    kept_times.append(np.full((1, bucket.shape[1] - 1), bucket[-1, 0]))
    kept_values.append(bucket[-1:, 1:])
    return list(zip(np.concatenate(kept_times).T, np.concatenate(kept_values).T, strict=True))


def _regrouped(blocks: Iterator[Floats], rows: int) -> Iterator[Floats]:
    left = None
    for block in blocks:
        left = block if left is None else np.concatenate([left, block])
        while len(left) >= rows:
            yield left[:rows]
            left = left[rows:]
    if left is not None and len(left):
        yield left
