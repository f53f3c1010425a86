"""A user's files may bear the names of gridtear's packages."""

import sys
import tomllib
from pathlib import Path

import pytest

from gridtear_common.packages import PACKAGES
from tests.coupling.running import environment, finished, summary_of
from tests.support import ROOT

NEVER = "open('was run', 'w')\n"
# Only a folder of data, with no __init__.py, hides a package that an import hook provides.
WITH_A_HOOK = f"""
import sys
from importlib.machinery import PathFinder

class Hook:
    def find_spec(name, *_):
        return PathFinder.find_spec(name, [{str(ROOT)!r}]) if name in {PACKAGES} else None

sys.path = [folder for folder in sys.path if folder != {str(ROOT)!r}]
sys.meta_path.insert(sys.meta_path.index(PathFinder) + 1, Hook)
"""


def write(*names, text=NEVER):
    for path in map(Path, names):
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)


def script(text, *words, name="script.py", first=()):
    write(name, text=text)
    return finished([sys.executable, name, *words], env=environment(PYTHONPATH=":".join([*first, str(ROOT)])))


@pytest.mark.parametrize("entry", ["", "."])
def test_the_command_and_its_ranks_pass_them_over(case, entry):
    write("simulator.py", "coupling/__init__.py", "partitioner.py", "gridtear.py")
    module, function = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]["gridtear"].split(":")
    command = f"from {module} import {function}\nraise SystemExit({function}())"
    job = script(command, "run", case, "--out", "out", "--ranks", "2", name="bin/gridtear", first=[entry])
    assert job.returncode == 0, job.stderr
    assert summary_of("out")["ranks"] == 2 and not Path("was run").exists()


def test_so_do_a_script_in_another_folder_and_its_ranks(case):
    write("simulator.py", "coupling/__init__.py", "partitioner.py")
    job = script(f"import gridtear\ngridtear.run({case!r}, 'out', ranks=2)", name="scripts/mine.py", first=[""])
    assert job.returncode == 0, job.stderr
    assert summary_of("out")["ranks"] == 2 and not Path("was run").exists()


@pytest.mark.parametrize(
    ("own", "text"),
    [
        ("coupling.py", "import gridtear"),
        ("coupling/__init__.py", "import gridtear"),
        ("simulator.py", "import gridtear.modelling"),
        ("simulator/__init__.py", "from gridtear import Fault"),
        ("partitioner.py", "import gridtear\ngridtear.run"),
    ],
)
def test_beside_a_script_one_line_says_which_to_rename(case, tmp_path, own, text):
    write(own)
    job = script(text)
    assert job.returncode == 1 and job.stderr.count("\n") == 1 and not Path("was run").exists()
    assert f"rename {tmp_path / own.removesuffix('/__init__.py')}:" in job.stderr


def test_one_that_is_imported_already_is_named_and_one_that_is_not_in_the_way_still_works(case):
    write("simulator.py", text="MINE = 'mine'")
    job = script("import simulator, gridtear\nprint(gridtear.Split.__name__, simulator.MINE)\ngridtear.Fault")
    assert job.stdout == "Split mine\n" and "simulator.py: it hides" in job.stderr


def test_one_that_comes_after_gridtear_on_the_path_hides_nothing(tmp_path):
    write(tmp_path / "coupling.py")
    write(path := tmp_path / "scripts" / "mine.py", text="import gridtear")
    job = finished([sys.executable, path], cwd=ROOT, env=environment(PYTHONPATH=f".:{tmp_path}"))
    assert job.returncode == 0, job.stderr


@pytest.mark.parametrize("start", ["", WITH_A_HOOK], ids=["on the path", "by a hook"])
def test_a_folder_of_data_does_no_harm(case, start):
    write("simulator/a.csv", "coupling/a.csv", "partitioner/a.csv")
    job = script(f"{start}\nimport gridtear\nprint(gridtear.Fault.__name__, gridtear.Split.__name__)")
    assert job.stdout == "Fault Split\n", job.stderr
