"""The records of a RAW or RAWX file, and reading a field of many at once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gridtear_common.arrays import Array, Booleans, Complexes, Floats, Integers
from gridtear_common.errors import InputError
from simulator.grid.builder import LARGEST_VALUE, GridBuilder
from simulator.grid.readers.psse.fields import parse_number, unquote
from simulator.grid.tables import clean_id

OLDEST = 23
NEWEST = 36


class Line(NamedTuple):
    place: int | str  # its number, or in a RAWX file its row and table
    fields: tuple[str, ...]

    @property
    def where(self) -> str:
        return self.place if isinstance(self.place, str) else f"line {self.place}"


@dataclass
class Rows:
    """Lines of one kind. A field that is blank or left off takes its default; without one, that is an error."""

    path: Path
    kind: str
    lines: Sequence[Line]

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int) -> str:
        return f"{self.path}, {self.lines[row].where}"

    def refuse(self, wrong: Booleans, reason: str) -> None:
        if wrong.any():
            raise InputError(f"{self.where(int(np.argmax(wrong)))}: {reason}")

    def only(self, chosen: Array) -> Rows:
        """The rows that a mask or a list of positions picks."""
        return Rows(self.path, self.kind, [self.lines[row] for row in np.arange(len(self))[chosen].tolist()])

    @cached_property
    def _fields(self) -> list[tuple[str, ...]]:
        return [line[1] for line in self.lines]

    def _column(self, column: int) -> list[str]:
        with suppress(IndexError):
            return list(map(itemgetter(column), self._fields))
        return [fields[column] if column < len(fields) else "" for fields in self._fields]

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

    def settings(self, column: int, default: ArrayLike) -> Floats:
        """For a field that few runs use: NaN where it is no number, and no error."""
        with suppress(InputError):
            return self.numbers(column, "", default)
        values = np.array([parse_number(text or "0") for text in self.texts(column)], dtype=float)
        values = np.where(np.array(self.texts(column)) == "", default, values)
        return np.where(abs(values) < LARGEST_VALUE, values, np.nan)

    def optional(self, column: int, name: str, default: ArrayLike, builder: GridBuilder, whole: bool = False) -> Floats:
        """For a field that no power flow needs: one that cannot be read counts as blank, with a warning."""
        values = self.settings(column, default)
        wrong = np.isnan(values) | (whole & ((values % 1 != 0) | (abs(values) > 2**53)))
        problem = f"{name} of the {self.kind} record is no {'integer' if whole else 'number'}, and counts as blank"
        builder.warn(problem, [self.lines[row].where for row in np.flatnonzero(wrong).tolist()])
        return np.where(wrong, default, values)

    def labels(self, column: int, name: str, default: ArrayLike, builder: GridBuilder) -> Integers:
        return self.optional(column, name, default, builder, whole=True).astype(np.int64)

    def pairs(self, column: int, real: str, imaginary: str) -> Complexes:
        return self.numbers(column, real, 0) + 1j * self.numbers(column + 1, imaginary, 0)

    def ratings(self, column: int, builder: GridBuilder) -> Floats:
        """On the system base."""
        columns = [self.optional(column + index, f"rating {index + 1}", 0, builder) for index in range(3)]
        return np.column_stack(columns) / builder.base_mva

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
    holds_changes: bool  # IC is 1
    is_version_guessed: bool = False
    zero_impedance_threshold: float = 1e-4
    records: dict[str, list[list[Line]]] = field(default_factory=lambda: defaultdict(list))
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def from_header(cls, header: Rows) -> RawFile:
        """The version is 0 where the header names none."""
        version = int(header.numbers(2, "REV", 0)[0])
        if version and not OLDEST <= version <= NEWEST:
            raise InputError(
                f"{header.where(0)}: the file is RAW version {version}; gridtear reads {OLDEST} to {NEWEST}"
            )
        base_mva = float(header.numbers(1, "SBASE", 100)[0])
        frequency = float(header.numbers(5, "BASFRQ", 0)[0])
        return cls(header.path, version, base_mva, frequency or None, bool(header.numbers(0, "IC", 0)[0]))

    def rows(self, section: str, line: int = 0) -> Rows:
        """One line of every record of a section that has that many."""
        return Rows(self.path, section, [record[line] for record in self.records[section] if line < len(record)])

    def column(self, version_33: int, version_34: int, version_35: int) -> int:
        return (version_33, version_34, version_35)[min(max(self.version - 33, 0), 2)]

    @property
    def has_taps_on_branches(self) -> bool:
        """The oldest versions have no transformer records."""
        return self.version <= 27

    @property
    def branch_shunts(self) -> int:
        """The column of a branch's GI, which BI, GJ, BJ and the status follow."""
        return 11 if self.has_taps_on_branches else self.column(9, 19, 19)
