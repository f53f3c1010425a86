"""Deals a torn circuit out to the ranks: first their parts, and once those are factorised, the cut and the channels."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Integers
from simulator.network.channels import share_channels
from simulator.network.circuit import Circuit
from simulator.network.cuts.choice import Prices, central_exchanges, share_cut
from simulator.network.cuts.contract import Cut, Equivalent
from simulator.network.mate import Layout
from simulator.network.messages import butterfly, messages_in_a_row
from simulator.network.tearing import PartSystem, tear


def rank_of_parts(parts: int, ranks: int) -> Integers:
    """Neighbouring numbers share a rank, since recursive bisection makes them neighbours in the grid."""
    return np.arange(parts) * min(parts, ranks) // parts


def is_shared(assignment: Integers, parts: int, ranks: int) -> bool:
    """Whether some buses' parts are on more than one rank."""
    return bool(np.ptp(rank_of_parts(parts, ranks)[assignment]))


class Chains(NamedTuple):
    """The most messages that follow each other in each exchange, were each part on a rank of its own."""

    cut: float = 0.0
    reduction: float = 0.0
    channels: float = 0.0


@functools.cache
def _chains_of_the_cut(parts: int, kind: str) -> tuple[float, float]:
    sums = messages_in_a_row([butterfly(part, parts, 0, 0, 0) for part in range(parts)])
    return messages_in_a_row(central_exchanges([0] * parts)) if kind == "central" else sums, sums


class SharedCircuit:
    def __init__(self, circuit: Circuit, bus_part: Integers, parts: int, ranks: int, dense: bool) -> None:
        self._circuit = circuit
        self._bus_part = bus_part
        self._ranks = ranks
        self._dense = dense
        self._owner = rank_of_parts(parts, ranks)
        self.torn = tear(circuit, bus_part, parts, may_hand_over=not dense)
        self.links = len(self.torn.link_impedance)
        self.systems: list[dict[int, PartSystem]] = [{} for _ in range(ranks)]
        for part, (rank, system) in enumerate(zip(self._owner.tolist(), self.torn.parts, strict=True)):
            if len(system.unknowns):
                self.systems[rank][part] = system
        self.channels = share_channels(circuit, self._owner[bus_part], ranks)

    def chains(self, kind: str) -> Chains:
        """With that kind of cut."""
        parts = len(self._owner)
        channels = share_channels(self._circuit, self._bus_part, parts) if len(self._circuit.channels.source) else []
        passing = messages_in_a_row([each.exchange() for each in channels]) if channels else 0.0
        return Chains(*_chains_of_the_cut(parts, kind), passing)

    def held_by(self, rank: int) -> Integers:
        """The unknowns that a rank will hold."""
        slots = (system.slots for system in self.systems[rank].values())
        return np.concatenate([*slots, self.channels[rank].received.unknowns])

    def cut(self, equivalents: Sequence[dict[int, Equivalent]]) -> Cut:
        by_part = {part: each for own in equivalents for part, each in own.items()}
        return Cut(self.torn.link_impedance, by_part, self._owner, self._ranks, self.links - len(self.torn.paths))

    def layouts(self, equivalents: Sequence[dict[int, Equivalent]], kind: str, prices: Prices) -> list[Layout]:
        """From each rank's equivalents. `kind` is that of the cut. Parts that hand over need the central one."""
        shares = share_cut(self.cut(equivalents), "central" if self.torn.hands_over else kind, self._dense, prices)
        return [
            Layout(rank, self._ranks, self._circuit.unknowns, self.links, share, channels)
            for rank, (share, channels) in enumerate(zip(shares, self.channels, strict=True))
        ]
