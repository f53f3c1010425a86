"""What a run really spent: time for each rank, and FLOPs for each part."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from gridtear_common.arrays import Booleans, Floats, Integers
from simulator.case.case import Case
from simulator.network.cut import CENTRE
from simulator.network.routines import Routine
from simulator.runtime.loop import Count


@dataclass(frozen=True)
class Measurements:
    """FLOPs are for one step, averaged since the grid was last torn. A complex product counts 6, and a sum 2."""

    per_rank: list[dict[str, float]]  # seconds in each stage, since the timers were restarted
    steps: int  # taken in that time
    component_flops: Floats  # for each part, like the next three
    network_flops: Floats
    link_flops: Floats  # a part's products with its links
    factorisations: Integers
    central_flops: float
    solves: float  # of the network, in a step
    links: int  # unknowns of the cut

    @property
    def counted(self) -> dict[str, float]:
        """Beside the QUBO's three terms."""
        return {
            "component_imbalance": float(np.ptp(self.component_flops)),
            "network_imbalance": float(np.ptp(self.network_flops)),
            "cut": float(self.link_flops.sum() + self.central_flops),
        }


class FlopCounter:
    """Multiplies the calls that the loop reports by the FLOPs of the programs and routines that were called."""

    def __init__(self, parts: int) -> None:
        self.steps = self.solves = 0.0
        self._components = np.zeros((2, parts))  # a step, and an iterated feed
        self._solve = np.zeros((2, parts + 1))  # network and links; the centre comes last
        self.component_total = np.zeros(parts)
        self.solve_total = np.zeros_like(self._solve)

    def price_devices(self, case: Case, bus_part: Integers, running: Booleans) -> None:
        self._components[:] = 0
        evaluations = case.settings.evaluations
        parts = len(self.component_total)
        for table in case.tables:
            plan = table.plan
            feed, observe = (program.flops() if program else 0 for program in (plan.feed, plan.observe))
            for substeps in np.unique(table.substeps).tolist():
                devices = np.bincount(
                    bus_part[table.bus[running[table.unit] & (table.substeps == substeps)]], None, parts
                )
                step = evaluations * (observe + (0 if plan.iterated else feed))
                if advance := plan.advancing(substeps):
                    step += advance.flops(substeps) + (evaluations - 1) * advance.flops(substeps * advance.predicts)
                self._components += np.outer([step, feed if plan.iterated else 0], devices)

    def price_network(self, by_rank: list[Counter[tuple[Routine, int]]]) -> None:
        self._solve[:] = 0
        for flops in by_rank:
            for (routine, part), count in flops.items():
                self._solve[int(routine not in (Routine.FORWARD, Routine.BACKWARD)), part] += count

    def add(self, steps: int, counts: Floats) -> None:
        self.steps += steps
        self.solves += counts[Count.SOLVES]
        self.component_total += steps * self._components[0] + counts[Count.ITERATED_FEEDS] * self._components[1]
        self.solve_total += counts[Count.SOLVES] * self._solve

    def report(
        self, per_rank: list[dict[str, float]], steps: int, factorisations: Counter[int], links: int
    ) -> Measurements:
        share = 1 / max(1.0, self.steps)
        network, cut = share * self.solve_total
        made = np.array([factorisations[part] for part in range(len(self.component_total))])
        components = share * self.component_total
        return Measurements(
            per_rank, steps, components, network[:CENTRE], cut[:CENTRE], made, cut[CENTRE], share * self.solves, links
        )
