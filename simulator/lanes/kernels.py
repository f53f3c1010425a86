"""Compiles a program into a function that steps one device at a time, for a run in each lane.

The lines and the sub-steps are emitted as for an ordinary kernel. What differs is where values lie: a parameter is
one number, an input is one vector, and each lane has its own clock.
"""

from __future__ import annotations

import copy
import functools
import math
import re
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from enum import IntEnum
from itertools import groupby
from typing import NamedTuple

from llvmlite import ir

from gridtear_common.compiled import Callback, cgutils, compiled_callback
from gridtear_common.fingerprint import fingerprint
from simulator.kernels.aids import estimate
from simulator.kernels.emit import SIGNATURE, Evaluation, Stepper
from simulator.kernels.program import DIVERGED, LANES, NEGLIGIBLE_ERROR, Control, Integration, Program, Status
from simulator.kernels.vectors import DOUBLE, LONG, WORD, Emitted, Vectors

_States = tuple[Integration, ...]
_STATES_AT_ONCE = 12
_DOUBLES = DOUBLE.as_pointer()
_MASK = ir.IntType(LANES)  # a bit for each lane
_BITS = ir.VectorType(ir.IntType(1), LANES)
# An ordinary kernel's arguments, with devices for blocks. Then their shared rows, the lanes in which each runs, and
# the vector that takes each lane's largest `Status`.
_SIGNATURE = ir.FunctionType(ir.VoidType(), [*SIGNATURE.args, _DOUBLES, _MASK.as_pointer(), _DOUBLES])


class Role(IntEnum):
    """Of a kernel."""

    EVALUATES = 0
    FEEDS = 1
    BOTH = 2  # device by device, so that the feed's arithmetic hides the wait for the next one's rows


class Job(NamedTuple):
    """All that a kernel is made from."""

    program: Program
    shared: int  # rows that the lanes share
    owners: tuple[int, ...]  # for each state: its model, among those of a joined plant
    feed: Program | None  # which follows for each device, and is all that runs outside both stages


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

    def __init__(self, vectors: Vectors, job: Job, arguments: list[Emitted], device: Emitted):
        program = job.program
        self._owners = job.owners
        super().__init__(vectors, program, arguments[: len(SIGNATURE.args)], device)
        self.indexes = vectors.element(arguments[1], self.builder.mul(device, LONG(program.indexes)))
        self.runs = _MASK(-1)  # in these lanes
        self._shared = vectors.element(arguments[-3], self.builder.mul(device, LONG(job.shared)))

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

    def whole(self, result: Emitted, corrects: bool) -> None:
        """Without sub-steps. A few models move at a time, so that a plant's values need not all be in registers."""
        program, vectors, builder = self.program, self.vectors, self.builder
        value = self.evaluation()

        def load_first(operation: str, rows: Container[float] | None = None) -> None:
            for number, line in enumerate(program.lines):
                if line.operation == operation and (rows is None or line.detail in rows):
                    value(number)

        load_first("input")  # which may be one of its own rows
        for index, line in program.feeds:
            fed = builder.select(builder.bitcast(self.runs, _BITS), value(line), vectors.literal(0))
            vectors.scatter_add(fed, self.network, self.addresses(index))
        for models in _in_batches(program.integrations, self._owners):
            load_first("row", [each.row for model in models for each in model])
            if corrects:
                self._correct(models, value, result)
            else:
                self._predict(sum(models, ()), value)
        for row, line in program.stores:
            load_first("row", [row])
            self.store(row, value(line))
        if not corrects:
            self.store_memories({row: value(line) for row, line in (*program.memories, *program.samples)}, result)

    def _predict(self, integrations: _States, value: Evaluation) -> None:
        """The corrector tells if it diverges."""
        vectors, piece = self.vectors, self.control(Control.PIECE)
        half = vectors.multiply(piece, vectors.literal(0.5))
        for each in integrations:
            rate, state = value(each.rate), value(each.value)
            self.store(each.history_row, vectors.multiply_add(half, rate, state))
            self.store(each.row, self.limited(vectors.multiply_add(piece, rate, state), each, value))

    def _correct(self, models: list[_States], value: Evaluation, result: Emitted) -> None:
        """One sum of squares mostly shows that no state has diverged and that every error is negligible."""
        vectors = self.vectors
        half = vectors.multiply(self.control(Control.PIECE), vectors.literal(0.5))
        states = {
            each: self.limited(vectors.multiply_add(half, value(each.rate), self.load(each.history_row)), each, value)
            for each in sum(models, ())
        }
        errors = {each: vectors.subtract(state, value(each.value)) for each, state in states.items()}
        by_scale = {2 * math.sqrt(len(states)) / DIVERGED: list(states.values())}
        for each, state in states.items():
            self.store(each.row, state)
            by_scale.setdefault(each.weight / NEGLIGIBLE_ERROR, []).append(errors[each])
        sums = (
            vectors.multiply(
                vectors.literal(scale**2), functools.reduce(vectors.add, map(vectors.multiply, alike, alike))
            )
            for scale, alike in by_scale.items()
        )
        is_calm = vectors.less(functools.reduce(vectors.add, sums), vectors.literal(1))
        with self.builder.if_then(vectors.any(vectors.equal(is_calm, vectors.literal(0))), likely=False):
            for model in models:
                alone = copy.copy(self)
                alone.program = self.program._replace(integrations=model)
                moved = [states[each] for each in model]
                alone.store_states(moved, result)
                estimate.store_largest(alone, moved, [errors[each] for each in model], result)

    @contextmanager
    def only_in(self, runs: Emitted, result: Emitted, aside: Emitted, size: Emitted) -> Iterator[None]:
        """What is emitted within changes nothing in the other lanes. It costs nothing more where there are none."""
        vectors, builder = self.vectors, self.builder
        self.runs = runs
        is_partial = builder.icmp_unsigned("!=", runs, _MASK(-1))
        before = builder.load(result)
        rows = LONG(0), size, LONG(LANES)
        with builder.if_then(is_partial, likely=False), cgutils.for_range_slice(builder, *rows) as (offset, _):
            vectors.store(vectors.load(self.values, offset), aside, offset)
        yield
        with builder.if_then(is_partial, likely=False):
            chosen = builder.bitcast(runs, _BITS)
            builder.store(builder.select(chosen, builder.load(result), before), result)
            with cgutils.for_range_slice(builder, *rows) as (offset, _):
                kept = builder.select(chosen, vectors.load(self.values, offset), vectors.load(aside, offset))
                vectors.store(kept, self.values, offset)


