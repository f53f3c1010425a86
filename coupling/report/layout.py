"""Where to draw each bus, and each branch between them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coupling.output.grid_map import GridMap
from gridtear_common.arrays import Floats, Integers
from simulator.grid.islands import Graph, label_islands

MOST_POINTS = 3000
_MOST_FOR_STRESS = 400
_PIVOTS = 12
_ROUNDS = 40
_CELLS = 70
COLOURS = (
    *("#2b7bba", "#ee8a1d", "#3a9d5d", "#8e6bbf", "#1fb5c4", "#b5a81c"),
    *("#d977b4", "#8c5a48", "#6f7b8a", "#173f7a", "#8ccf5a", "#0d6b5e"),
)
CUT_COLOUR = "#d0202a"


class Drawing(NamedTuple):
    """In a large grid, one point stands for the buses of one part that lie close together."""

    points: Floats  # (points, 2)
    parts: Integers
    names: list[str]
    inner: Integers  # (branches, 2) indices of points
    cut: Integers
    buses: Integers  # by their numbers
    group: Integers  # the point of each

    def points_of(self, numbers: Sequence[int]) -> Integers:
        order = np.argsort(self.buses)
        return np.asarray(self.group[order[np.searchsorted(self.buses, np.array(numbers, dtype=int), sorter=order)]])

    def lines(self, ends: Integers) -> Floats:
        """Rows of x and y that trace the branches, with NaN between them."""
        return np.concatenate([self.points[ends], np.full((len(ends), 1, 2), np.nan)], axis=1).reshape(-1, 2).T


def draw(grid_map: GridMap, parts: Integers) -> Drawing:
    ends = grid_map.branches
    buses = grid_map.buses
    points = _lay_out(len(buses), ends) if grid_map.positions is None else grid_map.positions
    names = []
    group = np.arange(len(buses))
    if len(buses) > MOST_POINTS:
        cells = ((points - points.min(axis=0)) / np.ptp(points, axis=0).max() * _CELLS).astype(int)
        keys = (parts.astype(int) * (_CELLS + 1) + cells[:, 0]) * (_CELLS + 1) + cells[:, 1]
        _, first, group, counts = np.unique(keys, return_index=True, return_inverse=True, return_counts=True)
        points = points[first]
        parts = parts[first]
        ends = group[ends]
        for bus, count in zip(buses[first].tolist(), counts.tolist(), strict=True):
            names.append(f"bus {bus} and {count - 1} nearby" if count > 1 else f"bus {bus}")
    ends = np.sort(ends[ends[:, 0] != ends[:, 1]], axis=1)
    ends = np.column_stack(np.divmod(np.unique(ends[:, 0] * len(points) + ends[:, 1]), len(points)))
    is_cut = parts[ends[:, 0]] != parts[ends[:, 1]]
    names = names or [f"bus {bus}" for bus in buses.tolist()]
    return Drawing(points, parts, names, ends[~is_cut], ends[is_cut], buses, group)


def _lay_out(count: int, ends: Integers) -> Floats:
    """Place buses so that distances on the page follow hops in the grid, by multidimensional scaling."""
    if count < 3:
        return np.column_stack([np.arange(count, dtype=float), np.zeros(count)])
    graph = _one_island(count, ends)
    if count <= _MOST_FOR_STRESS:
        hops = np.array([graph.tree(bus).hops for bus in range(count)], dtype=float)
        return _relax(_project(hops[:: max(1, count // (2 * _PIVOTS))]), hops)
    rows = [graph.tree(0).hops]
    nearest = rows[0]
    for _ in range(_PIVOTS):
        rows.append(graph.tree(int(nearest.argmax())).hops)
        nearest = np.minimum(nearest, rows[-1])
    return _project(np.array(rows, dtype=float))


def _one_island(count: int, ends: Integers) -> Graph:
    """The grid with every island tied to the first, so that all distances are finite."""
    firsts = np.unique(label_islands(count, *ends.T), return_index=True)[1]
    return Graph(count, *np.concatenate([ends, np.column_stack([np.full(len(firsts) - 1, firsts[0]), firsts[1:]])]).T)


def _project(hops_from_pivots: Floats) -> Floats:
    centred = hops_from_pivots**2
    centred -= centred.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    strengths, axes = np.linalg.eigh(centred @ centred.T)
    points = centred.T @ axes[:, :-3:-1] / np.maximum(strengths[:-3:-1], 1e-9) ** 0.25
    points *= hops_from_pivots.max() / np.ptp(points, axis=0).max()
    # Twins, such as two units behind one substation, land on one spot: nudge each bus its own way.
    turns = np.arange(len(points)) * 2.399963
    return points + 0.3 * np.column_stack([np.cos(turns), np.sin(turns)])


def _relax(points: Floats, hops: Floats) -> Floats:
    """Stress majorisation, which spreads out the neighbourhoods that projection flattens."""
    inverse = np.divide(1, hops, out=np.zeros_like(hops), where=hops > 0)
    weights = inverse**2
    solver = np.linalg.inv(np.diag(weights.sum(axis=1)) - weights + 1)  # the 1 pins the centre
    for _ in range(_ROUNDS):
        squares = (points**2).sum(axis=1)
        pull = inverse / np.sqrt(np.maximum(squares + squares[:, None] - 2 * points @ points.T, 1e-9))
        points = solver @ (pull.sum(axis=1, keepdims=True) * points - pull @ points)
    return points @ np.linalg.eigh(points.T @ points)[1][:, ::-1]  # the long way across the page
