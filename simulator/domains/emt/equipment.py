"""Makes a case's models three-phase: each model gets its terminal, and the network gets components of its own."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Booleans, Complexes, Integers
from gridtear_common.errors import InputError
from gridtear_common.words import every
from simulator.case.assignments import Fitting, ModelAssignment, assign
from simulator.case.divided_lines import DividedLines
from simulator.case.settings import Settings
from simulator.case.tables import real_pairs
from simulator.case.units import FAR_END, Units
from simulator.domains.emt import terminals
from simulator.domains.emt.companion import companion_of, prewarp_of
from simulator.domains.emt.components import Bus, Equivalent, Line, NegativeLoad, ShortCircuit, Transformer
from simulator.domains.emt.shunts import bus_shunts, negative_conductance
from simulator.domains.emt.waves.ends import end_assignments
from simulator.domains.emt.waves.lines import Waves, find_waves, without_charging
from simulator.domains.grounding import ZeroSequence, zero_sequence
from simulator.grid.data import Branches, Grid
from simulator.models.machines.machine import Machine
from simulator.models.model import trace_of
from simulator.models.terminal import IdealTerminal, Terminal

FEWEST_STEPS = 16  # in a cycle


class NetworkUnits(NamedTuple):
    """The units that `equip` puts after all others."""

    far_end: Integers  # one for each travelling-wave line
    branch: Integers
    bus: Integers
    fault: Integers  # one at each bus

    def line_ends(self, waves: Waves) -> Integers:
        """All from ends, and then all to ends."""
        return np.append(self.branch[waves.rows], self.far_end)


def network_units(units: Units) -> NetworkUnits:
    branches = len(units.grid.branches)
    buses = len(units.grid.buses)
    numbers = np.arange(len(units) - branches - 2 * buses, len(units))
    return NetworkUnits(np.flatnonzero(units.equipment == FAR_END), *np.split(numbers, [branches, branches + buses]))


def star_legs(branches: Branches) -> Booleans:
    """Transformers whose negative reactance the other branches at one end outweigh, as at a star point."""
    size = np.abs(branches.impedance)
    negative = branches.impedance.imag < 0
    admittance = np.divide(1.0, size, out=np.full(len(size), 1e30), where=size > 0)
    ends = np.stack([branches.from_bus, branches.to_bus])
    total = np.bincount(ends.ravel(), np.tile(admittance, 2))
    return np.asarray(branches.is_transformer & negative & (2 * admittance > total[ends]).any(axis=0))


def passive(impedance: Complexes, branches: Branches) -> Complexes:
    """A line's negative reactance is a capacitor. A transformer's is none, and gets a resistance against resonance.

    A star leg is that resistance alone, so that it blocks no offset.
    """
    false_capacitor = np.minimum(impedance.imag, 0.0) * branches.is_transformer
    return np.abs(impedance.real) - false_capacitor + 1j * (impedance.imag - false_capacitor * star_legs(branches))


def load_admittances(units: Units, assignments: list[ModelAssignment], voltage: Complexes) -> Complexes:
    """What each unit draws at the start, if it has no source."""
    admittance = -units.power.conjugate() / np.where(units.power != 0, np.abs(voltage[units.bus]) ** 2, 1.0)
    for assigned in assignments:
        if assigned.model.kind == "source":
            admittance[assigned.unit] = 0
    return admittance


def check_step(step: float, frequency: float, flag: str = "--step") -> None:
    if step * frequency * FEWEST_STEPS > 1:
        longest = 1 / (FEWEST_STEPS * frequency)
        raise InputError(f"a step of {step:g} s is too long for EMT: take {flag} 0.00005, or at most {longest:.2g}")


def equip(fitting: Fitting, settings: Settings) -> None:
    """Add a unit and a model for each branch, bus and possible fault, and give every model its terminal in EMT."""
    check_step(settings.step, fitting.point.grid.frequency)
    zero = _divide_faulted_lines(fitting, settings)
    units = fitting.units
    assignments = fitting.assignments
    warnings = fitting.warnings
    voltage = fitting.point.voltage
    grid = units.grid
    waves = find_waves(grid, zero, settings)
    warnings += zero.warnings + _branch_warnings(grid, waves) + sequence_warnings(grid)

    negative = negative_conductance(grid)
    buses = np.arange(len(grid.buses))
    units = units.extended(np.flatnonzero(negative), power=(negative * np.abs(voltage) ** 2)[negative > 0])
    rows = np.arange(len(grid.branches))
    in_service = grid.branches.in_service
    far_ends = grid.branches.to_bus[waves.rows]
    units = units.extended(far_ends, online=in_service[waves.rows], equipment=FAR_END, row=waves.rows)
    units = units.extended(grid.branches.from_bus, online=in_service, equipment="series", row=rows)
    units = units.extended(buses).extended(buses, online=False)
    own = network_units(units)
    loads = load_admittances(units, assignments, voltage)

    delivering = loads.real < 0
    if delivering.any():
        where = every([units.label(unit) for unit in np.flatnonzero(delivering).tolist()])
        warnings.append(
            f"{np.count_nonzero(delivering)} loads or shunts that deliver power would be unstable in EMT, so they do "
            f"so at the fundamental only, and damp all other frequencies: {where}"
        )
    for assigned in assignments:
        delivering[assigned.unit] &= assigned.model.kind != "load"

    prewarp = prewarp_of(grid.frequency, settings.step)
    lumped = without_charging(grid, zero, waves)
    shunts = bus_shunts(*lumped, in_service, grid.shunt, units, loads, settings.grounding.grounded_loads)
    at_buses = real_pairs(capacitor=shunts[""].capacitor, coil=shunts[""].coil)
    for sequence, each in shunts.items():
        at_buses |= {sequence + name: values for name, values in each.figures(prewarp).items()}
    of_branches = _branch_assignments(grid.branches, own.branch, zero, voltage, prewarp, _has_moving_tap(fitting))
    assignments = [
        *assignments,
        assign(NegativeLoad, np.flatnonzero(delivering)),
        *(each.select(~np.isin(each.unit, own.branch[waves.rows])) for each in of_branches),
        *end_assignments(grid, waves, own.line_ends(waves), voltage, settings.step),
        ModelAssignment(Bus, own.bus, at_buses),
        ModelAssignment(ShortCircuit, own.fault, {}),
    ]
    fitting.units = units
    fitting.assignments = [replace(assigned, terminal=_terminal(assigned)) for assigned in assignments]


def sequence_warnings(grid: Grid) -> list[str]:
    unused = "its machines, loads, shunts and mutual impedances count in RMS alone"
    return [f"EMT takes the lines and the transformers from the sequence data, and {unused}"] if grid.sequences else []


def _divide_faulted_lines(fitting: Fitting, settings: Settings) -> ZeroSequence:
    """Gives the zero sequence of the grid that results."""
    whole = fitting.point.grid
    units = fitting.units
    divided = DividedLines(whole, fitting.fault_points)
    zero = zero_sequence(whole, settings.grounding)
    if divided.sections and (waves := sorted({*find_waves(whole, zero, settings).rows.tolist()} & {*divided.sections})):
        where = every([units.label_of("branch", row) for row in waves])
        fitting.warnings.append(f"a wave line with a fault along it is a pi section for the run: {where}")
    row = units.row.copy()
    for line, sections in divided.sections.items():  # relays at the to bus stand on the last section
        row[(units.equipment == "branch") & (row == line) & (units.bus == whole.branches.to_bus[line])] = sections[-1]
    fitting.point = replace(fitting.point, grid=divided.grid(), voltage=divided.with_nodes(fitting.point.voltage))
    fitting.units = replace(units, grid=fitting.point.grid, row=row, divided=divided)
    return zero.of_sections(divided)


def _has_moving_tap(fitting: Fitting) -> Booleans:
    """For each branch. Once any model moves taps, every transformer's may."""
    orders = (order for each in fitting.assignments for order in trace_of(each.model).orders.values())
    return fitting.units.grid.branches.is_transformer & any(order.verb == "move_tap" for order in orders)


