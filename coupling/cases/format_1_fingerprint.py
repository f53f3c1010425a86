"""The texts that format 1 hashed: `repr`s of its classes, spelt out here so that they never change."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from coupling.scenario.event_keys import shortest_table, table_from_event
from simulator.events.kinds import Event

_PLAIN_KEYS = (
    *("skip_unsupported", "loads", "reactive_limits", "domain", "zero_impedance_ratio", "zero_charging_ratio"),
    *("winding", "machine_neutral", "load_neutral"),
)
_SEQUENCE_KEYS = ("from", "to", "circuit", "r", "x", "b", "winding")
_EVENTS = {
    "fault": ("Fault", "at bus duration r x phases"),
    "trip-branch": ("TripBranch", "at from to circuit"),
    "close-branch": ("CloseBranch", "at from to circuit"),
    "trip-generator": ("TripGenerator", "at bus id"),
    "close-generator": ("CloseGenerator", "at bus id"),
    "scale-load": ("ScaleLoad", "at bus factor"),
    "step-reference": ("StepReference", "at bus signal by id"),
}
_FIELDS = {"from": "from_bus", "to": "to_bus"}


def entries(values: Mapping[str, Any], files: Mapping[str, Sequence[str]], events: Iterable[Event]) -> dict[str, str]:
    """A run's fingerprint, from its keys' values and the digests of each key's files."""
    branches = [{key: each[key] for key in (*_SEQUENCE_KEYS, *each) if key in each} for each in values["zero_sequence"]]
    texts = {
        "grid": "".join(files.get("grid", ())) or str(values["grid"]),
        "dynamics": "".join(files.get("dynamics", ())),
        "models": "".join(files.get("models", ())),
        "step": repr(values["step"]),
        "method": values["method"],
        **{key: repr(values[key]) for key in _PLAIN_KEYS},
        "zero_sequence": repr(tuple(branches)),
        "record": repr(None if values["record"] is None else tuple(values["record"])),
        "record_every": repr(values["record_every"]),
        "events": events_text(events),
    }
    return {key: hashlib.sha256(text.encode()).hexdigest()[:16] for key, text in texts.items()}


def screen_input(run_entries: dict[str, str]) -> str:
    return hashlib.sha256(repr(run_entries).encode()).hexdigest()


def study_input(files: Iterable[str], events: Iterable[Event]) -> list[str]:
    return [*files, events_text(events)]


def list_digests(contingencies: Iterable[tuple[str, Sequence[Event]]]) -> Iterator[str]:
    """Of a screen's list, were it to end before its first contingency, after that one, after the second, and so on."""
    digest = hashlib.sha256(b"[")
    separator = ""
    yield hashlib.sha256(b"[]").hexdigest()
    for name, events in contingencies:
        digest.update(f"{separator}Contingency(name={name!r}, events={events_text(events)})".encode())
        separator = ", "
        ended = digest.copy()
        ended.update(b"]")
        yield ended.hexdigest()


def events_text(events: Iterable[Event]) -> str:
    texts = [_event_text(event) for event in events]
    return f"({', '.join(texts)}{',' if len(texts) == 1 else ''})"


def _event_text(event: Event) -> str:
    """A kind or a key that came later is spelt out too, so that it matches nothing."""
    table = table_from_event(event)
    name, known = _EVENTS.get(table["kind"], (table["kind"], ""))
    keys = [key for key in dict.fromkeys([*known.split(), *shortest_table(event)]) if key != "kind"]
    return f"{name}({', '.join(f'{_FIELDS.get(key, key)}={table.get(key)!r}' for key in keys)})"
