"""The kinds of value that a scenario holds. One declaration checks a TOML key, a flag and a Python argument."""

from __future__ import annotations

import importlib.util
import math
import numbers
import os
import tomllib
from argparse import ArgumentTypeError
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from gridtear_common.errors import InputError, unknown


@dataclass(frozen=True)
class Kind:
    check: Callable[[str, Any], Any]  # (name, value) to the value in its plain form, or an InputError
    metavar: str = "NAME"
    parse: Callable[[str], Any] | None = str  # of a flag's text; None for a switch
    repeats: bool = False
    is_path: bool = False


def refuse(name: str, wanted: str, value: object) -> InputError:
    shown = repr(value)
    return InputError(f"{name} must be {wanted}, not {shown if len(shown) <= 60 else shown[:57] + '...'}")


def _plain(value: Any) -> Any:
    """One of NumPy's scalars as Python's own, without the time that importing NumPy takes."""
    return value.item() if getattr(value, "shape", None) == () else value


def number(wanted: str, allowed: Callable[[float], bool], metavar: str = "X") -> Kind:
    def check(name: str, value: Any) -> float:
        value = _plain(value)
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (is_number and abs(value) < 1e300 and math.isfinite(value) and allowed(value)):
            raise refuse(name, wanted, value)
        return float(value)

    return Kind(check, metavar, float)


def whole(least: int, most: int, metavar: str = "N") -> Kind:
    def check(name: str, value: Any) -> int:
        value = _plain(value)
        is_whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
        if isinstance(value, bool) or not is_whole or not least <= value <= most:
            raise refuse(name, f"a whole number from {least:,} to {most:,}", value)
        return int(value)

    return Kind(check, metavar, int)


def choice(*names: str) -> Kind:
    def check(name: str, value: Any) -> str:
        chosen = _text(name, value).lower()
        if chosen not in names:
            raise unknown(name, value, names)
        return chosen

    return Kind(check, "|".join(names))


def several(kind: Kind) -> Kind:
    """A list, for which a single value may stand."""

    def check(name: str, value: Any) -> tuple[Any, ...]:
        values = value if isinstance(value, list | tuple) else [value]
        return tuple(kind.check(f"each entry of {name}", entry) for entry in values)

    return Kind(check, kind.metavar, kind.parse, repeats=True, is_path=kind.is_path)


def one_or_several(kind: Kind) -> Kind:
    """A single value stays as it is, and so does the only entry of a list. An empty list is None."""
    listed = several(kind)

    def check(name: str, value: Any) -> Any:
        if not isinstance(value, list | tuple):
            return kind.check(name, value)
        values = listed.check(name, value)
        return values if len(values) > 1 else next(iter(values), None)

    return replace(listed, check=check)


def name_or_object(method: str, named: Kind) -> Kind:
    """A name or, from Python, any object that has `method`."""

    def check(name: str, value: Any) -> Any:
        return value if callable(getattr(value, method, None)) else named.check(name, value)

    return Kind(check, named.metavar)


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise refuse(name, "some text in quotes", value)
    return value.strip()


def _switch(name: str, value: Any) -> bool:
    if not isinstance(_plain(value), bool):
        raise refuse(name, "true or false", value)
    return bool(value)


def _bus(name: str, value: Any) -> int:
    # split.json and signal names write a bus as text, so people do too.
    is_digits = isinstance(value, str) and value.strip().isdecimal() and len(value) < 20
    return int(whole(0, 2**62).check(name, int(value) if is_digits else value))


def _buses(name: str, value: Any) -> tuple[int, ...]:
    """Any collection of them. A repeated flag gives a list of lists."""

    def entries(given: Any) -> list[Any]:
        is_collection = isinstance(_plain(given), Iterable) and not isinstance(given, str | bytes | Mapping)
        return list(given) if is_collection else [given]

    return tuple(_bus(f"each entry of {name}", entry) for group in entries(value) for entry in entries(group))


def _around(name: str, value: Any) -> dict[str, int]:
    if isinstance(value, list) and value and all(isinstance(each, Mapping) for each in value):  # as its flag gives it
        if len(value) > 1:
            advice = "name the others' buses, which `gridtear check` lists, in emt_buses"
            raise InputError(f"{name} draws one region, not {len(value)}: {advice}")
        value = value[0]
    if not isinstance(value, Mapping):
        raise refuse(name, "a table, as { bus = 8, depth = 3 }", value)
    kinds = {"bus": BUS, "depth": whole(0, 1_000_000)}
    for key in value.keys() - kinds.keys():
        raise unknown(f"{name} key", str(key), kinds)
    if missing := [key for key in kinds if key not in value]:
        raise InputError(f"{name} needs {' and '.join(missing)}, as in {{ bus = 8, depth = 3 }}")
    return {key: kind.check(f"{key} in {name}", value[key]) for key, kind in kinds.items()}


def _identifier(name: str, value: Any) -> str:
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    return "".join(_text(name, str(value) if is_whole else value).split()).upper()


def _path(name: str, value: Any) -> str:
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    if not isinstance(text, str) or not text.strip() or "\0" in text:
        raise refuse(name, "a path in quotes", value)
    if not text.startswith("andes:"):
        return os.path.expanduser(text)  # noqa: PTH111 - Path would drop the "./" that marks a file
    package = importlib.util.find_spec("andes")  # found, never imported
    if package is None or package.origin is None:
        raise InputError(f"{name} {text!r} is a case of the andes package, which is not installed")
    return str(Path(package.origin).parent / "cases" / text.removeprefix("andes:"))


def table(text: str) -> Any:
    """A flag's text is a TOML table, whose braces may be left out."""
    text = text.strip()
    try:
        return tomllib.loads(f"table = {text}" if text.startswith("{") else f"table = {{{text}}}")["table"]
    except tomllib.TOMLDecodeError:
        advice = 'write key=value with commas between, text in "double quotes", and all of it in single ones'
        raise ArgumentTypeError(f"{text} is no TOML table: {advice}") from None


def path(metavar: str) -> Kind:
    return Kind(_path, metavar, is_path=True)


TEXT = Kind(_text)
PATTERN = Kind(_text, "PATTERN")
SWITCH = Kind(_switch, parse=None)
BUS = Kind(_bus)
BUSES = Kind(_buses, "7,8,9", lambda text: text.strip("[] ").replace(",", " ").split(), repeats=True)
AROUND = Kind(_around, "bus=8,depth=3", table, repeats=True)
IDENTIFIER = Kind(_identifier)
FINITE = number("a finite number", lambda value: True)
SECONDS = number("a positive number of seconds", lambda value: value > 0, "S")
INSTANT = number("a time in seconds, zero or later", lambda value: value >= 0, "S")
NOT_NEGATIVE = number("a number, zero or more", lambda value: value >= 0)
