"""The difference of two recordings that have their own instants, and jump at events."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Array, Floats

_DIGITS = 9  # of a time: beyond them, sums of steps differ by rounding alone
_NEAR = 0.05  # of a step: other tools keep their time in single precision, and files round it
_AROUND = 8  # steps on either side of a jump, which tell how long one is there
_NEAREST = 5e-4  # seconds


class Samples(NamedTuple):
    """The row at a jump's instant holds the values just before it, and a second row there those just after."""

    times: Floats
    values: Floats  # (times, signals)

    def tidied(self, jumps: Floats) -> Samples:
        """With rows that are all but at a jump put at it, and only the first and the last row of any one instant."""
        times = self.times.round(_DIGITS)
        steps = np.diff(times)
        if len(jumps) and steps.any():
            nearest = np.searchsorted((jumps[1:] + jumps[:-1]) / 2, times)
            near = np.minimum(_NEAREST, _NEAR * _steps_at(jumps, times[1:][steps > 0], steps[steps > 0]))
            times = np.where(np.abs(times - jumps[nearest]) <= near[nearest], jumps[nearest], times)
        is_inner = np.r_[False, times[2:] == times[:-2], False]
        return Samples(times[~is_inner], self.values[~is_inner] if is_inner.any() else self.values)

    def with_own_jumps(self, jumps: Floats) -> Floats:
        times = self.tidied(jumps).times
        return np.union1d(jumps, times[1:][np.diff(times) == 0])

    def between(self, start: float, end: float) -> Samples:
        rows = slice(np.searchsorted(self.times, start), np.searchsorted(self.times, end, "right"))
        return Samples(self.times[rows], self.values[rows])

    def at(self, times: Floats, jumps: Floats) -> Floats:
        """At another recording's instants, by straight lines. NaN where such a line would cross a jump."""
        own = self.times
        is_after = np.r_[False, np.diff(times) == 0]
        upper = np.searchsorted(own, times).clip(max=len(own) - 1)
        is_row = own[upper] == times
        upper = np.where(is_row & is_after, np.searchsorted(own, times, "right") - 1, upper)
        lower = np.where(is_row, upper, upper - 1)
        is_past_jump = np.r_[False, np.diff(own) == 0][lower]
        first_ahead = np.where(
            is_past_jump, np.searchsorted(jumps, own[lower], "right"), np.searchsorted(jumps, own[lower])
        )
        is_unknown = np.where(is_row, is_after & ~is_past_jump, first_ahead < np.searchsorted(jumps, own[upper]))
        share = np.divide(times - own[lower], own[upper] - own[lower], out=np.zeros(len(times)), where=~is_row)
        share[is_unknown] = np.nan
        values = self.values[lower]
        with np.errstate(invalid="ignore"):
            values += share[:, None] * (self.values[upper] - values)
        return values


def _steps_at(jumps: Floats, ends: Floats, steps: Floats) -> Floats:
    """The usual step, or a shorter one on either side of each jump, as while a region runs in EMT."""
    places = np.searchsorted(ends, jumps)[:, None] + np.arange(-_AROUND, _AROUND)
    sides = np.median(steps.take(places, mode="clip").reshape(-1, 2, _AROUND), axis=2)
    return np.asarray(np.minimum(np.median(steps), sides.min(axis=1)))


def instants(times: list[float]) -> Floats:
    return np.unique(np.round(times, _DIGITS))


def difference(candidate: Samples, reference: Samples, jumps: Floats, start: float, end: float) -> Samples:
    """At the instants of the one that has fewer, since lines between the other's rows stray least from the truth."""
    ours = candidate.between(start, end)
    theirs = reference.between(start, end)
    with np.errstate(invalid="ignore"):
        if len(np.unique(ours.times)) < len(np.unique(theirs.times)):
            return Samples(ours.times, ours.values - reference.at(ours.times, jumps))
        return Samples(theirs.times, candidate.at(theirs.times, jumps) - theirs.values)


def is_settling(times: Floats, jumps: Floats, seconds: float) -> Array:
    """Which instants are at a jump, or at most so long after one. With no time to settle, none is."""
    last = np.r_[-np.inf, jumps][np.searchsorted(jumps, times, "right")]
    return (times - last <= seconds + 10.0**-_DIGITS) & (seconds > 0)
