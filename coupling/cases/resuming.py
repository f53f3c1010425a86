"""Keeps the case of resumed work as it was at first, and tells where a fresh start would differ."""

from __future__ import annotations

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from coupling.scenario.scenario import Scenario
from coupling.scenario.setup import Setup
from gridtear_common.arrays import Array
from gridtear_common.errors import InputError
from simulator.case.addressing import form_of
from simulator.grid.data import DynamicRecord, Dynamics, OperatingPoint
from simulator.models.library import Models, built_in

FORMAT = 2
_SOLVED = ("voltage", "generator_power", "load_power")
_SAME = 1e-8  # per unit: another machine's rounding stays well within this


def setup_of(scenario: Scenario, point: OperatingPoint | None = None) -> Setup:
    """What to store, so that this work can go on as it began."""
    setup = scenario._setup or Setup(FORMAT, tuple(sorted(built_in())))
    return setup if point is None else replace(setup, start=start_of(point))


def start_of(point: OperatingPoint) -> dict[str, Array]:
    """The solution, and a digest of the network that it solves."""
    grid = point.grid
    branches = grid.branches
    places = branches.from_bus, branches.to_bus, branches.in_service, grid.generators.bus, grid.loads.bus
    values = branches.impedance, branches.reverse_impedance, branches.tap, branches.from_shunt, branches.to_shunt
    rounded = np.concatenate([*places, *values, grid.shunt]).astype("<c8") + np.complex64(0)  # with no -0
    network = np.frombuffer(hashlib.sha256(rounded.tobytes()).digest(), np.uint8)
    return {"network": network, **{name: getattr(point, name) for name in _SOLVED}}


def _is_near(first: Mapping[str, Array], second: Mapping[str, Array]) -> bool:
    pairs = [(first[name], second[name]) for name in _SOLVED]
    return all(one.shape == other.shape and np.allclose(one, other, rtol=_SAME, atol=_SAME) for one, other in pairs)


def first_point(point: OperatingPoint, start: Mapping[str, Array]) -> OperatingPoint:
    """The stored operating point takes the place of today's, if the two differ."""
    if not start or _is_near(start, today := start_of(point)):
        return point
    if not np.array_equal(start["network"], today["network"]):
        raise InputError(
            f"cannot resume: this gridtear makes another network of {point.grid.name} than the one that began the "
            "work; finish it with that version, or start afresh with --force"
        )
    return replace(point, **{name: start[name] for name in _SOLVED})  # type: ignore[arg-type]


def point_differences(point: OperatingPoint, fresh: OperatingPoint) -> list[str]:
    if point is fresh:
        return []
    if point.grid.frequency != fresh.grid.frequency:
        return [f"it stays at {point.grid.frequency:g} Hz, where a fresh run would have {fresh.grid.frequency:g} Hz"]
    if _is_near(start_of(point), start_of(fresh)):
        return []
    if point.voltage.shape != fresh.voltage.shape:
        return ["it keeps its grid and its operating point, where a fresh run would read another grid"]
    moved = np.abs(point.voltage - fresh.voltage).max()
    return [
        f"it keeps its operating point, where a fresh run would start from another, up to {moved:.2g} pu in voltage"
    ]


def is_supported(name: str, library: Models) -> bool:
    """Whether a case uses the DYR records of this name."""
    return form_of(name, library) is not None


def first_records(dynamics: Dynamics, setup: Setup, own: Models, today: Models, skip_unsupported: bool) -> Dynamics:
    """The records of the models that there were at first. Those that are skipped in any case stay, to be named."""
    first = {name: today[name] for name in (*setup.library, *own) if name in today}

    def stays(name: str) -> bool:
        was_used = name in first if setup.format == 1 else is_supported(name, first)  # format 1 knew no other forms
        return was_used or (skip_unsupported and not is_supported(name, today))

    names = set(filter(stays, {each.model for each in dynamics.records}))
    return replace(dynamics, records=[each for each in dynamics.records if each.model in names])


def record_differences(kept: Dynamics, fresh: Dynamics, today: Models, skip_unsupported: bool) -> list[str]:
    def contents(records: Iterable[DynamicRecord]) -> Counter[tuple[str, object]]:
        return Counter((each.model, (each.bus, each.id, each.values)) for each in records)

    further = Counter(model for model, _ in (contents(fresh.records) - contents(kept.records)).elements())
    counted = {name: f"{name} ({count})" for name, count in sorted(further.items())}
    used = ", ".join(text for name, text in counted.items() if is_supported(name, today))
    lacking = ", ".join(text for name, text in counted.items() if not is_supported(name, today))
    found = [f"it goes without DYR records that a fresh run would use: {used}"] if used else []
    if lacking and not skip_unsupported:
        found.append(f"it leaves out DYR records that a fresh run would refuse without --skip-unsupported: {lacking}")
    return found


def as_warning(difference: str) -> str:
    return f"this goes on as an earlier gridtear began it: {difference}"
