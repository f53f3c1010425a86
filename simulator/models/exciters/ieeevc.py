from __future__ import annotations

from simulator.kernels.functions import start
from simulator.kernels.phasors import Phasor
from simulator.models.blocks import Blocks
from simulator.models.model import Parameter, parameter


class IEEEVC(Blocks):
    """Load compensator: the exciter regulates |VT + (RC + j XC) IT| in place of the terminal voltage."""

    kind = "compensator"
    order = 2

    rc: Parameter = parameter("RC", "pu", "compensating resistance")
    xc: Parameter = parameter("XC", "pu", "compensating reactance")

    def equations(self) -> None:
        voltage = Phasor(self.read("voltage_real"), self.read("voltage_imaginary"))
        current = Phasor(self.read("current_real"), self.read("current_imaginary"))
        added = abs(voltage + Phasor(self.rc, self.xc) * current) - self.read("voltage")
        self.drive("compensation", added - start(added))  # vref takes up the start
