"""What all exciters share."""

from __future__ import annotations

from simulator.kernels.signals import Signal, Value
from simulator.models.blocks import Blocks


class Exciter(Blocks):
    """Drives a machine's `efd`. It has the set-point `vref`, and takes the commands `stabiliser` and `compensation`."""

    kind = "exciter"
    order = 3

    def field_voltage(self) -> Signal:
        raise NotImplementedError

    def voltage_error(self, measured: Signal, at_rest: Value) -> Signal:
        """vref less the measured voltage, with vref such that this starts at `at_rest`."""
        return self.setpoint("vref", measured + at_rest) - measured

    def sensed_error(self, sensing_time: Signal, at_rest: Value) -> Signal:
        """The same, with the voltage measured through 1 / (1 + s TR)."""
        return self.voltage_error(self.lag("sensed", self.compensated_voltage, sensing_time), at_rest)

    def input_for(self, output: Signal, gain: Signal, name: str) -> Signal:
        """What a gain must be given at rest."""
        self.require(gain > 0.0, f"{name} must be positive")
        return output / gain

    def times_voltage(self, low: Signal, high: Signal) -> tuple[Signal, Signal]:
        """The limits of a regulator that is fed from the machine's terminals."""
        return low * self.read("voltage"), high * self.read("voltage")

    @property
    def compensated_voltage(self) -> Signal:
        return self.read("voltage") + self.command("compensation", 0.0)

    @property
    def stabiliser(self) -> Signal:
        return self.command("stabiliser", 0.0)

    def equations(self) -> None:
        self.drive("efd", self.field_voltage())
