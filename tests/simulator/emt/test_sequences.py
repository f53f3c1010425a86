"""Unbalanced faults against symmetrical components, and where the zero sequence's data come from."""

import cmath

import numpy as np
import pytest

from gridtear_common.errors import InputError
from simulator.case.settings import BranchSequence, Grounding
from simulator.events.kinds import Fault
from tests.simulator.emt.circuits import (
    BALANCED,
    INFINITE,
    branch,
    circuit,
    phasors,
    positive_sequence,
    transformer,
    unit,
)
from tests.simulator.runs import simulate

SOURCE = 0.01 + 0.2j
LEAKAGE = 0.005 + 0.1j
LINE = 0.03 + 0.25j
LINE_ZERO = 0.2 + 0.9j
FAULT = 0.02 + 0.01j
FROM_SEQUENCES = np.column_stack([np.ones(3), BALANCED, BALANCED.conjugate()])
OPEN = 1e12


def fault_sequences(phases, voltage, positive, zero):
    """The textbook's connections of the three networks, for phase a or for b and c, each through FAULT."""
    positive = positive + FAULT
    zero = zero + FAULT
    if phases == "a":
        return np.full(3, voltage / (2 * positive + zero))
    current = voltage / (positive + positive * zero / (positive + zero))
    return current * np.array([-positive / (positive + zero), 1, -zero / (positive + zero)])


def faulted(winding="YNyn", phases="a", tap=1.0, grounding=Grounding(), **line):
    branches = [transformer(1, 2, LEAKAGE, winding, tap=tap), branch(2, 3, LINE, **line)]
    case = circuit(branches, [unit(1, INFINITE, impedance=SOURCE)], grounding=grounding)
    return simulate(case, [Fault(0.0123, 3, 1.0, FAULT.real, FAULT.imag, phases)], 0.2)


def assert_fault_current(traces, zero, phases="a", tap=1.0):
    sequences = fault_sequences(phases, 1 / tap, SOURCE / abs(tap) ** 2 + LEAKAGE + LINE, zero)
    assert phasors(traces, "isc:3:*", 0.15, 0.2) == pytest.approx(FROM_SEQUENCES @ sequences, abs=1e-3)
    return sequences


@pytest.mark.parametrize("phases", ["a", "bc"])
@pytest.mark.parametrize(
    ("winding", "zero"),
    [("YNyn", SOURCE + LEAKAGE), ("Dyn", LEAKAGE), ("Yzn", LEAKAGE), ("YNd", OPEN), ("Yyn", OPEN), ("Dd", OPEN)],
)
def test_fault_currents_are_those_of_symmetrical_components(phases, winding, zero):
    assert_fault_current(faulted(winding, phases, zero_impedance=LINE_ZERO), zero + LINE_ZERO, phases)


@pytest.mark.parametrize("phases", ["a", "bc"])
def test_a_phase_shift_turns_the_two_sequences_opposite_ways(phases):
    tap = cmath.rect(1.05, np.pi / 6)
    traces = faulted("Dyn", phases, tap, zero_impedance=LINE_ZERO)
    sequences = assert_fault_current(traces, LEAKAGE + LINE_ZERO, phases, tap)
    at_the_source = FROM_SEQUENCES @ (sequences * [0, 1 / tap.conjugate(), 1 / tap])
    for pattern in ("ig:1:*", "i:1:2:*"):
        assert phasors(traces, pattern, 0.15, 0.2) == pytest.approx(at_the_source, abs=1e-3)


def test_magnitude_and_angle_are_those_of_the_positive_sequence_without_ripple():
    case = circuit([branch(1, 2, 0.001 + 0.3j), branch(2, 3, 0.001 + 0.2j)])  # its offset lasts for seconds
    traces = simulate(case, [Fault(0.0123, 3, 1.0, 0.0, 0.1, "b")], 0.15)
    expected = 1 - 0.3 / (0.5 + 0.5 + 1.5 + 0.3)
    settled = traces.time > 0.0123 + 0.05
    assert positive_sequence(phasors(traces, "v:2:*", 0.1, 0.15)) == pytest.approx(expected, abs=3e-4)
    assert traces.signal("vm:2")[settled] == pytest.approx(expected, abs=3e-4)
    assert traces.signal("va:2")[settled] == pytest.approx(0.0, abs=0.03)


def test_lines_without_data_take_the_default_and_say_so():
    traces = faulted("")
    assert_fault_current(traces, SOURCE + LEAKAGE + 3 * LINE)
    assert any("2 branches have no zero-sequence data" in warning for warning in traces.engine.warnings)


@pytest.mark.parametrize(
    ("grounding", "zero"),
    [
        (Grounding(zero_impedance_ratio=2.0, winding="Dyn"), LEAKAGE + 2 * LINE),
        (Grounding(grounded_machines=False), OPEN),
        (Grounding(zero_sequence=(BranchSequence(3, 2, r=0.1, x=0.6),)), SOURCE + LEAKAGE + 0.1 + 0.6j),
        (Grounding(zero_sequence=(BranchSequence(2, 1, winding="YNd"),)), LEAKAGE + 3 * LINE),
    ],
)
def test_the_settings_stand_in_for_what_the_input_lacks(grounding, zero):
    assert_fault_current(faulted("", grounding=grounding), zero)


def test_the_input_comes_before_the_settings():
    grounding = Grounding(winding="Dd", zero_sequence=(BranchSequence(2, 3, x=5.0),))
    traces = faulted("Dyn", grounding=grounding, zero_impedance=LINE_ZERO)
    assert_fault_current(traces, LEAKAGE + LINE_ZERO)
    assert any("left unused" in warning and "2-3" in warning for warning in traces.engine.case.warnings)


@pytest.mark.parametrize("grounded", [True, False])
def test_only_a_grounded_load_carries_zero_sequence(grounded):
    branches = [transformer(1, 2, 1e-4j, "Dd")]
    case = circuit(branches, loads={2: 0.6 + 0.3j}, grounding=Grounding(grounded_loads=grounded))
    traces = simulate(case, [Fault(0.0, 2, 1.0, 1e-3, 0.0, "a")], 0.2)
    assert phasors(traces, "isc:2:a", 0.15, 0.2) == pytest.approx([3 * (0.6 - 0.3j) * grounded], abs=0.03)


@pytest.mark.parametrize(
    ("entry", "problem"),
    [(BranchSequence(1, 3, x=1.0), "no branch between"), (BranchSequence(2, 3, winding="Dyn"), "is a line")],
)
def test_an_entry_that_fits_no_branch_is_refused(entry, problem):
    with pytest.raises(InputError, match=problem):
        faulted(grounding=Grounding(zero_sequence=(entry,)))
