"""The default sampler, against enumeration, proved optima and graphs whose best split is plain."""

import subprocess
import sys

import networkx
import numpy as np
import pytest

from gridtear_common.errors import ComputationError, InputError
from partitioner import Balance, CostGraph, Objective, Split, candidates, partition
from partitioner.baselines import BASELINES, baseline, is_installed
from tests.partitioner.graphs import (
    SHARED_GRAPHS,
    as_networkx,
    assignments,
    lattice,
    least_paper_energy,
    paper_energy,
    parts_are_connected,
    random_graph,
    shared_graph,
)

ODD_GRAPHS = {
    "no branches": CostGraph(range(90), range(90), range(90), [], []),
    "nothing at all": CostGraph(range(50), [], [], [], []),
    "all costs zero": CostGraph(range(60), [0], [0], [(bus, bus + 1) for bus in range(59)], [0] * 59),
    "star": CostGraph.from_networkx(networkx.star_graph(150)),
    "clique": CostGraph.from_networkx(networkx.complete_graph(45)),
    "islands": random_graph(5, 120, 70, connected=False),
    "one giant component": CostGraph(range(70), [3], [1e12], [(bus, bus + 1) for bus in range(69)], [1] * 69),
    "loops and parallels": CostGraph("abcde", [], [], [(0, 0), (0, 1), (1, 0), (1, 2), (4, 4)], [5, 1, 1, 0, 2]),
}


@pytest.mark.parametrize("name", SHARED_GRAPHS)
def test_the_proved_optimum_is_reached(name):
    graph, optimum = shared_graph(name)
    split = partition(graph)
    assert split.energy == pytest.approx(optimum) == pytest.approx(paper_energy(graph, split.assignment))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(("buses", "parts", "strategy"), [(11, 2, "recursive"), (7, 3, "recursive"), (7, 3, "direct")])
def test_small_graphs_get_the_split_that_enumeration_finds(seed, buses, parts, strategy):
    graph = random_graph(seed, buses, connected=seed > 1)
    assert partition(graph, parts, strategy=strategy).energy == pytest.approx(least_paper_energy(graph, parts))


@pytest.mark.parametrize("name", ODD_GRAPHS)
@pytest.mark.parametrize("objective", ["paper", "cut-size", "cut"])
def test_no_part_of_an_odd_graph_is_empty_or_over_the_limit(name, objective):
    graph = ODD_GRAPHS[name]
    for parts, strategy in [
        (2, "recursive"),
        (3, "direct"),
        (5, "recursive"),
        (len(graph) - 1, "recursive"),
        (len(graph), "direct"),
    ]:
        split = partition(graph, parts, objective, effort=0.05, strategy=strategy)
        sizes = np.bincount(split.assignment)
        assert len(sizes) == split.parts == parts and sizes.min() > 0
        if objective == "cut-size":
            assert sizes.max() <= max(1.03 * len(graph) / parts, np.ceil(len(graph) / parts))
            assert split.energy == split.cut_branches


@pytest.mark.parametrize(("parts", "strategy"), [(2, "recursive"), (3, "recursive"), (7, "recursive"), (3, "direct")])
def test_a_ring_of_cliques_is_cut_between_them(parts, strategy):
    assert partition(networkx.ring_of_cliques(3 * parts, 6), parts, "cut-size", strategy=strategy).cut_branches == parts


def test_a_large_lattice_is_cut_nearly_straight():
    split = partition(lattice(30, 100), 2)
    assert np.bincount(split.assignment).tolist() == [1500, 1500]
    assert split.cut_branches <= 31


def test_modularity_finds_the_best_known_halving_of_the_karate_club():
    assert partition(networkx.karate_club_graph(), 2, "modularity").energy == pytest.approx(-0.3718, abs=1e-4)


def test_a_seed_fixes_the_split():
    graph = random_graph(0, 400, 150)
    first, again, other = (partition(graph, 5, seed=seed, effort=0.1).assignment.tolist() for seed in (3, 3, 4))
    assert first == again != other


def test_an_objective_of_ones_own_is_minimised():
    graph = random_graph(1, 10)
    random = np.random.default_rng(0)
    loads = random.random((2, 10))
    weights = 0.2 * random.random(len(graph.edges))
    objective = Objective(graph, weights, [Balance(each, 2.0, "heaviest") for each in loads], 2 * loads.sum() / 2)
    times = [
        weights @ graph.is_cut(z) + sum(2 * max(each @ z, each @ (1 - z)) for each in loads)
        for z in assignments(10)[1:-1]
    ]
    assert partition(graph, 2, objective).energy == pytest.approx(min(times))


@pytest.mark.parametrize("parts", [2, 4])
def test_candidates_differ_and_come_best_first(parts):
    found = candidates(random_graph(0, 500, 200), parts, count=3, effort=0.2)
    assert len({split.assignment.tobytes() for split in found}) == 3
    assert [split.energy for split in found] == sorted(split.energy for split in found)


