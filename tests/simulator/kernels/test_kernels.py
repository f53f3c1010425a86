import ctypes
import functools
import re

import numpy as np
import pytest

from gridtear_common.errors import InputError
from gridtear_common.machine.building import emitted
from simulator.kernels import functions
from simulator.kernels.emit import SIGNATURE, emit_kernel, kernel
from simulator.kernels.evaluate import Start
from simulator.kernels.plan import make_plan
from simulator.kernels.program import LANES, Control
from simulator.kernels.signals import Signal, as_signal
from simulator.kernels.trace import Trace
from simulator.models.library import built_in
from simulator.models.model import Model, trace_of

X = Signal.make("input", detail="x")
Y = Signal.make("input", detail="y")
Kernel = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_void_p] * 7)


def through_kernel(expressions, x, y):
    """Each expression of the two inputs, by compiled code and by the NumPy evaluator that starts a run."""
    trace = Trace("Test", reads={"x", "y"}, outputs={str(number): each for number, each in enumerate(expressions)})
    plan, initial = make_plan(trace)
    start = Start(trace, len(x), {}, {"x": x, "y": y})
    blocks = len(x) // LANES
    values = np.zeros((blocks, plan.row_count, LANES))
    outputs = [plan.rows[f"output:{name}"] for name in trace.outputs]
    for row in initial.keys() - set(outputs):
        values[:, row] = start(initial[row]).reshape(blocks, LANES)
    places = np.arange(2 * len(x), dtype=np.uint32).reshape(2, blocks, LANES)
    indexes = np.stack([places["xy".index(name)] for _, name in plan.indexes], axis=1)
    arrays = values, indexes, np.concatenate([x, y]), np.zeros(1), np.zeros(len(Control))
    pointers = [np.ctypeslib.as_ctypes(array.reshape(-1)) for array in arrays]
    Kernel(kernel(plan.advance).address)(*pointers[:2], blocks, 0, *pointers[2:])
    return [values[:, row].ravel() for row in outputs], [start(each) for each in expressions]


def test_the_vector_functions_match_numpy_to_rounding():
    random = np.random.default_rng(0)
    x = np.concatenate([random.uniform(-4, 4, 400), random.uniform(-600, 600, 392), [0, 0, 1, -1, 1e-9, 1e2, 2, -3]])
    y = np.concatenate([random.normal(0, 3, 792), [1, -1, 0, 0, 1, 1e-9, 2, -3]])
    size = abs(X) + 1e-3
    pairs = [
        (functions.sin(1e3 * X), np.sin(1e3 * x)),
        (functions.cos(X), np.cos(x)),
        (functions.exp(X) * np.exp(1), np.exp(x) * np.exp(1)),
        (functions.log(size), np.log(abs(x) + 1e-3)),
        (functions.power(size, Y), (abs(x) + 1e-3) ** y),
        (functions.atan2(Y, X), np.arctan2(y, x)),
    ]
    for results in through_kernel([signal for signal, _ in pairs], x, y):
        np.testing.assert_allclose(results[0], pairs[0][1], rtol=0, atol=1e-10)  # the angle's own rounding
        for result, (_, expected) in zip(results[1:], pairs[1:], strict=True):
            np.testing.assert_allclose(result, expected, rtol=1e-13, atol=1e-15)


def test_random_expressions_compile_to_what_numpy_gives():
    random = np.random.default_rng(1)
    x, y = random.integers(-3, 4, (2, 64)) / 2  # exact in binary, so that comparisons tie as often as not
    moves = [
        (lambda a, b, c: a + b - 0.5, lambda a, b, c: a + b - 0.5),
        (lambda a, b, c: functions.clamp(a * b, -2, 3), lambda a, b, c: np.clip(a * b, -2, 3)),
        (lambda a, b, c: functions.where(a <= b, c, -a), lambda a, b, c: np.where(a <= b, c, -a)),
        (lambda a, b, c: functions.rarely(a < b - 2, c - b, a), lambda a, b, c: np.where(a < b - 2, c - b, a)),
        (lambda a, b, c: ((a > b) | ~c) & (a != c), lambda a, b, c: 1.0 * (((a > b) | (c == 0)) & (a != c))),
        (lambda a, b, c: functions.deadband(a, -0.5, 1) / 2, lambda a, b, c: (a - np.clip(a, -0.5, 1)) / 2),
        (lambda a, b, c: functions.minimum(a, abs(b), c), lambda a, b, c: np.minimum(np.minimum(a, abs(b)), c)),
    ]
    signals = [X, Y]
    expected = [x, y]
    for _ in range(60):
        (traced, plain) = moves[random.integers(len(moves))]
        chosen = random.integers(len(signals), size=3)
        signals.append(traced(*(signals[each] for each in chosen)))
        expected.append(plain(*(expected[each] for each in chosen)))
    for results in through_kernel(signals, x, y):
        np.testing.assert_allclose(results, expected, rtol=0, atol=1e-12)


