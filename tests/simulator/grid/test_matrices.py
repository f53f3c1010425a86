"""Against dense arithmetic, and against SciPy's graphs."""

import numpy as np
import pytest
from scipy.sparse import coo_array, csgraph

from simulator.grid.islands import Graph, Members, label_islands
from simulator.grid.power_flow import matrices
from simulator.grid.power_flow.matrices import Matrix, factorise


@pytest.mark.parametrize("newest", [matrices._NEWEST_TRIED, (0, 0)], ids=["direct", "public"])
def test_a_matrix_adds_up_multiplies_and_solves_as_a_dense_one(newest, monkeypatch):
    monkeypatch.setattr(matrices, "_NEWEST_TRIED", newest)
    random = np.random.default_rng(0)
    row, column = np.c_[random.integers(0, 30, (2, 200)), [range(30)] * 2]
    value = random.normal(size=230) + 1j * random.normal(size=230)
    dense = np.zeros((30, 30), dtype=complex)
    np.add.at(dense, (row, column), value)
    matrix = Matrix(row, column, value, 30)
    vector = random.normal(size=60)[::2]
    assert len(matrix.value) == np.count_nonzero(dense) < 230
    assert matrix.value == pytest.approx(dense[matrix.row, matrix.column])
    assert matrix @ vector == pytest.approx(dense @ vector) and matrix.diagonal() == pytest.approx(dense.diagonal())
    for ordering in ("NATURAL", "MMD_AT_PLUS_A"):
        assert dense.real @ factorise(row, column, value.real, 30, ordering).solve(vector) == pytest.approx(vector)
    with pytest.raises(RuntimeError, match="singular"):
        factorise(row, column, np.where(row == 3, 0.0, value.real), 30, "NATURAL")
    with pytest.raises(ValueError, match="outside"):
        Matrix(row - 1, column, value, 30)


@pytest.mark.parametrize("edges", [0, 40, 150, 600])
def test_islands_and_hops_are_scipys(edges):
    first, second = np.random.default_rng(edges).integers(0, 200, (2, edges))
    graph = coo_array((np.ones(edges), (first.astype(np.int32), second.astype(np.int32))), shape=(200, 200)).tocsr()
    assert np.array_equal(label_islands(200, first, second), csgraph.connected_components(graph, directed=False)[1])
    hops, parent, order = Graph(200, first, second).tree(7)
    assert np.array_equal(np.where(hops < 0, np.inf, hops), csgraph.dijkstra(graph, False, 7, unweighted=True))
    assert np.array_equal(hops[parent[order[1:]]] + 1, hops[order[1:]]) and len(order) == (hops >= 0).sum()
    members = Members(first, 200)
    assert all(members.of(node) == np.flatnonzero(first == node).tolist() for node in range(200))
