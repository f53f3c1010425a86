"""What passes between Python and machine code. The plain Python function is the reference."""

import pickle
import platform
import sys
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pytest

from gridtear_common.compiled import Compiled, by_address, compiled, compiled_bare, helper_bare
from gridtear_common.machine import building, images


class Side(IntEnum):
    LEFT = 3
    RIGHT = 7


class Bundle(NamedTuple):
    table: np.ndarray
    pair: tuple
    side: Side
    nothing: None


@compiled_bare
def weighted(table):
    total = 0.0
    for row in range(table.shape[0]):
        for column in range(table.shape[1]):
            total += table[row, column] * (1 + row + 10 * column)
    return total, table.size


@compiled_bare
def same(value):
    return value


@compiled
def doubled(bundle, extra=1):
    table = np.empty((2, len(bundle.table)), np.int32)
    for place in range(len(bundle.table)):
        table[0, place], table[1, place] = 2 * bundle.table[place], extra
    if extra < 0:
        raise ValueError("negative")
    return Bundle(table, (bundle.pair[1], bundle.pair[0]), bundle.side, None)


def test_each_kind_of_array_gets_its_own_code():
    table = np.random.default_rng(0).integers(0, 99, (4, 6)).astype(float)
    frozen = table.copy()
    frozen.flags.writeable = False
    kinds = [
        table,
        table.T,
        table[::-1, ::2],
        table.astype(np.uint32),
        frozen,
        table[:0],
        pickle.loads(pickle.dumps(table)),
    ]
    for each in kinds * 2:
        assert weighted(each) == weighted.py_func(each)
    with pytest.raises(TypeError, match="this machine's numbers"):
        weighted(table.astype(table.dtype.newbyteorder()))
    with pytest.raises(TypeError, match="not a list"):
        weighted([[1.0]])


def test_numbers_come_back_as_they_went():
    for value in (
        None,
        True,
        -(2**63),
        0.1,
        1 - 2j,
        np.uint64(2**64 - 1),
        np.int32(-5),
        np.bool_(False),
        (1, 2.5),
        (1,),
    ):
        assert same(value) == value
        assert type(same(value)) is type(value.item() if isinstance(value, np.generic) else value)
    with pytest.raises(OverflowError):
        same(2**63)


@pytest.mark.parametrize("loader", [images.Image, images.ObjectFile])
def test_either_loader_runs_code_that_allocates_and_raises(loader, monkeypatch, tmp_path):
    if loader is images.ObjectFile:
        monkeypatch.setenv("GRIDTEAR_CACHE", str(tmp_path))
        monkeypatch.setattr(building, "image_of", lambda code: None)
    elif (sys.platform, platform.machine()) != ("linux", "x86_64"):
        pytest.skip("images are for x86-64 Linux")
    loaded = []
    load = loader.load
    monkeypatch.setattr(loader, "load", lambda self: loaded.append(self) or load(self))
    function = Compiled(doubled.py_func)
    given = Bundle(np.arange(3), (True, 2.5), Side.RIGHT, None)
    references = sys.getrefcount(given.table)
    found = function(given, extra=5)
    assert type(found) is Bundle and found[1:] == ((2.5, True), Side.RIGHT, None) and found.side is Side.RIGHT
    assert found.table.tolist() == [[0, 2, 4], [5, 5, 5]] and found.table.dtype == np.int32
    assert function(given).table[1, 0] == 1 and found.table.flags.writeable
    with pytest.raises(ValueError, match="negative"):
        function(given, -1)
    after = sys.getrefcount(given.table)
    assert len(loaded) == 1 and after == references


@by_address
class Inner(NamedTuple):
    table: np.ndarray
    is_on: bool


@by_address
class Outer(NamedTuple):
    gain: float
    inner: Inner
    bundle: Bundle


@helper_bare
def scale(inner, gain):
    table, is_on = inner
    table[1, 2] *= gain if is_on else -1.0


@compiled_bare
def scaled_twice(outer):
    scale(outer.inner, outer.gain)
    scale(outer[1], outer.bundle.pair[1])
    return outer.inner.table[1, 2] + outer.bundle.table[-1]


def test_a_tuple_that_is_passed_by_address_gives_each_calls_own_fields():
    bundle = Bundle(np.arange(3), (True, 2.5), Side.LEFT, None)
    for gain, is_on, expected in ((2.0, True, 25.0), (4.0, True, 50.0), (2.0, False, 5.0)):
        table = np.arange(6.0).reshape(2, 3)
        assert scaled_twice(Outer(gain, Inner(table, is_on), bundle)) == expected + 2
        assert table.tolist() == [[0, 1, 2], [3, 4, expected]]


@compiled_bare
def shuffled(table, flags, row, column):
    table[row, column] += table[-1, np.uint8(1)] * 1.5
    flags[row] = table[row][-2] > table[0, -1]
    table[np.int32(row), 0] = flags[row]
    return table[row, column]


@pytest.mark.parametrize("view", [lambda whole: whole, lambda whole: whole.T, lambda whole: whole[::-1, 1::2]])
def test_single_numbers_are_read_and_written_as_python_does(view):
    random = np.random.default_rng(0)
    ours, theirs = (view(each) for each in np.repeat(random.normal(size=(1, 6, 6)), 2, axis=0))
    flags = np.zeros((2, 6), dtype=bool)
    for row, column in random.integers(-3, 3, (50, 2)).tolist():
        assert shuffled(ours, flags[0], row, column) == shuffled.py_func(theirs, flags[1], row, column)
    assert np.array_equal(ours, theirs) and np.array_equal(*flags) and flags.any()


def test_code_that_would_call_python_is_refused():
    with pytest.raises(TypeError, match="prints"):
        compiled(lambda value: print(value))(1)
