"""Compiles a program into a Numba callback that steps through blocks of devices.

The body is one Numba intrinsic that emits vector instructions. So every kernel is vectorised, with no branch and no
call, whatever the optimiser would have made of a loop, and it compiles in a fraction of the time.
"""

from __future__ import annotations

import functools
import hashlib
import re
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gridtear_common.compiled import compiled_callback
from gridtear_common.fingerprint import fingerprint
from simulator.kernels.program import DIVERGED, LANES, LARGEST_ERROR, Control, Integration, Program, Status
from simulator.kernels.vectors import DOUBLE, LONG, Emitted, Vectors

_ROUNDING = 1e-12
_DOUBLES = types.CPointer(types.float64)
# kernel(values, indexes, blocks, substeps, signals, network, controls). It returns a `Status`.
SIGNATURE = types.float64(
    _DOUBLES, types.CPointer(types.uint32), types.int64, types.int64, _DOUBLES, _DOUBLES, _DOUBLES
)

Evaluation = Callable[[int], Emitted]


class _Block:
    """Emits the work on one block of devices."""

    def __init__(
        self, vectors: Vectors, program: Program, arguments: list[Emitted], block: Emitted, scratch: Emitted
    ) -> None:
        values, indexes, _, self.substeps, self.signals, self.network, self.controls = arguments
        self.vectors = vectors
        self.builder = vectors.builder
        self.program = program
        self.scratch = scratch
        self.values = vectors.element(values, self.builder.mul(block, LONG(program.rows * LANES)))
        self.indexes = vectors.element(indexes, self.builder.mul(block, LONG(program.indexes * LANES)))

    def load(self, row: int) -> Emitted:
        return self.vectors.load(self.values, row * LANES)

    def store(self, row: int, value: Emitted) -> None:
        self.vectors.store(value, self.values, row * LANES)

    def scalar(self, control: int) -> Emitted:
        return self.builder.load(self.vectors.element(self.controls, int(control)))

    def control(self, control: int) -> Emitted:
        return self.vectors.spread(self.scalar(control))

    def is_set(self, control: Control) -> Emitted:
        return self.builder.fcmp_ordered("!=", self.scalar(control), DOUBLE(0))

    def addresses(self, index: int) -> Emitted:
        return self.vectors.element(self.indexes, index * LANES)

    def evaluation(self, rows: dict[int, Emitted] | None = None, lines: dict[int, Emitted] | None = None) -> Evaluation:
        """Emits each line when it is first asked for, with some rows and lines given other values."""
        known = dict(lines or {})
        replaced = rows or {}

        def value(number: int) -> Emitted:
            if number not in known:
                operation, arguments, detail = self.program.lines[number]
                if operation == "literal":
                    known[number] = self.vectors.literal(detail)
                elif operation == "row":
                    known[number] = replaced[int(detail)] if detail in replaced else self.load(int(detail))
                elif operation == "control":
                    known[number] = self.control(int(detail))
                elif operation in ("input", "port"):
                    base = self.signals if operation == "input" else self.network
                    known[number] = self.vectors.gather(base, self.addresses(int(detail)))
                else:
                    known[number] = getattr(self.vectors, operation)(*map(value, arguments))
            return known[number]

        return value

    def limited(self, state: Emitted, integration: Integration, value: Evaluation) -> Emitted:
        return self.vectors.clamp(state, *map(value, integration.limits)) if integration.limits else state

    def store_states(self, states: list[Emitted], result: Emitted) -> None:
        vectors = self.vectors
        size = self.vectors.literal(0)
        for integration, state in zip(self.program.integrations, states, strict=True):
            self.store(integration.row, state)
            size = vectors.add(size, vectors.absolute(state))
        sound = vectors.less(size, vectors.literal(DIVERGED))
        self.builder.store(vectors.where(sound, self.builder.load(result), vectors.literal(Status.DIVERGED)), result)

    def store_error(self, states: list[Emitted], errors: list[Emitted], result: Emitted) -> None:
        """The largest among a device's states, each against its own size where that is over 1."""
        vectors = self.vectors
        by_weight: dict[float, list[Emitted]] = {}
        for integration, state, error in zip(self.program.integrations, states, errors, strict=True):
            if integration.is_relative:
                size = vectors.maximum(vectors.literal(1), vectors.absolute(state))
                error = vectors.multiply(error, vectors.rough_inverse(size))
            by_weight.setdefault(integration.weight, []).append(vectors.absolute(error))
        largest = vectors.literal(0)
        for weight, alike in by_weight.items():
            weighted = vectors.multiply(vectors.literal(weight), functools.reduce(vectors.maximum, alike))
            largest = vectors.maximum(largest, weighted)
        self.store(self.program.error_row, largest)
        largest = vectors.minimum(largest, vectors.literal(LARGEST_ERROR))
        self.builder.store(vectors.maximum(self.builder.load(result), largest), result)

    def _aside(self, number: int) -> Emitted:
        return self.builder.gep(self.scratch, [LONG(number)])

    def put_aside(self) -> None:
        """The states and their histories, for `watch`."""
        for number, each in enumerate(self.program.integrations):
            self.builder.store(self.load(each.row), self._aside(2 * number))
            self.builder.store(self.load(each.history_row), self._aside(2 * number + 1))

    def watch(self, result: Emitted) -> None:
        """The error is half the change of a state's rate over the step, times the step. At a limit there is none.

        It reads all from memory: values that stay in registers until here slow a small grid's step by a tenth.
        """
        vectors = self.vectors
        builder = self.builder
        integrations = self.program.integrations
        with builder.if_else(self.is_set(Control.CORRECTOR)) as (corrects, steps_once):
            with corrects:  # which moves the prediction by just that
                states = [self.load(each.row) for each in integrations]
                before = (builder.load(self._aside(2 * number)) for number in range(len(states)))
                self.store_error(states, list(map(vectors.subtract, states, before)), result)
            with steps_once:  # and the history is the rate
                half = vectors.multiply(self.control(Control.PIECE), vectors.literal(0.5))
                states = [self.load(each.row) for each in integrations]
                weights = list(map(self.control, range(Control.KEEP, Control.GAIN + 1)))
                errors = []
                for number, (each, state) in enumerate(zip(integrations, states, strict=True)):
                    last_state, last_rate = (builder.load(self._aside(2 * number + which)) for which in (0, 1))
                    rate = self.load(each.history_row)
                    error = vectors.multiply(half, vectors.subtract(rate, last_rate))
                    if each.limits:
                        held_back = vectors.subtract(state, self.advanced(last_state, last_rate, rate, weights))
                        is_free = vectors.less(vectors.absolute(held_back), vectors.literal(_ROUNDING))
                        error = vectors.where(is_free, error, vectors.literal(0))
                    errors.append(error)
                self.store_error(states, errors, result)

    def advanced(self, state: Emitted, history: Emitted, rate: Emitted, weights: list[Emitted]) -> Emitted:
        """Before its limits."""
        vectors = self.vectors
        keep, recall, gain = weights
        return vectors.multiply_add(gain, rate, vectors.multiply_add(recall, history, vectors.multiply(keep, state)))

    def store_memories(self, following: dict[int, Emitted], result: Emitted) -> None:
        vectors, builder = self.vectors, self.builder
        with builder.if_then(self.is_set(Control.REMEMBER)):
            for row, _ in self.program.samples:
                self.store(row, following[row])
            with builder.if_then(self.is_set(Control.ADVANCE), likely=True):
                for row, _ in self.program.memories:
                    self.store(row, following[row])
                for row in self.program.orders:
                    raised = vectors.where(following[row], vectors.literal(Status.RAISED), vectors.literal(0))
                    builder.store(vectors.maximum(builder.load(result), raised), result)

    def plain(self, result: Emitted) -> None:
        program = self.program
        vectors = self.vectors
        if program.integrations:
            with self.builder.if_then(self.is_set(Control.WATCH)):
                self.put_aside()
        value = self.evaluation()
        for number in range(len(program.lines)):  # every load comes before any store
            value(number)
        for row, line in program.stores:
            self.store(row, value(line))
        for index, line in program.feeds:
            vectors.scatter_add(value(line), self.network, self.addresses(index))
        with self.builder.if_then(self.is_set(Control.ADVANCE), likely=True):
            *weights, save, save_gain = map(self.control, range(Control.KEEP, Control.SAVE_GAIN + 1))
            states = []
            for integration in program.integrations:
                state = value(integration.value)
                rate = value(integration.rate)
                advanced = self.advanced(state, self.load(integration.history_row), rate, weights)
                history = vectors.multiply_add(save_gain, rate, vectors.multiply(save, state))
                self.store(integration.history_row, history)
                states.append(self.limited(advanced, integration, value))
            if states:
                self.store_states(states, result)
        self.store_memories({row: value(line) for row, line in (*program.memories, *program.samples)}, result)
        if program.integrations:
            with self.builder.if_then(self.is_set(Control.WATCH)):
                self.watch(result)

    def substep(self, states: list[Emitted], length: Emitted, inputs: list[dict[int, Emitted]]) -> list[Emitted]:
        """One step of Heun's method, from the inputs at its start to those at its end."""
        vectors = self.vectors
        integrations = self.program.integrations
        rows = [integration.row for integration in integrations]
        first = self.evaluation(dict(zip(rows, states, strict=True)), inputs[0])
        predicted = [vectors.multiply_add(length, first(each.rate), first(each.value)) for each in integrations]
        second = self.evaluation(dict(zip(rows, predicted, strict=True)), inputs[1])
        half = vectors.multiply(length, vectors.literal(0.5))
        return [
            self.limited(
                vectors.multiply_add(half, vectors.add(first(each.rate), second(each.rate)), first(each.value)),
                each,
                second,
            )
            for each in integrations
        ]

    def substep_count(self) -> Emitted:
        idle = self.builder.not_(self.is_set(Control.ADVANCE))
        if not self.program.predicts:
            idle = self.builder.or_(idle, self.is_set(Control.PREDICTOR))
        return self.builder.select(idle, LONG(0), self.substeps)

    def integrate(self, initial: list[Emitted], first: dict[int, Emitted], last: dict[int, Emitted]) -> list[Emitted]:
        """Cross the step in sub-steps, while the inputs move in a straight line from `first` to `last`."""
        vectors = self.vectors
        builder = self.builder
        share = vectors.spread(builder.fdiv(DOUBLE(1), builder.sitofp(self.substeps, DOUBLE)))
        length = vectors.multiply(self.control(Control.PIECE), share)
        slopes = {line: vectors.multiply(vectors.subtract(last[line], first[line]), share) for line in first}
        held = [cgutils.alloca_once_value(builder, state) for state in initial]
        with cgutils.for_range(builder, self.substep_count()) as loop:
            done = vectors.spread(builder.sitofp(loop.index, DOUBLE))
            before = {line: vectors.multiply_add(done, slope, first[line]) for line, slope in slopes.items()}
            after = {line: vectors.add(before[line], slope) for line, slope in slopes.items()}
            states = self.substep([builder.load(holder) for holder in held], length, [before, after])
            for state, holder in zip(states, held, strict=True):
                builder.store(state, holder)
        return [builder.load(holder) for holder in held]

    def substepped(self, result: Emitted) -> None:
        """A corrector crosses the step again, now that it knows the inputs at both ends."""
        program = self.program
        vectors = self.vectors
        builder = self.builder
        corrector = self.is_set(Control.CORRECTOR)
        gathered = self.evaluation()
        now = {line: gathered(line) for _, line in program.previous_inputs}
        previous = {line: self.load(row) for row, line in program.previous_inputs}
        trend = self.control(Control.EXTRAPOLATE)
        first = {line: builder.select(corrector, previous[line], now[line]) for line in now}
        last = {
            line: vectors.multiply_add(trend, vectors.subtract(now[line], previous[line]), now[line]) for line in now
        }
        integrations = program.integrations
        initial = [builder.select(corrector, self.load(each.history_row), self.load(each.row)) for each in integrations]
        final = self.integrate(initial, first, last)

        pairs = zip(integrations, final, initial, strict=True)
        value = self.evaluation({each.row: builder.select(corrector, end, begin) for each, end, begin in pairs}, now)
        following = {row: value(line) for row, line in (*program.memories, *program.samples)}
        for row, output in [(row, value(line)) for row, line in program.stores]:
            self.store(row, output)
        with builder.if_then(self.is_set(Control.ADVANCE), likely=True):
            for integration, state in zip(integrations, initial, strict=True):
                self.store(integration.history_row, state)
            for row, line in program.previous_inputs:
                self.store(row, now[line])
            if program.predicts:  # else its error shows in the devices that it drives
                with builder.if_then(builder.and_(corrector, self.is_set(Control.WATCH))):
                    moves = [
                        vectors.subtract(end, self.load(each.row))
                        for each, end in zip(integrations, final, strict=True)
                    ]
                    self.store_error(final, moves, result)
            self.store_states(final, result)
        self.store_memories(following, result)


