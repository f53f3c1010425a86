"""Moves devices' rows from RMS into EMT, and from one excerpt into the next."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Complexes, Floats, Integers
from simulator.case.case import Case
from simulator.case.tables import Table
from simulator.case.units import NONE
from simulator.domains.emt.companion import AXES
from simulator.domains.emt.components import Bus, Component, Line
from simulator.domains.emt.continuity import share_left
from simulator.domains.hybrid.components import Infeed
from simulator.domains.hybrid.excerpt import Excerpt, Instant, twin_keys
from simulator.events.conditions import Conditions
from simulator.models.model import Model

_TERMINAL = "memory:terminal."
_OFFSETS: dict[type, str] = {Bus: "memory:coil", Infeed: "memory:history"}  # the rows that hold them
_LIVE = ("state:", "memory:")


class Devices(NamedTuple):
    """By table."""

    tables: Sequence[Table]
    keys: Sequence[Integers]
    values: Sequence[Floats]


def _family(table: Table) -> type[Model]:
    """A branch's model changes with its data."""
    return Line if issubclass(table.model, Line) else table.model


def _matches(
    source: Devices, target: Devices, wanted: Callable[[Table, str], bool]
) -> Iterator[tuple[int, tuple[Integers, ...], int, tuple[Integers, ...]]]:
    """A table of each, with the index of the rows and the devices that both have."""
    for number, (table, keys, _) in enumerate(zip(*target, strict=True)):
        for other_number, (other, other_keys, _) in enumerate(zip(*source, strict=True)):
            if _family(other) == _family(table):
                _, other_places, places = np.intersect1d(other_keys, keys, assume_unique=True, return_indices=True)
                names = [name for name in table.plan.rows if name in other.plan.rows and wanted(table, name)]
                rows, other_rows = (
                    np.array([each.plan.rows[name] for name in names], dtype=int) for each in (table, other)
                )
                yield other_number, np.ix_(other_rows, other_places), number, np.ix_(rows, places)


def _copy(source: Devices, target: Devices, wanted: Callable[[Table, str], bool]) -> None:
    for other, other_index, number, index in _matches(source, target, wanted):
        target.values[number][index] = source.values[other][other_index]


def instant_of(
    case: Case, conditions: Conditions, of_rms: Sequence[Floats], voltage: Complexes, sources: Complexes
) -> Instant:
    """No model can start without a voltage: a dead bus has that of the power flow, and a shorted one a trace of it."""
    voltage = np.where(conditions.live, np.where(voltage == 0, 1e-14 * case.point.voltage, voltage), case.point.voltage)
    size = np.abs(voltage / case.point.voltage)[case.units.bus]
    power = case.units.power * conditions.scale * conditions.online * size**2  # of a load's passive likeness
    for table, values in zip(case.tables, of_rms, strict=True):
        if table.model.kind == "source":
            active, reactive = (values[table.plan.rows[f"output:{name}_power"]] for name in ("active", "reactive"))
            power[table.unit] = (active + 1j * reactive) * case.units.base[table.unit] * conditions.running[table.unit]
    return Instant(conditions, voltage, power, sources)


def in_steady_state(excerpt: Excerpt, instant: Instant, of_rms: Sequence[Floats], position: float) -> Devices:
    """Its devices with the states that they have in RMS, and the waveforms of the phasors after so many steps."""
    case = excerpt.case
    devices = Devices(case.tables, excerpt.keys, [table.values.copy() for table in case.tables])
    whole = excerpt.whole.tables
    twins = Devices(whole, [twin_keys(table.first + np.arange(len(table))) for table in whole], of_rms)
    _copy(twins, devices, lambda _, name: name.startswith((*_LIVE, "setpoint:", "output:")))
    at_rest = excerpt.at_rest(instant)
    fresh = Devices(at_rest.tables, excerpt.keys_of(at_rest), [table.values for table in at_rest.tables])
    _copy(fresh, devices, lambda table, name: table.model.kind == "network" or name.startswith(_TERMINAL))
    angle = 2 * math.pi * case.grid.frequency * case.settings.step * position
    for table, values in zip(case.tables, devices.values, strict=True):
        if issubclass(table.model, Component):
            _turn(table, values, angle, round(position))
        elif position and (pace := table.plan.rows.get(f"{_TERMINAL}pace")) is not None:
            values[pace] = 0.0  # a flux in motion is not quite that at rest, and their difference is no slope
    return devices


def _turn(table: Table, values: Floats, angle: float, steps: int) -> None:
    """From the instant at which the frame's angle is zero."""
    assert issubclass(table.model, Component)
    rows = table.plan.rows
    for name in (each for each in rows if each.startswith("memory:") and ".real" in each):
        if name.removeprefix("memory:").partition(".")[0] not in table.model.phasors:
            pair = [rows[name], rows[name.replace(".real", ".imaginary")]]
            turned = (values[pair[0]] + 1j * values[pair[1]]) * np.exp(1j * angle)
            values[pair] = turned.real, turned.imag
    for name, ring in table.trace.rings.items():
        slots = [rows[f"memory:{name}.{slot}"] for slot in range(len(ring))]
        values[slots] = np.roll(values[slots], steps, axis=0)


def keep_transients(earlier: Devices, earlier_steady: Devices, steady: Devices) -> None:
    """Add to `steady` how far each device that was in EMT before stood from its own steady state.

    What has left a bus's coil takes its share of the offset along, and as much of that of the equivalent's source.
    """
    of_coils = _coils_left(earlier, steady)
    for other, other_index, number, index in _matches(earlier, steady, lambda *_: True):
        table, values = steady.tables[number], steady.values[number]
        lost = np.zeros(values.shape)
        if prefix := _OFFSETS.get(table.model):
            for axis, share in zip(AXES, of_coils, strict=True):
                if (row := table.plan.rows.get(f"{prefix}.{axis}")) is not None:
                    lost[row] = 1.0 - share[table.bus]
        before, at_rest = (each.values[other][other_index] for each in (earlier, earlier_steady))
        with np.errstate(invalid="ignore"):
            moved, transient = np.nan_to_num(values[index] - at_rest), np.nan_to_num(before - at_rest)
        values[index] = before + moved - lost[index] * transient


def _coils_left(earlier: Devices, later: Devices) -> Floats:
    """For each of `AXES`, by bus: the share of its earlier coil that it still has."""
    [(other, (_, its_buses), number, (_, buses))] = (
        each for each in _matches(earlier, later, lambda *_: False) if later.tables[each[2]].model is Bus
    )
    table = later.tables[number]
    shares = np.ones((len(AXES), len(table)))
    for own, sequence in zip(shares, ("", "", "zero_"), strict=True):
        row = table.plan.rows[f"setpoint:{sequence}coil_conductance"]
        own[buses[0]] = share_left(later.values[number][row, buses[0]], earlier.values[other][row, its_buses[0]])
    return shares


def twin_rows(excerpt: Excerpt) -> Integers:
    """What EMT hands to RMS in each step, as four rows: a device and its row in the excerpt, and the same in RMS."""
    found = [np.zeros((4, 0), dtype=np.int64)]
    for table in excerpt.case.tables:
        if (twins := excerpt.twins[table.first : table.first + len(table)])[0] != NONE:
            others = excerpt.whole.tables[excerpt.whole.locate(int(twins[0]))[0]].plan.rows
            for name in (each for each in table.plan.rows if each.startswith(_LIVE) and each in others):
                columns = table.first + np.arange(len(table)), table.plan.rows[name], twins, others[name]
                found.append(np.stack(np.broadcast_arrays(*columns)))
    return np.hstack(found)
