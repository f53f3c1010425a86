"""The Python interface to runs. Under a launcher, every rank makes the same calls and gets the same answers."""

from __future__ import annotations

import signal
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import TracebackType
from typing import TYPE_CHECKING, Any, TypeVar

from coupling.mpi.interruption import StoppedError
from coupling.mpi.ranks import join_ranks, launcher_size
from coupling.run.job import checked_scenario, read_run, run_job
from coupling.run.results import Results
from coupling.scenario import keys
from coupling.scenario.files import load_scenario
from coupling.scenario.scenario import Scenario
from coupling.scenario.signals import select_from
from gridtear_common.errors import InputError
from simulator.events.kinds import Event

if TYPE_CHECKING:
    from coupling.run.pipeline import Run
    from gridtear_common.arrays import Floats
    from partitioner import CostGraph, Split

Answer = TypeVar("Answer")


def run(source: Scenario | str | Path, out: str | Path | None = None, **changes: Any) -> Results:
    """Do what `gridtear run` does. `source` is a scenario or any INPUT, and `changes` override its keys."""
    with _passing_signals_on():
        return Results(run_job(source, changes if out is None else {**changes, "out": out}))


def cost_graph(source: Scenario | str | Path, **changes: Any) -> CostGraph:
    """The graph that a run of `source` would split, for `partition`."""

    def build() -> CostGraph:
        from coupling.cases.cost_graph import cost_graph
        from coupling.cases.inputs import load_case

        return cost_graph(load_case(load_scenario(source, changes)))

    return join_ranks()[0].lead(build)


class Simulation:
    """A run that your own code drives: advance, read signals, add events, go on.

    It takes what `run` takes, but starts no ranks itself. With `out`, it records as a run does, and `close` writes
    the results; without, it touches no file.
    """

    def __init__(self, source: Scenario | str | Path, out: str | Path | None = None, **changes: Any) -> None:
        self._group, warnings = join_ranks()
        self._run: Run

        self._split: Split

        def start() -> list[str]:
            scenario = checked_scenario(source, changes if out is None else {**changes, "out": out})
            if launcher_size() is None and (scenario.ranks or 1) > 1:
                raise InputError(f"for {scenario.ranks} ranks, start this script with mpirun -n {scenario.ranks}")
            self._run = read_run(scenario, self._group)
            weakref.finalize(self, self._run.close)  # one that is dropped unclosed frees its folder
            self._run.start(self._group, warnings)
            catalogue = self._run.engine.catalogue
            self._told_split: Split | None = None
            return catalogue.names + (catalogue.further("f") or [])

        self._signals = self._lead(start)
        self._change(lambda: None)
        self._matches: dict[Sequence[str], list[str]] = {}

    @property
    def time(self) -> float:
        """The simulated time that has been reached, in seconds."""
        return self._time

    @property
    def split(self) -> Split:
        """The one in use."""
        return self._split

    @property
    def timers(self) -> list[dict[str, float]]:
        """Each rank's seconds in each stage so far, as `per_rank` in run.json."""
        from simulator.engine.measurements import by_stage

        return by_stage(self._seconds)

    @property
    def rank(self) -> int:
        """This process's MPI rank: 0 without a launcher. For printing once, not once a rank."""
        return self._group.rank

    @property
    def signals(self) -> list[str]:
        """The name of every signal that can be read, but for flows, loads' powers, `angle` and states."""
        return list(self._signals)

    def trips(self) -> list[dict[str, Any]]:
        """What relays and other models have done so far, as `trips` in run.json lists it."""
        return self._lead(lambda: [trip._asdict() for trip in self._run.engine.trips])

    def advance(self, until: float) -> None:
        """Go on to a time, no later than the scenario's `until`. Events at that very instant are still to come."""
        self._change(lambda: self._run.advance(keys.INSTANT.check("the time to advance to", until)))

    def read(self, *patterns: str) -> dict[str, float]:
        """The present value of each signal that matches a name or a shell-style pattern, recorded or not."""

        def read() -> dict[str, float]:
            from coupling.cases.regions import waveform_hint

            self._run.check_alive()
            checked = tuple(keys.PATTERN.check("a signal's name", pattern) for pattern in patterns)
            if checked not in self._matches:
                try:
                    self._matches[checked] = select_from(self._run.engine.catalogue, checked)
                except InputError as error:
                    raise InputError(f"{error}{waveform_hint(self._run.case, error)}") from None
            names = self._matches[checked]
            return dict(zip(names, self._run.engine.read(names).tolist(), strict=True))

        return self._lead(read)

    def repartition(self, split: Split | str | Path | None = None) -> Split:
        """Go on with that split, or a file's. With none, search for a better one as a policy would. Gives `split`."""

        def repartition() -> None:
            from partitioner import Split

            run = self._run
            if isinstance(split, str | Path):
                run.repartition(Split.load(split, run.graph, dead=run.case.grid.dead_buses))
            elif split is None or isinstance(split, Split):
                run.repartition(split)
            else:
                raise InputError(f"repartition takes a Split, a split's file or nothing, not {type(split).__name__}")

        self._change(repartition)
        return self._split

    def add_event(self, event: Event) -> None:
        """Schedule an event for now or later. `StepReference` changes a set-point."""
        self._lead(lambda: self._run.add_event(event))

    def close(self) -> None:
        """End the run where it is, and write its results to `out`."""
        self._lead(lambda: self._run.finish())

    def __enter__(self) -> Simulation:
        return self

    def __exit__(self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None) -> None:
        if kind is None:
            self.close()
        elif self.rank == 0:  # the other ranks may not have met this error, so ask nothing of them
            self._run.close()

    def _change(self, function: Callable[[], None]) -> None:
        """Every rank then hears how the run stands, so that one alone may read a property."""

        def change() -> tuple[float, Floats, Split | None]:
            function()
            run = self._run
            told, self._told_split = self._told_split, run.present_split
            news = None if told is run.present_split else run.present_split
            return run.engine.time, run.engine.placement.timers().seconds, news

        self._time, self._seconds, split = self._lead(change)
        self._split = split or self._split

    def _lead(self, function: Callable[[], Answer]) -> Answer:
        with _passing_signals_on():
            return self._group.lead(function)


@contextmanager
def _passing_signals_on() -> Iterator[None]:
    """Once the run is saved, let a signal do what it would have done: Ctrl-C raises KeyboardInterrupt."""
    try:
        yield
    except StoppedError as error:
        signal.raise_signal(error.number)
        raise
