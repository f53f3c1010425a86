"""The signals that a run can record, by name."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Array, Floats, Integers
from gridtear_common.errors import InputError
from simulator.case.assignments import NONE
from simulator.case.case import Case
from simulator.runtime.loop import Reading

_OF_A_UNIT = ("speed", "delta", "efd", "pm")
_POWERS = {"pe": "active_power", "qe": "reactive_power"}


class Family(NamedTuple):
    """Signals of one kind."""

    kind: str
    labels: list[str]
    reading: Reading
    bus: Integers  # its rank reads them
    target: Integers  # a port, or a device
    row: Integers | int = 0
    scale: Floats | float = 1.0
    unit: Integers | int = NONE  # the signal is zero while this unit is not running


class Selection(NamedTuple):
    reading: Integers
    bus: Integers
    target: Integers
    row: Integers
    scale: Floats
    unit: Integers

    def pick(self, which: Integers) -> Selection:
        return Selection._make(column[which] for column in self)


def unit_signals(case: Case) -> list[Family]:
    units = case.units
    families = []
    labels = np.array([units.label(unit) for unit in range(units.generators)], dtype=object)
    recorded = sorted({name for table in case.tables for name in table.trace.recorded} - {*_OF_A_UNIT, *_POWERS})
    for kind in (*_OF_A_UNIT, *_POWERS, *recorded):
        if wire := case.wires.get(_POWERS.get(kind, kind)):
            having = np.flatnonzero(wire.device[: units.generators] != NONE)
            places = units.bus[having], wire.device[having], wire.row[having]
            family = Family(kind, labels[having].tolist(), Reading.DEVICE, *places)
            families.append(family._replace(scale=units.base[having], unit=having) if kind in _POWERS else family)
    return families


class Catalogue:
    def __init__(self, families: list[Family]) -> None:
        self._families = families
        counts = [len(family.labels) for family in families]
        self._firsts = dict(zip((family.kind for family in families), np.cumsum([0, *counts]).tolist(), strict=False))

        def column(name: str) -> Array:
            return np.concatenate([np.broadcast_to(getattr(each, name), len(each.labels)) for each in families])

        self._all = Selection(*map(column, Selection._fields))

    @functools.cached_property
    def names(self) -> list[str]:
        return [f"{family.kind}:{label}" for family in self._families for label in family.labels]

    @functools.cached_property
    def _positions(self) -> dict[str, int]:
        return dict(zip(self.names, range(len(self.names)), strict=True))

    def select(self, names: Sequence[str]) -> Selection:
        try:
            return self._all.pick(np.array([self._positions[name] for name in names], dtype=np.int64))
        except KeyError as error:
            raise InputError(f"there is no signal {error.args[0]!r}") from None

    def whole(self, kind: str) -> Selection:
        count = sum(len(family.labels) for family in self._families if family.kind == kind)
        return self._all.pick(self._firsts.get(kind, 0) + np.arange(count))
