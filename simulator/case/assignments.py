"""Assignments: which model stands on which unit, and with what parameters, before any is started."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gridtear_common.arrays import Array, Integers
from gridtear_common.errors import InputError, some
from simulator.case.units import Units
from simulator.grid.data import DynamicRecord, Dynamics
from simulator.grid.tables import clean_id
from simulator.models.library import Models
from simulator.models.model import Model
from simulator.models.terminal import PhasorTerminal, Terminal

NONE = -1


@dataclass
class ModelAssignment:
    """The devices of one model."""

    model: type[Model]
    unit: Integers
    parameters: dict[str, Array]  # "record.NAME" for the fields of the record; others as `model.site` names them
    terminal: type[Terminal] = PhasorTerminal
    file: str = ""  # that its records come from; the parameter "line" then says where

    def __len__(self) -> int:
        return len(self.unit)

    def select(self, which: Array) -> ModelAssignment:
        parameters = {name: values[which] for name, values in self.parameters.items()}
        return replace(self, unit=self.unit[which], parameters=parameters)

    @property
    def partner(self) -> Integers:
        return self.parameters.get("partner", np.full(len(self), NONE))


def assign(model: type[Model], unit: Integers, **fields: Array | float) -> ModelAssignment:
    return ModelAssignment(
        model, unit, {f"record.{name}": np.broadcast_to(fields[name], len(unit)) for name in model.fields()}
    )


@dataclass
class Fitting:
    assignments: list[ModelAssignment] = field(default_factory=list)
    unsupported: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def fit_records(units: Units, dynamics: Dynamics, library: Models, skip_unsupported: bool) -> Fitting:
    """Put each DYR record on its unit."""
    fitting = Fitting(unsupported=dict(Counter(each.model for each in dynamics.records if each.model not in library)))
    if fitting.unsupported:
        listed = ", ".join(f"{name} ({count})" for name, count in sorted(fitting.unsupported.items()))
        if not skip_unsupported:
            raise InputError(
                f"{dynamics.name}: gridtear lacks these models: {listed}; --skip-unsupported leaves them out"
            )
        fitting.warnings.append(f"records of models that gridtear lacks were left out: {listed}")

    unit_by_label = {units.label(unit): unit for unit in range(units.generators)}
    chosen: dict[tuple[int, str], DynamicRecord] = {}
    left_out: dict[str, list[str]] = defaultdict(list)
    for record in (each for each in dynamics.records if each.model in library):
        unit = unit_by_label.get(f"{record.bus}:{record.id}")
        if unit is None or not units.online[unit]:
            left_out["the grid does not have" if unit is None else "are offline"].append(_named(record))
            continue
        place = unit, library[record.model].kind
        if place in chosen:
            left_out["have a later record of the same kind"].append(_named(chosen[place]))
        chosen[place] = record
    for reason, names in left_out.items():
        fitting.warnings.append(f"{len(names)} records were left out, being for units that {reason}: {some(names)}")

    ratings = units.grid.generators.rating
    if unrated := sorted({unit for unit, _ in chosen if not ratings[unit] > 0}):
        problem = f"units with no MVA base have their DYR data taken on the system's, {units.grid.base_mva:g} MVA"
        fitting.warnings.append(f"{problem}: {some([units.label(unit) for unit in unrated])}")

    by_model: dict[type[Model], list[tuple[int, DynamicRecord]]] = defaultdict(list)
    for (unit, _), record in sorted(chosen.items(), key=lambda item: item[0]):
        by_model[library[record.model]].append((unit, record))
    for model, entries in by_model.items():
        assigned = _read_fields(model, entries, dynamics.name, fitting.warnings)
        if model.partner:
            assigned.parameters["partner"] = _partners(assigned, units, unit_by_label, fitting.warnings)
        fitting.assignments.append(assigned)
    return fitting


def _named(record: DynamicRecord) -> str:
    return f"{record.model} at {record.bus}:{record.id}"


def as_label(value: object) -> str:
    return clean_id(str(int(value)) if isinstance(value, float) and value.is_integer() else str(value))


def _number(value: float | str, name: str, record: DynamicRecord, source: str) -> float:
    try:
        if math.isfinite(number := float(value)):
            return number
    except ValueError:
        pass
    raise InputError(f"{source}, line {record.line}: {_named(record)} has {value!r} for {name}, which is no number")


def _read_fields(
    model: type[Model], entries: list[tuple[int, DynamicRecord]], source: str, warnings: list[str]
) -> ModelAssignment:
    fields = model.fields()
    defaults: list[Any] = [model.field(name).default for name in fields]
    required = max((position + 1 for position, default in enumerate(defaults) if default is None), default=0)
    rows = []
    for _, record in entries:
        if len(record.values) < required:
            problem = f"{_named(record)} has {len(record.values)} values, but needs {required}"
            raise InputError(f"{source}, line {record.line}: {problem}")
        values = [*record.values, *defaults[len(record.values) :]]
        row: list[float | str] = []
        for (name, is_number), value in zip(fields.items(), values, strict=False):
            row.append(_number(value, name, record, source) if is_number else as_label(value))
        rows.append(row)
    if longer := [f"line {record.line}" for _, record in entries if len(record.values) > len(fields)]:
        warnings.append(f"{model.__name__} takes {len(fields)} values, and further ones were ignored: {some(longer)}")
    columns = {name: np.array(column) for name, column in zip(fields, zip(*rows, strict=True), strict=True)}
    assigned = assign(model, np.array([unit for unit, _ in entries]), **columns)
    assigned.file = source
    assigned.parameters["line"] = np.array([record.line for _, record in entries])
    return assigned


def _partners(assigned: ModelAssignment, units: Units, unit_by_label: dict[str, int], warnings: list[str]) -> Integers:
    assert assigned.model.partner
    buses, ids = (assigned.parameters[f"record.{name}"].tolist() for name in assigned.model.partner)
    partners = np.full(len(assigned), NONE)
    missing = []
    for device, (bus, id) in enumerate(zip(buses, ids, strict=True)):
        if as_label(bus) not in ("0", ""):
            partner = unit_by_label.get(f"{as_label(bus)}:{as_label(id)}", NONE)
            if partner in (NONE, assigned.unit[device]) or not units.online[partner]:
                missing.append(units.label(assigned.unit[device]))
            else:
                partners[device] = partner
    if missing:
        name = assigned.model.__name__
        warnings.append(f"{name} drives one unit only, as its second is missing or offline, at {some(missing)}")
    return partners
