"""The EMT side of a hybrid run: an excerpt on the ranks, with its breakers and its clock."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from gridtear_common.arrays import Array, Booleans, Floats, Integers
from simulator.case.units import NONE
from simulator.domains.emt.breakers import OWN_NOTES, Breakers
from simulator.domains.emt.domain import WaveformDomain
from simulator.domains.hybrid.changes import of_twin, within
from simulator.domains.hybrid.excerpt import Excerpt
from simulator.engine.hybrid.region_placement import RegionPlacement
from simulator.engine.placement import Placement
from simulator.engine.snapshots import joined, section
from simulator.engine.step_watch import StepWatch
from simulator.events.actions import Action, Change, SetFault, SetUnit
from simulator.events.conditions import Conditions
from simulator.events.orders import Raised, changes_of
from simulator.runtime.loop import Interval
from simulator.runtime.recording.recorders import Rows

Order = tuple[float, Raised]  # its time, and itself as its device's twin would have raised it


class RegionBreakers(Breakers):
    """What its models order may lie anywhere in the grid. So the RMS side is told, and it keeps the record."""

    def __init__(self, excerpt: Excerpt, placement: Placement, notes: dict[str, list[str]]) -> None:
        assert isinstance(placement.domain, WaveformDomain)
        super().__init__(excerpt.case, placement.conditions, placement, placement.domain.waveforms)
        self._excerpt = excerpt
        self._shared_notes = notes
        self.orders: list[Order] = []

    def follow(
        self, changes: Sequence[Change], actions: Sequence[Action], raised: Sequence[Raised], time: float
    ) -> None:
        """`actions` only name the changes that are events'."""
        for change in changes:
            self._change(change, time)
        self.apply([], raised, time)
        self._note_faults(actions)
        for subject in (each for each in OWN_NOTES if each in self._notes):
            self._shared_notes[subject] += self._notes[subject]
        self._notes.clear()

    def _carry_out(self, raised: Raised, time: float) -> None:
        self._ranks.set_value(raised.device, raised.row, 0.0)
        if self.obeys_orders:
            order = of_twin(self._excerpt, raised)
            self.orders.append((time, order))
            for _, changes in changes_of(order, self._excerpt.whole, time):
                for change in filter(None, (within(self._excerpt, each) for each in changes)):
                    self._change(change, time)


