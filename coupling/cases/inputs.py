"""From a scenario to a started case."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from coupling.cases import regions, resuming
from coupling.cases.format_1_setup import PINNED_KEYS
from coupling.cases.reading import Reading, begin_reading, begin_solving, changes_of
from coupling.scenario.scenario import Scenario, blame, check_domain, dynamics_of, hybrid_of, method_of, step_of
from coupling.scenario.setup import Setup
from coupling.scenario.signals import select_from, with_frequency
from gridtear_common.errors import GridtearError, InputError
from simulator.analysis.criteria import Criteria
from simulator.case.case import Case
from simulator.case.fitting.static_loads import LoadMix
from simulator.case.settings import BranchSequence, Grounding, Settings
from simulator.domains.building import build_case, domain_of
from simulator.domains.catalogue import Catalogue
from simulator.domains.traits import whole_grids_domain
from simulator.events.actions import actions_of
from simulator.events.kinds import Fault
from simulator.grid.changes import Change, changed_grid
from simulator.grid.data import Dynamics, Grid, OperatingPoint
from simulator.grid.read import read_dynamics
from simulator.models.library import ModelFile, Models, built_in, read_model_file, with_other_names
from simulator.runtime.rank_group import RankGroup


def _branch_sequence(table: Mapping[str, Any]) -> BranchSequence:
    return BranchSequence(table["from"], table["to"], *map(table.get, ("circuit", "r", "x", "b", "winding")))


def settings_of(scenario: Scenario) -> Settings:
    check_domain(scenario)
    hybrid = hybrid_of(scenario)
    grounding = Grounding(
        scenario.zero_impedance_ratio,
        scenario.zero_charging_ratio,
        scenario.winding,
        scenario.machine_neutral == "grounded",
        scenario.load_neutral == "grounded",
        tuple(map(_branch_sequence, scenario.zero_sequence)),
    )
    is_the_papers = (scenario.objective or "").strip().lower() == "paper"
    return Settings(
        step_of(scenario),
        method_of(scenario),
        scenario.network,
        whole_grids_domain(scenario.domain),
        grounding,
        scenario.step_control,
        "central" if scenario.cut == "auto" and is_the_papers else scenario.cut,
        "pi" if hybrid else scenario.lines,
        hybrid,
    )


def criteria_of(scenario: Scenario) -> Criteria:
    given = dict(scenario.criteria or {})
    if recovery := given.get("recovery"):
        given["recovery"] = recovery["to"], recovery["within"]
    return Criteria(**given)


def own_models(scenario: Scenario) -> ModelFile:
    """All the user's model files as one. Of two models of one name, the later counts."""
    files = [read_model_file(Path(path)) for path in scenario.models]
    models = {name: model for file in files for name, model in file.models.items()}
    return ModelFile(models, list(dict.fromkeys(module for file in files for module in file.imports)))


class Inputs(NamedTuple):
    """A scenario's files, read once for any number of cases."""

    scenario: Scenario
    grid: Grid  # as its file has it
    point: OperatingPoint  # after the scenario's changes
    dynamics: Dynamics | None
    models: Models

    def case(self, further: Sequence[Change] = ()) -> Case:
        changes = [*changes_of(self.scenario), *further]
        point = self.point
        if any(change.equipment for change in further):
            point = begin_solving(self.scenario, changed_grid(self.grid, changes), RankGroup())()
        return _built(self.scenario, point, self.dynamics, self.models, changes)


def load_case(scenario: Scenario, own: ModelFile | None = None, reading: Reading | None = None) -> Case:
    """Read the files, solve the power flow and start every model. `own` and `reading` are what is done already."""
    return load_with_inputs(scenario, own, reading)[0]


def load_with_inputs(
    scenario: Scenario, own: ModelFile | None = None, reading: Reading | None = None
) -> tuple[Case, Inputs]:
    own = own or own_models(scenario)
    if scenario._setup:
        return _resumed_case(scenario, scenario._setup, own)
    inputs = Inputs(scenario, *_read(scenario, reading=reading), with_other_names(own.models))
    return inputs.case(), inputs


def _read(
    scenario: Scenario, as_format_1: bool = False, reading: Reading | None = None
) -> tuple[Grid, OperatingPoint, Dynamics | None]:
    grid, solved = reading or begin_reading(scenario, as_format_1=as_format_1)
    paths = dynamics_of(scenario)
    dynamics = read_dynamics(paths, grid, as_format_1=as_format_1) if paths else None
    return grid, solved(), dynamics


def _metered(scenario: Scenario, grid: Grid) -> list[int]:
    try:
        return with_frequency(grid.buses, ["f:*"] if criteria_of(scenario).frequency else scenario.record)
    except InputError as error:
        raise blame(scenario, "record", error) from None


