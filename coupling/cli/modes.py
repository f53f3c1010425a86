"""`gridtear modes`: the eigenvalues of a case at its operating point."""

from __future__ import annotations

import argparse
import json
from dataclasses import replace
from pathlib import Path

from coupling.cases.inputs import load_case
from coupling.modal.findings import HEADER, Findings, described, findings_of, headline, rows_of, scope, taking_part
from coupling.modal.report import write_modes_report
from coupling.output.folder import RunFolder
from coupling.scenario.files import check_files, load_scenario
from coupling.scenario.flags import CASE_KEYS, INPUT_HELP, add_keys, given_keys
from coupling.scenario.scenario import HYBRID_KEYS, Scenario, check_together
from gridtear_common.errors import InputError
from gridtear_common.files import write_json
from gridtear_common.words import shortened
from simulator.analysis.modal.modes import BAND, COUNT, MOST_DENSE_STATES, SOLVERS, find_modes
from simulator.domains.traits import HYBRID


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help=INPUT_HELP)
    add_keys(parser, [*CASE_KEYS, "step"])
    parser.add_argument("--json", action="store_true", help="print the modes as JSON, with participation and shape")
    parser.add_argument("--out", metavar="DIR", type=Path, help="write modes.json, and report.html with the plots")
    parser.add_argument("--force", action="store_true", help="replace the modes that DIR holds")
    parser.add_argument(
        "--band",
        nargs=2,
        type=float,
        metavar=("LOW", "HIGH"),
        help=f"list the modes between these hertz (default: all, or {BAND[0]:g} to {BAND[1]:g} if sparse)",
    )
    parser.add_argument(
        "--count", type=int, metavar="N", help=f"list the N least damped (default: all, or {COUNT} if sparse)"
    )
    parser.add_argument(
        "--solver", choices=SOLVERS, default="auto", help=f"auto is dense up to {MOST_DENSE_STATES:,} states"
    )


def run(arguments: argparse.Namespace) -> None:
    given = given_keys(arguments)
    given.pop("out", None)
    given.pop("force", None)
    scenario, warnings = _at_rest(load_scenario(arguments.input, given), "step" in given)
    check_together(scenario)
    check_files(scenario)
    if arguments.out:
        _check_folder(RunFolder(arguments.out), arguments.force)
    case = load_case(scenario)
    modes = find_modes(case, arguments.solver, arguments.band, arguments.count)
    found = findings_of(case, modes, arguments.band, [*warnings, *case.warnings])
    shown = arguments.count or COUNT
    if arguments.out:
        arguments.out.mkdir(parents=True, exist_ok=True)
        write_json(arguments.out / "modes.json", found)
        write_modes_report(arguments.out / "report.html", found, shown)
    print(json.dumps(found) if arguments.json else _in_words(found, shown, arguments.out))


def _at_rest(scenario: Scenario, keeps_step: bool) -> tuple[Scenario, list[str]]:
    """As phasors, with no events and no meters."""
    usual = Scenario(scenario.grid)
    warnings = ["the modes are those of the operating point, before the scenario's events"] * bool(scenario.events)
    if scenario.domain != usual.domain:
        warnings.append(f"the modes are those of the case in RMS, though the scenario's domain is {scenario.domain}")
        others = ["domain", "lines", *HYBRID_KEYS]
        if scenario.domain != HYBRID:  # whose step is that of RMS already
            others += ["method", *["step"] * (not keeps_step)]
        scenario = replace(scenario, **{name: getattr(usual, name) for name in others})
    return replace(scenario, events=usual.events, record=usual.record), warnings


def _check_folder(folder: RunFolder, force: bool) -> None:
    folder.check_writable()
    has_modes = (folder.path / "modes.json").exists()
    others = folder.summary, folder.traces, folder.path / "study.json"
    if any(path.exists() for path in others) or (folder.report.exists() and not has_modes):
        raise InputError(f"{folder.path}: holds other results, whose report would be lost; choose another folder")
    if has_modes and not force:
        raise InputError(f"{folder.path}: already holds modes; --force replaces them")


def _in_words(found: Findings, shown: int, folder: Path | None) -> str:
    lines = [f"{found['grid']}: {scope(found)}", headline(found)]
    lines += [f"{described(drift)}, at {taking_part(drift)}" for drift in found["drifts"]]
    rows = rows_of(found)
    if rows:
        lines.append("{:>4}  {:>14}  {:>11}  {:<17}  {}".format(*HEADER))
        lines += ["{:>4}  {:>14.3f}  {:>z11.2f}  {:<17}  {}".format(*row) for row in rows[:shown]]
    if len(rows) > shown:
        lines.append(f"and {len(rows) - shown:,} with more damping, which --count or --json lists")
    lines += [f"warning: {shortened(warning)}" for warning in found["warnings"]]
    return "\n".join([*lines, *([f"report: {folder / 'report.html'}"] if folder else [])])
