import numpy as np
import pytest

from gridtear_common.errors import ComputationError
from simulator.events.kinds import Fault, StepReference, TripBranch
from simulator.models.exciters.exciter import Exciter
from tests.simulator.runs import make_case, simulate, start
from tests.simulator.small_grids import CONTROLS, GENROU, infinite_bus_case


def equal_area_clearing_time():
    """A bolted fault at the machine's terminal takes all of its power, and leaves the network as it was."""
    terminal = np.exp(1j * np.arcsin(0.8 * 0.2))
    internal = terminal + 0.3j * (terminal - 1) / 0.2j
    first = np.angle(internal)
    critical = np.arccos((np.pi - 2 * first) * np.sin(first) - np.cos(first))
    return np.sqrt(4 * 4.0 * (critical - first) / (120 * np.pi * 0.8))


@pytest.mark.parametrize(("method", "step"), [("heun", 0.005), ("adams", 0.005), ("euler", 0.0005)])
def test_the_critical_clearing_time_is_the_equal_area_one_within_a_step(tmp_path, method, step):
    case = infinite_bus_case(tmp_path, method=method, step=step)
    critical = equal_area_clearing_time()
    # Forward Euler gains energy on every swing, so only the first counts.
    held, lost = (simulate(case, [Fault(0.1, 2, critical + shift, x=0)], 1.6) for shift in (-step, step))
    assert held.signal("delta:2:1").max() < 180 < lost.signal("delta:2:1").max()
    assert held.engine.warnings == []
    assert "1 machine lost synchronism: 2:1 at" in lost.engine.warnings[0]
    slipped = np.interp(180, lost.signal("delta:2:1") - lost.signal("delta:2:1")[0], lost.time)
    assert lost.engine.synchronism.losses == {"2:1": pytest.approx(slipped, abs=2e-3)}


@pytest.mark.parametrize(("method", "order"), [("euler", 1), ("heun", 2), ("adams", 2)])
def test_each_method_shows_its_order(tmp_path, method, order):
    def swing(step, method):
        case = infinite_bus_case(tmp_path, [GENROU.format(2), CONTROLS.format(2)], method=method, step=step)
        traces = simulate(case, [TripBranch(0.1, 1, 2, "1")], 1.0, record=["delta:2:1", "efd:*", "pm:2:1"])
        return traces.values[np.isin(traces.time, np.round(np.arange(0.12, 1, 0.02), 9))]

    exact = swing(0.00002, "heun")
    errors = np.array([np.abs(swing(step, method) - exact).max(axis=0) for step in (0.002, 0.001, 0.0005)])
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), order, atol=0.15)


@pytest.mark.parametrize("method", ["heun", "adams"])
def test_an_event_between_steps_happens_at_its_own_time(tmp_path, method):
    traces = simulate(infinite_bus_case(tmp_path, method=method), [Fault(0.1012, 2, 0.0833, x=0)], 0.3)
    speed = traces.signal("speed:2:1")[traces.time == 0.1845]
    np.testing.assert_allclose(speed, [1 + 0.8 * 0.0833 / 8] * 2, rtol=0, atol=1e-12)
    assert traces.signal("vm:2")[traces.time == 0.1012] == pytest.approx([1, 0], abs=1e-9)
    assert set(np.round(np.arange(61) * 0.005, 9)) == set(traces.time) - {0.1012, 0.1845}


@pytest.mark.parametrize("method", ["heun", "adams", "euler"])
def test_a_lag_far_shorter_than_the_step_takes_sub_steps_and_stays_right(tmp_path, method):
    def field(step, method):
        case = infinite_bus_case(
            tmp_path, [GENROU.format(2), "2 'SEXS' 1 0.1 10 50 0.0004 -4 5 /"], method=method, step=step
        )
        traces = simulate(case, [StepReference(0.1, 2, "vref", 0.05)], 1.0)
        return np.interp(np.arange(0.12, 1, 0.01), traces.time, traces.signal("efd:2:1")), case.warnings

    (coarse, warnings) = field(0.005, method)
    (fine, _) = field(0.00005, "heun")
    assert "SEXS is too fast for the step, and takes up to 16 sub-steps" in warnings[0]
    assert np.abs(coarse - fine).max() < (0.01 if method == "euler" else 0.001) * np.ptp(fine)


@pytest.mark.parametrize("loads", ["impedance", "current", "power"])
def test_with_no_event_nothing_moves(loads):
    case = make_case("case118", loads=loads)
    traces = simulate(case, until=10, parts=3, record=["speed:*", "vm:*"])
    assert np.abs(traces.matching("speed:*") - 1).max() < 1e-8
    np.testing.assert_allclose(traces.matching("vm:*")[-1], np.abs(case.point.voltage), rtol=0, atol=1e-8)


def test_a_step_too_long_for_the_swings_is_warned_of(tmp_path):
    assert infinite_bus_case(tmp_path, step=0.01).warnings == []
    assert "a step of 0.1 s is long beside a rotor's swing" in infinite_bus_case(tmp_path, step=0.1).warnings[0]


def test_limits_in_the_wrong_order_are_named(tmp_path):
    case = infinite_bus_case(tmp_path, [GENROU.format(2), "2 'SEXS' 1 0.1 10 50 0.1 5 -4 /"])
    assert case.warnings[0] == "SEXS: efd has its lower limit above its upper one, at 2:1"


def test_divergence_names_the_time_and_the_device_and_keeps_the_rows_before_it(tmp_path):
    class RUNAWAY(Exciter):
        def field_voltage(self):
            growth = self.state("growth", 0.0)
            self.derive(growth, self.setpoint("vref", 0.0) + growth * growth)  # tan(t), which ends at pi / 2
            return self.wanted("efd") + 0.0 * growth

    case = infinite_bus_case(tmp_path, [GENROU.format(2), "2 'RUNAWAY' 1 /"], models={"RUNAWAY": RUNAWAY})
    engine, traces = start(case, [StepReference(1.0, 2, "vref", 1.0)])
    with pytest.raises(ComputationError, match=r"diverged at 2\.5[78]\d* s, in RUNAWAY at 2:1 \(state 'growth'\)"):
        engine.advance(5)
    assert 2.56 < traces().time[-1] < 2.59
    assert np.isfinite(traces().values).all()
