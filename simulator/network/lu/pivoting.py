"""SuperLU's choice of pivots, for a matrix whose diagonal will not serve, as beside ideal sources."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridtear_common.arrays import Array, Integers
from simulator.network.lu.pattern import Pattern

_NEVER_A_PIVOT = 2.0**-100  # scales the boundary's rows, exactly, so that pivoting leaves them last


class Pivots(NamedTuple):
    rows: Integers  # the position of each, like the next
    columns: Integers
    pattern: Pattern  # just the factors' entries. It need not follow a tree, so no update can rely on it


def choose_pivots(
    row: Integers, column: Integers, value: Array, size: int, threshold: float, interior: int
) -> Pivots | None:
    """Rows and columns from `interior` on stay last. None if the matrix is singular."""
    matrix = sparse.csc_array((np.where(row < interior, value, value * _NEVER_A_PIVOT), (row, column)), (size, size))
    if not matrix.diagonal().all():  # SuperLU may crash on a pattern that is singular
        pattern = matrix.data, matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)  # as older SciPy needs
        if sparse.csgraph.structural_rank(sparse.csc_array(pattern, matrix.shape)) < size:
            return None
    try:
        options = {"SymmetricMode": True}  # keeps the order as it is
        solved = splu(matrix, "NATURAL", diag_pivot_thresh=threshold, relax=1, panel_size=1, options=options)
    except RuntimeError:
        return None
    if (solved.perm_r[interior:] < interior).any() or (solved.perm_c[interior:] < interior).any():
        return None
    given = sparse.coo_array((value != 0, (solved.perm_r[row], solved.perm_c[column])), matrix.shape)
    entries = given + sum(_marks(each) for each in (solved.L, solved.U))
    both = sparse.csc_array(sparse.tril(entries + entries.T, -1, format="csc"))
    both.sort_indices()
    return Pivots(solved.perm_r, solved.perm_c, Pattern(both.indptr.astype(np.int64), both.indices.astype(np.int64)))


def _marks(factor: sparse.csc_array) -> sparse.csc_array:
    return sparse.csc_array((np.ones(len(factor.data)), factor.indices, factor.indptr), factor.shape)
