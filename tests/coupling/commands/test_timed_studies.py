"""The studies that time the simulator, made small. No test asserts a time."""

import argparse
import json
import signal
import sys
import time
import weakref
from pathlib import Path

import numpy as np
import pytest

from coupling.cases.cost_graph import cost_graph
from coupling.cli import measuring
from coupling.mpi.interruption import StoppedError, stopping_at_once
from coupling.studies.common.agreement import agreement, unsimplified
from coupling.studies.common.reconfigurations import Reconfigurations
from coupling.studies.common.splits import varied_in_pairs
from coupling.studies.cost_model import imbalance
from coupling.studies.repartition import break_even
from coupling.timing import calibration
from coupling.timing.calibration import Calibration
from coupling.timing.store import Store
from partitioner import CostGraph, partition
from partitioner.samplers.preset import Preset
from partitioner.varied import varied_splits
from simulator.engine.engine import Engine
from tests.coupling.commands.studying import priced_folder, table, undrawn
from tests.coupling.running import MPIRUN, environment, finished, gridtear
from tests.coupling.timing.prices import ENTRY
from tests.simulator.runs import make_case
from tests.support import ROOT

pytestmark = pytest.mark.usefixtures(priced_folder.__name__)


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def summary():
    return json.loads(Path("out/study.json").read_text())


def assert_reported(name):
    assert summary()["findings"] and Path(f"out/{name}.png").stat().st_size and Path("out/report.html").exists()
    return summary()


def assert_bounded(rows, name):
    assert (column(rows, f"{name} low") < column(rows, name)).all()
    assert (column(rows, name) < column(rows, f"{name} high")).all()


def test_agreement():
    assert agreement([1, 2, 3], [2, 4, 6]) == pytest.approx((2, 0, 1))
    assert agreement([1, 1], [0, 2]) == (1, pytest.approx(0.5**0.5), None)
    assert agreement([0, 0], [1, 2]) == (None, None, None)


def test_the_papers_formulas_for_a_path_of_five():
    graph = CostGraph(range(5), [], [], [[0, 1], [1, 2], [2, 3], [3, 4]], [0] * 4)
    assert unsimplified(graph, np.array([0, 0, 0, 1, 1])) == (15 + 6, 9, 16 + 1 + 1)
    assert unsimplified(graph, np.array([0, 0, 0, 1, 2])) == (15 + 1 + 1, 14, 32 + 2 + 6)


@pytest.mark.parametrize(("cores", "started"), [(1, []), (2, [2]), (8, [2])])
def test_a_study_starts_two_ranks_if_there_is_a_core_for_each(monkeypatch, cores, started):
    launched = []
    measured = []
    monkeypatch.setattr(measuring, "free_cores", lambda: cores)
    monkeypatch.setattr(measuring, "reachable_processors", lambda: cores)
    monkeypatch.setattr(measuring, "launch", lambda ranks, words: launched.append(ranks))
    measuring.on_ranks(argparse.Namespace(ranks=None), [], lambda: measured.append("here"))
    assert (launched, measured) == (started, [] if started else ["here"])


WITH_THREE_CORES = """
import os, sys
from coupling.cli.main import main
from tests.coupling.timing.prices import stop_the_clock

stop_the_clock()
os.sched_getaffinity = lambda _: {0, 1, 2}
sys.exit(main())
"""


def study_on(ranks, line):
    command = [*MPIRUN, "-n", str(ranks), sys.executable, "-c", WITH_THREE_CORES, "study", *line.split()]
    job = finished(command, env=environment(PYTHONPATH=str(ROOT)))
    assert job.returncode == 0, job.stderr


def test_cost_model_on_two_ranks_counts_what_the_paper_says_of_dense_arithmetic():
    study_on(2, "cost-model case300 --splits 7 --repeats 1 --out out")
    rows = [row for row in table("cost-model") if row["network"] == "dense"]
    assert assert_reported("cost-model")["ranks"] == 2 and len(rows) == 7
    np.testing.assert_allclose(column(rows, "network over formula"), 1, atol=0.01)
    np.testing.assert_allclose(column(rows, "links over formula"), 1, atol=0.01)
    np.testing.assert_allclose(
        column(rows, "network idle counted"), 8 * column(rows, "network idle estimated"), rtol=0.01
    )
    assert np.isfinite(column(rows, "component idle microseconds")).all()
    assert {(fit["network"], fit["against"]) for fit in table("fits")} >= {
        ("sparse", "cut counted"),
        ("dense", "network idle microseconds"),
    }


