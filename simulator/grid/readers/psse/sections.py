"""Cuts a RAW file into sections and records, and reads a field of many records at once."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridtear_common.arrays import Array, Booleans, Complexes, Floats, Integers
from gridtear_common.errors import InputError
from gridtear_common.files import read_text
from simulator.grid.builder import LARGEST_VALUE, GridBuilder
from simulator.grid.readers.psse.fields import UnclosedQuoteError, parse_number, split_fields, unquote
from simulator.grid.tables import clean_id

VERSIONS = range(32, 36)
_SECTIONS = (
    "bus",
    "load",
    "fixed shunt",
    "generator",
    "branch",
    "switching device",
    "transformer",
    "area",
    "two-terminal DC",
    "VSC",
    "impedance correction",
    "multi-terminal DC",
    "multi-section line",
    "zone",
    "inter-area transfer",
    "owner",
    "FACTS",
    "switched shunt",
    "GNE",
    "induction machine",
    "substation",
)
_BUS_RECORD = re.compile(r"""\s*\d+[\s,]+(['"]).{0,80}\1[\s,]+[\d.]+[\s,]+[1-4][\s,]""")
_SYSTEM_RECORD = re.compile(r"\s*(GENERAL|GAUSS|NEWTON|ADJUST|TYSL|SOLVER|RATING)\s*,", re.IGNORECASE)
_NUMBER_FIRST = re.compile(r"\s*\d+\s*(,|/|$|\s['\"\d])")
_END_LABEL = re.compile(r"END OF (.{1,40}?) DATA", re.IGNORECASE)
_THRESHOLD = re.compile(r"THRSHZ\s*=\s*([^\s,]+)", re.IGNORECASE)


class Line(NamedTuple):
    number: int
    fields: tuple[str, ...]


@dataclass
class Rows:
    """Lines of one kind. A field that is blank or left off takes its default; without one, that is an error."""

    path: Path
    kind: str
    lines: Sequence[Line]

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row].number}"

    def refuse(self, wrong: Booleans, reason: str) -> None:
        if wrong.any():
            raise InputError(f"{self.where(int(np.argmax(wrong)))}: {reason}")

    def only(self, chosen: Booleans) -> Rows:
        return Rows(self.path, self.kind, [self.lines[row] for row in np.flatnonzero(chosen).tolist()])

    def _column(self, column: int) -> list[str]:
        return [fields[column] if column < len(fields) else "" for _, fields in self.lines]

    def texts(self, column: int) -> list[str]:
        return [unquote(text) for text in self._column(column)]

    def ids(self, column: int) -> Array:
        texts = self._column(column)
        cleaned = {text: clean_id(unquote(text))[:32] or "1" for text in set(texts)}
        return np.array([cleaned[text] for text in texts], dtype=str)

    def numbers(self, column: int, name: str, default: ArrayLike | None = None) -> Floats:
        texts = self._column(column)
        with suppress(ValueError):
            values = np.fromiter(map(float, texts), float, len(texts))
            if (abs(values) < LARGEST_VALUE).all():
                return values
        values = np.broadcast_to(np.asarray(np.nan if default is None else default, dtype=float), len(texts)).copy()
        for row, text in enumerate(map(unquote, texts if default is None or any(texts) else ())):
            if text or default is None:
                value = parse_number(text)
                if value is None or abs(value) >= LARGEST_VALUE:
                    problem = f"must be a number, not {text[:40]!r}" if text else "is missing"
                    raise InputError(f"{self.where(row)}: {name} of the {self.kind} record {problem}")
                values[row] = value
        return values

    def pairs(self, column: int, real: str, imaginary: str) -> Complexes:
        return self.numbers(column, real, 0) + 1j * self.numbers(column + 1, imaginary, 0)

    def ratings(self, column: int) -> Floats:
        return np.column_stack([self.numbers(column + index, "a rating", 0) for index in range(3)])

    def integers(self, column: int, name: str, default: ArrayLike | None = None) -> Integers:
        values = self.numbers(column, name, default)
        self.refuse((values % 1 != 0) | (abs(values) > 2**53), f"{name} of the {self.kind} record must be an integer")
        return values.astype(np.int64)

    def codes(self, column: int, name: str, default: int, allowed: range) -> Integers:
        values = self.integers(column, name, default)
        wrong = (values < allowed[0]) | (values > allowed[-1])
        self.refuse(wrong, f"{name} of the {self.kind} record must be from {allowed[0]} to {allowed[-1]}")
        return values

    def status(self, column: int) -> Booleans:
        return self.codes(column, "the status", 1, range(2)) == 1

    def buses(self, column: int, builder: GridBuilder) -> Integers:
        """Bus positions. A minus sign only marks the metered end."""
        return builder.positions(abs(self.integers(column, "the bus number")), self.where)


