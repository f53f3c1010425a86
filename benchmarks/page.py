"""Writes docs/benchmarks.md, a section for each benchmark."""

from __future__ import annotations

import os
import platform
import re
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

from benchmarks.harness import ROOT, Figure

PAGE = ROOT / "docs" / "benchmarks.md"
_PACKAGES = ("numba", "scipy", "mpich", "stepspy", "andes", "tops", "dpsim", "kahip", "mtkahypar", "pymetis", "highspy")
_MARK = "<!-- python -m benchmarks {} -->\n"
_INTRODUCTION = """# Benchmarks

`make bench` writes this page, and `python -m benchmarks NAME` one section of it. gridtear and its peer do the same
work in the same run, in turns, and their answers must agree before their times count. A figure is the median of its
repeats, with their range. All is in double precision.

Machine: {processor}, {cores} cores, Python {python}. {versions}.
On a shared virtual machine a core's speed can change by half from one second to the next, and two ranks go at the pace
of the slower core. Read the ranges with that in mind.

"""


def _number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _row(figure: Figure) -> str:
    low, high = min(figure.samples), max(figure.samples)
    bounds = (("≥", figure.at_least), ("≤", figure.at_most))
    target = ", ".join(f"{sign} {_number(bound)}" for sign, bound in bounds if bound is not None)
    verdict = f"{target}: {'met' if figure.met else '**missed**'}" if target else ""
    spread = f"{_number(low)} to {_number(high)}" if len(figure.samples) > 1 else ""
    return f"| {figure.what} | {_number(figure.value)} | {spread} | {verdict} | {figure.detail} |"


def section(name: str, title: str, method: str, figures: Sequence[Figure]) -> str:
    table = ["| what | figure | range | target | detail |", "|---|---|---|---|---|", *map(_row, figures)]
    return f"{_MARK.format(name)}## {title}\n\n{method.strip()}\n\n" + "\n".join(table) + "\n\n"


def _processor() -> str:
    described = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", described.read_text()) if described.exists() else None
    return found[1] if found else platform.machine()


def update(name: str, text: str, order: Sequence[str]) -> None:
    pieces = re.split(f"(?={_MARK.format('')[:-5]})", PAGE.read_text(encoding="utf-8")) if PAGE.exists() else []
    sections = {each: piece for piece in pieces for each in order if piece.startswith(_MARK.format(each))} | {
        name: text
    }
    introduction = _INTRODUCTION.format(
        processor=_processor(),
        cores=os.cpu_count(),
        python=platform.python_version(),
        versions=", ".join(f"{package} {version(package)}" for package in _PACKAGES),
    )
    body = "".join(sections[each].rstrip() + "\n\n" for each in order if each in sections)
    PAGE.write_text(introduction + body.rstrip() + "\n", encoding="utf-8")
