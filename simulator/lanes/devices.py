"""The devices of all lanes in memory. A row that can differ by lane is a vector, and any other one number."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from gridtear_common.arrays import Array, Booleans, Floats, Integers
from gridtear_common.compiled import compiled_bare
from simulator.case.tables import Table
from simulator.case.units import NONE
from simulator.kernels.program import LANES, Control, Program
from simulator.lanes.folding import folded, leaves, pruned, renumbered, written_rows
from simulator.lanes.kernels import Job, Role, lane_kernel
from simulator.lanes.plants import Kind, kinds_of, plant_of
from simulator.network.routines import aligned_zeros
from simulator.runtime.devices import FED_PORT, READ_PORT, DeviceGroup, DeviceMemory, Phase

_TILE_ROWS = 1024  # vectors: 64 KiB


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
    """A kind's programs, cut down, and the places of its rows."""

    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        self.programs = [program for _, _, program in kind.programs]
        self.scans = bool(self.programs) and all(each.scan for each in self.programs)
        self.wanted: set[int] = set()  # rows that recorders and other devices read
        while True:
            changing = kind.editable.union(*map(written_rows, self.programs))
            fixed = {row: each for row, each in enumerate(kind.values) if row not in changing}
            states = sum(len(each.integrations) for each in self.programs)
            self.programs = [folded(each, fixed) for each in self.programs]
            if states == sum(len(each.integrations) for each in self.programs):
                break
        self._folded = self.programs
        self.assumed = set(fixed) & set().union(*(leaves(program, "row") for _, _, program in kind.programs))

    @property
    def devices(self) -> Integers:
        """Of a joined plant, the first stands for all."""
        return self.kind.members[0]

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
        self.sources, self.source_rows = self.kind.sources[self.indexes], self.kind.source_rows[self.indexes]

    def choose_rows(self) -> None:
        written = set().union(*map(written_rows, self.programs))
        self.loaded = sorted(written | self.wanted | (self.read & self.kind.editable))
        self.own = self.loaded + [each.history_row for program in self.programs for each in program.integrations]
        self.shared = sorted(self.read - set(self.own))
        # What feeds and observes is worked out again from the rest, before anything reads it.
        pairs = zip(self.programs, self.kind.programs, strict=True)
        lasting = [each for each, (phase, turn, _) in pairs if phase == Phase.EVALUATE and turn > -np.inf]
        self.kept = sorted(set().union(*map(written_rows, lasting)))
        self.slot = {row: slot for slot, row in enumerate(self.own + self.shared)}

    def sort(self, tiles: Integers) -> None:
        """By the tile of each of the case's devices."""
        order = np.argsort(tiles[self.devices], kind="stable")
        self.kind = self.kind.pick(order)
        self.sources, self.source_rows = self.sources[:, order], self.source_rows[:, order]
        self.tile_starts = np.searchsorted(tiles[self.devices], np.arange(tiles.max() + 2))

    def kernels(self) -> list[tuple[Role, float, int]]:
        """Each with its turn and its address."""
        pairs = zip(self.programs, self.kind.programs, strict=True)
        turns = [(phase, turn, program) for program, (phase, turn, _) in pairs if program.lines]
        if len(self.kind.members) > 1 and len(turns) == 2:
            (_, _, feed), (_, turn, program) = turns
            if not leaves(feed, "control"):  # a feed has a clock of its own
                return [(Role.BOTH, turn, self._kernel(program, self._placed(feed)))]
        return [
            (Role.FEEDS if phase == Phase.FEED else Role.EVALUATES, turn, self._kernel(each))
            for phase, turn, each in turns
        ]

    def _kernel(self, program: Program, feed: Program | None = None) -> int:
        owners = np.searchsorted(self.kind.first_rows, [each.row for each in program.integrations], side="right")
        return lane_kernel(Job(self._placed(program), len(self.shared), tuple(owners.tolist()), feed)).address

    def _placed(self, program: Program) -> Program:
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
        self._groups = [_Group(kind) for kind in kinds_of(ordinary, tables)]
        count = len(ordinary.is_running) - 1
        self._group_of = np.full(count + 1, NONE)  # the last is for no device
        self._first_row = np.zeros(count + 1, dtype=np.int64)  # among those of its plant
        for number, each in enumerate(self._groups):
            self._group_of[each.kind.members] = number
            self._first_row[each.kind.members] = each.kind.first_rows[:, None]
        self._want(*recorded)
        self._prune()
        self._sort_into_tiles()

        first = LANES  # address 0 holds a zero, for a signal that no device gives
        self._address = np.zeros(count + 1, dtype=np.int64)
        self._slots = np.zeros(
            (len(self._groups) + 1, max(len(each.kind.values) for each in self._groups)), dtype=np.int64
        )
        for number, each in enumerate(self._groups):
            self._address[each.kind.members] = first + LANES * len(each.own) * np.arange(len(each.devices))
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
        groups, rows = self._group_of[devices], self._first_row[devices] + rows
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
        rows, kind = np.zeros((2, count))
        for number, each in enumerate(self._groups):
            rows[each.devices] = len(each.own)
            kind[each.devices] = 0.5**number
        plant = plant_of([(each.devices, each.sources, each.source_rows) for each in self._groups], count)
        order = np.argsort(np.bincount(plant, kind), kind="stable")  # those of like models together take fewer calls
        tile = np.empty(len(order), dtype=np.int64)
        tile[order] = np.cumsum(np.bincount(plant, rows)[order]) // _TILE_ROWS
        for each in self._groups:
            each.sort(tile[plant])

    def _listed(self, rows_of: Callable[[_Group], list[int]]) -> Integers:
        """For each vector of some rows: its address, its device, and its offset in an ordinary block."""
        found = []
        for each in self._groups:
            rows = np.array(rows_of(each), dtype=np.int64)
            devices = each.kind.members[np.searchsorted(each.kind.first_rows, rows, side="right") - 1].T
            rows = rows - self._first_row[devices]
            found.append(np.column_stack([self.address(devices, rows).ravel(), devices.ravel(), LANES * rows.ravel()]))
        return np.concatenate(found).astype(np.uint32)

    def address(self, devices: Integers, rows: Integers) -> Integers:
        return self._address[devices] + LANES * self._slots[self._group_of[devices], self._first_row[devices] + rows]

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
            shared = np.ascontiguousarray(each.kind.values[each.shared].T)
            self._tables += [indexes, shared]
            columns = self.memory.ctypes.data + 8 * self._address[each.devices], _addresses(indexes), _addresses(shared)
            for role, turn, kernel in each.kernels():
                for tile, (first, end) in enumerate(pairwise(each.tile_starts.tolist())):
                    if first < end:
                        values, own, common = (column[first] for column in columns)
                        call = kernel, values, own, end - first, each.kind.substeps, common, running + first
                        turns.append((tile, role, turn, call))
            running += len(each.devices)
        # The corrector begins with the tiles that the predictor has left in the cache, and the other way round.
        orders = (sorted(turns, key=lambda turn: (sign * turn[0], *turn[1:3])) for sign in (1, -1))
        self.calls = np.array([[(*call, role) for _, role, _, call in order] for order in orders], dtype=np.int64)

    def allows(self, device: int, rows: int | slice) -> bool:
        """Whether a lane can have its own value there."""
        assumed = self._groups[self._group_of[device]].assumed
        return not isinstance(rows, slice) and self._first_row[device] + rows not in assumed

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
