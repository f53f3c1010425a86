"""The regions in EMT that a hybrid scenario asks for, as far as they are known before it runs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from coupling.scenario.scenario import WAVEFORM_KINDS, Scenario, blame
from gridtear_common.arrays import Booleans
from gridtear_common.errors import InputError
from gridtear_common.words import every
from simulator.case.case import Case
from simulator.domains.hybrid.extent import completed
from simulator.events.actions import describe
from simulator.events.kinds import EndEmt, Event, StartEmt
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
    return " (a hybrid run has waveforms only at the buses of emt_buses, emt_around and its start-emt events)"


def _named(case: Case, numbers: Sequence[int]) -> Booleans:
    buses = case.grid.buses
    return np.isin(buses.number, numbers) & (buses.host == np.arange(len(buses)))


def planned(case: Case, events: Sequence[Event]) -> list[tuple[float, Booleans]]:
    """When the buses in EMT are to change, and those from then on. In a run a change may have to wait."""
    if case.first_in_emt is None:
        return []
    chosen = case.first_in_emt.copy()
    wanted = {0.0: completed(case, chosen)}
    for event in sorted((each for each in events if isinstance(each, StartEmt | EndEmt)), key=lambda each: each.at):
        chosen[_named(case, event.buses)] = isinstance(event, StartEmt)
        wanted[event.at] = completed(case, chosen)
    earlier = [np.zeros_like(chosen), *wanted.values()]
    return [each for each, before in zip(wanted.items(), earlier, strict=False) if (each[1] != before).any()]


def seconds_in_emt(case: Case, events: Sequence[Event], since: float, until: float) -> float:
    """For which any region is to run."""
    plan = planned(case, events)
    spans = np.diff(np.clip([*(at for at, _ in plan), until], since, until))
    return float(sum(span for span, (_, members) in zip(spans, plan, strict=True) if members.any()))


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
    named = _named(case, event.buses)
    return _additions(case, describe(event), named, named | case.first_in_emt)


def _additions(case: Case, subject: str, named: Booleans, known: Booleans) -> list[str]:
    added = np.flatnonzero((completed(case, named) & ~known)[: case.own_buses])
    why = "a switch, a shared turbine or a model's measurement binds them to its own"
    return [f"{subject} takes further buses into EMT, as {why}: {every(case.grid.buses.number[added])}"] * bool(
        len(added)
    )
