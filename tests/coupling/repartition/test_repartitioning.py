"""Live repartitioning changes no trace, and its policies act when they should."""

import itertools
import json
import sys
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pytest

import gridtear as api
from coupling.cases.cost_graph import cost_graph
from coupling.repartition import repartitioner
from coupling.repartition.forecast import Forecast, saving
from coupling.timing.lattice import lattice_case, tiles
from coupling.timing.weights import Weights
from simulator.case.settings import Settings
from simulator.engine.engine import Engine
from tests.coupling.running import MPIRUN, assert_same_traces, finished, gridtear, rows_of, summary_of, write_case
from tests.coupling.timing.prices import Priced, stop_the_clock

# The branch and the unit go while the fault holds the exciters at their ceilings, and one between two steps.
EVENTS = [
    api.Fault(0.5, 3, 0.3, x=0.01),
    api.TripBranch(0.6, 3, 4),
    api.TripGenerator(0.7012, 9),
    api.CloseGenerator(1.2, 9),
]
# A diesel with a transport delay of 0.1 s, and rate limits.
GGOV1 = (
    "1 1 0.05 1 0.05 -0.05 10 2 0 1 1 0.15 0.5 1.5 0.2 0.1 0 0.1 3 2 0.67 1.2 0 0.1 -0.1 0 0.01 10 0.1 0 0 4 5 99 -99"
)


@pytest.fixture
def ring(tmp_path, monkeypatch):
    """A scenario of 40 buses, which begins from a split of 35 to 5."""
    monkeypatch.chdir(tmp_path)
    stop_the_clock(monkeypatch.setattr)
    write_case(tmp_path, buses=40, events="")
    records = Path("ring.dyr").read_text().replace("50 0.1 -4 5", "200 0.05 -3 3")
    Path("ring.dyr").write_text(records.replace("\n5 'TGOV1' 1 0.05 0.5 1.1 0 2 7 0", f"\n5 'GGOV1' 1 {GGOV1}"))
    Path("bad.json").write_text(json.dumps({"assignment": {str(bus): int(bus > 35) for bus in range(1, 41)}}))
    return api.Scenario("ring.raw", "ring.dyr", until=2.0, events=EVENTS, record=["*"], split="bad.json", ranks=1)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"ranks": 2, "objective": "cut-size"},  # new ranks would take their prices from the clock
        {"method": "adams", "loads": "power", "objective": "paper"},
        {"method": "euler", "network": "dense"},
    ],
    ids=str,
)
def test_a_run_with_repartitions_equals_one_without(ring, changes):
    moved = api.run(ring, "moved", repartition="always", **changes)
    api.run(ring, "still", **{**changes, "ranks": 1, "split": None, "parts": 1})
    assert_same_traces("moved", "still")
    moves = moved.summary["repartitions"]
    assert [move["at"] for move in moves] == [0.6, 0.7012, 1.2] and moves[0]["moved_buses"] >= 10
    assert moved.summary["models"]["GGOV1"] == 1
    assert moved.signal("efd:5:1").sel(time=slice(0.59, 0.61)).min() == 3.0, "the limiter holds across the move"
    assert np.ptp(moved.signal("pm:5:1").sel(time=slice(0.6, 0.8)).values) > 1e-4, "and the delay is in use"
    assert json.loads(Path("moved/split.json").read_text())["assignment"]["20"] == 0


def test_in_emt_too(ring):
    events = [api.Fault(0.01, 3, 0.05, x=0.01, phases="a"), api.TripBranch(0.02, 3, 4)]
    changes = {"domain": "emt", "until": 0.08, "events": events, "record": ["v:*", "speed:*"]}
    assert api.run(ring, "moved", repartition="always", **changes).summary["repartitions"][0]["moved_buses"] >= 10
    api.run(ring, "still", **changes)
    assert_same_traces("moved", "still")


class AtEveryLook:
    def __init__(self):
        self.seen = []

    def decide(self, situation):
        self.seen.append(situation)
        return not situation.topology_changed and len(self.seen) == 1


def test_a_policy_of_ones_own_is_asked_and_every_answer_is_logged(ring, monkeypatch):
    monkeypatch.setattr(repartitioner, "perf_counter", itertools.count(step=100.0).__next__)  # each look is overdue
    monkeypatch.setattr(repartitioner, "FIRST_LOOK_SECONDS", 1e-5)
    summary = api.run(ring, "moved", repartition=(policy := AtEveryLook())).summary
    api.run(ring, "still")
    assert_same_traces("moved", "still")
    assert [each["at"] for each in summary["decisions"]] == [each.time for each in policy.seen]
    assert [each["at"] for each in summary["decisions"] if each["cause"] == "topology"] == [0.6, 0.7012, 1.2]
    acted = [each["at"] for each in summary["decisions"] if each["acted"]]
    assert acted == [policy.seen[0].time] == [each["at"] for each in summary["repartitions"]]
    assert all(
        each["cost_seconds"] > 0 and each["step_seconds"] > 0 and each["reason"] for each in summary["decisions"]
    )
    assert "the policy says no" in Path("moved/report.html").read_text()


