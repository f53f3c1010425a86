"""Carries out the events and orders of one instant, and tells the ranks no more than has changed."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import groupby
from typing import NamedTuple, Protocol

import numpy as np

from gridtear_common.arrays import Array, Complexes, Floats, Integers
from gridtear_common.errors import ComputationError
from gridtear_common.words import every
from simulator.case.case import Case
from simulator.domains.signals import Selection
from simulator.events.actions import (
    Action,
    Change,
    MoveSetpoint,
    MoveShunt,
    MoveTap,
    ScaleUnits,
    SetBranches,
    SetFault,
    SetShunt,
    SetUnit,
    ShedLoad,
    describe,
)
from simulator.events.conditions import Conditions, Earlier
from simulator.events.kinds import Fault
from simulator.events.orders import Raised, Trip, changes_of
from simulator.events.outages import Outages
from simulator.network.updating.changes import CircuitChange

NO_CURRENT = 1e-6  # through a pole
_DEAD = "buses were left in an island with no machine or grid-forming inverter, and went dead"
_UNFED = "faults were on a line that was open all the while, and did nothing"


class Pole(NamedTuple):
    """One phase of a breaker that is opening. Its current is a weighted sum over the ports of some paths."""

    unknowns: list[int]
    from_reading: list[float]
    from_feed: list[float]
    is_open: bool  # if not, its current is positive until it has had its zero
    feed: list[float]  # what a unit of voltage across an open pole adds to each path's feed
    shift: list[float]  # and to its reading


class Ranks(Protocol):
    """What a switching may ask of the ranks. Changes reach them with the next request."""

    values: list[Floats]  # rank 0's copy of each table. Only its set-points are always up to date.
    pole_currents: Floats  # of those that are not open, as the loop saw them: the last, and the least before

    def collect_devices(self, units: Iterable[int] | None = None) -> None: ...
    def solution(self) -> Array: ...
    def read_now(self, selection: Selection) -> Floats: ...
    def set_value(self, device: int, row: int, value: float) -> None: ...
    def send_units(self, units: Iterable[int]) -> None: ...
    def start_or_stop(self, units: list[int]) -> None: ...
    def set_unknowns(self, unknowns: Integers, values: Array) -> None: ...
    def change_circuit(self, change: CircuitChange | None) -> None: ...
    def watch_poles(self, poles: list[Pole]) -> None: ...


class Switching(ABC):
    def __init__(self, case: Case, conditions: Conditions, ranks: Ranks) -> None:
        self._case = case
        self._conditions = conditions
        self._ranks = ranks
        self.trips: list[Trip] = []
        self.obeys_orders = True
        self.outages = Outages(case, conditions)
        self._restarts: dict[int, complex] = {}  # the bus voltage at which each unit was last reconnected
        self._notes: dict[str, list[str]] = defaultdict(list)
        self._note_dead(np.flatnonzero(~conditions.live).tolist(), 0.0)

    @property
    def warnings(self) -> list[str]:
        return [f"{subject}: {every(items)}" for subject, items in self._notes.items()]

    @property
    def look_by(self) -> float | None:
        """While a breaker waits for its moment: the time from which the loop cannot tell that moment by itself."""
        return None

    @property
    def is_waiting(self) -> bool:
        """Whether a switching has been begun, and is not yet over."""
        return self.look_by is not None

    def ignore_orders(self) -> None:
        self.obeys_orders = False

    def interrupts(self, time: float) -> bool:
        """Whether that moment has come, and `apply` has work even with no action."""
        return False

    @abstractmethod
    def _bus_voltage(self, bus: int) -> complex:
        """The present phasor."""

    @abstractmethod
    def _switch_circuit(self, earlier: Earlier) -> None:
        """Bring the ranks' networks up with the conditions."""

    @abstractmethod
    def _assumed_for(self, fault: Fault) -> str:
        """What stands in for data that this fault depends on, if anything."""

    def apply(self, actions: Sequence[Action], raised: Sequence[Raised], time: float) -> Earlier:
        for _, (first, *rest) in groupby(actions, lambda action: id(action.event)):
            if not sum(self._change(action.change, time) for action in (first, *rest)):
                self._notes["events found their breaker already in that position"].append(describe(first.event))
        for order in raised:
            self._carry_out(order, time)
        self._finish_changes(time)
        conditions = self._conditions
        earlier = conditions.take_earlier()
        if earlier.live:
            self._note_dead([bus for bus, was_live in earlier.live.items() if was_live > conditions.live[bus]], time)
        if earlier.units:
            self._send_units(earlier)
        if earlier.units or earlier.live or earlier.generators_regrouped:
            self.outages.note(time)
        self._tell_controls(earlier)
        self._switch_circuit(earlier)
        for change in (action.change for action in actions):
            if isinstance(change, SetFault) and change.fault and (assumed := self._assumed_for(change.fault)):
                self._notes[assumed].append(describe(change.fault))
        return earlier

    def _tell_controls(self, earlier: Earlier) -> None:
        """Whether their branch or their shunt is in service."""
        conditions = self._conditions
        for equipment, touched, is_on in (
            ("branch", earlier.branches, conditions.closed),
            ("shunt", earlier.bus_shunts, conditions.shunt_on),
        ):
            for key in touched:
                for device, value_row, row in self._controls.get((equipment, key), ()):
                    self._ranks.set_value(device, value_row, float(is_on[row]))

    @cached_property
    def _controls(self) -> dict[tuple[str, int], list[tuple[int, int, int]]]:
        """By a branch's row or a shunt's bus: each device, the row of that set-point, and its equipment's row."""
        found = defaultdict(list)
        for table in (each for each in self._case.tables if each.model.kind == "control"):
            equipment = table.model.equipment
            if (value_row := table.plan.rows.get("setpoint:in_service")) is not None:
                for place, row in enumerate(self._case.units.row[table.unit].tolist()):
                    key = row if equipment == "branch" else int(table.bus[place])
                    found[equipment, key].append((table.first + place, value_row, row))
        return found

    def _finish_changes(self, time: float) -> None:  # noqa: B027
        """Once all of an instant's changes are made, and before the ranks are told."""

    def _carry_out(self, raised: Raised, time: float) -> None:
        self._ranks.set_value(raised.device, raised.row, 0.0)
        for trip, changes in changes_of(raised, self._case, time) if self.obeys_orders else ():
            if trip.action == "alarm":
                self._notes[f"{trip.model} only monitors, and would have acted"].append(f"{trip.what} at {time:g} s")
                continue
            done = self._as_far_as_it_goes(trip, changes)
            if sum(self._change(change, time) for change in changes):
                self.trips.append(done)

    def _as_far_as_it_goes(self, trip: Trip, changes: list[Change]) -> Trip:
        """No more of a load can be shed than is left."""
        if trip.action != "shed":
            return trip
        if not 0 <= trip.amount <= 1:
            problem = f"{trip.model} ordered a share of {trip.amount:g} of {trip.what} to be shed at {trip.at:g} s"
            raise ComputationError(f"{problem}, which is not between 0 and 1")
        units = [unit for change in changes if isinstance(change, ShedLoad) for unit in change.units]
        left = float(self._conditions.unshed[units].max(initial=0.0))
        if trip.amount <= left + 1e-9 or not units:
            return trip
        self._notes["relays would have shed more of a load than was left"].append(f"{trip.what} at {trip.at:g} s")
        return trip._replace(amount=round(left, 12))

    def _send_units(self, earlier: Earlier) -> None:
        case = self._case
        conditions = self._conditions
        for unit in (unit for unit, (_, scale) in earlier.units.items() if scale != conditions.scale[unit]):
            for device in case.devices_of(unit):
                table = case.tables[case.locate(device)[0]]
                if table.model.kind == "load" and "setpoint:scale" in table.plan.rows:
                    self._ranks.set_value(device, table.plan.rows["setpoint:scale"], float(conditions.scale[unit]))
        self._ranks.start_or_stop([unit for unit, (was, _) in earlier.units.items() if was != conditions.running[unit]])

    def _note_dead(self, buses: list[int], time: float) -> None:
        if own := sorted(bus for bus in buses if bus < self._case.own_buses):
            self._notes[_DEAD].append(f"{every(self._case.grid.buses.number[own].tolist())} at {time:g} s")

    def _change(self, change: Change, time: float) -> bool:
        """False if it found nothing to change."""
        conditions = self._conditions
        match change:
            case SetBranches(rows, closed):
                return sum(conditions.set_branch(row, closed) for row in rows) > 0
            case SetFault(key, _, None) if key in conditions.waiting_faults:
                self._notes[_UNFED].append(describe(conditions.waiting_faults[key][1]))
                conditions.set_fault(*change)
            case SetFault():
                conditions.set_fault(*change)
            case SetUnit(unit, online):
                if online and not conditions.online[unit]:
                    self._reconnect(unit)
                return conditions.set_unit(unit, online)
            case ScaleUnits(units, factor):
                for unit in units.tolist():
                    conditions.scale_unit(unit, factor)
            case ShedLoad(units, share):
                return sum(conditions.shed(unit, share) for unit in units) > 0
            case MoveSetpoint(table, row, place, by):
                moved = float(self._ranks.values[table][row, place] + by)
                self._ranks.set_value(self._case.tables[table].first + place, row, moved)
            case MoveTap(row, by):
                self._move_tap(row, by, time)
            case SetShunt(row, on):
                return conditions.set_shunt(row, on, conditions.shunt_admittance[row])
            case MoveShunt(row, by):
                return conditions.set_shunt(row, conditions.shunt_on[row], conditions.shunt_admittance[row] + 1j * by)
        return True

    def _move_tap(self, row: int, by: float, time: float) -> None:
        tap = complex(self._conditions.taps[row])
        if not abs(tap) + by > 0:
            where = self._case.units.label_of("branch", row)
            raise ComputationError(f"a model moved the ratio of branch {where} to {abs(tap) + by:g} at {time:g} s")
        self._conditions.set_tap(row, tap * (1 + by / abs(tap)))

    def _reconnect(self, unit: int) -> None:
        """At its bus's angle and its own first voltage, so that it goes back to its first schedule."""
        if not self._case.devices_of(unit) or self._case.units.equipment[unit] == "branch":
            return  # the relay of a composite load's tap remembers where that stands
        bus = int(self._case.units.bus[unit])
        present = self._bus_voltage(bus)
        first = self._case.point.voltage[bus]
        tables = (self._case.tables[self._case.locate(device)[0]] for device in self._case.devices_of(unit))
        if any(table.lasting_rows for table in tables):
            self._ranks.collect_devices([unit])
        self._restart(unit, abs(first) * present / abs(present) if self._conditions.live[bus] and present else first)
        self._ranks.send_units([unit])

    def _restart(self, unit: int, voltage: complex) -> None:
        case = self._case
        self._restarts[unit] = voltage
        turned: Complexes = case.point.voltage * (voltage / case.point.voltage[case.units.bus[unit]])
        for number, place, fresh in case.restarted(unit, turned):
            values = self._ranks.values[number]
            fresh.values[fresh.lasting_rows, 0] = values[fresh.lasting_rows, place]
            values[:, place] = fresh.values[:, 0]
            if fresh.model.kind == "load" and "setpoint:scale" in fresh.plan.rows:
                values[fresh.plan.rows["setpoint:scale"], place] = self._conditions.scale[unit]

    def snapshot(self) -> dict[str, Array]:
        return {
            **self._conditions.snapshot(),
            "restarted_units": np.array(list(self._restarts), dtype=np.int64),
            "restart_voltages": np.array(list(self._restarts.values()), dtype=complex),
            "notes": np.array([(key, item) for key, items in self._notes.items() for item in items], dtype=str),
            "trips": np.array(self.trips, dtype=str),
            "outages": np.array(self.outages.history, dtype=float),
        }

    def restore(self, snapshot: Mapping[str, Array], past_faults: list[Action], solution: Array) -> Array:
        """Gives the snapshot's solution, as the circuit numbers it."""
        self._conditions.restore(snapshot)
        for action in past_faults:
            assert isinstance(action.change, SetFault)
            self._conditions.set_fault(*action.change)
        self._conditions.take_earlier()
        self._restarts.clear()
        for unit, voltage in zip(snapshot["restarted_units"].tolist(), snapshot["restart_voltages"], strict=True):
            self._restart(unit, complex(voltage))
        self._notes.clear()
        for subject, item in snapshot["notes"].tolist():
            self._notes[subject].append(item)
        rows = snapshot["trips"].tolist() if "trips" in snapshot else []
        self.trips = [
            Trip(float(at), model, what, cause, action, float(by)) for at, model, what, cause, action, by in rows
        ]
        self.outages.restore(snapshot.get("outages", np.zeros(0)))
        return solution
