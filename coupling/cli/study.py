"""`gridtear study NAME`: run one study, which writes tables, figures and a report."""

from __future__ import annotations

import argparse
import importlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

from coupling.cases.fingerprint import Fingerprint
from coupling.cases.format_1_setup import resumed
from coupling.cases.inputs import own_models
from coupling.cases.resuming import setup_of
from coupling.cli.measuring import on_ranks
from coupling.cli.terminal import show_warnings, showing_warnings
from coupling.mpi.interruption import StoppedError, stopping_at_once
from coupling.mpi.ranks import join_ranks, launcher_rank
from coupling.scenario.files import check_files, load_scenario
from coupling.scenario.flags import CASE_KEYS, add_keys, given_keys
from coupling.studies import STUDIES
from coupling.studies.common.choices import take_from_scenarios
from coupling.studies.common.points import first_setup
from coupling.studies.common.study import Study, as_stored
from gridtear_common.errors import ComputationError, InputError, unknown
from gridtear_common.words import counted
from partitioner.account import KEPT_READS, Account, FirmLimit

_CONTENTS = "input contents"
_TIMED_KEYS = ("until", "network", "parts", "cut")  # of a scenario: a run may go on with others, but a study may not


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    studies = "\n".join(f"  {name:<17}{summary}" for name, summary in STUDIES.items())
    parser.epilog = f"studies:\n{studies}\n\n`gridtear study NAME --help` lists a study's flags."
    parser.usage = "gridtear study NAME [INPUT]... --out DIR [flags]"
    parser.add_argument("words", nargs=argparse.REMAINDER, help=argparse.SUPPRESS)
    parser.set_defaults(make_parser=type(parser))


def run(arguments: argparse.Namespace) -> None:
    if not arguments.words:
        raise InputError(f"name a study: {', '.join(STUDIES)}")
    name, *words = arguments.words
    if name not in STUDIES:
        raise unknown("study", name, STUDIES)
    module = importlib.import_module(f"coupling.studies.{name.replace('-', '_')}")
    parser = arguments.make_parser(prog=f"gridtear study {name}", description=module.__doc__, allow_abbrev=False)
    parser.add_argument("inputs", nargs="*", metavar="INPUT", help="what to study (default: the study's own grids)")
    parser.add_argument("--out", dest="folder", required=True, type=Path, metavar="DIR", help="the folder for results")
    parser.add_argument("--force", dest="restart", action="store_true", help="discard a study that the folder holds")
    add_keys(parser, [*CASE_KEYS, "seed"])
    module.add_arguments(parser)
    if getattr(module, "USES_RANKS", False):
        parser.add_argument("--ranks", type=int, metavar="R", help="ranks to measure on (default: 2, if cores allow)")
        given = parser.parse_intermixed_args(words)
        on_ranks(given, ["study", name, *words], lambda: conduct(name, module, parser, given))
    elif not launcher_rank():
        conduct(name, module, parser, parser.parse_intermixed_args(words))


def _changes(
    parser: argparse.ArgumentParser, flags: Mapping[str, Any], inputs: list[Fingerprint], stored: Mapping[str, Any]
) -> list[str]:
    """A flag that is newer than the stored settings must be at its default."""
    earlier = as_stored({name: parser.get_default(name) for name in flags}) | dict(stored)
    if isinstance(earlier["dynamics"], str):  # the flag could not be repeated in format 1
        earlier["dynamics"] = [earlier["dynamics"]]
    changed = [name for name, value in as_stored(flags).items() if earlier[name] != value]
    contents = [name for now, then in zip(inputs, stored[_CONTENTS], strict=False) for name in now.study_changes(then)]
    return [*changed, f"{_CONTENTS} ({', '.join(dict.fromkeys(contents))})"] if contents else changed


@contextmanager
def _watched(study: Study, module: ModuleType) -> Iterator[None]:
    """Warn of the points during which the machine was disturbed, in this run or an earlier one."""
    if not getattr(module, "IS_TIMED", True):
        yield
        return
    from coupling.studies.measuring import disturbance
    from simulator.runtime.rank_group import RankGroup

    readings = study.notes("the machine")
    study.watch = disturbance.Watch(join_ranks()[0] if getattr(module, "USES_RANKS", False) else RankGroup(), readings)
    yield
    study.figures["disturbed"] = found = disturbance.disturbed(readings)
    if found:
        study.warn(disturbance.warning(found, len(readings)))


@contextmanager
def _paying(study: Study, qpu_seconds: float | None) -> Iterator[None]:
    """One limit for all points, and raw reads that outlast a stop. A point cut short would mislead, so none is kept."""
    folder = study.folder / "reads"
    for path in folder.glob(KEPT_READS) if study.arguments.restart else ():
        path.unlink()
    try:
        with Account(qpu_seconds, folder, firm=True, lasting=True) as account:
            yield
    except FirmLimit as limit:
        kept = f"the finished points and all reads are kept in {study.folder}, and the same command goes on from them"
        raise ComputationError(f"the study stopped at its limit: {limit}; {kept}") from None
    if account.totals:
        study.figures["sampling"] = account.totals
    if reused := sum(totals.get("reused_batches", 0) for totals in account.totals.values()):
        study.warn(f"{counted(reused, 'batch', 'batches')} came from kept reads, so one point's wall time is too short")
    for warning in account.idle_warnings():
        study.warn(warning)


def conduct(name: str, module: ModuleType, parser: argparse.ArgumentParser, given: argparse.Namespace) -> None:
    setup = first_setup(given.folder, given.restart)
    common = resumed(load_scenario("case14", given_keys(given)), setup)  # checks the keys, even with no INPUT
    given.seed = common.seed
    given.scenarios = [resumed(load_scenario(source, given_keys(given)), setup) for source in given.inputs]
    for scenario in given.scenarios:
        check_files(scenario)
    warnings = take_from_scenarios(given)
    flags = {
        key: value for key, value in vars(given).items() if key not in ("folder", "restart", "qpu_seconds", "scenarios")
    }
    inputs = [Fingerprint(each, own_models(each).imports, _TIMED_KEYS) for each in given.scenarios]
    settings = {**flags, _CONTENTS: [each.stored() for each in inputs]}
    with Study(
        name, module.TITLE, given, settings, partial(_changes, parser, flags, inputs), setup_of(common)
    ) as study:
        study.warnings += warnings
        limits = [each.qpu_seconds for each in (common, *given.scenarios) if each.qpu_seconds]
        try:
            with (
                stopping_at_once(),
                showing_warnings(),
                _paying(study, min(limits, default=None)),
                _watched(study, module),
            ):
                module.run(study)
        except StoppedError as stop:
            message = f"interrupted; the same command goes on from the points in {study.folder}"
            raise StoppedError(message, stop.number) from None
        study.conclude()
    show_warnings(study.warnings)
    reused = f", with {counted(study.reused, 'point')} from an earlier run" if study.reused else ""
    print("\n".join([*study.findings, f"wrote {study.folder / 'report.html'}{reused}"]))
