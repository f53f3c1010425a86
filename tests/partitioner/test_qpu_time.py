"""A QPU's time is counted, limited and never paid for twice. The reference is the bill of a stand-in for Leap."""

import json
import re
import sys

import dimod
import networkx
import numpy as np
import pytest
from dwave.cloud import exceptions as cloud
from dwave.embedding import is_valid_embedding
from dwave.system import DWaveSampler, EmbeddingComposite
from dwave.system.exceptions import RetryCondition
from dwave.system.testing import MockLeapHybridSolver

from gridtear_common.errors import ComputationError, InputError
from partitioner import candidates, make_objective, make_sampler, partition
from partitioner.samplers import embedding
from partitioner.samplers.emulator import EmulatedQpu
from partitioner.samplers.qpu import QpuSampler
from tests.partitioner.graphs import lattice, parts_are_connected, random_graph
from tests.partitioner.leap import Leap

SMALL = {"num_reads": 5, "largest_qubo": 8, "parallel_qubos": 4}
GRAPH = random_graph(0, 40, 6)


@pytest.fixture
def leap(monkeypatch):
    return Leap().install(monkeypatch.setattr)


def frustrated(seed, scale=1.0, size=7):
    return dimod.generators.uniform(size, "SPIN", -scale, scale, seed=seed)


@pytest.mark.parametrize(
    "ways", [{}, {"parts": 3}, {"connected": True}, {"start": np.arange(40) % 2}, {"spread": pytest.fail}]
)
def test_every_call_is_counted_and_was_estimated_before_the_first(leap, ways, caplog, monkeypatch):
    monkeypatch.setattr(caplog.handler, "filters", [lambda _: not leap.requests])
    told = candidates(GRAPH, sampler=make_sampler("qpu", **SMALL), count=1, effort=0.5, **ways)[0].sampling
    assert told["calls"] == told["batches"] == len(leap.requests) < told["qubos"]
    assert told["qpu_access_seconds"] == pytest.approx(leap.seconds)
    (estimate,) = caplog.messages
    calls, seconds = map(float, re.search(r"about (\d+) calls, for about ([\d.]+) s", estimate).groups())
    assert 0.4 < calls / told["calls"] < 2.5 and seconds / calls == pytest.approx(leap.seconds / told["calls"], 0.05)


