"""Which signals a run records, how often, and what they mean."""

from __future__ import annotations

import fnmatch
import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from coupling.scenario.scenario import WAVEFORM_KINDS
from gridtear_common.errors import InputError, unknown
from simulator.grid.data import Buses
from simulator.grid.places import buses_where

if TYPE_CHECKING:
    from simulator.domains.catalogue import Catalogue

DEFAULT_PATTERNS = ("vm:*", "speed:*")
# Beyond this many values, writing the default signals at every step would take a fair share of the loop.
DEFAULT_VALUES = 2_000_000
LONGEST_DEFAULT_INTERVAL = 0.1

# For a kind that a pattern must spell out to match, its signals; for any other, None.
Further = Callable[[str], Sequence[str] | None]


class Description(NamedTuple):
    meaning: str
    units: str
    subject: str  # what follows the kind in a signal's name


_KINDS = {
    "vm": Description("voltage magnitude", "pu", "bus"),
    "va": Description("voltage angle", "degree", "bus"),
    "speed": Description("rotor speed", "pu", "device"),
    "delta": Description("rotor angle", "degree", "device"),
    "angle": Description("rotor angle against its island's centre of inertia", "degree", "device"),
    "efd": Description("field voltage", "pu", "device"),
    "pm": Description("mechanical power, on the machine's base", "pu", "device"),
    "pe": Description("active power, on the system base", "pu", "device"),
    "qe": Description("reactive power, on the system base", "pu", "device"),
    "generator_speed": Description("speed of a wind turbine's generator", "pu", "device"),
    "turbine_speed": Description("speed of a wind turbine's rotor", "pu", "device"),
    "pitch": Description("pitch of a wind turbine's blades", "degree", "device"),
    "running_share": Description("share of a unit's inverters that run", "pu", "device"),
    "f": Description("frequency", "Hz", "bus"),
    "p": Description("active power into a branch, on the system base", "pu", "branch"),
    "q": Description("reactive power into a branch, on the system base", "pu", "branch"),
    "pl": Description("active power of a load, on the system base", "pu", "load"),
    "ql": Description("reactive power of a load, on the system base", "pu", "load"),
    "state": Description("state of a model", "model's units", "name"),
    "v": Description("phase voltage", "pu", "phase"),
    "i": Description("phase current of a branch", "pu", "phase"),
    "ig": Description("phase current of a unit", "pu", "phase"),
    "isc": Description("phase current of a fault", "pu", "phase"),
}
_COLONS = {"f": 0, "p": 2, "q": 2}  # in the labels of those kinds whose names a user's model may have taken
_YIELDING = ("angle", "pl", "ql", "state")  # the same, where the label does not tell


def describe(kind: str, label: str, is_recorded: bool = False) -> Description:
    """`label` is that of any signal of the kind. `is_recorded` says that a model records the kind."""
    is_ours = kind in _KINDS and label.count(":") == _COLONS.get(kind, label.count(":"))
    return _KINDS[kind] if is_ours and not (is_recorded and kind in _YIELDING) else Description(kind, "pu", "device")


def is_waveform(name: str) -> bool:
    """Ids are in capitals, so a user's model that records such a kind gives no name that ends so."""
    return name.partition(":")[0] in WAVEFORM_KINDS and name.endswith((":a", ":b", ":c"))


def by_kind(names: Sequence[str]) -> dict[str, list[str]]:
    """{"vm": ["1", "2"]} for vm:1 and vm:2."""
    labels: dict[str, list[str]] = {}
    for name in names:
        kind, _, label = name.partition(":")
        labels.setdefault(kind, []).append(label)
    return labels


def select_from(catalogue: Catalogue, patterns: Sequence[str] | None) -> list[str]:
    return select(catalogue.names, patterns, catalogue.further, catalogue.buses)


