"""Classical partitioners, to compare with. Each gets the objective's own weights, of buses and of branches."""

from __future__ import annotations

import functools
import importlib.util
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from gridtear_common.arrays import Floats, Integers
from gridtear_common.errors import InputError, unknown
from partitioner.graph import as_cost_graph
from partitioner.objectives.objective import CUT_SIZE_TOLERANCE, Balance, Objective, make_objective
from partitioner.split import Split

# and the package that each needs
BASELINES = {
    "metis": "pymetis",
    "kahip": "kahip",
    "mtkahypar": "mtkahypar",
    "mtkahypar-quality": "mtkahypar",
    "spectral": "scipy",
}
_KAHIP_STRONG = 2
_MOST_FOR_DENSE = 200
_TOLERANCES = (0.001, 0.5)  # METIS counts in thousandths, and with more room parts end up empty
_MEAN_WEIGHT = 1000  # where weights must be rounded
_MOST_WEIGHT = 2**29  # in all: KaHIP and Mt-KaHyPar add in 32 bits


class Weighted(NamedTuple):
    """An objective as these partitioners take it: in whole numbers, and with a tolerance in place of a price."""

    branches: Any  # a symmetric sparse matrix
    buses: Integers
    tolerance: float


def is_installed(name: str) -> bool:
    return importlib.util.find_spec(BASELINES[name]) is not None


def baseline(graph: Any, parts: int, name: str, seed: int = 0, objective: str | Objective = "paper") -> Split:
    """Split by one of `BASELINES`, on one thread. With the objective `cut-size`, buses and branches all weigh alike."""
    graph = as_cost_graph(graph)
    if name not in BASELINES:
        raise unknown("baseline", name, BASELINES)
    if not is_installed(name):
        raise InputError(
            f"the baseline {name!r} needs the package {BASELINES[name]}: pip install 'gridtear[baselines]'"
        )
    if not 1 <= parts <= len(graph):
        raise InputError(f"cannot split {len(graph)} buses into {parts} parts")
    judge = make_objective(graph, objective, parts)
    problem = weighted(judge, parts)
    method = _METHODS[name if parts > 1 else "spectral"]
    split = Split.of(graph, method(problem, parts, seed), objective)
    warnings = (f"{name} filled only {split.parts} of the {parts} parts",) if split.parts < parts else ()
    return replace(split, sampling={"baseline": name}, warnings=warnings)


def weighted(objective: Objective, parts: int) -> Weighted:
    """Several balance terms become one load, each counting by what an imbalance in it costs."""
    graph = objective.graph
    proper = graph.edges[:, 0] != graph.edges[:, 1]
    weights = _whole(objective.edge_weights[proper])
    one_way = sparse.coo_array((weights, graph.edges[proper].T), shape=(len(graph), len(graph)))
    branches = (one_way + one_way.T).tocsr()
    terms = [balance for balance in objective.balances if balance.weight and balance.loads.any()]
    if not terms or not objective.edge_weights.any():  # no price can be set against the other
        loads = sum((term.loads / term.loads.sum() for term in terms), np.zeros(len(graph)))
        return Weighted(branches, _whole(loads), _TOLERANCES[0] if terms else CUT_SIZE_TOLERANCE)
    price = parts / 2 * float(objective.edge_weights.mean())  # of one more branch cut for each pair of parts
    room = np.array([_room(term, parts, price) for term in terms])
    means = np.array([term.loads.sum() / parts for term in terms])
    loads = np.array([term.loads for term in terms]).T @ (1 / np.maximum(room, 1e-9 * means))
    return Weighted(branches, _whole(loads), float(np.clip((room / means).min(), *_TOLERANCES)))


def _room(term: Balance, parts: int, price: float) -> float:
    """The load above the mean that costs one part `price`."""
    if term.form in ("spread", "squares"):
        return math.sqrt(price / (term.weight * (4 if term.form == "spread" else 2)))
    return term.tolerance * float(term.loads.sum()) / parts + (price / term.weight if term.form == "heaviest" else 0)


