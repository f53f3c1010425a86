"""The whole grid in RMS and its regions in EMT, on the same ranks. RMS takes a step, and EMT follows to its end."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Floats, Integers
from gridtear_common.errors import ComputationError
from simulator.domains.catalogue import Chosen
from simulator.domains.rms.domain import PhasorDomain
from simulator.domains.signals import Reading, Selection
from simulator.domains.switching import Switching
from simulator.engine.hybrid.columns import InRms, in_emt
from simulator.engine.hybrid.quality import meters
from simulator.engine.hybrid.region_run import RegionRun
from simulator.engine.hybrid.regions import Regions
from simulator.engine.hybrid.switching import HybridSwitching
from simulator.engine.placement import Advance, Placement
from simulator.engine.recording import Recording
from simulator.engine.step_watch import division_of
from simulator.events.clock import SNAP
from simulator.kernels.program import Status
from simulator.runtime.loop import Count, Interval
from simulator.runtime.recording.recorders import Rows
from simulator.runtime.step_control import MOST_STRAIN

_STEPS_ALONE = 32  # that RMS takes at once while no region runs. It reads every signal in each
_SUMMED = Count.SOLVES, Count.ITERATED_FEEDS, Count.UNCONVERGED, Count.COMPUTED, Count.DIVIDED


class _Columns(NamedTuple):
    """Of one recording."""

    in_rms: InRms
    of_rms: slice  # among all that a side reads, like the last
    in_emt: Integers  # among its own
    of_emt: slice


def _spans(widths: list[int]) -> list[slice]:
    edges = np.cumsum([0, *widths]).tolist()
    return list(map(slice, edges, edges[1:]))


class HybridPlacement(Placement):
    """Each side's loop reads one row a step of RMS, of all that is wanted of it. The recordings' rows are made here."""

    regions: Regions
    _laid_out = -1  # the count of excerpts for which the columns are
    _failure: ComputationError | None = None
    _last_in_rms: Floats | None  # the row of the present instant, if it has been read, like the next
    _last_in_emt: Floats | None

    def switching(self) -> Switching:
        switching = HybridSwitching(self)
        self.regions = switching.regions
        assert self.case.settings.hybrid
        self._ratio = self.case.settings.hybrid.steps_in(self.case.settings.step)
        return switching

    def stride_of(self, seconds: float | None, chosen: Chosen) -> float:
        if seconds is None and (chosen.selection.reading == Reading.WAVEFORM).any():
            return 1 / self._ratio
        step = self.case.settings.step
        return max(1, round((seconds or step) / step * self._ratio)) / self._ratio

    def move_to(self, assignment: Integers) -> None:
        super().move_to(assignment)
        if run := self.regions.run:
            run.placement.move_to(self.bus_part[run.excerpt.buses])

    def _on_ranks(self) -> list[Recording]:
        return [self._reading]

    def send_recordings(self) -> None:
        """The boundary's columns come first."""
        run = self.regions.run
        self._laid_out = self.regions.excerpts
        self._last_in_rms = self._last_in_emt = None
        signals = [each.chosen.readings for each in self.recordings]
        in_rms = [InRms(self.case, each) for each in signals]
        found = [in_emt(run.excerpt, each) if run else (np.zeros(0, dtype=int), Selection.joined()) for each in signals]
        of_rms = [self.regions.boundary.of_rms if run else Selection.joined(), *(each.readings for each in in_rms)]
        self._reading = Recording(Chosen(Selection.joined(*of_rms)), around_events=True)
        self._boundary_in_rms, *spans = _spans([len(each.bus) for each in of_rms])
        super().send_recordings()
        of_emt = [Selection.joined()] * 2
        if run:
            of_emt = [self.regions.boundary.of_emt, meters(run.excerpt)]
        of_emt += [selection for _, selection in found]
        self._boundary_in_emt, self._meters, *emt_spans = _spans([len(each.bus) for each in of_emt])
        self._columns = list(map(_Columns, in_rms, spans, (places for places, _ in found), emt_spans))
        self._fine = [number for number, each in enumerate(self.recordings) if each.stride % 1 and run]
        if run:
            run.placement.recordings = [Recording(Chosen(Selection.joined(*of_emt)), self._ratio)]
            for number in self._fine:
                stride = round(self.recordings[number].stride * self._ratio)
                run.placement.recordings.append(Recording(Chosen(found[number][1]), stride))
            run.placement.send_recordings()

    def _follow_regions(self) -> RegionRun | None:
        if self._laid_out != self.regions.excerpts:
            self.send_recordings()
        return self.regions.run

    def _row_in_emt(self, run: RegionRun) -> Floats:
        if self._last_in_emt is None:
            self._last_in_emt = run.placement.read(run.placement.recordings[0].chosen)
        return self._last_in_emt

    def _tell_rms(self, run: RegionRun) -> None:
        self.catch_up()
        self.set_entries(self.regions.boundary.for_rms(self._row_in_emt(run)[self._boundary_in_emt]))

    def run(self, interval: Interval) -> Advance:
        if self._failure:  # by now the rows before it have been handed over
            raise self._failure
        taken: list[list[Rows]] = [[] for _ in self.recordings]
        advance = None
        if interval.solves_first or not interval.steps:
            advance = self._settle(interval, taken)
        steps, changes = 0, self.regions.changes
        while steps < interval.steps:
            rest = interval._replace(
                steps=interval.steps - steps, position=interval.position + steps, solves_first=False
            )
            if steps and advance:
                rest = rest._replace(restarts=False, division=division_of(advance.counts[Count.HALVINGS :]))
            try:
                advance = _after(advance, self._step(rest, taken))
            except ComputationError as error:
                if not steps:
                    raise
                self._failure = error
                break
            steps = advance.steps
            counts = advance.counts
            if (
                advance.raised
                or self.regions.orders
                or self.regions.changes != changes
                or counts[Count.STATUS] == Status.DIVERGED
                or counts[Count.STRAIN] > MOST_STRAIN
            ):
                break
        assert advance
        rows = [
            self._whole(recording, _stacked(own)) if own else None
            for recording, own in zip(self.recordings, taken, strict=True)
        ]
        return advance._replace(rows=rows)

    def _run_rms(self, interval: Interval) -> Advance:
        """What a device in EMT would order in RMS counts for nothing."""
        advance = self._run(interval._replace(event_follows=True))
        return advance._replace(raised=[each for each in advance.raised if not self.regions.has_in_emt(each)])

    def _settle(self, interval: Interval, taken: list[list[Rows]]) -> Advance:
        """With no step. A jump in RMS becomes one of the equivalent's sources."""
        run = self._follow_regions()
        if run and interval.solves_first:
            self._last_in_emt = None
            self._tell_rms(run)
        advance = self._run_rms(interval._replace(steps=0, records=True))
        assert advance.rows[0]
        self._last_in_rms = row = advance.rows[0].values[-1].copy()
        if run and interval.solves_first:
            self.regions.boundary.note(row[self._boundary_in_rms])
            if self.regions.members.all():  # nothing jumps, so the instant keeps its single row
                return advance
        elif interval.solves_first and not self.regions.excerpts and not interval.steps:  # the run begins
            self.regions.follow(interval.position * interval.step)
            if self.regions.run:
                return self._settle(interval._replace(solves_first=False), taken)
        position = np.array([interval.position])
        for number, recording in enumerate(self.recordings):
            if interval.records and (recording.around_events or not interval.steps):
                taken[number].append(
                    self._rows(number, position, row[None], self._row_in_emt(run)[None] if run else None)
                )
        return advance

    def _step(self, interval: Interval, taken: list[list[Rows]]) -> Advance:
        """One, or several while no region runs."""
        time = interval.position * interval.step
        changes = self.regions.changes
        self.regions.follow(round(time, 12))
        run = self._follow_regions()
        if self._last_in_rms is None:
            self._settle(interval._replace(steps=0, records=False), taken)
        if run:
            self._tell_rms(run)
        # Without a solve, what EMT has just told would look like an error of the integration.
        steps = 1 if run or self.regions.changes != changes else min(interval.steps, _STEPS_ALONE)
        advance = self._run_rms(interval._replace(steps=steps, solves_first=run is not None))
        if not (advance.steps and (of_rms := advance.rows[0])):
            return advance
        of_rms = Rows(of_rms.positions[-advance.steps :], of_rms.values[-advance.steps :])
        end = float(of_rms.positions[-1])
        of_emt = self._step_emt(run, interval, of_rms.values[-1], taken)[None] if run else None
        self._last_in_rms = of_rms.values[-1].copy()
        is_last = advance.steps == interval.steps and interval.event_follows
        event_follows = is_last or bool(advance.raised or self.regions.orders)
        for number, recording in enumerate(self.recordings):
            is_fine = recording.stride % 1 != 0
            if number in self._fine:
                is_new = not taken[number] or taken[number][-1].positions[-1] < end - SNAP / self._ratio
                due = [0] if event_follows and is_new else []
            else:
                stride = 1 if is_fine and recording.stride < 1 else recording.stride
                due = [row for row, at in enumerate(of_rms.positions.tolist()) if _is_due(at, stride)]
                if event_follows and recording.around_events and due[-1:] != [len(of_rms.positions) - 1]:
                    due.append(len(of_rms.positions) - 1)
            if due:
                taken[number].append(self._rows(number, of_rms.positions[due], of_rms.values, of_emt, due))
        return advance

    def _step_emt(self, run: RegionRun, interval: Interval, of_rms: Floats, taken: list[list[Rows]]) -> Floats:
        """Up to the end of the step that RMS has just taken. Gives its row there."""
        boundary = self.regions.boundary
        earlier = boundary.phasors
        boundary.note(of_rms[self._boundary_in_rms])
        if ramps := boundary.for_emt(earlier, interval.position * interval.step, interval.share * interval.step):
            run.placement.set_entries(ramps)
        end = round((interval.position + interval.share) * self._ratio)
        coarse, *fine = run.advance(end)
        # What a meter shows after half a step is not what it would show to a run that resumed there.
        is_read = coarse and coarse[-1].positions[-1] == end and run.took_a_whole_step
        self._last_in_emt = coarse[-1].values[-1] if is_read else None
        row = self._row_in_emt(run)
        self.regions.trust.watch(run.time, row[self._meters])
        for number, pieces in zip(self._fine, fine, strict=True):
            if pieces:
                assert self._last_in_rms is not None
                positions, values = _stacked(pieces)[:2]
                positions = positions / self._ratio
                columns = self._columns[number]
                shares = (positions - interval.position) / interval.share
                between = columns.in_rms.between(self._last_in_rms[columns.of_rms], of_rms[columns.of_rms], shares)
                taken[number].append(
                    Rows(positions, self._merged(columns.in_rms, positions, between, columns.in_emt, values))
                )
        return row

    def _rows(
        self, number: int, positions: Floats, of_rms: Floats, of_emt: Floats | None, which: list[int] | None = None
    ) -> Rows:
        columns = self._columns[number]
        own = of_rms[which or [0], columns.of_rms]
        return Rows(
            positions,
            self._merged(
                columns.in_rms, positions, own, columns.in_emt, None if of_emt is None else of_emt[:, columns.of_emt]
            ),
        )

    def _merged(
        self, in_rms: InRms, positions: Floats, of_rms: Floats, places: Integers, of_emt: Floats | None
    ) -> Floats:
        assert isinstance(self.domain, PhasorDomain) and self.domain.faults
        values = in_rms.values(positions * self.case.settings.step, of_rms, self.conditions, self.domain.faults)
        if of_emt is not None:
            values[:, places] = of_emt
        return values

    def read(self, chosen: Chosen) -> Floats:
        assert self.present
        signals = chosen.readings
        in_rms = InRms(self.case, signals)
        position = np.array([self.present().position])
        places: Integers = np.zeros(0, dtype=np.int64)
        of_emt = None
        if run := self.regions.run:
            places, selection = in_emt(run.excerpt, signals)
            of_emt = run.placement.read_now(selection)[None]
        values = self._merged(in_rms, position, super().read(Chosen(in_rms.readings))[None], places, of_emt)
        return np.asarray(chosen.values(position * self.case.settings.step, values, self.conditions)[0])

    def load_code(self) -> None:
        super().load_code()
        if run := self.regions.run:
            run.placement.load_code()


def _is_due(position: float, stride: float) -> bool:
    """At the first whole step from each multiple of the stride on."""
    return position % 1 == 0 and (position + SNAP) // stride > (position - 1 + SNAP) // stride


def _stacked(pieces: list[Rows]) -> Rows:
    if len(pieces) == 1:
        return pieces[0]
    return Rows(np.concatenate([each.positions for each in pieces]), np.concatenate([each.values for each in pieces]))


def _after(earlier: Advance | None, later: Advance) -> Advance:
    if earlier is None:
        return later
    counts = later.counts
    if earlier.counts[Count.UNCONVERGED]:
        counts[Count.FIRST_UNCONVERGED_TIME] = earlier.counts[Count.FIRST_UNCONVERGED_TIME]
    counts[Count.WORST_CHANGE] = max(counts[Count.WORST_CHANGE], earlier.counts[Count.WORST_CHANGE])
    for count in _SUMMED:
        counts[count] += earlier.counts[count]
    return later._replace(steps=earlier.steps + later.steps)
