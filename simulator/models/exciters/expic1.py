from __future__ import annotations

from simulator.kernels.functions import inverse, maximum, minimum, where
from simulator.kernels.signals import Signal
from simulator.models.exciters.regulator import ProportionalIntegral
from simulator.models.exciters.rotating import RotatingExciter
from simulator.models.exciters.static import CompoundExciter
from simulator.models.model import Parameter, parameter


class EXPIC1(CompoundExciter, RotatingExciter):
    """PI regulator, KA (1 + s TA1) / s, on a compound-fed bridge. TE = 0 leaves out the rotating exciter."""

    tr: Parameter = parameter("TR", "s", "lag of the voltage's measurement")
    ka: Parameter = parameter("KA", "1/s", "integral gain of the PI regulator")
    ta1: Parameter = parameter("TA1", "s", "lead of the PI regulator")
    vr1: Parameter = parameter("VR1", "pu", "upper limit of the PI regulator")
    vr2: Parameter = parameter("VR2", "pu", "lower limit of the PI regulator")
    ta2: Parameter = parameter("TA2", "s", "first lag after the PI regulator")
    ta3: Parameter = parameter("TA3", "s", "lead after the PI regulator")
    ta4: Parameter = parameter("TA4", "s", "second lag after the PI regulator")
    vr_max: Parameter = parameter("VRMAX", "pu", "upper limit of the regulator")
    vr_min: Parameter = parameter("VRMIN", "pu", "lower limit of the regulator")
    kf: Parameter = parameter("KF", "s", "gain of the rate feedback")
    tf1: Parameter = parameter("TF1", "s", "first lag of the rate feedback")
    tf2: Parameter = parameter("TF2", "s", "second lag of the rate feedback")
    efd_max: Parameter = parameter("EFDMAX", "pu", "upper limit of the bridge's output")
    efd_min: Parameter = parameter("EFDMIN", "pu", "lower limit of the bridge's output")
    ke: Parameter = parameter("KE", "pu", "the exciter's field current per voltage, unsaturated")
    te: Parameter = parameter("TE", "s", "time constant of the rotating exciter; 0 for none")
    e1: Parameter = parameter("E1", "pu", "exciter voltage at the first point of saturation")
    se1: Parameter = parameter("SE(E1)", "pu", "saturation at E1; 0 for none")
    e2: Parameter = parameter("E2", "pu", "exciter voltage at the second point of saturation")
    se2: Parameter = parameter("SE(E2)", "pu", "saturation at E2")
    kp: Parameter = parameter("KP", "pu", "gain of the supply on the voltage; KP = KI = 0 is a supply of 1")
    ki: Parameter = parameter("KI", "pu", "gain of the supply on the stator current")
    kc: Parameter = parameter("KC", "pu", "the rectifier's commutation drop per field current")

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
