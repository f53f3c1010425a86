"""A case as it stands on the ranks: which part is where, and keeping the ranks' copies up with rank 0's."""

from __future__ import annotations

import copy
import functools
from collections import Counter
from collections.abc import Callable, Container, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from gridtear_common.arrays import Array, Floats, Integers
from gridtear_common.errors import ComputationError, InputError
from gridtear_common.words import every
from simulator.case.case import Case
from simulator.case.units import NONE
from simulator.domains.building import domain_of
from simulator.domains.catalogue import Chosen
from simulator.domains.signals import Selection
from simulator.domains.switching import Pole, Switching
from simulator.engine.device_states import DeviceStates
from simulator.engine.measurements import FlopCounter, Measurements, Timers, by_stage, unit_flops
from simulator.engine.recording import Recording
from simulator.engine.step_watch import StepWatch
from simulator.events.conditions import Conditions
from simulator.events.connections import load_search
from simulator.events.orders import Raised
from simulator.grid.islands import label_islands
from simulator.kernels.program import Status
from simulator.network.circuit import Entries
from simulator.network.cuts.choice import USUAL_PRICES, Prices
from simulator.network.cuts.sharing import Chains, SharedCircuit, rank_of_parts
from simulator.network.updating.changes import CircuitChange, NetworkChange, TornCircuit
from simulator.runtime.loop import Count, Interval
from simulator.runtime.rank import Rank, Revision, revised
from simulator.runtime.rank_group import PerRank, RankGroup
from simulator.runtime.recording.recorders import Rows
from simulator.runtime.timers import Stage

if TYPE_CHECKING:
    from simulator.engine.hybrid.regions import Regions

Result = TypeVar("Result")
_FEW_DEVICES = 200  # to start or stop more, it is quicker to deal them all out again


class Advance(NamedTuple):
    """What all ranks made of an interval."""

    steps: int
    counts: list[float]
    rows: list[Rows | None]  # for each recording that took any
    raised: list[Raised]  # in the same order on any split


