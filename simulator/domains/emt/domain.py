"""The EMT domain: three-phase waveforms."""

from __future__ import annotations

import math

import numpy as np

from gridtear_common.arrays import Floats, Integers
from simulator.case.case import Case
from simulator.case.units import NONE
from simulator.domains.contract import Domain
from simulator.domains.emt.breakers import Breakers
from simulator.domains.emt.circuit import WaveformCircuit
from simulator.domains.emt.equipment import equip
from simulator.domains.flows import Phasors
from simulator.domains.signals import Family, Reading, wire_signals
from simulator.domains.switching import Ranks, Switching
from simulator.domains.traits import TRAITS
from simulator.events.conditions import Conditions
from simulator.network.circuit import Circuit


class WaveformDomain(Domain):
    traits = TRAITS["emt"]
    equip = staticmethod(equip)

    def __init__(self, case: Case) -> None:
        self._case = case
        self._circuit = self.waveforms = WaveformCircuit(case)
        self.frame_speed = 2 * math.pi * case.grid.frequency

    def ports(self, table: int, name: str) -> Integers:
        return self._circuit.ports(table, name)

    def bus_signals(self) -> list[Family]:
        case = self._case
        circuit = self._circuit
        labels = case.grid.buses.number[: case.own_buses].astype(str).tolist()
        buses = circuit.units.bus[: case.own_buses]
        positive = wire_signals(case, "", "positive.real", buses, labels)
        sources = np.flatnonzero(case.wires["phase_a"].device[: case.units.generators] != NONE)
        return [
            positive._replace(kind="vm", reading=Reading.DEVICE_MAGNITUDE),
            positive._replace(kind="va", reading=Reading.DEVICE_ANGLE),
            circuit.phase_signals("v", labels, buses),
            circuit.phase_signals("i", case.units.branch_labels[0], circuit.units.branch),
            circuit.phase_signals("ig", [case.units.label(unit) for unit in sources.tolist()], sources),
            circuit.phase_signals("isc", labels, circuit.units.fault[: case.own_buses]),
        ]

    def phasors(self) -> Phasors:
        """Of the positive sequence at the fundamental."""
        buses = self._circuit.units.bus
        parts = (wire_signals(self._case, "", f"positive.{part}", buses, []) for part in ("real", "imaginary"))
        return Phasors(*(part.selection for part in parts))

    def start_solution(self) -> Floats:
        return np.zeros(self._circuit.unknowns)

    def circuit(self, conditions: Conditions) -> Circuit:
        return self._circuit.whole(conditions, self._circuit.shunts(conditions))

    def switching(self, conditions: Conditions, ranks: Ranks) -> Switching:
        return Breakers(self._case, conditions, ranks, self._circuit)
