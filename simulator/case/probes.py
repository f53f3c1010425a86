"""Probes: a model's measurements at another bus or on a branch, which may lie in another part."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Booleans, Complexes, Integers
from gridtear_common.errors import InputError
from gridtear_common.words import every
from simulator.case.addressing import as_label
from simulator.case.assignments import ModelAssignment
from simulator.case.units import NONE, Units
from simulator.grid.data import Grid
from simulator.grid.lookup import find_branches, find_bus


class Probes(NamedTuple):
    """For each device: a bus's voltage, or with a branch, the current that the bus gives it. Without a bus, zero."""

    bus: Integers
    branch: Integers


def probe_weights(grid: Grid, probes: Probes, taps: Complexes) -> tuple[Integers, Complexes]:
    """Each probe as two buses, and the weights of their voltages."""
    buses = np.column_stack([np.maximum(probes.bus, 0)] * 2)
    weights = np.column_stack([probes.bus != NONE, np.zeros(len(buses))]).astype(complex)
    branches = grid.branches
    for probe in np.flatnonzero(probes.branch != NONE):
        row = probes.branch[probe]
        tap = taps[row]
        buses[probe] = (branches.from_bus[row], branches.to_bus[row])
        across = np.array([1 / tap, -1])
        if probes.bus[probe] == branches.from_bus[row]:
            weights[probe] = across / (branches.impedance[row] * tap.conjugate()) + [branches.from_shunt[row], 0]
        else:
            weights[probe] = -across / branches.reverse_impedance[row] + [0, branches.to_shunt[row]]
    return buses, weights


def series_weights(grid: Grid, rows: Integers, taps: Complexes, closed: Booleans) -> tuple[Complexes, Complexes]:
    """Of the voltages at the two ends of some branches, in the current into their from ends, without charging."""
    admittance = closed[rows] / (grid.branches.impedance[rows] * taps[rows].conjugate())
    return admittance / taps[rows], -admittance


def _on_own_branches(assigned: ModelAssignment, units: Units, warnings: list[str]) -> Probes:
    rows = units.row[assigned.unit]
    is_switch = units.grid.branches.impedance[rows] == 0
    if is_switch.any():
        where = assigned.labels(units, is_switch)
        warnings.append(
            f"{assigned.model.__name__} stands on a branch with no impedance, and measures none, at {where}"
        )
    return Probes(np.where(is_switch, NONE, units.bus[assigned.unit]), np.where(is_switch, NONE, rows))


def find_probes(assigned: ModelAssignment, fields: tuple[str, ...], units: Units, warnings: list[str]) -> Probes:
    if not fields:
        return _on_own_branches(assigned, units, warnings)
    for name in (",".join(fields), fields[0]):
        if f"{name}.bus" in assigned.parameters:  # the grid names it, and not the record
            return Probes(assigned.parameters[f"{name}.bus"], assigned.parameters[f"{name}.branch"])
    grid = units.grid
    branches = units.grid.branches
    of_voltage = len(fields) == 1
    probes = Probes(
        units.bus[assigned.unit] if of_voltage else np.full(len(assigned), NONE), np.full(len(assigned), NONE)
    )
    columns = [[as_label(value) for value in assigned.parameters[f"record.{name}"].tolist()] for name in fields]
    missing = []
    for device, (number, *rest) in enumerate(zip(*columns, strict=True)):
        if "0" in (number, *rest[:1]):
            continue
        try:
            bus = find_bus(grid, abs(int(number)))
            if rest:
                rows = find_branches(grid, abs(int(number)), abs(int(rest[0])), rest[1] if rest[1] not in "0" else None)
                row = next(row for row in rows if bus in (branches.from_bus[row], branches.to_bus[row]))
                if not branches.impedance[row]:
                    raise InputError("a switch's current cannot be told from its voltages")
                probes.branch[device] = row
            probes.bus[device] = bus
        except ValueError:
            missing.append(units.label(assigned.unit[device]))
    if missing:
        what = "bus, and measures its own" if of_voltage else "branch with an impedance, and measures none"
        warnings.append(f"{assigned.model.__name__} names no live {what}, at {every(missing)}")
    return probes
