"""Compiles a program into a function that steps one device at a time, for a run in each lane.

The lines and the sub-steps are emitted as for an ordinary kernel. What differs is where values lie: a parameter is
one number, an input is one vector, and each lane has its own clock.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Iterator
from contextlib import contextmanager

from llvmlite import ir

from gridtear_common.compiled import Callback, cgutils, compiled_callback
from gridtear_common.fingerprint import fingerprint
from simulator.kernels.aids import estimate
from simulator.kernels.emit import SIGNATURE, Stepper
from simulator.kernels.program import LANES, Control, Integration, Program, Status
from simulator.kernels.vectors import DOUBLE, LONG, WORD, Emitted, Vectors

_DOUBLES = DOUBLE.as_pointer()
_MASK = ir.IntType(LANES)  # a bit for each lane
_BITS = ir.VectorType(ir.IntType(1), LANES)
# An ordinary kernel's arguments, with devices for blocks. Then their shared rows, the lanes in which each runs, and
# the vector that takes each lane's largest `Status`.
_SIGNATURE = ir.FunctionType(ir.VoidType(), [*SIGNATURE.args, _DOUBLES, _MASK.as_pointer(), _DOUBLES])


class _LaneVectors(Vectors):
    """All lanes have one address."""

    def _offset(self, addresses: Emitted) -> Emitted:
        return self.builder.zext(self.builder.load(addresses), LONG)

    def gather(self, base: Emitted, addresses: Emitted) -> Emitted:
        return self.load(base, self._offset(addresses))

    def scatter_add(self, vector: Emitted, base: Emitted, addresses: Emitted) -> None:
        offset = self._offset(addresses)
        self.store(self.add(self.load(base, offset), vector), base, offset)


class _Device(Stepper):
    """Emits a predictor or a corrector of Heun's method. Rows from `program.rows` on are shared by the lanes."""

    def __init__(self, vectors: Vectors, program: Program, shared: int, arguments: list[Emitted], device: Emitted):
        super().__init__(vectors, program, arguments[: len(SIGNATURE.args)], device)
        self.indexes = vectors.element(arguments[1], self.builder.mul(device, LONG(program.indexes)))
        self.runs = _MASK(-1)  # in these lanes
        self._shared = vectors.element(arguments[-3], self.builder.mul(device, LONG(shared)))

    def load(self, row: int) -> Emitted:
        if row < self.program.rows:
            return super().load(row)
        return self.vectors.spread(self.builder.load(self.vectors.element(self._shared, row - self.program.rows)))

    def store(self, row: int, value: Emitted) -> None:
        if self.program.scan:  # it seldom runs in all lanes at once
            value = self.builder.select(self.builder.bitcast(self.runs, _BITS), value, self.load(row))
        if row >= 0:  # else it is the error, which only a run that is to be blamed needs
            super().store(row, value)

    def scalar(self, control: int) -> Emitted:
        """Of those that are the same in all lanes."""
        return DOUBLE(1) if control == Control.ADVANCE else super().scalar(LANES * control)

    def control(self, control: int) -> Emitted:
        return self.vectors.load(self.controls, LANES * int(control))

    def addresses(self, index: int) -> Emitted:
        return self.vectors.element(self.indexes, index)

    def scanning_lanes(self, line: int) -> Emitted:
        is_due = self.vectors.both(self.evaluation()(line), self.control(Control.REMEMBER))
        return self.builder.bitcast(self.builder.fcmp_ordered("!=", is_due, self.vectors.literal(0)), _MASK)

    def store_memories(self, following: dict[int, Emitted], result: Emitted) -> None:
        vectors, builder = self.vectors, self.builder
        if not following:
            return
        with builder.if_then(self.is_set(Control.PREDICTOR)):
            remembers = self.control(Control.REMEMBER)
            for row, value in following.items():
                self.store(row, vectors.where(remembers, value, self.load(row)))
            for row in self.program.orders:
                raised = vectors.multiply(vectors.both(remembers, following[row]), vectors.literal(Status.RAISED))
                builder.store(vectors.maximum(builder.load(result), raised), result)

    def whole(self, result: Emitted) -> None:
        """Without sub-steps."""
        program, vectors, builder = self.program, self.vectors, self.builder
        value = self.evaluation()
        for number in program.usual_lines():  # every load comes before any store
            value(number)
        for row, line in program.stores:
            self.store(row, value(line))
        for index, line in program.feeds:
            fed = builder.select(builder.bitcast(self.runs, _BITS), value(line), vectors.literal(0))
            vectors.scatter_add(fed, self.network, self.addresses(index))
        if integrations := program.integrations:
            piece = self.control(Control.PIECE)
            half = vectors.multiply(piece, vectors.literal(0.5))

            def moved(each: Integration, length: Emitted, start: Emitted) -> Emitted:
                return self.limited(vectors.multiply_add(length, value(each.rate), start), each, value)

            with builder.if_else(self.is_set(Control.CORRECTOR)) as (corrects, predicts):
                with corrects:
                    states = [moved(each, half, self.load(each.history_row)) for each in integrations]
                    self.store_states(states, result)
                    errors = list(map(vectors.subtract, states, (value(each.value) for each in integrations)))
                    estimate.store_corrections(self, states, errors, result)
                with predicts:
                    for each in integrations:
                        self.store(each.history_row, vectors.multiply_add(half, value(each.rate), value(each.value)))
                        self.store(
                            each.row, moved(each, piece, value(each.value))
                        )  # the corrector tells if it diverges
        self.store_memories({row: value(line) for row, line in (*program.memories, *program.samples)}, result)

    @contextmanager
    def only_in(self, runs: Emitted, result: Emitted, aside: Emitted) -> Iterator[None]:
        """What is emitted within changes nothing in the other lanes. It costs nothing more where there are none."""
        vectors, builder = self.vectors, self.builder
        self.runs = runs
        is_partial = builder.icmp_unsigned("!=", runs, _MASK(-1))
        before = builder.load(result)
        rows = LONG(0), LONG(0 if self.program.scan else LANES * self.program.rows), LONG(LANES)
        with builder.if_then(is_partial, likely=False), cgutils.for_range_slice(builder, *rows) as (offset, _):
            vectors.store(vectors.load(self.values, offset), aside, offset)
        yield
        with builder.if_then(is_partial, likely=False):
            chosen = builder.bitcast(runs, _BITS)
            builder.store(builder.select(chosen, builder.load(result), before), result)
            with cgutils.for_range_slice(builder, *rows) as (offset, _):
                kept = builder.select(chosen, vectors.load(self.values, offset), vectors.load(aside, offset))
                vectors.store(kept, self.values, offset)


