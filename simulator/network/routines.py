"""Routines: the network's solve, written down once as a list of instructions on one vector.

The step loop only runs them, so real and complex, sparse and dense, part and cut all share it, and the FLOPs are
counted from the very instructions that run.
"""

from __future__ import annotations

import math
import mmap
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Array, Floats, Integers
from simulator.network.bundles import VECTOR, Bundles, Tier
from simulator.network.circuit import Entries, Use

PANEL = 16  # doubles of a dense product's result that are summed together
_LARGE = 2**17  # bytes, like the next
_HUGE_PAGE = 2**21


class Routine(IntEnum):
    CLEAR = 0  # the right-hand side
    KEEP = 1  # save what the devices that need no iterations have fed
    RECALL = 2
    FORWARD = 3
    TO_CUT = 4
    CUT = 5  # the central solve, on rank 0
    FROM_CUT = 6
    BACKWARD = 7
    CHANNELS = 8  # what they carry
    COMPLETE = 9  # the voltages that no device reads


class Operation(IntEnum):
    ZERO = 0
    COPY = 1
    SCALE = 2
    SWEEP = 3
    PRODUCT = 4
    FORWARD_BUNDLES = 5
    BACKWARD_BUNDLES = 6
    ACCUMULATE = 7
    MOVE = 8


class Routines(NamedTuple):
    starts: Integers  # of each routine among the instructions
    instructions: Integers  # operation, target, source, count, columns, first value; in doubles
    places: Integers  # of entries that are listed one by one; an instruction's `source` is then its first place
    values: Floats
    vector: Floats


