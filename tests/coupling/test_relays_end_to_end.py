"""Relays, flows and frequencies through the command: on ranks, across a resume and a repartition."""

import json
from pathlib import Path

import numpy as np
import pytest

import gridtear as api
from tests.coupling.running import GRIDTEAR, finished, gridtear, rows_of, summary_of, write_case
from tests.support import ROOT

RELAY = ROOT / "examples" / "own_relay.py"
EVENTS = """
[[event]]
at = 0.05
kind = "fault"
bus = 3
duration = 0.06
x = 0.02

[[event]]
at = 0.08
kind = "trip-generator"
bus = 9
"""
RECORDS = "3 'UVTRIP' 4 '1' 0.7 0.04 /\n0 'LDSHAL' * 59.9 0.02 0.1 0 0 0 0 0 0 0.01 /\n"
RUN = f"run ring.toml --until 0.5 --models {RELAY} --record vm:* --record speed:* --record f:3 --record p:3:*"


@pytest.fixture
def relayed(tmp_path, monkeypatch):
    """Bus 3 and bus 4 lie in different parts of `three.json`."""
    monkeypatch.chdir(tmp_path)
    write_case(tmp_path, events=EVENTS)
    with Path("ring.dyr").open("a") as file:
        file.write(RECORDS)
    parts = {str(bus): 0 if bus <= 3 else 2 if bus <= 10 else 1 for bus in range(1, 13)}
    Path("three.json").write_text(json.dumps({"assignment": parts}))
    assert gridtear(f"{RUN} --ranks 1 --out untorn") == 0
    return summary_of("untorn")["trips"]


def assert_as_untorn(folder, trips):
    assert summary_of(folder)["trips"] == trips
    np.testing.assert_allclose(rows_of(folder), rows_of("untorn"), rtol=0, atol=1e-9)


def test_trips_are_listed_in_order_and_shown_in_the_report(relayed):
    assert len(RELAY.read_text().splitlines()) < 40
    first, *shed = relayed
    expected = {"at": 0.09, "model": "UVTRIP", "what": "branch 3:4:1", "cause": "voltage under 0.7 pu"}
    assert first == expected | {"action": "trip", "amount": 1}
    assert len(shed) == 9 and {trip["model"] for trip in shed} == {"LDSHAL"}
    assert relayed == sorted(relayed, key=lambda trip: (trip["at"], trip["what"]))
    report = Path("untorn/report.html").read_text()
    assert "trips branch 3:4:1" in report and "sheds 10% of load 2:1" in report
    results = api.Results("untorn")
    assert results.signal("p:3:4:1")[-1] == 0 and results.traces.f.units == "Hz"
    assert results.traces.f.sel(f_bus=3)[-1] < 59.9


@pytest.mark.parametrize("ranks", [2, 3])
def test_ranks_agree_on_a_trip_of_the_cut_also_across_a_resume_and_a_repartition(relayed, ranks):
    """The first half ends at the instant of the trip, with the relay's order still to be carried out."""
    torn = [*GRIDTEAR, *RUN.split(), "--split", "three.json", "--ranks", str(ranks), "--out", "torn"]
    job = finished([*torn, "--until", "0.09", "--checkpoint-every", "0.09"])
    assert job.returncode == 0 and summary_of("torn")["trips"] == [], job.stderr
    job = finished([*torn, "--resume", "--repartition", "always", "--objective", "cut-size"])
    assert job.returncode == 0, job.stderr
    summary = summary_of("torn")
    assert summary["resumed_at"] == 0.09 == summary["repartitions"][0]["at"]
    assert any(move["moved_buses"] for move in summary["repartitions"])
    assert_as_untorn("torn", relayed)


def test_thinned_rows_still_show_both_sides_of_a_trip(relayed):
    assert gridtear(f"{RUN} --split three.json --ranks 1 --record-every 0.25 --out thin") == 0
    thin, whole = rows_of("thin"), rows_of("untorn")
    assert summary_of("thin")["trips"] == relayed
    np.testing.assert_allclose(thin[thin[:, 0] == 0.09], whole[whole[:, 0] == 0.09], rtol=0, atol=1e-9)
    assert np.count_nonzero(thin[:, 0] == 0.09) == 2


def test_only_a_pattern_that_spells_their_kind_matches_flows_and_frequencies(relayed):
    with api.Simulation("ring.toml", models=[RELAY], record=["f:3"]) as simulation:
        simulation.advance(0.5)
        assert {name.partition(":")[0] for name in simulation.read("*")}.isdisjoint({"f", "p", "q"})
        assert {name.partition(":")[0] for name in simulation.read("p*")} == {"pe", "pm"}
        assert "f:3" in simulation.signals
        with pytest.raises(api.InputError, match="`record` names its f:BUS"):
            simulation.read("f:12")
        assert simulation.trips() == relayed
        found = simulation.read("F:3", "p:3:*")
    np.testing.assert_allclose(list(found.values()), rows_of("untorn")[-1, -3:], rtol=0, atol=1e-9)


def test_a_users_model_keeps_a_signal_that_it_calls_p(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_case(tmp_path)
    Path("own.py").write_text(
        "from simulator.models.governors.tgov1 import TGOV1 as _Built\n\n"
        "class TGOV1(_Built):\n    def equations(self):\n        super().equations()\n"
        "        self.record('p', 1.0 + self.slip)\n        self.record('f', 1.0 + self.slip)\n"
    )
    traces = api.run("ring.toml", "out", models=["own.py"], record=["p:*", "f:*", "speed:*"], ranks=1).traces
    np.testing.assert_allclose(traces.p, traces.speed, atol=1e-12)
    assert traces.f.dims == ("time", "f_device") and traces.f.units == "pu"
