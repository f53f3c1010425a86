"""Takes several engines of one case through their intervals together.

Each lane has an ordinary engine, which decides and carries out its switchings and feeds its watchers. It runs as a
coroutine, and waits wherever its rank would enter the loop. Once all wait, the lanes are stepped until one arrives. An
interval that the lanes cannot take, or give up, runs in the rank's own loop from the rank's own memory.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np
from greenlet import getcurrent, greenlet

from simulator.case.case import Case
from simulator.domains.signals import Reading, Selection
from simulator.kernels.program import LANES, Control
from simulator.lanes import loop
from simulator.lanes.corrections import NO_CORRECTION, Correction, correction_for
from simulator.lanes.devices import LaneDevices, suit_lanes
from simulator.lanes.kernels import lane_copier
from simulator.lanes.loop import BACKUP_EVERY, Clock, Lane, Stage
from simulator.lanes.network import LaneNetwork, sweeper
from simulator.lanes.rows import make_rows
from simulator.network.parts import Part, SparsePart, same_system
from simulator.network.routines import Routines, aligned_zeros
from simulator.network.updating.changes import NetworkChange, Vectors
from simulator.runtime.devices import FED_PORT, READ_PORT
from simulator.runtime.loop import Count, Interval, Work
from simulator.runtime.rank import Rank, Revision
from simulator.runtime.rank_group import Member, PerRank, RankGroup
from simulator.runtime.recording.recorders import ROWS, Recorders, is_due

Result = TypeVar("Result")
_READINGS = (Reading.NETWORK, Reading.DEVICE, Reading.STATE)  # the others take two values from their usual places
_FEWEST_STEPS = 4  # that pay for moving into a lane and out again


class _LaneRank(Rank):
    """What it notes of a run is never changed in place, so that `go_back` undoes that too."""

    def __init__(self, convoy: Convoy[Any], lane: int, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._convoy = convoy
        self._lane = lane
        self._is_edited = False  # in a row that the lanes share
        self._updated: Routines | None = None  # which have taken these terms:
        self._lasting: tuple[Vectors, ...] = ()
        self._passing: tuple[Vectors, ...] = ()
        self._corrected: Routines | None = None  # for which this stands:
        self._correction: Correction | None = None
        self._alike: Part | None = None  # the last that was found to have the lanes' matrix

    @property
    def signals(self) -> Selection:
        return Selection.joined(*(each.signals for each in self._readings))

    @property
    def recorder_count(self) -> int:
        return len(self._readings)

    def revise(self, revision: Revision) -> None:
        super().revise(revision)
        self._is_edited |= not all(self._convoy.allows(device, rows) for device, rows, _ in revision.values)

    def _update(self, change: NetworkChange) -> bool:
        earlier = self._lasting if self._updated is self.network.routines else ()
        self._lasting = *earlier, *change.lasting
        self._passing = tuple(change.passing)
        self._updated = self.network.routines
        self._corrected = None
        return super()._update(change)

    def _present_correction(self) -> Correction | None:
        routines = self.network.routines
        if self._corrected is not routines:
            terms = (*self._lasting, *self._passing) if self._updated is routines else ()
            part = self.network.parts[0]
            if part is not self._alike and self._convoy.shares_matrix(part):
                self._alike = part
            self._correction = self._convoy.correction(terms, self._muted) if part is self._alike else None
            self._corrected = routines
        return self._correction

    def _loop(self, work: Work, recorders: Recorders, interval: Interval) -> int:
        convoy = self._convoy
        is_plain = interval.steps >= _FEWEST_STEPS and convoy.is_driving(self._lane) and not self._is_edited
        correction = self._present_correction() if is_plain else None
        arrival = correction and convoy.carry(self._lane, self, recorders, interval, correction)
        if not arrival:
            recorders.plans[:, ROWS] = 0
            taken = super()._loop(work, recorders, interval)
            convoy.steps_alone += taken
            return taken
        taken, counts = arrival
        position = interval.position + taken
        super()._loop(work, recorders, interval._replace(steps=0, position=position, solves_first=True, records=True))
        work.counts[:] = counts
        at_event = bool(counts[Count.STATUS] or (taken == interval.steps and interval.event_follows))
        for which in range(len(recorders.plans)):  # each has just taken a row
            recorders.plans[which, ROWS] -= not is_due(recorders, which, position, True, at_event)
        return taken


class _LaneGroup(RankGroup):
    """This process alone, whose rank is a lane's."""

    def __init__(self, make_rank: Callable[..., Any]) -> None:
        super().__init__()
        self._make_rank = make_rank

    def create(self, kind: Callable[..., Member], *arguments: Any) -> PerRank[Member]:
        return super().create(self._make_rank if kind is Rank else kind, *arguments)


