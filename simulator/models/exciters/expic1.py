from __future__ import annotations

from simulator.kernels.functions import inverse, maximum, minimum, where
from simulator.kernels.signals import Signal
from simulator.models.exciters.regulator import ProportionalIntegral
from simulator.models.exciters.rotating import RotatingExciter
from simulator.models.exciters.static import CompoundExciter
from simulator.models.model import Parameter


class EXPIC1(CompoundExciter, RotatingExciter):
    """PI regulator, KA (1 + s TA1) / s, on a compound-fed bridge. TE = 0 leaves out the rotating exciter."""

    tr: Parameter
    ka: Parameter
    ta1: Parameter
    vr1: Parameter
    vr2: Parameter
    ta2: Parameter
    ta3: Parameter
    ta4: Parameter
    vr_max: Parameter
    vr_min: Parameter
    kf: Parameter
    tf1: Parameter
    tf2: Parameter
    efd_max: Parameter
    efd_min: Parameter
    ke: Parameter
    te: Parameter
    e1: Parameter
    se1: Parameter
    e2: Parameter
    se2: Parameter
    kp: Parameter
    ki: Parameter
    kc: Parameter

    def field_voltage(self) -> Signal:
        te = self.time_constant("efd", self.te)
        efd = self.state("efd", self.wanted("efd"))
        vfe = where(te, self.ke * efd + self.saturation.excess(efd), efd)
        vb = where(self.kp | self.ki, self.supply(), 1.0)
        vr0 = self.firing_at_rest(vfe, vb)

        # s KF / ((1 + s TF1) (1 + s TF2)), the second lag first: it cannot be bypassed, since VR may have no lag.
        lagged = self.state("vr_lagged", vr0)
        feedback = self.washout("rate_feedback", lagged, self.kf, self.tf1)
        regulator = ProportionalIntegral(self, "va", self.ka * self.ta1, self.ka, vr0, (self.vr2, self.vr1))
        va = regulator.follow(self.sensed_error(self.tr, 0.0) + self.stabiliser - feedback)
        longer = maximum(self.ta2, self.ta4)
        shorter = minimum(self.ta2, self.ta4)
        shaped = self.lead_lag("shaped", self.lag("smoothed", va, shorter), lead=self.ta3, lag=longer)
        vr = self.limit("vr", shaped, (self.vr_min, self.vr_max))
        self.derive(lagged, (vr - lagged) / self.nonzero_time("TF2", where(self.kf, self.tf2, 1.0)))

        e0 = self.limit("e0", vr * vb, (self.efd_min, self.efd_max))
        self.derive(efd, (e0 - vfe) * inverse(te))
        self.may_move_at(self.steepest_slope * inverse(te))
        return where(te, efd, e0)
