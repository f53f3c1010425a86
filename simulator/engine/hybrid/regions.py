"""The regions of a hybrid run as they come and go. All that are in EMT at one time make one excerpt."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from gridtear_common.arrays import Array, Booleans, Complexes, Floats
from simulator.case.units import NONE
from simulator.domains.hybrid.carrying import Devices, in_steady_state, instant_of, keep_transients
from simulator.domains.hybrid.changes import is_within
from simulator.domains.hybrid.components import Correction
from simulator.domains.hybrid.equivalent import Equivalent, outside_of
from simulator.domains.hybrid.excerpt import Excerpt, far_ends
from simulator.domains.hybrid.extent import Extent
from simulator.domains.rms.faults import Faults
from simulator.domains.rms.sequences import load_solver
from simulator.engine.hybrid.boundary import Boundary, table_of
from simulator.engine.hybrid.membership import Membership
from simulator.engine.hybrid.quality import Trust
from simulator.engine.hybrid.region_run import Order, RegionRun
from simulator.engine.placement import Placement
from simulator.engine.snapshots import joined, section
from simulator.events.actions import Action, Change, SetDomain, SetFault
from simulator.events.conditions import Conditions, Earlier
from simulator.events.orders import Raised
from simulator.grid.lookup import LinePoint


class Regions:
    """`run` and `boundary` exist while any bus is in EMT."""

    run: RegionRun | None = None
    boundary: Boundary

    def __init__(
        self, whole: Placement, faults: Faults, notes: dict[str, list[str]], restarts: Mapping[int, complex]
    ) -> None:
        self._whole = whole
        self._case = case = whole.case
        self._faults = faults
        self._notes = notes
        self._restarts = restarts
        assert case.settings.hybrid
        self._step = case.settings.hybrid.step
        self._membership = Membership(case, notes)
        self._points = list(dict.fromkeys(case.fault_points))
        self._is_due = self._membership.is_waiting  # the excerpt may have to be made anew
        self._is_outdated = False  # its equivalent
        self._earlier_warnings: list[str] = []
        self._of_equipment: tuple[bytes, list[str]] = b"", []  # warnings, and the buses that they are for
        self.orders: list[Order] = []  # that EMT has carried out, and RMS not yet
        self.obeys_orders = True
        self.trust = Trust(case)
        self.excerpts = 0  # how many have been made
        self.wave_lines = 0  # the most that one of them has had

    @property
    def members(self) -> Booleans:
        """For each bus, whether it is in EMT."""
        return self._membership.members

    @property
    def request(self) -> tuple[float, Booleans]:
        """The time of the last event, and the buses that are chosen since. Some may wait to change their domain."""
        return self._membership.asked_at, self._membership.chosen

    @property
    def are_idle(self) -> bool:
        """None runs, and none waits to start."""
        return not (self.run or self._is_due)

    @property
    def changes(self) -> int:
        """How often buses have changed their domain."""
        return len(self._membership.extents)

    @property
    def history(self) -> list[Extent]:
        return self._membership.history

    @property
    def warnings(self) -> list[str]:
        of_runs = *self._earlier_warnings, *self._of_the_run()
        return [*self._equipment_warnings(), *of_runs, *self.trust.warnings, *self._membership.warnings]

    def _of_the_run(self) -> list[str]:
        run = self.run
        return [*run.placement.device_states.warnings, *run.step_watch.warnings] if run else []

    def _equipment_warnings(self) -> list[str]:
        """Once for all buses that have been in EMT, and not for each excerpt and its equivalent."""
        if not self.changes:
            return []
        ever = np.any([members for _, members in self._membership.extents], axis=0)
        if (key := ever.tobytes() + repr(self._points).encode()) != self._of_equipment[0]:
            self._of_equipment = key, self._stand_in(ever).warnings()
        return self._of_equipment[1]

    def _stand_in(self, members: Booleans) -> Excerpt:
        """With no true equivalent."""
        equivalent = Equivalent.of_resistors(len(far_ends(self._case, members)))
        return Excerpt(self._case, members, equivalent, self._faults.networks.zero, self._points)

    def prepare(self, actions: Sequence[Action], time: float) -> None:
        """Before anything else of an instant is switched."""
        for change in (action.change for action in actions):
            if isinstance(change, SetDomain):
                self._membership.choose(change, time)
                self._is_due = True
            elif isinstance(change, SetFault) and change.line and change.line.point not in self._points:
                self._points.append(change.line.point)
                self._is_due |= self.run is not None
        self.follow(time)

    def before_switching(self) -> Conditions | None:
        """For `switched`, if the excerpt could be made anew now."""
        if self.run and len(self.run.excerpt.ends) and not self.run.is_switching and not self.orders:
            return self._whole.conditions.copy()
        return None

    def switched(self, earlier: Earlier, changes: Sequence[Change], before: Conditions | None, time: float) -> None:
        """In RMS, which still stands solved as `before`, and not yet in EMT.

        So a new equivalent begins in the old steady state, and before any breaker that would hold it up.
        """
        if not (self.run and earlier):
            return
        excerpt = self.run.excerpt
        self.trust.note_switching(time)
        faults = [each for each in changes if isinstance(each, SetFault)]
        for change in faults:
            if change.fault and is_within(excerpt, change):
                self.trust.note_fault(change.bus, change.fault)
        if _reaches_outside(excerpt, earlier, faults):
            equivalent = self._equivalent()
            self.boundary.present_outside = equivalent.matrix()
            self._is_outdated = equivalent.differs_from(excerpt.equivalent)
            if self._is_outdated and before:
                self._remake(equivalent, before, time)
            self._is_due |= self._is_outdated
        self.boundary.follow(self._whole.conditions, self._faults)

    def _equivalent(self) -> Equivalent:
        ends = far_ends(self._case, self.members)
        return outside_of(self._case, self._whole.conditions, self._faults, self.members, ends)

    def follow(self, time: float) -> None:
        """Make the excerpt anew, if the regions or the grid around them have changed. RMS must stand solved."""
        if not self._is_due or (self.run and self.run.is_switching):
            return
        members = self._membership.possible(self._whole.conditions, self.trust.is_calm)
        if moves := (members != self.members).any():
            self._membership.become(members, time)
        if moves or self._is_outdated or self._has_new_points():
            self._remake(self._equivalent(), self._whole.conditions, time)
            self._switch_corrections()
        self._is_due = self._membership.is_waiting

    def _has_new_points(self) -> bool:
        excerpt = self.run and self.run.excerpt
        return bool(
            excerpt and any(excerpt.branch_place[each.row] != NONE for each in {*self._points} - {*excerpt.points})
        )

    def _remake(self, equivalent: Equivalent, conditions: Conditions, time: float) -> None:
        """`conditions` are those for which RMS stands solved."""
        whole, earlier = self._whole, self.run
        self._is_outdated = False
        whole.collect_devices()
        voltage = whole.solution()[: len(self.members)]
        position = float(round(time / self._step))
        if earlier:
            earlier.placement.collect_devices()
            boundary, before = self.boundary, self._steady(earlier.excerpt, conditions, voltage, position)
        self._open(equivalent, conditions, self._points, position)
        if run := self.run:
            if earlier:
                self.boundary.take_over(boundary)
            run.adopt_conditions(conditions, self._restarts)
            steady = self._steady(run.excerpt, conditions, voltage, position)
            if earlier:
                keep_transients(before._replace(values=earlier.placement.values), before, steady)
            run.begin(steady.values, whole.bus_part, damps=earlier is not None)

    def _open(
        self, equivalent: Equivalent, conditions: Conditions, points: Sequence[LinePoint], position: float
    ) -> None:
        self._earlier_warnings = list(dict.fromkeys([*self._earlier_warnings, *self._of_the_run()]))
        self.excerpts += 1
        self.run = None
        if self.members.any():
            excerpt = Excerpt(self._case, self.members, equivalent, self._faults.networks.zero, points)
            self.run = RegionRun(excerpt, self._whole, self._notes, position)
            self.run.breakers.orders = self.orders
            self.run.breakers.obeys_orders = self.obeys_orders
            self.wave_lines = max(self.wave_lines, int(excerpt.case.is_wave.sum()))
            self.trust.follow(excerpt)
            self.boundary = Boundary(excerpt)
            self.boundary.follow(conditions, self._faults)

    def _steady(self, excerpt: Excerpt, conditions: Conditions, voltage: Complexes, position: float) -> Devices:
        whole = self._whole
        self.boundary.note_voltages(voltage[self.boundary.buses])
        instant = instant_of(self._case, conditions, whole.values, voltage, self.boundary.sources)
        return in_steady_state(excerpt, instant, whole.values, position)

    def _switch_corrections(self) -> None:
        whole = self._whole
        table = table_of(self._case, Correction)
        is_end = np.isin(table.bus, self.run.excerpt.ends if self.run else [])
        toggled = table.unit[whole.conditions.online[table.unit] != is_end].tolist()
        for unit in toggled:
            whole.conditions.set_unit(unit, not whole.conditions.online[unit])
        whole.conditions.take_earlier()
        whole.start_or_stop(toggled)
        if toggled:  # a solve leaves out the buses that nothing feeds
            whole.change_circuit(None)

    def load_code(self) -> None:
        """Also of the regions that the scenario starts later, which would otherwise compile within the loop."""
        run, ever = self.run, self._case.ever_in_emt
        assert ever is not None
        if (ever & ~self.members).any():
            run = RegionRun(self._stand_in(ever), self._whole, {}, 0.0)
            run.begin(run.placement.values, self._whole.bus_part)
            load_solver()
        if run:
            run.placement.load_every_kernel()
            run.placement.load_code()

    def has_in_emt(self, raised: Raised) -> bool:
        return self.run is not None and self.run.excerpt.device_place[raised.device] != NONE

    def snapshot(self) -> dict[str, Array]:
        own: dict[str, Array] = {
            "due": np.array([self._is_due, self._is_outdated]),
            "waves": np.array(self.wave_lines),
            "points": np.array(self._points, dtype=float),
            "orders": np.array([(time, *order) for time, order in self.orders]),
            "warnings": np.array(self._earlier_warnings, dtype=str),
        }
        sections = {"trust": self.trust.snapshot(), "membership": self._membership.snapshot()}
        if run := self.run:
            own["divided"] = np.array(run.excerpt.points, dtype=float)
            sections["equivalent"] = run.excerpt.equivalent._asdict()
            sections["boundary"] = self.boundary.snapshot()
            sections["emt"] = run.snapshot()
        return own | joined(sections)

    def restore(self, snapshot: Mapping[str, Array], past_faults: list[Action]) -> None:
        self._membership.restore(section(snapshot, "membership"))
        self._is_due, self._is_outdated = snapshot["due"].tolist()
        self._points = _points(snapshot["points"])
        self.wave_lines = int(snapshot["waves"])
        self.orders[:] = [
            (at, Raised(int(device), int(row), by)) for at, device, row, by in snapshot["orders"].tolist()
        ]
        self._earlier_warnings = snapshot["warnings"].tolist()
        self.run = None
        self.excerpts += 1
        if "divided" in snapshot:
            self._open(
                Equivalent(**section(snapshot, "equivalent")), self._whole.conditions, _points(snapshot["divided"]), 0.0
            )
        self.trust.restore(section(snapshot, "trust"))
        if run := self.run:
            self.boundary.restore(section(snapshot, "boundary"))
            self.boundary.follow(self._whole.conditions, self._faults)
            listed = [each for each in past_faults if _can_hold(run.excerpt, each)]
            run.restore(section(snapshot, "emt"), listed, self._whole.bus_part)


def _reaches_outside(excerpt: Excerpt, earlier: Earlier, faults: Sequence[SetFault]) -> bool:
    return bool(
        (excerpt.branch_place[list(earlier.branches)] == NONE).any()
        or (excerpt.unit_place[list(earlier.units)] == NONE).any()
        or not excerpt.members[list(earlier.bus_shunts)].all()
        or not all(is_within(excerpt, each) for each in faults)
    )


def _points(rows: Floats) -> list[LinePoint]:
    return [LinePoint(int(row), along) for row, along in rows.tolist()]


def _can_hold(excerpt: Excerpt, action: Action) -> bool:
    fault = action.change
    assert isinstance(fault, SetFault)
    return is_within(excerpt, fault) and (not fault.line or fault.line.point in excerpt.points)
