"""Splits in two that are worse than a good one, each in its own way, to put a model of time to the test."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from gridtear_common.arrays import Floats, Integers
from partitioner.api import partition
from partitioner.graph import CostGraph
from partitioner.objectives.objective import Balance, Objective

_MOST_SWAPS = 60  # each cuts several branches, and the cut's cost grows with the square of those


def hops_from(graph: CostGraph, buses: Integers) -> Floats:
    """For each bus, the fewest branches to one of these."""
    ends = graph.edges.T.astype(np.int32)  # older SciPy's shortest paths take no other
    branches = sparse.csr_array((np.ones(len(graph.edges)), ends), shape=(len(graph), len(graph)))
    return np.asarray(dijkstra(branches, directed=False, indices=buses, unweighted=True, min_only=True))


def _nearest(distance: Floats, share: float) -> Integers:
    """Part 0 is the nearest buses."""
    assignment = np.ones(len(distance), dtype=np.int64)
    assignment[np.argsort(distance, kind="stable")[: np.clip(round(share * len(distance)), 1, len(distance) - 1)]] = 0
    return assignment


def _tidied(graph: CostGraph, assignment: Integers) -> Integers:
    """About as uneven, with a smaller cut. A made-up load, deep in the smaller part, evens the two for the annealer."""
    sizes = np.bincount(assignment)
    loads = np.ones(len(graph))
    anchor = int(np.argmax(hops_from(graph, np.flatnonzero(assignment == sizes.argmax()))))
    loads[anchor] += np.ptp(sizes)
    objective = Objective(graph, np.ones(len(graph.edges)), (Balance(loads, 4.0, "heaviest"),))
    return partition(graph, 2, objective, effort=0.1, start=assignment, move_penalty=0.2 / len(graph) ** 0.5).assignment


def lopsided(graph: CostGraph, good: Integers, share: float) -> Integers:
    """Part 0 grows into part 1 until it holds that share of the buses. Its cut stays small."""
    return _tidied(graph, _nearest(hops_from(graph, np.flatnonzero(good == 0)), share))


def _swapped(good: Integers, first: Integers, second: Integers, count: int) -> Integers:
    assignment = good.copy()
    count = min(count, len(first), len(second))
    assignment[first[:count]] = 1
    assignment[second[:count]] = 0
    return assignment


def varied_splits(graph: CostGraph, good: Integers, count: int, seed: int = 0) -> list[tuple[str, Integers]]:
    """In turn: uneven in buses, grown around any bus, ragged, and uneven in components. Each kind gets worse."""
    random = np.random.default_rng(seed)
    found = []
    cost = np.bincount(graph.component_bus, graph.component_cost, len(graph)) / (
        1 + graph.at_buses(np.ones(len(graph.edges)))
    )
    for number in range(count):
        badness = (number // 4 + 1) / -(-count // 4)
        swaps = max(1, round(badness * min(_MOST_SWAPS, len(graph) / 12)))
        first, second = (random.permutation(np.flatnonzero(good == part)) for part in (0, 1))
        if number % 4 == 0:
            found.append(("lopsided", lopsided(graph, good, 0.5 + 0.4 * badness)))
        elif number % 4 == 1:
            distance = hops_from(graph, random.integers(len(graph), size=1))
            found.append(("grown", _nearest(distance, 0.5 - 0.25 * badness * random.random())))
        elif number % 4 == 2:
            found.append(("ragged", _swapped(good, first, second, swaps)))
        else:
            light = first[np.argsort(cost[first], kind="stable")]
            heavy = second[np.argsort(-cost[second], kind="stable")]
            found.append(("components moved", _swapped(good, light, heavy, swaps)))
    return found
