"""The power that loads draw. Rank 0 works it out, so that no load's kernel is slower for it.

A load draws the current of its admittance in the network's matrix, less what its model feeds. The feed is worked out
again here, by the model's own program, from the rows and the ports that the last solve had.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from gridtear_common.arrays import Array, Complexes, Floats, Integers
from simulator.case.case import Case
from simulator.case.fitting.static_loads import as_mixed_loads
from simulator.case.tables import Restarter, Table
from simulator.case.units import NONE, told_apart, units_of
from simulator.domains.contract import Domain
from simulator.domains.flows import Flows
from simulator.domains.signals import Family, Reading, Selection
from simulator.events.conditions import Conditions
from simulator.kernels.evaluate import run_lines
from simulator.kernels.program import Control, Line


class Loads:
    """The grid's loads row for row, and then the generators that count as loads."""

    def __init__(self, case: Case) -> None:
        units, loads = case.units, case.grid.loads
        is_netted = units.online[: units.generators].copy()
        for table in (each for each in case.tables if each.model.kind == "source"):
            is_netted[table.unit[table.unit < units.generators]] = False
        netted = np.flatnonzero(is_netted)
        self.unit = np.append(units.of_loads, netted)
        self.sharing = (self.unit != NONE) & (np.bincount(self.unit + 1)[self.unit + 1] > 1)  # their unit with others
        labels = [units.label_of("load", row) for row in range(len(loads))]
        self.labels = told_apart(labels + [units.label(unit).replace(":", ":generator.") for unit in netted.tolist()])


class _Feeds:
    """The currents that some devices of a table feed. They run the program of `stand_in`, where there is one."""

    def __init__(self, case: Case, domain: Domain, number: int, places: Integers, stand_in: Table | None) -> None:
        table = case.tables[number]
        self._plan = plan = (stand_in or table).plan
        self._fixed = stand_in.values if stand_in else table.values[:, places]
        self._step = case.settings.step
        assert plan.feed
        keys = {row: key for key, row in plan.rows.items()}
        bus = table.bus[places]
        self._read: dict[Line, Family] = {}
        for line in plan.feed.lines:
            if line.operation == "port":
                ports = domain.ports(number, plan.indexes[int(line.detail)][1])[places]
                self._read[line] = Family("", [], Reading.NETWORK, bus, ports)
            elif line.operation == "row" and line.detail in keys:
                row = table.plan.rows[keys[int(line.detail)]]
                self._read[line] = Family("", [], Reading.STATE, bus, table.first + places, row)
        self.selection = Selection.joined(*(family.selection for family in self._read.values()))

    def currents(self, times: Floats, readings: Floats) -> Complexes:
        """In the frame of the power flow, which is where a clock's cosine is one."""
        read = dict(zip(self._read, np.split(readings, max(1, len(self._read)), axis=1), strict=False))
        clocks: dict[int, Array | float] = {Control.TIME: times[:, None], Control.STEP: self._step, Control.COSINE: 1.0}

        def leaf(line: Line) -> Array | float:
            if line.operation == "control":
                return clocks.get(int(line.detail), 0.0)
            return read[line] if line in read else self._fixed[int(line.detail)]

        assert self._plan.feed
        values = run_lines(self._plan.feed.lines, leaf)
        fed = {self._plan.indexes[index][1]: values[line] for index, line in self._plan.feed.feeds}
        return np.asarray(fed["bus.real"] + 1j * fed["bus.imaginary"])


