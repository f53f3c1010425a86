"""Objectives as dimod models, and dimod's samples as splits."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import dimod
import numpy as np
from numpy.typing import ArrayLike

from gridtear_common.arrays import Floats, Integers
from gridtear_common.errors import InputError, some
from partitioner.graph import as_cost_graph
from partitioner.objectives.objective import Balance, Objective, make_objective
from partitioner.objectives.problem import Goal, Level, energies, formulate, make_level

MOST_VARIABLES = 3000  # a dense model of this size takes about 150 MB
STIFFEST = 1.5  # mean edges that an imbalance of one typical node may cost, where a square stands in for the heaviest


class _StructuredModel(dimod.BinaryQuadraticModel):
    """A model that remembers the sparse cut and the balance terms that it was multiplied out from."""

    structure: tuple[Level, Goal] | None = None


def qubo(graph: Any, objective: str | Objective = "paper", parts: int = 2) -> dimod.BinaryQuadraticModel:
    """The objective as a dense dimod model, with its constant term.

    For two parts there is one spin for each bus, named as the bus, and the energy is the objective's. For more, there
    is a binary variable `(bus, part)` for each pair, a penalty unless exactly one of a bus's is set, and a sum of
    squares in place of each squared spread, which is not quadratic. Nor is the heaviest part, so `step-time` gives
    the QUBO that it proposes splits from: see `with_squares`.

    >>> import networkx
    >>> qubo(networkx.path_graph(4), "cut + size").energy({"0": 1, "1": 1, "2": -1, "3": -1}).item()
    1.0
    """
    graph = as_cost_graph(graph)
    if parts < 2:
        raise InputError(f"a QUBO needs at least 2 parts, not {parts}")
    judge = make_objective(graph, objective, parts)
    variables = len(graph) * (1 if parts == 2 else parts)
    if variables > MOST_VARIABLES:
        raise InputError(
            f"the whole QUBO would couple {variables} variables, all to all, and the limit is {MOST_VARIABLES}; "
            "`partition` splits a graph of any size without building it"
        )
    if any(balance.weight and (balance.tolerance or balance.form == "limit") for balance in judge.balances):
        raise InputError(f"the objective {judge.name!r} has a tolerance, so it is no QUBO; try 'cut(0) + 0.05*size'")
    level, goal = formulate(with_squares(judge), parts)
    model = two_part_model(level, goal, graph.buses) if parts == 2 else one_hot_model(level, goal, graph.buses)
    model.offset += judge.constant
    return model


def with_squares(objective: Objective) -> Objective:
    """With a sum of squares in place of each term for the heaviest part, as a sampler gets it in a search.

    On a balanced split the two agree. Samples of it are to be judged by the objective itself.
    """
    cuttable = objective.edge_weights[objective.graph.edges[:, 0] != objective.graph.edges[:, 1]]
    stiffest = STIFFEST * float(cuttable.mean()) if cuttable.any() else math.inf

    def squared(balance: Balance) -> Balance:
        if balance.form in ("spread", "squares"):
            return balance
        typical = math.sqrt((balance.loads**2).mean()) or 1.0
        return Balance(balance.loads, min(balance.weight / typical, stiffest / (2 * typical**2)), "squares")

    return replace(objective, balances=tuple(map(squared, objective.balances)), tree=None)


def two_part_model(level: Level, goal: Goal, names: Sequence[Hashable] | None = None) -> dimod.BinaryQuadraticModel:
    """Spin +1 is part 1. For equal halves there are no linear terms."""
    weights = goal.spread + goal.squares / 2
    difference = goal.targets[1] - goal.targets[0]
    left_over = level.loads.sum(axis=0) - goal.targets.sum(axis=0)
    couplings = 2 * (level.loads * weights) @ level.loads.T - _adjacency(level) / 2
    fields = level.away * (0.5 - level.home) - 2 * level.loads @ (weights * difference)
    offset = level.weights.sum() / 4 + level.away.sum() / 2 + np.trace(couplings) / 2
    offset += weights @ difference**2 + goal.squares @ left_over**2 / 2
    first, second = np.nonzero(np.triu(couplings, 1))
    model = _StructuredModel.from_numpy_vectors(
        fields, (first, second, couplings[first, second]), offset, "SPIN", variable_order=names
    )
    model.structure = (level, goal)
    return model


def one_hot_model(level: Level, goal: Goal, names: Sequence[Hashable] | None = None) -> dimod.BinaryQuadraticModel:
    """One QUBO over all parts, with a variable `(node, part)` for each pair."""
    parts = goal.parts
    adjacency = _adjacency(level)
    weights = 2 * math.sqrt(2 / parts) * goal.spread + goal.squares
    balance = (level.loads * weights) @ level.loads.T
    # Enough that leaving a node out of every part, or adding it to a second, gains nothing near a balanced split.
    penalty = adjacency.sum(axis=1) + 3 * np.diag(balance) + level.away
    penalty += penalty.mean() / 10 or 1.0
    matrix = np.kron(balance - adjacency / 2, np.eye(parts)) + np.kron(np.diag(penalty), np.ones((parts, parts)))
    linear = -2 * (level.loads * weights) @ goal.targets.T - 2 * penalty[:, None]
    linear += adjacency.sum(axis=1)[:, None] / 2 + level.away[:, None] * (level.home[:, None] != np.arange(parts))
    offset = penalty.sum() + (goal.targets**2 @ weights).sum()
    first, second = np.nonzero(np.triu(matrix, 1))
    labels = [(name, part) for name in names or range(level.size) for part in range(parts)]
    quadratic = (first, second, 2 * matrix[first, second])
    return dimod.BQM.from_numpy_vectors(
        linear.reshape(-1) + np.diag(matrix), quadratic, offset, "BINARY", variable_order=labels
    )


def _adjacency(level: Level) -> Floats:
    matrix = np.zeros((level.size, level.size))
    np.add.at(matrix, (level.owners(), level.neighbours), level.weights)
    return matrix


def problem_of(model: dimod.BinaryQuadraticModel) -> tuple[Level, Goal, float]:
    """Any model as a two-part problem and a constant. One from `two_part_model` keeps its structure, unless changed."""
    variables = list(model.variables)
    spins = model.change_vartype("SPIN", inplace=False)
    level, goal = getattr(model, "structure", None) or (None, None)
    if level is not None and goal is not None and level.size == len(variables):
        probes = np.random.default_rng(0).integers(2, size=(32, len(variables)))
        expected = spins.energies((2 * probes - 1, variables))
        constants = expected - energies(level, goal, probes)
        if np.ptp(constants) <= 1e-10 * np.abs(expected).max():
            return level, goal, float(constants.mean())
    fields, (first, second, couplings), offset = spins.to_numpy_vectors(variables)
    level = make_level(
        np.c_[first, second].astype(np.int64), -2.0 * couplings.astype(float), np.zeros((len(fields), 0))
    )
    level = level._replace(home=(fields < 0).astype(np.int64), away=2 * np.abs(fields).astype(float))
    goal = Goal(np.zeros((2, 0)), np.zeros((2, 0)), np.zeros(0), np.zeros(0), np.zeros(0))
    return level, goal, float(offset + couplings.sum() - np.abs(fields).sum())


def sample_set(
    model: dimod.BinaryQuadraticModel, assignments: ArrayLike, vectors: Mapping[str, Any] | None = None, **info: Any
) -> dimod.SampleSet:
    """Rows of zeros and ones, in the order of the model's variables, as its samples."""
    values = np.asarray(assignments).astype(np.int8)
    values = 2 * values - 1 if model.vartype is dimod.SPIN else values
    return dimod.SampleSet.from_samples_bqm((values, list(model.variables)), model, info=info, **(vectors or {}))


def assignments_of(samples: dimod.SampleSet, names: Sequence[Hashable], parts: int = 2) -> Integers:
    """The part of each named node in each sample. Of several parts a node takes the first set, or with none, part 0."""
    labels = list(names) if parts == 2 else [(name, part) for name in names for part in range(parts)]
    missing = [label for label in labels if label not in samples.variables]
    if missing or len(labels) != len(samples.variables):
        fault = f"they lack {some(missing)}" if missing else f"they have {len(samples.variables)} variables"
        raise InputError(
            f"the samples are not of this graph's QUBO for {parts} parts, of {len(labels)} variables: {fault}"
        )
    chosen = samples.record.sample[:, [samples.variables.index(label) for label in labels]] > 0
    assignments = chosen if parts == 2 else chosen.reshape(len(chosen), len(names), parts).argmax(axis=2)
    return np.ascontiguousarray(assignments, dtype=np.int64)
