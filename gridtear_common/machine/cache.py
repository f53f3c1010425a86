"""Keeps machine code in the user's cache folder. It survives damage, read-only installs and ranks that start together.

Each entry is one file, named by the fingerprint of all that went into it and checked before use.
"""

from __future__ import annotations

import functools
import gc
import hashlib
import os
import pickle
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from gridtear_common.files import cache_folder, replacing
from gridtear_common.fingerprint import fingerprint
from gridtear_common.lazy import version_of
from gridtear_common.machine.images import Image, ObjectFile
from gridtear_common.machine.progress import compiling
from gridtear_common.machine.signatures import Kind

_DIGEST_BYTES = hashlib.sha256().digest_size
_MAKERS = (
    "addressed.py",
    "building.py",
    "cache.py",
    "elements.py",
    "images.py",
    "linking.py",
    "signatures.py",
    "wrapping.py",
)
_SETTINGS = (
    "BOUNDSCHECK",
    "OPT",
    "DEBUGINFO",
    "LOOP_VECTORIZE",
    "SLP_VECTORIZE",
    "CPU_NAME",
    "CPU_FEATURES",
    "ENABLE_AVX",
)


class Entry(NamedTuple):
    code: Image | ObjectFile
    result: Kind | None = None  # of a function that Python calls
    is_portable: bool = True  # it holds no address of the process that compiled it


def _processor() -> list[str]:
    with suppress(OSError), Path("/proc/cpuinfo").open(encoding="utf-8", errors="replace") as listing:
        first = listing.read(8192).partition("\n\n")[0]
        if features := re.findall(r"^(?:flags|Features)\s*:.*", first, re.MULTILINE):
            return features + re.findall(r"^(?:vendor_id|cpu family|model|CPU \w+)\s*:.*", first, re.MULTILINE)
    from llvmlite import binding

    return [binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()]


@functools.cache
def _surroundings() -> str:
    """All beside its own source that shapes a piece of code, with those of Numba's settings that do."""
    versions = [sys.version, sys.platform, os.uname().machine, *map(version_of, ("numba", "llvmlite"))]
    settings = [os.environ.get(f"NUMBA_{name}") for name in _SETTINGS]
    with suppress(OSError):
        settings.append(Path(".numba_config.yaml").read_text(errors="replace"))
    makers = [hashlib.sha256(Path(__file__).with_name(name).read_bytes()).digest() for name in _MAKERS]
    return fingerprint(versions, _processor(), settings, makers)


def _digest(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()  # with the name, so that no other entry passes for it


def _read(path: Path) -> Entry | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    payload = stored[_DIGEST_BYTES:]
    # This process's user wrote it: it is never an input file.
    return pickle.loads(payload) if stored[:_DIGEST_BYTES] == _digest(path, payload) else None


def _write(path: Path, entry: Entry) -> None:
    # Without a writable cache, or with a result whose class has no name to find it by, the next run compiles again.
    with suppress(OSError, pickle.PicklingError, AttributeError):
        payload = pickle.dumps(entry)
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as scratch:
            scratch.write_bytes(_digest(path, payload) + payload)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """The collector would take a twentieth of the time, to search objects that nearly all stay."""
    collects = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if not gc.get_freeze_count():  # they count as old from now on, without the search that would promote them
            gc.freeze()
            gc.unfreeze()
        if collects:
            gc.enable()


def fetch(name: str, identity: str, build: Callable[[], Entry]) -> Entry:
    """`identity` is the fingerprint of all that `build` makes the code from."""
    path = cache_folder() / "kernels" / f"{name}-{fingerprint(identity, _surroundings())[:32]}.bin"
    if (entry := _read(path)) is None:
        with compiling(name), _collector_paused():
            entry = build()
        if entry.is_portable:
            _write(path, entry)
    return entry
