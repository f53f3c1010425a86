"""Intervals of 95%, and how they stand in tables, sentences and figures. One value has none: its bounds are NaN."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import bdtr, betaincinv, stdtrit

from gridtear_common.arrays import Integers
from partitioner.metrics import Interval

_TAIL = 0.025
RESAMPLES = 400


def about(value: float, error: float, freedom: int) -> Interval:
    """Student's t, from a standard error."""
    margin = float(stdtrit(freedom, 1 - _TAIL)) * error if freedom > 0 else math.nan
    return Interval(float(value), float(value - margin), float(value + margin))


def _error(values: Any) -> float:
    return float(values.std(ddof=1)) / math.sqrt(len(values)) if len(values) > 1 else math.nan


def of_mean(values: ArrayLike, least: float = 0.0) -> Interval:
    """`least` is what the quantity cannot go below, unless a value does."""
    found = np.asarray(values, dtype=float)
    if not np.isfinite(found).all():
        return Interval(float(found.mean()), math.nan, math.nan)
    mean = about(found.mean(), _error(found), len(found) - 1)
    return mean._replace(low=least) if mean.low < least <= found.min() else mean


def of_difference(first: ArrayLike, second: ArrayLike) -> Interval:
    """Of two means whose values come in pairs, so that what the two of a pair share cancels."""
    return of_mean(np.subtract(first, second), -math.inf)


def of_ratio(first: ArrayLike, second: ArrayLike) -> Interval:
    """Of two means whose values come in pairs. It is above 1 if the first is the higher, even below zero."""
    base = np.asarray(second, dtype=float)
    excess = np.asarray(first, dtype=float) - base
    if not base.mean():
        return Interval(math.inf if excess.any() else 1.0, math.nan, math.nan)
    residuals = excess - excess.mean() / base.mean() * base
    ratio = about(1 + excess.mean() / abs(base.mean()), _error(residuals) / abs(base.mean()), len(base) - 1)
    return ratio._replace(low=0.0) if ratio.low < 0 < min(base.min(), (base + excess).min()) else ratio


def of_quantile(values: ArrayLike, share: float = 0.5) -> Interval:
    """Between two of the values, whatever their distribution. With too few for 95%, it is their whole range."""
    ordered = np.sort(np.asarray(values, dtype=float))
    count = len(ordered)
    if count == 1:
        return Interval(float(ordered[0]), math.nan, math.nan)
    at_most = bdtr(np.arange(count + 1), count, share)  # the chance of so many values below the true quantile
    low, high = np.clip(np.searchsorted(at_most, [_TAIL, 1 - _TAIL]) - [1, 0], 0, count - 1)
    middle = np.median(ordered) if share == 0.5 else ordered[int(share * count)]
    return Interval(float(middle), float(ordered[low]), float(ordered[high]))


def of_share(hits: int, count: int) -> Interval:
    """Clopper and Pearson's."""
    low = betaincinv(hits, count - hits + 1, _TAIL) if hits else 0.0
    high = betaincinv(hits + 1, count - hits, 1 - _TAIL) if hits < count else 1.0
    return Interval(hits / count, float(low), float(high))


def of_line(across: ArrayLike, along: ArrayLike, groups: ArrayLike) -> tuple[Interval, Interval]:
    """The slope and the intercept by least squares. Points of one group may err alike, and some more than others.

    So the errors are the jackknife's, which leaves out one group at a time.
    """
    points, labels = np.array([across, along], dtype=float), np.asarray(groups)
    line = np.polyfit(points[0], points[1], 1)
    rests = [points[:, labels != label] for label in np.unique(labels)]
    freedom = len(rests) - 1
    errors = np.full(2, math.nan)
    if all(len(set(rest[0])) > 1 for rest in rests):
        errors = np.sqrt(freedom * np.var([np.polyfit(rest[0], rest[1], 1) for rest in rests], axis=0))
    return about(line[0], errors[0], freedom), about(line[1], errors[1], freedom)


def draws(count: int) -> Integers:
    """For the bootstrap: in each row, as many of `count` things drawn again."""
    return np.random.default_rng(0).integers(count, size=(RESAMPLES, count))


def of_resamples(value: float, resampled: Sequence[float | None]) -> Interval:
    """The bootstrap's percentiles. A draw that tells nothing is None."""
    found = [each for each in resampled if each is not None]
    low, high = np.quantile(found, [_TAIL, 1 - _TAIL]).tolist() if len(found) > 1 else (math.nan, math.nan)
    return Interval(value, min(low, value), max(high, value))


def quotient(first: Interval, second: Interval) -> Interval:
    """Of two positive figures that were measured apart. Their relative margins add as squares."""
    value = first.value / second.value
    below = math.hypot(math.log(first.low / first.value), math.log(second.high / second.value))
    above = math.hypot(math.log(first.high / first.value), math.log(second.low / second.value))
    return Interval(value, value * math.exp(-below), value * math.exp(above))


def columns(name: str, interval: Interval, joint: str = " ") -> dict[str, Any]:
    """NAME, `NAME low` and `NAME high`. Bounds that are not known stay empty."""
    low, high = (None if math.isnan(bound) else bound for bound in interval[1:])
    return {name: interval.value, f"{name}{joint}low": low, f"{name}{joint}high": high}


def interval_in(row: Mapping[str, Any], name: str) -> Interval:
    """What `columns` wrote. A point that an earlier gridtear stored may have no bounds."""
    bounds = (row.get(f"{name} {side}", row.get(f"{name}_{side}")) for side in ("low", "high"))
    return Interval(*(math.nan if each is None else each for each in (row[name], *bounds)))


def told(interval: Interval, style: str = ".3g", unit: str = "") -> str:
    """As in `1.2 s (1.1 to 1.3)`."""
    value, low, high = (format(each, style) for each in interval)
    return f"{value}{unit}" if math.isnan(interval.low) else f"{value}{unit} ({low} to {high})"


def bars(intervals: Sequence[Interval]) -> tuple[Any, Any]:
    """The values, and the lengths below and above them, for Matplotlib's `errorbar`."""
    value, low, high = np.array(intervals, dtype=float).reshape(-1, 3).T
    with np.errstate(invalid="ignore"):
        return value, np.nan_to_num(np.maximum([value - low, high - value], 0.0), posinf=0.0)


def bars_of(rows: Sequence[Mapping[str, Any]], name: str) -> tuple[Any, Any]:
    return bars([interval_in(row, name) for row in rows])
