"""Builds a case in the domain that its settings name."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from gridtear_common.arrays import Integers
from gridtear_common.errors import InputError
from simulator.case.case import Case
from simulator.case.fitting.fit import add_frequency_meters, fit_models
from simulator.case.fitting.static_loads import LoadMix, mix_of
from simulator.case.settings import Settings
from simulator.case.tables import Starter
from simulator.domains.contract import Domain
from simulator.domains.rms.domain import PhasorDomain
from simulator.domains.traits import traits_of
from simulator.events.actions import point_of
from simulator.events.kinds import Event, Fault, StartEmt, TripLoad
from simulator.grid.changes import Change
from simulator.grid.data import Dynamics, OperatingPoint
from simulator.models.library import Models


def domain_of(settings: Settings) -> type[Domain]:
    if settings.hybrid:
        from simulator.domains.hybrid.domain import HybridDomain

        return HybridDomain
    if traits_of(settings.domain) is PhasorDomain.traits:
        return PhasorDomain
    from simulator.domains.emt.domain import WaveformDomain

    return WaveformDomain


def build_case(
    point: OperatingPoint,
    dynamics: Dynamics | None = None,
    *,
    settings: Settings = Settings(),
    loads: str | LoadMix = "impedance",
    keeps_load_parts: bool = True,
    skip_unsupported: bool = False,
    models: Models | None = None,
    metered: Sequence[int] | Integers = (),
    protection: str = "file",
    events: Sequence[Event] = (),
    changes: Sequence[Change] = (),
) -> Case:
    """`models` are the user's own, by name; one may take the place of a built-in model.

    `metered` holds the buses whose frequency is to be a signal. Of `events`, the case needs to know those that trip
    one load among several, and in EMT the faults along lines. Of `changes`, those of models are made here.
    """
    traits_of(settings.domain).check_lines(settings.lines)
    single_loads = any(isinstance(event, TripLoad) and event.id is not None for event in events)
    fitting = fit_models(
        point,
        dynamics,
        models or {},
        settings,
        mix_of(loads),
        keeps_load_parts,
        skip_unsupported,
        protection,
        single_loads,
        changes,
    )
    add_frequency_meters(fitting, np.asarray(metered, dtype=np.int64))
    for event in (each for each in events if isinstance(each, Fault) and each.bus is None):
        with suppress(InputError):  # it is refused later, with its line in the file
            fitting.fault_points.append(point_of(event, fitting.point.grid))
    domain_of(settings).equip(fitting, settings)
    starter = Starter(fitting.units, fitting.point.voltage, settings)
    starter.start_all(fitting.assignments)
    warnings = [*point.grid.warnings, *(dynamics.warnings if dynamics else []), *fitting.warnings, *starter.warnings]
    case = Case(
        point,
        fitting.point,
        settings,
        fitting.units,
        starter.tables,
        dict(starter.wires),
        fitting.unsupported,
        starter.largest_derivative,
        warnings,
        fitting.load_parts_matter,
        mix_of(loads),
        keeps_load_parts,
        fault_points=tuple(fitting.fault_points),
    )
    if settings.hybrid:
        _mark_regions(case, events)
    for table in (each for each in case.tables if each.trace.orders):
        case.targets.check(table.assigned, list(table.trace.orders.values()), warnings)
    return case


def _mark_regions(case: Case, events: Sequence[Event]) -> None:
    from simulator.domains.hybrid.extent import completed, first_buses

    case.first_in_emt = first_buses(case)
    started = [bus for event in events if isinstance(event, StartEmt) for bus in event.buses]
    is_started = np.isin(case.grid.buses.number[case.grid.buses.host], started)
    case.ever_in_emt = completed(case, case.first_in_emt | is_started)
