"""How a run integrates and solves."""

from __future__ import annotations

import math
from dataclasses import dataclass

from gridtear_common.errors import InputError, unknown
from simulator.domains.emt.grounding import Grounding

METHODS = ("heun", "euler", "adams")
NETWORKS = ("sparse", "dense")
DOMAINS = ("rms", "emt")


@dataclass(frozen=True)
class Settings:
    step: float = 0.005
    method: str = "heun"
    network: str = "sparse"
    domain: str = "rms"
    grounding: Grounding = Grounding()

    def __post_init__(self) -> None:
        if not (math.isfinite(self.step) and self.step > 0):
            raise InputError(f"step must be a positive number of seconds, not {self.step}")
        for what, known in (("method", METHODS), ("network", NETWORKS), ("domain", DOMAINS)):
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
