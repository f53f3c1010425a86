"""What exciters with a controlled bridge share."""

from __future__ import annotations

import math

from simulator.kernels.functions import clamp, inverse, maximum, start, where
from simulator.kernels.phasors import Phasor
from simulator.kernels.signals import Signal, Value, as_signal
from simulator.models.blocks import UNLIMITED, Inherited, LeadLag
from simulator.models.exciters.exciter import Exciter
from simulator.models.exciters.rectifier import rectified
from simulator.models.model import Limits


class StaticExciter(Exciter):
    """A limited error, lead-lags and KA / (1 + s TA), with rate feedback around them all."""

    tr: Inherited
    vi_max: Inherited
    vi_min: Inherited
    ka: Inherited
    ta: Inherited
    kf: Inherited
    tf: Inherited

    def regulator(
        self,
        stabiliser: Value,
        shaping: dict[str, tuple[Signal, Signal]],  # each lead-lag's lead and lag
        limits: Limits = (-UNLIMITED, UNLIMITED),
        added: Value = 0.0,  # to the amplifier's output, inside the feedback
    ) -> Signal:
        va0 = self.wanted("efd") - start(added)
        vi0 = self.input_for(va0, self.ka, "KA")
        error = self.sensed_error(self.tr, vi0) + stabiliser
        vi_limits = self._widened("vi", vi0, (self.vi_min, self.vi_max))
        limits = self._widened("va", va0, limits)
        filters = [LeadLag(self, name, vi0, lead, lag) for name, (lead, lag) in shaping.items()]
        ta = self.time_constant("va", self.ta)
        tf = self.time_constant("rate_feedback", self.tf)
        self.warn(~tf & self.kf, "rate_feedback has a gain but no time constant, and is switched off")
        va = self.state("va", va0, limits)
        lagged = self.state("rate_feedback", self.wanted("efd"))
        feedback_gain = self.kf * inverse(tf)

        def amplified(vi: Signal) -> Signal:
            for block in filters:
                vi = block.output(vi)
            return self.ka * vi

        # With TA = 0 the loop is algebraic. It falls monotonically, so its solution is the linear one, limited.
        loop_gain = math.prod((block.feedthrough for block in filters), start=self.ka * feedback_gain)
        linear_vi = (error - feedback_gain * (amplified(as_signal(0.0)) + added - lagged)) / (1.0 + loop_gain)
        output = where(ta, va, clamp(amplified(clamp(linear_vi, *vi_limits)), *limits)) + added

        shaped = clamp(error - feedback_gain * (output - lagged), *vi_limits)
        for block in filters:
            shaped = block.follow(shaped)
        self.derive(va, (self.ka * shaped - va) * inverse(ta))
        self.derive(lagged, (output - lagged) * inverse(tf))
        self.may_move_at(maximum(inverse(tf), *(block.rate for block in filters)))  # when a limit opens the loop
        return output


class CompoundExciter(Exciter):
    """A bridge that is fed from the machine's voltage and current."""

    kp: Inherited
    ki: Inherited
    kc: Inherited

    @property
    def stator_current(self) -> Phasor:
        return Phasor(self.read("current_real"), self.read("current_imaginary"))

    def supply(self, degrees: Value = 0.0, reactance: Value = 0.0) -> Signal:
        """|KP VT + j (KI + KP XL) IT| after the rectifier, with KP turned by an angle."""
        kp = Phasor.at_angle(degrees * (math.pi / 180)) * self.kp
        voltage = Phasor(self.read("voltage_real"), self.read("voltage_imaginary"))
        source = kp * voltage + Phasor(0.0, 1.0) * (kp * reactance + self.ki) * self.stator_current
        return rectified(abs(source), self.kc * self.read("field_current"))

    def firing_at_rest(self, output: Signal, supply: Signal) -> Signal:
        self.require(supply > 0.0, "the bridge has no supply at the start: see KP, KI, KC and VBMAX")
        return start(output / supply)
