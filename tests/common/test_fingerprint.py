"""A fingerprint changes with all that code is made of, and with nothing else."""

import importlib
import os
import subprocess
import sys

import pytest

from gridtear_common.fingerprint import fingerprint, modules_fingerprint

FILES = {
    "far": "BASE = 2\nOTHER = 1\nLATE = 3\n",
    "near": """
import enum, functools, typing
import numpy
from far import BASE

SCALED = 10 * BASE
TABLE = numpy.arange(5000.0)
TABLE[2500] = 1.0
NAMES = {"a", "b", "c"}

class Kind(enum.IntEnum):
    FIRST = 0
    SECOND = 1

class Pair(typing.NamedTuple):
    left: int
    right: int
    spare: int = 4

class Base:
    def emit(self):
        return "add"

class Emitter(Base):
    LANES = 8

    @property
    def width(self):
        return 64

def making(factor):
    return lambda value: factor * value

scale = making(5)
STEPS = {Kind.FIRST: functools.partial(scale, 6)}

@functools.cache
def helper(value, offset=7):
    return [SCALED + helper(each) for each in TABLE]

def unrelated():
    return "one"
""",
    "top": """
import far
from near import NAMES, STEPS, Emitter, Kind, Pair, helper, unrelated

def work(given):
    # a comment
    return helper(Kind.SECOND), Pair(1, 2), Emitter(), STEPS, NAMES, far.LATE, given.unrelated
""",
}


@pytest.fixture
def loaded(tmp_path, monkeypatch):
    """Gives the module `top`, freshly imported after an edit."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def load(old="", new=""):
        assert not old or sum(text.count(old) for text in FILES.values()) == 1
        for name, text in FILES.items():
            (tmp_path / f"{name}.py").write_text(text.replace(old, new))
        importlib.invalidate_caches()
        module = importlib.import_module("top")
        for name in FILES:
            del sys.modules[name]
        return module

    return load


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("BASE = 2", "BASE = 3"),
        ("BASE = 2", "BASE = 2.0"),
        ("LATE = 3", "LATE = 4"),
        ("TABLE[2500] = 1.0", "TABLE[2500] = 1.0 + 1e-15"),
        ('"c"}', '"d"}'),
        ("SECOND = 1", "SECOND = 2"),
        ("left: int\n    right: int", "right: int\n    left: int"),
        ("spare: int = 4", "spare: int = 5"),
        ('"add"', '"subtract"'),
        ("LANES = 8", "LANES = 4"),
        ("return 64", "return 32"),
        ("making(5)", "making(6)"),
        ("scale, 6", "scale, 7"),
        ("offset=7", "offset=8"),
        ("SCALED + helper", "SCALED - helper"),
    ],
)
def test_an_edit_at_any_depth_counts(loaded, old, new):
    assert fingerprint(loaded().work) != fingerprint(loaded(old, new).work)


@pytest.mark.parametrize(("old", "new"), [("OTHER = 1", "OTHER = 2"), ('"one"', '"two"'), ("# a comment", "# b\n\n")])
def test_an_edit_next_door_does_not(loaded, old, new):
    assert fingerprint(loaded().work) == fingerprint(loaded(old, new).work)


def test_a_constant_is_found_among_very_many_names():
    source = f"lambda given: ({', '.join(f'given.name{number}' for number in range(300))}, LAST)"
    assert fingerprint(eval(source, {"LAST": 1})) != fingerprint(eval(source, {"LAST": 2}))


@pytest.mark.parametrize(("old", "new"), [("# a comment", "# b"), ("SECOND = 1", "SECOND = 2"), ('"c"}', '"d"}')])
def test_a_whole_module_counts_with_the_constants_that_it_imports(loaded, old, new):
    assert modules_fingerprint(loaded()) == modules_fingerprint(loaded()) != modules_fingerprint(loaded(old, new))


def printed(script, **environment):
    return subprocess.check_output([sys.executable, "-c", script], env={**os.environ, **environment}, text=True)


def test_another_process_finds_the_same_without_numba(loaded, tmp_path):
    expected = fingerprint(loaded().work)
    script = f"""
import sys
from gridtear_common.fingerprint import fingerprint
assert "numpy" not in sys.modules
sys.path.insert(0, {str(tmp_path)!r})
import top
print(fingerprint(top.work), {{"numba", "llvmlite"}} & set(sys.modules))
"""
    assert {printed(script, PYTHONHASHSEED=seed) for seed in "12"} == {f"{expected} set()\n"}


EVERYTHING = """
import gc
import coupling.run.pipeline, partitioner.solver, partitioner.samplers.emulator
from coupling.timing.store import code_digest
from gridtear_common.compiled import Compiled
from gridtear_common.fingerprint import fingerprint
ours = [each for each in gc.get_objects() if isinstance(each, Compiled)]
print(code_digest(), *sorted(f"{each.__name__} {fingerprint(each)}" for each in ours), sep="\\n")
"""


def test_no_fingerprint_of_gridtears_own_depends_on_the_process():
    """One that did, through an address or a growing table, would have every run compile again."""
    first = printed(EVERYTHING, PYTHONHASHSEED="1").splitlines()
    second = printed("import numba" + EVERYTHING, PYTHONHASHSEED="2").splitlines()
    assert first == second and len(first) > 20
