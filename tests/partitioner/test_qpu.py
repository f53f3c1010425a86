"""The QPU path, on the emulated QPU and on Ocean's mock. Neither says anything of a real QPU's quality."""

import math
from typing import ClassVar

import dimod
import networkx
import numpy as np
import pytest
from dwave.embedding import is_valid_embedding
from dwave.system.testing import MockDWaveSampler

from gridtear_common.errors import InputError
from partitioner import make_sampler, partition
from partitioner.objectives.qubo import qubo
from partitioner.samplers import TooManyVariables, embedding
from partitioner.samplers.emulator import LAST_BETA, EmulatedQpu
from partitioner.samplers.qpu import QpuSampler
from tests.partitioner.graphs import random_graph, shared_graph


class Recording(EmulatedQpu):
    def __init__(self, topology="pegasus", size=3):
        super().__init__(topology, size)
        self.calls = []

    def sample(self, bqm, **parameters):
        self.calls.append((bqm, parameters))
        return super().sample(bqm, **parameters)


@pytest.fixture
def chip():
    return Recording()


@pytest.fixture
def model():
    return dimod.generators.uniform(9, "SPIN", -1, 1, seed=2)


@pytest.mark.parametrize("topology", ["pegasus", "zephyr"])
@pytest.mark.parametrize("method", embedding.METHODS)
def test_the_ground_state_comes_back_through_chains_and_spin_reversals(topology, method, model):
    chip = Recording(topology, 3)
    samples = QpuSampler(chip).sample(model, embedding=method, spin_reversals=4, num_reads=102, seed=0)
    ground = dimod.ExactSolver().sample(model).first.energy
    assert np.mean(np.isclose(samples.record.energy, ground)) > 0.2
    assert [parameters["num_reads"] for _, parameters in chip.calls] == [25, 25, 26, 26]
    assert len({tuple(np.sign(list(sent.linear.values()))) for sent, _ in chip.calls}) == 4
    assert samples.info["qubits"] == chip.calls[0][0].num_variables > 9


def test_the_chain_strength_is_relative_to_the_largest_entry_of_the_qubo(chip):
    model = qubo(random_graph(0, 12))
    largest = max(map(abs, model.to_qubo()[0].values()))
    QpuSampler(chip).sample(model, relative_chain_strength=np.float32(0.5), num_reads=1)
    assert min(chip.calls[0][0].quadratic.values()) == pytest.approx(-0.5 * largest)


def test_weak_chains_break_and_are_counted(chip):
    model = qubo(random_graph(0, 16))
    sampler = QpuSampler(chip)
    weak, strong = (sampler.sample(model, relative_chain_strength=each, seed=0) for each in (0.005, 2))
    assert weak.info["broken_chains"] == weak.record.broken_chains.sum() > 0.3 * weak.info["chains_read"]
    assert strong.info["broken_chains"] == 0 and strong.info["chains_read"] == 1600


@pytest.mark.parametrize(("reads", "microseconds", "batches"), [(25_000, 0.5, 6), (500, 2000, 2)])
def test_reads_are_sent_in_batches_that_the_solver_accepts(chip, reads, microseconds, batches):
    model = dimod.BQM({}, {(0, 1): 1}, 0, "SPIN")
    with pytest.raises(InputError, match="takes"):
        chip.sample(dimod.BQM({chip.nodelist[0]: 1}, {}, 0, "SPIN"), num_reads=reads, annealing_time=microseconds)
    samples = QpuSampler(chip).sample(model, num_reads=reads, annealing_time=microseconds)
    assert (samples.info["batches"], samples.record.num_occurrences.sum()) == (batches, reads)


def test_a_real_solvers_limits_occurrences_and_times_are_followed():
    class Solver:
        def estimate_qpu_access_time(self, num_qubits, num_reads, annealing_time):
            return 20_000 + num_reads * (annealing_time + 60)

    class Mock(MockDWaveSampler):
        solver = Solver()
        asked: ClassVar = []

        def sample(self, bqm, **parameters):
            self.asked.append(parameters["num_reads"])
            samples = super().sample(bqm, **parameters).aggregate()
            samples.info["timing"] = {"qpu_access_time": 30_000}
            return samples

    mock = Mock(topology_type="pegasus", topology_shape=[3], parameter_warnings=False)
    mock.properties["num_reads_range"] = [1, 40]
    samples = QpuSampler(mock).sample(qubo(random_graph(0, 6)), num_reads=100, annealing_time=50, anneal_offsets=0.1)
    assert mock.asked == [33, 33, 34] and samples.record.num_occurrences.sum() == 100 > len(samples)
    assert (samples.info["qpu_access_seconds"], samples.info["annealing_seconds"]) == pytest.approx((0.09, 0.005))
    assert not samples.info["emulated"] and samples.info["embedding_seconds"] > 0


