"""The pattern that holds a matrix's triangular factors, whatever the values of its entries."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Integers
from gridtear_common.compiled import compiled_bare


class Pattern(NamedTuple):
    """Below the diagonal, column by column, for L and for the transpose of U alike. Each column's rows ascend.

    A column's first row is its parent in the elimination tree, and its other rows are all in that parent's column.
    """

    starts: Integers
    rows: Integers

    def first_columns(self, count: int) -> Pattern:
        return Pattern(self.starts[: count + 1], self.rows[: self.starts[count]])


@compiled_bare
def _chain(row: Integers, column: Integers, last: Integers, earlier: Integers) -> None:
    """Lists the entries off the diagonal by the larger of their two numbers."""
    for entry in range(len(row)):
        if row[entry] != column[entry]:
            larger = row[entry] if row[entry] > column[entry] else column[entry]
            earlier[entry] = last[larger]
            last[larger] = entry


@compiled_bare
def _fill(sums: Integers, last: Integers, earlier: Integers, tree: Integers, cursors: Integers, rows: Integers) -> None:
    """A row fills in every column on the way up the tree from its own entries. With no room in `rows`, only count."""
    parent = tree[0]
    reached_by = tree[1]
    for row in range(len(last)):
        reached_by[row] = row
        entry = last[row]
        while entry >= 0:
            column = sums[entry] - row
            while reached_by[column] != row:
                reached_by[column] = row
                if len(rows):
                    rows[cursors[column]] = row
                cursors[column] += 1
                if row < parent[column]:
                    parent[column] = row
                column = parent[column]
            entry = earlier[entry]


def filled_pattern(row: Integers, column: Integers, size: int) -> Pattern:
    """For a matrix with these entries, which is eliminated in the order of its numbers."""
    row, column = (np.ascontiguousarray(each, dtype=np.int32) for each in (row, column))
    chains = np.full(size, -1, dtype=np.int32), np.empty(len(row), dtype=np.int32)
    _chain(row, column, *chains)
    sums = row + column
    tree = np.full((2, size), size, dtype=np.int32)
    starts = np.zeros(size + 1, dtype=np.int64)
    _fill(sums, *chains, tree, starts[1:], starts[:0])
    starts = np.cumsum(starts)
    rows = np.empty(starts[-1], dtype=np.int64)
    _fill(sums, *chains, tree, starts.copy(), rows)
    return Pattern(starts, rows)
