import numpy as np

from benchmarks.peers.dpsim_twin import DPsimTwin, gridtear_twin, twin_point
from simulator.events.kinds import Fault
from tests.simulator.emt.circuits import last_current
from tests.simulator.runs import simulate

STEP = 10e-6
FINER = 4
EVERY = 10
UNTIL = 0.05


def test_a_switched_fault_on_one_phase_matches_dpsim(tmp_path, monkeypatch):
    """DPsim's switch acts on average half a step early, an error of first order. So it takes the finer step."""
    monkeypatch.chdir(tmp_path)  # it makes a folder for logs
    point = twin_point("case9")
    bus = 6
    events = [Fault(0.01, bus, 0.02, 0.1, 0.0, "a")]
    record = ("v:*", f"isc:{bus}:a")
    traces = simulate(gridtear_twin(point, STEP), events, UNTIL, parts=3, record=record)
    peer = DPsimTwin(point, STEP / FINER, UNTIL, bus, 0.1)
    peer.switch_fault(0.01 + STEP / FINER, True)
    peer.switch_fault(traces.time[last_current(traces, record[1])] + STEP / FINER, False)
    expected = peer.voltages(round(UNTIL / STEP) * FINER, EVERY * FINER)

    assert np.abs(expected[200:280, 3 * bus]).max() < 0.8
    assert np.abs(traces.matching("v:*")[EVERY::EVERY] - expected).max() < 0.005 * np.abs(expected).max()
