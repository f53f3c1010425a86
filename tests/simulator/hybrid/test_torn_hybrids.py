"""Tearing, repartitioning, recording and resuming change no trace of a hybrid run."""

import numpy as np
import pytest

from simulator.events.kinds import EndEmt, StartEmt, TripBranch, TripLoad
from tests.simulator.hybrid.hybrids import case_of, gaps
from tests.simulator.hybrid.test_against_one_domain import EVENTS as WITHIN
from tests.simulator.runs import random_split, simulate, start

EVENTS = [*WITHIN, StartEmt(0.06, [6]), StartEmt(0.0851, [5]), TripLoad(0.17, 7), TripBranch(0.18, 1, 5)]
UNTIL = 0.2


def kundur(events=EVENTS, **options):
    return case_of("kundur", events=events, buses=[4, 7, 8, 9, 10], **options)


@pytest.fixture(scope="module")
def untorn():
    return simulate(kundur(), EVENTS, UNTIL)


@pytest.mark.parametrize("parts", [2, 10])
def test_torn_equals_untorn(untorn, parts):
    traces = simulate(kundur(), EVENTS, UNTIL, parts=parts)
    assert np.array_equal(traces.time, untorn.time) and np.abs(traces.values - untorn.values).max() < 1e-8


@pytest.mark.parametrize("time", [0.02, 0.05, 0.06, 0.145])
def test_a_run_resumes_and_is_torn_anew_even_while_poles_open(untorn, time):
    first, _ = start(kundur(), EVENTS, record=["vm:1"])
    first.advance(time)
    second, traces = start(kundur(), EVENTS, parts=3)
    second.restore(first.snapshot())
    second.advance(time + 0.02)
    second.retear(random_split(second.case, 2, seed=1))
    second.advance(UNTIL)
    assert np.abs(traces().values[traces().time > time] - untorn.values[untorn.time > time]).max() < 1e-8
    assert second.warnings == untorn.engine.warnings


def test_a_region_that_waits_to_end_does_so_alike_whatever_is_recorded_and_across_a_resume():
    events = [EVENTS[0], EndEmt(0.02, [7, 8]), TripBranch(0.03, 5, 6, "1")]
    whole = simulate(kundur(events, loads="power"), events, 0.8, record=["vm:*", "v:8:a"])
    first, _ = start(kundur(events, loads="power"), events, record=["speed:*"])
    first.advance(0.1)
    second, traces = start(kundur(events, loads="power"), events, record=["vm:*"])
    second.restore(first.snapshot())
    second.advance(0.8)
    assert second.placement.regions.history == whole.engine.placement.regions.history
    assert second.placement.regions.history[-1].at > 0.1 and gaps(traces(), whole, "vm:")[1].max() < 1e-8
