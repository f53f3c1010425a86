"""Which nodes hang together."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gridtear_common.arrays import Booleans, Integers


class Members:
    """Which items belong to each of `count` groups, from each item's group."""

    def __init__(self, group: Integers, count: int) -> None:
        items = np.arange(len(group))
        table = sparse.csr_array((np.ones(len(group), dtype=bool), (group, items)), shape=(count, len(group)))
        self.starts: Integers = table.indptr.astype(np.int64)
        self.items: Integers = table.indices.astype(np.int64)

    def of(self, group: int) -> list[int]:
        return list(self.items[self.starts[group] : self.starts[group + 1]].tolist())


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
