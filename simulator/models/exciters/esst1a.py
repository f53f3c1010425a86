from __future__ import annotations

from simulator.kernels.functions import maximum, where
from simulator.kernels.signals import Signal
from simulator.models.exciters.static import StaticExciter
from simulator.models.model import Parameter


class ESST1A(StaticExciter):
    """IEEE type ST1A: a bridge fed from the terminals, with two lead-lags and a field current limiter."""

    uel: Parameter  # where an under-excitation limiter would enter; unused
    vos: Parameter  # the stabiliser enters at the error (1) or after the amplifier (2)
    tr: Parameter
    vi_max: Parameter
    vi_min: Parameter
    tc: Parameter
    tb: Parameter
    tc1: Parameter
    tb1: Parameter
    ka: Parameter
    ta: Parameter
    va_max: Parameter
    va_min: Parameter
    vr_max: Parameter
    vr_min: Parameter
    kc: Parameter
    kf: Parameter
    tf: Parameter
    klr: Parameter
    ilr: Parameter

    def field_voltage(self) -> Signal:
        current = self.read("field_current")
        late = self.vos == 2.0
        output = self.regulator(
            where(late, 0.0, self.stabiliser),
            {"shaped": (self.tc, self.tb), "reshaped": (self.tc1, self.tb1)},
            limits=(self.va_min, self.va_max),
            added=where(late, self.stabiliser, 0.0) - maximum(self.klr * (current - self.ilr), 0.0),
        )
        low, high = self.times_voltage(self.vr_min, self.vr_max)
        return self.limit("efd", output, (low, high - self.kc * current))
