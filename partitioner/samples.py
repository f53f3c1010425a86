"""The whole QUBO, sampled as it stands, as the paper does. Models and samples travel in dimod's own formats."""

from __future__ import annotations

import io
import shutil
from dataclasses import replace
from pathlib import Path
from typing import Any

import dimod
import numpy as np

from gridtear_common.arrays import Floats, Integers
from gridtear_common.errors import InputError
from gridtear_common.files import read_bytes, read_json, replacing, write_json
from partitioner.graph import CostGraph
from partitioner.objectives.objective import Objective, make_objective
from partitioner.objectives.qubo import assignments_of
from partitioner.samplers import make_sampler
from partitioner.split import Split


def draw(model: dimod.BinaryQuadraticModel, sampler: Any, reads: int, seed: int = 0, **options: Any) -> dimod.SampleSet:
    """Sample a model. `reads` and `seed` go to a sampler that takes them. The `info` names the sampler."""
    preset = make_sampler(sampler, **options)
    wanted = {"num_reads": reads, "seed": seed}
    samples = preset.sample(model, **{name: value for name, value in wanted.items() if name in preset.parameters})
    samples.info["sampler"] = preset.name
    return samples


def judge_samples(
    graph: CostGraph, samples: dimod.SampleSet, objective: str | Objective = "paper", parts: int = 2
) -> tuple[Integers, Floats]:
    """Each sample's assignment, and its energy computed anew: stored energies may lack the constant, or be scaled."""
    judge = make_objective(graph, objective, parts)
    assignments = assignments_of(samples, graph.buses, parts)
    distinct, places = np.unique(assignments, axis=0, return_inverse=True)
    return assignments, np.array([judge.energy(assignment, parts) for assignment in distinct])[places.reshape(-1)]


def best_split(
    graph: CostGraph, samples: dimod.SampleSet, objective: str | Objective = "paper", parts: int = 2
) -> Split:
    """The best sample that leaves no part empty, as it was drawn."""
    assignments, energies = judge_samples(graph, samples, objective, parts)
    for assignment in assignments[np.argsort(energies, kind="stable")]:
        if np.bincount(assignment, minlength=parts).all():
            told = {name: value for name, value in samples.info.items() if isinstance(value, str | int | float)}
            sampling = {**told, "reads": int(samples.record.num_occurrences.sum())}
            if "emulated" in told:  # dimod saves it as a number
                sampling["emulated"] = bool(told["emulated"])
            return replace(Split.of(graph, assignment, objective), sampling=sampling)
    raise InputError(f"none of the {len(assignments)} samples fills all {parts} parts")


def save_qubo(path: str | Path, model: dimod.BinaryQuadraticModel) -> None:
    """`dimod.BinaryQuadraticModel.from_file` reads it. The format carries its own version."""
    with replacing(Path(path)) as scratch, scratch.open("wb") as file, model.to_file() as content:
        shutil.copyfileobj(content, file)


def load_qubo(path: str | Path) -> dimod.BinaryQuadraticModel:
    content = read_bytes(Path(path))
    try:
        return dimod.BinaryQuadraticModel.from_file(io.BytesIO(content))
    except Exception as error:  # dimod checks little, so damage surfaces as any kind
        raise InputError(f"{path}: not a model that dimod saved: {error}") from None


def save_samples(path: str | Path, samples: dimod.SampleSet) -> None:
    """The JSON of `SampleSet.to_serializable`, which carries its own version."""
    write_json(Path(path), samples.to_serializable())


def load_samples(path: str | Path) -> dimod.SampleSet:
    content = read_json(Path(path))
    if content.get("type") != "SampleSet":
        raise InputError(f"{path}: not a sample set; expected the JSON of dimod's SampleSet.to_serializable()")
    try:
        return dimod.SampleSet.from_serializable(content)
    except Exception as error:  # dimod checks little, so damage surfaces as any kind
        raise InputError(f"{path}: a damaged sample set: {type(error).__name__}: {error}") from None
