"""A search near the cut mends a split, leaves the far buses alone, and never makes it worse."""

import numpy as np
import pytest

from coupling.timing.lattice import lattice_edges
from partitioner import Balance, CostGraph, Objective, make_objective, partition
from partitioner.nearby import Nearby

SIDE = 60


def square(side=SIDE, seed=0):
    edges = lattice_edges(side, 0.5, np.random.default_rng(seed))
    return CostGraph(range(side**2), range(side**2), np.ones(side**2), edges, np.ones(len(edges)))


def timed(graph, loads):
    return Objective(graph, np.full(len(graph.edges), 3.0), (Balance(loads, 1.0, "heaviest"),))


def test_it_evens_out_sixty_to_forty_nearly_as_well_as_a_whole_search_and_moves_little_more_than_it_must():
    graph = square()
    start = (np.arange(len(graph)) >= 0.6 * len(graph)).astype(np.int64)
    objective = timed(graph, np.ones(len(graph)))
    found, _ = Nearby(len(graph), graph.edges).mend(objective, start, 0.02)
    gain = objective.energy(start) - objective.energy(found)
    assert gain > 0.85 * (objective.energy(start) - partition(graph, 2, objective).energy)
    assert np.count_nonzero(found != start) < 0.14 * len(graph)
    assert not found[: 5 * SIDE].any() and found[-5 * SIDE :].all()


def test_a_part_that_has_gone_dark_altogether_takes_half_of_what_is_left():
    whole = square()
    is_dead = np.arange(len(whole)) >= len(whole) // 2
    edges = whole.edges[~is_dead[whole.edges].any(axis=1)]
    objective = timed(CostGraph(whole.buses, [], [], edges, np.ones(len(edges))), 1.0 * ~is_dead)
    found, _ = Nearby(len(whole), whole.edges).mend(objective, is_dead.astype(np.int64), 0.02)
    assert found[is_dead].all() and found[~is_dead].mean() == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("name", ["paper", "cut-size", "step-time", "cut", "cut + 0.1*size", "modularity"])
def test_no_search_from_a_split_makes_it_worse(name):
    random = np.random.default_rng(0)
    for seed in range(8):
        graph, parts = square(int(random.integers(3, 16)), seed), int(random.integers(2, 6))
        objective = make_objective(graph, name, parts)
        good = partition(graph, parts, objective, seed=seed, effort=0.2).assignment
        for start in (good, random.permutation(good)):
            found, _ = Nearby(len(graph), graph.edges).mend(objective, start, 0.0, [0], seed=seed)
            assert objective.energy(found) <= objective.energy(start) and len(set(found)) == parts
        again = partition(graph, parts, objective, seed=seed + 1, effort=0.05, start=good)
        assert again.energy <= objective.energy(good) + 1e-9