def _emit(builder: ir.IRBuilder, program: Program, arguments: list[Emitted]) -> Emitted:
    vectors = Vectors(builder, LANES)
    result = cgutils.alloca_once_value(builder, vectors.literal(0))
    # A size that only the call knows keeps the optimiser from turning this room into registers.
    size = builder.add(LONG(2 * len(program.integrations)), builder.and_(arguments[2], LONG(1)))
    scratch = builder.alloca(vectors.type, size)
    with cgutils.for_range(builder, arguments[2]) as loop:
        block = _Block(vectors, program, arguments, loop.index, scratch)
        if program.substepped:
            block.substepped(result)
        else:
            block.plain(result)
    return vectors.largest(builder.load(result))


def _running(program: Program) -> Callable[..., float]:
    @intrinsic
    def body(context, values, indexes, blocks, substeps, signals, network, controls):  # type: ignore[no-untyped-def]
        return SIGNATURE, lambda _, builder, __, arguments: _emit(builder, program, arguments)

    def callback(values, indexes, blocks, substeps, signals, network, controls):  # type: ignore[no-untyped-def]
        return body(values, indexes, blocks, substeps, signals, network, controls)

    return callback


@functools.cache
def _emitter() -> str:
    return fingerprint(_running, Program, Integration)


_kernels: dict[str, Any] = {}


@functools.lru_cache(maxsize=1024)  # every event deals the devices out again
def kernel(program: Program) -> Any:
    """The program's Numba callback, from memory, from the cache on disk, or compiled now."""
    identity = hashlib.sha256((repr(program) + _emitter()).encode()).hexdigest()
    if identity not in _kernels:
        callback = _running(program)
        # The name becomes the machine code's symbol, which no other kernel may share.
        name = re.sub(r"[^A-Za-z0-9]", "_", program.name)
        callback.__name__ = callback.__qualname__ = f"{name}_{identity[:16]}"
        _kernels[identity] = compiled_callback(callback, SIGNATURE, name, identity)
    return _kernels[identity]
