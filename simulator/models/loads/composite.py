"""Loads that are built of others, on a feeder of their own."""

from __future__ import annotations

from dataclasses import dataclass

from gridtear_common.errors import InputError
from simulator.kernels.functions import start
from simulator.kernels.phasors import Phasor
from simulator.kernels.signals import Value
from simulator.kernels.trace import Feeder, SubDevice
from simulator.models.blocks import Blocks
from simulator.models.model import Model


@dataclass
class Node:
    """A point of the feeder, at the start."""

    number: int
    voltage: Phasor
    power: Phasor  # what arrives here, and no sub-device or feeder has taken yet


class CompositeLoad(Blocks):
    """Write `assemble`, which hands the load's power out. What stays at a node is a static load there.

    The nodes become buses of the network, and the sub-devices ordinary devices, all in the part of the load's bus.
    """

    kind = "load"
    order = 0
    equipment = "load"

    def assemble(self, bus: Node) -> None:
        raise NotImplementedError

    def feeder(
        self, node: Node, impedance: Phasor, share: Value = 1.0, tap: Value = 1.0, susceptance: Value = 0.0
    ) -> Node:
        """Carry a share of a node's power through a ratio and an impedance to a new node, with a capacitor there."""
        carried = node.power * share
        node.power = node.power - carried
        inner = node.voltage / tap
        current = (carried / inner).conjugate()
        voltage = inner - impedance * current
        self.require(voltage.dot(inner) > 0.5 * inner.squared_magnitude, "its feeder cannot carry its power")
        pairs = [(start(each.real), start(each.imaginary)) for each in (impedance, voltage)]
        self.trace.feeders.append(Feeder(node.number, start(tap), pairs[0], start(susceptance), pairs[1]))
        arriving = voltage * current.conjugate() + Phasor(0.0, susceptance * voltage.squared_magnitude)
        self._nodes.append(Node(len(self._nodes), voltage, arriving))
        return self._nodes[-1]

    def attach(self, node: Node, name: str, model: type[Model] | None, power: Phasor, /, **fields: Value) -> None:
        """Put a load's model, with values for its fields, at a node, where it starts by drawing `power`."""
        subject = f"model {self.trace.name}: the sub-device {name!r}"
        if any(each.name == name for each in self.trace.sub_devices):
            raise InputError(f"{subject} is attached twice")
        if model is not None:
            if (model.equipment, model.kind) != ("load", "load"):
                raise InputError(f"{subject} is no load's model")
            defaults = {key: model.described_field(key).default for key in model.fields()}
            fields = {key: value for key, value in defaults.items() if isinstance(value, float | int)} | fields
            if wrong := sorted(fields.keys() ^ defaults.keys()):
                raise InputError(f"{subject} {'needs' if wrong[0] in defaults else 'has no'} field {wrong[0]!r}")
        node.power = node.power - power
        parameters = {key: start(value) for key, value in fields.items()}
        drawn = start(power.real), start(power.imaginary)
        self.trace.sub_devices.append(SubDevice(name, node.number, model, drawn, parameters))

    def equations(self) -> None:
        self._nodes = [Node(0, self.terminal.start_voltage, -self.terminal.start_power)]
        self.assemble(self._nodes[0])
        for node in self._nodes:
            self.attach(node, f"static{node.number}", None, node.power)
