"""What a page shows of one traces.nc: its worst values, and an explorer for each kind of signal."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from coupling.output.traces import Traces
from coupling.report import charts, page
from coupling.report.traces.explorer import Column, Listing, Marks, Source, explorer, fitted, precision
from coupling.report.traces.outline import Outline, outline, room_for
from coupling.report.traces.overview import overviews, small_blocks
from gridtear_common.arrays import Floats

_EXTREMES = {"vm": "voltage", "speed": "rotor speed", "f": "bus frequency"}


class Survey:
    def __init__(self, traces: Traces, sharing: int = 1) -> None:
        """`traces` must have a row and a signal. `sharing` is the count of such surveys on the page."""
        self._traces = traces
        self._sharing = sharing
        most_rows, self._is_fine = room_for(traces.rows, sharing * len(traces.names))
        self._outline = outline(small_blocks(traces), traces.rows, most_rows, traces.last_time())
        self._lowest, self._swing = self._outline.bounds()
        self._end = traces.last_row()[1:]

    @np.errstate(invalid="ignore")  # a run that diverged
    def extremes(self) -> str:
        header = ["among the recorded signals", "value", "that is", "signal", "bus name"]
        return page.table(header, self._extremes())

    def _extremes(self) -> Iterator[list[object]]:
        traces = self._traces
        lowest = self._outline.start + self._lowest
        for kind, span in traces.spans.items():
            if kind not in _EXTREMES or traces.descriptions[kind].meaning == kind:  # or a user's model took the name
                continue
            noun = _EXTREMES[kind]
            sought: list[tuple[str, Floats, int]] = [
                (f"lowest {noun}", lowest, 1),
                (f"highest {noun}", lowest + self._swing, -1),
            ]
            if kind == "vm":
                sought.append(
                    ("lowest voltage of a live bus at the end", np.where(self._end > 0, self._end, np.nan), 1)
                )
            for words, values, sign in sought:
                if not np.isnan(values[span]).all():
                    place = span.start + int(np.nanargmin(sign * values[span]))
                    units = traces.descriptions[kind].units
                    physical = f"{values[place] * traces.bases[place]:.5g} {traces.physical_units[place]}"
                    is_other = traces.physical_units[place] != units
                    yield [
                        words,
                        f"{values[place]:.5g} {units}",
                        physical * is_other,
                        traces.names[place],
                        traces.bus_names[place],
                    ]

    @np.errstate(invalid="ignore")
    def explorers(
        self,
        marks: Marks,
        prefix: str = "traces",
        wanted: Collection[str] = (),
        shaded: Sequence[tuple[float, float]] = (),
    ) -> dict[str, str]:
        """By their titles. The signals that are `wanted` are plotted beside those that swing most."""
        traces = self._traces
        shown = overviews(traces, self._outline, wanted)

        def made(outlines: list[Outline]) -> dict[str, str]:
            found = {}
            for overview in shown:
                span = traces.spans[overview.kind]
                listing = Listing.of(traces, overview.kind)
                exact = dict(zip(overview.places, overview.curves, strict=True))
                source = Source("", outlines[0].part(span), self._is_fine, exact)
                notes = [precision([source]), charts.unmarked(marks)]
                if overview.envelope:
                    those = "those that the verdict names, and " * any(
                        curve.name in wanted for curve in overview.curves
                    )
                    notes.insert(
                        0, f"The band holds all {overview.signals:,}; the lines are {those}those that swing most."
                    )
                columns = [Column("start", source.outline.start), Column("end", self._end[span])]
                figure = charts.traces_figure(marks, overview.envelope, overview.signals, shaded)
                plot = explorer(f"{prefix}-{listing.kind}", listing, [source], columns, overview.places, figure)
                found[listing.title] = page.paragraph(" ".join(filter(None, notes)), "note") + plot
            return found

        return fitted(made, [self._outline], self._sharing)
