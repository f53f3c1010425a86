from __future__ import annotations

from simulator.kernels.functions import start, where
from simulator.kernels.signals import Signal
from simulator.models.exciters.sexs import SEXS
from simulator.models.model import Parameter, parameter


class SCRX(SEXS):
    """Thyristor bridge: SEXS, fed from the terminals or from a solid supply, with a crowbar for negative current."""

    solid_fed: Parameter = parameter("CSWITCH", "", "1 for a solid supply, 0 for one from the terminals")
    crowbar_resistance: Parameter = parameter("rc/rfd", "", "crowbar over field resistance; 0 lets the current reverse")

    def field_voltage(self) -> Signal:
        supply = where(self.solid_fed, 1.0, self.read("voltage"))
        bridge = supply * self.amplified(self.wanted("efd") / supply)
        current = self.read("field_current")
        starts_reversed = (start(current) < 0.0) & (self.crowbar_resistance > 0.0)
        self.warn(starts_reversed, "the field current starts negative, so the crowbar is left out")
        resistance = where(starts_reversed, 0.0, self.crowbar_resistance)
        return where((resistance > 0.0) & (current < 0.0), -resistance * current, bridge)
