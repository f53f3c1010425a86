"""What machines with a field winding share: the stator, and the d axis with its damper."""

from __future__ import annotations

from typing import ClassVar

from simulator.kernels.functions import inverse, minimum, where
from simulator.kernels.phasors import Phasor
from simulator.kernels.signals import Signal, Value
from simulator.models.blocks import Inherited
from simulator.models.machines.machine import Machine
from simulator.models.saturation import Exponential, Quadratic


class Axis:
    """Two windings on one axis: a transient voltage, and a damper's flux. Stator current demagnetises both."""

    def __init__(
        self,
        machine: WoundMachine,
        names: tuple[str, str],
        reactances: tuple[Signal, Signal],  # synchronous and transient
        start_flux: Signal,
        start_current: Signal,
    ) -> None:
        self.machine = machine
        (self.synchronous, transient) = reactances
        self.transient = transient
        self.mutual = transient - machine.leakage
        self.weight = (transient - machine.x_subtransient) * inverse(self.mutual)
        self.voltage = machine.state(names[0], start_flux + (transient - machine.x_subtransient) * start_current)
        self.damper = machine.state(names[1], self.voltage - self.mutual * start_current)
        self.flux = self.voltage + self.weight * (self.damper - self.voltage)

    def winding_current(self, current: Signal, damper_time: Signal) -> Signal:
        """Connect the stator's current, and return the outer winding's, before saturation."""
        gap = self.voltage - self.damper - self.mutual * current
        self.machine.derive(self.damper, gap / damper_time)
        return self.voltage + (self.synchronous - self.transient) * (current + self.weight * inverse(self.mutual) * gap)


class WoundMachine(Machine):
    """A subtransient flux behind X'', which is the same on both axes. Rotor quantities are phasors d + jq."""

    curve: ClassVar[type[Quadratic | Exponential]] = Quadratic

    td0_transient: Inherited
    td0_subtransient: Inherited
    inertia: Inherited
    damping: Inherited
    xd: Inherited
    xq: Inherited
    xd_transient: Inherited
    x_subtransient: Inherited
    x_leakage: Inherited
    saturation_at_1_0: Inherited
    saturation_at_1_2: Inherited

    @property
    def transient_reactances(self) -> list[Signal]:
        return [self.xd_transient]

    def q_axis_in_order(self) -> Signal:
        raise NotImplementedError

    def q_flux(self, start_flux: Signal, start_current: Signal) -> Signal:
        """Declare the q axis's states, and return the d part of the voltage behind X'' that they give."""
        raise NotImplementedError

    def derive_q_axis(self, current: Signal, saturation: Signal) -> None:
        """Connect the stator's current, and the current that saturation adds."""
        raise NotImplementedError

    def saturation_currents(self, flux: Phasor, eq: Signal) -> tuple[Signal, Value]:
        """The field current that saturation adds, and the q axis's S. Both follow the subtransient flux."""
        factor = self.saturation(abs(flux))
        return factor * flux.imaginary, factor * ((self.xq - self.leakage) * inverse(self.xd - self.leakage))

    def _usable_leakage(self) -> Signal:
        x2 = self.x_subtransient
        xl = self.x_leakage
        transients = self.transient_reactances
        self.require(x2 > 0.0, "the subtransient reactance must be positive")
        in_order = (self.xd >= self.xd_transient) & (self.xd_transient >= x2) & (x2 > xl) & self.q_axis_in_order()
        singular = (minimum(*(abs(transient - xl) for transient in transients)) < 0.01 * xl) & (xl >= x2)
        self.warn(singular, "Xl equals a transient reactance, which has no solution, and was lowered below X''")
        self.warn(~in_order & ~singular, "reactances are in an impossible order, and are used as they stand")
        return where(singular, 0.8 * minimum(x2, *transients), xl)

    def current(self) -> Phasor:
        self.leakage = self._usable_leakage()
        self.saturation = self.curve(self, (1.0, self.saturation_at_1_0), (1.2, self.saturation_at_1_2))
        impedance = Phasor(self.resistance, self.x_subtransient)

        # At rest the q axis lies along a voltage behind the saturated Xq.
        start_current = self.terminal.start_current
        start_flux = self.terminal.start_voltage + impedance * start_current
        _, start_factor = self.saturation_currents(start_flux, abs(start_flux))
        angle = self.rotor_angle(
            start_flux * (1.0 + start_factor) + Phasor(0.0, self.xq - self.x_subtransient) * start_current, impedance
        )
        q_axis = Phasor.at_angle(angle)
        to_rotor = Phasor(q_axis.imaginary, q_axis.real)
        flux0 = start_flux * to_rotor
        current0 = start_current * to_rotor

        d_axis = Axis(self, ("eq", "damper_d"), (self.xd, self.xd_transient), flux0.imaginary, current0.real)
        flux = Phasor(self.q_flux(flux0.real, -current0.imaginary), d_axis.flux)
        current = self.terminal.behind(impedance, flux * to_rotor.conjugate())
        stator = current * to_rotor

        d_saturation, q_factor = self.saturation_currents(flux, d_axis.voltage)
        damper_time = self.nonzero_time("T''d0", self.td0_subtransient)
        field_current = d_axis.winding_current(stator.real, damper_time) + d_saturation
        field_voltage = self.command("efd", field_current)
        self.derive(d_axis.voltage, (field_voltage - field_current) / self.nonzero_time("T'd0", self.td0_transient))
        self.derive_q_axis(-stator.imaginary, flux.real * q_factor)
        self.publish("field_current", field_current)
        self.swing(angle, flux.dot(stator), self.inertia, self.damping)
        return current
