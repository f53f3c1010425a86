"""What the engine asks of a domain: how a case's devices and branches make a circuit."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

from gridtear_common.arrays import Array, Complexes, Floats, Integers
from simulator.case.assignments import ModelAssignment
from simulator.case.case import Case
from simulator.case.settings import Settings
from simulator.case.units import Units
from simulator.domains.signals import Family
from simulator.domains.traits import Traits
from simulator.events.conditions import Conditions
from simulator.network.circuit import Circuit


class Domain(ABC):
    traits: ClassVar[Traits]
    frame_speed = 0.0  # in radians a second: how fast a model's phasors turn, as the network sees them

    @staticmethod
    @abstractmethod
    def equip(
        units: Units, assignments: list[ModelAssignment], voltage: Complexes, settings: Settings, warnings: list[str]
    ) -> tuple[Units, list[ModelAssignment]]:
        """Before a case starts: give its models their terminals, and add the components that its network needs."""

    @abstractmethod
    def __init__(self, case: Case) -> None: ...

    @abstractmethod
    def ports(self, table: int, name: str) -> Integers:
        """For each device of a table, the unknown behind a port: twice its number and the component, if complex."""

    @abstractmethod
    def bus_signals(self) -> list[Family]:
        """The signals of the network, to which the units add their own."""

    @abstractmethod
    def start_solution(self) -> Array:
        """A first guess: the run begins by solving the network."""

    @abstractmethod
    def bus_voltage(self, solution: Array, values: list[Floats]) -> Complexes:
        """Each bus's phasor, from the network's solution and the devices' rows."""

    @abstractmethod
    def circuit(self, conditions: Conditions) -> Circuit: ...
