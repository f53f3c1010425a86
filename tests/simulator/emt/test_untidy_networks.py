"""What real cases hold, and no passive circuit does."""

import cmath

import numpy as np
import pytest

from simulator.events.kinds import Fault, ScaleLoad, TripBranch
from tests.simulator.emt.circuits import branch, circuit, public_case, transformer
from tests.simulator.runs import simulate

FEEDER = branch(1, 2, 0.01 + 0.1j, 0.1)
NETWORKS = {
    "negative resistance": ([FEEDER, branch(2, 3, -0.05 + 0.2j, 0.05)], {}, "negative resistance of 1"),
    "more of it than reactance": ([FEEDER, branch(2, 3, -0.3 + 0.2j)], {}, "negative resistance of 1"),
    "a star leg": ([FEEDER, transformer(2, 4, 0.1j), transformer(4, 3, -0.02j)], {}, "negative reactance of 1"),
    "an equivalent": ([FEEDER, branch(2, 3, 0.01 + 0.1j), transformer(2, 3, -0.5j)], {}, "negative reactance of 1"),
    "a negative shunt": ([FEEDER, branch(2, 3, 0.01 + 0.1j)], {2: -0.8}, "deliver power"),
    "a series capacitor": ([FEEDER, branch(2, 3, -0.05j)], {}, "series capacitors"),
    "a loop of switches": ([FEEDER, branch(2, 3, 0j), branch(3, 4, 0j), branch(4, 2, 0j)], {}, ""),
    "a phase shifter": (
        [FEEDER, transformer(2, 3, 0.01 + 0.1j, tap=cmath.rect(0.97, 0.1)), branch(2, 3, 0.1 + 0.3j)],
        {},
        "",
    ),
    "an asymmetric impedance": ([FEEDER, branch(2, 3, 0.02 + 0.1j, reverse_impedance=0.03 + 0.12j)], {}, ""),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_it_starts_flat_and_settles_where_rms_does(name):
    branches, shunts, said = NETWORKS[name]
    events = [Fault(0.02, 3, 0.03, 0.3, 0.1), ScaleLoad(0.06, 3, 1.3)]
    cases = [circuit(branches, loads={3: 0.4 + 0.1j}, shunts=shunts, domain=domain) for domain in ("emt", "rms")]
    emt, rms = (simulate(case, events, 0.7, record=("vm:*", "va:*")) for case in cases)
    assert emt.values[emt.time <= 0.02] == pytest.approx(np.tile(rms.values[0], (401, 1)), abs=1e-7)
    assert emt.matching("vm:*")[-1] == pytest.approx(rms.matching("vm:*")[-1], abs=1e-4)
    assert emt.matching("va:*")[-1] == pytest.approx(rms.matching("va:*")[-1], abs=1e-2)
    assert any(said in warning for warning in cases[0].warnings) if said else not cases[0].warnings


def test_the_other_switches_of_a_loop_take_over_from_one_that_opens():
    case = circuit(NETWORKS["a loop of switches"][0], loads={3: 0.4 + 0.1j})
    traces = simulate(case, [TripBranch(0.005, 2, 3)], 0.04)
    assert np.abs(traces.matching("v:3:*") - traces.matching("v:2:*")).max() < 1e-9
    assert np.abs(traces.matching("i:2:3:*")[-200:]).max() == 0


@pytest.mark.parametrize(("name", "loads"), [("case145", "impedance"), ("case300", "power"), ("npcc", "power")])
def test_a_nudge_dies_away_in_public_cases(name, loads):
    case = public_case(name, loads=loads)
    bus = case.grid.buses.number[case.units.bus[case.units.is_demand][0]]
    traces = simulate(case, [ScaleLoad(0.0, int(bus), 1.0001)], 1.2, record=("vm:*7",))
    assert np.abs(traces.values - traces.values[0])[-2000:].max() < 2e-5
