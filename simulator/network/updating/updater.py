"""Brings one rank's factors, and on rank 0 the cut's, up with a switching."""

from __future__ import annotations

import numpy as np

from gridtear_common.arrays import Array
from simulator.network.cut import CENTRE
from simulator.network.mate import RankNetwork
from simulator.network.parts import SparsePart
from simulator.network.updates import Numbering, Terms, Updatable, no_links
from simulator.network.updating.changes import NetworkChange, Vectors

MOST_WEAR = 2e4**2  # rounding errors may grow so much, squared, before the factors are made anew
_OPEN = 1e30  # the impedance of a link that is open


class Updater:
    """It is good until the network is next laid out. Where a method says no, the factors are spoilt."""

    def __init__(self, network: RankNetwork, links: int) -> None:
        self._network = network
        self._links = links
        self._dtype = np.dtype(complex if network.width == 2 else float)
        self._updatable: dict[int, Updatable] = {}  # by part
        self._faulted: set[int] = set()
        self._no_terms = Terms(np.zeros((0, 1), dtype=np.int64), *np.zeros((2, 0, 1), dtype=self._dtype))
        self._every_link = np.zeros((0, links), dtype=np.int64)

    def update_parts(self, change: NetworkChange) -> tuple[bool, Array]:
        """Whether this rank's parts took the change, and what they add to the cut: (terms, 2, links)."""
        holder = self._network.holder
        for_cut = np.zeros((len(change.lasting) + len(change.passing), 2, self._links), dtype=self._dtype)
        shares = for_cut[: len(change.lasting)], for_cut[len(change.lasting) :]
        lasting = self._terms(change.lasting)
        passing = self._terms(change.passing)
        faulted = {holder[nodes[0]] for nodes, _, _ in change.passing}
        changed = {holder[nodes[0]] for nodes, _, _ in change.lasting} | faulted | self._faulted
        self._faulted = faulted
        for part in changed & self._network.parts.keys():
            if not self._network.parts[part].factors.takes_updates:
                return False, for_cut
            if not self._of(part).update(lasting, passing if part in faulted else self._no_terms, shares) < MOST_WEAR:
                return False, for_cut
        return True, for_cut

    def update_cut(self, change: NetworkChange, for_cut: Array) -> bool:
        """With the sum of all ranks' shares. An open link passes, as a fault does, so that it can close again."""
        if not self._network.cut_factors.takes_updates:
            return False
        passing = for_cut[len(change.lasting) :]
        if change.open_links:
            opened = np.zeros((len(change.open_links), 2, self._links), dtype=self._dtype)
            opened[np.arange(len(opened)), :, change.open_links] = _OPEN, 1.0
            passing = np.concatenate([passing, opened])
        terms = self._cut_terms(for_cut[: len(change.lasting)]), self._cut_terms(passing)
        return self._of(CENTRE).update(*terms, (for_cut, for_cut)) < MOST_WEAR

    def _terms(self, vectors: list[Vectors]) -> Terms:
        if not vectors:
            return self._no_terms
        nodes, inject, measure = zip(*vectors, strict=True)
        return Terms(np.array(nodes), np.array(inject, self._dtype), np.array(measure, self._dtype))

    def _cut_terms(self, for_cut: Array) -> Terms:
        if not len(for_cut):
            return self._no_terms
        if len(for_cut) > len(self._every_link):
            self._every_link = np.tile(np.arange(self._links), (2 * len(for_cut), 1))
        return Terms(self._every_link[: len(for_cut)], for_cut[:, 0].copy(), for_cut[:, 1].copy())

    def _of(self, number: int) -> Updatable:
        if number not in self._updatable:
            network = self._network
            writer = self._network.writer
            if number == CENTRE:
                factors = network.cut_factors
                numbering = Numbering(factors.equation_position, factors.unknown_position)
                links = no_links(self._dtype)
            else:
                part = network.parts[number]
                places = network.places[number]
                assert isinstance(part, SparsePart)
                factors = part.factors
                numbering = Numbering(network.fed_at, network.read_at, places.right_side, places.solution)
                links = part.stored_links(writer)
            values = network.routines.values[network.value_spans[number]]
            self._updatable[number] = Updatable(factors.stored(writer), numbering, links, values)
        return self._updatable[number]
