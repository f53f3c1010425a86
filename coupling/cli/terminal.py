"""What commands show in the terminal: tables, warnings and the progress bar."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from coupling.cli.streams import is_watched
from coupling.report.page import shown
from gridtear_common.words import shortened


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """The first column is aligned to the left, and the others to the right."""
    cells = [list(header), *(["-" if value is None else shown(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in cells
    )


@contextmanager
def showing_warnings() -> Iterator[None]:
    """For work that logs its warnings as it meets them."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("gridtear: warning: %(message)s"))
    logger = logging.getLogger("gridtear")
    logger.addHandler(handler)
    propagates = logger.propagate
    logger.propagate = False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.propagate = propagates


def show_warnings(warnings: Iterable[str]) -> None:
    with showing_warnings():
        for warning in warnings:
            logging.getLogger("gridtear").warning("%s", shortened(warning))


@contextmanager
def progress_bar(unit: str = "s") -> Iterator[Callable[[float, float], None]]:
    """A function of the time reached and the time to reach. A run that one slice finishes shows no bar."""
    bar: Any = None

    def show(time: float, until: float) -> None:
        nonlocal bar
        if bar is not None:
            bar.update(time - bar.n)
            if time >= until:
                bar.close()
        elif time < until and is_watched():
            from tqdm import tqdm

            layout = "{percentage:3.0f}% |{bar}| {n:.5g} of {total:g} {unit}, {remaining} left"
            bar = tqdm(total=until, initial=time, unit=unit, bar_format=layout, leave=False, ncols=72)

    try:
        yield show
    finally:
        if bar is not None:
            bar.close()
