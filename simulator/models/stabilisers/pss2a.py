from __future__ import annotations

from simulator.kernels.signals import Signal
from simulator.models.model import Parameter, parameter
from simulator.models.stabilisers.dual_input import DualInputStabiliser


class PSS2A(DualInputStabiliser):
    """IEEE dual-input stabiliser: washouts, a ramp-tracking filter and two lead-lags."""

    vst_max: Parameter = parameter("VSTMAX", "pu", "upper limit of the output")
    vst_min: Parameter = parameter("VSTMIN", "pu", "lower limit of the output")

    def output(self) -> Signal:
        return self.within("the output", self.shaped(*self.inputs()), self.vst_min, self.vst_max)
