from __future__ import annotations

from simulator.kernels.signals import Signal
from simulator.models.machines.wound import Axis, WoundMachine
from simulator.models.model import Parameter, parameter


class GENROU(WoundMachine):
    """Round-rotor machine: two windings on each axis, and quadratic saturation of the subtransient flux."""

    td0_transient: Parameter = parameter("T'do", "s", "transient time constant of the d axis, on open circuit")
    td0_subtransient: Parameter = parameter("T''do", "s", "subtransient time constant of the d axis, on open circuit")
    tq0_transient: Parameter = parameter("T'qo", "s", "transient time constant of the q axis, on open circuit")
    tq0_subtransient: Parameter = parameter("T''qo", "s", "subtransient time constant of the q axis, on open circuit")
    inertia: Parameter = parameter("H", "s", "inertia constant; 0 for a rotor that keeps its speed")
    damping: Parameter = parameter("D", "pu", "damping, as power per speed deviation")
    xd: Parameter = parameter("Xd", "pu", "synchronous reactance of the d axis")
    xq: Parameter = parameter("Xq", "pu", "synchronous reactance of the q axis")
    xd_transient: Parameter = parameter("X'd", "pu", "transient reactance of the d axis")
    xq_transient: Parameter = parameter("X'q", "pu", "transient reactance of the q axis")
    x_subtransient: Parameter = parameter("X''d", "pu", "subtransient reactance of both axes")
    x_leakage: Parameter = parameter("Xl", "pu", "leakage reactance of the stator")
    saturation_at_1_0: Parameter = parameter("S(1.0)", "pu", "saturation at a flux of 1.0; 0 for none")
    saturation_at_1_2: Parameter = parameter("S(1.2)", "pu", "saturation at a flux of 1.2")

    @property
    def transient_reactances(self) -> list[Signal]:
        return [self.xd_transient, self.xq_transient]

    def q_axis_in_order(self) -> Signal:
        return (self.xq >= self.xq_transient) & (self.xq_transient >= self.x_subtransient)

    def q_flux(self, start_flux: Signal, start_current: Signal) -> Signal:
        self.q_axis = Axis(self, ("ed", "damper_q"), (self.xq, self.xq_transient), start_flux, start_current)
        return self.q_axis.flux

    def derive_q_axis(self, current: Signal, saturation: Signal) -> None:
        winding = self.q_axis.winding_current(current, self.nonzero_time("T''q0", self.tq0_subtransient))
        self.derive(self.q_axis.voltage, -(winding + saturation) / self.nonzero_time("T'q0", self.tq0_transient))
