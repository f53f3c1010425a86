"""What all governors share."""

from __future__ import annotations

from simulator.kernels.signals import Signal
from simulator.models.blocks import Blocks


class Governor(Blocks):
    """Drives a machine's `pm`. Its set-point `pref` is a power on the machine's base, at nominal speed."""

    kind = "governor"
    order = 1

    def mechanical_power(self) -> Signal:
        raise NotImplementedError

    @property
    def slip(self) -> Signal:
        return self.read("speed") - 1.0

    def equations(self) -> None:
        self.drive("pm", self.mechanical_power())
