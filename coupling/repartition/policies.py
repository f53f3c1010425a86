"""Policies: each looks at a situation, and says whether to repartition."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Protocol

from partitioner import CostGraph, Split

_UNTOLD: Any = None


@dataclass(frozen=True)
class Situation:
    """What a policy is told: after each change of topology, and now and then in between."""

    time: float  # simulated seconds, like the next
    until: float
    topology_changed: bool
    idle: float  # the share of the time that the average rank has just spent waiting, as measured
    step_seconds: float  # predicted, for the present split
    saving_seconds: float  # predicted for the rest of the run, were the grid split again now
    cost_seconds: float  # expected of annealing, moving and factorising
    # As the grid stands: without open or dead branches, and units that have stopped. Only a user's policy gets these.
    graph: CostGraph = field(default=_UNTOLD, compare=False, repr=False)
    split: Split = field(default=_UNTOLD, compare=False, repr=False)


class Policy(Protocol):
    def decide(self, situation: Situation) -> bool | Split:
        """True has gridtear search for a split."""


class Always:
    def decide(self, situation: Situation) -> bool:
        return situation.topology_changed


class Auto:
    def decide(self, situation: Situation) -> bool:
        return situation.saving_seconds > situation.cost_seconds


POLICIES: dict[str, Policy] = {"always": Always(), "auto": Auto()}
