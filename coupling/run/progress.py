"""Cuts the time loop into slices, between which Python can show progress, see a signal or write a checkpoint."""

from __future__ import annotations

import math
from collections.abc import Callable
from time import perf_counter
from typing import TYPE_CHECKING

from simulator.events.clock import SNAP

if TYPE_CHECKING:
    from simulator.engine.engine import Engine, Switched

Progress = Callable[[float, float], None]  # told the time reached, and the time to reach

SLICE_SECONDS = 0.1  # well within the second that Open MPI leaves between SIGTERM and SIGKILL
_FIRST_BUS_STEPS = 200_000
_MOST_GROWTH = 8


class Pace:
    """Learns how many steps fill a slice."""

    def __init__(self, buses: int, step: float, checkpoint_every: float | None) -> None:
        self.steps = max(1, min(1000, _FIRST_BUS_STEPS // buses))
        self._step = step
        self._between_checkpoints = max(1, round(checkpoint_every / step)) if checkpoint_every else None

    def advance(self, engine: Engine, until: float, switched: Switched | None = None) -> bool:
        """Take one slice towards `until`. True if a checkpoint is then due. See `Engine.advance` for `switched`.

        Slices end on whole steps or at events, so that they change no result.
        """
        step = self._step
        every = self._between_checkpoints
        first = math.floor(engine.time / step + SNAP)
        last = first + self.steps
        if every:
            last = min(last, (first // every + 1) * every)
        begun = perf_counter()
        engine.advance(min(until, last * step), switched)
        self._observe(round(engine.time / step) - first, perf_counter() - begun)
        return every is not None and last % every == 0 and engine.time >= (last - SNAP) * step

    def _observe(self, steps: int, seconds: float) -> None:
        fitting = int(steps * SLICE_SECONDS / max(seconds, 1e-9))
        # A short slice, such as one that ends at a checkpoint, is mostly overhead and says little.
        if seconds > SLICE_SECONDS or 2 * steps > self.steps:
            self.steps = max(1, min(fitting, _MOST_GROWTH * self.steps))
