"""Joins a machine and its controllers into one device, where many plants have the same models and wiring.

A kernel's time in lanes goes by the rows that it touches, and what joined models tell each other takes none.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Floats, Integers
from simulator.case.tables import Table
from simulator.case.units import NONE
from simulator.grid.islands import label_islands
from simulator.kernels.program import Line, Program
from simulator.lanes.folding import PAIRS, leaves, renumbered, with_lines, written_rows
from simulator.runtime.devices import DeviceMemory, Phase

# Of one kind, to pay for compiling its kernels:
FEWEST_PLANTS = 8
_LEAST_SHARE = 0.01  # of all devices
_WORTH_A_ROW = 10  # operations

_Wires = tuple[tuple[int, int], ...]  # for each index of a device: the member of its plant that it reads, and the row


class Kind(NamedTuple):
    """Devices that the same programs step: alone, or as the members of plants, whose rows stand end to end."""

    members: Integers  # (members, plants): devices
    units: Integers
    first_rows: Integers  # of each member
    substeps: int
    programs: list[tuple[Phase, float, Program]]  # like the next three, as in a `DeviceGroup`
    values: Floats
    sources: Integers
    source_rows: Integers
    editable: frozenset[int]  # rows that no program writes, but an event may

    def pick(self, places: Integers) -> Kind:
        columns = {name: getattr(self, name)[..., places] for name in _COLUMNS}
        return self._replace(**columns)


_COLUMNS = "members", "units", "values", "sources", "source_rows"


def kinds_of(ordinary: DeviceMemory, tables: Sequence[Table]) -> list[Kind]:
    """Each device is in one, with the values that it has now."""
    alone = _single_kinds(ordinary, tables)
    count = sum(len(each.units) for each in alone)
    is_joined = np.zeros(count, dtype=bool)
    joined = []
    for wiring, places in _alike_plants(alone, count).items():
        if len(places) >= FEWEST_PLANTS and len(places) * len(wiring) >= _LEAST_SHARE * count:
            members = [alone[number].pick(own) for (number, _), own in zip(wiring, np.array(places).T, strict=True)]
            joined.append(_joined(members, [wires for _, wires in wiring]))
            is_joined[joined[-1].members] = True
    left = (each.pick(np.flatnonzero(~is_joined[each.members[0]])) for each in alone)
    return [each for each in left if len(each.units)] + joined


def _single_kinds(ordinary: DeviceMemory, tables: Sequence[Table]) -> list[Kind]:
    kinds = []
    for group, (number, places, values) in zip(ordinary.groups(), ordinary.tables(), strict=True):
        table = tables[number]
        columns = np.empty((len(values), len(table)))
        columns[:, places] = values
        devices = (group.first_device + group.places)[None], table.unit[group.places], np.zeros(1, dtype=np.int64)
        setpoints = frozenset(row for key, row in table.plan.rows.items() if key.startswith("setpoint:"))
        wiring = group.sources, group.source_rows
        kinds.append(Kind(*devices, group.substeps, group.programs, columns[:, group.places], *wiring, setpoints))
    return kinds


def plant_of(kinds: Sequence[tuple[Integers, Integers, Integers]], count: int) -> Integers:
    """A number for each device, shared with those that it reads. Each kind is devices, sources and source rows."""
    pairs = [np.zeros((2, 0), dtype=np.int64)]
    for devices, sources, source_rows in kinds:
        is_wired = (source_rows >= 0) & (sources != NONE)
        pairs.append(np.array([sources[is_wired], devices[np.nonzero(is_wired)[1]]]))
    return label_islands(count, *np.hstack(pairs))


def _alike_plants(alone: list[Kind], count: int) -> dict[tuple[tuple[int, _Wires], ...], list[list[int]]]:
    """By their members' kinds and wires: each plant's places in those kinds. Only of plants that can be joined."""
    plant = plant_of([(each.members[0], each.sources, each.source_rows) for each in alone], count)
    is_apart = np.bincount(plant) < 2
    unit = np.empty(count, dtype=np.int64)
    for each in alone:
        unit[each.members[0]] = each.units
        if each.substeps or any(program.scan for _, _, program in each.programs):
            is_apart[plant[each.members[0]]] = True
    is_apart[plant[unit != unit[np.unique(plant, return_index=True)[1]][plant]]] = True  # one may stop before another

    members = defaultdict(list)
    for number, each in enumerate(alone):
        for place in np.flatnonzero(~is_apart[plant[each.members[0]]]).tolist():
            members[plant[each.members[0, place]]].append((number, place))
    alike = defaultdict(list)
    for found in members.values():
        member_of = {alone[number].members[0, place]: member for member, (number, place) in enumerate(found)}
        wiring = []
        for number, place in found:
            ends = zip(
                alone[number].sources[:, place].tolist(), alone[number].source_rows[:, place].tolist(), strict=True
            )
            wiring.append((number, tuple((member_of.get(end, NONE) if row >= 0 else NONE, row) for end, row in ends)))
        alike[tuple(wiring)].append([place for _, place in found])
    return alike


def _joined(members: list[Kind], wiring: list[_Wires]) -> Kind:
    first_rows = np.cumsum([0, *(len(each.values) for each in members)]).tolist()
    first_indexes = np.cumsum([0, *(len(each.sources) for each in members)]).tolist()
    wired = [NONE if member == NONE else first_rows[member] + row for wires in wiring for member, row in wires]
    turns = []
    editable = set(wired) - {NONE}
    for each, first_row, first_index in zip(members, first_rows, first_indexes, strict=False):
        rows = {row: first_row + row for row in range(len(each.values))}
        indexes = {index: first_index + index for index in range(len(each.sources))}
        turns += [(phase, turn, renumbered(program, rows, indexes)) for phase, turn, program in each.programs]
        editable |= {rows[row] for row in each.editable}
    turns.sort(key=lambda turn: turn[:2])
    editable.difference_update(*(written_rows(program) for _, _, program in turns))
    programs = []
    before: list[Program] = []  # the feed, for the evaluation
    for phase in sorted({phase for phase, _, _ in turns}):
        program = _in_turn([*before, *(program for own, _, program in turns if own == phase)], wired)
        carried = {row for each in before for row, _ in each.stores}
        programs.append(
            (phase, 0.0, program._replace(stores=tuple(each for each in program.stores if each[0] not in carried)))
        )
        before = [] if leaves(program, "control") else [_recalling(program)]
    devices, values, sources, source_rows = (
        np.vstack([getattr(each, name) for each in members]) for name in ("members", "values", "sources", "source_rows")
    )
    head = devices, members[0].units, np.array(first_rows[:-1]), 0
    return Kind(*head, programs, values, sources, source_rows, frozenset(editable))


def _recalling(feed: Program) -> Program:
    """What gives the rows that it carries over: a few operations on the states are quicker than a row."""
    lines = list(feed.lines)
    row_of = {line: row for row, line in feed.stores}
    needs: list[set[int]] = []
    for number, line in enumerate(lines):
        needs.append({number}.union(*(needs[each] for each in line.arguments)) if line.arguments else set())
        if number in row_of and len(needs[number]) > _WORTH_A_ROW:
            lines[number], needs[number] = Line("row", (), row_of[number]), set()
    return feed._replace(lines=tuple(lines), feeds=())


def _in_turn(programs: list[Program], wired: list[int]) -> Program:
    """One that does what these do one after another. `wired` has the row behind each index of an input."""
    lines: list[Line] = []
    holds: dict[int, int] = {}  # the line that has a row's present value
    parts = []
    for program in programs:
        number: list[int] = []
        for operation, arguments, detail in program.lines:
            if operation in ("row", "input"):
                row = wired[int(detail)] if operation == "input" else int(detail)
                if row not in holds:
                    holds[row] = len(lines)
                    lines.append(Line("literal", (), 0.0) if row == NONE else Line("row", (), row))
                number.append(holds[row])
            else:
                number.append(len(lines))
                lines.append(Line(operation, tuple(number[each] for each in arguments), detail))
        parts.append(with_lines(program, [], number.__getitem__))
        holds.update(parts[-1].stores)
    listed = {
        name: sum((getattr(each, name) for each in parts), ()) for name in (*PAIRS, "feeds", "orders", "integrations")
    }
    name = "_".join(dict.fromkeys(each.name.rpartition("_")[0] for each in programs))
    return Program(f"{name}_{programs[-1].name.rpartition('_')[2]}", 0, 0, tuple(lines), **listed)  # type: ignore[arg-type]
