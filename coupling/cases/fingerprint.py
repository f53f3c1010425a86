"""What identifies the inputs of a run, wherever its files lie. Only work with the same inputs goes on from a folder."""

from __future__ import annotations

import hashlib
import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from coupling.cases import format_1_fingerprint
from coupling.cases.format_1_setup import pinned_keys
from coupling.scenario.event_keys import shortest_table
from coupling.scenario.files import input_files
from coupling.scenario.scenario import KEYS, Scenario, hybrid_of, method_of, step_of
from gridtear_common.files import check_format, read_bytes
from simulator.models.own_imports import Imported

FORMAT = 2
# These say how the work is shared out, how far it goes and where it is kept. Every other key decides the traces.
FREE_KEYS = (
    *("network", "cut", "ranks", "parts", "split", "objective", "sampler", "seed", "repartition"),
    *("sampler_option", "qpu_seconds"),
    *("until", "out", "csv", "comtrade", "checkpoint_every", "resume", "force"),
)


def digest(value: Any) -> str:
    """Of plain values and dataclasses. It depends on no `repr`, no order of keys, and no field at its default."""
    return hashlib.sha256(json.dumps(_canonical(value), sort_keys=True).encode()).hexdigest()[:16]


def _canonical(value: Any) -> Any:
    if is_dataclass(value):
        value = {each.name: held for each in fields(value) if (held := getattr(value, each.name)) != each.default}
    if isinstance(value, Mapping):
        return {key: _canonical(entry) for key, entry in value.items() if entry is not None}
    if isinstance(value, list | tuple):
        return [_canonical(entry) for entry in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value


class Fingerprint:
    def __init__(self, scenario: Scenario, imports: Sequence[Imported], also: Sequence[str] = ()) -> None:
        """`imports` are those of the user's model files. `also` names free keys that count here."""
        self._scenario = scenario
        self.digests: dict[str, str] = {}  # of every input file, by its path
        self._files: dict[str, list[str]] = defaultdict(list)  # the digests of each key's files
        for key, path in input_files(scenario):
            self.digests[str(path.absolute())] = found = hashlib.sha256(read_bytes(path)).hexdigest()
            self._files[key].append(found)
        self._named_files = list(self.digests.values())
        self._imports: dict[str, list[str]] = defaultdict(list)
        for module in imports:
            self.digests[str(module.path)] = module.digest
            self._imports[f"the module {module.name} of a model, in {module.path.name}"].append(module.digest)
        self._values = {name: getattr(scenario, name) for name in KEYS}
        self._values |= {"step": step_of(scenario), "method": method_of(scenario)}
        if hybrid := hybrid_of(scenario):
            methods = f"{method_of(scenario)} and {hybrid.method}"
            self._values |= {"emt_buses": hybrid.buses, "emt_step": hybrid.step, "method": methods}
        pinned = {name for name, key in pinned_keys(scenario._setup).items() if self._values[name] == key.value}
        self._ignored = {*FREE_KEYS, *pinned, "format"} - set(also)

    def stored(self) -> dict[str, Any]:
        """A key is stored even at its default, since a later gridtear may have another."""
        values = self._values | self._files | self._imports
        values["events"] = [shortest_table(event) for event in self._scenario.events]
        return {
            "format": FORMAT,
            **{name: digest(value) for name, value in values.items() if name not in self._ignored},
        }

    def changes(self, stored: Mapping[str, Any]) -> list[str]:
        """The names of the inputs that differ. A key that is newer than the fingerprint must be at its default."""
        if "format" not in stored:
            return [name for name, value in self._format_1().items() if stored.get(name) != value] + self._newer_keys()
        check_format(Path(self._scenario.out or "."), stored["format"], FORMAT)
        now = self.stored()
        changed = [
            name for name in {**now, **stored} if name not in self._ignored and stored.get(name) != now.get(name)
        ]
        return [name for name in changed if name in stored or not self._is_default(name)]

    def screen_changes(self, stored: Mapping[str, Any] | str) -> list[str]:
        """Format 1 kept one digest for all, so it names no key of its own."""
        if isinstance(stored, Mapping):
            return self.changes(stored)
        is_same = stored == format_1_fingerprint.screen_input(self._format_1())
        return self._newer_keys() if is_same else ["a file or a key"]

    def study_changes(self, stored: Mapping[str, Any] | list[str]) -> list[str]:
        """Format 1 kept the files and the events alone."""
        if isinstance(stored, Mapping):
            return self.changes(stored)
        is_same = stored == format_1_fingerprint.study_input(self._named_files, self._scenario.events)
        return self._newer_keys() if is_same else ["a file or an event"]

    def _format_1(self) -> dict[str, str]:
        return format_1_fingerprint.entries(self._values, self._files, self._scenario.events)

    def _newer_keys(self) -> list[str]:
        """Those that format 1 lacked, and that are set."""
        known = {*self._format_1(), *FREE_KEYS, *self._ignored}
        return [name for name in KEYS if name not in known and not self._is_default(name)]

    def _is_default(self, name: str) -> bool:
        return name in KEYS and getattr(self._scenario, name) == KEYS[name].default
