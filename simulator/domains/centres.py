"""Rotor angles against the centre of inertia of their islands."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from gridtear_common.arrays import Array, Floats, Integers
from simulator.case.case import Case
from simulator.case.units import NONE
from simulator.domains.signals import wire_signals
from simulator.events.conditions import Conditions
from simulator.grid.islands import Graph, label_islands

_TURN = 360.0


class Centres:
    """Two rotors in step may be whole turns apart in `delta`. That must not move their centre, so it is taken out.

    It happens where the power flow's angles pass 180 degrees, and where a machine or an island joins another.
    """

    def __init__(self, case: Case) -> None:
        self.case = case
        wire = case.wires.get("delta")
        self.units = np.flatnonzero(wire.device[: case.units.generators] != NONE) if wire else np.zeros(0, dtype=int)
        self._turns = np.zeros(len(self.units))  # since the start
        self._islands = np.full(len(self.units), NONE)

    def islands(self, conditions: Conditions) -> Integers:
        """Of each rotor, or NONE if it has stopped."""
        return np.where(conditions.running[self.units], conditions.island[self.case.units.bus[self.units]], NONE)

    @property
    def offsets(self) -> Floats:
        return _TURN * (self._first_turns + self._turns)

    @cached_property
    def _first_turns(self) -> Floats:
        """Those that keep each bus's angle within half a turn of its neighbour's."""
        angles = np.angle(self.case.point.voltage, deg=True)
        turns = np.zeros(len(angles))
        buses = self.case.units.bus[self.units]
        if np.ptp(angles) > _TURN / 2:
            branches = self.case.grid.branches
            ends = branches.from_bus[branches.in_service], branches.to_bus[branches.in_service]
            graph = Graph(len(angles), *ends)
            island = label_islands(len(angles), *ends)
            for root in buses[np.unique(island[buses], return_index=True)[1]].tolist():
                _, parent, order = graph.tree(root)
                jumps = np.round((angles[parent[order[1:]]] - angles[order[1:]]) / _TURN)
                for bus, jump in zip(order[1:].tolist(), jumps.tolist(), strict=True):
                    turns[bus] = turns[parent[bus]] + jump
        return turns[buses]

    def follow(self, conditions: Conditions, collected: Callable[[], list[Floats]]) -> None:
        """After a switching. `collected` fetches the devices' values, which only a joining needs."""
        before, self._islands = self._islands, self.islands(conditions)
        running = np.flatnonzero(self._islands != NONE)
        now = self._islands[running]
        groups = np.where(before[running] == NONE, -2 - running, before[running])
        one_of = np.zeros(now.max(initial=0) + 1, dtype=int)
        one_of[now] = groups
        if not len(joined := now[one_of[now] != groups]):
            return
        values = collected()
        wire = self.case.wires["delta"]
        places = zip(map(self.case.locate, wire.device[self.units].tolist()), wire.row[self.units], strict=True)
        angles = np.array([values[table][row, place] for (table, place), row in places]) + self.offsets
        for island in np.unique(joined):
            members = running[now == island]
            group = np.unique(groups[now == island], return_inverse=True)[1]
            inertia = self.case.inertia[self.units[members]]
            weights = np.bincount(group, inertia)
            centres = np.bincount(group, inertia * angles[members]) / weights
            self._turns[members] += np.round((centres[weights.argmax()] - centres) / _TURN)[group]

    def snapshot(self) -> dict[str, Array]:
        return {"turns": self._turns.copy()} if self._turns.any() else {}

    def restore(self, snapshot: Mapping[str, Array], conditions: Conditions) -> None:
        self._turns[:] = snapshot.get("turns", 0.0)
        self._islands = self.islands(conditions)


class Angles:
    """Of some rotors, by their places among those of `centres`. One that has stopped reads zero."""

    def __init__(self, centres: Centres, places: Integers) -> None:
        self._centres = centres
        self._places = places
        self.selection = wire_signals(centres.case, "", "delta", centres.units, []).selection

    def values(self, times: Floats, readings: Floats, conditions: Conditions) -> Floats:
        centres = self._centres
        angles = readings + centres.offsets
        islands = centres.islands(conditions)
        asked = islands[self._places]
        found = np.zeros((len(times), len(asked)))
        for island in np.unique(asked[asked != NONE]):
            members = islands == island
            centre = np.average(angles[:, members], axis=1, weights=centres.case.inertia[centres.units[members]])
            found[:, asked == island] = angles[:, self._places[asked == island]] - centre[:, None]
        return found
