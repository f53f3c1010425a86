"""PSS/E DYR files. The reader knows no model: it yields records."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from gridtear_common.errors import InputError
from gridtear_common.words import every
from simulator.grid.data import NAMED, DynamicRecord, Dynamics, Generators, Grid, Loads
from simulator.grid.readers.psse.dyr_text import NOT_FINITE, DyrText, starts_record
from simulator.grid.readers.psse.fields import parse_number, unquote
from simulator.grid.tables import clean_id, unpadded

# How many fields name the equipment, between a user-model record's keyword and the name of the model that it wraps.
_WRAPPERS = {
    **dict.fromkeys(("USRBUS", "USRMSC", "USRSWS", "USRFCT", "USRDCL"), 0),
    **dict.fromkeys(("USRMDL", "USRLOD", "USRIMC", "USRSWS2"), 1),
    **dict.fromkeys(("USRBRN", "USR2WT", "USRAUX"), 2),
    **dict.fromkeys(("USRREL", "USR3WT"), 3),
}
_WRAPPER_HEADER = 6  # after the name: model class, type, and the counts of integers, constants, states and variables
_RESERVING = ("USRLOD", "USRREL")  # their headers end with a further count, of integers that are not in the record
_SCRIPTED_EVENTS = ("TOGGLE", "TOGGLER", "FAULT", "ALTER")  # ANDES keeps these among its models
_ON_LOADS = re.compile(r".{4}BL(U?\d)?")
_ON_GROUPS = re.compile(r".{4}(OW|ZN|AR)(U?\d)?")
# For the whole system, or with its bus among its values.
_NEEDS_NO_BUS = re.compile(r".+AL(U?\d)?|(FRQ|VTG)(TP|DC)AT?|OLTC[13]|SWSHN1")


def read_dyr(path: Path, has_bus_zero: bool, as_format_1: bool) -> Dynamics:
    text = DyrText(path, as_format_1)
    dynamics = Dynamics(str(path), [], text.warnings)
    without_bus = []
    for line, fields in text.records:
        where = f"{path}, line {line}"
        model = unquote(fields[1]).upper() if len(fields) > 1 else ""
        bus = parse_number(unquote(fields[0]))
        if bus is not None and fields != ["0"] and not model[:1].isalpha():
            raise InputError(f"{where}: expected a bus, a model's name and an id, found {' '.join(fields[:3])[:60]}")
        is_wrapped = model in _WRAPPERS
        if is_wrapped:
            fields = _unwrapped(model, fields, where)
            model = unquote(fields[1]).upper()
        name = model or unquote(fields[0])
        needs_no_bus = _NEEDS_NO_BUS.fullmatch(name.upper()) and not as_format_1
        if bus is None and model[:1].isalpha() and model not in _SCRIPTED_EVENTS and not as_format_1:
            record = _record(NAMED, model, fields if is_wrapped else [*fields[:2], "", *fields[2:]], line, path)
            dynamics.records.append(replace(record, id=clean_id(unquote(fields[0]))))
        elif bus is None or (bus == 0 and not (has_bus_zero and model) and not needs_no_bus):
            without_bus.append(f"{name[:40]} (line {line})")
        elif not (bus.is_integer() and abs(bus) < 2**53):
            raise InputError(f"{where}: {fields[0]} is not a bus number")
        else:
            dynamics.records.append(_record(abs(int(bus)), model, fields, line, path))
    if without_bus:
        dynamics.warnings.append(f"{path}: records that name no bus are left out: {every(without_bus)}")
    if not dynamics.records:
        raise InputError(f"{path}: holds no DYR record (a bus, a model's name, an id, parameters and a slash)")
    return dynamics


def match_padded_ids(records: list[DynamicRecord], grid: Grid) -> list[DynamicRecord]:
    """Spell an id such as 01 or 1 as the grid does, unless its bus has equipment of the record's own spelling."""
    tables: tuple[Generators, Loads] = grid.generators, grid.loads
    spellings = {id for table in tables for id in set(table.id.tolist())} | {record.id for record in records}
    if not any(unpadded(id) != id for id in spellings):
        return records
    known: dict[tuple[bool, int, str], list[str]] = defaultdict(list)
    for table in tables:
        for bus, id in zip(grid.buses.number[table.bus].tolist(), table.id.tolist(), strict=True):
            known[table is grid.loads, bus, unpadded(id)].append(id)
    matched = []
    for record in records:
        on_load = bool(_ON_LOADS.fullmatch(record.model))
        place = record.bus, unpadded(record.id)
        ids = known[on_load, *place] or known[not on_load, *place]
        matched.append(
            replace(record, id=ids[0]) if len(ids) == 1 and not _ON_GROUPS.fullmatch(record.model) else record
        )
    return matched


def _unwrapped(keyword: str, fields: list[str], where: str) -> list[str]:
    """A user-model record as its model's own would be written: bus, name, address, integers and constants."""
    name_at = 2 + _WRAPPERS[keyword]
    header, values = fields[name_at + 1 :][:_WRAPPER_HEADER], fields[name_at + 1 + _WRAPPER_HEADER :]
    if len(header) < _WRAPPER_HEADER:
        raise InputError(f"{where}: the {keyword} record is too short to describe a model")
    if not unquote(fields[name_at])[:1].isalpha():
        raise InputError(f"{where}: expected a model's name as field {name_at + 1} of the {keyword} record")
    if keyword in _RESERVING and values and values[0].isdigit():
        values = values[1:]
    announced = sum(parse_number(field) or 0 for field in header[2:4])
    if any(starts_record(values[at : at + 2]) for at in range(len(values)) if at >= announced):
        raise InputError(f"{where}: the record has no closing slash before the next")
    return [fields[0], fields[name_at], *(fields[2:name_at] or [""]), *values]


def _record(bus: int, model: str, fields: list[str], line: int, path: Path) -> DynamicRecord:
    id = clean_id(unquote(fields[2])) if len(fields) > 2 else ""
    values = _plain_numbers(fields[3:]) or tuple(
        _value(field, f"{path}, line {line}: {model} at bus {bus}") for field in fields[3:]
    )
    return DynamicRecord(bus, model, id or "1", values, line, str(path))


def _plain_numbers(fields: list[str]) -> tuple[float | str, ...] | None:
    """As `_value` would give them, in a tenth of the time. None if any field needs a closer look."""
    if not "".join(fields).strip("0123456789.eE+-"):
        with suppress(ValueError):
            if math.isfinite(sum(numbers := tuple(map(float, fields)))):
                return numbers
    return None


def _value(field: str, where: str) -> float | str:
    number = parse_number(field)
    if field.upper().lstrip("+-") in NOT_FINITE or (number is not None and not math.isfinite(number)):
        raise InputError(f"{where} has the parameter {field[:40]}, which is not a finite number")
    return unquote(field) if number is None else number