def test_a_ring_gives_each_device_its_own_past():
    count = Signal.make("clock", detail="time")
    delayed = Signal.make("delayed", X, count, Y, detail="past")
    ring = [as_signal(slot - 8.0) for slot in range(8)]
    plan, initial = make_plan(Trace("Test", reads={"x", "y"}, rings={"past": ring}, outputs={"out": delayed}))
    values = np.zeros((plan.row_count, LANES))
    for row in (row for key, row in plan.rows.items() if key.startswith("memory:")):
        values[row] = initial[row].detail
    ago = np.random.default_rng(0).permutation(LANES)
    indexes = np.arange(2 * LANES, dtype=np.uint32).reshape(2, -1)[["xy".index(name) for _, name in plan.indexes]]
    inputs, controls = np.append(np.zeros(LANES), ago), np.zeros(len(Control))
    pointers = [np.ctypeslib.as_ctypes(each.reshape(-1)) for each in (values, indexes, inputs, np.zeros(1), controls)]
    for step in range(20):
        controls[Control.TIME] = step
        for value in (np.nan, step + 100 * np.arange(LANES)):  # the last one at a count is kept
            inputs[:LANES] = value
            Kernel(kernel(plan.advance).address)(*pointers[:2], 1, 0, *pointers[2:])
        expected = step - ago + 100 * np.arange(LANES) * (step >= ago)
        assert values[plan.rows["output:out"]].tolist() == expected.tolist()


def test_flops_are_those_of_the_operations_that_vary():
    gain = Signal.make("parameter", detail="gain")
    shared = X * Y  # counted once, however often it is used
    output = (shared + X) / (gain * gain + 1.0) - functions.clamp(shared, -gain, gain)
    plan, _ = make_plan(Trace("Test", reads={"x", "y"}, outputs={"out": output}))
    assert plan.flops() == len(["X * Y", "+ X", "* the stored reciprocal", "maximum", "minimum", "-"])
    seldom = functions.rarely(X < Y, functions.exp(shared), shared)
    assert make_plan(Trace("Test", reads={"x", "y"}, outputs={"out": seldom}))[0].flops() == len(["X < Y", "X * Y"])


@pytest.mark.parametrize("name", ["GENROE", "ESST4B", "REECB1"])
def test_a_kernel_is_vector_code_that_calls_no_scalar_function(name):
    plan, _ = make_plan(trace_of(built_in()[name]))
    for program in filter(None, (plan.feed, plan.observe, plan.advance)):
        text = emitted(name, SIGNATURE, functools.partial(emit_kernel, program)).get_llvm_str()
        arithmetic = re.findall(r"= f(?:mul|div|sub) (?:contract )?(<8 x double>|double)", text)
        assert arithmetic.count("<8 x double>") >= 10
        assert arithmetic.count("double") <= 2
        assert not re.search(r"call .*@(llvm\.)?(sin|cos|exp|log|pow|atan2)\b", text)


def test_mistakes_in_a_model_are_named():
    class Branching(Model):
        def equations(self):
            self.publish("out", max(self.read("x"), 0.0))

    class Forgetful(Model):
        def equations(self):
            self.state("level", 0.0)

    with pytest.raises(TypeError, match="use where"):
        trace_of(Branching)
    with pytest.raises(InputError, match="'level' has no derivative"):
        trace_of(Forgetful)
