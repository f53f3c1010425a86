"""Tears a circuit into one nodal system a part, and the links between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Array, Booleans, Integers
from simulator.grid.islands import label_islands
from simulator.network.circuit import Circuit, Entries, Paths, Use

WEAK = 0.01  # of a typical branch's admittance: an island with less to ground would lose digits
_ENOUGH_PATHS = 4000  # to tell the typical one
_FEW_PARTS = 4  # for which a pass each is quicker than sorting


class Coupling(NamedTuple):
    """How some paths meet a part. Rows count those paths, and columns the part's unknowns."""

    paths: Integers  # their numbers among the circuit's unknowns, or among the links
    measure: Entries
    inject: Entries


class ObservedLinks(NamedTuple):
    unknown: Integers
    row: Integers  # among the part's links
    impedance: Array


class PartSystem(NamedTuple):
    """All that a rank needs of the network for one part: modified nodal analysis, with its links left out."""

    unknowns: Integers  # the circuit's numbers of its nodes, then of the currents of its ideal paths
    matrix: Entries
    boundary: Integers  # the unknowns that must be factorised last
    links: Coupling
    observed: Coupling  # paths within the part that devices hold ports on
    observed_links: ObservedLinks
    handed_over: Integers  # its unknowns' numbers in the cut, if the cut solves for them; else none
    uses: Integers  # a `Use` for each of its unknowns

    @property
    def slots(self) -> Integers:
        """All the circuit's unknowns that it feeds and reads."""
        return np.concatenate([self.unknowns, self.observed.paths, self.observed_links.unknown])


@dataclass
class Torn:
    parts: list[PartSystem]
    paths: Integers  # of the first links; any others ground weak islands
    link_impedance: Array
    hands_over: bool


def _nonzero(entries: Entries) -> Entries:
    is_nonzero = entries.value != 0
    return entries if is_nonzero.all() else entries.chosen(np.flatnonzero(is_nonzero))


def _stamps(paths: Paths, which: Integers) -> Entries:
    """The paths go along the last axis, where NumPy is quick."""
    nodes, inject, measure = (each.take(which, axis=0).T for each in (paths.nodes, paths.inject, paths.measure))
    values = np.empty((len(nodes), *nodes.shape), dtype=np.result_type(inject, measure, paths.impedance))
    admittance = 1 / paths.impedance[which]
    for end, weights in enumerate(inject):
        np.multiply(weights * admittance, measure, out=values[end], order="C")
    row, column = np.repeat(nodes, len(nodes), axis=0), np.tile(nodes, (len(nodes), 1))
    return _nonzero(Entries(row.ravel(), column.ravel(), values.ravel()))


def _room_for_spares(circuit: Circuit, crosses: Booleans) -> Entries:
    """Zeros where the spare paths within a part would be stamped."""
    spare = np.array(circuit.spare, dtype=np.int64)
    stamps = _stamps(circuit.paths, spare[~crosses[spare]])
    return stamps._replace(value=0 * stamps.value)


def _weak_nodes(circuit: Circuit, inside: Booleans, linked: Integers, typical: float) -> Integers:
    """One bus's nodes for each island that the links leave with little or no path to ground."""
    paths = circuit.paths
    shunts = circuit.shunts
    nodes = paths.nodes.compress(inside, axis=0)
    diagonal = shunts.row == shunts.column
    island = label_islands(
        len(circuit.node_bus),
        np.concatenate([np.repeat(nodes[:, 0], nodes.shape[1] - 1), shunts.row[~diagonal]]),
        np.concatenate([nodes[:, 1:].ravel(), shunts.column[~diagonal]]),
    )
    count = island.max() + 1
    shunt_island, own = island.take(shunts.row), shunts.value * diagonal
    grounded = np.hypot(*(np.bincount(shunt_island, each, count) for each in (own.real, own.imag))) >= WEAK * typical
    to_earth = np.flatnonzero(inside & (sum(weights != 0 for weights in paths.inject.T) == 1))
    to_earth = to_earth[np.abs(paths.impedance[to_earth]) * WEAK * typical <= 1]
    grounded[island[paths.nodes[to_earth, 0]]] = True
    chosen_bus = np.full(count, -1)
    chosen_bus[island[linked]] = circuit.node_bus[linked]
    return np.flatnonzero(~grounded.take(island) & (circuit.node_bus == chosen_bus.take(island)))