def test_a_search_that_fails_does_not_end_the_run(ring):
    class Broken:
        parameters = properties = MappingProxyType({})

        def sample(self, model, **options):
            raise api.ComputationError("the sampler is away")

    summary = api.run(ring, "out", repartition="always", sampler=Broken()).summary
    assert (summary["status"], summary["repartitions"]) == ("finished", [])
    assert "could not be split again at 0.6 s: the sampler is away" in " ".join(summary["warnings"])


def test_one_part_has_nothing_to_move(case):
    assert gridtear(f"run {case} --out out --repartition always") == 0
    assert [each["reason"] for each in summary_of("out")["decisions"] if each["cause"] == "topology"] == [
        "there is only one part"
    ]


def test_a_resumed_run_keeps_its_log_and_its_traces(ring):
    api.run(ring, "broken", repartition="always", until=0.9, events=EVENTS[:3], checkpoint_every=0.65)
    summary = api.run(ring, "broken", repartition="always", events=EVENTS[:3], resume=True).summary
    api.run(ring, "still", events=EVENTS[:3])
    assert [move["at"] for move in summary["repartitions"]] == [0.6, 0.7012]
    np.testing.assert_allclose(rows_of("broken"), rows_of("still"), rtol=0, atol=1e-8)


AUTO = """
import gridtear, json
from partitioner.varied import lopsided
from tests.coupling.timing.prices import stop_the_clock

stop_the_clock()
graph = gridtear.cost_graph("case1354pegase")
gridtear.Split.of(graph, lopsided(graph, gridtear.partition(graph, 2, "cut-size").assignment, 7 / 8)).save("bad.json")
single = next(ends for ends in graph.edges if (graph.edges == ends).all(axis=1).sum() == 1)
first, second = (int(graph.buses[end]) for end in single)
events = [gridtear.TripBranch(0.01, first, second), gridtear.CloseBranch(0.02, first, second)]
for name, until, split in (("long", 1e6, "bad.json"), ("short", 0.05, "bad.json"), ("good", 1e6, None)):
    keys = dict(until=until, split=split, events=events, repartition="auto", record=["speed:*"], record_every=1e3)
    with gridtear.Simulation("case1354pegase", name, **keys) as simulation:
        simulation.advance(0.03)
"""


def test_on_two_ranks_auto_acts_once_on_a_bad_split_and_only_if_the_run_is_long(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[3]))
    job = finished([*MPIRUN, "-n", "2", sys.executable, "-c", AUTO], cwd=tmp_path)
    assert job.returncode == 0, job.stderr
    long, short, good = (summary_of(tmp_path / name) for name in ("long", "short", "good"))
    assert [[each["acted"] for each in run["decisions"]] for run in (long, short, good)] == [
        [True, False],
        [False, False],
        [False, False],
    ]
    assert 0 < short["decisions"][0]["saving_seconds"] < short["decisions"][0]["cost_seconds"]
    assert long["repartitions"][0]["step_seconds_after"] < 0.65 * long["repartitions"][0]["step_seconds_before"]


def test_the_forecast_foresees_what_the_events_do():
    case = lattice_case(400, Settings())
    split = tiles(case, 2)
    buses = case.grid.buses.number[case.grid.generators.bus[:10]].tolist()
    events = [kind(at, bus) for kind, at in ((api.TripGenerator, 1.0), (api.CloseGenerator, 1.5)) for bus in buses]
    engine = Engine(case, split, events=events)
    weights = Weights(case, cost_graph(case), 2, Priced(case.settings))

    def work():
        conditions = engine.placement.conditions
        return np.bincount(split, weights.loads(conditions.running, conditions.live))

    forecast = Forecast(engine, weights)
    at_first = work()
    steps, foreseen = forecast.periods(split, at_first, until=4.0)
    engine.advance(1.25)
    np.testing.assert_allclose(steps, [200, 100, 500])
    np.testing.assert_allclose(foreseen, [at_first, work(), at_first])
    assert work()[0] < at_first[0] and work()[1] == at_first[1]
    engine.add_event(api.TripGenerator(3.0, buses[0]))
    np.testing.assert_allclose(forecast.periods(split, work(), until=4.0)[0], [50, 300, 200])


@pytest.mark.parametrize(("gains", "expected"), [([2, 1], 300), ([2, -5], 170), ([2, -0.1], 190)])
def test_a_split_that_is_better_only_for_a_while_pays_for_leaving_it(gains, expected):
    assert saving(np.array([100, 100]), np.array(gains), cost=30) == pytest.approx(expected)
