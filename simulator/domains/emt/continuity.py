"""Carries the network's memory across a switching: a coil keeps its current, and a capacitor its charge."""

from __future__ import annotations

import numpy as np

from gridtear_common.arrays import Booleans, Floats
from simulator.case.case import Case
from simulator.domains.emt.companion import AXES, PHASES
from simulator.domains.emt.components import Bus, ShortCircuit
from simulator.domains.emt.domain import WaveformDomain
from simulator.domains.emt.faults import Faulted, faulted_buses
from simulator.domains.emt.shunts import Shunts
from simulator.events.conditions import Conditions

Rows = dict[str, Floats]  # views of a table's rows, by name


def carry_over(
    case: Case, domain: WaveformDomain, conditions: Conditions, values: list[Floats], solution: Floats, joined: Booleans
) -> None:
    """Edit the devices' rows and the solution to suit new conditions. `joined` marks the units that have just begun."""
    running = conditions.running(case)
    shunts = domain.shunts(conditions)
    voltage = solution[: 3 * len(case.grid.buses)].reshape(-1, 3)
    across = solution[domain.nodes :].reshape(-1, 3)
    across[np.flatnonzero(~running)] = voltage[~conditions.live] = 0.0
    for table, columns in zip(case.tables, values, strict=True):
        rows = {name: columns[row] for name, row in table.plan.rows.items()}
        if table.assigned.model is Bus:
            _retune_buses(rows, shunts, domain.prewarp, voltage)
        elif table.assigned.model is ShortCircuit:
            for bus, faulted in faulted_buses(conditions, shunts[""], domain.prewarp).items():
                _retune_fault(rows, bus, faulted, across[domain.units.fault[bus]])
        elif "memory:terminal.history.real" in rows:  # a source behind a coil, which joins with no current
            new = joined[table.unit]
            across[table.unit[new], :2] = voltage[table.bus[new], :2]
            for part in AXES[:2]:
                rows[f"memory:terminal.history.{part}"][new] -= rows[f"output:current_{part}"][new]
        if table.assigned.model.kind == "network":
            for name, row in rows.items():
                if name.startswith(("memory:", "output:")):
                    row[~running[table.unit]] = 0.0


def _ratio(part: Floats, whole: Floats) -> Floats:
    """At most one."""
    return np.asarray(np.divide(part, whole, out=np.ones(len(part)), where=whole > part * (1 + 1e-12)))


def _retune_buses(rows: Rows, shunts: dict[str, Shunts], prewarp: float, voltage: Floats) -> None:
    """What joins a bus comes with no charge and no current. What leaves takes its share of both."""
    for sequence, axes in (("", (0, 1)), ("zero_", (2,))):
        new = shunts[sequence].figures(prewarp)
        old = {name: rows[f"setpoint:{sequence}{name}"].copy() for name in new}
        for axis in axes:
            history = rows[f"memory:coil.{AXES[axis]}"]
            current = old["coil_conductance"] * voltage[:, axis] + history
            voltage[:, axis] *= _ratio(old["capacitor_conductance"], new["capacitor_conductance"])
            current *= _ratio(new["coil_conductance"], old["coil_conductance"])
            history[:] = current - new["coil_conductance"] * voltage[:, axis]
        for name, figures in new.items():
            rows[f"setpoint:{sequence}{name}"][:] = figures


def _retune_fault(rows: Rows, bus: int, faulted: Faulted, across: Floats) -> None:
    for number, phase in enumerate(PHASES):
        history = rows[f"memory:history.{phase}"]
        current = rows[f"setpoint:conductance.{phase}"][bus] * across[number] + history[bus]
        history[bus] = current - faulted.conductance[number] * across[number] if faulted.storage[number] else 0.0
        for name in ("conductance", "storage", "damper"):
            rows[f"setpoint:{name}.{phase}"][bus] = getattr(faulted, name)[number]
