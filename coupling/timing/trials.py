"""The measurements that make up a calibration. Each runs the simulator's own code on made-up data."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from time import thread_time
from typing import Any

import numpy as np

from coupling.output.traces import TraceWriter, create_traces
from coupling.timing.bursts import DisturbedError, burst, recorded_values, steps_within
from coupling.timing.lattice import lattice_case, tiles
from coupling.timing.store import Entry
from gridtear_common.arrays import Floats
from simulator.case.case import Case
from simulator.case.settings import Hybrid, Settings
from simulator.costs.dry_run import DryRun
from simulator.costs.inventory import inventory_of, tally
from simulator.costs.stopwatch import Stopwatch, kernel_stopwatch, probe, routine_stopwatch
from simulator.engine.engine import Engine
from simulator.events.kinds import Fault, ScaleLoad
from simulator.kernels.program import Program
from simulator.network.messages import Wires, longest_chain
from simulator.network.routines import Operation
from simulator.runtime.rank_group import RankGroup
from simulator.runtime.timers import Stage

_BURST_SECONDS = 0.0015
_REPEATS = 7
_ROUND = 4  # samples
_MOST_ROUNDS = 10
_STEADY = 0.04
_FEW_BLOCKS = 2
_MANY_BLOCKS = 24
_RECORDED_VALUES = 2**17
_SWINGING_BUSES = 900
_EXCHANGING_BUSES = 2500
_UNDISTURBED = 0.9  # of the time for which rank 0 has its core
TINY = 16  # buses of a lattice whose step is all overhead


def _line_through(sizes: Floats, seconds: Floats) -> Floats:
    """Two costs, neither below zero, from two measurements of a sum of both. The first is the overhead."""
    if abs(np.linalg.det(sizes)) > 0.05 * abs(sizes[0, 0] * sizes[1, 1]):
        costs = np.linalg.solve(sizes, seconds)
        if costs.min() >= 0:
            return costs.astype(float)
    return np.array([0.0, seconds.sum() / max(1.0, sizes[:, 1].sum())])


def _undisturbed(samples: list[float] | list[Floats]) -> Floats:
    """A little below the median: other programs only ever add time."""
    return np.asarray(np.quantile(samples, 1 / 3, axis=0))


def steady(sample: Callable[[], float | Floats]) -> Floats:
    """In rounds, until two in a row agree. If none do, all count."""
    rounds: list[list[Any]] = []
    while len(rounds) < _MOST_ROUNDS:
        rounds.append([sample() for _ in range(_ROUND)])
        if len(rounds) > 1 and math.isclose(*(_undisturbed(each).sum() for each in rounds[-2:]), rel_tol=_STEADY):
            return _undisturbed(rounds[-2] + rounds[-1])
    return _undisturbed([each for samples in rounds for each in samples])


def paced(stopwatch: Stopwatch, reference: float) -> float:
    """Its seconds at the pace at which the probe takes `reference`."""
    probes = [probe()]

    def sample() -> float:
        seconds = stopwatch()
        probes.append(probe())
        return 2 * seconds / (probes[-2] + probes[-1])

    return reference * float(steady(sample))


def _scale_a_load(engine: Engine) -> None:
    grid = engine.case.grid
    engine.add_event(ScaleLoad(engine.time, int(grid.buses.number[grid.loads.bus[0]]), 0.9999))


def _tear_anew(engine: Engine) -> None:
    engine.placement.change_circuit(None)


class Trials:
    """Every figure is in seconds, at the pace at which the probe takes `reference`."""

    def __init__(self, settings: Settings, reference: float) -> None:
        self._settings = settings
        self._reference = reference
        self.middling = 144 if settings.network == "dense" else 900  # buses of a lattice that stays in the cache

    def _paced(self, stopwatch: Stopwatch) -> float:
        return paced(stopwatch, self._reference)

    def kernel(self, program: Program, substeps: int) -> Entry:
        blocks = _FEW_BLOCKS, _MANY_BLOCKS
        seconds = np.array([self._paced(kernel_stopwatch([(program, count, substeps)])) for count in blocks])
        call, block = _line_through(np.column_stack([np.ones(2), blocks]), seconds).tolist()
        return {"call": call, "block": block}

    def operations(self) -> Entry:
        """Two parts make long instructions, and many parts short ones."""
        dry_run = DryRun(self.lattice(self.middling))
        side = round(self.middling**0.5 / 6)
        splits = tiles(dry_run.case, 2), tiles(dry_run.case, side, side)
        both = [dry_run.network(assignment).routines for assignment in splits]
        sizes = np.array([tally(routines).sum(axis=0) for routines in both])
        entry = Entry()
        for operation in Operation:
            watches = [
                routine_stopwatch(each, dry_run.is_complex, np.flatnonzero(each.instructions[:, 0] == operation))
                for each in both
            ]
            instruction, unit = _line_through(sizes[:, operation], np.array([*map(self._paced, watches)])).tolist()
            entry |= {f"{operation.name.lower()} instruction": instruction, operation.name.lower(): unit}
        return entry

    def lattice(self, buses: int) -> Case:
        return lattice_case(buses, self._settings)

    def engine(self, buses: int, parts: int = 1) -> Engine:
        case = self.lattice(buses)
        return Engine(case, tiles(case, parts))

    def swinging_engine(self) -> Engine:
        """One whose loads keep it iterating, as it recovers from a fault."""
        case = lattice_case(_SWINGING_BUSES, Settings(step=0.001, step_control="fixed"), loads="power")
        faulted = int(case.grid.buses.number[case.grid.generators.bus[0]])
        return Engine(case, tiles(case, 1), events=[Fault(0.0, faulted, 0.01, x=0.05)])

    def _hybrid_lattice(self, buses: int, in_emt: int, step: float) -> Case:
        return lattice_case(buses, replace(self._settings, step=step, hybrid=Hybrid(tuple(range(1, 1 + in_emt)))))

    def hybrid_engine(self, buses: int, in_emt: int) -> Engine:
        """It takes few steps of EMT in one of RMS."""
        case = self._hybrid_lattice(buses, in_emt, 0.0002)
        return Engine(case, tiles(case, 1))

    def hybrid_engines_on(self, group: RankGroup) -> Iterator[Engine]:
        """The other ranks have one bus each: first far from the region, and then in it."""
        case = self._hybrid_lattice(max(TINY, 4 * group.size), max(TINY // 4, group.size), self._settings.step)
        last = np.maximum(0, np.arange(case.own_buses) + group.size - case.own_buses)
        return (Engine(case, assignment, group) for assignment in (last, last[::-1]))

    def stages(self, engine: Engine, group: RankGroup | None = None) -> Floats:
        """For each stage of a step, on rank 0."""
        steps = steps_within(engine, _BURST_SECONDS)
        running: list[float] = []

        def sample() -> Floats:
            taken = burst(engine, group or RankGroup(), steps)
            running.append(taken.running)
            if group and sum(each < _UNDISTURBED for each in running) > max(_REPEATS, len(running)) // 3:
                raise DisturbedError  # it would time the wait for ranks that have no core
            return np.asarray(taken.running * taken.stages[0] / taken.probes[0])

        return self._reference * steady(sample)

    def serial_work(self) -> Entry:
        """What rank 0 does between steps: writing signals, updating the factors, and making them anew."""
        engines = self.engine(TINY), self.engine(2 * self.middling)
        buses = np.array([[1.0, engine.case.own_buses] for engine in engines])
        entry = {}
        for name, work in (("update", _scale_a_load), ("tearing", _tear_anew)):
            seconds = [self._between_steps(engine, work) for engine in engines]
            entry[name], entry[f"{name} bus"] = _line_through(buses, np.array(seconds)).tolist()
        return entry | {"recorded value": self._recorded_value(engines[1], RankGroup())}

    def _between_steps(self, engine: Engine, work: Callable[[Engine], None]) -> float:
        def stopwatch() -> float:
            begun = thread_time()
            work(engine)
            engine.advance(engine.time + engine.case.settings.step)
            return thread_time() - begun

        return self._paced(stopwatch)

    def _recorded_value(self, engine: Engine, group: RankGroup) -> float:
        """To read it, hand it over and write it, in blocks as large as a run's."""
        names = [name for name in engine.signal_names if name.startswith("vm:")]
        steps = min(_RECORDED_VALUES // len(names), 100)
        try:
            with tempfile.TemporaryDirectory() as folder:
                writer = TraceWriter(create_traces(Path(folder, "traces.nc"), names, {}), 0)
                try:
                    engine.record(names, None, writer.append, writer.room)
                    bursts = [burst(engine, group, steps) for _ in range(_REPEATS)]
                finally:
                    writer.close()
        except OSError:  # a full temporary folder must not stop a run: the estimate then lacks the write
            engine.record(names, None, lambda times, values: None)
            bursts = [burst(engine, group, steps) for _ in range(_REPEATS)]
        seconds = min(each.stages[0, Stage.OUTPUT] / each.probes[0] for each in bursts)
        return float(self._reference * seconds / recorded_values(engine))

    def messages(self, group: RankGroup, slowest: float) -> Entry:
        """An exchange of all ranks, with few links and with many, and what gathering adds to a recorded value."""
        case = lattice_case(max(_EXCHANGING_BUSES, 16 * group.size), Settings(cut="central"))
        sizes = np.zeros((2, 2))
        seconds = np.zeros(2)
        for number, columns in enumerate((1, 8)):
            engine = Engine(case, tiles(case, group.size, columns), group)
            exchanges = [each.exchanges.cut for each in inventory_of(engine).networks]
            sizes[number] = [longest_chain(exchanges, wires) for wires in (Wires(1.0, 0.0), Wires(0.0, 1.0))]
            seconds[number] = self._exchange(engine, group, slowest * group.size + 1e-8 * sizes[number, 1])
        latency, double = _line_through(sizes, seconds).tolist()
        if not latency:  # the doubles cost too little to tell
            latency = float(seconds.mean()) / group.size
            double = 0.0
        mingled = Engine(case, tiles(case, 1, min(group.size, math.isqrt(case.own_buses))), group)
        gathered = self._recorded_value(mingled, group) - self._recorded_value(
            Engine(case, tiles(case, 1)), RankGroup()
        )
        return {"latency": latency, "double": double, "gathered value": max(0.0, gathered)}

    def _exchange(self, engine: Engine, group: RankGroup, slowest: float) -> float:
        steps = steps_within(engine, 2 * _BURST_SECONDS)
        spent: list[float] = []

        def sample() -> float:
            spent.append(burst(engine, group, steps).stages[0, Stage.COMMUNICATION] / engine.case.settings.evaluations)
            if sum(each > slowest for each in spent) > max(_REPEATS, len(spent)) // 3:
                raise DisturbedError
            return spent[-1]

        return float(steady(sample))
