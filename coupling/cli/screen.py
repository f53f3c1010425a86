"""`gridtear screen`."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

from coupling.cases.format_1_setup import resumed
from coupling.cli.terminal import progress_bar, show_warnings
from coupling.mpi.interruption import StoppedError, deferred_signals
from coupling.mpi.launch import launch
from coupling.mpi.ranks import free_cores, join_ranks, launcher_size, lead_job
from coupling.run.job import checked_scenario
from coupling.scenario import keys
from coupling.scenario.event_keys import event_from_table
from coupling.scenario.flags import CASE_KEYS, INPUT_HELP, add_keys, given_keys
from coupling.scenario.scenario import KEYS, Scenario, check_event, has_waveforms
from coupling.screening.findings import findings
from coupling.studies.common.points import first_setup
from coupling.studies.common.study import Study, as_stored
from gridtear_common.errors import InputError
from simulator.events.kinds import Fault
from simulator.runtime.rank_group import RankGroup

if TYPE_CHECKING:
    from coupling.cases.inputs import Inputs
    from coupling.screening.identity import Listing
    from coupling.screening.sharing import Screen
    from coupling.screening.table import Table
    from simulator.case.case import Case
    from simulator.models.library import ModelFile

_SHARE = keys.number("between 0 and 1", lambda value: 0 < value < 1)
_KEEP = keys.whole(0, 10**6)
_WORST = 3
_SWEEP = "'model=\"GENROU\",bus=1,set={H=[3,4,5]}'"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", metavar="INPUT", help=INPUT_HELP)
    add("--out", dest="folder", required=True, type=Path, metavar="DIR", help="the folder for the table")
    add("--list", type=Path, metavar="FILE", help="screen the contingencies of this file: .toml, or PSS/E's .con")
    add("--subsystems", type=Path, metavar="FILE.sub", help="of a .con list (default: the .sub file of the same name)")
    add("--with-fault", action="store_true", help="each switching of a .con list clears a fault at its first bus")
    add("--every-branch", action="store_true", help="a fault at each end of each branch, cleared by tripping it")
    add("--every-bus-above", type=float, metavar="KV", help="a fault at each bus of this voltage or more")
    add(
        "--sweep",
        action="append",
        default=[],
        type=keys.table,
        metavar=_SWEEP,
        help="all of it for each value of a change",
    )
    add("--at", type=float, default=0.1, metavar="S", help="when those faults or switchings come (default: 0.1)")
    add("--duration", type=float, default=0.1, metavar="S", help="how long they last (default: 0.1)")
    add("--reactance", type=float, default=Fault.x, metavar="X", help=f"to ground (default: {Fault.x})")
    add("--recovered", type=float, default=0.9, metavar="SHARE", help="of a bus's first voltage (default: 0.9)")
    add("--clearing-time", action="store_true", help="also search for each fault's critical clearing time")
    add("--keep", type=int, metavar="N", help="keep full runs of the N worst (default: 3 with criteria, else 0)")
    add("--resume", dest="resumes", action="store_true", help="go on with an interrupted list, as is the default")
    add("--force", dest="restart", action="store_true", help="discard the results that the folder holds")
    add_keys(parser, [*CASE_KEYS, "until", "step", "step_control", "method", "criteria", "ranks"])


def run(arguments: argparse.Namespace) -> None:
    group, warnings = join_ranks()

    def lead() -> None:
        if not (arguments.list or arguments.every_branch or arguments.every_bus_above is not None or arguments.sweep):
            raise InputError("say what to screen: --list FILE, --every-branch, --every-bus-above KV or --sweep")
        if (arguments.subsystems or arguments.with_fault) and not _is_con(arguments.list):
            raise InputError("--subsystems and --with-fault need a PSS/E list: --list FILE.con")
        scenario = checked_scenario(arguments.input, given_keys(arguments) | {"out": None})
        if launcher_size() is None and (ranks := scenario.ranks or free_cores()) > 1:
            launch(ranks, arguments.typed)
        else:
            going_on = resumed(scenario, first_setup(arguments.folder, arguments.restart))
            pinned = {name: value for name in KEYS if (value := getattr(going_on, name)) != getattr(scenario, name)}
            typed = {name: value for name, value in given_keys(arguments).items() if name != "ranks"}
            _screen(arguments, going_on, typed | pinned, group, warnings)

    lead_job(lead)


def _is_con(path: Path | None) -> bool:
    return path is not None and path.suffix.lower() == ".con"


def _listing(arguments: argparse.Namespace, scenario: Scenario, own: ModelFile) -> tuple[Case, Inputs, Listing]:
    from coupling.cases.inputs import check_against, load_with_inputs
    from coupling.cases.reading import begin_reading, changes_of
    from coupling.screening import contingencies, sweeps
    from coupling.screening.identity import Listing
    from coupling.screening.psse.lists import ConList
    from simulator.grid.changes import changed_grid

    fault = {"kind": "fault", "bus": 0, "at": arguments.at, "duration": arguments.duration, "x": arguments.reactance}
    pattern = event_from_table(fault)
    assert isinstance(pattern, Fault)
    reading = None
    warnings = []
    if _is_con(arguments.list):
        reading = begin_reading(scenario)
        grid = changed_grid(reading.grid, changes_of(scenario))
        listed = ConList(arguments.list, arguments.subsystems, grid, pattern, arguments.with_fault)
        chosen, warnings = listed.contingencies, listed.warnings
    else:
        chosen = contingencies.read_contingencies(arguments.list) if arguments.list else []
    if has_waveforms(scenario):  # the angle's jumps are spread out, and only a meter can leave them out
        scenario = replace(scenario, record=[*(scenario.record or ()), "f:*"])
    case, files = load_with_inputs(
        replace(scenario, _listed=[event for each in chosen for event in each.events]), own, reading
    )
    case.warnings += warnings
    check_against(case, scenario)
    if arguments.every_bus_above is not None:
        kilovolts = keys.NOT_NEGATIVE.check("--every-bus-above", arguments.every_bus_above)
        chosen += contingencies.bus_faults(case, kilovolts, pattern)
    listing = Listing(chosen, None, [])
    if arguments.every_branch:
        listing = Listing(chosen, pattern, contingencies.branch_faults(case, pattern))
    listing = listing._replace(sweeps=[sweeps.checked(table, files) for table in arguments.sweep])
    rows = listing.contingencies
    contingencies.check_names(rows)
    if not scenario.events and any(not (each.events or each.problem) for each in rows):
        case.warnings.append("nothing happens in the rows that have no events, since the scenario has none either")
    for contingency in rows:
        try:
            for event in contingency.events:
                check_event(scenario, event)
        except InputError as error:
            raise InputError(f"contingency {contingency.name!r}: {error}") from None
    return case, files, listing


def _screen(
    arguments: argparse.Namespace, scenario: Scenario, flags: dict[str, Any], group: RankGroup, warnings: list[str]
) -> None:
    """`flags` are the keys in which the scenario differs from the input."""
    from coupling.cases.fingerprint import Fingerprint
    from coupling.cases.inputs import criteria_of, own_models
    from coupling.cases.resuming import setup_of
    from coupling.screening.identity import Identity
    from coupling.screening.sharing import Screen, plan_for
    from coupling.screening.table import Table
    from coupling.screening.trial import Terms
    from simulator.analysis.criteria import UNITS

    recovered = _SHARE.check("--recovered", arguments.recovered)
    terms = Terms(scenario.until, scenario.events, recovered, arguments.clearing_time, criteria_of(scenario))
    keep = _KEEP.check("--keep", _WORST * bool(scenario.criteria) if arguments.keep is None else arguments.keep)
    own = own_models(scenario)
    inputs = Fingerprint(scenario, own.imports)
    case, files, listing = _listing(arguments, scenario, own)
    deciding = {name: value for name, value in terms._asdict().items() if name not in ("common", "criteria")}
    identity = Identity(inputs, listing, as_stored(deciding), as_stored(Terms._field_defaults))
    title = f"Contingencies of {Path(case.grid.name).name}"
    with Study(
        "screen", title, arguments, identity.stored(), identity.changes, setup_of(scenario, case.power_flow)
    ) as study:
        table = Table(scenario, listing.contingencies, arguments.input, flags)
        changing = files if any(each.changes for each in table.contingencies) else None
        screen = Screen(case, changing, terms, plan_for(case, terms, table.contingencies, group), group)
        unread = [f"contingency {each.name!r} is not run: {each.problem}" for each in listing.chosen if each.problem]
        _fill(study, screen, table, [*warnings, *case.warnings, *unread, *screen.warnings], group.size)
        if keep:
            _warn(study, table.keep_worst(keep, study.folder))
            _write(study, table)
        study.findings = findings(table.rows, {name: UNITS[name] for name in terms.criteria.limits}, recovered)
        study.figures["criteria"] = scenario.criteria
        study.conclude()
        print("\n".join([*study.findings, *table.worst(_WORST, study.folder), f"table: {study.folder / 'screen.csv'}"]))


def _warn(study: Study, warnings: list[str]) -> None:
    for warning in warnings:
        study.warn(warning)
    show_warnings(warnings)


def _write(study: Study, table: Table) -> None:
    for file in table.files():
        study.table(*file)


def _fill(study: Study, screen: Screen, table: Table, warnings: list[str], ranks: int) -> None:
    from coupling.screening.repeats import discard_runs
    from coupling.screening.trial import COLUMNS

    contingencies = table.contingencies
    earlier = [row for each in contingencies if (row := study.recalled(each.name))]
    if lacking := [column for column in COLUMNS if any(column not in row for row in earlier)]:
        problem = f"an earlier gridtear screened some rows by its own rules, and left out {', '.join(lacking)}"
        warnings = [*warnings, f"{problem}; --force screens them again"]
    _warn(study, warnings)

    waiting = [each for each in contingencies if study.recalled(each.name) is None]
    begun = perf_counter()
    left = len(waiting)
    with deferred_signals() as signals, progress_bar("contingencies") as progress:
        for rows in screen.rounds(waiting):
            if left == len(contingencies):  # any are of a screen that this one replaces
                discard_runs(study.folder)
            study.keep({row["contingency"]: row for row in rows})
            left -= len(rows)
            progress(len(contingencies) - left, len(contingencies))
            if signals:
                break
    screened = len(waiting) - left
    study.figures["seconds"] = {"screening": perf_counter() - begun, "screened": screened, "ranks": ranks}
    study.figures["seconds"]["starting"] = screen.starting_seconds
    study.figures["steps_in_lanes"] = screen.steps_in_lanes
    table.fill(study.recalled)
    _write(study, table)
    if left:
        raise StoppedError(f"interrupted with {left} to go; the same command goes on from {study.folder}", signals[0])
