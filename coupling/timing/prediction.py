"""The step time that a run can expect, told just before its loop begins."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable
from time import perf_counter, thread_time
from typing import NamedTuple

import numpy as np

from coupling.mpi.ranks import usable_cores
from coupling.timing.bursts import probes, recorded_values
from coupling.timing.calibration import Calibration
from coupling.timing.model import SWINGING, StepTime, wires_of
from coupling.timing.review import misses, review
from coupling.timing.store import Entry
from simulator.costs.dry_run import DryRun
from simulator.costs.inventory import Inventory, inventory_of, inventory_on
from simulator.costs.regions import (
    Stay,
    added_steps,
    coming_extents,
    foresee,
    own_buses,
    present_run,
    stays,
    steps_in_one,
)
from simulator.engine.engine import Engine
from simulator.events.actions import Action, MoveSetpoint, SetBranches, SetFault, SetUnit
from simulator.events.kinds import Fault
from simulator.network.cuts.choice import Prices
from simulator.network.cuts.sharing import is_shared
from simulator.runtime.rank_group import RankGroup

_PROBED_SHARE = 0.02  # of the loop's time
_MOST_PROBES = 1500  # some 20 ms
_RUNNING = 0.7  # of the time: with less, other programs had the core
_TELLING_STEPS = 50
_TELLING_SECONDS = 0.002


class Hosts(NamedTuple):
    """Where a group's ranks are."""

    machines: int
    crowded: bool


def _place() -> tuple[str, set[int]]:
    return os.uname().nodename, usable_cores()


def hosts(group: RankGroup) -> Hosts:
    places = group.map(_place, [()] * group.size)
    ranks = Counter(host for host, _ in places)
    cores = {host: set().union(*(own for name, own in places if name == host)) for host in ranks}
    return Hosts(len(ranks), any(ranks[host] > len(cores[host]) for host in ranks))