def _built(
    scenario: Scenario, point: OperatingPoint, dynamics: Dynamics | None, models: Models, changes: Sequence[Change]
) -> Case:
    if scenario.sequence:
        from simulator.grid.readers.psse.sequence.read import with_sequences

        point = replace(point, grid=with_sequences(point.grid, Path(scenario.sequence)))
    regions.check_buses(scenario, point.grid)
    case = build_case(
        point,
        dynamics,
        settings=settings_of(scenario),
        loads=LoadMix(**scenario.load_mix) if scenario.load_mix else scenario.loads,
        keeps_load_parts=scenario.load_parts == "keep",
        skip_unsupported=scenario.skip_unsupported,
        models=models,
        protection=scenario.protection,
        events=(*scenario.events, *scenario._listed),
        changes=changes,
        metered=_metered(scenario, point.grid),
    )
    if dynamics and models:
        case.warnings += _unreplaced(dynamics, models)
    case.warnings += [*_unread_sequences(scenario), *scenario._unused, *regions.first_warnings(case, scenario.events)]
    return case


def _unread_sequences(scenario: Scenario) -> list[str]:
    """A file is read only if it is named, so that a stray one never changes a run."""
    faults = (event for event in (*scenario.events, *scenario._listed) if isinstance(event, Fault))
    if scenario.sequence or all(fault.is_balanced for fault in faults):
        return []
    beside = [Path(scenario.grid).with_suffix(suffix) for suffix in (".seq", ".SEQ")]
    return [
        f"{path.name} lies beside the grid, and is read only if `sequence` names it"
        for path in beside
        if path.is_file()
    ][:1]


def _unreplaced(dynamics: Dynamics, own: Models) -> list[str]:
    """Warnings of records that name a built-in model, which the user's has replaced under another of its names."""
    library = built_in()
    replaced = {library[name]: name for name in own if name in library}
    names = sorted({record.model for record in dynamics.records} & library.keys() - own.keys())
    return [
        f"{name} records run the built-in model, though your own takes its other name {replaced[library[name]]}"
        for name in names
        if library[name] in replaced
    ]


def _resumed_case(scenario: Scenario, setup: Setup, own: ModelFile) -> tuple[Case, Inputs]:
    """The case as the gridtear that began the work built it, with a warning for each way in which today's differs."""
    is_format_1 = setup.format == 1
    today = {**built_in(), **with_other_names(own.models)}
    grid, point, dynamics = _read(scenario, is_format_1)
    fresh_point, fresh_dynamics = point, dynamics
    differences = []
    if is_format_1:
        try:
            _, fresh_point, fresh_dynamics = _read(scenario)
        except GridtearError as error:
            differences.append(f"a fresh run would be refused ({error})")
    point = resuming.first_point(point, setup.start)
    differences += resuming.point_differences(point, fresh_point)
    if dynamics and fresh_dynamics:
        dynamics = resuming.first_records(dynamics, setup, own.models, today, scenario.skip_unsupported)
        differences += resuming.record_differences(dynamics, fresh_dynamics, today, scenario.skip_unsupported)
    models = with_other_names(own.models)
    if is_format_1:  # a user's model did not take the other names of the one that it replaced
        taken = {record.model for record in dynamics.records} & models.keys() - own.models.keys() if dynamics else ()
        differences += [f"a fresh run would give the {name} records your own model" for name in sorted(taken)]
        models = own.models
    inputs = Inputs(scenario, grid, point, dynamics, models)
    case = inputs.case()
    differences += [PINNED_KEYS[name].difference for name in setup.pinned if PINNED_KEYS[name].matters(case)]
    case.warnings += map(resuming.as_warning, differences)
    if is_format_1 and own.imports:
        names = ", ".join(module.path.name for module in own.imports)
        case.warnings.append(
            f"the gridtear that began this did not note what models import, so check for edits: {names}"
        )
    return case, inputs


def check_against(case: Case, scenario: Scenario, signals: bool = True) -> None:
    """Refuse events and signals that the case lacks, without waiting for a split and compiled code."""
    for event in scenario.events:
        try:
            actions_of(event, case, 0)
        except InputError as error:
            raise blame(scenario, event, error) from None
    try:
        criteria_of(scenario).check(case)
    except InputError as error:
        raise blame(scenario, "criteria", error) from None
    if signals and scenario.record is not None:
        try:
            select_from(Catalogue(case, domain_of(case.settings)(case)), scenario.record)
        except InputError as error:
            raise blame(scenario, "record", f"{error}{regions.waveform_hint(case, error)}") from None
