"""Signals as the ranks read them, from the network's solution or from a device's rows."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Array, Booleans, Floats, Integers
from gridtear_common.errors import InputError
from simulator.case.case import Case
from simulator.case.tables import Table
from simulator.case.units import NONE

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


class Selection(NamedTuple):
    """The columns of `Family`, for each of some signals."""

    reading: Integers
    bus: Integers
    target: Integers
    row: Integers
    scale: Floats
    is_held: Array

    def pick(self, which: Integers) -> Selection:
        return Selection._make(column[which] for column in self)

    @staticmethod
    def joined(*pieces: Selection) -> Selection:
        return Selection._make(map(np.concatenate, zip(*pieces, strict=True)))


class Family(NamedTuple):
    """Signals of one kind."""

    kind: str
    labels: list[str]
    reading: Reading
    bus: Integers  # its rank reads them
    target: Integers  # a port, or a device
    row: Integers | int = 0
    scale: Floats | float = 1.0
    is_held: Booleans | bool = True  # once its device has stopped; else it then reads zero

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
    # These run on at their last power if the unit that carries their governor stops.
    partners = [unit for table in case.tables if table.model.partner for unit in table.assigned.partner.tolist()]
    families = []
    for kind in (*_OF_A_GENERATOR, *_POWERS):
        if (name := _POWERS.get(kind, kind)) in case.wires:
            having = np.flatnonzero(case.wires[name].device[: units.generators] != NONE)
            family = wire_signals(case, kind, name, having, labels[having].tolist())
            scale = units.base[having] if kind in _POWERS else 1.0
            is_held = np.isin(having, partners) if kind == "pm" else kind in _OF_A_ROTOR
            families.append(family._replace(scale=scale, is_held=is_held))
    for kind in sorted(_recorded(case, taken)):
        having = np.flatnonzero(case.wires[kind].device[:-1] != NONE)
        # Such as a tap's ratio, which a dead bus keeps.
        is_setting = ~np.isin(units.equipment[having], ("generator", "load"))
        family = wire_signals(case, kind, kind, having, told_apart(map(units.label, having.tolist())))
        families.append(family._replace(is_held=is_setting))
    return families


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


def told_apart(labels: Iterable[str]) -> list[str]:
    """The second of a label gets #2, and so on."""
    seen: Counter[str] = Counter()
    distinct = []
    for label in labels:
        seen[label] += 1
        distinct.append(label if seen[label] == 1 else f"{label}#{seen[label]}")
    return distinct