@pytest.mark.parametrize("seed", range(8))
def test_a_limit_is_kept_and_leaves_a_valid_split(leap, seed):
    random = np.random.default_rng(seed)
    limit = random.uniform(0.02, 0.12)
    parts, connected = int(random.integers(2, 6)), seed % 4 == 0
    objective = "cut-size" if seed % 2 else "paper"
    split = partition(GRAPH, parts, objective, make_sampler("qpu", qpu_seconds=limit, **SMALL), seed, connected)
    assert limit - 0.018 < leap.seconds <= limit
    assert split.parts == parts and split.energy == make_objective(GRAPH, objective, parts).energy(split.assignment)
    assert parts_are_connected(GRAPH, split.assignment) or not connected
    assert np.bincount(split.assignment).max() <= -(-40 // parts) or objective == "paper"
    (warning,) = split.warnings
    assert "best so far" in warning and ("annealer made" in warning) == ("unsampled_bisections" in split.sampling)


def test_a_limit_spans_searches_and_then_a_start_is_kept_and_no_split_is_made_from_nothing(leap):
    sampler = make_sampler("qpu", qpu_seconds=0.1, **SMALL)
    first = partition(GRAPH, sampler=sampler)
    again = partition(GRAPH, sampler=sampler, start=first)
    assert again.assignment.tolist() == first.assignment.tolist() and again.sampling["calls"] == 0
    with pytest.raises(ComputationError, match=r"qpu_seconds is 0.1, .* next call"):
        partition(GRAPH, sampler=sampler)
    assert len(leap.requests) == first.sampling["calls"]


def test_the_emulation_is_limited_by_its_nominal_time():
    def split(seconds):
        return partition(GRAPH, sampler=make_sampler("emulated-qpu", size=3, qpu_seconds=seconds, **SMALL), effort=0.5)

    short, whole = split(0.02), split(100)
    assert short.sampling["emulated_access_seconds"] == pytest.approx(0.015 + 5 * 205e-6) and short.warnings
    assert whole.energy < short.energy and not whole.warnings and "qpu_access_seconds" not in short.sampling


def test_a_users_own_composite_over_a_qpu_is_counted_and_limited_too(leap):
    sampler = make_sampler(EmbeddingComposite(DWaveSampler()), qpu_seconds=0.06, largest_qubo=4)
    split = partition(GRAPH, sampler=sampler)
    assert split.sampling["qpu_access_seconds"] == pytest.approx(leap.seconds) and 0.04 < leap.seconds <= 0.06
    assert leap.closed == 0  # it is the user's to close


def test_the_hybrid_service_is_limited_kept_and_closed(leap, tmp_path):
    leap.get_solver = MockLeapHybridSolver
    for reused in (None, 1):
        with make_sampler("hybrid", qpu_seconds=1.5, keep_reads=tmp_path) as sampler:
            assert partition(GRAPH, sampler=sampler).sampling.get("reused_batches") == reused
    with make_sampler("hybrid", qpu_seconds=1.5, time_limit=2) as sampler, pytest.raises(ComputationError, match="2 s"):
        partition(GRAPH, sampler=sampler)
    assert leap.closed == 3


@pytest.mark.parametrize(
    "failure",
    [
        cloud.RequestTimeout(),
        cloud.PollingTimeout(),
        cloud.ProblemUploadError(),
        RetryCondition(),
        cloud.SolverError(error_code=503),
    ],
)
def test_a_transient_failure_is_tried_again_but_not_for_ever(leap, failure):
    leap.failures = [failure, failure]
    told = partition(random_graph(0), sampler="qpu", effort=0.1).sampling
    assert (told["batches"], told["unanswered_batches"]) == (len(leap.requests), 2)
    leap.failures = 9 * [failure]
    with pytest.raises(ComputationError, match=f"failed 4 times: {type(failure).__name__}"):
        partition(random_graph(0), sampler="qpu")
    assert len(leap.failures) == 5 and leap.opened == leap.closed == 2


@pytest.mark.parametrize(
    "failure",
    [cloud.SolverAuthenticationError(error_code=401), cloud.SolverFailureError("quota"), cloud.SolverOfflineError()],
)
def test_a_lasting_failure_is_not_tried_again(leap, failure):
    leap.failures = [failure]
    with pytest.raises(ComputationError, match=f"mock failed: {type(failure).__name__}"):
        partition(random_graph(0), sampler="qpu")
    assert not leap.requests and leap.closed == 1


def test_a_call_without_an_answer_counts_against_the_limit(leap):
    leap.failures = 3 * [cloud.PollingTimeout()]
    with pytest.raises(ComputationError, match="qpu_seconds"):
        make_sampler("qpu", qpu_seconds=0.04, **SMALL).sample(frustrated(0))
    assert len(leap.failures) == 1


@pytest.mark.parametrize(
    "options",
    [
        {"qpu_seconds": 0},
        {"qpu_seconds": True},
        {"keep_reads": 3},
        {"parallel_qubos": 0},
        {"reverse_to": 1},
        {"reverse_to": 0.2, "annealing_time": 1},
    ],
)
def test_a_bad_option_costs_nothing_and_leaves_no_client_open(leap, options):
    with pytest.raises(InputError, match=next(iter(options))), make_sampler("qpu", **options) as sampler:
        partition(GRAPH, sampler=sampler)
    assert not leap.requests and leap.closed == leap.opened == 1


def test_kept_reads_are_not_paid_for_again(leap, tmp_path):
    def split():
        return partition(GRAPH, sampler=make_sampler("qpu", keep_reads=tmp_path, spin_reversals=2, **SMALL), effort=0.3)

    leap.failures = [*5 * [None], cloud.SolverOfflineError()]  # between two gauges of one call
    with pytest.raises(ComputationError):
        split()
    resumed, replayed = split(), split()
    assert resumed.sampling["reused_batches"] == 5 and len(leap.requests) == 2 * resumed.sampling["calls"]
    assert replayed.assignment.tolist() == resumed.assignment.tolist() and "qpu_access_seconds" not in replayed.sampling


def test_kept_reads_serve_only_the_same_request_and_only_once(leap, tmp_path):
    first = make_sampler("qpu", keep_reads=tmp_path).sample(frustrated(0), seed=0)
    (path,) = tmp_path.iterdir()
    sampler = make_sampler("qpu", keep_reads=tmp_path)
    for model, options in ((1, {}), (0, {"seed": 1}), (0, {"annealing_time": 6})):
        sampler.sample(frustrated(model), **{"seed": 0} | options)
    assert np.array_equal(sampler.sample(frustrated(0), seed=0).record, first.record) and len(leap.requests) == 4
    sampler.sample(frustrated(0), seed=0)
    assert len(leap.requests) == 5
    kept = dict(np.load(path))
    np.savez(path, **kept | {"notes": json.dumps(json.loads(kept["notes"].item()) | {"format": 2})})
    for problem in ("has format 2", "damaged"):
        with pytest.raises(InputError, match=f"{path.name}: .*{problem}"):
            make_sampler("qpu", keep_reads=tmp_path).sample(frustrated(0), seed=0)
        path.write_bytes(path.read_bytes()[:100])
    for unwritable in (path, *(["/proc"] if sys.platform == "linux" else [])):
        with pytest.raises(InputError, match="cannot keep reads"):
            make_sampler("qpu", keep_reads=unwritable).sample(frustrated(0))
    assert len(leap.requests) == 5


@pytest.mark.parametrize("topology", ["pegasus", "zephyr"])
def test_qubos_side_by_side_each_get_their_ground_state_whatever_their_scale(topology):
    models = [frustrated(seed, 100.0 ** (seed - 1), 7 - seed % 2) for seed in range(4)]
    sampler = QpuSampler(EmulatedQpu(topology, 4))
    answers, info = sampler.sample_each(models, seed=0, spin_reversals=2, anneal_offsets=0.05)
    assert info["batches"] == 2
    for model, samples in zip(models, answers, strict=True):
        ground = dimod.ExactSolver().sample(model).first.energy
        together, alone = (each.record.energy.mean() / ground for each in (samples, sampler.sample(model, seed=0)))
        assert samples.first.energy == pytest.approx(ground) and together == pytest.approx(alone, abs=0.1)


def test_cliques_share_no_qubit_avoid_broken_ones_and_are_cached(tmp_path, monkeypatch):
    monkeypatch.setattr(embedding, "cache_folder", lambda: tmp_path)
    target = EmulatedQpu(size=5).to_networkx_graph().copy()
    target.remove_nodes_from(np.random.default_rng(0).choice(list(target), 12).tolist())
    tiles = embedding.Embedder(target, "chip").tiles(10, 99)
    qubits = [qubit for tile in tiles for chain in tile.values() for qubit in chain]
    assert 6 <= len(tiles) < 99 and len(set(qubits)) == len(qubits)
    assert all(is_valid_embedding(tile, networkx.complete_graph(10), target) for tile in tiles)
    monkeypatch.setattr(embedding, "find_clique_embedding", lambda *_, **__: pytest.fail("searched again"))
    assert embedding.Embedder(target, "chip").tiles(10, 99) == tiles


def test_parallel_qubos_take_fewer_calls_for_the_same_cut():
    def split(parallel):
        sampler = make_sampler("emulated-qpu", size=6, num_reads=10, largest_qubo=8, parallel_qubos=parallel)
        return partition(lattice(4, 16), sampler=sampler, effort=0.3)

    one, many = split(1), split(8)
    assert many.cut_branches == one.cut_branches == 4 and many.sampling["calls"] < one.sampling["calls"] / 2


def test_a_reverse_anneal_starts_from_the_present_split_in_every_gauge(leap):
    """The stand-in goes downhill from the state that it is sent, so a stable one must come back."""
    model = dimod.BQM({0: 0.1}, {(node, node + 1): -1 for node in range(5)}, 0, "SPIN")
    state = dict.fromkeys(range(6), 1)  # the higher of the two minima
    samples = make_sampler("qpu", reverse_to=0.4, spin_reversals=3).sample(model, initial_state=state, seed=0)
    assert (samples.record.sample == 1).all() and len({tuple(each.initial_state) for each in leap.requests}) == 3
    leap.requests.clear()
    start = (np.arange(40) >= 12).astype(int)
    (split,) = candidates(
        GRAPH, sampler=make_sampler("qpu", reverse_to=0.4, **SMALL), count=1, start=start, fresh=False, effort=0.1
    )
    assert split.energy < make_objective(GRAPH).energy(start) and leap.requests
    for request in leap.requests:
        DWaveSampler().validate_anneal_schedule(request.anneal_schedule)
        assert request.reinitialize_state and min(s for _, s in request.anneal_schedule) == 0.4


def test_the_further_back_the_emulation_anneals_the_more_it_forgets():
    model = dimod.BQM({}, {(node, node + 1): -1 for node in range(5)}, 0, "SPIN")
    sampler = QpuSampler(EmulatedQpu(size=2, noise=0))
    state = dict.fromkeys(range(6), 1)
    kept = [
        sampler.sample(model, 400, reverse_to=turn, initial_state=state, seed=0).record.sample.mean()
        for turn in (0.9, 0)
    ]
    assert kept == pytest.approx([1, 0], abs=0.15)
