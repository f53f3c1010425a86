from __future__ import annotations

from simulator.kernels.functions import clamp, maximum, start, where
from simulator.kernels.phasors import Phasor
from simulator.kernels.signals import Signal, as_signal
from simulator.models.blocks import UNLIMITED
from simulator.models.inverters.blocks import InverterBlocks, ramp, unless_zero
from simulator.models.model import Parameter, parameter
from simulator.models.source import Source

PHASE_LOCK_TIME = 0.02
# The lagged angle rules below the first, and is unused above both.
PHASE_LOCK_VOLTAGES = as_signal(0.4), as_signal(0.8)


class REGCA1(Source, InverterBlocks):
    """Grid-following converter: a current source that takes the commands `active_current` and `reactive_current`.

    Iqrmax acts on a unit that starts delivering reactive power, and Iqrmin on one that starts absorbing it. A rate
    limit of zero is none.
    """

    aliases = ("REGCAU1",)

    limits_low_voltage_power: Parameter = parameter("Lvplsw", "", "1 limits the active current at low voltage (LVPL)")
    tg: Parameter = parameter("Tg", "s", "lag of both currents")
    recovery_rate: Parameter = parameter("Rrpwr", "pu/s", "fastest growth of the active current; 0 for no limit")
    breakpoint: Parameter = parameter("Brkpt", "pu", "voltage from which LVPL sets no limit")
    zero_crossing: Parameter = parameter("Zerox", "pu", "voltage up to which LVPL allows no active current")
    current_at_breakpoint: Parameter = parameter("Lvpl1", "pu", "active current that LVPL allows at Brkpt")
    high_voltage: Parameter = parameter("Volim", "pu", "voltage above which reactive current is absorbed; 0 for none")
    low_voltage_1: Parameter = parameter("Lvpnt1", "pu", "voltage from which all the active current is delivered")
    low_voltage_0: Parameter = parameter("Lvpnt0", "pu", "voltage up to which no active current is delivered")
    reactive_current_min: Parameter = parameter("Iolim", "pu", "most reactive current delivered, negated; 0 for none")
    t_filter: Parameter = parameter("Tfltr", "s", "lag of the voltage that LVPL sees")
    high_voltage_gain: Parameter = parameter("Khv", "pu", "reactive current absorbed per voltage above Volim")
    reactive_rate_max: Parameter = parameter("Iqrmax", "pu/s", "fastest rise of the reactive current", default=0.0)
    reactive_rate_min: Parameter = parameter("Iqrmin", "pu/s", "fastest fall of the reactive current", default=0.0)
    acceleration: Parameter = parameter("Accel", "", "of PSS/E's own iterations; unused", default=0.7)

    def current(self) -> Phasor:
        voltage = abs(self.terminal.voltage)
        initial = self.terminal.start_power / start(voltage)
        lag = self.nonzero_time("Tg", self.tg)

        cut_off = start(voltage) <= self.low_voltage_0
        self.warn(cut_off, "the voltage starts below Lvpnt0, so Lvpnt1 was moved to the start, and Lvpnt0 with it")
        share = ramp(
            voltage + where(cut_off, self.low_voltage_1 - start(voltage), 0.0), self.low_voltage_0, self.low_voltage_1
        )
        active = share * self.active_current(initial.real / start(share), voltage, lag)

        absorbed = self.high_voltage_gain * maximum(voltage - unless_zero(self.high_voltage), 0.0)
        reactive = self.reactive_current(initial.imaginary + start(absorbed), lag) - absorbed
        reactive = self.limit("Iq", reactive, (-UNLIMITED, unless_zero(self.reactive_current_min)))
        return self.terminal.inject(Phasor(active, -reactive) * self.direction())

    def active_current(self, initial: Signal, voltage: Signal, lag: Signal) -> Signal:
        filtered = self.lag("filtered_voltage", voltage, self.t_filter)
        limiting = (filtered < self.breakpoint) & self.limits_low_voltage_power
        line = self.current_at_breakpoint * ramp(filtered, self.zero_crossing, self.breakpoint)
        current = self.state("active_current", initial, limits=(-UNLIMITED, where(limiting, line, UNLIMITED)))

        rate = (self.command("active_current", initial) - current) / lag
        recovery = where(self.recovery_rate > 0.0, self.recovery_rate, UNLIMITED)  # limits growth, in either direction
        self.derive(
            current, clamp(rate, where(current < 0.0, -recovery, -UNLIMITED), where(current < 0.0, UNLIMITED, recovery))
        )
        return current

    def reactive_current(self, initial: Signal, lag: Signal) -> Signal:
        """Positive where it delivers reactive power. The sign at the start picks the one rate limit in force."""
        current = self.state("reactive_current", initial)
        delivered = self.terminal.start_power.imaginary
        falling = where(delivered < 0.0, -unless_zero(self.reactive_rate_min), -UNLIMITED)
        rising = where(delivered > 0.0, unless_zero(self.reactive_rate_max), UNLIMITED)
        self.derive(current, clamp((self.command("reactive_current", initial) - current) / lag, falling, rising))
        return current

    def direction(self) -> Phasor:
        """The direction of the terminal voltage, as in PSS/E, until that is low.

        Near a fault the converter makes its own voltage, and no current has the wanted angle to that. So the direction
        passes over to a lagged one, as a phase-locked loop would give.
        """
        voltage = self.terminal.voltage
        lagged, _ = self.follow_angle("phase_lock", voltage, PHASE_LOCK_TIME)
        present = voltage / maximum(abs(voltage), PHASE_LOCK_VOLTAGES[0])
        return lagged + (present - lagged) * ramp(abs(voltage), *PHASE_LOCK_VOLTAGES)
