"""Runs the network's routines. The loops are emitted as vector instructions, as the kernels are."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from llvmlite import ir

from gridtear_common.compiled import Callback, cgutils, compiled_callback
from gridtear_common.fingerprint import fingerprint
from simulator.kernels.vectors import DOUBLE, LONG, WORD, Emitted, Vectors
from simulator.network.bundles import VECTOR
from simulator.network.routines import PANEL, Operation

_DOUBLES = DOUBLE.as_pointer()
_SIGNATURE = ir.FunctionType(ir.VoidType(), [LONG.as_pointer(), LONG, _DOUBLES, WORD.as_pointer(), _DOUBLES])


class _Operands(NamedTuple):
    """The routines' arrays, then one instruction."""

    vector: Emitted
    places: Emitted
    values: Emitted  # from the instruction's first
    target: Emitted
    source: Emitted
    count: Emitted
    columns: Emitted


def _parts(vectors: Vectors, is_complex: bool, value: Emitted) -> list[Emitted]:
    """The real parts, and any imaginary parts, each in both lanes of its number."""
    if not is_complex:
        return [value]
    return [vectors.shuffle(value, [lane & ~1 | part for lane in range(vectors.lanes)]) for part in (0, 1)]


def _times(vectors: Vectors, is_complex: bool, left: Emitted, right: Emitted) -> list[Emitted]:
    """The terms whose sum is left * right."""
    real, *imaginary = _parts(vectors, is_complex, left)
    return [vectors.multiply(real, right), *(vectors.multiply(each, _times_j(vectors, right)) for each in imaginary)]


