"""The two-part QUBO as a mixed-integer linear program, which HiGHS solves with a proof.

A cut edge is a bound on a helper variable. A squared imbalance is convex, so secants bound it from below; where the
loads are whole multiples of a unit, secants between neighbouring multiples are exact.
"""

from __future__ import annotations

import math
import time
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from gridtear_common.arrays import Floats, Integers
from partitioner.objectives.problem import Goal, Level, energy

_NEAR = np.r_[np.arange(24), np.round(24 * 1.5 ** np.arange(24))]
_GAP = 1e-9


class Solution(NamedTuple):
    assignment: Integers
    energy: float
    bound: float  # no assignment has less energy
    proved: bool


class _Square(NamedTuple):
    """weight * (loads @ z - target)**2, where loads @ z is a multiple of `step`, if that is not zero."""

    loads: Floats
    target: float
    weight: float
    step: float


def solve(level: Level, goal: Goal, seconds: float = math.inf, seed: int = 0, fewest: int = 0) -> Solution:
    """Minimise a two-part problem, with at least `fewest` nodes in each part. Edge weights may be negative."""
    deadline = time.perf_counter() + seconds
    highs = highspy.Highs()
    options = {"output_flag": False, "mip_rel_gap": _GAP, "mip_abs_gap": 0.0, "random_seed": seed % 2**31}
    for option, value in options.items():
        highs.setOptionValue(option, value)
    scale = float(np.abs(level.weights).mean()) if level.weights.any() else 1.0
    constant = _add_cut(highs, level, goal, scale, fewest)
    squares = []
    for term, loads in enumerate(level.loads.T):
        if not loads.any():
            continue
        if weight := 4 * goal.spread[term] + 2 * goal.squares[term]:
            # Both forms are a square in what part 1 carries above the middle, plus a constant.
            targets = goal.targets[:, term]
            step = _step(loads)
            unit = step or float(loads.mean())
            left_over = loads.sum() - targets.sum()
            square = _Square(loads / unit, (targets[1] + left_over / 2) / unit, weight * unit**2 / scale, step / unit)
            constant += goal.squares[term] * left_over**2 / 2
            squares.append((_add_square(highs, square), square))
        if goal.excess[term]:
            unit = float(loads.mean())  # loads in seconds are smaller than the tolerance of HiGHS
            capacities = goal.targets[:, term] + goal.slack[:, term]
            _add_excess(highs, loads / unit, capacities / unit, goal.excess[term] * unit / scale)
    best = np.arange(level.size) % 2
    bound = float(level.weights[level.weights < 0].sum()) / 2
    while True:
        highs.setOptionValue("time_limit", max(deadline - time.perf_counter(), 0.0))
        highs.run()
        bound = max(bound, highs.getInfo().mip_dual_bound * scale + constant)
        found = np.round(highs.getSolution().col_value[: level.size]).astype(np.int64)
        if highs.getInfo().primal_solution_status == 2 and energy(level, goal, found) <= energy(level, goal, best):
            best = found
        lowest = energy(level, goal, best)
        proved = lowest - bound <= 1e-6 * max(abs(lowest), scale)
        if proved or not squares or highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return Solution(best, lowest, float(min(bound, lowest)), bool(proved))
        for column, square in squares:
            _add_secants(highs, column, square, np.array([square.loads @ found]))


def _step(loads: Floats) -> float:
    whole = np.all(loads == np.round(loads)) and loads.max() < 2**53
    return float(np.gcd.reduce(loads.astype(np.int64))) if whole else 0.0


def _add_columns(highs: highspy.Highs, costs: Floats, lowest: float, highest: float, whole: bool = False) -> int:
    first = highs.getNumCol()
    count = len(costs)
    columns = np.arange(first, first + count, dtype=np.int32)
    highs.addVars(count, np.full(count, lowest), np.full(count, highest))
    highs.changeColsCost(count, columns, costs)
    if whole:
        highs.changeColsIntegrality(count, columns, np.ones(count, np.uint8))
    return first


def _add_rows(highs: highspy.Highs, columns: Integers, values: Floats, lowest: Floats, highest: Floats) -> None:
    """One constraint for each row of `columns`. The other arguments are broadcast."""
    count, width = columns.shape
    places = (np.repeat(np.arange(count), width), columns.reshape(-1))
    rows = sparse.csr_array((np.broadcast_to(values, columns.shape).reshape(-1), places), (count, highs.getNumCol()))
    rows.eliminate_zeros()
    lowest, highest = (np.broadcast_to(limit, count).astype(float) for limit in (lowest, highest))
    highs.addRows(count, lowest, highest, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)


def _add_cut(highs: highspy.Highs, level: Level, goal: Goal, scale: float, fewest: int) -> float:
    """Add the nodes and edges, and give the energy that their columns leave out."""
    _add_columns(highs, level.away * (1 - 2 * level.home) / scale, 0, 1, whole=True)
    mirrored = all(np.array_equal(*rows) for rows in (goal.targets, goal.slack)) and not level.away.any()
    if mirrored:
        highs.changeColBounds(int(np.diff(level.starts).argmax()), 0, 0)
    if fewest:
        _add_rows(highs, np.arange(level.size)[None], np.ones(1), np.array(fewest), np.array(level.size - fewest))
    once = level.owners() < level.neighbours
    weights = level.weights[once]
    first = _add_columns(highs, weights / scale, 0, 1)
    columns = np.c_[first + np.arange(len(weights)), level.owners()[once], level.neighbours[once]]
    unbounded = np.array(math.inf)
    zero = np.array(0.0)
    _add_rows(highs, columns[weights >= 0], np.array([1.0, 1, -1]), zero, unbounded)
    _add_rows(highs, columns[weights >= 0], np.array([1.0, -1, 1]), zero, unbounded)
    _add_rows(highs, columns[weights < 0], np.array([1.0, -1, -1]), -unbounded, zero)
    _add_rows(highs, columns[weights < 0], np.array([1.0, 1, 1]), -unbounded, np.array(2.0))
    return float(level.away @ level.home)


def _add_square(highs: highspy.Highs, square: _Square) -> int:
    """Add a column for the load that part 1 carries, and after it one for the square."""
    column = _add_columns(highs, np.zeros(1), 0, float(square.loads.sum()), whole=bool(square.step))
    _add_columns(highs, np.array([square.weight]), 0, math.inf)
    columns = np.r_[np.arange(len(square.loads)), column][None]
    _add_rows(highs, columns, np.r_[square.loads, -1], np.zeros(1), np.zeros(1))
    points = square.target + np.r_[_NEAR, -_NEAR[1:]] * (square.step or 0.05)
    _add_secants(highs, column, square, points[(points > -1) & (points <= square.loads.sum())])
    return column


def _add_secants(highs: highspy.Highs, column: int, square: _Square, points: Floats) -> None:
    left = (np.floor(points + 1e-9) if square.step else points) - square.target
    slopes = 2 * left + square.step
    columns = np.tile([column, column + 1], (len(points), 1))
    lowest = left**2 - slopes * (left + square.target)
    _add_rows(highs, columns, np.c_[-slopes, np.ones(len(points))], lowest, np.array(math.inf))


def _add_excess(highs: highspy.Highs, loads: Floats, capacities: Floats, weight: float) -> None:
    column = _add_columns(highs, np.array([weight]), 0, math.inf)
    columns = np.tile(np.r_[np.arange(len(loads)), column], (2, 1))
    lowest = np.array([loads.sum(), 0]) - capacities
    _add_rows(highs, columns, np.array([np.r_[loads, 1], np.r_[-loads, 1]]), lowest, np.array(math.inf))
