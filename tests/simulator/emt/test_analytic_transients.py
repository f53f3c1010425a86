"""Transients against the exact solution of their differential equations, written in the phases a, b and c."""

import numpy as np
import pytest
from scipy.linalg import expm

from simulator.case.settings import Grounding
from simulator.events.kinds import CloseBranch, Fault, TripBranch
from tests.simulator.emt.circuits import BALANCED, SPEED, branch, circuit
from tests.simulator.runs import simulate

STEPS = (50e-6, 25e-6, 12.5e-6)
CLOSING = 0.0212
END = 0.06
ONE = np.eye(3)
NONE = np.zeros((3, 3))


def coupled(positive, zero):
    return positive * ONE + (zero - positive) / 3


def steady(dynamics, drive):
    return np.linalg.solve(1j * SPEED * np.eye(len(dynamics)) - dynamics, drive @ BALANCED)


def exact(dynamics, drive, initial, times):
    """x' = dynamics x + drive e, for balanced sources e, from `initial` at the first time."""
    forced = (steady(dynamics, drive) * np.exp(1j * SPEED * times[:, None])).real
    free = [initial - forced[0]]
    advance = expm(dynamics * (times[1] - times[0]))
    for _ in times[1:]:
        free.append(advance @ free[-1])
    return forced + np.array(free)


def assert_second_order(error_at, at_50_microseconds):
    errors = np.array([error_at(step) for step in STEPS])
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(2.0, abs=0.15)
    assert errors[0] < at_50_microseconds


def after_switching(case, events, *patterns):
    traces = simulate(case, events, END, record=patterns)
    after = traces.time >= CLOSING - 1e-9
    return traces.time[after], np.hstack([traces.matching(pattern)[after] for pattern in patterns])


ENERGISING = [TripBranch(0.0, 1, 2), CloseBranch(CLOSING, 1, 2)]


def test_energising_a_resistor_through_a_coil():
    def error(step):
        case = circuit([branch(1, 2, 0.02 + 0.5j)], shunts={2: 1 / 0.8}, step=step)
        time, currents = after_switching(case, ENERGISING, "i:*")
        inductance = 0.5 / SPEED
        impedance = 0.82 + 0.5j
        wave = (BALANCED / impedance * np.exp(1j * SPEED * time[:, None])).real
        return np.abs(currents - wave + wave[0] * np.exp(-0.82 / inductance * (time[:, None] - CLOSING))).max()

    assert_second_order(error, 5e-4)


def test_energising_a_series_resonant_circuit():
    def error(step):
        case = circuit([branch(1, 2, 0.02 + 0.5j), branch(2, 3, -0.2j)], shunts={3: 1 / 0.9}, step=step)
        time, currents = after_switching(case, ENERGISING, "i:1:2:*")
        inductance = 0.5 / SPEED
        capacitance = 1 / (0.2 * SPEED)
        dynamics = np.kron([[-0.92 / inductance, -1 / inductance], [1 / capacitance, 0]], ONE)
        return np.abs(currents - exact(dynamics, np.vstack([ONE / inductance, NONE]), 0, time)[:, :3]).max()

    assert_second_order(error, 5e-4)


def pi_line(conductances):
    """The states are the series currents and the far end's voltages."""
    to_rate = np.linalg.inv(coupled(0.3, 1.0) / SPEED), np.linalg.inv(coupled(0.4, 0.25) / SPEED)
    dynamics = np.block(
        [[-to_rate[0] @ coupled(0.03, 0.2), -to_rate[0]], [to_rate[1], -to_rate[1] @ np.diag(conductances)]]
    )
    return dynamics, np.vstack([to_rate[0], NONE])


def pi_case(step):
    line = branch(1, 2, 0.03 + 0.3j, 0.8, zero_impedance=0.2 + 1j, zero_charging=0.5)
    return circuit([line], shunts={2: 0.5}, step=step)


def test_energising_a_pi_line():
    def error(step):
        time, states = after_switching(pi_case(step), ENERGISING, "i:*", "v:2:*")
        return np.abs(states - exact(*pi_line([0.5] * 3), 0, time)).max()

    assert_second_order(error, 3e-3)


@pytest.mark.parametrize("phases", ["a", "bc"])
def test_energising_a_resistor_on_some_phases_of_a_coupled_line(phases):
    def error(step):
        fault = Fault(CLOSING, 2, 1.0, r=0.5, x=0.0, phases=phases)
        time, states = after_switching(pi_case(step), [fault], "i:*", "v:2:*")
        initial = (steady(*pi_line([0.5] * 3)) * np.exp(1j * SPEED * CLOSING)).real
        return np.abs(states - exact(*pi_line([0.5 + 2 * (phase in phases) for phase in "abc"]), initial, time)).max()

    assert_second_order(error, 3e-3)


def test_a_capacitor_that_joins_a_bus_takes_its_share_of_the_charge():
    lines = [branch(1, 2, 0.01 + 0.3j, 0.2), branch(2, 3, 0.01 + 0.3j, 0.6)]
    events = [TripBranch(0.0, 2, 3), CloseBranch(CLOSING, 2, 3)]
    _, voltages = after_switching(circuit(lines, step=2e-6, grounding=Grounding(1.0, 1.0)), events, "v:2:*")
    assert voltages[1] == pytest.approx(voltages[0] * 0.1 / (0.1 + 0.3), abs=2e-3)
    assert np.abs(voltages[0]).max() > 0.5
