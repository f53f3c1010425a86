"""Follows the statements of a case file as data: assignments, arithmetic on matrices, and conditions.

Nothing is executed. A statement that needs more than this is refused with its line.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gridtear_common.arrays import Array, Integers
from gridtear_common.errors import InputError
from gridtear_common.files import read_text
from simulator.grid.readers.matpower.matlab_syntax import CannotFollow, Node, Parser, table_rows, without_block_comments
from simulator.grid.readers.matpower.names import CONSTANTS, INDEX_FUNCTIONS

MOST_ELEMENTS = 50_000_000  # of one matrix
MOST_WORK = 4 * MOST_ELEMENTS  # elements computed in all

_BINARY: dict[str, Callable[[Array, Array], Array]] = {
    "+": np.add,
    "-": np.subtract,
    ".*": np.multiply,
    "./": np.divide,
    ".^": np.power,
    "==": np.equal,
    "~=": np.not_equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    **dict.fromkeys(("&", "&&"), np.logical_and),
    **dict.fromkeys(("|", "||"), np.logical_or),
}
_ELEMENTWISE = ("abs", "sqrt", "exp", "log", "sin", "cos", "tan", "asin", "acos", "atan", "isinf", "isnan", "sign")
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _ELEMENTWISE},
    "find": lambda x: (np.flatnonzero(x.T) + 1.0).reshape((1, -1) if len(x) == 1 else (-1, 1)),
    "size": lambda x, axis=None: x.shape if axis is None else x.shape[(1, 2).index(axis.item())],
    "length": lambda x: max(x.shape) if x.size else 0,
    "numel": lambda x: x.size,
    "isempty": lambda x: x.size == 0,
    "sum": lambda x: x.sum(axis=1 if len(x) == 1 else 0),
}
_LITERALS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan, "nan": np.nan, "true": True, "false": False}
# Statements that cannot change the case, and the functions that may make their text.
_HARMLESS = {"define_constants", "clc", "close", "echo", "format", "more", "tic", "toc"}
_HARMLESS |= {"disp", "display", "fprintf", "printf", "puts", "warning"}
_FOR_PRINTING = {
    "sprintf",
    "num2str",
    "int2str",
    "mat2str",
    "strcat",
    "mfilename",
    "max",
    "min",
    "mean",
    "round",
    "toc",
}


class Workspace:
    """The variables that a file leaves. A structure's fields are named in full, as "mpc.bus"."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.text = without_block_comments(read_text(path))
        self.variables: dict[str, Any] = {}
        self._tables: dict[str, int] = {}  # where each variable's rows were written out
        self._work = self._statement = 0
        try:
            parser = Parser(self.text)
            statements = parser.program()
            self.outputs = parser.outputs
            if self.outputs == ["chgtab"]:
                raise InputError(f"{path}: holds a table of changes to another case (chgtab), not a grid")
            self._run(statements)
        except CannotFollow as error:
            raise self._refusal(error.reason, self._statement if error.offset is None else error.offset) from None
        except RecursionError:
            raise self._refusal("it is nested too deeply", self._statement or parser.token.start) from None

    def _line(self, offset: int) -> str:
        return f"{self.path}, line {self.text.count(chr(10), 0, offset) + 1}"

    def _refusal(self, reason: str, offset: int) -> InputError:
        return InputError(f"{self._line(offset)}: cannot follow this statement: {reason}")

    def where(self, name: str, row: int) -> str:
        rows = table_rows(self.text, self._tables[name]) if name in self._tables else ()
        found = next(itertools.islice(rows, row, None), None)
        return self._line(found[0]) if found else f"{self.path}, row {row + 1} of {name}"

    def _run(self, statements: list[Node]) -> bool:
        """Returns whether a `return` was met."""
        for kind, self._statement, first, *rest in statements:
            try:
                if kind == "if":
                    condition = self._numbers(first)
                    if self._run(rest[0] if condition.size and condition.all() else rest[1]):
                        return True
                elif kind == "assign":
                    self._assign(first, rest[0])
                elif first == ("name", "return"):
                    return True
                elif first == ("name", "clear"):
                    self.variables.clear()
                elif (called := _name(first[1] if first[0] == "index" else first)) in _HARMLESS - self.variables.keys():
                    self._refuse_calls(first[2] if first[0] == "index" else [], str(called))
                else:
                    self._evaluate(first)
            except InputError:
                raise
            except (ValueError, TypeError, IndexError, OverflowError):
                raise CannotFollow("its matrices do not fit each other, or the function") from None
        return False

    def _refuse_calls(self, node: Any, caller: str) -> None:
        """What is only printed need not be worked out, but it must run nothing else."""
        if not isinstance(node, list | tuple) or not node:
            return
        if isinstance(node[0], str) and (name := _name(tuple(node))):
            base = name.partition(".")[0]
            is_variable = any(variable.partition(".")[0] == base for variable in self.variables)
            if not (is_variable or name in {*_FOR_PRINTING, *_FUNCTIONS, *_LITERALS, *CONSTANTS, "end"}):
                raise CannotFollow(f"{caller} is given {name[:40]}, and gridtear runs no code")
            return
        for part in node:
            self._refuse_calls(part, caller)

    def _assign(self, target: Node, source: Node) -> None:
        if target[0] == "matrix":
            values = INDEX_FUNCTIONS.get(_name(source[1] if source[0] == "index" else source) or "")
            names = [_name(node) for _, row in target[1] for node in row]
            if values is None or len(names) > len(values) or None in names:
                raise CannotFollow("only idx_bus, idx_brch and idx_gen may give several values")
            for name, value in zip(names, values.values(), strict=False):
                self.variables[str(name)] = np.full((1, 1), float(value))
        elif name := _name(target):
            origin = _name(source) or ""
            fields = {key: value for key, value in self.variables.items() if key.startswith(f"{origin}.")}
            self._spend(len(fields) * 1000 + len(self.variables))
            self.variables |= {name + key[len(origin) :]: value for key, value in fields.items()}
            self.variables[name] = "struct" if fields else self._evaluate(source)
            self._tables.pop(name, None)
            if source[0] in ("value", "matrix") and len(source) == 3:
                self._tables[name] = source[2]
        elif target[0] == "index" and (name := _name(target[1])):
            self._assign_part(name, target[2], source)
        else:
            raise CannotFollow("its left side is not a variable")

    def _assign_part(self, name: str, arguments: list[Node], source: Node) -> None:
        matrix = self.variables.get(name, np.zeros((0, 0)))
        if isinstance(matrix, str) and isinstance(self._evaluate(source), str):  # a cell array of names
            return
        value = self._numbers(source)
        (rows, columns) = self._indices(matrix, arguments)
        if source[0] == "matrix" and not source[1]:
            whole_rows = (len(arguments) == 2 and arguments[1] == ("all",)) or matrix.shape[1] == 1
            if not (whole_rows or len(set(rows.flat)) == len(matrix)):
                raise CannotFollow("only whole rows or columns can be deleted")
            self.variables[name] = np.delete(matrix, rows, 0) if whole_rows else np.delete(matrix, columns, 1)
            self._tables.pop(name, None)
            return
        shape = max(len(matrix), int(rows.max(initial=-1)) + 1), max(matrix.shape[1], int(columns.max(initial=-1)) + 1)
        self._spend(shape[0] * shape[1])
        grown = np.zeros(shape)
        grown[: len(matrix), : matrix.shape[1]] = matrix
        picked = np.broadcast_shapes(rows.shape, columns.shape)
        if value.size != 1 and 1 not in value.shape and value.shape != picked:
            raise ValueError
        grown[rows, columns] = value.item() if value.size == 1 else value.reshape(picked)
        self.variables[name] = grown

    def _spend(self, elements: float) -> None:
        self._work += int(min(elements, MOST_WORK))
        if elements > MOST_ELEMENTS or self._work > MOST_WORK:
            raise CannotFollow(f"it passes the limit of {MOST_ELEMENTS:,} numbers a matrix, or {MOST_WORK:,} in all")

    def _indices(self, matrix: Array, arguments: list[Node]) -> tuple[Integers, Integers]:
        """Row and column positions that broadcast to the shape of the part picked."""
        if isinstance(matrix, str) or len(arguments) not in (1, 2):
            raise CannotFollow("only a matrix can be indexed, and with one or two indices")
        sizes = matrix.shape if len(arguments) == 2 else (matrix.size,)
        picks = []
        for argument, size in zip(arguments, sizes, strict=True):
            values = np.arange(1, size + 1) if argument == ("all",) else self._numbers(argument, size).T.ravel()
            values = np.flatnonzero(values) + 1 if values.dtype == bool else values
            if not ((values >= 1) & (values <= MOST_ELEMENTS) & (values % 1 == 0)).all():
                raise CannotFollow("an index is not a positive whole number of a possible size")
            picks.append(values.astype(np.int64) - 1)
        self._spend(len(picks[0]) * len(picks[-1]) if len(picks) == 2 else len(picks[0]))
        if len(picks) == 2:
            return picks[0][:, None], picks[1][None, :]
        height = max(len(matrix), 1)
        if matrix.shape[1] == 1 and height > 1:
            return picks[0][:, None], np.zeros((1, 1), dtype=np.int64)
        linear = picks[0][None, :] if height == 1 and arguments[0] != ("all",) else picks[0][:, None]
        return linear % height, linear // height

    def _numbers(self, node: Node, end: int | None = None) -> Array:
        value = self._evaluate(node, end)
        if isinstance(value, str):
            raise CannotFollow("it computes with text or a cell array")
        return value

    def _evaluate(self, node: Node, end: int | None = None) -> Any:
        """`end` is what that word means inside the nearest index."""
        match node:
            case ("value", value, *_):
                return value
            case ("name", "end") if end is not None:
                return np.full((1, 1), float(end))
            case ("name" | "field", *_):
                return self._look_up(_name(node) or "this field")
            case ("unary", symbol, operand):
                value = self._numbers(operand, end)
                self._spend(value.size)
                return value == 0 if symbol in "~!" else value * (-1.0 if symbol == "-" else 1.0)
            case ("transpose", operand):
                return self._numbers(operand, end).T
            case ("binary", symbol, left, right):
                return self._binary(symbol, self._numbers(left, end), self._numbers(right, end))
            case ("range", *parts):
                first, step, last = (float(self._numbers(part, end).item()) for part in parts)
                count = max(int(np.floor((last - first) / step + 1e-10)) + 1, 0) if step else 0
                self._spend(count)
                return first + step * np.arange(count, dtype=float)[None, :]
            case ("matrix", rows, _):
                return self._concatenate(rows, end)
            case ("index", base, arguments):
                name = _name(base)
                if name and name not in self.variables:
                    return self._call(name, arguments, end)
                matrix = self._numbers(base, end)
                return matrix[self._indices(matrix, arguments)]
        raise CannotFollow("a colon stands where a value should")

    def _look_up(self, name: str) -> Any:
        if name in self.variables:
            return self.variables[name]
        if name == "struct":
            return name
        if name not in _LITERALS and name not in CONSTANTS:
            raise CannotFollow(f"{name[:40]} is not defined, and gridtear runs no other file")
        return np.full((1, 1), _LITERALS[name] if name in _LITERALS else float(CONSTANTS[name]))

    def _binary(self, symbol: str, left: Array, right: Array) -> Array:
        by_scalar = {"*": 1 in (left.size, right.size), "/": right.size == 1, "^": left.size == right.size == 1}
        if not by_scalar.get(symbol, True):
            raise CannotFollow(f"{symbol} of whole matrices is beyond what gridtear follows")
        self._spend(np.prod(np.broadcast_shapes(left.shape, right.shape), dtype=float))
        return _BINARY[f".{symbol}" if symbol in by_scalar else symbol](left.astype(float), right.astype(float))

    def _call(self, name: str, arguments: list[Node], end: int | None) -> Any:
        if name == "struct" and not arguments:
            return name
        if name not in (*_FUNCTIONS, "zeros", "ones"):
            raise CannotFollow(f"it calls {name[:40]}, and gridtear runs no code")
        values = [self._numbers(argument, end).astype(float) for argument in arguments]
        self._spend(sum(value.size for value in values))
        if name in ("zeros", "ones"):
            sizes = [int(size) for value in values for size in value.ravel()[:3]]
            rows, columns = sizes * 2 if len(sizes) == 1 else sizes
            self._spend(abs(rows * columns))
            return np.full((rows, columns), float(name == "ones"))
        if name in _ELEMENTWISE and len(values) != 1:
            raise TypeError
        return np.atleast_2d(_FUNCTIONS[name](*values))

    def _concatenate(self, rows: list[tuple[int, list[Node]]], end: int | None) -> Array:
        blocks: list[Array] = []
        for offset, nodes in rows:
            try:
                parts = [part for node in nodes if (part := self._numbers(node, end)).size]
                self._spend(sum(part.size for part in parts))
            except CannotFollow as error:
                raise CannotFollow(error.reason, error.offset or offset) from None
            blocks += [np.hstack(parts)] if parts else []
            if blocks and blocks[-1].shape[1] != blocks[0].shape[1]:
                raise CannotFollow(
                    f"this row has {blocks[-1].shape[1]} columns, the first {blocks[0].shape[1]}", offset
                )
        return np.vstack(blocks) if blocks else np.zeros((0, 0))


def _name(node: Node) -> str | None:
    if node[0] == "field":
        return (base := _name(node[1])) and f"{base}.{node[2]}"
    return node[1] if node[0] == "name" else None
