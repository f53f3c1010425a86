"""run.json, and the tables that the terminal and the report both make of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from gridtear_common.errors import InputError, some
from gridtear_common.files import read_json
from gridtear_common.words import counted

FORMAT = 1
Summary = Mapping[str, Any]
Table = tuple[list[str], list[list[Any]]]
STAGES = ("components", "network", "cut", "communication", "output", "idle")
_MOST_TOLD = 20  # of the buses, ties or changes of regions that a terminal shows
_NEEDED = ("grid", "status", "time", "buses", "ranks", "parts", "steps", "timed_steps", "seconds", "per_rank", "events")


def read_summary(path: Path) -> dict[str, Any]:
    summary = read_json(path, FORMAT)
    if missing := [key for key in _NEEDED if key not in summary]:
        raise InputError(f"{path}: not the summary of a gridtear run: it has no {missing[0]!r}")
    return summary


def computed_steps(summary: Summary) -> int:
    """What times are divided by. A run.json from before steps were divided has `timed_steps` alone."""
    return max(1, int(summary.get("computed_steps", summary["timed_steps"])))


def step_seconds(summary: Summary) -> float:
    return float(summary["seconds"]["loop"] / computed_steps(summary))


def ranks_table(summary: Summary) -> Table:
    rows = [[rank, *(times[stage] for stage in STAGES)] for rank, times in enumerate(summary["per_rank"])]
    return ["rank", *STAGES], rows


def costs_table(summary: Summary) -> Table:
    """Each term of the QUBO beside what ran, for one step. Time is measured for ranks, and FLOPs for parts."""
    rows = []
    for term, stage in (("component_imbalance", "components"), ("network_imbalance", "network"), ("cut", "cut")):
        times = [rank[stage] / computed_steps(summary) * 1e6 for rank in summary["per_rank"]]
        measured = max(times) if term == "cut" else max(times) - min(times) if len(times) > 1 else None
        rows.append([term.replace("_", " "), summary["estimated"][term], summary["counted"][term], measured])
    return ["for one step", "estimated FLOPs", "counted FLOPs", "measured microseconds"], rows


def criteria_table(summary: Summary) -> Table:
    def figure(value: float | None, unit: str) -> str:
        return "" if value is None else f"{value:.5g} {unit}".strip()

    rows = [
        [
            each["criterion"].replace("_", " "),
            "pass" if each["passes"] else "FAIL",
            *(figure(each[key], each["unit"]) for key in ("value", "limit", "margin")),
            each["where"] or "",
            each["note"],
        ]
        for each in summary.get("criteria", [])
    ]
    return ["criterion", "result", "value", "limit", "margin", "worst place", "note"], rows


def load_lost(summary: Summary) -> str:
    """As "310.5 MW (4.2%)"."""
    lost = summary["load_lost"]
    whole = lost + sum(island["load"] for island in summary["islands"])
    return f"{lost * summary['base_mva']:,.1f} MW ({lost / (whole or 1):.1%})"


class Span(NamedTuple):
    """A time for which the same buses were in EMT."""

    begun: float
    ended: float
    buses: list[int]
    ties: list[str]


def region_spans(summary: Summary) -> list[Span]:
    history = summary.get("regions", [])
    ends = [*(each["at"] for each in history[1:]), summary["time"]]
    spans = (Span(each["at"], ended, each["buses"], each["ties"]) for each, ended in zip(history, ends, strict=False))
    return [span for span in spans if span.buses and span.ended > span.begun]


def regions_in_words(history: Sequence[Mapping[str, Any]], step: float) -> list[str]:
    """Lines for a terminal, from `regions` in run.json or in the findings of `check`."""

    def listed(items: Sequence[object], one: str, many: str = "") -> str:
        return f"{counted(len(items), one, many)} ({some(items, _MOST_TOLD)})" if items else f"no {one}"

    lines = [f"in EMT, at a step of {step:g} s:" + " no bus" * (not history)]
    for each in history[:_MOST_TOLD]:
        lines.append(f"  from {each['at']:.10g} s, {listed(each['buses'], 'bus', 'buses')}")
        lines += [f"    with {listed(each['ties'], 'tie')}"] * bool(each["buses"])
    return lines + [f"  and {counted(len(history) - _MOST_TOLD, 'further change')}"] * (len(history) > _MOST_TOLD)


def boundary_words(summary: Summary) -> list[str]:
    if not (worst := summary.get("boundary")):
        return []
    return [f"the boundary, unbalance reached {worst['unbalance']:.3f} pu and distortion {worst['distortion']:.3f} pu"]


def deed(trip: Mapping[str, Any]) -> str:
    """What an entry of `trips` did, as "sheds 10% of load 9:1"."""
    what = trip["what"]
    amount = trip["amount"]
    match trip["action"]:
        case "shed":
            return f"sheds {100 * amount:g}% of {what}"
        case "move_tap":
            return f"moves the ratio of {what} by {amount:g}"
        case "move_shunt":
            return f"moves the susceptance of {what} by {amount:g} pu"
    return f"{trip['action']}s {what}"


def event_marks(summary: Summary) -> list[tuple[float, str]]:
    """The instants to mark on a plot, as far as the run got."""
    marks = []
    for event in summary["events"]:
        shown = {key: some(value) if key == "buses" else value for key, value in event.items()}
        details = ", ".join(f"{key} {value}" for key, value in shown.items() if key not in ("at", "kind"))
        marks.append((event["at"], f"{event['kind']}: {details}"))
        if "duration" in event:
            end = "at bus {bus} clears" if "bus" in event else "on line {from}-{to} clears, unless a trip has ended it"
            marks.append((event["at"] + event["duration"], f"the fault {end.format(**event)}"))
    marks += [(trip["at"], f"{trip['model']}: {deed(trip)}, for {trip['cause']}") for trip in summary.get("trips", [])]
    marks += [(move["at"], f"repartition: {move['moved_buses']} buses move") for move in summary["repartitions"]]
    return sorted(mark for mark in marks if mark[0] <= summary["time"])
