"""Operations on the grid's tables, which are dataclasses of equal-length arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from gridtear_common.arrays import Array, Complexes, Integers

Table = TypeVar("Table", bound=Any)


def take(table: Table, rows: Array) -> Table:
    """A copy of the rows that a mask or a list of positions picks."""
    return type(table)(**{column.name: getattr(table, column.name)[rows] for column in fields(table)})


def concatenate(tables: Sequence[Table]) -> Table:
    names = [column.name for column in fields(tables[0])]
    return type(tables[0])(**{name: np.concatenate([getattr(table, name) for table in tables]) for name in names})


def sum_at(positions: Integers, values: Array, size: int) -> Complexes:
    """Add up the values that fall on each position."""
    return np.bincount(positions, values.real, size) + 1j * np.bincount(positions, values.imag, size)


def count_within(keys: Integers) -> Integers:
    """Number the rows that share a key 1, 2, 3, in their order."""
    order = np.argsort(keys, kind="stable")
    ordered = keys[order]
    counts = np.empty(len(keys), dtype=np.int64)
    counts[order] = np.arange(len(keys)) - np.searchsorted(ordered, ordered) + 1
    return counts


def pair_keys(one: Integers, other: Integers) -> Integers:
    """One key for each unordered pair of bus positions."""
    return (np.minimum(one, other).astype(np.int64) << 31) + np.maximum(one, other)


def as_ids(counts: Integers) -> Array:
    return np.array([str(count) for count in range(counts.max(initial=0) + 1)])[counts]


def clean_id(text: object) -> str:
    """Ids compare in upper case and without blanks."""
    return "".join(str(text).split()).upper()


def unpadded(id: str) -> str:
    return id.lstrip("0") or "0" if id.isdigit() else id
