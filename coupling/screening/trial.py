"""Runs contingencies one after another on one engine, from one start for each set of changes, and sums each up."""

from __future__ import annotations

import gc
import itertools
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from coupling.cases.inputs import Inputs
from coupling.cases.reading import as_change
from coupling.screening.contingencies import Contingency
from coupling.screening.findings import Row
from coupling.screening.ranking import criteria_cells
from gridtear_common.errors import ComputationError, GridtearError, InputError
from simulator.analysis.buses import Buses
from simulator.analysis.criteria import Criteria, Judge, Result
from simulator.analysis.verdict import LOOK_EVERY
from simulator.case.case import Case
from simulator.engine.engine import Engine
from simulator.events.clock import SNAP
from simulator.events.kinds import Event
from simulator.runtime.rank_group import RankGroup

COLUMNS = (
    *("contingency", "outcome", "first_lost", "lost_at", "largest_angle_spread", "lowest_frequency"),
    *("voltage_recovery", "slowest_bus", "critical_clearing_time", "notes"),
    *("cause", "lowest_bus_frequency", "load_lost", "trips"),
)
LONGEST_FAULT = 1.024  # in the search for a critical clearing time, like the next
RESOLUTION = 0.001
_SLICE = 2.0  # seconds simulated between looks at whether the case is lost
_LANE_BLOCK_VALUES = 2**20  # for each block, a case moves into its lane and out again
_DIGITS = 6  # of a figure. Lanes round otherwise than a single run does, and that is not to show


class Terms(NamedTuple):
    until: float
    common: Sequence[Event]  # the scenario's own, which happen in every contingency
    recovered: float  # the share of its first voltage from which a bus counts as recovered
    clearing_time: bool
    criteria: Criteria = Criteria()


def _figure(value: float | None) -> float | None:
    return round(value, _DIGITS) if value is not None and math.isfinite(value) else None


