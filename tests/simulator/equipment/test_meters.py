"""Bus frequency and branch flows, against the laws of the circuit."""

import numpy as np
import pytest

from simulator.events.kinds import Fault, ScaleLoad, TripBranch
from tests.simulator.equipment.rigs import INFINITE_BUS, rig, watched

SLOW_MACHINE = "1 'GENCLS' 1 5 0 /"
ENDS = ["1:2:1", "1:2:2", "2:1:1", "2:1:2", "2:3:1", "3:2:1", "2:4:1", "4:2:1"]
FLOWS = [f"{kind}:{end}" for end in ENDS for kind in "pq"]


def power(traces, end):
    return traces.signal(f"p:{end}") + 1j * traces.signal(f"q:{end}")


@pytest.mark.parametrize("tie", [0.05, 0.0])
@pytest.mark.parametrize("parts", [1, 4])
def test_flows_balance_at_every_bus_through_a_swing(tmp_path, parts, tie):
    """With a phase shifter, and with a line or a switch to bus 4. Four parts put every branch on the cut."""
    case = rig(tmp_path, [SLOW_MACHINE], source=0.2, ratio=1.04, shift=10, tie=tie)
    events = [ScaleLoad(0.1, 2, 0.0), TripBranch(0.2, 1, 2, "2")]
    traces = watched(case, [*FLOWS, "pe:1:1", "qe:1:1", "vm:3", "vm:4"], events, 0.4, parts)
    squared = {bus: (traces.signal(f"vm:{bus}") / traces.signal(f"vm:{bus}")[0]) ** 2 for bus in (3, 4)}
    delivered = traces.signal("pe:1:1") + 1j * traces.signal("qe:1:1")
    at_hub = sum(power(traces, end) for end in ENDS if end.startswith("2"))
    np.testing.assert_allclose(power(traces, "1:2:1") + power(traces, "1:2:2"), delivered, atol=1e-9)
    np.testing.assert_allclose(-power(traces, "4:2:1"), (0.4 + 0.1j) * squared[4], atol=1e-9)
    town = (0.4 + 0.12j) * squared[3] - 0.1j * traces.signal("vm:3") ** 2
    np.testing.assert_allclose(-power(traces, "3:2:1"), town, atol=1e-9)
    np.testing.assert_allclose(at_hub[traces.time < 0.1], -0.2 - 0.05j, atol=1e-9)
    np.testing.assert_allclose(at_hub[traces.time > 0.1], 0, atol=1e-9)
    before, after = power(traces, "1:2:2")[traces.time == 0.2]
    assert before.real > 0.2 and after == 0


def test_flows_in_emt_are_those_of_the_fundamental(tmp_path):
    events = [TripBranch(0.01, 1, 2, "2")]
    phasors = watched(rig(tmp_path, [INFINITE_BUS]), FLOWS, events, 0.3)
    waves = watched(rig(tmp_path, [INFINITE_BUS], domain="emt", step=1e-4), FLOWS, events, 0.3)
    np.testing.assert_allclose(waves.values[0], phasors.values[0], atol=1e-8)
    np.testing.assert_allclose(waves.values[-1], phasors.values[-1], atol=1e-3)


@pytest.mark.parametrize(("domain", "step", "tolerance"), [("rms", 0.005, 1e-4), ("emt", 1e-4, 3e-3)])
def test_frequency_follows_a_lone_machine_through_its_lag_and_ignores_the_jump(tmp_path, domain, step, tolerance):
    case = rig(tmp_path, [SLOW_MACHINE], source=0.2, metered=[2], domain=domain, step=step)
    traces = watched(case, ["f:3", "speed:1:1", "va:3"], [ScaleLoad(0.1, 4, 1.5)], 0.8)
    rotor, bus = 60 * traces.signal("speed:1:1"), traces.signal("f:3")
    slope = (rotor[-1] - np.interp(0.7, traces.time, rotor)) / 0.1
    lag = 0.04 if domain == "rms" else 0.048
    assert bus[0] == 60 and slope < -0.5
    assert bus[-1] == pytest.approx(rotor[-1] - lag * slope, abs=tolerance)
    assert (
        np.ptp(traces.signal("va:3")[(traces.time > 0.09) & (traces.time < 0.12)]) > 2
    )  # it would read as over 0.1 Hz
    assert (bus > rotor - tolerance).all() and bus.max() < 60 + tolerance


def test_frequency_is_held_while_the_voltage_is_low(tmp_path):
    case = rig(tmp_path, [SLOW_MACHINE], source=0.2, metered=[0, 3])
    traces = watched(case, ["f:4", "f:1"], [ScaleLoad(0.0, 4, 1.5), Fault(0.3013, 4, 0.1, x=0.01)], 0.5)
    during = traces.values[(traces.time >= 0.3013) & (traces.time <= 0.4013)]
    assert np.ptp(during[:, 0]) == 0 and during[0, 0] < 59.9