def aligned_zeros(count: int) -> Floats:
    """Begins on a cache line, so that no vector straddles two.

    A large array asks for huge pages: on small ones it would land unevenly in the cache, differently in each run.
    """
    if 8 * count < _LARGE or not hasattr(mmap, "MADV_HUGEPAGE"):
        spare = np.zeros(count + VECTOR)
        alignment = 8 * VECTOR
    else:
        pages = mmap.mmap(-1, (8 * count // _HUGE_PAGE + 2) * _HUGE_PAGE, flags=mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS)
        with suppress(OSError):  # a kernel may be built without them
            pages.madvise(mmap.MADV_HUGEPAGE)
        spare = np.frombuffer(pages)
        alignment = _HUGE_PAGE
    first = -spare.ctypes.data % alignment // 8
    return spare[first : first + count]


class RoutineWriter:
    """Positions and counts are in the network's own numbers, real or complex."""

    def __init__(self, is_complex: bool) -> None:
        self.width = 2 if is_complex else 1
        self.dtype: type = complex if is_complex else float
        self.size = 0
        self.flops: Counter[tuple[Routine, int]] = Counter()  # of one call, by routine and part
        self._instructions: dict[Routine, list[tuple[int, ...]]] = {routine: [] for routine in Routine}
        self._places: list[Array] = [np.zeros(0, dtype=np.uint32)]
        self._bundles: dict[int, tuple[int, int]] = {}  # the first place and value of each, stored once for both sweeps
        self._values: list[tuple[int, Array]] = []
        self._homes: dict[int, tuple[Array, int, tuple[int, ...]]] = {}  # by id: an array, its first value, its shape
        self._place_count = self.value_count = 0
        self._multiply, self._add = (6, 2) if is_complex else (1, 1)

    def reserve(self, count: int) -> int:
        """Room that begins on a cache line."""
        first = self.size
        lanes = VECTOR // self.width
        self.size += -(-count // lanes) * lanes
        return first

    @contextmanager
    def ahead(self, routine: Routine) -> Iterator[None]:
        """What is written within runs before what the routine already has."""
        later, self._instructions[routine] = self._instructions[routine], []
        yield
        self._instructions[routine] += later

    def _stored(self, values: Array, source: Array | None = None) -> int:
        """`source` is the array by which `home_of` is to find them."""
        if source is not None:
            self._homes[id(source)] = source, self.value_count, values.shape
        first = self.value_count
        doubles = np.ascontiguousarray(values, dtype=self.dtype).view(np.float64).ravel()
        self._values.append((first, doubles))
        self.value_count += -(-len(doubles) // VECTOR) * VECTOR
        return first

    def _write(self, routine: Routine, operation: Operation, *operands: int, columns: int = 0, values: int = 0) -> None:
        if operands[-1]:
            self._instructions[routine].append((operation, *(self.width * each for each in operands), columns, values))

    def zero(self, routine: Routine, target: int, count: int) -> None:
        self._write(routine, Operation.ZERO, target, 0, count)

    def copy(self, routine: Routine, target: int, source: int, count: int) -> None:
        self._write(routine, Operation.COPY, target, source, count)

    def scale(self, routine: Routine, part: int, target: int, source: int, factors: Array, first: int = 0) -> None:
        """From the entry `first` on."""
        values = self._stored(factors, factors) + self.width * first
        self._write(routine, Operation.SCALE, target + first, source + first, len(factors) - first, values=values)
        self.flops[routine, part] += self._multiply * int(np.count_nonzero(factors[first:]))

    def _placed(self, places: Array) -> int:
        self._places.append(places.ravel())
        self._place_count += places.size
        return int(self._place_count - places.size)

    def _listed(self, routine: Routine, operation: Operation, targets: Array, sources: Array, values: int = 0) -> None:
        if count := len(targets):
            pairs = np.empty((count, 2), dtype=np.uint32)
            pairs[:, 0] = self.width * targets
            pairs[:, 1] = self.width * sources
            self._instructions[routine].append((operation, 0, self._placed(pairs), count, 0, values))

    def bundled_sweep(
        self, routine: Routine, part: int, target: int, bundles: Bundles, backward: bool, tier: Tier | None = None
    ) -> None:
        """A triangular solve in place, or one tier of it. The zeros that fill up a bundle are no FLOPs.

        A tier that is not fed takes zeros for its right-hand side, whatever stands there.
        """
        if id(bundles) not in self._bundles:
            self._bundles[id(bundles)] = self._placed(bundles.places), self._stored(bundles.values, bundles.values)
        places, values = self._bundles[id(bundles)]
        operation = Operation.BACKWARD_BUNDLES if backward else Operation.FORWARD_BUNDLES
        _, own, entries = tier or Tier(0, range(len(bundles.places)), bundles.entries)
        places += own.start * bundles.places.shape[1]
        values += 0 if backward else own.start * VECTOR
        is_unfed = tier is not None and tier is not bundles.tiers[Use.FED]
        if own:
            self._instructions[routine].append((operation, self.width * target, places, len(own), -is_unfed, values))
        self.flops[routine, part] += (self._multiply + self._add) * entries

    def sweep(self, routine: Routine, part: int, target: int, source: int, entries: Entries) -> None:
        """In order, x[target + row] -= value * x[source + column]."""
        if count := len(entries.value):
            values = self._stored(entries.value)
            self._listed(routine, Operation.SWEEP, target + entries.row, source + entries.column, values)
            self.flops[routine, part] += (self._multiply + self._add) * count

    def accumulate(self, routine: Routine, part: int | None, targets: Integers, sources: Integers) -> None:
        self._listed(routine, Operation.ACCUMULATE, targets, sources)
        if part is not None:
            self.flops[routine, part] += self._add * len(targets)

    def move(self, routine: Routine, targets: Integers, sources: Integers) -> None:
        self._listed(routine, Operation.MOVE, targets, sources)

    def product(self, routine: Routine, part: int, target: int, source: int, matrix: Array) -> None:
        """x[target:] = matrix @ x[source:]."""
        (rows, columns) = matrix.shape
        height = PANEL // self.width
        padded = np.zeros((-(-rows // height), height, columns), dtype=self.dtype)
        padded.reshape(len(padded) * height, columns)[:rows] = matrix
        values = self._stored(padded.transpose(0, 2, 1), matrix)
        self._write(routine, Operation.PRODUCT, target, source, rows, columns=columns, values=values)
        self.flops[routine, part] += rows * max(0, columns * (self._multiply + self._add) - self._add)

    def subtract_product(self, routine: Routine, part: int, target: int, source: int, matrix: Array) -> None:
        """x[target:] -= matrix @ x[source:], entry by entry."""
        columns, rows = np.indices(matrix.T.shape).reshape(2, -1)
        self.sweep(routine, part, target, source, Entries(rows, columns, matrix.T.ravel()))

    def home_of(self, source: Array) -> Array:
        """Once finished: a view of the values that stand for an array. A matrix is (panels, columns, rows of one)."""
        _, first, shape = self._homes[id(source)]
        return self.values[first : first + self.width * math.prod(shape)].view(self.dtype).reshape(shape)

    def place_of(self, source: Array) -> int:
        """Among the values."""
        return self._homes[id(source)][1] // self.width

    def finish(self) -> Routines:
        self.values = values = aligned_zeros(self.value_count)
        while self._values:
            first, doubles = self._values.pop()
            values[first : first + len(doubles)] = doubles
        places = np.concatenate(self._places)
        self._places.clear()
        listed = [instruction for routine in Routine for instruction in self._instructions[routine]]
        return Routines(
            np.cumsum([0, *map(len, self._instructions.values())]),
            np.array(listed, dtype=np.int64).reshape(-1, 6),
            places,
            values,
            aligned_zeros(self.width * self.size),
        )
