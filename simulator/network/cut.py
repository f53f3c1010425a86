"""The cut: the links' currents, which rank 0 solves for all parts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Array, Integers
from simulator.network.circuit import Entries
from simulator.network.factors import (
    DenseFactors,
    Factors,
    Inverse,
    SparseFactors,
    elimination_order,
    require_dense_memory,
    to_dense,
)
from simulator.network.routines import Routine, RoutineWriter

CENTRE = -1  # stands for a part where FLOPs are counted
_SMALL = 96  # links, up to which the dense inverse is the fastest
_FULL = 0.2  # the share of nonzeros from which the factors would fill in altogether


class Equivalent(NamedTuple):
    """A part as the cut sees it."""

    links: Integers  # the cut's unknowns that it has to do with
    block: Entries  # among those


def factorise_cut(impedance: Array, equivalents: list[Equivalent], dense: bool) -> Factors:
    """Z + sum C' inverse(Y) C. A part fills only the block of its own links, so with many parts this is sparse."""
    size = len(impedance)
    everything = np.arange(size)
    diagonal = Entries(everything, everything, impedance)
    matrix = Entries.joined(
        diagonal, *(Entries(links[each.row], links[each.column], each.value) for links, each in equivalents)
    )
    if not dense and size > _SMALL and len(matrix.value) < _FULL * size**2:
        return SparseFactors(matrix, elimination_order(matrix, size, everything[:0]), 0)
    require_dense_memory(size)
    return (DenseFactors if dense else Inverse)(to_dense(matrix, size, size))


def write_cut(writer: RoutineWriter, factors: Factors, links: Integers, arrivals: Integers, replies: Integers) -> None:
    """`links` lists every part's links; `arrivals` and `replies` give where each one's voltage and current stand."""
    right_side = writer.reserve(factors.length)
    solution = writer.reserve(factors.length)
    writer.zero(Routine.CUT, right_side, factors.length)
    writer.accumulate(Routine.CUT, CENTRE, right_side + factors.equation_position[links], arrivals)
    factors.write_solve(writer, Routine.CUT, CENTRE, right_side, solution)
    writer.move(Routine.CUT, replies, solution + factors.unknown_position[links])
