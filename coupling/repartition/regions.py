"""What a hybrid run's regions take in EMT under one split or another, now and for the rest of the run."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from coupling.timing.calibration import Calibration
from coupling.timing.model import wires_of
from coupling.timing.step_time import region_splits
from coupling.timing.weights import RegionWeights
from gridtear_common.arrays import Booleans, Floats, Integers
from simulator.costs.regions import coming_extents, foresee, present_run
from simulator.engine.engine import Engine

if TYPE_CHECKING:
    from simulator.domains.hybrid.excerpt import Excerpt

_USUAL_LOSS = 0.1  # a share of their time that no search is expected to remove
_OWN_TEARINGS = 3
_TEARINGS_AROUND = 15  # of the whole grid: as long as the search for its split around them, and moving much of it


class Gains(NamedTuple):
    """For each period of the rest of the run."""

    steps: Floats
    seconds: Floats  # in each step

    def plus(self, other: Gains) -> Gains:
        ends = [np.cumsum(each.steps) for each in (self, other)]
        both = np.union1d(*ends)
        own, its = (
            each.seconds[np.minimum(np.searchsorted(at, both), len(at) - 1)]
            for each, at in zip((self, other), ends, strict=True)
        )
        return Gains(np.diff(both, prepend=0.0), own + its)


class RegionWork:
    """By the weights alone. In a run that has no region, all its seconds are zero, and nothing is calibrated."""

    def __init__(self, engine: Engine, calibration: Calibration, until: float) -> None:
        self._engine = engine
        self._calibration = calibration
        self._until = until
        self._present: RegionWeights | None = None
        self._foreseen: dict[bytes, RegionWeights] = {}
        self._left = 0.0  # what the last search could not remove
        for _, members in coming_extents(engine):  # so that the loop waits for no calibration
            if weights := self._weights_of(members):
                weights.least_seconds(engine.placement.ranks, weights.loads())

    def _weighed(self, excerpt: Excerpt) -> RegionWeights:
        wires = wires_of(self._calibration.known_messages())
        return RegionWeights(excerpt, self._engine.placement.parts, self._calibration, wires)

    def present(self) -> tuple[RegionWeights, Floats] | None:
        """With the loads of its buses."""
        if not (run := present_run(self._engine)):
            self._present = None
            return None
        if not self._present or self._present.excerpt is not run.excerpt:
            if not (self._present and np.array_equal(self._present.excerpt.members, run.excerpt.members)):
                self._left = 0.0
            self._present = self._weighed(run.excerpt)
        return self._present, self._present.loads(run.placement.conditions)

    def _weights_of(self, members: Booleans) -> RegionWeights | None:
        if not members.any():
            return None
        if self._is_present(members) and (present := self.present()):
            return present[0]
        if (key := members.tobytes()) not in self._foreseen:
            self._foreseen[key] = self._weighed(foresee(self._engine.case, members).excerpt)
        return self._foreseen[key]

    def _is_present(self, members: Booleans) -> bool:
        regions = self._engine.placement.regions
        return regions is not None and np.array_equal(members, regions.members)

    def seconds(self, assignment: Integers | None = None) -> float:
        """In a step, under that split or the present one."""
        if not (present := self.present()):
            return 0.0
        weights, loads = present
        placement = self._engine.placement
        stepping = weights.time(placement.assignment if assignment is None else assignment, placement.ranks, loads)
        return stepping.seconds + self._calibration.turn_seconds(weights.excerpt, placement.ranks)

    def moving_seconds(self) -> float:
        """A guess at what they add to a repartition."""
        if not (present := self.present()):
            return 0.0
        own = self._calibration.in_emt().tearing_seconds(len(present[0].excerpt.buses))
        return _OWN_TEARINGS * own + _TEARINGS_AROUND * self._calibration.tearing_seconds(self._engine.case.own_buses)

    def _loss(self) -> float:
        if not (present := self.present()):
            return 0.0
        weights, loads = present
        placement = self._engine.placement
        seconds = weights.time(placement.assignment, placement.ranks, loads).seconds
        return max(0.0, seconds - weights.least_seconds(min(placement.parts, placement.ranks), loads))

    def accept(self) -> None:
        """They are split as well as a search splits them."""
        self._left = self._loss()

    def forget(self) -> None:
        self._left = 0.0

    def hope(self) -> float:
        """Without annealing, what a step could gain."""
        loss = self._loss()
        return loss - self._left if loss > self._left + _USUAL_LOSS * self.seconds() else 0.0

    def _periods(self) -> tuple[Floats, list[Booleans]]:
        engine = self._engine
        first, *later = coming_extents(engine)
        times, members = zip(first, *(each for each in later if each[0] < self._until), strict=True)
        return np.diff([*times, self._until]) / engine.case.settings.step, list(members)

    def with_hope(self, gains: Gains, hope: float) -> Gains:
        """That holds while the same buses are in EMT."""
        if not hope:
            return gains
        steps, members = self._periods()
        return gains.plus(Gains(steps, hope * np.array([self._is_present(each) for each in members])))

    def with_gains(self, gains: Gains, assignment: Integers) -> Gains:
        """Those of that split over the present one, in the regions that are to come too."""
        placement = self._engine.placement
        if not placement.regions:
            return gains
        steps, members = self._periods()
        seconds = np.zeros(len(steps))
        for period, weights in enumerate(map(self._weights_of, members)):
            if weights:
                loads = present[1] if (present := self.present()) and present[0] is weights else weights.loads()
                before, after = (
                    weights.time(each, placement.ranks, loads) for each in (placement.assignment, assignment)
                )
                seconds[period] = before.seconds - after.seconds
        return gains.plus(Gains(steps, seconds))

    def laid_over(self, assignment: Integers, sampler: Any, seed: int, effort: float) -> Integers:
        """That split, with the excerpt's buses where they are best: as they are now, in one part, or split anew."""
        if not (present := self.present()):
            return assignment
        weights, loads = present
        placement = self._engine.placement
        kept = assignment.copy()
        kept[weights.buses] = placement.assignment[weights.buses]
        found = [kept if np.bincount(kept, minlength=placement.parts).all() else placement.assignment]
        found += region_splits(weights, loads, found[0], placement.ranks, sampler, seed, effort)
        return min(found, key=self.seconds)
