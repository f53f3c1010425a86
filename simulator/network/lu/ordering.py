"""The order in which unknowns are eliminated, so that the factors stay sparse and their tree shallow.

A grid fills in so little that its graph is simply kept as it grows. That is several times as quick as SuperLU's
minimum degree, and a repartition waits for it.
"""

from __future__ import annotations

import math

import numpy as np

from gridtear_common.arrays import Integers
from gridtear_common.compiled import compiled_bare

_ROOM = 4  # for the lists of neighbours as they grow, over their first length
_WAITING = -1  # in place of a position, like the next
_LAST = -2


@compiled_bare
def _list_neighbours(row: Integers, column: Integers, lists: Integers, pool: Integers) -> int:
    """Gives how much of the pool they take."""
    first, length, room, seen_by = lists[0], lists[1], lists[2], lists[3]
    for entry in range(len(row)):
        if row[entry] != column[entry]:
            room[row[entry]] += 1
            room[column[entry]] += 1
    used = 0
    for node in range(len(first)):
        first[node] = used
        used += room[node]
    for entry in range(len(row)):
        one, other = row[entry], column[entry]
        if one != other:
            pool[first[one] + length[one]] = other
            pool[first[other] + length[other]] = one
            length[one] += 1
            length[other] += 1
    for node in range(len(first)):
        end = first[node]
        for place in range(first[node], first[node] + length[node]):
            pool[end] = other = pool[place]
            end += seen_by[other] != ~node
            seen_by[other] = ~node
        length[node] = end - first[node]
    return used


@compiled_bare
def _eliminate(lists: Integers, pool: Integers, used: int, queue: Integers, position: Integers) -> bool:
    """False if the pool is too small. Each round takes all nodes of the least score that are not neighbours.

    The score is about the root of the fill: the degree, less what the clique that the node last joined already has.
    """
    first, length, room, mark = lists[0], lists[1], lists[2], lists[3]
    following, before, touched, joined = queue[0], queue[1], queue[2], queue[3]
    size = len(position)  # in `following` and `before`, the ring of each score has its head after the nodes
    count = stamp = taken = least = 0
    for node in range(size):
        touched[count] = node
        count += position[node] == _WAITING
        joined[node] = 1
    interior = count
    while taken < interior:
        for index in range(count):
            node = touched[index]
            if position[node] == _WAITING:
                missing = float(length[node]) * length[node] - (joined[node] - 1.0) * (joined[node] - 1.0)
                score = int(math.sqrt(missing) + 0.5) if missing > 0 else 0
                least = score if score < least else least
                following[node], before[node] = following[size + score], size + score
                before[following[node]] = node
                following[size + score] = node
                joined[node] = 0
        count = 0
        while following[size + least] == size + least:
            least += 1
        head = size + least
        while following[head] != head:
            pivot = following[head]
            following[head] = following[pivot]
            before[following[pivot]] = head
            position[pivot] = taken
            taken += 1
            begin = end = first[pivot]
            stamp += 1
            mark[pivot] = stamp
            for place in range(begin, begin + length[pivot]):
                mark[pool[place]] = stamp
            for place in range(begin, begin + length[pivot]):
                node = pool[place]
                if position[node] == _WAITING and not joined[node]:
                    following[before[node]] = following[node]
                    before[following[node]] = before[node]
                    touched[count] = node
                    count += 1
                strangers = position[node] == _LAST or length[node] > length[pivot]
                if not strangers:
                    for own in range(first[node], first[node] + length[node]):
                        strangers |= mark[pool[own]] != stamp
                if strangers:
                    pool[end] = node
                    end += 1
                else:  # it goes along at no cost
                    position[node] = taken
                    taken += 1
            for place in range(begin, end):
                node = pool[place]
                if position[node] == _LAST:
                    continue
                joined[node] = end - begin if end - begin > joined[node] else joined[node]
                target = old = first[node]
                if length[node] + end - begin > room[node] + 1:
                    room[node] = 2 * length[node] + end - begin
                    first[node] = target = used
                    used += room[node]
                    if used >= len(pool):
                        return False
                stamp += 1
                mark[node] = stamp
                for own in range(old, old + length[node]):
                    other = pool[own]
                    mark[other] = stamp
                    pool[target] = other
                    target += position[other] < 0
                for new in range(begin, end):
                    if mark[pool[new]] != stamp:
                        pool[target] = pool[new]
                        target += 1
                length[node] = target - first[node]
    return True


def elimination_order(row: Integers, column: Integers, size: int, boundary: Integers) -> Integers:
    """For a matrix with these entries: each unknown's position, with the boundary last."""
    row, column = (np.ascontiguousarray(each, dtype=np.int32) for each in (row, column))
    room = _ROOM * len(row) + size
    while True:
        lists = np.zeros((4, size), dtype=np.int32)
        pool = np.empty(room, dtype=np.int32)
        queue = np.tile(np.arange(2 * size, dtype=np.int32), (4, 1))
        position = np.full(size, _WAITING, dtype=np.int32)
        position[boundary] = _LAST
        if _eliminate(lists, pool, _list_neighbours(row, column, lists, pool), queue, position):
            position[boundary] = np.arange(size - len(boundary), size)
            return position
        room *= _ROOM
