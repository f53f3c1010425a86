"""The negative and the zero sequence networks, as seen from the places of some faults."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gridtear_common.arrays import Booleans, Complexes, Floats, Integers
from simulator.case.case import Case
from simulator.case.units import NONE
from simulator.domains.grounding import zero_sequence
from simulator.events.conditions import Conditions
from simulator.grid.data import Mutuals, Sequences
from simulator.grid.islands import label_islands
from simulator.grid.lookup import LinePoint
from simulator.grid.tables import sum_at
from simulator.models.machines.machine import Machine
from simulator.network.circuit import Entries

_SWITCH = 1e-8j  # the impedance of a switch or an ideal source. A smaller one would lose more digits than it gains
_STRAY = 1e-10  # from each bus to ground, or a network with no ground would be singular
_ROUNDING = 1e-15  # of a bus's own admittance: so much more, so that a switch does not round that away


class Place(NamedTuple):
    """A fault's current comes from a line's two ends by these weights. They also give its voltage with no current."""

    buses: tuple[int, int]
    weights: tuple[float, float]
    point: LinePoint | None = None  # None at a bus, which is then both ends


def within_lines(places: Sequence[Place], impedance: Complexes, mutuals: Mutuals | None = None) -> Complexes:
    """The impedances among the places while all buses are held at zero."""
    found = np.zeros((len(places), len(places)), dtype=complex)
    points = [(number, place.point) for number, place in enumerate(places) if place.point]
    for first, (row, along) in points:
        for second, other in points:
            if other.row == row:
                found[first, second] = impedance[row] * _shared(along, other.along)
            elif mutuals:
                lines = row, other.row
                for pair in np.flatnonzero(np.isin(mutuals.first, lines) & np.isin(mutuals.second, lines)):
                    sign, beside = (-1, 1 - other.along) if mutuals.impedance[pair].imag < 0 else (1, other.along)
                    found[first, second] = sign * mutuals.impedance[pair] * _shared(along, beside)
    return found


def _shared(along: float, other: float) -> float:
    return min(along, other) * (1 - max(along, other))


class SequenceNetworks:
    """Machines and motors are their subtransient impedances, and other loads what they draw at the start.

    A grid-following inverter is open in both sequences, and a grid-forming one in the zero sequence. What a
    sequence data file says comes first.
    """

    def __init__(self, case: Case, conditions: Conditions) -> None:
        self._case = case
        self._conditions = conditions
        units = case.units
        grounding = case.settings.grounding
        self.zero = zero_sequence(case.grid, grounding)
        is_source, is_machine, is_ideal = np.zeros((3, len(units)), dtype=bool)
        for table in (each for each in case.tables if each.model.kind == "source"):
            is_source[table.unit] = True
            is_machine[table.unit] = issubclass(table.model, Machine)
            is_ideal[table.unit] = "source.real" in table.trace.feeds
        drawn = _passive(-units.power.conjugate() / np.abs(case.point.voltage[units.bus]) ** 2)
        stamped = _passive(conditions.admittance)
        source = np.where(is_ideal, 1 / _SWITCH, stamped * case.units_exporting("forms_grid"))
        is_grounded = is_ideal | (is_machine & grounding.grounded_machines)
        self._negative_units = np.where(is_source, source, np.where(stamped != 0, stamped, drawn))
        self._zero_units = np.where(is_source, source * is_grounded, drawn * grounding.grounded_loads)
        self._given = case.grid.sequences
        if self._given:
            self._take_loads(self._given)
            for own, given in zip((self._negative_units, self._zero_units), self._given.generators, strict=True):
                own[: units.generators] = np.where(np.isnan(given), own[: units.generators], given)

    def _take_loads(self, given: Sequences) -> None:
        """A value for a composite load takes the place of its parts'."""
        case = self._case
        units = case.units
        loads = case.grid.loads
        rows = np.flatnonzero(units.of_loads != NONE)
        unit = units.of_loads[rows]
        drawn = _passive(case.point.load_power.conjugate() / np.abs(case.point.voltage[loads.bus]) ** 2)
        for own, of_loads in zip((self._negative_units, self._zero_units), given.loads, strict=True):
            is_given = np.isin(units.wholes, unit[~np.isnan(of_loads[rows])])
            own[is_given] = sum_at(unit, np.where(np.isnan(of_loads), drawn, of_loads)[rows], len(units))[is_given]

    def negative_impedances(self, places: Sequence[Place]) -> Complexes:
        return _seen_from(places, self.negative_matrix()) + within_lines(places, self._case.grid.branches.impedance)

    def zero_impedances(self, places: Sequence[Place]) -> Complexes:
        mutuals = self._given.mutuals if self._given else None
        return _seen_from(places, self.zero_matrix()) + within_lines(places, self.zero.impedance, mutuals)

    def under(self, conditions: Conditions) -> SequenceNetworks:
        other = copy.copy(self)
        other._conditions = conditions
        return other

    def negative_matrix(self) -> Entries:
        """Every phase shift is the other way."""
        branches = self._case.grid.branches
        conditions = self._conditions
        ratio = 1 / conditions.taps
        rows = np.arange(len(branches))
        admittance = conditions.closed / _finite(branches.impedance)
        series = self._series(Entries(rows, rows, admittance), ratio.conjugate(), np.ones(len(rows)))
        at_buses = conditions.bus_shunt + (_padded(self._given.buses[0], conditions.bus_shunt) if self._given else 0)
        shunts = self._shunts(at_buses, branches.from_shunt, branches.to_shunt, self._negative_units)
        return _nodal(series, shunts)

    def zero_matrix(self) -> Entries:
        zero = self.zero
        conditions = self._conditions
        given = self._given
        mutuals = given.mutuals if given else None
        admittance = _coupled(_finite(zero.impedance), conditions.closed, mutuals)
        series = self._series(admittance, zero.at_from / np.abs(conditions.taps), zero.at_to)
        at_buses, at_from, at_to = conditions.bus_shunt, zero.from_shunt, zero.to_shunt
        if given:
            at_buses = self._given_shunts(given)
            at_from = at_from + _padded(given.line_shunts[0], at_from)
            at_to = at_to + _padded(given.line_shunts[1], at_to)
        shunts = self._shunts(at_buses, at_from, at_to, self._zero_units)
        return _nodal(series, shunts)

    def _given_shunts(self, given: Sequences) -> Complexes:
        """In the zero sequence, by bus. A switched shunt's steps count as on in the order of its blocks."""
        grid = self._case.grid
        conditions = self._conditions
        banks = grid.shunt_banks
        present = conditions.shunt_admittance[banks.shunt, None].imag
        size = np.maximum(banks.sizes.imag * np.sign(present), 0.0)
        before = np.cumsum(size * banks.counts, axis=1) - size * banks.counts
        steps = np.divide(np.abs(present) - before, size, out=np.zeros(size.shape), where=size > 0).clip(
            0, banks.counts
        )
        shunts = given.shunts.copy()
        shunts[banks.shunt] = (steps * given.blocks).sum(axis=1)
        at_buses = sum_at(grid.shunts.bus, shunts * conditions.shunt_on, len(grid.buses))
        return at_buses + _padded(given.buses[1], at_buses)

    def _series(self, admittance: Entries, at_from: Complexes | Floats, at_to: Floats | Booleans) -> Entries:
        """`admittance` is among the branches. The voltage across one is its two buses', times these factors."""
        branches = self._case.grid.branches
        row, column, value = admittance
        ends = (branches.from_bus, at_from), (branches.to_bus, -1.0 * at_to)
        return Entries.joined(
            *(
                Entries(bus[row], other_bus[column], factor[row].conjugate() * value * other_factor[column])
                for bus, factor in ends
                for other_bus, other_factor in ends
            )
        )

    def _shunts(self, at_buses: Complexes, at_from: Complexes, at_to: Complexes, of_units: Complexes) -> Complexes:
        branches = self._case.grid.branches
        conditions = self._conditions
        closed = conditions.closed
        buses: Integers = np.concatenate([branches.from_bus, branches.to_bus, self._case.units.bus])
        values = np.concatenate([at_from * closed, at_to * closed, of_units * conditions.scale * conditions.running])
        return at_buses + sum_at(buses, values, len(at_buses)) + np.where(conditions.live, _STRAY, 1.0)


