"""The objective `step-time`, for grids and for bare cost graphs."""

import itertools
import json
from pathlib import Path

import networkx
import numpy as np
import pytest

from coupling.cases.cost_graph import cost_graph
from coupling.timing import step_time
from coupling.timing.step_time import StepTimeSearch
from partitioner import CostGraph, partition
from partitioner.varied import lopsided, varied_splits
from simulator.network.messages import HEADER, Wires
from tests.coupling.running import gridtear
from tests.coupling.timing.prices import Priced
from tests.simulator.emt.circuits import branch, circuit
from tests.simulator.emt.test_wave_lines import exact_pi
from tests.simulator.runs import make_case


def search_of(name, parts, **options):
    case = make_case(name, **options)
    return StepTimeSearch(case, cost_graph(case), parts, Priced(case.settings))


@pytest.mark.parametrize(
    ("name", "network", "parts"),
    [("case1354pegase", "sparse", 2), ("case1354pegase", "sparse", 5), ("case300", "dense", 2)],
)
def test_by_the_full_model_it_is_balanced_and_beats_the_other_objectives(name, network, parts):
    search = search_of(name, parts, network=network)
    split, time = search.best(seed=1)
    assert (split.parts, split.objective, split.energy) == (parts, "step-time", time.seconds)
    assert time.idle < 0.015 * parts * time.seconds  # at these prices a block of units is 3% of a half
    for other in ("paper", "cut-size"):
        assert time.seconds <= 1.01 * search.judge(partition(search.weights.graph, parts, other)).time.seconds


def test_for_the_distributed_cut_it_beats_the_split_for_the_central_one():
    search, flat = (search_of("case2869pegase", 16, cut=cut) for cut in ("distributed", "central"))
    ours, theirs = search.best(effort=0.3), search.judge(flat.split(effort=0.3))
    assert flat.objective().tree is None and ours.time.seconds < theirs.time.seconds


def test_the_tree_prices_the_messages_that_the_ranks_send():
    case = make_case("case300", cut="distributed")
    search = StepTimeSearch(case, cost_graph(case), 8, Priced(case.settings), wires=Wires(0.0, 1e-9))
    split, time = search.best(effort=0.1)
    sent = search.weights.tree_cut(split.assignment, 8).sent.max()
    headers = case.settings.evaluations * 3 * HEADER * 1e-9
    assert search.weights.tree.message * sent + headers == pytest.approx(time.communication, rel=0.05)


@pytest.mark.parametrize("parts", [2, 4])
def test_it_cuts_two_wave_lines_rather_than_one_link(parts):
    """A row of lumped pieces. Each is a path, so that any cut within it is of one link."""
    pairs = [(bus, bus + 1) for bus in range(1, 48)]
    is_wave = [bus % 12 == 0 for bus, _ in pairs]
    waves = [branch(*pair, *exact_pi(3)) for pair in 2 * list(itertools.compress(pairs, is_wave))]
    short = [branch(*pair, 0.002 + 0.02j, 0.001) for pair, wave in zip(pairs, is_wave, strict=True) if not wave]
    case = circuit(waves + short, lines="wave")
    graph = cost_graph(case)
    # Not `best`: on so small a grid, the full model goes by whole blocks of devices.
    split = partition(graph, parts, StepTimeSearch(case, graph, parts, Priced(case.settings)).objective())
    assert graph.is_wave[graph.is_cut(split.assignment)].tolist() == [True] * (2 * parts - 2)


def test_a_run_gets_the_same_split_with_one_tearing_less(monkeypatch):
    monkeypatch.setattr(step_time, "_SMOOTH_PART", 100)
    monkeypatch.setattr(step_time, "_NEARLY_BALANCED", 0.0)
    search = search_of("case1354pegase", 2)
    judged = []
    judge = search.judge
    monkeypatch.setattr(search, "judge", lambda split, **options: judged.append(split) or judge(split, **options))
    quick = search.split(effort=0.05)
    assert len(judged) == 1
    split, time = search.best(effort=0.05)
    assert len(judged) == 3 and np.array_equal(quick.assignment, split.assignment)
    assert quick.energy == pytest.approx(time.seconds, rel=0.1)


def test_the_seed_decides_the_split():
    splits = [search_of("case300", 9).best(seed=seed, effort=0.1).split.assignment.tobytes() for seed in (4, 4, 5, 6)]
    assert splits[0] == splits[1] and len(set(splits)) > 1


def test_a_move_penalty_trades_time_for_buses_left_at_home():
    search = search_of("case1354pegase", 2)
    start = lopsided(search.weights.graph, search.best().split.assignment, 7 / 8)
    cheap, dear = (search.best(start=start, move_penalty=share * search.loads.mean()) for share in (0.02, 100))
    assert np.array_equal(dear.split.assignment, start)
    assert cheap.time.work.max() < 0.65 * dear.time.work.max() and np.mean(cheap.split.assignment != start) < 0.5


@pytest.mark.parametrize("seed", range(3))
def test_for_a_cost_graph_it_finds_the_fastest_split_by_the_papers_flops(seed):
    edges = np.array(networkx.connected_watts_strogatz_graph(12, 4, 0.3, seed=seed).edges)
    costs = np.random.default_rng(seed).integers(0, 900, 12)
    graph = CostGraph(range(12), np.arange(12), costs, edges, np.zeros(len(edges)))

    def flops(sides):
        larger = max(sides.sum(), 12 - sides.sum())
        cut = np.sum(sides[edges[:, 0]] != sides[edges[:, 1]])
        return np.bincount(sides, costs).max() + 2 * larger**2 - larger + 4 * 11 * cut

    best = min(flops(np.array([0, *sides])) for sides in itertools.product((0, 1), repeat=11) if any(sides))
    split = partition(graph, 2, "step-time")
    assert flops(split.assignment) <= 1.01 * best and split.energy == pytest.approx(best, rel=0.01)


def test_varied_splits_differ_and_use_both_parts():
    graph = search_of("case118", 2).weights.graph
    good = partition(graph, 2, "cut-size").assignment
    splits = [assignment for _, assignment in varied_splits(graph, good, 20)]
    assert len({each.tobytes() for each in splits}) == 20 and all(set(each) == {0, 1} for each in splits)
    assert np.bincount(lopsided(graph, good, 7 / 8)).tolist() == [103, 15]


@pytest.mark.parametrize("cut", ["auto", "central"])
def test_partition_and_run_make_the_same_split(case, cut):
    assert gridtear(f"partition {case} --objective step-time --parts 3 --seed 2 --cut {cut} --out made.json") == 0
    assert gridtear(f"run {case} --parts 3 --seed 2 --cut {cut} --out out") == 0
    made, run = (json.loads(Path(name).read_text()) for name in ("made.json", "out/split.json"))
    assert made["assignment"] == run["assignment"] and made["objective"] == "step-time" and 0 < made["energy"] < 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--objective step-time+cut", "cannot be part of the sum"),
        ("--objective step-time --effort 0", "effort must be"),
        ("--objective step-time --parts 13", "cannot split 12 buses"),
        ("--objective step-time --parts 0", "parts must be"),
    ],
)
def test_partition_refuses(case, capsys, flags, message):
    assert gridtear(f"partition {case} --out made.json {flags}") == 2 and message in capsys.readouterr().err
