"""For connected parts: when a node leaves its part, the nodes that hang on it alone must follow."""

from __future__ import annotations

from gridtear_common.arrays import Floats, Integers
from gridtear_common.compiled import inlined
from partitioner.objectives.problem import Level

_LONGEST_SEARCH = 120  # nodes; a piece that is larger counts as the body of its part
_UNSEEN, _WANTED, _SEARCHED, _STAYS, _FOLLOWS = range(5)


@inlined
def gather(level: Level, part: Integers, node: int, turn: int, scratch: Integers) -> int:
    """List the node and its followers in `scratch[1]`, and give their count; or 0, if two large pieces might part.

    `scratch[0]` holds marks, and is zero before and after. `turn` varies which of several small pieces stays.
    """
    marks = scratch[0]
    queue = scratch[1]
    begin = level.starts[node]
    degree = level.starts[node + 1] - level.starts[node]
    wanted = 0
    for edge in range(begin, begin + degree):
        other = level.neighbours[edge]
        wanted += part[other] == part[node] and marks[other] == _UNSEEN
        marks[other] = _WANTED if part[other] == part[node] else _UNSEEN
    marks[node] = _FOLLOWS
    queue[0] = node
    found = 1
    bodies = 0
    for step in range(degree):
        root = level.neighbours[begin + (step + turn) % degree]
        if marks[root] != _WANTED:
            continue
        first = done = found
        marks[root] = _SEARCHED
        queue[found] = root
        found = found + 1
        wanted = wanted - 1
        joined = False
        while done < found and not joined and done - first < _LONGEST_SEARCH and wanted + bodies > 0:
            for edge in range(level.starts[queue[done]], level.starts[queue[done] + 1]):
                other = level.neighbours[edge]
                joined |= marks[other] == _STAYS
                if part[other] == part[node] and marks[other] <= _WANTED:
                    wanted -= marks[other] == _WANTED
                    marks[other] = _SEARCHED
                    queue[found] = other
                    found = found + 1
            done += 1
        bodies += done < found and not joined
        for index in range(first, found):
            marks[queue[index]] = _STAYS if joined or done < found else _FOLLOWS
    count = 0
    for index in range(found):
        other = queue[count] = queue[index]
        count += marks[other] == _FOLLOWS
        marks[other] = _UNSEEN
    return count if bodies == 1 else 0


@inlined
def weigh(level: Level, part: Integers, group: Integers, target: int, carried: Floats) -> float:
    """What the followers, `group[1:]`, add to the sparse energy of the first node's move. Sums the group's loads."""
    rise = 0.0
    for term in range(carried.shape[1]):
        carried[0, term] = level.loads[group[0], term]
    for node in group[1:]:
        for term in range(carried.shape[1]):
            carried[0, term] += level.loads[node, term]
        rise += level.away[node] * ((part[node] == level.home[node]) - (target == level.home[node]))
        for edge in range(level.starts[node], level.starts[node + 1]):
            rise -= level.weights[edge] * (part[level.neighbours[edge]] == target or level.neighbours[edge] == group[0])
    return rise
