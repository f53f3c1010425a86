"""TOPS's own IEEE 39 case, in TOPS and restated for gridtear, with TOPS's machine as a user's model."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

import numpy as np
from tops.dynamic import PowerSystemModel
from tops.ps_models import ieee39
from tops.solvers import ModifiedEulerDAE

from gridtear_common.arrays import Floats
from simulator.case.case import Case
from simulator.domains.building import build_case
from simulator.events.kinds import Fault
from simulator.grid.power_flow.solve import solve_power_flow
from simulator.grid.read import read_dynamics, read_grid
from simulator.kernels.phasors import Phasor
from simulator.models.machines.machine import Machine
from simulator.models.model import Parameter

STEP = 0.005
UNTIL = 3.0
FAULT = Fault(at=0.5, bus=16, duration=0.05, r=0.05, x=0.0)


class GEN(Machine):
    """The sixth-order machine in which the damper windings do not act back on the field."""

    H: Parameter
    X_d: Parameter
    X_q: Parameter
    X_d_t: Parameter
    X_q_t: Parameter
    X_d_st: Parameter
    T_d0_t: Parameter
    T_q0_t: Parameter
    T_d0_st: Parameter
    T_q0_st: Parameter

    def current(self) -> Phasor:
        voltage = self.terminal.start_voltage
        first = self.terminal.start_current
        angle = self.rotor_angle(voltage + Phasor(0, self.X_q) * first, Phasor(0, self.X_d_st))
        axis = Phasor.at_angle(angle)
        to_rotor = Phasor(axis.imaginary, axis.real)
        voltage = voltage * to_rotor
        first = first * to_rotor
        eq = self.state("eq", voltage.imaginary + self.X_d_t * first.real)
        ed = self.state("ed", voltage.real - self.X_q_t * first.imaginary)
        behind = voltage + Phasor(0, self.X_d_st) * first
        flux = Phasor(self.state("flux_d", behind.real), self.state("flux_q", behind.imaginary))
        current = self.terminal.behind(Phasor(0, self.X_d_st), flux * to_rotor.conjugate())
        stator = current * to_rotor
        field = eq + (self.X_d - self.X_d_t) * stator.real
        self.derive(eq, (self.command("efd", field) - field) / self.T_d0_t)
        self.derive(ed, ((self.X_q - self.X_q_t) * stator.imaginary - ed) / self.T_q0_t)
        self.derive(flux.imaginary, (eq - flux.imaginary - (self.X_d_t - self.X_d_st) * stator.real) / self.T_d0_st)
        self.derive(flux.real, (ed - flux.real + (self.X_q_t - self.X_d_st) * stator.imaginary) / self.T_q0_st)
        self.swing(angle, flux.dot(stator), self.H, 0 * self.H)
        return current


def _rows(table: list[list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(table[0], row, strict=True)) for row in table[1:]]


def _system() -> tuple[dict[str, Any], PowerSystemModel]:
    data = ieee39.load()
    header, *machines = data["generators"]["GEN"]
    for machine in machines:  # one machine a bus, with power and inertia on its MVA base
        for name in ("S_n", "P"):
            machine[header.index(name)] *= machine[header.index("N_par")]
        machine[header.index("N_par")] = machine[header.index("PF_n")] = 1
    system = PowerSystemModel(model=data)
    system.init_dyn_sim()
    return data, system


def run_tops() -> tuple[float, Floats]:
    """The loop's seconds, and every bus's voltage after each step."""
    _, system = _system()
    solver = ModifiedEulerDAE(system.state_derivatives, system.solve_algebraic, 0, system.x_0, np.inf, max_step=STEP)
    switchings = {round(FAULT.at / STEP): 1 / FAULT.r, round((FAULT.at + FAULT.duration) / STEP): 0.0}
    voltages = []
    begun = time.perf_counter()
    for step in range(round(UNTIL / STEP)):
        if step in switchings:
            system.y_bus_red_mod[FAULT.bus - 1, FAULT.bus - 1] = switchings[step]
            solver.v[:] = system.solve_algebraic(solver.t, solver.x)
        solver.step()
        voltages.append(np.abs(solver.v))
    return time.perf_counter() - begun, np.array(voltages)


def twin_case(folder: Path) -> Case:
    data, system = _system()
    base = data["base_mva"]
    matrix = np.asarray(system.build_y_bus_lf())
    machines = _rows(data["generators"]["GEN"])
    kinds = {int(machine["bus"]): 2 for machine in machines} | {int(data["slack_bus"]): 3}
    series = [(i + 1, k + 1, -1 / matrix[i, k]) for i, k in zip(*np.nonzero(np.triu(matrix, 1)), strict=True)]
    tables = [
        [f"{bus},'',345,{kinds.get(bus, 1)},1,1,1,1.0,0.0" for bus in range(1, len(matrix) + 1)],
        [f"{load['bus']},'1',1,1,1,{load['P']},{load['Q']}" for load in _rows(data["loads"])],
        [f"{bus},'1',1,{y.real},{y.imag}" for bus, y in enumerate(base * matrix.sum(axis=1), 1)],
        [f"{each['bus']},'1',{each['P']},0,9999,-9999,{each['V']},0,{each['S_n']},0,0.3" for each in machines],
        [f"{first},{second},'1',{z.real},{z.imag},0" for first, second, z in series],
        *[[]] * 14,
    ]
    body = "".join("".join(f"{row}\n" for row in table) + "0 /\n" for table in tables)
    (folder / "tops.raw").write_text(f"0, {base}, 33, 0, 0, {data['f']}\n\n\n{body}Q\n")

    bus = {machine["name"]: machine["bus"] for machine in machines}
    records = [(each["bus"], "GEN", [each[name] for name in GEN.fields()]) for each in machines]
    for group, model, names in (
        ("gov", "TGOV1", "R T_1 V_max V_min T_2 T_3 D_t"),
        ("avr", "SEXS", "T_a/T_b T_b K T_e E_min E_max"),
        ("pss", "STAB1", "K/T T T_1/T_3 T_3 T_2/T_4 T_4 H_lim"),
    ):
        for each in _rows(data[group][model]):
            fractions = (name.partition("/") for name in names.split())
            records.append((bus[each["gen"]], model, [each[top] / each.get(bottom, 1) for top, _, bottom in fractions]))
    lines = (f"{number} '{model}' 1 {' '.join(map(str, values))} /\n" for number, model, values in records)
    (folder / "tops.dyr").write_text("".join(lines))
    point = solve_power_flow(read_grid(folder / "tops.raw"))
    return build_case(point, read_dynamics(folder / "tops.dyr"), models={"GEN": GEN})
