"""`gridtear run`."""

from __future__ import annotations

import argparse
import os

from coupling.cli.terminal import progress_bar, showing_warnings, table
from coupling.mpi.launchers import LAUNCHED
from coupling.mpi.ranks import launcher_rank
from coupling.output.folder import RunFolder
from coupling.output.summary import (
    Summary,
    boundary_words,
    costs_table,
    criteria_table,
    load_lost,
    ranks_table,
    read_summary,
    regions_in_words,
    step_seconds,
)
from coupling.run.job import run_job
from coupling.scenario.flags import INPUT_HELP, add_event_flag, add_keys, given_keys
from coupling.scenario.scenario import KEYS
from gridtear_common.words import counted

_DISCARDED = "runs keep missing their prediction, so the next one calibrates this machine again"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help=INPUT_HELP)
    add_keys(parser, [name for name in KEYS if name != "grid"])
    add_event_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    with showing_warnings(), progress_bar() as progress:
        folder = RunFolder(run_job(arguments.input, given_keys(arguments), progress))
    if not launcher_rank() and LAUNCHED not in os.environ:
        print(_outcome(folder))


def _repartitions(summary: Summary) -> list[str]:
    moves = summary["repartitions"]
    decisions = summary.get("decisions", [])
    told = f"{counted(len(moves), 'repartition')} in {counted(len(decisions), 'decision')}"
    return [f"{told}, taking {sum(move['seconds'] for move in moves):.3g} s"] if decisions else []


def _losses(summary: Summary) -> list[str]:
    if not (summary.get("trips") or summary.get("load_lost") or len(summary.get("islands", ())) > 1):
        return []
    told = [counted(len(summary["trips"]), "trip")]
    if "islands" in summary:
        told += [f"{load_lost(summary)} of load lost", counted(len(summary["islands"]), "live island")]
    return [", ".join(told)]


def _criteria(summary: Summary) -> list[str]:
    if not summary.get("criteria"):
        return []
    outcome = summary["outcome"] + (f" ({summary['cause']})" if summary["cause"] else "")
    header, rows = criteria_table(summary)
    return ["", f"the run is {outcome}, and {'passes' if summary['passes'] else 'fails'}", table(header, rows)]


def _outcome(folder: RunFolder) -> str:
    summary = read_summary(folder.summary)
    seconds = summary["seconds"]
    predicted = summary["predicted_step_seconds"]
    header, rows = ranks_table(summary)
    lines = [
        f"{summary['grid']}: {counted(summary['buses'], 'bus', 'buses')} in {counted(summary['parts'], 'part')} on "
        f"{counted(summary['ranks'], 'rank')}, {counted(summary['cut_branches'], 'branch', 'branches')} cut",
        f"{summary['time']:g} s in {counted(summary['steps'], 'step')}: {seconds['loop']:.3g} s in the loop and "
        f"{seconds['total']:.3g} s in all; {step_seconds(summary) * 1e6:,.1f} microseconds a step"
        + (f" ({predicted * 1e6:,.1f} predicted)" if predicted else ""),
        *([f"travelling-wave lines: {waves:,}"] if (waves := summary.get("wave_lines")) is not None else []),
        *(regions_in_words(summary["regions"], summary["emt_step"]) if summary.get("emt_step") else []),
        *(f"at {words}" for words in boundary_words(summary)),
        *([f"chose {summary['advice']}"] if summary.get("advice") else []),
        *([_DISCARDED] if summary.get("calibration_check") == "discarded" else []),
        *_losses(summary),
        *_repartitions(summary),
        *_criteria(summary),
        "",
        table(["seconds", *header[1:]], [[f"rank {rank}", *(f"{time:.4f}" for time in row)] for rank, *row in rows]),
        "",
        table(*costs_table(summary)),
        "",
        f"report: {folder.report}",
    ]
    return "\n".join(lines)
