"""What makes a split good: a weighted cut plus any number of balance terms. Every objective has that form."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, get_args

import numpy as np

from gridtear_common.arrays import Floats, Integers
from gridtear_common.errors import InputError, unknown
from partitioner.graph import CostGraph
from partitioner.objectives.tree import TreeCut, TreePrices

Form = Literal["spread", "squares", "heaviest", "limit"]
CUT_SIZE_TOLERANCE = 0.03


@dataclass(frozen=True, eq=False)
class Balance:
    """A load at each bus, to be shared equally. The term is `weight` times, by `form`:

    - `spread`: the square of the heaviest part's load less the lightest's
    - `squares`: the sum of the squares of each part's load less the mean
    - `heaviest`: what the heaviest part carries above `1 + tolerance` times the mean
    - `limit`: as `heaviest`, but a split that carries anything above is never returned
    """

    loads: Floats
    weight: float = 1.0
    form: Form = "spread"
    tolerance: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "loads", np.asarray(self.loads, dtype=float))
        if self.form not in get_args(Form):
            raise unknown("form of balance", self.form, get_args(Form))
        _check_amounts("a balance term's loads, weight and tolerance", np.r_[self.loads, self.weight, self.tolerance])

    def capacity(self, parts: int) -> float:
        """The load that one part may carry for free."""
        mean = float(self.loads.sum()) / parts
        allowed = (1 + self.tolerance) * mean
        if self.form == "limit" and np.all(self.loads == np.round(self.loads)):
            return max(math.floor(allowed + 1e-9), math.ceil(mean))  # whole loads cannot be shared more evenly
        return allowed

    def value(self, assignment: Integers, parts: int) -> float:
        totals = np.bincount(assignment, self.loads, parts)
        if self.form == "spread":
            return self.weight * float(np.ptp(totals)) ** 2
        if self.form == "squares":
            return self.weight * float(np.sum((totals - totals.mean()) ** 2))
        return self.weight * max(0.0, float(totals.max()) - self.capacity(parts))


@dataclass(frozen=True, eq=False)
class Objective:
    """The weights of the cut branches, plus the balance terms, plus a constant. Objectives add and scale.

    With the prices of a `tree`, the one balance is of the `heaviest` part, and the energy is how much longer than the
    mean load the longest chain takes. The weights are then only the QUBO that stands in for that.
    """

    graph: CostGraph
    edge_weights: Floats
    balances: tuple[Balance, ...] = ()
    constant: float = 0.0
    name: str = "custom"
    tree: TreePrices | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "edge_weights", np.asarray(self.edge_weights, dtype=float))
        object.__setattr__(self, "balances", tuple(self.balances))
        if self.edge_weights.shape != (len(self.graph.edges),):
            raise InputError(f"the objective needs one weight for each of the {len(self.graph.edges)} branches")
        if any(balance.loads.shape != (len(self.graph),) for balance in self.balances):
            raise InputError(f"a balance term needs one load for each of the {len(self.graph)} buses")
        _check_amounts("the objective's branch weights", self.edge_weights)
        if self.tree is not None:
            _check_amounts("the tree's prices", np.array(self.tree))
            forms = [(balance.form, balance.weight, balance.tolerance) for balance in self.balances]
            if forms != [("heaviest", 1, 0)] or not self.tree.link:
                raise InputError("a tree needs a link's weight above 0, and one balance: `heaviest`, of weight 1")

    def energy(self, assignment: Integers, parts: int | None = None) -> float:
        """The objective's value. `parts` defaults to the largest part number plus one."""
        assignment = np.asarray(assignment)
        parts = parts or int(assignment.max()) + 1
        if self.tree is not None:
            loads = np.bincount(assignment, self.balances[0].loads, parts)
            tree_cut = TreeCut.of(assignment[self.graph.edges], self.edge_weights / self.tree.link, parts)
            return self.constant + tree_cut.longest(loads, self.tree) - float(loads.mean())
        cut = float(self.edge_weights[self.graph.is_cut(assignment)].sum())
        return self.constant + cut + sum(balance.value(assignment, parts) for balance in self.balances)

    def __add__(self, other: Objective) -> Objective:
        if other.graph is not self.graph:
            raise InputError("only objectives of one graph can be added")
        if self.tree or other.tree:
            raise InputError("an objective with a tree's prices cannot be part of a sum")
        weights = self.edge_weights + other.edge_weights
        return Objective(self.graph, weights, self.balances + other.balances, self.constant + other.constant)

    def __mul__(self, factor: float) -> Objective:
        if self.tree:
            raise InputError("an objective with a tree's prices cannot be scaled")
        balances = tuple(replace(balance, weight=factor * balance.weight) for balance in self.balances)
        return Objective(self.graph, factor * self.edge_weights, balances, factor * self.constant)

    __rmul__ = __mul__


class Estimates(NamedTuple):
    """The FLOPs a step that the three terms of Q_part stand for."""

    component_imbalance: float
    network_imbalance: float
    cut: float


