"""What the IEEE's dual-input stabilisers share."""

from __future__ import annotations

from simulator.kernels.functions import minimum, nearest_whole
from simulator.kernels.signals import Signal
from simulator.models.model import Parameter, parameter
from simulator.models.stabilisers.stabiliser import Stabiliser

MOST_POLES = 8


class DualInputStabiliser(Stabiliser):
    """Makes the integral of accelerating power from two inputs, usually speed and power, and shapes that."""

    input_code_1: Parameter = parameter("ICS1", "", "first input, by the codes of IEEEST's ICS")
    remote_bus_1: Parameter = parameter("REMBUS1", "", "bus of the first input; 0 for the unit's own")
    input_code_2: Parameter = parameter("ICS2", "", "second input, by the codes of IEEEST's ICS")
    remote_bus_2: Parameter = parameter("REMBUS2", "", "bus of the second input; 0 for the unit's own")
    m: Parameter = parameter("M", "", "lags in each stage of the ramp-tracking filter")
    n: Parameter = parameter("N", "", "stages of the ramp-tracking filter; 0 bypasses it")
    tw1: Parameter = parameter("Tw1", "s", "first washout of the first input; 0 bypasses it")
    tw2: Parameter = parameter("Tw2", "s", "second washout of the first input; 0 bypasses it")
    t6: Parameter = parameter("T6", "s", "lag of the first input")
    tw3: Parameter = parameter("Tw3", "s", "first washout of the second input; 0 bypasses it")
    tw4: Parameter = parameter("Tw4", "s", "second washout of the second input; 0 bypasses it")
    t7: Parameter = parameter("T7", "s", "lag of the second input")
    ks2: Parameter = parameter("Ks2", "pu", "gain of the second input, usually T7 / 2H")
    ks3: Parameter = parameter("Ks3", "pu", "share of the second input that enters the ramp-tracking filter")
    t8: Parameter = parameter("T8", "s", "lead of the ramp-tracking filter")
    t9: Parameter = parameter("T9", "s", "lag of the ramp-tracking filter")
    ks1: Parameter = parameter("Ks1", "pu", "gain of the stabiliser")
    t1: Parameter = parameter("T1", "s", "lead of the first lead-lag")
    t2: Parameter = parameter("T2", "s", "lag of the first lead-lag")
    t3: Parameter = parameter("T3", "s", "lead of the second lead-lag")
    t4: Parameter = parameter("T4", "s", "lag of the second lead-lag")

    def inputs(self) -> tuple[Signal, Signal]:
        return (
            self.measured("input_1", self.input_code_1, "remote_bus_1"),
            self.measured("input_2", self.input_code_2, "remote_bus_2"),
        )

    def washed(self, name: str, signal: Signal, time: Signal) -> Signal:
        """s time / (1 + s time), bypassed where the time constant is zero."""
        return self.washout_or_lag(name, signal, time, time)

    def ramp_tracking(self, signal: Signal) -> Signal:
        """((1 + s T8) / (1 + s T9)**M)**N, as M N lags of which the first N have a lead."""
        poles = self.m * self.n
        whole = (self.m == abs(nearest_whole(self.m))) & (self.n == abs(nearest_whole(self.n)))
        self.require(whole & (poles <= MOST_POLES), f"M and N must be whole numbers, with M N at most {MOST_POLES}")
        for stage in range(MOST_POLES):
            lead = (minimum(self.n, poles) > stage) * self.t8
            lag = (poles > stage) * self.t9
            signal = self.lead_lag(f"ramp_{stage + 1}", signal, lead, lag)
        return signal

    def shaped(self, one: Signal, two: Signal) -> Signal:
        one = self.lag("lagged_1", self.washed("washed_2", self.washed("washed_1", one, self.tw1), self.tw2), self.t6)
        two = self.washed("washed_4", self.washed("washed_3", two, self.tw3), self.tw4)
        two = self.lag("lagged_2", self.ks2 * two, self.t7)
        accelerating = self.ramp_tracking(one + self.ks3 * two) - two
        first = self.lead_lag("first", self.ks1 * accelerating, lead=self.t1, lag=self.t2)
        return self.lead_lag("second", first, lead=self.t3, lag=self.t4)
