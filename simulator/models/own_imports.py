"""Runs a user's model file, and notes the user's own modules that it imports. They are inputs, like the file itself."""

from __future__ import annotations

import ast
import builtins
import functools
import hashlib
import importlib.util
import os
import runpy
import site
import sys
import sysconfig
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple

_GRIDTEAR = ("gridtear", "gridtear_common", "partitioner", "simulator", "coupling")
_FIRST_SEEN: weakref.WeakKeyDictionary[ModuleType, str] = weakref.WeakKeyDictionary()  # digests of a script's modules


class Imported(NamedTuple):
    name: str
    path: Path
    digest: str


class _SourceLoader(SourceFileLoader):
    def __init__(self, name: str, path: str, own_builtins: dict[str, Any]) -> None:
        super().__init__(name, path)
        self._builtins = own_builtins

    def __reduce__(self) -> tuple[Any, ...]:
        return SourceFileLoader, (self.name, self.path)  # a module that is pickled takes its loader along

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = self._builtins
        super().exec_module(module)

    def get_code(self, fullname: str) -> CodeType:
        """Never from __pycache__, which misses an edit of the same length within a second."""
        return self.source_to_code(self.get_data(self.path), self.path)


class OwnImports:
    """The imports of one model file.

    Its own modules are in `sys.modules` only while its code imports. So each load runs them afresh, two folders may
    each have a module of one name, and their code is pickled by value for ranks that lack the files. A module that
    the user's script has imported is shared with it, as the script may have set values there, until it is edited.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._folder = str(path.resolve().parent)
        self._builtins = {**vars(builtins), "__import__": self._import}
        self._specs: dict[str, ModuleSpec] = {}
        self._modules: dict[str, ModuleType] = {}
        self._globals: dict[str, Any] = {}
        self._added: list[str] = []  # to sys.path, by the user's code
        self._outer_path: list[str] | None = None
        self._shared = {name: module for name, module in list(sys.modules.items()) if _own_file(name, module)}
        self._hidden = {_top(name) for name in self._shared if not self._may_share(name)}

    def run(self, name: str) -> dict[str, Any]:
        """The file's globals. Call this within `active`."""
        importlib.invalidate_caches()  # a module may be newer than Python's listing of its folder
        self._globals = runpy.run_path(str(self._path), {"__builtins__": self._builtins}, name)
        return self._globals

    def imported(self) -> list[Imported]:
        """The user's own modules that the file has imported, at any depth."""
        found = {name: Path(spec.origin) for name, spec in self._specs.items() if spec.origin}
        named = _named_in(self._path, "")
        named += [each for name, path in found.items() for each in _named_in(path, self._specs[name].parent or "")]
        shared = self._reached(name for name in named if _top(name) not in self._hidden)
        found |= {name: Path(str(self._shared[name].__file__)) for name in shared}
        for namespace in (self._globals, *map(vars, self._modules.values())):  # some are loaded by their paths
            modules = [value for value in namespace.values() if type(value) is ModuleType]
            found |= {each.__name__: Path(str(each.__file__)) for each in modules if _own_file(each.__name__, each)}
        return [Imported(name, path.absolute(), _digest(path)) for name, path in sorted(found.items())]

    @contextmanager
    def active(self) -> Iterator[None]:
        if self._outer_path is not None:
            yield
            return
        self._outer_path = outer = list(sys.path)
        hidden = self._take_out(self._hidden | set(self._modules))
        sys.modules.update(self._modules)
        sys.path[:0] = self._added
        sys.meta_path.insert(0, self)
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            self._added = [entry for entry in sys.path if entry not in outer]
            sys.path[:] = outer
            self._outer_path = None
            self._modules = self._take_out(self._hidden | set(self._specs))
            sys.modules.update(hidden)

    def find_spec(self, name: str, path: Sequence[str] | None, _: ModuleType | None = None) -> ModuleSpec | None:
        """Gridtear's packages come first, then installed ones, and then what lies beside the model file."""
        if _top(name) in _GRIDTEAR:
            return None if path else PathFinder.find_spec(name, [str(Path(__file__).parents[2])])
        finders = (finder for finder in sys.meta_path if not isinstance(finder, OwnImports))
        spec = next(filter(None, (finder.find_spec(name, path) for finder in finders)), None)
        if path is None and not (spec and spec.origin and not _is_own(spec)):
            added = [entry for entry in sys.path if entry not in (self._outer_path or ())]
            beside = PathFinder.find_spec(name, [*added, self._folder])
            if beside and (beside.origin or not spec):
                spec = beside
        if spec is None or not _is_own(spec):
            return None
        if isinstance(spec.loader, SourceFileLoader):
            spec.loader = _SourceLoader(name, str(spec.origin), self._builtins)
        elif spec.origin is None:  # a folder with no __init__.py would look for itself along sys.path again
            spec.submodule_search_locations = list(spec.submodule_search_locations or ())
        self._specs[name] = spec
        return spec

    def _import(self, *arguments: Any, **options: Any) -> ModuleType:
        """For an import within a model's method, which runs again when the model is traced for another terminal."""
        with self.active():
            return builtins.__import__(*arguments, **options)

    @staticmethod
    def _take_out(packages: set[str]) -> dict[str, ModuleType]:
        return {name: sys.modules.pop(name) for name in list(sys.modules) if _top(name) in packages}

    def _may_share(self, name: str) -> bool:
        """Not if another of its name lies beside the model file, or if it or one that it imports has been edited."""
        beside = None if "." in name else PathFinder.find_spec(name, [self._folder])
        if (
            beside
            and beside.origin
            and Path(beside.origin).resolve() != Path(str(self._shared[name].__file__)).resolve()
        ):
            return False
        return not self._edited or self._edited.isdisjoint(self._reached([name]))

    @functools.cached_property
    def _edited(self) -> set[str]:
        return {name for name, module in self._shared.items() if _is_edited(module)}

    def _reached(self, names: Iterable[str]) -> set[str]:
        """Those of the script's modules that have these names, and all of them that those import."""
        reached: set[str] = set()
        waiting = list(names)
        while waiting:
            if (name := waiting.pop()) in self._shared and name not in reached:
                reached.add(name)
                module = self._shared[name]
                waiting += _named_in(Path(str(module.__file__)), module.__package__ or "")
        return reached


