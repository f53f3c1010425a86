"""Finds each signal of a hybrid run in the domain that its bus is in."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from gridtear_common.arrays import Complexes, Floats, Integers
from simulator.case.case import Case
from simulator.case.units import NONE
from simulator.domains.emt.companion import PHASES
from simulator.domains.emt.equipment import network_units
from simulator.domains.emt.waves.lines import find_waves
from simulator.domains.hybrid.domain import Waveform
from simulator.domains.hybrid.excerpt import Excerpt, settings_in_emt
from simulator.domains.rms.faults import Faults
from simulator.domains.signals import Family, Reading, Selection, wire_signals
from simulator.events.conditions import Conditions
from simulator.runtime.recording.recorders import Rows

_OF_A_METER = np.array([Reading.DEVICE_MAGNITUDE, Reading.DEVICE_ANGLE, Reading.DEVICE])  # by a reading of the network


def _in_emt(excerpt: Excerpt, signals: Selection) -> tuple[Integers, Selection]:
    """The places of those that the excerpt has, and how it reads them."""
    case = excerpt.case
    own = network_units(case.units)
    near = np.flatnonzero(excerpt.bus_place[signals.bus] != NONE)
    reading, bus, target, row, scale, gate = signals.pick(near)
    found = Selection(
        reading.copy(), excerpt.bus_place[bus], np.full(len(near), NONE), row.copy(), scale, excerpt.device_place[gate]
    )

    branch = np.where(reading == Reading.NETWORK, row - 1, NONE)  # whose flow needs it, as `Flows` marks it
    is_metered = excerpt.members[bus] | (excerpt.branch_place[branch] != NONE)
    of_buses = np.flatnonzero((reading < Reading.DEVICE) & (target // 2 == bus) & is_metered)
    meters = case.wires["positive.real"]
    units = own.bus[found.bus[of_buses]]
    found.reading[of_buses] = _OF_A_METER[reading[of_buses]]
    found.target[of_buses], found.row[of_buses] = meters.device[units], meters.row[units] + target[of_buses] % 2

    of_devices = np.flatnonzero((reading >= Reading.DEVICE) & (reading != Reading.WAVEFORM))
    for place in of_devices[excerpt.device_place[target[of_devices]] != NONE].tolist():
        device = int(excerpt.device_place[target[place]])
        rows = case.tables[case.locate(device)[0]].plan.rows
        names = excerpt.whole.tables[excerpt.whole.locate(int(target[place]))[0]].plan.rows
        if (name := next(each for each, its_row in names.items() if its_row == row[place])) in rows:
            found.target[place], found.row[place] = device, rows[name]

    for place in np.flatnonzero(reading == Reading.WAVEFORM).tolist():
        kind, phase = divmod(int(row[place]), 3)
        if kind == Waveform.I:
            unit = np.append(own.branch, NONE)[excerpt.branch_place[target[place]]]
        else:
            of_bus = {Waveform.V: own.bus, Waveform.ISC: own.fault}.get(Waveform(kind))
            unit = excerpt.unit_place[target[place]] if of_bus is None else of_bus[found.bus[place]]
            unit = unit if excerpt.members[bus[place]] else NONE
        wire = case.wires[f"phase_{PHASES[phase]}"]
        found.reading[place], found.row[place] = Reading.DEVICE, wire.row[unit]
        found.target[place] = found.gate[place] = wire.device[unit]
    is_there = found.target != NONE
    return near[is_there], found.pick(np.flatnonzero(is_there))


class Columns:
    """RMS reads all of some signals, and what EMT reads takes their place.

    In RMS, a waveform is the sinusoid of a weighted sum of two phasors.
    """

    def __init__(
        self, case: Case, signals: Selection, excerpt: Excerpt | None, conditions: Conditions, faults: Faults
    ) -> None:
        self._case = case
        self._conditions = conditions
        self._faults = faults
        self._width = len(signals.bus)
        self._waves = np.flatnonzero(signals.reading == Reading.WAVEFORM)
        self._others = np.flatnonzero(signals.reading != Reading.WAVEFORM)
        self._places: Integers
        self._places, self.of_emt = _in_emt(excerpt, signals) if excerpt else (self._others[:0], Selection.joined())
        self._kind, self._phase = np.divmod(signals.row[self._waves], 3)
        self._target = signals.target[self._waves]
        phasors = (
            [self._phasors(second, part) for second in (False, True) for part in (0, 1)] if len(self._waves) else []
        )
        self.of_rms = Selection.joined(signals.pick(self._others), *phasors)
        self._angles = np.flatnonzero(np.isin(self.of_rms.reading, (Reading.ANGLE, Reading.DEVICE_ANGLE)))

    def _phasors(self, second: bool, part: int) -> Selection:
        case = self._case
        branches = case.grid.branches
        of_branches, of_units = (np.flatnonzero(self._kind == kind) for kind in (Waveform.I, Waveform.IG))
        rows = self._target[of_branches]
        bus = self._target.copy()
        bus[of_branches] = (branches.to_bus if second else branches.from_bus)[rows]
        unknown = bus.copy()
        if not second:
            unknown[of_branches] = np.where(
                branches.impedance[rows] == 0, len(case.grid.buses) + rows, bus[of_branches]
            )
        found = Selection._make(map(np.array, Family("", [], Reading.NETWORK, bus, 2 * unknown + part).selection))
        currents = wire_signals(case, "", ("current_real", "current_imaginary")[part], self._target[of_units], [])
        for column, own in zip(found, currents._replace(gate=currents.target).selection, strict=True):
            column[of_units] = own
        return found

    @cached_property
    def _charging(self) -> Complexes:
        """For each branch: that at its from end, if EMT makes it a wave line and so counts that in its current."""
        grid = self._case.grid
        waves = find_waves(grid, self._faults.networks.zero, settings_in_emt(self._case.settings))
        charging = np.zeros(len(grid.branches), dtype=complex)
        charging[waves.rows] = 0.5j * waves.charging
        charging[[point.row for point in self._case.fault_points]] = 0.0
        return charging

    def between(self, first: Floats, last: Floats, shares: Floats) -> Floats:
        """Rows of `of_rms` on the way from one to another."""
        change = last - first
        change[self._angles] = (change[self._angles] + 180.0) % 360.0 - 180.0
        rows = last - (1.0 - shares[:, None]) * change
        rows[:, self._angles] -= 360.0 * np.round(rows[:, self._angles] / 360.0)
        return rows

    def rows(self, positions: Floats, of_rms: Floats, of_emt: Floats | None = None) -> Rows:
        """It may write into `of_rms`."""
        values = self._with_waveforms(positions * self._case.settings.step, of_rms) if len(self._waves) else of_rms
        if of_emt is not None:
            values[:, self._places] = of_emt
        return Rows(positions, values)

    def _with_waveforms(self, times: Floats, readings: Floats) -> Floats:
        values = np.empty((len(times), self._width))
        values[:, self._others] = readings[:, : len(self._others)]
        parts = readings[:, len(self._others) :].reshape(len(times), 2, 2, -1)
        phasors = ((parts[:, :, 0] + 1j * parts[:, :, 1]) * self._weights(self._conditions, self._faults)).sum(axis=1)
        turns = self._case.grid.frequency * times[:, None] - self._phase / 3
        values[:, self._waves] = (phasors * np.exp(2j * np.pi * turns)).real
        return values

    def _weights(self, conditions: Conditions, faults: Faults) -> Complexes:
        """The current of a fault with no impedance does not follow from its voltage, and is not a number."""
        weights = np.zeros((2, len(self._waves)), dtype=complex)
        weights[0, self._kind == Waveform.V] = 1.0
        weights[0, self._kind == Waveform.IG] = self._case.units.base[self._target[self._kind == Waveform.IG]]
        rows = self._target[self._kind == Waveform.I]
        impedance, tap = self._case.grid.branches.impedance[rows], conditions.taps[rows]
        series = conditions.closed[rows] / (np.where(impedance == 0, 1.0, impedance) * tap.conjugate())
        weights[:, self._kind == Waveform.I] = np.where(impedance == 0, [series, 0 * series], [series / tap, -series])
        weights[0, self._kind == Waveform.I] += self._charging[rows] * conditions.closed[rows]
        for path in (each for each in faults.paths if each.nodes[0] == each.nodes[1] and each.measure == each.inject):
            weights[0, (self._kind == Waveform.ISC) & (self._target == path.nodes[0])] += 1 / (path.impedance or np.nan)
        return weights
