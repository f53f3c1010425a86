from __future__ import annotations

from simulator.kernels.functions import where
from simulator.kernels.signals import Signal
from simulator.models.exciters.static import CompoundExciter
from simulator.models.model import Parameter, parameter


class ESST2A(CompoundExciter):
    """IEEE type ST2A: a compound source under saturable control, with rate feedback."""

    tr: Parameter = parameter("TR", "s", "lag of the voltage's measurement")
    ka: Parameter = parameter("KA", "pu", "gain of the amplifier")
    ta: Parameter = parameter("TA", "s", "lag of the amplifier")
    vr_max: Parameter = parameter("VRMAX", "pu", "upper limit of the regulator")
    vr_min: Parameter = parameter("VRMIN", "pu", "lower limit of the regulator")
    ke: Parameter = parameter("KE", "pu", "the exciter's field current per voltage, unsaturated")
    te: Parameter = parameter("TE", "s", "time constant of the exciter")
    kf: Parameter = parameter("KF", "s", "gain of the rate feedback")
    tf: Parameter = parameter("TF", "s", "lag of the rate feedback")
    kp: Parameter = parameter("KP", "pu", "gain of the supply on the voltage; KP = KI = 0 is a supply of 1")
    ki: Parameter = parameter("KI", "pu", "gain of the supply on the stator current")
    kc: Parameter = parameter("KC", "pu", "the rectifier's commutation drop per field current")
    efd_max: Parameter = parameter("EFDMAX", "pu", "upper limit of the field voltage")

    def field_voltage(self) -> Signal:
        efd = self.state("efd", self.wanted("efd"), limits=(0.0, self.efd_max))
        vb = where(self.kp | self.ki, self.supply(), 1.0)
        at_rest = self.input_for(self.firing_at_rest(self.ke * efd, vb), self.ka, "KA")
        feedback = self.washout("rate_feedback", efd, self.kf, self.tf)
        error = self.sensed_error(self.tr, at_rest) + self.stabiliser - feedback
        vr = self.lag("vr", self.ka * error, self.ta, limits=(self.vr_min, self.vr_max))
        self.derive(efd, (vr * vb - self.ke * efd) / self.nonzero_time("TE", self.te))
        return efd
