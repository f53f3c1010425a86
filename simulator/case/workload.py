"""What a case's components cost, before it is torn: the source of the cost graph."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Booleans, Floats, Integers
from simulator.case.case import Case
from simulator.case.tables import Table


class Workload(NamedTuple):
    """FLOPs a step. A machine with its controls is one component; a load that is an impedance is none.

    A travelling-wave line is a component at each of its ends, and costs nothing as a branch.
    """

    component_bus: Integers  # among all of the grid's buses; `Buses.host` leads to the input's own
    component_flops: Floats
    component_unit: Integers
    branch_flops: Floats  # for each of the grid's branches


def device_flops(table: Table) -> Floats:
    """Of the average evaluation, for each device."""
    kinds, which = np.unique(table.substeps, return_inverse=True)
    return table.duty * np.array([table.plan.flops(substeps) for substeps in kinds.tolist()], dtype=float)[which]


def workload(case: Case, running: Booleans | None = None) -> Workload:
    """`running` is for each unit, and by default as at the start."""
    flops = np.zeros(len(case.units))
    for table in case.tables:
        flops[table.unit] += case.settings.evaluations * device_flops(table)
    of_branch = case.units.equipment == "series"
    of_branch[of_branch] = ~case.is_wave[case.units.row[of_branch]]
    branch_flops = np.zeros(len(case.grid.branches))
    branch_flops[case.units.row[of_branch]] = flops[of_branch]
    components = np.flatnonzero((flops > 0) & ~of_branch & (case.units.online if running is None else running))
    return Workload(case.units.bus[components], flops[components], components, branch_flops)
