"""The whole grid in RMS and its regions in EMT, on the same ranks. RMS takes a step, and EMT follows to its end."""

from __future__ import annotations

import numpy as np

from gridtear_common.arrays import Floats, Integers
from gridtear_common.errors import ComputationError
from simulator.domains.catalogue import Chosen
from simulator.domains.rms.domain import PhasorDomain
from simulator.domains.signals import Reading
from simulator.domains.switching import Switching
from simulator.engine.hybrid.columns import Columns
from simulator.engine.hybrid.region_run import RegionRun
from simulator.engine.hybrid.regions import Regions
from simulator.engine.hybrid.rows import RowLayout, is_due, reaches, stacked
from simulator.engine.hybrid.switching import HybridSwitching
from simulator.engine.placement import Advance, Placement
from simulator.engine.recording import Recording
from simulator.engine.step_watch import division_of
from simulator.kernels.program import Status
from simulator.runtime.loop import Count, Interval
from simulator.runtime.recording.recorders import Rows
from simulator.runtime.step_control import MOST_STRAIN

_STEPS_ALONE = 32  # that RMS takes at once while no region runs. It reads every signal in each
_SUMMED = Count.SOLVES, Count.ITERATED_FEEDS, Count.UNCONVERGED, Count.COMPUTED, Count.DIVIDED

Taken = list[list[Rows]]  # for each recording


