"""The extremes of the buses' frequencies through a run, and of the branches' loading at an instant."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from gridtear_common.arrays import Array, Floats
from simulator.analysis.recovery import ALIKE
from simulator.domains.catalogue import FREQUENCY
from simulator.domains.flows import Flows, measured_ends
from simulator.engine.engine import Engine


class Frequencies:
    """A watcher of every bus's meter."""

    def __init__(self, engine: Engine, every: float) -> None:
        self.every = every
        self.signals = engine.catalogue.choose(engine.catalogue.further(FREQUENCY) or []).selection
        self._conditions = engine.placement.conditions
        nominal = engine.case.grid.frequency
        self.extremes = np.array([[nominal, 0.0, 0.0]] * 2)  # the lowest and the highest: hertz, the time and the bus

    def snapshot(self) -> dict[str, Array]:
        return {"extremes": self.extremes.copy()}

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        self.extremes = snapshot["extremes"].copy()

    def note_switching(self, time: float, is_scheduled: bool) -> None:
        pass

    def watch(self, times: Floats, values: Floats) -> None:
        buses = self.signals.bus
        if not (live := self._conditions.live[buses]).all():
            buses, values = buses[live], values[:, live]
        if not values.size:
            return
        for extreme, sign, place in zip(self.extremes, (-1, 1), (values.argmin(), values.argmax()), strict=True):
            row, column = divmod(place, len(buses))
            if sign * (values[row, column] - extreme[0]) > 0:
                first = np.argmax(np.abs(values[row] - values[row, column]) <= ALIKE)
                extreme[:] = values[row, column], times[row], buses[first]


class Loading:
    """Apparent power over the first rating, at both ends of each branch that has one."""

    def __init__(self, engine: Engine) -> None:
        self._placement = placement = engine.placement
        grid = engine.case.grid
        phasors = placement.domain.phasors()
        ratings = grid.branches.ratings[:, 0]
        rated = {
            label: end for label, end in measured_ends(engine.case.units, phasors).items() if ratings[end // 2] > 0
        }
        ends = np.array(list(rated.values()), dtype=np.int64)
        self._labels = list(rated)
        self._ratings = ratings[ends // 2]
        self._flows = Flows(engine.case, phasors, ends)
        unjudged = engine.case.power_flow.grid.branches.in_service.copy()  # without the feeders of composite loads
        unjudged[ends[ends < 2 * len(unjudged)] // 2] = False
        self.unjudged = int(np.count_nonzero(unjudged))

    def highest(self) -> tuple[float, str] | None:
        """Now, with the label of that end."""
        if not self._labels:
            return None
        readings = self._placement.read_now(self._flows.selection)
        shares = np.abs(self._flows.values(np.zeros(1), readings[None], self._placement.conditions)[0]) / self._ratings
        end = int(shares.round(7).argmax())  # of equal circuits, the first on any split
        return float(shares[end]), self._labels[end]