def estimates(graph: CostGraph, assignment: Integers) -> Estimates:
    """The paper's equations 17 to 19 for a split. An imbalance is the heaviest part less the lightest."""
    buses = len(graph)
    return Estimates(
        float(np.ptp(np.bincount(assignment, graph.bus_cost()))),
        float((2 * buses - 1) * np.ptp(np.bincount(assignment))),
        float(np.sum(graph.edge_cost[graph.is_cut(assignment)] + 4 * (buses - 1))),
    )


def _paper(graph: CostGraph, parts: int) -> Objective:
    buses = len(graph)
    largest = float(max(graph.component_cost.max(initial=0), graph.edge_cost.max(initial=0))) or 1.0
    components = Balance(graph.bus_cost(), 1 / largest**2)
    network = Balance(np.ones(buses), ((2 * buses - 1) / largest) ** 2)
    return Objective(graph, (graph.edge_cost + 4 * (buses - 1)) / largest, (components, network))


def _step_time(graph: CostGraph, parts: int) -> Objective:
    """A step in the paper's FLOPs, for a graph that has only those: the slowest part in each stage, plus the cut."""
    mean = len(graph) / parts
    components = graph.bus_cost() - graph.at_buses(graph.edge_cost) / 2  # a branch runs once, not at both ends
    # A part of n buses takes 2n^2 - n, here to first order about the mean.
    balances = Balance(components, 1.0, "heaviest"), Balance(np.ones(len(graph)), 4 * mean - 1, "heaviest")
    balanced = float(components.sum()) / parts + 2 * mean**2 - mean
    return Objective(graph, graph.edge_cost + 4 * (len(graph) - 1), balances, balanced)


def _cut_size(graph: CostGraph, parts: int) -> Objective:
    # One bus too many outweighs any cut.
    limit = Balance(np.ones(len(graph)), len(graph.edges) + 1, "limit", CUT_SIZE_TOLERANCE)
    return Objective(graph, (~graph.is_equivalent).astype(float), (limit,))


def _cut(graph: CostGraph, parts: int, power: float = 1.0) -> Objective:
    return Objective(graph, graph.edge_cost**power)


def _size(graph: CostGraph, parts: int) -> Objective:
    return Objective(graph, np.zeros(len(graph.edges)), (Balance(np.ones(len(graph))),))


def _weights(graph: CostGraph, parts: int, power: float = 1.0) -> Objective:
    components = np.bincount(graph.component_bus, graph.component_cost**power, len(graph))
    loads = components + graph.at_buses(graph.edge_cost**power)
    return Objective(graph, np.zeros(len(graph.edges)), (Balance(loads),))


def _modularity(graph: CostGraph, parts: int) -> Objective:
    """Minus Newman's modularity, which is a cut plus a balance of degrees."""
    count = len(graph.edges)
    if not count:
        raise InputError("modularity is not defined for a graph with no branches")
    degrees = Balance(graph.at_buses(np.ones(count)), 1 / (2 * count) ** 2, "squares")
    return Objective(graph, np.full(count, 1 / count), (degrees,), 1 / parts - 1)


TERMS: dict[str, Callable[..., Objective]] = {
    "paper": _paper,
    "step-time": _step_time,
    "cut-size": _cut_size,
    "cut": _cut,
    "size": _size,
    "weights": _weights,
    "modularity": _modularity,
}
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_TERM = re.compile(rf"(?:(?P<factor>{_NUMBER})\*)?(?P<name>[a-z][a-z_-]*)(?:\((?P<power>{_NUMBER})\))?")


def make_objective(graph: CostGraph, objective: str | Objective = "paper", parts: int = 2) -> Objective:
    """Build `paper`, `cut-size`, or a weighted sum such as `cut + 0.5*size + 1e-3*weights(2) + 10*modularity`."""
    if isinstance(objective, Objective):
        if objective.graph.buses != graph.buses or not np.array_equal(objective.graph.edges, graph.edges):
            raise InputError("the objective was made for another graph")
        return objective
    texts = re.split(r"(?<![\d.]e)\+", "".join(objective.lower().split()))
    first, *others = (_parse_term(graph, text, parts) for text in texts)
    return replace(sum(others, first), name=objective)


def _parse_term(graph: CostGraph, text: str, parts: int) -> Objective:
    match = _TERM.fullmatch(text)
    if match is None:
        raise InputError(f"cannot read {text!r} in the objective; write a sum such as 'cut + 0.5*size + weights(2)'")
    name = match["name"]
    power = match["power"]
    if name not in TERMS:
        raise unknown("objective", name, TERMS)
    if power and name not in ("cut", "weights"):
        raise InputError(f"the objective {name!r} takes no power; only 'cut' and 'weights' do")
    with np.errstate(over="ignore"):  # refused below, by name
        term = TERMS[name](graph, parts, float(power)) if power else TERMS[name](graph, parts)
    return float(match["factor"] or 1) * term


def _check_amounts(what: str, values: Floats) -> None:
    if not np.all((values >= 0) & (values < 1e100)):
        raise InputError(f"{what} must be numbers from 0 to 1e100")
