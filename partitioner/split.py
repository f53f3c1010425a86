"""A split: the part of each bus, and the file that holds it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gridtear_common.arrays import Integers
from gridtear_common.errors import InputError, some
from gridtear_common.files import read_json, write_json
from gridtear_common.words import every
from partitioner.graph import CostGraph
from partitioner.objectives.objective import Objective, make_objective

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Split:
    """`assignment` gives each bus's part, from 0, in the order of `buses`. No part is empty."""

    buses: tuple[str, ...] = field(repr=False)
    assignment: Integers = field(repr=False)
    parts: int
    energy: float  # the objective's value, with its constant term
    cut_branches: int
    objective: str = "paper"
    sampling: Mapping[str, Any] = field(default_factory=dict)  # the sampler's name, and what it reported
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, graph: CostGraph, assignment: ArrayLike, objective: str | Objective = "paper") -> Split:
        """Judge a given assignment of buses to parts."""
        given = np.asarray(assignment)
        if given.shape != (len(graph),) or given.dtype.kind not in "iub" or given.min() < 0:
            raise InputError(f"a split needs a part, a whole number from 0, for each of the {len(graph)} buses")
        used, numbered = np.unique(given, return_inverse=True)
        warnings = []
        if used[-1] >= len(used):
            warnings.append(
                f"the split leaves parts empty, so its parts {every(used.tolist())} are renumbered 0 to {len(used) - 1}"
            )
        judge = make_objective(graph, objective, len(used))
        energy = judge.energy(numbered)
        cut = graph.cut_branches(numbered)
        return cls(graph.buses, numbered.astype(np.int64), len(used), energy, cut, judge.name, {}, tuple(warnings))

    @classmethod
    def load(
        cls, path: str | Path, graph: CostGraph, objective: str | Objective = "paper", *, dead: Iterable[int] = ()
    ) -> Split:
        """Read a file's `assignment`, and judge it by `objective`.

        It must name the graph's buses, and no others but those of `dead`, which the grid has and the graph leaves out.
        """
        content = read_json(Path(path), FORMAT)
        given = content.get("assignment")
        if not isinstance(given, dict):
            raise InputError(f'{path}: a split needs "assignment", an object that gives each bus its part')
        known = {*graph.buses, *map(str, dead)}
        missing = [name for name in graph.buses if name not in given]
        strange = [name for name in given if name not in known]
        if missing or strange:
            faults = [f"it gives no part to bus {some(missing)}"] if missing else []
            faults += [f"the grid has no bus {some(strange)}"] if strange else []
            raise InputError(f"{path}: this split is not for this grid: {'; '.join(faults)}")
        for name, part in given.items():
            if type(part) not in (int, float) or not 0 <= part < 2**31 or part % 1:
                raise InputError(f"{path}: bus {name} has part {part!r}; expected a whole number from 0")
        split = cls.of(graph, [int(given[name]) for name in graph.buses], objective)
        if content.get("parts", split.parts) != split.parts and not split.warnings:
            warning = f'{path}: "parts" is {content["parts"]!r}, but the assignment has {split.parts}, which are used'
            return replace(split, warnings=(warning,))
        return split

    def save(self, path: str | Path) -> None:
        content = {
            "format": FORMAT,
            "parts": self.parts,
            "energy": self.energy,
            "cut_branches": self.cut_branches,
            "objective": self.objective,
            "sampling": dict(self.sampling),
            "assignment": dict(zip(self.buses, self.assignment.tolist(), strict=True)),
        }
        write_json(Path(path), content, indented=len(self.buses) <= 10_000)