def _passive(admittance: Complexes) -> Complexes:
    """What delivers power does so in the positive sequence alone."""
    return np.abs(admittance.real) + 1j * admittance.imag


def _padded(given: Complexes, like: Complexes) -> Complexes:
    """With zeros for what composite loads have added to the grid."""
    return np.pad(given, (0, len(like) - len(given)))


def _coupled(impedance: Complexes, closed: Booleans, mutuals: Mutuals | None) -> Entries:
    """The admittances among the branches. Each group of coupled lines that are closed is one block."""
    rows = np.arange(len(impedance))
    if mutuals is None:
        return Entries(rows, rows, closed / impedance)
    both_closed = closed[mutuals.first] & closed[mutuals.second]
    first, second, mutual = mutuals.first[both_closed], mutuals.second[both_closed], mutuals.impedance[both_closed]
    blocks = [Entries(rows, rows, (closed & ~np.isin(rows, [first, second])) / impedance)]
    group = label_islands(len(rows), first, second)[first]
    for pairs in (group == each for each in np.unique(group)):
        lines, places = np.unique(np.append(first[pairs], second[pairs]), return_inverse=True)
        block = np.diag(impedance[lines])
        one, other = np.split(places, 2)
        block[one, other] = block[other, one] = mutual[pairs]
        blocks.append(Entries(np.repeat(lines, len(lines)), np.tile(lines, len(lines)), np.linalg.pinv(block).ravel()))
    return Entries.joined(*blocks)


