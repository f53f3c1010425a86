"""What PSS/E overlooks in a RAW file: records that repeat others, and idle equipment that stands nowhere."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from gridtear_common.errors import InputError
from gridtear_common.words import every
from simulator.grid.builder import STRAYS
from simulator.grid.data import Grid
from simulator.grid.readers.psse.rows import RawFile
from simulator.grid.tables import count_within, pair_keys

_CHANGES = "IC is 1: the file holds changes to another case, not a whole one"


def keep_last_records(file: RawFile) -> None:
    """A later record for the same equipment takes the earlier one's place."""
    for section in ("bus", "load", "fixed shunt", "generator", "switched shunt"):
        rows = file.rows(section)
        buses = abs(rows.integers(0, "the bus number")).tolist()
        has_id = section != "bus" and (section != "switched shunt" or file.version >= 35)
        keys = list(zip(buses, rows.ids(1).tolist(), strict=True)) if has_id else buses
        last = dict(zip(keys, range(len(keys)), strict=True))
        if len(last) < len(keys):
            names = [
                f"{':'.join(map(str, key)) if has_id else key} ({rows.lines[row].where})"
                for row, key in enumerate(keys)
                if last[key] != row
            ]
            file.warnings.append(
                f"of more than one {section} record with the same {'id at a bus' if has_id else 'number'}, the last "
                f"counts, as in PSS/E; these are repeated later, and left out: {every(names)}"
            )
            file.records[section] = [file.records[section][row] for row in last.values()]


def leave_out_strays(file: RawFile) -> None:
    """Equipment out of service at a bus that the file lacks, or from a bus to itself. In service, it is an error."""
    known = abs(file.rows("bus").integers(0, "the bus number"))
    strays = []
    for section, (terminals, status) in {
        "load": (1, 2),
        "fixed shunt": (1, 2),
        "generator": (1, file.column(14, 14, 15)),
        "branch": (2, file.branch_shunts + 4),
        "switching device": (2, 16),
        "transformer": (3, 11),
        "switched shunt": (1, file.column(3, 3, 4)),
    }.items():
        rows = file.rows(section)
        # A file of changes is whole only if every record has its buses.
        chosen = np.flatnonzero((rows.numbers(status, "the status", 1) == 0) | file.holds_changes)
        rows = rows.only(chosen)
        ends = abs(
            np.array([rows.integers(end, "the bus number", 0 if end == 2 else None) for end in range(terminals)])
        )
        is_missing = ~np.isin(ends, known)
        is_missing[2:] &= ends[2:] != 0
        is_stray = np.asarray(is_missing.any(axis=0))
        if file.holds_changes:
            rows.refuse(is_stray, f"the {section} is at a bus that the file lacks, and {_CHANGES}")
        if terminals > 1:
            is_stray |= (ends[0] == ends[1]) & (rows.numbers(status, "the status", 1) == 0)
        strays += [f"{section} ({line.where})" for line in rows.only(is_stray).lines]
        for row in chosen[is_stray][::-1]:
            del file.records[section][row]
    if strays:
        file.warnings.append(f"{STRAYS}: {every(strays)}")


def require_whole_case(grid: Grid) -> None:
    """For a file that says that it holds changes."""
    if not grid.generators.is_swing.any():
        raise InputError(f"{grid.name}: it has no swing bus with a unit, and {_CHANGES}")
    if not len(grid.branches) and len(grid.buses) > 1:
        raise InputError(f"{grid.name}: it has no branches, and {_CHANGES}")
    grid.warnings.append("IC is 1, which marks changes to another case; the file is complete, and is read by itself")


def rename_repeated_circuits(grid: Grid) -> None:
    """Of the circuits with one id between the same buses, the first keeps it, and the others take free numbers."""
    branches = grid.branches
    pairs = pair_keys(branches.from_bus, branches.to_bus)
    is_leg = grid.buses.host[branches.to_bus] != branches.to_bus
    parallel: dict[tuple[int, ...], list[list[int]]] = defaultdict(list)
    rows = np.flatnonzero(np.isin(pairs, pairs[count_within(pairs) > 1]))
    for row, *ends in np.column_stack([rows, branches.from_bus[rows], branches.to_bus[rows]]).tolist():
        parallel[tuple(sorted(ends))].append([row])
    for legs in np.flatnonzero(is_leg).reshape(3, -1).T.tolist():
        parallel[tuple(sorted(branches.from_bus[legs].tolist()))].append(legs)
    ids = branches.circuit.tolist()
    renamed = []
    for buses, circuits in parallel.items():
        given = [ids[rows[0]] for rows in circuits]
        for index, circuit in enumerate(circuits):
            if given[index] in given[:index]:
                free = next(str(count) for count in range(1, len(given) + 1) if str(count) not in given)
                renamed.append(f"{'-'.join(map(str, grid.buses.number[list(buses)]))} {given[index]!r} is now {free!r}")
                given[index] = free
                for row in circuit:
                    ids[row] = free
    if renamed:
        branches.circuit = np.array(ids, dtype=str)
        grid.warnings.append(
            f"branches that repeat a circuit id between the same buses get a free one: {every(renamed)}"
        )
