"""The limits that a container or a batch system sets on this process, through Linux's control groups."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def memory_limit(process: Path = _PROCESS) -> float:
    """In bytes, and infinite if there is none."""
    limits = [math.inf]
    for folder in _folders("memory", process):
        words = (_read(folder / "memory.max") + _read(folder / "memory.limit_in_bytes")).split()
        # In version 1, this tells of groups above a container too.
        words += re.findall(r"^hierarchical_memory_limit (\d+)", _read(folder / "memory.stat"), re.MULTILINE)
        limits += [int(word) for word in words if word.isdigit()]
    return min(limits)


def core_limit(process: Path = _PROCESS) -> float:
    """How many cores' worth of time it may use, and infinite if there is no quota."""
    limits = [math.inf]
    for folder in _folders("cpu", process):
        text = _read(folder / "cpu.max") or _read(folder / "cpu.cfs_quota_us") + _read(folder / "cpu.cfs_period_us")
        if quota := re.fullmatch(r"(\d+)\s(\d+)\s*", text):  # no quota reads "max" or -1
            limits.append(int(quota[1]) / int(quota[2]))
    return min(limits)


def _folders(controller: str, process: Path) -> Iterator[Path]:
    """The process's group and each one above it, in either version: the tightest of their limits holds."""
    groups = {}
    for controllers, group in re.findall(r"^\d+:([^:]*):(.*)$", _read(process / "cgroup"), re.MULTILINE):
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    mounts = re.findall(r"^\S+ \S+ \S+ (\S+) (\S+) .* - (\S+) \S* (\S+)$", _read(process / "mountinfo"), re.MULTILINE)
    for root, mount, kind, options in mounts:
        if kind in groups and (kind == "cgroup2" or controller in options.split(",")):
            # A container mounts its own group alone, but may be told that group's whole path.
            is_within = groups[kind].is_relative_to(_unescaped(root))
            below = groups[kind].relative_to(_unescaped(root)) if is_within else PurePosixPath()
            yield from (Path(_unescaped(mount), each) for each in (below, *below.parents))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="surrogateescape")
    except OSError:
        return ""
