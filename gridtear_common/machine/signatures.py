"""The kinds of a call's arguments and of its result, told without Numba."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

_NUMBERS = (int, float, complex, np.bool_, np.integer, np.float32)


class Kind(NamedTuple):
    python: type[Any]
    members: tuple[Kind, ...] = ()  # of a tuple
    element: str = ""  # this and the rest are an array's: the character of its dtype,
    dimensions: int = 0
    layout: str = ""  # C, F, or A for neither
    is_writable: bool = True

    def classes(self) -> Iterator[type]:
        yield self.python
        for member in self.members:
            yield from member.classes()


def kind_of(value: Any) -> Kind:
    if isinstance(value, tuple):
        return Kind(type(value), tuple(map(kind_of, value)))
    if isinstance(value, np.ndarray):
        dtype, flags = value.dtype, value.flags
        if dtype.kind not in "biufc" or not dtype.isnative:
            raise TypeError(f"compiled code takes arrays of this machine's numbers, not this one of {dtype}")
        layout = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
        return Kind(type(value), (), dtype.char, value.ndim, layout, flags.writeable)
    if value is None or isinstance(value, _NUMBERS):
        return Kind(type(value))
    raise TypeError(f"compiled code takes numbers, arrays, None and tuples of those, not a {type(value).__name__}")


def is_plain(kind: Kind) -> bool:
    """True if a result of this kind needs no `rebuilt`."""
    return set(kind.classes()) <= {tuple, type(None), bool, int, float, complex}


def rebuilt(kind: Kind, bare: Any) -> Any:
    """Machine code gives a named tuple as a plain one, an enum as its value, and an array as its shape and bytes."""
    if kind.element:
        return np.ndarray(bare[0], kind.element, bare[1])
    if issubclass(kind.python, tuple):
        return tuple.__new__(kind.python, map(rebuilt, kind.members, bare))
    return None if bare is None else kind.python(bare)