@pytest.mark.parametrize("seed", range(4))
def test_a_penalty_for_moved_buses_gives_the_split_that_enumeration_finds(seed):
    graph = random_graph(seed, 10)
    start = np.r_[np.ones(8, int), 0, 0]
    totals = [paper_energy(graph, z) + 0.3 * np.sum(z != start) for z in assignments(10)[1:-1]]
    split = partition(graph, start=start, move_penalty=0.3)
    assert split.energy + 0.3 * np.sum(split.assignment != start) == pytest.approx(min(totals))


def test_a_lopsided_start_is_mended_by_moving_few_buses():
    graph = lattice(80, 10)
    start = np.digitize(np.arange(800), [100, 400, 600])[::-1].copy()
    free, held = (partition(graph, 4, start=start, move_penalty=penalty) for penalty in (0, 1))
    assert np.bincount(held.assignment).tolist() == np.bincount(free.assignment).tolist() == [200] * 4
    assert np.sum(held.assignment != start) <= 105 and held.cut_branches <= 33
    stuck = partition(graph, 4, start=Split.of(graph, start), move_penalty=1e12)
    assert stuck.assignment.tolist() == start.tolist()


@pytest.mark.parametrize("seed", range(8))
def test_the_best_connected_split_of_a_small_graph_is_found(seed):
    graph = random_graph(seed, 11, 1)
    assert partition(graph, connected=True).energy == pytest.approx(least_paper_energy(graph, connected=True))


@pytest.mark.parametrize("name", ["case89pegase", "case145"])
def test_grids_whose_optimum_is_disconnected_get_a_connected_split_near_it(name):
    graph, optimum = shared_graph(name)
    split = partition(graph, connected=True)
    assert parts_are_connected(graph, split.assignment)
    assert optimum < split.energy < 1.2 * optimum


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("parts", "strategy"), [(2, "recursive"), (5, "recursive"), (6, "direct"), (90, "recursive")])
def test_every_part_is_connected(seed, parts, strategy):
    graph = random_graph(seed, 200, 12)
    start = np.arange(200) % parts if seed == 2 else None
    split = partition(graph, parts, connected=True, strategy=strategy, effort=0.1, start=start)
    assert split.parts == parts and parts_are_connected(graph, split.assignment)


def test_islands_share_the_connected_parts_or_are_too_many():
    graph = CostGraph.from_networkx(networkx.disjoint_union_all([networkx.path_graph(size) for size in (60, 20, 1)]))
    split = partition(graph, 5, connected=True)
    assert parts_are_connected(graph, split.assignment)
    assert sorted(np.bincount(split.assignment)) == [1, 20, 20, 20, 20]
    with pytest.raises(InputError, match="3 islands"):
        partition(graph, 2, connected=True)


def test_a_limit_that_connected_parts_cannot_meet_is_told():
    with pytest.raises(ComputationError, match="no split into 2 connected parts"):
        partition(networkx.star_graph(20), 2, "cut-size", connected=True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parts": 9}, "8 buses into 9 parts"),
        ({"parts": 0}, "parts must be"),
        ({"parts": 2.5}, "parts must be"),
        ({"seed": -1}, "seed must be"),
        ({"effort": 0}, "effort must be"),
        ({"sampler": "nael", "parts": 1}, "did you mean 'neal'"),
        ({"sampler": 3}, "name or a dimod.Sampler"),
        ({"strategy": "both"}, "unknown strategy"),
        ({"move_penalty": 1}, "needs a start"),
        ({"start": [0, 1, 2] + [0] * 5}, "parts 0 to 1"),
        ({"start": [0, 1]}, "each of the 8 buses"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        partition(random_graph(0), **options)


def test_the_default_path_imports_nothing_slow():
    script = """
import sys, partitioner
graph = partitioner.CostGraph(range(3), [], [], [(0, 1), (1, 2)], [1, 1])
partitioner.partition(graph, 1)
assert "numba" not in sys.modules
partitioner.partition(graph, 2)
print([name for name in ("dimod", "networkx", "scipy.sparse", "highspy") if name in sys.modules])
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "[]\n"


@pytest.mark.parametrize("name", BASELINES)
def test_a_baseline_cuts_a_long_lattice_across(name):
    if not is_installed(name):
        pytest.skip(f"needs the package {BASELINES[name]}")
    graph = lattice(6, 90)
    split = baseline(graph, 3, name, objective="cut-size")
    assert np.bincount(split.assignment).max() <= 1.031 * 180
    sides = [np.flatnonzero(split.assignment == part) for part in range(3)]
    assert 12 <= split.cut_branches == sum(networkx.cut_size(as_networkx(graph), side) for side in sides) / 2 <= 15
