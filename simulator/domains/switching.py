"""Carries out the actions of one instant, and tells the ranks no more than has changed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from gridtear_common.arrays import Array, Booleans, Complexes, Floats
from gridtear_common.errors import some
from simulator.engine.placement import Placement
from simulator.engine.recording import Recording
from simulator.events.actions import Action, MoveSetpoint, ScaleUnits, SetBranches, SetFault, SetUnit, describe

_SAVED = ("closed", "online", "scale")


class Switching:
    def __init__(self, placement: Placement, read: Callable[[Recording], Floats]) -> None:
        self._read = read
        self._placement = placement
        self._case = placement.case
        self._conditions = placement.conditions
        self._restarts: dict[int, complex] = {}  # the bus voltage at which each unit was last reconnected
        self._notes: dict[str, list[str]] = defaultdict(list)
        self._note_dead(~self._conditions.live, 0.0)

    @property
    def warnings(self) -> list[str]:
        return [f"{subject}: {some(items)}" for subject, items in self._notes.items()]

    @property
    def is_waiting(self) -> bool:
        """Whether a breaker waits for its moment, so that the run must ask `interrupts` at every step."""
        return False

    def interrupts(self, time: float) -> bool:
        """Whether that moment has come, and `apply` has work even with no action."""
        return False

    def apply(self, actions: list[Action], time: float) -> bool:
        """True if a breaker moved."""
        placement = self._placement
        conditions = self._conditions
        changes = [action.change for action in actions]
        was_live = conditions.live
        was_running = conditions.running(self._case)
        edits_devices = any(isinstance(change, MoveSetpoint | ScaleUnits | SetUnit) for change in changes)
        if edits_devices:
            placement.collect_devices()
        for action in actions:
            self._change(action)
        reconfigured = any(isinstance(change, SetBranches | SetUnit) for change in changes)
        if reconfigured:
            conditions.find_islands(self._case)
            self._note_dead(was_live & ~conditions.live, time)
        if edits_devices or not np.array_equal(was_running, conditions.running(self._case)):
            if not edits_devices:
                placement.collect_devices()
            placement.send_devices()
        if not all(isinstance(change, MoveSetpoint) for change in changes):
            placement.send_network()
        return reconfigured

    def _note_dead(self, dead: Booleans, time: float) -> None:
        if numbers := self._case.grid.buses.number[np.flatnonzero(dead[: self._case.own_buses])].tolist():
            subject = "buses were left in an island with no machine or grid-forming inverter, and went dead"
            self._notes[subject].append(f"{some(numbers)} at {time:g} s")

    def _change(self, action: Action) -> None:
        conditions = self._conditions
        values = self._placement.device_states.values
        match action.change:
            case SetFault(key, bus, fault):
                conditions.faults.pop(key, None)
                if fault:
                    conditions.faults[key] = bus, fault
            case SetBranches(rows, closed) if (conditions.closed[rows] != closed).any():
                conditions.closed[rows] = closed
            case SetUnit(unit, online) if conditions.online[unit] != online:
                conditions.online[unit] = online
                if online:
                    self._reconnect(unit)
            case ScaleUnits(units, factor):
                conditions.scale[units] *= factor
                for table, columns in zip(self._case.tables, values, strict=True):
                    if table.assigned.model.kind == "load":
                        columns[table.plan.rows["setpoint:scale"]] = conditions.scale[table.unit]
            case MoveSetpoint(number, row, device, by):
                values[number][row, device] += by
            case _:
                self._notes["events found their breaker already in that position"].append(describe(action.event))

    def _reconnect(self, unit: int) -> None:
        """At its bus's angle and its own first voltage, so that it goes back to its first schedule."""
        bus = self._case.units.bus[unit]
        present = self._placement.domain.bus_voltage(self._placement.solution(), self._placement.device_states.values)[
            bus
        ]
        first = self._case.point.voltage[bus]
        self._restart(unit, abs(first) * present / abs(present) if self._conditions.live[bus] and present else first)

    def _restart(self, unit: int, voltage: complex) -> None:
        case = self._case
        if not any(table.assigned.model.kind == "source" and unit in table.unit for table in case.tables):
            return
        self._restarts[unit] = voltage
        turned: Complexes = case.point.voltage * (voltage / case.point.voltage[case.units.bus[unit]])
        for number, device, fresh in case.restarted(unit, turned):
            self._placement.device_states.values[number][:, device] = fresh.values[:, 0]

    def snapshot(self) -> dict[str, Array]:
        return {
            **{name: getattr(self._conditions, name).copy() for name in _SAVED},
            "restarted_units": np.array(list(self._restarts), dtype=np.int64),
            "restart_voltages": np.array(list(self._restarts.values()), dtype=complex),
            "notes": np.array([(key, item) for key, items in self._notes.items() for item in items], dtype=str),
        }

    def restore(self, snapshot: dict[str, Array], past_faults: list[Action]) -> None:
        for name in _SAVED:
            getattr(self._conditions, name)[:] = snapshot[name]
        self._conditions.faults.clear()
        for action in past_faults:
            self._change(action)
        units = snapshot["restarted_units"].tolist()
        voltages = snapshot["restart_voltages"].tolist()
        for unit, voltage in zip(units, voltages, strict=True):
            self._restart(unit, voltage)
        self._notes.clear()
        for subject, item in snapshot["notes"].tolist():
            self._notes[subject].append(item)
        self._conditions.find_islands(self._case)