def _times_j(vectors: Vectors, value: Emitted) -> Emitted:
    signs = ir.Constant(vectors.type, [-1.0, 1.0] * (vectors.lanes // 2))
    return vectors.builder.fmul(vectors.shuffle(value, [lane ^ 1 for lane in range(vectors.lanes)]), signs)


def _place(vectors: Vectors, places: Emitted, position: int) -> Emitted:
    return vectors.builder.zext(vectors.builder.load(vectors.element(places, position)), LONG)


def _minus_product(vectors: Vectors, is_complex: bool, total: Emitted, left: Emitted, right: Emitted) -> Emitted:
    for term in _times(vectors, is_complex, left, right):
        total = vectors.subtract(total, term)
    return total


def _emit_listed(builder: ir.IRBuilder, is_complex: bool, operands: _Operands, operation: Operation) -> None:
    vectors = Vectors(builder, 1 + is_complex)
    vector = operands.vector
    with cgutils.for_range(builder, operands.count) as loop:
        pair = vectors.element(operands.places, builder.add(operands.source, builder.shl(loop.index, LONG(1))))
        target = _place(vectors, pair, 0)
        result = vectors.load(vector, _place(vectors, pair, 1))
        if operation == Operation.ACCUMULATE:
            result = vectors.add(vectors.load(vector, target), result)
        elif operation == Operation.SWEEP:
            value = vectors.load(operands.values, builder.mul(loop.index, LONG(vectors.lanes)))
            result = _minus_product(vectors, is_complex, vectors.load(vector, target), result, value)
        vectors.store(result, vector, target)


class _BundleLoop:
    """Emits a loop over blocks, and within it one over a block's bundles, so that the block stays in a register."""

    def __init__(self, builder: ir.IRBuilder, is_complex: bool, operands: _Operands, forward: bool) -> None:
        self._builder = builder
        self._operands = operands
        self._direction = LONG(1 if forward else -1)
        self.vectors = Vectors(builder, VECTOR)
        self.numbers = Vectors(builder, 1 + is_complex)
        self.vector = self.vectors.element(operands.vector, operands.target)
        self._index = cgutils.alloca_once_value(builder, LONG(0) if forward else builder.sub(operands.count, LONG(1)))

    @property
    def index(self) -> Emitted:
        return self._builder.load(self._index)

    def places(self) -> list[Emitted]:
        """The present bundle's."""
        count = 2 + VECTOR // self.numbers.lanes
        builder = self._builder
        first = builder.gep(
            self._operands.places, [builder.add(self._operands.source, builder.mul(self.index, LONG(count)))]
        )
        return [_place(self.vectors, first, position) for position in range(count)]

    @contextmanager
    def _repeat(self, condition: Callable[[], Emitted] | None = None) -> Iterator[None]:
        """For as long as there is a bundle, and the condition holds."""
        builder = self._builder
        top, check, body, done = (builder.append_basic_block() for _ in range(4))
        builder.branch(top)
        builder.position_at_end(top)
        builder.cbranch(builder.icmp_unsigned("<", self.index, self._operands.count), check, done)
        builder.position_at_end(check)
        builder.cbranch(condition() if condition else cgutils.true_bit, body, done)
        builder.position_at_end(body)
        yield
        builder.branch(top)
        builder.position_at_end(done)

    @contextmanager
    def blocks(self) -> Iterator[Emitted]:
        with self._repeat():
            yield self.places()[0]

    @contextmanager
    def bundles(self, block: Emitted) -> Iterator[list[Emitted]]:
        with self._repeat(lambda: self._builder.icmp_unsigned("==", self.places()[0], block)):
            yield self.places()[1:]
            self._builder.store(self._builder.add(self.index, self._direction), self._index)


def _emit_forward(builder: ir.IRBuilder, is_complex: bool, operands: _Operands, _: Operation) -> None:
    """Each block is spread to the other ends of its entries."""
    loop = _BundleLoop(builder, is_complex, operands, forward=True)
    vectors = loop.vectors
    numbers = loop.numbers
    vector = loop.vector
    with loop.blocks() as block:
        own = vectors.load(vector, block)
        with loop.bundles(block) as (_, *ends):
            values = vectors.load(operands.values, builder.mul(loop.index, LONG(VECTOR)))
            product = functools.reduce(vectors.add, _times(vectors, is_complex, values, own))
            for lane, end in enumerate(ends):
                share = vectors.shuffle(product, list(range(lane * numbers.lanes, (lane + 1) * numbers.lanes)))
                numbers.store(numbers.subtract(numbers.load(vector, end), share), vector, end)


def _emit_backward(builder: ir.IRBuilder, is_complex: bool, operands: _Operands, _: Operation) -> None:
    """Each block gathers from the other ends of its entries. As in a product, two sums are joined at the end.

    With -1 for `columns`, a block begins at the zeros of the first spare one.
    """
    loop = _BundleLoop(builder, is_complex, operands, forward=False)
    vectors = loop.vectors
    numbers = loop.numbers
    vector = loop.vector
    with loop.blocks() as block:
        sums = [cgutils.alloca_once_value(builder, vectors.literal(0)) for _ in range(numbers.lanes)]
        with loop.bundles(block) as (first_value, *ends):
            others = vectors.joined([numbers.load(vector, end) for end in ends])
            values = vectors.load(operands.values, first_value)
            for held, factor in zip(sums, _parts(vectors, is_complex, values), strict=True):
                builder.store(vectors.multiply_add(factor, others, builder.load(held)), held)
        begun = vectors.load(vector, builder.and_(block, builder.not_(operands.columns)))
        vectors.store(vectors.subtract(begun, _joined_sums(vectors, sums)), vector, block)


def _joined_sums(vectors: Vectors, sums: list[Emitted]) -> Emitted:
    real, *imaginary = map(vectors.builder.load, sums)
    return vectors.add(real, _times_j(vectors, imaginary[0])) if imaginary else real


def _store_some(vectors: Vectors, value: Emitted, pointer: Emitted, offset: Emitted, count: Emitted) -> None:
    """Store the first `count` lanes, or all if that is more."""
    builder = vectors.builder
    lanes = vectors.lanes
    with builder.if_else(builder.icmp_signed(">=", count, LONG(lanes)), likely=True) as (whole, partial):
        with whole:
            vectors.store(value, pointer, offset)
        with partial:
            spilled = builder.bitcast(cgutils.alloca_once_value(builder, value), pointer.type)
            with cgutils.for_range(builder, count) as lane:
                target = vectors.element(pointer, builder.add(offset, lane.index))
                builder.store(builder.load(vectors.element(spilled, lane.index)), target)


def _emit_scale(builder: ir.IRBuilder, is_complex: bool, operands: _Operands, _: Operation) -> None:
    vectors = Vectors(builder, VECTOR)
    vector = operands.vector
    count = operands.count
    with cgutils.for_range_slice(builder, LONG(0), count, LONG(VECTOR)) as (offset, _):
        source = vectors.load(vector, builder.add(operands.source, offset))
        total = functools.reduce(
            vectors.add, _times(vectors, is_complex, vectors.load(operands.values, offset), source)
        )
        _store_some(vectors, total, vector, builder.add(operands.target, offset), builder.sub(count, offset))


def _emit_product(builder: ir.IRBuilder, is_complex: bool, operands: _Operands, _: Operation) -> None:
    """A panel of rows at a time. The real and imaginary parts of the source are summed apart, and joined once."""
    vector, _, values, target, source, count, columns = operands
    vectors = Vectors(builder, PANEL)
    width = 1 + is_complex
    with cgutils.for_range_slice(builder, LONG(0), count, LONG(PANEL)) as (offset, _):
        panel = vectors.element(values, builder.mul(offset, columns))
        sums = [cgutils.alloca_once_value(builder, vectors.literal(0)) for _ in range(width)]
        with cgutils.for_range(builder, columns) as loop:
            column = vectors.load(panel, builder.mul(loop.index, LONG(PANEL)))
            number = vectors.element(vector, builder.add(source, builder.mul(loop.index, LONG(width))))
            for part, held in enumerate(sums):
                factor = vectors.spread(builder.load(vectors.element(number, part)))
                builder.store(vectors.multiply_add(column, factor, builder.load(held)), held)
        total = _joined_sums(vectors, sums)
        _store_some(vectors, total, vector, builder.add(target, offset), builder.sub(count, offset))


def _emit_zero(builder: ir.IRBuilder, is_complex: bool, operands: _Operands, _: Operation) -> None:
    cgutils.memset(builder, builder.gep(operands.vector, [operands.target]), builder.mul(operands.count, LONG(8)), 0)


def _emit_copy(builder: ir.IRBuilder, is_complex: bool, operands: _Operands, _: Operation) -> None:
    target, source = (builder.gep(operands.vector, [offset]) for offset in (operands.target, operands.source))
    cgutils.raw_memcpy(builder, target, source, operands.count, 8)


_EMITTERS = {
    Operation.ZERO: _emit_zero,
    Operation.COPY: _emit_copy,
    Operation.SCALE: _emit_scale,
    Operation.PRODUCT: _emit_product,
    Operation.FORWARD_BUNDLES: _emit_forward,
    Operation.BACKWARD_BUNDLES: _emit_backward,
    **dict.fromkeys((Operation.SWEEP, Operation.ACCUMULATE, Operation.MOVE), _emit_listed),
}


def _emit_instruction(builder: ir.IRBuilder, is_complex: bool, arrays: list[Emitted], instruction: Emitted) -> None:
    vector, places, values = arrays
    operation, *rest, first_value = (builder.load(builder.gep(instruction, [LONG(field)])) for field in range(6))
    operands = _Operands(vector, places, builder.gep(values, [first_value]), *rest)
    done = builder.append_basic_block()
    switch = builder.switch(operation, done)
    for kind, emit in _EMITTERS.items():
        switch.add_case(int(kind), case := builder.append_basic_block())
        builder.position_at_end(case)
        emit(builder, is_complex, operands, kind)
        builder.branch(done)
    builder.position_at_end(done)


def _emit_interpreter(is_complex: bool, builder: ir.IRBuilder, arguments: list[Emitted]) -> None:
    instructions, count, *arrays = arguments
    with cgutils.for_range(builder, count) as loop:
        _emit_instruction(builder, is_complex, arrays, builder.gep(instructions, [builder.mul(loop.index, LONG(6))]))


@functools.cache
def interpreter(is_complex: bool) -> Callback:
    """run(instructions, their count, vector, places, values)."""
    emit = functools.partial(_emit_interpreter, is_complex)
    return compiled_callback(f"network_{'complex' if is_complex else 'real'}", fingerprint(emit), _SIGNATURE, emit)
