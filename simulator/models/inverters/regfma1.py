from __future__ import annotations

from collections.abc import Sequence

from simulator.kernels.functions import clamp, maximum, minimum, start, where
from simulator.kernels.phasors import Phasor
from simulator.kernels.signals import Signal, Value
from simulator.models.blocks import UNLIMITED
from simulator.models.inverters.blocks import InverterBlocks
from simulator.models.model import Parameter, parameter
from simulator.models.source import Source

TYPICAL_REACTANCE = 0.15
ORDER_TIME = 0.02  # a plant controller's order reaches the network through a state
SETTLING_TIME = 0.02  # of an overload integrator, as it comes to rest at zero


class REGFMA1(Source, InverterBlocks):
    """Grid-forming inverter (REGFM_A1): droops and a current limit, behind the RAW file's source impedance.

    It has the set-points `pref` and `vref`, and offers its frequency as `speed`. A plant controller may drive it. A
    record of 19 values is one without QVFlag.
    """

    v_flag: Parameter = parameter("VFlag", "", "the droop sets the terminal voltage (1) or the internal one (0)")
    qv_flag: Parameter = parameter(
        "QVFlag", "", "a plant's order is a voltage (1) or a reactive power (0)", default=1.0
    )
    t_active: Parameter = parameter("TPf", "s", "lag of the active power's measurement")
    t_reactive: Parameter = parameter("TQf", "s", "lag of the reactive power's measurement")
    t_voltage: Parameter = parameter("TVf", "s", "lag of the voltage's measurement")
    current_max: Parameter = parameter("Imax", "pu", "limit of the current; 0 for none")
    e_max: Parameter = parameter("Emax", "pu", "upper limit of the internal voltage")
    e_min: Parameter = parameter("Emin", "pu", "lower limit of the internal voltage")
    p_max: Parameter = parameter("Pmax", "pu", "upper limit of the active power")
    p_min: Parameter = parameter("Pmin", "pu", "lower limit of the active power")
    q_max: Parameter = parameter("Qmax", "pu", "upper limit of the reactive power")
    q_min: Parameter = parameter("Qmin", "pu", "lower limit of the reactive power")
    active_droop: Parameter = parameter("mp", "pu", "fall of frequency per active power")
    reactive_droop: Parameter = parameter("mq", "pu", "fall of voltage per reactive power")
    kp_active_limit: Parameter = parameter("kppmax", "pu", "proportional gain of the active power's limiter")
    ki_active_limit: Parameter = parameter("kipmax", "1/s", "integral gain of the active power's limiter")
    kp_reactive_limit: Parameter = parameter("kpqmax", "pu", "proportional gain of the reactive power's limiter")
    ki_reactive_limit: Parameter = parameter("kiqmax", "1/s", "integral gain of the reactive power's limiter")
    kpv: Parameter = parameter("kpv", "pu", "proportional gain of the voltage loop")
    kiv: Parameter = parameter("kiv", "1/s", "integral gain of the voltage loop")

    @classmethod
    def in_newest_layout(cls, values: Sequence[float | str]) -> list[float | str]:
        """A record's values, with a blank where an older layout has no field."""
        if len(values) == len(REGFMA1.fields()) - 1:
            return [values[0], "", *values[1:]]
        return list(values)

    @property
    def impedance(self) -> Phasor:
        given = self.source_impedance
        missing = ~(given.imaginary > 0.0)
        self.warn(missing, f"the input gives no source reactance, so {TYPICAL_REACTANCE} is used")
        return Phasor.where(missing, Phasor(0.0, TYPICAL_REACTANCE), given)

    def current(self) -> Phasor:
        terminal = self.terminal
        impedance = self.impedance
        bus = terminal.start_voltage
        initial = terminal.start_voltage + impedance * terminal.start_current
        active = self.state("active_power", terminal.start_power.real)
        reactive = self.state("reactive_power", terminal.start_power.imaginary)
        voltage = self.state("voltage", abs(bus))

        angle = self.state("angle", bus.angle + (initial * bus.conjugate()).angle)
        slip = self.slip(active)
        self.derive(angle, self.nominal_speed * slip)
        self.publish("speed", 1.0 + slip)
        internal = Phasor.at_angle(angle) * self.magnitude(reactive, voltage, abs(initial))
        current = terminal.behind(impedance, self.within_current_limit(internal, impedance))

        power = terminal.voltage * current.conjugate()
        self.derive(active, (power.real - active) / self.nonzero_time("TPf", self.t_active))
        self.derive(reactive, (power.imaginary - reactive) / self.nonzero_time("TQf", self.t_reactive))
        self.derive(voltage, (abs(terminal.voltage) - voltage) / self.nonzero_time("TVf", self.t_voltage))
        return current

    def slip(self, active: Signal) -> Signal:
        reference = self.setpoint("pref", active) + (self.command("active_order", active) - start(active))
        gains = self.kp_active_limit, self.ki_active_limit
        return self.active_droop * (reference - active) + self.overload("P", active, gains, self.p_min, self.p_max)

    def magnitude(self, reactive: Signal, voltage: Signal, initial: Signal) -> Signal:
        """With VFLAG the droop sets the terminal voltage, and otherwise the internal one."""
        order = self.command("reactive_order", where(self.qv_flag, voltage, reactive))
        raised = self.state("order", 0.0)
        self.derive(raised, (order - start(order) - raised) / ORDER_TIME)

        gains = self.kp_reactive_limit, self.ki_reactive_limit
        target = (
            self.setpoint("vref", where(self.v_flag, voltage, initial))
            + raised * where(self.qv_flag, 1.0, self.reactive_droop)
            + self.reactive_droop * (start(reactive) - reactive)
            + self.overload("Q", reactive, gains, self.q_min, self.q_max)
        )
        error = where(self.v_flag, target - voltage, 0.0)
        limits = (self.e_min, self.e_max)
        regulated = self.integrator("E", self.kiv * error, initial, limits) + self.kpv * error
        return self.limit("E", where(self.v_flag, regulated, target), limits)

    def overload(self, name: str, power: Signal, gains: tuple[Signal, Signal], low: Signal, high: Signal) -> Signal:
        """Two one-sided PI controllers, which rest at zero while the power is within its limits."""
        initial = start(power)
        self.warn(
            (initial < low - 1e-9) | (initial > high + 1e-9),
            f"{name} starts beyond a limit, which was moved to the start",
        )

        def push_back(side: str, excess: Signal) -> Signal:
            limits: tuple[Value, Value] = (0.0, UNLIMITED)
            integral = self.state(f"{name}_{side}", 0.0, limits)
            self.derive(integral, maximum(gains[1] * excess, -integral / SETTLING_TIME))
            return clamp(integral + gains[0] * excess, *limits)

        return push_back("below", minimum(low, initial) - power) - push_back("above", power - maximum(high, initial))

    def within_current_limit(self, internal: Phasor, impedance: Phasor) -> Phasor:
        """The internal voltage that scales the current down to its limit, and keeps its angle. Zero is no limit."""
        limit = where(self.current_max > 0.0, self.current_max, UNLIMITED)
        needed = abs(self.terminal.start_current)
        self.warn(needed > limit + 1e-9, "the current starts beyond Imax, which was moved to the start")
        drop = internal - self.terminal.voltage
        largest = maximum(limit, needed) * abs(impedance)
        return internal - drop * (1.0 - largest / maximum(abs(drop), largest))
