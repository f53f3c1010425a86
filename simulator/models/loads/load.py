"""Loads whose current is not simply in proportion to their voltage. One that is needs no model: it is in the matrix."""

from __future__ import annotations

from simulator.kernels.functions import maximum, sqrt
from simulator.kernels.signals import Signal
from simulator.models.model import Model


class Load(Model):
    """The admittance that it starts with, times a factor that follows the voltage."""

    kind = "load"
    order = 0

    def admittance_factor(self, squared_voltage: Signal) -> Signal:
        raise NotImplementedError

    def equations(self) -> None:
        terminal = self.terminal
        squared = terminal.voltage.squared_magnitude
        start_squared = terminal.start_voltage.squared_magnitude
        admittance = -terminal.start_power.conjugate() / start_squared
        factor = self.admittance_factor(squared) / self.admittance_factor(start_squared)
        terminal.inject(-admittance * terminal.voltage * factor, admittance, self.setpoint("scale", 1.0))


class ConstantCurrent(Load):
    """Constant current, and constant impedance below 0.5 per unit, so that a fault nearby has a solution."""

    def admittance_factor(self, squared_voltage: Signal) -> Signal:
        return 1.0 / sqrt(maximum(squared_voltage, 0.5**2))


class ConstantPower(Load):
    """Constant power, and constant impedance below 0.7 per unit, so that a fault nearby has a solution."""

    def admittance_factor(self, squared_voltage: Signal) -> Signal:
        return 1.0 / maximum(squared_voltage, 0.7**2)