def select(
    available: Sequence[str],
    patterns: Sequence[str] | None,
    further: Further = lambda kind: None,
    buses: Buses | None = None,
) -> list[str]:
    """The signals that match, in any letter case, with those of one kind drawn together. None means the default."""
    exact: dict[str | None, dict[str, str]] = {}
    chosen: dict[str, None] = {}
    for written in DEFAULT_PATTERNS if patterns is None else patterns:
        pattern, places = _split(written, buses)
        kind = pattern.partition(":")[0].lower()
        of_kind = further(kind)
        among, key = (available, None) if of_kind is None else (of_kind, kind)
        if patterns and key not in exact:  # the defaults name no one signal
            exact[key] = {name.lower(): name for name in among}
        if patterns and pattern.lower() in exact[key]:
            found = [exact[key][pattern.lower()]]
        else:
            found = list(filter(matcher(pattern), among))
        if not found and patterns is not None:
            raise no_such_signal(pattern, among, [each for each in _KINDS if further(each) is not None])
        if places is not None and not (found := [name for name in found if bus_of(name, 1) in places]):
            raise InputError(f"no signal matches {written!r}: none of {pattern!r} is at such a bus")
        chosen |= dict.fromkeys(found)
    return [f"{kind}:{label}" for kind, labels in by_kind(list(chosen)).items() for label in labels]


def matcher(pattern: str) -> Callable[[str], object]:
    return re.compile(fnmatch.translate(pattern), re.IGNORECASE).match


def _split(pattern: str, buses: Buses | None) -> tuple[str, set[str] | None]:
    """Without its conditions, and the buses that meet them, if it has any."""
    if not (first := re.search(r"(^|\s)\w+\s*[=<>]", pattern)):
        return pattern, None
    if not first.start():
        raise InputError(f"{pattern!r} has only conditions; put a pattern first, as in 'vm:* {pattern}'")
    if buses is None:
        raise InputError(f"{pattern!r}: a run's folder holds no areas or zones, so conditions belong in `record`")
    try:
        return pattern[: first.start()].strip(), buses_where(buses, pattern[first.start() :])
    except InputError as error:
        raise InputError(f"{pattern!r}: {error}") from None


def bus_of(label: str, field: int = 0) -> str:
    """The number in a field of a signal's name or label. An internal node counts as its host."""
    return label.split(":")[field].partition("#")[0].removesuffix("n")


def with_frequency(buses: Buses, patterns: Sequence[str] | None) -> list[int]:
    """The positions of the buses whose frequency the patterns ask for."""
    asking = [_split(pattern, buses) for pattern in patterns or () if pattern.lower().startswith("f:")]
    if not asking:
        return []
    numbers = enumerate(zip(buses.number.tolist(), buses.host.tolist(), strict=True))
    own = {f"f:{number}": place for place, (number, host) in numbers if host == place}
    found: set[int] = set()
    for pattern, places in asking:
        names = [pattern] if pattern in own else filter(matcher(pattern), own)
        found |= {own[name] for name in names if places is None or bus_of(name, 1) in places}
    return sorted(found)


def no_such_signal(pattern: str, available: Sequence[str], further: Sequence[str] = ()) -> InputError:
    """`further` are the kinds that a pattern must spell out."""
    kinds = by_kind(available)
    kind, _, label = pattern.partition(":")
    if kind.lower() == "f" and all(name.startswith("f:") for name in available):
        return InputError(f"no signal matches {pattern!r}: a bus has one if it is live, and `record` names its f:BUS")
    if kind.lower() in further and not kinds:
        return InputError(f"no signal matches {pattern!r}: this case has none of that kind")
    kind = kind.lower() if kind.lower() in kinds else kind
    if kind not in kinds and (meant := list(filter(matcher(kind), further))):
        return InputError(f"no signal matches {pattern!r}: a kind such as {meant[0]!r} must be spelt out")
    if kind not in kinds:
        return InputError(f"no signal matches {pattern!r}: {unknown('kind of signal', kind, [*kinds, *further])}")
    fields = label.lower().split(":")
    example = max(kinds[kind], key=lambda known: [*map(str.__eq__, fields, known.lower().split(":"))])
    return InputError(f"no signal matches {pattern!r}; one that exists is '{kind}:{example}'")


def default_stride(signals: int, steps: int, step: float) -> int:
    """The steps from one row of the default signals to the next: 1, 2, 5, 10 and so on."""
    longest = max(1, int(LONGEST_DEFAULT_INTERVAL / step + 1e-9))
    strides = (digit * 10**power for power in range(19) for digit in (1, 2, 5))
    return min(longest, next(stride for stride in strides if signals * steps <= DEFAULT_VALUES * stride))