def _top(name: str) -> str:
    return name.partition(".")[0]


def _digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


@functools.cache
def _installed_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path("stdlib"), sysconfig.get_path("platstdlib"), *site.getsitepackages()]
    return tuple(f"{form}{os.sep}" for folder in folders for form in (folder, os.path.realpath(folder)))


def _is_installed(path: str) -> bool:
    return path.startswith(_installed_folders()) or "site-packages" in path or "dist-packages" in path


def _is_own(spec: ModuleSpec) -> bool:
    if spec.origin is None:
        return bool(spec.submodule_search_locations) and not any(
            map(_is_installed, spec.submodule_search_locations or ())
        )
    return spec.has_location and not _is_installed(spec.origin) and Path(spec.origin).is_file()


def _own_file(name: str, module: object) -> bool:
    path = vars(module).get("__file__") if type(module) is ModuleType else None
    is_candidate = isinstance(path, str) and _top(name) not in (*_GRIDTEAR, "__main__", "__mp_main__")
    return is_candidate and not _is_installed(str(path)) and Path(str(path)).is_file()


def _is_edited(module: ModuleType) -> bool:
    """Since it was first seen here; before that, by the time and the size that its bytecode has noted."""
    path = Path(str(module.__file__))
    if module not in _FIRST_SEEN:
        _FIRST_SEEN[module] = _digest(path)
        with suppress(OSError), Path(vars(module).get("__cached__") or "").open("rb") as file:
            header = file.read(16)
            stamp = (int(path.stat().st_mtime) % 2**32).to_bytes(4, "little") + path.stat().st_size.to_bytes(
                4, "little"
            )
            if header[4:8] == bytes(4) and header[8:] != stamp:
                _FIRST_SEEN[module] = ""
    return _FIRST_SEEN[module] != _digest(path)


def _named_in(path: Path, package: str) -> list[str]:
    """Each module that a file's import statements may mean, with the packages above it."""
    names = []
    with suppress(SyntaxError, ValueError):  # a compiled module has no statements, and a broken one fails as it runs
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
                names += [str(each.value) for each in node.args[:1] if isinstance(each, ast.Constant)]
            elif isinstance(node, ast.ImportFrom) and (package or not node.level):
                with suppress(ImportError):
                    base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                    names += [f"{base}.{alias.name}" for alias in node.names]
    return [name.rsplit(".", depth)[0] for name in names for depth in range(name.count(".") + 1)]
