"""Repartitioning as regions in EMT come and go."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

import gridtear as api
from coupling.cases.cost_graph import cost_graph
from coupling.repartition.regions import Gains
from coupling.studies.common.race import Runner
from coupling.studies.common.timed import Subject
from coupling.timing.step_time import StepTimeSearch
from partitioner.varied import hops_from
from tests.coupling.running import MPIRUN, assert_same_traces, finished, write_case
from tests.coupling.timing.prices import Priced, stop_the_clock
from tests.coupling.timing.test_regions import hybrid
from tests.support import ROOT

REGION = list(range(18, 25))  # the cut runs through it
EVENTS = [api.StartEmt(0.02, REGION), api.Fault(0.03, 21, 0.02, x=0.5), api.EndEmt(0.06, REGION)]


@pytest.fixture
def ring(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stop_the_clock(monkeypatch.setattr)
    write_case(tmp_path, buses=40, events="")
    Path("halves.json").write_text(json.dumps({"assignment": {str(bus): int(bus > 20) for bus in range(1, 41)}}))
    keys = {"domain": "hybrid", "until": 0.6, "events": EVENTS, "record": ["vm:*", "speed:*"], "ranks": 1}
    scenario = api.Scenario("ring.raw", "ring.dyr", split="halves.json", **keys)
    api.run(scenario, "still")
    return scenario


@pytest.mark.parametrize("objective", ["step-time", "paper"])
def test_always_acts_at_a_start_and_at_an_end_that_waited(ring, objective):
    summary = api.run(ring, "moved", repartition="always", objective=objective).summary
    assert_same_traces("moved", "still")
    started, ended = (each["at"] for each in summary["regions"])
    assert ended > 0.1 and [each["at"] for each in summary["repartitions"]] == pytest.approx([started, ended + 0.005])
    assert summary["repartitions"][0]["moved_buses"]


def test_a_run_that_resumes_within_a_region_tells_its_policy(ring):
    api.run(ring, "moved", repartition="always", until=0.05, events=EVENTS[:2], checkpoint_every=0.04)
    summary = api.run(ring, "moved", repartition="always", until=0.1, events=EVENTS[:2], resume=True).summary
    assert [each["at"] for each in summary["repartitions"]] == [0.02, summary["resumed_at"]]


def test_a_policy_sees_the_region_in_its_graph_and_a_script_can_split_by_that(ring):
    class Watching(list):
        def decide(self, situation):
            self.append(situation)
            return False

    with api.Simulation(ring, "moved", repartition=(seen := Watching())) as simulation:
        simulation.advance(0.04)
        simulation.repartition(api.partition(seen[0].graph, 3))
        simulation.advance(0.05)
        assert len(set(simulation.repartition().assignment[np.array(REGION) - 1])) == 1, "one rank gains by no cut"
        simulation.advance(0.6)
    assert_same_traces("moved", "still")
    during, after = (each.graph.bus_cost() for each in seen)
    assert during[20] > 30 * after[20] and during[0] == after[0] > 0
    assert seen[0].step_seconds > 10 * seen[1].step_seconds


def follow_regions(group):
    stop_the_clock()
    case = hybrid(30)
    graph, calibration = cost_graph(case), Priced(case.settings)
    split = StepTimeSearch(case, graph, 2, calibration).split()

    def around(buses, count):
        return np.argsort(hops_from(graph, buses), kind="stable")[:count]

    def run(buses, end):
        """Up to the region's second step. Gives the times of the repartitions, and the most of it that a part has."""
        events = [api.StartEmt(0.01, (1 + buses).tolist()), api.EndEmt(end, (1 + buses).tolist())]
        scenario = api.Scenario("lattice", until=1e5, events=events, repartition="auto", domain="hybrid")
        runner = Runner(Subject("", scenario, case, graph), scenario, split, calibration, group)
        runner.advance(0.015)
        return runner, np.bincount(runner.engine.placement.assignment[buses]).max() / len(buses)

    def times(runner):
        return [each["at"] for each in runner.history["repartitions"]]

    deepest = [hops_from(graph, np.flatnonzero(split.assignment)).argmax()]
    large = around(deepest, 250)
    runner, most = run(large, 0.02)
    assert most > 0.9 and runner.history["decisions"][0]["saving_seconds"] > 0 and not times(runner), "it ends too soon"
    runner, most = run(large, 1e3)
    assert times(runner) == [0.01] and most < 0.65
    runner.engine.add_event(api.EndEmt(0.03, (1 + large).tolist()))
    runner.advance(0.04)
    assert times(runner) == [0.01, 0.03] and np.mean(runner.repartitioner.split.assignment != split.assignment) < 0.05
    runner, most = run(around(deepest, 8), 1e3)
    assert most == 1 and not times(runner), "a small one stays whole"
    runner, most = run(around(graph.edges[graph.is_cut(split.assignment)][0], 8), 1e3)
    assert most == 1 and times(runner) == [0.01], "or is made so"


def test_on_two_ranks_auto_spreads_a_large_region_that_lasts_and_gathers_a_small_one():
    script = (
        "from mpi4py import MPI; from simulator.runtime.rank_group import RankGroup\n"
        f"from {__name__} import follow_regions\n"
        "group = RankGroup(MPI.COMM_WORLD); group.lead(lambda: follow_regions(group))"
    )
    job = finished([*MPIRUN, "-n", "2", sys.executable, "-c", script], cwd=ROOT)
    assert job.returncode == 0, job.stderr


@pytest.mark.parametrize("seed", range(5))
def test_gains_over_different_periods_add_up_step_by_step(seed):
    random = np.random.default_rng(seed)
    first, second = (Gains(random.multinomial(20, [1 / count] * count), random.normal(size=count)) for count in (3, 9))
    both = first.plus(second)
    expected = np.repeat(first.seconds, first.steps) + np.repeat(second.seconds, second.steps)
    np.testing.assert_allclose(np.repeat(both.seconds, both.steps.astype(int)), expected)
