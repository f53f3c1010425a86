"""A case: a grid at its operating point with every model started. It does not change during a run."""

from __future__ import annotations

import bisect
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gridtear_common.arrays import Booleans, Complexes, Floats
from simulator.case.fitting.static_loads import LoadMix
from simulator.case.settings import Settings
from simulator.case.tables import Restarter, Table, Wire
from simulator.case.targets import TargetFinder
from simulator.case.units import FAR_END, Units
from simulator.grid.data import Grid, OperatingPoint
from simulator.grid.islands import Members
from simulator.grid.lookup import LinePoint

ROTORLESS_INERTIA = 1.0  # seconds: the weight of a source that has an angle but no rotor


@dataclass
class Case:
    power_flow: OperatingPoint  # of the input as it was read
    point: OperatingPoint  # with the feeders of composite loads
    settings: Settings
    units: Units
    tables: list[Table]
    wires: dict[str, Wire]  # by signal, then by unit
    unsupported: dict[str, int]
    largest_derivative: float
    warnings: list[str]
    load_parts_matter: bool  # keeping the loads' own current and admittance parts gives other results than converting
    load_mix: LoadMix
    keeps_load_parts: bool
    # Of a hybrid run. For each bus: whether it is in EMT at the start, and whether the scenario ever has it there.
    first_in_emt: Booleans | None = None
    ever_in_emt: Booleans | None = None
    fault_points: tuple[LinePoint, ...] = ()  # where the scenario has faults along lines

    @property
    def grid(self) -> Grid:
        return self.point.grid

    @cached_property
    def own_buses(self) -> int:
        """How many of the grid's buses are the input's own. They come first."""
        host = self.grid.buses.host
        return int(np.count_nonzero(host == np.arange(len(host))))

    @cached_property
    def is_wave(self) -> Booleans:
        """For each branch, whether it is a travelling-wave line."""
        return np.isin(np.arange(len(self.grid.branches)), self.units.row[self.units.equipment == FAR_END])

    @cached_property
    def inertia(self) -> Floats:
        """For each unit, its weight in its island's centre of inertia."""
        inertia = ROTORLESS_INERTIA * self.units.base
        for table in self.tables:
            if "inertia" in table.exports:
                inertia[table.unit] = table.exports["inertia"]
        return inertia

    @property
    def model_counts(self) -> dict[str, int]:
        """The devices of each DYR model."""
        counts: Counter[str] = Counter()
        for table in self.tables:
            if "name" in table.assigned.parameters:
                counts.update(table.assigned.parameters["name"].tolist())
            elif table.model.equipment == "generator" and table.model.kind != "network":
                counts[table.plan.name] += len(table)
        return dict(sorted(counts.items()))

    @cached_property
    def foreseen(self) -> dict[bytes, Any]:
        """Where `costs/regions.py` keeps the excerpts that it has made, by their buses."""
        return {}

    @cached_property
    def targets(self) -> TargetFinder:
        return TargetFinder(self.units)

    @cached_property
    def _devices(self) -> tuple[Members, list[int]]:
        unit = np.concatenate([np.zeros(0, dtype=np.int64), *(table.unit for table in self.tables)])
        return Members(unit, len(self.units)), [table.first for table in self.tables]

    def devices_of(self, unit: int) -> list[int]:
        """Devices are counted through all tables."""
        return self._devices[0].of(unit)

    def locate(self, device: int) -> tuple[int, int]:
        """A device's table, and its place there."""
        firsts = self._devices[1]
        table = bisect.bisect_right(firsts, device) - 1
        return table, device - firsts[table]

    def units_exporting(self, name: str) -> Booleans:
        found = np.zeros(len(self.units), dtype=bool)
        for table in self.tables:
            if name in table.exports:
                found[table.unit] = table.exports[name] != 0
        return found

    def restarted(self, unit: int, voltage: Complexes) -> list[tuple[int, int, Table]]:
        """A unit's models started afresh at other bus voltages: each one's table, its place there, and its start."""
        places = [(number, np.flatnonzero(table.unit == unit)) for number, table in enumerate(self.tables)]
        places = [(number, devices) for number, devices in places if len(devices)]
        starter = Restarter(self.units, voltage, self.settings)
        starter.start_all([self.tables[number].assigned.select(devices) for number, devices in places])
        return [
            (number, int(devices[0]), fresh) for (number, devices), fresh in zip(places, starter.tables, strict=True)
        ]
