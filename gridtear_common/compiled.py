"""Marks functions for Numba to compile. Their machine code is kept, and later runs call it without importing Numba.

Python may pass numbers, arrays, None and tuples of those, named or not, and gets the same back; an array comes back as
a copy. A module with compiled code takes `intrinsic`, `types` and `cgutils` from here, and imports nothing of Numba's.
"""

from __future__ import annotations

import ctypes
import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

from gridtear_common.fingerprint import fingerprint
from gridtear_common.lazy import lazy_module
from gridtear_common.machine.cache import fetch
from gridtear_common.machine.signatures import Kind, is_plain, kind_of, rebuilt

Function = TypeVar("Function", bound=Callable[..., Any])
Class = TypeVar("Class", bound=type)
types = lazy_module("numba.core.types")
cgutils = lazy_module("numba.core.cgutils")
_building = lazy_module("gridtear_common.machine.building")
_Wrapper = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.py_object, ctypes.py_object)


class _Version(NamedTuple):
    """A function's code for one kind of arguments. `machine/wrapping.py` tells how it is called."""

    call: Callable[[tuple[Any, ...], tuple[type, ...]], Any]
    classes: tuple[type, ...]
    result: Kind | None  # if it is to be rebuilt


class Compiled:
    def __init__(self, function: Callable[..., Any], **options: object) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function
        self.targetoptions = options
        self._versions: dict[Kind, _Version] = {}
        self._tried: tuple[_Version, ...] = ()

    @functools.cached_property
    def dispatcher(self) -> Any:
        return _building.dispatcher_of(self.py_func, self.targetoptions)

    @property
    def _numba_type_(self) -> Any:
        return self.dispatcher._numba_type_

    def __reduce__(self) -> str:
        return self.py_func.__qualname__

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if named or len(arguments) != self.py_func.__code__.co_argcount:
            bound = inspect.signature(self.py_func).bind(*arguments, **named)
            bound.apply_defaults()
            arguments = bound.args
        for call, classes, result in self._tried:
            if (found := call(arguments, classes)) is not classes:
                return rebuilt(result, found) if result else found
        call, classes, result = self.load(kind_of(arguments))
        found = call(arguments, classes)
        assert found is not classes, "the code refuses the arguments that it was compiled for"
        return rebuilt(result, found) if result else found

    def load(self, arguments: Kind) -> _Version:
        if arguments not in self._versions:
            name = f"{self.py_func.__module__}.{self.py_func.__name__}"
            classes = tuple(arguments.classes())
            identity = fingerprint(self, repr(arguments), list(dict.fromkeys(classes)))
            code, result, _ = fetch(name, identity, lambda: _building.build_function(self.dispatcher, arguments))
            assert result
            self._versions[arguments] = _Version(
                _Wrapper(code.load()), classes[1:], None if is_plain(result) else result
            )
            self._tried = tuple(self._versions.values())
        return self._versions[arguments]


class _Intrinsic:
    def __init__(self, typed: Callable[..., Any]) -> None:
        self.__wrapped__ = typed

    @functools.cached_property
    def _numba_type_(self) -> Any:
        return _building.intrinsic_type(self.__wrapped__)


class Callback(NamedTuple):
    address: int


def compiled(function: Function) -> Function:
    """Compile a function with Numba on its first call, and keep the machine code for later runs."""
    return cast(Function, Compiled(function))


def inlined(function: Function) -> Function:
    """Compile a helper as a part of the compiled code that calls it."""
    return cast(Function, Compiled(function, forceinline=True))


def compiled_bare(function: Function) -> Function:
    """As `compiled`, for code that allocates nothing, and so need not count references to its arrays."""
    return cast(Function, Compiled(function, _nrt=False))


def helper_bare(function: Function) -> Function:
    """As `inlined`, for `compiled_bare` code."""
    return cast(Function, Compiled(function, forceinline=True, _nrt=False))


def by_address(kind: Class) -> Class:
    """For a large named tuple that only Python makes. Compiled code reads its fields, and passes it on in one word.

    A helper that takes one is inlined only where LLVM sees a gain. The tuple cannot be sliced, starred or returned.
    """
    cast(Any, kind).is_passed_by_address = True
    return kind


def intrinsic(typed: Callable[..., Any]) -> Any:
    """As `numba.extending.intrinsic`."""
    return _Intrinsic(typed)


def load_for(function: Any, *arguments: Any) -> None:
    """Compile or load now what a call with such arguments would, so that no timer counts it later."""
    function.load(kind_of(arguments))


def compiled_callback(name: str, identity: str, signature: Any, emit: Callable[[Any, list[Any]], Any]) -> Callback:
    """A C function of an `ir.FunctionType`. `emit(builder, arguments)` writes its body, and gives its result, if any.

    `identity` is the fingerprint of all that the body is made from.
    """
    entry = fetch(name, f"{identity} {signature}", lambda: _building.build_callback(name, signature, emit))
    return Callback(entry.code.load())
