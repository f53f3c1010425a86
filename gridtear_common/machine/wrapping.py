"""Emits the way from Python into a compiled function and back. Numba's own would need Numba to be there at each call.

It is `entry(arguments, classes)`. It checks each argument against the kind that it was compiled for, whose classes are
listed in `classes`, and returns that very list if one differs.
"""

from __future__ import annotations

import enum
import itertools
import sys
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.np.numpy_support import as_dtype

from gridtear_common.machine.addressed import Addressed, put
from gridtear_common.machine.images import ENTRY
from gridtear_common.machine.signatures import Kind

Emitted = Any
_BYTE, _WORD, _LONG, _DOUBLE = ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.DoubleType()
_OBJECT = _BYTE.as_pointer()
# Offsets in the objects of Python and of NumPy, which their C interfaces fix.
_HEAD = object.__basicsize__
_CLASS, _LENGTH, _ITEMS = _HEAD - 8, _HEAD, tuple.__basicsize__
_DATA, _DIMENSIONS, _SHAPE, _STRIDES, _, _DTYPE, _FLAGS = range(_HEAD, _HEAD + 56, 8)
_CHARACTER, _BYTE_ORDER = _HEAD + 9, _HEAD + 10
_C, _F, _WRITABLE = 0x1, 0x2, 0x400
_SWAPPED = ord(">" if sys.byteorder == "little" else "<")


def numba_type(kind: Kind) -> Any:
    if kind.element:
        element = numba.from_dtype(np.dtype(kind.element))
        return types.Array(element, kind.dimensions, kind.layout, readonly=not kind.is_writable)
    if issubclass(kind.python, tuple):
        members = [numba_type(member) for member in kind.members]
        if getattr(kind.python, "is_passed_by_address", False):
            return Addressed(members, kind.python)
        return types.BaseTuple.from_types(members, kind.python)
    return numba.typeof(next(iter(kind.python)) if issubclass(kind.python, enum.Enum) else kind.python())


def result_kind(result: Any) -> Kind:
    result = types.unliteral(result)
    if isinstance(result, types.BaseTuple) and not isinstance(result, Addressed):
        return Kind(getattr(result, "instance_class", tuple), tuple(map(result_kind, result)))
    if isinstance(result, types.Array) and result.layout == "C":
        return Kind(np.ndarray, (), as_dtype(result.dtype).char, result.ndim, "C")
    if isinstance(result, types.IntEnumMember):
        return Kind(result.instance_class)
    numbers = {types.Boolean: bool, types.Integer: int, types.Float: float, types.Complex: complex}
    for family, python in (numbers | {types.NoneType: type(None)}).items():
        if isinstance(result, family):
            return Kind(python)
    raise TypeError(f"compiled code returns numbers, contiguous arrays, None and tuples of those, not {result}")


