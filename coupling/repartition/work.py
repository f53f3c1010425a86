"""Each rank's work in a step, as a run goes on: the model's, corrected by what only the timers can show."""

from __future__ import annotations

import numpy as np

from coupling.timing.calibration import Calibration
from coupling.timing.model import StepTime, spread_out
from coupling.timing.weights import Weights
from gridtear_common.arrays import Booleans, Floats, Integers
from simulator.costs.inventory import inventory_of
from simulator.engine.engine import Engine
from simulator.engine.measurements import Timers
from simulator.runtime.timers import Stage

_DEARER = 1.15  # one rank's devices must seem so much dearer than another's, twice in a row, to be believed
_STALE = 0.05  # of a step: once the work has shifted by more, the ranks are asked what they really run
_TELLING_SHARE = 0.05  # of a rank's work: a stage with less tells nothing of its core


class Work:
    _time: StepTime
    _tearings: int
    _unit_rank: Integers
    _running: Booleans  # as `_time` has them, like the next
    _solved: Floats

    def __init__(self, engine: Engine, weights: Weights, calibration: Calibration) -> None:
        self._engine = engine
        self.weights = weights
        self._calibration = calibration
        self._dearness = np.ones(len(weights.units))  # for each unit: its time over the model's
        self._suspicion = np.ones(engine.placement.ranks)  # the same for each rank, in the last window alone
        self._window: tuple[int, Timers] | None = None
        self._region_changes = 0  # when it was opened
        self.idle = 0.0  # a share of the time, as last measured
        self.pace = 1.0  # measured over predicted work
        self.take_stock()

    def present(self) -> StepTime:
        """It asks nothing of the ranks, and so is cheap enough for every trip of a cascade."""
        placement = self._engine.placement
        running = placement.conditions.running
        if len(changed := np.flatnonzero(running != self._running)):
            self._running[changed] = running[changed]
            self._add(changed, np.where(running[changed], 1, -1) * self._dearness[changed])
        # An update leaves dead buses in the factors, and new ones do not.
        if placement.owes_network or self._tearings != placement.tearings:
            self._tearings = placement.tearings
            earlier, self._solved = self._solved, self._guessed_network()
            share = np.divide(self._solved, earlier, out=np.zeros(len(earlier)), where=earlier > 0)
            network = np.where(share, share * self._time.network, self._solved)
            self._time = self._time._replace(network=network)
            self._in_stock = np.zeros(placement.ranks)  # that guess knows neither their links nor their fill
        return self._time

    def _guessed_network(self) -> Floats:
        placement = self._engine.placement
        network = self.weights.network
        bus_rank, live = placement.bus_rank[: len(network)], placement.conditions.live[: len(network)]
        return np.bincount(bus_rank, network * live, placement.ranks).astype(float)

    def take_stock(self) -> None:
        inventory = inventory_of(self._engine)
        self.expect(self._calibration.step_time(inventory))
        self.steepness = self._calibration.steepness(max(inventory.bytes()))
        guessed = np.bincount(self._unit_rank, self.weights.units * self._running, inventory.ranks)
        self._scale = float(self._time.components.sum() / guessed.sum()) if guessed.any() else 1.0
        self._add(slice(None), self._running * (self._dearness - 1))
        self._in_stock = self._time.work

    def expect(self, time: StepTime) -> None:
        """Of a new split. It stands until the timers have something to compare, which a short run never waits for."""
        placement = self._engine.placement
        self._time = time
        self._in_stock = np.zeros(placement.ranks)
        self._tearings = placement.tearings
        self._unit_rank = placement.bus_rank[self.weights.unit_bus]
        self._running = placement.conditions.running.copy()
        self._solved = self._guessed_network()

    def _add(self, units: slice | Integers, times: Floats) -> None:
        components = self._time.components
        added = np.bincount(self._unit_rank[units], times * self.weights.units[units], len(components))
        self._time = self._time._replace(components=np.maximum(components + self._scale * added, 0.0))

    def loads(self) -> Floats:
        """For each bus. A rank's work follows their sum, to the power of `steepness`."""
        placement = self._engine.placement
        conditions = placement.conditions
        loads = self.weights.loads(conditions.running * self._dearness, conditions.live)
        work = self.present().work[: min(placement.parts, placement.ranks)]
        return self.weights.matched(loads, placement.bus_rank[: len(loads)], spread_out(work, 1 / self.steepness))

    def measure(self) -> bool:
        """Close a window of the timers, and open the next. False if it had no step, or new factors spoilt it."""
        placement = self._engine.placement
        earlier, self._window = self._window, (placement.tearings, placement.timers())
        changes, self._region_changes = self._region_changes, placement.regions.changes if placement.regions else 0
        if earlier is None or earlier[0] != placement.tearings or earlier[1].steps >= self._window[1].steps:
            return False
        if np.abs(self.present().work - self._in_stock).max() > _STALE * self._in_stock.max():
            self.take_stock()
        before, after = earlier[1], self._window[1]
        spent = (after.seconds - before.seconds).T / (after.steps - before.steps)
        # Not the idle timers themselves, which also run while rank 0 writes, or while a user's own code does.
        work = spent[Stage.COMPONENTS] + spent[Stage.NETWORK]
        shared = spent[Stage.CUT] + spent[Stage.COMMUNICATION]
        self.idle = float((work.max() - work.mean()) / (work.max() + shared.min()))
        if (regions := placement.regions) and (regions.run or regions.changes != changes):
            return True  # the timers hold steps of EMT too
        self._believe(spent[Stage.COMPONENTS], spent[Stage.NETWORK])
        present = self.present()
        self.pace = float(work.mean() / (present.components + present.network).mean())
        return True

    def _believe(self, components: Floats, network: Floats) -> None:
        """Stalled motors make their rank's devices dearer, but not its solve. A slow core slows both alike."""
        present = self.present()
        tells = np.minimum(present.components, present.network) > _TELLING_SHARE * present.work.max()
        suspicion = np.ones(len(tells))
        if tells.any():
            ratio = components[tells] / present.components[tells] * present.network[tells] / network[tells]
            suspicion[tells] = ratio / ratio.min()
        believed = np.minimum(suspicion, self._suspicion)
        self._suspicion = suspicion
        if believed.max() > _DEARER:
            dearness = self._dearness * believed[self._unit_rank]
            dearness /= dearness.min()
            self._add(slice(None), self._running * (dearness - self._dearness))
            self._dearness = dearness
            self._suspicion[:] = 1.0
