"""The page of a comparison."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from coupling.comparing import findings
from coupling.comparing.comparison import Comparison
from coupling.comparing.differences import Samples
from coupling.report import charts, page
from coupling.report.traces.explorer import Column, Source, explorer, fitted, precision
from coupling.report.traces.outline import Outline, outline, room_for
from coupling.report.traces.overview import Curve, thinned

_PLOTTED = 3  # the signals of a kind that a plot begins with
_DASHES = ("solid", "dash", "dot", "dashdot", "longdash", "longdashdot")
_REFERENCE_STYLE = {"line": {"width": 5}, "opacity": 0.3}


def write_report(comparison: Comparison, tolerance: float | None, path: Path) -> None:
    headlines = [findings.verdict(comparison, errors, tolerance) for errors in comparison.candidates]
    failing = 0 if tolerance is None else sum(not each.passes(tolerance) for each in comparison.candidates)
    if len(headlines) > 1:
        told = f"{len(headlines)} inputs against {comparison.label}"
        headlines.insert(0, told if tolerance is None else f"{told}: {failing or 'none'} failing")
    tone = "plain" if tolerance is None else "bad" if failing else "good"
    pieces = [
        page.verdict(headlines[0], [*headlines[1:], findings.terms(comparison)], tone),
        page.section("Warnings", page.bullets(comparison.warnings, "warnings")),
        page.section("The worst signal of each kind", page.table(*findings.worst_table(comparison))),
        *(page.section(*each) for each in _explorers(comparison).items()),
    ]
    page.write_page(path, "gridtear compare", pieces)


def _recordings(comparison: Comparison, has_differences: bool) -> Iterator[tuple[str, Samples, dict[str, Any]]]:
    yield comparison.label, comparison.reference, _REFERENCE_STYLE
    for place, errors in enumerate(comparison.candidates):
        style = {"line": {"dash": _DASHES[place % len(_DASHES)]}}
        yield errors.label, errors.samples, style
        if has_differences:
            yield (
                f"{errors.label} less the reference",
                errors.differences,
                {**style, "yaxis": "y2", "showlegend": False},
            )


def _explorers(comparison: Comparison) -> dict[str, str]:
    signals = len(comparison.names)
    candidates = comparison.candidates
    rows = max(len(each.times) for _, each, _ in _recordings(comparison, True))
    has_differences = room_for(rows, signals * (1 + 2 * len(candidates)))[1]
    recordings = list(_recordings(comparison, has_differences))
    most_rows, is_fine = room_for(rows, signals * len(recordings))
    marks = sorted(
        {mark for each in comparison.inputs for mark in each.marks if comparison.start <= mark[0] <= comparison.end}
    )
    figure = charts.traces_figure(marks)
    figure = charts.with_differences(figure) if has_differences else figure
    worst = np.fmax.reduce([each.error for each in candidates])

    def made(outlines: list[Outline]) -> dict[str, str]:
        found = {}
        for listing, span in zip(comparison.listings, comparison.spans, strict=True):
            picked = np.argsort(-worst[span], kind="stable")[:_PLOTTED].tolist()
            sources = [
                Source(label, shape.part(span), is_fine, _exact(samples, span, picked), style)
                for (label, samples, style), shape in zip(recordings, outlines, strict=True)
            ]
            if len(candidates) == 1:
                (errors,) = candidates
                columns = [Column("difference", errors.largest[span]), Column("at, s", errors.at[span], False)]
            else:
                columns = [Column(f"{each.label}, %", 100 * each.error[span], False) for each in candidates]
            columns.insert(0, Column("error, %", 100 * worst[span], False))
            notes = "The broad, pale lines and the table's range are the reference's. Tick any signal to plot it."
            note = page.paragraph(f"{notes} {precision(sources)} {charts.unmarked(marks)}".strip(), "note")
            found[listing.title] = note + explorer(
                f"traces-{listing.kind}", listing, sources, columns, picked, figure, 0
            )
        return found

    tables = (np.column_stack(each) for _, each, _ in recordings)
    return fitted(made, [outline([table], len(table), most_rows, np.ptp(table[:, 0])) for table in tables])


def _exact(samples: Samples, span: slice, picked: list[int]) -> dict[int, Curve]:
    table = np.column_stack([samples.times, samples.values[:, span][:, picked]])
    lines = thinned(iter([table]), len(table), np.ptp(samples.times))
    return {place: Curve("", *line) for place, line in zip(picked, lines, strict=True)}
