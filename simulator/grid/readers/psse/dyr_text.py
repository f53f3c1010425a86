"""Cuts a DYR file into records, apart from its titles and comments."""

from __future__ import annotations

import re
from pathlib import Path

from gridtear_common.errors import InputError
from gridtear_common.words import every
from simulator.grid.readers.psse.fields import (
    UnclosedQuoteError,
    is_quoted,
    parse_number,
    read_lines,
    split_fields,
    unquote,
)

NOT_FINITE = {"NAN", "INF", "INFINITY"}
_COMMENTS = ("@!", "#", "!", "%")
_QUOTED_MODEL = re.compile(r"""\s*(?:\d+|'[^']*'|"[^"]*")[\s,]+['"][A-Za-z]""")


def starts_record(fields: list[str]) -> bool:
    name = unquote(fields[1]) if len(fields) > 1 else ""
    return len(name) > 3 and name[0].isalpha() and name.upper() not in NOT_FINITE and fields[0].isdigit()


class DyrText:
    """`records` has each record's first line and fields.

    A slash ends a record, and what follows it is a comment. People also write `//` for a comment inside a record, and
    a second record after the slash. Only the next line with data tells which was meant.
    """

    def __init__(self, path: Path, as_format_1: bool) -> None:
        self.path = path
        self.records: list[tuple[int, list[str]]] = []
        self._as_format_1 = as_format_1
        self._open: list[str] = []
        self._first = 0
        self._may_end = False  # the open record has met a slash that may have been a comment's
        self._follows_slash = False  # the open record began in what may be a comment
        self._named: dict[str, list[str]] = {}
        for number, line in enumerate(read_lines(path, as_format_1), 1):
            while line and not line.lstrip().startswith(_COMMENTS):
                line = self._read(number, line)
        if [field.upper() for field in self._open] not in ([], ["Q"], ["END"], ["0"]):
            self._end_without_slash("; is the file cut short?")
        self.warnings = [f"{path}: {text}: {every(lines)}" for text, lines in self._named.items()]

    def _note(self, text: str, item: str) -> None:
        self._named.setdefault(text, []).append(item)

    def _skip(self, number: int) -> None:
        self._note("text that is no record is skipped", f"line {number}")

    def _read(self, number: int, line: str) -> str:
        """Returns the rest of the line, if that is a further record."""
        try:
            fields, rest = self._split(line)
        except UnclosedQuoteError:
            if _QUOTED_MODEL.match(line) or (_has_model(self._open) and not self._may_end):
                raise InputError(f"{self.path}, line {number}: a quote is not closed") from None
            self._skip(number)
            return ""
        if self._open and fields and self._interrupts(fields):
            self._end_without_slash(f" before the next, on line {number}")
        if fields and not self._open:
            if _is_prose(fields) and not self._as_format_1:
                if [field.upper() for field in fields] not in (["Q"], ["END"]):
                    self._skip(number)
                return ""
            self._first = number
        if fields:
            self._open += fields
            self._may_end = False
        return self._meet_slash(number, rest, starts_line=not fields) if self._open and "/" in rest else ""

    def _meet_slash(self, number: int, rest: str, starts_line: bool) -> str:
        if rest.startswith("@!") or (rest.startswith("//") and not self._as_format_1):
            self._may_end = True
            return ""
        was_ended = self._may_end
        self._end()
        if was_ended or self._as_format_1 or not self._is_second_record(rest[1:]):
            return ""
        if not starts_line:
            self._follows_slash = True
            return rest[1:]
        self._note("records behind a slash that starts their line are comments", f"line {number}")
        return ""

    def _split(self, line: str) -> tuple[list[str], str]:
        fields, rest = split_fields(line)
        fields = [field.strip() for field in fields]
        while self._as_format_1 and fields and not fields[-1]:
            fields.pop()
        if fields and not fields[0]:  # the comma that parts this line from the last
            fields.pop(0)
        return fields, rest

    def _interrupts(self, fields: list[str]) -> bool:
        """Whether a line cannot be the next of the open record."""
        if self._may_end or self._follows_slash or not _has_model(self._open):
            is_named = len(fields) > 1 and is_quoted(fields[1]) and len(unquote(fields[1])) > 3
            if is_named or (len(self._open) > 2 and _is_prose(fields)):
                return True
        holds_names = len(self._open) > 1 and unquote(self._open[1]).upper().startswith("USR")
        return starts_record(fields) and (self._may_end or not holds_names)

    def _is_second_record(self, comment: str) -> bool:
        if not comment.strip():
            return False
        try:
            fields, _ = self._split(comment)
        except UnclosedQuoteError:
            return False
        return bool(_QUOTED_MODEL.match(comment)) or (starts_record(fields) and _has_values(fields))

    def _end(self) -> None:
        fields = self._open
        while not fields[-1] and len(fields) > 1:
            fields.pop()
        is_title = not (self.records or self._as_format_1 or _has_model(fields) or _are_numbers(fields[1:]))
        if is_title:
            self._skip(self._first)
        else:
            self.records.append((self._first, fields))
        if self._follows_slash:
            self._note("records that follow another's slash are read, not taken for comments", self._name())
        self._forget()

    def _end_without_slash(self, where: str) -> None:
        fields = self._open
        if self._may_end:
            self._end()
        elif self._follows_slash:
            self._note("comments look like records, but have no closing slash and are left out", self._name())
        elif self.records or _has_values(fields) or _are_numbers(fields[1:]) or _QUOTED_MODEL.match(" ".join(fields)):
            raise InputError(f"{self.path}, line {self._first}: the record has no closing slash{where}")
        else:
            self._skip(self._first)
        self._forget()

    def _name(self) -> str:
        return f"{unquote(self._open[1]).upper()[:40]} (line {self._first})"

    def _forget(self) -> None:
        self._open = []
        self._may_end = self._follows_slash = False


def _are_numbers(fields: list[str]) -> bool:
    return bool(fields) and all(parse_number(field) is not None for field in fields if field)


def _has_values(fields: list[str]) -> bool:
    """Numbers after a name and an id, as in any record and in hardly any sentence."""
    return len(fields) > 4 and _are_numbers(fields[3:])


def _has_model(fields: list[str]) -> bool:
    return len(fields) > 1 and unquote(fields[1])[:1].isalpha() and (is_quoted(fields[1]) or _are_numbers(fields[3:]))


def _is_prose(fields: list[str]) -> bool:
    if is_quoted(fields[0]) or parse_number(fields[0]) is not None:
        return False
    return not (len(fields) > 1 and is_quoted(fields[1])) and not _has_values(fields)
