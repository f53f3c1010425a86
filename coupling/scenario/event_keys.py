"""Events as a scenario writes them: tables of checked keys."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import MISSING, asdict, fields
from typing import Any

from coupling.scenario import keys
from gridtear_common.errors import InputError, unknown
from simulator.events.kinds import KINDS, Event, Fault


def _phases(name: str, value: Any) -> str:
    letters = keys.TEXT.check(name, value).lower()
    if not set(letters) <= set("abc") or len(set(letters)) != len(letters):
        raise keys.refuse(name, 'any of a, b and c, as "a" or "bc"', value)
    return "".join(sorted(letters))


def _some_buses(name: str, value: Any) -> tuple[int, ...]:
    if not (buses := keys.BUSES.check(name, value)):
        raise keys.refuse(name, "a list of one bus or more, as [7, 8, 9]", [])
    return buses


_KEY_OF_FIELD = {"from_bus": "from", "to_bus": "to"}
_KINDS_OF_KEYS = {
    "at": keys.INSTANT,
    "bus": keys.BUS,
    "buses": keys.Kind(_some_buses),
    "from": keys.BUS,
    "to": keys.BUS,
    "circuit": keys.IDENTIFIER,
    "id": keys.IDENTIFIER,
    "duration": keys.SECONDS,
    "r": keys.NOT_NEGATIVE,
    "x": keys.NOT_NEGATIVE,
    "phases": keys.Kind(_phases),
    "grounded": keys.SWITCH,
    "along": keys.number("a share of the line's length, from 0 to 1", lambda value: 0 <= value <= 1),
    "on": keys.SWITCH,
    "factor": keys.NOT_NEGATIVE,
    "signal": keys.Kind(lambda name, value: keys.TEXT.check(name, value).lower()),
    "by": keys.FINITE,
}


class BadKeyError(InputError):
    """Remembers the key, so that the reader of a file can give its line."""

    key = ""


def about(key: str, error: InputError) -> BadKeyError:
    marked = BadKeyError(str(error))
    marked.key = key
    return marked


def event_from_table(table: Mapping[str, Any]) -> Event:
    if "kind" not in table:
        raise InputError(f"an event needs a kind: one of {', '.join(KINDS)}")
    key = "kind"
    try:
        kind = keys.choice(*KINDS).check("kind of event", table[key])
        known = {_KEY_OF_FIELD.get(field.name, field.name): field for field in fields(KINDS[kind])}
        values = {}
        for key, value in table.items():
            if key in known:
                values[known[key].name] = _KINDS_OF_KEYS[key].check(key, value)
            elif key != "kind":
                raise unknown(f"{kind} key", key, [*known, "kind"])
    except InputError as error:
        raise about(key, error) from None
    needed = (key for key, field in known.items() if field.default is MISSING or key == "duration")
    if missing := [key for key in needed if key not in table]:
        raise InputError(f"a {kind} event needs {' and '.join(missing)}")
    event = KINDS[kind](**values)
    if isinstance(event, Fault):
        event.check()
    return event


def table_from_event(event: Event) -> dict[str, Any]:
    kind = next((name for name, known in KINDS.items() if isinstance(event, known)), None)
    if kind is None:
        raise keys.refuse("an event", "a gridtear.Fault, gridtear.TripBranch or the like", event)
    given = {_KEY_OF_FIELD.get(name, name): value for name, value in asdict(event).items() if value is not None}
    return {"at": given.pop("at", None), "kind": kind, **given}


def shortest_table(event: Event) -> dict[str, Any]:
    """Without the keys that are at their defaults, so that it stays the same when its kind gains one."""
    defaults = {_KEY_OF_FIELD.get(field.name, field.name): field.default for field in fields(event)}
    return {key: value for key, value in table_from_event(event).items() if value != defaults.get(key, MISSING)}


def checked_event(event: Event | Mapping[str, Any]) -> Event:
    """Hold an event made in Python to the rules of one read from a file."""
    return event_from_table(event if isinstance(event, Mapping) else table_from_event(event))