def _in_batches(integrations: _States, owners: tuple[int, ...]) -> list[list[_States]]:
    """Whole models, each as its states."""
    batches: list[list[_States]] = []
    for _, pairs in groupby(zip(owners, integrations, strict=False), key=lambda pair: pair[0]):
        model = tuple(each for _, each in pairs)
        if not batches or sum(map(len, batches[-1])) + len(model) > _STATES_AT_ONCE:
            batches.append([])
        batches[-1].append(model)
    return batches


def _emit_kernel(job: Job, builder: ir.IRBuilder, arguments: list[Emitted]) -> None:
    program, feed = job.program, job.feed
    vectors = _LaneVectors(builder, LANES)
    count, running, statuses = arguments[2], *arguments[-2:]
    result = cgutils.alloca_once_value(builder, vectors.load(statuses, 0))
    aside = cgutils.alloca_once(builder, DOUBLE, size=LANES * (program.rows + 1))
    aside.align = 8 * LANES  # and so is the stack, where registers spill
    # A size that only the call knows keeps the optimiser from holding those rows in registers.
    size = builder.add(LONG(0 if program.scan else LANES * program.rows), builder.lshr(count, LONG(62)))
    due = _MASK(-1)
    first = _Device(vectors, job, arguments, LONG(0))
    if program.scan:
        due = first.scanning_lanes(program.scan[1])
        count = builder.select(builder.icmp_unsigned("!=", due, _MASK(0)), count, LONG(0))

    def step_all(step: Callable[[_Device], None]) -> None:
        with cgutils.for_range(builder, count) as loop:
            device = _Device(vectors, job, arguments, loop.index)
            runs = builder.and_(due, builder.load(vectors.element(running, loop.index)))
            runs_at_all = builder.if_then(builder.icmp_unsigned("!=", runs, _MASK(0)), likely=True)
            with runs_at_all, device.only_in(runs, result, aside, size):
                step(device)

    def step_and_feed(device: _Device) -> None:
        assert feed
        for control in (Control.CORRECTOR, Control.PREDICTOR):
            with builder.if_then(device.is_set(control)):
                device.whole(result, control == Control.CORRECTOR)
        device.program = feed
        device.whole(result, corrects=False)

    if feed:
        step_all(step_and_feed)
    elif program.substepped:
        step_all(lambda device: device.substepped(result))
    elif program.integrations:
        with builder.if_else(first.is_set(Control.CORRECTOR)) as branches:
            for branch, corrects in zip(branches, (True, False), strict=True):
                with branch:
                    step_all(functools.partial(_Device.whole, result=result, corrects=corrects))
    else:
        step_all(lambda device: device.whole(result, corrects=False))
    vectors.store(builder.load(result), statuses, 0)


@functools.cache
def _emitter() -> str:
    return fingerprint(_emit_kernel, Job, Program, Integration)


@functools.cache
def lane_kernel(job: Job) -> Callback:
    name = re.sub(r"[^A-Za-z0-9]", "_", f"{job.program.name}_lanes")
    return compiled_callback(name, f"{job!r} {_emitter()}", _SIGNATURE, functools.partial(_emit_kernel, job))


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
