"""Every sampler keeps dimod's contract, and drives the multilevel search."""

from typing import ClassVar

import dimod
import dimod.testing
import networkx
import numpy as np
import pytest
from dwave.system.testing import MockLeapHybridSolver

from gridtear_common.errors import InputError
from partitioner import Balance, CostGraph, Objective, make_objective, make_sampler, partition
from partitioner.objectives.qubo import qubo
from partitioner.samplers import TooManyVariables
from tests.partitioner.graphs import (
    assignments,
    lattice,
    least_paper_energy,
    parts_are_connected,
    random_graph,
    shared_graph,
)

OFFLINE = ("annealer", "neal", "tabu", "sqa", "exact", "emulated-qpu")


@pytest.fixture(scope="module", params=OFFLINE)
def sampler(request):
    return make_sampler(request.param)


class Spy(dimod.Sampler):
    """A user's own sampler, with no parameters at all."""

    parameters: ClassVar = {}
    properties: ClassVar = {}

    def __init__(self):
        self.sizes = []
        self.child = make_sampler("tabu", seed=0)

    def sample(self, bqm):
        self.sizes.append(bqm.num_variables)
        return self.child.sample(bqm.change_vartype("BINARY", inplace=False))


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
def test_any_small_model_gets_its_ground_state(sampler, vartype):
    dimod.testing.assert_sampler_api(sampler)
    model = dimod.generators.uniform(networkx.complete_graph(["a", 7, ("b", 1), "c", 0, "e"]), vartype, -1, 1, seed=4)
    model.add_variable("alone", -0.7)
    samples = sampler.sample(model, seed=1)
    dimod.testing.assert_sampleset_energies(samples, model)
    assert samples.vartype is model.vartype
    assert samples.first.energy == pytest.approx(dimod.ExactSolver().sample(model).first.energy)
    assert sampler.sample(model, seed=1).record.sample.tolist() == samples.record.sample.tolist()


def test_a_model_with_no_variables_or_no_couplings_is_sampled(sampler):
    assert not sampler.sample(dimod.BQM("SPIN")).variables
    assert sampler.sample_ising({"a": 1.0, "b": -2.0}, {}, seed=0).first.sample == {"a": -1, "b": 1}


def test_each_sampler_splits_a_small_graph_optimally(sampler):
    graph = random_graph(2, 10)
    assert partition(graph, sampler=sampler).energy == pytest.approx(least_paper_energy(graph))


@pytest.mark.parametrize("name", ["annealer", "exact"])
def test_a_model_that_was_changed_is_not_sampled_by_its_old_structure(name):
    model = qubo(random_graph(0, 9))
    model.add_linear("3", 40.0)
    model.add_quadratic("3", "4", 25.0)
    assert make_sampler(name).sample(model, seed=0).first.energy == pytest.approx(
        dimod.ExactSolver().sample(model).first.energy
    )


def test_the_annealer_uses_the_structure_where_plain_annealing_freezes():
    graph, optimum = shared_graph("case118")
    structured, plain = (make_sampler(name, num_reads=30).sample(qubo(graph), seed=0) for name in ("annealer", "neal"))
    assert structured.first.energy == pytest.approx(optimum)
    assert plain.first.energy > 1.5 * optimum


@pytest.mark.parametrize("objective", ["paper", "cut-size", "cut + 1e-3*weights(1.5)", "modularity", "cut"])
def test_the_exact_solver_proves_what_enumeration_finds(objective):
    graph = random_graph(4, 11)
    judge = make_objective(graph, objective)
    least = min(judge.energy(z) for z in assignments(11)[1:-1])
    split = partition(graph, 2, objective, "exact")
    assert split.sampling["proved"]
    assert split.energy == pytest.approx(least) == pytest.approx(split.sampling["bound"])


def test_the_exact_solver_balances_loads_that_are_in_seconds():
    graph = random_graph(4, 11)
    busiest = Balance(1e-8 * np.random.default_rng(0).random(11), 1.0, "heaviest")
    judge = Objective(graph, np.full(len(graph.edges), 1e-9), (busiest,))
    split = partition(graph, 2, judge, make_sampler("exact", time_limit=5))
    assert split.sampling["proved"]
    assert split.energy == pytest.approx(min(judge.energy(z) for z in assignments(11)[1:-1]), abs=1e-15)


