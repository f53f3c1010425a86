"""A linear network, real or complex, in the one form that tearing understands."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Array, Booleans, Integers


class Use(IntEnum):
    """What devices do at a node. A solve leaves out what none of them needs."""

    NONE = 0
    READ = 1
    FED = 2  # and perhaps read


class Entries(NamedTuple):
    """A sparse matrix. Entries in the same place add up."""

    row: Integers
    column: Integers
    value: Array

    @staticmethod
    def joined(*pieces: Entries) -> Entries:
        return Entries(*(np.concatenate(columns) for columns in zip(*pieces, strict=True)))

    @staticmethod
    def diagonal(values: Array) -> Entries:
        return Entries(np.arange(len(values)), np.arange(len(values)), values)

    def chosen(self, which: Array | slice) -> Entries:
        return Entries(*(column[which] for column in self))

    def transposed(self) -> Entries:
        return Entries(self.column, self.row, self.value)


@dataclass
class Paths:
    """Series elements: branches, ideal sources and probes. Any of them can be torn.

    The voltage across a path is u = sum(measure * v[nodes]). Its current i leaves each node as inject * i. A device
    may hold a port on an observed path. It feeds a current J, so that i = u / impedance + J, and reads u. Where the
    impedance is zero it feeds a voltage V, so that u + V = 0, and reads i. A path that is not closed carries nothing.
    """

    nodes: Integers  # (paths, width); a shorter path repeats a node with coefficients of zero
    measure: Array
    inject: Array
    impedance: Array
    closed: Booleans
    observed: Booleans
    bus: Integers  # the bus whose part holds the observing device

    def __len__(self) -> int:
        return len(self.impedance)


class Channels(NamedTuple):
    """Each carries one number to a device at another bus, and takes no part in the solve.

    After a solve, its port reads what was fed to it at its source's bus, plus the source's value.
    """

    source: Integers  # the unknown of a path
    receiver: Integers  # a bus


@dataclass
class Circuit:
    """Its unknowns are numbered nodes first, then paths, then channels. A shunt may couple nodes of one bus only."""

    node_bus: Integers
    shunts: Entries
    paths: Paths
    spare: Sequence[int] = ()  # open paths for which the factors keep room
    muted: Sequence[int] = ()  # unknowns that read zero, whatever the solve leaves in them
    faults: frozenset[Hashable] = frozenset()  # the keys of those that are among its paths
    channels: Channels = Channels(*np.zeros((2, 0), dtype=np.int64))  # noqa: RUF009
    uses: Integers | None = None  # a `Use` for each node; without them, any may be fed

    @property
    def unknowns(self) -> int:
        return len(self.node_bus) + len(self.paths) + len(self.channels.source)