class HybridPlacement(Placement):
    regions: Regions
    _laid_out = -1  # the count of excerpts for which the columns are
    _is_plain = False  # the loop takes the recordings themselves, as in a run in RMS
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
        if seconds is None and _has_waveforms(chosen):
            return 1 / self._ratio
        step = self.case.settings.step
        return max(1, round((seconds or step) / step * self._ratio)) / self._ratio

    def move_to(self, assignment: Integers) -> None:
        super().move_to(assignment)
        if run := self.regions.run:
            run.placement.move_to(self.bus_part[run.excerpt.buses])

    def _on_ranks(self) -> list[Recording]:
        return self.recordings if self._is_plain else self._layout.of_rms

    def send_recordings(self) -> None:
        regions, run = self.regions, self.regions.run
        self._laid_out = regions.excerpts
        self._last_in_rms = self._last_in_emt = None
        self._suit_rms = not any(each.stride % 1 or _has_waveforms(each.chosen) for each in self.recordings)
        self._is_plain &= self._suit_rms and regions.are_idle
        columns = [self._columns_of(each.chosen) for each in self.recordings]
        self._layout = RowLayout(self.recordings, columns, regions, self._ratio)
        if run:
            run.placement.recordings = self._layout.of_emt
            run.placement.send_recordings()
        super().send_recordings()

    def _columns_of(self, chosen: Chosen) -> Columns:
        assert isinstance(self.domain, PhasorDomain) and self.domain.faults
        excerpt = self.regions.run.excerpt if self.regions.run else None
        return Columns(self.case, chosen.readings, excerpt, self.conditions, self.domain.faults)

    def _follow_regions(self) -> RegionRun | None:
        if self._laid_out != self.regions.excerpts:
            self.send_recordings()
        return self.regions.run

    def _row_in_emt(self, run: RegionRun) -> Floats:
        if self._last_in_emt is None:
            self._last_in_emt = run.placement.read(run.placement.recordings[0].chosen)
        return self._last_in_emt

    def run(self, interval: Interval) -> Advance:
        if self._failure:  # by now the rows before it have been handed over
            raise self._failure
        is_solved = interval.solves_first or self._laid_out == self.regions.excerpts  # since the last region ended
        if (is_plain := is_solved and self._suit_rms and self.regions.are_idle) != self._is_plain:
            self._is_plain = is_plain
            self.send_recordings()
        if is_plain:
            return self._run(interval)
        taken: Taken = [[] for _ in self.recordings]
        advance = self._stand(interval, taken) if interval.solves_first or not interval.steps else None
        steps, changes = 0, self.regions.changes
        while steps < interval.steps:
            rest = interval._replace(steps=interval.steps - steps, position=interval.position + steps)
            if steps and advance:
                rest = rest._replace(restarts=False, division=division_of(advance.counts[Count.HALVINGS :]))
            try:
                advance = _after(advance, self._step(rest._replace(solves_first=False), taken))
            except ComputationError as error:
                if not steps:
                    raise
                self._failure = error
                break
            steps, counts = advance.steps, advance.counts
            is_unsound = counts[Count.STATUS] == Status.DIVERGED or counts[Count.STRAIN] > MOST_STRAIN
            if advance.raised or self.regions.orders or is_unsound or self.regions.changes != changes:
                break
        assert advance
        pairs = zip(self.recordings, taken, strict=True)
        return advance._replace(rows=[self._whole(each, stacked(own)) if own else None for each, own in pairs])

    def _run_rms(self, interval: Interval) -> Advance:
        """What a device in EMT would order in RMS counts for nothing."""
        advance = self._run(interval._replace(event_follows=True, records=True))
        if rows := advance.rows[0]:
            self._last_in_rms = rows.values[-1].copy()
        return advance._replace(raised=[each for each in advance.raised if not self.regions.has_in_emt(each)])

    def _agree(self, run: RegionRun, interval: Interval) -> Advance:
        """Solve RMS at the beginning of the interval, with what EMT has to tell."""
        self.catch_up()
        self.set_entries(self.regions.boundary.for_rms(self._row_in_emt(run)[self._layout.for_rms]))
        return self._run_rms(interval._replace(steps=0, solves_first=True))

    def _stand(self, interval: Interval, taken: Taken) -> Advance:
        """With no step. A jump in RMS becomes one of the equivalent's sources."""
        run = self._follow_regions()
        if run and interval.solves_first:
            self._last_in_emt = None
            advance = self._agree(run, interval)
            self._note_boundary(advance)
            if self.regions.members.all():  # nothing jumps, so the instant keeps its single row
                return advance
        else:
            advance = self._run_rms(interval._replace(steps=0))
        if interval.solves_first and not (self.regions.excerpts or interval.steps):  # the run begins
            self.regions.follow(interval.position * interval.step)
            if self.regions.run:
                return self._stand(interval._replace(solves_first=False), taken)
        for number, recording in enumerate(self.recordings):
            if interval.records and (recording.around_events or not interval.steps):
                taken[number].append(self._present_row(number, interval.position))
        return advance

    def _note_boundary(self, advance: Advance) -> float:
        """Gives the position that RMS has reached."""
        assert advance.rows[1]
        self.regions.boundary.note(advance.rows[1].values[-1])
        return float(advance.rows[1].positions[-1])

    def _step(self, interval: Interval, taken: Taken) -> Advance:
        self.regions.follow(round(interval.position * interval.step, 12))
        is_new = self._laid_out != self.regions.excerpts
        run = self._follow_regions()
        if is_new or (self._layout.fine and self._last_in_rms is None):
            self._stand(interval._replace(steps=0, solves_first=is_new, records=False), taken)
        if run:
            return self._step_both(run, interval, taken)
        return self._step_alone(interval, 1 if is_new else _STEPS_ALONE, taken)

    def _event_follows(self, interval: Interval, advance: Advance) -> bool:
        is_last = advance.steps == interval.steps
        return (is_last and interval.event_follows) or bool(advance.raised or self.regions.orders)

    def _step_alone(self, interval: Interval, most: int, taken: Taken) -> Advance:
        """While no region runs."""
        advance = self._run_rms(interval._replace(steps=min(interval.steps, most)))
        if rows := advance.rows[0]:
            for number, recording in enumerate(self.recordings):
                which = [is_due(position, recording.stride) for position in rows.positions.tolist()]
                which[-1] |= recording.around_events and self._event_follows(interval, advance)
                if any(which):
                    taken[number].append(self._layout.picked(number, rows, which))
        return advance

    def _step_both(self, run: RegionRun, interval: Interval, taken: Taken) -> Advance:
        first_row, boundary = self._last_in_rms, self.regions.boundary
        stepped = self._run_rms(interval._replace(steps=1))
        if not stepped.steps:
            return stepped
        earlier = boundary.phasors
        end = self._note_boundary(stepped)
        if ramps := boundary.for_emt(earlier, interval.position * interval.step, interval.share * interval.step):
            run.placement.set_entries(ramps)
        coarse, *fine = run.advance(round(end * self._ratio))
        # What a meter shows after half a step is not what it would show to a run that resumed there.
        is_read = coarse and coarse[-1].positions[-1] == run.position and run.took_a_whole_step
        self._last_in_emt = coarse[-1].values[-1] if is_read else None
        self.regions.trust.watch(run.time, self._row_in_emt(run)[self._layout.meters])
        agreed = self._agree(run, interval._replace(position=end))
        advance = _after(agreed, stepped)

        for number, pieces in zip(self._layout.fine, fine, strict=True):
            if pieces:
                assert first_row is not None and self._last_in_rms is not None
                rows = self._layout.within(number, interval, first_row, self._last_in_rms, stacked(pieces))
                taken[number].append(rows)
        event_follows = self._event_follows(interval, advance)
        for number, recording in enumerate(self.recordings):
            is_its_turn = number not in self._layout.fine and is_due(end, recording.stride)
            if is_its_turn or (event_follows and recording.around_events and not reaches(taken[number], end)):
                taken[number].append(self._present_row(number, end))
        return advance

    def _present_row(self, number: int, position: float) -> Rows:
        assert self._last_in_rms is not None
        run = self.regions.run
        return self._layout.at(number, position, self._last_in_rms, self._row_in_emt(run) if run else None)

    def read(self, chosen: Chosen) -> Floats:
        assert self.present
        columns, run = self._columns_of(chosen), self.regions.run
        of_emt = run.placement.read_now(columns.of_emt)[None] if run else None
        rows = columns.rows(np.array([self.present().position]), super().read(Chosen(columns.of_rms))[None], of_emt)
        return np.asarray(chosen.values(rows.positions * self.case.settings.step, rows.values, self.conditions)[0])

    def load_code(self) -> None:
        super().load_code()
        self.regions.load_code()


def _has_waveforms(chosen: Chosen) -> bool:
    return bool((chosen.selection.reading == Reading.WAVEFORM).any())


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