def _whole(weights: Floats) -> Integers:
    """In proportion, and at least 1, which METIS asks of a branch."""
    if not len(weights) or not np.ptp(weights):
        return np.ones(len(weights), np.int64)
    total = min(_MEAN_WEIGHT * len(weights), _MOST_WEIGHT)
    return np.maximum(np.rint(weights * (total / weights.sum())), 1).astype(np.int64)


def _metis(problem: Weighted, parts: int, seed: int) -> Integers:
    import pymetis

    branches = problem.branches
    options = pymetis.Options(seed=seed, ufactor=round(1000 * problem.tolerance))
    adjacency = pymetis.CSRAdjacency(branches.indptr, branches.indices)
    weights = {"vweights": problem.buses, "eweights": branches.data}
    # Its bisection is the better in two parts, and its k-way method the faster in many.
    return np.array(pymetis.part_graph(parts, adjacency, **weights, options=options, recursive=parts == 2)[1])


def _kahip(problem: Weighted, parts: int, seed: int) -> Integers:
    import kahip

    branches = problem.branches
    lists = (each.tolist() for each in (problem.buses, branches.indptr, branches.data, branches.indices))
    return np.array(kahip.kaffpa(*lists, parts, problem.tolerance, True, seed, _KAHIP_STRONG)[1])


@functools.cache
def _mtkahypar_library() -> Any:
    import mtkahypar

    return mtkahypar.initialize(1, False)  # once for a process


def _mtkahypar(preset: str, problem: Weighted, parts: int, seed: int) -> Integers:
    import mtkahypar

    library = _mtkahypar_library()
    context = library.context_from_preset(getattr(mtkahypar.PresetType, preset))
    context.set_partitioning_parameters(parts, problem.tolerance, mtkahypar.Objective.CUT)
    context.logging = False
    mtkahypar.set_seed(seed)
    once = sparse.triu(problem.branches, format="coo")
    edges = list(zip(once.row.tolist(), once.col.tolist(), strict=True))
    buses = problem.buses.tolist()
    graph = library.create_graph(context, len(buses), len(edges), edges, buses, once.data.tolist())
    return np.array(graph.partition(context).get_partition())


def _spectral(problem: Weighted, parts: int, seed: int) -> Integers:
    """Order the buses along the Fiedler vector, cut the order at the parts' share, and do so again on each side."""
    branches, buses, tolerance = problem
    first = parts // 2
    assignment = np.zeros(len(buses), np.int64)
    if parts > 1:
        order = _fiedler_order(branches, seed)
        middle = 1 + int(np.abs(np.cumsum(buses[order]) - buses.sum() * first / parts).argmin())
        middle = min(max(middle, first), len(buses) - (parts - first))  # a bus for each part
        for nodes, share, offset in ((order[:middle], first, 0), (order[middle:], parts - first, first)):
            side = Weighted(branches[nodes][:, nodes], buses[nodes], tolerance)
            assignment[nodes] = offset + _spectral(side, share, seed)
    return assignment


def _fiedler_order(branches: Any, seed: int) -> Integers:
    """Island by island, since a disconnected graph's Fiedler vector says nothing of the order within one."""
    island = csgraph.connected_components(branches, directed=False)[1]
    place = np.zeros(len(island))
    for number in np.flatnonzero(np.bincount(island) > 2):
        nodes = np.flatnonzero(island == number)
        laplacian = csgraph.laplacian(branches[nodes][:, nodes] / branches.data.mean())
        if len(nodes) <= _MOST_FOR_DENSE:
            values, vectors = np.linalg.eigh(laplacian.toarray())
        else:
            start = np.random.default_rng(seed).random(len(nodes))
            values, vectors = linalg.eigsh(laplacian.tocsc(), 2, sigma=-1e-6, v0=start)
        place[nodes] = vectors[:, np.argsort(values)[1]]
    return np.lexsort((place, island))


_METHODS: dict[str, Callable[[Weighted, int, int], Integers]] = {
    "metis": _metis,
    "kahip": _kahip,
    "mtkahypar": functools.partial(_mtkahypar, "DEFAULT"),
    "mtkahypar-quality": functools.partial(_mtkahypar, "QUALITY"),
    "spectral": _spectral,
}
