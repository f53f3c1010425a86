"""One rank's network: its parts' factors, laid out in one vector with the messages to and from the cut."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Array, Booleans, Integers
from simulator.network.circuit import Entries
from simulator.network.cut import CENTRE, Equivalent, factorise_cut, write_cut
from simulator.network.parts import Part, Places, make_part, same_system
from simulator.network.routines import Routine, RoutineWriter
from simulator.network.tearing import PartSystem

HEADER = 4  # doubles that begin every message
REDUCTION = 16  # doubles of a message on an iteration: the header, then sums
_ANOTHER_RANKS = -2


class Cut(NamedTuple):
    impedance: Array
    equivalents: list[list[Equivalent]]  # by rank, then by part


def _with_every_link(system: PartSystem, count: int) -> PartSystem:
    """The paper counts a product with all links for every part, zeros and all."""
    links = system.links.paths
    measure, inject = (Entries(links[each.row], each.column, each.value) for each in system.links[1:])
    return system._replace(
        links=system.links._replace(paths=np.arange(count), measure=measure, inject=inject),
        observed_links=system.observed_links._replace(row=links[system.observed_links.row]),
    )


class RankNetwork:
    def __init__(self, is_complex: bool, dense: bool) -> None:
        self._is_complex = is_complex
        self._dense = dense
        self.width = 2 if is_complex else 1
        self.factorisations: Counter[int] = Counter()
        self.parts: dict[int, Part] = {}
        self._earlier: dict[int, Part] = {}  # the factors from before the last change, which a cleared fault wants

    def factorise(self, systems: dict[int, PartSystem], link_count: int) -> list[Equivalent]:
        """Factorise the parts that have changed."""
        present = self.parts
        earlier = self._earlier
        self.parts = {}
        self._earlier = {}
        for number, system in systems.items():
            if self._dense:
                system = _with_every_link(system, link_count)
            known = [part for part in (present.get(number), earlier.get(number)) if part]
            part = next((part for part in known if same_system(part.system, system)), None)
            if part is None:
                part = make_part(system, self._dense, present.get(number))
                self.factorisations[number] += 1
            self.parts[number] = part
            if others := [other for other in known if other is not part]:
                self._earlier[number] = others[0]
        return [part.equivalent for part in self.parts.values()]

    def lay_out(self, unknowns: int, cut: Cut | None) -> None:
        """Write the routines. Only rank 0 is given the cut, and has room for every rank's messages."""
        self.writer = writer = RoutineWriter(self._is_complex)
        parts = self.parts
        header = HEADER // self.width
        self._nothing = writer.reserve(1)
        self._nowhere = writer.reserve(1)  # for ports that lead to no unknown
        right_sides, solutions = ([writer.reserve(part.length) for part in parts.values()] for _ in range(2))
        self.solved = slice(0, 0)  # in the vector: all parts' solutions
        if parts:
            total = solutions[0] - right_sides[0]
            self.solved = slice(self.width * solutions[0], self.width * (solutions[0] + total))
            kept = writer.reserve(total)
            writer.zero(Routine.CLEAR, right_sides[0], total)
            writer.copy(Routine.KEEP, kept, right_sides[0], total)
            writer.copy(Routine.RECALL, right_sides[0], kept, total)

        own = [part.equivalent.links for part in parts.values()]
        links = [own] if cut is None else [[each.links for each in rank] for rank in cut.equivalents]
        counts = [sum(map(len, rank)) for rank in links]
        messages = np.array([[writer.reserve(header + count), writer.reserve(header + count)] for count in counts])
        self.messages = self.width * np.column_stack([messages, header + np.array(counts)])  # to, from, length
        length = REDUCTION // self.width
        reductions = [[writer.reserve(length), writer.reserve(length), length] for _ in counts]
        self.reductions = self.width * np.array(reductions)

        self.fed_at = np.full(unknowns + 1, self._nowhere)
        self.read_at = np.full(unknowns + 1, self._nothing)
        self.holder = np.full(unknowns, _ANOTHER_RANKS, dtype=np.int32)  # the part of each unknown
        self.places: dict[int, Places] = {}
        self.value_spans: dict[int, slice] = {}  # of each part, and of the cut
        link = header
        for (number, part), right_side, solution in zip(parts.items(), right_sides, solutions, strict=True):
            self.places[number] = places = Places(right_side, solution, *(messages[0] + link))
            first_value = writer.value_count
            part.write(writer, number, places)
            self.value_spans[number] = slice(first_value, writer.value_count)
            self.holder[part.slots] = number
            self.fed_at[part.slots] = places.right_side + part.positions(part.factors.equation_position)
            self.read_at[part.slots] = places.solution + part.positions(part.factors.unknown_position)
            link += len(part.equivalent.links)
        if cut is not None and len(cut.impedance):
            self._write_cut(cut, messages + header)
        self.routines = writer.finish()
        self.flops = writer.flops
        self.held = np.flatnonzero(self.read_at != self._nothing)

    def _write_cut(self, cut: Cut, starts: Integers) -> None:
        """`starts` tells where each rank's voltages arrive, and where its currents leave."""
        equivalents = [each for rank in cut.equivalents for each in rank]
        self.cut_factors = factorise_cut(cut.impedance, equivalents, self._dense)
        counts = [sum(len(each.links) for each in rank) for rank in cut.equivalents]
        places = [first[:, None] + np.arange(count) for first, count in zip(starts, counts, strict=True)]
        links = np.concatenate([each.links for each in equivalents])
        self.value_spans[CENTRE] = slice(self.writer.value_count, None)
        write_cut(self.writer, self.cut_factors, links, *np.concatenate(places, axis=1))

    def addresses(self, ports: Integers, feeding: bool) -> Integers:
        """Where ports stand in the vector. A port is width * unknown + component, or negative for none."""
        unknown, component = np.divmod(np.maximum(ports, -1), self.width)
        return self.width * (self.fed_at if feeding else self.read_at)[unknown] + component

    def holds(self, unknowns: Integers) -> Booleans:
        return np.asarray(self.read_at[unknowns] != self._nothing)

    def _numbers(self) -> Array:
        return self.routines.vector.view(np.complex128 if self._is_complex else np.float64)

    def solution(self) -> Array:
        """The values of the unknowns in `held`."""
        return self._numbers()[self.read_at[self.held]]

    def set_unknown(self, unknown: int, value: complex) -> None:
        """If it is this rank's."""
        if self.holder[unknown] != _ANOTHER_RANKS:
            self._numbers()[self.read_at[unknown]] = value

    def set_solution(self, everything: Array) -> None:
        self._numbers()[self.read_at[self.held]] = everything[self.held]
