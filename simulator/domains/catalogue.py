"""The signals that a run can record, by name."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from gridtear_common.arrays import Array, Booleans, Floats, Integers
from gridtear_common.errors import InputError
from simulator.case.case import Case
from simulator.domains.centres import Angles, Centres
from simulator.domains.contract import Domain
from simulator.domains.flows import Flows, measured_ends
from simulator.domains.load_powers import LoadPowers, Loads
from simulator.domains.signals import STATE, Family, Selection, state_signals, unit_signals, wire_signals
from simulator.events.conditions import Conditions
from simulator.models.relays.relay import FrequencyMeter

FREQUENCY = "f"
# Each kind that rank 0 works out, and the kind that it is worked out with: reactive power with the active.
_DERIVED = {"p": "p", "q": "p", "pl": "pl", "ql": "pl", "angle": "angle"}


class Formula(Protocol):
    """Works quantities out, real or complex, from rows of its `selection` and the conditions that they had."""

    selection: Selection

    def values(self, times: Floats, readings: Floats, conditions: Conditions) -> Array: ...


class Derived(NamedTuple):
    formula: Formula
    quantities: Integers  # for each signal, like the next
    is_imaginary: Booleans


class Chosen(NamedTuple):
    """Signals that the ranks read as they are, and those that rank 0 derives."""

    selection: Selection
    derived: tuple[Derived, ...] = ()
    columns: Integers | None = None  # with any derived: where each signal stands among the others and then those

    @property
    def _pieces(self) -> list[Selection]:
        return [self.selection, *(each.formula.selection for each in self.derived)]

    @property
    def readings(self) -> Selection:
        """All that the ranks must read."""
        return Selection.joined(*self._pieces) if self.derived else self.selection

    def values(self, times: Floats, readings: Floats, conditions: Conditions) -> Floats:
        """From whole rows of `readings`."""
        if self.columns is None:
            return readings
        found = np.split(readings, np.cumsum([len(piece.bus) for piece in self._pieces[:-1]]), axis=1)
        for number, (formula, quantities, is_imaginary) in enumerate(self.derived, 1):
            values = formula.values(times, found[number], conditions)[:, quantities]
            found[number] = np.where(is_imaginary, values.imag, values.real) + 0.0
        return np.hstack(found).take(self.columns, axis=1)


class Catalogue:
    """The signals of `further_kinds` are many, and are listed only for who asks for their kind."""

    def __init__(self, case: Case, domain: Domain) -> None:
        self._case = case
        self._domain = domain
        self.buses = case.grid.buses
        self.centres = Centres(case)
        self._families = domain.bus_signals()
        self._families += unit_signals(case, [family.kind for family in self._families])
        taken = {family.kind for family in self._families}
        self.further_kinds = [kind for kind in (FREQUENCY, STATE, *_DERIVED) if kind not in taken]
        self._numbered: dict[str, dict[str, int]] = {}
        self._listed: dict[str, list[str]] = {}
        self._selections: dict[str, Selection] = {}

    @cached_property
    def names(self) -> list[str]:
        """But for those of `further_kinds`."""
        return [f"{family.kind}:{label}" for family in self._families for label in family.labels]

    def further(self, kind: str) -> list[str] | None:
        """The signals of one of `further_kinds`."""
        if kind not in self.further_kinds:
            return None
        if kind not in self._listed:
            numbers = self._numbers(kind)
            if _DERIVED.get(kind) == "p":  # a composite load's feeders are in what it draws, and must not count twice
                feeders = {row for rows in self._case.units.feeders.values() for row in rows}
                numbers = {name: end for name, end in numbers.items() if end // 2 not in feeders}
            self._listed[kind] = list(numbers)
        return self._listed[kind]

    def has(self, name: str) -> bool:
        kind = name.partition(":")[0]
        return name in self._numbers(kind if kind in self.further_kinds else "")

    def _numbers(self, kind: str) -> dict[str, int]:
        """Each signal of a further kind by its number there. With no kind, all the others."""
        if kind not in self._numbered:
            if not kind:
                self._numbered[kind] = dict(zip(self.names, range(len(self.names)), strict=True))
            elif _DERIVED.get(kind) == "p":
                self._numbered[kind] = {f"{kind}:{label}": end for label, end in self._ends.items()}
            else:
                self._numbered[kind] = {f"{kind}:{label}": number for number, label in enumerate(self._labels(kind))}
        return self._numbered[kind]

    def _labels(self, kind: str) -> list[str]:
        if kind == "angle":
            return [self._case.units.label(unit) for unit in self.centres.units.tolist()]
        if kind in _DERIVED:
            return self._loads.labels
        return [label for family in self._read(kind) for label in family.labels]

    def _read(self, kind: str) -> list[Family]:
        return self._meters if kind == FREQUENCY else [self._states] if kind == STATE else self._families

    @cached_property
    def _meters(self) -> list[Family]:
        tables = (table for table in self._case.tables if table.model is FrequencyMeter)
        return [wire_signals(self._case, FREQUENCY, "bus_frequency", table.unit) for table in tables]

    @cached_property
    def _states(self) -> Family:
        return state_signals(self._case)

    @cached_property
    def _ends(self) -> dict[str, int]:
        return measured_ends(self._case.units, self._domain.phasors())

    @cached_property
    def _loads(self) -> Loads:
        return Loads(self._case)

    def _picked(self, kind: str, numbers: Integers) -> Selection:
        if kind not in self._selections:
            self._selections[kind] = Selection.joined(*(family.selection for family in self._read(kind)))
        return self._selections[kind].pick(numbers)

    def _formula(self, kind: str, numbers: Integers) -> Formula:
        if kind == "p":
            return Flows(self._case, self._domain.phasors(), numbers)
        if kind == "pl":
            return LoadPowers(self._case, self._domain, self._loads, numbers)
        return Angles(self.centres, numbers)

    def choose(self, names: Sequence[str]) -> Chosen:
        usual = self._numbers("")
        numbers = np.array([usual.get(name, -1) for name in names], dtype=np.int64)
        is_imaginary = np.zeros(len(names), dtype=bool)
        groups: dict[str, list[int]] = defaultdict(list, {"": np.flatnonzero(numbers >= 0).tolist()})
        for column in np.flatnonzero(numbers < 0).tolist():
            kind = names[column].partition(":")[0]
            if not self.has(names[column]):
                raise InputError(f"there is no signal {names[column]!r}")
            numbers[column] = self._numbers(kind)[names[column]]
            is_imaginary[column] = _DERIVED.get(kind, kind) != kind
            groups[_DERIVED.get(kind, kind)].append(column)
        read = {kind: columns for kind, columns in groups.items() if kind not in _DERIVED}
        selection = Selection.joined(*(self._picked(kind, numbers[columns]) for kind, columns in read.items()))
        order = [column for columns in read.values() for column in columns]
        selection = selection.pick(np.argsort(order, kind="stable")) if len(read) > 1 else selection
        order.sort()
        derived = []
        for kind, columns in ((kind, columns) for kind, columns in groups.items() if kind in _DERIVED):
            distinct, quantities = np.unique(numbers[columns], return_inverse=True)
            derived.append(Derived(self._formula(kind, distinct), quantities, is_imaginary[columns]))
            order += columns
        return Chosen(selection, tuple(derived), np.argsort(order) if derived else None)