def _terminal(assigned: ModelAssignment) -> type[Terminal]:
    if assigned.model.kind != "source":
        return terminals.LoadTerminal if assigned.model.kind == "load" else terminals.WaveformTerminal
    if assigned.terminal is IdealTerminal:
        return terminals.IdealSourceTerminal
    if "forms_grid" not in trace_of(assigned.model).exports:
        return terminals.FollowingTerminal
    return terminals.StatorTerminal if issubclass(assigned.model, Machine) else terminals.FormingTerminal


def _branch_assignments(
    branches: Branches, unit: Integers, zero: ZeroSequence, voltage: Complexes, prewarp: float, tap_moves: Booleans
) -> list[ModelAssignment]:
    """A switch's port is its current, which the first solve gives. It starts as if there were none."""
    impedance = branches.impedance
    stamped = passive(branches.impedance, branches)
    across = (voltage[branches.from_bus] / branches.tap - voltage[branches.to_bus]) * branches.in_service
    across[impedance == 0] = 0
    parameters = real_pairs(
        across=across,
        current=across / np.where(impedance == 0, 1.0, impedance),
        to_from_side=1 / branches.tap.conjugate(),
        remainder=impedance - stamped,
        # Half of the angle that a negative resistance adds, so that the lag settles in a stiff loop and in a weak one.
        steering=np.exp(-0.5j * np.angle(impedance * (np.abs(impedance.real) - 1j * impedance.imag))),
    )
    parameters["zero_to_from_side"] = zero.at_from / np.abs(branches.tap)
    for sequence, series in (("", stamped), ("zero_", passive(zero.impedance, branches))):
        parameters[f"{sequence}conductance"], parameters[f"{sequence}storage"] = companion_of(series, prewarp)
    is_passive = stamped == impedance
    is_plain = (branches.tap == 1) & zero.at_from & ~tap_moves
    kinds = {Line: is_passive & is_plain, Transformer: is_passive & ~is_plain, Equivalent: ~is_passive}
    return [ModelAssignment(model, unit, parameters).select(which) for model, which in kinds.items()]


def _branch_warnings(grid: Grid, waves: Waves) -> list[str]:
    branches = grid.branches
    number = grid.buses.number

    def listed(which: Booleans) -> str:
        ends = zip(number[branches.from_bus[which]], number[branches.to_bus[which]], strict=True)
        return every([f"{first}-{second}" for first, second in ends])

    negative = branches.impedance.imag < 0
    replaced = "holds at the fundamental only in EMT, and a positive resistance damps all other frequencies"
    kinds = (
        (branches.impedance.real < 0, f"the negative resistance of {{}} branches {replaced}"),
        (negative & branches.is_transformer, f"the negative reactance of {{}} transformers {replaced}"),
        (negative & ~branches.is_transformer, "{} lines of negative reactance are series capacitors in EMT"),
        (waves.unfit, "{} long lines stay pi sections, as they exceed a quarter wave or their resistance fits no wave"),
    )
    return [f"{text.format(np.count_nonzero(which))}: {listed(which)}" for which, text in kinds if which.any()]
