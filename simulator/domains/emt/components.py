"""The network's own components, written like any other model, so that they have real kernels and real FLOPs."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from simulator.domains.emt.companion import (
    AXES,
    FRAME,
    FUNDAMENTAL_TIME,
    PHASES,
    lagged,
    publish_phases,
    remember_pair,
    share_of,
    step_companion,
)
from simulator.kernels.phasors import Phasor
from simulator.kernels.signals import Signal, Value, as_signal
from simulator.models.loads.load import Load
from simulator.models.model import Model, site
from simulator.models.terminal import site_phasor

# The meter's poles, in units of the nominal speed. With these, a frequency near the nominal one changes no magnitude.
_METER_POLES = np.array([-0.5, -0.5 + 0.945j, -0.5 - 0.945j])
_WAVE_GAIN = complex(-np.prod(1j - _METER_POLES))
_OFFSET_GAIN = float(np.prod(-_METER_POLES).real)
TO_FROM_SIDE = ("to_from_side.real", "to_from_side.imaginary", "zero_to_from_side")  # they follow the tap
_BACK = Phasor(0.0, -1.0)  # a quarter turn
_HUM = 1e-100  # keeps a zero sequence that dies away from the denormal numbers, which slow many processors down


class Component(Model):
    kind = "network"
    order = 0
    phasors: ClassVar[tuple[str, ...]] = ("alpha", "beta", "fundamental")  # all its other pairs are space vectors

    def meter_positive_sequence(self, wave: Phasor, initial: Phasor) -> None:
        alpha = self.meter("alpha", wave.real, initial)
        beta = self.meter("beta", wave.imaginary, initial * _BACK)
        self.publish("positive.real", 0.5 * (alpha.real - beta.imaginary))
        self.publish("positive.imaginary", 0.5 * (alpha.imaginary + beta.real))

    def meter(self, name: str, wave: Signal, initial: Phasor) -> Phasor:
        """An observer of a wave at the nominal frequency and an offset. Once settled it is exact, with no ripple."""
        phasor = lagged(self, name, initial)
        offset = self.memory(f"{name}.offset", 0.0)
        error = (wave - offset - phasor.dot(FRAME.conjugate())) * (self.nominal_speed * self.elapsed)
        corrected = phasor + Phasor(_WAVE_GAIN.real, _WAVE_GAIN.imag) * FRAME.conjugate() * error
        remember_pair(self, phasor, corrected)
        self.remember(offset, offset + _OFFSET_GAIN * error)
        return corrected


class Line(Component):
    """The series part of a transposed line, a series capacitor or a switch. It offers its phase currents."""

    def equations(self) -> None:
        across = self.terminal.port_pair("path", site_phasor("across"))
        zero = self.series("zero", self.terminal.port("path.zero", 0.0), 0.0, "zero_")
        self.publish_current(self.space_vector(across), zero)

    def series(self, axis: str, across: Signal, initial: Value, sequence: str = "") -> Signal:
        figures = site(f"{sequence}conductance"), site(f"{sequence}storage")
        current, history = step_companion(self, f"history.{axis}", across, figures, initial, figures[1] < 0.0)
        self.trace.feeds[f"path.{axis}"] = history
        return current

    def space_vector(self, across: Phasor) -> Phasor:
        initial = site_phasor("current")
        real = self.series("real", across.real, initial.real)
        return Phasor(real, self.series("imaginary", across.imaginary, initial.imaginary))

    def publish_current(self, vector: Phasor, zero: Signal) -> None:
        publish_phases(self, vector, zero)


class Transformer(Line):
    """Its ratio and its phase shift are in the matrix. It offers the currents of its from side."""

    def publish_current(self, vector: Phasor, zero: Signal) -> None:
        real, imaginary, of_zero = (self.setpoint(name, site(name)) for name in TO_FROM_SIDE)
        publish_phases(self, vector * Phasor(real, imaginary), zero * of_zero)


class Equivalent(Transformer):
    """An impedance that nothing passive has: a passive one, and a voltage for the rest at the fundamental alone."""

    def space_vector(self, across: Phasor) -> Phasor:
        fundamental = lagged(self, "fundamental", site_phasor("current"))
        rest = fundamental * site_phasor("remainder") * FRAME
        current = super().space_vector(across - rest)
        fed = self.trace.feeds
        self.terminal.feed_pair("path", Phasor(fed["path.real"], fed["path.imaginary"]) - rest * site("conductance"))
        gap = (current * FRAME.conjugate() - fundamental) * site_phasor("steering")
        remember_pair(self, fundamental, fundamental + gap * share_of(self, FUNDAMENTAL_TIME))
        return current


class Bus(Component):
    """All of a bus's capacitors as one and all of its coils as another, and a meter of its positive sequence."""

    def equations(self) -> None:
        voltage = self.terminal.port_pair("bus", self.terminal.start_voltage)
        zero = self.terminal.port("bus.zero", 0.0)
        positive_figures = self.figures("")
        zero_figures = self.figures("zero_")
        charging = voltage * site_phasor("capacitor")
        magnetising = voltage * site_phasor("coil")
        self.shunts("real", voltage.real, positive_figures, charging.real, magnetising.real)
        self.shunts("imaginary", voltage.imaginary, positive_figures, charging.imaginary, magnetising.imaginary)
        self.shunts("zero", zero, zero_figures, 0.0, 0.0)
        self.trace.feeds["bus.zero"] += _HUM * FRAME.real
        publish_phases(self, voltage, zero)

        self.meter_positive_sequence(voltage, voltage)

    def figures(self, sequence: str) -> list[Signal]:
        names = (f"{sequence}{name}" for name in ("capacitor_conductance", "coil_conductance", "coil_storage"))
        return [self.setpoint(name, site(name)) for name in names]

    def shunts(self, axis: str, voltage: Signal, figures: list[Signal], charging: Value, magnetising: Value) -> None:
        _, capacitor = step_companion(self, f"capacitor.{axis}", voltage, (figures[0], -1.0), charging, True)
        _, coil = step_companion(self, f"coil.{axis}", voltage, (figures[1], figures[2]), magnetising, False)
        self.trace.feeds[f"bus.{axis}"] = -(capacitor + coil)


class ShortCircuit(Component):
    """A resistance and a coil from each phase to ground, with a damper across them. It runs during a fault only."""

    def equations(self) -> None:
        for phase, axis in zip(PHASES, AXES, strict=True):
            across = self.terminal.port(f"path.{axis}", 0.0)
            conductance, storage, damper = (
                self.setpoint(f"{name}.{phase}", 0.0) for name in ("conductance", "storage", "damper")
            )
            current, history = step_companion(self, f"history.{phase}", across, (conductance, storage), 0.0, False)
            self.trace.feeds[f"path.{axis}"] = history
            self.publish(f"phase_{phase}", current + damper * across)


class NegativeLoad(Load):
    """A constant impedance that delivers power, which no passive element does."""

    def admittance_factor(self, squared_voltage: Signal) -> Signal:
        return as_signal(1.0)
