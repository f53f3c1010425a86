"""What all studies share, and the six studies of the partitioner, on small inputs."""

import itertools
import json
import math
import os
import signal
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from coupling.studies import annealing, k_way
from coupling.studies.common.grids import PAPER_GRIDS, illustrative_graph
from coupling.studies.measuring import disturbance
from tests.coupling.commands.studying import table, undrawn
from tests.coupling.running import gridtear
from tests.coupling.timing.prices import stop_the_clock
from tests.partitioner.graphs import least_paper_energy, random_graph, shared_graph

SMALL_CHIP = "--sampler-option size=3"


@pytest.fixture
def graph(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    random_graph(1, 7).save("small.json")
    random_graph(1, 30).save("larger.json")
    return random_graph(1, 7)


def study(name, flags, command=undrawn):
    """Run a study, and give its table and its summary."""
    assert command(f"study {name} {flags} --out out") == 0
    summary = json.loads(Path("out/study.json").read_text())
    assert summary["format"] == 1 and summary["findings"]
    assert summary["title"].replace("'", "&#x27;") in Path("out/report.html").read_text()
    return table(name), summary


def drawn(name, flags):
    found = study(name, flags, gridtear)
    assert Path(f"out/{name}.png").read_bytes().startswith(b"\x89PNG")
    assert Path(f"out/{name}.pdf").read_bytes().startswith(b"%PDF")
    assert ElementTree.parse(f"out/{name}.svg").getroot().tag.endswith("svg")
    return found


@pytest.mark.parametrize("name", PAPER_GRIDS)
def test_the_default_grids_are_the_reference_ones(name):
    expected = shared_graph(name)[0]
    built = illustrative_graph(name)
    assert built.bus_cost().tolist() == expected.bus_cost().tolist()
    assert sorted(np.sort(built.edges).tolist()) == sorted(np.sort(expected.edges).tolist())


def test_optima(graph):
    [row], _ = drawn("optima", "small.json")
    assert float(row["optimum"]) == pytest.approx(least_paper_energy(graph))
    assert (row["proved"], row["sampler_L"]) == ("True", "0.0")
    [moved] = table("moved-generator")
    assert float(moved["energy_of_old_split"]) > float(moved["optimum"]) and int(moved["buses_changing_part"]) > 0


def test_embedding(graph):
    random_graph(1, 14).save("middle.json")
    rows, summary = drawn("embedding", f"small.json middle.json larger.json {SMALL_CHIP} --embeddings 1")
    assert [row["found"] for row in rows] == ["True"] * 4 + ["False"] * 2
    assert all(
        int(row["couplers"]) >= int(row["logical_couplers"]) + int(row["qubits"]) - int(row["buses"])
        for row in rows[:4]
    )
    exponent = math.log2(int(rows[2]["qubits"]) / int(rows[0]["qubits"]))
    assert float(table("power-laws")[0]["exponent"]) == pytest.approx(exponent)
    assert "larger" in summary["findings"][-1]


def test_annealing_on_the_emulated_qpu(graph):
    flags = "--reads 300 --embeddings 1 --chain-strengths 0.01,0.3 --annealing-times 1,10"
    rows, summary = drawn("annealing", f"small.json {SMALL_CHIP} {flags}")
    assert [row["sweep"] for row in rows] == ["chain strength"] * 4 + ["annealing time"] * 2
    assert float(rows[0]["broken_chain_share"]) > float(rows[1]["broken_chain_share"])
    chance = int(rows[-1]["hits"]) / 300
    assert float(rows[-1]["seconds_to_solution"]) == pytest.approx(10e-6 * math.log(0.01) / math.log(1 - chance))
    assert {row["sampler"] for row in rows} == {"emulated-qpu"} and "emulated" in summary["warnings"][0]


@pytest.mark.parametrize(("sampler", "points"), [("neal", 2), ("exact", 1)])
def test_annealing_takes_a_sampler_with_no_chains(graph, sampler, points):
    rows, summary = study("annealing", f"small.json --sampler {sampler} --reads 100 --annealing-times 1,10")
    assert len(rows) == points and int(rows[-1]["hits"]) > 0 and "no chains" in summary["warnings"][0]


def test_with_a_target_the_least_time_to_solution_need_not_have_the_best_read():
    rows = [
        {"num_sweeps": sweeps, "L_min": least, "seconds_to_solution": seconds, "mean_L": 1, "hits": 5}
        for sweeps, least, seconds in ((10, 0.2, 1.0), (100, 0.1, 7.0))
    ]
    assert annealing._finding("grid", "neal", rows, 0.5).endswith("is 1 s, with num sweeps 10.")


def test_near_optimal(graph):
    rows, _ = drawn("near-optimal", "small.json --sampler neal --reads 200 --annealing-times 0.1,30")
    assert float(rows[0]["mean_L"]) > float(rows[1]["mean_L"])
    errors = [float(row["L"]) for row in table("examples")]
    assert errors == sorted(errors) and errors[3] == float(rows[1]["median_L"])


def test_k_way_takes_a_grid_too(graph, case):
    rows, summary = drawn("k-way", f"small.json {case} --parts 3,9 --repeats 1")
    assert [(row["grid"], row["parts"]) for row in rows[::2]] == [("small", "3"), ("ring", "3"), ("ring", "9")]
    assert [float(row["energy"]) for row in rows[:2]] == pytest.approx([least_paper_energy(graph, 3)] * 2)
    assert "not split into 9" in summary["warnings"][0]


def test_samplers(graph):
    rows, summary = drawn("samplers", "small.json --only annealer,exact,spectral --sampler neal")
    assert [row["sampler"] for row in rows] == ["annealer", "exact", "spectral", "neal"]
    errors = [float(row["energy"]) / least_paper_energy(graph) - 1 for row in rows]
    assert [float(row["L"]) for row in table("errors")] == pytest.approx(errors, abs=1e-9)
    assert "proved optimum" in summary["findings"][0]


def test_samplers_are_set_against_the_controls_even_where_those_are_not_listed(graph):
    study("samplers", "larger.json --only annealer,random --effort 0.01 --repeats 3")
    points = json.loads(Path("out/points.json").read_text())["points"]
    own, control = (
        np.mean([points[f"grid larger, sampler {name}, repeat {repeat}"]["energy"] for repeat in range(3)])
        for name in ("annealer", "steepest-descent")
    )
    annealer, random = table("errors")
    assert float(annealer["gain over steepest-descent"]) == pytest.approx(1 - own / control)
    assert float(annealer["gain over random low"]) < float(annealer["gain over random"]) > 0
    assert float(random["gain over random high"]) == 0


def test_samplers_tells_of_rows_that_the_release_stored(graph):
    flags = "small.json --only spectral,annealer --repeats 1"
    study("samplers", flags)
    stored = json.loads(Path("out/points.json").read_text())
    del stored["points"]["grid small, sampler spectral"][0]["_energies"]
    Path("out/points.json").write_text(json.dumps(stored))
    assert "the rows of spectral are an earlier" in study("samplers", flags)[1]["warnings"][0]


def least_of(graph, parts, energy):
    splits = map(np.array, itertools.product(range(parts), repeat=len(graph)))
    return min(energy(split) for split in splits if len(set(split)) == parts)


@pytest.mark.parametrize(
    ("name", "flags", "column", "parts"),
    [
        ("optima", "--repeats 1", "sampler_energy", 2),
        ("k-way", "--parts 3 --repeats 1", "energy", 3),
        ("samplers", "--only annealer --repeats 1", "energy", 2),
    ],
)
def test_a_study_minimises_the_objective_that_it_is_given(graph, name, flags, column, parts):
    rows, summary = study(name, f"small.json --objective cut(0)+0.3*size {flags}")
    least = least_of(graph, parts, lambda split: graph.is_cut(split).sum() + 0.3 * np.ptp(np.bincount(split)) ** 2)
    assert float(rows[0][column]) == pytest.approx(least) and summary["objective"] == "cut(0)+0.3*size"


@pytest.mark.parametrize("objective", ["step-time", "cut-size"])
def test_raw_samples_of_an_objective_that_is_no_qubo_are_judged_by_it(graph, monkeypatch, objective):
    stop_the_clock(monkeypatch.setattr)
    Path("own.toml").write_text(f'grid = "case14"\nobjective = "{objective}"\nsampler = "neal"')
    [row], summary = study("near-optimal", "own.toml --reads 200 --annealing-times 10")
    optimum = json.loads(Path("out/points.json").read_text())["points"]["optimum of own"]["energy"]
    assert optimum == 3 if objective == "cut-size" else 0 < optimum < 1e-6  # branches, or seconds
    assert row["sampler"] == "neal" and float(row["L_min"]) < 0.5 and "no QUBO" in " ".join(summary["warnings"])
    assert float(row["median_L_low"]) <= float(row["median_L"]) <= float(row["median_L_high"])


def test_a_disturbed_point_is_told_of_also_after_a_resume(graph, monkeypatch):
    waits = itertools.chain([0, 0, 0, 1e3], itertools.repeat(1e3))
    monkeypatch.setattr(disturbance, "_look", lambda: (1e-5, next(waits)))
    for _ in range(2):
        summary = study("k-way", "small.json --parts 3 --repeats 1")[1]
        assert list(summary["disturbed"]) == ["grid small, sampler annealer, parts 3, strategy direct, repeat 0"]
        assert "disturbed during 1 of 2 points" in summary["warnings"][-1]


def test_an_interrupted_study_keeps_its_points_and_goes_on_to_the_same_results(graph, monkeypatch, capsys):
    computed = []
    point = k_way._point

    def interrupted_once(*arguments):
        computed.append(arguments)
        if len(computed) == 4:
            os.kill(os.getpid(), signal.SIGTERM)
        return point(*arguments)

    monkeypatch.setattr(k_way, "_point", interrupted_once)
    command = "study k-way larger.json --parts 9 --seed 5"
    assert gridtear(f"{command} --out out") == 143
    assert "goes on" in capsys.readouterr().err and len(table("k-way")) == 3
    assert gridtear(f"{command} --out out") == 0
    assert len(computed) == 4 + 3
    assert gridtear(f"{command} --out whole") == 0
    resumed, whole = ([row | {"seconds": 0} for row in table("k-way", folder)] for folder in ("out", "whole"))
    assert resumed == whole


def test_a_folder_with_other_results_is_refused_unless_forced(graph, capsys):
    command = "study k-way small.json --parts 3 --repeats 1 --out out"
    assert undrawn(command) == 0
    Path("out/mine.txt").write_text("kept")
    assert undrawn(f"{command} --seed 1") == 2
    random_graph(2, 7).save("small.json")
    assert undrawn(command) == 2
    assert undrawn("study samplers small.json --out out") == 2
    errors = capsys.readouterr().err.splitlines()
    assert "other seed" in errors[0] and "other input contents" in errors[1] and "'k-way'" in errors[2]
    assert undrawn("study samplers small.json --only annealer --out out --force") == 0
    assert not Path("out/k-way.csv").exists() and Path("out/mine.txt").exists()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "name a study"),
        ("optimum --out out", "did you mean 'optima'"),
        ("optima", "--out"),
        ("optima absent.json --out out", "no such file"),
        ("k-way --parts 2,x --out out", "whole number above 0"),
        ("annealing --sampler neal --sampler-option num_reads=3 --out out", "sets num_reads itself"),
    ],
)
def test_bad_usage_gets_one_message(graph, capsys, words, message):
    assert gridtear(f"study {words}") == 2
    [line] = capsys.readouterr().err.splitlines()
    assert message in line


def test_a_refused_command_leaves_the_folder_free_for_the_corrected_one(graph):
    assert gridtear("study k-way small.json --sampler magic --out out") == 2
    assert gridtear("study k-way small.json --parts 3 --repeats 1 --out out") == 0
    assert gridtear("study k-way small.json --sampler magic --out out --force") == 2
    assert len(table("k-way")) == 2
