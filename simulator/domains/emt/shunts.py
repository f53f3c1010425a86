"""What stands between each bus and ground, as one resistor, one capacitor and one coil in each sequence."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Array, Booleans, Complexes, Floats, Integers
from simulator.case.units import Units
from simulator.domains.emt.companion import companion_of
from simulator.domains.grounding import ZeroSequence
from simulator.grid.data import Grid
from simulator.grid.tables import sum_at

LOAD_QUALITY = 10.0  # X / R of a load's coil. With no loss of its own, an offset would go on for seconds.


class Shunts(NamedTuple):
    """Admittances at the nominal frequency, for each bus."""

    resistor: Floats
    capacitor: Array
    coil: Complexes

    def figures(self, prewarp: float) -> dict[str, Floats]:
        """The companions, under the names that the component `Bus` has for them."""
        present = self.coil != 0
        conductance, storage = companion_of(1 / np.where(present, self.coil, 1.0), prewarp)
        return {
            "capacitor_conductance": self.capacitor.imag * prewarp,
            "coil_conductance": conductance * present,
            "coil_storage": storage * present,
        }

    def conductance(self, prewarp: float) -> Floats:
        figures = self.figures(prewarp)
        return self.resistor + figures["capacitor_conductance"] + figures["coil_conductance"]


def _gathered(
    grid: Grid, fixed: Complexes, ends: tuple[Complexes, Complexes], load_bus: Integers, loads: Complexes
) -> Shunts:
    """A negative conductance counts as none: a stand-in load delivers its power."""
    branches = grid.branches
    count = len(grid.buses)
    bus = np.concatenate([np.arange(count), branches.from_bus, branches.to_bus, load_bus])
    admittance = np.concatenate([fixed, *ends, loads])
    conductance, capacitive, inductive = (
        np.bincount(bus, np.maximum(part, 0.0), count) for part in (admittance.real, admittance.imag, -admittance.imag)
    )
    loss = np.bincount(load_bus, np.clip(-loads.imag / LOAD_QUALITY, 0.0, loads.real), count)
    return Shunts(np.maximum(conductance - loss, 0.0), 1j * capacitive, loss - 1j * inductive)


def bus_shunts(
    grid: Grid,
    zero: ZeroSequence,
    closed: Booleans,
    fixed: Complexes,
    units: Units,
    loads: Complexes,
    grounded_loads: bool,
) -> dict[str, Shunts]:
    """By the prefix of their sequence. `fixed` is each bus's own shunt, and `loads` are admittances of either sign."""
    branches = grid.branches
    passive = np.abs(loads.real) + 1j * loads.imag
    bus, drawn = units.bus, np.stack([passive, passive * grounded_loads])
    if units.outside is not None:
        bus, drawn = np.append(bus, np.arange(units.outside.shape[1])), np.hstack([drawn, units.outside])
    return {
        "": _gathered(grid, fixed, (branches.from_shunt * closed, branches.to_shunt * closed), bus, drawn[0]),
        "zero_": _gathered(grid, fixed, (zero.from_shunt * closed, zero.to_shunt * closed), bus, drawn[1]),
    }


def negative_conductance(grid: Grid) -> Floats:
    """At each bus, the size of what its shunts and those of its closed branches have below zero."""
    branches = grid.branches
    count = len(grid.buses)
    bus = np.concatenate([np.arange(count), branches.from_bus, branches.to_bus])
    ends = branches.from_shunt * branches.in_service, branches.to_shunt * branches.in_service
    return sum_at(bus, np.maximum(-np.concatenate([grid.shunt, *ends]).real, 0.0), count).real