def test_cost_model_on_three_ranks_with_five_parts_keeps_the_central_cut():
    Path("grid.toml").write_text('grid = "case118"\ncut = "distributed"')
    study_on(3, "cost-model grid.toml --parts 5 --splits 4 --repeats 1 --out out")
    study = assert_reported("cost-model")
    assert (study["ranks"], study["parts"]) == (3, 5) and "central cut" in " ".join(study["warnings"])
    rows = [row for row in table("cost-model") if row["network"] == "dense"]
    np.testing.assert_allclose(column(rows, "links over formula"), 1, atol=0.03)
    largest, smallest = (column(rows, f"buses in {which} part") for which in ("largest", "smallest"))
    np.testing.assert_allclose(column(rows, "network idle estimated"), (2 * 118 - 1) * (largest - smallest))
    np.testing.assert_allclose(column(rows, "network idle counted"), 16 * (largest**2 - smallest**2), rtol=0.02)
    assert float(rows[0]["network idle estimated by rank"]) > (2 * 118 - 1) * 20  # two parts against one
    fits = {(fit["this"], fit["against"]) for fit in table("fits")}
    assert ("network idle estimated by rank", "network idle microseconds") in fits


def test_imbalance_is_between_the_same_two_ranks_in_every_burst():
    assert imbalance(np.array([[2, 1, 5], [2, 1, 6], [9, 4, 3]])).tolist() == [4, 5, -1]


@pytest.mark.parametrize("parts", [2, 3, 8])
def test_varied_splits_keep_every_part_and_in_two_are_the_same_as_ever(parts):
    graph = cost_graph(make_case("case118"))
    good = partition(graph, parts, "cut-size", effort=0.1).assignment
    found = varied_in_pairs(graph, good, 4, seed=1)
    for (kind, varied), (plain_kind, plain) in zip(found, varied_splits(graph, good % 2, 4, seed=1), strict=True):
        assert kind == plain_kind and set(varied) == set(range(parts)) and (varied != good).any()
        assert parts > 2 or np.array_equal(varied, plain)


def test_cost_model_in_emt_and_on_one_rank():
    assert gridtear("study cost-model case57 --domain emt --ranks 1 --splits 4 --repeats 1 --out out") == 0
    assert "not measured" in assert_reported("cost-model")["warnings"][0]
    assert {row["network"] for row in table("cost-model")} == {"dense", "sparse"}


def test_scaling_keeps_predictions_apart_and_takes_a_latency():
    assert gridtear("study scaling case118 --ranks 1 --cut central --latency 1e-3 --repeats 1 --out out") == 0
    study = assert_reported("scaling")
    rows = table("scaling")
    predicted = [row for row in rows if row["source"] == "predicted"]
    assert column(predicted, "ranks").tolist() == [1, 2, 4, 8, 16] and "16 ranks only" in " ".join(study["warnings"])
    assert [row["ranks"] for row in rows if row["source"] == "measured"] == ["1"]
    assert (np.diff(column(predicted, "links")) > 0).all() and "on 1 rank." in study["findings"][0]
    # Two solves. The centre hears all ranks at once and answers them in turn, where a sum takes log2 P rounds.
    shared = [row for row in table("choices") if row["cut"] == "distributed"]
    for own, chains in ((predicted, [0, 2, 4, 8, 16]), (shared, [0, 1, 2, 3, 4])):
        assert column(own, "critical messages").tolist() == [2 * each for each in chains]
        np.testing.assert_allclose(column(own, "messages microseconds"), 2e3 * np.array(chains), rtol=0.01)
    assert not column(shared, "central cut microseconds").any()


def test_scaling_charges_bytes_and_the_way_between_hosts():
    flags = "--cut distributed --most-ranks 4 --latency 1e-9 --bandwidth 1e3 --ranks-per-host 2"
    assert undrawn(f"study scaling case118 --ranks 1 {flags} --latency-between-hosts 100 --repeats 1 --out out") == 0
    two, four = [row for row in table("scaling") if row["source"] == "predicted"][1:]
    message = 8 * (4 + 2 * int(two["links"]))  # a header, and a complex number for each link
    assert float(two["messages microseconds"]) == pytest.approx(2 * 1e6 * message / 1e3)
    assert 200e6 < float(four["messages microseconds"]) < 210e6


def test_scaling_refuses_to_go_on_with_another_cut_in_its_scenario(capsys):
    command = "study scaling grid.toml --ranks 1 --most-ranks 2 --repeats 1 --out out"
    for cut, status in (("central", 0), ("distributed", 2)):
        Path("grid.toml").write_text(f'grid = "case14"\ncut = "{cut}"\n')
        assert undrawn(command) == status
    assert "other input contents (cut)" in capsys.readouterr().err


