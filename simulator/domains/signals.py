"""Signals as the ranks read them, from the network's solution or from a device's rows."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Floats, Integers
from gridtear_common.errors import InputError
from simulator.case.case import Case
from simulator.case.tables import Table
from simulator.case.units import NONE, told_apart

STATE = "state"
_OF_A_ROTOR = ("speed", "delta")  # these alone keep their last value once a unit has stopped
_OF_A_GENERATOR = (*_OF_A_ROTOR, "efd", "pm")
_POWERS = {"pe": "active_power", "qe": "reactive_power"}


class Reading(IntEnum):
    MAGNITUDE = 0  # of the complex unknown at an address
    ANGLE = 1
    NETWORK = 2
    DEVICE = 3
    DEVICE_MAGNITUDE = 4  # of the phasor in a device's row and the next
    DEVICE_ANGLE = 5
    STATE = 6  # a device's row, before the next step's prediction moves it
    WAVEFORM = 7  # of a hybrid run, whose placement finds it in one domain or the other


class Selection(NamedTuple):
    """The columns of `Family`, for each of some signals."""

    reading: Integers
    bus: Integers
    target: Integers
    row: Integers
    scale: Floats
    gate: Integers

    def pick(self, which: Integers) -> Selection:
        return Selection._make(column[which] for column in self)

    @staticmethod
    def joined(*pieces: Selection) -> Selection:
        none = [np.zeros(0, dtype=np.int64)] * len(Selection._fields)
        return Selection._make(map(np.concatenate, zip(none, *pieces, strict=True)))


class Family(NamedTuple):
    """Signals of one kind."""

    kind: str
    labels: list[str]
    reading: Reading
    bus: Integers  # its rank reads them
    target: Integers  # a port, or a device
    row: Integers | int = 0
    scale: Floats | float = 1.0
    gate: Integers | int = NONE  # a device. While that is stopped the signal reads zero, and not its last value

    @property
    def selection(self) -> Selection:
        return Selection._make(np.broadcast_to(getattr(self, name), len(self.bus)) for name in Selection._fields)


def wire_signals(case: Case, kind: str, wire_name: str, units: Integers, labels: list[str] | None = None) -> Family:
    """What the models of some units publish."""
    wire = case.wires[wire_name]
    labels = [case.units.label(unit) for unit in units.tolist()] if labels is None else labels
    return Family(kind, labels, Reading.DEVICE, case.units.bus[units], wire.device[units], wire.row[units])


def unit_signals(case: Case, taken: Iterable[str] = ()) -> list[Family]:
    """`taken` are the kinds of the network's own signals."""
    units = case.units
    labels = np.array([units.label(unit) for unit in range(units.generators)], dtype=object)
    # A cross-compound set's governor runs and stops with its first unit, whatever the second does.
    partners = [unit for table in case.tables if table.model.partner for unit in table.assigned.partner.tolist()]
    families = []
    for kind in (*_OF_A_GENERATOR, *_POWERS):
        if (name := _POWERS.get(kind, kind)) in case.wires:
            having = np.flatnonzero(case.wires[name].device[: units.generators] != NONE)
            family = wire_signals(case, kind, name, having, labels[having].tolist())
            scale = units.base[having] if kind in _POWERS else 1.0
            gate = np.where(kind in _OF_A_ROTOR, NONE, family.target)
            second = np.isin(having, partners) & (gate != NONE)
            gate[second] = [case.devices_of(unit)[0] for unit in having[second].tolist()]
            families.append(family._replace(scale=scale, gate=gate))
    for kind in sorted(_recorded(case, taken)):
        having = np.flatnonzero(case.wires[kind].device[:-1] != NONE)
        # Such as a tap's ratio, which a dead bus keeps.
        is_setting = ~np.isin(units.equipment[having], ("generator", "load"))
        family = wire_signals(case, kind, kind, having, told_apart(map(units.label, having.tolist())))
        families.append(family._replace(gate=np.where(is_setting, NONE, family.target)))
    return families


def state_signals(case: Case) -> Family:
    """As BUS:ID:MODEL:NAME. Those of a composite load's parts go by the whole's model, as `motor_a.speed`."""
    units = case.units
    composites = {unit: each.plan.name for each in case.tables if each.trace.sub_devices for unit in each.unit.tolist()}
    labels = []
    places: list[tuple[int, int, int]] = []
    for table in (each for each in case.tables if each.model.kind != "meter"):
        rows = {name: table.plan.rows[f"state:{name}"] for name in table.trace.states}
        for device, unit in enumerate(table.unit.tolist() if rows else (), table.first):
            whole, model, path = unit, table.plan.name, ""
            while units.parent[whole] != NONE:
                path = f"{units.names[whole]}.{path}"
                whole = int(units.parent[whole])
                model = composites[whole]
            labels += [f"{units.label(whole)}:{model}:{path}{name}" for name in rows]
            places += [(units.bus[unit], device, row) for row in rows.values()]
    bus, devices, state_rows = np.array(places, dtype=np.int64).reshape(-1, 3).T
    return Family(STATE, told_apart(labels), Reading.STATE, bus, devices, state_rows)


def _recorded(case: Case, taken: Iterable[str]) -> set[str]:
    """The kinds of signal that models add. None may hide another."""
    usual = {*_OF_A_GENERATOR, *_POWERS}
    recorders: dict[str, list[Table]] = defaultdict(list)
    for table in case.tables:
        hidden = sorted(table.trace.recorded & {*usual, *taken})
        if hidden and table.model.equipment != "generator":
            whose = "a generator's" if hidden[0] in usual else "the network's"
            raise InputError(f"model {table.plan.name}: the signal {hidden[0]!r} is {whose}; record another name")
        for kind in table.trace.recorded:
            for other in recorders[kind]:
                if "relay" in (table.model.kind, other.model.kind) and np.isin(table.unit, other.unit).any():
                    names = f"{other.plan.name} and {table.plan.name}"
                    raise InputError(f"models {names} both record {kind!r} on one element; give one another name")
            recorders[kind].append(table)
    return recorders.keys() - usual
