"""When the loop divides a step, and the backup from which it takes one again.

Every decision follows from the largest error of all ranks, so all ranks make the same one.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Floats, Integers
from gridtear_common.compiled import by_address, helper_bare
from simulator.kernels.program import LANES

MOST_HALVINGS = 6
MOST_STRAIN = 1.0  # as of one second at twice the tolerance
_LEAST_PATIENCE = 2
_MOST_PATIENCE = 512
_CALM = 0.15  # of the tolerance. Joining two pieces makes the error four times as large
_BACKUP_EVERY = 64  # steps
_HEAVIEST = 4.0  # the most that a step's error counts for, so that a short transient is not enough
_FORGETTING_SECONDS = 10.0
_TALLIES = 3


class Division(NamedTuple):
    """All that the control remembers from step to step. A checkpoint holds these fields, in this order."""

    halvings: int = 0  # a step is taken in 2**halvings pieces
    calm: int = 0  # steps in a row whose error would allow fewer
    patience: int = _LEAST_PATIENCE  # how many of those it takes
    has_joined: bool = False  # since the last failure
    strain: float = 0.0  # grows while errors beyond the tolerance are let pass


@helper_bare
def allowed_error(division: Division, tolerance: float, divides: bool, is_repeat: bool) -> float:
    """Beyond this a step fails. One that has passed before does not, nor one that cannot be divided further."""
    return tolerance if divides and division.halvings < MOST_HALVINGS and not is_repeat else math.inf


@helper_bare
def after_failure(division: Division, excess: float) -> Division:
    """`excess` is the error over the tolerance. Joining in vain doubles the wait, or an unstable step would recur."""
    halvings = min(division.halvings + (1 if excess < 4.0 else 2), MOST_HALVINGS)
    patience = min(2 * division.patience, _MOST_PATIENCE) if division.has_joined else division.patience
    return Division(halvings, 0, patience, False, division.strain)


@helper_bare
def after_step(division: Division, excess: float, seconds: float) -> Division:
    strain = division.strain / (1.0 + seconds / _FORGETTING_SECONDS)
    strain += min(max(excess - 1.0, 0.0), _HEAVIEST) * seconds
    calm = division.calm + 1 if division.halvings and excess < _CALM else 0
    if calm >= division.patience:
        return Division(division.halvings - 1, 0, division.patience, True, strain)
    return Division(division.halvings, calm, division.patience, division.has_joined, strain)


@by_address
class Backup(NamedTuple):
    """Room for all that a step changes."""

    changing: Integers  # where each vector of the devices' memory begins
    solution: Floats  # the network's own
    saved_vectors: Floats
    saved_solution: Floats
    saved_tallies: Floats


def make_backup(changing: Integers, solution: Floats) -> Backup:
    room = np.empty(LANES * len(changing)), np.empty(len(solution)), np.empty(_TALLIES)
    return Backup(changing.astype(np.uint64), solution, *room)


@helper_bare
def needs_backup(steps_since: int, is_wary: bool, is_new: bool) -> bool:
    """Before a step that is new, or that has failed and been come back to."""
    return (is_wary or steps_since >= _BACKUP_EVERY) if is_new else steps_since > 0


@helper_bare
def _copy(source: Floats, target: Floats) -> None:
    for entry in range(len(source)):
        target[entry] = source[entry]


@helper_bare
def save(backup: Backup, memory: Floats, tallies: Floats) -> None:
    for vector in range(len(backup.changing)):
        first = backup.changing[vector]
        for lane in range(LANES):
            backup.saved_vectors[np.uint64(LANES * vector + lane)] = memory[first + np.uint64(lane)]
    _copy(backup.solution, backup.saved_solution)
    _copy(tallies, backup.saved_tallies)


@helper_bare
def restore(backup: Backup, memory: Floats, tallies: Floats) -> None:
    for vector in range(len(backup.changing)):
        first = backup.changing[vector]
        for lane in range(LANES):
            memory[first + np.uint64(lane)] = backup.saved_vectors[np.uint64(LANES * vector + lane)]
    _copy(backup.saved_solution, backup.solution)
    _copy(backup.saved_tallies, tallies)
