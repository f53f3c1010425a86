"""The RMS domain: one complex unknown a bus, at the nominal frequency."""

from __future__ import annotations

from dataclasses import fields

import numpy as np

from gridtear_common.arrays import Array, Complexes, Floats, Integers
from simulator.case.assignments import NONE, ModelAssignment
from simulator.case.case import Case
from simulator.case.probes import Probes, probe_weights
from simulator.case.settings import Settings
from simulator.case.tables import Table
from simulator.case.units import Units
from simulator.domains.contract import Domain
from simulator.domains.signals import Family
from simulator.domains.traits import TRAITS
from simulator.events.conditions import Conditions
from simulator.grid.islands import closes_a_loop
from simulator.network.circuit import Circuit, Entries, Paths
from simulator.runtime.loop import Reading

LONGEST_SOUND_STEP = 0.025  # twenty steps to a swing of 2 Hz


def _to_ground(bus: Integers, impedance: Array, observed: bool) -> Paths:
    one_end = np.tile([1.0 + 0j, 0j], (len(bus), 1))
    count = len(bus)
    nodes = np.column_stack([bus, bus])
    return Paths(nodes, one_end, one_end, impedance, np.ones(count, dtype=bool), np.full(count, observed), bus)


def _joined(*pieces: Paths) -> Paths:
    return Paths(*(np.concatenate([getattr(piece, each.name) for piece in pieces]) for each in fields(Paths)))


class PhasorDomain(Domain):
    """Its paths are the branches, then ideal sources and probes as the tables list them, and last the faults."""

    traits = TRAITS["rms"]

    @staticmethod
    def equip(
        units: Units, assignments: list[ModelAssignment], voltage: Complexes, settings: Settings, warnings: list[str]
    ) -> tuple[Units, list[ModelAssignment]]:
        if settings.step > LONGEST_SOUND_STEP:
            problem = f"a step of {settings.step:g} s is long beside a rotor's swing, and the traces may be far off"
            warnings.append(f"{problem}: compare them with those of a shorter step")
        return units, assignments

    def __init__(self, case: Case) -> None:
        self._case = case
        self._buses = len(case.grid.buses)
        self._pieces = [self._branch_paths()]
        self._sources: list[tuple[Integers, Integers]] = []  # the paths of ideal sources, and their units
        self._metered: list[tuple[Integers, Integers]] = []  # the paths of probes on branches, and those branches
        self._unknowns = [self._connect(table) for table in case.tables]
        self._paths = _joined(*self._pieces)

    def _branch_paths(self) -> Paths:
        branches = self._case.grid.branches
        ones = np.ones(len(branches))
        ratio = np.ones(len(branches), dtype=complex)
        np.divide(
            branches.impedance,
            branches.reverse_impedance,
            out=ratio,
            where=branches.impedance != branches.reverse_impedance,
        )
        return Paths(
            np.column_stack([branches.from_bus, branches.to_bus]),
            np.column_stack([1 / branches.tap, -ones]),
            np.column_stack([1 / branches.tap.conjugate(), -ratio]),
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
            self._sources.append((paths, table.unit))
            unknowns["source"] = self._buses + paths
        for name, probes in table.probes.items():
            remote = np.flatnonzero((probes.bus != NONE) & ((probes.bus != table.bus) | (probes.branch != NONE)))
            nodes, weights = probe_weights(self._case.grid, Probes(probes.bus[remote], probes.branch[remote]))
            never = np.zeros(len(remote), dtype=bool)
            always = np.ones(len(remote), dtype=bool)
            paths = self._add(Paths(nodes, weights, 0 * weights, always + 0j, never, always, table.bus[remote]))
            on_branch = probes.branch[remote] != NONE
            self._metered.append((paths[on_branch], probes.branch[remote][on_branch]))
            unknowns[name] = probes.bus.copy()
            unknowns[name][remote] = self._buses + paths
        return unknowns

    def ports(self, table: int, name: str) -> Integers:
        pair, _, component = name.rpartition(".")
        unknown = self._unknowns[table][pair]
        return np.where(unknown == NONE, NONE, 2 * unknown + (component == "imaginary"))

    def bus_signals(self) -> list[Family]:
        buses = np.arange(self._case.own_buses)
        labels = self._case.grid.buses.number[buses].astype(str).tolist()
        return [
            Family(kind, labels, reading, buses, 2 * buses)
            for kind, reading in (("vm", Reading.MAGNITUDE), ("va", Reading.ANGLE))
        ]

    def start_solution(self) -> Complexes:
        voltage = self._case.point.voltage
        paths = self._paths
        return np.concatenate([voltage, (paths.measure * voltage[paths.nodes]).sum(axis=1)])

    def bus_voltage(self, solution: Array, values: list[Floats]) -> Complexes:
        return solution[: self._buses]

    def circuit(self, conditions: Conditions) -> Circuit:
        case = self._case
        branches = self._case.grid.branches
        running = conditions.running(case)
        closed = conditions.closed & conditions.live[branches.from_bus]
        faults = [(bus, fault) for bus, fault in conditions.faults.values() if conditions.live[bus]]
        faulted = np.array([bus for bus, _ in faults], dtype=np.int64)
        impedances = np.array([complex(fault.r, fault.x) for _, fault in faults], dtype=complex)
        paths = _joined(self._paths, _to_ground(faulted, impedances, observed=False))
        paths.closed[: len(branches)] = closed
        for numbers, units in self._sources:
            paths.closed[numbers] = running[units]
        for numbers, metered in self._metered:
            paths.measure[numbers] *= closed[metered, None]
        _open_loops_of_switches(paths)

        shunt = np.where(conditions.live, case.grid.shunt, 1.0 + 0j)  # any admittance holds a dead bus at zero
        np.add.at(shunt, branches.from_bus, branches.from_shunt * closed)
        np.add.at(shunt, branches.to_bus, branches.to_shunt * closed)
        np.add.at(shunt, case.units.bus, conditions.admittance * conditions.scale * running)
        buses = np.arange(self._buses)
        return Circuit(buses, Entries(buses, buses, shunt), paths)


def _open_loops_of_switches(paths: Paths) -> None:
    """The current around a loop with no impedance is undetermined, and one switch fewer changes no voltage."""
    ideal = np.flatnonzero(paths.closed & (paths.impedance == 0) & ~paths.observed)
    first, second = paths.nodes[ideal].T
    paths.closed[ideal] = ~closes_a_loop(first, np.where(paths.measure[ideal, 1] == 0, NONE, second))