def _finite(impedance: Complexes) -> Complexes:
    return np.where(impedance == 0, _SWITCH, impedance)


def _nodal(series: Entries, shunts: Complexes) -> Entries:
    return Entries.joined(series.chosen(series.value != 0), Entries.diagonal(shunts))


def _sparse(entries: Entries) -> Any:
    from scipy.sparse import csc_array

    matrix = csc_array((entries.value, (entries.row, entries.column)))
    matrix.setdiag(matrix.diagonal() + _ROUNDING * np.abs(matrix.diagonal()))
    return matrix


def _factors(matrix: Any) -> Any:
    from scipy.sparse.linalg import splu

    return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01, options={"SymmetricMode": True})


def load_solver() -> None:
    import scipy.sparse.linalg  # noqa: F401


def factors_of(entries: Entries) -> Any:
    """SuperLU's."""
    return _factors(_sparse(entries))


def reduced(entries: Entries, kept: Integers, eliminated: Integers) -> Complexes:
    """The admittances among some buses, with no current into some others, and the rest held at zero."""
    matrix = _sparse(entries)
    to_kept, to_others = matrix[:, kept], matrix[:, eliminated]
    among: Complexes = to_kept[kept].toarray()
    if len(kept) and len(eliminated):
        among -= to_others[kept] @ _factors(to_others[eliminated]).solve(to_kept[eliminated].toarray())
    return among


def _seen_from(places: Sequence[Place], entries: Entries) -> Complexes:
    matrix = _sparse(entries)
    weights = np.zeros((matrix.shape[0], len(places)), dtype=complex)
    for number, place in enumerate(places):
        np.add.at(weights[:, number], list(place.buses), place.weights)
    return np.asarray(weights.T @ _factors(matrix).solve(weights))
