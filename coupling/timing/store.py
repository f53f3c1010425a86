"""Where a calibration is kept: one file for each machine and each state of the code that was measured."""

from __future__ import annotations

import functools
import hashlib
import json
import math
import platform
import re
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from gridtear_common.errors import InputError
from gridtear_common.files import cache_folder, read_json, write_json
from gridtear_common.fingerprint import fingerprint, modules_fingerprint
from gridtear_common.lazy import version_of

FORMAT = 1
Entry = dict[str, float]
_MEASURED = ("simulator.network", "simulator.runtime", "simulator.kernels")
_TIMED = ("simulator.costs.stopwatch", "simulator.costs.inventory")
_MEASURING = ("lattice.py", "trials.py")  # not imported by a run that has its calibration


@functools.cache
def machine() -> str:
    """The kind of processor. A host's name would not do: a cluster's equal nodes share one home folder."""
    found = [platform.machine()]
    with suppress(OSError), Path("/proc/cpuinfo").open(encoding="utf-8", errors="replace") as listing:
        first = listing.read(4096).partition("\n\n")[0]
        found += re.findall(r"^(?:model name|cpu family|model|cache size|CPU part)\s*: (.*)$", first, re.MULTILINE)
    return ", ".join(found if len(found) > 1 else [*found, platform.processor()])


@functools.cache
def code_digest() -> str:
    folders = {name: Path(import_module(name).__path__[0]) for name in _MEASURED}
    measured = [f"{name}.{path.stem}" for name, folder in folders.items() for path in sorted(folder.glob("[a-z]*.py"))]
    measuring = [Path(__file__).with_name(name).read_bytes() for name in _MEASURING]
    digest = fingerprint(modules_fingerprint(*map(import_module, [*measured, *_TIMED])), measuring)
    return digest[:16] + f", Numba {version_of('numba')}"


def _is_sound(entry: Any) -> bool:
    values = list(entry.values()) if isinstance(entry, dict) else []
    return bool(values) and all(type(value) in (int, float) and 0 <= value < math.inf for value in values)


class Store:
    """Named entries of numbers. With no path they live in memory alone."""

    def __init__(self, path: Path | None = None) -> None:
        self.path = path
        self.entries: dict[str, Entry] = self._read()

    def _read(self) -> dict[str, Entry]:
        """A file that is missing or damaged holds nothing: all in it can be measured again."""
        try:
            content = read_json(self.path, FORMAT) if self.path else {}
        except InputError:
            return {}
        entries = content.get("entries")
        if not isinstance(entries, dict) or content.get("checksum") != checksum(entries):
            return {}
        return entries if all(map(_is_sound, entries.values())) else {}

    @property
    def name(self) -> str:
        """Equal names are equal figures."""
        return checksum(self.entries)

    def adopt(self, other: Store) -> None:
        """Take another's entries. Those that it lacks, such as another domain's, hold at another pace, and go."""
        self.entries = dict(other.entries)
        self.save()

    def save(self) -> bool:
        """False if the file cannot be written. The entries then serve this process only."""
        if self.path is None:
            return False
        content = {"format": FORMAT, "machine": machine(), "code": code_digest(), "entries": self.entries}
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            write_json(self.path, content | {"checksum": checksum(self.entries)})
        except OSError:
            return False
        return True


def checksum(entries: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(entries, sort_keys=True).encode()).hexdigest()[:16]


def stored_path() -> Path:
    name = hashlib.sha256(f"{machine()} {code_digest()}".encode()).hexdigest()[:16]
    return cache_folder() / "calibrations" / f"{name}.json"


_opened = functools.cache(Store)


def open_store() -> Store:
    """This machine's, read once in a process."""
    return _opened(stored_path())
