import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from gridtear_common.compiled import inlined

CONSTANTS = """
from enum import IntEnum
from typing import NamedTuple

FACTOR = 2
UNUSED = 0

class Offset(IntEnum):
    FIRST = 1

class Pair(NamedTuple):
    left: int
    right: int
"""
CALLEE = """
from constants import FACTOR, Offset
from gridtear_common.compiled import inlined

@inlined
def times(value):
    return FACTOR * value + Offset.FIRST.value
"""
CALLER = """
import sys
from callee import times
from constants import Pair
from gridtear_common.compiled import compiled

@compiled
def work(pairs):
    return times(pairs[0].left)

print(work((Pair(10, 20), 0.5)), "compiled" if "numba" in sys.modules else "cached")
"""
REFUSED = """
import ctypes, sys
from gridtear_common.errors import GridtearError

if sys.argv[1:] and (sys.platform != "linux" or ctypes.CDLL(None).prctl(65, 1, 0, 0, 0)):  # PR_SET_MDWE
    sys.exit(print("unsupported"))
try:
    import caller
except GridtearError as error:
    print(error)
"""


@pytest.fixture
def outcome(tmp_path):
    for name, text in {"constants": CONSTANTS, "callee": CALLEE, "caller": CALLER, "closures": CLOSURES}.items():
        (tmp_path / f"{name}.py").write_text(text)

    def run(script="caller.py", *words, cache=tmp_path / "cache"):
        environment = {**os.environ, "GRIDTEAR_CACHE": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
        return subprocess.check_output([sys.executable, tmp_path / script, *words], env=environment, text=True).strip()

    return run


def test_the_cache_is_used_but_never_trusted_when_damaged_or_unwritable(outcome, tmp_path):
    assert [outcome(), outcome()] == ["21 compiled", "21 cached"]
    [entry] = (tmp_path / "cache" / "kernels").iterdir()
    stored = bytearray(entry.read_bytes())
    stored[len(stored) // 2] ^= 1
    entry.write_bytes(stored)
    assert outcome() == "21 compiled"
    assert outcome("closures.py", "2") == "20"
    [foreign] = set(entry.parent.iterdir()) - {entry}
    foreign.replace(entry)
    assert outcome() == "21 compiled"
    assert outcome(cache=tmp_path / "callee.py" / "no folder can be here") == "21 compiled"


def test_a_system_that_forbids_compiled_code_is_named(outcome, tmp_path):
    (tmp_path / "refused.py").write_text(REFUSED)
    assert outcome("refused.py") == "21 compiled"
    if (refusal := outcome("refused.py", "forbidden")) == "unsupported":
        pytest.skip("needs Linux 6.3")
    assert "does not let a program run code" in refusal


def test_numbas_setting_not_to_compile_is_refused_by_name(outcome, tmp_path, monkeypatch):
    (tmp_path / "refused.py").write_text(REFUSED)
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    assert outcome("refused.py").startswith("NUMBA_DISABLE_JIT is set")


def test_an_edit_in_another_file_compiles_again_only_if_it_matters(outcome, tmp_path):
    def after(old, new):
        path = tmp_path / "constants.py"
        path.write_text(path.read_text().replace(old, new))
        return outcome()

    assert outcome() == "21 compiled"
    assert after("UNUSED = 0", "UNUSED = 1") == "21 cached"
    assert after("FACTOR = 2", "FACTOR = 3") == "31 compiled"
    assert after("FIRST = 1", "FIRST = 2") == "32 compiled"
    assert after("left: int\n    right: int", "right: int\n    left: int") == "62 compiled"


def test_numbas_setting_to_check_bounds_has_entries_of_its_own_and_works(outcome, tmp_path, monkeypatch):
    (tmp_path / "bounds.py").write_text(BOUNDS)
    assert outcome("bounds.py") == "2"
    monkeypatch.setenv("NUMBA_BOUNDSCHECK", "1")
    assert [outcome("bounds.py"), outcome("bounds.py")] == ["out of bounds"] * 2


BOUNDS = """
import numpy
from gridtear_common.compiled import compiled_bare

try:
    print(compiled_bare(lambda values: values[2])(numpy.arange(3)[:2]))
except IndexError:
    print("out of bounds")
"""
CLOSURES = """
import sys
from gridtear_common.compiled import compiled

def scaling(factor):
    return compiled(lambda value: factor * value)

def both(first, second):
    return compiled(lambda value: (first(value), second(value)))

functions = [scaling(int(word)) for word in sys.argv[1:]]
print(both(*functions)(10) if len(functions) == 2 else functions[0](10))
"""


def test_entries_that_different_processes_compiled_keep_their_own_code(outcome):
    assert [outcome("closures.py", *factors) for factors in ("2", "3", "23")] == ["20", "30", "(20, 30)"]


def test_a_helper_has_no_machine_code_of_its_own_and_can_still_raise():
    @inlined
    def halved(values):
        if len(values) % 2:
            raise ValueError("odd")
        return values[: len(values) // 2].copy()

    @inlined
    def quartered(values):
        return halved(halved(values))

    total = numba.njit(lambda values: quartered(values).sum())
    assert total(np.arange(12)) == 3
    with pytest.raises(ValueError, match="odd"):
        total(np.arange(6))
    [result] = halved.dispatcher.overloads.values()
    assert not result.library.get_pointer_to_function(result.fndesc.mangled_name)
