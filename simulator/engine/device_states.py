"""Rank 0's copy of every device's memory, and where each device stands on its rank.

All that a device remembers is in its column of a table. So tripping a unit, moving a bus to another rank and resuming
from a checkpoint are one mechanism: collect the columns, change what must change, and deal them out again.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Array, Booleans, Floats, Integers
from gridtear_common.errors import InputError
from simulator.case.assignments import NONE
from simulator.case.case import Case
from simulator.case.tables import Table
from simulator.kernels.program import DIVERGED, LANES
from simulator.runtime.loop import Phase
from simulator.runtime.rank import Call, Ports, RankDevices

_PARKED = -1  # in place of a number of sub-steps: the device is not running


class _Group(NamedTuple):
    """Devices of one table that one call of a kernel steps."""

    table: int
    substeps: int
    devices: Integers
    first_value: int

    @property
    def blocks(self) -> int:
        return -(-len(self.devices) // LANES)

    @property
    def lanes(self) -> Integers:
        """The last block is filled up with copies of its last device."""
        return self.devices[np.minimum(np.arange(self.blocks * LANES), len(self.devices) - 1)]


def _in_blocks(columns: Array) -> Array:
    return columns.reshape(len(columns), -1, LANES).transpose(1, 0, 2).ravel()


def _out_of_blocks(blocks: Array, rows: int) -> Array:
    return blocks.reshape(-1, rows, LANES).transpose(1, 0, 2).reshape(rows, -1)


class DeviceStates:
    def __init__(self, case: Case, ports: Callable[[int, str], Integers]) -> None:
        self._case = case
        self._ports = ports
        self.values = [table.values.copy() for table in case.tables]
        self._address = np.zeros(sum(map(len, case.tables)) + 1, dtype=np.int64)  # the last is for "no device"
        self._groups: list[list[_Group]] = []

    def address(self, device: Integers, row: Integers) -> Integers:
        """In the memory of the device's rank. Address 0 holds a zero."""
        return self._address[device] + LANES * np.maximum(row, 0)

    def deal(self, bus_rank: Integers, ranks: int, running: Booleans) -> list[RankDevices]:
        """Each rank's share. `running` is for each unit."""
        self._groups = [[] for _ in range(ranks)]
        sizes = [LANES] * ranks
        for number, table in enumerate(self._case.tables):
            rank_of = bus_rank[table.bus]
            kind = np.where(running[table.unit], table.substeps, _PARKED)
            for substeps in np.unique(kind).tolist():
                for rank in np.unique(rank_of[kind == substeps]).tolist():
                    devices = np.flatnonzero((kind == substeps) & (rank_of == rank))
                    group = _Group(number, substeps, devices, sizes[rank])
                    block, lane = np.divmod(np.arange(len(group.devices)), LANES)
                    block_size = table.plan.row_count * LANES
                    self._address[table.first + group.devices] = group.first_value + block * block_size + lane
                    sizes[rank] += group.blocks * block_size
                    self._groups[rank].append(group)
        stepped = (group for groups in self._groups for group in groups if group.substeps != _PARKED)
        iterates = any(self._case.tables[group.table].plan.iterated for group in stepped)
        return [self._share(groups, iterates) for groups in self._groups]

    def _share(self, groups: list[_Group], iterates: bool) -> RankDevices:
        blocks = (_in_blocks(self.values[group.table][:, group.lanes]) for group in groups)
        memory = np.concatenate([np.zeros(LANES), *blocks])
        indexes = [np.zeros(0, dtype=np.int64)]
        kinds = [np.zeros(0, dtype="U1")]
        calls: list[tuple[float, Call]] = []
        for group in (each for each in groups if each.substeps != _PARKED):
            table = self._case.tables[group.table]
            calls += _calls(table, group, sum(map(len, indexes)))
            if table.plan.indexes:
                indexes.append(_in_blocks(np.array([self._index(group, *index) for index in table.plan.indexes])))
                kinds.append(np.tile(np.repeat([kind[0] for kind, _ in table.plan.indexes], LANES), group.blocks))
        index = np.concatenate(indexes)
        kind = np.concatenate(kinds)
        read, fed = (Ports(np.flatnonzero(kind == letter), index[kind == letter]) for letter in "pf")
        in_order = [call for _, call in sorted(calls, key=lambda each: (each[1].phase, each[0]))]
        return RankDevices(memory, np.maximum(index, 0), in_order, read, fed, self._iterated_ports(groups), iterates)

    def _iterated_ports(self, groups: list[_Group]) -> Integers:
        tables = self._case.tables
        iterated = [each for each in groups if each.substeps != _PARKED and tables[each.table].plan.iterated]
        ports = [
            self._ports(each.table, name)[each.devices] for each in iterated for name in tables[each.table].trace.feeds
        ]
        return np.concatenate([np.zeros(0, dtype=np.int64), *ports])

    def _index(self, group: _Group, kind: str, name: str) -> Integers:
        lanes = group.lanes
        if kind == "input":
            units, signal = self._case.tables[group.table].units_for(name)
            wire = self._case.wires[signal]
            return self.address(wire.device[units[lanes]], wire.row[units[lanes]])
        ports = self._ports(group.table, name)[lanes]
        if kind == "feed":
            ports[len(group.devices) :] = NONE
        return ports

    def collect(self, memories: list[Floats]) -> None:
        for groups, memory in zip(self._groups, memories, strict=True):
            for group in groups:
                values = self.values[group.table]
                blocks = memory[group.first_value :][: group.blocks * len(values) * LANES]
                values[:, group.devices] = _out_of_blocks(blocks, len(values))[:, : len(group.devices)]

    def _named_rows(self) -> dict[str, Floats]:
        """Views of the rows that change, under names that do not depend on how a kernel lays them out."""
        return {
            f"{table.plan.name}/{table.unit[0]}/{key}": values[row]
            for table, values in zip(self._case.tables, self.values, strict=True)
            for key, row in table.plan.rows.items()
        }

    def snapshot(self) -> dict[str, Array]:
        return {name: row.copy() for name, row in self._named_rows().items()}

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        for name, row in self._named_rows().items():
            if name not in snapshot or snapshot[name].shape != row.shape:
                raise InputError(f"the saved state is not of this case: it lacks {name!r}")
            row[:] = snapshot[name]

    def first_diverged(self) -> str:
        """Names the device that went first, as far as one step can tell: controllers run before their sources."""
        pairs = zip(self._case.tables, self.values, strict=True)
        for table, values in sorted(pairs, key=lambda pair: pair[0].assigned.model.order or np.inf):
            if names := list(table.trace.states):
                sizes = np.nan_to_num(np.abs(values[[table.plan.rows[f"state:{name}"] for name in names]]), nan=np.inf)
                if (np.minimum(sizes, DIVERGED).sum(axis=0) >= DIVERGED).any():
                    state, device = np.unravel_index(np.argmax(sizes), sizes.shape)
                    return f"{table.plan.name} at {self._case.units.label(table.unit[device])} (state {names[state]!r})"
        return "the network"


def _calls(table: Table, group: _Group, first_index: int) -> list[tuple[float, Call]]:
    """A group's calls, each with its turn: sources observe first and advance last."""
    plan = table.plan
    programs = (
        (Phase.ITERATED_FEED if plan.iterated else Phase.FEED, 0, plan.feed),
        (Phase.EVALUATE, -np.inf, plan.observe),
        (Phase.EVALUATE, table.assigned.model.order or np.inf, plan.advancing(group.substeps)),
    )
    return [
        (turn, Call(phase, program, group.first_value, first_index, group.blocks, group.substeps))
        for phase, turn, program in programs
        if program
    ]
