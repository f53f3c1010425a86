"""From the runs to the answer: the winner of each regime, and the access time below which a QPU would beat it."""

from __future__ import annotations

import statistics
from typing import Any

import numpy as np

from coupling.studies.common.study import Row, Study
from coupling.studies.loop.bounds import qpu_bounds, qpu_findings
from coupling.studies.loop.entrants import AFTER_A_SHIFT, NOMINAL, TOTAL, label
from coupling.studies.measuring.contenders import beats_the_controls, gains
from coupling.studies.measuring.intervals import bars_of, columns, interval_in, of_mean, of_ratio, told
from gridtear_common.words import counted
from partitioner.metrics import Interval
from partitioner.samplers import CONTROLS

_BEHIND = "over the winner"
_KEY = ("grid", "regime", "seconds apart", "simulated seconds", "sampler", "budget", "policy", "emulated")
_TIMES = (TOTAL, "sampling seconds", "factorising seconds", "simulating seconds", "emulator seconds")
_COUNTS = ("repartitions", "moved buses", "trips", "instants with trips", "dead buses", "calls", NOMINAL)


def conclude(study: Study, runs: list[Row]) -> None:
    regimes: dict[str, list[Row]] = {}
    for run in runs:
        regimes.setdefault(f"{run['grid']}, {run['regime']}", []).append(run)
        for warning in run["_warnings"]:
            study.warn(f"{run['grid']}, {warning}")
    ranked = {name: standings(own) for name, own in regimes.items()}
    bounds = {name: qpu_bounds(rows) for name, rows in ranked.items()}
    for name, rows in ranked.items():
        _check_cascades(study, name, regimes[name])
        study.findings += [f"{name}: {each}" for each in (*findings(rows), *qpu_findings(bounds[name]))]
    study.figures["winners"] = {name: label(_winner(rows)) for name, rows in ranked.items() if _were_sampled(rows)}
    study.table("runs", runs, "Each run. Those of one regime and repeat advanced in turns.")
    caption = (
        "Means over the repeats, with 95% intervals. Ratios and gains are between runs of the same race, and a gain is "
        "over a control at the same budget. An emulated row's time is the emulator's, and cannot win."
    )
    study.table(study.name, [row for rows in ranked.values() for row in rows], caption)
    if any(bounds.values()):
        caption = (
            "Derived, and no QPU's figures: the time a call may take, from sending to answer, for a QPU with the "
            "emulator's samples to beat the winner. Below 0, no QPU would."
        )
        study.table("qpu-bounds", [row for rows in bounds.values() for row in rows], caption)
    _plot(study, ranked)


def _check_cascades(study: Study, name: str, runs: list[Row]) -> None:
    if len({(run["trips"], run["dead buses"]) for run in runs}) > 1:
        study.warn(f"{name}: rounding led the cascades different ways, so not all runs did the same work; see runs.csv")
    if not any(run["trips"] or run.get("_is hybrid") for run in runs):
        study.warn(f"{name}: no relay tripped, so only the events that were to start the cascades changed the grid")
    for warning in next(filter(None, (run.get("_step warnings") for run in runs)), ()):  # each tells the same
        study.warn(f"{name}: {warning}")
    if not _were_sampled(runs):
        study.warn(f"{name}: too little load shifted to call for a search, so the samplers are not compared")


def _were_sampled(rows: list[Row]) -> bool:
    return any(row["repartitions"] for row in rows if row["policy"] == AFTER_A_SHIFT)


def standings(runs: list[Row]) -> list[Row]:
    """A row for each entrant of one regime, from its runs in the order of their repeats."""
    entrants: dict[str, list[Row]] = {}
    for run in runs:
        entrants.setdefault(label(run), []).append(run)
    rows: list[Row] = []
    for own in entrants.values():
        row = {column: own[0][column] for column in _KEY}
        row["_times"] = {column: np.array([run[column] for run in own]) for column in _TIMES if column in own[0]}
        for column, seconds in row["_times"].items():
            row |= columns(column, of_mean(seconds))
        rows.append(row | {name: statistics.fmean(run[name] for run in own) for name in _COUNTS if name in own[0]})
    best = min((row for row in rows if not row["emulated"]), key=lambda row: row[TOTAL])
    for row in rows:
        row |= columns(_BEHIND, _ratio(row, best)) | {"winner": row is best}
        controls = [each for each in rows if each["sampler"] in CONTROLS and each["budget"] == row["budget"]]
        if row["budget"] and not row["emulated"]:
            row |= gains(row["_times"][TOTAL], {each["sampler"]: each["_times"][TOTAL] for each in controls})
    return rows


