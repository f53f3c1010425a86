"""One rank's network: its parts' factors, laid out in one vector with the messages to and from the cut."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Array, Booleans, Integers
from simulator.network.channels import RankChannels
from simulator.network.circuit import Entries
from simulator.network.cuts.contract import CutShare, Equivalent
from simulator.network.messages import REDUCTION, Exchange, butterfly
from simulator.network.parts import Part, Places, make_part, same_system
from simulator.network.routines import Routine, RoutineWriter
from simulator.network.tearing import PartSystem

_ANOTHER_RANKS = -2
_NO_PARTS = -3  # in place of a channel's part


class Layout(NamedTuple):
    """What one rank needs to know beside its own parts."""

    rank: int
    ranks: int
    unknowns: int  # of the whole circuit, like the next
    links: int
    cut: CutShare
    channels: RankChannels


class Exchanges(NamedTuple):
    cut: Exchange
    reduction: Exchange
    channels: Exchange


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

    def factorise(self, systems: dict[int, PartSystem], link_count: int) -> dict[int, Equivalent]:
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
                self.factorisations[number] += all(part.factors is not other.factors for other in known)
            self.parts[number] = part
            if others := [other for other in known if other is not part]:
                self._earlier[number] = others[0]
        return {number: part.equivalent for number, part in self.parts.items()}

    def links(self) -> dict[int, Integers]:
        return {number: part.equivalent.links for number, part in self.parts.items()}

    def lay_out(self, layout: Layout) -> None:
        """Write the routines, and list the messages."""
        vars(self).pop("routines", None)  # so that the new ones can have their pages
        self.writer = writer = RoutineWriter(self._is_complex)
        self.cut = layout.cut
        sent, received = layout.channels.sent.unknowns, layout.channels.received.unknowns
        self._nothing = writer.reserve(1)
        self._nowhere = writer.reserve(1)  # for ports that lead to no unknown
        lengths = [part.length for part in self.parts.values()]
        unfed = [part.factors.first_fed for part in self.parts.values()]
        *right_sides, fed = self._write_right_side([*lengths, len(sent)], [*unfed, 0])
        *solutions, read = firsts = [writer.reserve(length) for length in (*lengths, len(received))]
        self.solved = slice(self.width * firsts[0], self.width * writer.size)  # in the vector: all that is solved for

        self.fed_at = np.full(layout.unknowns + 1, self._nowhere, dtype=np.int32)
        self.read_at = np.full(layout.unknowns + 1, self._nothing, dtype=np.int32)
        self.holder = np.full(layout.unknowns, _ANOTHER_RANKS, dtype=np.int32)  # the part of each unknown
        self.fed_at[sent] = fed + np.arange(len(sent))
        self.read_at[received] = read + np.arange(len(received))
        self.holder[received] = _NO_PARTS
        ends = self.cut.reserve(writer, self.links())
        self.places: dict[int, Places] = {}
        self.value_spans: dict[int, slice] = {}  # of each part
        for (number, part), right_side, solution in zip(self.parts.items(), right_sides, solutions, strict=True):
            self.places[number] = places = Places(right_side, solution, *ends[number])
            first_value = writer.value_count
            part.write(writer, number, places)
            self.value_spans[number] = slice(first_value, writer.value_count)
            self.holder[part.slots] = number
            self.fed_at[part.slots] = places.right_side + part.positions(part.factors.equation_position)
            self.read_at[part.slots] = places.solution + part.positions(part.factors.unknown_position)

        sums, arrivals = (self.width * writer.reserve(REDUCTION // self.width) for _ in range(2))
        self.exchanges = Exchanges(
            self.cut.write(writer),
            butterfly(layout.rank, layout.ranks, sums, arrivals, REDUCTION),
            layout.channels.write(writer, fed, read, self.read_at),
        )
        self.routines = writer.finish()
        self.flops = writer.flops
        self.held = np.flatnonzero(self.read_at != self._nothing)

    def _write_right_side(self, lengths: list[int], unfed: list[int]) -> list[int]:
        writer = self.writer
        firsts = [writer.reserve(length) for length in lengths]
        for first, length, skipped in zip(firsts, lengths, unfed, strict=True):
            fed, count = first + skipped, length - skipped
            kept = writer.reserve(count)
            writer.zero(Routine.CLEAR, fed, count)
            writer.copy(Routine.KEEP, kept, fed, count)
            writer.copy(Routine.RECALL, fed, kept, count)
        return firsts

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

    def set_solution(self, unknowns: Integers, values: Array) -> None:
        """Of those that are this rank's."""
        is_own = self.holds(unknowns)
        self._numbers()[self.read_at[unknowns[is_own]]] = values[is_own]
