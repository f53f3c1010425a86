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
    """A dead bus keeps the voltage of the power flow, as no model can start without one."""
    voltage = np.where(conditions.live & (voltage != 0), voltage, case.point.voltage)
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


def keep_transients(earlier: Devices, earlier_steady: Devices, steady: Devices, of_sources: Floats) -> None:
    """Add to `steady` how far each device that was in EMT before stood from its own steady state.

    What has left a bus's coil takes its share of the offset along. `of_sources` is what stays of each `Infeed`'s.
    """
    for other, other_index, number, index in _matches(earlier, steady, lambda *_: True):
        table, values, before = steady.tables[number], steady.values[number], earlier.values[other]
        rows, places = table.plan.rows, index[1].ravel()
        kept = np.ones(values.shape)
        if table.model is Infeed:
            kept[[rows["memory:history.real"], rows["memory:history.imaginary"]]] = of_sources
        elif table.model is Bus:
            for axis, sequence in zip(AXES, ("", "", "zero_"), strict=True):
                coil = rows[f"setpoint:{sequence}coil_conductance"]
                share = share_left(values[coil, places], before[coil, other_index[1].ravel()])
                kept[rows[f"memory:coil.{axis}"], places] = share
        with np.errstate(invalid="ignore"):
            at_rest = earlier_steady.values[other][other_index]
            transient = np.nan_to_num(before[other_index] - at_rest)
            values[index] = before[other_index] + np.nan_to_num(values[index] - at_rest) - (1 - kept[index]) * transient


def sources_left(excerpt: Excerpt, earlier: Excerpt) -> Floats:
    """For each far end, the share of its earlier admittance that the equivalent still has."""
    before = np.zeros(len(excerpt.members))
    before[earlier.ends] = np.abs(earlier.equivalent.matrix().diagonal())
    return share_left(np.abs(excerpt.equivalent.matrix().diagonal()), before[excerpt.ends])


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
