"""An oscillation that controls keep up in the units' voltages, which the rotors' angles may not show at all."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from gridtear_common.arrays import Array, Floats
from simulator.analysis.swings import SHORTEST, Counted, Swing, is_regular, least_damped
from simulator.domains.signals import Selection
from simulator.engine.engine import Engine

_LAST = 4.0  # seconds of a run that are fitted
_SETTLING = 1.0  # seconds after a switching that are not
_STILL = 1e-3  # per unit
_BEYOND_ROTORS = 2.0  # hertz; so short a fit does not tell the rotors' slower modes apart
_FAINT = 0.5  # of the strongest, so that a limit cycle goes by its own frequency and not a harmonic's


class Ringing:
    """A watcher of the voltage at each bus that has a unit, but for those whose waveforms' ripple would be aliased."""

    def __init__(self, engine: Engine) -> None:
        units = engine.case.units
        self.buses = np.unique(units.bus[: units.generators][units.online[: units.generators]])
        if (in_emt := engine.case.ever_in_emt) is not None:
            self.buses = self.buses[~in_emt[self.buses]]
        self.signals = Selection.joined(*(part.pick(self.buses) for part in engine.placement.domain.phasors()))
        step = engine.case.settings.step
        self.every = step * max(1, round(0.02 / step))
        self.begun = 0.0  # the last switching
        self._rows: deque[Floats] = deque(maxlen=math.ceil(_LAST / self.every))

    def snapshot(self) -> dict[str, Array]:
        return {"begun": np.array(self.begun), "rows": np.array(self._rows)}

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        self.begun = float(snapshot["begun"])
        self._rows = deque(snapshot["rows"], self._rows.maxlen)

    def note_switching(self, time: float, is_scheduled: bool) -> None:
        self.begun = time
        self._rows.clear()

    def watch(self, times: Floats, values: Floats) -> None:
        is_kept = is_regular(times, self.every) & (times > self.begun + _SETTLING + 1e-9)
        real, imaginary = np.split(values[is_kept], 2, axis=1)
        self._rows.extend(np.sqrt(real**2 + imaginary**2))

    def swing(self, do_rotors_swing: bool) -> Swing | None:
        """Its `source` is a place in `buses`."""
        if len(self._rows) * self.every < SHORTEST - _SETTLING:
            return None
        voltages = np.array(self._rows)
        slowest = _BEYOND_ROTORS * do_rotors_swing
        # The fit is costly, and would find modes in a kink. So a voltage must go both ways, in both halves.
        moves = np.diff(voltages, axis=0)
        halves = np.array_split(moves, 2)
        ways = [np.maximum(sign * half, 0).sum(axis=0) for half in halves for sign in (1, -1)]
        turns = np.count_nonzero(moves[1:] * moves[:-1] < 0, axis=0)
        ringing = np.flatnonzero((np.min(ways, axis=0) > 2 * _STILL) & (turns > slowest * len(moves) * self.every))
        if not len(ringing):
            return None
        swing = least_damped(voltages[:, ringing], self.every, Counted(slowest, math.inf, _STILL, _FAINT))
        return swing and swing._replace(source=int(ringing[swing.source]))
