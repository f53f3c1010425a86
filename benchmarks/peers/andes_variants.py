"""Models that follow ANDES where it departs from PSS/E, so that all the rest can be compared closely."""

from simulator.kernels.functions import where
from simulator.models.exciters import esdc1a, esdc2a, esst3a, exdc2
from simulator.models.governors import ieeeg1
from simulator.models.library import by_name
from simulator.models.machines import genrou
from simulator.models.stabilisers import ieeest, st2cut


class GENROU(genrou.GENROU):
    """The governor's output is a torque."""

    def swing(self, angle, torque, inertia, damping, as_torque=True):
        super().swing(angle, torque, inertia, damping, as_torque)


class _Unfiltered:
    """TR is ignored."""

    def sensed_error(self, sensing_time, at_rest):
        return super().sensed_error(0.0, at_rest)


class _PlainDirectCurrent(_Unfiltered):
    """KE = 0 is zero, VRMAX = 0 is no limit, and the output may reverse."""

    efd_limits = None

    def self_excitation(self, efd):
        return self.ke

    def regulator_limits(self):
        return self.vr_min, where(self.vr_max, self.vr_max, 999.0)


class ESDC1A(_PlainDirectCurrent, esdc1a.ESDC1A):
    pass


class ESDC2A(_PlainDirectCurrent, esdc2a.ESDC2A):
    def regulator_limits(self):
        return self.times_voltage(*super().regulator_limits())


class EXDC2(exdc2.EXDC2):
    """Constant limits, and an output times speed."""

    def regulator_limits(self):
        return self.vr_min, self.vr_max

    def field_voltage(self):
        return super().field_voltage() * self.read("speed")


class ESST3A(esst3a.ESST3A):
    """The stator current is on the system's base."""

    @property
    def stator_current(self):
        return super().stator_current * self.base


class IEEEG1(ieeeg1.IEEEG1):
    """The valve's rates are on the system's base, and K1 to K8 are scaled to a sum of one."""

    def equations(self):
        self.opening_rate = self.opening_rate / self.base
        self.closing_rate = self.closing_rate / self.base
        names = [f"k{number}" for number in range(1, 9)]
        total = sum(getattr(self, name) for name in names)
        for name in names:
            setattr(self, name, getattr(self, name) / total)
        super().equations()


class _AirGapTorque:
    """It stands for electrical power."""

    def read(self, name):
        return super().read("torque" if name == "active_power" else name)


class IEEEST(_AirGapTorque, ieeest.IEEEST):
    pass


class ST2CUT(_AirGapTorque, st2cut.ST2CUT):
    pass


LIKE_ANDES = by_name([GENROU, ESDC1A, ESDC2A, EXDC2, ESST3A, IEEEG1, IEEEST, ST2CUT])
