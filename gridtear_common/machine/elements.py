"""Reads and writes one number of an array in a few instructions.

Numba emits some fifty, which LLVM then boils down to the same few. Nearly all our code is such reading and writing,
so that took an eighth of the time to compile it.
"""

from __future__ import annotations

from typing import Any

from numba.core import cgutils, types
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

Emitted = Any


class _Lower(Lower):
    def _address(self, array: Any, index: Any) -> Emitted | None:
        """None for any other kind of access."""
        kind, index_kind = self.typeof(array.name), self.typeof(index.name)
        is_tuple = isinstance(index_kind, types.BaseTuple)
        kinds = list(index_kind) if is_tuple else [index_kind]
        is_plain = type(kind) is types.Array and isinstance(kind.dtype, types.Number | types.Boolean) and kind.aligned
        if not is_plain or len(kinds) != kind.ndim or not all(isinstance(each, types.Integer) for each in kinds):
            return None
        context, builder = self.context, self.builder
        if context.enable_boundscheck:
            return None
        whole, given = self.loadvar(array.name), self.loadvar(index.name)
        field = context.data_model_manager[kind].get_field_position

        def along_axes(name: str) -> list[Emitted]:
            return [builder.extract_value(whole, [field(name), axis]) for axis in range(kind.ndim)]

        shape, strides = along_axes("shape"), along_axes("strides") if kind.layout == "A" else None
        places = []
        for place, own, length in zip(
            cgutils.unpack_tuple(builder, given) if is_tuple else [given], kinds, shape, strict=True
        ):
            place = context.cast(builder, place, own, types.intp if own.signed else types.uintp)
            if own.signed:
                place = builder.select(
                    builder.icmp_signed("<", place, place.type(0)), builder.add(place, length), place
                )
            places.append(place)
        data = builder.extract_value(whole, field("data"))
        return cgutils.get_item_pointer2(context, builder, data, shape, strides, kind.layout, places)

    def lower_getitem(self, wanted: Any, expression: Any, array: Any, index: Any, signature: Any) -> Emitted:
        if (address := self._address(array, index)) is None:
            return super().lower_getitem(wanted, expression, array, index, signature)
        element = self.typeof(array.name).dtype
        return self.context.cast(
            self.builder, self.context.unpack_value(self.builder, element, address), element, wanted
        )

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Emitted:
        if (address := self._address(array, index)) is None:
            return super().lower_setitem(array, index, value, signature)
        element = self.typeof(array.name).dtype
        number = self.context.cast(self.builder, self.loadvar(value.name), self.typeof(value.name), signature.args[2])
        number = self.context.cast(self.builder, number, signature.args[2], element)
        self.context.pack_value(self.builder, element, number, address)
        return None


@register_pass(mutates_CFG=True, analysis_only=False)
class ShortLowering(NativeLowering):
    _name = "gridtear_lowering"
    lowering_class = _Lower
