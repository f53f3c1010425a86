"""Which signals a run records, how often, and what they mean."""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Sequence
from typing import NamedTuple

from gridtear_common.errors import InputError, unknown

DEFAULT_PATTERNS = ("vm:*", "speed:*")
# Beyond this many values, writing the default signals at every step would take a fair share of the loop.
DEFAULT_VALUES = 2_000_000
LONGEST_DEFAULT_INTERVAL = 0.1


class Description(NamedTuple):
    meaning: str
    units: str
    subject: str  # what follows the kind in a signal's name


_KINDS = {
    "vm": Description("voltage magnitude", "pu", "bus"),
    "va": Description("voltage angle", "degree", "bus"),
    "speed": Description("rotor speed", "pu", "device"),
    "delta": Description("rotor angle", "degree", "device"),
    "efd": Description("field voltage", "pu", "device"),
    "pm": Description("mechanical power, on the machine's base", "pu", "device"),
    "pe": Description("active power, on the system base", "pu", "device"),
    "qe": Description("reactive power, on the system base", "pu", "device"),
    "v": Description("phase voltage", "pu", "phase"),
    "i": Description("phase current of a branch", "pu", "phase"),
    "ig": Description("phase current of a unit", "pu", "phase"),
    "isc": Description("phase current of a fault", "pu", "phase"),
}


def describe(kind: str) -> Description:
    return _KINDS.get(kind, Description(kind, "pu", "device"))


def by_kind(names: Sequence[str]) -> dict[str, list[str]]:
    """{"vm": ["1", "2"]} for vm:1 and vm:2."""
    labels: dict[str, list[str]] = {}
    for name in names:
        kind, _, label = name.partition(":")
        labels.setdefault(kind, []).append(label)
    return labels


def select(available: Sequence[str], patterns: Sequence[str] | None) -> list[str]:
    """The signals that match, in any letter case, with those of one kind drawn together. None means the default."""
    exact = {name.lower(): name for name in available} if patterns else {}  # the defaults name no one signal
    chosen: dict[str, None] = {}
    for pattern in DEFAULT_PATTERNS if patterns is None else patterns:
        if pattern.lower() in exact:
            found = [exact[pattern.lower()]]
        else:
            found = list(filter(re.compile(fnmatch.translate(pattern), re.IGNORECASE).match, available))
        if not found and patterns is not None:
            raise no_such_signal(pattern, available)
        chosen |= dict.fromkeys(found)
    return [f"{kind}:{label}" for kind, labels in by_kind(list(chosen)).items() for label in labels]


def no_such_signal(pattern: str, available: Sequence[str]) -> InputError:
    kinds = by_kind(available)
    kind, _, label = pattern.partition(":")
    if kind not in kinds:
        return InputError(f"no signal matches {pattern!r}: {unknown('kind of signal', kind, kinds)}")
    bus = label.partition(":")[0]
    example = next((known for known in kinds[kind] if known.partition(":")[0] == bus), kinds[kind][0])
    return InputError(f"no signal matches {pattern!r}; one that exists is '{kind}:{example}'")


def default_stride(signals: int, steps: int, step: float) -> int:
    """The steps from one row of the default signals to the next: 1, 2, 5, 10 and so on."""
    longest = max(1, int(LONGEST_DEFAULT_INTERVAL / step + 1e-9))
    strides = (digit * 10**power for power in range(19) for digit in (1, 2, 5))
    return min(longest, next(stride for stride in strides if signals * steps <= DEFAULT_VALUES * stride))