@dataclass
class RawFile:
    path: Path
    version: int
    base_mva: float
    frequency: float | None
    zero_impedance_threshold: float = 1e-4
    records: dict[str, list[list[Line]]] = field(default_factory=lambda: defaultdict(list))
    warnings: list[str] = field(default_factory=list)

    def rows(self, section: str, line: int = 0) -> Rows:
        """One line of every record of a section that has that many."""
        return Rows(self.path, section, [record[line] for record in self.records[section] if line < len(record)])

    def column(self, version_33: int, version_34: int, version_35: int) -> int:
        return (version_33, version_34, version_35)[max(self.version - 33, 0)]


def read_sections(path: Path) -> RawFile:
    text = read_text(path).replace("\x1a", "").split("\n")
    lines = [(number, line) for number, line in enumerate(text, 1) if not line.lstrip().startswith("@!")]
    start = next((index for index, (_, line) in enumerate(lines) if line.strip()), None)
    if start is None:
        raise InputError(f"{path}: the file is empty")
    file = _read_header(path, *lines[start])
    start = _skip_titles(lines, start + 1)
    while start < len(lines) and (_SYSTEM_RECORD.match(lines[start][1]) or not lines[start][1].strip()):
        if threshold := _THRESHOLD.search(lines[start][1]):
            file.zero_impedance_threshold = parse_number(threshold[1]) or 0.0
        start += 1
    _Cutter(file, _split_lines(path, lines[start:]), text).cut()
    return file


def _read_header(path: Path, number: int, line: str) -> RawFile:
    header = Rows(path, "header", list(_split_lines(path, [(number, line)])))
    if not header or parse_number(header.texts(0)[0] or "0") not in (0, 1):
        raise InputError(f"{path}, line {number}: not the header of a PSS/E RAW file")
    header.refuse(header.integers(0, "IC", 0) == 1, "IC is 1: the file holds changes to another case, not a whole one")
    version = int(header.numbers(2, "REV", 0)[0])
    if version not in VERSIONS:
        found = f"is RAW version {version}" if version else "names no RAW version, as those before 31 do not"
        raise InputError(f"{path}, line {number}: the file {found}; save it as version {VERSIONS[0]} to {VERSIONS[-1]}")
    base_mva = header.numbers(1, "SBASE", 100)[0]
    frequency = header.numbers(5, "BASFRQ", 0)[0]
    return RawFile(path, version, float(base_mva), float(frequency) or None)


def _skip_titles(lines: list[tuple[int, str]], start: int) -> int:
    """Two lines of free text follow the header, unless an editor has dropped blank lines or added some."""
    titles = 0
    for index in range(start, len(lines)):
        line = lines[index][1]
        is_data = _NUMBER_FIRST.match(line) and (index >= start + 2 or "SYSTEM-WIDE" in line.upper())
        if titles == 2 or is_data or _BUS_RECORD.match(line) or (_SYSTEM_RECORD.match(line) and "=" in line):
            return index
        titles += bool(line.strip())
    return len(lines)