def test_the_emulation_is_labelled_and_claims_no_qpu_time(chip, model):
    info = QpuSampler(chip).sample(model).info
    assert info["emulated"] and "emulated" in info["chip_id"]
    assert not {"qpu_access_seconds", "annealing_seconds"} & set(info)


def test_anneal_offsets_reach_each_qubit_of_a_chain(chip, model):
    sampler = QpuSampler(chip)
    chains = sampler.embedder.embed(networkx.empty_graph(9))
    sampler.sample(model, anneal_offsets={4: 0.1}, num_reads=1)
    sampler.sample(model, anneal_offsets=0.15, num_reads=1)
    chosen, by_length = (np.array(parameters["anneal_offsets"]) for _, parameters in chip.calls)
    assert np.flatnonzero(chosen).tolist() == sorted(chains[4])
    assert by_length[list(max(chains.values(), key=len))] == pytest.approx(-0.15)


def test_an_emulated_qubit_ends_in_the_boltzmann_distribution_and_noise_hides_weak_terms():
    chip = EmulatedQpu(size=2, noise=0)
    strong, weak = chip.nodelist[:2]
    model = dimod.BQM({strong: 400.0, weak: 5.0}, {}, 0, "SPIN")  # scaled to 4 and 0.05
    spins = chip.sample(model, num_reads=4000, seed=0).record.sample
    assert spins.mean(axis=0) == pytest.approx([-1, -math.tanh(0.05 * LAST_BETA)], abs=0.05)
    noisy = EmulatedQpu(size=2, noise=0.3)
    means = [noisy.sample(model, num_reads=100, seed=seed).record.sample[:, 1].mean() for seed in range(20)]
    assert min(means) < -0.8 and max(means) > 0.8


@pytest.mark.parametrize("method", embedding.METHODS)
def test_an_embedding_is_cached_and_a_damaged_one_found_again(chip, method, tmp_path, monkeypatch):
    monkeypatch.setattr(embedding, "cache_folder", lambda: tmp_path)
    source = networkx.complete_graph(7)
    target = chip.to_networkx_graph()
    first = embedding.Embedder(target, "chip").embed(source, method)
    assert is_valid_embedding(first, source, target)
    with monkeypatch.context() as patch:
        patch.setattr(embedding.Embedder, "search", lambda *_: pytest.fail("searched again"))
        assert embedding.Embedder(target, "chip").embed(source, method) == first
    next(tmp_path.glob("embeddings/*")).write_text('{"chains": [[0], [0], [0], [0], [0], [0], [0]]}')
    assert embedding.Embedder(target, "chip").embed(source, method) == first


@pytest.mark.parametrize("method", embedding.METHODS)
def test_a_qubo_that_does_not_fit_is_refused_without_a_search(chip, method, monkeypatch):
    monkeypatch.setattr("minorminer.find_embedding", lambda *_, **__: pytest.fail("searched"))
    with pytest.raises(TooManyVariables, match=r"40 variables does not fit.*has 24.*largest_qubo"):
        QpuSampler(chip).sample(qubo(random_graph(0, 40)), embedding=method)


@pytest.mark.parametrize(
    "options",
    [
        {"annealing_time": 0.1},
        {"relative_chain_strength": 0},
        {"anneal_offsets": 0.9},
        {"anneal_offsets": {"stranger": 0.1}},
        {"spin_reversals": 200},
        {"embedding": "best"},
        {"num_reads": 0},
    ],
)
def test_a_setting_outside_the_limits_is_refused_before_anything_is_sent(chip, model, options):
    with pytest.raises(InputError, match=next(iter(options)).replace("_", ".")):
        QpuSampler(chip).sample(model, **options)
    assert not chip.calls


def test_the_smallest_chip_splits_a_grid_of_more_buses_than_it_has_qubits():
    graph, optimum = shared_graph("case57")
    split = partition(graph, sampler=make_sampler("emulated-qpu", size=2))
    assert split.sampling["emulated"] and split.sampling["largest_qubo"] <= 10
    assert split.energy <= 1.2 * optimum
