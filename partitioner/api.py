"""`partition` and `candidates`: a graph in, splits out."""

from __future__ import annotations

import math
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridtear_common.arrays import Floats, Integers
from gridtear_common.errors import InputError, unknown
from partitioner.account import Account
from partitioner.graph import CostGraph, as_cost_graph, subgraph
from partitioner.objectives.objective import Objective, make_objective
from partitioner.objectives.tree import in_order
from partitioner.samplers import check_sampler
from partitioner.search.spreading import Spread
from partitioner.split import Split

STRATEGIES = ("recursive", "direct")


def partition(
    graph: Any,
    parts: int = 2,
    objective: str | Objective = "paper",
    sampler: Any = "annealer",
    seed: int = 0,
    connected: bool = False,
    *,
    effort: float = 1.0,
    strategy: str = "recursive",
    start: Split | ArrayLike | None = None,
    move_penalty: ArrayLike = 0.0,
) -> Split:
    """Split a `CostGraph` or a networkx graph into `parts` parts, none of them empty.

    `objective` is a name, a weighted sum such as `"cut + 0.1*size"`, or an `Objective`. `sampler` is a name or any
    `dimod.Sampler`. `effort` scales the number of samples, and so the time. For more than two parts, `strategy` is
    `recursive` bisection or one `direct` QUBO. Given a `start`, the search also goes on from that split and keeps its
    part numbers; each bus that leaves its part there costs `move_penalty` (one number, or one a bus), which the
    result's `energy` leaves out.

    >>> import networkx
    >>> partition(networkx.barbell_graph(5, 0), 2, "cut-size").cut_branches
    1
    """
    options: dict[str, Any] = {"effort": effort, "strategy": strategy, "start": start, "move_penalty": move_penalty}
    return candidates(graph, parts, objective, sampler, seed, connected, count=1, **options)[0]


def candidates(
    graph: Any,
    parts: int = 2,
    objective: str | Objective = "paper",
    sampler: Any = "annealer",
    seed: int = 0,
    connected: bool = False,
    *,
    count: int = 4,
    effort: float = 1.0,
    strategy: str = "recursive",
    start: Split | ArrayLike | None = None,
    move_penalty: ArrayLike = 0.0,
    fresh: bool = True,
    spread: Spread | None = None,
) -> list[Split]:
    """As `partition`, but up to `count` different splits, best first, for a finer model to rank.

    For two parts they come from one search. For more, each costs about as much as one `partition`. Without
    `fresh`, the search only goes on from the `start`. With `spread`, the annealer's bisections are jobs with seeds of
    their own, so the splits do not depend on where it runs them.
    """
    graph = as_cost_graph(graph)
    for name, value, least in (("parts", parts, 1), ("count", count, 1), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if parts > len(graph):
        raise InputError(f"cannot split {len(graph)} buses into {parts} parts: no part may be empty")
    if not isinstance(effort, Real) or not 0 < effort < math.inf:
        raise InputError(f"effort must be a number above 0, not {effort!r}")
    if strategy not in STRATEGIES:
        raise unknown("strategy", strategy, STRATEGIES)
    check_sampler(sampler)
    judge = make_objective(graph, objective, parts)
    given, penalty = _start(graph, parts, start, move_penalty)
    if parts == 1 and not connected:
        return [Split.of(graph, np.zeros(len(graph), np.int64), judge)]
    from partitioner.solver import Request, solve  # loads Numba, which one part does not need

    searched = _without_equivalents(judge) if connected else judge
    request = Request(searched, int(parts), count, connected, effort, strategy, given, penalty, fresh, spread)
    with Account() as account:
        assignments, report = solve(request, sampler, seed)
    splits: dict[bytes, Split] = {}
    for assignment in assignments:
        numbered = in_order(assignment)  # so that equal splits look equal
        if len(splits) < count and numbered.tobytes() not in splits:
            split = Split.of(graph, numbered if given is None else assignment, judge)
            splits[numbered.tobytes()] = replace(split, sampling=_with_proof(report, split.energy, judge.constant))
    return [account.stamped(split) for split in splits.values()]


def _without_equivalents(objective: Objective) -> Objective:
    """They must not hold a part together."""
    graph, is_own = objective.graph, ~objective.graph.is_equivalent
    if is_own.all():
        return objective
    own = subgraph(graph, np.ones(len(graph.component_bus), dtype=bool), is_own)
    return replace(objective, graph=own, edge_weights=objective.edge_weights[is_own])


def _start(
    graph: CostGraph, parts: int, start: Split | ArrayLike | None, move_penalty: ArrayLike
) -> tuple[Integers | None, Floats]:
    penalty = np.asarray(move_penalty, dtype=float)
    if penalty.shape not in ((), (len(graph),)) or not np.all((penalty >= 0) & np.isfinite(penalty)):
        raise InputError("move_penalty must be a number of at least 0, or one such number for each bus")
    if start is None and penalty.any():
        raise InputError("move_penalty needs a start: the split that buses would move from")
    if start is None:
        return None, np.zeros(0)
    if isinstance(start, Split) and start.buses != graph.buses:
        raise InputError("the start is a split of another graph")
    given = Split.of(graph, start.assignment if isinstance(start, Split) else start)
    if given.parts != parts or given.warnings:
        raise InputError(f"the start must use each of the parts 0 to {parts - 1}")
    return given.assignment, np.full(len(graph), penalty)


def _with_proof(report: dict[str, Any], energy: float, constant: float) -> dict[str, Any]:
    if "bound" not in report:
        return report
    bound = min(report["bound"] + constant, energy)
    return {**report, "bound": bound, "proved": math.isclose(bound, energy, rel_tol=1e-6, abs_tol=1e-9)}
