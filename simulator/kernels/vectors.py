"""Vector arithmetic in LLVM's intermediate language, as Numba's intrinsics emit it."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from gridtear_common.compiled import cgutils

Emitted = Any  # llvmlite's values carry no annotations
DOUBLE = ir.DoubleType()
WORD = ir.IntType(32)
LONG = ir.IntType(64)
_FUSE = ("contract",)  # allows fused multiply-add, and no other departure from IEEE arithmetic
_MANTISSA_BITS = 52
_BIAS = 1023


class Vectors:
    """Operations on vectors of doubles. Those of a program's lines bear the names of the lines' operations."""

    def __init__(self, builder: ir.IRBuilder, lanes: int) -> None:
        self.builder = builder
        self.lanes = lanes
        self.type = ir.VectorType(DOUBLE, lanes)
        self._bits = ir.VectorType(LONG, lanes)

    def literal(self, number: float) -> Emitted:
        return ir.Constant(self.type, [float(number)] * self.lanes)

    def element(self, pointer: Emitted, offset: Emitted | int) -> Emitted:
        return self.builder.gep(pointer, [LONG(offset) if isinstance(offset, int) else offset])

    def load(self, pointer: Emitted, offset: Emitted | int) -> Emitted:
        return self.builder.load(self.builder.bitcast(self.element(pointer, offset), self.type.as_pointer()), align=8)

    def store(self, value: Emitted, pointer: Emitted, offset: Emitted | int) -> None:
        self.builder.store(value, self.builder.bitcast(self.element(pointer, offset), self.type.as_pointer()), align=8)

    def shuffle(self, vector: Emitted, order: list[int]) -> Emitted:
        return self.builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(WORD, len(order)), order))

    def joined(self, pieces: list[Emitted]) -> Emitted:
        """Shorter vectors end to end."""
        while len(pieces) > 1:
            order = list(range(2 * pieces[0].type.count))
            mask = ir.Constant(ir.VectorType(WORD, len(order)), order)
            pieces = [self.builder.shuffle_vector(*pair, mask) for pair in zip(pieces[::2], pieces[1::2], strict=True)]
        return pieces[0]

    def spread(self, scalar: Emitted) -> Emitted:
        return self.shuffle(self.builder.insert_element(self.literal(0), scalar, WORD(0)), [0] * self.lanes)

    def _addressed(self, base: Emitted, addresses: Emitted, lane: int) -> Emitted:
        return self.element(base, self.builder.zext(self.builder.load(self.element(addresses, lane)), LONG))

    def gather(self, base: Emitted, addresses: Emitted) -> Emitted:
        """Lane by lane, which is faster than the gather instruction on most processors."""
        vector = self.literal(0)
        for lane in range(self.lanes):
            value = self.builder.load(self._addressed(base, addresses, lane))
            vector = self.builder.insert_element(vector, value, WORD(lane))
        return vector

    def scatter_add(self, vector: Emitted, base: Emitted, addresses: Emitted) -> None:
        for lane in range(self.lanes):
            target = self._addressed(base, addresses, lane)
            value = self.builder.extract_element(vector, WORD(lane))
            self.builder.store(self.builder.fadd(self.builder.load(target), value), target)

    def delayed(self, ring: Emitted, slots: int, value: Emitted, count: Emitted, ago: Emitted) -> Emitted:
        """Put a value in the slot of a count that all lanes share, and give each lane what was put there `ago` before.

        The last evaluation at a count has the last word, so others before it do no harm.
        """
        builder = self.builder

        def offsets(whole: Emitted) -> Emitted:
            bits = builder.bitcast(builder.fadd(whole, self.literal(1.5 * 2.0**_MANTISSA_BITS)), self._bits)
            return builder.mul(builder.and_(bits, self._whole(slots - 1)), self._whole(self.lanes))

        self.store(value, ring, builder.extract_element(offsets(count), WORD(0)))
        earlier = offsets(builder.fsub(count, ago))
        for lane in range(self.lanes):
            address = self.element(self.element(ring, lane), builder.extract_element(earlier, WORD(lane)))
            value = builder.insert_element(value, builder.load(address), WORD(lane))
        return value

    def _intrinsic(self, name: str, value: Emitted) -> Emitted:
        kind = ir.FunctionType(self.type, [self.type])
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.{name}.v{self.lanes}f64")
        return self.builder.call(function, [value])

    def _truth(self, value: Emitted) -> Emitted:
        return self.builder.fcmp_unordered("!=", value, self.literal(0))

    def _number(self, mask: Emitted) -> Emitted:
        return self.builder.select(mask, self.literal(1), self.literal(0))

    def add(self, left: Emitted, right: Emitted) -> Emitted:
        return self.builder.fadd(left, right, flags=_FUSE)

    def subtract(self, left: Emitted, right: Emitted) -> Emitted:
        return self.builder.fsub(left, right, flags=_FUSE)

    def multiply(self, left: Emitted, right: Emitted) -> Emitted:
        return self.builder.fmul(left, right, flags=_FUSE)

    def multiply_add(self, left: Emitted, right: Emitted, addend: Emitted) -> Emitted:
        return self.add(self.multiply(left, right), addend)

    def divide(self, left: Emitted, right: Emitted) -> Emitted:
        return self.builder.fdiv(left, right)

    def negate(self, value: Emitted) -> Emitted:
        return self.builder.fneg(value, flags=_FUSE)

    def absolute(self, value: Emitted) -> Emitted:
        return self._intrinsic("fabs", value)

    def sqrt(self, value: Emitted) -> Emitted:
        return self._intrinsic("sqrt", value)

    def round(self, value: Emitted) -> Emitted:
        return self._intrinsic("rint", value)

    # A NaN on the left stays one, so that a limiter cannot hide it.
    def minimum(self, left: Emitted, right: Emitted) -> Emitted:
        return self.builder.select(self.builder.fcmp_ordered("<", right, left), right, left)

    def maximum(self, left: Emitted, right: Emitted) -> Emitted:
        return self.builder.select(self.builder.fcmp_ordered(">", right, left), right, left)

    def clamp(self, value: Emitted, low: Emitted, high: Emitted) -> Emitted:
        return self.minimum(self.maximum(value, low), high)

    def deadband(self, value: Emitted, low: Emitted, high: Emitted) -> Emitted:
        return self.subtract(value, self.clamp(value, low, high))

    def less(self, left: Emitted, right: Emitted) -> Emitted:
        return self._number(self.builder.fcmp_ordered("<", left, right))

    def at_most(self, left: Emitted, right: Emitted) -> Emitted:
        return self._number(self.builder.fcmp_ordered("<=", left, right))

    def equal(self, left: Emitted, right: Emitted) -> Emitted:
        return self._number(self.builder.fcmp_ordered("==", left, right))

    def both(self, left: Emitted, right: Emitted) -> Emitted:
        return self._number(self.builder.and_(self._truth(left), self._truth(right)))

    def either(self, left: Emitted, right: Emitted) -> Emitted:
        return self._number(self.builder.or_(self._truth(left), self._truth(right)))

    def where(self, condition: Emitted, then: Emitted, otherwise: Emitted) -> Emitted:
        return self.builder.select(self._truth(condition), then, otherwise)

    def any(self, condition: Emitted) -> Emitted:
        """Whether it holds in some lane, as one bit."""
        lanes = self.builder.bitcast(self._truth(condition), ir.IntType(self.lanes))
        return self.builder.icmp_unsigned("!=", lanes, lanes.type(0))

    def rarely(self, condition: Emitted, emit_then: Callable[[], Emitted], otherwise: Emitted) -> Emitted:
        builder = self.builder
        chosen = cgutils.alloca_once_value(builder, otherwise)
        with builder.if_then(self.any(condition), likely=False):
            builder.store(self.where(condition, emit_then(), otherwise), chosen)
        return builder.load(chosen)

    def power_of_two(self, whole: Emitted) -> Emitted:
        # Adding 2**52 leaves the biased exponent in the lowest bits.
        bits = self.builder.bitcast(self.builder.fadd(whole, self.literal(2.0**_MANTISSA_BITS + _BIAS)), self._bits)
        return self.builder.bitcast(self.builder.shl(bits, self._whole(_MANTISSA_BITS)), self.type)

    def binary_exponent(self, value: Emitted) -> Emitted:
        biased = self.builder.lshr(self.builder.bitcast(value, self._bits), self._whole(_MANTISSA_BITS))
        shifted = self.builder.or_(biased, self._whole((_MANTISSA_BITS + _BIAS) << _MANTISSA_BITS))
        return self.builder.fsub(self.builder.bitcast(shifted, self.type), self.literal(2.0**_MANTISSA_BITS + _BIAS))

    def rough_inverse(self, value: Emitted) -> Emitted:
        """Of a positive number, up to an eighth too large. It takes one subtraction, and a division many times that."""
        bits = self.builder.sub(self._whole(2 * _BIAS << _MANTISSA_BITS), self.builder.bitcast(value, self._bits))
        return self.builder.bitcast(bits, self.type)

    def _whole(self, number: int) -> Emitted:
        return ir.Constant(self._bits, [number] * self.lanes)

    def largest(self, vector: Emitted) -> Emitted:
        """The largest lane, as a scalar."""
        span = self.lanes // 2
        while span:
            vector = self.maximum(vector, self.shuffle(vector, [lane ^ span for lane in range(self.lanes)]))
            span //= 2
        return self.builder.extract_element(vector, WORD(0))
