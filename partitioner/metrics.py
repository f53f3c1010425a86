"""How good a set of samples is: the paper's L (3), L_min (4) and time to solution (5), with confidence intervals."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, stdtrit

from gridtear_common.arrays import Floats
from gridtear_common.errors import InputError

HIT = 1e-9  # a relative error below this is rounding


class Interval(NamedTuple):
    value: float
    low: float
    high: float


class Quality(NamedTuple):
    reads: int
    hits: int  # reads at the optimum, or within the target
    mean_error: Interval  # Student's t
    lowest_error: Interval  # the exact bootstrap: where L_min falls if as many reads are drawn again from these
    time_to_solution: Interval  # from the Clopper-Pearson interval of the chance of a hit


def relative_error(energies: ArrayLike, optimum: float) -> Floats:
    """L. With an optimum of zero, it is zero for a hit and infinite for a miss."""
    distance = np.abs(np.asarray(energies, dtype=float) - optimum)
    errors = distance / abs(optimum) if optimum else np.where(distance > HIT, math.inf, 0.0)
    return np.where(errors < HIT, 0.0, errors)


def time_to_solution(chance: float, time_of_a_read: float, certainty: float = 0.99) -> float:
    """The time to hit at least once with probability `certainty`: infinite with no chance, and at least one read."""
    if chance <= 0:
        return math.inf
    return time_of_a_read * (1.0 if chance >= certainty else math.log1p(-certainty) / math.log1p(-chance))


def assess(
    energies: ArrayLike,
    optimum: float,
    time_of_a_read: float = 1.0,
    counts: ArrayLike | None = None,
    confidence: float = 0.95,
    target: float = 0.0,
) -> Quality:
    """Judge samples. `counts` are a sample set's `num_occurrences`. With no time given, times are in reads.

    A hit is a read whose L is at most `target`: by default, the optimum.

    >>> quality = assess([2.0, 3.0], optimum=2.0, counts=[50, 50])
    >>> quality.hits, round(quality.time_to_solution.value, 2)
    (50, 6.64)
    """
    errors = relative_error(energies, optimum)
    weights = np.ones(len(errors), int) if counts is None else np.asarray(counts)
    if weights.shape != errors.shape or weights.sum() < 1 or weights.min() < 0:
        raise InputError("there must be at least one sample, and a count of at least 0 for each")
    if not 0 <= target < math.inf:
        raise InputError(f"the target L must be a number, zero or more, not {target!r}")
    errors = errors[weights > 0]
    weights = weights[weights > 0]
    reads = int(weights.sum())
    hits = int(weights[errors <= target * (1 + HIT)].sum())
    tail = (1 - confidence) / 2
    least = betaincinv(hits, reads - hits + 1, tail) if hits else 0.0
    most = betaincinv(hits + 1, reads - hits, 1 - tail) if hits < reads else 1.0
    times = Interval(*(time_to_solution(float(chance), time_of_a_read) for chance in (hits / reads, most, least)))
    order = np.argsort(errors)
    reached = 1 - (1 - np.cumsum(weights[order]) / reads) ** reads
    lowest = Interval(*errors[order][np.searchsorted(reached, [0, tail, 1 - tail])].tolist())
    mean = float(errors @ weights / reads)
    margin = math.inf
    if reads > 1 and mean < math.inf:
        margin = float(stdtrit(reads - 1, 1 - tail)) * math.sqrt((errors - mean) ** 2 @ weights / (reads - 1) / reads)
    return Quality(reads, hits, Interval(mean, mean - margin if margin < mean else 0.0, mean + margin), lowest, times)
