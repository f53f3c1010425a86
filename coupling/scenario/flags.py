"""Flags made from a scenario's keys, for every command that takes an INPUT."""

from __future__ import annotations

import argparse
from collections.abc import Iterable, Mapping
from typing import Any

from coupling.scenario.files import as_toml
from coupling.scenario.keys import table
from coupling.scenario.scenario import KEYS, kind_of

# The keys that decide what case is built from the input.
CASE_KEYS = (
    "dynamics",
    "sequence",
    "models",
    "change",
    "skip_unsupported",
    "protection",
    "loads",
    "load_mix",
    "load_parts",
    "reactive_limits",
    "adjust_taps",
    "adjust_shunts",
    "frequency",
)
INPUT_HELP = "a scenario (.toml), a grid (.raw, .rawx, .m, .mat, pandapower .json) or a pandapower network's name"


def add_keys(parser: argparse.ArgumentParser, names: Iterable[str]) -> None:
    for name in names:
        key = KEYS[name]
        kind = kind_of(name)
        meaning = key.metadata["meaning"]
        if key.default not in (None, False, ()):
            meaning += f" (default: {key.default})"
        options: dict[str, Any] = {"action": argparse.BooleanOptionalAction}
        if kind.parse is not None:
            options = {"type": kind.parse, "metavar": kind.metavar, "action": "append" if kind.repeats else "store"}
        parser.add_argument(f"--{name.replace('_', '-')}", help=meaning, default=None, **options)


def add_event_flag(parser: argparse.ArgumentParser) -> None:
    meaning = "an event beside the scenario's, as 'at=1,kind=\"trip-bus\",bus=8'"
    parser.add_argument("--event", action="append", type=table, metavar="at=1,kind=...", help=meaning)


def given_keys(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keys that the command line sets, for `load_scenario`."""
    given = {name: value for name, value in vars(arguments).items() if name in (*KEYS, "event")}
    return {name: value for name, value in given.items() if value is not None and value != []}


def flags_of(keys: Mapping[str, Any]) -> list[str]:
    """The words of a command line that sets these keys."""
    words = []
    for name, value in keys.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
            continue
        for entry in value if isinstance(value, list | tuple) else [value]:
            text = as_toml(entry) if isinstance(entry, dict) else str(entry)
            words += [f"--{flag}={text}"] if text.startswith("-") else [f"--{flag}", text]
    return words
