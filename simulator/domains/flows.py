"""The power into branches. Rank 0 works it out from voltages, so that it is the same on any split."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Complexes, Floats, Integers
from simulator.case.case import Case
from simulator.case.units import Units
from simulator.domains.signals import Selection
from simulator.events.conditions import Conditions


class Phasors(NamedTuple):
    """How a domain reads each bus's voltage and then, if it can, the current through each switch among the branches."""

    real: Selection
    imaginary: Selection


def measured_ends(units: Units, phasors: Phasors) -> dict[str, int]:
    """Twice a branch's row, and one more at its to end, by label. Ends at internal nodes are left out."""
    grid = units.grid
    branches = grid.branches
    buses = len(grid.buses)
    is_known = (branches.impedance != 0) | (len(phasors.real.bus) > buses)
    near = np.column_stack([branches.from_bus, branches.to_bus])
    found: dict[str, int] = {}
    rows, sides = np.nonzero(is_known[:, None] & (grid.buses.host[near] == near))
    for row, side in zip(rows.tolist(), sides.tolist(), strict=True):
        label = units.branch_labels[side][row]
        while label in found:  # two circuits of one id, which the input gave in opposite directions
            label += "#2"
        found[label] = 2 * row + side
    return found


class Flows:
    """At some ends of branches."""

    def __init__(self, case: Case, phasors: Phasors, ends: Integers, through_switches: bool = True) -> None:
        """Without `through_switches`, the flow into a switch is only that of its shunt.

        In a hybrid run each branch reads its own voltages, marked in `row` by one more than its own. A meter in EMT
        lags behind RMS, so a tie must take both from one side.
        """
        grid = case.grid
        self._branches = branches = grid.branches
        self._rows, self._sides = np.divmod(ends, 2)
        self._through_switches = through_switches
        self._is_switch = branches.impedance[self._rows] == 0
        first, second = branches.from_bus[self._rows], branches.to_bus[self._rows]
        through = np.where(self._is_switch & through_switches, len(grid.buses) + self._rows, first)
        nodes = len(phasors.real.bus)
        marks = (self._rows + 1) * bool(case.settings.hybrid)
        keys, places = np.unique(np.stack([first, second, through]) + nodes * marks, return_inverse=True)
        self._places = places.reshape(3, -1)
        marks, needed = np.divmod(keys, nodes)
        parts = (each.pick(needed) for each in (phasors.real, phasors.imaginary))
        self.selection = Selection.joined(*(each._replace(row=each.row + marks) for each in parts))

    def values(self, times: Floats, readings: Floats, conditions: Conditions) -> Complexes:
        """From rows of what `selection` names."""
        branches = self._branches
        rows = self._rows
        real, imaginary = np.split(readings, 2, axis=1)
        phasors: Complexes = real + 1j * imaginary
        first, second, through = (phasors[:, each] for each in self._places)
        through *= self._through_switches
        tap = conditions.taps[rows]
        at_to = self._sides == 1
        impedance = np.where(at_to, branches.reverse_impedance[rows], branches.impedance[rows])
        series = np.where(self._is_switch, through, (first / tap - second) / np.where(self._is_switch, 1.0, impedance))
        voltage = np.where(at_to, second, first)
        shunt = np.where(at_to, branches.to_shunt[rows], branches.from_shunt[rows])
        current = series * np.where(at_to, -1.0, 1 / tap.conjugate()) + shunt * voltage
        for row, admittance in conditions.fault_admittance.items():
            ends = np.flatnonzero(rows == row)
            of_first, of_second = admittance[self._sides[ends]].T
            current[:, ends] += of_first * first[:, ends] + of_second * second[:, ends]
        return voltage * current.conjugate() * conditions.carrying[rows]