def _split_lines(path: Path, lines: list[tuple[int, str]]) -> Iterator[Line]:
    for number, line in lines:
        try:
            fields, _ = split_fields(line)
        except UnclosedQuoteError:
            raise InputError(f"{path}, line {number}: a quote is not closed") from None
        if len(fields) > 1 or (fields and fields[0].strip()):
            yield Line(number, tuple(fields))


class _Cutter:
    """Walks the lines. A record of several lines says itself how many it has; a zero ends a section."""

    def __init__(self, file: RawFile, lines: Iterator[Line], text: list[str]) -> None:
        self.file = file
        self.lines = lines
        self.text = text
        self.section = "bus"
        self.last = 1

    def cut(self) -> None:
        sections = [name for name in _SECTIONS if name != "switching device" or self.file.version >= 34]
        line = next(self.lines, None)
        if line and _first(line) == "0":  # the end of the system-wide data
            line = next(self.lines, None)
        for index, self.section in enumerate(sections):
            if line is None and index > sections.index("transformer"):
                if index <= sections.index("switched shunt"):
                    if any(map(_END_LABEL.search, self.text)):  # a program that labels sections writes them all
                        raise self._cut_short()
                    self.file.warnings.append(f"the file ends before its {self.section} data with no Q record")
                return
            if line is None:
                raise self._cut_short()
            self.last = line.number
            while (first := _first(line)) != "0":
                if first == "Q":
                    return
                self.file.records[self.section].append([line, *self._rest_of_record(line)])
                line = self._next()
            self._check_label(line)
            line = next(self.lines, None)

    def _check_label(self, end: Line) -> None:
        """Only its place tells what a section is. Where the file's own comment disagrees, one is probably missing."""
        label = _END_LABEL.search(self.text[end.number - 1])
        named = label[1].lower() if label else self.section
        if self.file.records[self.section] and named != self.section and named in _SECTIONS:
            self.file.warnings.append(
                f"what line {end.number} calls {named} data stands where the {self.section} data belong, "
                "and is read as that"
            )

    def _cut_short(self) -> InputError:
        return InputError(
            f"{self.file.path}, line {self.last}: the file ends in its {self.section} data; it is cut short"
        )

    def _next(self) -> Line:
        line = next(self.lines, None)
        if line is None:
            raise self._cut_short()
        self.last = line.number
        return line

    def _count(self, line: Line, column: int, name: str) -> int:
        with suppress(ValueError, IndexError):
            return abs(int(line.fields[column]))
        return abs(int(Rows(self.file.path, self.section, [line]).integers(column, name, 0)[0]))

    def _rest_of_record(self, first: Line) -> list[Line]:
        match self.section:
            case "transformer":
                count = 4 if self._count(first, 2, "K") else 3
            case "two-terminal DC" | "VSC":
                count = 2
            case "multi-terminal DC":
                count = sum(self._count(first, at, name) for at, name in enumerate(("NCONV", "NDCBS", "NDCLN"), 1))
            case "GNE":
                sizes = range(3 + self._count(first, 2, "NTERM"), 6 + self._count(first, 2, "NTERM"))
                count = 1 + sum(-(-self._count(first, column, "a count") // 10) for column in sizes)
            case "impedance correction" if self.file.version >= 34:
                return self._rest_of_table(first)
            case "substation":
                return self._rest_of_substation()
            case _:
                return []
        return [self._next() for _ in range(count)]

    def _rest_of_table(self, first: Line) -> list[Line]:
        """Six points of three numbers to a line, until a point of zeros."""
        rest = []
        fields = first.fields[1:]
        while len(fields) >= 18 and any(parse_number(text.strip()) for text in fields[15:18]):
            rest.append(self._next())
            fields = rest[-1].fields
        return rest

    def _rest_of_substation(self) -> list[Line]:
        """Nodes, switches and terminals follow, each ended by a zero. Only the nodes are kept."""
        blocks: list[list[Line]] = [[], [], []]
        for block in blocks:
            while _first(line := self._next()) != "0":
                block.append(line)
        return blocks[0]


def _first(line: Line) -> str:
    return line.fields[0].strip().upper()
