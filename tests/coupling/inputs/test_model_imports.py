"""What a user's model file imports is an input like the file itself."""

import csv
import importlib
import os
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from numba import cloudpickle

import gridtear as library
from gridtear_common.errors import InputError
from simulator.models.library import load_models, read_model_file
from tests.coupling.running import GRIDTEAR, finished, gridtear, summary_of

MODEL = """
{imports}
from gridtear.modelling import Governor

class MINE(Governor):
    def mechanical_power(self):
        {inside}
        return self.lag("valve", self.setpoint("pref", self.wanted("pm")) - self.slip / {droop}, 0.2)
"""
STYLES = {
    "a sibling": ("import plant", "", "plant.droop()"),
    "by its own path": (
        "import os, sys\nsys.path.insert(0, os.path.dirname(__file__))\nimport plant",
        "",
        "plant.droop()",
    ),
    "within a method": ("", "from plant import droop", "droop()"),
    "by name": ("import importlib\nplant = importlib.import_module('plant')", "", "plant.droop()"),
}


def write_model(folder, style="a sibling", droop=0.05):
    """The droop lies three imports deep, in a folder with no __init__.py."""
    imports, inside, value = STYLES[style]
    Path(folder, "site_data").mkdir(parents=True)
    Path(folder, "mine.py").write_text(MODEL.format(imports=imports, inside=inside, droop=value))
    Path(folder, "plant.py").write_text(
        "import numpy\nfrom site_data import unit\ndef droop():\n    return unit.DROOP\n"
    )
    Path(folder, "site_data/unit.py").write_text("from .figures import DROOP\n")
    Path(folder, "site_data/figures.py").write_text(f"DROOP = {droop}\n")
    return Path(folder, "mine.py")


