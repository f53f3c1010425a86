"""Poles open at their own current zeros, and nothing rings afterwards."""

import numpy as np
import pytest

from gridtear_common.errors import InputError
from simulator.case.settings import Grounding
from simulator.events.kinds import CloseBranch, CloseGenerator, Fault, TripBranch, TripGenerator
from tests.simulator.emt.circuits import (
    BALANCED,
    INFINITE,
    SPEED,
    STEP,
    branch,
    circuit,
    last_current,
    phasors,
    transformer,
    unit,
)
from tests.simulator.runs import simulate, start

PARTING = 0.0101


def next_zeros(currents, after):
    """When each of these phasors' waves next crosses zero."""
    return after + (np.pi / 2 - np.angle(currents) - SPEED * after) % np.pi / SPEED


def opening_times(traces, prefix):
    return np.array([traces.time[last_current(traces, f"{prefix}:{phase}")] for phase in "abc"])


def assert_within_a_step_after(times, zeros):
    assert times - zeros == pytest.approx(STEP / 2, abs=0.51 * STEP)


@pytest.mark.parametrize("impedance", [0.02 + 0.3j, 0j])
def test_each_pole_of_a_branch_opens_at_its_own_zero(impedance):
    lines = [branch(1, 2, 0.1j), branch(2, 3, impedance)]
    case = circuit(lines, shunts={3: 1.0}, grounding=Grounding(zero_impedance_ratio=1.0))
    traces = simulate(case, [TripBranch(PARTING, 2, 3)], 0.03)
    assert_within_a_step_after(opening_times(traces, "i:2:3:2"), next_zeros(BALANCED / (1 + 0.1j + impedance), PARTING))
    assert np.abs(traces.matching("v:3:*")[-1]).max() == traces.signal("vm:3")[-1] == 0
    assert any("went dead" in warning for warning in traces.engine.warnings)


def test_without_a_neutral_the_last_two_poles_open_together_a_quarter_cycle_later():
    case = circuit([transformer(1, 2, 0.3j, "Dyn")], shunts={2: 1.0})
    first, *others = np.sort(opening_times(simulate(case, [TripBranch(PARTING, 1, 2)], 0.03), "i:1:2:1"))
    assert_within_a_step_after(first, next_zeros(BALANCED / (1 + 0.3j), PARTING).min())
    assert others == pytest.approx([first + 1 / 240] * 2, abs=STEP)


def test_a_unit_opens_at_its_zeros():
    units = [unit(1), unit(2, INFINITE, impedance=0.01 + 0.2j, power=0.8)]
    case = circuit([branch(1, 2, 0.01 + 0.3j)], units, grounding=Grounding(zero_impedance_ratio=1.0))
    traces = simulate(case, [TripGenerator(PARTING, 2)], 0.03)
    current = (case.point.generator_power[1] / case.point.voltage[1]).conjugate()
    assert_within_a_step_after(opening_times(traces, "ig:2:1"), next_zeros(BALANCED * current, PARTING))


@pytest.mark.parametrize("fault", [0.1 + 0.02j, 0j])
def test_a_fault_clears_at_its_zeros_and_leaves_no_ringing(fault):
    case = circuit([branch(1, 2, 0.2 + 0.3j)], grounding=Grounding(zero_impedance_ratio=1.0))
    traces = simulate(case, [Fault(0.001, 2, 0.06, fault.real, fault.imag)], 0.09)
    assert_within_a_step_after(opening_times(traces, "isc:2"), next_zeros(BALANCED / (0.2 + 0.3j + fault), 0.061))
    # The bus hangs on a coil alone, where the trapezoidal rule would swing from step to step for ever.
    assert traces.matching("v:2:*")[-200:] == pytest.approx(traces.matching("v:1:*")[-200:], abs=1e-9)


def test_a_current_with_no_zero_is_cut_off_at_its_least_and_the_run_says_so():
    # A line that closes beside another during a fault traps a flux in their lossless loop.
    case = circuit([branch(1, 2, 0.3j)] * 2, shunts={2: 0.3}, grounding=Grounding(zero_impedance_ratio=1.0))
    events = [TripBranch(0.0, 1, 2, "1"), Fault(1 / 60, 2, 0.03, 0.0, 0.0, "a"), CloseBranch(0.0375, 1, 2, "1")]
    traces = simulate(case, [*events, TripBranch(0.1, 1, 2, "1")], 0.2)
    last = last_current(traces, "i:1:2:1:a")
    current = np.abs(traces.signal("i:1:2:1:a"))
    assert 0.1 + 2 / 60 < traces.time[last] < 0.1 + 3 / 60
    assert current[last] == pytest.approx(current[last - 400 : last].min(), rel=0.03)
    assert any("no current zero" in warning for warning in traces.engine.warnings)


