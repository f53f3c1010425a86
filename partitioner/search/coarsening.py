"""Merging nodes into clusters. A split of the clusters has the same energy as that split of the nodes."""

from __future__ import annotations

import numpy as np

from gridtear_common.arrays import Floats, Integers
from gridtear_common.compiled import compiled, inlined
from partitioner.objectives.problem import Level
from partitioner.search.randomness import below, scrambled


@inlined
def _closest(
    level: Level, node: int, groups: Integers, leader: Integers, bulk: Floats, room: float, state: int
) -> tuple[int, int]:
    """The cluster with room that is best tied to a node, or -1; and any neighbouring cluster of its group, or -1."""
    best = -1
    best_rating = -1.0
    nearby = -1
    for edge in range(level.starts[node], level.starts[node + 1]):
        neighbour = level.neighbours[edge]
        if groups[neighbour] == groups[node]:
            nearby = neighbour if leader[neighbour] < 0 else leader[neighbour]
            state = scrambled(state)
            rating = level.weights[edge] ** 2 / bulk[nearby] * (1024 + below(state, 512))
            if bulk[nearby] <= room and rating > best_rating:
                best = nearby
                best_rating = rating
    return best, nearby


@compiled
def cluster(level: Level, groups: Integers, largest: float, loose: bool, seed: int) -> tuple[Integers, int]:
    """Let each node, in random order, join a neighbour of its own group. Gives each node's cluster, and their count.

    With `loose`, nodes that find no room pair up with each other: leaves of one hub, or nodes with no edge at all.
    """
    size = len(level.bulk)
    order = np.empty(size, np.int64)
    leader = np.empty(size, np.int64)
    waiting = np.empty(size + 1, np.int64)
    bulk = np.empty(size, np.float64)
    state = seed
    waiting[size] = -1
    for node in range(size):
        state = scrambled(state)
        place = below(state, node + 1)
        order[node] = order[place]
        order[place] = node
        leader[node] = -1
        waiting[node] = -1
        bulk[node] = level.bulk[node]
    for index in range(size):
        node = order[index]
        if leader[node] >= 0:
            continue
        state = scrambled(state + node)
        room = largest - bulk[node]
        chosen, nearby = _closest(level, node, groups, leader, bulk, room, state)
        if chosen < 0 and loose and (nearby >= 0 or level.starts[node] == level.starts[node + 1]):
            other = waiting[nearby]
            fits = other >= 0 and groups[other] == groups[node] and bulk[other] <= room
            chosen = other if fits else -1
            waiting[nearby] = -1 if fits else node
        if chosen < 0:
            leader[node] = node
        else:
            leader[node] = leader[chosen] = chosen
            bulk[chosen] += bulk[node]
    count = 0
    for node in range(size):
        if leader[node] == node:
            order[node] = count
            count += 1
    for node in range(size):
        leader[node] = order[leader[node]]
    return leader, count


@compiled
def contract(level: Level, clusters: Integers, count: int) -> Level:
    """The graph of the clusters. A node whose cluster is -1 is left out, with its edges."""
    size, terms = level.loads.shape
    first = np.empty(count, np.int64)
    following = np.empty(size, np.int64)
    slot = np.empty(count, np.int64)
    for merged in range(count):
        first[merged] = -1
        slot[merged] = -1
    entries = 0
    for node in range(size):
        if clusters[node] >= 0:
            following[node] = first[clusters[node]]
            first[clusters[node]] = node
            entries += level.starts[node + 1] - level.starts[node]
    starts = np.empty(count + 1, np.int64)
    home = np.empty(count, np.int64)
    neighbours = np.empty(entries, np.int64)
    weights = np.empty(entries, np.float64)
    loads = np.empty((count, terms), np.float64)
    bulk = np.empty(count, np.float64)
    away = np.empty(count, np.float64)
    starts[0] = entries = 0
    for merged in range(count):
        node = first[merged]
        home[merged] = level.home[node]
        bulk[merged] = 0.0
        away[merged] = 0.0
        for term in range(terms):
            loads[merged, term] = 0.0
        while node >= 0:
            bulk[merged] += level.bulk[node]
            away[merged] += level.away[node]
            for term in range(terms):
                loads[merged, term] += level.loads[node, term]
            for edge in range(level.starts[node], level.starts[node + 1]):
                other = clusters[level.neighbours[edge]]
                if other < 0 or other == merged:
                    continue
                if slot[other] < starts[merged]:
                    slot[other] = entries
                    neighbours[entries] = other
                    weights[entries] = 0.0
                    entries += 1
                weights[slot[other]] += level.weights[edge]
            node = following[node]
        starts[merged + 1] = entries
    return Level(starts, neighbours[:entries], weights[:entries], loads, bulk, home, away)


def restrict(level: Level, nodes: Integers) -> Level:
    """The graph of some nodes alone, in the order given."""
    clusters = np.full(level.size, -1)
    clusters[nodes] = np.arange(len(nodes))
    return contract(level, clusters, len(nodes))


@compiled
def pieces(level: Level, assignment: Integers) -> tuple[Integers, int]:
    """Number the connected pieces of the parts. Gives each node's piece, and their count."""
    size = len(assignment)
    piece = np.empty(size, np.int64)
    stack = np.empty(size, np.int64)
    for node in range(size):
        piece[node] = -1
    count = 0
    for root in range(size):
        if piece[root] >= 0:
            continue
        piece[root] = count
        stack[0] = root
        height = 1
        while height:
            height -= 1
            node = stack[height]
            for edge in range(level.starts[node], level.starts[node + 1]):
                other = level.neighbours[edge]
                if piece[other] < 0 and assignment[other] == assignment[node]:
                    piece[other] = count
                    stack[height] = other
                    height += 1
        count += 1
    return piece, count
