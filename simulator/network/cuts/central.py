"""The paper's cut: all voltages go to rank 0, which solves for the links' currents and sends them back."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from gridtear_common.arrays import Integers
from simulator.network.cuts.contract import Cut, CutShare
from simulator.network.factors import (
    DenseFactors,
    Factors,
    Inverse,
    SparseFactors,
    require_dense_memory,
    to_dense,
)
from simulator.network.lu.ordering import elimination_order
from simulator.network.messages import HEADER, Exchange, Message, Round
from simulator.network.routines import Routine, RoutineWriter

CENTRE = -1  # stands for a part where FLOPs are counted
_SMALL = 96  # links, up to which the dense inverse is the fastest
_FULL = 0.2  # the share of nonzeros from which the factors would fill in altogether


def stays_sparse(links: int, entries: int) -> bool:
    return links > _SMALL and entries < _FULL * links**2


def _factorise(cut: Cut, dense: bool) -> Factors:
    size = len(cut.impedance)
    matrix = cut.matrix()
    if not dense and stays_sparse(size, len(matrix.value)):
        return SparseFactors(matrix, elimination_order(*matrix[:2], size, np.arange(0)), 0)
    require_dense_memory(size)
    return (DenseFactors if dense else Inverse)(to_dense(matrix, size, size))


def central_exchange(rank: int, questions: list[Message], answers: list[Message]) -> Exchange:
    """Rank 0 lists the messages of all ranks, and any other rank its own."""
    if rank:
        return Exchange(questions[0].first, [Round(questions, answers)])
    return Exchange(questions[0].first, [Round(receives=questions[1:]), Round(sends=answers[1:])], is_centre=True)


class CentralShare(CutShare):
    """Only rank 0 is given the cut, and has room for every rank's messages."""

    kind = "central"

    def __init__(self, cut: Cut | None = None, dense: bool = False) -> None:
        self._cut = cut
        self._dense = dense
        self.factors: Factors | None = None
        self.values = slice(0, 0)  # of the factors, among the routines'

    def reserve(self, writer: RoutineWriter, links: Mapping[int, Integers]) -> dict[int, tuple[int, int]]:
        header = HEADER // writer.width
        by_rank = [links]
        if cut := self._cut:
            by_rank = [{} for _ in range(cut.ranks)]
            for part, equivalent in cut.equivalents.items():
                by_rank[cut.rank_of_parts[part]] |= {part: equivalent.links}
        self._places: dict[int, tuple[int, int]] = {}
        self._questions, self._answers = messages = [], []  # type: ignore[var-annotated]
        for rank, own in enumerate(by_rank):
            ends = np.cumsum([header, *map(len, own.values())]).tolist()
            question, answer = firsts = writer.reserve(ends[-1]), writer.reserve(ends[-1])
            self._places |= {part: (question + end, answer + end) for part, end in zip(own, ends, strict=False)}
            for listed, first in zip(messages, firsts, strict=True):
                listed.append(Message(rank, writer.width * first, writer.width * ends[-1]))
        return self._places

    def write(self, writer: RoutineWriter) -> Exchange:
        if (cut := self._cut) and len(cut.impedance):
            self.factors = factors = _factorise(cut, self._dense)
            links = np.concatenate([each.links for each in cut.equivalents.values()])
            places = [
                np.add.outer(self._places[part], range(len(each.links))) for part, each in cut.equivalents.items()
            ]
            arrivals, replies = np.concatenate(places, axis=1).astype(np.int64)
            self.values = slice(writer.value_count, None)
            right_side = writer.reserve(factors.length)
            solution = writer.reserve(factors.length)
            writer.zero(Routine.CUT, right_side, factors.length)
            writer.accumulate(Routine.CUT, CENTRE, right_side + factors.equation_position[links], arrivals)
            factors.write_solve(writer, Routine.CUT, CENTRE, right_side, solution)
            writer.move(Routine.CUT, replies, solution + factors.unknown_position[links])
        self._cut = None
        return central_exchange(0 if cut else 1, self._questions, self._answers)
