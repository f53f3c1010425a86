"""Refuses work that cannot fit, before the machine finds out."""

from __future__ import annotations

import functools
import os

from gridtear_common.cgroups import memory_limit
from gridtear_common.errors import InputError

_allowed = functools.cache(memory_limit)  # each factorisation asks


def _present() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def has_memory(needed_bytes: float) -> bool:
    return needed_bytes <= min(_present(), _allowed()) / 2


def require_memory(needed_bytes: float, what: str) -> None:
    if not has_memory(needed_bytes):
        present = _present()
        usable = min(present, _allowed())
        size = f"{usable / 2**30:.1f} GiB"
        whose = f"this machine's {size}" if usable == present else f"the {size} that this job's cgroup allows"
        raise InputError(f"{what} needs about {needed_bytes / 2**30:.1f} GiB, over half of {whose}")
