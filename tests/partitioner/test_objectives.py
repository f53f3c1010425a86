"""Each objective equals its definition on every assignment of small random graphs, as a sum and as a dimod model."""

import networkx
import numpy as np
import pytest

from gridtear_common.errors import InputError
from partitioner import Balance, Objective, make_objective
from partitioner.objectives.problem import energies, energy, formulate
from partitioner.objectives.qubo import qubo, two_part_model
from partitioner.samplers.windows import freeze_the_rest
from partitioner.search.coarsening import cluster, contract
from tests.partitioner.graphs import as_networkx, assignments, paper_energy, random_graph


def cut(graph, z, power=1):
    pairs = zip(graph.edges, graph.edge_cost, strict=True)
    return sum(cost**power * (z[n] + z[m] - 2 * z[n] * z[m]) for (n, m), cost in pairs)


def size(graph, z):
    return (sum(z) + sum(z - 1)) ** 2


def weights(graph, z, power=1):
    touching = [*zip(graph.component_bus, graph.component_cost, strict=True)]
    touching += [(end, cost) for ends, cost in zip(graph.edges, graph.edge_cost, strict=True) for end in ends]
    return sum(cost**power * (2 * z[bus] - 1) for bus, cost in touching) ** 2


def modularity(graph, z):
    adjacency = networkx.to_numpy_array(as_networkx(graph))
    degrees = adjacency.sum(axis=1)
    count = len(graph.edges)
    return -z @ (adjacency - np.outer(degrees, degrees) / (2 * count)) @ z / count


DEFINITIONS = {
    "paper": paper_energy,
    "cut": cut,
    "cut(0)": lambda graph, z: cut(graph, z, 0),
    "size": size,
    "weights": weights,
    "weights(1.5)": lambda graph, z: weights(graph, z, 1.5),
    "modularity": modularity,
    "2*cut + .5*size+1e-3*weights(2) + 1e+2 * modularity": lambda graph, z: (
        2 * cut(graph, z) + 0.5 * size(graph, z) + 1e-3 * weights(graph, z, 2) + 100 * modularity(graph, z)
    ),
}


@pytest.mark.parametrize("name", DEFINITIONS)
@pytest.mark.parametrize("seed", range(3))
def test_an_objective_and_its_model_equal_the_definition(name, seed):
    graph = random_graph(seed, 7, 5, connected=seed > 0)
    every = assignments(7)
    expected = pytest.approx([DEFINITIONS[name](graph, z) for z in every], rel=1e-9, abs=1e-7)
    assert [make_objective(graph, name).energy(z, 2) for z in every] == expected
    assert qubo(graph, name).energies((2 * every - 1, graph.buses)) == expected


def test_equal_halves_need_no_linear_terms():
    assert not any(qubo(random_graph(0)).linear.values())


def test_more_parts_use_heaviest_less_lightest_and_newmans_modularity():
    graph = random_graph(1, 5)
    for z in assignments(5, 3):
        assert make_objective(graph, "paper", 3).energy(z, 3) == pytest.approx(paper_energy(graph, z, 3))
        newman = networkx.community.modularity(as_networkx(graph), [np.flatnonzero(z == part) for part in set(z)])
        assert make_objective(graph, "modularity", 3).energy(z, 3) == pytest.approx(-newman)


def test_a_share_of_one_third_is_the_shifted_square():
    graph = random_graph(2, 6)
    every = assignments(6)
    level, goal = formulate(make_objective(graph, "weights"), 2)
    costs = graph.bus_cost()
    model = two_part_model(level, goal._replace(targets=np.array([[2 / 3], [1 / 3]]) * costs.sum()))
    expected = ((2 * every - 1) @ costs - (2 / 3 - 1) * costs.sum()) ** 2
    assert model.energies((2 * every - 1, range(6))) == pytest.approx(expected)


def test_one_qubo_over_three_parts_has_the_objectives_energy_and_a_valid_ground_state():
    graph = random_graph(3, 4, 2)
    model = qubo(graph, "modularity", 3)
    every = assignments(12)
    found = model.energies((every, [(bus, part) for bus in graph.buses for part in range(3)]))
    valid = (every.reshape(-1, 4, 3).sum(axis=2) == 1).all(axis=1)
    judge = make_objective(graph, "modularity", 3)
    assert found[valid] == pytest.approx([judge.energy(z, 3) for z in every[valid].reshape(-1, 4, 3).argmax(axis=2)])
    assert found[valid].min() < found[~valid].min()


def mixed_problem(seed, buses, parts):
    graph = random_graph(seed, buses, buses // 2)
    random = np.random.default_rng(seed)
    terms = [Balance(random.random(buses), 3, form, 0.05) for form in ("spread", "squares", "heaviest")]
    objective = Objective(graph, random.random(len(graph.edges)), terms)
    return objective, *formulate(objective, parts), random


@pytest.mark.parametrize("seed", range(4))
def test_a_split_of_clusters_has_the_energy_of_that_split_of_buses(seed):
    objective, level, goal, random = mixed_problem(seed, 60, 3)
    clusters, count = cluster(level, level.home, 5.0, True, seed)
    assert count < 40
    coarse = random.integers(3, size=count)
    assert energy(contract(level, clusters, count), goal, coarse) == pytest.approx(
        objective.energy(coarse[clusters], 3)
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_window_differs_from_the_whole_by_a_constant(seed):
    _, level, goal, random = mixed_problem(seed, 20, 2)
    level = level._replace(home=random.integers(2, size=20), away=random.random(20))
    assignment = random.integers(2, size=20)
    nodes = np.sort(random.choice(20, 6, replace=False))
    wholes = np.tile(assignment, (64, 1))
    wholes[:, nodes] = assignments(6)
    window = energies(*freeze_the_rest(level, goal, assignment, [0, 1], nodes), assignments(6))
    assert np.ptp(window - [energy(level, goal, whole) for whole in wholes]) < 1e-9 < np.ptp(window)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("papr", "did you mean 'paper'"),
        ("cut +", "cannot read"),
        ("-1*cut", "cannot read"),
        ("size(2)", "takes no power"),
        ("weights(900)", "numbers from 0"),
        ("1e999*size", "numbers from 0"),
    ],
)
def test_a_bad_objective_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        make_objective(random_graph(0), text)
