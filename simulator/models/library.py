"""Finds models by their DYR names. A built-in model is the class in the file of its name: nothing registers it."""

from __future__ import annotations

import functools
import importlib
import runpy
from collections.abc import Iterable, Mapping
from pathlib import Path

from gridtear_common.errors import GridtearError, InputError
from simulator.models.model import Model, trace_of

Models = Mapping[str, type[Model]]


def by_name(models: Iterable[type[Model]]) -> dict[str, type[Model]]:
    return {name.upper(): model for model in models for name in (model.__name__, *vars(model).get("aliases", ()))}


@functools.cache
def built_in() -> Models:
    """Every built-in model that a DYR record can name, aliases included."""
    modules = {
        path.stem.upper(): importlib.import_module(f"{__package__}.{path.parent.name}.{path.stem}")
        for path in sorted(Path(__file__).parent.glob("*/[a-z]*.py"))
    }
    return by_name(getattr(module, name) for name, module in modules.items() if hasattr(module, name))


def load_models(path: Path) -> dict[str, type[Model]]:
    """Run a user's Python file, and return the models that it defines, but for those named with a leading `_`."""
    if not path.is_file():
        raise InputError(f"{path}: no such model file")
    module = "gridtear_user_models"
    try:
        defined = [
            value
            for name, value in runpy.run_path(str(path), run_name=module).items()
            if isinstance(value, type) and issubclass(value, Model) and value.__module__ == module and name[0] != "_"
        ]
        for model in defined:
            trace_of(model)
    except GridtearError:
        raise
    except Exception as error:
        raise InputError(f"{path}{_line_of(error, path)}: {type(error).__name__}: {error}") from error
    if not defined:
        raise InputError(f"{path}: defines no model")
    return by_name(defined)


def _line_of(error: Exception, path: Path) -> str:
    line = getattr(error, "lineno", None)
    frame = error.__traceback__
    while frame:
        if frame.tb_frame.f_code.co_filename == str(path):
            line = frame.tb_lineno
        frame = frame.tb_next
    return f", line {line}" if line else ""
