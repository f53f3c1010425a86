"""Times as counts of steps, in spite of rounding."""

from __future__ import annotations

import math

SNAP = 1e-6  # of a step: a time this near to a step's end is that end


def steps_to_reach(time: float, step: float) -> int:
    """The fewest whole steps that reach a time."""
    return math.ceil(time / step - SNAP)


def position_of(time: float, step: float, whole: bool) -> float:
    """A time in steps. Where all steps are `whole`, a time within one waits for its end."""
    if whole:
        return float(steps_to_reach(time, step))
    steps = time / step
    return float(round(steps)) if abs(steps - round(steps)) < SNAP else steps
