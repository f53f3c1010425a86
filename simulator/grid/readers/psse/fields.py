"""PSS/E's free format: fields parted by commas or blanks, quoted text, and a slash that ends the data."""

from __future__ import annotations

import re

_QUOTED = r"""'(?:[^']|'')*+'(?=[\s,/]|$)|'.{0,80}?'(?=\s*+(?:,|$))|'[^']*+'|"[^"]*+\""""  # second: 'O'BRIEN'
_FIELD = re.compile(rf"""\s*+(?:(/).*|({_QUOTED}|[^\s,/'"]++)\s*+,?|,|(['"]))""")
_COMMAS_ONLY = re.compile(r"""(?: *+(?:'[^',]*+'|[-+.0-9A-Za-z]*+) *+(?:,|$))++""")
_FORTRAN_NUMBER = re.compile(r"([+-]?(?:\d++\.?\d*+|\.\d++))(?:[ed]([+-]?\d++)|([+-]\d++))?", re.IGNORECASE | re.ASCII)


class UnclosedQuoteError(ValueError):
    pass


def split_fields(line: str) -> tuple[list[str], bool]:
    """The fields of a line, quotes and padding still on, and whether a slash ended it. An omitted field is blank."""
    if _COMMAS_ONLY.fullmatch(line):
        return line.split(","), False
    fields: list[str] = []
    for slash, field, quote in _FIELD.findall(line.rstrip()):
        if slash:
            return fields, True
        if quote:
            raise UnclosedQuoteError
        fields.append(field)
    return fields, False


def unquote(field: str) -> str:
    field = field.strip()
    return field[1:-1].strip() if field[:1] in ("'", '"') else field


def parse_number(text: str) -> float | None:
    """A number as Fortran reads it (1.5D-3 and 1.5-3 too), or None."""
    match = _FORTRAN_NUMBER.fullmatch(text)
    return float(f"{match[1]}e{match[2] or match[3] or 0}") if match else None
