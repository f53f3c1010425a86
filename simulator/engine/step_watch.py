"""Rank 0's side of the step control: what is asked of the loop, what that has done, and the warning."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from gridtear_common.arrays import Array
from simulator.case.settings import Settings
from simulator.runtime.loop import Count
from simulator.runtime.step_control import MOST_HALVINGS, MOST_STRAIN, Division

TOLERANCE = 3e-3  # of a step's error, as the kernels weigh it
WARNING_TOLERANCE = 1e-2  # a step divided in vain costs a little time, but a warning in vain costs trust
# The estimate is the error of a first-order step. Euler's method really makes it, step after step, so it adds up.
EULER_TOLERANCE = 0.1  # in a second


class StepWatch:
    def __init__(self, settings: Settings, has_history: bool) -> None:
        self._settings = settings
        self._could_divide = settings.method == "heun" and not has_history
        self.divides = self._could_divide and settings.step_control == "auto"
        warns_beyond = EULER_TOLERANCE * settings.step if settings.method == "euler" else WARNING_TOLERANCE
        self.tolerance = TOLERANCE if self.divides else warns_beyond
        self.division = Division()
        self.divided_steps = 0
        self.guesses = True  # but a run that the first release began goes on with the iterations that it had
        self.warnings: list[str] = []

    def note_event(self) -> None:
        """Steps that failed before it say little of the grid after it."""
        self.division = Division(self.division.halvings, strain=self.division.strain)

    def follow(self, counts: Sequence[float]) -> bool:
        """Take over from an interval of the loop. True if it is time to `blame` the step."""
        self.divided_steps += int(counts[Count.DIVIDED])
        self.division = division_of(counts[Count.HALVINGS :])
        return self.division.strain > MOST_STRAIN

    def blame(self, time: float, device: str) -> None:
        """Once in a run."""
        self.division = self.division._replace(strain=-math.inf)
        settings = self._settings
        divided = f", even in {2**MOST_HALVINGS} pieces" if self.divides else ""
        advice = "take a shorter step"
        if self._could_divide and not self.divides:
            advice += ', or let step_control = "auto" divide it'
        elif settings.method == "euler":
            advice += ", or another method"
        self.warnings = [
            f"the step of {settings.step:g} s is too long for {settings.method}{divided}: by {time:.3f} s the error of "
            f"the integration had long been large, most of all in {device}, so the results may be numerical; {advice}"
        ]

    def snapshot(self) -> dict[str, Array]:
        return {
            "division": np.array(self.division, dtype=float),
            "divided": np.array(self.divided_steps),
            "warnings": np.array(self.warnings, dtype=str),
            "guesses": np.array(self.guesses),
        }

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        """That of a checkpoint of format 1 is empty."""
        self.division = division_of(snapshot["division"].tolist()) if snapshot else Division()
        self.divided_steps = int(snapshot.get("divided", 0))
        self.warnings = snapshot["warnings"].tolist() if snapshot else []
        self.guesses = bool(snapshot.get("guesses", bool(snapshot)))
        if not self.divides:
            self.division = self.division._replace(halvings=0)


def division_of(numbers: Sequence[float]) -> Division:
    halvings, calm, patience, has_joined, strain = numbers
    return Division(int(halvings), int(calm), int(patience), bool(has_joined), strain)
