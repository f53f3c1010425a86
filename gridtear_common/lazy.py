"""Gets at libraries without paying for their import, which would take longer than a small run."""

from __future__ import annotations

import functools
import re
import sys
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec, module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Any


class _Lazy(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # such as tools look for in whatever they come across
            raise AttributeError(name)
        return getattr(import_module(self.__name__), name)


def lazy_module(name: str) -> Any:
    """Stands for a module, which is imported when one of its names is first used."""
    return _Lazy(name)


def _folder(package: str) -> Path:
    found = find_spec(package)
    if found is None or found.origin is None:
        raise ModuleNotFoundError(f"No module named {package!r}", name=package)
    return Path(found.origin).parent


@functools.cache
def extension(name: str) -> Any:
    """A compiled module of a library, without the packages around it. It must import none of them itself."""
    package, *inner = name.split(".")
    if package not in sys.modules and (
        found := PathFinder.find_spec(name, [str(_folder(package).joinpath(*inner[:-1]))])
    ):
        try:
            module = module_from_spec(found)
            assert found.loader
            found.loader.exec_module(module)
            return module
        except ImportError:  # it relies on what its package sets up
            pass
        finally:
            if package not in sys.modules:
                sys.modules.pop(name, None)  # or a later import would not tell its package of it
    return import_module(name)


@functools.cache
def version_of(package: str) -> str:
    for path in (_folder(package) / name for name in ("_version.py", "version.py")):
        text = path.read_text(encoding="utf-8") if path.exists() else ""
        if len(text) < 2000 and (found := re.search(r"""version"? ?[:=] ["'](\d[^"']*)""", text)):
            return found[1]
    return str(import_module(package).__version__)
