"""`gridtear partition`, on cost graphs and on grids."""

import json
from pathlib import Path

import dimod
import numpy as np
import pytest

from coupling.cli.main import main
from partitioner import Balance, Objective
from partitioner.objectives.problem import formulate
from partitioner.objectives.qubo import qubo, two_part_model
from partitioner.samplers import engine
from tests.coupling.running import gridtear
from tests.coupling.timing.prices import stop_the_clock
from tests.partitioner.graphs import least_paper_energy, paper_energy, parts_are_connected, random_graph


@pytest.fixture
def graph(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random_graph(3, 11, 1).save("graph.json")
    return random_graph(3, 11, 1)


def split_in(name="split.json"):
    content = json.loads(Path(name).read_text())
    return content, np.array(list(content["assignment"].values()))


def test_a_cost_graph_is_split_optimally_and_connected_on_request(graph, capsys):
    assert gridtear("partition graph.json --out split.json") == 0
    content, assignment = split_in()
    assert (content["format"], content["parts"], content["cut_branches"]) == (1, 2, graph.is_cut(assignment).sum())
    assert (
        content["energy"] == pytest.approx(least_paper_energy(graph)) == pytest.approx(paper_energy(graph, assignment))
    )
    assert "11 buses in 2 parts" in capsys.readouterr().out
    assert not parts_are_connected(graph, assignment)
    assert gridtear("partition graph.json --out new/split.json --connected") == 0
    assert parts_are_connected(graph, split_in("new/split.json")[1])


def test_a_weighted_sum_is_minimised_and_a_start_is_kept_at_a_price(graph):
    assert main(["partition", "graph.json", "--out", "split.json", "--objective", "cut(0) + 0.01*size"]) == 0
    content, assignment = split_in()
    assert content["energy"] == pytest.approx(content["cut_branches"] + 0.01 * (2 * assignment.sum() - 11) ** 2)
    assert gridtear("partition graph.json --out kept.json --start split.json --move-penalty 1e9") == 0
    assert split_in("kept.json")[1].tolist() == assignment.tolist()


def test_a_grids_split_is_one_that_run_takes(case):
    assert gridtear(f"partition {case} --out split.json --parts 3 --objective paper --save-graph graph.json") == 0
    assert gridtear("partition graph.json --out again.json --parts 3") == 0
    assert split_in()[0] == split_in("again.json")[0]
    assert gridtear(f"run {case} --out out --split split.json --ranks 1") == 0
    assert split_in("out/split.json")[0]["assignment"] == split_in()[0]["assignment"]


def test_samples_drawn_elsewhere_are_judged_and_used(graph, capsys):
    assert gridtear("partition graph.json --out split.json --save-qubo model.bqm") == 0
    with Path("model.bqm").open("rb") as file:
        drawn = dimod.ExactSolver().sample(dimod.BQM.from_file(file))
    Path("samples.json").write_text(json.dumps(drawn.to_serializable()))
    assert gridtear("partition graph.json --out theirs.json --samples samples.json") == 0
    assert split_in("theirs.json")[0]["energy"] == pytest.approx(drawn.first.energy)
    assert f"{len(drawn.lowest())} of 2,048 reads reach" in capsys.readouterr().out


def test_the_qubo_of_step_time_is_exported_and_its_samples_are_judged_by_the_full_model(case, monkeypatch):
    stop_the_clock(monkeypatch.setattr)
    command = f"partition {case} --objective step-time"
    assert gridtear(f"{command} --out split.json --save-qubo model.bqm") == 0
    with Path("model.bqm").open("rb") as file:
        drawn = dimod.ExactSolver().sample(dimod.BQM.from_file(file)).truncate(20)
    Path("samples.json").write_text(json.dumps(drawn.to_serializable()))
    assert gridtear(f"{command} --out theirs.json --samples samples.json") == 0
    assert gridtear(f"{command} --out own.json --sampler neal --save-samples own-samples.json") == 0
    energies = [split_in(f"{name}.json")[0]["energy"] for name in ("theirs", "own")]
    assert energies == pytest.approx([split_in()[0]["energy"]] * 2, rel=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_the_exported_qubo_is_the_one_that_a_sampler_gets_in_a_search(seed):
    graph = random_graph(seed, 9)
    loads = 10.0**-seed * np.random.default_rng(seed).random(9)
    objective = Objective(graph, np.full(len(graph.edges), 0.02), (Balance(loads, 1.0, "heaviest"),))
    level, goal = formulate(objective, 2)
    given = two_part_model(level, engine._quadratic(level, goal, engine.STIFFNESSES[1], None), graph.buses)
    assert qubo(graph, objective).is_almost_equal(given, places=12)


def test_the_emulated_qpu_is_labelled_in_every_output(graph, capsys):
    options = "--sampler emulated-qpu --sampler-option size=3 --sampler-option num_reads=7"
    assert gridtear(f"partition graph.json --out split.json {options} --save-samples samples.json") == 0
    sampling = split_in()[0]["sampling"]
    assert sampling["emulated"] and sampling["reads"] == 7
    assert json.loads(Path("samples.json").read_text())["info"]["emulated"]
    assert "emulated QPU" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--parts 12", "11 buses into 12 parts"),
        ("--parts 0", "parts"),
        ("--objective fastest", "unknown objective"),
        ("--sampler magic", "unknown sampler"),
        ("--sampler neal --sampler-option reads", "KEY=VALUE"),
        ("--baseline spectral --connected", "--connected has no effect with --baseline"),
        ("--samples graph.json", "not a sample set"),
        ("--move-penalty 2", "needs a start"),
        ("--dynamics graph.json", "takes no dynamics"),
        ("--save-graph graph.json", "would be overwritten"),
        ("--save-graph .", "is a folder"),
    ],
)
def test_bad_usage_gets_one_message_and_writes_nothing(graph, capsys, flags, message):
    before = Path("graph.json").read_text()
    assert gridtear(f"partition graph.json --out split.json {flags}") == 2
    [line] = capsys.readouterr().err.splitlines()
    assert message in line
    assert not Path("split.json").exists() and Path("graph.json").read_text() == before
