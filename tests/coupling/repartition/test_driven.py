"""A script, or its policy, repartitions a run, and sees how it stands."""

import itertools
import json
import sys
from pathlib import Path

import numpy as np
import pytest

import gridtear as api
from tests.coupling.running import MPIRUN, assert_same_traces, finished, summary_of, write_case
from tests.coupling.timing.prices import stop_the_clock

EVENTS = [api.Fault(0.1, 3, 0.1, x=0.01), api.TripBranch(0.2, 3, 4), api.TripGenerator(0.3, 9)]


@pytest.fixture
def ring(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stop_the_clock(monkeypatch.setattr)
    write_case(tmp_path, buses=40, events="")
    Path("bad.json").write_text(json.dumps({"assignment": {str(bus): int(bus > 35) for bus in range(1, 41)}}))
    return api.Scenario("ring.raw", "ring.dyr", until=0.6, events=EVENTS, record=["*"], split="bad.json", ranks=1)


def test_a_script_searches_or_gives_a_split_and_the_traces_stay(ring):
    three = api.partition(api.cost_graph(ring), 3, "cut-size")
    with api.Simulation(ring, "moved") as simulation:
        assert np.bincount(simulation.split.assignment).tolist() == [35, 5]
        assert np.bincount(simulation.repartition().assignment).max() <= 24
        simulation.advance(0.15)
        assert simulation.repartition(three) is simulation.split
        assert simulation.split.parts == 3 and np.array_equal(simulation.split.assignment, three.assignment)
        simulation.advance(0.3)
        before = simulation.timers
        assert np.bincount(simulation.repartition("bad.json").assignment).tolist() == [35, 5]
        simulation.advance(0.6)
        assert 0 < before[0]["components"] < simulation.timers[0]["components"]
    api.run(ring, "still")
    assert_same_traces("moved", "still")
    summary = summary_of("moved")
    assert [each["at"] for each in summary["repartitions"]] == [0, 0.15, 0.3]
    assert [each["cause"] for each in summary["decisions"]] == ["request"] * 3
    assert simulation.timers[0].keys() == summary["per_rank"][0].keys()


def test_a_split_that_is_refused_leaves_the_run_as_it_was(ring):
    other = api.Split.of(api.CostGraph("ab", [], [], [[0, 1]], [1]), [0, 1])
    with api.Simulation(ring) as simulation:
        for split, words in ((other, "another grid"), ([0, 1], "not list"), ("none.json", "none.json")):
            with pytest.raises(api.InputError, match=words):
                simulation.repartition(split)
        simulation.advance(0.6)
        assert np.bincount(simulation.split.assignment).tolist() == [35, 5]
    with pytest.raises(api.InputError, match="ended"):
        simulation.repartition()


def test_a_policy_sees_the_grid_as_it_stands_and_may_answer_with_a_split(ring):
    class Own:
        def __init__(self):
            self.seen, self.given = [], []

        def decide(self, situation):
            self.seen.append(situation)
            self.given.append(api.partition(situation.graph, 2 + len(self.given), "cut-size"))
            return self.given[-1]

    summary = api.run(ring, "moved", repartition=(policy := Own())).summary
    api.run(ring, "still")
    assert_same_traces("moved", "still")
    whole = api.cost_graph(ring)
    first, second = policy.seen
    assert len(first.graph.edges) == len(second.graph.edges) == len(whole.edges) - 1
    assert len(first.graph.component_bus) == len(whole.component_bus) == len(second.graph.component_bus) + 1
    assert np.bincount(first.split.assignment).tolist() == [35, 5]
    assert np.array_equal(second.split.assignment, policy.given[0].assignment)
    assert [each["cut_branches"] for each in summary["repartitions"]] == [each.cut_branches for each in policy.given]


def test_a_policy_may_edit_the_split_that_it_sees_and_hears_of_parts_left_empty(ring):
    class Own:
        def decide(self, situation):
            situation.split.assignment[:4] = 5
            return situation.split

    summary = api.run(ring, "moved", repartition=Own(), events=EVENTS[:2]).summary
    assert summary["repartitions"][0]["moved_buses"] == 4
    assert any("leaves parts empty" in each for each in summary["warnings"])
    Own.decide = lambda self, situation: situation.split.assignment
    with pytest.raises(api.InputError, match="not an array"):
        api.run(ring, "refused", repartition=Own())


def test_a_policy_hears_of_a_change_of_topology_that_a_look_falls_on(ring, monkeypatch):
    monkeypatch.setattr("coupling.repartition.repartitioner.perf_counter", itertools.count(step=100.0).__next__)
    seen = []

    class Own:
        def decide(self, situation):
            seen.append(situation)

    with api.Simulation(ring, repartition=Own()) as simulation:
        for time in (0.2, 0.3, 0.6):
            simulation.advance(time)
    assert [each.time for each in seen if each.topology_changed] == [0.2, 0.3]


SCRIPT = """
import gridtear, json, numpy
from tests.coupling.timing.prices import stop_the_clock

stop_the_clock()
keys = dict(dynamics="ring.dyr", until=0.04, record=["*"], protection="typical")
keys["events"] = [gridtear.Fault(0.005, 3, 0.02, x=0.01)]
graph = gridtear.cost_graph("ring.raw", dynamics="ring.dyr")
with gridtear.Simulation("ring.raw", "moved", **keys) as simulation:
    for number, ends in enumerate(([10, 25], [12, 25], [12, 30], [20])):  # some leave a rank as it is
        simulation.repartition(gridtear.Split.of(graph, numpy.searchsorted(ends, range(40))))
        simulation.advance(0.01 * (number + 1))
    if simulation.rank == 2:
        print(json.dumps([simulation.split.parts, len(simulation.timers)]))
"""


def test_on_three_ranks_any_one_can_read_the_split_and_the_timers(ring, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[3]))
    job = finished([*MPIRUN, "-n", "3", sys.executable, "-c", SCRIPT], cwd=tmp_path)
    assert job.returncode == 0, job.stderr
    assert json.loads(job.stdout) == [2, 3]
    api.run(ring, "still", until=0.04, protection="typical", events=[api.Fault(0.005, 3, 0.02, x=0.01)])
    assert_same_traces("moved", "still")
