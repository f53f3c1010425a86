"""Describing a split in a table's row, drawing it, and making worse ones of it."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import coo_array, csgraph

from coupling.output.grid_map import GridMap
from coupling.report.layout import COLOURS, CUT_COLOUR, MOST_POINTS, draw
from coupling.studies.common.study import Row
from gridtear_common.arrays import Integers
from partitioner import CostGraph, estimates
from partitioner.varied import varied_splits


def describe(graph: CostGraph, assignment: Integers) -> Row:
    cut = graph.is_cut(assignment)
    kept = coo_array((np.ones(int((~cut).sum())), graph.edges[~cut].T), shape=(len(graph), len(graph)))
    estimated = estimates(graph, assignment)
    return {
        "cut_branches": graph.cut_branches(assignment),
        "component_imbalance": estimated.component_imbalance,
        "network_imbalance": estimated.network_imbalance,
        "pieces": int(csgraph.connected_components(kept, directed=False)[0]),
    }


def varied_in_pairs(graph: CostGraph, good: Integers, count: int, seed: int) -> list[tuple[str, Integers]]:
    """`varied_splits` for any number of parts: they are paired with a neighbour, and each pair is varied alike."""
    found = [("", good.copy()) for _ in range(count)]
    for number, pair in enumerate(_pairs(graph, good)):
        buses = np.flatnonzero(np.isin(good, pair))
        halves = (good[buses] == pair[1]).astype(np.int64)
        for place, (kind, varied) in enumerate(varied_splits(_within(graph, buses), halves, count, seed + number)):
            assignment = found[place][1]
            assignment[buses] = pair[varied]
            found[place] = kind, assignment
    return found


def _pairs(graph: CostGraph, assignment: Integers) -> list[Integers]:
    """Those with the most branches between them go first. A part whose neighbours are all taken stays alone."""
    ends = np.sort(assignment[graph.edges[graph.is_cut(assignment)]], axis=1)
    joined, branches = np.unique(ends, axis=0, return_counts=True)
    pairs: list[Integers] = []
    for pair in joined[np.argsort(-branches, kind="stable")]:
        if not np.isin(pair, pairs).any():
            pairs.append(pair)
    return pairs or [np.arange(2)]


def _within(graph: CostGraph, buses: Integers) -> CostGraph:
    place = np.full(len(graph), -1)
    place[buses] = np.arange(len(buses))
    components = place[graph.component_bus] >= 0
    edges = (place[graph.edges] >= 0).all(axis=1)
    at = place[graph.component_bus[components]]
    return CostGraph(
        range(len(buses)), at, graph.component_cost[components], place[graph.edges[edges]], graph.edge_cost[edges]
    )


def draw_split(panel: Any, graph: CostGraph, assignment: Integers, title: str, marked: tuple[int, ...] = ()) -> None:
    """Parts in colour, cut branches in red. A bus's size shows the cost of its components. `marked` ones get a ring."""
    edges = graph.edges[graph.edges[:, 0] != graph.edges[:, 1]]
    drawing = draw(GridMap(np.arange(len(graph)), edges, None), np.asarray(assignment))
    panel.plot(*drawing.lines(drawing.inner), color="#b0b0b0", linewidth=0.6, zorder=1)
    panel.plot(*drawing.lines(drawing.cut), color=CUT_COLOUR, linewidth=1.6, zorder=2)
    sizes: Any = min(30, 200 / len(drawing.points) ** 0.6)
    if len(graph) <= MOST_POINTS:
        costs = np.bincount(graph.component_bus, graph.component_cost, len(graph))
        sizes = sizes * (1 + 3 * costs / (costs.max() or 1))
        panel.scatter(*drawing.points[list(marked)].T, s=320, facecolors="none", edgecolors="black", zorder=4)
    panel.scatter(*drawing.points.T, s=sizes, c=[COLOURS[part % len(COLOURS)] for part in drawing.parts], zorder=3)
    panel.set_title(title, fontsize=10)
    panel.set_axis_off()