class Trial:
    def __init__(
        self, case: Case, inputs: Inputs | None, terms: Terms, quiet_until: float, group: RankGroup | None = None
    ) -> None:
        """No contingency has an event before `quiet_until`, so the steps until then are taken once for all.

        `group` is that of a lane.
        """
        self._inputs = inputs
        self._terms = terms
        self._quiet_until = quiet_until
        self._group = group
        self._common = terms.common
        self._start_from(case)
        self._changes: Sequence[Mapping[str, Any]] | None = ()  # those of the case that is started
        self.warnings = self._judge.warnings
        self._told = {*case.warnings, *self.warnings}

    def _change_to(self, changes: Sequence[Mapping[str, Any]]) -> None:
        if changes != self._changes:
            assert self._inputs
            self._changes = None
            self._start_from(self._inputs.case([as_change(table, "the row's change") for table in changes]))
            self._changes = changes
            gc.collect()  # an engine has cycles, and would otherwise outlive many of its successors

    def _start_from(self, case: Case) -> None:
        terms = self._terms
        self._case = case
        self._engine = engine = Engine(case, np.zeros(case.own_buses, dtype=int), self._group)
        if self._group:
            engine.block_values = _LANE_BLOCK_VALUES
        self._judge = Judge(engine, terms.criteria)
        self._verdict = self._judge.verdict
        self._buses = Buses(engine, terms.recovered, LOOK_EVERY)
        engine.add_watchers({"buses": self._buses})
        self._start = engine.snapshot()
        step = case.settings.step
        with suppress(ComputationError):  # each row is to tell of it
            engine.advance(step * max(0, math.floor(self._quiet_until / step) - 1))
            if not (engine.trips or engine.is_switching or engine.warnings or self._verdict.is_lost):
                self._start = engine.mark()
                return
        engine.rewind(self._start, ())

    def _cause(self, contingency: Contingency, until: float, to_the_end: bool = False) -> str | None:
        """Run it, and say why it is unstable."""
        engine = self._engine
        step = self._case.settings.step
        engine.rewind(self._start, [*self._common, *contingency.events])
        ends = (min(until, count * math.ceil(_SLICE / step) * step) for count in itertools.count(1))
        while engine.time < until - SNAP * step and (to_the_end or not self._verdict.is_lost):
            engine.advance(max(engine.time, next(ends)))
        engine.record_now()
        return self._verdict.cause(until)

    def row(self, contingency: Contingency) -> Row:
        row: Row = dict.fromkeys(COLUMNS) | {"contingency": contingency.name}
        row |= self._criteria(self._judge.unjudged(), False)
        try:
            if contingency.problem:
                raise InputError(contingency.problem)
            self._change_to(contingency.changes)
            # A row with no events of its own takes the scenario's, whose fault then has a clearing time.
            self._common = self._terms.common if contingency.events else ()
            contingency = contingency._replace(events=contingency.events or tuple(self._terms.common))
            row |= self._whole_run(contingency)
            if self._terms.clearing_time and contingency.fault:
                row["critical_clearing_time"] = self._critical_clearing_time(contingency)
        except GridtearError as error:
            problem = f"in the search for the critical clearing time, {error}" if row["outcome"] else str(error)
            row |= {"outcome": row["outcome"] or "failed", "notes": problem}
        return row

    def _whole_run(self, contingency: Contingency) -> Row:
        """With criteria a lost case goes on, so that its figures are those of a run."""
        until = self._terms.until
        try:
            cause = self._cause(contingency, until, to_the_end=bool(self._terms.criteria.limits))
        except ComputationError as error:
            if not self._verdict.is_lost:
                raise
            return self._findings(self._verdict.cause(until), [str(error)])
        results = self._judge.results()
        notes = [f"{result.criterion}: {result.note}" for result in results if result.note]
        if not cause and (why := self._judge.unreached):
            raise InputError(f"{why}; give a later --until")
        return self._findings(cause, notes) | self._criteria(results, is_stable=not cause)

    def _criteria(self, results: list[Result], is_stable: bool) -> Row:
        return criteria_cells(results, is_stable, self._case.grid.frequency) if results else {}

    def _findings(self, cause: str | None, further_notes: list[str]) -> Row:
        engine = self._engine
        verdict = self._verdict
        grid = self._case.grid
        first_lost, lost_at = next(iter(engine.synchronism.losses.items()), (None, None))
        voltages = self._buses.recovery
        recovery = None if cause else voltages.seconds if voltages.has_recovered else "never"
        notes = [each for each in (*self._case.warnings, *self._judge.warnings) if each not in self._told]
        notes += [each for each in engine.warnings if each not in engine.synchronism.warnings]
        return {
            "outcome": "unstable" if cause else "stable",
            "first_lost": first_lost,
            "lost_at": _figure(lost_at),
            "largest_angle_spread": _figure(verdict.largest_spread),
            "lowest_frequency": _figure(verdict.lowest_speed * grid.frequency),
            "voltage_recovery": recovery,
            "slowest_bus": int(grid.buses.number[voltages.slowest]) if recovery else None,
            "notes": "; ".join([*notes, *verdict.warnings, *further_notes]),
            "cause": cause,
            "lowest_bus_frequency": _figure(self._buses.lowest_frequency),
            "load_lost": round(engine.aftermath().load_lost, 9),
            "trips": len(engine.trips),
        }

    def _survives(self, contingency: Contingency, duration: float) -> bool:
        """If later faults would move past the end of the run, and so count as uncleared, the end moves with them."""
        moved = contingency.cleared_after(duration)
        until = self._terms.until
        if contingency.last_clearing < until <= moved.last_clearing + SNAP:
            until += moved.last_clearing - contingency.last_clearing
        return self._cause(moved, until) is None

    def _critical_clearing_time(self, contingency: Contingency) -> float | str:
        """The longest fault that is survived, by bisection."""
        assert contingency.fault is not None
        held = 0
        lost = round(min(LONGEST_FAULT, (self._terms.until - contingency.fault.at) / 2) / RESOLUTION)
        if self._survives(contingency, lost * RESOLUTION):
            return f"over {lost * RESOLUTION:g}"
        while lost - held > 1:
            middle = (held + lost) // 2
            survives = self._survives(contingency, middle * RESOLUTION)
            held, lost = (middle, lost) if survives else (held, middle)
        return round(held * RESOLUTION, 9)
