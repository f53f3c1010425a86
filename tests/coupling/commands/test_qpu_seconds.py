"""Every command counts and limits a QPU's time. The reference is the bill of a stand-in for Leap."""

import json
import sys
from pathlib import Path

import pytest

from tests.coupling.running import MPIRUN, finished, gridtear, summary_of, write_case
from tests.coupling.timing.prices import stop_the_clock
from tests.partitioner.graphs import random_graph
from tests.partitioner.leap import Leap
from tests.support import ROOT

QPU = "--sampler qpu --sampler-option num_reads=5 --sampler-option largest_qubo=8 --sampler-option parallel_qubos=4"


@pytest.fixture
def leap(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stop_the_clock(monkeypatch.setattr)
    write_case(tmp_path, buses=20)
    random_graph(0, 9).save("small.json")
    return Leap().install(monkeypatch.setattr)


def sampling_in(path):
    return json.loads(Path(path).read_text())["sampling"]


def assert_billed(told, leap):
    assert (told["batches"], told["qpu_access_seconds"]) == (len(leap.requests), pytest.approx(leap.seconds))


def test_step_time_counts_its_rounds_of_correction(leap, capsys):
    assert gridtear(f"partition ring.toml --objective step-time --out split.json {QPU}") == 0
    assert_billed(sampling_in("split.json"), leap)
    assert capsys.readouterr().err.count("will get about") == leap.opened == leap.closed == 1


def test_a_run_counts_its_repartitions_on_one_connection(leap):
    assert (
        gridtear(f"run ring.toml --out out --parts 2 --repartition always {QPU} --sampler-option reverse_to=0.5") == 0
    )
    told = summary_of("out")["sampling"]
    assert_billed(told, leap)
    first = sampling_in("out/split.json")["calls"]
    assert first < told["calls"] and leap.opened == leap.closed == 1
    assert any(hasattr(request, "initial_state") for request in leap.requests[first:])


def test_a_run_goes_on_at_the_limit_of_its_scenario_and_says_so(leap):
    Path("ring.toml").write_text("qpu_seconds = 0.1\n" + Path("ring.toml").read_text())
    assert gridtear(f"run ring.toml --out out --parts 2 --repartition always {QPU}") == 0
    summary = summary_of("out")
    assert summary["status"] == "finished" and 0.08 < leap.seconds <= 0.1
    assert sum("best so far" in warning for warning in summary["warnings"]) == 1


def test_a_limit_below_one_call_is_an_error_and_one_with_no_qpu_a_warning(leap, capsys):
    for command in ("partition small.json --out split.json", "run ring.toml --out out --parts 2"):
        assert gridtear(f"{command} {QPU} --qpu-seconds 0.001") == 3
        assert "the next call to qpu needs" in capsys.readouterr().err
        assert gridtear(f"{command} --qpu-seconds 0") == 2
        assert gridtear(f"{command} --qpu-seconds 1") == 0 and "had no effect" in capsys.readouterr().err
    assert not leap.requests and leap.opened == leap.closed == 2


def test_a_study_stops_at_the_limit_and_then_pays_for_nothing_twice(leap, capsys):
    command = f"study k-way small.json --parts 2 --repeats 1 {QPU} --out study"
    assert gridtear(f"{command} --qpu-seconds 0.1") == 3 and "stopped at its limit" in capsys.readouterr().err
    paid = len(leap.requests)
    assert 0.08 < leap.seconds <= 0.1 and len(list(Path("study/reads").iterdir())) == paid
    assert gridtear(f"{command} --qpu-seconds 100") == 0
    told = sampling_in("study/study.json")["qpu"]
    assert (told["reused_batches"], told["batches"], told["calls"]) == (
        paid,
        len(leap.requests) - paid,
        len(leap.requests),
    )
    leap.requests, leap.seconds = [], 0.0
    assert gridtear(f"{command} --force") == 0
    assert_billed(sampling_in("study/study.json")["qpu"], leap)
    assert len(leap.requests) == told["calls"] and leap.opened == leap.closed


def test_samples_are_judged_against_a_target(leap, capsys):
    command = "partition small.json --out split.json --sampler random --save-samples samples.json"
    assert gridtear(f"{command} --target-error 1e9") == 0
    assert "100 of 100 reads come within L = 1e+09 of" in capsys.readouterr().out
    assert (
        gridtear(f"{command} --target-error -1") == gridtear("partition small.json --out s.json --target-error 1") == 2
    )


_ON_RANKS = f"""
import json, sys
sys.path.insert(0, {str(ROOT)!r})
import pytest
from mpi4py import MPI
from coupling.cli.main import main
from tests.coupling.timing.prices import stop_the_clock
from tests.partitioner.leap import Leap
patch = pytest.MonkeyPatch().setattr
stop_the_clock(patch)
leap = Leap().install(patch)
assert main("run ring.toml --out out --repartition always {QPU}".split()) == 0
bills = MPI.COMM_WORLD.gather([len(leap.requests), leap.opened, leap.closed])
if bills:
    print(json.dumps(bills))
"""


def test_on_two_ranks_every_call_is_rank_zeros_and_is_counted(leap):
    done = finished([*MPIRUN, "-n", "2", sys.executable, "-c", _ON_RANKS])
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout.splitlines()[-1]) == [[summary_of("out")["sampling"]["batches"], 1, 1], [0, 0, 0]]
