"""Made-up reconfigurations for any grid: an area blacks out and is restored, and single branches and units switch."""

from __future__ import annotations

import itertools

import numpy as np

from gridtear_common.arrays import Booleans, Integers
from gridtear_common.errors import InputError
from partitioner import CostGraph
from partitioner.varied import hops_from
from simulator.case.case import Case
from simulator.events.kinds import CloseBranch, CloseGenerator, Event, TripBranch, TripGenerator

AREA_SHARE = 0.7  # of the first part's buses
RESTARTED_UNITS = 10  # the area's largest come back with it; the others stay off


class Switches:
    """The events that switch a case's branches and machines, given by their rows."""

    def __init__(self, case: Case) -> None:
        self._grid = grid = case.grid
        self.ends = grid.buses.host[np.column_stack([grid.branches.from_bus, grid.branches.to_bus])]
        self.named = np.maximum(grid.branches.from_bus, grid.branches.to_bus) < case.own_buses
        machines = np.flatnonzero((case.units_exporting("forms_grid") & case.units.online)[: case.units.generators])
        self.machines = machines[np.argsort(-np.abs(case.units.power[machines]), kind="stable")]  # the largest first

    def whole(self, area: Booleans) -> Booleans:
        """Widened until an event can open each of its ties."""
        unnamed = self.ends[~self.named]  # such as the legs of a transformer's star, which no event opens singly
        while (parted := area[unnamed].sum(axis=1) == 1).any():
            area[unnamed[parted]] = True
        return area

    def branches(self, kind: type[TripBranch | CloseBranch], at: float, rows: Integers) -> list[Event]:
        numbers = self._grid.buses.number[self.ends[rows]].tolist()
        circuits = self._grid.branches.circuit[rows].tolist()
        return [kind(at, first, second, circuit) for (first, second), circuit in zip(numbers, circuits, strict=True)]

    def generators(self, kind: type[TripGenerator | CloseGenerator], at: float, units: Integers) -> list[Event]:
        buses = self._grid.buses
        generators = self._grid.generators
        numbers = buses.number[buses.host[generators.bus[units]]].tolist()
        return [kind(at, bus, name) for bus, name in zip(numbers, generators.id[units].tolist(), strict=True)]


def _far_area(graph: CostGraph, assignment: Integers) -> Booleans:
    """The buses of the first part that lie farthest from the others."""
    first = np.flatnonzero(assignment == 0)
    farthest = first[np.argsort(-hops_from(graph, np.flatnonzero(assignment))[first], kind="stable")]
    area = np.zeros(len(graph), dtype=bool)
    area[farthest[: max(1, round(AREA_SHARE * len(first)))]] = True
    return area


class Reconfigurations(Switches):
    def __init__(self, case: Case, graph: CostGraph, assignment: Integers, seed: int) -> None:
        super().__init__(case)
        grid = case.grid
        area = self.whole(_far_area(graph, assignment))
        random = np.random.default_rng(seed)
        machines = self.machines
        inside = area[grid.buses.host[grid.generators.bus[machines]]]
        ends_inside = area[self.ends].sum(axis=1)
        others = np.flatnonzero(self.named & grid.branches.in_service & (ends_inside == 0))
        if np.count_nonzero(~inside) < 2 or not len(others):
            raise InputError(f"{grid.name} has too few machines or branches for an area of it to be switched off")
        self._units = machines[inside]
        self._ties = np.flatnonzero(grid.branches.in_service & (ends_inside == 1))
        self._other_unit = machines[~inside][-1:]
        self._other_branch = random.choice(others, 1)
        self.area_buses = int(area.sum())

    def at_times(self, times: list[float]) -> list[Event]:
        """Every other one takes the area off or brings it back. Those between switch a branch or a unit elsewhere."""
        events = list[Event]()
        restarted = self._units[:RESTARTED_UNITS]
        for turn, at in zip(itertools.cycle(range(8)), times):
            if turn % 4 == 0:
                events += self.generators(TripGenerator, at, restarted if events else self._units)
                events += self.branches(TripBranch, at, self._ties)
            elif turn % 4 == 2:
                events += self.branches(CloseBranch, at, self._ties) + self.generators(CloseGenerator, at, restarted)
            elif turn % 4 == 1:
                events += self.branches(TripBranch if turn == 1 else CloseBranch, at, self._other_branch)
            else:
                events += self.generators(TripGenerator if turn == 3 else CloseGenerator, at, self._other_unit)
        return events
