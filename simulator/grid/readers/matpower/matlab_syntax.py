"""Parses the part of MATLAB that case files use into a tree of tuples: (kind, *operands)."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridtear_common.arrays import Floats

Node = tuple[Any, ...]

_SPACE = re.compile(r"(?:[^\S\n]++|[%#][^\n]*+|\.\.\.[^\n]*+\n?)*+")
_TOKEN = re.compile(
    r"(?P<number>(?:\d++(?:\.(?![*/^']|\.\.)\d*+)?|\.\d++)(?:[eEdD][+-]?\d++)?)|(?P<name>[A-Za-z]\w*+)"
    r"|(?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||[\s\S])",
    re.ASCII,
)
_TEXT = re.compile(r"""'(?:[^'\n]++|'')*+'|"(?:[^"\n]++|"")*+\"""")
_CELL_CONTENT = re.compile(rf"""(?:[^'"%{{}}]++|{_TEXT.pattern}|%[^\n]*+)*+""")
_CELL_TEXT = re.compile(rf"({_TEXT.pattern})|%[^\n]*+")
_BLOCK_COMMENT = re.compile(r"^[ \t]*+%([{}])[ \t]*+$", re.MULTILINE)
_LEVELS = ("||", "&&", "|", "&", "== ~= != < <= > >=", ":", "+ -", "* / .* ./", "", "^ .^")
_PRECEDENCE = {symbol: level for level, symbols in enumerate(_LEVELS, 1) for symbol in symbols.split()}
_UNARY = _LEVELS.index("") + 1
_BLOCK_ENDS = ("end", "endif", "endfunction", "else", "elseif", "function")
_WORDS_COMMAND = re.compile(r"(disp|fprintf|warning|format|close|more|echo|clear(?= +all\b)) ++(?=[A-Za-z'])")
_WORDS = re.compile(rf"(?:{_TEXT.pattern}|[^;,%\n'])*+")
_NOT_FOLLOWED = ("for", "while", "switch", "try", "parfor", "do", "global", "persistent")


class CannotFollow(Exception):
    """Why a statement cannot be followed, and at which offset in the text if that is not the statement's start."""

    def __init__(self, reason: str, offset: int | None = None) -> None:
        self.reason = reason
        self.offset = offset


class Cells(str):
    """A cell array. It passes for text, with which nothing is computed, and keeps the texts that it holds."""

    texts: Sequence[str] = ()

    @classmethod
    def of(cls, texts: Sequence[str]) -> Cells:
        cells = cls("{...}")
        cells.texts = texts
        return cells


class Token(NamedTuple):
    kind: str
    text: str
    start: int
    spaced: bool  # in a matrix, a blank before it may start the next element


def without_block_comments(text: str) -> str:
    """Lines keep their numbers."""
    if "%{" not in text:
        return text
    pieces = []
    depth = 0
    start = 0
    for mark in _BLOCK_COMMENT.finditer(text):
        piece = text[start : mark.start()]
        pieces.append("\n" * piece.count("\n") if depth else piece)
        depth = max(depth + (1 if mark[1] == "{" else -1), 0)
        start = mark.end()
    return "".join(pieces) + ("" if depth else text[start:])


def table_rows(text: str, start: int) -> Iterator[tuple[int, str]]:
    """The offset and the text of each row of the matrix that opens at `start`."""
    for row in re.compile(r"%[^\n]*+|\]|(?:[^;\n%\].]++|\.\.\.[^\n]*+\n|\.)++").finditer(text, start + 1):
        if row[0] == "]":
            return
        if row[0].strip() and row[0][0] != "%":
            yield row.start(), row[0]


class Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.outputs = list[str]()
        self._read(0)

    def _read(self, position: int) -> None:
        start = _SPACE.match(self.text, position).end()  # type: ignore[union-attr]
        match = _TOKEN.match(self.text, start)
        self.token = Token(str(match.lastgroup) if match else "end", match[0] if match else "", start, start > position)

    def _take(self) -> Token:
        token = self.token
        self._read(token.start + len(token.text))
        return token

    def _accept(self, *texts: str) -> bool:
        return self.token.text in texts and bool(self._take())

    def _expect(self, text: str) -> None:
        if not self._accept(text):
            raise self._unexpected()

    def _unexpected(self) -> CannotFollow:
        if self.token.kind == "end":
            return CannotFollow("the file ends in the middle of a statement; it is cut short", len(self.text.rstrip()))
        found = "the end of the line" if self.token.text == "\n" else repr(self.token.text[:40])
        return CannotFollow(f"{found} was not expected", self.token.start)

    def program(self) -> list[Node]:
        """The statements of a script, or of a file's first function. Each is (kind, offset, ...)."""
        self._skip_separators()
        if self._accept("function"):
            line = self.text[self.token.start :][:1000].partition("\n")[0]
            self.outputs = re.findall(r"\w+", line.partition("=")[0]) if "=" in line else []
            self._read(self.token.start + len(line))
        statements = self._block()
        if self._accept("end", "endfunction"):
            self._skip_separators()
        if self.token.kind != "end" and self.token.text != "function":
            raise self._unexpected()
        return statements

    def _skip_separators(self) -> None:
        while self._accept(";", ",", "\n"):
            pass

    def _block(self) -> list[Node]:
        statements = []
        self._skip_separators()
        while self.token.kind != "end" and self.token.text not in _BLOCK_ENDS:
            statements.append(self._statement())
            if self.token.text not in (";", ",", "\n", "", *_BLOCK_ENDS):
                raise self._unexpected()
            self._skip_separators()
        return statements

    def _statement(self) -> Node:
        start = self.token.start
        if self.token.text in _NOT_FOLLOWED:
            raise CannotFollow(f"{self.token.text!r} is beyond what gridtear follows", start)
        if self._accept("if"):
            return self._conditional(start)
        if command := _WORDS_COMMAND.match(self.text, start):  # as in `warning off`, whose words are text
            self._read(_WORDS.match(self.text, command.end()).end())  # type: ignore[union-attr]
            return ("command", start, ("name", command[1]))
        left = self._expression()
        return ("assign", start, left, self._expression()) if self._accept("=") else ("command", start, left)

    def _conditional(self, start: int) -> Node:
        condition = self._expression()
        body = self._block()
        offset = self.token.start
        if self._accept("elseif"):
            return ("if", start, condition, body, [self._conditional(offset)])
        otherwise = self._block() if self._accept("else") else []
        if not self._accept("end", "endif"):
            raise self._unexpected()
        return ("if", start, condition, body, otherwise)

    def _expression(self, lowest: int = 1, in_matrix: bool = False) -> Node:
        if self.token.text in ("-", "+", "~", "!"):
            left: Node = ("unary", self._take().text, self._expression(max(lowest, _UNARY), in_matrix))
        else:
            left = self._postfix(self._primary(), in_matrix)
        while (level := _PRECEDENCE.get(self.token.text, 0)) >= lowest:
            after = self.text[self.token.start + 1 : self.token.start + 2]
            if in_matrix and self.token.text in "+-" and self.token.spaced and not after.isspace():
                break  # [1 -2] has two elements
            symbol = self._take().text
            right = self._expression(level + 1, in_matrix)
            if symbol != ":":
                left = ("binary", symbol, left, right)
            elif self._accept(":"):
                left = ("range", left, right, self._expression(level + 1, in_matrix))
            else:
                left = ("range", left, ("value", np.ones((1, 1))), right)
        return left

    def _postfix(self, node: Node, in_matrix: bool) -> Node:
        while not (in_matrix and self.token.spaced):
            if self._accept("("):
                node = ("index", node, self._arguments())
            elif self._accept("'", ".'"):
                node = ("transpose", node)
            elif self.token.text == "{":
                node = ("field", node, str(self._cells()))
            elif self._accept("."):
                if self.token.kind != "name":
                    raise self._unexpected()
                node = ("field", node, self._take().text)
            else:
                break
        return node

    def _arguments(self) -> list[Node]:
        arguments: list[Node] = []
        while not self._accept(")"):
            if arguments:
                self._expect(",")
            arguments.append(("all",) if self._accept(":") else self._expression())
        return arguments

    def _primary(self) -> Node:
        token = self.token
        if token.kind == "number":
            return ("value", np.full((1, 1), float(self._take().text.lower().replace("d", "e"))))
        if token.kind == "name":
            return ("name", self._take().text)
        if text := _TEXT.match(self.text, token.start):
            self._read(text.end())
            return ("value", text[0][1:-1])
        if token.text == "[":
            return self._matrix()
        if token.text == "{":
            return ("value", self._cells())
        self._expect("(")
        inner = self._expression()
        self._expect(")")
        return inner

    def _cells(self) -> Cells:
        """Cell arrays hold names and fuels. All but their quoted texts is passed over."""
        position = start = self.token.start
        depth = 0
        while self.text[position : position + 1] in ("{", "}"):
            depth += 1 if self.text[position] == "{" else -1
            if depth == 0:
                self._read(position + 1)
                texts = filter(None, _CELL_TEXT.findall(self.text, start, position))
                return Cells.of([text[1:-1].replace(text[0] * 2, text[0]) for text in texts])
            position = _CELL_CONTENT.match(self.text, position + 1).end()  # type: ignore[union-attr]
        self._read(position)
        raise self._unexpected()

    def _matrix(self) -> Node:
        start = self.token.start
        if (plain := self._plain_numbers(start)) is not None:
            return ("value", plain, start)
        self._take()
        rows: list[list[Node]] = [[]]
        offsets = []
        while not self._accept("]"):
            if self._accept(";", "\n"):
                rows.append([])
            elif not self._accept(","):
                if rows[-1] and not (self.token.spaced or self.text[self.token.start - 1] == ","):
                    raise self._unexpected()
                offsets += [] if rows[-1] else [self.token.start]
                rows[-1].append(self._expression(in_matrix=True))
        return ("matrix", list(zip(offsets, filter(None, rows), strict=True)), start)

    def _plain_numbers(self, start: int) -> Floats | None:
        """A table of nothing but numbers, read at NumPy's speed. None for any other matrix."""
        end = self.text.find("]", start)
        body = self.text[start + 1 : end] if end > 0 else ""
        if "%" in body[body.rfind("\n") + 1 :]:  # that bracket is in a comment
            closing = re.compile(r"(?:[^\]%]++|%[^\n]*+)*+\]").match(self.text, start)
            end = closing.end() - 1 if closing else 0
            body = self.text[start + 1 : end]
        body = re.sub(r"%[^\n]*+", "", body) if "%" in body else body
        body = body.replace(";", "\n").replace(",", " ")
        if not body or body.isspace():
            return None
        try:
            values = np.loadtxt(io.BytesIO(body.encode()), ndmin=2, comments=None)
        except ValueError:
            return None
        self._read(end + 1)
        return values
