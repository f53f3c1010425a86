"""Sources: the models that connect a unit to the network."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from gridtear_common.arrays import Array, Booleans
from simulator.kernels.phasors import Phasor
from simulator.models.blocks import Blocks
from simulator.models.terminal import site_phasor


class Source(Blocks):
    """A machine or an inverter. It offers its controllers, on its own base:

    `voltage` (the magnitude), `voltage_real`, `voltage_imaginary`, `current_real`, `current_imaginary`,
    `active_power` and `reactive_power`.
    """

    kind = "source"
    order = 0
    source_impedance = site_phasor("source_impedance")  # the RAW file's, on the unit's base; NaN where there is none

    def current(self) -> Phasor:
        """Connect through `terminal.behind` or `terminal.inject`, and return the current delivered."""
        raise NotImplementedError

    @classmethod
    def is_ideal(cls, parameters: Mapping[str, Array]) -> Booleans:
        """Which devices are a voltage behind no impedance at all."""
        return np.zeros(len(parameters["base"]), dtype=bool)

    def equations(self) -> None:
        voltage = self.terminal.voltage
        current = self.current()
        power = self.terminal.power(current)
        self.publish("voltage", abs(voltage))
        self.publish("voltage_real", voltage.real)
        self.publish("voltage_imaginary", voltage.imaginary)
        self.publish("current_real", current.real)
        self.publish("current_imaginary", current.imaginary)
        self.publish("active_power", power.real)
        self.publish("reactive_power", power.imaginary)
