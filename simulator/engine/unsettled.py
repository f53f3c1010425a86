"""The tally of solves whose iterations did not settle."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from simulator.runtime.loop import MOST_ITERATIONS, Count


class Unsettled(NamedTuple):
    """A checkpoint holds these fields, in this order."""

    solves: float = 0.0
    first_time: float = 0.0
    worst_change: float = 0.0

    def plus(self, counts: Sequence[float]) -> Unsettled:
        """With those of one more interval of the loop."""
        if not counts[Count.UNCONVERGED]:
            return self
        return Unsettled(
            self.solves + counts[Count.UNCONVERGED],
            self.first_time if self.solves else counts[Count.FIRST_UNCONVERGED_TIME],
            max(self.worst_change, counts[Count.WORST_CHANGE]),
        )

    @property
    def warnings(self) -> list[str]:
        if not self.solves:
            return []
        return [
            f"the network's iterations had not settled after {MOST_ITERATIONS} rounds in {self.solves:.0f} solves, "
            f"first at {self.first_time:.3f} s; currents were then off by up to {self.worst_change:.1g} per unit"
        ]
