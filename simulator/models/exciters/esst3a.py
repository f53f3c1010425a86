from __future__ import annotations

from simulator.kernels.functions import clamp, inverse, maximum, minimum, where
from simulator.kernels.signals import Signal
from simulator.models.blocks import UNLIMITED
from simulator.models.exciters.static import CompoundExciter
from simulator.models.model import Parameter


class ESST3A(CompoundExciter):
    """IEEE type ST3A: a compound-fed bridge, with an inner loop that regulates the field voltage."""

    tr: Parameter
    vi_max: Parameter
    vi_min: Parameter
    km: Parameter
    tc: Parameter
    tb: Parameter
    ka: Parameter
    ta: Parameter
    vr_max: Parameter
    vr_min: Parameter
    kg: Parameter
    kp: Parameter
    ki: Parameter
    vb_max: Parameter
    kc: Parameter
    xl: Parameter
    vg_max: Parameter
    theta_p: Parameter  # in degrees
    tm: Parameter
    vm_max: Parameter
    vm_min: Parameter

    def field_voltage(self) -> Signal:
        vb = minimum(self.supply(self.theta_p, self.xl), self.vb_max)
        vm0 = self.firing_at_rest(self.wanted("efd"), vb)
        vr0 = self.input_for(vm0, self.km, "KM") + minimum(self.kg * self.wanted("efd"), self.vg_max)
        error = self.sensed_error(self.tr, self.input_for(vr0, self.ka, "KA")) + self.stabiliser
        shaped = self.lead_lag("shaped", self.limit("vi", error, (self.vi_min, self.vi_max)), self.tc, self.tb)
        vr = self.lag("vr", self.ka * shaped, self.ta, limits=(self.vr_min, self.vr_max))

        # With TM = 0 the inner loop is algebraic: VG is either KG Efd or VGMAX.
        limits = (self.vm_min, self.vm_max)
        tm = self.time_constant("vm", self.tm)
        solved = self.km * maximum(vr / (1.0 + self.km * self.kg * vb), vr - self.vg_max)
        vm = self.state("vm", vm0, limits)
        efd = vb * where(tm, vm, self.limit("vm", solved, limits))
        vg = clamp(self.kg * efd, -UNLIMITED, self.vg_max)
        self.derive(vm, (self.km * (vr - vg) - vm) * inverse(tm))
        return efd
