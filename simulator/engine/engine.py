"""The engine: takes a torn case through time and events. It lives on rank 0, within `RankGroup.lead`."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Array, Floats, Integers
from gridtear_common.errors import InputError
from simulator.case.case import Case
from simulator.domains.catalogue import Catalogue, Chosen
from simulator.engine import snapshots
from simulator.engine.measurements import Measurements
from simulator.engine.placement import Advance, Placement
from simulator.engine.ranges import SpeedRange, runaway_warnings
from simulator.engine.recording import Recording, Sink, Watcher
from simulator.engine.sources import Sources
from simulator.engine.step_watch import StepWatch
from simulator.engine.synchronism import Synchronism
from simulator.engine.unsettled import Unsettled
from simulator.events.actions import Action, SetDomain
from simulator.events.clock import SNAP
from simulator.events.kinds import Event
from simulator.events.orders import Raised, Trip
from simulator.events.outages import Aftermath, Outages
from simulator.events.schedule import EventSchedule
from simulator.network.cuts.choice import USUAL_PRICES, Prices
from simulator.runtime.loop import Interval
from simulator.runtime.rank_group import RankGroup
from simulator.runtime.recording.gathering import Room
from simulator.runtime.recording.recorders import Rows

_BLOCK_VALUES = 2**17  # recorded by each rank before the loop hands them over
_FILE_BLOCK_VALUES = 2**20  # the same where they are only written, and so need not stay in the processor's cache
_MOST_BLOCK_VALUES = 2**22  # by all ranks
_ENOUGH_ROWS = 256  # to pay for handing a block over: a larger one would only touch more fresh pages
_ANGLES = 0  # among the placement's recordings: the sources' angles, for `synchronism`
_WATCHED = 1  # then those of each watcher, and last the signals of `record`


Switched = Callable[[bool], None]  # told whether the topology has changed. It may tear the grid anew


class _Mark(NamedTuple):
    """A snapshot that the engine has been rewound to."""

    snapshot: Mapping[str, Array]
    rest: Mapping[str, Array]  # all of it but the devices
    go_back: Callable[[], None]  # for those, and the network
    raised: list[Raised]


def _placement_for(case: Case) -> type[Placement]:
    if not case.settings.hybrid:
        return Placement
    from simulator.engine.hybrid.placement import HybridPlacement

    return HybridPlacement


class Engine:
    """Time is counted in steps. An event between two of them shortens the step on either side of it.

    Where the network has a history all steps are of one length, so that an event waits for the end of its step.

    Events at the present instant, and orders that models have raised for it, are still to come: they take effect when
    the run next advances.
    """

    def __init__(
        self,
        case: Case,
        assignment: Integers,
        group: RankGroup | None = None,
        events: Iterable[Event] = (),
        prices: Prices = USUAL_PRICES,
    ) -> None:
        """`prices` choose the cut, where the settings leave that open."""
        self.case = case
        self._step = case.settings.step
        self.placement = placement = _placement_for(case)(case, group or RankGroup(), self._interval, prices)
        self._has_history = placement.domain.traits.has_history
        self._position = 0.0  # in steps, like the next
        self._last_row = -math.inf
        self._restarts = True  # the next step cannot use the derivatives of the one before
        self._damps = False  # the next step follows a switching of a network with a history
        self._jumps = False  # one without has been switched, and not yet solved again
        self._raised: list[Raised] = []
        self._schedule = EventSchedule(case, whole_steps=self._has_history)
        for event in events:
            self.add_event(event)
        self._sink: Sink | None = None
        self._watchers: dict[str, Watcher] = {}
        self._last_seen: dict[str, float] = {}  # the position of each one's last row
        self._mark: _Mark | None = None
        self.block_values = _BLOCK_VALUES
        self._unsettled = Unsettled()
        self.step_watch = StepWatch(case.settings, self._has_history)
        self._switching = placement.switching()
        self.catalogue = Catalogue(case, placement.domain)
        self.catalogue.centres.restore({}, placement.conditions)
        self._sources = sources = Sources(case, placement.conditions, reads_every_speed=False)
        self.synchronism = Synchronism(case, sources)
        self._speed_range = SpeedRange(case, sources.units[sources.has_angle])
        self.synchronism.follow(placement.conditions)
        stride = self.placement.whole_stride(self.synchronism.interval)
        placement.recordings = [Recording(Chosen(sources.signals), stride, may_abridge=bool(sources.has_angle.all()))]
        placement.tear(assignment, placement.domain.start_solution())
        self._settle(solve=True)
        self._region_changes = placement.regions.changes if placement.regions else 0
        self.restart_timers()

    @property
    def time(self) -> float:
        return round(self._position * self._step, 12)

    @property
    def signal_names(self) -> list[str]:
        """But for the kinds that `catalogue` lists on request."""
        return self.catalogue.names

    @property
    def warnings(self) -> list[str]:
        """Those of the run so far. The case has its own."""
        placement = self.placement
        watches = self.synchronism, self.step_watch, self._speed_range, self._schedule, self._unsettled
        sources = placement, placement.device_states, self._switching, *watches
        return list(dict.fromkeys(warning for source in sources for warning in source.warnings))

    def runaway_warnings(self) -> list[str]:
        """Of the states as they stand. This collects them all, so it is for the end of a run."""
        self.placement.collect_devices()
        return runaway_warnings(self.case, self.placement.values)

    @property
    def trips(self) -> list[Trip]:
        """What models have done to the grid, by time and then by equipment."""
        return sorted(self._switching.trips, key=lambda trip: (trip.at, trip.what))

    def ignore_orders(self) -> None:
        """From now on no model switches anything, or moves a tap or a shunt."""
        self._switching.ignore_orders()

    @property
    def outages(self) -> Outages:
        return self._switching.outages

    def aftermath(self) -> Aftermath:
        """What is left of the grid now."""
        if self.outages.self_tripping:
            self.placement.collect_devices()
        return self.outages.aftermath(self.placement.values)

    def add_event(self, event: Event) -> None:
        self._schedule.add(event, self._position)

    @property
    def pending(self) -> Sequence[Action]:
        """What is scheduled to happen, in order."""
        return self._schedule.pending

    @property
    def next_event_time(self) -> float:
        return self._schedule.pending[0].at if self._schedule.pending else math.inf

    @property
    def is_switching(self) -> bool:
        """Whether an order waits to be carried out, or a breaker for its moment."""
        return bool(self._raised) or self._switching.is_waiting

    def record(
        self, signals: Sequence[str] | Chosen, every: float | None, sink: Sink, room: Room | None = None
    ) -> None:
        """From now on, give `sink` these signals at each step or every so many seconds, and around each event.

        With `room`, the ranks put the values there.
        """
        self._sink = sink
        chosen = signals if isinstance(signals, Chosen) else self.catalogue.choose(signals)
        recording = Recording(chosen, self.placement.stride_of(every, chosen), around_events=True, room=room)
        self.placement.recordings[_WATCHED + len(self._watchers) :] = [recording]
        self.placement.send_recordings()
        if self._position == 0:
            self.record_now()

    def add_watchers(self, watchers: Mapping[str, Watcher]) -> None:
        """At the start, before `record` and `restore`. The names are those of their sections in a snapshot."""
        self._watchers |= watchers
        self._last_seen |= dict.fromkeys(watchers, -math.inf)
        for watcher in watchers.values():
            recording = Recording(
                Chosen(watcher.signals), self.placement.whole_stride(watcher.every), around_events=True
            )
            self.placement.recordings.append(recording)
        self.placement.send_recordings()
        self.record_now()

    def record_now(self) -> None:
        """Record the present instant, unless it already has a row: for the end of a run whose rows are thinned."""
        if min([self._last_row if self._sink else math.inf, *self._last_seen.values()]) < self._position:
            self._settle(solve=False)

    def read(self, names: Sequence[str]) -> Floats:
        return self.placement.read(self.catalogue.choose(names)) if names else np.zeros(0)

    def advance(self, until: float, switched: Switched | None = None) -> None:
        """Stopping at the end of a step changes no result. `switched` is called between a switching and its step."""
        end = self._schedule.position_of(until)
        if end < self._position - SNAP:
            raise InputError(f"cannot go back to {until:g} s: the run is at {self.time:g} s")
        while self._position < end - SNAP:
            self._switch(switched)
            if self._regions_have_changed() and switched:  # as a step began, after a wait
                switched(True)
            if self._damps:  # two half steps of backward Euler
                self._travel(self._position + 0.5)
                self._travel(self._position + 0.5)
                self._damps = False
            else:
                self._travel(min(end, self._next_stop()), self.next_event_time < until)

    def _regions_have_changed(self) -> bool:
        """Since this was last asked."""
        earlier, self._region_changes = (
            self._region_changes,
            regions.changes if (regions := self.placement.regions) else 0,
        )
        return earlier != self._region_changes

    def _next_stop(self) -> float:
        stop = self._schedule.position_of(self.next_event_time) if self._schedule.pending else math.inf
        if (look_by := self._switching.look_by) is not None:
            stop = min(stop, max(self._position + 1, math.floor(look_by / self._step)))
        return stop

    def apply_due_events(self) -> bool:
        """Let the events of the present instant happen. True if they changed the grid's topology or what runs in it."""
        breaker_moved = self._switch()
        if self._jumps:
            self._settle(solve=True)
        return breaker_moved

    def _switch(self, switched: Switched | None = None) -> bool:
        """The ranks hear of it with the next interval."""
        due = self._schedule.take_due(self._position)
        if not (due or self._raised or self._switching.interrupts(self.time)):
            return False
        self.record_now()
        for watcher in self._watchers.values():
            watcher.note_switching(self.time, any(not isinstance(each.change, SetDomain) for each in due))
        raised, self._raised = self._raised, []
        earlier = self._switching.apply(due, raised, self.time)
        self._restarts = True
        self.step_watch.note_event()
        self._speed_range.note_event()
        self._damps = self._has_history
        self._jumps = not self._has_history  # with one, the instant keeps its single row
        if earlier.generators_regrouped:
            self.synchronism.follow(self.placement.conditions)
            self.catalogue.centres.follow(self.placement.conditions, self._collected)
        if switched:
            switched(self._regions_have_changed() or earlier.breaker_moved)
        self.placement.catch_up()
        return earlier.breaker_moved

    def _collected(self) -> list[Floats]:
        self.placement.collect_devices()
        return self.placement.values

    def _interval(self, steps: int = 0, share: float = 1.0, event_follows: bool = False) -> Interval:
        """From the present: so many steps, each this share of a whole one."""
        method = self.case.settings.method
        integration = method == "heun", method == "adams", self._restarts or share < 1, self._damps
        rest = self.placement.domain.frame_speed, False, event_follows, True
        control = self.step_watch.divides, self.step_watch.tolerance, self.step_watch.division
        guesses = self.step_watch.guesses
        return Interval(steps, self._position, share, self._step, *integration, *rest, *control, guesses)

    def _settle(self, solve: bool) -> None:
        """Bring the outputs, and with `solve` the network, up to the present states, and record them."""
        self._run(self._interval()._replace(solves_first=solve))

    def _travel(self, target: float, is_scheduled: bool = False) -> None:
        """One interval of steps towards a position."""
        begun = math.floor(self._position)
        if self._position > begun or target < begun + 1:
            steps = 1
            reached = min(target, begun + 1.0)
            share = reached - self._position
        else:
            recordings = self.placement.recordings
            is_wide = recordings[-1].width * _ENOUGH_ROWS > _BLOCK_VALUES
            block = _FILE_BLOCK_VALUES if recordings[-1].room and is_wide else self.block_values
            block = min(block * self.placement.ranks, _MOST_BLOCK_VALUES)
            room = block / max(1.0, sum(each.width / each.stride for each in recordings))
            steps = min(math.floor(target) - begun, int(max(1, room, min(each.stride for each in recordings))))
            reached = float(begun + steps)
            share = 1.0
        event_follows = is_scheduled and reached == self._schedule.position_of(self.next_event_time)
        advance = self._run(self._interval(steps, share, event_follows)._replace(solves_first=self._jumps))
        self._position = reached if advance.steps == steps else self._position + advance.steps * share
        self._restarts = share < 1
        self.placement.check(advance, self.step_watch, self.time, share * self._step)

    def _run(self, interval: Interval) -> Advance:
        advance = self.placement.run(interval)
        self._jumps = False
        self._raised = advance.raised
        self._unsettled = self._unsettled.plus(advance.counts)
        if (angles := advance.rows[_ANGLES]) and angles.values.size:
            if angles.motion is not None:
                self._watch_abridged(angles, angles.motion)
            else:
                self._watch(angles.positions * self._step, angles.values, has_stepped=interval.steps > 0)
        is_new = interval.steps or interval.solves_first  # else the row is only for those who lack it
        for (name, watcher), rows in zip(self._watchers.items(), advance.rows[_WATCHED:], strict=False):
            if rows and (is_new or self._last_seen[name] < self._position):
                self._last_seen[name] = float(rows.positions[-1])
                watcher.watch((rows.positions * self._step).round(12), rows.values)
        if self._sink and (asked := advance.rows[-1]) and (is_new or self._last_row < self._position):
            self._last_row = float(asked.positions[-1])
            self._sink((asked.positions * self._step).round(12), asked.values)
        return advance

    def _watch(self, times: Floats, values: Floats, has_stepped: bool = True) -> None:
        self.synchronism.watch(times, self._sources.angles(times, values))
        rotors = values[:, : np.count_nonzero(self._sources.has_angle)]
        if has_stepped and rotors.size:  # other rows depend on where the run was stopped
            self._speed_range.watch(times, rotors)

    def _watch_abridged(self, angles: Rows, motion: Floats) -> None:
        """The rows between the first and the last are fetched only if the ranks' bounds leave a doubt."""
        times = angles.positions * self._step
        risen, fallen, moved = motion[1:].T
        self._watch(times[:1], angles.values[:1])
        if self.synchronism.passes_over((risen + fallen).max()) and self._speed_range.passes_over(times, moved):
            self._watch(times[-1:], angles.values[1:])
        else:
            self._watch(times[1:], self.placement.all_rows(_ANGLES)[1:])

    def retear(self, assignment: Integers) -> None:
        """Go on with another split: move the devices' states between the ranks, and factorise."""
        self._mark = None
        self.placement.move_to(assignment)

    def snapshot(self) -> dict[str, Array]:
        """All that the run remembers, in a form that depends on neither the split nor the ranks."""
        self.placement.collect_devices()
        sections = {
            "devices": self.placement.device_states.snapshot(),
            "grid": self._switching.snapshot(),
            "synchronism": self.synchronism.snapshot(),
            "sources": self._sources.snapshot(),
            "centres": self.catalogue.centres.snapshot(),
            "steps": self.step_watch.snapshot(),
            "speeds": self._speed_range.snapshot(),
            "seen": {name: np.array(position) for name, position in self._last_seen.items()},
            **{name: watcher.snapshot() for name, watcher in self._watchers.items()},
        }
        return {
            "clock": np.array([self._position, self._restarts, self._last_row, self._damps]),
            "solution": self.placement.solution(),
            "unconverged": np.array(self._unsettled),
            **snapshots.joined(sections),
        }

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        """Go on from a snapshot of the same case. Events before its instant count as done."""
        self.placement.device_states.reset()
        solution = self._restore_all_but_devices(snapshot)
        self.placement.device_states.restore(snapshots.section(snapshot, "devices"))
        self.placement.tear(self.placement.assignment, solution)
        self._run(self._interval()._replace(records=False))

    def _restore_all_but_devices(self, snapshot: Mapping[str, Array]) -> Array:
        """Gives the network's solution."""
        section = functools.partial(snapshots.section, snapshot)
        self._position, restarts, self._last_row, damps = snapshot["clock"].tolist()
        self._restarts = bool(restarts)
        self._damps = bool(damps)
        self._unsettled = Unsettled(*snapshot["unconverged"].tolist())
        self._jumps = False
        past_faults = self._schedule.skip_to(self._position)
        solution = self._switching.restore(section("grid"), past_faults, snapshot["solution"])
        self.outages.note(self.time)  # an earlier release's checkpoint has none
        self.synchronism.restore(section("synchronism"))
        self._sources.restore(section("sources"), self.time)
        self.catalogue.centres.restore(section("centres"), self.placement.conditions)
        self.step_watch.restore(section("steps"))
        self._speed_range.restore(section("speeds"))
        for name, watcher in self._watchers.items():
            self._last_seen[name] = float(snapshot[f"seen/{name}"])
            watcher.restore(section(name))
        self.synchronism.follow(self.placement.conditions)
        return solution

    def mark(self) -> dict[str, Array]:
        """A snapshot from before any switching, which it takes no more than a copy of memory to `rewind` to."""
        snapshot = self.snapshot()
        self._set_mark(snapshot)
        return snapshot

    def _set_mark(self, snapshot: Mapping[str, Array]) -> None:
        if not (self._has_history or self.placement.regions):  # whose breakers and waves are put back only by a tearing
            rest = {key: array for key, array in snapshot.items() if not key.startswith("devices/")}
            self._mark = _Mark(snapshot, rest, self.placement.mark(), self._raised)

    def rewind(self, snapshot: Mapping[str, Array], events: Iterable[Event]) -> None:
        """Go back to a snapshot from before any event, which becomes the mark, and on from there with other events."""
        self._schedule = EventSchedule(self.case, whole_steps=self._has_history)
        if self._mark and self._mark.snapshot is snapshot:
            self._restore_all_but_devices(self._mark.rest)
            self._mark.go_back()
            self._raised = self._mark.raised
        else:
            self.restore(snapshot)
            self._set_mark(snapshot)
        for event in events:
            self.add_event(event)

    def load_code(self) -> None:
        """That which a run first needs at a switching or in a long interval, whose timers would count compiling it."""
        self.placement.load_code()

    def restart_timers(self) -> None:
        self.placement.restart_timers()

    def measurements(self) -> Measurements:
        return self.placement.measurements()
