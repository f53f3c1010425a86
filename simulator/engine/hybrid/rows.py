"""Each side of a hybrid run reads one row of all that is wanted of it. The recordings' rows are made of those."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gridtear_common.arrays import Floats
from simulator.domains.catalogue import Chosen
from simulator.domains.signals import Selection
from simulator.engine.hybrid.columns import Columns
from simulator.engine.hybrid.quality import meters
from simulator.engine.hybrid.regions import Regions
from simulator.engine.recording import Recording
from simulator.events.clock import SNAP
from simulator.runtime.loop import Interval
from simulator.runtime.recording.recorders import Rows

_NEVER = 2**62  # a stride with which only an interval of no steps takes a row


class RowLayout:
    """For the regions as they stand. Recordings go by their numbers, and `ratio` is the steps of EMT in one of RMS.

    `of_rms` has all signals and then the boundary's. `of_emt` has all, and then each `fine` one at its own rate.
    """

    def __init__(self, recordings: Sequence[Recording], columns: list[Columns], regions: Regions, ratio: int) -> None:
        run = regions.run
        self._columns = columns
        self._ratio = ratio
        self.fine = [number for number, each in enumerate(recordings) if each.stride % 1 and run]
        signals, self._in_rms = _in_a_row([each.of_rms for each in columns])
        self.of_rms = [Recording(signals, _NEVER if run else 1, around_events=not run)]
        self.of_emt: list[Recording] = []
        if run:
            self.of_rms.append(Recording(Chosen(regions.boundary.of_rms), around_events=True))
            pieces = [regions.boundary.of_emt, meters(run.excerpt), *(each.of_emt for each in columns)]
            signals, (self.for_rms, self.meters, *self._in_emt) = _in_a_row(pieces)
            self.of_emt.append(Recording(signals, ratio))
            for number in self.fine:
                self.of_emt.append(Recording(Chosen(columns[number].of_emt), round(recordings[number].stride * ratio)))

    def at(self, number: int, position: float, of_rms: Floats, of_emt: Floats | None) -> Rows:
        """From one row of each side."""
        own = None if of_emt is None else of_emt[None, self._in_emt[number]]
        return self._columns[number].rows(np.array([position]), of_rms[None, self._in_rms[number]].copy(), own)

    def picked(self, number: int, of_rms: Rows, which: list[bool]) -> Rows:
        """While no region runs."""
        return self._columns[number].rows(of_rms.positions[which], of_rms.values[which, self._in_rms[number]])

    def within(self, number: int, step: Interval, first: Floats, last: Floats, of_emt: Rows) -> Rows:
        """Of a fine recording, from the rows of RMS at either end of its step."""
        positions, own, columns = of_emt.positions / self._ratio, self._in_rms[number], self._columns[number]
        of_rms = columns.between(first[own], last[own], (positions - step.position) / step.share)
        return columns.rows(positions, of_rms, of_emt.values)


def _in_a_row(pieces: list[Selection]) -> tuple[Chosen, list[slice]]:
    edges = np.cumsum([0, *(len(each.bus) for each in pieces)]).tolist()
    return Chosen(Selection.joined(*pieces)), list(map(slice, edges, edges[1:]))


def reaches(pieces: list[Rows], position: float) -> bool:
    return bool(pieces) and pieces[-1].positions[-1] > position - SNAP


def is_due(position: float, stride: float) -> bool:
    """At the first whole step from each multiple of the stride on."""
    return position % 1 == 0 and (position + SNAP) // stride > (position - 1 + SNAP) // stride


def stacked(pieces: list[Rows]) -> Rows:
    if len(pieces) == 1:
        return pieces[0]
    return Rows(np.concatenate([each.positions for each in pieces]), np.concatenate([each.values for each in pieces]))
