"""The short cuts for plain lines give what the general readers give."""

import random

import pytest

from gridtear_common.errors import InputError
from simulator.grid.readers.psse import dyr, fields


def lines(pieces, count=20_000):
    chance = random.Random(0)
    return ["".join(chance.choices(pieces, k=chance.randint(1, 7))) for _ in range(count)]


def test_plain_lines_are_split_as_any_line_is():
    every = lines(["1", "-2.5", "A", "'B'", "'", "'a/b'", " ", " ", " ", ",", ",", "/", "\t", "@!"])
    unpadded = list(filter(fields._UNPADDED.fullmatch, every))
    blank = list(filter(fields._BLANKS_ONLY.fullmatch, every))
    assert len(unpadded) > 500 and all(map(fields._COMMAS_ONLY.fullmatch, unpadded))
    assert len(blank) > 500
    for line in blank:
        found, rest = fields.split_fields(line)
        assert ([field.strip() for field in found], rest) == fields._split(fields._FIELD, line), line


def test_plain_numbers_are_read_as_any_value_is():
    texts = lines(["1", "0", "9", "-", "+", ".", "e", "E", "D", "_", " ", "inf", "999"])
    plain = [text for text in texts if dyr._plain_numbers([text])]
    assert len(plain) > 500 and all(dyr._plain_numbers([text]) == (dyr._value(text, ""),) for text in plain)
    with pytest.raises(InputError, match="not a finite number"):
        dyr._record(1, "SEXS", ["1", "SEXS", "1", "0.1", "1e999"], 1, "file")