class _Wrapper:
    def __init__(self, context: Any, module: ir.Module) -> None:
        self.context = context
        function = ir.Function(module, ir.FunctionType(_OBJECT, [_OBJECT, _OBJECT]), ENTRY)
        self.arguments, self._classes = function.args
        self.builder = ir.IRBuilder(function.append_basic_block())
        self.python = context.get_python_api(self.builder)
        self._places = itertools.count()
        self._differs = function.append_basic_block()
        with self.builder.goto_block(self._differs):
            self.python.incref(self._classes)
            self.builder.ret(self._classes)

    def _field(self, pointer: Emitted, offset: int, kind: ir.Type = _OBJECT) -> Emitted:
        builder = self.builder
        return builder.load(builder.bitcast(builder.gep(pointer, [_LONG(offset)]), kind.as_pointer()))

    def _require(self, left: Emitted, right: Emitted, relation: str = "==") -> None:
        holds = self.builder.append_basic_block()
        self.builder.cbranch(self.builder.icmp_unsigned(relation, left, right), holds, self._differs)
        self.builder.position_at_end(holds)

    def _call(self, name: str, result: ir.Type, *arguments: Emitted) -> Emitted:
        kind = ir.FunctionType(result, [each.type for each in arguments])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, kind, name), arguments)

    def members(self, kind: Kind, given: Emitted) -> list[Emitted]:
        self._require(self._field(given, _LENGTH, _LONG), _LONG(len(kind.members)))
        return [self._taken(each, self._field(given, _ITEMS + 8 * place)) for place, each in enumerate(kind.members)]

    def _taken(self, kind: Kind, given: Emitted) -> Emitted:
        self._require(self._field(given, _CLASS), self._field(self._classes, _ITEMS + 8 * next(self._places)))
        wanted = numba_type(kind)
        if kind.element:
            return self._array(kind, wanted, given)
        if isinstance(wanted, Addressed):
            return put(self.context, self.builder, wanted, self.members(kind, given))
        if isinstance(wanted, types.BaseTuple):
            return self.context.make_tuple(self.builder, wanted, self.members(kind, given))
        if wanted == types.none:
            return self.context.get_dummy_value()
        if isinstance(wanted, types.Complex):
            parts = [self._call(f"PyComplex_{part}AsDouble", _DOUBLE, given) for part in ("Real", "Imag")]
            return cgutils.make_anonymous_struct(self.builder, parts)
        wanted = wanted.dtype if isinstance(wanted, types.EnumMember) else wanted
        if isinstance(wanted, types.Boolean):
            value, found = self._call("PyObject_IsTrue", _WORD, given), types.int32
        elif isinstance(wanted, types.Float):
            value, found = self._call("PyFloat_AsDouble", _DOUBLE, given), types.float64
        else:
            name = "PyLong_AsLongLong" if wanted.signed else "PyLong_AsUnsignedLongLongMask"
            value, found = self._call(name, _LONG, given), types.int64
        return self.context.cast(self.builder, value, found, wanted)

    def _array(self, kind: Kind, wanted: Any, given: Emitted) -> Emitted:
        """The caller holds the array, so the code need not count references to it."""
        builder = self.builder
        dtype = self._field(given, _DTYPE)
        looked_at = _WRITABLE | _C | _F * (kind.layout != "C")
        flags = _WRITABLE * kind.is_writable | {"C": _C, "F": _F, "A": 0}[kind.layout]
        self._require(builder.and_(self._field(given, _FLAGS, _WORD), _WORD(looked_at)), _WORD(flags))
        self._require(self._field(given, _DIMENSIONS, _WORD), _WORD(kind.dimensions))
        self._require(self._field(dtype, _CHARACTER, _BYTE), _BYTE(ord(kind.element)))
        self._require(self._field(dtype, _BYTE_ORDER, _BYTE), _BYTE(_SWAPPED), "!=")
        axes = ir.ArrayType(_LONG, kind.dimensions)
        shape, strides = (self._field(self._field(given, each), 0, axes) for each in (_SHAPE, _STRIDES))
        size = _LONG(1)
        for axis in range(kind.dimensions):
            size = builder.mul(size, builder.extract_value(shape, axis))
        model = self.context.data_model_manager[wanted]
        data = self._field(given, _DATA, self.context.get_data_type(wanted.dtype).as_pointer())
        fields = {"nitems": size, "itemsize": _LONG(np.dtype(kind.element).itemsize), "data": data}
        array = ir.Constant(model.get_value_type(), None)
        for name, value in (fields | {"shape": shape, "strides": strides}).items():
            array = builder.insert_value(array, value, model.get_field_position(name))
        return array

    def _tuple(self, members: list[Emitted]) -> Emitted:
        """It takes the members over, and is null if one of them is."""
        layout = self.context.insert_const_string(self.builder.module, f"({'N' * len(members)})")
        kind = ir.FunctionType(_OBJECT, [_OBJECT], var_arg=True)
        build = cgutils.get_or_insert_function(self.builder.module, kind, "Py_BuildValue")
        return self.builder.call(build, [layout, *members])

    def given_back(self, result: Any, value: Emitted) -> Emitted:
        """In the form that `signatures.rebuilt` takes."""
        context, builder = self.context, self.builder
        result = types.unliteral(result)
        if isinstance(result, types.BaseTuple):
            return self._tuple([*map(self.given_back, result, cgutils.unpack_tuple(builder, value, len(result)))])
        if isinstance(result, types.Array):
            array = context.make_array(result)(context, builder, value)
            content = builder.bitcast(array.data, _OBJECT), builder.mul(array.nitems, array.itemsize)
            shape = self.given_back(types.UniTuple(types.int64, result.ndim), array.shape)
            return self._tuple([shape, self._call("PyByteArray_FromStringAndSize", _OBJECT, *content)])
        return self.python.from_native_value(result.dtype if isinstance(result, types.EnumMember) else result, value)


def emit_wrapper(module: ir.Module, compiled: Any, arguments: Kind) -> None:
    """`compiled` is Numba's result for a call with that tuple of arguments."""
    context, described = compiled.target_context, compiled.fndesc
    wrapper = _Wrapper(context, module)
    builder, python = wrapper.builder, wrapper.python
    values = wrapper.members(arguments, wrapper.arguments)
    with builder.if_then(cgutils.is_not_null(builder, python.err_occurred()), likely=False):  # a number is too large
        builder.ret(_OBJECT(None))
    convention = context.call_conv
    function = ir.Function(
        module, convention.get_function_type(described.restype, described.argtypes), described.mangled_name
    )
    thread = python.save_thread()
    status, value = convention.call_function(
        builder, function, described.restype, described.argtypes, values, attrs=("noinline",)
    )
    python.restore_thread(thread)
    with builder.if_then(status.is_ok, likely=True):
        result = wrapper.given_back(described.restype, value)
        if context.enable_nrt:
            context.nrt.decref(builder, described.restype, value)
        builder.ret(result)
    convention.raise_error(builder, python, status)
    builder.ret(_OBJECT(None))