def test_scaling_sets_no_new_point_against_an_untorn_step_that_was_timed_another_way():
    command = "study scaling case30 --ranks 1 --most-ranks 4 --repeats 1 --out out"
    assert undrawn(command) == 0
    stored = json.loads(Path("out/points.json").read_text())

    def earlier(ranks, source, step):
        times = {f"{stage} microseconds": step for stage in ("step", "slowest part", "central cut", "messages")}
        return {"grid": "case30", "ranks": ranks, "source": source, "links": 0, **times}

    stored["points"] = {
        "grid case30, ranks 1": [earlier(1, "predicted", 6e9), earlier(1, "measured", 6e9)],
        "grid case30, ranks 2": [earlier(2, "predicted", 4e9)],
    }
    Path("out/points.json").write_text(json.dumps(stored))
    assert undrawn(command) == 0
    *kept, new = table("scaling")
    assert column(kept, "speed-up").tolist() == [1, 1, 1.5]
    assert new["speed-up"] in [row["speed-up"] for row in table("choices") if row["ranks"] == "4"]
    assert "up to 2 ranks are an earlier gridtear's" in " ".join(summary()["warnings"])


SMALLER_GROUPS = """
from coupling.mpi.ranks import join_ranks
from coupling.studies.scaling import on_first_ranks

group, answers = join_ranks()[0], lambda own: len(own.map(abs, [(1,)] * own.size))
assert group.lead(lambda: [on_first_ranks(group, count, answers) for count in (1, 2, 3)]) == [1, 2, 3]
"""


def test_under_a_launcher_smaller_groups_are_formed():
    job = finished([*MPIRUN, "-n", "3", sys.executable, "-c", SMALLER_GROUPS])
    assert job.returncode == 0, job.stderr


SIGNAL_WITHIN_A_STEP = """
import signal
from coupling.mpi.interruption import StoppedError
from coupling.mpi.ranks import join_ranks, lead_job

class Stepper:
    def __init__(self, communicator):
        self.communicator = communicator

    def step(self):
        if not self.communicator.rank:
            signal.raise_signal(signal.SIGTERM)
        self.communicator.Barrier()

try:
    lead_job(lambda: join_ranks()[0].create(Stepper).call_each(Stepper.step, [(), ()], together=True))
except StoppedError as stop:
    print(stop.exit_status, end="")
"""


def test_a_signal_while_the_ranks_step_together_stops_both_without_an_abort():
    job = finished([*MPIRUN, "-n", "2", sys.executable, "-c", SIGNAL_WITHIN_A_STEP])
    assert (job.returncode, job.stdout, job.stderr) == (0, "143143", "")


def test_a_signal_within_a_finaliser_is_not_lost():
    with pytest.raises(StoppedError), stopping_at_once():
        weakref.finalize(set(), signal.raise_signal, signal.SIGTERM)
        for _ in range(1000):
            time.sleep(0.01)


def test_scaling_still_marks_an_emulation_on_its_figure():
    flags = "--sampler emulated-qpu --sampler-option size=3 --most-ranks 2 --ranks 1 --repeats 1"
    assert gridtear(f"study scaling case14 {flags} --out out") == 0
    assert all(told in Path("out/scaling.svg").read_text() for told in ("predictions", "simulated annealer"))


def test_the_reconfigurations_black_out_an_area_and_restore_it():
    case = make_case("case300")
    split = partition(cost_graph(case), 2, "cut-size").assignment
    schedule = Reconfigurations(case, cost_graph(case), split, seed=0)
    engine = Engine(case, split, events=schedule.at_times([0.01 * number for number in range(1, 10)]))
    dead = []
    for number in range(1, 10):
        engine.advance(0.01 * number + 0.005)
        dead.append(np.count_nonzero(~engine.placement.conditions.live) >= schedule.area_buses)
    assert dead == [True, True, False, False, True, True, False, False, True] and schedule.area_buses > 100
    assert not any("already in that position" in warning for warning in engine.warnings)


@pytest.mark.parametrize(
    ("gains", "expected"), [([3, 1, -3], 3.0), ([3, 2, 1], None), ([-1, -2, -3], None), ([-1, 1, -1], 4.0)]
)
def test_break_even(gains, expected):
    seconds = {count: {"never": 10.0, "always": 10.0 - gain} for count, gain in zip((1, 2, 6), gains, strict=True)}
    assert break_even(seconds) == expected


def test_repartition_study():
    assert gridtear("study repartition case118 --ranks 1 --until 1 --reconfigurations 1,5 --out out") == 0
    assert_reported("repartition")
    moves = [(row["policy"], int(row["repartitions"])) for row in table("repartition")]
    assert moves == [("never", 0), ("always", 1), ("auto", 0), ("never", 0), ("always", 5), ("auto", 0)]
    assert_bounded(table("policies"), "seconds")


