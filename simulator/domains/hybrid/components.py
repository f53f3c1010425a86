"""What each side has at the far end of a tie, in place of the other."""

from __future__ import annotations

from typing import Any

import numpy as np

from gridtear_common.arrays import Complexes, Floats
from simulator.domains.emt.companion import FRAME, step_companion
from simulator.domains.emt.components import Component
from simulator.domains.emt.shunts import LOAD_QUALITY
from simulator.kernels.phasors import Phasor
from simulator.kernels.signals import Value, as_signal
from simulator.models.model import Model, site
from simulator.models.terminal import site_phasor

CORRECTION = ("current.real", "current.imaginary")
SOURCE_COIL = 1 / LOAD_QUALITY + 1j  # the impedance of an `Infeed`, so that its offset dies with that of the shunt
_WIDEST_TURN = 0.5  # radians in a step of RMS: more is no frequency, but a voltage that passes by zero
_RAMP = ("since", "speed", "real", "imaginary", "slope.real", "slope.imaginary")
RAMPS = tuple(f"{name}.{part}" for part in _RAMP for name in ("source", "voltage"))  # the set-points of an `Infeed`


class Correction(Model):
    """In RMS: the current by which a region's waveforms differ from its phasors."""

    kind = "network"
    order = 0

    def equations(self) -> None:
        self.terminal.feed_pair("bus", Phasor(*(self.setpoint(name, 0.0) for name in CORRECTION)))


class Infeed(Component):
    """In EMT: the current source of the equivalent, and a meter of how far its bus is from the voltage of RMS.

    The source stands for a voltage behind a coil. So where its phasor jumps, its current goes on, with an offset.
    """

    def equations(self) -> None:
        self.trace.exports["forms_grid"] = as_signal(1.0)
        driving = self._ramp("source") * site_phasor("impedance") * FRAME
        figures = site("conductance"), site("storage")
        initial = site_phasor("source")
        parts = zip(
            ("real", "imaginary"), (driving.real, driving.imaginary), (initial.real, initial.imaginary), strict=True
        )
        for axis, across, first in parts:
            self.trace.feeds[f"bus.{axis}"], _ = step_companion(self, f"history.{axis}", across, figures, first, False)
        gap = self.terminal.port_pair("bus", self.terminal.start_voltage) - self._ramp("voltage") * FRAME
        self.meter_positive_sequence(gap, Phasor(0.0, 0.0))

    def _ramp(self, name: str) -> Phasor:
        """Straight in a frame that turns with the bus. A phasor that went along its chord would damp the swings."""
        initial = site_phasor(name)
        # Each has its own beginning: what the feed has worked out is kept across a change of the set-points.
        starts: tuple[Value, ...] = 0.0, 0.0, initial.real, initial.imaginary, 0.0, 0.0
        since, speed, *parts = (self.setpoint(f"{name}.{part}", each) for part, each in zip(_RAMP, starts, strict=True))
        passed = self.time - since
        return (Phasor(*parts[:2]) + Phasor(*parts[2:]) * passed) * Phasor(*_turn(speed * passed))


def _turn(angle: Any) -> tuple[Any, Any]:
    """The cosine and the sine of a small one."""
    squared = angle * angle
    return 1.0 - 0.5 * squared, angle - angle * squared * (1 / 6)


def ramps(first: Complexes, last: Complexes, time: float, seconds: float) -> Floats:
    """The values of `RAMPS`, from the sources and then the voltages at two instants."""
    half = len(first) // 2
    angle = np.angle(last[half:] * first[half:].conjugate() + 1e-18)  # a shorted bus's rounding has no angle
    angle = np.concatenate([angle, angle])
    angle[np.abs(angle) > _WIDEST_TURN] = 0.0
    cosine, sine = _turn(angle)
    slope = (last / (cosine + 1j * sine) - first) / seconds
    return np.concatenate([np.full(len(first), time), angle / seconds, first.real, first.imag, slope.real, slope.imag])
