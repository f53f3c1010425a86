"""What one rank holds and does: its own parts' devices and factors, and the compiled loop over them."""

from __future__ import annotations

import copy
import functools
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from gridtear_common.arrays import Array, Floats, Integers
from gridtear_common.compiled import load_for
from simulator.domains.switching import Pole
from simulator.events.orders import Raised
from simulator.kernels.emit import kernel
from simulator.kernels.program import Control, Status
from simulator.network.arithmetic import interpreter
from simulator.network.circuit import Entries
from simulator.network.cuts.contract import Equivalent
from simulator.network.mate import Layout, RankNetwork
from simulator.network.routines import Routine
from simulator.network.tearing import PartSystem
from simulator.network.updating.changes import NetworkChange
from simulator.network.updating.updater import Updater
from simulator.runtime import loop
from simulator.runtime.devices import DeviceGroup, DeviceMemory, Programs
from simulator.runtime.exchange import Connection
from simulator.runtime.loop import Count, Devices, Interval, Work
from simulator.runtime.mixing import Mixer, make_mixer
from simulator.runtime.native import python_now
from simulator.runtime.poles import Poles, make_poles
from simulator.runtime.recording.gathering import load_motion
from simulator.runtime.recording.recorders import RankRecorders, Readings, Recorders, Rows
from simulator.runtime.solver import solver_of
from simulator.runtime.step_control import make_backup
from simulator.runtime.timers import CENTRAL, LAST_LAP, TIMERS, Stage

Method = TypeVar("Method", bound=Callable[..., Any])
Result = TypeVar("Result")
_FIRST_OUTPUT = 300_000  # values: a usual block of rows
_UNMARKED = ("_mark", "_readings", "_recorders", "_output")


class Revision(NamedTuple):
    """What a switching changes beside the matrix. Every rank gets all of it, and takes what is its own."""

    values: list[tuple[int, int | slice, float | Floats]]  # a device, one row of it or all, and what they become
    running: list[tuple[int, bool]]  # devices that start or stop
    unknowns: list[tuple[int, complex]]
    poles: list[Pole] | None  # in place of the last ones
    entries: Entries | None = None  # many values at once, by their rows and with a device for each column


class Progress(NamedTuple):
    steps: int
    counts: list[float]
    rows: list[Rows | None]  # on rank 0, for each recorder that took any
    raised: list[Raised]
    pole_currents: Floats | None  # of those that burn: the last, and the least before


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
    """Load the solver's code, for a rank that would otherwise wait idly while rank 0 reads the input."""
    interpreter(True)


