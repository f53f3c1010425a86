"""Breakers that are opening pole by pole, without a change to the factors: the compensation method.

After each solve the ranks add up the poles' currents. An open pole then gets the voltage across it that cancels its
own, and the solution that voltage's stored response. The others are watched for their zero.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Floats, Integers
from gridtear_common.compiled import by_address, helper_bare
from simulator.domains.switching import NO_CURRENT, Pole
from simulator.network.mate import RankNetwork

_FLOATING = 1e-8  # a conductance: with less behind an open pole, its current is rounding error


@by_address
class Poles(NamedTuple):
    """Those that are open come first."""

    addresses: Integers  # (poles, terms) of each current, like the next; a pole of another rank's has no weights
    weights: Floats
    currents: Floats  # rows: the present ones, and the least so far
    gains: (
        Floats  # (poles, open poles): from the currents with all closed to the voltages, then to the others' currents
    )
    responses: Floats  # (open poles, the solution's length)
    first_solved: int


def make_poles(given: list[Pole], network: RankNetwork, currents_of: Callable[[Poles], Floats]) -> Poles:
    """All ranks call this at once. `currents_of` solves for the right-hand side as it stands, and meters the poles."""
    poles = sorted(given, key=lambda pole: not pole.is_open)
    opened = [pole for pole in poles if pole.is_open]
    vector = network.routines.vector
    solved = network.solved
    unknowns = np.array([pole.unknowns for pole in poles], dtype=np.int64).reshape(-1, 3)
    is_own = network.holds(unknowns)
    read = network.addresses(unknowns, feeding=False)
    fed = network.addresses(unknowns, feeding=True)
    weights = np.array([pole.from_reading + pole.from_feed for pole in poles]).reshape(-1, 6) * np.tile(is_own, 2)
    addresses = np.hstack([read, np.where(is_own, fed, read)])
    currents = np.full((2, len(poles)), np.inf)
    bare = Poles(addresses, weights, currents, np.zeros((len(poles), 0)), np.zeros((0, 0)), solved.start)
    if not opened:
        return bare

    present = vector.copy()
    coupling = np.zeros((len(poles), len(opened)))
    responses = np.zeros((len(opened), solved.stop - solved.start))
    for number, pole in enumerate(opened):
        own = is_own[number]
        vector[:] = 0.0
        vector[fed[number, own]] = np.array(pole.feed)[own]
        coupling[:, number] = currents_of(bare)
        vector[read[number, own]] += np.array(pole.shift)[own]
        responses[number] = vector[solved]
    vector[:] = present
    to_voltages = _resistances(-coupling[: len(opened)])
    return bare._replace(gains=np.vstack([to_voltages, coupling[len(opened) :] @ to_voltages]), responses=responses)


def _resistances(conductances: Floats) -> Floats:
    """The inverse. A pole that leaves a phase floating gets no voltage across it, as with the slightest leak."""
    left, sizes, right = np.linalg.svd(conductances)
    kept = sizes > _FLOATING
    return np.asarray(right[kept].T / sizes[kept] @ left[:, kept].T)


@helper_bare
def own_current(poles: Poles, vector: Floats, pole: int) -> float:
    total = 0.0
    for term in range(poles.weights.shape[1]):
        total += poles.weights[pole, term] * vector[poles.addresses[pole, term]]
    return total


@helper_bare
def compensate(poles: Poles, vector: Floats) -> None:
    opened = len(poles.responses)
    first = np.uint64(poles.first_solved)
    for pole in range(len(poles.gains)):
        total = 0.0
        for other in range(opened):
            total += poles.gains[pole, other] * poles.currents[0, other]
        if pole < opened:
            for entry in range(np.uint64(poles.responses.shape[1])):
                vector[first + entry] += total * poles.responses[pole, entry]
        else:
            poles.currents[0, pole] += total


@helper_bare
def finds_a_zero(poles: Poles) -> bool:
    """If not, the present currents count among the least."""
    burning = range(len(poles.responses), poles.currents.shape[1])
    for pole in burning:
        if poles.currents[0, pole] < NO_CURRENT:
            return True
    for pole in burning:
        poles.currents[1, pole] = min(poles.currents[1, pole], poles.currents[0, pole])
    return False
