"""What the studies of raw samples share: the whole QUBO is sampled as it stands, with no coarsening or refinement."""

from __future__ import annotations

import time
from typing import Any, NamedTuple

import numpy as np

from coupling.studies.common.grids import reference_split
from coupling.studies.common.study import Row, Study
from coupling.studies.measuring.intervals import columns, of_mean
from gridtear_common.arrays import Floats, Integers
from partitioner import Objective
from partitioner.metrics import assess, relative_error
from partitioner.objectives.qubo import qubo, with_squares
from partitioner.samples import draw, judge_samples

SMALL_GRIDS = ("case14", "case30", "case57")  # those of the paper's figures 4 and 5
VARIED = ("num_reads", "annealing_time", "num_sweeps")


class Reads(NamedTuple):
    row: Row
    assignments: Integers
    errors: Floats
    counts: Integers


def optimum_of(study: Study, name: str, objective: Objective) -> Row:
    def solve() -> Row:
        split = reference_split(objective)
        return {"energy": split.energy, "proved": bool(split.sampling.get("proved")), "assignment": split.assignment}

    optimum = study.remember(f"optimum of {name}", solve)
    if not optimum["proved"]:
        study.warn(f"{name}: HiGHS proved no optimum, so errors are against the lowest energy that was found")
    return optimum


def whole_qubo(study: Study, objective: Objective) -> Any:
    """For an objective that is no QUBO, the one that a search proposes splits from."""
    if any(balance.form in ("heaviest", "limit") for balance in objective.balances):
        study.warn(f"{objective.name} is no QUBO: squares stand in for its busiest part, and it judges the samples")
    return qubo(objective.graph, with_squares(objective))


def read(
    model: Any,
    objective: Objective,
    sampler: Any,
    reads: int,
    seed: int,
    optimum: float,
    options: dict[str, Any],
    target: float = 0.0,
) -> Reads:
    """For a QPU, real or emulated, a read takes its annealing time, as in the paper. Otherwise, its wall time."""
    began = time.perf_counter()
    samples = draw(model, sampler, reads, seed, **options)
    seconds = time.perf_counter() - began
    counts = samples.record.num_occurrences
    info = samples.info
    assignments, energies = judge_samples(objective.graph, samples, objective)
    each = info["annealing_time"] / 1e6 if "annealing_time" in info else seconds / counts.sum()
    quality = assess(energies, optimum, each, counts, target=target)
    row: Row = {"reads": quality.reads, "hits": quality.hits}
    for column, interval in zip(("mean_L", "L_min", "seconds_to_solution"), quality[2:], strict=True):
        row |= columns(column, interval, "_")
    if "chains_read" in info:
        shares = np.repeat(samples.record.broken_chains, counts) / model.num_variables
        row |= columns("broken_chain_share", of_mean(shares), "_") | {"qubits": info["qubits"]}
    row |= {name: info[name] for name in ("embedding_seconds", "qpu_access_seconds") if name in info}
    return Reads(row | {"wall_seconds": seconds}, assignments, relative_error(energies, optimum), counts)
