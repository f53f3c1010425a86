from __future__ import annotations

from simulator.kernels.functions import maximum, minimum, start, where
from simulator.kernels.phasors import Phasor
from simulator.kernels.signals import Signal
from simulator.models.inverters.blocks import InverterBlocks, only_if, outside
from simulator.models.model import Label, Parameter

FREQUENCY_FILTER_TIME = 0.04


class REPCA1(InverterBlocks):
    """Plant controller: holds a bus's voltage or a branch's reactive flow, and a branch's active flow with a droop.

    Where the record names no branch it measures the unit's own output, and a negative from bus reverses the flow. It
    has the set-points `vref`, `qref` and `pref`.
    """

    kind = "plant_control"
    order = 1
    aliases = ("REPCAU1", "REPCTA1", "REPCTAU1")

    remote_bus: Parameter
    from_bus: Parameter
    to_bus: Parameter
    circuit: Label
    compensates_line_drop: Parameter
    controls_voltage: Parameter
    controls_frequency: Parameter
    t_filter: Parameter
    kp: Parameter
    ki: Parameter
    t_lead: Parameter
    t_lag: Parameter
    freeze_below: Parameter
    rc: Parameter
    xc: Parameter
    reactive_droop: Parameter
    error_max: Parameter
    error_min: Parameter
    deadband_below: Parameter
    deadband_above: Parameter
    q_max: Parameter
    q_min: Parameter
    kp_active: Parameter
    ki_active: Parameter
    t_power: Parameter
    frequency_deadband_below: Parameter
    frequency_deadband_above: Parameter
    power_error_max: Parameter
    power_error_min: Parameter
    p_max: Parameter
    p_min: Parameter
    t_order: Parameter
    droop_down: Parameter
    droop_up: Parameter

    def equations(self) -> None:
        voltage = self.bus_voltage("remote_bus")
        branch = self.branch_current("from_bus", "to_bus", "circuit") * (
            where(self.from_bus < 0.0, -1.0, 1.0) / self.base
        )
        own = Phasor(self.read("current_real"), self.read("current_imaginary"))
        has_branch = start(branch.squared_magnitude) > 0.0
        self.warn(
            self.from_bus & self.to_bus & ~has_branch, "its branch carries nothing, so it measures the unit itself"
        )
        current = Phasor.where(has_branch, branch, own)
        own_power = Phasor(self.read("active_power"), self.read("reactive_power"))
        flow = Phasor.where(has_branch, self.bus_voltage("from_bus") * branch.conjugate(), own_power)
        self.drive("reactive_order", self.reactive_order(voltage, current, flow.imaginary))
        self.drive("active_order", self.active_order(voltage, flow.real))

    def reactive_order(self, voltage: Phasor, current: Phasor, flow: Signal) -> Signal:
        line_drop = abs(voltage - Phasor(self.rc, self.xc) * current)
        compensated = where(self.compensates_line_drop, line_drop, abs(voltage) + self.reactive_droop * flow)
        measured = self.lag("measured", where(self.controls_voltage, compensated, flow), self.t_filter)
        reference = where(self.controls_voltage, self.setpoint("vref", compensated), self.setpoint("qref", flow))
        error = outside(reference - measured, self.deadband_below, self.deadband_above)
        error = self.limit("error", error, (self.error_min, self.error_max))
        initial = self.wanted("reactive_order")
        frozen = abs(voltage) < self.freeze_below
        order = self.regulator("reactive", error, (self.kp, self.ki), initial, (self.q_min, self.q_max), frozen)
        return self.lead_lag("shaped", order, lead=self.t_lead, lag=self.t_lag)

    def active_order(self, voltage: Phasor, flow: Signal) -> Signal:
        in_use = self.controls_frequency
        initial = self.wanted("active_order")
        reference = self.setpoint("pref", flow)
        _, turning = self.follow_angle("frequency", voltage, FREQUENCY_FILTER_TIME)
        slow = outside(-turning / self.nominal_speed, self.frequency_deadband_below, self.frequency_deadband_above)
        droop = abs(self.droop_down) * minimum(slow, 0.0) + abs(self.droop_up) * maximum(slow, 0.0)
        error = where(in_use, reference - self.lag("power", flow, self.t_power) + droop, 0.0)
        error = self.limit("power error", error, only_if(in_use, (self.power_error_min, self.power_error_max)))
        gains = (self.kp_active, self.ki_active)
        limits = only_if(in_use, (self.p_min, self.p_max))
        regulated = self.lag("order", self.regulator("active", error, gains, initial, limits), self.t_order)
        return where(in_use, regulated, initial + (reference - start(reference)))
