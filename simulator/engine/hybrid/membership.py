"""Which buses are in EMT, which are to be, and when they may change their domain."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np

from gridtear_common.arrays import Array, Booleans
from gridtear_common.words import every
from simulator.case.case import Case
from simulator.domains.hybrid.equivalent import touching
from simulator.domains.hybrid.extent import Extent, completed, extent_of
from simulator.events.actions import SetDomain
from simulator.events.conditions import Conditions

_WAITED = "buses could change their domain only once their faults had cleared and the waveforms had settled"
_CALLED_OFF = "buses were still waiting to change their domain when a later event called that off"
_KEPT = "end-emt left buses in EMT that cannot be parted from others there"
_UNCHANGED = "events found their buses already in that domain"


class Membership:
    """Each set of buses has an entry for every bus of the grid."""

    def __init__(self, case: Case, notes: dict[str, list[str]]) -> None:
        assert case.first_in_emt is not None and case.settings.hybrid
        self._case = case
        self._notes = notes
        self._step = case.settings.hybrid.step
        self.chosen = case.first_in_emt.copy()  # as the events name them
        self.asked_at = 0.0  # the time of the last of those
        self._wanted = completed(case, self.chosen)
        self.members = np.zeros(len(self.chosen), dtype=bool)
        self.extents: list[tuple[float, Booleans]] = []  # the members from each change on

    @property
    def is_waiting(self) -> bool:
        return bool((self._wanted != self.members).any())

    @property
    def history(self) -> list[Extent]:
        return [extent_of(self._case, *each) for each in self.extents]

    @property
    def warnings(self) -> list[str]:
        if not self.is_waiting:
            return []
        problem = f"buses that were to change their domain at {self.asked_at:g} s never did"
        cause = "as a fault lasted or the waveforms did not settle"
        return [f"{problem}, {cause}: {self._numbers(self._wanted != self.members)}"]

    def _numbers(self, buses: Booleans) -> str:
        return every(self._case.grid.buses.number[np.flatnonzero(buses[: self._case.own_buses])].tolist())

    def _note(self, subject: str, buses: Booleans, time: float) -> None:
        self._notes[subject].append(f"{self._numbers(buses)} at {time:g} s")

    def choose(self, change: SetDomain, time: float) -> None:
        named = np.isin(np.arange(len(self.chosen)), change.buses)
        self.chosen[named] = change.in_emt
        earlier, self._wanted = self._wanted, completed(self._case, self.chosen)
        if not change.in_emt and (kept := named & self._wanted).any():
            self._note(_KEPT, kept, time)
        elif (earlier == self._wanted).all():
            self._note(_UNCHANGED, named, time)
        called_off = (earlier != self.members) & (self._wanted == self.members)
        if called_off.any() and time > self.asked_at:
            self._note(_CALLED_OFF, called_off, time)
        self.asked_at = time

    def possible(self, conditions: Conditions, is_calm: Callable[[Booleans], bool]) -> Booleans:
        """Buses leave once they are calm, and no fault changes its domain."""
        members = self._wanted
        if (leaving := self.members & ~members).any() and not is_calm(leaving):
            members = members | self.members
        moving_buses = members != self.members
        moving_lines = touching(self._case, members) != touching(self._case, self.members)
        for key, (bus, _) in conditions.faults.items():
            line = conditions.faulted_lines.get(key)
            if moving_lines[line.point.row] if line else moving_buses[bus]:
                return self.members
        return members

    def become(self, members: Booleans, time: float) -> None:
        if time > self.asked_at + self._step:
            self._note(_WAITED, members != self.members, time)
        self.extents.append((time, members))
        self.members = members

    def snapshot(self) -> dict[str, Array]:
        return {
            "chosen": self.chosen.copy(),
            "asked_at": np.array(self.asked_at),
            "times": np.array([at for at, _ in self.extents]),
            "extents": np.array([members for _, members in self.extents], dtype=bool),
        }

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        self.chosen = snapshot["chosen"].copy()
        self.asked_at = float(snapshot["asked_at"])
        self._wanted = completed(self._case, self.chosen)
        self.extents = list(zip(snapshot["times"].tolist(), snapshot["extents"].copy(), strict=True))
        self.members = self.extents[-1][1] if self.extents else np.zeros(len(self.chosen), dtype=bool)
