"""What all power system stabilisers share."""

from __future__ import annotations

from simulator.kernels.functions import clamp, inverse, nearest_whole, start, where
from simulator.kernels.signals import Signal, Value, as_signal
from simulator.models.blocks import UNLIMITED, Blocks

SPEED, FREQUENCY, POWER, ACCELERATING_POWER, VOLTAGE, VOLTAGE_RATE = range(1, 7)
FREQUENCY_FILTER = 0.04  # seconds
VOLTAGE_RATE_FILTER = 0.01


class Stabiliser(Blocks):
    """Drives an exciter's `stabiliser`."""

    kind = "stabiliser"
    order = 2

    def output(self) -> Signal:
        raise NotImplementedError

    def measured(self, name: str, code: Signal, bus: str) -> Signal:
        """The input that a code selects; zero for code 0. Voltage and frequency are read at the field `bus`."""
        known = (code >= 0.0) & (code <= VOLTAGE_RATE) & (code == nearest_whole(code))
        self.require(known, f"the code of {name} must be a whole number from 0 to 6")
        voltage = self.bus_voltage(bus)
        power = self.read("active_power")
        differentiated = code == VOLTAGE_RATE
        choices = {
            SPEED: self.read("speed") - 1.0,
            FREQUENCY: self.frequency_deviation(f"{name}_voltage", voltage, (code == FREQUENCY) * FREQUENCY_FILTER),
            POWER: power,
            ACCELERATING_POWER: self.read("pm") - power,
            VOLTAGE: abs(voltage),
            VOLTAGE_RATE: self.washout(
                f"{name}_rate", abs(voltage), differentiated, differentiated * VOLTAGE_RATE_FILTER
            ),
        }
        chosen = as_signal(0.0)
        for number, signal in choices.items():
            chosen = where(code == number, signal, chosen)
        return chosen

    def washout_or_lag(self, name: str, signal: Signal, gain: Signal, time: Signal) -> Signal:
        """s gain / (1 + s time), in which a gain of zero stands for a numerator of one."""
        time = self.time_constant(name, time)
        self.warn(~time & gain, f"{name} has a gain but no time constant, and is bypassed")
        state = self.state(name, signal)
        rate = (signal - state) * inverse(time)
        self.derive(state, rate)
        return where(time, where(gain, gain * rate, state), signal)

    def within(self, name: str, signal: Signal, low: Signal, high: Signal) -> Signal:
        self.warn(high < low, f"the limits of {name} are reversed, so it never moves")
        self.warn(high == low, f"the limits of {name} are equal, so it never moves")
        initial = start(signal)
        self.warn(
            (high > low) & ((initial < low) | (initial > high)), f"{name} starts beyond a limit, and is held there"
        )
        return clamp(signal, low, high)

    def cut_off(self, signal: Signal, lower: Signal, upper: Signal, origin: Value = 0.0) -> Signal:
        """Zero while the terminal voltage, counted from `origin`, is outside the bounds. A bound of zero is none."""
        voltage = self.read("voltage") - origin
        outside = (voltage < where(lower, lower, -UNLIMITED)) | (voltage > where(upper, upper, UNLIMITED))
        return where(outside, 0.0, signal)

    def equations(self) -> None:
        output = self.output()
        self.drive("stabiliser", output - start(output))  # without a washout it starts off zero, which vref takes up
