"""Calls from compiled code into C: kernels, MPI and the clock.

Addresses are passed as data, so that the compiled code holds none, can be cached, and serves any MPI.
"""

from __future__ import annotations

import time
from typing import Any

from llvmlite import ir

from gridtear_common.compiled import cgutils, intrinsic, types
from simulator.kernels.vectors import DOUBLE, LONG, WORD, Emitted


def _calling(result: str, result_type: ir.Type) -> Any:
    """An intrinsic that calls an address with a tuple of integers, as which addresses are passed too."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[Emitted]) -> Emitted:
        given = zip(cgutils.unpack_tuple(builder, arguments[1]), signature.args[1], strict=True)
        words = [context.cast(builder, value, kind, types.int64) for value, kind in given]
        function = ir.FunctionType(result_type, [LONG] * len(words))
        return builder.call(builder.inttoptr(arguments[0], function.as_pointer()), words)

    def typed(context, address, words):  # type: ignore[no-untyped-def]
        return getattr(types, result)(types.int64, words), generate

    return intrinsic(typed)


call_for_number = _calling("float64", DOUBLE)
call_for_status = _calling("int32", WORD)


@intrinsic
def now(context):  # type: ignore[no-untyped-def]
    """Nanoseconds, on the clock that `python_now` reads."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[Emitted]) -> Emitted:
        moment = cgutils.alloca_once(builder, LONG, size=2)
        kind = ir.FunctionType(WORD, [WORD, moment.type])
        function = cgutils.get_or_insert_function(builder.module, kind, "clock_gettime")
        builder.call(function, [WORD(time.CLOCK_MONOTONIC), moment])
        seconds = builder.load(moment)
        nanoseconds = builder.load(builder.gep(moment, [LONG(1)]))
        return builder.add(builder.mul(seconds, LONG(10**9)), nanoseconds)

    return types.int64(), generate


def python_now() -> int:
    return time.clock_gettime_ns(time.CLOCK_MONOTONIC)


@intrinsic
def give_way(context):  # type: ignore[no-untyped-def]
    """Let another process have this core, if one is waiting for it."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[Emitted]) -> Emitted:
        return builder.call(
            cgutils.get_or_insert_function(builder.module, ir.FunctionType(WORD, []), "sched_yield"), []
        )

    return types.int32(), generate