def _ratio(first: Row, second: Row) -> Interval:
    return of_ratio(first["_times"][TOTAL], second["_times"][TOTAL])


def _winner(rows: list[Row]) -> Row:
    return next(row for row in rows if row["winner"])


def findings(rows: list[Row]) -> list[str]:
    if not _were_sampled(rows):
        return ["no sampler was called, so none wins."]
    best = _winner(rows)
    real = sorted((row for row in rows if not row["emulated"]), key=lambda row: row[TOTAL])
    tied = [label(row) for row in real[1:] if not interval_in(row, _BEHIND).low > 1]
    if len(best["_times"][TOTAL]) == 1:
        clarity = "One repeat gives no interval, so this may be chance"
    elif tied:
        clarity = f"Race by race it cannot be told from {', '.join(tied)}"
    else:
        behind = told(interval_in(real[1], _BEHIND), ".2f")
        clarity = f"Race by race its lead is clear: {label(real[1])} takes {behind} times as long"
    trips = f" through {counted(round(best['trips']), 'trip')}" if best["trips"] else ""
    found = [f"the winner is {label(best)}, with {told(interval_in(best, TOTAL), unit=' s')}{trips}. {clarity}."]
    never = next(row for row in rows if row["policy"] == "never")
    sampled = [row for row in real if row["policy"] == AFTER_A_SHIFT and row["budget"]]
    first = sampled[0]
    budgets = sorted((row for row in sampled if row["sampler"] == first["sampler"]), key=lambda row: row["budget"])
    sentence = (
        f"the fastest sampler is {label(first)}, which takes {told(_ratio(first, never), '.2f')} times as long as no "
        "repartitioning"
    )
    if len(budgets) > 1:
        quick, thorough = budgets[0], budgets[-1]
        sentence += (
            f". Its budget {quick['budget']:g} takes {told(_ratio(quick, thorough), '.2f')} times as long as its "
            f"budget {thorough['budget']:g}"
        )
    clear = ", ".join(label(row) for row in sampled if beats_the_controls(row)) or "none"
    return [*found, f"{sentence}. Clearly faster than both controls at the same budget: {clear}."]


def _plot(study: Study, ranked: dict[str, list[Row]]) -> None:
    caption = "Time of a run: in all, with 95% intervals, and without its sampling. The line is the winner's."
    across = len({rows[0]["regime"] for rows in ranked.values()})
    with study.figure("loop", caption, -(-len(ranked) // across), across, height=6.0) as panels:
        for number, (panel, (name, rows)) in enumerate(zip(panels, ranked.items(), strict=False)):
            _draw(panel, name, rows, names_rows=number % across == 0)
        panels[0].legend(fontsize=7, loc="lower right")


def _draw(panel: Any, name: str, rows: list[Row], names_rows: bool) -> None:
    places = -np.arange(len(rows))
    for is_emulated, colour, meaning in ((False, "C0", "in all"), (True, "C3", "in all, with the emulator's own time")):
        own = np.flatnonzero([row["emulated"] == is_emulated for row in rows])
        if len(own):
            values, lengths = bars_of([rows[place] for place in own], TOTAL)
            panel.errorbar(values, places[own], xerr=lengths, fmt="o", markersize=4, color=colour, label=meaning)
    unsampled = [row[TOTAL] - row["sampling seconds"] for row in rows]
    panel.plot(unsampled, places, "|", color="black", label="without sampling")
    panel.axvline(_winner(rows)[TOTAL], color="grey", linewidth=0.8)
    panel.set_yticks(places, [label(row).replace("`", "") * names_rows for row in rows], fontsize=7)
    panel.set(xlabel="seconds", xlim=(0, None))
    panel.set_title(name, fontsize=9)
