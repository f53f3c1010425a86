"""Blocks that the inverter models share."""

from __future__ import annotations

from simulator.kernels.functions import clamp, deadband, inverse, maximum, minimum, start, where
from simulator.kernels.phasors import Phasor
from simulator.kernels.signals import Signal, Value
from simulator.models.blocks import UNLIMITED, Blocks
from simulator.models.model import Limits

_FAINT = 0.2  # below this voltage an angle is followed ever more slowly, and at zero it is held
_RELEASE_TIME = 0.02  # of a frozen integrator, as it comes to rest at the edge of its leeway


def only_if(in_use: Value, limits: Limits) -> Limits:
    """Limits on a path that a flag may switch off. A path that is off should draw no warning."""
    return where(in_use, limits[0], -UNLIMITED), where(in_use, limits[1], UNLIMITED)


def unless_zero(limit: Signal) -> Signal:
    """The size of a limit for which zero stands for none."""
    return where(limit, abs(limit), UNLIMITED)


def outside(error: Signal, below: Signal, above: Signal) -> Signal:
    """A deadband around zero. Files give its lower edge with either sign."""
    return deadband(error, -abs(below), abs(above))


def ramp(value: Signal, low: Signal, high: Signal) -> Signal:
    """Zero up to `low`, one from `high`, and a straight line between."""
    return clamp((value - low) / maximum(high - low, 1e-6), 0.0, 1.0)


def _within_leeway(wanted: Signal, present: Signal, leeway: Limits | None) -> Signal:
    """How far a frozen state may go towards a value."""
    return clamp(wanted, minimum(present, leeway[0]), maximum(present, leeway[1])) if leeway else present


class InverterBlocks(Blocks):
    def follow_angle(self, name: str, voltage: Phasor, time: float) -> tuple[Phasor, Signal]:
        """A unit phasor that lags behind a voltage's direction, and how fast it turns, in radians a second."""
        initial = voltage / abs(voltage)
        lagged = Phasor(self.state(f"{name}_cosine", initial.real), self.state(f"{name}_sine", initial.imaginary))
        rate = (voltage - lagged * abs(voltage)) / (time * maximum(abs(voltage), _FAINT))
        self.derive(lagged.real, rate.real)
        self.derive(lagged.imaginary, rate.imaginary)
        length = maximum(abs(lagged), 0.5)  # it passes near zero if the voltage reverses
        return lagged / length, (rate * lagged.conjugate()).imaginary / (length * length)

    def regulator(
        self,
        name: str,
        error: Signal,
        gains: tuple[Signal, Signal],
        initial: Value,
        limits: Limits,
        frozen: Value = 0.0,
        leeway: Limits | None = None,
    ) -> Signal:
        """A limited PI controller. Its integrator stops when frozen, and while it pushes the output past a limit.

        Though frozen, it may fall as far as the first of `leeway`, and rise as far as the second.
        """
        proportional, integral = gains
        state = self.state(name, initial - proportional * start(error), limits)
        unlimited = state + proportional * error
        output = self.limit(name, unlimited, limits)
        rate = where((unlimited - output) * error > 0.0, 0.0, integral * error)
        frozen_rate = (_within_leeway(state + rate * _RELEASE_TIME, state, leeway) - state) / _RELEASE_TIME
        self.derive(state, where(frozen, frozen_rate if leeway else 0.0, rate))
        return output

    def freezing_lag(
        self,
        name: str,
        signal: Signal,
        time: Signal,
        frozen: Signal,
        limits: Limits = (-UNLIMITED, UNLIMITED),
        rates: Limits = (-UNLIMITED, UNLIMITED),
        leeway: Limits | None = None,
    ) -> Signal:
        """A lag that freezes like `regulator`. With no time constant it still does, and keeps its limits and rates."""
        time = self.time_constant(name, time)
        state = self.state(name, signal, limits)
        held = self.memory(f"{name}_held", signal)
        target = where(frozen, _within_leeway(signal, state, leeway), signal)
        self.derive(state, clamp((target - state) * inverse(time), *rates))
        reachable = clamp(self.limit(name, signal, limits), held + rates[0] * self.step, held + rates[1] * self.step)
        direct = where(frozen, _within_leeway(reachable, held, leeway), reachable)
        self.remember(held, direct)
        return where(time, state, direct)
