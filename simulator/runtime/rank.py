"""What one rank holds and does: its own parts' devices and factors, and the compiled loop over them."""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from gridtear_common.arrays import Array, Floats, Integers
from simulator.kernels.emit import kernel
from simulator.kernels.program import Control, Program
from simulator.network.arithmetic import interpreter
from simulator.network.cut import Equivalent
from simulator.network.mate import Cut, RankNetwork
from simulator.network.routines import Routine, aligned_zeros
from simulator.network.tearing import PartSystem
from simulator.runtime import loop
from simulator.runtime.exchange import Connection
from simulator.runtime.loop import Count, Devices, Interval, Phase, Reading, Recorders, Work
from simulator.runtime.mixing import make_mixer
from simulator.runtime.native import python_now
from simulator.runtime.solver import solver_of
from simulator.runtime.timers import LAST_LAP, TIMERS, Stage

Method = TypeVar("Method", bound=Callable[..., Any])
_FIRST_OUTPUT = 150_000  # values: a usual block of rows


class Call(NamedTuple):
    phase: Phase
    program: Program
    values: int  # where its blocks begin in the memory, and in the indexes
    indexes: int
    blocks: int
    substeps: int


class Ports(NamedTuple):
    """Indexes that depend on the order of the factors, which only the rank knows."""

    positions: Integers
    ports: Integers


class RankDevices(NamedTuple):
    memory: Floats
    indexes: Integers
    calls: list[Call]  # in the order in which they run
    read_ports: Ports
    fed_ports: Ports
    iterated_ports: Integers
    iterates: bool  # on any rank


class Readings(NamedTuple):
    """Signals to record, sorted by their kind of reading. An address is a port, or a place in the devices' memory."""

    stride: int
    kinds: Integers
    addresses: Integers
    scales: Floats


class Progress(NamedTuple):
    steps: int
    rows: list[Floats]  # for each recorder
    counts: Floats


def _spending(stage: Stage) -> Callable[[Method], Method]:
    """Charge a method's time to a stage. The time since the last one was spent waiting for rank 0, or leading."""

    def decorate(method: Method) -> Method:
        @functools.wraps(method)
        def timed(self: Rank, *arguments: Any) -> Any:
            self.lap(stage if self.is_root else Stage.IDLE)
            result = method(self, *arguments)
            self.lap(stage)
            return result

        return cast(Method, timed)

    return decorate


def warm_up() -> None:
    """Start Numba, for a rank that would otherwise wait idly while rank 0 reads the input."""
    interpreter(True)


