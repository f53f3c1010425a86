"""Actions: events checked against a case and reduced to what they change."""

from __future__ import annotations

import math
from dataclasses import astuple
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Integers
from gridtear_common.errors import InputError, unknown
from simulator.case.case import Case
from simulator.case.targets import Target
from simulator.events import kinds as events
from simulator.events.kinds import KINDS, Event, Fault
from simulator.grid.data import Grid
from simulator.grid.lookup import LinePoint, find_branches, find_bus, find_generator, find_point


class FaultedLine(NamedTuple):
    point: LinePoint
    rows: list[int]  # its sections


class SetFault(NamedTuple):
    key: int
    bus: int
    fault: Fault | None  # None clears it
    line: FaultedLine | None = None


class SetBranches(NamedTuple):
    rows: list[int]
    closed: bool


class SetUnit(NamedTuple):
    unit: int
    online: bool


class ScaleUnits(NamedTuple):
    units: Integers
    factor: float


class MoveSetpoint(NamedTuple):
    table: int
    row: int
    device: int
    by: float


class ShedLoad(NamedTuple):
    units: list[int]
    share: float


class MoveTap(NamedTuple):
    row: int
    by: float


class SetShunt(NamedTuple):
    row: int
    on: bool


class MoveShunt(NamedTuple):
    row: int
    by: float


class SetDomain(NamedTuple):
    buses: list[int]
    in_emt: bool


Change = (
    SetFault | SetBranches | SetUnit | ScaleUnits | MoveSetpoint | ShedLoad | MoveTap | SetShunt | MoveShunt | SetDomain
)


class Action(NamedTuple):
    at: float
    change: Change
    event: Event


def describe(event: Event) -> str:
    kind = next(name for name, kind in KINDS.items() if isinstance(event, kind))
    return f"the {kind} event at {event.at:g} s"


def actions_of(event: Event, case: Case, key: int) -> list[Action]:
    """`key` tells this event from all others of the run."""
    try:
        if not all(math.isfinite(value) for value in astuple(event) if isinstance(value, float)):
            raise InputError("a number is not finite")
        if event.at < 0:
            raise InputError("its time is negative")
        if isinstance(event, Fault):
            event.check()
            bus, line = _place_of(event, case)
            applied = SetFault(key, bus, event, line)
            cleared = SetFault(key, bus, None, line)
            return [Action(event.at, applied, event), Action(event.at + event.duration, cleared, event)]
        return [Action(event.at, change, event) for change in _changes(event, case)]
    except InputError as error:
        raise InputError(f"{describe(event)}: {error}") from None


def point_of(fault: Fault, grid: Grid) -> LinePoint:
    assert fault.from_bus is not None and fault.to_bus is not None and fault.along is not None
    return find_point(grid, fault.from_bus, fault.to_bus, fault.circuit, fault.along)


def _place_of(fault: Fault, case: Case) -> tuple[int, FaultedLine | None]:
    """On a line, the bus is the fault's own node if it has one, and else the line's from bus."""
    if fault.bus is not None:
        return find_bus(case.grid, fault.bus), None
    divided = case.units.divided
    point = point_of(fault, divided.whole if divided else case.grid)
    if not divided:
        return int(case.grid.branches.from_bus[point.row]), FaultedLine(point, [point.row])
    node = divided.node_at(point)
    if node is None:
        raise InputError("in EMT, a fault along a line must be in the scenario that the run begins with")
    return node, FaultedLine(point, divided.sections[point.row])


def switched(target: Target, on: bool, case: Case) -> list[Change]:
    changes: list[Change] = [SetBranches(target.branches, on)] if target.branches else []
    changes += [SetUnit(unit, on) for unit in target.units if case.units.online[unit]]
    return changes + [SetShunt(row, on) for row in target.shunts]


def _changes(event: Event, case: Case) -> list[Change]:
    match event:
        case events.TripBus():
            return switched(case.targets.of_bus(find_bus(case.grid, event.bus)), False, case)
        case events.TripLoad():
            return [
                change for load in case.targets.loads(event.bus, event.id) for change in switched(load, False, case)
            ]
        case events.SwitchShunt():
            return [SetShunt(row, event.on) for row in case.targets.rows("shunt", event.bus, event.id)]
        case events.StartEmt() | events.EndEmt():
            if not case.settings.hybrid:
                raise InputError('it needs domain = "hybrid"')
            return [SetDomain([find_bus(case.grid, bus) for bus in event.buses], isinstance(event, events.StartEmt))]
    return [_change(event, case)]


def _change(event: Event, case: Case) -> Change:
    grid = case.grid
    units = case.units
    if isinstance(event, events.TripBranch | events.CloseBranch):
        rows = find_branches(grid, event.from_bus, event.to_bus, event.circuit)
        return SetBranches(rows, isinstance(event, events.CloseBranch))
    if isinstance(event, events.ScaleLoad):
        loads = np.flatnonzero(units.is_demand & (grid.buses.host[units.bus] == find_bus(grid, event.bus)))
        if not len(loads):
            raise InputError(f"bus {event.bus} has no load in service")
        if event.factor < 0:
            raise InputError("its factor cannot be negative")
        return ScaleUnits(loads, event.factor)
    assert isinstance(event, events.TripGenerator | events.CloseGenerator | events.StepReference)
    unit = _online_unit(case, event.bus, event.id)
    if isinstance(event, events.StepReference):
        return _setpoint(case, unit, event)
    return SetUnit(unit, isinstance(event, events.CloseGenerator))


def _online_unit(case: Case, bus: int, id: str | None) -> int:
    generators = case.grid.generators
    online = np.flatnonzero(generators.in_service & (case.grid.buses.host[generators.bus] == find_bus(case.grid, bus)))
    unit = int(online[0]) if id is None and len(online) == 1 else find_generator(case.grid, bus, id)
    if unit not in online:
        raise InputError(f"unit {case.units.label(unit)} is offline in {case.grid.name}")
    return unit


def _setpoint(case: Case, unit: int, event: events.StepReference) -> MoveSetpoint:
    found = {
        name: MoveSetpoint(number, table.plan.rows[f"setpoint:{name}"], int(device), event.by)
        for number, table in enumerate(case.tables)
        if table.model.kind != "load"
        for device in np.flatnonzero(table.unit == unit)
        for name in table.trace.setpoints
    }
    if event.signal in found:
        return found[event.signal]
    needs = {"vref": "exciter", "pref": "governor"}
    if event.signal in needs or not found:
        model = needs.get(event.signal, "model")
        raise InputError(f"unit {case.units.label(unit)} has no {model} with the set-point {event.signal!r}")
    raise unknown("set-point", event.signal, found)
