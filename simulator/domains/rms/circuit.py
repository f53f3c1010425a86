"""The phasor circuit: as a whole for a tearing, and term by term for a switching."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import fields, replace

import numpy as np

from gridtear_common.arrays import Array, Booleans, Complexes, Integers
from simulator.case.case import Case
from simulator.case.probes import Probes, probe_weights
from simulator.case.tables import Table
from simulator.case.units import NONE
from simulator.domains.rms.faults import FaultPath
from simulator.domains.rms.gauges import PORT
from simulator.events.conditions import Conditions, Earlier
from simulator.grid.islands import closes_a_loop
from simulator.network.circuit import Circuit, Entries, Paths, Use
from simulator.network.updating.changes import MOST_TERMS, CircuitChange, Term, shunt_term

DEAD = 30.0  # any admittance holds a dead bus at zero; one like a branch's loses the fewest digits as it comes and goes
_FEW_BUSES = MOST_TERMS // 2  # a dead island of no more keeps its room in the factors
_MANY_BUSES = 200  # unless all such islands have more than this and the next, as when an area dies in pieces
_MANY_SHARE = 0.02


def _to_ground(bus: Integers, impedance: Array, observed: bool) -> Paths:
    one_end = np.tile([1.0 + 0j, 0j], (len(bus), 1))
    count = len(bus)
    nodes = np.column_stack([bus, bus])
    return Paths(nodes, one_end, one_end, impedance, np.ones(count, dtype=bool), np.full(count, observed), bus)


def _joined(*pieces: Paths) -> Paths:
    return Paths(*(np.concatenate([getattr(piece, each.name) for piece in pieces]) for each in fields(Paths)))


def _of_faults(faults: list[FaultPath]) -> Paths:
    nodes = np.array([each.nodes for each in faults], dtype=np.int64).reshape(-1, 2)
    measure = np.array([each.measure for each in faults], dtype=complex).reshape(-1, 2)
    inject = np.array([each.inject for each in faults], dtype=complex).reshape(-1, 2)
    impedance = np.array([each.impedance for each in faults], dtype=complex)
    closed = np.ones(len(faults), dtype=bool)
    return Paths(nodes, measure, inject, impedance, closed, ~closed, nodes[:, 0])


def _term_of(fault: FaultPath) -> Term | None:
    """None for what the factors cannot take: no impedance, or the coupling of two faults."""
    if not fault.impedance or fault.measure != fault.inject:
        return None
    return Term((fault.nodes, [weight / fault.impedance for weight in fault.inject], fault.measure))


class PhasorCircuit:
    """Its paths are the branches, then ideal sources and probes as the tables list them, and last the faults."""

    def __init__(self, case: Case, taps: Complexes) -> None:
        self._case = case
        self._buses = len(case.grid.buses)
        self.taps = taps.copy()
        self._pieces = [self._branch_paths()]
        self._sources: dict[int, int] = {}  # the path of each unit that is an ideal source
        self._probes: dict[int, list[int]] = defaultdict(list)  # the unknowns that measure each branch
        self._probed_bus: dict[int, int] = {}  # by their paths: the end at which they do
        self.unknowns = [self._connect(table) for table in case.tables]
        self.paths = _joined(*self._pieces)
        self._uses = self._find_uses()

    def _find_uses(self) -> Integers:
        case = self._case
        uses = np.zeros(self._buses + len(self.paths) + 1, dtype=np.int8)  # the last is for NONE
        for table, unknowns in zip(case.tables, self.unknowns, strict=True):
            if table.model.kind == "network":  # a hybrid run has one at each bus, and few that run
                continue
            for use, ports in ((Use.READ, table.trace.ports), (Use.FED, table.trace.feeds)):
                for pair in {name.rpartition(".")[0] for name in ports}:
                    used = case.grid.branches.to_bus[case.units.row[table.unit]] if pair == PORT else unknowns[pair]
                    uses[used] = np.maximum(uses[used], use)
        return uses[: self._buses]

    def _branch_paths(self) -> Paths:
        branches = self._case.grid.branches
        ratio = np.ones(len(branches), dtype=complex)
        asymmetric = branches.impedance != branches.reverse_impedance
        np.divide(branches.impedance, branches.reverse_impedance, out=ratio, where=asymmetric)
        return Paths(
            np.column_stack([branches.from_bus, branches.to_bus]),
            np.column_stack([1 / self.taps, -np.ones(len(branches))]),
            np.column_stack([1 / self.taps.conjugate(), -ratio]),
            branches.impedance,
            branches.in_service,
            np.zeros(len(branches), dtype=bool),
            branches.from_bus,
        )

    def _add(self, paths: Paths) -> Integers:
        first = sum(map(len, self._pieces))
        self._pieces.append(paths)
        return first + np.arange(len(paths))

    def _connect(self, table: Table) -> dict[str, Integers]:
        """The unknown behind each of a table's pairs of ports."""
        unknowns = {"bus": table.bus}
        if "source.real" in table.trace.feeds:
            paths = self._add(_to_ground(table.bus, np.zeros(len(table), dtype=complex), observed=True))
            self._sources |= zip(table.unit.tolist(), paths.tolist(), strict=True)
            unknowns["source"] = self._buses + paths
        for name, probes in table.probes.items():
            remote = np.flatnonzero((probes.bus != NONE) & ((probes.bus != table.bus) | (probes.branch != NONE)))
            nodes, weights = probe_weights(
                self._case.grid, Probes(probes.bus[remote], probes.branch[remote]), self.taps
            )
            never = np.zeros(len(remote), dtype=bool)
            paths = self._add(Paths(nodes, weights, 0 * weights, ~never + 0j, never, ~never, table.bus[remote]))
            unknowns[name] = probes.bus.copy()
            unknowns[name][remote] = self._buses + paths
            self._probed_bus |= zip(paths.tolist(), probes.bus[remote].tolist(), strict=True)
            for branch, path in zip(probes.branch[remote].tolist(), paths.tolist(), strict=True):
                if branch != NONE:
                    self._probes[branch].append(self._buses + path)
        return unknowns

    def whole(self, conditions: Conditions, faults: list[FaultPath]) -> Circuit:
        branches = self._case.grid.branches
        closed = conditions.closed & conditions.live[branches.from_bus]
        if faults or conditions.fault_admittance:
            paths = _joined(self.paths, _of_faults(faults))
        else:
            paths = replace(self.paths, closed=self.paths.closed.copy(), observed=self.paths.observed.copy())
        for row, admittance in conditions.fault_admittance.items():
            for path in (unknown - self._buses for unknown in self._probes.get(row, ())):
                paths.measure[path] += admittance[int(self._probed_bus[path] != branches.from_bus[row])]
        paths.closed[: len(branches)] = closed
        paths.closed[list(self._sources.values())] = conditions.running[list(self._sources)]
        _open_loops_of_switches(paths)
        is_switch = branches.impedance == 0
        paths.observed[: len(branches)] = is_switch & paths.closed[: len(branches)]  # for its flow

        is_near = conditions.live | (np.bincount(conditions.island)[conditions.island] <= _FEW_BUSES)
        if np.count_nonzero(is_near & ~conditions.live) > max(_MANY_BUSES, _MANY_SHARE * self._buses):
            is_near = conditions.live
        spare = np.flatnonzero(~closed & ~is_switch & is_near[branches.from_bus] & is_near[branches.to_bus])
        muted = np.flatnonzero(is_near & ~conditions.live).tolist()
        muted += [unknown for branch, unknowns in self._probes.items() if not closed[branch] for unknown in unknowns]
        buses = np.arange(self._buses)
        shunts = Entries(buses, buses, self._shunts(conditions, closed))
        uses = self._uses.copy()
        for table in (each for each in self._case.tables if each.model.kind == "network"):
            uses[table.bus[conditions.online[table.unit]]] = Use.FED
        return Circuit(buses, shunts, paths, spare.tolist(), muted, frozenset(faults), uses=uses)

    def _shunts(self, conditions: Conditions, closed: Booleans) -> Complexes:
        branches = self._case.grid.branches
        shunt = np.where(conditions.live, conditions.bus_shunt, DEAD + 0j)
        for bus, admittance in (
            (branches.from_bus, branches.from_shunt * closed),
            (branches.to_bus, branches.to_shunt * closed),
            (self._case.units.bus, conditions.admittance * conditions.scale * conditions.running),
        ):
            np.add.at(shunt, bus, admittance.view(complex))  # with a dtype from another rank, it is many times slower
        return shunt

    def is_probed(self, branches: Iterable[int]) -> bool:
        return not self._probes.keys().isdisjoint(branches)

    def change(self, conditions: Conditions, earlier: Earlier, faults: list[FaultPath]) -> CircuitChange | None:
        """The difference that `whole` would show. None if it is large, or if a path with no impedance is in it."""
        if len(earlier.live) > _FEW_BUSES or not self._sources.keys().isdisjoint(earlier.units):
            return None
        shunts = self._shunt_changes(conditions, earlier)
        muted = {bus: was_live for bus, was_live in earlier.live.items() if was_live != conditions.live[bus]}
        closings = []
        openings = []
        branches = self._case.grid.branches
        for row in {*earlier.branches, *(row for bus in muted for row in conditions.connections.branches_at(bus))}:
            first, second = int(branches.from_bus[row]), int(branches.to_bus[row])
            is_live = bool(conditions.live[first])
            tap = complex(conditions.taps[row])
            is_closed = bool(conditions.closed[row])
            was_closed, last_tap = earlier.branches.get(row, (is_closed, tap))
            was_closed &= earlier.live.get(first, is_live)
            is_closed &= is_live
            if (was_closed, last_tap) == (is_closed, tap):
                continue
            if not branches.impedance[row] or (tap != last_tap and row in self._probes):
                return None
            if tap != last_tap and not (was_closed and is_closed):  # an open link would close on its old ratio
                return None
            path = row if tap == last_tap else NONE
            if is_closed:
                closings.append(self._series_term(row, tap, 1, path))
            if was_closed:
                openings.append(self._series_term(row, last_tap, -1, path))
            shunts[first] += (is_closed - was_closed) * complex(branches.from_shunt[row])
            shunts[second] += (is_closed - was_closed) * complex(branches.to_shunt[row])
            muted |= dict.fromkeys(self._probes.get(row, ()), not is_closed)
        revived = [shunt_term(bus, shunts.pop(bus), 2) for bus in earlier.live if muted.get(bus) is False]
        others = [shunt_term(bus, admittance, 2) for bus, admittance in shunts.items() if admittance]
        # What grounds a piece comes before what parts it, and a dead bus keeps its ground until it has been joined.
        return CircuitChange(closings + others + openings + revived, {each: _term_of(each) for each in faults}, muted)

    def _shunt_changes(self, conditions: Conditions, earlier: Earlier) -> dict[int, complex]:
        """By bus, of all but the branches. Buses that go dead come first."""
        shunts: dict[int, complex] = defaultdict(complex)
        for bus in (*earlier.live, *earlier.bus_shunts):
            is_live = conditions.live[bus]
            shunt = complex(conditions.bus_shunt[bus])
            before = earlier.bus_shunts.get(bus, shunt) if earlier.live.get(bus, is_live) else DEAD
            shunts[bus] = (shunt if is_live else DEAD) - before
        for unit, (was_running, last_scale) in earlier.units.items():
            share = conditions.scale[unit] * conditions.running[unit] - last_scale * was_running
            shunts[int(self._case.units.bus[unit])] += complex(share * conditions.admittance[unit])
        return shunts

    def _series_term(self, row: int, tap: complex, sign: int, path: int) -> Term:
        branches = self._case.grid.branches
        at_from = sign / (complex(branches.impedance[row]) * tap.conjugate())
        at_to = -sign / complex(branches.reverse_impedance[row])
        return Term((self.paths.nodes[row].tolist(), (at_from, at_to), (1 / tap, -1.0)), path)


def _open_loops_of_switches(paths: Paths) -> None:
    """The current around a loop with no impedance is undetermined, and one switch fewer changes no voltage."""
    ideal = np.flatnonzero(paths.closed & (paths.impedance == 0) & ~paths.observed)
    first, second = paths.nodes[ideal].T
    paths.closed[ideal] = ~closes_a_loop(first, np.where(paths.measure[ideal, 1] == 0, NONE, second))
