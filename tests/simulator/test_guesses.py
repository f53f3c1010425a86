"""Guessing the iterated currents saves solves, and changes nothing that a user can rely on."""

import numpy as np
import pytest

from simulator.events.kinds import Fault, ScaleLoad
from simulator.kernels.aids.guess import LEVELS
from simulator.runtime import loop
from tests.simulator.runs import make_case, random_split, simulate, start
from tests.simulator.small_grids import small_case, two_area_case
from tests.support import shared

FAULT = Fault(0.7, 2, 0.05, x=0.05)


def levels(engine):
    return {level for name, row in engine.snapshot().items() if name.endswith("guess:level") for level in row}


def growth_in_a_step(contraction, *filters):
    """Of the errors of a voltage and of its filters, where one round follows each guess."""
    size = 1 + sum(map(len, filters))
    unit = np.eye(size, dtype=complex)
    step, onwards, first = unit, unit.copy(), 1
    for gains in filters:
        own = slice(first, first + len(gains))
        guess = unit[0] + unit[first]
        solve = unit.copy()
        solve[0] = contraction * guess
        solve[own] += np.outer(gains, (contraction - 1) * guess)
        step = solve @ step
        onwards[own, own] = np.triu(np.ones((len(gains), len(gains))))
        first += len(gains)
    return np.abs(np.linalg.eigvals(onwards @ step)).max()


@pytest.mark.parametrize("gains", LEVELS)
def test_no_error_grows_at_any_contraction_that_a_level_is_for(gains):
    random = np.random.default_rng(0)
    sizes = gains.stable * 0.99 * np.minimum(1, 2 * random.random(200))
    for filters in ((gains.move, gains.correction), (gains.single,)):
        assert max(growth_in_a_step(each, *filters) for each in sizes * np.exp(2j * np.pi * random.random(200))) < 1
    assert gains.measured < gains.stable
    assert growth_in_a_step(gains.stable, (1, 1, 1), (1, 1)) > 1, "plain extrapolation would have done"


def weak_case(folder, reactance, **options):
    """A constant power far from an ideal source and a machine. Iterations slow down as it nears the nose."""
    lines = [(1, 3, 0.05), (3, 2, reactance), (3, 4, 0.3)]
    records = ["1 'GENCLS' 1 0 0 /", "4 'GENCLS' 1 4 2 /"]
    return small_case(folder, [(1, 0, 0), (4, 60, 0.3)], lines, records, [(2, 100)], loads="power", **options)


@pytest.mark.parametrize("method", ["heun", "adams"])
@pytest.mark.parametrize(("reactance", "level"), [(0.1, 3), (0.25, 2), (0.31, 1), (0.335, 0)])
def test_rounding_stays_rounding_however_slowly_the_iterations_converge(tmp_path, reactance, level, method):
    case = weak_case(tmp_path, reactance, method=method)
    one, three = (simulate(case, [Fault(0.5, 4, 0.01, x=3.0)], 20.0, parts=parts, record=["vm:*"]) for parts in (1, 3))
    assert levels(one.engine) == {level}
    np.testing.assert_allclose(three.values, one.values, rtol=0, atol=1e-11)


@pytest.mark.parametrize("method", ["heun", "adams"])
@pytest.mark.parametrize("loads", ["current", "power"])
def test_guesses_save_solves_and_change_no_more_than_the_tolerance(tmp_path, loads, method):
    case = two_area_case(tmp_path, loads=loads, method=method)
    runs = []
    for guesses in (True, False):
        engine, traces = start(case, [FAULT], record=["vm:*", "speed:*"])
        engine.step_watch.guesses = guesses
        engine.advance(8.0)
        runs.append((engine.measurements().solves, traces().values))
    (few, guessed), (many, plain) = runs
    assert few < 1.2 * case.settings.evaluations < many
    np.testing.assert_allclose(guessed, plain, rtol=0, atol=2 * loop.TOLERANCE)


def test_guesses_begin_with_the_first_event_however_early_it_is(tmp_path):
    engine, _ = start(two_area_case(tmp_path, loads="power"), [Fault(0.02, 2, 0.05, x=0.05)])
    engine.advance(0.02)
    assert levels(engine) == {0}
    engine.advance(0.1)
    assert 0 not in levels(engine)


def test_a_grid_at_rest_is_solved_once_an_evaluation(tmp_path):
    traces = simulate(two_area_case(tmp_path, loads="power"), until=3.0, record=["vm:*"])
    assert traces.engine.measurements().solves == pytest.approx(2, abs=0.01)
    assert np.ptp(traces.values, axis=0).max() < 1e-10


@pytest.mark.parametrize("seed", range(3))
def test_a_run_that_is_resumed_and_split_anew_guesses_as_the_unbroken_one(tmp_path, seed):
    random = np.random.default_rng(seed)
    case = two_area_case(tmp_path, loads="power")
    events = [FAULT, Fault(random.uniform(1, 2), 3, 0.0312), ScaleLoad(random.uniform(2, 3), 5, factor=1.1)]
    unbroken = simulate(case, events, 4.0, record=["vm:*"])
    assert unbroken.engine.step_watch.divided_steps
    engine, _ = start(case, events)
    for stop in np.sort(random.choice(np.arange(130, 700), 5, replace=False)):
        engine.advance(stop * case.settings.step)
        snapshot = engine.snapshot()
        engine, _ = start(case, events, parts=2)
        engine.restore(snapshot)
        engine.retear(random_split(case, 3, stop))
    engine.advance(4.0)
    assert levels(engine) != {0}
    np.testing.assert_allclose(engine.read(unbroken.names), unbroken.values[-1], rtol=0, atol=1e-12)


def test_a_checkpoint_from_before_the_guesses_begins_them_afresh(tmp_path):
    case = two_area_case(tmp_path, loads="power")
    unbroken, _ = start(case, [FAULT])
    unbroken.advance(1.5)
    resumed, traces = start(case, [FAULT], record=["vm:*"])
    resumed.restore({name: array for name, array in unbroken.snapshot().items() if "guess" not in name})
    assert levels(resumed) == {0}
    for engine in (unbroken, resumed):
        engine.advance(4.0)
    assert levels(resumed) == levels(unbroken) != {0} and not resumed.warnings
    np.testing.assert_allclose(traces().values[-1], unbroken.read(traces().names), rtol=0, atol=loop.TOLERANCE)


def test_wecc240_takes_few_solves_through_a_fault():
    case = make_case(shared("systems", "wecc240", "grid.raw"), shared("systems", "wecc240", "dynamics.dyr"))
    assert {"REGCA1", "ConstantCurrent"} <= {table.plan.name for table in case.tables}
    assert simulate(case, [Fault(1.0, 4001, 0.08)], 10.0, record=["vm:4001"]).engine.measurements().solves <= 3.5
