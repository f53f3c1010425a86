"""One part's share of MATE: its factors, its Thevenin equivalent at the links, and its instructions."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Array, Integers
from simulator.network.bundles import Bundles, bundle_rows
from simulator.network.circuit import Entries
from simulator.network.cuts.contract import Equivalent
from simulator.network.factors import (
    DenseFactors,
    Factors,
    Identity,
    SparseFactors,
    require_dense_memory,
    to_dense,
)
from simulator.network.lu.ordering import elimination_order
from simulator.network.routines import Routine, RoutineWriter
from simulator.network.tearing import PartSystem
from simulator.network.updates import Links, stored_links

_FEW_NEW_ENTRIES = 12  # such as a fault between phases adds: an earlier order of elimination still serves


class Places(NamedTuple):
    """Where a part's vectors begin. The first two hold its unknowns, its observed paths and its observed links."""

    right_side: int
    solution: int
    to_cut: int  # the voltage across each of its links, were they all open
    from_cut: int  # their currents


def _thevenin(links: Integers, impedance: Array) -> Equivalent:
    rows, columns = np.nonzero(impedance)
    return Equivalent(links, Entries(rows, columns, impedance[rows, columns]))


class Part(ABC):
    factors: Factors
    equivalent: Equivalent

    def __init__(self, system: PartSystem) -> None:
        self.system = system
        self.size = len(system.unknowns)
        self.slots = system.slots

    @property
    def length(self) -> int:
        """Of its right-hand side, and of its solution."""
        return self.factors.length + len(self.slots) - self.size

    def positions(self, of_unknowns: Integers) -> Integers:
        """Where each of `slots` stands in the right-hand side or the solution."""
        return np.concatenate([of_unknowns, np.arange(self.factors.length, self.length)])

    @abstractmethod
    def _write_unknowns(self, writer: RoutineWriter, part: int, places: Places) -> None: ...

    @cached_property
    def _observed(self) -> tuple[Bundles, Bundles]:
        """From the observed paths' feeds to the nodes, and from the nodes to their voltages. In EMT all lines are."""
        (_, measure, inject) = self.system.observed
        factors = self.factors
        return (
            bundle_rows(factors.length + inject.row, factors.equation_position[inject.column], inject.value),
            bundle_rows(factors.length + measure.row, factors.unknown_position[measure.column], -measure.value),
        )

    def write(self, writer: RoutineWriter, part: int, places: Places) -> None:
        paths = self.system.observed.paths
        held = self.system.observed_links
        first = self.factors.length
        fed, seen = self._observed
        if len(paths):
            writer.bundled_sweep(Routine.FORWARD, part, places.right_side, fed, backward=False)
        writer.zero(Routine.FROM_CUT, places.solution + first + len(paths), len(held.row))
        self._write_unknowns(writer, part, places)
        if len(paths):
            writer.zero(Routine.BACKWARD, places.solution + first, len(paths))
            writer.bundled_sweep(Routine.BACKWARD, part, places.solution, seen, backward=True)

        # A link's port feeds J and reads u = Z (i - J), or, where Z is zero, feeds a voltage and reads i.
        slots = first + len(paths) + np.arange(len(held.row))
        weight = np.where(held.impedance, held.impedance, 1)
        writer.sweep(Routine.TO_CUT, part, places.to_cut, places.right_side, Entries(held.row, slots, -weight))
        writer.sweep(Routine.FROM_CUT, part, places.solution, places.from_cut, Entries(slots, held.row, -weight))
        writer.sweep(Routine.FROM_CUT, part, places.solution, places.right_side, Entries(slots, slots, held.impedance))


