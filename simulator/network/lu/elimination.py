"""Gaussian elimination on a given pattern, with the pivots on the diagonal."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Array, Integers
from gridtear_common.compiled import compiled_bare, helper_bare
from simulator.network.lu.pattern import Pattern


class Eliminated(NamedTuple):
    """L D U for the pattern's columns, with ones on the diagonals of L and U."""

    lower: Array  # in the pattern, like the next
    upper: Array  # its transpose. Where the matrix is symmetric, it equals `lower` to the last digit
    pivots: Array  # the reciprocals of D
    rest: Array  # what is left of the other rows and columns, in full


@helper_bare
def _find(rows: Integers, first: int, end: int, row: int) -> int:
    """The first place from which the rows are no lower."""
    while end - first > 4:
        middle = (first + end) >> 1
        if rows[middle] < row:
            first = middle + 1
        else:
            end = middle
    while first < end and rows[first] < row:
        first += 1
    return first


@compiled_bare
def _eliminate(
    pattern: Pattern, row: Integers, column: Integers, value: Array, into: Eliminated, threshold: float, interior: int
) -> bool:
    starts, rows = pattern
    lower, upper, pivots, rest = into
    head = len(pivots)
    for entry in range(len(value)):
        one, other = row[entry], column[entry]
        low, high = (one, other) if one < other else (other, one)
        if low >= head:
            rest[one - head, other - head] += value[entry]
        elif low == high:
            pivots[low] += value[entry]
        elif value[entry] != 0:  # a pattern that takes no updates may have no room for it
            place = _find(rows, starts[low], starts[low + 1], high)
            if one == high:
                lower[place] += value[entry]
            else:
                upper[place] += value[entry]
    for pivot in range(head):
        own = pivots[pivot]
        square = own.real * own.real + own.imag * own.imag
        if not square > 0:
            return False
        pivots[pivot] = reciprocal = own.conjugate() * (1 / square)
        end = starts[pivot + 1]
        for entry in range(starts[pivot], end):
            target, below = rows[entry], lower[entry]
            if target < interior and threshold**2 * (below.real * below.real + below.imag * below.imag) > square:
                return False
            left, right = below * reciprocal, upper[entry] * reciprocal
            if target >= head:
                rest[target - head, target - head] -= below * right
                for later in range(entry + 1, end):
                    rest[rows[later] - head, target - head] -= lower[later] * right
                    rest[target - head, rows[later] - head] -= upper[later] * left
            else:
                pivots[target] -= below * right
                place, last = starts[target], starts[target + 1]
                for later in range(entry + 1, end):
                    if place < last and rows[place] != rows[later]:
                        place = _find(rows, place, last, rows[later])
                    if place < last and rows[place] == rows[later]:
                        lower[place] -= lower[later] * right
                        upper[place] -= upper[later] * left
                        place += 1
            lower[entry], upper[entry] = left, right
    return True


def eliminate(
    pattern: Pattern, row: Integers, column: Integers, value: Array, size: int, threshold: float, interior: int
) -> Eliminated | None:
    """None if a pivot is zero, or under `threshold` times an entry below it among the first `interior` rows."""
    head = len(pattern.starts) - 1
    shapes = len(pattern.rows), len(pattern.rows), head, (size - head, size - head)
    into = Eliminated(*(np.zeros(shape, dtype=value.dtype) for shape in shapes))
    row, column = (np.ascontiguousarray(each, dtype=np.int32) for each in (row, column))
    return into if _eliminate(pattern, row, column, np.ascontiguousarray(value), into, threshold, interior) else None
