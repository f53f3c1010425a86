"""PSS/E's free format: fields parted by commas or blanks, quoted text, and a slash that ends the data."""

from __future__ import annotations

import re
from pathlib import Path

from gridtear_common.files import read_text


def _field(in_apostrophes: str) -> re.Pattern[str]:
    bare = r"""(?:[^\s,/'"@]++|@(?!!))++"""
    return re.compile(rf"""\s*+(?:((?:/|@!).*)|({in_apostrophes}|"[^"]*+"|{bare})\s*+,?|,|(['"]))""")


_FIELD = _field(r"""'(?:[^']|'')*+'(?=[\s,/]|$)|'.{0,80}?'(?=\s*+(?:,|$))|'[^']*+'""")  # second: 'O'BRIEN'
# For a name such as 'JAMES' MILL ', where only what follows tells which apostrophe is its last.
_FIELD_UP_TO_COMMA = _field(r"'.{0,80}?'(?=\s*+(?:[,/]|$))")
_FIELD_UP_TO_VALUE = _field(r"'.{0,80}?'(?=\s*+(?:[,/]|$)|\s++[-+.\d])")
_INVISIBLE = re.compile("[\ufeff\u200b]|\xef\xbb\xbf")  # the last is a byte-order mark in a Windows code page
_CURLY = "\u2018\u2019\u201c\u201d"
_CURLY_QUOTED = re.compile(rf"""((?<![^\s,])'[^'\n]*+')|(?<![^\s,])[{_CURLY}]([^'\n]{{0,80}}?)[{_CURLY}](?![^\s,/])""")
_COMMAS_ONLY = re.compile(r"""(?: *+(?:'[^',]*+'|[-+.0-9A-Za-z]*+) *+(?:,|$))++""")
_UNPADDED = re.compile(r"(?:[-+.0-9A-Za-z,]++|(?<![^,])'[^',]*+'(?![^,]))++")  # of those, and quicker to tell
_BLANKS_ONLY = re.compile(r"((?: *+(?:'[^'\s]++'|[-+.0-9A-Za-z]++)(?![^ ]))++) *+(/.*)?")
_FORTRAN_NUMBER = re.compile(r"([+-]?(?:\d++\.?\d*+|\.\d++))(?:[ed]([+-]?\d++)|([+-]\d++))?", re.IGNORECASE | re.ASCII)


class UnclosedQuoteError(ValueError):
    pass


def read_lines(path: Path, as_format_1: bool) -> list[str]:
    """Without the marks that joining files leaves, and with straight quotes for a word processor's curly ones."""
    text = read_text(path).replace("\x1a", "")
    if not (text.isascii() or as_format_1):
        text = _INVISIBLE.sub("", text)
        if any(quote in text for quote in _CURLY):
            text = _CURLY_QUOTED.sub(lambda match: match[1] or f"'{match[2]}'", text)
    return text.split("\n")


def split_fields(line: str) -> tuple[list[str], str]:
    """The fields of a line, quotes and padding still on, and its rest from a slash or `@!`. Omitted ones are blank."""
    if _UNPADDED.fullmatch(line) or _COMMAS_ONLY.fullmatch(line):
        fields = line.split(",")
        return fields if fields[-1].strip() else fields[:-1], ""
    if found := _BLANKS_ONLY.fullmatch(line):
        return found[1].split(), (found[2] or "").rstrip()
    try:
        return _split(_FIELD, line)
    except UnclosedQuoteError:
        return _split(_FIELD_UP_TO_COMMA if "," in line.partition("'")[0] else _FIELD_UP_TO_VALUE, line)


def _split(pattern: re.Pattern[str], line: str) -> tuple[list[str], str]:
    fields: list[str] = []
    for rest, field, quote in pattern.findall(line.rstrip()):
        if rest:
            return fields, rest
        if quote:
            raise UnclosedQuoteError
        fields.append(field)
    return fields, ""


def is_quoted(field: str) -> bool:
    return field.lstrip()[:1] in ("'", '"')


def unquote(field: str) -> str:
    field = field.strip()
    return field[1:-1].strip() if field[:1] in ("'", '"') else field


def parse_number(text: str) -> float | None:
    """A number as Fortran reads it (1.5D-3 and 1.5-3 too), or None."""
    match = _FORTRAN_NUMBER.fullmatch(text)
    return float(f"{match[1]}e{match[2] or match[3] or 0}") if match else None
