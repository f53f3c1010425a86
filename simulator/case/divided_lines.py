"""Lines that are divided into sections, so that there is a node wherever a fault is to come."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from gridtear_common.arrays import Array, Complexes
from simulator.grid.data import Grid
from simulator.grid.lookup import LinePoint
from simulator.grid.tables import concatenate, take

DIGITS = 6  # of a node's place along its line. No section is shorter, so a fault at an end is inside the breaker


def _rounded(point: LinePoint) -> LinePoint:
    return LinePoint(point.row, min(max(round(point.along, DIGITS), 10**-DIGITS), 1 - 10**-DIGITS))


class DividedLines:
    """A line's first section keeps its row. The last is turned round, so that both buses are at a from end.

    The charging stays at the two buses.
    """

    def __init__(self, whole: Grid, points: Iterable[LinePoint]) -> None:
        self.whole = whole
        self.points = sorted(set(map(_rounded, points)))
        self._nodes = {point: len(whole.buses) + number for number, point in enumerate(self.points)}
        count = len(whole.branches)
        self.line = np.array([*range(count), *(point.row for point in self.points)], dtype=np.int64)  # by section
        self.share = np.ones(len(self.line))
        self.sections: dict[int, list[int]] = defaultdict(list)  # of each divided line, from its from end
        for row in range(count, len(self.line)):
            self.sections[int(self.line[row])].append(row)
        self.sections = {line: [line, *rows] for line, rows in self.sections.items()}
        for rows in self.sections.values():
            self.share[rows] = np.diff([0.0, *(self.points[row - count].along for row in rows[1:]), 1.0])

    def node_at(self, point: LinePoint) -> int | None:
        return self._nodes.get(_rounded(point))

    def at_ends(self, at_from: Array, at_to: Array) -> tuple[Array, Array]:
        """For each section, from what the whole lines have at their two ends."""
        first, second = at_from[self.line], at_to[self.line]
        for line, rows in self.sections.items():
            first[rows[1:]] = second[rows] = 0
            first[rows[-1]] = at_to[line]
        return first, second

    def with_nodes(self, voltage: Complexes) -> Complexes:
        """An open line's nodes are dead, and their voltage does not matter."""
        branches = self.whole.branches
        ends = [(branches.from_bus[row], branches.to_bus[row], along) for row, along in self.points]
        between = [(1 - along) * voltage[first] + along * voltage[second] for first, second, along in ends]
        return np.append(voltage, between)

    def grid(self) -> Grid:
        whole = self.whole
        if not self.points:
            return whole
        lines = whole.branches
        branches = take(lines, self.line)
        for line, rows in self.sections.items():
            nodes = [len(whole.buses) + row - len(lines) for row in rows[1:]]
            branches.from_bus[rows] = [lines.from_bus[line], *nodes[:-1], lines.to_bus[line]]
            branches.to_bus[rows] = [*nodes, nodes[-1]]
        branches.impedance = branches.impedance * self.share
        branches.reverse_impedance = branches.reverse_impedance * self.share
        branches.from_shunt, branches.to_shunt = self.at_ends(lines.from_shunt, lines.to_shunt)
        branches.end_shunts = np.column_stack(self.at_ends(*lines.end_shunts.T))
        nearer = [(lines.from_bus if along < 0.5 else lines.to_bus)[row] for row, along in self.points]
        return replace(whole, buses=concatenate([whole.buses, take(whole.buses, np.array(nearer))]), branches=branches)
