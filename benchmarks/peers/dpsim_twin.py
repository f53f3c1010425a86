"""One three-phase network, built for gridtear and for DPsim's untorn solver.

It is a public grid with what both simulate alike: coupled pi lines with Z0 = 3 Z1 in place of all branches, ideal
sources in place of the generators, and each load as a resistor beside a coil or a capacitor. Per-unit values stand as
ohms, henries and farads.
"""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from gridtear_common.arrays import Floats
from simulator.case.case import Case
from simulator.case.settings import Settings
from simulator.domains.building import build_case
from simulator.grid.builder import make_table
from simulator.grid.data import DynamicRecord, Dynamics, OperatingPoint, Shunts
from simulator.grid.power_flow.solve import solve_power_flow
from simulator.grid.read import read_grid
from simulator.grid.tables import sum_at, take

OPEN = 1e9  # ohms


def twin_point(name: str) -> OperatingPoint:
    point = solve_power_flow(read_grid(name))
    grid = point.grid
    branches = point.grid.branches
    impedance = np.maximum(branches.impedance.real, 0.02 * branches.impedance.imag) + 1j * branches.impedance.imag
    charging = 1j * np.maximum(branches.from_shunt.imag, 0.005)
    lines = replace(branches, impedance=impedance, reverse_impedance=impedance, from_shunt=charging, to_shunt=charging)
    lines.tap[:] = 1
    lines.is_transformer[:] = False
    lines.winding[:] = ""
    lines.zero_impedance[:] = 3 * impedance
    lines.zero_charging[:] = 1.2 * charging.imag
    loads = sum_at(grid.loads.bus, point.load_power.conj(), len(grid.buses)) / np.abs(point.voltage) ** 2
    grid.generators.source_impedance[:] = 0
    buses = replace(grid.buses, voltage=point.voltage)
    no_loads = take(grid.loads, np.zeros(0, dtype=np.int64))
    shunts = make_table(Shunts, len(buses), bus=np.arange(len(buses)), admittance=grid.shunt + loads)
    twin = replace(grid, buses=buses, branches=lines, loads=no_loads, shunts=shunts, schedule=None)
    return solve_power_flow(twin)


def gridtear_twin(point: OperatingPoint, step: float) -> Case:
    generators = point.grid.generators
    number = point.grid.buses.number
    units = zip(number[generators.bus].tolist(), generators.id.tolist(), strict=True)
    records = [DynamicRecord(bus, "GENCLS", id, (0.0, 0.0), 1) for bus, id in units]
    return build_case(point, Dynamics("ideal sources", records), settings=Settings(step, "adams", domain="emt"))


def _coupled(positive: float, zero: float) -> Floats:
    return positive * np.eye(3) + (zero - positive) / 3


class DPsimTwin:
    """With a fault from phase a of one bus to ground, which the caller closes and opens."""

    def __init__(self, point: OperatingPoint, step: float, until: float, fault_bus: int, resistance: float) -> None:
        import dpsimpy

        self._dpsim = dpsimpy
        self._speed = 2 * math.pi * point.grid.frequency
        self._parts = []
        grid = point.grid
        ground = dpsimpy.emt.SimNode.gnd
        three = dpsimpy.emt.ph3
        self._nodes = nodes = [
            dpsimpy.emt.SimNode(f"bus{bus}", dpsimpy.PhaseType.ABC) for bus in range(len(grid.buses))
        ]
        line_voltage = point.voltage * dpsimpy.PEAK1PH_TO_RMS3PH
        for node, voltage in zip(nodes, line_voltage, strict=True):
            node.set_initial_voltage(voltage)
        for bus in grid.generators.bus[grid.generators.in_service]:
            phasors = dpsimpy.Math.single_phase_variable_to_three_phase(line_voltage[bus])
            self._add(three.VoltageSource, [ground, nodes[bus]], phasors, grid.frequency)
        self._add_lines(point)
        for node, shunt in zip(nodes, grid.shunt, strict=True):
            if shunt.real:
                self._add(three.Resistor, [node, ground], np.eye(3) / shunt.real)
            if shunt.imag < 0:
                self._add(three.Inductor, [node, ground], np.eye(3) / (-shunt.imag * self._speed))
            if shunt.imag > 0:
                self._add(three.Capacitor, [node, ground], np.eye(3) * shunt.imag / self._speed)
        closed = np.diag([resistance, OPEN, OPEN])
        self._fault = self._add(three.Switch, [nodes[fault_bus], ground], OPEN * np.eye(3), closed, False)

        self._simulation = simulation = dpsimpy.Simulation("twin", dpsimpy.LogLevel.off)
        simulation.set_system(dpsimpy.SystemTopology(grid.frequency, nodes, self._parts))
        simulation.set_domain(dpsimpy.Domain.EMT)
        simulation.set_direct_solver_implementation(dpsimpy.DirectLinearSolverImpl.KLU)
        simulation.set_time_step(step)
        simulation.set_final_time(until)

    def _add(self, kind: Any, ends: list[Any], *parameters: Any) -> Any:
        part = kind(f"part{len(self._parts)}", self._dpsim.LogLevel.off)
        part.set_parameters(*parameters)
        part.connect(ends)
        self._parts.append(part)
        return part

    def _add_lines(self, point: OperatingPoint) -> None:
        lines = point.grid.branches
        for row in np.flatnonzero(lines.in_service):
            positive = lines.impedance[row]
            zero = lines.zero_impedance[row]
            self._add(
                self._dpsim.emt.ph3.PiLine,
                [self._nodes[lines.from_bus[row]], self._nodes[lines.to_bus[row]]],
                _coupled(positive.real, zero.real),
                _coupled(positive.imag, zero.imag) / self._speed,
                _coupled(2 * lines.from_shunt[row].imag, lines.zero_charging[row]) / self._speed,
                np.eye(3) / OPEN,
            )

    def switch_fault(self, at: float, closed: bool) -> None:
        self._simulation.add_event(self._dpsim.event.SwitchEvent3Ph(at, self._fault, closed))

    def voltages(self, steps: int, every: int) -> Floats:
        """Every bus's three phases, after each `every` steps."""
        self._simulation.start()
        meters = [node.attr("v") for node in self._nodes]
        rows = []
        for step in range(1, steps + 1):
            self._simulation.next()
            if step % every == 0:
                rows.append(np.concatenate([meter.get().ravel() for meter in meters]))
        self._simulation.stop()
        return np.array(rows)

    def seconds_a_step(self, steps: int) -> float:
        """With nothing logged, and the set-up left out."""
        self._simulation.start()
        begun = time.perf_counter()
        for _ in range(steps):
            self._simulation.next()
        seconds = time.perf_counter() - begun
        self._simulation.stop()
        return seconds / steps
