"""The regions in EMT that a hybrid scenario asks for, as far as they are known before it runs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from coupling.scenario.scenario import WAVEFORM_KINDS, Scenario, blame
from gridtear_common.arrays import Booleans
from gridtear_common.errors import InputError
from gridtear_common.words import every
from simulator.case.case import Case
from simulator.costs.regions import Extent, scheduled_extents, scheduled_stays
from simulator.events.actions import describe
from simulator.events.kinds import Event, StartEmt
from simulator.grid.data import Grid
from simulator.grid.lookup import find_bus


def check_buses(scenario: Scenario, grid: Grid) -> None:
    """Before the case is built, which is done for the buses that are ever in EMT."""
    named: list[tuple[str | Event, Sequence[int]]] = [("emt_buses", scenario.emt_buses)]
    named += [("emt_around", [scenario.emt_around["bus"]])] if scenario.emt_around else []
    named += [(event, event.buses) for event in scenario.events if isinstance(event, StartEmt)]
    for subject, numbers in named:
        try:
            for number in numbers:
                find_bus(grid, number)
        except InputError as error:
            name = subject if isinstance(subject, str) else describe(subject)
            raise blame(scenario, subject, f"{name}: {error}") from None


def waveform_hint(case: Case, error: InputError) -> str:
    """To add to the refusal of a pattern."""
    if not (case.settings.hybrid and any(f"matches '{kind}:" in str(error).lower() for kind in WAVEFORM_KINDS)):
        return ""
    return (
        " (a hybrid run has waveforms only at the buses of emt_buses, emt_around and the scenario's start-emt events)"
    )


def planned(case: Case, events: Sequence[Event]) -> list[Extent]:
    """When the buses in EMT are to change, and those from then on. In a run a change may have to wait."""
    changes, before = [], np.zeros(len(case.grid.buses), dtype=bool)
    for at, members in dict(scheduled_extents(case, events)).items():
        if (members != before).any():
            changes.append((at, members))
        before = members
    return changes


def seconds_in_emt(case: Case, events: Sequence[Event], since: float, until: float) -> float:
    """For which any region is to run."""
    return (until - since) * sum(stay.share for stay in scheduled_stays(case, events, since, until))


def is_all_in_emt(case: Case, events: Sequence[Event]) -> bool:
    return [(at, bool(members.all())) for at, members in planned(case, events)] == [(0.0, True)]


def first_warnings(case: Case, events: Sequence[Event]) -> Iterator[str]:
    """Of the buses that come with those that the scenario names."""
    if (first := case.first_in_emt) is not None:
        yield from _additions(case, "emt_buses", first, first)
        for event in events:
            yield from event_warnings(case, event)


def event_warnings(case: Case, event: Event) -> list[str]:
    if not isinstance(event, StartEmt) or case.first_in_emt is None:
        return []
    buses = case.grid.buses
    named = np.isin(buses.number, event.buses) & (buses.host == np.arange(len(buses)))
    return _additions(case, describe(event), named, named | case.first_in_emt)


def _additions(case: Case, subject: str, named: Booleans, known: Booleans) -> list[str]:
    from simulator.domains.hybrid.extent import completed

    added = np.flatnonzero((completed(case, named) & ~known)[: case.own_buses])
    if not len(added):
        return []
    why = "a switch, a shared turbine or a model's measurement binds them to its own"
    return [f"{subject} takes further buses into EMT, as {why}: {every(case.grid.buses.number[added])}"]
