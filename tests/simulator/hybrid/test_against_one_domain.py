"""A hybrid run beside the same run wholly in EMT, or wholly in RMS."""

import numpy as np
import pytest

from simulator.events.kinds import (
    CloseBranch,
    CloseGenerator,
    EndEmt,
    Fault,
    ScaleLoad,
    StartEmt,
    StepReference,
    TripBranch,
    TripGenerator,
)
from tests.simulator.emt.circuits import phasors
from tests.simulator.hybrid.hybrids import case_of, gaps
from tests.simulator.runs import simulate

EVENTS = [Fault(0.01, 8, 0.03, phases="a"), TripBranch(0.04, 7, 8, "1"), TripGenerator(0.045, 4)]
EVENTS += [CloseBranch(0.07, 7, 8, "1"), ScaleLoad(0.075, 7, 1.1), CloseGenerator(0.1, 4)]
EVENTS += [StepReference(0.1, 1, "vref", 0.02), Fault(0.12, None, 0.02, from_bus=8, to_bus=9, circuit="1", along=0.3)]


@pytest.mark.parametrize(("name", "bus", "lines"), [("npcc", 7, "pi"), ("wecc", 75, "wave"), ("wecc240", 2401, "pi")])
def test_with_no_event_it_stays_flat(name, bus, lines):
    traces = simulate(case_of(name, around=(bus, 3), lines=lines), until=0.3, record=("vm:*", "speed:*", "pe:*"))
    assert np.ptp(traces.values, axis=0).max() < 1e-9


@pytest.mark.parametrize("lines", ["pi", "wave"])
def test_with_every_bus_in_the_region_it_is_the_emt_run(lines):
    cases = (case_of("kundur", domain, EVENTS, lines, range(1, 11)) for domain in ("hybrid", "emt"))
    hybrid, emt = (simulate(case, EVENTS, 0.17) for case in cases)
    times, differences = gaps(hybrid, emt, "")
    assert len(times) == len(emt.time) and differences.max() < 1e-9


def test_with_no_bus_in_a_region_it_is_the_rms_run():
    hybrid, rms = (simulate(case_of("kundur", domain, EVENTS), EVENTS, 0.5) for domain in ("hybrid", "rms"))
    assert np.array_equal(hybrid.time, rms.time) and np.abs(hybrid.values - rms.values).max() < 1e-10


@pytest.mark.parametrize("phases", ["abc", "a"])
@pytest.mark.parametrize(("name", "bus"), [("npcc", 7), ("wecc", 150), ("wecc240", 3906)])
def test_a_fault_three_branches_within_a_region_comes_out_as_in_emt(name, bus, phases):
    events = [Fault(0.02, bus, 0.08, x=0.002, phases=phases)]
    record = "vm:*", "speed:*", f"isc:{bus}:*"
    hybrid, emt = (
        simulate(case_of(name, domain, around=(bus, 3)), events, 0.6, record=record) for domain in ("hybrid", "emt")
    )
    times, voltages = gaps(hybrid, emt, "vm:")
    assert voltages[((times > 0.07) & (times < 0.1)) | (times > 0.15)].max() < 0.02
    assert gaps(hybrid, emt, "speed:")[1].max() < 0.1 * np.abs(emt.matching("speed:*") - 1).max()
    assert np.abs(hybrid.matching("isc:*")).max() == pytest.approx(np.abs(emt.matching("isc:*")).max(), rel=0.03)
    assert not any("too small" in each for each in hybrid.engine.warnings)


@pytest.mark.parametrize("earlier", [[], [TripBranch(0.005, 5, 6, "1"), TripGenerator(0.005, 2)]])
def test_a_fault_on_one_phase_meets_the_sequence_impedances_of_all_outside(earlier):
    """The region is the one bus. Switchings outside it change them by far more than the tolerance."""
    events = [*earlier, Fault(0.02, 8, 1.0, r=0.01, x=0.0, phases="a")]
    hybrid, emt = (
        simulate(case_of("kundur", each, buses=[8]), events, 0.2, record=["isc:8:a"]) for each in ("hybrid", "emt")
    )
    assert abs(phasors(hybrid, "isc:8:a", 0.15, 0.2) / phasors(emt, "isc:8:a", 0.15, 0.2) - 1) < 0.015


