"""What happens at a region's boundary, beside the same run wholly in EMT."""

import numpy as np
import pytest

from simulator.events.kinds import CloseGenerator, Fault, ScaleLoad, StartEmt, TripGenerator
from tests.simulator.hybrid.hybrids import case_of, gaps
from tests.simulator.runs import simulate, start


def both(events, until, buses, record=("vm:*",), **options):
    plain = [each for each in events if not isinstance(each, StartEmt)]
    hybrid = simulate(case_of("kundur", "hybrid", events, buses=buses, **options), events, until, record=record)
    return hybrid, simulate(case_of("kundur", "emt", plain, **options), plain, until, record=record)


@pytest.mark.parametrize(
    "events",
    [
        [TripGenerator(0.02, 3)],
        [TripGenerator(0.02, 3), CloseGenerator(0.06, 3)],
        [Fault(0.02, 10, 0.03, x=0.01), StartEmt(0.07, [3])],
    ],
)
def test_a_far_end_may_lose_all_of_its_equivalent_during_a_transient(events):
    hybrid, emt = both(events, 0.25, [4, 9, 10])
    times, voltages = gaps(hybrid, emt, "vm:")
    assert hybrid.values.max() < 1.15 and voltages[times > 0.2].max() < 0.01


def test_off_the_nominal_frequency_a_tie_carries_the_power_that_it_should():
    """The machine is alone in its region. Its transformer, the tie, loses 0.045 pu."""
    events = [ScaleLoad(0.01, 7, 0.6)]
    hybrid, emt = (traces.engine for traces in both(events, 2.0, [1], ["speed:1:1"]))
    speed, delivered, *onward = hybrid.read(["speed:1:1", "pe:1:1", "p:5:6:1", "p:5:6:2"])
    assert speed > 1.005 and delivered - sum(onward) == pytest.approx(0.045, abs=0.01)
    assert hybrid.read(["p:1:5:1", "q:5:1:1"]) == pytest.approx(emt.read(["p:1:5:1", "q:5:1:1"]), abs=0.05)


@pytest.mark.parametrize("starts", [[(1.925, [7])], [(1.8, [7]), (1.925, [6])]])
def test_an_order_is_carried_out_once_though_a_region_starts_at_its_instant(starts):
    trips = [TripGenerator(0.1, 1), TripGenerator(0.1, 3)]
    events = [*trips, *(StartEmt(*each) for each in starts)]
    engine, _ = start(case_of("kundur", events=events, protection="typical"), events, record=["speed:*"])
    engine.advance(1.95)
    [shed] = (each for each in engine.trips if each.what == "load 7:2")
    assert 1.92 < shed.at <= 1.925
    run = engine.placement.regions.run
    scale = engine.placement.conditions.scale[run.excerpt.units]
    assert scale.min() == 0.9 and np.array_equal(run.placement.conditions.scale[: len(scale)], scale)
