"""An engine with the default output, timed in bursts as long as the slices of a run."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from benchmarks.harness import seconds
from coupling.output.traces import TraceWriter, create_traces
from coupling.run.progress import SLICE_SECONDS
from coupling.scenario.signals import default_stride, select
from simulator.engine.engine import Engine

_UNTIL = 20.0  # of the run whose default it is


class Recorded:
    def __init__(self, engine: Engine, path: Path) -> None:
        self.engine = engine
        self._step = engine.case.settings.step
        names = select(engine.signal_names, None)
        self.stride = default_stride(len(names), round(_UNTIL / self._step), self._step)
        self._signals = engine.catalogue.choose(names)
        self.writer = TraceWriter(create_traces(path, names, {}), 0)
        self._records = False

    def burst(self, steps: int, records: bool = True) -> float:
        """The seconds of a step."""
        engine = self.engine
        if records != self._records:
            self._records = records
            if records:
                engine.record(self._signals, self.stride * self._step, self.writer.append, self.writer.room)
            else:
                engine.record([], _UNTIL, lambda times, values: None)
        engine.advance(engine.time + steps * self._step)
        engine.restart_timers()
        spent = seconds(lambda: engine.advance(engine.time + steps * self._step))
        self.per_rank = engine.measurements().per_rank
        self.writer.flush()
        return spent / steps

    def steps_of_a_slice(self) -> int:
        rows = 2
        for _ in range(3):  # a short burst is mostly its own start and end
            rows = max(1, round(SLICE_SECONDS / self.burst(rows * self.stride) / self.stride))
        return rows * self.stride

    def stepping(self) -> Callable[[], float]:
        """A burst, which gives the seconds of a step."""
        steps = self.steps_of_a_slice()
        return lambda: self.burst(steps)
