"""A case: a grid at its operating point with every model started. It does not change during a run."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from gridtear_common.arrays import Booleans, Complexes, Integers
from gridtear_common.errors import some, unknown
from simulator.case.assignments import Fitting, ModelAssignment, assign, fit_records
from simulator.case.settings import Settings
from simulator.case.tables import Starter, Table, Wire, site_parameters
from simulator.case.typical import takes_a_machine, typical_assignments
from simulator.case.units import Units, units_of
from simulator.domains.emt.equipment import equip
from simulator.grid.data import Dynamics, Grid, OperatingPoint
from simulator.grid.islands import label_islands
from simulator.models.library import Models, built_in
from simulator.models.loads.load import ConstantCurrent, ConstantPower
from simulator.models.model import trace_of
from simulator.models.source import Source
from simulator.models.terminal import IdealTerminal

LONGEST_SOUND_STEP = 0.025  # twenty steps to a swing of 2 Hz
LOADS = {"impedance": None, "current": ConstantCurrent, "power": ConstantPower}


@dataclass
class Case:
    point: OperatingPoint
    settings: Settings
    units: Units
    tables: list[Table]
    wires: dict[str, Wire]  # by signal, then by unit
    unsupported: dict[str, int]
    largest_derivative: float
    warnings: list[str]

    @property
    def grid(self) -> Grid:
        return self.point.grid

    @property
    def own_buses(self) -> int:
        """How many of the grid's buses are the input's own. They come first."""
        host = self.grid.buses.host
        return int(np.count_nonzero(host == np.arange(len(host))))

    @property
    def model_counts(self) -> dict[str, int]:
        """The devices of each DYR model."""
        counts: Counter[str] = Counter()
        for table in self.tables:
            if table.assigned.model.kind not in ("load", "network"):
                counts[table.plan.name] += len(table)
        return dict(sorted(counts.items()))

    def units_exporting(self, name: str) -> Booleans:
        found = np.zeros(len(self.units), dtype=bool)
        for table in self.tables:
            if name in table.exports:
                found[table.unit] = table.exports[name] != 0
        return found

    def restarted(self, unit: int, voltage: Complexes) -> list[tuple[int, int, Table]]:
        """A unit's models started afresh at other bus voltages: each one's table, its place there, and its start."""
        places = [(number, np.flatnonzero(table.unit == unit)) for number, table in enumerate(self.tables)]
        places = [(number, devices) for number, devices in places if len(devices)]
        starter = Starter(self.units, voltage, self.settings)
        starter.start_all([self.tables[number].assigned.select(devices) for number, devices in places])
        return [
            (number, int(devices[0]), fresh) for (number, devices), fresh in zip(places, starter.tables, strict=True)
        ]


def build_case(
    point: OperatingPoint,
    dynamics: Dynamics | None = None,
    *,
    settings: Settings = Settings(),
    loads: str = "impedance",
    skip_unsupported: bool = False,
    models: Models | None = None,
) -> Case:
    """`models` are the user's own, by name; one may take the place of a built-in model."""
    if loads not in LOADS:
        raise unknown("kind of loads", loads, LOADS)
    units = units_of(point)
    fitting = _fit_sources(units, dynamics, models or {}, skip_unsupported)
    _fit_loads(fitting, units, loads, has_dynamics=dynamics is not None)
    assignments = [
        each for assigned in fitting.assignments for each in _by_terminal(assigned, units, point.voltage, settings)
    ]
    if settings.domain == "emt":
        units, assignments = equip(units, assignments, point.voltage, settings, fitting.warnings)
    elif settings.step > LONGEST_SOUND_STEP:
        problem = f"a step of {settings.step:g} s is long beside a rotor's swing, and the traces may be far off"
        fitting.warnings.append(f"{problem}: compare them with those of a shorter step")
    starter = Starter(units, point.voltage, settings)
    starter.start_all(assignments)
    warnings = [*point.grid.warnings, *(dynamics.warnings if dynamics else []), *fitting.warnings, *starter.warnings]
    return Case(
        point,
        settings,
        units,
        starter.tables,
        dict(starter.wires),
        fitting.unsupported,
        starter.largest_derivative,
        warnings,
    )


def _fit_sources(units: Units, dynamics: Dynamics | None, models: Models, skip_unsupported: bool) -> Fitting:
    """The DYR file's models, and typical machines where it leaves an island with none or there is no such file."""
    if dynamics is None:
        fitting = Fitting()
        typical = takes_a_machine(units)
        note = f"no dynamic data: {len(typical)} units were given a typical machine, exciter and governor of their size"
    else:
        fitting = fit_records(units, dynamics, {**built_in(), **models}, skip_unsupported)
        typical = _unmodelled_swings(units, fitting.assignments)
        where = _some(units, typical)
        note = f"a typical machine stands in for the swing unit of an island with no machine, at {where}"
    if len(typical):
        fitting.assignments += typical_assignments(units, typical)
        fitting.warnings.append(note)
    return fitting


def _fit_loads(fitting: Fitting, units: Units, loads: str, has_dynamics: bool) -> None:
    """Every online unit that has no source is a load."""
    grid = units.grid
    as_loads = np.flatnonzero(units.online & ~_has_source(units, fitting.assignments))
    if len(netted := as_loads[as_loads < units.generators]):
        which = "have no machine or inverter model" if has_dynamics else "are static or draw power"
        megawatts = units.power[netted].real.sum() * grid.base_mva
        problem = f"{len(netted)} online units that {which} ({megawatts:.0f} MW) count as loads of constant {loads}"
        fitting.warnings.append(f"{problem}: {_some(units, netted)}")
    if len(idle := grid.buses.number[grid.loads.bus[~grid.loads.in_service]]):
        fitting.warnings.append(f"{len(idle)} loads are out of service, and draw nothing: at {some(idle.tolist())}")
    if load_model := LOADS[loads]:
        fitting.assignments.append(assign(load_model, as_loads[units.power[as_loads] != 0]))


def _some(units: Units, which: Integers) -> str:
    return some([units.label(unit) for unit in which])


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


def _by_terminal(
    assigned: ModelAssignment, units: Units, voltage: Complexes, settings: Settings
) -> list[ModelAssignment]:
    if not issubclass(assigned.model, Source):
        return [assigned]
    parameters = site_parameters(units, assigned.unit, voltage, settings) | assigned.parameters
    ideal = assigned.model.is_ideal(parameters)
    return (
        [assigned.select(~ideal), replace(assigned.select(ideal), terminal=IdealTerminal)]
        if ideal.any()
        else [assigned]
    )
