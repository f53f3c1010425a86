"""Weighted graphs in, splits out. Knows nothing of electricity or MPI."""

from partitioner.api import candidates, partition
from partitioner.graph import CostGraph
from partitioner.objectives.objective import Balance, Estimates, Objective, estimates, make_objective
from partitioner.samplers import make_sampler
from partitioner.split import Split

__all__ = [
    "Balance",
    "CostGraph",
    "Estimates",
    "Objective",
    "Split",
    "candidates",
    "estimates",
    "make_objective",
    "make_sampler",
    "partition",
]
