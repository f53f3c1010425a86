"""A plot of one kind of signal, above the table from which any of them can be picked. explorer.js draws both."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from coupling.output.traces import Traces
from coupling.report import charts, page
from coupling.report.traces.outline import Outline
from coupling.report.traces.overview import Curve
from coupling.scenario.signals import Description
from gridtear_common.arrays import Array, Floats

Marks = Sequence[tuple[float, str]]
_ROOM = 6_800_000  # bytes of a page for all its signals, beside plotly.js and the drawing of the grid
_FINE_LEVELS = 2**16 - 1
_COARSE_LEVELS = 2**7 - 1


class Listing(NamedTuple):
    """The signals of one kind."""

    kind: str
    description: Description
    labels: Sequence[str]
    bus_names: Sequence[str]
    bases: Floats
    physical_units: Sequence[str]

    @classmethod
    def of(cls, traces: Traces, kind: str) -> Listing:
        span = traces.spans[kind]
        legend = traces.bus_names[span], traces.bases[span], traces.physical_units[span]
        return cls(kind, traces.descriptions[kind], traces.labels[kind], *legend)

    @property
    def names(self) -> list[str]:
        return [f"{self.kind}:{label}" for label in self.labels]

    @property
    def title(self) -> str:
        meaning = self.description.meaning
        return self.kind if meaning == self.kind else f"{meaning[:1].upper()}{meaning[1:]} ({self.kind})"


class Source(NamedTuple):
    """One recording of those signals."""

    label: str
    outline: Outline
    is_fine: bool
    exact: Mapping[int, Curve] = MappingProxyType({})  # by their places in the listing
    style: Mapping[str, Any] = MappingProxyType({})  # of plotly's trace


class Column(NamedTuple):
    title: str
    values: Array
    has_units: bool = True


def explorer(
    name: str,
    listing: Listing,
    sources: Sequence[Source],
    columns: Sequence[Column],
    picked: Sequence[int],
    figure: charts.Figure,
    order: int | None = None,
) -> str:
    """The table has `columns`, then the first source's range. It begins sorted by the column `order`, else by swing."""
    content = {
        **figure,
        "kind": listing.kind,
        "units": listing.description.units,
        "texts": page.packed_json([listing.labels, listing.bus_names, listing.physical_units]),
        "bases": _floats(listing.bases),
        "columns": [{"title": title, "values": _floats(values), "hasUnits": has} for title, values, has in columns],
        "order": order,
        "picked": list(picked),
        "sources": list(map(_source, sources)),
    }
    return f'<div class="explorer">{page.chart(name, content)}</div>\n'


def precision(sources: Sequence[Source]) -> str:
    """What is to be said of the lines that are picked from the table."""
    notes = []
    if lengths := [
        np.ptp(each.outline.times) * 2 / len(each.outline.times) for each in sources if not each.outline.is_whole
    ]:
        notes.append(f"hold the lowest and highest value of each {max(lengths):.2g} s or so")
    if not all(source.is_fine for source in sources):
        notes.append("are rounded by up to 0.4% of their swing")
    return f"To keep this page small, further lines that you pick {', and '.join(notes)}." if notes else ""


def fitted(
    made: Callable[[list[Outline]], dict[str, str]], outlines: list[Outline], sharing: int = 1
) -> dict[str, str]:
    """What `made` makes of the outlines, with their rows halved until it fits its share of a page."""
    while True:
        pieces = made(outlines)
        if sum(map(len, pieces.values())) * sharing <= _ROOM or not any(each.can_be_halved for each in outlines):
            return pieces
        outlines = [each.halved() if each.can_be_halved else each for each in outlines]


def _source(source: Source) -> dict[str, Any]:
    shape = source.outline
    lowest, swing = shape.bounds()
    return {
        "label": page.label(source.label),
        "style": dict(source.style),
        "times": charts.packed(shape.times, "f8"),
        "lowest": _floats(shape.start + lowest),
        "swing": _floats(swing),
        "levels": _FINE_LEVELS if source.is_fine else _COARSE_LEVELS,
        "codes": page.Bulk(_codes(shape.changes, lowest, swing, source.is_fine)),
        "exact": {place: charts.line(curve, shape.times) for place, curve in source.exact.items()},
    }


@np.errstate(invalid="ignore", over="ignore", divide="ignore")
def _codes(changes: Array, lowest: Array, swing: Array, is_fine: bool) -> str:
    """Each value as a whole number between its signal's lowest and highest. The largest number means no value."""
    codes = np.empty(changes.shape, "<u2" if is_fine else "u1")
    top = _FINE_LEVELS if is_fine else _COARSE_LEVELS
    scale = np.where(swing > 1e-30, (top - 1) / swing, 0).astype(np.float32)
    rows = max(1, 2**16 // changes.shape[1])  # that stay in the processor's cache
    for first in range(0, len(codes), rows):
        scaled = changes[first : first + rows] - lowest
        scaled *= scale
        scaled += 0.5
        codes[first : first + rows] = np.fmin(scaled, top, out=scaled)
    if is_fine:
        return page.packed(codes.data, level=0)
    # Neighbours in time and in the grid are alike, so their differences compress well: best a signal at a time.
    for row in range(len(codes) - 1, 0, -1):
        codes[row] -= codes[row - 1]
    for values in codes:
        values[1:] -= values[:-1]
    return page.packed(codes.T.tobytes(), strategy=zlib.Z_RLE)


@np.errstate(over="ignore")
def _floats(values: Array) -> str:
    """In single precision, with the first bytes of all before the second, as the leading ones are much alike."""
    return page.packed(values.astype("<f4").view("u1").reshape(-1, 4).T.tobytes(), strategy=zlib.Z_RLE)
