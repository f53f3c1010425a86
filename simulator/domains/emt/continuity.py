"""Carries the network's memory across a switching: a coil keeps its current, and a capacitor its charge."""

from __future__ import annotations

import numpy as np

from gridtear_common.arrays import Floats, Integers
from simulator.case.case import Case
from simulator.domains.emt.circuit import WaveformCircuit
from simulator.domains.emt.companion import AXES, PHASES
from simulator.domains.emt.components import Bus, ShortCircuit
from simulator.domains.emt.faults import Faulted, faulted_buses
from simulator.domains.emt.shunts import Shunts
from simulator.domains.switching import Ranks
from simulator.events.conditions import Conditions, Earlier

Rows = dict[str, Floats]  # views of a table's rows, by name


def carry_over(
    case: Case,
    circuit: WaveformCircuit,
    conditions: Conditions,
    earlier: Earlier,
    shunts: dict[str, Shunts],
    ranks: Ranks,
) -> None:
    """Edit the devices' rows and the solution to suit new conditions."""
    tables = {table.model: _rows(case, number, ranks) for number, table in enumerate(case.tables)}
    figures = {sequence: each.figures(circuit.prewarp) for sequence, each in shunts.items()}
    retuned = np.zeros(len(case.grid.buses), dtype=bool)
    for sequence, named in figures.items():
        for name, values in named.items():
            retuned |= tables[Bus][f"setpoint:{sequence}{name}"] != values
    faulted = faulted_buses(conditions, shunts[""], circuit.prewarp)
    toggled = [unit for unit, (was_running, _) in earlier.units.items() if was_running != conditions.running[unit]]
    units = {*toggled, *circuit.units.bus[retuned].tolist(), *circuit.units.fault[list(faulted)].tolist()}
    ranks.collect_devices(units)

    before = ranks.solution()
    solution = before.copy()
    voltage = solution[: circuit.nodes].reshape(-1, 3)
    across = solution[circuit.nodes :].reshape(-1, 3)
    across[np.flatnonzero(~conditions.running)] = voltage[~conditions.live] = 0.0
    channels = across[len(circuit.paths) // 3 :]
    channels[~conditions.running[circuit.line_ends]] = 0.0
    _retune_buses(tables[Bus], np.flatnonzero(retuned), figures, voltage)
    for bus, faults in faulted.items():
        _retune_fault(tables[ShortCircuit], bus, faults, across[circuit.units.fault[bus]])
    for unit in units:
        is_running = conditions.running[unit]
        for number, place in map(case.locate, case.devices_of(unit)):
            table = case.tables[number]
            column = ranks.values[number][:, place]
            if table.model.kind == "network" and not is_running:
                column[[row for key, row in table.plan.rows.items() if key.startswith(("memory:", "output:"))]] = 0.0
            elif is_running and "memory:terminal.history.real" in table.plan.rows:
                across[unit, :2] = voltage[table.bus[place], :2]
                _join_with_no_current(column, table.plan.rows)
    ranks.send_units(units)
    changed = np.flatnonzero(solution != before)
    ranks.set_unknowns(changed, solution[changed])


def _rows(case: Case, table: int, ranks: Ranks) -> Rows:
    return {name: ranks.values[table][row] for name, row in case.tables[table].plan.rows.items()}


def _join_with_no_current(column: Floats, rows: dict[str, int]) -> None:
    """For a source behind a coil."""
    for part in AXES[:2]:
        column[rows[f"memory:terminal.history.{part}"]] -= column[rows[f"output:current_{part}"]]


def share_left(part: Floats, whole: Floats) -> Floats:
    """At most one."""
    return np.asarray(np.divide(part, whole, out=np.ones(len(part)), where=whole > part * (1 + 1e-12)))


def _retune_buses(rows: Rows, buses: Integers, figures: dict[str, dict[str, Floats]], voltage: Floats) -> None:
    """What joins a bus comes with no charge and no current. What leaves takes its share of both."""
    for sequence, axes in (("", (0, 1)), ("zero_", (2,))):
        new = {name: values[buses] for name, values in figures[sequence].items()}
        old = {name: rows[f"setpoint:{sequence}{name}"][buses] for name in new}
        for axis in axes:
            history = rows[f"memory:coil.{AXES[axis]}"]
            current = old["coil_conductance"] * voltage[buses, axis] + history[buses]
            voltage[buses, axis] *= share_left(old["capacitor_conductance"], new["capacitor_conductance"])
            current *= share_left(new["coil_conductance"], old["coil_conductance"])
            history[buses] = current - new["coil_conductance"] * voltage[buses, axis]
        for name, values in new.items():
            rows[f"setpoint:{sequence}{name}"][buses] = values


def _retune_fault(rows: Rows, bus: int, faulted: Faulted, across: Floats) -> None:
    conductance, history = (
        np.array([rows[f"{name}.{phase}"][bus] for phase in PHASES])
        for name in ("setpoint:conductance", "memory:history")
    )
    current = conductance * across + history
    if not faulted.grounded:  # a phase goes out just past its zero, and the others must still add up to none
        current -= current[faulted.present].mean()
    history = np.where(faulted.storage != 0, current - faulted.conductance * across, 0.0)
    for number, phase in enumerate(PHASES):
        rows[f"memory:history.{phase}"][bus] = history[number]
        for name in ("conductance", "storage", "damper"):
            rows[f"setpoint:{name}.{phase}"][bus] = getattr(faulted, name)[number]