def test_a_resumed_study_keeps_its_calibration_when_the_machines_has_changed(monkeypatch):
    command = "study sampling-budget case30 --ranks 1 --efforts 0.1 --sweeps 5 --repeats 2 --out out"
    stores = [Store(), Store()]
    for store, seconds in zip(stores, (1e-9, 3e-9), strict=True):
        store.entries["entry"] = {"seconds": seconds}
    priced = Calibration.rates
    monkeypatch.setattr(
        Calibration, "rates", lambda self: priced(self) * self.store.entries["entry"]["seconds"] / ENTRY
    )
    found = []
    for store, flags in ((stores[0], ""), (stores[1], ""), (stores[1], "--force")):
        monkeypatch.setattr(calibration, "open_store", lambda store=store: store)
        assert undrawn(f"{command} {flags}") == 0
        steps = column(table("sampling-budget"), "step microseconds predicted")
        found.append((summary()["calibration"], steps[1]))
        stored = json.loads(Path("out/points.json").read_text())
        del stored["points"]["grid case30, effort 0.1, sweeps 5, repeat 1"]
        Path("out/points.json").write_text(json.dumps(stored))
    assert found[0] == found[1] and found[2][1] > 1.05 * found[0][1]
    assert (found[0][0], found[2][0]) == (stores[0].name, stores[1].name)


def test_sampling_budget_adds_partitioning_to_simulation():
    flags = "--ranks 1 --efforts 0.01,0.5 --sweeps 20 --lengths 5,500 --repeats 2 --parts 3"
    assert gridtear(f"study sampling-budget case118 {flags} --out out") == 0
    budgets = table("budgets")
    assert len(assert_reported("sampling-budget")["findings"]) == 2 and len(table("sampling-budget")) == 4
    assert column(budgets, "samples")[0] == 1 < column(budgets, "samples")[1]
    expected = column(budgets, "partition seconds") + 1e5 * 1e-6 * column(budgets, "step microseconds predicted")
    np.testing.assert_allclose(column(budgets, "total seconds for 500 s"), expected)
    assert_bounded(budgets, "total seconds for 500 s")


@pytest.mark.parametrize(
    ("words", "searches"),
    [
        ("cost-model case14 --splits 4 --dense-up-to 1", 1),
        ("scaling case14 --most-ranks 2", 1),
        ("repartition case118 --until 0.1 --reconfigurations 1", 2),
        ("sampling-budget case14 --efforts 0.1 --sweeps 7", 1),
    ],
)
def test_a_timed_study_splits_with_the_sampler_and_by_the_objective_that_it_is_given(monkeypatch, words, searches):
    reads = set()
    weights = []
    sample = Preset.sample

    def watched(self, model, **parameters):
        reads.add((self.name, self.options["num_reads"]))
        weights.append(model.structure[0].weights.sum() % 1000)
        return sample(self, model, **parameters)

    monkeypatch.setattr(Preset, "sample", watched)
    flags = "--sampler neal --sampler-option num_reads=3 --objective 1000*cut(0)+size"
    assert undrawn(f"study {words} {flags} --ranks 1 --repeats 1 --out out") == 0
    assert reads == {("neal", 3)} and weights.count(0) >= searches
    assert "cost-model" in words or not any(weights)  # which runs the other objectives' splits too


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("cost-model case14 --splits 2", "at least 3"),
        ("cost-model case14 --parts 1", "at least 2"),
        ("cost-model case14 --parts 8", "too few buses to be split into 8"),
        ("scaling --dynamics x.dyr", "needs an INPUT"),
        ("scaling case14 --latency 0", "above 0"),
        ("scaling case14 --latency-between-hosts 1e-6", "needs --ranks-per-host"),
        ("repartition case118 --until 0.01", "fewer steps"),
        ("repartition case118 --objective fastest", "unknown objective"),
        ("sampling-budget case14 --sampler-option num_sweeps=3", "sets num_sweeps itself"),
        ("repartition case4gs", "too few machines"),
    ],
)
def test_refusals(capsys, words, message):
    assert gridtear(f"study {words} --ranks 1 --out out") == 2 and message in capsys.readouterr().err


@pytest.mark.parametrize(("name", "told"), [("cost_model", "predicted"), ("closed_loop", "buses moved")])
def test_the_examples_run(name, told):
    job = finished([sys.executable, ROOT / "examples" / f"{name}.py", "out"])
    assert job.returncode == 0 and told in job.stdout, job.stderr
