from __future__ import annotations

from simulator.kernels.signals import Signal
from simulator.models.model import Parameter, parameter
from simulator.models.stabilisers.dual_input import DualInputStabiliser


class PSS2B(DualInputStabiliser):
    """PSS2A, with limits on its inputs and a third lead-lag."""

    t10: Parameter = parameter("T10", "s", "lead of the third lead-lag")
    t11: Parameter = parameter("T11", "s", "lag of the third lead-lag")
    vs1_max: Parameter = parameter("VS1MAX", "pu", "upper limit of the first input")
    vs1_min: Parameter = parameter("VS1MIN", "pu", "lower limit of the first input")
    vs2_max: Parameter = parameter("VS2MAX", "pu", "upper limit of the second input")
    vs2_min: Parameter = parameter("VS2MIN", "pu", "lower limit of the second input")
    vst_max: Parameter = parameter("VSTMAX", "pu", "upper limit of the output")
    vst_min: Parameter = parameter("VSTMIN", "pu", "lower limit of the output")

    def output(self) -> Signal:
        one, two = self.inputs()
        one = self.within("input_1", one, self.vs1_min, self.vs1_max)
        two = self.within("input_2", two, self.vs2_min, self.vs2_max)
        third = self.lead_lag("third", self.shaped(one, two), lead=self.t10, lag=self.t11)
        return self.within("the output", third, self.vst_min, self.vst_max)
