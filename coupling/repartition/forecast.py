"""How the scheduled events will shift the load, so that a split is judged over the rest of the run."""

from __future__ import annotations

import itertools

import numpy as np

from coupling.timing.weights import Weights
from gridtear_common.arrays import Floats, Integers
from simulator.engine.engine import Engine
from simulator.events.actions import Action, SetBranches, SetUnit

_MOST_INSTANTS = 100  # the last one that is looked at stands for the rest of the run


class Forecast:
    def __init__(self, engine: Engine, weights: Weights) -> None:
        self._engine = engine
        self._weights = weights
        self._actions: list[Action] = []
        self._times: Floats = np.zeros(0)
        self._shifts: list[tuple[Integers, Floats]] = []  # at each time: the buses whose load changes, and by how much

    def _look_ahead(self, coming: list[Action]) -> None:
        conditions = self._engine.placement.conditions.copy()
        loads = self._weights.loads(conditions.running, conditions.live)
        times = []
        self._shifts = []
        for time, group in itertools.islice(itertools.groupby(coming, lambda each: each.at), _MOST_INSTANTS):
            for change in (action.change for action in group):
                if isinstance(change, SetUnit):
                    conditions.set_unit(change.unit, change.online)
                elif isinstance(change, SetBranches):
                    for row in change.rows:
                        conditions.set_branch(row, change.closed)
            before = loads
            loads = self._weights.loads(conditions.running, conditions.live)
            buses = np.flatnonzero(loads != before)
            times.append(time)
            self._shifts.append((buses, (loads - before)[buses]))
        self._actions = coming
        self._times = np.array(times)

    def periods(self, bus_rank: Integers, work: Floats, until: float) -> tuple[Floats, Floats]:
        """From one change of topology to the next: the steps, and each rank's work in one. `work` is the present."""
        engine = self._engine
        coming = [each for each in engine.pending if isinstance(each.change, SetUnit | SetBranches) and each.at < until]
        is_known = len(coming) <= len(self._actions) and coming == self._actions[len(self._actions) - len(coming) :]
        if not is_known or (coming and len(self._times) == _MOST_INSTANTS and coming[0].at > np.median(self._times)):
            self._look_ahead(coming)
        first = int(np.searchsorted(self._times, coming[0].at)) if coming else len(self._times)
        shifts = [np.bincount(bus_rank[buses], by, len(work)) for buses, by in self._shifts[first:]]
        steps = np.diff([engine.time, *self._times[first:], until]) / engine.case.settings.step
        return steps, np.cumsum([work, *shifts], axis=0)


def saving(steps: Floats, gains: Floats, cost: float) -> float:
    """From each period's gain a step. A split that is better only for a while must be paid for again, to leave it."""
    so_far = np.cumsum(steps * gains)
    return float(max(so_far[-1], so_far.max() - cost))
