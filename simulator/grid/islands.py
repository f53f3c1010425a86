"""Which nodes hang together."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Booleans, Integers, stable_order
from gridtear_common.compiled import compiled_bare


class Members:
    """Which items belong to each of `count` groups, from each item's group."""

    def __init__(self, group: Integers, count: int) -> None:
        self.starts: Integers = np.concatenate([[0], np.cumsum(np.bincount(group, minlength=count))])
        self.items = stable_order(group)

    def of(self, group: int) -> list[int]:
        return list(self.items[self.starts[group] : self.starts[group + 1]].tolist())


def label_islands(count: int, first: Integers, second: Integers) -> Integers:
    """A number from 0 for each of `count` nodes, shared by all that the edges join, in the order of their first nodes.

    In each round, every tree that borders on one with a lower root hangs itself under the lowest such.
    """
    root = np.arange(count)
    # With a dtype that has been pickled, `at` is many times slower.
    first, second = (np.asarray(each, dtype=np.int64).view(np.int64) for each in (first, second))
    while len(apart := np.flatnonzero(first != second)):
        first, second = first.take(apart), second.take(apart)
        np.minimum.at(root, np.maximum(first, second), np.minimum(first, second))
        while not np.array_equal(above := root.take(root), root):
            root = above
        first, second = root.take(first), root.take(second)
    return (np.cumsum(root == np.arange(count), dtype=np.int32) - 1)[root]


@compiled_bare
def _spread(
    starts: Integers, neighbours: Integers, root: int, hops: Integers, parent: Integers, order: Integers
) -> int:
    hops[root] = 0
    order[0] = parent[root] = root
    done, found = 0, 1
    while done < found:
        node = order[done]
        done += 1
        for edge in range(starts[node], starts[node + 1]):
            other = neighbours[edge]
            if hops[other] < 0:
                hops[other] = hops[node] + 1
                parent[other] = node
                order[found] = other
                found += 1
    return found


class Tree(NamedTuple):
    """The shortest ways from one node."""

    hops: Integers  # -1 in another island
    parent: Integers
    order: Integers  # the nodes that are reached, the nearest first


class Graph:
    def __init__(self, count: int, first: Integers, second: Integers) -> None:
        ends = Members(np.concatenate([first, second]), count)
        self._starts = ends.starts
        self._neighbours = np.concatenate([second, first]).astype(np.int64)[ends.items]

    def tree(self, root: int) -> Tree:
        hops, parent, order = np.full((3, len(self._starts) - 1), -1)
        return Tree(hops, parent, order[: _spread(self._starts, self._neighbours, root, hops, parent, order)])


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