class Rank:
    def __init__(self, communicator: Any, is_complex: bool, dense: bool) -> None:
        self._communicator = communicator
        self.is_root = communicator is None or communicator.rank == 0
        self.network = RankNetwork(is_complex, dense)
        self._timers = np.zeros(TIMERS, dtype=np.int64)
        self._counts = np.zeros(len(Count))
        self._connections: list[Connection] = []
        self._readings: list[Readings] = []
        self._work: Work | None = None
        self._recorders: Recorders | None = None
        self._output = np.full(_FIRST_OUTPUT, 0.0)  # filled, since the first touch of a page is slow
        self.restart_timers()

    def lap(self, stage: Stage) -> None:
        moment = python_now()
        self._timers[stage] += moment - self._timers[LAST_LAP]
        self._timers[LAST_LAP] = moment

    def restart_timers(self) -> None:
        self._timers[:] = 0
        self._timers[LAST_LAP] = python_now()

    @_spending(Stage.OUTPUT)
    def seconds(self) -> tuple[Array, Counter[int]]:
        """The time in each stage, and how often each part was factorised."""
        return self._timers[: len(Stage)] * 1e-9, self.network.factorisations

    @_spending(Stage.COMPONENTS)
    def take_devices(self, devices: RankDevices) -> None:
        self._memory = aligned_zeros(len(devices.memory))
        self._indexes = devices.indexes.astype(np.uint32)
        self._memory[:] = devices.memory
        self._devices = devices._replace(memory=self._memory, indexes=self._indexes)
        memory = self._memory.ctypes.data
        indexes = self._indexes.ctypes.data
        calls = [
            (kernel(call.program).address, memory + 8 * call.values, indexes + 4 * call.indexes, *call[-2:])
            for call in devices.calls
        ]
        self._calls = np.array(calls, dtype=np.int64).reshape(-1, 5)
        self._phases = np.searchsorted([call.phase for call in devices.calls], range(len(Phase) + 1))
        self._work = None

    @_spending(Stage.COMPONENTS)
    def memory(self) -> Floats:
        return self._memory

    @_spending(Stage.NETWORK)
    def factorise(self, systems: dict[int, PartSystem], link_count: int) -> list[Equivalent]:
        return self.network.factorise(systems, link_count)

    @_spending(Stage.NETWORK)
    def connect(
        self, unknowns: int, link_count: int, cut: Cut | None, solution: Array | None
    ) -> Counter[tuple[Routine, int]]:
        """Lay out the new factors around the given solution, or the present one. Returns the routines' FLOPs."""
        network = self.network
        if solution is None:
            own = network.solution()
            solution = np.zeros(max(unknowns, network.held.max(initial=0) + 1), dtype=own.dtype)
            solution[network.held] = own
        network.lay_out(unknowns, cut)
        network.set_solution(solution)
        vector = network.routines.vector
        self._connections = [
            Connection(self._communicator, vector, each) for each in (network.messages, network.reductions)
        ]
        self._exchanges = link_count > 0 or self._communicator is not None
        self._work = self._recorders = None
        return network.flops

    @_spending(Stage.NETWORK)
    def solution(self) -> tuple[Integers, Array]:
        return self.network.held, self.network.solution()

    @_spending(Stage.OUTPUT)
    def take_readings(self, readings: list[Readings]) -> None:
        self._readings = readings
        self._recorders = None

    def _addresses(self, readings: Readings) -> Integers:
        addresses = readings.addresses.astype(np.uint64)
        of_network = readings.kinds < Reading.DEVICE
        addresses[of_network] = self.network.addresses(readings.addresses[of_network], feeding=False)
        return addresses

    def _recorders_of(self, readings: list[Readings]) -> Recorders:
        firsts = np.cumsum([0, *(len(each.kinds) for each in readings)])
        starts = [
            first + np.searchsorted(each.kinds, range(len(Reading) + 1))
            for first, each in zip(firsts, readings, strict=False)
        ]
        return Recorders(
            np.array([each.stride for each in readings], dtype=np.int64),
            np.array(starts, dtype=np.int64).reshape(-1, len(Reading) + 1),
            np.concatenate([np.zeros(0, dtype=np.uint64), *map(self._addresses, readings)]),
            np.concatenate([np.zeros(0), *(each.scales for each in readings)]),
            np.zeros(len(readings), dtype=np.int64),
            self._output,
        )

    def _prepared(self) -> Work:
        if self._work is None:
            network = self.network
            given = self._devices
            for (positions, ports), feeding in ((given.read_ports, False), (given.fed_ports, True)):
                self._indexes[positions] = network.addresses(ports, feeding)
            devices = Devices(
                self._phases, self._calls, self._memory, np.zeros(len(Control)), given.iterates, self._exchanges
            )
            solver = solver_of(network.routines, network.width == 2)
            mixer = make_mixer(np.unique(network.addresses(given.iterated_ports, feeding=True)))
            post, reductions = (connection.post for connection in self._connections)
            self._work = Work(devices, solver, mixer, post, reductions, self._timers, self._counts)
        return self._work

    def _run(self, recorders: Recorders, interval: Interval, solve_first: bool) -> Progress:
        widths = (recorders.starts[:, -1] - recorders.starts[:, 0]).tolist()
        room = [
            width * (interval.steps // stride + 1)
            for width, stride in zip(widths, recorders.strides.tolist(), strict=True)
        ]
        if sum(room) > len(self._output):
            self._output = np.empty(sum(room))
        firsts = np.cumsum([0, *room])[:-1]
        recorders.cursors[:] = firsts
        self._counts[:] = 0
        steps = loop.run(self._prepared(), recorders._replace(output=self._output), interval, solve_first)
        rows = [
            self._output[first:end].reshape(-1 if width else 0, width)
            for first, end, width in zip(firsts, recorders.cursors, widths, strict=True)
        ]
        return Progress(steps, rows, self._counts.copy())

    @_spending(Stage.OUTPUT)
    def run(self, interval: Interval, solve_first: bool = False) -> Progress:
        """The rows are good until the next call."""
        if self._recorders is None:
            self._recorders = self._recorders_of(self._readings)
        return self._run(self._recorders, interval, solve_first)

    @_spending(Stage.OUTPUT)
    def read(self, readings: Readings, interval: Interval) -> Floats:
        return self._run(self._recorders_of([readings]), interval, False).rows[0]
