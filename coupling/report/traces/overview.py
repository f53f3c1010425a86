"""Traces of any size, boiled down to what a plot can show, in bounded memory."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from coupling.output.traces import Traces
from coupling.report.traces.outline import MOST_ROWS, Outline, intervals, outline, room_for
from coupling.scenario.signals import Description
from gridtear_common.arrays import Floats

MOST_CURVES = 30
WORST_CURVES = 12
_BUCKETS = 1000
_BLOCK_VALUES = 2**16


class Curve(NamedTuple):
    name: str
    times: Floats
    values: Floats


class Overview(NamedTuple):
    """One kind of signal. With too many to draw, `curves` are those that swing most, and `envelope` bounds them all."""

    kind: str
    description: Description
    signals: int
    places: list[int]  # of the curves, among the signals
    curves: list[Curve]
    envelope: tuple[Curve, Curve] | None


def small_blocks(traces: Traces) -> Iterator[Floats]:
    """Larger ones would raise the peak of a run's memory."""
    return traces.blocks(max(1, 8 * _BLOCK_VALUES // traces.row_bytes))


def overviews(traces: Traces, whole: Outline | None = None, wanted: Collection[str] = ()) -> list[Overview]:
    """`whole`, an outline of the traces, saves reading them, at single precision. What is `wanted` comes first."""
    if not traces.rows or not traces.names:
        return []
    is_at_hand = whole is not None and whole.is_whole
    seconds = traces.last_time()
    whole = whole or outline(small_blocks(traces), traces.rows, room_for(traces.rows, len(traces.names))[0], seconds)
    swings = whole.bounds()[1]
    if wanted:
        swings[[name in wanted for name in traces.names]] = np.inf
    spans = traces.spans
    chosen = {}
    for kind, labels in traces.labels.items():
        worst = np.argsort(-swings[spans[kind]], kind="stable")[:WORST_CURVES]
        chosen[kind] = np.arange(len(labels)) if len(labels) <= MOST_CURVES else worst

    def narrowed(block: Floats, start: Floats | None = None) -> list[Floats]:
        values = block if start is None else block + start
        parts = [values[:, span] for span in spans.values()]
        return [
            np.column_stack([part.min(axis=1), part.max(axis=1), part[:, places]])
            for part, places in zip(parts, chosen.values(), strict=True)
        ]

    rows = max(1, _BLOCK_VALUES // len(swings))
    if is_at_hand:
        blocks = (
            np.hstack(narrowed(whole.changes[row : row + rows], whole.start)) for row in range(0, traces.rows, rows)
        )
        curves = iter([(whole.times, column) for column in np.concatenate(list(blocks)).T])
    else:
        blocks = (np.hstack([block[:, :1], *narrowed(block[:, 1:])]) for block in small_blocks(traces))
        curves = iter(thinned(blocks, traces.rows, seconds))
    found = []
    for kind, places in chosen.items():
        labels = traces.labels[kind]
        envelope = Curve("lowest", *next(curves)), Curve("highest", *next(curves))
        drawn = [Curve(f"{kind}:{labels[place]}", *next(curves)) for place in places]
        description = traces.descriptions[kind]
        found.append(
            Overview(
                kind, description, len(labels), places.tolist(), drawn, envelope if len(labels) > len(drawn) else None
            )
        )
    return found


def thinned(blocks: Iterator[Floats], rows: int, seconds: float) -> list[tuple[Floats, Floats]]:
    """The times and values of each column. A long run keeps the extremes of each interval, so no spike is lost."""
    if rows <= MOST_ROWS:
        times, *columns = np.concatenate(list(blocks)).T
        return [(times, column) for column in columns]
    kept_times: list[Floats] = []
    kept_values = []
    length = -(-rows // _BUCKETS)
    for bucket in intervals(blocks, length, seconds * length / rows):
        extremes = np.sort([bucket[:, 1:].argmin(axis=0), bucket[:, 1:].argmax(axis=0)], axis=0)
        if not kept_times:
            extremes = np.vstack([np.zeros_like(extremes[0]), extremes])
        kept_times.append(bucket[extremes, 0])
        kept_values.append(np.take_along_axis(bucket[:, 1:], extremes, axis=0))
    kept_times.append(np.full((1, bucket.shape[1] - 1), bucket[-1, 0]))
    kept_values.append(bucket[-1:, 1:])
    return list(zip(np.concatenate(kept_times).T, np.concatenate(kept_values).T, strict=True))
