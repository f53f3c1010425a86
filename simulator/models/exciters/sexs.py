from __future__ import annotations

from simulator.kernels.signals import Signal
from simulator.models.exciters.exciter import Exciter
from simulator.models.model import Parameter, parameter


class SEXS(Exciter):
    """Simplified excitation system: a lead-lag, then a gain with a limited lag."""

    ta_over_tb: Parameter = parameter("TA/TB", "", "lead of the lead-lag, over its lag")
    tb: Parameter = parameter("TB", "s", "lag of the lead-lag")
    gain: Parameter = parameter("K", "pu", "gain of the amplifier")
    te: Parameter = parameter("TE", "s", "lag of the amplifier")
    efd_min: Parameter = parameter("EMIN", "pu", "lower limit of the amplifier")
    efd_max: Parameter = parameter("EMAX", "pu", "upper limit of the amplifier")

    def amplified(self, at_rest: Signal) -> Signal:
        error = self.voltage_error(self.compensated_voltage, self.input_for(at_rest, self.gain, "K")) + self.stabiliser
        shaped = self.lead_lag("shaped", error, lead=self.ta_over_tb * self.tb, lag=self.tb)
        return self.lag("efd", self.gain * shaped, self.te, limits=(self.efd_min, self.efd_max))

    def field_voltage(self) -> Signal:
        return self.amplified(self.wanted("efd"))
