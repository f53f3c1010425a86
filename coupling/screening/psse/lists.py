"""A .con file as contingencies. Whatever cannot be read becomes one too, which fails and says why."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from coupling.screening.contingencies import Contingency, circuits_of
from coupling.screening.psse.statements import Statement, statements
from coupling.screening.psse.subsystems import Subsystems, read_subsystems, selected
from coupling.screening.psse.switchings import CIRCUIT, Switchings
from gridtear_common.arrays import Booleans
from gridtear_common.errors import InputError, some
from simulator.events.kinds import CloseBranch, EndEmt, Event, Fault, StartEmt, TripBranch, TripBus, TripGenerator
from simulator.grid.data import Grid
from simulator.grid.tables import clean_id

MOST_PAIRS = 100_000
_AUTOMATIC = "(SINGLE|DOUBLE) (BRANCH|LINE|TIE|UNIT|MACHINE|BUS)(?: OUTAGE)? (?:IN|FROM)((?: @)+)"
_SKIPPED = f"(?:FROM )?(?:BUS )?(@) TO (?:BUS )?(@){CIRCUIT}"
_SPELLINGS = ("END", "BUSNUMBERS", "BUSNAMES", "BRANCHNAMES")  # each statement shows by itself how it names things


class ConList:
    """`contingencies` switch at the time of `fault` or, `with_fault`, as it clears at their first bus."""

    def __init__(self, path: Path, subsystems: Path | None, grid: Grid, fault: Fault, with_fault: bool) -> None:
        self._grid = grid
        self._at = round(fault.at + fault.duration * with_fault, 12)
        self._fault = fault if with_fault else None
        self._switchings = Switchings(grid, self._at)
        self._subsystems_path = subsystems or path.with_suffix(".SUB" if path.suffix.isupper() else ".sub")
        self._subsystems: Subsystems | None = None
        if subsystems or self._subsystems_path.is_file():
            self._subsystems = read_subsystems(self._subsystems_path, grid.buses)
        self._skipped: set[tuple[frozenset[int], str]] = set()
        self._found: dict[str, Contingency] = {}
        self.warnings: list[str] = []
        blocks = list(_blocks(list(statements(path))))
        for head, body in blocks:
            if head.first == "SKIP":
                self._skip(body)
        for head, body in blocks:
            if head.first == "CONTINGENCY":
                self._explicit(head, body)
            elif head.match("DEFAULT DISPATCH(?: @)?"):
                self.warnings.append(head.problem("it is not used, as the governors share out what is lost"))
            elif head.first != "SKIP" and not head.match("|".join(_SPELLINGS)):
                self._automatic(head)
        self.contingencies = list(self._found.values())
        if all(each.problem for each in self.contingencies):
            why = f": {some([each.problem for each in self.contingencies], 3)}" if self.contingencies else ""
            raise InputError(f"{path}: lists no contingency that can be run{why}")

    def _add(self, name: str, head: Statement, events: list[Event], problem: str = "") -> None:
        while name in self._found:
            name += f" (line {head.line})"
        if self._fault and events:
            first = events[0]
            assert not isinstance(first, StartEmt | EndEmt)
            bus = first.from_bus if isinstance(first, TripBranch | CloseBranch) else first.bus
            events = [replace(self._fault, bus=bus), *events]
        self._found[name] = Contingency(name, () if problem else tuple(events), problem)

    def _explicit(self, head: Statement, body: list[Statement]) -> None:
        events: list[Event] = []
        is_ended = bool(body) and body[-1].first == "END"
        problems = [] if is_ended else [head.problem("it has no END")]
        for statement in body[: len(body) - is_ended]:
            try:
                events += self._switchings.events(statement, events)
            except InputError as error:
                problems.append(statement.problem(error))
        if not (events or problems):
            problems.append(head.problem("it is empty"))
        name = head.words[1].strip() if len(head.words) > 1 else ""
        self._add(name or f"line {head.line}", head, events, "; ".join(problems))

    def _skip(self, body: list[Statement]) -> None:
        for statement in (each for each in body if each.first != "END"):
            try:
                if not (found := statement.match(_SKIPPED)):
                    raise InputError("SKIP takes branches, as 7 TO 8 CKT 1")
                ends = frozenset(map(self._switchings.bus, found.group(1, 2)))
                self._skipped.add((ends, clean_id(found["circuit"] or "1")))
            except InputError as error:
                self._add(f"line {statement.line}", statement, [], statement.problem(error))

    def _automatic(self, head: Statement) -> None:
        try:
            if not (found := head.match(_AUTOMATIC)):
                raise InputError("gridtear does not know this statement")
            outages = self._outages(found[2], self._buses(found[3].split("\n")[1:]))
            order = 1 + (found[1] == "DOUBLE")
            if len(outages) < order:
                raise InputError(f"it selects {'only one' if outages else 'nothing'} in service")
            if order == 2 and (pairs := len(outages) * (len(outages) - 1) // 2) > MOST_PAIRS:
                raise InputError(f"its {pairs:,} pairs are more than the limit of {MOST_PAIRS:,}")
        except InputError as error:
            self._add(f"line {head.line}", head, [], head.problem(error))
            return
        for names in combinations(outages, order):
            self._add(f"open {' and '.join(names)}", head, [outages[name] for name in names])

    def _buses(self, words: list[str]) -> Booleans:
        name = words[1] if words[0] in ("SUBSYSTEM", "SYSTEM") and len(words) > 1 else None
        words = [word for word in words[0 if name is None else 2 :] if word != "IN"]
        if name is None:
            return selected(words, self._grid.buses)
        if self._subsystems is None:
            raise InputError(f"there is no {self._subsystems_path.name}; --subsystems names another file")
        buses = self._subsystems.get(name, f"{self._subsystems_path.name} has no such subsystem")
        if isinstance(buses, str):
            raise InputError(buses)
        return buses & selected(words, self._grid.buses) if words else buses

    def _outages(self, kind: str, chosen: Booleans) -> dict[str, Event]:
        """Of what is in service, by name."""
        grid = self._grid
        buses = grid.buses
        numbers = buses.number[chosen & (buses.host == np.arange(len(buses)))].tolist()
        inside = set(numbers)
        if kind == "BUS":
            return {f"bus {number}": TripBus(self._at, number) for number in numbers}
        if kind in ("UNIT", "MACHINE"):
            running = grid.generators.in_service
            places = buses.number[buses.host[grid.generators.bus[running]]]
            units = zip(places.tolist(), grid.generators.id[running].tolist(), strict=True)
            return {f"unit {bus}:{id}": TripGenerator(self._at, bus, id) for bus, id in units if bus in inside}
        outages: dict[str, Event] = {}
        for ends, circuit in circuits_of(grid):
            within = sum(end in inside for end in ends)
            is_chosen = 0 < within < len(ends) if kind == "TIE" else within == len(ends)
            if is_chosen and (frozenset(ends), circuit) not in self._skipped:
                name = f"branch {'-'.join(map(str, ends))} circuit {circuit}"
                outages[name] = self._switchings.branch(TripBranch, ends, circuit)
        return outages


def _blocks(listed: list[Statement]) -> Iterator[tuple[Statement, list[Statement]]]:
    """Each statement of the top level, and those that it holds, with its END. A dispatch within counts as one."""
    place = 0
    while place < len(listed):
        head = listed[place]
        body = []
        depth = int(head.first in ("CONTINGENCY", "SKIP") or _opens_a_dispatch(head))
        place += 1
        while depth and place < len(listed) and (statement := listed[place]).first != "CONTINGENCY":
            if depth == 1:
                body.append(statement)
            depth += _opens_a_dispatch(statement) - (statement.first == "END")
            place += 1
        yield head, body


def _opens_a_dispatch(statement: Statement) -> bool:
    return statement.words[-1].upper() == "DISPATCH" or bool(statement.match("DEFAULT DISPATCH @"))
