"""Sparse triangular factors, laid out for vector instructions.

Unknowns that do not wait for each other stand side by side, a vector's worth in a block. A bundle holds one entry of
the factor for each unknown of a block. So one end of a bundle is a whole vector and only the other is scattered, and a
sweep is a flat list of bundles. The backward sweep runs the same list from its end. Where the
matrix is symmetric it reads the same values too, which halves the memory that a solve streams through.

Most buses have no device. So the unknowns stand in three tiers, by the highest `Use` at or below them in the
elimination tree. Only the last has a right-hand side, and only a recorder needs the first.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Array, Booleans, Integers
from gridtear_common.compiled import compiled_bare
from simulator.network.circuit import Use
from simulator.network.lu.pattern import Pattern

VECTOR = 8  # doubles
SPARE_BLOCKS = 4  # empty entries point at these in turn, so that they do not all wait on one place
_SAME = 1e-14  # values that differ by no more than this share are one value, twice rounded


class Tier(NamedTuple):
    position: int  # its first
    bundles: range
    entries: int


class Bundles(NamedTuple):
    position: Integers  # of each of the factors' unknowns; blocks have gaps
    head: int  # positions before the dense tail
    places: Integers  # for each bundle, in doubles: its block, its backward values, and each entry's other end
    values: Array  # (bundles and more, lanes): the forward values, then the backward ones that differ
    entries: int  # nonzeros of one sweep
    first_bundles: Integers  # of each block, and last their count
    tiers: tuple[Tier, ...] = ()  # for each `Use`


@compiled_bare
def _climb(
    starts: Integers,
    others: Integers,
    use: Integers,
    level: Integers,
    size: Integers,
    parent: Integers,
    unsymmetric: Booleans,
) -> None:
    """Each unknown's tier, its level within that, its parent in the elimination tree, and the size of its subtree.

    All above an unsymmetric column count as unsymmetric too, since an update may make them so.
    """
    for unknown in range(len(starts) - 1):
        if starts[unknown] == starts[unknown + 1]:  # no bundle would write its solution
            use[unknown] = Use.FED.value
        for entry in range(starts[unknown], starts[unknown + 1]):
            other = others[entry]
            if use[other] < use[unknown]:
                use[other], level[other] = use[unknown], 0
            if use[other] == use[unknown]:
                level[other] = max(level[other], level[unknown] + 1)
            parent[unknown] = min(parent[unknown], others[entry])
        size[parent[unknown]] += size[unknown]
        unsymmetric[parent[unknown]] |= unsymmetric[unknown]
    # From the root down, each size gives way to a place in postorder, which keeps neighbours in the grid together.
    for unknown in range(len(level) - 1, -1, -1):
        end = size[parent[unknown]]
        size[parent[unknown]] -= size[unknown]
        size[unknown] = end - 1


def _lay_out(level: Integers, length: Integers, nearness: Integers, lanes: int) -> Integers:
    """Positions by level, each level from a new block. Within a level, columns of like length share a block."""
    order = np.argsort((level * (length.max(initial=0) + 1) - length) * (np.ptp(np.append(nearness, 0)) + 1) + nearness)
    count = np.bincount(level)
    room = -(-count // lanes) * lanes
    position = np.empty(len(level), dtype=np.int64)
    position[order] = np.arange(len(level)) + np.repeat(np.cumsum(room - count) - (room - count), count)
    return position + SPARE_BLOCKS * lanes


def bundle(pattern: Pattern, size: int, forward: Array, backward: Array, uses: Integers) -> Bundles:
    """From the columns before the tail: those of L, and of the transpose of U with unit pivots."""
    starts, others = pattern
    columns = len(starts) - 1
    width = forward.dtype.itemsize // 8
    lanes = VECTOR // width
    level = np.zeros(size, dtype=np.int64)
    nearness = np.ones(size + 1, dtype=np.int64)
    length = np.diff(starts)
    unsymmetric = np.zeros(size + 1, dtype=bool)
    unequal = np.flatnonzero(forward != backward)
    unequal = unequal[np.abs(forward[unequal] - backward[unequal]) > _SAME * np.abs(backward[unequal])]
    unsymmetric[np.searchsorted(starts, unequal, side="right") - 1] = True
    uses = uses.astype(np.int64)
    _climb(starts, others, uses, level, nearness, np.full(size, size), unsymmetric)

    uses, level = uses[:columns], level[:columns]
    position = _lay_out(level + uses * (level.max(initial=0) + 1), length, nearness[:columns], lanes)
    head = (int(position.max(initial=SPARE_BLOCKS * lanes - 1)) // lanes + 1) * lanes
    depth = np.zeros(head, dtype=np.int64)
    depth[position] = length
    depth = depth.reshape(-1, lanes).max(axis=1)
    count = int(depth.sum())
    first_bundle = np.cumsum(depth) - depth
    slot = np.repeat((first_bundle[position // lanes] - starts[:-1]) * lanes + position % lanes, length)
    slot += lanes * np.arange(len(others))
    first_bundles = np.append(first_bundle, count)
    firsts = [*(int(position.min(where=uses >= use, initial=head)) for use in Use), head]
    tiers = tuple(
        Tier(first, range(first_bundles[first // lanes], first_bundles[end // lanes]), int(entries))
        for first, end, entries in zip(firsts, firsts[1:], np.bincount(uses, length, len(Use)), strict=False)
    )
    position = np.concatenate([position, head + np.arange(size - columns)])

    ends = np.tile(np.arange(SPARE_BLOCKS * lanes), count // SPARE_BLOCKS + 1)[: count * lanes]
    values = np.zeros((2, count * lanes), dtype=forward.dtype)
    ends[slot] = position[others]
    values[0, slot] = forward
    values[1, slot] = backward
    differs = np.zeros(count, dtype=bool)
    differs[slot[np.repeat(unsymmetric[:columns], length)] // lanes] = True
    places = np.empty((count, 2 + lanes), dtype=np.uint32)
    places[:, 0] = VECTOR * np.repeat(np.arange(len(depth)), depth)
    places[:, 1] = VECTOR * np.where(differs, count + np.cumsum(differs) - 1, np.arange(count))
    places[:, 2:] = width * ends.reshape(count, lanes)
    both = np.concatenate([values[0].reshape(count, lanes), values[1].reshape(count, lanes)[differs]])
    return Bundles(position, head, places, both, len(others), first_bundles, tiers)


def bundle_rows(own: Integers, other: Integers, value: Array) -> Bundles:
    """Entries that wait for no others, and whose own ends stand side by side, as the observed paths do."""
    width = value.dtype.itemsize // 8
    lanes = VECTOR // width
    order = np.argsort(own, kind="stable")
    own = own[order]
    other = other[order]
    value = value[order]
    within = np.arange(len(own)) - np.searchsorted(own, own)
    block = own // lanes
    depth = np.zeros(block.max(initial=0) + 1, dtype=np.int64)
    np.maximum.at(depth, block, within + 1)
    count = int(depth.sum())
    slot = ((np.cumsum(depth) - depth)[block] + within) * lanes + own % lanes
    ends = np.resize(np.arange(lanes), count * lanes)
    values = np.zeros(count * lanes, dtype=value.dtype)
    ends[slot] = other
    values[slot] = value
    places = np.empty((count, 2 + lanes), dtype=np.uint32)
    places[:, 0] = VECTOR * np.repeat(np.arange(len(depth)), depth)
    places[:, 1] = VECTOR * np.arange(count)
    places[:, 2:] = width * ends.reshape(count, lanes)
    return Bundles(own[:0], 0, places, values.reshape(count, lanes), len(own), np.append(0, np.cumsum(depth)))