class Convoy(Generic[Result]):
    """Make an untorn engine on each lane's `group`, all alike. Then `set_up`, `start` tasks on them, and `advance`."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._ranks: dict[int, _LaneRank] = {}
        self._tasks: dict[int, greenlet] = {}
        self._results: list[Result] = []
        self._is_set_up = False
        self.steps_together = self.steps_alone = 0

    def group(self, lane: int) -> RankGroup:
        return _LaneGroup(functools.partial(self._make_rank, lane))

    def _make_rank(self, lane: int, *arguments: Any) -> Rank:
        self._ranks[lane] = _LaneRank(self, lane, *arguments)
        return self._ranks[lane]

    def set_up(self) -> bool:
        """From the first lane's engine, with its watchers and before any switching. False if lanes do not suit it."""
        rank = self._ranks[0]
        settings = self._case.settings
        part = rank.network.parts[0]
        signals = rank.signals
        if not (
            settings.method == "heun"
            and rank.network.width == 2
            and isinstance(part, SparsePart)
            and not len(part.system.observed.inject.value)
            and np.isin(signals.reading, _READINGS).all()
            and suit_lanes(rank.devices.groups())
        ):
            return False
        self._part = part
        of_devices = signals.reading != Reading.NETWORK
        recorded = signals.target[of_devices], signals.row[of_devices]
        self._devices = devices = LaneDevices(rank.devices, self._case.tables, recorded)
        ports = devices.ports(FED_PORT), devices.ports(READ_PORT)
        self._network = network = LaneNetwork(part.system, part.order, len(rank.network.holder), *ports)
        devices.connect(network.addresses)
        self._addresses = network.addresses(np.where(of_devices, -1, signals.target), False).astype(np.uint32)
        self._addresses[of_devices] = devices.address(*recorded)

        controls = aligned_zeros(2 * len(Control) * LANES).reshape(2, -1, LANES)
        controls[:, Control.STEP] = settings.step
        clocks = np.zeros((LANES, len(Clock)), dtype=np.int64)
        clocks[:, Clock.PIECES] = 1
        self._work = loop.Work(
            devices.calls,
            devices.memory,
            aligned_zeros(len(devices.memory)),
            devices.kept,
            lane_copier().address,
            sweeper().address,
            network.forward,
            network.backward,
            network.outward,
            network.vector,
            network.fed,
            make_rows(network, rank.recorder_count),
            controls,
            np.zeros((2, LANES)),
            clocks,
            np.zeros((LANES, len(Count))),
            np.zeros(LANES),
            np.zeros((LANES, BACKUP_EVERY), dtype=np.int64),
            devices.scans,
            settings.step,
            0.0,
            False,
        )
        self._lanes: dict[int, Lane] = {}  # those that are stepping
        self._is_set_up = True
        return True

    @property
    def free_lanes(self) -> list[int]:
        return [lane for lane in range(LANES) if lane not in self._tasks]

    @property
    def has_results(self) -> bool:
        return bool(self._results)

    def start(self, lane: int, task: Callable[[], Result]) -> None:
        """Run it until it ends, or until that lane's engine has steps to take."""
        self._tasks[lane] = greenlet(task)
        self._resume(lane)

    def _resume(self, lane: int) -> None:
        task = self._tasks[lane]
        task.parent = getcurrent()
        result = task.switch()
        if task.dead:
            del self._tasks[lane]
            self._results.append(result)

    def advance(self) -> list[Result]:
        """Until a task has ended, unless none is under way. Gives the results that have not been given yet."""
        while self._tasks and not self._results:
            idle = next(iter(self._lanes.values()))._replace(correction=NO_CORRECTION)
            loop.run(self._work, tuple(self._lanes.get(lane, idle) for lane in range(LANES)))
            for lane, stage in enumerate(self._work.clocks[:, Clock.STAGE].tolist()):
                if stage in (Stage.ARRIVED, Stage.GAVE_UP):
                    self._resume(lane)
        results, self._results = self._results, []
        return results

    def is_driving(self, lane: int) -> bool:
        """Whether the caller is that lane's task."""
        return self._is_set_up and self._tasks.get(lane) is getcurrent()

    def allows(self, device: int, rows: int | slice) -> bool:
        return not self._is_set_up or self._devices.allows(device, rows)

    def shares_matrix(self, part: Part) -> bool:
        return same_system(part.system, self._part.system)

    def correction(self, terms: tuple[Vectors, ...], muted: frozenset[int]) -> Correction | None:
        """For a rank whose factors are of the lanes' matrix, and have taken those terms."""
        return correction_for(self._network, terms, muted)

    def carry(
        self, lane: int, rank: Rank, recorders: Recorders, interval: Interval, correction: Correction
    ) -> tuple[int, list[float]] | None:
        """Called by a lane's task. Gives the steps taken and the loop's counts, or None with the rank untouched."""
        self._work = work = self._work._replace(tolerance=interval.tolerance, divides=interval.divides)
        self._devices.take(lane, rank.devices)
        clock = work.clocks[lane]
        clock[:] = 0
        clock[: Clock.TAKEN] = Stage.STEPPING, interval.position, interval.steps, interval.solves_first
        clock[[Clock.FURTHEST, Clock.PIECES, Clock.UNSAVED]] = -1, 1, BACKUP_EVERY
        work.counts[lane] = 0
        work.counts[lane, Count.HALVINGS : Count.STRAIN + 1] = interval.division
        self._lanes[lane] = Lane(recorders._replace(addresses=self._addresses), correction)
        getcurrent().parent.switch()
        del self._lanes[lane]
        has_arrived = clock[Clock.STAGE] == Stage.ARRIVED
        clock[Clock.STAGE] = Stage.IDLE
        if not has_arrived:
            return None
        self._devices.give(lane, rank.devices)
        self.steps_together += int(clock[Clock.TAKEN])
        return int(clock[Clock.TAKEN]), work.counts[lane].tolist()
