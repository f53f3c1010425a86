"""The RMS domain: one complex unknown a bus, at the nominal frequency."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from gridtear_common.arrays import Array, Complexes, Floats, Integers
from simulator.case.assignments import Fitting
from simulator.case.case import Case
from simulator.case.settings import Settings
from simulator.case.units import NONE
from simulator.domains.contract import Domain
from simulator.domains.flows import Phasors
from simulator.domains.rms.circuit import PhasorCircuit
from simulator.domains.rms.faults import Faults
from simulator.domains.rms.gauges import PORT, Gauges
from simulator.domains.signals import Family, Reading
from simulator.domains.switching import Ranks, Switching
from simulator.domains.traits import TRAITS
from simulator.events.actions import Action, describe
from simulator.events.conditions import Conditions, Earlier
from simulator.events.kinds import Fault
from simulator.grid.data import Grid
from simulator.network.circuit import Circuit

LONGEST_SOUND_STEP = 0.025  # twenty steps to a swing of 2 Hz
_COUPLED = "a faulted line's flows and relays leave out how an unbalanced fault elsewhere changes the current of"


def phasors_of(grid: Grid) -> Phasors:
    holder = np.append(np.arange(len(grid.buses)), grid.branches.from_bus)
    ports = 2 * np.arange(len(holder))
    return Phasors(*(Family("", [], Reading.NETWORK, holder, ports + part).selection for part in (0, 1)))


class PhasorDomain(Domain):
    traits = TRAITS["rms"]

    @staticmethod
    def equip(fitting: Fitting, settings: Settings) -> None:
        if settings.step > LONGEST_SOUND_STEP:
            problem = f"a step of {settings.step:g} s is long beside a rotor's swing, and the traces may be far off"
            fitting.warnings.append(f"{problem}: compare them with those of a shorter step")

    def __init__(self, case: Case) -> None:
        self._case = case
        self._circuit = PhasorCircuit(case, case.grid.branches.tap)
        self._gauges = Gauges(case)
        self.faults: Faults | None = None  # once it can be switched

    def follow_split(
        self, bus_part: Integers, solution: Complexes, conditions: Conditions, values: list[Floats]
    ) -> Complexes:
        return self._gauges.follow_split(bus_part, solution, conditions, values)

    def ports(self, table: int, name: str) -> Integers:
        pair, _, component = name.rpartition(".")
        unknown = self._gauges.unknowns(table) if pair == PORT else self._circuit.unknowns[table][pair]
        return np.where(unknown == NONE, NONE, 2 * unknown + (component == "imaginary"))

    def bus_signals(self) -> list[Family]:
        buses = np.arange(self._case.own_buses)
        labels = self._case.grid.buses.number[buses].astype(str).tolist()
        return [
            Family(kind, labels, reading, buses, 2 * buses)
            for kind, reading in (("vm", Reading.MAGNITUDE), ("va", Reading.ANGLE))
        ]

    def phasors(self) -> Phasors:
        return phasors_of(self._case.grid)

    def start_solution(self) -> Complexes:
        voltage = self._case.point.voltage
        paths = self._circuit.paths
        return np.concatenate([voltage, (paths.measure * voltage[paths.nodes]).sum(axis=1)])

    def circuit(self, conditions: Conditions) -> Circuit:
        if not np.array_equal(conditions.taps, self._circuit.taps):
            self._circuit = PhasorCircuit(self._case, conditions.taps)
        circuit = self._circuit.whole(conditions, self.faults.paths if self.faults else [])
        gauged = np.flatnonzero(self._gauges.is_cut)
        circuit.paths.observed[gauged] = circuit.paths.closed[gauged]
        return circuit

    def switching(self, conditions: Conditions, ranks: Ranks) -> Switching:
        return PhasorSwitching(self, conditions, ranks)


class PhasorSwitching(Switching):
    """All three phases switch at once."""

    def __init__(self, domain: PhasorDomain, conditions: Conditions, ranks: Ranks) -> None:
        super().__init__(domain._case, conditions, ranks)
        self._circuit = domain._circuit
        self._gauges = domain._gauges
        self._faults = domain.faults = Faults(domain._case, conditions)

    def _bus_voltage(self, bus: int) -> complex:
        return complex(self._ranks.solution()[bus])

    def _switch_circuit(self, earlier: Earlier) -> None:
        if not earlier:
            return
        conditions = self._conditions
        faulted = self._faults.follow()
        for event in map(describe, self._faults.unmeasured):
            if event not in self._notes[_COUPLED]:
                self._notes[_COUPLED].append(event)
        self._gauges.follow_switching({*earlier.branches, *faulted}, conditions, self._ranks)
        change = self._circuit.change(conditions, earlier, self._faults.paths)
        self._ranks.change_circuit(None if self._circuit.is_probed(faulted) else change)

    def _assumed_for(self, fault: Fault) -> str:
        return "" if fault.is_balanced else self._faults.networks.zero.assumed_for(fault, self._case.settings.grounding)

    def restore(self, snapshot: Mapping[str, Array], past_faults: list[Action], solution: Array) -> Array:
        solution = super().restore(snapshot, past_faults, solution)
        self._faults.follow()
        return solution