def set_droop(folder, droop):
    """With the file's size and time as they were, which is all that Python's bytecode cache looks at."""
    path = Path(folder, "site_data/figures.py")
    before = path.stat()
    path.write_text(f"DROOP = {droop}\n")
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.fixture
def ring(case, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    Path("ring.dyr").write_text(Path("ring.dyr").read_text().replace("'TGOV1' 1 0.05 0.5 1.1 0 2 7 0", "'MINE' 1"))
    yield case
    for name in [name for name in sys.modules if name.partition(".")[0] in ("plant", "site_data")]:
        del sys.modules[name]


def droop_that_runs(model):
    """Once it has settled, each governor's power has risen by the fall in speed over its droop."""
    load = library.ScaleLoad(0.1, 2, 1.5)
    with library.Simulation("ring.toml", models=[model], events=[load], until=20.0) as simulation:
        before = simulation.read("pm:1:1")["pm:1:1"]
        simulation.advance(20.0)
        after = simulation.read("pm:1:1", "speed:1:1")
    return pytest.approx((1 - after["speed:1:1"]) / (after["pm:1:1"] - before), rel=0.02)


@pytest.mark.parametrize("style", STYLES)
def test_each_own_module_is_noted_and_no_installed_one(ring, style):
    model = write_model("models", style)
    path = list(sys.path)
    for _ in range(2):
        assert [each.name for each in read_model_file(model).imports] == [
            "plant",
            "site_data.figures",
            "site_data.unit",
        ]
    assert sys.path == path and "plant" not in sys.modules


@pytest.mark.parametrize("style", STYLES)
def test_so_is_each_that_the_script_has_imported_already(ring, monkeypatch, style):
    model = write_model("models", style)
    alone = read_model_file(model).imports
    monkeypatch.syspath_prepend(Path("models").absolute())
    importlib.import_module("plant")
    assert read_model_file(model).imports == alone


def test_so_is_one_that_is_loaded_by_its_path(ring):
    imports = "from importlib import util\nspec = util.spec_from_file_location('figures', 'figures.py')\n"
    imports += "figures = util.module_from_spec(spec)\nspec.loader.exec_module(figures)"
    Path("figures.py").write_text("DROOP = 0.05\n")
    Path("mine.py").write_text(MODEL.format(imports=imports, inside="", droop="figures.DROOP"))
    assert [each.path.name for each in read_model_file(Path("mine.py")).imports] == ["figures.py"]


def test_an_edit_or_another_folder_runs_the_new_code_in_the_same_process(ring):
    model = write_model("first")
    assert droop_that_runs(model) == 0.05
    set_droop("first", 0.08)
    assert droop_that_runs(model) == 0.08
    assert droop_that_runs(write_model("second", droop=0.05)) == 0.05


def test_a_module_of_the_script_is_shared_until_it_is_edited(ring, monkeypatch):
    model = write_model("models")
    monkeypatch.syspath_prepend("models")
    plant = importlib.import_module("plant")
    plant.unit.DROOP = 0.08
    assert droop_that_runs(model) == 0.08
    assert len(read_model_file(model).imports) == 3
    set_droop("models", 0.04)
    assert droop_that_runs(model) == 0.04
    assert sys.modules["plant"] is plant and len(read_model_file(model).imports) == 3


def test_a_module_that_the_script_imported_before_an_edit_is_not_used(ring, monkeypatch):
    model = write_model("models")
    monkeypatch.syspath_prepend("models")
    importlib.import_module("plant")
    Path("models/site_data/figures.py").write_text("DROOP = 0.080\n")
    assert droop_that_runs(model) == 0.08


@pytest.mark.parametrize(
    "line",
    [
        "run ring.toml --checkpoint-every 1 --resume --ranks 1",
        "screen ring.toml --until 1 --every-bus-above 0 --ranks 1",
        "study k-way ring.toml --parts 3 --repeats 1",
    ],
)
def test_an_edit_is_refused_by_its_files_name(ring, capsys, line):
    write_model("models")
    assert gridtear(f"{line} --models models/mine.py --out out") == 0
    Path("models").rename("moved")
    assert gridtear(f"{line} --models moved/mine.py --out out") == (2 if "study" in line else 0)
    Path("moved").rename("models")
    set_droop("models", 0.08)
    assert gridtear(f"{line} --models models/mine.py --out out") == 2
    assert "figures.py" in capsys.readouterr().err


@pytest.mark.parametrize("style", STYLES)
def test_a_model_is_traced_again_after_its_load_and_packed_without_its_files(ring, style):
    model = load_models(write_model("models", style))["MINE"]
    packed = cloudpickle.dumps(model)
    Path("models").rename("gone")
    for each in (model, *([] if style == "within a method" else [pickle.loads(packed)])):
        instance = each()
        instance.equations()
        assert list(instance.trace.states) == ["valve"]


def test_two_ranks_take_it_though_files_beside_it_have_gridtears_names(ring):
    write_model("models", "by its own path")
    Path("models/coupling").mkdir()
    for name in ("simulator.py", "gridtear.py", "partitioner.py", "coupling/__init__.py"):
        Path("models", name).write_text("raise SystemExit('shadowed')\n")
    line = "screen ring.toml --until 1 --every-bus-above 0 --models models/mine.py"
    job = finished([*GRIDTEAR, *f"{line} --ranks 2 --out two".split()])
    assert job.returncode == 0, job.stderr
    assert gridtear(f"{line} --ranks 1 --out one") == 0
    one, two = (list(csv.reader(Path(folder, "screen.csv").read_text().splitlines())) for folder in ("one", "two"))
    assert one == two and len(one) == 13


def test_a_mistake_in_an_imported_module_is_reported_with_its_file_and_line(ring):
    model = write_model("models")
    for text in ("\nDROOP = 1 / 0\n", "\nDROOP = = 1\n"):
        Path("models/site_data/figures.py").write_text(text)
        with pytest.raises(InputError, match=r"figures\.py, line 2: "):
            load_models(model)


HELD = """
from gridtear.modelling import Blocks

class {name}(Blocks):
    kind, order = "electrical_control", 3

    def equations(self):
        for current in ("active_current", "reactive_current"):
            self.drive(current, self.setpoint(f"held_{{current}}", self.wanted(current)))
"""


def test_a_model_that_replaces_a_built_in_one_takes_its_other_names_but_for_those_with_their_own(tmp_path):
    path = tmp_path / "mine.py"
    path.write_text(HELD.format(name="REECB1"))
    assert {name: model.__name__ for name, model in load_models(path).items()} == {
        "REECB1": "REECB1",
        "REECBU1": "REECB1",
    }
    path.write_text(HELD.format(name="REECBU1") + HELD.format(name="REECB1"))
    assert load_models(path)["REECBU1"].__name__ == "REECBU1"


def test_records_under_another_name_run_the_users_model_or_draw_a_warning(case, monkeypatch):
    from simulator.models.library import built_in

    monkeypatch.setitem(built_in(), "TGOVU1", built_in()["TGOV1"])
    source = MODEL.format(imports="", inside="return self.setpoint('pref', self.wanted('pm'))", droop=1)
    Path("main.py").write_text(source.replace("MINE", "TGOV1"))
    Path("alias.py").write_text(source.replace("MINE", "TGOVU1"))
    library.run(case, "alias", models="alias.py", ranks=1)
    assert any("TGOV1 records run the built-in model" in each for each in summary_of("alias")["warnings"])
    Path("ring.dyr").write_text(Path("ring.dyr").read_text().replace("TGOV1", "TGOVU1"))
    assert np.ptp(library.run(case, "main", models="main.py", record="pm:*", ranks=1).signal("pm:1:1").values) == 0
