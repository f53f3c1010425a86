"""The pattern that holds a matrix's triangular factors, whatever the values of its entries."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gridtear_common.arrays import Array, Integers
from gridtear_common.compiled import compiled_bare


class Pattern(NamedTuple):
    """Below the diagonal, column by column, for L and for the transpose of U alike.

    A column's first row is its parent in the elimination tree, and its other rows are all in that parent's column.
    """

    starts: Integers
    rows: Integers

    def first_columns(self, count: int) -> Pattern:
        return Pattern(self.starts[: count + 1], self.rows[: self.starts[count]])

    def values_of(self, factor: sparse.csc_array) -> Array:
        """A lower triangle's values in this pattern, with zeros where it has none."""
        places = np.empty(factor.indptr[len(self.starts) - 1], dtype=np.int64)
        given = factor.indptr.astype(np.int64), factor.indices.astype(np.int64)
        _locate(self.starts, self.rows, *given, np.empty(factor.shape[0], dtype=np.int64), places)
        values = np.zeros(len(self.rows) + 1, dtype=factor.dtype)
        values[places] = factor.data[: len(places)]
        return values[:-1]


@compiled_bare
def _locate(
    starts: Integers, rows: Integers, given_starts: Integers, given_rows: Integers, place: Integers, found: Integers
) -> None:
    """Where each given entry stands in the pattern. The diagonal goes one past its end."""
    for column in range(len(starts) - 1):
        place[column] = len(rows)
        for entry in range(starts[column], starts[column + 1]):
            place[rows[entry]] = entry
        for entry in range(given_starts[column], given_starts[column + 1]):
            found[entry] = place[given_rows[entry]]


@compiled_bare
def _fill(starts: Integers, columns: Integers, tree: Integers, cursors: Integers, rows: Integers) -> None:
    """A row fills in every column on the way up the tree from its own entries. With no room in `rows`, only count."""
    parent = tree[0]
    reached_by = tree[1]
    for row in range(len(starts) - 1):
        reached_by[row] = row
        for entry in range(starts[row], starts[row + 1]):
            column = columns[entry]
            while reached_by[column] != row:
                reached_by[column] = row
                if len(rows):
                    rows[cursors[column]] = row
                cursors[column] += 1
                parent[column] = min(parent[column], row)
                column = parent[column]


def filled_pattern(row: Integers, column: Integers, size: int) -> Pattern:
    """For a matrix with these entries, which is eliminated in the order of its numbers."""
    ends = np.maximum(row, column), np.minimum(row, column)
    below = sparse.csr_array((np.ones(len(row), dtype=bool), ends), shape=(size, size))
    entries = below.indptr.astype(np.int64), below.indices.astype(np.int64)
    tree = np.full((2, size), size)
    starts = np.zeros(size + 1, dtype=np.int64)
    _fill(*entries, tree, starts[1:], starts[:0])
    starts = np.cumsum(starts)
    rows = np.empty(starts[-1], dtype=np.int64)
    _fill(*entries, tree, starts.copy(), rows)
    return Pattern(starts, rows)


def pattern_of(lower: sparse.csc_array, upper: sparse.csc_array) -> Pattern:
    """Just the entries of two lower triangles. It need not follow a tree, so no update can rely on it."""
    first, second = (
        sparse.csc_array((np.ones(len(each.data)), each.indices, each.indptr), each.shape) for each in (lower, upper)
    )
    both = sparse.csc_array(sparse.tril(first + second, -1, format="csc"))
    both.sort_indices()
    return Pattern(both.indptr.astype(np.int64), both.indices.astype(np.int64))
