"""How the regions and the rest of the grid see each other: as admittances among the ties' far ends."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Array, Booleans, Complexes, Integers
from simulator.case.case import Case
from simulator.domains.emt.shunts import LOAD_QUALITY
from simulator.domains.rms.faults import FaultPath, Faults
from simulator.domains.rms.sequences import SequenceNetworks, reduced
from simulator.events.conditions import Conditions
from simulator.network.circuit import Entries

_WEAK = 0.04  # of the lesser of two buses' own admittances: no branch is made for a mutual one below this
_SHIFTED = 0.1  # radians: so large a phase shift between two buses is a transformer's
_OPEN = 1e-6  # the admittance of a branch that only the other sequence needs
_CHANGED = 0.01  # of a bus's own admittance
_BOLTED = 1e-6j  # a smaller one would round away what the splits must agree on


class Equivalent(NamedTuple):
    """Passive branches and shunts. Buses go by their places among the far ends."""

    first: Integers
    second: Integers
    shift: Complexes  # as a tap
    series: Complexes  # (2, branches) admittances of alpha and beta, and then of the zero sequence, like the next
    shunts: Complexes

    @staticmethod
    def of_resistors(ends: int) -> Equivalent:
        none = np.zeros(0, dtype=np.int64)
        return Equivalent(
            none, none, none.astype(complex), np.zeros((2, 0), dtype=complex), np.ones((2, ends), dtype=complex)
        )

    def matrix(self, sequence: int = 0) -> Complexes:
        matrix = np.diag(self.shunts[sequence])
        series, shift = self.series[sequence], 1.0 if sequence else self.shift
        matrix[self.first, self.second] = -series * shift
        matrix[self.second, self.first] = -series / shift
        for end in (self.first, self.second):
            np.add.at(matrix, (end, end), series)
        return matrix

    def slope(self) -> Complexes:
        """Of `matrix`, by the frequency in per unit, once its elements are resistors, coils and capacitors."""
        shunts = self.shunts[0]
        inductive = np.maximum(-shunts.imag, 0.0)
        coils = np.minimum(inductive / LOAD_QUALITY, shunts.real) - 1j * inductive
        of_shunts = _slope(coils) + 1j * np.maximum(shunts.imag, 0.0)
        return self._replace(series=_slope(self.series), shunts=of_shunts[None]).matrix()

    def differs_from(self, other: Equivalent) -> bool:
        pairs = ((self.matrix(sequence), other.matrix(sequence)) for sequence in (0, 1))
        return any((np.abs(own - its) > _CHANGED * np.abs(own.diagonal()) + _OPEN).any() for own, its in pairs)


def _slope(admittance: Complexes) -> Complexes:
    """Of a resistor in series with a coil or a capacitor."""
    return np.asarray(-1j * np.abs(admittance.imag) * np.exp(2j * np.angle(admittance)))


def _only(case: Case, conditions: Conditions, buses: Booleans, branches: Booleans) -> Conditions:
    """With nothing connected but these branches and what stands at these buses."""
    part = copy.copy(conditions)
    part.closed = conditions.closed & branches
    part.running = conditions.running & buses[case.units.bus]
    part.bus_shunt = conditions.bus_shunt * buses
    return part


def touching(case: Case, members: Booleans) -> Booleans:
    """For each branch."""
    return members[case.grid.branches.from_bus] | members[case.grid.branches.to_bus]


def outside_of(case: Case, conditions: Conditions, faults: Faults, members: Booleans, ends: Integers) -> Equivalent:
    """Alpha and beta are made for the negative sequence, since the source makes any admittance right for the positive.

    A mutual admittance loses its negative conductance, and a weak one all of it. Neither changes what the far ends
    draw when they move together, which is most of what a fault within makes them do.

    It has the faults outside, whose currents would else be forced into a weaker grid.
    """
    networks = faults.networks.under(_only(case, conditions, ~members, ~touching(case, members)))
    beyond = np.setdiff1d(np.flatnonzero(~members), ends, assume_unique=True)
    outer = [each for each in faults.paths if not members[list(each.nodes)].any()]
    turning = reduced(_with_faults(networks, outer), ends, beyond)
    zero = reduced(networks.zero_matrix(), ends, beyond)
    first, second = np.triu_indices(len(ends), 1)
    shift = _shifts(turning[first, second], turning[second, first], case.point.voltage[ends[[first, second]]])
    series = -np.stack([0.5 * (turning[first, second] / shift + turning[second, first] * shift), zero[first, second]])
    own = np.stack([turning.diagonal(), zero.diagonal()])
    shunts = own.copy()
    for end in (first, second):
        np.subtract.at(shunts.T, end, series.T)
    is_strong = np.abs(series) > np.maximum(_WEAK * np.minimum(np.abs(own[:, first]), np.abs(own[:, second])), _OPEN)
    kept = is_strong.any(axis=0)
    series = np.where(np.abs(series) > _OPEN, _passive(series), _OPEN)
    series[series == 0] = _OPEN
    return Equivalent(first[kept], second[kept], shift[kept], series[:, kept], _passive(shunts))


def _shifts(forward: Complexes, backward: Complexes, voltages: Complexes) -> Complexes:
    """Two mutual admittances give a shift but for half a turn, which the power flow's voltages settle."""
    angle = 0.5 * np.angle(forward * backward.conjugate())
    shift = np.exp(1j * angle * (np.abs(angle) > 1e-9))
    is_opposed = (np.abs(angle) > _SHIFTED) & ((voltages[0] * (shift * voltages[1]).conjugate()).real < 0)
    return np.where(is_opposed, -shift, shift)


def _passive(admittance: Array) -> Complexes:
    return np.asarray(np.maximum(admittance.real, 0.0) + 1j * admittance.imag)


def inside_of(case: Case, conditions: Conditions, faults: Faults, members: Booleans, ends: Integers) -> Complexes:
    """The regions and their ties, with their faults. It need not be exact: what it misses, the next steps correct."""
    networks = faults.networks.under(_only(case, conditions, members, touching(case, members)))
    inner = [each for each in faults.paths if members[list(each.nodes)].any()]
    return reduced(_with_faults(networks, inner), ends, np.flatnonzero(members))


def _with_faults(networks: SequenceNetworks, paths: Sequence[FaultPath]) -> Entries:
    """The negative sequence's admittances, with the phase shifts and the faults of the positive."""
    pieces = [networks.negative_matrix().transposed()]
    for path in paths:
        stamp = np.outer(path.inject, path.measure) / (path.impedance or _BOLTED)
        pieces.append(Entries(np.repeat(path.nodes, 2), np.tile(path.nodes, 2), stamp.ravel()))
    return Entries.joined(*pieces)
