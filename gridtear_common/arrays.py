"""Short names for array types, buffers that grow, and a quick sort."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Integers = NDArray[np.integer[Any]]
Booleans = NDArray[np.bool_]
Array = NDArray[Any]


def at_least(buffer: Floats, size: int) -> Floats:
    """The buffer, or a new one with room to spare: a page takes no memory until its first use, which is slow."""
    return buffer if len(buffer) >= size else np.empty(size + min(63 * size, 2**21))


def stable_order(keys: Integers) -> Integers:
    """A stable argsort of keys from 0 to 2**31, only quicker: each carries its place through a plain sort."""
    return np.sort(keys.astype(np.int64) << 32 | np.arange(len(keys))) & 0xFFFFFFFF
