"""The scenario's keys for the zero sequence, which only EMT uses."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from coupling.scenario import keys
from gridtear_common.errors import InputError, unknown

_WINDINGS = {f"{first}{second.lower()}" for first in ("YN", "Y", "D", "ZN") for second in ("YN", "Y", "D", "ZN")}


def _winding(name: str, value: Any) -> str:
    text = keys.TEXT.check(name, value)
    letters = text.rstrip("0123456789").lower()  # the clock number is the phase shift, which the grid has
    found = [winding for winding in _WINDINGS if winding.lower() == letters]
    if not found:
        raise keys.refuse(name, 'the connection of both sides, as "YNyn", "YNd" or "Dyn"', value)
    return found[0]


WINDING = keys.Kind(_winding)
RATIO = keys.number("a positive number", lambda value: value > 0)
_KINDS_OF_KEYS = {
    "from": keys.BUS,
    "to": keys.BUS,
    "circuit": keys.IDENTIFIER,
    "r": keys.NOT_NEGATIVE,
    "x": keys.FINITE,
    "b": keys.NOT_NEGATIVE,
    "winding": WINDING,
}


def _branch(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise keys.refuse(name, "a table, as { from = 7, to = 8, x = 0.3 }", value)
    for key in value.keys() - _KINDS_OF_KEYS.keys():
        raise unknown("zero_sequence key", str(key), _KINDS_OF_KEYS)
    if not ({"from", "to"} <= value.keys() and value.keys() & {"r", "x", "b", "winding"}):
        raise InputError(f"{name} needs from, to, and at least one of r, x, b and winding")
    return {
        key: kind.check(f"{key} in zero_sequence", value[key]) for key, kind in _KINDS_OF_KEYS.items() if key in value
    }


BRANCHES = keys.several(keys.Kind(_branch, "from=7,to=8,x=0.3", keys.table))
