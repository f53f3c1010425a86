"""Classical partitioners, to compare with. Each cuts few branches and balances the count of buses, and nothing else."""

from __future__ import annotations

import importlib.util
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from gridtear_common.arrays import Integers
from gridtear_common.errors import InputError, unknown
from partitioner.graph import as_cost_graph
from partitioner.objectives.objective import CUT_SIZE_TOLERANCE, Objective
from partitioner.split import Split

BASELINES = {"metis": "pymetis", "kahip": "kahip", "spectral": "scipy"}  # and the package that each needs
_KAHIP_STRONG = 2
_MOST_FOR_DENSE = 200


def is_installed(name: str) -> bool:
    return importlib.util.find_spec(BASELINES[name]) is not None


def baseline(graph: Any, parts: int, name: str, seed: int = 0, objective: str | Objective = "paper") -> Split:
    """Split by `metis`, `kahip` (its strong preset) or `spectral` bisection. `objective` only judges the result."""
    graph = as_cost_graph(graph)
    if name not in BASELINES:
        raise unknown("baseline", name, BASELINES)
    if not is_installed(name):
        raise InputError(
            f"the baseline {name!r} needs the package {BASELINES[name]}: pip install 'gridtear[baselines]'"
        )
    if not 1 <= parts <= len(graph):
        raise InputError(f"cannot split {len(graph)} buses into {parts} parts")
    edges = graph.edges[graph.edges[:, 0] != graph.edges[:, 1]]
    one_way = sparse.coo_array((np.ones(len(edges), np.int64), edges.T), shape=(len(graph), len(graph)))
    method = {"metis": _metis, "kahip": _kahip, "spectral": _spectral}[name if parts > 1 else "spectral"]
    split = Split.of(graph, method((one_way + one_way.T).tocsr(), parts, seed), objective)
    warnings = (f"{name} filled only {split.parts} of the {parts} parts",) if split.parts < parts else ()
    return replace(split, sampling={"baseline": name}, warnings=warnings)


def _metis(branches: Any, parts: int, seed: int) -> Integers:
    import pymetis

    options = pymetis.Options(seed=seed, ufactor=round(1000 * CUT_SIZE_TOLERANCE))
    adjacency = pymetis.CSRAdjacency(branches.indptr, branches.indices)
    return np.array(pymetis.part_graph(parts, adjacency, eweights=branches.data, options=options, recursive=False)[1])


def _kahip(branches: Any, parts: int, seed: int) -> Integers:
    import kahip

    lists = ([1] * branches.shape[0], branches.indptr.tolist(), branches.data.tolist(), branches.indices.tolist())
    return np.array(kahip.kaffpa(*lists, parts, CUT_SIZE_TOLERANCE, True, seed, _KAHIP_STRONG)[1])


def _spectral(branches: Any, parts: int, seed: int) -> Integers:
    """Order the buses along the Fiedler vector, cut the order at the parts' share, and do so again on each side."""
    size = branches.shape[0]
    first = parts // 2
    assignment = np.zeros(size, np.int64)
    if parts > 1:
        order = _fiedler_order(branches, seed)
        middle = round(size * first / parts)
        for nodes, share, offset in ((order[:middle], first, 0), (order[middle:], parts - first, first)):
            assignment[nodes] = offset + _spectral(branches[nodes][:, nodes], share, seed)
    return assignment


def _fiedler_order(branches: Any, seed: int) -> Integers:
    """Island by island, since a disconnected graph's Fiedler vector says nothing of the order within one."""
    island = csgraph.connected_components(branches, directed=False)[1]
    place = np.zeros(len(island))
    for number in np.flatnonzero(np.bincount(island) > 2):
        nodes = np.flatnonzero(island == number)
        laplacian = csgraph.laplacian(branches[nodes][:, nodes].astype(float))
        if len(nodes) <= _MOST_FOR_DENSE:
            values, vectors = np.linalg.eigh(laplacian.toarray())
        else:
            start = np.random.default_rng(seed).random(len(nodes))
            values, vectors = linalg.eigsh(laplacian.tocsc(), 2, sigma=-1e-6, v0=start)
        place[nodes] = vectors[:, np.argsort(values)[1]]
    return np.lexsort((place, island))
