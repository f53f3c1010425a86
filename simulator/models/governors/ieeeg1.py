from __future__ import annotations

from simulator.kernels.functions import clamp, start, where
from simulator.kernels.signals import Signal
from simulator.models.governors.governor import Governor
from simulator.models.model import Label, Parameter, site


class IEEEG1(Governor):
    """Steam turbine of four stages behind a rate-limited valve.

    The odd gains drive this unit. In a cross-compound set the even ones drive a second, and the data are on the sum of
    the two bases.
    """

    partner = ("second_bus", "second_id")

    second_bus: Parameter
    second_id: Label
    gain: Parameter
    t1: Parameter
    t2: Parameter
    t3: Parameter
    opening_rate: Parameter
    closing_rate: Parameter
    valve_max: Parameter
    valve_min: Parameter
    t4: Parameter
    k1: Parameter
    k2: Parameter
    t5: Parameter
    k3: Parameter
    k4: Parameter
    t6: Parameter
    k5: Parameter
    k6: Parameter
    t7: Parameter
    k7: Parameter
    k8: Parameter

    def valve(self, reference: Signal) -> Signal:
        demand = reference - self.gain * self.lead_lag("speed", self.slip, lead=self.t2, lag=self.t1)
        valve = self.state("valve", reference, limits=(self.valve_min, self.valve_max))
        rate = (demand - valve) / self.nonzero_time("T3", self.t3)
        self.derive(valve, clamp(rate, -abs(self.closing_rate), abs(self.opening_rate)))
        return valve

    def mechanical_power(self) -> Signal:
        first_initial = self.wanted("pm")
        second_initial = self.wanted("partner.pm")
        second_base = site("partner_base")  # zero without a second unit
        first_share = self.base / (self.base + second_base)
        second_share = 1.0 - first_share
        first_gain = self.k1 + self.k3 + self.k5 + self.k7
        second_gain = where(second_base, self.k2 + self.k4 + self.k6 + self.k8, 0.0)
        self.require(first_gain > 0.0, "K1 + K3 + K5 + K7 must be positive")

        power = self.setpoint("pref", first_initial) * first_share + second_initial * second_share
        chest = self.lag("chest", self.valve(power / (first_gain + second_gain)), self.t4)
        reheater = self.lag("reheater", chest, self.t5)
        crossover = self.lag("crossover", reheater, self.t6)
        last = self.lag("second_reheater", crossover, self.t7)
        first = (self.k1 * chest + self.k3 * reheater + self.k5 * crossover + self.k7 * last) / first_share
        second = self.k2 * chest + self.k4 * reheater + self.k6 * crossover + self.k8 * last
        second = second * where(second_base, 1.0 / second_share, 0.0)

        first_gap = first_initial - start(first)
        second_gap = second_initial - start(second)
        self.warn(abs(first_gap) > 0.01, "the two units do not share the load as K1 to K8 say; the gap is held")
        self.drive("partner.pm", second + second_gap)
        return first + first_gap
