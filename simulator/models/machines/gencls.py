from __future__ import annotations

from collections.abc import Mapping

from gridtear_common.arrays import Array, Booleans
from simulator.kernels.functions import where
from simulator.kernels.phasors import Phasor
from simulator.models.machines.machine import Machine
from simulator.models.model import Parameter, parameter

TYPICAL_REACTANCE = 0.3


class GENCLS(Machine):
    """Classical machine: a fixed voltage behind the RAW file's source impedance. H = 0 makes an infinite bus."""

    inertia: Parameter = parameter("H", "s", "inertia constant; 0 for an infinite bus")
    damping: Parameter = parameter("D", "pu", "damping, as power per speed deviation")

    @classmethod
    def is_ideal(cls, parameters: Mapping[str, Array]) -> Booleans:
        return (parameters["source_impedance.real"] == 0) & (parameters["source_impedance.imaginary"] == 0)

    def current(self) -> Phasor:
        given = self.source_impedance.imaginary
        missing = given != given
        self.warn(missing, f"the input gives no source reactance, so {TYPICAL_REACTANCE} is used")
        impedance = Phasor(self.resistance, where(missing, TYPICAL_REACTANCE, given))
        initial = self.terminal.start_voltage + impedance * self.terminal.start_current
        angle = self.rotor_angle(initial, impedance)
        internal = Phasor.at_angle(angle) * abs(initial)
        current = self.terminal.behind(impedance, internal)
        self.swing(angle, internal.dot(current), self.inertia, self.damping, as_torque=True)
        return current