def _by_part(part: Integers, parts: int) -> Sequence[Integers | slice]:
    """For each part, the positions that belong to it."""
    if parts == 1:
        return [slice(None)]
    if parts <= _FEW_PARTS:
        return [np.flatnonzero(part == each) for each in range(parts)]
    order = np.argsort(part.astype(np.uint16 if parts < 2**16 else np.int64), kind="stable")
    return np.split(order, np.cumsum(np.bincount(part, minlength=parts))[:-1])


def _groundings(circuit: Circuit, inside: Booleans, links: Coupling) -> tuple[Entries, Coupling, Array]:
    """A shunt for each weak island; the links, with one to ground that takes it away; and the new links' impedance."""
    paths = circuit.paths
    some = slice(None, None, 3 * (len(paths) // _ENOUGH_PATHS // 3) + 1)  # of each of three phases in turn
    finite = np.abs(paths.impedance[some][paths.closed[some] & (paths.impedance[some] != 0)])
    typical = 1 / float(np.median(finite)) if len(finite) else 1.0
    weak = _weak_nodes(circuit, inside, links.measure.column, typical)
    added = Entries(len(links.paths) + np.arange(len(weak)), weak, np.ones(len(weak)))
    links = Coupling(np.append(links.paths, added.row), *(Entries.joined(each, added) for each in links[1:]))
    return Entries(weak, weak, np.full(len(weak), typical)), links, np.full(len(weak), -1 / typical)


def _boundary(unknowns: int, links: Coupling, switches: Entries) -> Integers:
    is_boundary = np.zeros(unknowns, dtype=bool)
    is_boundary[links.measure.column] = is_boundary[links.inject.column] = True
    if is_boundary[switches.column].any():  # what switches tie to it goes along, or the interior may find no pivot
        tied = label_islands(unknowns, switches.row, switches.column)
        is_boundary = np.isin(tied, tied[is_boundary])
    return np.flatnonzero(is_boundary)


def _coupling(paths: Paths, which: Integers, numbers: Integers) -> Coupling:
    """A path that is not closed injects nothing."""
    rows, nodes = np.repeat(numbers, paths.nodes.shape[1]), paths.nodes.take(which, axis=0).ravel()
    values = paths.measure.take(which, axis=0), paths.inject.take(which, axis=0) * paths.closed[which, None]
    return Coupling(numbers, *(_nonzero(Entries(rows, nodes, each.ravel())) for each in values))


def _is_shredded(links: int, boundary_part: Integers, nodes: int) -> bool:
    """Many links, and either most nodes on them or dense blocks far larger than the grid's own factors."""
    dense_entries = np.sum(np.bincount(boundary_part) ** 2)
    return links > 600 and bool(len(boundary_part) > 0.6 * nodes or dense_entries > 100 * nodes)


def tear(circuit: Circuit, bus_part: Integers, parts: int, *, may_hand_over: bool = True) -> Torn:
    """Give each part its own equations, and the cut the paths between parts.

    If very many nodes lie on links, as in a random split of a large grid, the parts' equivalents would be large and
    dense. The parts then hand their own equations over to the cut, which stays as sparse as the grid.
    """
    node_count = len(circuit.node_bus)
    paths = circuit.paths
    node_part = bus_part.take(circuit.node_bus)
    holder = bus_part.take(paths.bus)
    ends = node_part.take(paths.nodes)
    crosses = paths.observed & (holder != ends[:, 0])
    for column in range(1, ends.shape[1]):
        crosses |= ends[:, column] != ends[:, 0]
    inside = paths.closed & ~crosses
    ideal = paths.closed & (paths.impedance == 0)

    torn = np.flatnonzero(crosses & (paths.closed | paths.observed))
    links = _coupling(paths, torn, np.arange(len(torn)))
    impedance = np.where(paths.closed[torn], paths.impedance[torn], 1)
    switching = np.flatnonzero(inside & ideal)
    observed = np.flatnonzero(paths.observed & ~crosses & ~ideal)
    switches = _coupling(paths, switching, node_count + switching)
    watched = _coupling(paths, observed, node_count + observed)
    across = switches.measure._replace(value=-switches.measure.value)
    pieces = [circuit.shunts, _stamps(paths, np.flatnonzero(inside & ~ideal)), across, switches.inject.transposed()]
    pieces.append(_room_for_spares(circuit, crosses))
    boundary = _boundary(circuit.unknowns, links, across)
    hands_over = may_hand_over and _is_shredded(len(torn), node_part[boundary[boundary < node_count]], node_count)
    if len(torn) and not hands_over:
        shunts, links, negatives = _groundings(circuit, inside, links)
        pieces = [*pieces, shunts]
        impedance = np.concatenate([impedance, negatives])
        boundary = _boundary(circuit.unknowns, links, across)

    unknowns = np.append(np.arange(node_count), switches.paths)
    held = _observed_links(paths, torn, impedance, node_count)
    uses = np.full(circuit.unknowns, Use.FED, dtype=np.int8)
    if circuit.uses is not None:
        uses[:node_count] = circuit.uses
        uses[watched.measure.column] = uses[watched.inject.column] = Use.FED
    whole = PartSystem(unknowns, Entries.joined(*pieces), boundary, links, watched, held, unknowns[:0], uses)
    systems = _share_out(whole, np.concatenate([node_part, np.where(paths.observed, holder, ends[:, 0])]), parts)
    if hands_over:
        sizes = [len(system.unknowns) for system in systems]
        numbers = np.split(len(impedance) + np.arange(len(unknowns)), np.cumsum(sizes))
        systems = [each._replace(handed_over=own) for each, own in zip(systems, numbers, strict=False)]
        impedance = np.pad(impedance, (0, len(unknowns)))
    return Torn(systems, torn, impedance, hands_over)


def _observed_links(paths: Paths, links: Integers, impedance: Array, node_count: int) -> ObservedLinks:
    rows = np.flatnonzero(paths.observed[links])
    return ObservedLinks(node_count + links[rows], rows, impedance[rows])


def _share_out(whole: PartSystem, part_of: Integers, parts: int) -> list[PartSystem]:
    """Split a system that is numbered as the circuit is, and number each part on its own."""
    local = np.zeros(len(part_of), dtype=np.int32)

    def shares(unknowns: Integers) -> Sequence[Integers | slice]:
        return _by_part(part_of.take(unknowns), parts)

    def entry_shares(entries: Entries) -> list[Entries]:
        renumbered = entries._replace(column=local.take(entries.column))
        return [renumbered.chosen(which) for which in shares(entries.column)]

    unknowns = [whole.unknowns[which] for which in shares(whole.unknowns)]
    watched = [whole.observed.paths[which] for which in shares(whole.observed.paths)]
    for numbers in (*unknowns, *watched):
        local[numbers] = np.arange(len(numbers))
    matrices, seen, fed = (
        entry_shares(entries._replace(row=local.take(entries.row)))
        for entries in (whole.matrix, whole.observed.measure, whole.observed.inject)
    )
    measures = entry_shares(whole.links.measure)
    injects = entry_shares(whole.links.inject)
    boundaries = shares(whole.boundary)
    holdings = shares(whole.observed_links.unknown)

    systems = []
    for part in range(parts):
        held = ObservedLinks(*(column[holdings[part]] for column in whole.observed_links))
        links = np.unique(np.concatenate([measures[part].row, injects[part].row, held.row]))
        measure = measures[part]._replace(row=np.searchsorted(links, measures[part].row))
        inject = injects[part]._replace(row=np.searchsorted(links, injects[part].row))
        systems.append(
            PartSystem(
                unknowns[part],
                matrices[part],
                local[whole.boundary[boundaries[part]]],
                Coupling(links, measure, inject),
                Coupling(watched[part], seen[part], fed[part]),
                held._replace(row=np.searchsorted(links, held.row)),
                whole.handed_over,
                whole.uses[unknowns[part]],
            )
        )
    return systems
