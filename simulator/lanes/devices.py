"""The devices of all lanes in memory. A row that can differ by lane is a vector, and any other one number."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from gridtear_common.arrays import Array, Booleans, Floats, Integers
from gridtear_common.compiled import compiled_bare
from simulator.case.tables import Table
from simulator.case.units import NONE
from simulator.grid.islands import label_islands
from simulator.kernels.program import LANES, Control, Program
from simulator.lanes.folding import folded, leaves, pruned, renumbered, written_rows
from simulator.lanes.kernels import lane_kernel
from simulator.network.routines import aligned_zeros
from simulator.runtime.devices import FED_PORT, READ_PORT, DeviceGroup, DeviceMemory, Phase

_TILE_ROWS = 4096  # vectors: a quarter of a mebibyte


def _addresses(table: Array) -> Integers:
    """Of its rows."""
    return table.ctypes.data + table.itemsize * table.shape[1] * np.arange(len(table))


def suit_lanes(groups: Sequence[DeviceGroup]) -> bool:
    """Lanes solve the network again wherever a step begins, so that must give what the step before ended with."""
    for programs in ([(phase, program) for phase, _, program in group.programs] for group in groups):
        samples = {row for _, program in programs for row, _ in program.samples}
        for phase, program in programs:
            is_unsteady = samples & leaves(program, "row") or Control.STEP in leaves(program, "control")
            if phase == Phase.ITERATED_FEED or (phase == Phase.FEED and is_unsteady):
                return False
    return True


class _Group:
    """A group's programs, cut down, and the places of its rows."""

    def __init__(self, group: DeviceGroup, values: Floats, table: Table) -> None:
        """`values` has a column for each of its places."""
        self.group = group
        self.values = values
        self.devices = group.first_device + group.places
        self.programs = [program for _, _, program in group.programs]
        self.scans = bool(self.programs) and all(each.scan for each in self.programs)
        self.wanted: set[int] = set()  # rows that recorders and other devices read
        self._setpoints = {row for key, row in table.plan.rows.items() if key.startswith("setpoint:")}
        while True:
            changing = self._setpoints.union(*map(written_rows, self.programs))
            fixed = {row: each for row, each in enumerate(values) if row not in changing}
            states = sum(len(each.integrations) for each in self.programs)
            self.programs = [folded(each, fixed) for each in self.programs]
            if states == sum(len(each.integrations) for each in self.programs):
                break
        self._folded = self.programs
        self.assumed = set(fixed) & set().union(*(leaves(program, "row") for _, _, program in group.programs))

    def prune(self) -> None:
        needed = set(self.wanted)
        while True:
            self.programs = [pruned(each, needed) for each in self._folded]
            self.read = set().union(*(leaves(each, "row") for each in self.programs))
            if self.read <= needed:
                break
            needed |= self.read
        fed = {index for each in self.programs for index, _ in each.feeds}
        self.indexes = sorted(fed.union(*(leaves(each, "input", "port") for each in self.programs)))
        self.sources, self.source_rows = self.group.sources[self.indexes], self.group.source_rows[self.indexes]

    def choose_rows(self) -> None:
        written = set().union(*map(written_rows, self.programs))
        self.loaded = sorted(written | self.wanted | (self.read & self._setpoints))
        self.own = self.loaded + [each.history_row for program in self.programs for each in program.integrations]
        self.shared = sorted(self.read - set(self.own))
        # What feeds and observes is worked out again from the rest, before anything reads it.
        pairs = zip(self.programs, self.group.programs, strict=True)
        lasting = [each for each, (phase, turn, _) in pairs if phase == Phase.EVALUATE and turn > -np.inf]
        self.kept = sorted(set().union(*map(written_rows, lasting)))
        self.slot = {row: slot for slot, row in enumerate(self.own + self.shared)}

    def sort(self, tiles: Integers) -> None:
        """By the tile of each of the case's devices."""
        order = np.argsort(tiles[self.devices], kind="stable")
        self.devices, self.values = self.devices[order], self.values[:, order]
        self.sources, self.source_rows = self.sources[:, order], self.source_rows[:, order]
        self.tile_starts = np.searchsorted(tiles[self.devices], np.arange(tiles.max() + 2))

    def placed(self, program: Program) -> Program:
        program = renumbered(program, self.slot, {index: place for place, index in enumerate(self.indexes)})
        return program._replace(rows=len(self.own), indexes=len(self.indexes), error_row=-1)


