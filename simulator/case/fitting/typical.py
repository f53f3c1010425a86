"""Typical machines, exciters and governors, for units that come with no dynamic data."""

from __future__ import annotations

import numpy as np

from gridtear_common.arrays import Integers
from simulator.case.assignments import ModelAssignment, assign
from simulator.case.units import Units
from simulator.models.exciters.sexs import SEXS
from simulator.models.governors.tgov1 import TGOV1
from simulator.models.machines.genrou import GENROU

LOADING = 0.7  # the most that a unit starts at, of its rating
ABSORPTION = 0.25  # the most reactive power that it starts by drawing: near 1 / Xq it would slip a pole
SMALLEST_MVA = 10.0

_MACHINE = {
    "td0_transient": 7.0,
    "td0_subtransient": 0.04,
    "tq0_transient": 0.8,
    "tq0_subtransient": 0.06,
    "inertia": 4.5,
    "damping": 4.0,  # stands in for stabilisers, and for loads that follow the frequency
    "xd": 1.6,
    "xq": 1.5,
    "xd_transient": 0.3,
    "xq_transient": 0.5,
    "x_subtransient": 0.22,
    "x_leakage": 0.14,
    "saturation_at_1_0": 0.0,
    "saturation_at_1_2": 0.0,
}
_EXCITER = {"ta_over_tb": 0.2, "tb": 10.0, "gain": 100.0, "te": 0.05, "efd_min": -4.0, "efd_max": 6.0}
_GOVERNOR = {"droop": 0.05, "t1": 0.4, "valve_max": 1.0, "t2": 2.0, "t3": 6.0, "turbine_damping": 0.0}


def takes_a_machine(units: Units) -> Integers:
    """The online generators, but for static ones and those that draw power. A swing unit always does."""
    generators = units.grid.generators
    power = units.power[: units.generators].real
    return np.flatnonzero(generators.in_service & (generators.is_swing | ((power >= 0) & ~generators.is_static)))


def typical_assignments(units: Units, chosen: Integers) -> list[ModelAssignment]:
    """Models for the chosen units. It also sets their bases, since an input's own are often placeholders."""
    power = units.power[chosen]
    needed = np.maximum(np.abs(power) / LOADING, -power.imag / ABSORPTION)
    units.base[chosen] = np.maximum(needed, SMALLEST_MVA / units.grid.base_mva)
    units.source_impedance[chosen] = 0.0
    governed = (power.real > 0) | units.grid.generators.is_swing[chosen]  # the others are condensers
    lowest = np.where(units.grid.generators.is_swing[chosen], -1.0, 0.0)
    return [
        assign(GENROU, chosen, **_MACHINE),
        assign(SEXS, chosen, **_EXCITER),
        assign(TGOV1, chosen[governed], valve_min=lowest[governed], **_GOVERNOR),
    ]
