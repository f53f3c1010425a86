"""The regions of a hybrid run as a case of their own in EMT, and where all of that stands in the whole."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridtear_common.arrays import Array, Booleans, Complexes, Integers
from simulator.case.assignments import Fitting, ModelAssignment
from simulator.case.case import Case
from simulator.case.settings import Settings
from simulator.case.tables import Restarter, Starter, Table, real_pairs
from simulator.case.units import NONE, Units
from simulator.domains.emt.companion import companion_of, prewarp_of
from simulator.domains.emt.equipment import equip, network_units, sequence_warnings
from simulator.domains.grounding import ZeroSequence
from simulator.domains.hybrid.components import SOURCE_COIL, Infeed
from simulator.domains.hybrid.equivalent import Equivalent, outside_of, touching
from simulator.domains.hybrid.extent import with_neighbours
from simulator.domains.rms.faults import Faults
from simulator.events.conditions import Conditions
from simulator.grid.data import Branches, Grid, OperatingPoint
from simulator.grid.lookup import LinePoint
from simulator.grid.tables import concatenate, pair_keys, take

TWIN = "twin"  # among a model's parameters: the same device in RMS
_WINDINGS = np.array(["Dd", "Dyn", "YNd", "YNyn"])  # by whether the zero sequence flows at the from end, and at the to
_KINDS = 8  # of keys
_DEVICE, _UNIT, _BUS, _NODE, _BRANCH, _MESH, _SECTION = range(7)


class Instant(NamedTuple):
    """The whole grid in RMS, as it stands."""

    conditions: Conditions
    voltage: Complexes
    power: Complexes  # that each unit delivers
    sources: Complexes  # the currents of the equivalent


def far_ends(case: Case, members: Booleans) -> Integers:
    return np.flatnonzero(with_neighbours(case, members) & ~members)


def _places(chosen: Integers, count: int) -> Integers:
    """Of each among those chosen. One more entry leads from NONE to NONE."""
    places = np.full(count + 1, NONE)
    places[chosen] = np.arange(len(chosen))
    return places


def settings_in_emt(settings: Settings) -> Settings:
    hybrid = settings.hybrid
    assert hybrid
    own = {"step": hybrid.step, "method": hybrid.method, "lines": hybrid.lines, "domain": "emt", "hybrid": None}
    return replace(settings, **own, grounding=replace(settings.grounding, zero_sequence=()))  # type: ignore[arg-type]


class Excerpt:
    """Its buses are the members and then the ties' far ends; its branches, theirs and then the equivalent's.

    All that stands at a far end stays in RMS. Each `*_place` leads from a number of the whole to that in the excerpt.
    """

    def __init__(
        self, whole: Case, members: Booleans, equivalent: Equivalent, zero: ZeroSequence, points: Sequence[LinePoint]
    ) -> None:
        grid = whole.grid
        self.whole = whole
        self.members = members
        self.equivalent = equivalent
        self._zero = zero
        self.ends = far_ends(whole, members)
        self.buses = np.append(np.flatnonzero(members), self.ends)
        self.branches = np.flatnonzero(touching(whole, members))
        self.units = np.flatnonzero(members[whole.units.bus] & (whole.units.equipment != "correction"))
        self.shunts = np.flatnonzero(members[grid.shunts.bus])
        self.bus_place = _places(self.buses, len(grid.buses))
        self.branch_place = _places(self.branches, len(grid.branches))
        self.unit_place = _places(self.units, len(whole.units))
        self.shunt_place = _places(self.shunts, len(grid.shunts))
        self.infeeds = len(self.units) + np.arange(len(self.ends))  # their units
        self.points = [point for point in points if self.branch_place[point.row] != NONE]
        self.settings = settings_in_emt(whole.settings)

    @cached_property
    def case(self) -> Case:
        return self._started(self._fitting(), Starter)

    @cached_property
    def keys(self) -> list[Integers]:
        return self.keys_of(self.case)

    @cached_property
    def twins(self) -> Integers:
        """For each of its devices."""
        tables = self.case.tables
        return np.concatenate([table.assigned.parameters.get(TWIN, np.full(len(table), NONE)) for table in tables])

    @cached_property
    def device_place(self) -> Integers:
        places = np.full(sum(map(len, self.whole.tables)) + 1, NONE)
        places[self.twins[self.twins != NONE]] = np.flatnonzero(self.twins != NONE)
        return places

    def warnings(self) -> list[str]:
        """Of what EMT makes of its equipment, and of the equivalent's branches."""
        fitting = self._fitting()
        equip(fitting, self.settings)
        return [*self._zero.warnings, *sequence_warnings(self.whole.grid), *fitting.warnings]

    def at_rest(self, instant: Instant) -> Case:
        """Its case, had it been started in the present phasors. Only its terminals and its network are of use."""
        return self._started(self._fitting(instant), Restarter)

    def _started(self, fitting: Fitting, kind: type[Starter]) -> Case:
        point = fitting.point
        equip(fitting, self.settings)
        starter = kind(fitting.units, fitting.point.voltage, self.settings)
        starter.start_all(fitting.assignments)
        started = {"units": fitting.units, "tables": starter.tables, "wires": dict(starter.wires), "warnings": []}
        return replace(self.whole, power_flow=point, point=fitting.point, settings=self.settings, **started)  # type: ignore[arg-type]

    def _fitting(self, instant: Instant | None = None) -> Fitting:
        whole = self.whole
        generators, loads = (
            np.flatnonzero(self.members[each.bus]) for each in (whole.grid.generators, whole.grid.loads)
        )
        grid = self._grid(generators, loads, instant.conditions if instant else None)
        voltage = (instant or whole.point).voltage[self.buses]
        powers = whole.point.generator_power[generators], whole.point.load_power[loads]
        point = OperatingPoint(grid, voltage, *powers, whole.point.largest_mismatch)
        units = self._units(grid, generators, loads)
        if instant:
            units.power = instant.power[self.units]
        units = units.extended(self.bus_place[self.ends])
        sources = instant.sources if instant else np.zeros(len(self.ends), dtype=complex)
        # Models with no device here are listed too, since one outside may move the tap of a tie.
        assignments = [*map(self._assignment, whole.tables), self._infeeds(sources)]
        points = [LinePoint(int(self.branch_place[row]), along) for row, along in self.points]
        return Fitting(point, units, assignments, fault_points=points)

    def _grid(self, generators: Integers, loads: Integers, conditions: Conditions | None) -> Grid:
        whole = self.whole.grid
        buses = take(whole.buses, self.buses)
        buses.number = whole.buses.number[buses.host]
        buses.host = np.arange(len(buses))
        tables = take(whole.generators, generators), take(whole.loads, loads), take(whole.shunts, self.shunts)
        for table in tables:
            table.bus = self.bus_place[table.bus]
        branches = self._own_branches()
        if conditions:
            branches.in_service, branches.tap = conditions.closed[self.branches], conditions.taps[self.branches]
            tables[2].in_service = conditions.shunt_on[self.shunts]
            tables[2].admittance = conditions.shunt_admittance[self.shunts]
        branches = concatenate([branches, self._mesh(branches)])
        return Grid(whole.name, whole.base_mva, whole.frequency, buses, branches, *tables)

    def _own_branches(self) -> Branches:
        rows, zero = self.branches, self._zero
        branches = take(self.whole.grid.branches, rows)
        branches.from_bus, branches.to_bus = self.bus_place[branches.from_bus], self.bus_place[branches.to_bus]
        branches.zero_impedance, branches.zero_charging = zero.impedance[rows], zero.charging[rows]
        branches.winding = _WINDINGS[2 * zero.at_from[rows] + zero.at_to[rows]]
        return branches

    def _mesh(self, like: Branches) -> Branches:
        equivalent = self.equivalent
        count = len(equivalent.first)
        columns = (getattr(like, each.name) for each in fields(like))
        mesh = Branches(*(np.zeros((count, *column.shape[1:]), column.dtype) for column in columns))
        mesh.from_bus, mesh.to_bus = self.bus_place[self.ends[[equivalent.first, equivalent.second]]]
        mesh.impedance, mesh.zero_impedance = 1 / equivalent.series
        mesh.reverse_impedance = mesh.impedance
        mesh.tap = equivalent.shift
        mesh.in_service[:] = True
        return mesh

    def _units(self, grid: Grid, generators: Integers, loads: Integers) -> Units:
        whole = self.whole.units
        columns = {each.name: getattr(whole, each.name) for each in fields(whole)}
        picked: dict[str, Any] = {
            name: column[self.units]
            for name, column in columns.items()
            if isinstance(column, np.ndarray) and name != "of_loads"
        }
        units = Units(grid, **picked, of_loads=self.unit_place[whole.of_loads[loads]])
        units.bus, units.parent = self.bus_place[units.bus], self.unit_place[units.parent]
        units.names = {int(self.unit_place[unit]): name for unit, name in whole.names.items()}
        for equipment, place in {
            "generator": _places(generators, len(whole.grid.generators)),
            "load": _places(loads, len(whole.grid.loads)),
            "branch": self.branch_place,
            "shunt": self.shunt_place,
            "bus": self.bus_place,
        }.items():
            units.row[units.equipment == equipment] = place[units.row[units.equipment == equipment]]
        units.outside = np.pad(self.equivalent.shunts, ((0, 0), (len(self.buses) - len(self.ends), 0)))
        return units

    def _assignment(self, table: Table) -> ModelAssignment:
        places = np.flatnonzero(self.unit_place[table.unit] != NONE)
        assigned = table.assigned.select(places)
        assigned.unit = self.unit_place[assigned.unit]
        assigned.parameters[TWIN] = table.first + places
        if "partner" in assigned.parameters:
            assigned.parameters["partner"] = self.unit_place[assigned.partner]
        for name, probes in table.probes.items():
            named = ",".join(table.trace.probes[name])
            assigned.parameters[f"{named}.bus"] = self.bus_place[probes.bus[places]]
            assigned.parameters[f"{named}.branch"] = self.branch_place[probes.branch[places]]
        return assigned

    def _infeeds(self, sources: Complexes) -> ModelAssignment:
        impedance = np.full(len(sources), SOURCE_COIL)
        coil = companion_of(impedance, prewarp_of(self.whole.grid.frequency, self.settings.step))
        return ModelAssignment(Infeed, self.infeeds, real_pairs(source=sources, impedance=impedance) | coil._asdict())

    def keys_of(self, case: Case) -> list[Integers]:
        """For each table of one of its cases: numbers that, with the model, name its devices in any excerpt."""
        divided = case.units.divided
        assert divided
        points = np.array([(self.branches[row] << 20) + round(along * 1e6) for row, along in divided.points], dtype=int)
        mesh = pair_keys(self.ends[self.equivalent.first], self.ends[self.equivalent.second])
        of_buses = np.append(_keys(_BUS, self.buses), _keys(_NODE, points))
        of_branches = np.concatenate([_keys(_BRANCH, self.branches), _keys(_MESH, mesh), _keys(_SECTION, points)])
        of_units = of_buses[case.units.bus]
        of_units[: len(self.units)] = _keys(_UNIT, self.units)
        own = network_units(case.units)
        of_units[own.branch] = of_branches
        of_units[own.far_end] = -1 - of_branches[case.units.row[own.far_end]]
        return [
            twin_keys(table.assigned.parameters[TWIN]) if TWIN in table.assigned.parameters else of_units[table.unit]
            for table in case.tables
        ]


def excerpt_at_rest(case: Case, members: Booleans) -> Excerpt:
    """In the grid as it starts."""
    conditions = Conditions(case)
    faults = Faults(case, conditions)
    equivalent = outside_of(case, conditions, faults, members, far_ends(case, members))
    return Excerpt(case, members, equivalent, faults.networks.zero, case.fault_points)


def _keys(kind: int, numbers: Array) -> Integers:
    return _KINDS * numbers.astype(np.int64) + kind


def twin_keys(devices: Integers) -> Integers:
    return _keys(_DEVICE, devices)
