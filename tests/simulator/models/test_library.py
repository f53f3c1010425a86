import importlib
from pathlib import Path

from simulator.models import library


def test_the_names_that_are_read_off_the_files_are_those_that_importing_them_gives():
    paths = Path(library.__file__).parent.glob("*/[a-z]*.py")
    modules = {
        path.stem.upper(): importlib.import_module(f"simulator.models.{path.parent.name}.{path.stem}") for path in paths
    }
    imported = library.by_name(getattr(module, name) for name, module in modules.items() if hasattr(module, name))
    assert dict(library.built_in()) == imported and len(imported) > 90
