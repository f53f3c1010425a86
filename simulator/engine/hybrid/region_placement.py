"""An excerpt on the ranks of the whole grid, or on rank 0 alone."""

from __future__ import annotations

from collections.abc import Callable

from gridtear_common.arrays import Array, Integers
from simulator.case.case import Case
from simulator.domains.switching import Pole
from simulator.engine.placement import Placement
from simulator.network.cuts.sharing import is_shared
from simulator.runtime.loop import Interval
from simulator.runtime.rank_group import RankGroup


class RegionPlacement(Placement):
    """One that lies within one rank's parts runs on rank 0, which is free then, and so needs no message."""

    _poles: list[Pole] | None = None

    def __init__(self, case: Case, whole: Placement, present: Callable[[], Interval]) -> None:
        self._whole_grid = whole
        self._alone = RankGroup()
        super().__init__(case, self._alone, present, whole.prices, beside=whole)

    def _group_for(self, assignment: Integers) -> RankGroup:
        whole = self._whole_grid
        return whole.group if is_shared(assignment, whole.parts, whole.ranks) else self._alone

    def watch_poles(self, poles: list[Pole]) -> None:
        self._poles = poles
        super().watch_poles(poles)

    def tear(self, assignment: Integers, solution: Array) -> None:
        if (group := self._group_for(assignment)) is not self.group:
            self._take_ranks(group)
            self._revision = self._revision._replace(poles=self._poles)
        super().tear(assignment, solution)

    def move_to(self, assignment: Integers) -> None:
        if self._group_for(assignment) is self.group:
            super().move_to(assignment)
        else:
            self.collect_devices()
            self.tear(assignment, self.solution())
