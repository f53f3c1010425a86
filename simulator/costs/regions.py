"""The regions that a hybrid run has or will have, told without running it, and their work as the whole grid's."""

from __future__ import annotations

from collections.abc import Iterable
from time import thread_time
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gridtear_common.arrays import Booleans, Integers
from simulator.case.case import Case
from simulator.case.units import NONE
from simulator.case.workload import Workload, workload
from simulator.events.actions import Action, SetDomain
from simulator.events.kinds import Event
from simulator.events.schedule import EventSchedule

if TYPE_CHECKING:  # other runs need not load the hybrid domain
    from simulator.domains.hybrid.excerpt import Excerpt
    from simulator.engine.engine import Engine
    from simulator.engine.hybrid.region_run import RegionRun

Extent = tuple[float, Booleans]  # a time, and the buses in EMT from then on


class Foreseen(NamedTuple):
    excerpt: Excerpt
    seconds: float  # that it took to make


class Stay(NamedTuple):
    """Of some buses in EMT."""

    members: Booleans
    share: float  # of the rest of the run
    starts: int  # that are still to come


def foresee(case: Case, members: Booleans) -> Foreseen:
    """In the grid as it starts."""
    from simulator.domains.hybrid.excerpt import excerpt_at_rest

    if (key := members.tobytes()) not in case.foreseen:
        begun = thread_time()
        excerpt = excerpt_at_rest(case, members)
        case.foreseen[key] = Foreseen(excerpt, thread_time() - begun)
    found: Foreseen = case.foreseen[key]
    return found


def first_excerpt(case: Case) -> Excerpt | None:
    if case.first_in_emt is None or not case.first_in_emt.any():
        return None
    return foresee(case, extents(case, ())[0][1]).excerpt


def present_run(engine: Engine) -> RegionRun | None:
    """The side in EMT, while there is one."""
    regions = engine.placement.regions
    return regions.run if regions else None


def present_excerpt(engine: Engine) -> Excerpt | None:
    return run.excerpt if (run := present_run(engine)) else None


def extents(case: Case, actions: Iterable[Action], chosen: Booleans | None = None, time: float = 0.0) -> list[Extent]:
    """Of a hybrid case, from the buses that are chosen at that time, by default those of the start."""
    from simulator.domains.hybrid.extent import completed

    assert case.first_in_emt is not None
    chosen = (case.first_in_emt if chosen is None else chosen).copy()
    found = [(time, completed(case, chosen))]
    for action in actions:
        if isinstance(action.change, SetDomain):
            chosen[action.change.buses] = action.change.in_emt
            found.append((max(action.at, time), completed(case, chosen)))
    return [found[0], *dict(found[1:]).items()]  # the last of each instant


def coming_extents(engine: Engine) -> list[Extent]:
    """The present one comes first. Buses that wait to change their domain are taken to wait as long again."""
    if not (regions := engine.placement.regions):
        return []
    asked_at, chosen = regions.request
    (_, wanted), *later = extents(engine.case, engine.pending, chosen, engine.time)
    if np.array_equal(wanted, regions.members):
        return [(engine.time, regions.members), *later]
    settled = min([2 * engine.time - asked_at, *(at for at, _ in later)])
    return [(engine.time, regions.members), (settled, wanted), *later]


def stays(coming: list[Extent], start: float, until: float) -> list[Stay]:
    """One for each set of buses that is in EMT between those times."""
    found: dict[bytes, Stay] = {}
    edges = np.clip([*(at for at, _ in coming), until], start, max(start, until))
    for number, ((_, members), seconds) in enumerate(zip(coming, np.diff(edges).tolist(), strict=True)):
        if seconds and members.any():
            _, share, starts = found.get(members.tobytes(), Stay(members, 0.0, 0))
            is_new = number > 0 and not np.array_equal(members, coming[number - 1][1])
            found[members.tobytes()] = Stay(members, share + seconds / (until - start), starts + is_new)
    return list(found.values())


def scheduled_extents(case: Case, events: Iterable[Event]) -> list[Extent]:
    """Before the run has an engine. There are none unless it is hybrid."""
    if not case.settings.hybrid:
        return []
    schedule = EventSchedule(case, whole_steps=False)
    for event in events:
        schedule.add(event, 0.0)
    return extents(case, schedule.pending)


def scheduled_stays(case: Case, events: Iterable[Event], start: float, until: float) -> list[Stay]:
    return stays(scheduled_extents(case, events), start, until)


def steps_in_one(excerpt: Excerpt) -> int:
    """Of EMT, in one of RMS."""
    settings = excerpt.whole.settings
    assert settings.hybrid
    return settings.hybrid.steps_in(settings.step)


def added_steps(case: Case) -> float:
    """Beside a region, a step of RMS solves once more, which is this share of a step."""
    return 1 / case.settings.evaluations


def own_buses(excerpt: Excerpt) -> Integers:
    """For each of its own, the input's bus whose part it has."""
    return np.asarray(excerpt.whole.grid.buses.host[excerpt.buses])


def branch_ends(case: Case, excerpt: Excerpt | None) -> Integers:
    """(branches, 2), among the input's own buses: the grid's, and then those of the mesh among the far ends."""
    ends = np.column_stack([case.grid.branches.from_bus, case.grid.branches.to_bus])
    if excerpt:
        ends = np.vstack([ends, excerpt.ends[np.column_stack([excerpt.equivalent.first, excerpt.equivalent.second])]])
    return np.asarray(case.grid.buses.host[ends])


def with_mesh(excerpt: Excerpt | None, of_branches: Booleans, is_so: bool = True) -> Booleans:
    return np.append(of_branches, np.full(len(excerpt.equivalent.first), is_so)) if excerpt else of_branches


def branch_rows(excerpt: Excerpt) -> Integers:
    """For each of its branches, the row in `branch_ends`. The sections of a divided line share one."""
    divided = excerpt.case.units.divided
    assert divided
    mesh = len(excerpt.whole.grid.branches) + np.arange(len(excerpt.equivalent.first))
    return np.asarray(np.append(excerpt.branches, mesh)[divided.line])


def workload_with(case: Case, excerpt: Excerpt | None, running: Booleans | None = None) -> Workload:
    """For a step of RMS. Its branches are those of `branch_ends`. What only the excerpt has is of the unit NONE."""
    if not excerpt:
        return workload(case, running)
    if running is None:  # a correction is offline but at a far end
        running = case.units.online | ((case.units.equipment == "correction") & np.isin(case.units.bus, excerpt.ends))
    twin = np.pad(excerpt.units, (0, len(excerpt.case.units) - len(excerpt.units)), constant_values=NONE)
    rms = workload(case, running)
    emt = workload(excerpt.case, np.where(twin == NONE, excerpt.case.units.online, running[twin]))
    steps = steps_in_one(excerpt)
    branches = np.pad(rms.branch_flops, (0, len(excerpt.equivalent.first)))
    return Workload(
        np.append(rms.component_bus, excerpt.buses[excerpt.case.grid.buses.host[emt.component_bus]]),
        np.append(rms.component_flops, steps * emt.component_flops),
        np.append(rms.component_unit, twin[emt.component_unit]),
        branches + steps * np.bincount(branch_rows(excerpt), emt.branch_flops, len(branches)),
    )
