"""One rank's devices in memory, in blocks of eight. One can stop or start without the others being dealt out again."""

from __future__ import annotations

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Array, Booleans, Floats, Integers
from simulator.case.units import NONE
from simulator.events.orders import Raised
from simulator.kernels.emit import kernel
from simulator.kernels.program import LANES, Program
from simulator.network.circuit import Entries
from simulator.network.routines import aligned_zeros

READ_PORT = -1  # in place of a row, like the next
FED_PORT = -2


class Phase(IntEnum):
    FEED = 0
    ITERATED_FEED = 1
    EVALUATE = 2


# By table and sub-steps, each with its turn in its phase.
Programs = dict[tuple[int, int], list[tuple[Phase, float, Program]]]


class Call(NamedTuple):
    phase: Phase
    program: Program
    blocks: int
    substeps: int


class DeviceGroup(NamedTuple):
    """Devices of one table that one call of a kernel steps."""

    table: int
    places: Integers  # in their table; those that run come first
    first_device: int  # of their table
    running: int
    substeps: int
    programs: list[tuple[Phase, float, Program]]  # each with its turn in its phase
    values: Floats  # (rows, devices)
    sources: Integers  # (indexes, devices): the device or the port behind each of the programs' indexes
    source_rows: Integers  # like `sources`
    duty: float = 1.0  # of their table

    def calls(self) -> list[Call]:
        blocks = -(-self.running // LANES)
        return [Call(phase, program, blocks, self.substeps) for phase, _, program in self.programs]

    def iterated_ports(self) -> Integers:
        is_iterated = any(phase == Phase.ITERATED_FEED for phase, _, _ in self.programs)
        return self.sources[(self.source_rows == FED_PORT) & is_iterated & (np.arange(len(self.places)) < self.running)]


class _Lanes:
    """A group in memory. Running devices fill its lanes from the front, and stopped ones from the back.

    The last running block is filled up with copies of its last device, which feed nothing.
    """

    def __init__(self, group: DeviceGroup, first_value: int, first_index: int) -> None:
        self.group = group
        self.first_value = first_value
        self.first_index = first_index
        self.running = group.running
        self.stopped = len(group.places) - group.running
        self.blocks = -(-(len(group.places) + LANES - 1) // LANES)
        self.devices = np.full(self.blocks * LANES, NONE)  # in each lane
        self.call_rows: list[int] = []
        self.order_rows = [row for _, _, program in group.programs for row in program.orders]

    def view(self, flat: Array, first: int, rows: int) -> Array:
        return flat[first : first + self.blocks * rows * LANES].reshape(self.blocks, rows, LANES)


class DeviceMemory:
    def __init__(self, groups: list[DeviceGroup], device_count: int) -> None:
        self._groups: list[_Lanes] = []
        values, indexes = LANES, 0  # address 0 holds a zero, for a signal that no device gives
        for group in groups:
            self._groups.append(lanes := _Lanes(group, values, indexes))
            values += lanes.blocks * len(group.values) * LANES
            indexes += lanes.blocks * len(group.sources) * LANES
        self.memory = aligned_zeros(values)
        self._indexes = np.zeros(indexes, dtype=np.uint32)
        self._sources = np.full(indexes, NONE, dtype=np.int32)
        self._source_rows = np.zeros(indexes, dtype=np.int32)
        self._group_of = np.full(device_count, NONE, dtype=np.int32)
        self._lane_of = np.zeros(device_count, dtype=np.int32)
        self._address = np.zeros(device_count + 1, dtype=np.int64)
        self.is_running: Booleans = np.zeros(device_count + 1, dtype=bool)
        self._nowhere = 0
        self._assigned: tuple[tuple[bytes, bytes], Integers, Integers] | None = None
        self._views = [self._views_of(lanes) for lanes in self._groups]
        for number in range(len(groups)):
            self._fill(number)
        self._inputs = np.flatnonzero(self._source_rows >= 0)
        self._address_inputs()
        self._list_calls()

    def _views_of(self, lanes: _Lanes) -> list[Array]:
        """Its values, indexes, sources and source rows, each as (blocks, rows, lanes)."""
        group = lanes.group
        tables = self._indexes, self._sources, self._source_rows
        indexed = [lanes.view(each, lanes.first_index, len(group.sources)) for each in tables]
        return [lanes.view(self.memory, lanes.first_value, len(group.values)), *indexed]

    def _fill(self, number: int) -> None:
        lanes = self._groups[number]
        group = lanes.group
        lane = np.arange(len(group.places))
        lane[lanes.running :] += len(lanes.devices) - len(lane)
        member = np.zeros(len(lanes.devices), dtype=np.int64)
        member[lane] = np.arange(len(lane))
        values, _, sources, source_rows = self._views[number]
        for view, columns in ((values, group.values), (sources, group.sources), (source_rows, group.source_rows)):
            view[:] = columns[:, member].reshape(len(columns), lanes.blocks, LANES).transpose(1, 0, 2)
        devices = group.first_device + group.places
        self._group_of[devices] = number
        self.is_running[devices[: lanes.running]] = True
        self._settle(lanes, devices, lane)
        self._pad(number)
        lanes.group = group._replace(values=group.values[:, :0].copy())  # they live in `memory` now

    def _settle(self, lanes: _Lanes, devices: Integers | int, lane: Integers | int) -> None:
        lanes.devices[lane] = devices
        self._lane_of[devices] = lane
        self._address[devices] = lanes.first_value + lane // LANES * len(lanes.group.values) * LANES + lane % LANES

    def _pad(self, number: int) -> None:
        block, last = divmod(self._groups[number].running - 1, LANES)
        if block >= 0 and last < LANES - 1:
            for view in self._views[number]:
                view[block, :, last + 1 :] = view[block, :, last, None]
            _, indexes, sources, source_rows = self._views[number]
            feeds = source_rows[block, :, last] == FED_PORT
            indexes[block, feeds, last + 1 :] = self._nowhere
            sources[block, feeds, last + 1 :] = NONE

    def last_running(self) -> Integers:
        """For each group that runs: the address of the device whose copies fill up its last block, and its rows."""
        groups = (lanes for lanes in self._groups if lanes.running)
        found = [(self._address[lanes.devices[lanes.running - 1]], len(lanes.group.values)) for lanes in groups]
        return np.array(found, dtype=np.int64).reshape(-1, 2)

    def _address_inputs(self) -> None:
        inputs = self._inputs
        self._indexes[inputs] = self.address(self._sources[inputs], self._source_rows[inputs])

    def _list_calls(self) -> None:
        memory, indexes = self.memory.ctypes.data, self._indexes.ctypes.data
        turns = [
            (*each[:2], number, each[2]) for number, lanes in enumerate(self._groups) for each in lanes.group.programs
        ]
        turns.sort(key=lambda each: each[:2])
        self.calls = np.zeros((len(turns), 5), dtype=np.int64)
        for row, (_, _, number, program) in enumerate(turns):
            lanes = self._groups[number]
            addresses = kernel(program).address, memory + 8 * lanes.first_value, indexes + 4 * lanes.first_index
            self.calls[row] = *addresses, -(-lanes.running // LANES), lanes.group.substeps
            lanes.call_rows.append(row)
        self.phases = np.searchsorted([phase for phase, *_ in turns], range(len(Phase) + 1))

    def address(self, devices: Integers, rows: Integers) -> Integers:
        """It changes when any device stops or starts."""
        return self._address[devices] + LANES * rows

    def changing(self) -> Integers:
        """Where each vector begins that one step of Heun's method writes, and the next one reads."""
        found = [np.zeros(0, dtype=np.int64)]
        for lanes in self._groups:
            rows: set[int] = set()
            for _, _, program in lanes.group.programs:
                pairs = *program.stores, *program.memories, *program.samples, *program.previous_inputs
                pairs += program.input_slopes
                rows |= {row for row, _ in pairs} | {each.row for each in program.integrations}
                rows.update(program.guesses.rows if program.guesses else ())
            vectors = len(lanes.group.values) * np.arange(lanes.blocks)[:, None] + np.array(sorted(rows), dtype=int)
            found.append(lanes.first_value + LANES * vectors.ravel())
        return np.concatenate(found)

    def connect(self, addresses: Callable[[Integers, bool], Integers]) -> None:
        """To a network, by its addresses of ports that are read, or fed."""
        self._nowhere = int(addresses(np.array([NONE]), True)[0])
        for kind in (READ_PORT, FED_PORT):
            ports = np.flatnonzero(self._source_rows == kind)
            self._indexes[ports] = addresses(self._sources[ports], kind == FED_PORT)

    def groups(self) -> list[DeviceGroup]:
        """As they stand now, without their values."""
        found = []
        for lanes in self._groups:
            group = lanes.group
            order = np.argsort(~self.is_running[group.first_device + group.places], kind="stable")
            columns = {"sources": group.sources[:, order], "source_rows": group.source_rows[:, order]}
            found.append(group._replace(places=group.places[order], running=lanes.running, **columns))  # type: ignore[arg-type]
        return found

    def tables(self) -> list[tuple[int, Integers, Floats]]:
        """For each group: its table, its places there, and their columns."""
        found = []
        for lanes, (values, *_) in zip(self._groups, self._views, strict=True):
            group = lanes.group
            block, lane = np.divmod(self._lane_of[group.first_device + group.places], LANES)
            found.append((group.table, group.places, values[block, :, lane].T))
        return found

    def _column(self, device: int) -> Floats:
        block, lane = divmod(int(self._lane_of[device]), LANES)
        return self._views[self._group_of[device]][0][block, :, lane]

    def columns(self, devices: list[int]) -> dict[int, Floats]:
        """Of those that are this rank's."""
        return {device: self._column(device).copy() for device in devices if self._group_of[device] != NONE}

    def write(self, edits: list[tuple[int, int | slice, float | Floats]]) -> None:
        """Each is a device, one row of it or all, and what they become."""
        for device, rows, values in edits:
            if (number := self._group_of[device]) != NONE:
                self._column(device)[rows] = values
                if self._lane_of[device] == self._groups[number].running - 1:
                    self._pad(number)

    def assign(self, entries: Entries) -> None:
        """A column is a device. Where they go is kept, as a hybrid run sets the same entries in every step."""
        places = entries.column.tobytes(), entries.row.tobytes()
        if self._assigned is None or self._assigned[0] != places:
            self._assigned = places, *self._addresses_of(entries.column, entries.row)
        _, addresses, which = self._assigned
        self.memory[addresses] = entries.value[which]

    def _addresses_of(self, devices: Integers, rows: Integers) -> tuple[Integers, Integers]:
        """Of this rank's, with the copies that fill up a last block; and the place of each among those given."""
        own = np.flatnonzero(self._group_of[devices] != NONE)
        lane = self._lane_of[devices[own]]
        last = np.array([lanes.running - 1 for lanes in self._groups], dtype=np.int64)[self._group_of[devices[own]]]
        which, shift = np.nonzero(np.arange(LANES) < np.where(lane == last, LANES - lane % LANES, 1)[:, None])
        return self.address(devices[own[which]], rows[own[which]]) + shift, own[which]

    def start_or_stop(self, devices: list[tuple[int, bool]]) -> bool:
        """True if any of them is this rank's."""
        moved = False
        for device, runs in devices:
            if (number := int(self._group_of[device])) != NONE and self.is_running[device] != runs:
                self._change_sides(number, device, runs)
                moved = True
        if moved:
            self._address_inputs()
            self._assigned = None
        return moved

    def _change_sides(self, number: int, device: int, runs: bool) -> None:
        """To the inner end of the other side. The innermost device of its own side takes its lane."""
        lanes = self._groups[number]
        lane = int(self._lane_of[device])
        first_stopped = len(lanes.devices) - lanes.stopped
        innermost, target = (first_stopped, lanes.running) if runs else (lanes.running - 1, first_stopped - 1)
        self._move(number, lane, target)
        if innermost != lane:
            self._move(number, innermost, lane)
        lanes.running += 1 if runs else -1
        lanes.stopped -= 1 if runs else -1
        self.is_running[device] = runs
        self._pad(number)
        for row in lanes.call_rows:
            self.calls[row, 3] = -(-lanes.running // LANES)

    def _move(self, number: int, source: int, target: int) -> None:
        for view in self._views[number]:
            view[target // LANES, :, target % LANES] = view[source // LANES, :, source % LANES]
        lanes = self._groups[number]
        self._settle(lanes, int(lanes.devices[source]), target)

    def mark(self) -> Callable[[], None]:
        """Gives what puts every device back as it now stands, in the same memory."""
        arrays: list[Array] = [self.memory, self._indexes, self._sources, self._source_rows, self._lane_of]
        arrays += [self._address, self.is_running, self.calls, *(lanes.devices for lanes in self._groups)]
        copies = [each.copy() for each in arrays]
        sides = [(lanes.running, lanes.stopped) for lanes in self._groups]

        def go_back() -> None:
            for array, copy in zip(arrays, copies, strict=True):
                array[:] = copy
            for lanes, side in zip(self._groups, sides, strict=True):
                lanes.running, lanes.stopped = side

        return go_back

    def raised(self) -> list[Raised]:
        found = []
        for lanes, (values, *_) in zip(self._groups, self._views, strict=True):
            for row in lanes.order_rows:
                amounts = values[:, row].ravel()[: lanes.running]
                for lane in np.flatnonzero(amounts).tolist():
                    found.append(Raised(int(lanes.devices[lane]), row, float(amounts[lane])))
        return found