class Rank:
    def __init__(
        self, communicator: Any, is_complex: bool, dense: bool, programs: Programs, beside: Rank | None = None
    ) -> None:
        """It shares the timers and the count of factorisations of the one `beside` it, with which it takes turns."""
        self._communicator = communicator
        self._programs = programs  # they travel once, being slower to send than all the devices
        self.is_root = communicator is None or communicator.rank == 0
        self.network = RankNetwork(is_complex, dense)
        self._timers: Integers = beside._timers if beside else np.zeros(TIMERS, dtype=np.int64)
        self._counts = np.zeros(len(Count))
        self._readings: list[Readings] = []
        self._poles: list[Pole] = []
        self._work: Work | None = None
        self._recorders: RankRecorders | None = None
        self._has_responses = False  # to the open poles
        self._output = np.full(_FIRST_OUTPUT, 0.0)  # filled, since the first touch of a page is slow
        if beside:
            self.network.factorisations = beside.network.factorisations
        else:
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

    @property
    def central_seconds(self) -> float:
        """The share of its time in the cut that it spent on the central solve."""
        return float(self._timers[CENTRAL] * 1e-9)

    @_spending(Stage.COMPONENTS)
    def take_devices(self, groups: list[DeviceGroup] | None, device_count: int, iterates: bool) -> None:
        """With None it keeps its own. `iterates` is true if a device of any rank needs the network to be iterated."""
        self._iterates = iterates
        self._work = self._recorders = None
        if groups is not None:
            self._let_go("devices")
            groups = [group._replace(programs=self._programs[group.table, group.substeps]) for group in groups]
            self.devices = DeviceMemory(groups, device_count)

    def _let_go(self, *names: str) -> None:
        """Before their successors are made, which then get their pages: fresh ones can take milliseconds to touch."""
        for name in names:
            vars(self).pop(name, None)

    @_spending(Stage.COMPONENTS)
    def device_tables(self, are_wanted: bool) -> list[tuple[int, Integers, Floats]]:
        return self.devices.tables() if are_wanted else []

    @_spending(Stage.COMPONENTS)
    def load_every_kernel(self) -> None:
        for _, _, program in (each for programs in self._programs.values() for each in programs):
            kernel(program)

    @_spending(Stage.COMPONENTS)
    def device_columns(self, devices: list[int]) -> dict[int, Floats]:
        return self.devices.columns(devices)

    @_spending(Stage.NETWORK)
    def factorise(self, systems: dict[int, PartSystem], link_count: int) -> dict[int, Equivalent]:
        return self.network.factorise(systems, link_count)

    @_spending(Stage.NETWORK)
    def connect(
        self, layout: Layout, solution: tuple[Integers, Array] | None, muted: Sequence[int]
    ) -> Counter[tuple[Routine, int]]:
        """Lay out the new factors around some unknowns' values, or the present ones. Returns the routines' FLOPs."""
        network = self.network
        unknowns, values = solution or (network.held, network.solution())
        self._work = self._recorders = None
        self._let_go("_connection", "_updater")
        network.lay_out(layout)
        is_left = unknowns < layout.unknowns
        network.set_solution(unknowns[is_left], values[is_left])
        self._connection = Connection(self._communicator, network.routines.vector, list(network.exchanges))
        self._exchanges = layout.links > 0 or layout.ranks > 1
        self._links = layout.links
        self._updater = Updater(network, layout.links)
        self._muted = frozenset(muted)
        return network.flops

    @_spending(Stage.NETWORK)
    def load_code(self, takes_updates: bool, opens_poles: bool) -> None:
        if takes_updates:
            self._updater.load_code()
        if opens_poles:
            load_for(loop.solve_as_fed, self._prepared())
        if self._communicator:
            load_motion()

    @_spending(Stage.NETWORK)
    def solution(self) -> tuple[Integers, Array]:
        return self.network.held, self.network.solution()

    @_spending(Stage.OUTPUT)
    def take_readings(self, readings: list[Readings]) -> None:
        self._readings = readings
        self._recorders = None

    @_spending(Stage.COMPONENTS)
    def revise(self, revision: Revision) -> None:
        self.devices.write(revision.values)
        if self.devices.start_or_stop(revision.running):
            if self._recorders:
                self._recorders.follow_devices()
            if self._work and self._iterates and any(runs for _, runs in revision.running):
                self._work = self._work._replace(mixer=self._mixer())
        if revision.entries:
            self.devices.assign(revision.entries)
        for unknown, value in revision.unknowns:
            self.network.set_unknown(unknown, value)
        if revision.poles is not None:
            self._poles = revision.poles
            self._has_responses = False

    def mark(self) -> None:
        """Keep the devices and the factors, which no switching may have updated, for `go_back`."""
        self._prepared()
        routines = self.network.routines
        held = {name: each for name, each in vars(self).items() if name not in _UNMARKED}
        self._mark = held, copy.copy(self.network), self.devices.mark(), routines.values.copy(), routines.vector.copy()

    def go_back(self) -> None:
        held, network, put_devices_back, values, vector = self._mark
        if self.devices is not held["devices"] or self.network.routines is not network.routines:
            self._recorders = None
        vars(self).update(held)
        self.network = copy.copy(network)
        put_devices_back()
        network.routines.values[:] = values
        network.routines.vector[:] = vector
        self._updater = Updater(self.network, self._links)
        if self._recorders:
            self._recorders.follow_devices()

    def _mixer(self) -> Mixer:
        ports = [group.iterated_ports() for group in self.devices.groups()] if self._iterates else []
        return make_mixer(np.unique(self.network.addresses(np.concatenate([np.zeros(0, dtype=int), *ports]), True)))

    def _muted_addresses(self) -> Integers:
        width, read_at = self.network.width, self.network.read_at
        return (width * read_at[list(self._muted), None] + np.arange(width)).ravel()

    def _prepared(self) -> Work:
        if self._work is None:
            network, memory = self.network, self.devices
            memory.connect(network.addresses)
            exchanges = self._exchanges
            devices = Devices(
                memory.phases, memory.calls, memory.memory, np.zeros(len(Control)), self._iterates, exchanges
            )
            solver = solver_of(network.routines, network.width == 2)
            post, reductions, channels = self._connection.posts
            poles = make_poles([], network, self._pole_currents)
            muted = self._muted_addresses()
            backup = make_backup(memory.changing(), network.routines.vector[network.solved])
            self._work = Work(
                devices,
                solver,
                self._mixer(),
                post,
                reductions,
                channels,
                poles,
                muted,
                self._timers,
                self._counts,
                backup,
            )
            self._has_responses = not self._poles
        return self._work

    def _pole_currents(self, poles: Poles) -> Floats:
        loop.solve_as_fed(self._prepared()._replace(poles=poles))
        return np.asarray(poles.currents[0])

    def _add_up(self, is_sound: bool, own: Array) -> tuple[bool, Array]:
        if self._communicator is None:
            return is_sound, own
        self.lap(Stage.CUT)
        sent, sums = np.empty((2, own.size + 1), dtype=own.dtype)
        sent[:-1] = own.ravel()
        sent[-1] = not is_sound
        self._communicator.Allreduce(sent, sums)
        self.lap(Stage.IDLE)
        return not sums[-1], sums[:-1].reshape(own.shape)

    def _update(self, change: NetworkChange) -> bool:
        """All ranks call this at once, and get the same answer: False if the network must be factorised anew."""
        is_sound, for_cut = self._updater.update_parts(change)
        self.lap(Stage.NETWORK)
        is_sound = self._updater.update_cut(change, is_sound, for_cut, self._add_up)
        self.lap(Stage.CUT)
        if change.muted:
            self._muted -= {unknown for unknown, _ in change.muted}
            self._muted |= {unknown for unknown, is_muted in change.muted if is_muted}
            self._work = self._prepared()._replace(muted=self._muted_addresses())
            self.network.routines.vector[self._work.muted] = 0.0  # for the kernels that run before the next solve
        if self._poles:
            self._has_responses = False
        return is_sound

    @_spending(Stage.OUTPUT)
    def run(self, interval: Interval, change: NetworkChange | None) -> Progress | None:
        """None from rank 0 if the factors could not take the change, and from another if it has raised no order."""
        self._prepared()
        if change is not None and not self._update(change):
            return None
        if not self._has_responses:
            self._work = self._prepared()._replace(poles=make_poles(self._poles, self.network, self._pole_currents))
            self._has_responses = True
            self.lap(Stage.NETWORK)
        if self._recorders is None:
            self._recorders = self._recorders_of(self._readings)
        work, recorders = self._prepared(), self._recorders
        recorders.make_room(interval.steps)
        self._output = recorders.arrays.output
        self._counts[:] = 0
        steps = self._loop(work, recorders.arrays, interval)
        self._connection.check()
        counts = self._counts.tolist()
        raised = self.devices.raised() if counts[Count.STATUS] == Status.RAISED or not interval.steps else []
        currents = work.poles.currents[:, len(work.poles.responses) :].copy() if self._poles and steps else None
        rows = recorders.gathered()
        return Progress(steps, counts, rows, raised, currents) if self.is_root or raised else None

    def _loop(self, work: Work, recorders: Recorders, interval: Interval) -> int:
        return loop.run(work, recorders, interval)

    def _recorders_of(self, readings: list[Readings]) -> RankRecorders:
        return RankRecorders(readings, self.network, self.devices, self._output, self._communicator, self.lap)

    @_spending(Stage.OUTPUT)
    def all_rows(self, recorder: int) -> Rows | None:
        """Of the last interval."""
        assert self._recorders
        return self._recorders.rows_of(recorder)

    @_spending(Stage.OUTPUT)
    def read(self, readings: Readings, interval: Interval) -> Rows | None:
        """One row, with no step and no solve."""
        recorders = self._recorders_of([readings])
        recorders.make_room(0)
        loop.run(self._prepared(), recorders.arrays, interval)
        return recorders.rows_of(0)


def revised(rank: Rank, revision: Revision, method: Callable[..., Result], *arguments: Any) -> Result:
    """A revision rides on the next request, and costs no message of its own."""
    rank.revise(revision)
    return method(rank, *arguments)
