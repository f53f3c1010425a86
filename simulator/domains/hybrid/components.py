"""What each side has at the far end of a tie, in place of the other."""

from __future__ import annotations

from simulator.domains.emt.companion import FRAME, step_companion
from simulator.domains.emt.components import Component
from simulator.kernels.phasors import Phasor
from simulator.kernels.signals import as_signal
from simulator.models.model import Model, site
from simulator.models.terminal import site_phasor

CORRECTION = ("current.real", "current.imaginary")
RAMP = ("since", "size", "growth", "angle", "speed")
RAMPS = tuple(f"{name}.{part}" for part in RAMP for name in ("source", "voltage"))  # the set-points of an `Infeed`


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
        """In size and in angle. A phasor that was held, or went along its chord, would damp the swings or feed them."""
        initial = site_phasor(name)
        # Each has its own beginning: what the feed has worked out is kept across a change of the set-points.
        passed = self.time - self.setpoint(f"{name}.since", 0.0)
        size = self.setpoint(f"{name}.size", abs(initial)) + self.setpoint(f"{name}.growth", 0.0) * passed
        angle = self.setpoint(f"{name}.angle", initial.angle) + self.setpoint(f"{name}.speed", 0.0) * passed
        return Phasor.at_angle(angle) * size
