"""How a run integrates and solves."""

from __future__ import annotations

import math
from dataclasses import dataclass

from gridtear_common.errors import InputError, unknown

METHODS = ("heun", "euler", "adams")
NETWORKS = ("sparse", "dense")
STEP_CONTROLS = ("auto", "fixed")
CUTS = ("auto", "central", "distributed")
LINES = ("pi", "wave")


@dataclass(frozen=True)
class BranchSequence:
    """One branch's zero sequence, per unit on the system base. `winding` names the side of `from_bus` first."""

    from_bus: int
    to_bus: int
    circuit: str | None = None
    r: float | None = None
    x: float | None = None
    b: float | None = None
    winding: str | None = None


@dataclass(frozen=True)
class Grounding:
    """What stands in where the input says nothing of the zero sequence."""

    zero_impedance_ratio: float = 3.0  # of a line, to its positive sequence, like the next
    zero_charging_ratio: float = 0.6
    winding: str = "YNyn"
    grounded_machines: bool = True
    grounded_loads: bool = True
    zero_sequence: tuple[BranchSequence, ...] = ()


@dataclass(frozen=True)
class Hybrid:
    """The regions in EMT of a run that is otherwise in RMS. Buses go by their numbers in the input."""

    buses: tuple[int, ...] = ()  # at the start, with those of the next
    around: tuple[int, int] | None = None  # a bus, and a depth in branches
    step: float = 0.00005
    method: str = "adams"
    lines: str = "pi"

    def steps_in(self, step: float) -> int:
        """How many of its own make one of RMS."""
        count = round(step / self.step)
        if count < 1 or abs(count * self.step - step) > 1e-9 * step:
            raise InputError(f"the step, {step:g} s, must be a whole number of times emt_step, {self.step:g} s")
        return count


@dataclass(frozen=True)
class Settings:
    step: float = 0.005
    method: str = "heun"
    network: str = "sparse"
    domain: str = "rms"
    grounding: Grounding = Grounding()
    step_control: str = "auto"
    cut: str = "auto"
    lines: str = "pi"
    hybrid: Hybrid | None = None  # all the others are then those of its side in RMS

    def __post_init__(self) -> None:
        if not (math.isfinite(self.step) and self.step > 0):
            raise InputError(f"step must be a positive number of seconds, not {self.step}")
        choices = {"method": METHODS, "network": NETWORKS, "step_control": STEP_CONTROLS, "cut": CUTS, "lines": LINES}
        for what, known in choices.items():
            if getattr(self, what) not in known:
                raise unknown(what, getattr(self, what), known)

    @property
    def evaluations(self) -> int:
        """How often a step evaluates the components and solves the network."""
        return 2 if self.method == "heun" else 1

    @property
    def reach(self) -> float:
        """The fastest mode, times the step, that runs without sub-steps: half of the method's limit of stability."""
        return 0.5 if self.method == "adams" else 1.0
