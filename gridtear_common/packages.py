"""Keeps gridtear's packages apart from a user's own `simulator.py` or `coupling/`, which Python would find first."""

from __future__ import annotations

import sys
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

PACKAGES = ("gridtear", "gridtear_common", "partitioner", "simulator", "coupling")
users_files: set[str] = set()  # of Python, that this process has run
_ROOT = Path(__file__).parent.parent
_pinned: set[str] = set()


class _Finder:
    @staticmethod
    def find_spec(name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(_ROOT)]) if name in _pinned else None


def pin(*names: str) -> None:
    """From now on these names import the packages beside this one, whatever is on the path."""
    _pinned.update(names)
    if _Finder not in sys.meta_path:
        sys.meta_path.insert(0, _Finder)


def claim(*names: str) -> None:
    """As `pin`, in a user's script. That may mean to import its own module of such a name, so one is refused, unrun."""
    for name in names:
        if name not in _pinned and (rival := _rival(name)):
            raise _in_one_line(ImportError(f"rename {rival}: it hides gridtear's own package {name!r}", name=name))
        pin(name)


def _rival(name: str) -> Path | None:
    if name in sys.modules:
        found = getattr(sys.modules[name], "__spec__", None)
    else:
        folders = [each for place, each in enumerate(sys.path) if place == 0 or not _is_passed_over(each)]
        found = PathFinder.find_spec(name, folders)
    if found is None or not found.has_location or found.origin is None:  # a folder of data is no module
        return None
    path = Path(found.origin).parent if found.submodule_search_locations else Path(found.origin)
    return None if path.resolve() == (_ROOT / name).resolve() else path


def _is_passed_over(folder: str) -> bool:
    """An empty entry in PYTHONPATH is seldom meant, so the working directory counts only as the script's folder."""
    return Path(folder).exists() and Path(folder).samefile(".") and not _ROOT.samefile(".")


def _in_one_line(refusal: ImportError) -> ImportError:
    """If it ends the script, it is shown without a traceback, as gridtear's other refusals are."""
    show = sys.excepthook

    def show_briefly(kind: Any, error: BaseException, traceback: Any) -> None:
        if error is refusal:
            print(f"gridtear: error: {error}", file=sys.stderr)
        else:
            show(kind, error, traceback)

    sys.excepthook = show_briefly
    return refusal