class Placement:
    """It is the `Ranks` that a switching talks to. What that changes waits here, and rides on the next request."""

    links: int
    _unknowns: int
    _torn: TornCircuit
    regions: Regions | None = None  # of a hybrid run

    def __init__(
        self,
        case: Case,
        group: RankGroup,
        present: Callable[[], Interval] | None = None,
        prices: Prices = USUAL_PRICES,
        beside: Placement | None = None,
    ) -> None:
        """`present` gives an interval of no steps at the instant at which the run stands. `prices` choose the cut.

        It has the parts and the timers of the one `beside` it.
        """
        self.prices = prices
        self._beside = beside
        self.case = case
        self.present = present
        self.domain = domain_of(case.settings)(case)
        self.conditions = Conditions(case)
        self.device_states = DeviceStates(case, self.domain.ports)
        self.values = self.device_states.values
        self.pole_currents: Floats = np.zeros((2, 0))
        self.recordings: list[Recording] = []
        self.warnings: list[str] = []
        self._take_ranks(group)
        self._timed_steps = self._computed_steps = 0
        self.tearings = 0  # how often the network has been laid out
        self._revision = Revision([], [], [], None)
        self._network_change: NetworkChange | None = None
        self._owes_devices = self.owes_network = False

    def _take_ranks(self, group: RankGroup) -> None:
        """They hold nothing until it is torn."""
        self.group: RankGroup = group
        self.ranks: int = group.size
        kind = self.domain.traits.is_complex, self.case.settings.network == "dense"
        beside = self._beside and (self._beside._each_rank.held if group is self._beside.group else self._beside.own)
        self._each_rank: PerRank[Rank] = group.create(Rank, *kind, self.device_states.programs, beside)
        self.own: Rank = self._each_rank.own  # rank 0's share

    def switching(self) -> Switching:
        return self.domain.switching(self.conditions, self)

    def whole_stride(self, seconds: float | None) -> int:
        return max(1, round((seconds or 0.0) / self.case.settings.step))

    def stride_of(self, seconds: float | None, chosen: Chosen) -> float:
        """The steps from one row of these signals to the next."""
        return self.whole_stride(seconds)

    def catch_up(self) -> None:
        """Deal out what a large switching has left owing. A new split that comes first saves that work."""
        owes_devices, owes_network = self._owes_devices, self.owes_network
        self._owes_devices = self.owes_network = False
        if owes_network:
            self._send_network()
        if owes_devices:
            self.collect_devices()
            self._send_devices(range(self.ranks))

    def call_each(
        self, method: Callable[..., Result], arguments: Sequence[tuple[Any, ...]], together: bool = False
    ) -> list[Result]:
        self.catch_up()
        revision = self._revision
        if (
            not (revision.values or revision.running or revision.unknowns or revision.entries)
            and revision.poles is None
        ):
            return self._each_rank.call_each(method, arguments, together)
        self._revision = Revision([], [], [], None)
        revising = {id(each): (revision, method, *each) for each in arguments}  # what is one object travels once
        return self._each_rank.call_each(revised, [revising[id(each)] for each in arguments], together)

    def call(self, method: Callable[..., Result], *arguments: Any) -> list[Result]:
        return self.call_each(method, [arguments] * self.ranks)

    def tear(self, assignment: Integers, solution: Array) -> None:
        """Deal everything out by a split of the input's own buses, around a solution of the network."""
        self._adopt(assignment)
        self._deal(solution, range(self.ranks))

    def move_to(self, assignment: Integers) -> None:
        """Go on with another split. A rank whose buses and links stay as they are keeps its devices in place."""
        if self._revision.unknowns:  # some may have no place in the present factors
            self.catch_up()
        owes_devices = self._owes_devices
        self._owes_devices = self.owes_network = False
        solution = self.solution()
        bus_part, bus_rank = self.bus_part, self.bus_rank
        self._adopt(assignment)
        moved = (bus_part != self.bus_part) | (bus_rank != self.bus_rank)
        first, second = self.case.grid.branches.from_bus, self.case.grid.branches.to_bus
        at_moved = moved[first] | moved[second]
        near = np.concatenate([np.flatnonzero(moved), first[at_moved], second[at_moved]])
        touched = np.bincount(np.append(bus_rank[near], self.bus_rank[near]), minlength=self.ranks)
        changed = np.flatnonzero(touched + owes_devices).tolist()
        self._collect_tables(changed)
        self._deal(solution, changed)

    def _adopt(self, assignment: Integers) -> None:
        assignment = np.asarray(assignment)
        if assignment.shape != (self.case.own_buses,) or assignment.min() < 0:
            raise InputError(f"a split needs a part from 0 up for each of the {self.case.own_buses} buses")
        self.parts: int = self._beside.parts if self._beside else int(assignment.max()) + 1
        self.assignment = self.with_partners_together(assignment.astype(np.int64))
        self.bus_part = self.assignment[self.case.grid.buses.host]
        self.bus_rank = rank_of_parts(self.parts, self.ranks)[self.bus_part]

    @functools.cached_property
    def _unit_flops(self) -> Floats:
        return unit_flops(self.case)

    def _deal(self, solution: Array, ranks: Container[int]) -> None:
        """The devices of those ranks, and the network of all."""
        solution = self.domain.follow_split(self.bus_part, solution, self.conditions, self.values)
        running = self.conditions.running
        self._flop_counter: FlopCounter = FlopCounter(self.case, self._unit_flops, self.bus_part, self.parts, running)
        self._revision = Revision([], [], [], self._revision.poles)
        self._send_devices(ranks)
        self.send_recordings()
        self._send_network(solution)

    def mark(self) -> Callable[[], None]:
        """With no switching since the last tearing. Gives what goes back, with nothing dealt out or factorised."""
        self.call(Rank.mark)
        values = [each.copy() for each in self.values]
        notes = copy.deepcopy((self._torn, self._flop_counter))
        sizes = self._unknowns, self.links

        def go_back() -> None:
            self._revision = Revision([], [], [], None)
            self._network_change = None
            self._torn, self._flop_counter = copy.deepcopy(notes)
            self._unknowns, self.links = sizes
            for table, marked in zip(self.values, values, strict=True):
                table[:] = marked
            self.call(Rank.go_back)

        return go_back

    @functools.cached_property
    def _partner_buses(self) -> Integers:
        bus = self.case.grid.buses.host[self.case.units.bus]
        partners = ([table.unit, table.assigned.partner] for table in self.case.tables)
        pairs = np.hstack([np.zeros((2, 0), dtype=int), *partners])
        return bus[pairs[:, pairs[1] != NONE]]

    def with_partners_together(self, assignment: Integers) -> Integers:
        """Two machines of one turbine pass signals in every evaluation, so they cannot be torn apart."""
        buses = self.case.grid.buses
        first, second = self._partner_buses
        if not len(first):
            return assignment
        tied = label_islands(len(assignment), first, second)
        given = assignment
        assignment = given[np.unique(tied, return_index=True)[1][tied]]
        if len(changed := buses.number[np.flatnonzero(given != assignment)]):
            self.warnings.append(
                f"buses were moved to the part of a unit that shares their turbine: {every(changed.tolist())}"
            )
        return assignment

    def _send_devices(self, ranks: Container[int]) -> None:
        states = self.device_states
        shares = states.deal(self.bus_rank, self.ranks, self.conditions.running)
        sent = [
            [group._replace(programs=[]) for group in share] if rank in ranks else None
            for rank, share in enumerate(shares)
        ]
        self._each_rank.call_each(Rank.take_devices, [(share, states.count, states.iterates) for share in sent])

    def _collect_tables(self, ranks: Container[int]) -> None:
        shares = self.call_each(Rank.device_tables, [(rank in ranks,) for rank in range(self.ranks)])
        for table, places, columns in (group for share in shares for group in share):
            self.values[table][:, places] = columns

    def collect_devices(self, units: Iterable[int] | None = None) -> None:
        """Bring `values` up to date: for some units, or for all."""
        if units is None:
            self._collect_tables(range(self.ranks))
            return
        devices = [device for unit in units for device in self.case.devices_of(unit)]
        for device, column in (each for share in self.call(Rank.device_columns, devices) for each in share.items()):
            table, place = self.case.locate(device)
            self.values[table][:, place] = column

    def set_value(self, device: int, row: int, value: float) -> None:
        table, place = self.case.locate(device)
        self.values[table][row, place] = value
        self._revision.values.append((device, row, value))

    def set_entries(self, entries: Entries) -> None:
        """On the ranks alone, and once between two requests. A column is a device."""
        self._revision = self._revision._replace(entries=entries)

    def send_units(self, units: Iterable[int]) -> None:
        """The whole columns of their devices, as they stand in `values`."""
        for device in (device for unit in units for device in self.case.devices_of(unit)):
            table, place = self.case.locate(device)
            self._revision.values.append((device, slice(None), self.values[table][:, place].copy()))

    def start_or_stop(self, units: list[int]) -> None:
        """As the conditions now have them."""
        running = self.conditions.running
        devices = [(device, bool(running[unit])) for unit in units for device in self.case.devices_of(unit)]
        if devices:
            self._flop_counter.start_or_stop(units, running)
        if len(devices) > _FEW_DEVICES:
            self._owes_devices = True
        else:
            self._revision.running.extend(devices)

    def set_unknowns(self, unknowns: Integers, values: Array) -> None:
        self._revision.unknowns.extend(zip(unknowns.tolist(), values.tolist(), strict=True))

    def watch_poles(self, poles: list[Pole]) -> None:
        self._revision = self._revision._replace(poles=poles)
        self.pole_currents = np.full((2, sum(not pole.is_open for pole in poles)), np.inf)

    def change_circuit(self, change: CircuitChange | None) -> None:
        """Update the factors if they can take the change, and else tear the circuit of the present conditions."""
        can_follow = self._network_change is None and not self.owes_network  # else it is the second of one instant
        self._network_change = self._torn.follow(change) if change and can_follow else None
        self.owes_network = self._network_change is None

    def _send_network(self, solution: Array | None = None) -> None:
        """Factorise the parts that have changed. Without a solution, each rank keeps the one that it has."""
        circuit = self.domain.circuit(self.conditions)
        settings = self.case.settings
        is_sparse = settings.network == "sparse"
        shared = SharedCircuit(circuit, self.bus_part, self.parts, self.ranks, dense=not is_sparse)
        if shared.torn.hands_over:
            self.warnings.append("so many buses lie on this split's cut that rank 0 solves the whole network")
        self._torn = TornCircuit(circuit, shared.torn, self.bus_part[circuit.node_bus], takes_updates=is_sparse)
        self._network_change = None
        self._unknowns = circuit.unknowns
        self.tearings += 1
        self.links = shared.links
        edited = list(self._revision.unknowns)  # some may have no place until the new factors are laid out
        equivalents = self.call_each(Rank.factorise, [(share, self.links) for share in shared.systems])
        self.own.lap(Stage.IDLE)
        layouts = shared.layouts(equivalents, settings.cut, self.prices)
        starts: Sequence[tuple[Integers, Array] | None] = [None] * self.ranks
        if solution is not None:
            solution = np.pad(solution, (0, max(0, self._unknowns - len(solution))))
            starts = [(own, solution[own]) for own in map(shared.held_by, range(self.ranks))]
        flops = self.call_each(Rank.connect, [(*each, circuit.muted) for each in zip(layouts, starts, strict=True)])
        kind = layouts[0].cut.kind
        is_whole = self._beside and not np.ptp(self.bus_part)
        self._flop_counter.price_network(flops, kind, Chains() if is_whole else shared.chains(kind))
        self._revision.unknowns.extend(edited)

    def solution(self) -> Array:
        shares = self.call(Rank.solution)
        solution = np.zeros(self._unknowns, dtype=shares[0][1].dtype)
        for unknowns, values in shares:
            solution[unknowns] = values
        return solution

    def _on_ranks(self) -> list[Recording]:
        """The recordings that the loop takes."""
        return self.recordings

    def send_recordings(self) -> None:
        by_recording = [recording.readings(self.bus_rank, self.ranks) for recording in self._on_ranks()]
        by_rank = [[readings[rank] for readings in by_recording] for rank in range(self.ranks)]
        self.call_each(Rank.take_readings, [(readings,) for readings in by_rank])

    def run(self, interval: Interval) -> Advance:
        return self._run(interval)

    def _run(self, interval: Interval) -> Advance:
        change, self._network_change = self._network_change, None
        replies = self.call_each(Rank.run, [(interval, change)] * self.ranks, together=True)
        shares = [share for share in replies if share]
        if not shares:
            self._send_network()
            return self._run(interval)
        steps, counts, taken, _, pole_currents = shares[0]
        if steps:
            self._flop_counter.add(counts)
            if self._beside:
                self._beside._flop_counter.include(self._flop_counter)
            self._computed_steps += int(counts[Count.COMPUTED])
            self._timed_steps += steps
        if pole_currents is not None:
            self.pole_currents = pole_currents
        rows = [each and self._whole(recording, each) for recording, each in zip(self._on_ranks(), taken, strict=True)]
        return Advance(steps, counts, rows, sorted(order for share in shares for order in share.raised))

    def check(self, advance: Advance, step_watch: StepWatch, time: float, step: float, side: str = "") -> None:
        """After an interval that has reached that time: name the device for which the step was too long."""
        if step_watch.follow(advance.counts):
            self.collect_devices()
            step_watch.blame(time, self.device_states.least_accurate(self.conditions.running))
        if advance.counts[Count.STATUS] == Status.DIVERGED:
            self.collect_devices()
            where = self.device_states.first_diverged()
            raise ComputationError(f"the run diverged at {time + step:.6g} s, {side}in {where}")

    def _whole(self, recording: Recording, rows: Rows) -> Rows:
        if not recording.chosen.derived:
            return rows
        times = rows.positions * self.case.settings.step
        return rows._replace(values=recording.chosen.values(times, rows.values, self.conditions))

    def all_rows(self, recording: int) -> Floats:
        """Of the last interval, where they came abridged."""
        rows = self._each_rank.call_each(Rank.all_rows, [(recording,)] * self.ranks, together=True)[0]
        assert rows
        return rows.values

    def read(self, chosen: Chosen) -> Floats:
        """The present values of some signals."""
        assert self.present
        recording, interval = Recording(chosen), self.present()
        arguments = [(each, interval) for each in recording.readings(self.bus_rank, self.ranks)]
        rows = self.call_each(Rank.read, arguments, together=True)[0]
        assert rows
        return self._whole(recording, rows).values[0].copy()

    def read_now(self, selection: Selection) -> Floats:
        return self.read(Chosen(selection))

    def load_code(self) -> None:
        load_search()
        self.call(Rank.load_code, self._torn.takes_updates, self.domain.traits.has_history)

    def load_every_kernel(self) -> None:
        """Also on ranks that have no device of a model yet, but may be given one."""
        self.call(Rank.load_every_kernel)

    def restart_timers(self) -> None:
        self.call(Rank.restart_timers)
        self._timed_steps = self._computed_steps = 0

    def timers(self) -> Timers:
        return Timers(self._timed_steps, np.array([seconds for seconds, _ in self.call(Rank.seconds)]))

    def measurements(self) -> Measurements:
        seconds, counts = zip(*self.call(Rank.seconds), strict=True)
        steps = self._computed_steps, self._timed_steps
        links = self.links + (self.regions.run.placement.links if self.regions and self.regions.run else 0)
        return self._flop_counter.report(by_stage(seconds), steps, sum(counts, Counter()), links)
