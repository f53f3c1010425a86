"""What one lane's switchings add to the matrix, as a correction of low rank between the two sweeps.

If they add A among some nodes, whose impedances were Z, they draw the currents (1 + A Z)^-1 A v, for the voltages v
that those nodes would have had. Both v and the currents' effect take only the nodes' paths up the elimination tree.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Booleans, Complexes, Floats, Integers
from gridtear_common.compiled import by_address, compiled_bare, helper_bare
from simulator.kernels.program import LANES
from simulator.lanes.network import NODE, LaneNetwork
from simulator.network.lu.elimination import Eliminated
from simulator.network.lu.pattern import Pattern
from simulator.network.updating.changes import Vectors
from simulator.network.updating.updater import MOST_WEAR

MOST_NODES = 8  # beyond this, a lane's correction takes longer than its whole step would alone


@by_address
class Correction(NamedTuple):
    """Places are addresses of the first lane, and each matrix has a row for each touched node."""

    places: Integers  # on the paths, within the core
    measure: Complexes  # gives the currents, from what the forward sweep leaves there
    inject: Complexes
    outer_places: Integers  # beyond the core
    outer: Complexes  # what the currents take off the voltages there, beside their effect through the core
    currents: Complexes  # of the last solve
    held_currents: Complexes  # of the last one that gave a row
    muted: Integers


def _correction(places: Integers, outer_places: Integers, *matrices: Complexes, muted: Integers) -> Correction:
    measure, inject, outer = (np.array(each, dtype=complex, order="C") for each in matrices)
    places, outer_places, muted = (each.astype(np.uint64) for each in (places, outer_places, muted))
    currents, held_currents = np.zeros((2, len(measure)), dtype=complex)
    return Correction(places, measure, inject, outer_places, outer, currents, held_currents, muted)


NO_CORRECTION = _correction(*np.zeros((2, 0), dtype=int), *np.zeros((3, 0, 0)), muted=np.zeros(0, dtype=int))


@compiled_bare
def _climb(pattern: Pattern, factor: Complexes, positions: Integers, columns: Complexes) -> None:
    """Some columns of a triangular factor's inverse, into zeros."""
    starts, rows = pattern
    for number in range(len(positions)):
        position = positions[number]
        columns[number, position] = 1.0
        while starts[position] < starts[position + 1]:
            for entry in range(starts[position], starts[position + 1]):
                columns[number, rows[entry]] -= factor[entry] * columns[number, position]
            position = rows[starts[position]]


@compiled_bare
def _descend(pattern: Pattern, factors: Eliminated, is_core: Booleans, columns: Complexes) -> None:
    """The backward sweep beyond the core, which counts as zero."""
    starts, rows = pattern
    for number in range(len(columns)):
        for position in range(len(is_core) - 1, -1, -1):
            total = 0j
            if not is_core[position]:
                total = factors.pivots[position] * columns[number, position]
                for entry in range(starts[position], starts[position + 1]):
                    total -= factors.upper[entry] * columns[number, rows[entry]]
            columns[number, position] = total


def correction_for(network: LaneNetwork, terms: Sequence[Vectors], muted: Collection[int]) -> Correction | None:
    """None if they touch too many nodes, or would magnify rounding errors more than an update may."""
    nodes = sorted({node for each, _, _ in terms for node in each})
    if len(nodes) > MOST_NODES:
        return None
    if not (nodes or muted):
        return NO_CORRECTION
    added = np.zeros((len(nodes), len(nodes)), dtype=complex)
    for ends, injected, measured in terms:
        places = np.searchsorted(nodes, ends)
        np.add.at(added, (places[:, None], places), np.outer(injected, measured))
    pattern, factors = network.pattern, network.factors
    inject, measure = np.zeros((2, len(nodes), len(factors.pivots)), dtype=complex)
    _climb(pattern, factors.lower, network.equation_position[nodes], inject)
    _climb(pattern, factors.upper, network.unknown_position[nodes], measure)
    paths = np.flatnonzero(inject.any(axis=0) | measure.any(axis=0))
    impedance = (measure[:, paths] * factors.pivots[paths]) @ inject[:, paths].T
    unit = np.eye(len(nodes))
    try:
        inverse = np.linalg.inv(unit + added @ impedance)
    except np.linalg.LinAlgError:
        return None
    if not (np.abs(inverse) @ (unit + np.abs(added) @ np.abs(impedance))).max(initial=0.0) ** 2 < MOST_WEAR:
        return None
    paths = paths[network.is_core[paths]]
    matrices = inverse @ added @ (measure[:, paths] * factors.pivots[paths]), inject[:, paths]
    _descend(pattern, factors, network.is_core, inject)
    outer = np.flatnonzero(inject.any(axis=0))
    silent = network.addresses(2 * np.array(sorted(muted), dtype=int), False)
    return _correction(
        NODE * network.swept_node[paths], NODE * network.node[outer], *matrices, inject[:, outer], muted=silent
    )


@helper_bare
def _subtract(vector: Floats, lane: int, places: Integers, weights: Complexes, currents: Complexes) -> None:
    for node in range(len(currents)):
        current = currents[node]
        for entry in range(len(places)):
            place = places[entry] + np.uint64(lane)
            change = weights[node, entry] * current
            vector[place] -= change.real
            vector[place + np.uint64(LANES)] -= change.imag


@helper_bare
def correct(correction: Correction, vector: Floats, lane: int, gives_row: bool) -> None:
    """Between the sweeps."""
    places = correction.places
    for node in range(len(correction.currents)):
        current = 0j
        for entry in range(len(places)):
            place = places[entry] + np.uint64(lane)
            current += correction.measure[node, entry] * complex(vector[place], vector[place + np.uint64(LANES)])
        correction.currents[node] = current
        if gives_row:
            correction.held_currents[node] = current
    _subtract(vector, lane, places, correction.inject, correction.currents)


@helper_bare
def reach_out(correction: Correction, currents: Complexes, vector: Floats, lane: int) -> None:
    """After the sweep beyond the core."""
    _subtract(vector, lane, correction.outer_places, correction.outer, currents)


@helper_bare
def mute(correction: Correction, vector: Floats, lane: int) -> None:
    """After all sweeps."""
    for entry in range(len(correction.muted)):
        place = correction.muted[entry] + np.uint64(lane)
        vector[place] = vector[place + np.uint64(LANES)] = 0.0
