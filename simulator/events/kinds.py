"""What can happen to a grid during a run. Times are in seconds, and buses go by their numbers in the input."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass

from gridtear_common.errors import InputError


@dataclass(frozen=True)
class Fault:
    """A short circuit: each of `phases` through its own r + jx, on the system base, to ground or else to the others.

    It is at `bus`, or on a line at the share `along` of its length from `from_bus`. Tripping that line ends it.
    """

    at: float
    bus: int | None = None
    duration: float = 0.0  # it must be given, but comes after `bus`
    r: float = 0.0
    x: float = 0.0001
    phases: str = "abc"
    _: KW_ONLY
    grounded: bool = True
    from_bus: int | None = None
    to_bus: int | None = None
    circuit: str | None = None
    along: float | None = None

    @property
    def is_balanced(self) -> bool:
        return sorted(self.phases.lower()) == list("abc")

    def is_ended_by(self, event: Event) -> bool:
        """Whether that event trips its line or its bus."""
        if isinstance(event, TripBus):
            return event.bus in (self.bus, self.from_bus, self.to_bus)
        if not isinstance(event, TripBranch) or {event.from_bus, event.to_bus} != {self.from_bus, self.to_bus}:
            return False
        return not (self.circuit and event.circuit) or self.circuit.upper().split() == event.circuit.upper().split()

    def check(self) -> None:
        """Refuse what is no fault on any grid."""
        place = {"from": self.from_bus, "to": self.to_bus, "along": self.along}
        lacking = [key for key, value in place.items() if value is None]
        if self.bus is not None and (len(lacking) < len(place) or self.circuit is not None):
            raise InputError("a fault is at a bus or along a line: give either bus, or from, to and along")
        if self.bus is None and len(lacking) == len(place):
            raise InputError("a fault event needs bus, or from, to and along")
        if self.bus is None and lacking:
            raise InputError(f"a fault along a line needs {' and '.join(lacking)}")
        if not 0 <= (self.along or 0) <= 1:
            raise InputError(f"along is a share of the line's length, from 0 to 1, not {self.along}")
        if not self.grounded and len(self.phases) < 2:
            raise InputError("a fault that is not grounded needs two phases or three")
        if self.duration <= 0:
            raise InputError("its duration must be positive")
        if self.r < 0 or self.x < 0:
            raise InputError("r and x cannot be negative")


@dataclass(frozen=True)
class TripBranch:
    """Open a branch. `circuit` may be left out where the two buses have only one."""

    at: float
    from_bus: int
    to_bus: int
    circuit: str | None = None


@dataclass(frozen=True)
class CloseBranch:
    """Close a branch. `circuit` may be left out where the two buses have only one."""

    at: float
    from_bus: int
    to_bus: int
    circuit: str | None = None


@dataclass(frozen=True)
class TripGenerator:
    """Disconnect a unit. `id` may be left out where the bus has only one."""

    at: float
    bus: int
    id: str | None = None


@dataclass(frozen=True)
class CloseGenerator:
    """Reconnect a tripped unit, in step with its bus and at the output that it began the run with."""

    at: float
    bus: int
    id: str | None = None


@dataclass(frozen=True)
class TripBus:
    """Disconnect everything at a bus: its branches, generators, loads and shunts."""

    at: float
    bus: int


@dataclass(frozen=True)
class TripLoad:
    """Disconnect a load, or with no `id` all those of the bus."""

    at: float
    bus: int
    id: str | None = None


@dataclass(frozen=True)
class SwitchShunt:
    """Connect or disconnect a shunt, or with no `id` all those of the bus."""

    at: float
    bus: int
    on: bool
    id: str | None = None


@dataclass(frozen=True)
class ScaleLoad:
    """Multiply the present load of a bus."""

    at: float
    bus: int
    factor: float


@dataclass(frozen=True)
class StepReference:
    """Add `by` to a set-point, such as an exciter's "vref" or a governor's "pref"."""

    at: float
    bus: int
    signal: str
    by: float
    id: str | None = None


@dataclass(frozen=True)
class StartEmt:
    """In a hybrid run, move buses from RMS to EMT."""

    at: float
    buses: tuple[int, ...]

    def __post_init__(self) -> None:
        _freeze_buses(self)


@dataclass(frozen=True)
class EndEmt:
    """In a hybrid run, move buses back to RMS, as soon as their waveforms are nearly sinusoidal and balanced."""

    at: float
    buses: tuple[int, ...]

    def __post_init__(self) -> None:
        _freeze_buses(self)


def _freeze_buses(event: StartEmt | EndEmt) -> None:
    """An event must be hashable, though it is given a list."""
    if isinstance(event.buses, Iterable) and not isinstance(event.buses, str):
        object.__setattr__(event, "buses", tuple(event.buses))


Event = (
    Fault
    | TripBranch
    | CloseBranch
    | TripGenerator
    | CloseGenerator
    | TripBus
    | TripLoad
    | SwitchShunt
    | ScaleLoad
    | StepReference
    | StartEmt
    | EndEmt
)

KINDS: dict[str, type[Event]] = {
    "fault": Fault,
    "trip-branch": TripBranch,
    "close-branch": CloseBranch,
    "trip-generator": TripGenerator,
    "close-generator": CloseGenerator,
    "trip-bus": TripBus,
    "trip-load": TripLoad,
    "switch-shunt": SwitchShunt,
    "scale-load": ScaleLoad,
    "step-reference": StepReference,
    "start-emt": StartEmt,
    "end-emt": EndEmt,
}