class LoadPowers:
    """Of some of `Loads`. Each is a sum of terms: what units draw at its bus, and what enters its feeders there."""

    def __init__(self, case: Case, domain: Domain, loads: Loads, asked: Integers) -> None:
        self._count = len(asked)
        terms, ends = _terms(case, loads.unit[asked])
        self._owner, self._unit = terms.T
        self._end_owner = ends[:, 0]
        self._bus = case.units.bus[self._unit]
        phasors = domain.phasors()
        self._flows = Flows(case, phasors, ends[:, 1], through_switches=False)
        self._sharing = np.flatnonzero(loads.sharing[asked[self._owner]])
        self._own_admittance = np.zeros(len(self._sharing), dtype=complex)
        self._feeds: list[tuple[Integers, _Feeds]] = []
        self._add_feeds(case, domain, asked[self._owner])
        pieces = [phasors.real.pick(self._bus), phasors.imaginary.pick(self._bus), self._flows.selection]
        pieces += [feeds.selection for _, feeds in self._feeds]
        self._edges = np.cumsum([len(piece.bus) for piece in pieces[:-1]])
        self.selection = Selection.joined(*pieces)

    def _add_feeds(self, case: Case, domain: Domain, rows: Integers) -> None:
        """Loads that share a unit each get a model of their own, which reads that unit's rows."""
        is_sharing = np.isin(np.arange(len(rows)), self._sharing)
        admittance = np.zeros(len(rows), dtype=complex)
        drawn = case.point.load_power[rows[is_sharing]]
        admittance[is_sharing] = drawn.conjugate() / np.abs(case.point.voltage[self._bus[is_sharing]]) ** 2
        for number, table in enumerate(case.tables):
            if table.model.kind != "load" or "bus.real" not in table.trace.feeds:
                continue
            place = np.full(len(case.units), NONE)
            place[table.unit] = np.arange(len(table))
            place = place[self._unit]
            if len(terms := np.flatnonzero((place != NONE) & ~is_sharing)):
                self._feeds.append((terms, _Feeds(case, domain, number, place[terms], None)))
            if len(terms := np.flatnonzero((place != NONE) & is_sharing)):
                stand_in = _stand_in(case, table, rows[terms])
                admittance[terms] = stand_in.exported_pair("admittance")
                self._feeds.append((terms, _Feeds(case, domain, number, place[terms], stand_in)))
        self._own_admittance = admittance[self._sharing]

    def values(self, times: Floats, readings: Floats, conditions: Conditions) -> Complexes:
        real, imaginary, of_flows, *of_feeds = np.split(readings, self._edges, axis=1)
        voltage = real + 1j * imaginary
        admittance = conditions.admittance[self._unit]
        admittance[self._sharing] = self._own_admittance
        current = admittance * conditions.scale[self._unit] * voltage
        for (terms, feeds), read in zip(self._feeds, of_feeds, strict=True):
            current[:, terms] -= feeds.currents(times, read)
        power = np.zeros((self._count, len(times)), dtype=complex)
        np.add.at(power, self._owner, np.where(conditions.running[self._unit], voltage * current.conjugate(), 0).T)
        np.add.at(power, self._end_owner, self._flows.values(times, of_flows, conditions).T)
        return power.T


def _stand_in(case: Case, table: Table, rows: Integers) -> Table:
    singles = units_of(case.point, single_loads=True)
    assigned = as_mixed_loads(singles, singles.of_loads[rows], case.load_mix, case.keeps_load_parts)
    starter = Restarter(singles, case.point.voltage, case.settings)
    starter.start_all([replace(assigned, terminal=table.assigned.terminal)])
    return starter.tables[0]


def _terms(case: Case, loads: Integers) -> tuple[Integers, Integers]:
    """Pairs of a place among the units `loads` and a unit; and pairs of such a place and a branch's end."""
    units, branches = case.units, case.grid.branches
    parts = defaultdict(list)
    for part in np.flatnonzero((units.parent != NONE) & (units.equipment == "load")).tolist():
        parts[int(units.parent[part])].append(part)
    ends_at = defaultdict(list)  # by the nodes of composite loads
    for row in range(len(case.power_flow.grid.branches), len(branches)):
        ends_at[int(branches.from_bus[row])].append(2 * row)
        ends_at[int(branches.to_bus[row])].append(2 * row + 1)
    terms: list[tuple[int, int]] = []
    ends: list[tuple[int, int]] = []
    for place, load in ((place, load) for place, load in enumerate(loads.tolist()) if load != NONE):
        family = [load]
        for unit in family:  # it grows, like the next two
            family += parts.get(unit, ())
        nodes = [int(units.bus[load])]
        rows = [row for unit in family if units.bus[unit] == nodes[0] for row in units.feeders.get(unit, ())]
        near = [2 * row + int(branches.to_bus[row] == nodes[0]) for row in rows]
        for row, side in (divmod(end, 2) for end in near):
            # Not every domain knows a switch's current, so the node behind one counts as the bus.
            beyond = int((branches.to_bus, branches.from_bus)[side][row])
            if branches.impedance[row] == 0 and beyond not in nodes:
                nodes.append(beyond)
                near += ends_at[beyond]
        terms += [(place, unit) for unit in family if units.bus[unit] in nodes]
        ends += [(place, end) for end in near]
    return np.array(terms, dtype=np.int64).reshape(-1, 2), np.array(ends, dtype=np.int64).reshape(-1, 2)
