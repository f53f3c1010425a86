"""What happens at a region's boundary, beside the same run wholly in EMT."""

import numpy as np
import pytest

from simulator.events.kinds import (
    CloseGenerator,
    EndEmt,
    Fault,
    ScaleLoad,
    StartEmt,
    TripBranch,
    TripBus,
    TripGenerator,
)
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


@pytest.mark.parametrize("reactance", [0.0, 1e-4])
def test_a_fault_at_a_far_end_is_in_the_equivalent_for_as_long_as_it_lasts(reactance):
    events = [Fault(0.012, 9, 0.05, x=reactance), TripBranch(0.062, 8, 9, "1")]
    hybrid, emt = both(events, 0.2, [7, 8], ["vm:*", "v:8:*"])
    during = (hybrid.time > 0.045) & (hybrid.time < 0.06)
    assert np.abs(hybrid.matching("v:*")[during]).max() < 0.15 and np.abs(hybrid.values).max() < 1.5
    times, voltages = gaps(hybrid, emt, "vm:")
    assert voltages[times > 0.15].max() < 0.02


def test_a_fault_outside_is_not_forced_through_ties_that_are_series_capacitors():
    buses, events = [99, 100, 104, 105, 111, 112, 113, 115, 116, 118], [Fault(0.01, 170, 0.05)]
    assert np.abs(simulate(case_of("wecc", buses=buses), events, 0.04, record=["v:99:*"]).values).max() < 2.0


def test_a_far_end_that_is_tripped_leaves_the_equivalent_before_its_ties_open():
    case = case_of("case14", buses=[*range(10), 13])
    assert simulate(case, [TripBus(0.02, 12)], 0.1, record=["vm:*"]).values.max() < 1.15


def test_equipment_is_warned_of_once_and_the_equivalent_never():
    events = [StartEmt(0.01, [169])]
    engine = simulate(case_of("wecc", events=events, buses=[131]), events, 0.02, record=["vm:131"]).engine
    [warning] = (each for each in engine.warnings if "series capacitors" in each)
    grid = engine.case.grid
    ends = grid.buses.number[
        np.stack([grid.branches.from_bus, grid.branches.to_bus])[:, grid.branches.impedance.imag < 0]
    ]
    assert set(warning.split(": ")[1].split(", ")) == {f"{a}-{b}" for a, b in ends.T if {a, b} & {131, 169}}


def test_a_start_that_waits_for_a_fault_and_is_called_off_says_so():
    events = [Fault(0.01, 8, 1.0, x=0.1), StartEmt(0.02, [8]), EndEmt(0.03, [8])]
    engine = simulate(case_of("kundur", events=events), events, 0.04, record=["vm:8"]).engine
    assert any(each.endswith("called that off: 8 at 0.03 s") for each in engine.warnings)


def test_a_wave_lines_current_has_its_charging_in_rms_too():
    events = [StartEmt(0.02, [5])]
    hybrid, emt = both(events, 0.03, [], ["i:5:6:1:*"], lines="wave")
    assert gaps(hybrid, emt, "i:")[1].max() < 1e-9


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
