"""Emits the guess of the voltages at which an iterated model first feeds, from the steps before.

Each port has two tracking filters: one for its move in a step, and one for what a corrector adds. Plain extrapolation
would not do. A guess that passes is not iterated, so its error comes back in the next, times the contraction of a
round, and extrapolating magnifies it. Rounding would grow to the tolerance, differently on each split. So the gains
are the quickest that are stable at the contraction that the loop has measured.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from simulator.kernels.block import Block
from simulator.kernels.program import Control
from simulator.kernels.vectors import Emitted


class Gains(NamedTuple):
    """On the miss of the last guess. They were fitted for the least error in a swing, under the bound of `stable`."""

    measured: float  # the largest contraction for which they are chosen, since that is a rough measure
    stable: float  # for any complex contraction up to this size
    move: tuple[float, float, float]  # for Heun's method: of the move, and of its first and second difference
    correction: tuple[float, float]
    single: tuple[float, float, float]  # of the move, for a method with one evaluation


# A device's level is its place here, from 1. At 0, as at the start and on the slowest grids, nothing is guessed.
LEVELS = (
    Gains(0.72, 0.8, (0.515, 0.107, 0.012), (0.157, 0.009), (0.198, 0.027, 0.001)),
    Gains(0.52, 0.6, (0.846, 0.343, 0.175), (0.278, 0.092), (0.437, 0.105, 0.031)),
    Gains(0.33, 0.4, (1.007, 0.524, 0.621), (0.426, 0.367), (0.689, 0.248, 0.17)),
)
_MOST_STRETCH = 2.5  # of a piece over the last. Beyond it the differences would be mostly noise


def first_voltages(block: Block, value: Callable[[int], Emitted]) -> dict[int, Emitted]:
    """What the lines of a feed's ports are to be: as they are read, or as they are guessed."""
    guesses = block.program.guesses
    if not guesses:
        return {}
    builder, vectors = block.builder, block.vectors
    solved = {line: value(line) for _, line in guesses.ports}
    with builder.if_then(block.is_set(Control.CONTRACTION), likely=False):
        _choose_level(block, solved)
    before = builder.block
    with builder.if_then(builder.and_(block.is_set(Control.GUESS), vectors.any(block.load(guesses.level_row)))):
        guessed = _guess(block, solved)
        within = builder.block
    chosen = {}
    for line in solved:
        chosen[line] = builder.phi(vectors.type)
        chosen[line].add_incoming(solved[line], before)
        chosen[line].add_incoming(guessed[line], within)
    return chosen


def _choose_level(block: Block, solved: dict[int, Emitted]) -> None:
    vectors, guesses = block.vectors, block.program.guesses
    assert guesses
    level = zero = vectors.literal(0)
    for gains in LEVELS:
        level = vectors.add(level, vectors.less(block.control(Control.CONTRACTION), vectors.literal(gains.measured)))
    goes_on = vectors.both(level, block.load(guesses.level_row))
    block.store(guesses.level_row, level)
    for (last, *filters), line in guesses.ports:
        block.store(last, vectors.where(goes_on, block.load(last), solved[line]))
        for row in filters:
            block.store(row, vectors.where(goes_on, block.load(row), zero))


def _gains(block: Block, level: Emitted) -> list[Emitted]:
    """For the filter that made the last guess, and zeros for the other."""
    vectors, builder = block.vectors, block.builder

    def by_level(numbers: Sequence[float]) -> Emitted:
        chosen = vectors.literal(0)
        for place, number in enumerate(numbers, 1):
            chosen = vectors.where(vectors.equal(level, vectors.literal(place)), vectors.literal(number), chosen)
        return chosen

    in_predictor = [(0.0, 0.0, 0.0, *each.correction) for each in LEVELS]
    in_corrector = [(*each.move, 0.0, 0.0) for each in LEVELS]
    alone = [(*each.single, 0.0, 0.0) for each in LEVELS]
    predicts, corrects = block.is_set(Control.PREDICTOR), block.is_set(Control.CORRECTOR)
    columns = (map(by_level, zip(*table, strict=True)) for table in (in_predictor, in_corrector, alone))
    return [
        builder.select(predicts, first, builder.select(corrects, second, third))
        for first, second, third in zip(*columns, strict=True)
    ]


def _guess(block: Block, solved: dict[int, Emitted]) -> dict[int, Emitted]:
    vectors, builder, guesses = block.vectors, block.builder, block.program.guesses
    assert guesses
    zero, one = vectors.literal(0), vectors.literal(1)
    gains = _gains(block, block.load(guesses.level_row))
    corrects = block.is_set(Control.CORRECTOR)
    onwards = builder.select(corrects, zero, one)
    piece, last_piece = block.control(Control.PIECE), block.load(guesses.piece_row)
    block.store(guesses.piece_row, piece)
    is_near = vectors.less(piece, vectors.multiply(last_piece, vectors.literal(_MOST_STRETCH)))
    stretch = vectors.where(is_near, vectors.divide(piece, last_piece), zero)
    squared = vectors.multiply(stretch, stretch)
    cubed = vectors.multiply(squared, stretch)
    curving = vectors.multiply(vectors.subtract(squared, stretch), vectors.literal(0.5))
    guessed = {}
    for (last, *rows), line in guesses.ports:
        miss = builder.select(block.is_set(Control.JUMPED), zero, vectors.subtract(solved[line], block.load(last)))
        move, bend, twist, correction, drift = (
            vectors.multiply_add(gain, miss, block.load(row)) for gain, row in zip(gains, rows, strict=True)
        )
        bend = vectors.multiply_add(onwards, twist, bend)
        move = vectors.multiply_add(onwards, bend, move)
        move = vectors.multiply_add(curving, bend, vectors.multiply(stretch, move))
        correction = vectors.multiply(squared, vectors.multiply_add(onwards, drift, correction))
        bend, twist, drift = map(vectors.multiply, (squared, cubed, cubed), (bend, twist, drift))
        guessed[line] = vectors.add(solved[line], builder.select(corrects, correction, move))
        for row, kept in zip((last, *rows), (guessed[line], move, bend, twist, correction, drift), strict=True):
            block.store(row, kept)
    return guessed
