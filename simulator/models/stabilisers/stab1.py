from __future__ import annotations

from simulator.kernels.signals import Signal
from simulator.models.model import Parameter, parameter
from simulator.models.stabilisers.stabiliser import Stabiliser


class STAB1(Stabiliser):
    """Speed through a washout and two lead-lags."""

    k_over_t: Parameter = parameter("K/T", "1/s", "gain of the washout, over its lag")
    t: Parameter = parameter("T", "s", "lag of the washout")
    t1_over_t3: Parameter = parameter("T1/T3", "", "lead of the first lead-lag, over its lag")
    t3: Parameter = parameter("T3", "s", "lag of the first lead-lag")
    t2_over_t4: Parameter = parameter("T2/T4", "", "lead of the second lead-lag, over its lag")
    t4: Parameter = parameter("T4", "s", "lag of the second lead-lag")
    output_limit: Parameter = parameter("HLIM", "pu", "limit of the output, either way")

    def output(self) -> Signal:
        washed = self.washout("washed", self.read("speed") - 1.0, self.k_over_t * self.t, self.t)
        first = self.lead_lag("first", washed, lead=self.t1_over_t3 * self.t3, lag=self.t3)
        second = self.lead_lag("second", first, lead=self.t2_over_t4 * self.t4, lag=self.t4)
        return self.within("the output", second, -self.output_limit, self.output_limit)
