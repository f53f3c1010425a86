"""Anderson mixing of the currents that follow the voltage.

Solving and feeding again converges slowly on a loaded grid, and not at all on some. Mixing takes the combination of
the last few rounds that leaves the least change. It needs only sums over the buses, which the ranks add up,
so every rank finds the same weights, however the grid is torn.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Floats, Integers
from gridtear_common.compiled import by_address, helper_bare
from simulator.network.messages import HEADER, REDUCTION

DEPTH = (REDUCTION - HEADER) // 2  # rounds remembered
_RIDGE = 1e-8  # keeps the weights bounded when rounds are nearly alike
# Where current limits make the change the same at any voltage, mixing runs off towards infinity.
_REACH = 1e3  # the furthest that it may move a current, in largest changes
_PROGRESS = 1e-2  # what mixed rounds must shrink the change to, or be undone


@by_address
class Mixer(NamedTuple):
    addresses: Integers  # of the iterated feeds in the right-hand side
    latest: Floats  # rows: what was solved for, what came back, and their difference
    steps: Floats  # (2, DEPTH, feeds): from round to round, of what came back and of the difference
    products: Floats  # of the differences' steps with each other
    system: Floats  # room to solve for the weights
    unmixed: Floats  # what came back before the mixed rounds began, and last its largest change


def make_mixer(addresses: Integers) -> Mixer:
    feeds = len(addresses)
    shapes = (3, feeds), (2, DEPTH, feeds), (DEPTH, DEPTH), (DEPTH, DEPTH + 1), (feeds + 1,)
    return Mixer(addresses.astype(np.uint32), *map(np.zeros, shapes))


@helper_bare
def begin(mixer: Mixer, vector: Floats) -> None:
    for feed in range(len(mixer.addresses)):
        mixer.latest[0, feed] = vector[mixer.addresses[feed]]


@helper_bare
def largest_change(mixer: Mixer, vector: Floats) -> float:
    """As `compare` gives it, but taking nothing in: most first rounds are the last. Two maxima wait half as long."""
    addresses, solved_for = mixer.addresses, mixer.latest[0]
    first = second = 0.0
    for pair in range(np.uint64(len(addresses) // 2)):  # a phasor's two parts
        feed = np.uint64(2) * pair
        other = feed + np.uint64(1)
        first = max(first, abs(vector[addresses[feed]] - solved_for[feed]))
        second = max(second, abs(vector[addresses[other]] - solved_for[other]))
    if len(addresses) % 2:
        first = max(first, abs(vector[addresses[-1]] - solved_for[-1]))
    return max(first, second)


@helper_bare
def compare(mixer: Mixer, vector: Floats, remembered: int) -> float:
    """Take in what came back as the newest of `remembered` rounds, and return its largest change."""
    latest = mixer.latest
    steps = mixer.steps
    newest = (remembered - 1) % DEPTH
    largest = 0.0
    for feed in range(len(mixer.addresses)):
        returned = vector[mixer.addresses[feed]]
        difference = returned - latest[0, feed]
        steps[0, newest, feed] = returned - latest[1, feed]
        steps[1, newest, feed] = difference - latest[2, feed]
        latest[1, feed] = returned
        latest[2, feed] = difference
        largest = max(largest, abs(difference))
    return largest


@helper_bare
def write_sums(mixer: Mixer, vector: Floats, sums: int, remembered: int) -> None:
    """Write this rank's share of the sums into its message."""
    steps = mixer.steps
    newest = (remembered - 1) % DEPTH
    for earlier in range(min(remembered, DEPTH)):
        with_newest = with_difference = 0.0
        for feed in range(len(mixer.addresses)):
            with_newest += steps[1, earlier, feed] * steps[1, newest, feed]
            with_difference += steps[1, earlier, feed] * mixer.latest[2, feed]
        vector[sums + earlier] = with_newest
        vector[sums + DEPTH + earlier] = with_difference


@helper_bare
def _find_weights(mixer: Mixer, vector: Floats, sums: int, remembered: int) -> None:
    """Least squares by the normal equations. The weights end in the last column of `system`."""
    products = mixer.products
    system = mixer.system
    count = min(remembered, DEPTH)
    newest = (remembered - 1) % DEPTH
    for row in range(count):
        products[row, newest] = products[newest, row] = vector[sums + row]
    for row in range(count):
        for column in range(DEPTH):
            system[row, column] = products[row, column] if column < count else 0.0
        system[row, row] = products[row, row] * (1 + _RIDGE) + 1e-300
        system[row, DEPTH] = vector[sums + DEPTH + row]
    for pivot in range(count):
        for row in range(count):
            factor = system[row, pivot] / system[pivot, pivot] if row != pivot else 0.0
            for column in range(DEPTH + 1):
                system[row, column] -= factor * system[pivot, column]
    for row in range(count):
        system[row, DEPTH] /= system[row, row]


@helper_bare
def keep_unmixed(mixer: Mixer, change: float) -> None:
    for feed in range(len(mixer.addresses)):
        mixer.unmixed[feed] = mixer.latest[1, feed]
    mixer.unmixed[len(mixer.addresses)] = change


@helper_bare
def undo_if_fruitless(mixer: Mixer, change: float) -> None:
    if change > _PROGRESS * mixer.unmixed[len(mixer.addresses)]:
        for feed in range(len(mixer.addresses)):
            mixer.latest[1, feed] = mixer.unmixed[feed]


@helper_bare
def mix(mixer: Mixer, vector: Floats, sums: int, remembered: int, change: float) -> None:
    """Put the next currents to solve for into the right-hand side. With no `change`, they are what came back."""
    _find_weights(mixer, vector, sums, remembered)
    reach = _REACH * change
    for feed in range(len(mixer.addresses)):
        move = 0.0
        for earlier in range(min(remembered, DEPTH)):
            move -= mixer.system[earlier, DEPTH] * mixer.steps[0, earlier, feed]
        mixed = mixer.latest[1, feed] + min(max(move, -reach), reach)
        mixer.latest[0, feed] = vector[mixer.addresses[feed]] = mixed
