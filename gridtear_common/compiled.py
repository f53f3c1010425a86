"""Numba compilation, with a cache that survives damage, read-only installs and ranks that start together.

Numba's own cache sits beside the source, trusts what it reads, and misses a change in a callee's file. Here each
entry is one file in the user's cache folder, named by a hash of all that went into it and checked before use.
"""

from __future__ import annotations

import functools
import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
from numba.core import caching, serialize
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from gridtear_common.files import cache_folder, replacing

Function = TypeVar("Function", bound=Callable[..., Any])
_DIGEST_BYTES = hashlib.sha256().digest_size


class _CheckedCache(caching.NullCache):
    def __init__(self, name: str, identity: Callable[[], str]) -> None:
        self._name = name
        self._identity = identity

    def _path(self, signature: Any, context: Any) -> Path:
        versions = (sys.version, numba.__version__, llvmlite.__version__, context.codegen().magic_tuple())
        key = hashlib.sha256(repr((self._identity(), str(signature), versions)).encode()).hexdigest()
        return cache_folder() / "kernels" / f"{self._name}-{key[:32]}.bin"

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            stored = self._path(signature, context).read_bytes()
        except OSError:
            return None
        digest = stored[:_DIGEST_BYTES]
        payload = stored[_DIGEST_BYTES:]
        if hashlib.sha256(payload).digest() != digest:
            return None
        rtsys.initialize(context)
        # Numba's own form of a compiled function, which this process's user wrote: never an input file.
        return CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, signature: Any, result: Any) -> None:
        if result.library.has_dynamic_globals:
            return
        payload = serialize.dumps(result._reduce())
        path = self._path(signature, result.target_context)
        with suppress(OSError):  # without a writable cache, the next run compiles again
            path.parent.mkdir(parents=True, exist_ok=True)
            with replacing(path) as scratch:
                scratch.write_bytes(hashlib.sha256(payload).digest() + payload)


@functools.cache
def source_digest(*paths: Path) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


def _reachable_files(function: Any, seen: set[Any]) -> set[Path]:
    """The files of a function and of every compiled function or intrinsic that it names, at any depth."""
    seen.add(function)
    files = {Path(function.__code__.co_filename)}
    for name in function.__code__.co_names:
        named = function.__globals__.get(name)
        callee = getattr(named, "py_func", None) or getattr(named, "_defn", None)
        if callee is not None and callee not in seen:
            files |= _reachable_files(callee, seen)
    return files


def _cached(function: Function, **options: bool) -> Function:
    dispatcher = numba.njit(function, error_model="numpy", nogil=True, no_cfunc_wrapper=True, **options)
    dispatcher._cache = _CheckedCache(
        f"{function.__module__}.{function.__name__}",
        lambda: source_digest(Path(__file__), *sorted(_reachable_files(function, set()))),
    )
    return cast(Function, dispatcher)


def _helper(function: Function, **options: bool) -> Function:
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(function, error_model="numpy", forceinline=True, **wrappers, **options))


def compiled(function: Function) -> Function:
    """Compile a function with Numba on its first call, and keep the machine code for later runs."""
    return _cached(function)


def inlined(function: Function) -> Function:
    """Compile a helper that only compiled code calls. It needs no wrapper for Python, so it compiles sooner."""
    return _helper(function)


def compiled_bare(function: Function) -> Function:
    """As `compiled`, for code that allocates nothing, and so need not count references to its arrays."""
    return _cached(function, _nrt=False)


def helper_bare(function: Function) -> Function:
    """As `inlined`, for `compiled_bare` code."""
    return _helper(function, _nrt=False)


def compiled_callback(function: Callable[..., Any], signature: Any, name: str, identity: str) -> Any:
    """Compile a C callback now. `identity` must change whenever the code that it generates would."""
    callback = CFunc(function, (signature.args, signature.return_type), locals={}, options={"error_model": "numpy"})
    callback._cache = _CheckedCache(name, lambda: identity)
    callback.compile()
    return callback
