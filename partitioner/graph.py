"""The weighted graph that is split: buses, the components at each, and the branches between them."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridtear_common.arrays import Booleans, Floats, Integers
from gridtear_common.errors import InputError, some
from gridtear_common.files import read_json, write_json

FORMAT = 1
LARGEST_COST = 1e50  # sums of costs are squared, and must stay finite


@dataclass(frozen=True, eq=False, init=False)
class CostGraph:
    """Costs are per step, in any one unit. `component_bus` and `edges` hold positions in `buses`.

    >>> graph = CostGraph(["a", "b"], component_bus=[0], component_cost=[200], edges=[[0, 1]], edge_cost=[20])
    >>> graph.bus_cost().tolist()
    [220.0, 20.0]
    """

    buses: tuple[str, ...]
    component_bus: Integers
    component_cost: Floats
    edges: Integers  # (branches, 2); parallel branches are listed one by one
    edge_cost: Floats
    is_wave: Booleans  # for each branch: a travelling-wave line, whose cutting needs a message and no link
    is_equivalent: (
        Booleans  # for each: it stands for paths through other branches, so cutting it costs but is not counted
    )

    def __init__(
        self,
        buses: Iterable[object],
        component_bus: ArrayLike,
        component_cost: ArrayLike,
        edges: ArrayLike,
        edge_cost: ArrayLike,
        is_wave: ArrayLike | None = None,
        is_equivalent: ArrayLike | None = None,
    ) -> None:
        names = tuple(map(str, buses.tolist() if isinstance(buses, np.ndarray) else buses))
        if not names:
            raise InputError("the graph has no buses")
        if len(set(names)) < len(names):
            repeated = [name for name, count in Counter(names).items() if count > 1]
            raise InputError(f"the graph has more than one bus named {some(repeated)}")
        self._fill(names, component_bus, component_cost, edges, edge_cost, is_wave, is_equivalent)

    def _fill(
        self,
        names: tuple[str, ...],
        component_bus: ArrayLike,
        component_cost: ArrayLike,
        edges: ArrayLike,
        edge_cost: ArrayLike,
        is_wave: ArrayLike | None,
        is_equivalent: ArrayLike | None,
    ) -> None:
        component_bus = _positions("component", component_bus, len(names)).reshape(-1)
        edges = _positions("branch", edges, len(names)).reshape(-1, 2)
        object.__setattr__(self, "buses", names)
        object.__setattr__(self, "component_bus", component_bus)
        object.__setattr__(self, "component_cost", _costs("component", component_cost, len(component_bus)))
        object.__setattr__(self, "edges", edges)
        object.__setattr__(self, "edge_cost", _costs("branch", edge_cost, len(edges)))
        object.__setattr__(self, "is_wave", _marks("is_wave", is_wave, len(edges)))
        object.__setattr__(self, "is_equivalent", _marks("is_equivalent", is_equivalent, len(edges)))

    def __len__(self) -> int:
        return len(self.buses)

    def __repr__(self) -> str:
        return f"CostGraph({len(self)} buses, {len(self.component_bus)} components, {len(self.edges)} branches)"

    def at_buses(self, edge_values: Floats) -> Floats:
        """For each bus, the sum of a value over the branch ends there."""
        return np.bincount(self.edges.reshape(-1), np.repeat(edge_values, 2), len(self)).astype(float)

    def bus_cost(self) -> Floats:
        """The paper's a(n): the cost of every component and branch that touches each bus."""
        return np.bincount(self.component_bus, self.component_cost, len(self)) + self.at_buses(self.edge_cost)

    def is_cut(self, assignment: Integers) -> Any:
        """For each branch, whether its ends lie in different parts."""
        ends = np.take(assignment, self.edges)
        return ends[:, 0] != ends[:, 1]

    def cut_branches(self, assignment: Integers) -> int:
        """How many are cut, without the equivalent ones."""
        return int(np.count_nonzero(self.is_cut(assignment) & ~self.is_equivalent))

    @classmethod
    def from_networkx(cls, graph: Any, weight: str = "weight", costs: str = "costs") -> CostGraph:
        """An edge costs its `weight` attribute, or 1. A node's `costs` attribute lists its components' costs."""
        position = {node: index for index, node in enumerate(graph)}
        listed = [np.atleast_1d(cost) for _, cost in graph.nodes(data=costs, default=())]
        edges = list(graph.edges(data=weight, default=1.0))
        return cls(
            position,
            np.repeat(np.arange(len(listed)), [len(cost) for cost in listed]),
            [cost for at_node in listed for cost in at_node],
            [(position[first], position[second]) for first, second, _ in edges],
            [cost for _, _, cost in edges],
        )

    @classmethod
    def from_json(cls, content: Mapping[str, Any]) -> CostGraph:
        """From `{"buses": {NAME: [COST, ...]}, "branches": [[NAME, NAME, COST], ...]}`.

        `"waves"` and `"equivalents"` may list such branches, by their places in `"branches"` from 0.
        """
        buses = content.get("buses")
        branches = content.get("branches")
        if not isinstance(buses, dict) or not isinstance(branches, list):
            raise InputError('a cost graph needs "buses", an object, and "branches", a list')
        for name, listed in buses.items():
            if not isinstance(listed, list) or not all(map(_is_cost, listed)):
                raise InputError(f"bus {name}: expected a list of costs, each a number of at least 0, not {listed!r}")
        position = {str(name): index for index, name in enumerate(buses)}
        for number, branch in enumerate(branches, 1):
            if not isinstance(branch, list) or len(branch) != 3 or not _is_cost(branch[2]):
                raise InputError(f"branch {number}: expected [bus, bus, cost of at least 0], not {branch!r}")
            for end in branch[:2]:
                if str(end) not in position:
                    raise InputError(f'branch {number} ends at bus {end!r}, which is not in "buses"')
        return cls(
            position,
            np.repeat(np.arange(len(buses)), [len(listed) for listed in buses.values()]),
            [cost for listed in buses.values() for cost in listed],
            [(position[str(first)], position[str(second)]) for first, second, _ in branches],
            [cost for _, _, cost in branches],
            _listed(content, "waves", len(branches)),
            _listed(content, "equivalents", len(branches)),
        )

    @classmethod
    def load(cls, path: str | Path) -> CostGraph:
        content = read_json(Path(path), FORMAT)
        try:
            return cls.from_json(content)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def save(self, path: str | Path) -> None:
        buses: dict[str, list[float]] = {name: [] for name in self.buses}
        for bus, cost in zip(self.component_bus.tolist(), self.component_cost.tolist(), strict=True):
            buses[self.buses[bus]].append(cost)
        branches = [
            [self.buses[first], self.buses[second], cost]
            for (first, second), cost in zip(self.edges.tolist(), self.edge_cost.tolist(), strict=True)
        ]
        marks = {"waves": self.is_wave, "equivalents": self.is_equivalent}
        listed = {key: np.flatnonzero(each).tolist() for key, each in marks.items() if each.any()}
        write_json(Path(path), {"format": FORMAT, "buses": buses, "branches": branches, **listed})


