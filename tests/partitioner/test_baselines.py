"""The classical partitioners get what the annealer gets, and the controls what the emulated QPU gets."""

import numpy as np
import pytest

from partitioner import Balance, CostGraph, Objective, make_objective, make_sampler, partition
from partitioner.baselines import BASELINES, baseline, is_installed, weighted
from partitioner.objectives.qubo import qubo
from partitioner.samplers import CONTROLS
from tests.partitioner.graphs import lattice, random_graph


@pytest.fixture(params=BASELINES)
def name(request):
    if not is_installed(request.param):
        pytest.skip(f"needs the package {BASELINES[request.param]}")
    return request.param


def test_a_baseline_balances_the_objectives_load_and_not_the_buses(name):
    graph = lattice(4, 100)
    loads = np.where(np.arange(400) % 100 < 25, 3e-6, 1e-6)  # half the load lies in the first quarter
    split = baseline(
        graph, 2, name, objective=Objective(graph, np.full(len(graph.edges), 1e-6), [Balance(loads, 1, "heaviest")])
    )
    assert np.bincount(split.assignment, loads).max() <= 1.02 * 300e-6
    assert np.bincount(split.assignment).min() < 190


def test_a_baseline_cuts_the_cheap_branches(name):
    ring = CostGraph(range(40), [], [], [(bus, (bus + 1) % 40) for bus in range(40)], np.ones(40))
    for cheap in (3, 11):
        weights = np.where(np.arange(40) % 20 == cheap, 0.01, 1.0)
        split = baseline(ring, 2, name, objective=Objective(ring, weights, [Balance(np.ones(40))]))
        assert split.energy == pytest.approx(0.02)


@pytest.mark.parametrize("objective", ["paper", "step-time", "cut", "size", "modularity", "cut-size + weights"])
def test_a_baseline_takes_any_objective_and_is_judged_by_it(name, objective):
    graph = random_graph(1, 60, 20)
    split = baseline(graph, 3, name, objective=objective)
    assert split.parts == 3 and split.energy == make_objective(graph, objective, 3).energy(split.assignment)


def test_the_tolerance_is_the_imbalance_that_costs_a_branch():
    graph = lattice(10, 10)
    ones = np.ones(len(graph.edges))
    for term, extra in ((Balance(np.ones(100), 0.25, "heaviest"), 4), (Balance(np.ones(100), 1 / 36), 3)):
        assert term.value(np.arange(100) < 50 + extra, 2) == pytest.approx(1)
        assert weighted(Objective(graph, ones, [term]), 2).tolerance == pytest.approx(extra / 50)
    assert weighted(make_objective(graph, "cut-size"), 2).tolerance == pytest.approx(0.03)


def test_the_controls_do_not_anneal():
    model = qubo(random_graph(0, 14))
    downhill, blind = (make_sampler(name, num_reads=1200).sample(model, seed=0) for name in CONTROLS)
    assert len(blind) == 1200 and abs(blind.record.sample.mean()) < 0.03
    flips = 1 - 2 * np.eye(14, dtype=int)
    for spins, energy in zip(downhill.record.sample[:20], downhill.record.energy, strict=False):
        assert model.energies((spins * flips, list(downhill.variables))).min() >= energy - 1e-9


@pytest.mark.parametrize("control", CONTROLS)
def test_a_control_drives_the_search_with_the_emulated_qpus_qubos(control):
    told = partition(lattice(5, 12), sampler=control, effort=0.1).sampling
    assert (told["sampler"], told["largest_qubo"], told["reads"]) == (control, 20, 100 * told["calls"])
