"""Compiles a program into a C function that steps through blocks of devices.

Its body is emitted as vector instructions. So every kernel is vectorised, with no call, whatever the optimiser would
have made of a loop, and it compiles in a fraction of the time.
"""

from __future__ import annotations

import functools
import hashlib
import re
from collections.abc import Callable

from llvmlite import ir

from gridtear_common.compiled import Callback, cgutils, compiled_callback
from gridtear_common.fingerprint import fingerprint
from simulator.kernels.aids import estimate, guess
from simulator.kernels.block import Block
from simulator.kernels.program import DIVERGED, LANES, Control, Integration, Program, Status
from simulator.kernels.vectors import DOUBLE, LONG, WORD, Emitted, Vectors

_DOUBLES = DOUBLE.as_pointer()
# kernel(values, indexes, blocks, substeps, signals, network, controls). It returns a `Status`.
SIGNATURE = ir.FunctionType(DOUBLE, [_DOUBLES, WORD.as_pointer(), LONG, LONG, _DOUBLES, _DOUBLES, _DOUBLES])

Evaluation = Callable[[int], Emitted]


class Stepper(Block):
    """Emits the work on one block of devices."""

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
                elif operation == "delayed":
                    ring = self.vectors.element(self.values, int(detail) * LANES)
                    slots = int(self.program.lines[arguments[-1]].detail)
                    known[number] = self.vectors.delayed(ring, slots, *map(value, arguments[:-1]))
                elif operation == "rarely":
                    condition, otherwise = map(value, arguments[::2])
                    aside = self.evaluation(rows, known)  # what it emits is of no use beyond its branch
                    known[number] = self.vectors.rarely(condition, functools.partial(aside, arguments[1]), otherwise)
                else:
                    known[number] = getattr(self.vectors, operation)(*map(value, arguments))
            return known[number]

        return value

    def is_scanning(self, line: int) -> Emitted:
        builder = self.builder
        is_due = builder.fcmp_ordered("!=", builder.extract_element(self.evaluation()(line), LONG(0)), DOUBLE(0))
        return builder.and_(is_due, builder.and_(self.is_set(Control.REMEMBER), self.is_set(Control.ADVANCE)))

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

    def plain(self, result: Emitted, scratch: Emitted) -> None:
        program = self.program
        vectors = self.vectors
        estimate.prepare(self, scratch)
        value = self.evaluation(lines=guess.first_voltages(self, self.evaluation()))
        for number in program.usual_lines():  # every load comes before any store
            value(number)
        for row, line in program.stores:
            self.store(row, value(line))
        for index, line in program.feeds:
            vectors.scatter_add(value(line), self.network, self.addresses(index))
        with self.builder.if_then(self.is_set(Control.ADVANCE), likely=True):
            *weights, save, save_gain = map(self.control, range(Control.KEEP, Control.SAVE_GAIN + 1))
            save = self.builder.select(self.is_set(Control.CORRECTOR), vectors.literal(1), save)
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
        estimate.finish(self, scratch, result)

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
        piece = self.control(Control.PIECE)
        for row, line in program.input_slopes:
            ahead = vectors.multiply_add(piece, self.load(row), last[line])
            last[line] = builder.select(corrector, last[line], ahead)
            with builder.if_then(corrector):
                self.store(row, vectors.divide(vectors.subtract(now[line], previous[line]), piece))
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
                    estimate.store_largest(self, final, moves, result)
            self.store_states(final, result)
        self.store_memories(following, result)


def emit_kernel(program: Program, builder: ir.IRBuilder, arguments: list[Emitted]) -> Emitted:
    vectors = Vectors(builder, LANES)
    result = cgutils.alloca_once_value(builder, vectors.literal(0))
    scratch = estimate.make_scratch(vectors, program, arguments[2])
    blocks = arguments[2]
    if program.scan:
        is_scanning = Stepper(vectors, program, arguments, LONG(0)).is_scanning(program.scan[1])
        blocks = builder.select(is_scanning, blocks, LONG(0))
    with cgutils.for_range(builder, blocks) as loop:
        block = Stepper(vectors, program, arguments, loop.index)
        if program.substepped:
            block.substepped(result)
        else:
            block.plain(result, scratch)
    return vectors.largest(builder.load(result))


@functools.cache
def _emitter() -> str:
    return fingerprint(emit_kernel, Program, Integration)


_kernels: dict[str, Callback] = {}


@functools.lru_cache(maxsize=1024)  # every event deals the devices out again
def kernel(program: Program) -> Callback:
    """The program's code, from memory, from the cache on disk, or compiled now."""
    identity = hashlib.sha256((repr(program) + _emitter()).encode()).hexdigest()
    if identity not in _kernels:
        name = re.sub(r"[^A-Za-z0-9]", "_", program.name)
        _kernels[identity] = compiled_callback(name, identity, SIGNATURE, functools.partial(emit_kernel, program))
    return _kernels[identity]