class SparsePart(Part):
    """With the boundary last, one solve serves both: the links' currents correct the tail between the two sweeps."""

    factors: SparseFactors

    def __init__(self, system: PartSystem, earlier: Part | None) -> None:
        super().__init__(system)
        alike = earlier if isinstance(earlier, SparsePart) and earlier.has_the_unknowns_of(system) else None
        # An order that never saw some branches, such as those of an area that was dark, can fill in tenfold.
        if alike and np.maximum(self._degrees - alike._degrees, 0).sum() > _FEW_NEW_ENTRIES:
            alike = None
        if alike:
            self._degrees = alike._degrees
        self.order: Integers = (
            alike.order if alike else elimination_order(*system.matrix[:2], self.size, system.boundary)
        )
        if alike and same_system((alike.system.matrix, alike.system.uses), (system.matrix, system.uses)):
            # Only its links are numbered otherwise.
            self.factors = factors = alike.factors
        else:
            self.factors = factors = SparseFactors(system.matrix, self.order, len(system.boundary), system.uses)
        (links, measure, inject) = system.links
        head = factors.head
        tail = len(factors.tail)
        measure = measure._replace(column=factors.unknown_position[measure.column] - head)
        self._drawn = Entries(factors.equation_position[inject.column] - head, inject.row, inject.value)
        self._open_voltage = to_dense(measure, len(links), tail) @ factors.tail
        self.equivalent = _thevenin(links, self._open_voltage @ to_dense(self._drawn, tail, len(links)))

    @cached_property
    def _degrees(self) -> Integers:
        """Each row's entries off the diagonal, in the matrix that `order` was made for."""
        row, column, _ = self.system.matrix
        return np.bincount(row[row != column], minlength=self.size)

    def has_the_unknowns_of(self, system: PartSystem) -> bool:
        own = self.system
        return np.array_equal(own.unknowns, system.unknowns) and np.array_equal(own.boundary, system.boundary)

    def _write_unknowns(self, writer: RoutineWriter, part: int, places: Places) -> None:
        tail = places.right_side + self.factors.head
        self.factors.write_forward(writer, Routine.FORWARD, part, places.right_side)
        writer.product(Routine.TO_CUT, part, places.to_cut, tail, self._open_voltage)
        writer.sweep(Routine.FROM_CUT, part, tail, places.from_cut, self._drawn)
        self.factors.write_backward(writer, Routine.BACKWARD, part, places.right_side, places.solution)

    def stored_links(self, writer: RoutineWriter) -> Links:
        return stored_links(self.equivalent.links, writer.home_of(self._open_voltage), self._drawn)


class DensePart(Part):
    """The paper's arithmetic: two full sweeps, a product with C', and a product with the stored inverse(Y) C."""

    def __init__(self, system: PartSystem) -> None:
        super().__init__(system)
        links, measure, inject = system.links
        require_dense_memory(self.size)
        matrix = to_dense(system.matrix, self.size, self.size)
        self.factors = DenseFactors(matrix)
        self._measure = to_dense(measure, len(links), self.size)
        self._response = np.linalg.solve(matrix, to_dense(inject, len(links), self.size).T)
        self.equivalent = _thevenin(links, self._measure @ self._response)

    def _write_unknowns(self, writer: RoutineWriter, part: int, places: Places) -> None:
        self.factors.write_solve(writer, Routine.FORWARD, part, places.right_side, places.solution)
        writer.product(Routine.TO_CUT, part, places.to_cut, places.solution, self._measure)
        writer.subtract_product(Routine.FROM_CUT, part, places.solution, places.from_cut, self._response)


class HandedOverPart(Part):
    """It sends its right-hand side to the cut, and gets its solution back."""

    def __init__(self, system: PartSystem) -> None:
        super().__init__(system)
        (links, measure, inject) = system.links
        matrix = system.matrix
        first = len(system.links.paths)
        block = Entries.joined(
            Entries(first + matrix.row, first + matrix.column, matrix.value),
            Entries(first + inject.column, inject.row, inject.value),
            Entries(measure.row, first + measure.column, -measure.value),
        )
        self.factors = Identity(self.size)
        self.equivalent = Equivalent(np.append(links, system.handed_over), block)

    def _write_unknowns(self, writer: RoutineWriter, part: int, places: Places) -> None:
        links = len(self.system.links.paths)
        writer.zero(Routine.TO_CUT, places.to_cut, links)
        writer.copy(Routine.TO_CUT, places.to_cut + links, places.right_side, self.size)
        self.factors.write_solve(writer, Routine.FROM_CUT, part, places.from_cut + links, places.solution)


def make_part(system: PartSystem, dense: bool, earlier: Part | None) -> Part:
    if len(system.handed_over):
        return HandedOverPart(system)
    return DensePart(system) if dense else SparsePart(system, earlier)


def same_system(one: tuple[object, ...] | Array, other: tuple[object, ...] | Array) -> bool:
    if isinstance(one, np.ndarray):
        return np.array_equal(one, other)  # type: ignore[arg-type]
    return all(map(same_system, one, other))  # type: ignore[arg-type]
