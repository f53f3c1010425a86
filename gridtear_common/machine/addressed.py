"""Numba's type for a named tuple that compiled code passes on by its address.

Numba would pass every word of every array in it to each helper: some 500 for the time loop. Only inlining all of them
makes that fast, and then the loop takes twice as long to compile.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.datamodel import models, register_default
from numba.core.imputils import lower_builtin, lower_getattr_generic

Emitted = Any


class Addressed(types.NamedTuple):
    def __init__(self, members: list[Any], python: type) -> None:
        super().__init__(members, python)
        self.name = f"{python.__name__} at an address"  # Numba writes out the name again and again


@register_default(Addressed)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Addressed) -> None:
        super().__init__(manager, kind, ir.IntType(8).as_pointer())


def _layout(context: Any, kind: Addressed) -> ir.Type:
    return ir.LiteralStructType([context.get_value_type(member) for member in kind])


def put(context: Any, builder: ir.IRBuilder, kind: Addressed, members: list[Emitted]) -> Emitted:
    """On the stack of a function that only passes it on, since whatever reads it takes it never to change."""
    place = cgutils.alloca_once(builder, _layout(context, kind))
    for number, member in enumerate(members):
        builder.store(member, cgutils.gep_inbounds(builder, place, 0, number))
    return builder.bitcast(place, context.get_value_type(kind))


def _member(context: Any, builder: ir.IRBuilder, kind: Addressed, address: Emitted, number: int) -> Emitted:
    whole = builder.bitcast(address, _layout(context, kind).as_pointer())

    def read(*path: int) -> Emitted:
        word = builder.load(cgutils.gep_inbounds(builder, whole, 0, number, *path))
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
        return word

    member = kind[number]
    if not isinstance(member, types.Array):
        return read()
    model = context.data_model_manager[member]
    array = ir.Constant(model.get_value_type(), None)
    for field in map(model.get_field_position, ("nitems", "itemsize", "data")):
        array = builder.insert_value(array, read(field), field)
    for field in map(model.get_field_position, ("shape", "strides")):
        for axis in range(member.ndim):
            array = builder.insert_value(array, read(field, axis), [field, axis])
    return array


@lower_getattr_generic(Addressed)
def _by_name(context: Any, builder: ir.IRBuilder, kind: Addressed, address: Emitted, name: str) -> Emitted:
    return _member(context, builder, kind, address, kind.fields.index(name))


@lower_builtin("static_getitem", Addressed, types.IntegerLiteral)
def _by_number(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list[Emitted]) -> Emitted:
    kind = signature.args[0]
    return _member(context, builder, kind, arguments[0], arguments[1] % len(kind))
