"""Loads whose current is not simply in proportion to their voltage. One that is needs no model: it is in the matrix."""

from __future__ import annotations

from simulator.kernels.functions import maximum, sqrt
from simulator.kernels.phasors import Phasor
from simulator.kernels.signals import Signal
from simulator.models.blocks import Blocks


class Load(Blocks):
    """Write `current`, or for a static load just `admittance_factor`. All is on the system base."""

    kind = "load"
    order = 0
    equipment = "load"

    @property
    def start_power(self) -> Phasor:
        """What it draws in the power flow."""
        return -self.terminal.start_power

    @property
    def start_admittance(self) -> Phasor:
        return self.start_power.conjugate() / self.terminal.start_voltage.squared_magnitude

    def admittance_factor(self, squared_voltage: Signal) -> Signal:
        """Its admittance, up to a constant."""
        raise NotImplementedError

    def current(self, voltage: Phasor) -> Phasor:
        """What the whole load draws, before any is shed."""
        at_start = self.admittance_factor(self.terminal.start_voltage.squared_magnitude)
        return self.start_admittance * voltage * (self.admittance_factor(voltage.squared_magnitude) / at_start)

    def equations(self) -> None:
        drawn = self.current(self.terminal.voltage)
        gap = abs(drawn.start + self.terminal.start_current)
        self.warn(gap > 1e-8, "it does not start by drawing its power of the power flow")
        self.terminal.inject(-drawn, self.start_admittance, self.setpoint("scale", 1.0))


class ConstantCurrent(Load):
    """Constant current, and constant impedance below 0.5 per unit, so that a fault nearby has a solution."""

    def admittance_factor(self, squared_voltage: Signal) -> Signal:
        return 1.0 / sqrt(maximum(squared_voltage, 0.5**2))


class ConstantPower(Load):
    """Constant power, and constant impedance below 0.7 per unit, so that a fault nearby has a solution."""

    def admittance_factor(self, squared_voltage: Signal) -> Signal:
        return 1.0 / maximum(squared_voltage, 0.7**2)