def test_the_exact_solver_agrees_with_the_shared_optimum_and_admits_when_time_runs_out():
    graph, optimum = shared_graph("case57")
    assert partition(graph, sampler="exact").sampling["bound"] == pytest.approx(optimum)
    graph, optimum = shared_graph("case145")
    split = partition(graph, sampler=make_sampler("exact", time_limit=1e-6))
    assert not split.sampling["proved"] and -np.inf < split.sampling["bound"] < optimum <= split.energy


@pytest.mark.parametrize(("parts", "objective", "most_cut"), [(2, "paper", 9), (3, "paper", 20), (3, "cut-size", 18)])
def test_a_users_sampler_splits_a_graph_larger_than_it_takes(parts, objective, most_cut):
    spy = Spy()
    split = partition(lattice(6, 60), parts, objective, make_sampler(spy, largest_qubo=24), effort=0.2)
    assert max(spy.sizes) == split.sampling["largest_qubo"] <= 24 and len(spy.sizes) == split.sampling["calls"]
    assert split.cut_branches <= most_cut and np.bincount(split.assignment).max() <= 1.03 * 360 / parts


def test_the_split_is_the_samplers_work_and_not_the_annealers():
    class Blind(Spy):
        def sample(self, bqm):
            return dimod.SampleSet.from_samples_bqm(dict.fromkeys(bqm.variables, 1), bqm)

    graph = lattice(6, 20)
    split = partition(graph, sampler=Blind(), effort=0.1)
    assert split.parts == 2 and split.energy > 2 * partition(graph).energy


def test_a_sampler_gives_connected_parts_and_one_qubo_over_all_parts():
    graph = random_graph(0, 60, 5)
    assert parts_are_connected(graph, partition(graph, 3, sampler="tabu", connected=True, effort=0.1).assignment)
    assert partition(networkx.ring_of_cliques(3, 5), 3, sampler="tabu", strategy="direct").cut_branches == 3
    with pytest.raises(TooManyVariables, match="largest_qubo"):
        partition(graph, 8, sampler=make_sampler("tabu", largest_qubo=30), strategy="direct")


@pytest.mark.parametrize("name", ["tabu", "exact"])
def test_a_sampler_copes_with_no_branches_and_with_a_bus_a_part(name):
    graph = CostGraph(range(6), range(6), [1, 2, 3, 4, 5, 5], [], [])
    assert partition(graph, sampler=name).energy == 0
    assert partition(graph, 6, sampler=name).parts == 6


@pytest.mark.parametrize("name", ["qpu", "hybrid"])
def test_without_a_token_no_client_is_made_and_the_message_says_what_to_do(name, monkeypatch):
    monkeypatch.setattr("dwave.cloud.Client.from_config", lambda **_: pytest.fail("a client was made"))
    with pytest.raises(InputError, match=r"DWAVE_API_TOKEN.*emulated-qpu"):
        partition(random_graph(0), sampler=name)


def test_the_hybrid_service_gets_the_whole_qubo_in_one_call(monkeypatch):
    closed = []

    class Client:
        def get_solver(self):
            return MockLeapHybridSolver()

        def close(self):
            closed.append(self)

    monkeypatch.setattr("dwave.cloud.Client.from_config", lambda **_: Client())
    monkeypatch.setenv("DWAVE_API_TOKEN", "for the mock client")
    split = partition(random_graph(0, 90), sampler="hybrid")
    assert split.sampling == {"sampler": "hybrid", "calls": 1, "reads": 1, "largest_qubo": 90} and len(closed) == 1


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("neal", {"num_read": 3}, "did you mean 'num_reads'"),
        ("neal", {"beta_range": 3}, "neal.*beta_range"),
        ("tabu", {"largest_qubo": 2}, "at least 4"),
        ("annealer", {"num_sweeps": 0}, "num_sweeps"),
        ("annealer", {"num_reads": 5}, "effort"),
        ("exact", {"time_limit": "long"}, "time_limit"),
    ],
)
def test_a_bad_option_is_refused(name, options, message):
    with pytest.raises(InputError, match=message):
        partition(random_graph(0), sampler=make_sampler(name, **options))
