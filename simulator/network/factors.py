"""LU factors, and the instructions that solve with them."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from gridtear_common.arrays import Array, Integers
from gridtear_common.errors import ComputationError
from gridtear_common.memory import require_memory
from simulator.network.bundles import bundle
from simulator.network.circuit import Entries, Use
from simulator.network.lu.elimination import Eliminated, eliminate
from simulator.network.lu.pattern import Pattern, filled_pattern
from simulator.network.routines import Routine, RoutineWriter
from simulator.network.updates import Stored, stored_factors, stored_inverse

_PIVOT_THRESHOLD = 0.01
_DENSE_SPEED = 4  # entries of a dense product that take as long as one of a sweep
_MOST_ROOM = 1.25  # for updates, over the entries that the factors need: more would slow every step
_FEW_ENTRIES = 500  # up to which that does not matter


def singular() -> ComputationError:
    return ComputationError("the network's equations have no single solution: look for ideal sources in parallel")


def to_dense(entries: Entries, rows: int, columns: int) -> Array:
    matrix = np.zeros((rows, columns), dtype=entries.value.dtype)
    np.add.at(matrix, (entries.row, entries.column), entries.value)
    return matrix


def invert(matrix: Array) -> Array:
    try:
        return np.linalg.inv(matrix)
    except np.linalg.LinAlgError:
        raise singular() from None


class Factors(ABC):
    """The right-hand side and the solution are two vectors of `length` numbers, in an order of the factors' own."""

    length: int
    equation_position: Integers
    unknown_position: Integers
    takes_updates = True
    first_fed = 0  # before this position the right-hand side is never read

    @abstractmethod
    def write_forward(self, writer: RoutineWriter, routine: Routine, part: int, right_side: int) -> None: ...

    @abstractmethod
    def write_backward(
        self, writer: RoutineWriter, routine: Routine, part: int, right_side: int, solution: int
    ) -> None: ...

    def write_solve(self, writer: RoutineWriter, routine: Routine, part: int, right_side: int, solution: int) -> None:
        self.write_forward(writer, routine, part, right_side)
        self.write_backward(writer, routine, part, right_side, solution)

    def stored(self, writer: RoutineWriter) -> Stored:
        """The numbers that the finished routines solve with, for an update. The factors' own copy stays as it is."""
        raise NotImplementedError


class Identity(Factors):
    def __init__(self, size: int) -> None:
        self.length = size
        self.equation_position = self.unknown_position = np.arange(size)

    def write_forward(self, writer: RoutineWriter, routine: Routine, part: int, right_side: int) -> None:
        """Nothing is left to eliminate."""

    def write_backward(
        self, writer: RoutineWriter, routine: Routine, part: int, right_side: int, solution: int
    ) -> None:
        writer.copy(routine, solution, right_side, self.length)


class Inverse(Identity):
    """For a small or a full matrix."""

    def __init__(self, matrix: Array) -> None:
        super().__init__(len(matrix))
        self._inverse = invert(matrix)

    def write_backward(
        self, writer: RoutineWriter, routine: Routine, part: int, right_side: int, solution: int
    ) -> None:
        writer.product(routine, part, solution, right_side, self._inverse)

    def stored(self, writer: RoutineWriter) -> Stored:
        return stored_inverse(writer.home_of(self._inverse))


def require_dense_memory(size: int) -> None:
    require_memory(160 * size**2, f"dense arithmetic on {size} unknowns (--network sparse needs little)")


class DenseFactors(Factors):
    """The paper's arithmetic: full triangles, zeros and all."""

    def __init__(self, matrix: Array) -> None:
        import scipy.linalg

        self.length = len(matrix)
        self.unknown_position = np.arange(len(matrix))
        self.equation_position, self._lower, self._upper = scipy.linalg.lu(matrix, p_indices=True)
        if not np.diagonal(self._upper).all():
            raise singular()

    def write_forward(self, writer: RoutineWriter, routine: Routine, part: int, right_side: int) -> None:
        columns, rows = np.triu_indices(self.length, 1)
        writer.sweep(routine, part, right_side, right_side, Entries(rows, columns, self._lower[rows, columns]))

    def write_backward(
        self, writer: RoutineWriter, routine: Routine, part: int, right_side: int, solution: int
    ) -> None:
        pivots = 1 / np.diagonal(self._upper)
        columns, rows = (self.length - 1 - each for each in np.triu_indices(self.length, 1))
        writer.scale(routine, part, solution, right_side, pivots)
        writer.sweep(
            routine, part, solution, solution, Entries(rows, columns, self._upper[rows, columns] * pivots[rows])
        )