class RegionRun:
    """A position is a time in steps of EMT."""

    def __init__(self, excerpt: Excerpt, whole: Placement, notes: dict[str, list[str]], position: float) -> None:
        self.excerpt = excerpt
        self.case = case = excerpt.case
        self.position = position
        self._step = case.settings.step
        self._restarts = True
        self._damps = False
        self._raised: list[Raised] = []
        self.step_watch = StepWatch(case.settings, has_history=True)
        self.placement = RegionPlacement(case, whole, self._interval)
        self.breakers = RegionBreakers(excerpt, self.placement, notes)

    @property
    def time(self) -> float:
        return round(self.position * self._step, 12)

    @property
    def is_switching(self) -> bool:
        return self._damps or bool(self._raised) or self.breakers.is_waiting

    @property
    def took_a_whole_step(self) -> bool:
        return not self._restarts

    def adopt_conditions(self, whole: Conditions, restarts: Mapping[int, complex]) -> None:
        """Those of RMS, at an instant at which no breaker is opening."""
        excerpt = self.excerpt
        divided = self.case.units.divided
        assert divided
        saved = self.breakers.snapshot()
        saved["closed"][: len(excerpt.branches)] = whole.closed[excerpt.branches]
        saved["closed"] = saved["closed"][divided.line]
        saved["taps"][: len(excerpt.branches)] = whole.taps[excerpt.branches]
        for names, rows in (
            (("online", "scale", "unshed"), excerpt.units),
            (("shunt_on", "shunt_admittance"), excerpt.shunts),
        ):
            for name in names:
                saved[name][: len(rows)] = getattr(whole, name)[rows]
        saved["online"][excerpt.infeeds] = whole.live[excerpt.ends]
        own = {int(excerpt.unit_place[unit]): at for unit, at in restarts.items() if excerpt.unit_place[unit] != NONE}
        saved |= {"restarted_units": np.array(list(own), dtype=int), "restart_voltages": np.array(list(own.values()))}
        faults = (whole.faults | whole.waiting_faults).items()
        begun = [Action(0.0, SetFault(key, *fault, whole.faulted_lines.get(key)), fault[1]) for key, fault in faults]
        self.breakers.restore(saved, self._own(begun), self.placement.domain.start_solution())

    def _own(self, actions: Iterable[Action]) -> list[Action]:
        return [each._replace(change=own) for each in actions if (own := within(self.excerpt, each.change))]

    def begin(self, values: Sequence[Floats], bus_part: Integers, damps: bool = False) -> None:
        """With the devices' rows, from which the solution follows. Transients in a new circuit need it damped."""
        conditions = self.placement.conditions
        for table, own, given in zip(self.case.tables, self.placement.values, values, strict=True):
            rows = table.plan.rows
            own[list(rows.values())] = given[list(rows.values())]
            if table.model.kind == "network":
                remembered = [row for name, row in rows.items() if name.startswith(("memory:", "output:"))]
                own[remembered] *= conditions.running[table.unit]
            elif table.model.kind == "load" and "setpoint:scale" in rows:
                own[rows["setpoint:scale"]] = conditions.scale[table.unit]
        self.placement.tear(bus_part[self.excerpt.buses], self.placement.domain.start_solution())
        self._raised = self.placement.run(self._interval()._replace(solves_first=True, records=False)).raised
        self._damps = damps

    def follow(self, changes: Sequence[Change], actions: Sequence[Action], live: Booleans) -> None:
        """What has just been switched in RMS, and which of its buses live."""
        online = self.placement.conditions.online
        ends = zip(self.excerpt.infeeds.tolist(), live[self.excerpt.ends].tolist(), strict=True)
        own = [*filter(None, (within(self.excerpt, change) for change in changes))]
        own += [SetUnit(unit, is_live) for unit, is_live in ends if online[unit] != is_live]
        if own:
            self._switch(own, self._own(actions))

    def _switch(self, changes: Sequence[Change] = (), actions: Sequence[Action] = ()) -> None:
        raised, self._raised = self._raised, []
        self.breakers.follow(changes, actions, raised, self.time)
        self.placement.catch_up()
        self._restarts = self._damps = True
        self.step_watch.note_event()

    def _interval(self, steps: int = 0, share: float = 1.0) -> Interval:
        method = self.case.settings.method
        integration = method == "heun", method == "adams", self._restarts or share < 1, self._damps
        rest = self.placement.domain.frame_speed, False, False, True
        control = False, self.step_watch.tolerance, self.step_watch.division
        return Interval(steps, self.position, share, self._step, *integration, *rest, *control)

    def advance(self, end: int) -> list[list[Rows]]:
        """Gives each recording's rows."""
        taken: list[list[Rows]] = [[] for _ in self.placement.recordings]
        while self.position < end:
            if self._raised or self.breakers.interrupts(self.time):
                self._switch()
            if self._damps:  # two half steps of backward Euler
                self._travel(1, 0.5, taken)
                self._travel(1, 0.5, taken)
                self._damps = False
                continue
            stop = end
            if (look_by := self.breakers.look_by) is not None:
                stop = min(stop, max(round(self.position) + 1, math.floor(look_by / self._step)))
            self._travel(stop - round(self.position), 1.0, taken)
        return taken

    def _travel(self, steps: int, share: float, taken: list[list[Rows]]) -> None:
        placement = self.placement
        advance = placement.run(self._interval(steps, share))
        self._raised = advance.raised
        self.position += advance.steps * share
        self._restarts = share < 1
        for own, rows in zip(taken, advance.rows, strict=True):
            if rows:
                own.append(Rows(rows.positions.copy(), rows.values.copy()))
        placement.check(advance, self.step_watch, self.time, share * self._step, "in EMT, ")

    def snapshot(self) -> dict[str, Array]:
        self.placement.collect_devices()
        sections = {
            "devices": self.placement.device_states.snapshot(),
            "grid": self.breakers.snapshot(),
            "steps": self.step_watch.snapshot(),
        }
        clock = np.array([self.position, self._restarts, self._damps])
        return {"clock": clock, "solution": self.placement.solution(), **joined(sections)}

    def restore(self, snapshot: Mapping[str, Array], past_faults: list[Action], bus_part: Integers) -> None:
        self.position, *flags = snapshot["clock"].tolist()
        self._restarts, self._damps = map(bool, flags)
        solution = self.breakers.restore(section(snapshot, "grid"), self._own(past_faults), snapshot["solution"])
        self.step_watch.restore(section(snapshot, "steps"))
        self.placement.device_states.restore(section(snapshot, "devices"))
        self.placement.tear(bus_part[self.excerpt.buses], solution)
        self._raised = self.placement.run(self._interval()._replace(records=False)).raised
