"""The part of a hybrid run's report that shows its regions in EMT: where they lay, and when."""

from __future__ import annotations

import numpy as np

from coupling.output.summary import Summary, boundary_words, region_spans
from coupling.report import charts, page
from coupling.report.layout import COLOURS, Drawing
from coupling.scenario.signals import bus_of
from gridtear_common.errors import some
from gridtear_common.words import counted

_MOST_LISTED = 40  # of the buses or the ties in a cell; run.json has them all


def regions(summary: Summary, drawing: Drawing) -> str:
    if not summary.get("emt_step"):
        return ""
    spans = region_spans(summary)
    if not spans:
        return page.section("Regions in EMT", page.paragraph("No bus was in EMT, so all of this run is in RMS."))
    rows = [
        [f"{begun:.10g}", f"{ended:.10g}", len(buses), some(buses, _MOST_LISTED), some(ties, _MOST_LISTED) or "none"]
        for begun, ended, buses, ties in spans
    ]
    areas = [
        charts.Area(
            f"{begun:.6g} to {ended:.6g} s: {counted(len(buses), 'bus', 'buses')}",
            np.unique(drawing.points_of(buses)),
            drawing.points_of([int(bus_of(tie, end)) for tie in ties for end in (0, 1)]).reshape(-1, 2),
        )
        for begun, ended, buses, ties in spans[: len(COLOURS)]
    ]
    note = "Coloured buses ran in EMT, and the thick branches are their ties. Click the legend to hide a span."
    note += f" The map has the first {len(areas)} spans." if len(spans) > len(areas) else ""
    counts = [(span.begun, span.ended, len(span.buses)) for span in spans]
    steps = f"The regions took steps of {summary['emt_step']:g} s, and the whole grid steps of {summary['step']:g} s."
    return page.section(
        "Regions in EMT",
        page.paragraph(" ".join([steps, *(f"At {words}." for words in boundary_words(summary))])),
        page.chart("spans", charts.spans_figure(counts, summary["time"])),
        page.paragraph(note, "note"),
        page.chart("regions", charts.regions_figure(drawing, areas)),
        page.table(["from", "until", "buses", "in EMT", "ties"], rows),
    )


def shaded(summary: Summary) -> list[tuple[float, float]]:
    """The times at which a region ran, for the plots of signals. None, if one always did."""
    times: list[tuple[float, float]] = []
    for span in region_spans(summary):
        begun = times.pop()[0] if times and times[-1][1] == span.begun else span.begun
        times.append((begun, span.ended))
    return [] if times == [(0.0, summary["time"])] else times
