from __future__ import annotations

from simulator.models.inverters.electrical_control import ElectricalControl
from simulator.models.model import Parameter, parameter


class REECB1(ElectricalControl):
    """Electrical control of a solar plant. Its extra reactive current follows the voltage error at all times."""

    aliases = ("REECBU1",)

    remote_bus: Parameter = parameter("BUSR", "", "bus whose voltage is regulated; 0 for the unit's own")
    power_factor_flag: Parameter = parameter("PFFLAG", "", "1 holds the power factor, 0 follows the order")
    v_flag: Parameter = parameter("VFLAG", "", "with QFLAG = 1: 1 regulates reactive power, 0 the voltage")
    q_flag: Parameter = parameter("QFLAG", "", "1 uses the voltage loop, 0 turns the order straight into a current")
    active_priority: Parameter = parameter("PQFLAG", "", "which current is served first: 1 active, 0 reactive")
    dip_below: Parameter = parameter("Vdip", "pu", "voltage below which the controls freeze")
    dip_above: Parameter = parameter("Vup", "pu", "voltage above which the controls freeze; 0 for none")
    t_voltage: Parameter = parameter("Trv", "s", "lag of the voltage's measurement")
    deadband_below: Parameter = parameter("dbd1", "pu", "lower edge of the error's deadband")
    deadband_above: Parameter = parameter("dbd2", "pu", "upper edge of the error's deadband")
    injection_gain: Parameter = parameter("Kqv", "pu", "extra reactive current per voltage error")
    injection_max: Parameter = parameter("Iqh1", "pu", "upper limit of the extra reactive current")
    injection_min: Parameter = parameter("Iql1", "pu", "lower limit of the extra reactive current")
    injection_reference: Parameter = parameter("Vref0", "pu", "reference of that error; 0 for the starting voltage")
    t_power: Parameter = parameter("Tp", "s", "lag of the active power's measurement")
    q_max: Parameter = parameter("QMax", "pu", "upper limit of the reactive power's order")
    q_min: Parameter = parameter("QMin", "pu", "lower limit of the reactive power's order")
    v_max: Parameter = parameter("VMAX", "pu", "upper limit of the voltage loop's reference")
    v_min: Parameter = parameter("VMIN", "pu", "lower limit of the voltage loop's reference")
    kqp: Parameter = parameter("Kqp", "pu", "proportional gain of the reactive power loop")
    kqi: Parameter = parameter("Kqi", "1/s", "integral gain of the reactive power loop")
    kvp: Parameter = parameter("Kvp", "pu", "proportional gain of the voltage loop")
    kvi: Parameter = parameter("Kvi", "1/s", "integral gain of the voltage loop")
    t_reactive: Parameter = parameter("Tiq", "s", "lag of the reactive current where QFLAG = 0")
    ramp_max: Parameter = parameter("dPmax", "pu/s", "fastest rise of the power order; 0 for no limit")
    ramp_min: Parameter = parameter("dPmin", "pu/s", "fastest fall of the power order; 0 for no limit")
    p_max: Parameter = parameter("PMAX", "pu", "upper limit of the power order")
    p_min: Parameter = parameter("PMIN", "pu", "lower limit of the power order")
    current_max: Parameter = parameter("Imax", "pu", "limit of the whole current; 0 for none")
    t_order: Parameter = parameter("Tpord", "s", "lag of the power order")
