"""How well one quantity follows another, and the paper's dense formulas with nothing left out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from coupling.studies.measuring.intervals import columns, draws, of_resamples
from gridtear_common.arrays import Floats, Integers
from partitioner import CostGraph
from simulator.domains.traits import traits_of
from simulator.engine.measurements import Measurements


class Agreement(NamedTuple):
    slope: float | None  # of the best line through the origin
    error: float | None  # the root of the mean square of what that line misses, over that of the values
    rank_correlation: float | None  # Spearman's


def agreement(given: ArrayLike, found: ArrayLike) -> Agreement:
    """None for what the values cannot tell, as when one side never varies."""
    first, second = np.asarray(given, dtype=float), np.asarray(found, dtype=float)
    if not (first.any() and second.any()):
        return Agreement(None, None, None)
    slope = float(first @ second / (first @ first))
    error = float(np.linalg.norm(second - slope * first) / np.linalg.norm(second))
    varies = np.ptp(first) > 0 and np.ptp(second) > 0
    return Agreement(
        slope, error, float(np.corrcoef(stats.rankdata([first, second], axis=1))[0, 1]) if varies else None
    )


def agreement_with_intervals(given: Floats, found: Floats) -> dict[str, float | None]:
    """As columns. The intervals are the bootstrap's, over the pairs."""
    resampled = [agreement(given[draw], found[draw]) for draw in draws(len(given))]
    row: dict[str, float | None] = {}
    for name, value, *others in zip(Agreement._fields, agreement(given, found), *resampled, strict=True):
        column = name.replace("_", " ")
        row |= {column: None} if value is None else columns(column, of_resamples(value, others))
    return row


class Formulas(NamedTuple):
    """Real FLOPs in one solve."""

    network: float  # of all parts together
    network_imbalance: float
    cut: float


def unsimplified(graph: CostGraph, assignment: Integers, links: float | None = None) -> Formulas:
    """By default the links are the cut branches. Each part has products with all of them, however many parts."""
    sizes = np.bincount(assignment, minlength=2)
    network = 2 * sizes**2 - sizes
    links = int(graph.is_cut(assignment).sum()) if links is None else links
    cut = 4 * links * (len(graph) - 1) + links + 2 * links**2 - links
    return Formulas(float(network.sum()), float(np.ptp(network)), float(cut))


def over_formulas(graph: CostGraph, assignment: Integers, counts: Measurements, domain: str) -> dict[str, float | None]:
    """A dense run's counts over the formulas. For `links`, M is the links that the run had, not the cut branches."""
    factor = traits_of(domain).dense_flops * counts.solves
    formulas = unsimplified(graph, assignment)
    linked = unsimplified(graph, assignment, counts.links / traits_of(domain).phases)
    return {
        "network over formula": float(counts.network_flops.sum()) / (factor * formulas.network),
        "cut over formula": counts.counted["cut"] / (factor * formulas.cut) if formulas.cut else None,
        "links over formula": counts.counted["cut"] / (factor * linked.cut) if linked.cut else None,
    }