def test_a_fault_outside_reaches_the_region_and_two_regions_work_as_one_does():
    events = [Fault(0.02, 30, 0.08, x=0.01)]
    buses = [6, 7, 12, 13, 27, 73, 74]
    hybrid, emt = (
        simulate(case_of("npcc", each, buses=buses), events, 0.5, record=["vm:*"]) for each in ("hybrid", "emt")
    )
    times, voltages = gaps(hybrid, emt, "vm:")
    assert np.ptp(emt.signal("vm:7")) > 0.05 and voltages[times > 0.15].max() < 0.01


@pytest.mark.parametrize(("name", "bus", "lines"), [("npcc", 6, "wave"), ("wecc240", 2401, "pi")])
def test_a_region_starts_and_ends_in_a_gentle_swing_without_a_jolt(name, bus, lines):
    drawn = case_of(name, around=(bus, 2))
    buses = drawn.grid.buses.number[drawn.first_in_emt].tolist()
    swing = [ScaleLoad(0.01, bus, 1.05)]
    events = [*swing, StartEmt(0.4031, buses), EndEmt(0.6, buses)]
    record = "vm:*", f"v:{bus}:*"
    hybrid = simulate(case_of(name, events=events, lines=lines), events, 0.7, record=record)
    assert [each.at for each in hybrid.engine.placement.regions.history] == [0.4031, 0.6]
    assert gaps(hybrid, simulate(case_of(name, "rms"), swing, 0.7, record=record), "vm:")[1].max() < 5e-4
    assert np.abs(np.hypot.reduce(hybrid.matching("v:*"), axis=1) / 1.5**0.5 - hybrid.signal(f"vm:{bus}")).max() < 5e-4


def test_a_region_ends_only_once_it_is_calm_and_says_so():
    buses = [7, 8, 9]
    events = [Fault(0.01, 8, 0.05, phases="a", r=0.02), EndEmt(0.02, buses)]
    engine = simulate(case_of("kundur", buses=buses), events, 1.0, record=["vm:8"]).engine
    ended = engine.placement.regions.history[-1]
    assert ended.buses == [] and 0.06 + 0.05 < ended.at < 1.0
    assert any(f"settled: 7, 8, 9 at {ended.at:g} s" in each for each in engine.warnings)


def test_a_region_that_is_too_small_names_buses_that_mend_it():
    events = [Fault(0.02, 7, 0.08, x=0.002, phases="a")]

    def outcome(buses):
        traces = simulate(case_of("npcc", buses=buses), events, 0.3, record=["speed:*"])
        named = [each.partition("add the buses ")[2] for each in traces.engine.warnings if "too small" in each]
        return gaps(traces, emt, "speed:")[1].max() / np.ptp(emt.values), named

    emt = simulate(case_of("npcc", "emt"), events, 0.3, record=["speed:*"])
    error, [named] = outcome([7])
    assert error > 0.1
    error, named = outcome([7, *map(int, named.partition(" (")[0].split(", "))])
    assert error < 0.07 and not named


def test_an_unbalance_at_the_boundary_is_measured_in_a_short_fault_too():
    events = [Fault(0.01, 8, 0.03, r=0.005, phases="a")]
    emt = simulate(case_of("kundur", "emt"), events, 0.04, record=["v:7:*", "v:9:*"])
    turns = np.exp(2j * np.pi / 3 * np.arange(3))
    negative = max(abs((phasors(emt, f"v:{bus}:*", 0.02, 0.04) / turns).mean()) for bus in (7, 9))
    trust = simulate(case_of("kundur", buses=[8]), events, 0.05, record=["vm:8"]).engine.placement.regions.trust
    assert trust.unbalance == pytest.approx(negative, rel=0.15)
