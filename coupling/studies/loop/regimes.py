"""The ways in which the grid changes. The contest knows a regime by its events alone."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from coupling.studies.common.reconfigurations import Switches
from coupling.studies.common.timed import Subject
from gridtear_common.arrays import Booleans, Floats, Integers
from gridtear_common.errors import InputError
from partitioner.varied import hops_from
from simulator.events.kinds import EndEmt, Event, StartEmt, TripBranch, TripGenerator

STEPS_APART = (400, 4000, 20_000)
_DARK = 0.9  # of the first part, which the cascades take between them
_SUPPLIED = 0.2  # of an area's load, at most, once it is cut off; typical relays shed only 30%
_FIRST = 0.05  # of the time between two cascades, after which the first begins
REGION_SECONDS = 1.0
_IN_EMT = 0.25  # of the first part


class Regime(NamedTuple):
    name: str
    seconds_apart: float
    until: float
    events: Sequence[Event]  # a run learns of each only at its instant


def cascade_regimes(subject: Subject, assignment: Integers, count: int, apart: Sequence[float] | None) -> list[Regime]:
    """The same cascades at each rate."""
    step = subject.case.settings.step
    if apart and min(apart) < step:
        raise InputError(f"--apart {min(apart):g} is shorter than the step, {step:g} s")
    switches = Switches(subject.case)
    openings = _openings(subject, switches, assignment, count)
    regimes = []
    for steps in sorted({round(seconds / step) for seconds in apart} if apart else STEPS_APART):
        events: list[Event] = []
        for number, (ties, units) in enumerate(openings):
            at = step * (number * steps + round(_FIRST * steps))
            events += switches.branches(TripBranch, at, ties) + switches.generators(TripGenerator, at, units)
        regimes.append(Regime(f"a cascade every {steps * step:g} s", steps * step, count * steps * step, events))
    return regimes


def region_regime(subject: Subject, assignment: Integers, seconds: float) -> Regime:
    """An area of the first part is in EMT for that long, and the run goes on for four times as long in RMS."""
    step = subject.case.settings.step
    depth = hops_from(subject.graph, np.flatnonzero(assignment))
    area = _area(subject, assignment == 0, depth, max(1, int(_IN_EMT * np.count_nonzero(assignment == 0))))
    buses = tuple(subject.case.grid.buses.number[np.flatnonzero(area)].tolist())
    steps = max(1, round(seconds / step))
    first = round(_FIRST * steps)
    events: list[Event] = [StartEmt(step * first, buses), EndEmt(step * (first + steps), buses)]
    return Regime(f"{len(buses):,} buses in EMT for {steps * step:g} s", steps * step, 5 * steps * step, events)


def _openings(
    subject: Subject, switches: Switches, assignment: Integers, count: int
) -> list[tuple[Integers, Integers]]:
    """For each cascade, the ties of an area of the first part, and enough of its largest units to doom it.

    All that follows is the relays' doing: they shed load, and trip the other units and overloaded lines.
    """
    case = subject.case
    depth = hops_from(subject.graph, np.flatnonzero(assignment))
    is_left = assignment == 0
    size = int(_DARK * is_left.sum() / count)
    if not size:
        raise InputError(f"{subject.name} has too few buses for {count} cascades")
    power = case.units.power.real * case.units.online
    place = case.grid.buses.host[case.units.bus]
    machines = switches.machines
    is_closed = case.grid.branches.in_service.copy()
    openings: list[tuple[Integers, Integers]] = []
    for _ in range(count):
        area = switches.whole(_area(subject, is_left, depth, size))
        is_left &= ~area
        ties = np.flatnonzero(is_closed & (area[switches.ends].sum(axis=1) == 1))
        is_closed[ties] = False
        inside = machines[area[place[machines]]]
        machines = machines[~area[place[machines]]]
        load = power[inside].sum() - power[area[place]].sum()
        supplied = np.cumsum(power[inside][::-1])[::-1]  # by each and all smaller ones
        openings.append((ties, inside[supplied > _SUPPLIED * load]))
    if not len(machines):
        raise InputError(f"{subject.name} has too few machines: the cascades would leave none")
    return openings


def _area(subject: Subject, is_left: Booleans, depth: Floats, size: int) -> Booleans:
    """Around the bus that lies farthest from the other parts."""
    left = np.flatnonzero(is_left)
    area = np.zeros(len(is_left), dtype=bool)
    if len(left):
        hops = hops_from(subject.graph, left[[depth[left].argmax()]])
        area[left[np.argsort(hops[left], kind="stable")[:size]]] = True
    return area
