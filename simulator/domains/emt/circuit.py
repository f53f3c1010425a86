"""The three-phase circuit: three real unknowns a bus, and a companion for every coil and capacitor."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gridtear_common.arrays import Complexes, Floats, Integers
from simulator.case.case import Case
from simulator.case.probes import Probes, probe_weights
from simulator.case.units import NONE
from simulator.domains.emt.companion import AXES, FROM_PHASES, PHASES, TO_PHASES, companion_of, prewarp_of
from simulator.domains.emt.equipment import load_admittances, network_units, passive
from simulator.domains.emt.faults import faulted_buses
from simulator.domains.emt.paths import PathTable, of_threes, rotations, to_each_other
from simulator.domains.emt.shunts import Shunts, bus_shunts
from simulator.domains.emt.waves.lines import find_waves, without_charging
from simulator.domains.grounding import zero_sequence
from simulator.domains.signals import Family, Reading
from simulator.events.conditions import Conditions
from simulator.grid.islands import closes_a_loop, label_islands
from simulator.network.circuit import Channels, Circuit, Entries, Paths

STRAY = 1e-4  # of a typical branch's conductance: what grounds an island that has no other zero-sequence path


class WaveformCircuit:
    """Its nodes are three a bus. Its paths are three a unit, then three a probe.

    Each end of a travelling-wave line is three paths to ground, and sends three channels to the other.
    """

    def __init__(self, case: Case) -> None:
        self._case = case
        grid = case.grid
        self.nodes = 3 * len(grid.buses)
        self.prewarp = prewarp_of(grid.frequency, case.settings.step)
        self.units = network_units(case.units)
        divided = case.units.divided
        assert divided
        self.zero = zero_sequence(divided.whole, case.settings.grounding).of_sections(divided)
        self._waves = find_waves(grid, self.zero, case.settings)
        self._lumped = without_charging(grid, self.zero, self._waves)
        self.line_ends = ends = self.units.line_ends(self._waves)
        receivers = case.units.bus[np.roll(ends, len(ends) // 2)]
        self._channels = Channels(self.nodes + of_threes(ends).ravel(), np.repeat(receivers, 3))
        self.opening: list[int] = []  # the units of which some poles are open
        self._loads = load_admittances(case.units, [table.assigned for table in case.tables], case.point.voltage)
        self._lay_paths(grid.branches.tap)
        self.unknowns = self.nodes + len(self.paths) + 3 * len(ends)

    def _lay_paths(self, taps: Complexes) -> None:
        case = self._case
        self._taps = taps.copy()
        probed = [(number, *each) for number, table in enumerate(case.tables) for each in table.probes.items()]
        holders = [case.units.bus, *(case.tables[number].bus for number, _, _ in probed)]
        table = PathTable(np.concatenate(holders))
        self._add_branches(table)
        self._add_line_ends(table)
        self._add_sources(table)
        table.measure[self.units.fault, 0] = TO_PHASES
        table.inject[self.units.fault, 0] = FROM_PHASES.T
        self._probes: dict[tuple[int, str], tuple[Probes, Integers]] = {}
        for (number, name, probes), first in zip(probed, np.cumsum([*map(len, holders)]), strict=False):
            self._probes[number, name] = probes, _add_probes(table, case, probes, int(first), taps)
        self.paths = table.packed()

    def _add_branches(self, table: PathTable) -> None:
        branches = self._case.grid.branches
        zero = self.zero
        own = self.units.branch
        ones = np.ones(len(branches), dtype=complex)
        ratio = np.ones(len(branches), dtype=complex)
        asymmetric = branches.impedance != branches.reverse_impedance
        np.divide(branches.impedance, branches.reverse_impedance, out=ratio, where=asymmetric)
        table.ends[own, 1] = branches.to_bus
        table.measure[own, 0] = table.inject[own, 0] = rotations(1 / self._taps, zero.at_from / np.abs(self._taps))
        table.measure[own, 1] = -rotations(ones, zero.at_to)
        table.inject[own, 1] = -rotations(ratio.conjugate(), zero.at_to)
        for axes, impedance in (([0, 1], branches.impedance), ([2], zero.impedance)):
            conductance = companion_of(passive(impedance, branches), self.prewarp).conductance
            table.impedance[own[:, None], axes] = ((impedance != 0) / conductance)[:, None]

    def _add_line_ends(self, table: PathTable) -> None:
        """The from ends take the place of their branches."""
        ends = self.line_ends
        table.ends[ends, 1] = table.holder[ends]
        table.measure[ends] = table.inject[ends] = np.eye(3), np.zeros((3, 3))
        modes = self._waves.positive, self._waves.positive, self._waves.zero
        table.impedance[ends] = np.column_stack([np.tile(1 / mode.conductance, 2) for mode in modes])

    def _add_sources(self, table: PathTable) -> None:
        for sources in (each for each in self._case.tables if "path_resistance" in each.exports):
            grounded = "path.zero" in sources.trace.ports and self._case.settings.grounding.grounded_machines
            resistance = sources.exports["path_resistance"]
            to_ground = rotations(np.ones(len(sources), dtype=complex), grounded | (resistance == 0))
            table.measure[sources.unit, 0] = table.inject[sources.unit, 0] = to_ground
            table.impedance[sources.unit] = resistance[:, None]

    def ports(self, table: int, name: str) -> Integers:
        devices = self._case.tables[table]
        (place, _, axis) = name.rpartition(".")
        if place == "path":
            first = self.nodes + 3 * devices.unit
        elif place == "bus":
            first = 3 * devices.bus
        elif place in ("sent", "received"):
            channel = np.zeros(len(self._case.units), dtype=np.int64)
            senders = np.roll(self.line_ends, len(self.line_ends) // 2 if place == "received" else 0)
            channel[senders] = np.arange(len(senders))
            first = self.nodes + len(self.paths) + 3 * channel[devices.unit]
        else:
            probes, threes = self._probes[table, place]
            first = np.where(threes == NONE, 3 * probes.bus, self.nodes + 3 * threes)
        return np.where(first < 0, NONE, first + AXES.index(axis))

    def phase_signals(self, kind: str, labels: list[str], units: Integers) -> Family:
        wires = [self._case.wires[f"phase_{phase}"] for phase in PHASES]
        each = np.repeat(units, 3)
        rows = np.column_stack([wire.row[units] for wire in wires]).ravel()
        names = [f"{label}:{phase}" for label in labels for phase in PHASES]
        devices = wires[0].device[each]
        return Family(kind, names, Reading.DEVICE, self._case.units.bus[each], devices, rows, gate=devices)

    def heeds_first_pole(self, unit: int) -> bool:
        """A switch then leaves its current to the rest of a loop of switches, and a branch's probes read zero."""
        units = self._case.units
        is_probed = units.equipment[unit] == "series" and any(
            units.row[unit] in probes.branch for probes, _ in self._probes.values()
        )
        return is_probed or not self.paths.impedance[3 * unit]

    def shunts(self, conditions: Conditions) -> dict[str, Shunts]:
        case = self._case
        loads = self._loads * conditions.scale * conditions.online
        grounded = case.settings.grounding.grounded_loads
        return bus_shunts(*self._lumped, conditions.closed, conditions.bus_shunt, case.units, loads, grounded)

    def whole(self, conditions: Conditions, shunts: dict[str, Shunts]) -> Circuit:
        if not np.array_equal(conditions.taps, self._taps):
            self._lay_paths(conditions.taps)
        paths = self._paths_now(conditions, shunts[""])
        positive, zero = (shunts[sequence].conductance(self.prewarp) for sequence in ("", "zero_"))
        to_ground = np.column_stack([positive, positive, zero])
        to_ground[~conditions.live] = 1.0  # any conductance holds a dead bus at zero
        to_ground[:, 2] += _stray_grounds(paths, to_ground[:, 2], self.units.fault[0])
        nodes = np.arange(self.nodes)
        self.latest = Circuit(nodes // 3, Entries(nodes, nodes, to_ground.ravel()), paths, channels=self._channels)
        return self.latest

    def _paths_now(self, conditions: Conditions, shunts: Shunts) -> Paths:
        """An open path is not observed, so that its device reads zero."""
        branches = self._case.grid.branches
        fixed = self.paths
        running = conditions.running
        closed = np.zeros((len(fixed) // 3, 3), dtype=bool)
        impedance = fixed.impedance.reshape(-1, 3).copy()
        closed[: len(running)] = running[:, None]
        for bus, faulted in faulted_buses(conditions, shunts, self.prewarp).items():
            closed[self.units.fault[bus]] &= faulted.present
            impedance[self.units.fault[bus]] = faulted.resistance
            if not faulted.grounded:
                fixed = to_each_other(fixed, self.units.fault[bus], faulted.present)
        switches = np.flatnonzero(running[self.units.branch] & (branches.impedance == 0))
        opening = np.isin(self.units.branch[switches], self.opening)
        switches = switches[np.argsort(opening, kind="stable")]  # so that the rest of a loop takes over from those
        redundant = closes_a_loop(branches.from_bus[switches], branches.to_bus[switches])
        closed[self.units.branch[switches[redundant]]] = False  # the current around such a loop is undetermined
        observed = closed.copy()
        for probes, threes in self._probes.values():
            metering = (threes != NONE) & np.append(conditions.carrying, True)[probes.branch]
            observed[threes[metering]] = True
        closed = closed.ravel() & fixed.closed
        observed = observed.ravel() & fixed.observed
        return replace(fixed, impedance=impedance.ravel(), closed=closed, observed=observed)


def _add_probes(table: PathTable, case: Case, probes: Probes, first: int, taps: Complexes) -> Integers:
    """The three that each probe reads, or none for a device's own bus. A current follows from the fundamentals."""
    threes = first + np.arange(len(probes.bus))
    remote = (probes.bus != NONE) & ((probes.bus != table.holder[threes]) | (probes.branch != NONE))
    table.ends[threes[remote]], weights = probe_weights(
        case.grid, Probes(probes.bus[remote], probes.branch[remote]), taps
    )
    for end in (0, 1):
        table.measure[threes[remote], end] = rotations(weights[:, end], 0.0)
    return np.where(remote, threes, NONE)


def _stray_grounds(paths: Paths, to_ground: Floats, first_fault: int) -> Floats:
    """A conductance at one bus of each zero-sequence island that has no ground, as its stray capacitance would give."""
    resistances = paths.impedance[paths.closed & (paths.impedance > 0)]
    stray = STRAY / float(np.median(resistances)) if len(resistances) else STRAY
    zero = slice(2, 3 * first_fault, 3)
    ends = paths.nodes[zero][paths.closed[zero]].T // 3
    first, last = np.minimum.reduce(list(ends)), np.maximum.reduce(list(ends))
    is_grounded = to_ground >= stray
    is_grounded[first[first == last]] = True
    in_doubt = np.flatnonzero(~is_grounded)
    node = np.zeros(len(to_ground), dtype=np.int64)  # all that are grounded are node 0
    node[in_doubt] = 1 + np.arange(len(in_doubt))
    matters = node[first] != node[last]
    island = label_islands(1 + len(in_doubt), node[first[matters]], node[last[matters]])
    is_floating = np.bincount(island, np.append(np.inf, to_ground[in_doubt])) < stray
    added = np.zeros(len(to_ground))
    added[in_doubt[np.unique(island, return_index=True)[1][is_floating] - 1]] = stray
    return added
