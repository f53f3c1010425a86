"""What the studies of raw samples share: the whole QUBO is sampled as it stands, with no coarsening or refinement."""

from __future__ import annotations

import time
from typing import Any, NamedTuple

from coupling.studies.common.grids import reference_split
from coupling.studies.common.study import Row, Study
from gridtear_common.arrays import Floats, Integers
from gridtear_common.errors import InputError
from partitioner import CostGraph, make_sampler
from partitioner.metrics import assess, relative_error
from partitioner.objectives.qubo import qubo
from partitioner.samples import draw, judge_samples

SMALL_GRIDS = ("case14", "case30", "case57")  # those of the paper's figures 4 and 5
SWEEPS_A_MICROSECOND = 10  # for a classical annealer, sweeps stand in for the annealing time


class Reads(NamedTuple):
    row: Row
    assignments: Integers
    errors: Floats
    counts: Integers


def optimum_of(study: Study, name: str, graph: CostGraph) -> Row:
    def solve() -> Row:
        split = reference_split(graph)
        return {"energy": split.energy, "proved": bool(split.sampling.get("proved")), "assignment": split.assignment}

    optimum = study.remember(f"optimum of {name}", solve)
    if not optimum["proved"]:
        study.warn(f"{name}: HiGHS proved no optimum, so errors are against the lowest energy that was found")
    return optimum


def duration_option(sampler: Any, microseconds: float) -> dict[str, Any]:
    """The option that sets how long one read takes, for a sampler that has one."""
    parameters = make_sampler(sampler).parameters
    if "annealing_time" in parameters:
        return {"annealing_time": microseconds}
    return {"num_sweeps": max(1, round(SWEEPS_A_MICROSECOND * microseconds))} if "num_sweeps" in parameters else {}


def refuse_options_that_vary(study: Study, *names: str) -> None:
    for option in study.arguments.sampler_option:
        if option.partition("=")[0] in ("num_reads", "annealing_time", "num_sweeps", *names):
            raise InputError(f"this study sets {option.partition('=')[0]} itself; see its --help for its own flags")


def read(graph: CostGraph, sampler: Any, reads: int, seed: int, optimum: float, options: dict[str, Any]) -> Reads:
    """For a QPU, real or emulated, a read takes its annealing time, as in the paper. Otherwise, its wall time."""
    model = qubo(graph)
    began = time.perf_counter()
    samples = draw(model, sampler, reads, seed, **options)
    seconds = time.perf_counter() - began
    counts = samples.record.num_occurrences
    info = samples.info
    assignments, energies = judge_samples(graph, samples)
    each = info["annealing_time"] / 1e6 if "annealing_time" in info else seconds / counts.sum()
    quality = assess(energies, optimum, each, counts)
    row: Row = {"reads": quality.reads, "hits": quality.hits}
    for column, interval in zip(("mean_L", "L_min", "seconds_to_solution"), quality[2:], strict=True):
        row |= {column: interval.value, f"{column}_low": interval.low, f"{column}_high": interval.high}
    if "chains_read" in info:
        row |= {"broken_chain_share": info["broken_chains"] / info["chains_read"], "qubits": info["qubits"]}
    row |= {name: info[name] for name in ("embedding_seconds", "qpu_access_seconds") if name in info}
    return Reads(row | {"wall_seconds": seconds}, assignments, relative_error(energies, optimum), counts)