@pytest.mark.parametrize("impedance", [0j, 0.01 + 0.2j])
@pytest.mark.parametrize("grounded", [True, False])
def test_a_source_that_is_tripped_and_closed_again_holds_its_bus_again(impedance, grounded):
    units = [unit(1, INFINITE, impedance=0.05 + 0.1j), unit(2, INFINITE, impedance=impedance, power=0.5)]
    options = {"loads": {2: 0.5}, "grounding": Grounding(grounded_machines=grounded)}
    cases = [circuit([branch(1, 2, 0.1 + 0.2j)], units, domain=domain, **options) for domain in ("emt", "rms")]
    traces, rms = (simulate(case, [TripGenerator(PARTING, 2), CloseGenerator(0.1, 2)], 0.2) for case in cases)
    assert not traces.matching("ig:2:*")[(traces.time > PARTING + 1 / 60) & (traces.time <= 0.1)].any()
    assert np.abs(traces.matching("v:*")).max() < 1.05
    for signal in ("vm:2", "pe:2:1", "qe:2:1"):
        assert traces.signal(signal)[-1] == pytest.approx(rms.signal(signal)[-1], abs=1e-3)


def test_a_fault_in_a_dead_island_draws_current_once_that_is_energised():
    case = circuit([branch(1, 2, 0.2 + 0.3j)], shunts={2: 1.0}, grounding=Grounding(zero_impedance_ratio=1.0))
    traces = simulate(case, [TripBranch(0.0, 1, 2), Fault(0.02, 2, 1.0, 0.0, 0.0), CloseBranch(0.03, 1, 2)], 0.1)
    assert not traces.matching("isc:2:*")[traces.time <= 0.03].any()
    assert phasors(traces, "isc:2:*", 0.08, 0.1) == pytest.approx(BALANCED / (0.2 + 0.3j), abs=1e-4)


def test_a_reclosing_calls_off_an_opening():
    case = circuit([branch(1, 2, 0.02 + 0.3j)], shunts={2: 1.0})
    traces = simulate(case, [TripBranch(PARTING, 1, 2), CloseBranch(PARTING + 0.004, 1, 2)], 0.06)
    assert (np.abs(traces.matching("i:*")[round((PARTING + 0.004) / STEP)]) < 1e-6).any()
    assert phasors(traces, "i:*", 0.04, 0.06) == pytest.approx(BALANCED / (1.02 + 0.3j), abs=1e-6)
    assert not traces.engine.warnings


def test_overlapping_faults_are_in_parallel():
    case = circuit([branch(1, 2, 0.2 + 0.3j)], grounding=Grounding(zero_impedance_ratio=1.0))
    events = [Fault(0.0, 2, 0.1, 0.2, 0.1, "ab"), Fault(0.01, 2, 0.2, 0.2, 0.1, "bc")]
    traces = simulate(case, events, 0.2)
    through = 1 / (0.2 + 0.3j + np.array([1, 0.5, 1]) * (0.2 + 0.1j))
    assert phasors(traces, "isc:2:*", 0.07, 0.1) == pytest.approx(BALANCED * through, abs=1e-4)
    assert phasors(traces, "isc:2:*", 0.17, 0.2) == pytest.approx(BALANCED * through[0] * [0, 1, 1], abs=1e-4)


def test_the_default_fault_does_not_ring_with_the_charging_of_its_bus():
    traces = simulate(circuit([branch(1, 2, 0.01 + 0.1j, 2.0)]), [Fault(0.0, 2, 0.1)], 0.05)
    assert np.abs(traces.matching("v:2:*")[traces.time > 0.001]).max() < 0.005
    assert any("damper" in warning for warning in traces.engine.warnings)


def test_an_event_between_steps_waits_for_the_later_one():
    case = circuit([branch(1, 2, 0.02 + 0.3j)], shunts={2: 1.0})
    early, exact = (simulate(case, [Fault(at, 2, 0.1, 0.1)], 0.02) for at in (0.01 - STEP / 3, 0.01))
    assert np.array_equal(early.values, exact.values)
    assert np.diff(early.time) == pytest.approx(STEP)
    assert "waits for the later one" in early.engine.warnings[0]
    assert not exact.engine.warnings


def test_the_engine_tells_when_the_last_pole_has_opened():
    case = circuit([branch(1, 2, 0.02 + 0.3j), branch(1, 2, 0.02 + 0.3j)], shunts={2: 1.0})
    engine, traces = start(case, [TripBranch(PARTING, 1, 2, "1")])
    opened = []
    engine.advance(0.03, lambda has_changed: has_changed and opened.append(engine.time))
    assert opened == [opening_times(traces(), "i:1:2:1").max()]
    assert not engine.is_switching


def test_a_step_meant_for_phasors_is_refused():
    with pytest.raises(InputError, match="too long for EMT"):
        circuit([branch(1, 2, 0.3j)], step=0.005)
