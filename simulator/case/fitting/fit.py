"""The order in which units get their models: sources, composite loads, and then plain loads."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridtear_common.arrays import Booleans, Integers
from gridtear_common.words import every
from simulator.case.assignments import Fitting, ModelAssignment, assign
from simulator.case.fitting.changes import change_parameters
from simulator.case.fitting.composites import take_apart
from simulator.case.fitting.protection import fit_protection
from simulator.case.fitting.records import find_partners, fit_records
from simulator.case.fitting.static_loads import LoadMix, fit_static_loads
from simulator.case.fitting.typical import takes_a_machine, typical_assignments
from simulator.case.fitting.voltage_controls import fit_voltage_controls
from simulator.case.settings import Settings
from simulator.case.tables import site_parameters
from simulator.case.units import Units, units_of
from simulator.grid.changes import Change
from simulator.grid.data import Dynamics, OperatingPoint
from simulator.grid.islands import label_islands
from simulator.models.library import Models, with_built_in
from simulator.models.model import trace_of
from simulator.models.relays.relay import FrequencyMeter
from simulator.models.source import Source
from simulator.models.terminal import IdealTerminal


def fit_models(
    point: OperatingPoint,
    dynamics: Dynamics | None,
    models: Models,
    settings: Settings,
    mix: LoadMix,
    keeps_load_parts: bool,
    skip_unsupported: bool,
    protection: str = "file",
    single_loads: bool = False,
    changes: Sequence[Change] = (),
) -> Fitting:
    fitting = _fit_sources(point, dynamics, models, skip_unsupported, single_loads or protection == "typical")
    change_parameters(fitting, changes, models)
    find_partners(fitting)
    fit_protection(fitting, protection)
    change_parameters(fitting, changes, models, typical_relays=True)
    fit_voltage_controls(fitting)
    take_apart(fitting, settings)
    _fit_loads(fitting, mix, keeps_load_parts, has_dynamics=dynamics is not None)
    fitting.assignments = [
        each for assigned in fitting.assignments for each in _by_terminal(assigned, fitting, settings)
    ]
    return fitting


def add_frequency_meters(fitting: Fitting, buses: Integers) -> None:
    """None if a user's model has taken the name of their signal."""
    if len(buses) and not any("f" in trace_of(each.model).recorded for each in fitting.assignments):
        fitting.assignments.append(assign(FrequencyMeter, len(fitting.units) + np.arange(len(buses))))
        fitting.units = fitting.units.extended(buses, equipment="bus", row=buses)


def _fit_sources(
    point: OperatingPoint, dynamics: Dynamics | None, models: Models, skip_unsupported: bool, single_loads: bool
) -> Fitting:
    """The DYR file's models, and typical machines where it leaves an island with none or has no machines at all."""
    if dynamics is None:
        fitting = Fitting(point, units_of(point, single_loads))
    else:
        fitting = fit_records(point, dynamics, with_built_in(models), skip_unsupported, single_loads)
    if dynamics is None or _has_only_additions(fitting):
        typical = takes_a_machine(fitting.units)
        lack = "no dynamic data" if dynamics is None else "no machine or inverter in the dynamic data"
        given, its = (f"{len(typical)} units were", "their") if len(typical) > 1 else ("1 unit was", "its")
        note = f"{lack}: {given} given a typical machine, exciter and governor of {its} size"
    else:
        typical = _unmodelled_swings(fitting.units, fitting.assignments)
        where = _labels(fitting.units, typical)
        note = f"a typical machine stands in for the swing unit of an island with no machine, at {where}"
    if len(typical):
        fitting.assignments += typical_assignments(fitting.units, typical)
        fitting.warnings.append(note)
    return fitting


def _has_only_additions(fitting: Fitting) -> bool:
    """Relays, limiters and load models, to go with typical machines."""
    models = [assigned.model for assigned in fitting.assignments]
    is_addition = (model.kind in ("relay", "limiter") or model.equipment != "generator" for model in models)
    return bool(models) and not fitting.unsupported and all(is_addition)


def _fit_loads(fitting: Fitting, mix: LoadMix, keeps_parts: bool, has_dynamics: bool) -> None:
    """Every online unit that has no source is a load."""
    units = fitting.units
    grid = units.grid
    as_loads = np.flatnonzero(units.online & ~_has_source(units, fitting.assignments))
    if len(netted := as_loads[as_loads < units.generators]):
        which = "have no machine or inverter model" if has_dynamics else "are static or draw power"
        megawatts = units.power[netted].real.sum() * grid.base_mva
        problem = f"{len(netted)} online units that {which} ({megawatts:.0f} MW) count as loads of {mix}"
        fitting.warnings.append(f"{problem}: {_labels(units, netted)}")
    if len(idle := grid.buses.number[grid.loads.bus[~grid.loads.in_service]]):
        fitting.warnings.append(f"{len(idle)} loads are out of service, and draw nothing: at {every(idle.tolist())}")
    fit_static_loads(fitting, as_loads, mix, keeps_parts)


def _labels(units: Units, which: Integers) -> str:
    return every([units.label(unit) for unit in which])


def _has_source(units: Units, assignments: list[ModelAssignment]) -> Booleans:
    found = np.zeros(len(units), dtype=bool)
    for assigned in assignments:
        found[assigned.unit] |= assigned.model.order == 0
    return found


def _unmodelled_swings(units: Units, assignments: list[ModelAssignment]) -> Integers:
    """The swing units of islands in which nothing else would hold the voltage up."""
    grid = units.grid
    closed = grid.branches.in_service
    island = label_islands(len(grid.buses), grid.branches.from_bus[closed], grid.branches.to_bus[closed])[units.bus]
    held = np.zeros(len(grid.buses), dtype=bool)
    for assigned in assignments:
        held[island[assigned.unit]] |= "forms_grid" in trace_of(assigned.model).exports
    swings = np.flatnonzero(grid.generators.is_swing & grid.generators.in_service)
    return swings[~held[island[swings]] & ~_has_source(units, assignments)[swings]]


def _by_terminal(assigned: ModelAssignment, fitting: Fitting, settings: Settings) -> list[ModelAssignment]:
    if not issubclass(assigned.model, Source):
        return [assigned]
    parameters = site_parameters(fitting.units, assigned.unit, fitting.point.voltage, settings) | assigned.parameters
    ideal = assigned.model.is_ideal(parameters)
    return (
        [assigned.select(~ideal), replace(assigned.select(ideal), terminal=IdealTerminal)]
        if ideal.any()
        else [assigned]
    )
