"""Signals: values that remember how they were computed, so that running a model's Python once records its equations."""

from __future__ import annotations

from typing import ClassVar, NoReturn, Union

Value = Union["Signal", float]

# Leaves that change during a run. All else is fixed unless it is computed from one of these.
VARYING_LEAVES = frozenset({"state", "memory", "setpoint", "input", "port", "clock"})


class Signal:
    """One quantity of a model, for every device of that model at once. Equal expressions are the same object."""

    __slots__ = ("arguments", "detail", "operation", "varies_with")
    _known: ClassVar[dict[tuple[object, ...], Signal]] = {}

    operation: str
    arguments: tuple[Signal, ...]
    detail: str | float  # a leaf's name or a literal's value
    varies_with: frozenset[str]  # the kinds of varying leaf beneath it

    @classmethod
    def make(cls, operation: str, *values: Value, detail: str | float = "") -> Signal:
        arguments = tuple(as_signal(value) for value in values)
        key = (operation, detail, *map(id, arguments))
        if key not in cls._known:
            signal = cls._known[key] = cls()
            signal.operation = operation
            signal.arguments = arguments
            signal.detail = detail
            beneath = () if operation == "start" else (argument.varies_with for argument in arguments)
            signal.varies_with = (VARYING_LEAVES & {operation}).union(*beneath)
        return cls._known[key]

    def _is(self, number: float) -> bool:
        return self.operation == "literal" and self.detail == number

    def __add__(self, other: Value) -> Signal:
        if not isinstance(other, Signal | float | int):
            return NotImplemented
        other = as_signal(other)
        return self if other._is(0) else other if self._is(0) else Signal.make("add", self, other)

    def __sub__(self, other: Value) -> Signal:
        if not isinstance(other, Signal | float | int):
            return NotImplemented
        other = as_signal(other)
        return self if other._is(0) else -other if self._is(0) else Signal.make("subtract", self, other)

    def __mul__(self, other: Value) -> Signal:
        if not isinstance(other, Signal | float | int):
            return NotImplemented
        other = as_signal(other)
        if self._is(0) or other._is(1):
            return self
        return other if other._is(0) or self._is(1) else Signal.make("multiply", self, other)

    def __truediv__(self, other: Value) -> Signal:
        if not isinstance(other, Signal | float | int):
            return NotImplemented
        other = as_signal(other)
        if self.varies_with and not other.varies_with:  # divide once, at the start
            return self * Signal.make("divide", 1.0, other)
        return Signal.make("divide", self, other)

    def __pow__(self, exponent: int) -> Signal:
        if not isinstance(exponent, int) or exponent < 1:
            raise TypeError("** takes a positive whole number here; use power() for any other exponent")
        return self if exponent == 1 else self ** (exponent - 1) * self

    def __radd__(self, other: float) -> Signal:
        return as_signal(other) + self

    def __rsub__(self, other: float) -> Signal:
        return as_signal(other) - self

    def __rmul__(self, other: float) -> Signal:
        return as_signal(other) * self

    def __rtruediv__(self, other: float) -> Signal:
        return as_signal(other) / self

    def __neg__(self) -> Signal:
        return self if self._is(0) else Signal.make("negate", self)

    def __abs__(self) -> Signal:
        return Signal.make("absolute", self)

    # A condition is a signal of 0 or 1, and any signal but 0 counts as true.
    def __lt__(self, other: Value) -> Signal:
        return Signal.make("less", self, other)

    def __le__(self, other: Value) -> Signal:
        return Signal.make("at_most", self, other)

    def __gt__(self, other: Value) -> Signal:
        return Signal.make("less", other, self)

    def __ge__(self, other: Value) -> Signal:
        return Signal.make("at_most", other, self)

    def __eq__(self, other: Value) -> Signal:  # type: ignore[override]
        return Signal.make("equal", self, other)

    def __ne__(self, other: Value) -> Signal:  # type: ignore[override]
        return ~(self == other)

    def __and__(self, other: Value) -> Signal:
        return Signal.make("both", self, other)

    def __or__(self, other: Value) -> Signal:
        return Signal.make("either", self, other)

    def __invert__(self) -> Signal:
        return self == 0.0

    def __hash__(self) -> int:
        return id(self)

    def __bool__(self) -> NoReturn:
        raise TypeError("a signal has no truth value: use where(), minimum(), maximum(), & and | in place of if")


def as_signal(value: Value) -> Signal:
    return value if isinstance(value, Signal) else Signal.make("literal", detail=float(value))
