"""The report of a run, made from its folder alone."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from coupling.output.folder import RunFolder
from coupling.output.grid_map import read_map
from coupling.output.summary import (
    Summary,
    computed_steps,
    costs_table,
    event_marks,
    ranks_table,
    read_summary,
    step_seconds,
)
from coupling.output.traces import Traces
from coupling.report import charts, page
from coupling.report.layout import Drawing, draw
from coupling.report.regions import regions, shaded
from coupling.report.sequence import sequence
from coupling.report.traces.survey import Survey
from coupling.report.verdict import criteria, named_signals, verdict
from gridtear_common.errors import InputError
from gridtear_common.files import read_json
from partitioner.split import FORMAT as SPLIT_FORMAT


def write_run_report(folder: RunFolder, drawing: Drawing | None = None) -> Path:
    """`drawing` saves drawing the split again."""
    summary = read_summary(folder.summary)
    traces = Traces(folder.traces)
    marks = event_marks(summary)
    others = event_marks({**summary, "trips": []})
    drawing = drawing or drawing_of(folder)
    pieces = [
        verdict(summary),
        page.section("Criteria", criteria(summary, traces)),
        page.section("Warnings", page.bullets(summary["warnings"], "warnings")),
        sequence(summary, others),
        regions(summary, drawing),
        *_signals(traces, summary, marks),
        page.section("Events", page.table(["seconds", "event"], others)),
        page.section("The run in parallel", _headline(summary), *_grid(drawing, summary)),
        _time(summary),
        _costs(summary),
        _repartitions(summary),
        _provenance(summary),
    ]
    page.write_page(folder.report, f"gridtear run: {summary['grid']}", pieces)
    return folder.report


def drawing_of(folder: RunFolder) -> Drawing:
    grid_map = read_map(folder.map)
    assignment = read_json(folder.split, SPLIT_FORMAT).get("assignment", {})
    try:
        return draw(grid_map, np.array([assignment[str(bus)] for bus in grid_map.buses.tolist()], int))
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{folder.split}: is not a split of the grid in {folder.map.name}") from None


def _signals(traces: Traces, summary: Summary, marks: list[tuple[float, str]]) -> list[str]:
    if not (traces.rows and traces.names):
        return []
    survey = Survey(traces)
    hint = "Below, tick any signal to plot it. Drag in a plot to zoom, and double-click to zoom out."
    hint += " While a plot is shaded, a region runs in EMT." if (spans := shaded(summary)) else ""
    explorers = survey.explorers(marks, wanted=named_signals(summary), shaded=spans)
    worst = page.section("Worst signals", survey.extremes(), page.paragraph(hint, "note"))
    return [worst, *(page.section(*each) for each in explorers.items())]


def _headline(summary: Summary) -> str:
    step = step_seconds(summary)
    pace = summary["step"] * summary["timed_steps"] / summary["seconds"]["loop"] if step else 0.0
    divided = {"extra steps by dividing": summary["divided_steps"]} if summary.get("divided_steps") else {}
    return page.tiles(
        {
            "buses": summary["buses"],
            "parts": summary["parts"],
            "ranks": summary["ranks"],
            "cut branches": summary["cut_branches"],
            **({} if summary.get("wave_lines") is None else {"travelling-wave lines": summary["wave_lines"]}),
            "simulated": f"{summary['time']:g} s",
            "in the time loop": f"{summary['seconds']['loop']:.3g} s",
            "a step": f"{page.shown(float(f'{step * 1e6:.3g}'))} \u00b5s",
            "times real time": float(f"{pace:.3g}") if pace else None,
            **divided,
        }
    )


def _grid(drawing: Drawing, summary: Summary) -> list[str]:
    note = "The split that the run began with. Cut branches are red."
    if len(drawing.points) < summary["buses"]:
        note += " Each point stands for the buses of one part that lie near it."
    return [page.paragraph(note, "note"), page.chart("grid", charts.grid_figure(drawing))]


def _time(summary: Summary) -> str:
    seconds = summary["seconds"]
    resumed = summary.get("resumed_at")
    return page.section(
        "Where the time went",
        page.paragraph("Idle is waiting for a slower rank.", "note"),
        page.paragraph(f"Times are those since the run resumed at {resumed:g} s." if resumed else "", "note"),
        page.chart("ranks", charts.ranks_figure(summary["per_rank"])),
        page.table(*ranks_table(summary)),
        page.table(["", *seconds], [["seconds", *seconds.values()]]),
    )


def _costs(summary: Summary) -> str:
    note = (
        "Estimates are the QUBO's terms, which count dense arithmetic. Counts come from the kernels and factors that "
        "ran. An imbalance is the heaviest part less the lightest; when measured, the slowest rank less the quickest."
    )
    comparison = ""
    if predicted := summary.get("predicted_step_seconds"):
        comparison = f"A step: {predicted * 1e6:.4g} \u00b5s predicted, {step_seconds(summary) * 1e6:.4g} measured."
    tables = page.table(*costs_table(summary)), page.paragraph(comparison), *_predicted(summary)
    return page.section("Estimated, counted and measured cost", page.paragraph(note, "note"), *tables)


def _predicted(summary: Summary) -> list[str]:
    predicted = summary.get("predicted")
    steps = computed_steps(summary)
    if not predicted:
        return []
    ranks = summary["per_rank"]
    measured = {stage: np.mean([rank[stage] for rank in ranks]) / steps for stage in ranks[0]}
    rows = [
        [stage, 1e6 * seconds, 1e6 * float(measured[stage]) if stage in measured else None]
        for stage, seconds in predicted.items()
    ]
    note = (
        "For the average rank. Measured, events fall among the other stages, and other ranks idle while rank 0 writes."
    )
    return [
        page.table(["microseconds a step", "predicted", "measured"], rows),
        page.paragraph(note, "note"),
        page.paragraph(f"gridtear chose {summary['advice']}." if summary.get("advice") else ""),
    ]


def _repartitions(summary: Summary) -> str:
    moves = summary["repartitions"]
    decisions = summary.get("decisions", [])
    return page.section(
        "Repartitioning",
        page.records(moves) or page.paragraph("The split did not change during the run."),
        page.paragraph("Every decision, to act or not:" if decisions else "", "note"),
        page.records(decisions),
    )


def _provenance(summary: Summary) -> str:
    return page.section(
        "To repeat this run",
        page.paragraph("Save this as run.toml, then: gridtear run run.toml --out DIR", "note"),
        page.verbatim(summary["scenario"]),
        page.table(["input file", "SHA-256"], summary["files"].items()),
        page.table(["model", "devices"], summary["models"].items()),
        page.table(["software", "version"], summary["versions"].items()),
    )
