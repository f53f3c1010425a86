"""Programs: a model's kernels as plain data, which rank 0 sends to the other ranks and each compiles."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

LANES = 8  # devices in a block: each row of a block is one vector, and one cache line
DIVERGED = 1e9  # no state of a sound run comes near this
LARGEST_ERROR = 0.5  # that a kernel reports, so that no error passes for a `Status`
NEGLIGIBLE_ERROR = 4e-4  # of Heun's method: none up to this decides anything, so a kernel may report one for another
GUESSED = ("last", "move", "bend", "twist", "correction", "drift")  # what is kept of each port, to guess its next value


class Status(IntEnum):
    """What a kernel returns. Among kernels and ranks, the largest counts.

    A number between the first two is sound too: it is the step's error, where that is watched.
    """

    SOUND = 0
    RAISED = 1  # a device has raised an order
    DIVERGED = 2


class Control(IntEnum):
    """What the step loop tells every kernel, as positions in one array.

    A state x with rate f and history w becomes KEEP x + RECALL w + GAIN f, and its history SAVE x + SAVE_GAIN f.
    Every method of integration is a choice of those five. A corrector saves the prediction, for the error estimate.
    """

    KEEP = 0
    RECALL = 1
    GAIN = 2
    SAVE = 3
    SAVE_GAIN = 4
    ADVANCE = 5  # 0 only computes the outputs
    PREDICTOR = 6  # a corrector will follow
    CORRECTOR = 7
    EXTRAPOLATE = 8  # how much of the inputs' last change sub-steps expect again
    STEP = 9  # the whole of it, however it is divided
    TIME = 10
    DAMPING = 11  # 1 during the backward-Euler half steps of EMT
    COSINE = 12  # of the angle by which EMT's phasors have turned, like the next
    SINE = 13
    PIECE = 14  # the seconds that the states are to cross: the step, or a piece of a divided one
    REMEMBER = 15  # 0 within a step: memories and samples belong to its start
    WATCH = 16  # 1 estimates the error
    GUESS = 17  # 1 has an iterated model feed at the voltages that it expects, and not at the last ones
    JUMPED = 18  # 1 if the network may have jumped since the last guess
    CONTRACTION = 19  # of a round of the iterations. Any but 0 has just been measured, and sets how boldly to guess


_FLOPS = {"clamp": 2, "deadband": 3} | dict.fromkeys(
    ("add", "subtract", "multiply", "divide", "sqrt", "round", "minimum", "maximum", "less", "at_most", "equal"), 1
)
_UPDATE_FLOPS = 8  # the two sums of `Control`
_SUBSTEP_FLOPS = 6


class Line(NamedTuple):
    """An operation on earlier lines. A leaf's `detail` is its value, its row, its index or its control."""

    operation: str
    arguments: tuple[int, ...]
    detail: float


class Integration(NamedTuple):
    row: int
    history_row: int
    value: int  # this and the rest are lines
    rate: int
    limits: tuple[int, ...]  # none, or low and high
    is_relative: bool = True  # its error counts against its size, which for a free integrator means nothing
    weight: float = 1.0  # of its error


class Guesses(NamedTuple):
    """The rows in which an iterated feed keeps what it knows of the steps before."""

    level_row: int
    piece_row: int
    ports: tuple[tuple[tuple[int, ...], int], ...]  # (a row for each of `GUESSED`, line)

    @property
    def rows(self) -> list[int]:
        return [self.level_row, self.piece_row, *(row for rows, _ in self.ports for row in rows)]


class Program(NamedTuple):
    name: str
    rows: int  # vectors of values in a block
    indexes: int  # vectors of addresses in a block
    lines: tuple[Line, ...]
    stores: tuple[tuple[int, int], ...] = ()  # (row, line)
    memories: tuple[tuple[int, int], ...] = ()  # (row, line), stored once a step
    samples: tuple[tuple[int, int], ...] = ()  # (row, line), stored by all but a corrector
    orders: tuple[int, ...] = ()  # rows among the memories: one that is not zero stops the loop
    integrations: tuple[Integration, ...] = ()
    feeds: tuple[tuple[int, int], ...] = ()  # (index, line)
    substepped: bool = False
    previous_inputs: tuple[tuple[int, int], ...] = ()  # (row, line): sub-steps interpolate from these
    input_slopes: tuple[tuple[int, int], ...] = ()  # (row, line): a predictor's sub-steps extrapolate with these
    predicts: bool = True  # False where nothing reads the predictor's states, so that sub-steps can skip it
    error_row: int = 0  # with integrations: each device's error when it was last watched
    scan: tuple[float, int] | None = None  # its period, and the line that tells the steps in which it runs
    guesses: Guesses | None = None

    def duty(self, step: float, evaluations: int) -> float:
        """The share of its calls in which it does anything."""
        return min(1.0, step / self.scan[0]) / evaluations if self.scan else 1.0

    def usual_lines(self) -> list[int]:
        """All but those that only the first choice of a `rarely` needs."""
        pairs = *self.stores, *self.memories, *self.samples, *self.feeds
        usual = {line for _, line in pairs}
        usual.update(line for each in self.integrations for line in (each.value, each.rate, *each.limits))
        for number, (operation, arguments, _) in reversed(list(enumerate(self.lines))):
            if number in usual:
                usual.update(arguments[::2] if operation == "rarely" else arguments)
        return sorted(usual)

    def flops(self, substeps: int = 0) -> int:
        """Floating-point operations of one call, for one device. A comparison counts; a choice or a sign does not."""
        body = sum(_FLOPS.get(self.lines[number].operation, 0) for number in self.usual_lines())
        limits = sum(len(integration.limits) for integration in self.integrations)
        if not self.substepped:
            return body + len(self.feeds) + limits + _UPDATE_FLOPS * len(self.integrations)
        substep = 2 * body + limits + _SUBSTEP_FLOPS * len(self.integrations) + 4 * len(self.previous_inputs)
        return body + substeps * substep