class SparseFactors(Factors):
    """Two sparse sweeps around a dense tail: the inverse of what is left of the last rows and columns.

    It factorises in the given order. The last `boundary` equations and unknowns are sure to lie in the tail. An entry
    of zero keeps its room in the factors, for an update to fill.
    """

    def __init__(self, matrix: Entries, order: Integers, boundary: int, uses: Integers | None = None) -> None:
        size = len(order)
        require_memory(96 * boundary**2, f"a part with {boundary} buses on its boundary")
        pattern, factors, equation, unknown, self.takes_updates = eliminated_in_order(matrix, order, boundary)
        head = len(factors.pivots)
        self.tail = invert(factors.rest)
        ordered_uses = np.zeros(size, dtype=np.int64)
        ordered_uses[equation] = Use.FED if uses is None else uses
        ordered_uses[unknown] = np.maximum(ordered_uses[unknown], ordered_uses[equation])
        self._bundles = bundle(pattern.first_columns(head), size, factors.lower, factors.upper, ordered_uses)
        self.first_fed = self._bundles.tiers[Use.FED].position
        position = self._bundles.position
        self.head = self._bundles.head
        self._pivots = np.zeros(self.head, dtype=factors.pivots.dtype)
        self._pivots[position[:head]] = factors.pivots
        self.length = self.head + len(self.tail)
        self.equation_position = position[equation]
        self.unknown_position = position[unknown]
        self.nonzeros = 2 * self._bundles.entries + head + self.tail.size

    def write_forward(self, writer: RoutineWriter, routine: Routine, part: int, right_side: int) -> None:
        writer.bundled_sweep(routine, part, right_side, self._bundles, False, self._bundles.tiers[Use.FED])

    def write_backward(
        self, writer: RoutineWriter, routine: Routine, part: int, right_side: int, solution: int
    ) -> None:
        writer.scale(routine, part, solution, right_side, self._pivots, self.first_fed)
        writer.product(routine, part, solution + self.head, right_side + self.head, self.tail)
        for use in reversed(Use):
            when = Routine.COMPLETE if use == Use.NONE else routine
            writer.bundled_sweep(when, part, solution, self._bundles, True, self._bundles.tiers[use])

    def stored(self, writer: RoutineWriter) -> Stored:
        bundles = self._bundles
        arrays = (writer.home_of(each) for each in (bundles.values, self._pivots, self.tail))
        return stored_factors(bundles.first_bundles, bundles.places, *arrays)


def eliminated_in_order(
    matrix: Entries, order: Integers, boundary: int | None
) -> tuple[Pattern, Eliminated, Integers, Integers, bool]:
    """Gives also the positions of the equations and of the unknowns, and whether the pattern follows a tree.

    With None for the boundary there is no dense tail, and the pattern always does.
    """
    size = len(order)
    takes_updates = True
    equation = unknown = order
    ordered = Entries(order[matrix.row], order[matrix.column], matrix.value)
    pattern = filled_pattern(ordered.row, ordered.column, size)
    factors = _eliminated(ordered, pattern, boundary, _PIVOT_THRESHOLD)
    if factors is None:
        from simulator.network.lu.pivoting import choose_pivots

        if (pivots := choose_pivots(*ordered, size, _PIVOT_THRESHOLD, size - (boundary or 0))) is None:
            raise singular()
        equation, unknown = pivots.rows[order], pivots.columns[order]
        ordered = Entries(equation[matrix.row], unknown[matrix.column], matrix.value)
        pattern = filled_pattern(ordered.row, ordered.column, size)
        is_roomy = len(pattern.rows) > _MOST_ROOM * len(pivots.pattern.rows) > _MOST_ROOM * _FEW_ENTRIES
        if is_roomy and boundary is not None:
            pattern = pivots.pattern
            takes_updates = False
        if (factors := _eliminated(ordered, pattern, boundary, 0.0)) is None:
            raise singular()
    return pattern, factors, equation, unknown, takes_updates


def _eliminated(matrix: Entries, pattern: Pattern, boundary: int | None, threshold: float) -> Eliminated | None:
    """Up to where the dense tail begins."""
    size = len(pattern.starts) - 1
    if boundary is None:
        return eliminate(pattern, *matrix, size, threshold, size)
    head = pattern.first_columns(_head_size(2 * np.diff(pattern.starts), boundary))
    return eliminate(head, *matrix, size, threshold, size - boundary)


def _head_size(entries: Integers, boundary: int) -> int:
    """Where the dense tail begins: at the boundary, or earlier if the factors are nearly full there."""
    tail = np.arange(len(entries) + 1)
    saving = _DENSE_SPEED * np.concatenate([[0], np.cumsum(entries[::-1])]) - tail * (tail + boundary)
    return len(entries) - boundary - int(np.argmax(saving[boundary:]))