class Predictor:
    """For engines on one rank group."""

    def __init__(self, calibration: Calibration, group: RankGroup, afresh: bool = False) -> None:
        """With `afresh`, messages are measured even if they have been before."""
        self.calibration = calibration
        self.group = group
        self.hosts = hosts(group)
        self.messages: Entry | None = None
        if self.hosts.crowded:  # it would measure the scheduler
            self.messages = calibration.known_messages()
        elif group.size > 1:
            self.messages = calibration.measure_messages(group, self.hosts.machines, afresh)

    def measure_turns(self) -> None:
        """Of a hybrid run on these ranks, unless they are known."""
        self.calibration.turns()
        if self.messages and not self.hosts.crowded:
            self.calibration.measure_turns(self.group, self.messages)

    def prices(self) -> Prices:
        """By which an engine chooses its cut."""
        return self.calibration.prices(wires_of(self.messages or self.calibration.known_messages()))

    def stepping(self, engine: Engine, rounds: float = 1.0) -> StepTime:
        """At the calibration's pace, without output or events, and by default at rest."""
        time = self.calibration.step_time(inventory_of(engine), self.messages, rounds)
        if not (run := present_run(engine)):
            return time
        return time._replace(regions=(self._in_emt(inventory_on(run.placement), steps_in_one(run.excerpt), rounds),))

    def _in_emt(self, inventory: Inventory, steps: int, rounds: float) -> StepTime:
        """So many of them, in one of RMS."""
        messages = self.messages if inventory.ranks > 1 else None
        time = self.calibration.in_emt().step_time(inventory, messages, rounds).times(steps, self.group.size)
        return time._replace(communication=time.communication + self.calibration.sharing_seconds(inventory.ranks))

    def _of_stay(self, engine: Engine, stay: Stay, rounds: float, steps: float) -> StepTime:
        """On the present split, in the average one of so many steps."""
        placement = engine.placement
        run = present_run(engine)
        if run and np.array_equal(stay.members, run.excerpt.members):
            excerpt, inventory = run.excerpt, inventory_on(run.placement)
        else:
            excerpt = foresee(engine.case, stay.members).excerpt
            own = placement.assignment[own_buses(excerpt)]
            ranks = placement.ranks if is_shared(own, placement.parts, placement.ranks) else 1
            inventory = DryRun(excerpt.case, None, placement.prices, self.group).inventory(own, ranks, placement.parts)
        calibration = self.calibration
        self.measure_turns()
        time = self._in_emt(inventory, steps_in_one(excerpt), rounds).times(stay.share, self.group.size)
        turn = calibration.turn_seconds(excerpt, placement.ranks)
        start = 0.0
        if stay.starts:
            tearing = calibration.in_emt().tearing_seconds(len(excerpt.buses))
            start = foresee(engine.case, stay.members).seconds + tearing
        return time._replace(output=stay.share * turn, events=stay.starts * start / steps)

    def of_run(self, engine: Engine, until: float) -> StepTime:
        """For the average step of the rest of a run, at the pace at which each rank's core runs just now."""
        calibration = self.calibration
        steps = max(1.0, (until - engine.time) / engine.case.settings.step)
        value = calibration.serial_work()["recorded value"] + (
            self.messages["gathered value"] if self.messages else 0.0
        )
        events = _event_seconds(engine, until, calibration)
        calm = 0.0 if engine.time else min(1.0, engine.next_event_time / until)  # the share that is spent at rest
        self._inventory = inventory_of(engine)
        rounds = calm + (1 - calm) * SWINGING
        stepping = calibration.step_time(self._inventory, self.messages, rounds)
        if coming := stays(coming_extents(engine), engine.time, until):
            solve = stepping.times(sum(each.share for each in coming) * added_steps(engine.case), self.group.size)
            in_emt = (self._of_stay(engine, each, rounds, steps) for each in coming)
            stepping = stepping._replace(regions=(solve, *in_emt))
        reference = calibration.reference
        whole = stepping._replace(output=value * recorded_values(engine), events=events / steps)
        self._events = events
        self._probes = int(np.clip(_PROBED_SHARE * steps * whole.seconds / reference, 20, _MOST_PROBES))
        self._paces = probes(self.group, self._probes) / reference
        self._begun = thread_time(), perf_counter()
        return whole.at_pace(self._paces)

    def review(self, engine: Engine) -> str | None:
        """As `review.review`, after the run that `of_run` was for. None if that says nothing of the calibration.

        What no calibration could know is taken as it came: the count of solves, and the grid and the pace at the end.
        """
        if engine.case.settings.hybrid:  # much of its time is rank 0's own work between steps
            return None
        measured = engine.measurements()
        own = measured.per_rank[0]
        seconds = sum(own.values()) - own["output"]
        running = (thread_time() - self._begun[0]) / (perf_counter() - self._begun[1])
        if self.hosts.crowded or running <= _RUNNING or measured.steps < _TELLING_STEPS or seconds < _TELLING_SECONDS:
            return None
        rounds = measured.solves / engine.case.settings.evaluations
        times = [self.calibration.step_time(self._inventory, self.messages, rounds)]
        paces = [self._paces]

        def has_missed() -> bool:
            each = (time._replace(events=self._events / measured.steps).at_pace(at) for time in times for at in paces)
            return misses((time.seconds for time in each), seconds / measured.steps)

        if has_missed():
            times.append(self.stepping(engine, rounds))
            paces.append(probes(self.group, self._probes) / self.calibration.reference)
            paces += [each / running for each in paces]  # the probe leaves out the time without a core
        return review(self.calibration.store, has_missed())


def _event_seconds(engine: Engine, until: float, calibration: Calibration) -> float:
    """Of those that are scheduled. A fault needs new factors if it is bolted, or if it has poles."""
    has_poles = engine.placement.domain.traits.has_poles
    actions = [action for action in engine.pending if action.at < until]
    faults = [each.change.fault for each in actions if isinstance(each.change, SetFault) and each.change.fault]
    tearings = sum(has_poles or not (fault.r or fault.x) for fault in faults)
    updates = switchings(actions, until) + (opening_poles(actions, until) if has_poles else 0)
    buses = engine.case.own_buses
    return updates * calibration.update_seconds(buses) + tearings * calibration.tearing_seconds(buses)


def opening_poles(actions: Iterable[Action], until: float) -> int:
    """In EMT each opens at an instant of its own."""
    count = 0
    for action in (each for each in actions if each.at < until):
        match action.change, action.event:
            case SetFault(fault=None), Fault(phases=phases):
                count += len(phases)
            case SetBranches(closed=False) | SetUnit(online=False), _:
                count += 3
    return count


def switchings(actions: Iterable[Action], until: float) -> int:
    return len({each.at for each in actions if each.at < until and not isinstance(each.change, MoveSetpoint)})
