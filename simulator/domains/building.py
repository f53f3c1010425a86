"""Builds a case in the domain that its settings name."""

from __future__ import annotations

from simulator.case.case import Case
from simulator.case.fitting import by_terminal, fit_models
from simulator.case.settings import Settings
from simulator.case.tables import Starter
from simulator.case.units import units_of
from simulator.domains.contract import Domain
from simulator.domains.emt.domain import WaveformDomain
from simulator.domains.rms.domain import PhasorDomain
from simulator.domains.traits import traits_of
from simulator.grid.data import Dynamics, OperatingPoint
from simulator.models.library import Models

_DOMAINS: list[type[Domain]] = [PhasorDomain, WaveformDomain]


def domain_of(settings: Settings) -> type[Domain]:
    return next(domain for domain in _DOMAINS if domain.traits is traits_of(settings.domain))


def build_case(
    point: OperatingPoint,
    dynamics: Dynamics | None = None,
    *,
    settings: Settings = Settings(),
    loads: str = "impedance",
    skip_unsupported: bool = False,
    models: Models | None = None,
) -> Case:
    """`models` are the user's own, by name; one may take the place of a built-in model."""
    units = units_of(point)
    fitting = fit_models(units, dynamics, models or {}, loads, skip_unsupported)
    assignments = [
        each for assigned in fitting.assignments for each in by_terminal(assigned, units, point.voltage, settings)
    ]
    units, assignments = domain_of(settings).equip(units, assignments, point.voltage, settings, fitting.warnings)
    starter = Starter(units, point.voltage, settings)
    starter.start_all(assignments)
    warnings = [*point.grid.warnings, *(dynamics.warnings if dynamics else []), *fitting.warnings, *starter.warnings]
    return Case(
        point,
        settings,
        units,
        starter.tables,
        dict(starter.wires),
        fitting.unsupported,
        starter.largest_derivative,
        warnings,
    )