def _emit_kernel(program: Program, shared: int, builder: ir.IRBuilder, arguments: list[Emitted]) -> None:
    vectors = _LaneVectors(builder, LANES)
    count, running, statuses = arguments[2], *arguments[-2:]
    result = cgutils.alloca_once_value(builder, vectors.load(statuses, 0))
    aside = cgutils.alloca_once(builder, DOUBLE, size=LANES * (program.rows + 1))
    due = _MASK(-1)
    if program.scan:
        due = _Device(vectors, program, shared, arguments, LONG(0)).scanning_lanes(program.scan[1])
        count = builder.select(builder.icmp_unsigned("!=", due, _MASK(0)), count, LONG(0))
    with cgutils.for_range(builder, count) as loop:
        device = _Device(vectors, program, shared, arguments, loop.index)
        runs = builder.and_(due, builder.load(vectors.element(running, loop.index)))
        runs_at_all = builder.if_then(builder.icmp_unsigned("!=", runs, _MASK(0)), likely=True)
        with runs_at_all, device.only_in(runs, result, aside):
            if program.substepped:
                device.substepped(result)
            else:
                device.whole(result)
    vectors.store(builder.load(result), statuses, 0)


@functools.cache
def _emitter() -> str:
    return fingerprint(_emit_kernel, Program, Integration)


@functools.cache
def lane_kernel(program: Program, shared: int) -> Callback:
    """`shared` counts the rows that the lanes share."""
    name = re.sub(r"[^A-Za-z0-9]", "_", f"{program.name}_lanes")
    emit = functools.partial(_emit_kernel, program, shared)
    return compiled_callback(name, f"{program!r} {shared} {_emitter()}", _SIGNATURE, emit)


def _emit_copy(builder: ir.IRBuilder, arguments: list[Emitted]) -> None:
    offsets, count, lanes, source, target = arguments
    vectors = Vectors(builder, LANES)
    chosen = builder.bitcast(builder.trunc(lanes, _MASK), _BITS)
    with cgutils.for_range(builder, count) as loop:
        offset = builder.zext(builder.load(vectors.element(offsets, loop.index)), LONG)
        vectors.store(
            builder.select(chosen, *(vectors.load(each, offset) for each in (source, target))), target, offset
        )


@functools.cache
def lane_copier() -> Callback:
    """copy(where each vector begins, their count, a bit for each lane to copy, source, target)."""
    signature = ir.FunctionType(ir.VoidType(), [WORD.as_pointer(), LONG, LONG, _DOUBLES, _DOUBLES])
    return compiled_callback("lane_copier", fingerprint(_emit_copy), signature, _emit_copy)
