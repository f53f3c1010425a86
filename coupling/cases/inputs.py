"""From a scenario to a started case, and what identifies its inputs."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from coupling.scenario.files import input_files
from coupling.scenario.scenario import Scenario, blame, method_of, step_of
from coupling.scenario.signals import select
from gridtear_common.errors import InputError
from gridtear_common.files import read_bytes
from simulator.case.case import Case
from simulator.case.settings import BranchSequence, Grounding, Settings
from simulator.domains.building import build_case
from simulator.domains.signals import Catalogue, unit_signals
from simulator.engine.placement import Placement
from simulator.events.actions import actions_of
from simulator.grid.power_flow.solve import solve_power_flow
from simulator.grid.read import read_dynamics, read_grid
from simulator.models.library import load_models
from simulator.runtime.rank_group import RankGroup

# With the input files, these keys decide the traces. How the work is shared out does not.
_DECISIVE_KEYS = (
    *("skip_unsupported", "loads", "reactive_limits", "domain"),
    *("zero_impedance_ratio", "zero_charging_ratio", "winding", "machine_neutral", "load_neutral", "zero_sequence"),
    *("record", "record_every", "events"),
)


def _branch_sequence(table: Mapping[str, Any]) -> BranchSequence:
    return BranchSequence(table["from"], table["to"], *map(table.get, ("circuit", "r", "x", "b", "winding")))


def settings_of(scenario: Scenario) -> Settings:
    grounding = Grounding(
        scenario.zero_impedance_ratio,
        scenario.zero_charging_ratio,
        scenario.winding,
        scenario.machine_neutral == "grounded",
        scenario.load_neutral == "grounded",
        tuple(map(_branch_sequence, scenario.zero_sequence)),
    )
    return Settings(step_of(scenario), method_of(scenario), scenario.network, scenario.domain, grounding)


def load_case(scenario: Scenario) -> Case:
    """Read the files, solve the power flow and start every model."""
    models = {name: model for path in scenario.models for name, model in load_models(Path(path)).items()}
    grid = read_grid(scenario.grid)
    dynamics = None if scenario.dynamics is None else read_dynamics(scenario.dynamics, grid)
    return build_case(
        solve_power_flow(grid, scenario.reactive_limits),
        dynamics,
        settings=settings_of(scenario),
        loads=scenario.loads,
        skip_unsupported=scenario.skip_unsupported,
        models=models,
    )


def check_against(case: Case, scenario: Scenario) -> None:
    """Refuse events and signals that the case lacks, without waiting for a split and compiled code."""
    for event in scenario.events:
        try:
            actions_of(event, case, 0)
        except InputError as error:
            raise blame(scenario, event, error) from None
    if scenario.record is not None:
        try:
            families = [*Placement(case, RankGroup()).domain.bus_signals(), *unit_signals(case)]
            select(Catalogue(families).names, scenario.record)
        except InputError as error:
            raise blame(scenario, "record", error) from None


def file_digests(scenario: Scenario) -> dict[str, str]:
    return {str(path.absolute()): hashlib.sha256(read_bytes(path)).hexdigest() for _, path in input_files(scenario)}


def fingerprint(scenario: Scenario, digests: dict[str, str]) -> dict[str, str]:
    """Equal for two scenarios of which one can go on from the other's checkpoint, wherever their files lie."""
    found = {"grid": str(scenario.grid), "dynamics": "", "models": "", "step": repr(step_of(scenario))}
    found["method"] = method_of(scenario)
    contents: dict[str, str] = {}
    for key, path in input_files(scenario):
        contents[key] = contents.get(key, "") + digests[str(path.absolute())]
    found |= {key: content for key, content in contents.items() if key != "split"}
    found |= {key: repr(getattr(scenario, key)) for key in _DECISIVE_KEYS}
    return {key: hashlib.sha256(text.encode()).hexdigest()[:16] for key, text in found.items()}
