"""PSS/E DYR files. The reader knows no model: it yields records."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from pathlib import Path

from gridtear_common.errors import InputError, some
from gridtear_common.files import read_text
from simulator.grid.data import DynamicRecord, Dynamics
from simulator.grid.readers.psse.fields import UnclosedQuoteError, parse_number, split_fields, unquote
from simulator.grid.tables import clean_id

# The position of the wrapped model's name among a user-model record's fields.
_WRAPPERS = {"USRMDL": 3, "USRLOD": 3, "USRBUS": 2, "USRMSC": 2, "USRSWS": 2, "USRFCT": 2, "USRDCL": 2, "USRAUX": 3}
_WRAPPER_HEADER = 6  # after the name: model class, type, and the counts of integers, constants, states and variables
_COMMENTS = ("@!", "#", "!", "%")
_NOT_FINITE = {"NAN", "INF", "INFINITY"}
_SYSTEM_WIDE = re.compile(r".+AL(U\d)?")


def read_dyr(path: Path, has_bus_zero: bool, as_format_1: bool) -> Dynamics:
    dynamics = Dynamics(str(path), [])
    without_bus = []
    for line, fields in _records(path, as_format_1):
        where = f"{path}, line {line}"
        model = unquote(fields[1]).upper() if len(fields) > 1 else ""
        bus = parse_number(unquote(fields[0]))
        if bus is not None and fields != ["0"] and not model[:1].isalpha():
            raise InputError(f"{where}: expected a bus, a model's name and an id, found {' '.join(fields[:3])[:60]}")
        wrapped = fields[_WRAPPERS[model] :][:1] if model in _WRAPPERS else []
        name = unquote([*wrapped, model or fields[0]][0])
        is_system_wide = _SYSTEM_WIDE.fullmatch(name.upper()) and not as_format_1
        if bus is None or (bus == 0 and not (has_bus_zero and model) and not is_system_wide):
            without_bus.append(f"{name[:40]} (line {line})")
        elif not (bus.is_integer() and abs(bus) < 2**53):
            raise InputError(f"{where}: {fields[0]} is not a bus number")
        else:
            dynamics.records.append(_record(abs(int(bus)), model, fields, line, path))
    if without_bus:
        dynamics.warnings.append(f"{path}: records that name no bus are left out: {some(without_bus)}")
    if not dynamics.records:
        raise InputError(f"{path}: holds no DYR record (a bus, a model's name, an id, parameters and a slash)")
    return dynamics


def _records(path: Path, as_format_1: bool) -> Iterator[tuple[int, list[str]]]:
    """Each record's first line and fields."""
    record: list[str] = []
    first = 0
    for number, line in enumerate(read_text(path).replace("\x1a", "").split("\n"), 1):
        if line.lstrip().startswith(_COMMENTS):
            continue
        try:
            fields, ended = split_fields(line)
        except UnclosedQuoteError:
            raise InputError(f"{path}, line {number}: a quote is not closed") from None
        fields = [field.strip() for field in fields]
        if (
            fields and not fields[-1] and ",".join(fields).count(",") == line.count(",")
        ):  # nothing follows the last comma
            fields.pop()
        while (ended or as_format_1) and fields and not fields[-1]:
            fields.pop()
        if fields and not fields[0]:  # the comma that parts this line from the last
            fields.pop(0)
        if record and _starts_record(fields) and not _holds_names(record):
            raise InputError(f"{path}, line {first}: the record has no closing slash before the next, on line {number}")
        first = first if record else number
        record += fields
        if ended and record:
            yield first, record
            record = []
    if record and [field.upper() for field in record] not in (["Q"], ["END"], ["0"]):
        raise InputError(f"{path}, line {first}: the record has no closing slash; is the file cut short?")


def _starts_record(fields: list[str]) -> bool:
    name = unquote(fields[1]) if len(fields) > 1 else ""
    return len(name) > 3 and name[0].isalpha() and name.upper() not in _NOT_FINITE and fields[0].isdigit()


def _holds_names(record: list[str]) -> bool:
    """User models may hold any text among their parameters."""
    return len(record) > 1 and unquote(record[1]).upper().startswith("USR")


def _record(bus: int, model: str, fields: list[str], line: int, path: Path) -> DynamicRecord:
    where = f"{path}, line {line}"
    name_at = _WRAPPERS.get(model, 0)
    if name_at and len(fields) <= name_at + _WRAPPER_HEADER:
        raise InputError(f"{where}: the {model} record is too short to describe a model")
    if name_at:
        model = unquote(fields[name_at]).upper()
    id = "" if name_at == 2 or len(fields) < 3 else clean_id(unquote(fields[2]))
    parameters = fields[name_at + 1 + _WRAPPER_HEADER if name_at else 3 :]
    values = tuple(_value(field, f"{where}: {model} at bus {bus}") for field in parameters)
    if name_at:
        announced = sum(parse_number(field) or 0 for field in fields[name_at + 3 : name_at + 5])
        if any(_starts_record(parameters[at : at + 2]) for at in range(len(parameters)) if at >= announced):
            raise InputError(f"{where}: the record has no closing slash before the next")
    return DynamicRecord(bus, model, id or "1", values, line, str(path))


def _value(field: str, where: str) -> float | str:
    number = parse_number(field)
    if field.upper().lstrip("+-") in _NOT_FINITE or (number is not None and not math.isfinite(number)):
        raise InputError(f"{where} has the parameter {field[:40]}, which is not a finite number")
    return unquote(field) if number is None else number
