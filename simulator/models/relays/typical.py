"""The relays of `protection = "typical"`. No DYR record names them; docs/relays.md gives their settings."""

from __future__ import annotations

import math

from simulator.kernels.functions import clamp, minimum
from simulator.kernels.phasors import Phasor
from simulator.models.model import Parameter
from simulator.models.relays.relay import BranchRelay, GeneratorRelay, LoadRelay, Meter
from simulator.models.relays.scanning import Scanning
from simulator.models.terminal import site_phasor

SHEDDING_DELAY = 0.12
SHEDDING_SHARE = 0.1
OVERLOAD_TIME = 10.0  # at M times its pickup, a branch trips after this over M^2 - 1
MOST_OVERLOAD = 3.0  # a higher M counts as this, so that a fault which is cleared in time trips nothing
FAINTEST = 0.02  # a voltage under this has no angle to speak of
SWING_VOLTAGE = 0.5  # the centre of a swing is under this while its two sides are 120 to 240 degrees apart
_ROUNDING = 1e-11  # of a product of voltages: a bolted fault is a centre too, on a side that only rounding decides


class FrequencyShedding(Scanning, LoadRelay):
    frequency1: Parameter
    frequency2: Parameter
    frequency3: Parameter

    def protect(self, near: Meter) -> None:
        frequency = self.scanned_frequency(near.voltage)
        for stage, setting in enumerate((self.frequency1, self.frequency2, self.frequency3), 1):
            has_run_out = self.lasted(f"timer{stage}", frequency < setting, SHEDDING_DELAY)
            self.shed(
                SHEDDING_SHARE,
                self.once(f"has_acted{stage}", has_run_out),
                f"frequency under {{frequency{stage}:g}} Hz",
            )


class RideThrough(Scanning, GeneratorRelay):
    low_voltage1: Parameter
    low_voltage2: Parameter
    high_voltage: Parameter
    low_frequency1: Parameter
    low_frequency2: Parameter
    high_frequency: Parameter

    def protect(self, near: Meter) -> None:
        frequency = self.scanned_frequency(near.voltage)
        for field, value, words, delay in (
            ("low_voltage1", near.magnitude, "voltage under {} pu", 0.4),
            ("low_voltage2", near.magnitude, "voltage under {} pu", 2.0),
            ("high_voltage", near.magnitude, "voltage over {} pu", 1.0),
            ("low_frequency1", frequency, "frequency under {} Hz", 0.6),
            ("low_frequency2", frequency, "frequency under {} Hz", 8.0),
            ("high_frequency", frequency, "frequency over {} Hz", 2.0),
        ):
            setting = getattr(self, field)
            is_outside = value < setting if field.startswith("low") else value > setting
            self.trip(self.lasted(field, is_outside, delay), f"{words.format(f'{{{field}:g}}')} for {delay:g} s")


class PoleSlip(Scanning, GeneratorRelay):
    """Seen from the rotor, the terminal's voltage crosses the negative real axis between two scans."""

    def protect(self, near: Meter) -> None:
        now = near.voltage * Phasor.at_angle(self.read("delta") * (-math.pi / 180))
        before = self.last_phasor("voltage", now)
        crosses = now.imaginary * before.imaginary < 0.0
        is_behind = now.real * abs(before.imaginary) + before.real * abs(now.imaginary) < 0.0
        is_clear = minimum(now.squared_magnitude, before.squared_magnitude) > FAINTEST**2
        self.trip(crosses & is_behind & is_clear, "rotor half a turn from its terminal")


class OutOfStep(Scanning, BranchRelay):
    """The lowest voltage along the branch lies within it, and passes through zero between two scans."""

    def protect(self, near: Meter) -> None:
        drop = self.terminal.series_current() * site_phasor("impedance")
        squared = drop.squared_magnitude
        place = near.voltage * drop.conjugate()  # over `squared`: how far along that point is, and how far from zero
        is_within = (place.real > 0.0) & (place.real < squared)
        distance = place.imaginary * place.imaginary
        is_low = (distance < SWING_VOLTAGE**2 * squared) & (distance > _ROUNDING**2)
        side = (is_within & is_low) * place.imaginary
        self.trip(side * self.last("side", side) < 0.0, "its two sides half a turn apart")


class Overload(Scanning, BranchRelay):
    """It heats by M^2 - 1 at M times its pickup, and so cools below that."""

    period = 0.2

    pickup: Parameter

    def protect(self, near: Meter) -> None:
        squared = self.terminal.series_current().squared_magnitude * (1.0 / (self.pickup * self.pickup))
        heat = self.memory("heat", 0.0)
        gained = (minimum(squared, MOST_OVERLOAD**2) - 1.0) * self.until_next * (1 / OVERLOAD_TIME)
        self.remember(heat, clamp(heat + gained, 0.0, 1.0))
        self.trip((heat >= 1.0) & (squared > 1.0), "current over {pickup:g} pu")
