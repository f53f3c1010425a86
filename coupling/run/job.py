"""A whole run, on the ranks that a launcher started or on ranks that are started here."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path
from time import perf_counter
from typing import Any

from coupling.mpi.launch import launch
from coupling.mpi.ranks import check_asked_ranks, join_ranks, launcher_size, lead_job
from coupling.output.folder import RunFolder
from coupling.run.progress import Progress
from coupling.scenario.files import Source, check_files, load_scenario, scenario_text
from coupling.scenario.scenario import KEYS, Scenario, check_together, overridden
from gridtear_common.errors import InputError

_ADVICE = "GRIDTEAR_ADVICE"  # tells new ranks why there are so many of them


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
        from coupling.run.pipeline import Run  # Numba and SciPy, which a refusal or a launch does not wait for

        run = Run(scenario, begun)
        run.log.advice = os.environ.get(_ADVICE)
        if run.was_finished():
            return Path(scenario.out)
        may_choose = launcher_size() is None and scenario.ranks is None and not _python_objects(scenario)
        if may_choose and (ranks := run.advise()) > 1:
            told = {_ADVICE: str(run.log.advice)}
            del run  # the new ranks need the memory
            _launch(source, changes, overridden(scenario, {"ranks": ranks}), told)
        else:
            run.start(group, warnings)
            run.advance(scenario.until, progress)
            run.finish()
        return Path(scenario.out)

    return lead_job(lead, meanwhile=_load_compiled_code)


def _load_compiled_code() -> None:
    from simulator.runtime.rank import warm_up

    warm_up()


def _python_objects(scenario: Scenario) -> list[str]:
    return [name for name in KEYS if not isinstance(getattr(scenario, name), str | float | int | tuple | None)]


def _launch(source: Source, changes: Mapping[str, Any], scenario: Scenario, told: Mapping[str, str] = {}) -> None:
    assert scenario.ranks is not None
    if objects := _python_objects(scenario):
        raise InputError(f"a Python object as {objects[0]} cannot reach new ranks: start this script with mpirun")
    fit_flags = all(name not in ("grid", "events") and getattr(scenario, name) not in (None, ()) for name in changes)
    if fit_flags and not isinstance(source, Scenario):
        flags = [flag for name in changes for flag in _flags(name, getattr(scenario, name))]
        launch(scenario.ranks, ["run", *flags, "--", str(source)], told)
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "scenario.toml")
        path.write_text(scenario_text(scenario), encoding="utf-8")
        try:
            launch(scenario.ranks, ["run", str(path)], told)
        except InputError as error:  # the user never saw that file
            raise InputError(re.sub(rf"^{re.escape(str(path))}, line \d+: ", "", str(error))) from None


def _flags(name: str, value: Any) -> list[str]:
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return [f"--{flag}" if value else f"--no-{flag}"]
    return [f"--{flag}={entry}" for entry in (value if isinstance(value, tuple) else [value])]
