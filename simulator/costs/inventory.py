"""What each rank would run in a step: its kernels' calls and its routines' instructions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Floats
from simulator.engine.engine import Engine
from simulator.engine.placement import Placement
from simulator.kernels.program import LANES
from simulator.network.mate import Exchanges, RankNetwork
from simulator.network.routines import PANEL, Operation, Routine, Routines
from simulator.runtime.devices import Call, DeviceGroup
from simulator.runtime.rank import Rank

CACHE_LINE = 64


class DeviceLoad(NamedTuple):
    calls: list[Call]
    bytes: int
    indexes: int  # values that it gathers or scatters one by one
    iterated_ports: int
    iterates: bool  # on any rank

    @property
    def traffic(self) -> int:
        """Bytes that it fetches in one evaluation."""
        return self.bytes + CACHE_LINE * self.indexes


class NetworkLoad(NamedTuple):
    tally: Floats  # (routines, operations, 2): how many instructions, and their sizes summed
    bytes: int
    exchanges: Exchanges


class Inventory(NamedTuple):
    devices: list[DeviceLoad]  # by rank, like the next
    networks: list[NetworkLoad]
    links: int

    @property
    def ranks(self) -> int:
        return len(self.devices)

    @property
    def waits_after_a_solve(self) -> bool:
        """Whether its ranks meet a second time: to iterate, or to pass channels."""
        passes = any(each.exchanges.channels.doubles for each in self.networks)
        return self.ranks > 1 and (passes or self.devices[0].iterates)

    def bytes(self) -> Iterator[int]:
        """What each rank passes over in a step."""
        return (each.bytes + network.bytes for each, network in zip(self.devices, self.networks, strict=True))


def device_load(groups: list[DeviceGroup], iterates: bool) -> DeviceLoad:
    """Devices that are not running stay in memory, but cost nothing."""
    running = [group for group in groups if group.running and group.programs]
    lanes = [-(-group.running // LANES) * LANES * group.duty for group in running]
    indexes = sum(count * len(group.sources) for count, group in zip(lanes, running, strict=True))
    values = sum(count * len(group.values) for count, group in zip(lanes, running, strict=True))
    calls = [call for group in running for call in group.calls()]
    ports = sum(len(group.iterated_ports()) for group in running)
    return DeviceLoad(calls, round(8 * values + 4 * indexes), round(indexes), ports, iterates)


def tally(routines: Routines) -> Floats:
    operation, _, _, count, columns = routines.instructions.T[:5]
    size = np.where(columns > 0, -(-count // PANEL) * PANEL * columns, count)  # a product runs whole panels
    routine = np.repeat(np.arange(len(Routine)), np.diff(routines.starts))
    found = np.zeros((len(Routine), len(Operation), 2))
    np.add.at(found, (routine, operation), np.column_stack([np.ones(len(size)), size]))
    return found


def network_load(network: RankNetwork) -> NetworkLoad:
    routines = network.routines
    return NetworkLoad(tally(routines), sum(each.nbytes for each in routines), network.exchanges)


def _loads_of(rank: Rank, iterates: bool) -> tuple[DeviceLoad, list[tuple[int, int, int]], NetworkLoad]:
    """Its calls travel as tables, blocks and sub-steps: a copy of a program is slow to send, and to look up."""
    groups = rank.devices.groups()
    running = [(group.table, -(-group.running // LANES), group.substeps) for group in groups if group.running]
    return device_load(groups, iterates)._replace(calls=[]), running, network_load(rank.network)


def inventory_of(engine: Engine) -> Inventory:
    """In a hybrid run, of its side in RMS."""
    return inventory_on(engine.placement)


def inventory_on(placement: Placement) -> Inventory:
    states = placement.device_states
    inventory = Inventory([], [], placement.links)
    for load, running, network in placement.call(_loads_of, states.iterates):
        calls = [
            Call(phase, program, blocks, substeps)
            for table, blocks, substeps in running
            for phase, _, program in states.programs[table, substeps]
        ]
        inventory.devices.append(load._replace(calls=calls))
        inventory.networks.append(network)
    return inventory
