"""Finds models by their DYR names. A built-in model is the class in the file of its name: nothing registers it."""

from __future__ import annotations

import functools
import importlib
import re
import traceback
from collections import UserDict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from gridtear_common.errors import GridtearError, InputError
from gridtear_common.packages import users_files
from simulator.models.model import Model, trace_of
from simulator.models.own_imports import Imported, OwnImports

Models = Mapping[str, type[Model]]


def by_name(models: Iterable[type[Model]]) -> dict[str, type[Model]]:
    return {name.upper(): model for model in models for name in (model.__name__, *vars(model).get("aliases", ()))}


class _BuiltIn(UserDict[str, Any]):
    """A model's file is imported when the model is first asked for. Until then its module's name stands in for it."""

    def __getitem__(self, name: str) -> Any:
        found = self.data[name]
        return (
            getattr(importlib.import_module(found), found.rpartition(".")[2].upper())
            if isinstance(found, str)
            else found
        )


@functools.cache
def built_in() -> _BuiltIn:
    """Every built-in model that a DYR record can name, aliases included."""
    library = _BuiltIn()
    for path in sorted(Path(__file__).parent.glob("*/[a-z]*.py"), key=str):
        text, name = path.read_bytes().decode(), path.stem.upper()
        if f"\nclass {name}(" in text:
            aliases = re.findall(r'"(\w+)"', text.partition("\n    aliases = (")[2].partition(")")[0])
            library.update(dict.fromkeys([name, *aliases], f"{__package__}.{path.parent.name}.{path.stem}"))
    return library


def with_built_in(own: Models) -> Models:
    return _BuiltIn({**built_in().data, **own})


class ModelFile(NamedTuple):
    models: dict[str, type[Model]]  # by the names that the file gives them
    imports: list[Imported]


def load_models(path: Path) -> dict[str, type[Model]]:
    """The models of a user's Python file, by every name that a DYR record can give them."""
    return with_other_names(read_model_file(path).models)


def with_other_names(own: Models) -> dict[str, type[Model]]:
    """A model that takes the place of a built-in one takes its aliases too, but for those that have their own."""
    if not own:  # a run with no DYR file then need not load the library
        return {}
    replaced = {name: model.__name__.upper() for name, model in built_in().items()}
    return {**{name: own[main] for name, main in replaced.items() if main in own}, **own}


def read_model_file(path: Path) -> ModelFile:
    """Run a user's Python file, and find the models that it defines, but for those named with a leading `_`."""
    if not path.is_file():
        raise InputError(f"{path}: no such model file")
    module = "gridtear_user_models"
    imports = OwnImports(path)
    users_files.add(str(path))
    try:
        with imports.active():
            classes = [
                value for name, value in imports.run(module).items() if isinstance(value, type) and name[0] != "_"
            ]
            defined = [value for value in classes if issubclass(value, Model) and value.__module__ == module]
            for model in defined:
                trace_of(model)
    except GridtearError:
        raise
    except Exception as error:
        place = _place_of(error, [path, *(each.path for each in imports.imported())])
        raise InputError(f"{place}: {type(error).__name__}: {error}") from error
    if not defined:
        raise InputError(f"{path}: defines no model")
    return ModelFile(by_name(defined), imports.imported())


def _place_of(error: Exception, paths: list[Path]) -> str:
    """The last line of the user's own files that the error passed through."""
    places = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
    if isinstance(error, SyntaxError) and error.filename and error.lineno:
        places.append((error.filename, error.lineno))
    own = [f"{file}, line {line}" for file, line in places if Path(file) in paths]
    return own[-1] if own else str(paths[0])
