"""Square sparse matrices and their factors, by SciPy's compiled routines alone.

Importing `scipy.sparse` takes longer than all the rest of a small run, and those routines load in 3 ms. They are not
public, so a SciPy that is newer than any they were tried with is called the usual way.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from gridtear_common.arrays import Array, Integers
from gridtear_common.lazy import extension, version_of

_NEWEST_TRIED = (1, 18)
_TOOLS = "scipy.sparse._sparsetools"
_SUPERLU = "scipy.sparse.linalg._dsolve._superlu"


def _is_tried() -> bool:
    return tuple(map(int, version_of("scipy").split(".")[:2])) <= _NEWEST_TRIED


class Matrix:
    """Row by row, with each row's columns in order. Entries that are given for one place add up."""

    def __init__(self, row: Integers, column: Integers, value: Array, size: int) -> None:
        self.size = size
        self._is_direct = _is_tried()
        given = np.ascontiguousarray(row, np.int32), np.ascontiguousarray(column, np.int32), np.ascontiguousarray(value)
        if any(len(each) != len(value) or (len(each) and each.view(np.uint32).max() >= size) for each in given[:2]):
            raise ValueError("an entry lies outside the matrix")  # which the routines would not notice
        if self._is_direct:
            tools = extension(_TOOLS)
            starts, column, value = np.empty(size + 1, np.int32), np.empty_like(given[1]), np.empty_like(given[2])
            tools.coo_tocsr(size, size, len(value), *given, starts, column, value)
            if not tools.csr_has_sorted_indices(size, starts, column):
                tools.csr_sort_indices(size, starts, column, value)
            tools.csr_sum_duplicates(size, size, starts, column, value)
        else:
            from scipy.sparse import csr_array

            whole = csr_array((given[2], given[:2]), shape=(size, size))
            starts, column, value = whole.indptr.astype(np.int32), whole.indices.astype(np.int32), whole.data
        self._starts = starts
        self.column: Integers = column[: starts[-1]]
        self.value: Array = value[: starts[-1]]

    @cached_property
    def row(self) -> Integers:
        return np.repeat(np.arange(self.size, dtype=np.int32), np.diff(self._starts))

    @cached_property
    def in_scipy(self) -> Any:
        from scipy.sparse import csr_array

        return csr_array((self.value, self.column, self._starts), shape=(self.size, self.size))

    def diagonal(self) -> Array:
        found = np.zeros(self.size, self.value.dtype)
        is_own = self.row == self.column
        found[self.row[is_own]] = self.value[is_own]
        return found

    def __matmul__(self, vector: Array) -> Array:
        if not self._is_direct or vector.shape != (self.size,):
            return np.asarray(self.in_scipy @ vector)
        product = np.zeros(self.size, np.result_type(self.value, vector))
        extension(_TOOLS).csr_matvec(self.size, self.size, self._starts, self.column, self.value, vector, product)
        return product


def factorise(row: Integers, column: Integers, value: Array, size: int, ordering: str) -> Any:
    """SuperLU's factors of the matrix with these entries. It raises a RuntimeError if that is singular."""
    turned = Matrix(column, row, value, size)
    # Grids' factors have no dense blocks for SuperLU's panels and supernodes to gain from.
    plain = {"Relax": 1, "PanelSize": 1}
    options = {"ColPerm": ordering, "SymmetricMode": True, "Equil": False, "DiagPivotThresh": 1e-3, **plain}
    if not turned._is_direct:
        from scipy.sparse.linalg import splu

        return splu(turned.in_scipy.T, options=options)
    arrays = turned.value, turned.column, turned._starts
    return extension(_SUPERLU).gstrf(size, len(turned.value), *arrays, csc_construct_func=None, options=options)
