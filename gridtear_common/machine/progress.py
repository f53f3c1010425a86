"""Tells someone at a terminal what a first run is busy with."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

_WIDTH = 72
_watching: list[TextIO] = []
_pieces = itertools.count(1)


@contextmanager
def shown_on(stream: TextIO) -> Iterator[None]:
    _watching.append(stream)
    try:
        yield
    finally:
        _watching.remove(stream)


@contextmanager
def compiling(name: str) -> Iterator[None]:
    """One line, which is gone again afterwards."""
    line = f"gridtear: compiling for later runs too, piece {next(_pieces)}: {name.removeprefix('simulator.')}"
    _show(line[:_WIDTH])
    try:
        yield
    finally:
        _show("")


def _show(line: str) -> None:
    for stream in _watching:
        print(f"\r{line:<{_WIDTH}}\r", end="", file=stream, flush=True)
