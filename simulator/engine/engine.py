"""The engine: takes a torn case through time and events. It lives on rank 0, within `RankGroup.lead`."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from gridtear_common.arrays import Array, Floats, Integers
from gridtear_common.errors import ComputationError, InputError
from simulator.case.case import Case
from simulator.domains.emt.breakers import Breakers
from simulator.domains.signals import Catalogue, unit_signals
from simulator.domains.switching import Switching
from simulator.domains.traits import traits_of
from simulator.engine.measurements import Measurements
from simulator.engine.placement import Placement
from simulator.engine.recording import Recording, Sink
from simulator.engine.synchronism import Synchronism
from simulator.engine.unsettled import Unsettled
from simulator.events.actions import Action
from simulator.events.clock import SNAP
from simulator.events.kinds import Event
from simulator.events.schedule import EventSchedule
from simulator.runtime.loop import Interval
from simulator.runtime.rank import Progress
from simulator.runtime.rank_group import RankGroup

_BLOCK_VALUES = 2**17  # recorded before the loop hands them over
_ANGLES = 0
_ASKED = 1  # the placement's recordings: the rotor angles for `synchronism`, and those of `record`


class Engine:
    """Time is counted in steps. An event between two of them shortens the step on either side of it.

    In EMT all steps are of one length, so that an event waits for the end of its step.

    Events at the present instant are still to come: they take effect when the run next advances.
    """

    def __init__(
        self, case: Case, assignment: Integers, group: RankGroup | None = None, events: Iterable[Event] = ()
    ) -> None:
        self.case = case
        self._step = case.settings.step
        self._has_history = traits_of(case.settings.domain).has_history
        self._position = 0.0
        self._last_row = -math.inf  # in steps: the present, and the latest recorded row
        self._restarts = True  # the next step cannot use the derivatives of the one before
        self._damps = False  # the next step follows a switching in EMT
        self._schedule = EventSchedule(case, whole_steps=self._has_history)
        for event in events:
            self.add_event(event)
        self._sink: Sink | None = None
        self._unsettled = Unsettled()
        self.placement = placement = Placement(case, group or RankGroup())
        self._switching = (Breakers if self._has_history else Switching)(placement, self._read)
        self._catalogue = Catalogue([*placement.domain.bus_signals(), *unit_signals(case)])
        self.synchronism = Synchronism(case)
        self.synchronism.follow(placement.conditions)
        placement.recordings = [Recording(self._catalogue.whole("delta"), self._stride(self.synchronism.interval))]
        placement.tear(assignment, placement.domain.start_solution())
        self._settle(solve=True)
        self.restart_timers()

    @property
    def time(self) -> float:
        return round(self._position * self._step, 12)

    @property
    def signal_names(self) -> list[str]:
        return self._catalogue.names

    @property
    def warnings(self) -> list[str]:
        """Those of the run so far. The case has its own."""
        sources = (self.placement, self._switching, self.synchronism, self._schedule, self._unsettled)
        return list(dict.fromkeys(warning for source in sources for warning in source.warnings))

    def _stride(self, seconds: float | None) -> int:
        return max(1, round((seconds or 0.0) / self._step))

    def add_event(self, event: Event) -> None:
        traits_of(self.case.settings.domain).check(event)
        self._schedule.add(event, self._position)

    @property
    def pending(self) -> Sequence[Action]:
        """What is still to happen, in order."""
        return self._schedule.pending

    @property
    def next_event_time(self) -> float:
        if self._switching.is_waiting:
            return round((self._position + 1) * self._step, 12)
        return self.pending[0].at if self.pending else math.inf

    def record(self, names: Sequence[str], every: float | None, sink: Sink) -> None:
        """From now on, give `sink` these signals at each step or every so many seconds, and around each event."""
        self._sink = sink
        self.placement.recordings[_ASKED:] = [Recording(self._catalogue.select(names), self._stride(every))]
        self.placement.send_recordings()
        if self._position == 0:
            self.record_now()

    def record_now(self) -> None:
        """Record the present instant, unless it already has a row: for the end of a run whose rows are thinned."""
        if self._sink and self._last_row < self._position:
            self._settle(solve=False)

    def read(self, names: Sequence[str]) -> Floats:
        if not names:
            return np.zeros(0)
        return self._read(Recording(self._catalogue.select(names)))

    def _read(self, recording: Recording) -> Floats:
        return self.placement.read(recording, self._interval())[0].copy()

    def advance(self, until: float) -> None:
        """Stopping at the end of a step changes no result."""
        end = self._schedule.position_of(until)
        if end < self._position - SNAP:
            raise InputError(f"cannot go back to {until:g} s: the run is at {self.time:g} s")
        while self._position < end - SNAP:
            self.apply_due_events()
            if self._damps:  # two half steps of backward Euler
                self._travel(self._position + 0.5)
                self._travel(self._position + 0.5)
                self._damps = False
            elif self.next_event_time < until:
                self._travel(min(end, self._schedule.position_of(self.next_event_time)))
            else:
                self._travel(end)

    def apply_due_events(self) -> bool:
        """Let the events of the present instant happen. True if they changed the grid's topology or what runs in it."""
        due = self._schedule.take_due(self._position)
        if not due and not self._switching.interrupts(self.time):
            return False
        self.record_now()
        reconfigured = self._switching.apply(due, self.time)
        if reconfigured:
            self.synchronism.follow(self.placement.conditions)
        self._restarts = True
        self._damps = self._has_history
        if not self._has_history:  # with one, nothing jumps, and the instant keeps its single row
            self._settle(solve=True)
        return reconfigured

    def _interval(self, steps: int = 0, share: float = 1.0, first_number: int = 0) -> Interval:
        """From the present: so many steps, each this share of a whole one."""
        method = self.case.settings.method
        restarts = self._restarts or share < 1
        length = share * self._step
        start = self._position * self._step
        integration = method == "heun", method == "adams", restarts, self._damps
        return Interval(steps, length, start, first_number, *integration, self.placement.domain.frame_speed)

    def _settle(self, solve: bool) -> None:
        """Bring the outputs, and with `solve` the network, up to the present states, and record them."""
        progress = self.placement.run(self._interval(), solve)
        self._deliver(progress, [np.array([self._position])] * len(progress.rows))

    def _travel(self, target: float) -> None:
        """One interval of steps towards a position."""
        begun = math.floor(self._position)
        recordings = self.placement.recordings
        if self._position > begun or target < begun + 1:
            steps = 1
            reached = min(target, begun + 1.0)
            share = reached - self._position
        else:
            room = _BLOCK_VALUES / max(1.0, sum(each.width / each.stride for each in recordings))
            steps = min(math.floor(target) - begun, max(int(room), min(each.stride for each in recordings)))
            reached = float(begun + steps)
            share = 1.0
        progress = self.placement.run(self._interval(steps, share, begun if reached.is_integer() else -1))
        strides = [each.stride for each in recordings]
        positions = [
            (begun // stride + 1 + np.arange(len(rows))) * stride
            for stride, rows in zip(strides, progress.rows, strict=True)
        ]
        self._deliver(progress, positions)
        if progress.steps < steps:
            self._position += progress.steps * share
            self.placement.collect_devices()
            where = self.placement.device_states.first_diverged()
            raise ComputationError(f"the run diverged at {self.time + share * self._step:.6g} s, in {where}")
        self._position = reached
        self._restarts = share < 1

    def _deliver(self, progress: Progress, positions: list[Array]) -> None:
        self._unsettled = self._unsettled.plus(progress.counts)
        if len(progress.rows[_ANGLES]):
            self.synchronism.watch(positions[_ANGLES] * self._step, progress.rows[_ANGLES])
        if self._sink and len(progress.rows[_ASKED]):
            self._sink(np.round(positions[_ASKED] * self._step, 12), progress.rows[_ASKED])
            self._last_row = float(positions[_ASKED][-1])

    def retear(self, assignment: Integers) -> None:
        """Go on with another split: move the devices' states between the ranks, and factorise."""
        self.placement.collect_devices()
        self.placement.tear(assignment, self.placement.solution())

    def snapshot(self) -> dict[str, Array]:
        """All that the run remembers, in a form that depends on neither the split nor the ranks."""
        self.placement.collect_devices()
        sections = {
            "devices": self.placement.device_states.snapshot(),
            "grid": self._switching.snapshot(),
            "synchronism": self.synchronism.snapshot(),
        }
        return {
            "clock": np.array([self._position, self._restarts, self._last_row, self._damps]),
            "solution": self.placement.solution(),
            "unconverged": np.array(self._unsettled),
            **{f"{section}/{name}": array for section, arrays in sections.items() for name, array in arrays.items()},
        }

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        """Go on from a snapshot of the same case. Events before its instant count as done."""

        def section(name: str) -> dict[str, Array]:
            return {key[len(name) + 1 :]: array for key, array in snapshot.items() if key.startswith(f"{name}/")}

        self._position, restarts, self._last_row, damps = snapshot["clock"].tolist()
        self._restarts = bool(restarts)
        self._damps = bool(damps)
        self._unsettled = Unsettled(*snapshot["unconverged"].tolist())
        self._switching.restore(section("grid"), self._schedule.skip_to(self._position))
        self.placement.device_states.restore(section("devices"))
        self.synchronism.restore(section("synchronism"))
        self.synchronism.follow(self.placement.conditions)
        self.placement.tear(self.placement.assignment, snapshot["solution"])
        self.placement.run(self._interval(first_number=-1))

    def rewind(self, snapshot: Mapping[str, Array], events: Iterable[Event]) -> None:
        """Go back to a snapshot from before any event, and on from there with other events."""
        self._schedule = EventSchedule(self.case, whole_steps=self._has_history)
        self.restore(snapshot)
        for event in events:
            self.add_event(event)

    def restart_timers(self) -> None:
        self.placement.restart_timers()

    def measurements(self) -> Measurements:
        return self.placement.measurements()
