from __future__ import annotations

from simulator.kernels.functions import clamp, inverse, maximum, minimum, where
from simulator.kernels.signals import Signal
from simulator.models.blocks import UNLIMITED
from simulator.models.exciters.static import CompoundExciter
from simulator.models.model import Parameter, parameter


class ESST3A(CompoundExciter):
    """IEEE type ST3A: a compound-fed bridge, with an inner loop that regulates the field voltage."""

    tr: Parameter = parameter("TR", "s", "lag of the voltage's measurement")
    vi_max: Parameter = parameter("VIMAX", "pu", "upper limit of the voltage error")
    vi_min: Parameter = parameter("VIMIN", "pu", "lower limit of the voltage error")
    km: Parameter = parameter("KM", "pu", "gain of the inner regulator")
    tc: Parameter = parameter("TC", "s", "lead of the lead-lag")
    tb: Parameter = parameter("TB", "s", "lag of the lead-lag")
    ka: Parameter = parameter("KA", "pu", "gain of the amplifier")
    ta: Parameter = parameter("TA", "s", "lag of the amplifier")
    vr_max: Parameter = parameter("VRMAX", "pu", "upper limit of the regulator")
    vr_min: Parameter = parameter("VRMIN", "pu", "lower limit of the regulator")
    kg: Parameter = parameter("KG", "pu", "feedback of the field voltage to the inner regulator")
    kp: Parameter = parameter("KP", "pu", "gain of the supply on the terminal voltage")
    ki: Parameter = parameter("KI", "pu", "gain of the supply on the stator current")
    vb_max: Parameter = parameter("VBMAX", "pu", "upper limit of the supply")
    kc: Parameter = parameter("KC", "pu", "the rectifier's commutation drop per field current")
    xl: Parameter = parameter("XL", "pu", "reactance of the supply's voltage transformer")
    vg_max: Parameter = parameter("VGMAX", "pu", "upper limit of the field voltage's feedback")
    theta_p: Parameter = parameter("THETAP", "degrees", "phase angle of KP")
    tm: Parameter = parameter("TM", "s", "lag of the inner regulator")
    vm_max: Parameter = parameter("VMMAX", "pu", "upper limit of the inner regulator")
    vm_min: Parameter = parameter("VMMIN", "pu", "lower limit of the inner regulator")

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
