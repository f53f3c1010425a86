"""A case as it stands on the ranks: which part is where, and keeping the ranks' copies up with rank 0's."""

from __future__ import annotations

from collections import Counter

import numpy as np

from gridtear_common.arrays import Array, Floats, Integers
from gridtear_common.errors import InputError, some
from simulator.case.assignments import NONE
from simulator.case.case import Case
from simulator.costs.inventory import Inventory, device_load, load_of_rank
from simulator.domains.building import domain_of
from simulator.engine.device_states import DeviceStates
from simulator.engine.measurements import FlopCounter, Measurements
from simulator.engine.recording import Recording
from simulator.events.conditions import starting_conditions
from simulator.grid.islands import label_islands
from simulator.network.mate import Cut
from simulator.network.tearing import PartSystem, tear
from simulator.runtime.loop import Interval
from simulator.runtime.rank import Progress, Rank, Readings
from simulator.runtime.rank_group import RankGroup
from simulator.runtime.timers import Stage


def rank_of_parts(parts: int, ranks: int) -> Integers:
    """Neighbouring numbers share a rank, since recursive bisection makes them neighbours in the grid."""
    return np.arange(parts) * min(parts, ranks) // parts


class Placement:
    def __init__(self, case: Case, group: RankGroup) -> None:
        self.case = case
        self.ranks = group.size
        self.domain = domain_of(case.settings)(case)
        self.conditions = starting_conditions(case)
        self.device_states = DeviceStates(case, self.domain.ports)
        self.recordings: list[Recording] = []
        self.warnings: list[str] = []
        self._each_rank = group.create(Rank, self.domain.traits.is_complex, case.settings.network == "dense")
        self.own = self._each_rank.own
        self._timed_steps = 0  # rank 0's share

    def tear(self, assignment: Integers, solution: Array) -> None:
        """Deal everything out by a split of the input's own buses, around a solution of the network."""
        assignment = np.asarray(assignment)
        if assignment.shape != (self.case.own_buses,) or assignment.min() < 0:
            raise InputError(f"a split needs a part from 0 up for each of the {self.case.own_buses} buses")
        self.parts = int(assignment.max()) + 1
        self.assignment = self.with_partners_together(assignment.astype(np.int64))
        self._bus_part = self.assignment[self.case.grid.buses.host]
        self._bus_rank = rank_of_parts(self.parts, self.ranks)[self._bus_part]
        self._flop_counter = FlopCounter(self.parts)
        self.send_devices()
        self.send_network(solution)

    def with_partners_together(self, assignment: Integers) -> Integers:
        """Two machines of one turbine pass signals in every evaluation, so they cannot be torn apart."""
        buses = self.case.grid.buses
        bus = self.case.grid.buses.host[self.case.units.bus]
        partners = ([table.unit, table.assigned.partner] for table in self.case.tables)
        pairs = np.hstack([np.zeros((2, 0), dtype=int), *partners])
        first, second = bus[pairs[:, pairs[1] != NONE]]
        if not len(first):
            return assignment
        tied = label_islands(len(assignment), first, second)
        given = assignment
        assignment = given[np.unique(tied, return_index=True)[1][tied]]
        if len(changed := buses.number[np.flatnonzero(given != assignment)]):
            self.warnings.append(
                f"buses were moved to the part of a unit that shares their turbine: {some(changed.tolist())}"
            )
        return assignment

    def send_devices(self) -> None:
        running = self.conditions.running(self.case)
        shares = self.device_states.deal(self._bus_rank, self.ranks, running)
        self._each_rank.call_each(Rank.take_devices, [(share,) for share in shares])
        self._device_loads = [device_load(share) for share in shares]
        self._flop_counter.price_devices(self.case, self._bus_part, running)
        self.send_recordings()

    def collect_devices(self) -> None:
        self.device_states.collect(self._each_rank.call(Rank.memory))

    def send_network(self, solution: Array | None = None) -> None:
        """Factorise what has changed. Without a solution, each rank keeps the one that it has."""
        circuit = self.domain.circuit(self.conditions)
        torn = tear(circuit, self._bus_part, self.parts, may_hand_over=self.case.settings.network == "sparse")
        if torn.hands_over:
            self.warnings.append("so many buses lie on this split's cut that rank 0 solves the whole network")
        self._unknowns = circuit.unknowns
        self._links = len(torn.link_impedance)
        systems: list[dict[int, PartSystem]] = [{} for _ in range(self.ranks)]
        for part, rank in enumerate(rank_of_parts(self.parts, self.ranks).tolist()):
            if len(torn.parts[part].unknowns):
                systems[rank][part] = torn.parts[part]
        equivalents = self._each_rank.call_each(Rank.factorise, [(share, self._links) for share in systems])
        self.own.lap(Stage.IDLE)
        if solution is not None:
            solution = np.pad(solution, (0, max(0, self._unknowns - len(solution))))
        cuts = [Cut(torn.link_impedance, equivalents), *[None] * (self.ranks - 1)]
        flops = self._each_rank.call_each(Rank.connect, [(self._unknowns, self._links, cut, solution) for cut in cuts])
        self._flop_counter.price_network(flops)

    def solution(self) -> Array:
        shares = self._each_rank.call(Rank.solution)
        solution = np.zeros(self._unknowns, dtype=shares[0][1].dtype)
        for unknowns, values in shares:
            solution[unknowns] = values
        return solution

    def _readings(self, recording: Recording) -> list[Readings]:
        return recording.readings(self.device_states, self._bus_rank, self.ranks, self.conditions.running(self.case))

    def send_recordings(self) -> None:
        by_recording = [self._readings(recording) for recording in self.recordings]
        by_rank = [[readings[rank] for readings in by_recording] for rank in range(self.ranks)]
        self._each_rank.call_each(Rank.take_readings, [(readings,) for readings in by_rank])

    def run(self, interval: Interval, solve_first: bool = False) -> Progress:
        shares = self._each_rank.call_together(Rank.run, interval, solve_first)
        steps, _, counts = shares[0]
        if steps:
            self._flop_counter.add(steps, counts)
            self._timed_steps += steps
        rows = [each.joined([share.rows[number] for share in shares]) for number, each in enumerate(self.recordings)]
        return Progress(steps, rows, counts)

    def read(self, recording: Recording, interval: Interval) -> Floats:
        shares = self._each_rank.call_each(Rank.read, [(readings, interval) for readings in self._readings(recording)])
        return recording.joined(shares)

    def inventory(self) -> Inventory:
        return Inventory(self._device_loads, self._each_rank.call(load_of_rank), self._links)

    def restart_timers(self) -> None:
        self._each_rank.call(Rank.restart_timers)
        self._timed_steps = 0

    def measurements(self) -> Measurements:
        shares = self._each_rank.call(Rank.seconds)
        per_rank = [{stage.name.lower(): float(seconds[stage]) for stage in Stage} for seconds, _ in shares]
        factorisations: Counter[int] = sum((counts for _, counts in shares), Counter())
        return self._flop_counter.report(per_rank, self._timed_steps, factorisations, self._links)
