"""Names code by all that it is made of, so that what was compiled or measured from other code is never taken for it.

It reads the loaded bytecode and values, not the files: a constant counts wherever it came from, a file that is edited
during a run does not, and nor do comments or the functions next door. It imports neither Numba nor NumPy.
"""

from __future__ import annotations

import enum
import functools
import hashlib
import importlib
import opcode
import sys
from collections.abc import Iterator
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

from gridtear_common.packages import PACKAGES

_PLAIN = {type(None), bool, int, float, complex, str, bytes}


def fingerprint(*roots: object) -> str:
    """A hash of functions, classes and values, and of all that they name in turn. A library counts by its version.

    A function that a `numba.extending.overload` implements does not name that overload: give it as a root.
    """
    walk = _Walk()
    walk.add(roots)
    return hashlib.sha256("\0".join(walk.words).encode(errors="backslashreplace")).hexdigest()


def modules_fingerprint(*modules: ModuleType) -> str:
    """A hash of whole source files, and of the constants, layouts and compiled functions that they hold or import."""
    sources = [hashlib.sha256(Path(module.__file__ or "").read_bytes()).digest() for module in modules]
    held = [value for module in modules for name, value in vars(module).items() if name.isupper() or _is_fixed(value)]
    names = {module.__name__ for module in modules}
    return fingerprint(
        sources, [each for each in held if not (callable(each) and getattr(each, "__module__", "") in names)]
    )


def _is_fixed(value: object) -> bool:
    return (
        issubclass(value, enum.Enum | tuple) if isinstance(value, type) else "py_func" in getattr(value, "__dict__", ())
    )


@functools.cache
def _library(module: str) -> str | None:
    """The name and version of the library that a module is part of. None for gridtear's and the user's own code."""
    name = module.partition(".")[0]
    if name in sys.stdlib_module_names or name == "numba":  # which may not be imported: the cache adds its version
        return name
    package = vars(sys.modules[name]) if name in sys.modules else {}
    is_installed = any(folder in (package.get("__file__") or "") for folder in ("site-packages", "dist-packages"))
    return f"{name} {package.get('__version__')}" if is_installed and name not in PACKAGES else None


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _names(codes: list[CodeType], instruction: str) -> Iterator[str]:
    """The names that one kind of instruction takes. `dis` would take ten times as long as all the rest."""
    wanted = opcode.opmap[instruction]
    flag_bits = instruction == "LOAD_GLOBAL"
    for code in codes:
        operations = code.co_code[::2]
        place = -1
        while (place := operations.find(wanted, place + 1)) >= 0:
            first = place
            while operations[first - 1] == opcode.EXTENDED_ARG:
                first -= 1
            yield code.co_names[int.from_bytes(code.co_code[2 * first + 1 : 2 * place + 2 : 2]) >> flag_bits]


class _Walk:
    def __init__(self) -> None:
        self.words: list[str] = []
        self._seen: dict[int, tuple[int, object]] = {}  # holds each object, so that its id is not used again

    def add(self, value: Any) -> None:
        kind = type(value)
        if kind in _PLAIN:
            self.words.append(repr(value))
        elif id(value) in self._seen:
            self.words.append(f"again {self._seen[id(value)][0]}")
        elif kind is CodeType:
            arguments = (value.co_argcount, value.co_kwonlyargcount, value.co_flags, value.co_varnames)
            self.words.append(repr((arguments, value.co_names, value.co_freevars, value.co_exceptiontable)))
            self.words.append(value.co_code.hex())
            self.add(value.co_consts)
        elif kind is tuple and _PLAIN.issuperset(map(type, value)):
            self.words.append(repr(value))
        elif isinstance(value, (tuple, list)):
            self._add_all(kind, len(value), *value)
        elif isinstance(value, (set, frozenset)):
            self._add_all(kind, sorted(map(fingerprint, value)))
        elif isinstance(value, (dict, MappingProxyType)):
            self._add_all(kind, len(value), *value, *value.values())
        else:
            self._seen[id(value)] = len(self._seen), value
            self._add_object(value)

    def _add_all(self, *values: object) -> None:
        for value in values:
            self.add(value)

    def _add_object(self, value: Any) -> None:
        if isinstance(value, FunctionType):
            self._add_function(value)
        elif isinstance(value, type):
            self._add_class(value)
        elif isinstance(value, enum.Enum):
            self._add_all(type(value), value._name_, value._value_)
        elif isinstance(value, ModuleType):
            self._add_all(value.__name__, _library(value.__name__))
        elif isinstance(value, BuiltinFunctionType):
            self._add_all(value.__module__, value.__qualname__)
        elif isinstance(value, MethodType):
            self._add_all(value.__func__, value.__self__)
        elif isinstance(value, property):
            self._add_all(value.fget, value.fset)
        elif isinstance(value, functools.cached_property):
            self.add(value.func)
        elif isinstance(value, functools.partial):
            self._add_all(value.func, value.args, value.keywords)
        elif hasattr(value, "__wrapped__"):  # as Numba's functions and intrinsics do
            self._add_all(value.__wrapped__, getattr(value, "targetoptions", None))
        elif hasattr(value, "__array_interface__"):  # whose repr would round it and leave out its middle
            content = value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).digest()
            self._add_all(repr(value.dtype), value.shape, value.strides, content)
        elif _library(type(value).__module__) is None:
            self._add_all(type(value), value.__getstate__())
        else:  # if this shows an address, nothing is ever found again: slow, but not stale
            self._add_all(type(value), repr(value))

    def _add_function(self, function: FunctionType) -> None:
        self.words.append(f"{function.__module__}.{function.__qualname__}")
        if library := _library(function.__globals__.get("__name__", "")):
            self._add_all(library, getattr(function, "__wrapped__", None))
            return
        self._add_all(function.__code__, function.__defaults__, function.__kwdefaults__)
        codes = list(_nested(function.__code__))
        named = [cell.cell_contents for cell in function.__closure__ or ()]
        named += map(function.__globals__.get, dict.fromkeys(_names(codes, "LOAD_GLOBAL")))
        imports = [name for name in _names(codes, "IMPORT_NAME") if name.partition(".")[0] in PACKAGES]
        named += map(importlib.import_module, imports)
        opened: set[str] = set()
        for value in named:  # which grows by what `module.name` may stand for
            self.add(value)
            if isinstance(value, ModuleType) and value.__name__ not in opened and not _library(value.__name__):
                opened.add(value.__name__)
                named += [vars(value)[name] for code in codes for name in code.co_names if name in vars(value)]

    def _add_class(self, kind: type) -> None:
        library = _library(kind.__module__)
        self.words.append(f"{kind.__module__}.{kind.__qualname__} {library}")
        if library is None:
            self.add(kind.__bases__)
            listed: Any = getattr(kind, "_fields", ())
            if issubclass(kind, enum.Enum):
                listed = {name: member._value_ for name, member in kind.__members__.items()}
            self.add(listed)
            for name, value in list(vars(kind).items()):
                is_bookkeeping = name == "_abc_impl" or (name.startswith("_") and name.endswith("_"))
                if isinstance(value, FunctionType) or not (is_bookkeeping or name in listed):
                    self._add_all(name, value)