def subgraph(graph: CostGraph, components: Booleans, branches: Booleans) -> CostGraph:
    """All its buses, whose names take longer to check than all else, with some of its components and branches."""
    found = object.__new__(CostGraph)
    kept = graph.edges.compress(branches, axis=0), graph.edge_cost[branches]
    marks = graph.is_wave[branches], graph.is_equivalent[branches]
    found._fill(graph.buses, graph.component_bus[components], graph.component_cost[components], *kept, *marks)
    return found


def as_cost_graph(graph: Any) -> CostGraph:
    """Take a cost graph as it is, and convert a networkx graph."""
    if isinstance(graph, CostGraph):
        return graph
    if hasattr(graph, "nodes") and hasattr(graph, "edges"):
        return CostGraph.from_networkx(graph)
    raise InputError(f"expected a CostGraph or a networkx graph, not {type(graph).__name__}")


def _is_cost(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and 0 <= value < math.inf


def _positions(what: str, values: ArrayLike, buses: int) -> Integers:
    given = np.asarray(values)
    if given.size and (given.dtype.kind not in "iu" or given.min() < 0 or given.max() >= buses):
        raise InputError(f"each {what} must name its buses by position, from 0 to {buses - 1}")
    return given.astype(np.int64)


def _costs(what: str, values: ArrayLike, count: int) -> Floats:
    try:
        costs = np.array(values, dtype=float).reshape(-1)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"each {what} cost must be a number from 0 to {LARGEST_COST:g}") from None
    if len(costs) != count:
        raise InputError(f"expected {count} {what} costs, not {len(costs)}")
    bad = np.flatnonzero(~((costs >= 0) & (costs <= LARGEST_COST)))
    if len(bad):
        raise InputError(f"{what} {bad[0] + 1} costs {costs[bad[0]]}; a cost must be from 0 to {LARGEST_COST:g}")
    return costs


def _marks(name: str, given: ArrayLike | None, branches: int) -> Booleans:
    marks = np.zeros(branches, dtype=bool) if given is None else np.array(given).reshape(-1)
    if len(marks) != branches or (branches and marks.dtype != bool):
        raise InputError(f"{name} must be true or false for each of the {branches} branches")
    return marks.astype(bool)


def _listed(content: Mapping[str, Any], key: str, branches: int) -> Booleans:
    places = content.get(key, [])
    if not isinstance(places, list) or not all(type(each) is int and 0 <= each < branches for each in places):
        raise InputError(f'"{key}" must list places in "branches", from 0 to {branches - 1}')
    return np.isin(np.arange(branches), places)
