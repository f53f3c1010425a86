"""ACTIVSg2000, WECC 240 and IEEE 39, as their files stand."""

import functools
from collections import Counter

import numpy as np
import pytest

from simulator.analysis.stability import stability_warnings
from simulator.events.kinds import Fault, TripGenerator
from simulator.grid.read import read_dynamics
from tests.coupling.running import GRIDTEAR, finished, rows_of, summary_of
from tests.simulator.runs import make_case, simulate
from tests.support import shared

# A bus of the highest voltages, and one of the largest units.
EVENTS = {"ieee39": (25, 32, "1"), "wecc240": (2439, 1431, "G"), "activsg2000": (7346, 5262, "1")}


@functools.cache
def system(name):
    return make_case(shared("systems", name, "grid.raw"), shared("systems", name, "dynamics.dyr"))


@pytest.mark.parametrize("name", EVENTS)
def test_every_record_of_an_online_unit_runs_and_nothing_drifts(name):
    case = system(name)
    online = {case.units.label(unit) for unit in np.flatnonzero(case.units.online)}
    records = read_dynamics(shared("systems", name, "dynamics.dyr")).records
    assert case.model_counts == Counter(each.model for each in records if f"{each.bus}:{each.id}" in online)
    assert np.abs(simulate(case, until=20.0, record=["speed:*"]).values - 1).max() < 1e-10
    assert stability_warnings(case) == []


@pytest.mark.parametrize("name", EVENTS)
def test_rides_through_a_fault_and_a_trip_on_two_ranks(name, tmp_path):
    faulted, bus, id = EVENTS[name]
    folder = shared("systems", name)
    (tmp_path / "case.toml").write_text(
        f'grid = "{folder}/grid.raw"\ndynamics = "{folder}/dynamics.dyr"\nuntil = 15\nrecord = ["speed:*"]\n'
        f'[[event]]\nat = 0.5\nkind = "fault"\nbus = {faulted}\nduration = 0.08\n'
        f'[[event]]\nat = 3\nkind = "trip-generator"\nbus = {bus}\nid = "{id}"\n'
    )
    job = finished([*GRIDTEAR, "run", tmp_path / "case.toml", "--ranks", "2", "--out", tmp_path / "out"])
    assert job.returncode == 0, job.stderr
    assert summary_of(tmp_path / "out")["ranks"] == 2

    untorn = simulate(system(name), [Fault(0.5, faulted, 0.08), TripGenerator(3.0, bus, id)], 15.0, record=["speed:*"])
    assert not untorn.engine.warnings
    np.testing.assert_allclose(rows_of(tmp_path / "out")[:, 1:], untorn.values, rtol=0, atol=1e-7)
    slips = np.delete(untorn.values, untorn.names.index(f"speed:{bus}:{id}"), axis=1) - 1
    assert np.abs(slips).max() < 0.02 and -0.004 < slips[-1].mean() < -1e-4 and np.ptp(slips[-1]) < 5e-4
