"""Deals a case out to ranks that do not exist, to see what each would have to run."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gridtear_common.arrays import Integers
from simulator.case.case import Case
from simulator.costs.inventory import DeviceLoad, Inventory, NetworkLoad, device_load, network_load
from simulator.engine.placement import Placement
from simulator.events.conditions import Conditions
from simulator.network.cuts.choice import USUAL_PRICES, Prices
from simulator.network.cuts.contract import Equivalent
from simulator.network.cuts.sharing import SharedCircuit, rank_of_parts
from simulator.network.mate import Layout, RankNetwork
from simulator.network.tearing import PartSystem
from simulator.runtime.rank_group import RankGroup


class _Networks:
    """Those of the imagined ranks that one real rank stands in for."""

    def __init__(self, communicator: object, is_complex: bool, dense: bool, links: int) -> None:
        self._kind = is_complex, dense
        self._links = links
        self._waiting: list[RankNetwork] = []

    def factorise(self, systems: Sequence[dict[int, PartSystem]]) -> list[dict[int, Equivalent]]:
        self._waiting = [RankNetwork(*self._kind) for _ in systems]
        return [network.factorise(own, self._links) for network, own in zip(self._waiting, systems, strict=True)]

    def lay_out(self, layouts: Sequence[Layout]) -> list[RankNetwork]:
        networks = [self._waiting.pop(0) for _ in layouts]
        for network, layout in zip(networks, layouts, strict=True):
            network.lay_out(layout)
        return networks

    def loads(self, layouts: Sequence[Layout]) -> list[NetworkLoad]:
        """One by one, since together the networks may be large."""
        return [network_load(*self.lay_out([layout])) for layout in layouts]


class DryRun:
    """Tears and factorises as a run does, but compiles no model and takes no step. A `group` shares the work."""

    def __init__(
        self,
        case: Case,
        conditions: Conditions | None = None,
        prices: Prices = USUAL_PRICES,
        group: RankGroup | None = None,
    ) -> None:
        self._group = group or RankGroup()
        self.case = case
        self._prices = prices
        self._stage = Placement(case, RankGroup())
        self.conditions = conditions or self._stage.conditions
        self.is_complex = self._stage.domain.traits.is_complex
        self._circuit = self._stage.domain.circuit(self.conditions)

    def devices(self, assignment: Integers, ranks: int, parts: int = 0) -> list[DeviceLoad]:
        bus_rank = rank_of_parts(parts or int(assignment.max()) + 1, ranks)[self._bus_part(assignment)]
        shares = self._stage.device_states.deal(bus_rank, ranks, self.conditions.running)
        return [device_load(share, self._stage.device_states.iterates) for share in shares]

    def network(self, assignment: Integers) -> RankNetwork:
        """That of one rank which has all the parts."""
        networks: list[RankNetwork] = self._torn(assignment, 1, int(assignment.max()) + 1, _Networks.lay_out)[1]
        return networks[0]

    def inventory(self, assignment: Integers, ranks: int, parts: int = 0) -> Inventory:
        """`parts` is for an excerpt, which may have no bus in the last ones."""
        links, loads = self._torn(assignment, ranks, parts or int(assignment.max()) + 1, _Networks.loads)
        return Inventory(self.devices(assignment, ranks, parts), loads, links)

    def _torn(
        self, assignment: Integers, ranks: int, parts: int, finish: Callable[..., list[Any]]
    ) -> tuple[int, list[Any]]:
        """The count of links, and what `finish` makes of each rank's layout."""
        size = self._group.size
        dense = self.case.settings.network == "dense"
        shared = SharedCircuit(self._circuit, self._bus_part(assignment), parts, ranks, dense)
        networks = self._group.create(_Networks, self.is_complex, dense, shared.links)

        def shared_out(method: Callable[..., list[Any]], each: Sequence[Any]) -> list[Any]:
            shares = networks.call_each(method, [(each[real::size],) for real in range(size)])
            return [shares[rank % size][rank // size] for rank in range(ranks)]

        equivalents = shared_out(_Networks.factorise, shared.systems)
        return shared.links, shared_out(finish, shared.layouts(equivalents, self.case.settings.cut, self._prices))

    def _bus_part(self, assignment: Integers) -> Integers:
        return self._stage.with_partners_together(assignment.astype(np.int64))[self.case.grid.buses.host]
