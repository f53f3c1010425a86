"""Which nodes hang together."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridtear_common.arrays import Booleans, Integers


def label_islands(count: int, first: Integers, second: Integers) -> Integers:
    """A number from 0 for each of `count` nodes, shared by all that the edges join."""
    graph = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(count, count))
    return np.asarray(connected_components(graph, directed=False)[1])


def closes_a_loop(first: Integers, second: Integers) -> Booleans:
    """Which edges join nodes that earlier edges have already joined."""
    parent: dict[int, int] = {}

    def root(node: int) -> int:
        while (above := parent.get(node, node)) != node:
            parent[node] = parent.get(above, above)
            node = above
        return node

    redundant = np.zeros(len(first), dtype=bool)
    for edge, (one, other) in enumerate(zip(first.tolist(), second.tolist(), strict=True)):
        one, other = root(one), root(other)
        redundant[edge] = one == other
        parent[one] = other
    return redundant
