"""The order, the pattern and the numbers of a sparse LU, against dense algebra and SuperLU."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from coupling.timing.lattice import lattice_edges
from simulator.network.lu import ordering
from simulator.network.lu.elimination import eliminate
from simulator.network.lu.ordering import elimination_order
from simulator.network.lu.pattern import filled_pattern


def entries_of(edges, size, random, kind=complex):
    """With repeated entries, and a diagonal that dominates."""
    row = np.concatenate([edges[:, 0], edges[:, 1], np.arange(size)])
    column = np.concatenate([edges[:, 1], edges[:, 0], np.arange(size)])
    value = random.uniform(-1, 1, len(row)) + (1j * random.uniform(-1, 1, len(row)) if kind is complex else 0)
    value[-size:] += 2 + 2 * np.bincount(row, minlength=size)
    return row, column, value


@pytest.mark.parametrize("kind", [float, complex])
def test_the_factors_and_the_rest_multiply_to_the_matrix(kind):
    random = np.random.default_rng(0)
    for _ in range(60):
        size = int(random.integers(1, 60))
        row, column, value = entries_of(random.integers(size, size=(random.integers(4 * size), 2)), size, random, kind)
        boundary = np.flatnonzero(random.random(size) < 0.15)
        order = elimination_order(row, column, size, boundary)
        assert sorted(order) == list(range(size)) and (order[boundary] >= size - len(boundary)).all()
        row, column = order[row], order[column]
        head = int(random.integers(size - len(boundary) + 1))
        pattern = filled_pattern(row, column, size).first_columns(head)
        found = eliminate(pattern, row, column, value, size, 0.01, size - len(boundary))
        lower, upper, middle, matrix = np.eye(size, dtype=kind) * np.array([1, 1, 0, 0])[:, None, None]
        places = pattern.rows, np.repeat(np.arange(head), np.diff(pattern.starts))
        lower[places], upper[places] = found.lower, found.upper
        middle[:head, :head], middle[head:, head:] = np.diag(1 / found.pivots), found.rest
        np.add.at(matrix, (row, column), value)
        np.testing.assert_allclose(lower @ middle @ upper.T, matrix, rtol=0, atol=1e-12)


def test_a_small_pivot_is_refused_unless_only_the_boundary_is_larger():
    row, column = np.divmod(np.arange(4), 2)
    pattern = filled_pattern(row, column, 2).first_columns(1)
    assert eliminate(pattern, row, column, np.array([1e-3, 1, 1, 1]), 2, 0.01, 2) is None
    assert eliminate(pattern, row, column, np.array([1e-3, 1, 1, 1]), 2, 0.01, 1).rest == pytest.approx(-999)
    assert eliminate(pattern, row, column, np.array([0.0, 1, 1, 1]), 2, 0.01, 1) is None


@pytest.mark.parametrize("loops", [0.0, 0.3, 1.0])
def test_the_order_fills_in_about_as_little_as_superlus(loops, monkeypatch):
    random = np.random.default_rng(0)
    row, column, value = entries_of(lattice_edges(40, loops, random), 1600, random)
    order = elimination_order(row, column, 1600, np.arange(0))
    peer = splu(sparse.csc_array((value, (row, column))), "MMD_AT_PLUS_A", relax=1, options={"SymmetricMode": True})
    assert len(filled_pattern(order[row], order[column], 1600).rows) <= 1.1 * (peer.L.nnz - 1600)
    monkeypatch.setattr(ordering, "_ROOM", 2)  # so that the lists outgrow their pool
    assert np.array_equal(elimination_order(row, column, 1600, np.arange(0)), order)