@compiled_bare
def _take(listed: Integers, first: Integers, ordinary: Floats, memory: Floats, lane: int) -> None:
    for entry in range(len(listed)):
        source = np.uint64(first[listed[entry, 1]] + listed[entry, 2])
        memory[np.uint64(listed[entry, 0] + lane)] = ordinary[source]


@compiled_bare
def _give(listed: Integers, first: Integers, ordinary: Floats, memory: Floats, lane: int) -> None:
    for entry in range(len(listed)):
        target = np.uint64(first[listed[entry, 1]] + listed[entry, 2])
        ordinary[target] = memory[np.uint64(listed[entry, 0] + lane)]


@compiled_bare
def _pad(last_running: Integers, ordinary: Floats) -> None:
    for group in range(len(last_running)):
        for row in range(last_running[group, 1]):
            source = last_running[group, 0] + LANES * row
            for target in range(source + 1, source - source % LANES + LANES):
                ordinary[target] = ordinary[source]


class LaneDevices:
    def __init__(self, ordinary: DeviceMemory, tables: Sequence[Table], recorded: tuple[Integers, Integers]) -> None:
        """The shared rows are those that `ordinary` has now. `recorded` are devices, and a row of each."""
        self._groups = []
        for group, (number, places, values) in zip(ordinary.groups(), ordinary.tables(), strict=True):
            columns = np.empty((len(values), len(tables[number])))
            columns[:, places] = values
            self._groups.append(_Group(group, columns[:, group.places], tables[number]))
        count = len(ordinary.is_running) - 1
        self._group_of = np.full(count + 1, NONE)  # the last is for no device
        for number, each in enumerate(self._groups):
            self._group_of[each.devices] = number
        self._want(*recorded)
        self._prune()
        self._sort_into_tiles()

        first = LANES  # address 0 holds a zero, for a signal that no device gives
        self._address = np.zeros(count + 1, dtype=np.int64)
        self._slots = np.zeros((len(self._groups) + 1, max(len(each.values) for each in self._groups)), dtype=np.int64)
        for number, each in enumerate(self._groups):
            self._address[each.devices] = first + LANES * len(each.own) * np.arange(len(each.devices))
            first += LANES * len(each.own) * len(each.devices)
            self._slots[number, each.own] = np.arange(len(each.own))
        self.memory = aligned_zeros(first)
        self._loaded = self._listed(lambda each: each.loaded)
        self._kept = self._listed(lambda each: each.kept)
        self.kept = self._kept[:, 0].copy()  # where each vector begins that a backup must hold
        self._order = np.concatenate([each.devices for each in self._groups])
        self._running = np.zeros(len(self._order), dtype=np.uint8)  # a bit for each lane
        self._lanes_running = np.zeros((LANES, len(self._order)), dtype=bool)
        self._every = np.arange(count)

    def _want(self, devices: Integers, rows: Integers) -> bool:
        """True if any of these is new."""
        is_new = False
        groups = self._group_of[devices]
        for number in set(groups.tolist()) - {NONE}:
            wanted = self._groups[number].wanted
            found = set(rows[groups == number].tolist())
            is_new |= not found <= wanted
            wanted |= found
        return is_new

    def _prune(self) -> None:
        """Until no device reads a row that was thought to be of no use."""
        is_new = True
        while is_new:
            is_new = False
            for each in self._groups:
                each.prune()
                is_input = each.source_rows >= 0
                is_new |= self._want(each.sources[is_input], each.source_rows[is_input])
        for each in self._groups:
            each.choose_rows()

    def _sort_into_tiles(self) -> None:
        """A tile has devices that read no others, few enough to stay in a core's cache through all their kernels."""
        count = len(self._group_of) - 1
        pairs = [np.zeros((2, 0), dtype=np.int64)]
        rows, kind = np.zeros((2, count))
        for number, each in enumerate(self._groups):
            is_wired = (each.source_rows >= 0) & (each.sources != NONE)
            pairs.append(np.array([each.sources[is_wired], each.devices[np.nonzero(is_wired)[1]]]))
            rows[each.devices] = len(each.own)
            kind[each.devices] = 0.5**number
        plant = label_islands(count, *np.hstack(pairs))
        order = np.argsort(np.bincount(plant, kind), kind="stable")  # those of like models together take fewer calls
        tile = np.empty(len(order), dtype=np.int64)
        tile[order] = np.cumsum(np.bincount(plant, rows)[order]) // _TILE_ROWS
        for each in self._groups:
            each.sort(tile[plant])

    def _listed(self, rows_of: Callable[[_Group], list[int]]) -> Integers:
        """For each vector of some rows: its address, its device, and its offset in an ordinary block."""
        found = []
        for each in self._groups:
            devices, rows = np.broadcast_arrays(each.devices[:, None], np.array(rows_of(each), dtype=np.int64))
            found.append(np.column_stack([self.address(devices, rows).ravel(), devices.ravel(), LANES * rows.ravel()]))
        return np.concatenate(found).astype(np.uint32)

    def address(self, devices: Integers, rows: Integers) -> Integers:
        return self._address[devices] + LANES * self._slots[self._group_of[devices], rows]

    def ports(self, kind: int) -> Integers:
        """Those that are read, or fed, in every evaluation."""
        found = (each.sources[each.source_rows == kind] for each in self._groups if not each.scans)
        return np.unique(np.concatenate([np.zeros(0, dtype=np.int64), *found]))

    @property
    def scans(self) -> bool:
        """Whether any device reads other ports, as some steps begin."""
        return any(each.scans for each in self._groups)

    def connect(self, addresses: Callable[[Integers, bool], Integers]) -> None:
        """To a network, by its addresses of ports that are read, or fed. This compiles the kernels."""
        self._tables = []  # which the calls point into
        turns = []
        running = self._running.ctypes.data
        for each in self._groups:
            sources, rows = each.sources.T, each.source_rows.T
            indexes = np.zeros(sources.shape, dtype=np.uint32)
            indexes[rows >= 0] = self.address(sources[rows >= 0], rows[rows >= 0])
            for kind in (READ_PORT, FED_PORT):
                indexes[rows == kind] = addresses(sources[rows == kind], kind == FED_PORT)
            shared = np.ascontiguousarray(each.values[each.shared].T)
            self._tables += [indexes, shared]
            columns = self.memory.ctypes.data + 8 * self._address[each.devices], _addresses(indexes), _addresses(shared)
            for program, (phase, turn, _) in zip(each.programs, each.group.programs, strict=True):
                if program.lines:
                    kernel = lane_kernel(each.placed(program), len(each.shared)).address
                    for tile, (first, end) in enumerate(pairwise(each.tile_starts.tolist())):
                        if first < end:
                            values, own, common = (column[first] for column in columns)
                            call = kernel, values, own, end - first, each.group.substeps, common, running + first
                            turns.append((tile, phase == Phase.FEED, turn, call))
            running += len(each.devices)
        # The corrector begins with the tiles that the predictor has left in the cache, and the other way round.
        orders = (sorted(turns, key=lambda turn: (sign * turn[0], *turn[1:3])) for sign in (1, -1))
        self.calls = np.array([[(*call, feeds) for _, feeds, _, call in order] for order in orders], dtype=np.int64)

    def allows(self, device: int, rows: int | slice) -> bool:
        """Whether a lane can have its own value there."""
        return not isinstance(rows, slice) and rows not in self._groups[self._group_of[device]].assumed

    def take(self, lane: int, ordinary: DeviceMemory) -> None:
        _take(self._loaded, self._firsts(ordinary), ordinary.memory, self.memory, lane)
        running: Booleans = ordinary.is_running[self._order]
        if not np.array_equal(running, self._lanes_running[lane]):
            self._lanes_running[lane] = running
            self._running[:] = np.packbits(self._lanes_running, axis=0, bitorder="little")[0]

    def give(self, lane: int, ordinary: DeviceMemory) -> None:
        """All that a solve and an evaluation need, to work out the rest."""
        _give(self._kept, self._firsts(ordinary), ordinary.memory, self.memory, lane)
        _pad(ordinary.last_running(), ordinary.memory)

    def _firsts(self, ordinary: DeviceMemory) -> Integers:
        return ordinary.address(self._every, self._every[:1])
