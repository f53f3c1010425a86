"""Random circuits, torn at random, against one dense solve of the whole."""

import numpy as np
import pytest

from gridtear_common.compiled import compiled_bare
from gridtear_common.errors import ComputationError, InputError
from simulator.grid.islands import closes_a_loop
from simulator.network import factors
from simulator.network.circuit import Circuit, Entries, Paths, Use
from simulator.network.cuts.choice import Prices
from simulator.network.cuts.sharing import SharedCircuit
from simulator.network.factors import require_dense_memory
from simulator.network.mate import RankNetwork
from simulator.network.routines import Routine
from simulator.runtime.solver import run_routine, solver_of


@compiled_bare
def complete(solver):
    run_routine(solver, Routine.COMPLETE)


@compiled_bare
def solve(solver):
    for routine in (Routine.FORWARD, Routine.TO_CUT, Routine.CUT, Routine.FROM_CUT, Routine.BACKWARD, Routine.COMPLETE):
        run_routine(solver, routine)


def random_circuit(random, nodes, is_complex):
    """Meshed, grounded at three nodes only, with taps, phase shifts, series capacitors, switches and probes."""

    def numbers(count):
        return random.uniform(0.1, 1, count) + (1j * random.uniform(-0.3, 1, count) if is_complex else 0)

    tree = np.column_stack(
        [np.arange(1, nodes), np.maximum(np.arange(nodes - 1) - random.integers(0, 6, nodes - 1), 0)]
    )
    chords = random.integers(0, nodes, (nodes // 2, 2))
    ends = np.concatenate([tree, chords[chords[:, 0] != chords[:, 1]]])
    count = len(ends)
    tap = np.where(random.random(count) < 0.1, 1 + 0.1 * numbers(count), 1)
    impedance = 0.1 * numbers(count)
    ideal = np.flatnonzero(random.random(count) < 0.15)
    impedance[ideal[~closes_a_loop(*ends[ideal].T)]] = 0
    closed = (np.arange(count) < len(tree)) | (random.random(count) < 0.8)
    observed = random.random(count) < 0.2
    holder = np.where(closed, ends[:, 0], random.integers(0, nodes, count))
    measure, inject = (np.column_stack([1 / each, -np.ones(count)]) for each in (tap, tap.conjugate()))
    grounded = random.choice(nodes, 3, replace=False)
    paths = Paths(ends, measure, inject, impedance, closed, observed, holder)
    return Circuit(np.arange(nodes), Entries(grounded, grounded, 20 * numbers(3)), paths)


def whole_solution(circuit, fed):
    """One unknown for each node and one current for each path, straight from the definition of `Paths`."""
    nodes = len(circuit.node_bus)
    paths = circuit.paths
    matrix = np.zeros((circuit.unknowns, circuit.unknowns), dtype=fed.dtype)
    right_side = fed.copy()
    np.add.at(matrix, circuit.shunts[:2], circuit.shunts.value)
    for path in range(len(paths)):
        row = nodes + path
        impedance = paths.impedance[path]
        if paths.closed[path]:
            matrix[paths.nodes[path], row] = paths.inject[path]
            matrix[row, paths.nodes[path]] = -paths.measure[path]
            matrix[row, row] = impedance
            right_side[row] = fed[row] * (impedance or 1)
        else:
            matrix[row, row] = 1
    solution = np.linalg.solve(matrix, right_side)
    across = (paths.measure * solution[paths.nodes]).sum(axis=1)
    return np.concatenate([solution[:nodes], np.where(paths.closed & (paths.impedance == 0), solution[nodes:], across)])


def laid_out(circuit, assignment, parts, dense, cut="central"):
    shared = SharedCircuit(circuit, assignment, parts, 1, dense)
    network = RankNetwork(np.iscomplexobj(circuit.paths.impedance), dense)
    network.lay_out(*shared.layouts([network.factorise(*shared.systems, shared.links)], cut, Prices()))
    return network


@compiled_bare
def run_one(solver, routine):
    for each in (Routine.CLEAR, Routine.FORWARD, Routine.TO_CUT, Routine.CUT, Routine.FROM_CUT, Routine.BACKWARD):
        if each.value == routine:
            run_routine(solver, each)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("parts", [1, 4])
@pytest.mark.parametrize("seed", range(3))
def test_a_solve_does_only_what_devices_need_and_the_rest_follows_from_it(seed, parts, is_complex):
    random, nodes = np.random.default_rng(seed), 400
    circuit = random_circuit(random, nodes, is_complex)
    assignment = np.arange(nodes) * parts // nodes
    all_flops = sum(laid_out(circuit, assignment, parts, False).flops.values())
    circuit.uses = uses = random.choice(list(Use), nodes, p=[0.85, 0.1, 0.05])
    network = laid_out(circuit, assignment, parts, False)
    assert sum(network.flops.values()) < all_flops and network.flops[Routine.COMPLETE, 0] > 0
    solver, vector = solver_of(network.routines, is_complex), network.routines.vector
    network.set_solution(np.arange(nodes), np.full(nodes, np.nan))  # nothing of it may survive
    for _ in range(2):
        fed = random.normal(size=network.width * circuit.unknowns).view(circuit.paths.impedance.dtype)
        fed *= np.append(uses == Use.FED, circuit.paths.observed & circuit.paths.closed)
        scalars = np.flatnonzero(fed.view(float))
        run_one(solver, Routine.CLEAR.value)
        vector[network.addresses(scalars, feeding=True)] += fed.view(float)[scalars]
        for routine in range(Routine.FORWARD, Routine.BACKWARD + 1):
            run_one(solver, routine)
        wanted = whole_solution(circuit, fed)[:nodes]
        np.testing.assert_allclose(network.solution()[:nodes][uses > 0], wanted[uses > 0], rtol=0, atol=1e-10)
        complete(solver)
        np.testing.assert_allclose(network.solution()[:nodes], wanted, rtol=0, atol=1e-10)


@pytest.mark.parametrize("cut", ["central", "distributed"])
@pytest.mark.parametrize("dense", [False, True])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    ("nodes", "parts", "scattered"), [(8, 8, 1), (60, 1, 0), (60, 5, 1), (400, 1, 0), (400, 40, 0), (600, 9, 1)]
)
def test_any_split_solves_the_whole_circuit(nodes, parts, scattered, is_complex, dense, cut):
    for seed in range(3 if nodes < 600 else 1):
        random = np.random.default_rng(seed)
        circuit = random_circuit(random, nodes, is_complex)
        assignment = (random.permutation(nodes) if scattered else np.arange(nodes)) * parts // nodes
        network = laid_out(circuit, assignment, parts, dense, cut)
        ports = np.concatenate([np.ones(nodes, dtype=bool), circuit.paths.observed])
        fed = random.normal(size=network.width * circuit.unknowns).view(circuit.paths.impedance.dtype) * ports
        fed[nodes:] *= circuit.paths.closed
        scalars = np.flatnonzero(np.repeat(ports, network.width))
        network.routines.vector[network.addresses(scalars, feeding=True)] = fed.view(float)[scalars]
        solve(solver_of(network.routines, is_complex))
        found = network.routines.vector[network.addresses(scalars, feeding=False)]
        np.testing.assert_allclose(found, whole_solution(circuit, fed).view(float)[scalars], rtol=0, atol=1e-10)


def test_dense_flops_are_those_of_two_full_sweeps():
    circuit = random_circuit(np.random.default_rng(0), 50, is_complex=False)
    circuit.paths.impedance[circuit.paths.impedance == 0] = 0.1
    circuit.paths.observed[:] = False
    flops = laid_out(circuit, np.zeros(50, dtype=int), 1, dense=True).flops
    assert sum(flops.values()) == 2 * 50**2 - 50


def test_dense_arithmetic_that_cannot_fit_is_refused():
    with pytest.raises(InputError, match=r"dense arithmetic on 1000000 unknowns.*GiB"):
        require_dense_memory(1_000_000)


def test_superlu_is_never_given_a_matrix_whose_very_pattern_is_singular(monkeypatch):
    """It reads beyond its arrays then, and now and again crashes."""
    monkeypatch.delattr("simulator.network.lu.pivoting.splu")
    two_sources_at_one_node = Entries(np.array([2, 2, 0, 1, 2]), np.array([0, 1, 2, 2, 2]), np.ones(5))
    with pytest.raises(ComputationError, match="no single solution"):
        factors.SparseFactors(two_sources_at_one_node, np.arange(3), 0)
