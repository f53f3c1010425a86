"""What a run really spent: time for each rank, and FLOPs for each part."""

from __future__ import annotations

import operator
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Booleans, Floats, Integers
from simulator.case.case import Case
from simulator.network.cuts.central import CENTRE
from simulator.network.cuts.sharing import Chains
from simulator.network.routines import Routine
from simulator.runtime.loop import Count
from simulator.runtime.timers import Stage


class Timers(NamedTuple):
    """Since they were restarted."""

    steps: int  # by which the run has moved on
    seconds: Floats  # (ranks, stages)


def by_stage(seconds: Iterable[Floats]) -> list[dict[str, float]]:
    return [{stage.name.lower(): float(own[stage]) for stage in Stage} for own in seconds]


@dataclass(frozen=True)
class Measurements:
    """FLOPs are for one step, averaged since the grid was last torn. A complex product counts 6, and a sum 2.

    A step of a hybrid run includes all those that its regions take in EMT meanwhile.
    """

    per_rank: list[dict[str, float]]  # seconds in each stage, since the timers were restarted
    steps: int  # computed in that time: each piece of a divided step counts, and so does one that was undone
    whole_steps: int  # by which the run has moved on
    component_flops: Floats  # for each part, like the next three
    network_flops: Floats
    link_flops: Floats  # a part's products with its links
    factorisations: Integers
    central_flops: float
    solves: float  # of the network, in a step
    links: int  # unknowns of the cut
    cut: str  # the kind that was last in use
    messages: float  # that follow each other in a step, were each part on a rank of its own
    busiest_flops: float  # of one part. Domains take turns, so each one's busiest counts

    @property
    def critical_path(self) -> dict[str, float]:
        """Were each part on a rank of its own: the busiest part's work, then the centre's, and the messages."""
        return {"flops": float(self.busiest_flops + self.central_flops), "messages": self.messages}

    @property
    def counted(self) -> dict[str, float]:
        """Beside the QUBO's three terms."""
        return {
            "component_imbalance": float(np.ptp(self.component_flops)),
            "network_imbalance": float(np.ptp(self.network_flops)),
            "cut": float(self.link_flops.sum() + self.central_flops),
        }


class _Totals(NamedTuple):
    flops: Floats  # (3, parts + 1): of components, network and links; the centre comes last
    solves: float
    messages: float
    busiest: float

    def plus(self, other: _Totals) -> _Totals:
        return _Totals._make(map(operator.add, self, other))


class FlopCounter:
    """Multiplies the calls that the loop reports by the FLOPs of the programs and routines that were called."""

    def __init__(self, case: Case, unit_flops: Floats, bus_part: Integers, parts: int, running: Booleans) -> None:
        self._unit_flops = unit_flops
        self._unit_part = bus_part[case.units.bus]
        self._components: Floats = np.array(
            [np.bincount(self._unit_part, each * running, parts) for each in self._unit_flops]
        )
        self._solve = np.zeros((2, parts + 1))  # network and links; the centre comes last
        self._evaluations = case.settings.evaluations
        self._cut = "central"
        self._chains = Chains()
        self._steps = self._solves = self._messages = 0.0
        self._component_total = np.zeros(parts)
        self._solve_total = np.zeros_like(self._solve)
        self._unpriced = [0.0, 0.0, 0.0]  # steps, iterated feeds and solves since the prices last changed
        self._excerpt: FlopCounter | None = None
        self._earlier_excerpts = _Totals(np.zeros((3, parts + 1)), 0.0, 0.0, 0.0)

    def include(self, excerpt: FlopCounter) -> None:
        """The steps in EMT that are taken within its own."""
        if self._excerpt and self._excerpt is not excerpt:
            self._earlier_excerpts = self._earlier_excerpts.plus(self._excerpt._totals())
        self._excerpt = excerpt

    def start_or_stop(self, units: list[int], running: Booleans) -> None:
        self._settle()
        for unit in units:
            self._components[:, self._unit_part[unit]] += self._unit_flops[:, unit] * (1 if running[unit] else -1)

    def price_network(self, by_rank: list[Counter[tuple[Routine, int]]], cut: str, chains: Chains) -> None:
        self._settle()
        self._cut = cut
        self._chains = chains
        self._solve[:] = 0
        for flops in by_rank:
            for (routine, part), count in flops.items():
                if routine != Routine.COMPLETE:  # that is output
                    self._solve[int(routine not in (Routine.FORWARD, Routine.BACKWARD)), part] += count

    def add(self, counts: Sequence[float]) -> None:
        self._unpriced[0] += counts[Count.COMPUTED]
        self._unpriced[1] += counts[Count.ITERATED_FEEDS]
        self._unpriced[2] += counts[Count.SOLVES]

    def _settle(self) -> None:
        steps, feeds, solves = self._unpriced
        self._unpriced = [0.0, 0.0, 0.0]
        self._steps += steps
        self._solves += solves
        cut, reduction, channels = self._chains
        self._messages += solves * (cut + reduction * (feeds > 0)) + steps * self._evaluations * channels
        self._component_total += steps * self._components[0] + feeds * self._components[1]
        self._solve_total += solves * self._solve

    def _totals(self) -> _Totals:
        self._settle()
        flops = np.vstack([np.append(self._component_total, 0.0), self._solve_total])
        own = _Totals(flops, self._solves, self._messages, float(flops[:, :CENTRE].sum(axis=0).max()))
        return own.plus(self._earlier_excerpts).plus(self._excerpt._totals()) if self._excerpt else own

    def report(
        self, per_rank: list[dict[str, float]], steps: tuple[int, int], factorisations: Counter[int], links: int
    ) -> Measurements:
        """`steps` are those computed, and the whole ones."""
        totals = self._totals()
        share = 1 / max(1.0, self._steps)
        components, network, cut = share * totals.flops
        made = np.array([factorisations[part] for part in range(len(self._component_total))])
        of_parts = components[:CENTRE], network[:CENTRE], cut[:CENTRE], made
        solves, messages, busiest = share * totals.solves, share * totals.messages, share * totals.busiest
        return Measurements(per_rank, *steps, *of_parts, cut[CENTRE], solves, links, self._cut, messages, busiest)


def unit_flops(case: Case) -> Floats:
    """For each unit: of a step, and of an iterated feed."""
    flops = np.zeros((2, len(case.units)))
    evaluations = case.settings.evaluations
    for table in case.tables:
        plan = table.plan
        feed, observe = (program.flops() if program else 0 for program in (plan.feed, plan.observe))
        flops[1, table.unit] += feed if plan.iterated else 0
        for substeps in np.unique(table.substeps).tolist():
            step = evaluations * (observe + (0 if plan.iterated else feed))
            if advance := plan.advancing(substeps):
                step += advance.flops(substeps) + (evaluations - 1) * advance.flops(substeps * advance.predicts)
            flops[0, table.unit[table.substeps == substeps]] += step * table.duty
    return flops
