"""A rewound engine gives what a new one does, to the last digit, whatever it has run before."""

import numpy as np
import pytest

from simulator.engine.engine import Engine
from simulator.events.kinds import Fault, StepReference
from tests.simulator.events.test_cheap_events import random_events
from tests.simulator.runs import make_case, random_split


def ending(engine):
    engine.advance(0.15)
    return engine.snapshot(), engine.warnings


@pytest.mark.parametrize("parts", [1, 3])
def test_a_rewound_engine_is_as_good_as_new_and_factorises_nothing(parts):
    case, random = make_case("case30", step=0.001), np.random.default_rng(parts)
    split = random_split(case, parts)
    engine = Engine(case, split)
    engine.advance(0.005)
    first = engine.mark()
    for bolted in ([], [Fault(0.1, 5, 1.0, x=0.0)], [], [StepReference(0.011, 1, "vref", 0.05)], []):
        events = random_events(case, random, 12, 0.006) + bolted
        made = engine.measurements().factorisations.tolist()
        routines = engine.placement.own._mark[1].routines
        engine.rewind(first, events)
        assert engine.measurements().factorisations.tolist() == made
        assert engine.placement.own.network.routines is routines
        (reached, warnings), (expected, fresh_warnings) = ending(engine), ending(Engine(case, split, events=events))
        np.testing.assert_equal(reached, expected)
        assert warnings == fresh_warnings
