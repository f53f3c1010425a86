"""A whole run, on the ranks that a launcher started or on ranks that are started here."""

from __future__ import annotations

import functools
import os
import re
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

from coupling.mpi.interruption import unless_stopped
from coupling.mpi.ranks import check_asked_ranks, join_ranks, launcher_size, lead_job
from coupling.output.folder import RunFolder
from coupling.run.progress import Progress
from coupling.scenario.files import Source, check_files, load_scenario, scenario_text
from coupling.scenario.flags import flags_of
from coupling.scenario.scenario import KEYS, Scenario, check_together, overridden
from gridtear_common.errors import InputError
from simulator.runtime.rank_group import RankGroup

if TYPE_CHECKING:
    from coupling.run.pipeline import Run

_ADVICE = "GRIDTEAR_ADVICE"  # tells new ranks why there are so many of them
_UNUSED = "GRIDTEAR_UNUSED"  # and of what their scenario's file no longer holds
_NEEDED = (
    *("coupling.cases.reading", "simulator.grid.power_flow.solve", "partitioner.solver"),
    *("simulator.runtime.rank", "coupling.timing.prediction", "simulator.costs.dry_run", "coupling.report.layout"),
)


def checked_scenario(source: Source, changes: Mapping[str, Any]) -> Scenario:
    """Refuse all that can be refused without reading the grid."""
    scenario = load_scenario(source, changes)
    check_together(scenario)
    check_files(scenario)
    if scenario.out is not None:
        RunFolder(scenario.out).check(scenario)
    check_asked_ranks(changes.get("ranks"))
    return scenario


def run_job(source: Source, changes: Mapping[str, Any], progress: Progress | None = None) -> Path:
    """Run a scenario to its end, and give its folder. Under a launcher every rank must call this."""
    begun = perf_counter()
    group, warnings = join_ranks()

    def lead() -> Path:
        scenario = checked_scenario(source, changes)
        if scenario.out is None:
            raise InputError("name a folder for the results with --out")
        if launcher_size() is None and (scenario.ranks or 1) > 1:
            _launch(source, changes, scenario)
            return Path(scenario.out)
        run = read_run(scenario, group, begun)
        run.log.advice = os.environ.get(_ADVICE)
        if run.was_finished():
            return Path(scenario.out)
        may_choose = launcher_size() is None and scenario.ranks is None and not _python_objects(scenario)
        if may_choose and (ranks := run.advise()) > 1:
            told = {_ADVICE: str(run.log.advice)}
            del run  # the new ranks need the memory
            _launch(source, changes, overridden(scenario, {"ranks": ranks}), told)
        else:
            run.start(group, [*warnings, *os.environ.get(_UNUSED, "").splitlines()])
            run.advance(scenario.until, progress)
            run.finish()
        return Path(scenario.out)

    return lead_job(lead, _getting_ready())


def read_run(scenario: Scenario, group: RankGroup, begun: float | None = None) -> Run:
    """The grid is read first, so that another rank can solve its power flow while this one loads the rest."""
    from coupling.cases.reading import begin_reading

    opened = perf_counter()
    may_go_on = scenario.resume and scenario.out is not None and RunFolder(scenario.out).traces.exists()
    reading = None if may_go_on else begin_reading(scenario, group)  # an earlier run says how to read
    seconds = perf_counter() - opened
    from coupling.run.pipeline import Run

    run = Run(scenario, opened if begun is None else begun, reading)
    run.log.seconds["read"] += seconds
    run.compile_ahead(group)
    return run


def _getting_ready() -> Iterator[Callable[[], object]]:
    """For the other ranks, while rank 0 reads: loading what it will ask for, in that order and in short pieces."""
    for module in _NEEDED:
        yield functools.partial(import_module, module)
    for module in ("partitioner.solver", "simulator.runtime.rank"):
        yield functools.partial(unless_stopped, import_module(module).warm_up)


def _python_objects(scenario: Scenario) -> list[str]:
    return [name for name in KEYS if not isinstance(getattr(scenario, name), str | float | int | tuple | dict | None)]


def _launch(source: Source, changes: Mapping[str, Any], scenario: Scenario, told: Mapping[str, str] = {}) -> None:
    import tempfile

    from coupling.mpi.launch import launch

    assert scenario.ranks is not None
    if objects := _python_objects(scenario):
        raise InputError(f"a Python object as {objects[0]} cannot reach new ranks: start this script with mpirun")
    fit_flags = all(
        name not in ("grid", "events", "event", "change") and getattr(scenario, name) not in (None, ())
        for name in changes
    )
    if fit_flags and not isinstance(source, Scenario):
        flags = flags_of({name: getattr(scenario, name) for name in changes})
        launch(scenario.ranks, ["run", *flags, "--", str(source)], told)
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scenario.toml")
        path.write_text(scenario_text(scenario), encoding="utf-8")
        try:
            launch(scenario.ranks, ["run", str(path)], {**told, _UNUSED: "\n".join(scenario._unused)})
        except InputError as error:  # the user never saw that file
            raise InputError(re.sub(rf"^{re.escape(str(path))}, line \d+: ", "", str(error))) from None
