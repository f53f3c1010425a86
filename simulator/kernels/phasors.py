"""Complex arithmetic on signals."""

from __future__ import annotations

from simulator.kernels.functions import atan2, cos, sin, sqrt, start, where
from simulator.kernels.signals import Signal, Value, as_signal


class Phasor:
    """A complex signal."""

    def __init__(self, real: Value, imaginary: Value) -> None:
        self.real = as_signal(real)
        self.imaginary = as_signal(imaginary)

    @staticmethod
    def at_angle(angle: Value) -> Phasor:
        """The phasor of magnitude one."""
        return Phasor(cos(angle), sin(angle))

    @staticmethod
    def where(condition: Value, then: Phasor, otherwise: Phasor) -> Phasor:
        real = where(condition, then.real, otherwise.real)
        return Phasor(real, where(condition, then.imaginary, otherwise.imaginary))

    @property
    def squared_magnitude(self) -> Signal:
        return self.real * self.real + self.imaginary * self.imaginary

    @property
    def angle(self) -> Signal:
        return atan2(self.imaginary, self.real)

    @property
    def start(self) -> Phasor:
        return Phasor(start(self.real), start(self.imaginary))

    def conjugate(self) -> Phasor:
        return Phasor(self.real, -self.imaginary)

    def dot(self, other: Phasor) -> Signal:
        """The real part of this times the other's conjugate: active power, for a voltage and a current."""
        return self.real * other.real + self.imaginary * other.imaginary

    def __abs__(self) -> Signal:
        return sqrt(self.squared_magnitude)

    def __neg__(self) -> Phasor:
        return Phasor(-self.real, -self.imaginary)

    def __add__(self, other: Phasor | Value) -> Phasor:
        other = _as_phasor(other)
        return Phasor(self.real + other.real, self.imaginary + other.imaginary)

    def __sub__(self, other: Phasor | Value) -> Phasor:
        other = _as_phasor(other)
        return Phasor(self.real - other.real, self.imaginary - other.imaginary)

    def __mul__(self, other: Phasor | Value) -> Phasor:
        other = _as_phasor(other)
        real = self.real * other.real - self.imaginary * other.imaginary
        return Phasor(real, self.real * other.imaginary + self.imaginary * other.real)

    def __truediv__(self, other: Phasor | Value) -> Phasor:
        if isinstance(other, Phasor):
            return self * (other.conjugate() / other.squared_magnitude)
        return self * (1.0 / as_signal(other))

    def __radd__(self, other: Value) -> Phasor:
        return self + other

    def __rsub__(self, other: Value) -> Phasor:
        return _as_phasor(other) - self

    def __rmul__(self, other: Value) -> Phasor:
        return self * other

    def __rtruediv__(self, other: Value) -> Phasor:
        return _as_phasor(other) / self


def _as_phasor(value: Phasor | Value) -> Phasor:
    return value if isinstance(value, Phasor) else Phasor(value, 0.0)
