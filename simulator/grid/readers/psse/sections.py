"""Cuts a RAW file into its header, sections and records."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, takewhile
from pathlib import Path

from gridtear_common.errors import InputError
from simulator.grid.readers.psse.fields import UnclosedQuoteError, is_quoted, parse_number, read_lines, split_fields
from simulator.grid.readers.psse.rows import Line, RawFile, Rows
from simulator.grid.readers.psse.versions import SECTIONS, guess_version, sections_of, upgrade

_BUS_RECORD = re.compile(
    r"""\s*\d+[\s,]+(?:(['"]).{0,80}\1[\s,]+[\d.]+[\s,]+[1-4][\s,]|[1-4](?:[\s,]++[-+.\dEe]++){7})"""
)
_LATE_EQUIPMENT = ("multi-terminal DC", "FACTS", "switched shunt")
_HEADER = re.compile(r"\s*[01][\s,]+\d+\.\d")
_SYSTEM_RECORD = re.compile(r"\s*(GENERAL|GAUSS|NEWTON|ADJUST|TYSL|SOLVER|RATING|SWDRATNAM)\s*,", re.IGNORECASE)
_NUMBER_FIRST = re.compile(r"\s*\d+\s*(,|/|$|\s['\"\d])")
_END_LABEL = re.compile(r"END OF (.{1,40}?) DATA", re.IGNORECASE)
_THRESHOLD = re.compile(r"THRSHZ\s*=\s*([^\s,]+)", re.IGNORECASE)


def read_sections(path: Path, as_format_1: bool) -> RawFile:
    """The records come in the layout of a version from 32 to 35, whatever the file's."""
    text = read_lines(path, as_format_1)
    lines = [(number, line) for number, line in enumerate(text, 1) if not line.lstrip().startswith("@!")]
    start = next((index for index, (_, line) in enumerate(lines) if line.strip()), None)
    if start is None:
        raise InputError(f"{path}: the file is empty")
    number, header = lines[start]
    fields = Rows(path, "header", list(_split_lines(path, [(number, header)])))
    if not fields or parse_number(fields.texts(0)[0] or "0") not in (0, 1):
        raise InputError(f"{path}, line {number}: not the header of a PSS/E RAW file")
    file = RawFile.from_header(fields)
    start = _skip_titles(lines, start + 1)
    while start < len(lines) and (_SYSTEM_RECORD.match(lines[start][1]) or not lines[start][1].strip()):
        if threshold := _THRESHOLD.search(lines[start][1]):
            file.zero_impedance_threshold = parse_number(threshold[1]) or 0.0
        start += 1
    if not file.version:
        sample = list(islice(_split_lines(path, lines[start:]), 100))
        buses = list(takewhile(lambda line: _first(line) != "0", sample[1:]))
        guess_version(file, header, sample[:1] + buses, "\n".join(text).upper())
    _Cutter(file, _split_lines(path, lines[start:]), text, as_format_1).cut()
    upgrade(file)
    return file


def _skip_titles(lines: list[tuple[int, str]], start: int) -> int:
    """Two lines of free text follow the header, unless an editor has dropped blank lines or added some."""
    titles = 0
    for index in range(start, len(lines)):
        line = lines[index][1]
        is_data = _NUMBER_FIRST.match(line) and (index >= start + 2 or "SYSTEM-WIDE" in line.upper())
        is_data = is_data and not _HEADER.match(line)  # some programs repeat the header as a title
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

    def __init__(self, file: RawFile, lines: Iterator[Line], text: list[str], as_format_1: bool) -> None:
        self.file = file
        self.lines = lines
        self.text = text
        self.section = "bus"
        self.last: int | str = 1
        self.as_format_1 = as_format_1

    def cut(self) -> None:
        sections = sections_of(self.file.version)
        last_needed = max(index for index, name in enumerate(sections) if name in _LATE_EQUIPMENT)
        line = next(self.lines, None)
        if line and _first(line) == "0":  # the end of the system-wide data
            line = next(self.lines, None)
        for index, self.section in enumerate(sections):
            if line is None and index >= sections.index("area"):
                # A program that labels sections writes them all.
                if index <= sections.index("switched shunt") and any(map(_END_LABEL.search, self.text)):
                    raise self._cut_short()
                if index <= last_needed:
                    self.file.warnings.append(f"the file ends before its {self.section} data with no Q record")
                return
            while line and self._ends_extra_section(line):
                line = next(self.lines, None)
            if line is None:
                raise self._cut_short()
            self.last = line.place
            while (first := _first(line)) != "0" or self._lists_zero(line):
                if first == "Q":
                    return
                if len(line.fields) == 1 and _label(self.text[int(line.place) - 1]) and not self.as_format_1:
                    raise InputError(f"{self.file.path}, {line.where}: a 0 must end a section, not {first[:40]!r}")
                self.file.records[self.section].append([line, *self._rest_of_record(line)])
                line = self._next()
            self._check_label(line)
            line = next(self.lines, None)

    def _ends_extra_section(self, line: Line) -> bool:
        """Some programs that write an old version put in an empty section of a later one, and label both."""
        if self.file.version >= 32 or _first(line) != "0":
            return False
        own = _label(self.text[int(line.place) - 1])
        if own not in SECTIONS or own in sections_of(self.file.version):
            return False
        return next(filter(None, map(_label, self.text[int(line.place) :])), "") == self.section

    def _lists_zero(self, line: Line) -> bool:
        """Some programs give the number 0 to an area, a zone or an owner."""
        return self.section in ("area", "zone", "owner") and not self.as_format_1 and any(map(is_quoted, line.fields))

    def _check_label(self, end: Line) -> None:
        """Only its place tells what a section is. Where the file's own comment disagrees, one is probably missing."""
        named = _label(self.text[int(end.place) - 1])
        if self.file.records[self.section] and named != self.section and named in SECTIONS:
            self.file.warnings.append(
                f"what {end.where} calls {named} data stands where the {self.section} data belong, and is read as that"
            )

    def _cut_short(self) -> InputError:
        return InputError(
            f"{self.file.path}, line {self.last}: the file ends in its {self.section} data; it is cut short"
        )

    def _next(self) -> Line:
        line = next(self.lines, None)
        if line is None:
            raise self._cut_short()
        self.last = line.place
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


def _label(line: str) -> str:
    label = _END_LABEL.search(line)
    return label[1].lower() if label else ""


def _first(line: Line) -> str:
    return line.fields[0].strip().upper()
