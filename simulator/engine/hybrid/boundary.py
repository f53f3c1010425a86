"""What the two sides tell each other in each step of RMS.

RMS has the regions too, so it answers a switching in them at once. EMT gets the Norton current of all that lies
outside. RMS gets the states of the regions' devices, and currents that shift the far ends by what its phasors miss.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from gridtear_common.arrays import Array, Complexes, Floats, Integers
from simulator.case.case import Case
from simulator.case.tables import Table
from simulator.domains.hybrid.carrying import twin_rows
from simulator.domains.hybrid.components import CORRECTION, RAMPS, SOURCE_COIL, Correction, Infeed, ramps
from simulator.domains.hybrid.equivalent import inside_of
from simulator.domains.hybrid.excerpt import Excerpt
from simulator.domains.rms.domain import phasors_of
from simulator.domains.rms.faults import Faults
from simulator.domains.signals import Family, Reading, Selection, wire_signals
from simulator.events.conditions import Conditions
from simulator.network.circuit import Entries

_SLIP_TIME = 0.1  # seconds: the lag through which the sources follow the frequency
_WIDEST_SLIP = 0.1  # per unit: a faster turn is a transient's, and no frequency
_SHORTED = 5e5  # the admittance of a bolted fault or an ideal source, whose voltage no correction moves in RMS
_SAVED = "shift", "correction", "slip", "phasors", "present_outside"


def table_of(case: Case, model: type) -> Table:
    return next(table for table in case.tables if table.model is model)


def _setpoints(table: Table, names: tuple[str, ...], places: Integers) -> tuple[Integers, Integers]:
    """Rows and devices, name by name."""
    rows = [table.plan.rows[f"setpoint:{name}"] for name in names]
    return np.repeat(rows, len(places)), np.tile(table.first + places, len(names))


def _complex(pairs: Floats) -> Complexes:
    half = len(pairs) // 2
    return pairs[:half] + 1j * pairs[half:]


class Boundary:
    def __init__(self, excerpt: Excerpt) -> None:
        self._excerpt = excerpt
        whole, case, ends = excerpt.whole, excerpt.case, excerpt.ends
        branches = whole.grid.branches
        self.ties = excerpt.branches[
            (excerpt.members[branches.from_bus] != excerpt.members[branches.to_bus])[excerpt.branches]
        ]
        self.buses = np.union1d(branches.from_bus[self.ties], branches.to_bus[self.ties])
        self._ends = np.searchsorted(self.buses, ends)
        self.of_rms = Selection.joined(*(part.pick(self.buses) for part in phasors_of(whole.grid)))
        devices, rows, twins, twins_rows = twin_rows(excerpt)
        states = Family(
            "", [], Reading.DEVICE, np.concatenate([table.bus for table in case.tables])[devices], devices, rows
        )
        gaps = (wire_signals(case, "", f"positive.{part}", excerpt.infeeds, []) for part in ("real", "imaginary"))
        self.of_emt = Selection.joined(states.selection, *(each.selection for each in gaps))
        self._states = len(devices)
        corrections = _setpoints(table_of(whole, Correction), CORRECTION, ends)
        self._in_rms = np.append(twins_rows, corrections[0]), np.append(twins, corrections[1])
        self._in_emt = _setpoints(table_of(case, Infeed), RAMPS, np.arange(len(ends))) if len(ends) else None
        self._outside = excerpt.equivalent.matrix()
        self.present_outside = self._outside  # as RMS has it, which the excerpt may not be made anew for
        self._outside_slope = excerpt.equivalent.slope()
        self._nominal_speed = 2 * np.pi * whole.grid.frequency
        self.shift: Complexes = np.zeros(len(ends), dtype=complex)  # by which RMS has a far end's voltage moved
        self.correction: Complexes = np.zeros(len(ends), dtype=complex)  # the current that does so
        self.slip: Floats = np.zeros(len(ends))  # the frequency less the nominal one, per unit
        self.phasors = np.zeros(2 * len(ends), dtype=complex)  # the sources, and then the voltages without the shift

    @property
    def sources(self) -> Complexes:
        return self.phasors[: len(self.slip)]

    def take_over(self, earlier: Boundary) -> None:
        """At the far ends that both have. The correction is that for the present admittances, so after `follow`."""
        _, places, its_places = np.intersect1d(self._excerpt.ends, earlier._excerpt.ends, return_indices=True)
        self.shift[places], self.slip[places] = earlier.shift[its_places], earlier.slip[its_places]
        self.shift *= self._can_move
        self.correction = (self._stiffness @ self.shift) * self._can_move

    def snapshot(self) -> dict[str, Array]:
        return {name: getattr(self, name).copy() for name in _SAVED}

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        for name, values in snapshot.items():
            setattr(self, name, values.copy())

    def follow(self, conditions: Conditions, faults: Faults) -> None:
        """After a switching."""
        excerpt = self._excerpt
        inside = inside_of(excerpt.whole, conditions, faults, excerpt.members, excerpt.ends)
        self._stiffness = self.present_outside + inside
        self._can_move = conditions.live[excerpt.ends] & (np.abs(self._stiffness.diagonal()) < _SHORTED)
        self._to_sources = np.zeros((len(excerpt.ends), len(self.buses)), dtype=complex)
        self._to_sources[:, self._ends] = self._outside
        branches = excerpt.whole.grid.branches
        for row in self.ties[conditions.closed[self.ties]].tolist():
            both = branches.from_bus[row], branches.to_bus[row]
            side = int(excerpt.members[both[0]])
            tap = conditions.taps[row]
            series = -1 / branches.reverse_impedance[row] if side else 1 / (branches.impedance[row] * tap.conjugate())
            weights = series * np.array([1 / tap, -1.0]) + conditions.fault_admittance.get(row, np.zeros((2, 2)))[side]
            weights[side] += (branches.to_shunt if side else branches.from_shunt)[row]
            self._to_sources[np.searchsorted(excerpt.ends, both[side]), np.searchsorted(self.buses, both)] += weights

    def for_rms(self, readings: Floats) -> Entries:
        """From those of `of_emt`."""
        self.shift = _complex(readings[self._states :]) * self._can_move
        self.correction = (self._stiffness @ self.shift) * self._can_move
        return Entries(
            *self._in_rms, np.concatenate([readings[: self._states], self.correction.real, self.correction.imag])
        )

    def note(self, readings: Floats) -> None:
        """Those of `of_rms`."""
        self.note_voltages(_complex(readings))

    def note_voltages(self, voltage: Complexes) -> None:
        """Off the nominal frequency the equivalent draws another current, and a source's coil passes less."""
        sources, at_ends = self._to_sources @ voltage - self.correction, voltage[self._ends]
        sources += self.slip * (sources * (1j / SOURCE_COIL) + self._outside_slope @ at_ends)
        self.phasors = np.concatenate([sources, at_ends - self.shift])

    def for_emt(self, earlier: Complexes, time: float, seconds: float) -> Entries | None:
        """Ramps from the `phasors` of that time to the present ones."""
        if self._in_emt is None:
            return None
        turn = (self.phasors * earlier.conjugate())[len(self.slip) :]  # so a low voltage counts for little
        most = _WIDEST_SLIP * seconds
        slipped = np.minimum(np.maximum(turn.imag / self._nominal_speed, -most), most)
        self.slip += (slipped - self.slip * np.abs(turn) * seconds) / _SLIP_TIME
        return Entries(*self._in_emt, ramps(earlier, self.phasors, time, seconds))
