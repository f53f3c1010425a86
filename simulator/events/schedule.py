"""What is still to happen in a run. A position is a time in steps."""

from __future__ import annotations

import bisect

from gridtear_common.errors import InputError
from gridtear_common.words import every
from simulator.case.case import Case
from simulator.events.actions import Action, SetFault, actions_of, describe
from simulator.events.clock import SNAP, position_of
from simulator.events.kinds import Event


class EventSchedule:
    def __init__(self, case: Case, whole_steps: bool) -> None:
        self._case = case
        self._step = case.settings.step
        self._whole_steps = whole_steps
        self.pending: list[Action] = []  # in order of time, and of arrival within an instant
        self._faults: list[Action] = []  # past ones too: a fault's number is its place here
        self._delayed: list[str] = []

    @property
    def warnings(self) -> list[str]:
        if not self._delayed:
            return []
        return [f"in EMT, what falls between two steps waits for the later one: {every(self._delayed)}"]

    def position_of(self, time: float) -> float:
        if hybrid := self._case.settings.hybrid:
            return position_of(time, hybrid.step, whole=True) / hybrid.steps_in(self._step)
        return position_of(time, self._step, self._whole_steps)

    def add(self, event: Event, position: float) -> None:
        """Refuse an event that lies before `position`, or that names what the case lacks."""
        actions = actions_of(event, self._case, len(self._faults))
        if self.position_of(event.at) < position - SNAP:
            raise InputError(f"{describe(event)} is in the past: the run is at {position * self._step:g} s")
        if any(self.position_of(action.at) - action.at / self._step > SNAP for action in actions):
            self._delayed.append(describe(event))
        self._faults += [action for action in actions if isinstance(action.change, SetFault)]
        for action in actions:
            bisect.insort_right(self.pending, action, key=lambda each: round(each.at / self._step / SNAP))

    def take_due(self, position: float) -> list[Action]:
        due = []
        while self.pending and self.position_of(self.pending[0].at) <= position + SNAP:
            due.append(self.pending.pop(0))
        return due

    def skip_to(self, position: float) -> list[Action]:
        """Count all before a position as done, and give the faults that began before it."""
        self.pending = [each for each in self.pending if self.position_of(each.at) >= position - SNAP]
        return [each for each in self._faults if self.position_of(each.at) < position - SNAP]
