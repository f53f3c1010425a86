"""Switches both sides of a hybrid run. RMS holds the whole grid, so it decides, and keeps the record."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from gridtear_common.arrays import Array
from simulator.domains.rms.domain import PhasorDomain, PhasorSwitching
from simulator.engine.hybrid.regions import Regions
from simulator.engine.placement import Placement
from simulator.engine.snapshots import joined, section
from simulator.events.actions import Action, Change, SetDomain
from simulator.events.conditions import Earlier
from simulator.events.orders import Raised


class HybridSwitching(PhasorSwitching):
    def __init__(self, placement: Placement) -> None:
        assert isinstance(placement.domain, PhasorDomain)
        super().__init__(placement.domain, placement.conditions, placement)
        self.regions = Regions(placement, self._faults, self._notes, self._restarts)
        self._changes: list[Change] = []  # of this instant

    @property
    def warnings(self) -> list[str]:
        return [*super().warnings, *self.regions.warnings]

    @property
    def is_waiting(self) -> bool:
        run = self.regions.run
        return bool(self.regions.orders or (run and run.is_switching))

    def ignore_orders(self) -> None:
        super().ignore_orders()
        self.regions.obeys_orders = False
        if self.regions.run:
            self.regions.run.breakers.ignore_orders()

    def interrupts(self, time: float) -> bool:
        return bool(self.regions.orders)

    def apply(self, actions: Sequence[Action], raised: Sequence[Raised], time: float) -> Earlier:
        """The orders that EMT has carried out came first."""
        regions = self.regions
        members, run = regions.members, regions.run
        for order in raised:  # or a device that now moves to EMT would raise it there again
            self._ranks.set_value(order.device, order.row, 0.0)
        regions.prepare(actions, time)
        before = regions.before_switching()
        self._changes = []
        for at, order in regions.orders:
            self._carry_out(order, at)
        regions.orders.clear()
        if regions.run is run:  # a new one has the conditions of RMS, from before those orders
            self._changes = []
        earlier = super().apply([each for each in actions if not isinstance(each.change, SetDomain)], raised, time)
        regions.switched(earlier, self._changes, before, time)
        if regions.run:
            regions.run.follow(self._changes, actions, self._conditions.live)
        earlier.breaker_moved |= members is not regions.members
        return earlier

    def _change(self, change: Change, time: float) -> bool:
        self._changes.append(change)
        return super()._change(change, time)

    def snapshot(self) -> dict[str, Array]:
        return super().snapshot() | joined({"regions": self.regions.snapshot()})

    def restore(self, snapshot: Mapping[str, Array], past_faults: list[Action], solution: Array) -> Array:
        solution = super().restore(snapshot, past_faults, solution)
        self.regions.restore(section(snapshot, "regions"), past_faults)
        return solution
