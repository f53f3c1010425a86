"""The network of all lanes: one set of factors, swept for a right-hand side in each lane.

A node is a vector of real parts and then one of imaginary parts. Devices feed and read few of the nodes, so a solve
covers only the *core*: those, and all above them in the elimination tree. The rest follow for a row or a scan.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np
from llvmlite import ir

from gridtear_common.arrays import Booleans, Integers
from gridtear_common.compiled import Callback, cgutils, compiled_callback
from gridtear_common.fingerprint import fingerprint
from simulator.kernels.program import LANES
from simulator.kernels.vectors import DOUBLE, LONG, WORD, Emitted, Vectors
from simulator.network.circuit import Entries
from simulator.network.factors import eliminated_in_order
from simulator.network.routines import aligned_zeros
from simulator.network.tearing import PartSystem

NODE = 2 * LANES  # doubles
_NOTHING = 0  # a node that reads zero
_NOWHERE = 1  # and one for what is fed to no unknown
_AT_ONCE = 2  # entries of a row, so that their sums do not wait for each other
_DOUBLES = DOUBLE.as_pointer()
_WORDS = WORD.as_pointer()


class Sweep(NamedTuple):
    """Row by row, a node becomes a weighted sum of nodes."""

    rows: Integers  # its target, and where its entries end
    sources: Integers
    weights: np.ndarray


def _emit_sweep(builder: ir.IRBuilder, arguments: list[Emitted]) -> None:
    rows, count, sources, weights, vector = arguments
    vectors = Vectors(builder, LANES)

    def word(array: Emitted, position: Emitted, further: int) -> Emitted:
        return builder.zext(builder.load(vectors.element(vectors.element(array, position), further)), LONG)

    first = cgutils.alloca_once_value(builder, LONG(0))
    with cgutils.for_range(builder, count) as row:
        target, end = (word(rows, builder.shl(row.index, LONG(1)), field) for field in (0, 1))
        sums = [[cgutils.alloca_once_value(builder, vectors.literal(0)) for _ in range(4)] for _ in range(_AT_ONCE)]
        with cgutils.for_range_slice(builder, builder.load(first), end, LONG(_AT_ONCE)) as (entry, _):
            for further, held in enumerate(sums):
                node = vectors.element(vector, word(sources, entry, further))
                weight = vectors.element(vectors.element(weights, builder.shl(entry, LONG(1))), 2 * further)
                factors = [vectors.spread(builder.load(vectors.element(weight, part))) for part in (0, 1)]
                parts = [vectors.load(node, LANES * part) for part in (0, 1)]
                for which, total in enumerate(held):
                    builder.store(
                        vectors.multiply_add(factors[which // 2], parts[which % 2], builder.load(total)), total
                    )
        builder.store(end, first)
        totals = [functools.reduce(vectors.add, map(builder.load, alike)) for alike in zip(*sums, strict=True)]
        node = vectors.element(vector, target)
        vectors.store(vectors.subtract(totals[0], totals[3]), node, 0)
        vectors.store(vectors.add(totals[1], totals[2]), node, LANES)


@functools.cache
def sweeper() -> Callback:
    """sweep(rows, their count, sources, weights, vector)."""
    signature = ir.FunctionType(ir.VoidType(), [_WORDS, LONG, _WORDS, _DOUBLES, _DOUBLES])
    return compiled_callback("lane_sweep", fingerprint(_emit_sweep), signature, _emit_sweep)


def _sweep(targets: Integers, level: Integers, entries: Entries) -> Sweep:
    """All are nodes. A row's sources are of lower levels, or itself, and keep their order."""
    entries = entries.chosen(np.isin(entries.row, targets))
    count = np.bincount(entries.row, minlength=len(level))
    room = -(-count // _AT_ONCE) * _AT_ONCE
    targets = targets[np.lexsort((room[targets], level[targets]))]  # rows of one length together: fewer branches miss
    ends = np.cumsum(room[targets])
    first = np.zeros(len(level), dtype=np.int64)
    first[targets] = ends - count[targets]
    entries = entries.chosen(np.argsort(entries.row, kind="stable"))
    places = first[entries.row] + np.arange(len(entries.row)) - np.searchsorted(entries.row, entries.row)
    sources = np.full(room[targets].sum(), NODE * _NOTHING, dtype=np.uint32)
    weights = np.zeros(len(sources), dtype=complex)
    sources[places] = NODE * entries.column
    weights[places] = entries.value
    return Sweep(np.column_stack([NODE * targets, ends]).astype(np.uint32), sources, weights)


def _climbed(parent: list[int], is_port: Booleans) -> tuple[Booleans, Integers, Integers]:
    """Which positions are in the core, and each one's height above the leaves and depth beneath its root."""
    size = len(parent)
    is_core, height, depth = [*is_port.tolist(), False], [0] * (size + 1), [0] * (size + 1)
    for position, above in enumerate(parent):
        is_core[above] |= is_core[position]
        height[above] = max(height[above], height[position] + 1)
    for position in reversed(range(size)):
        depth[position] = depth[parent[position]] + 1
    return np.array(is_core[:size]), np.array(height[:size]), np.array(depth[:size])


class LaneNetwork:
    """A position is one of the factors. Its node holds what the forward sweep leaves, and then its unknown."""

    def __init__(self, system: PartSystem, order: Integers, unknowns: int, fed: Integers, read: Integers) -> None:
        """`system` is the whole circuit's, of so many `unknowns`. `fed` and `read` are the devices' ports."""
        self.pattern, self.factors, equation, unknown, _ = eliminated_in_order(system.matrix, order, None)
        size = len(order)
        self.equation_position, self.unknown_position = np.full((2, unknowns + 1), -1)
        self.equation_position[system.unknowns] = equation
        self.unknown_position[system.unknowns] = unknown
        starts, rows = self.pattern
        columns = np.repeat(np.arange(size), np.diff(starts))
        parent = np.where(np.diff(starts) > 0, np.append(rows, size)[starts[:-1]], size)

        probes, measure, _ = system.observed
        is_fed, is_port = np.zeros((2, size + 1), dtype=bool)
        is_fed[self.equation_position[fed // 2]] = True
        is_port[self.unknown_position[read // 2]] = is_port[unknown[measure.column]] = True
        is_fed = is_fed[:size]
        self.is_core, height, depth = _climbed(parent.tolist(), is_fed | is_port[:size])

        first = _NOWHERE + 1 + is_fed.sum()
        right_side = np.where(is_fed, _NOWHERE + np.cumsum(is_fed), _NOWHERE)
        self.node = node = np.empty(size, dtype=np.int64)
        node[np.argsort(~self.is_core, kind="stable")] = first + np.arange(size)
        probe_nodes = first + size + np.arange(len(probes))
        self.vector = aligned_zeros(NODE * (first + size + len(probes)))
        self.fed = self.vector[NODE * _NOWHERE : NODE * first]
        self._fed_at = np.append(right_side, _NOWHERE)[self.equation_position]
        self._read_at = np.append(node, _NOTHING)[self.unknown_position]
        self._read_at[probes] = probe_nodes

        def levels(of_positions: Integers) -> Integers:
            level = np.full(len(self.vector) // NODE, size + 1)  # the probes come last
            level[node] = of_positions
            return level

        # The forward sweep has nothing to take off a leaf, so that stays where it was fed.
        is_final = is_fed & ~np.isin(np.arange(size), rows[self.is_core[columns]])
        self.swept_node = swept = np.where(is_final, right_side, node)
        core = node[self.is_core]
        lower = Entries(node[rows], swept[columns], -self.factors.lower).chosen(self.is_core[columns])
        own = Entries(node, right_side, np.ones(size)).chosen(is_fed)
        self.forward = _sweep(node[self.is_core & ~is_final], levels(height), Entries.joined(own, lower))
        upper = Entries(node[columns], node[rows], -self.factors.upper).chosen(slice(None, None, -1))
        pivots = Entries(node, swept, self.factors.pivots).chosen(self.is_core)
        probed = Entries(probe_nodes[measure.row], node[unknown[measure.column]], measure.value)
        self.backward = _sweep(np.append(core, probe_nodes), levels(depth), Entries.joined(pivots, upper, probed))
        self.solved = (
            NODE * np.append(np.sort(core), probe_nodes)[:, None] + [0, LANES]
        ).ravel()  # where its vectors begin
        self.outward = _sweep(node[~self.is_core], levels(depth), upper)

    def addresses(self, ports: Integers, feeding: bool) -> Integers:
        """As `RankNetwork.addresses`."""
        unknown, component = np.divmod(np.maximum(ports, -1), 2)
        return NODE * (self._fed_at if feeding else self._read_at)[unknown] + LANES * component
