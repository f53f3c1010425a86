"""The regions of a hybrid run as they come and go. All that are in EMT at one time make one excerpt."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from gridtear_common.arrays import Array, Booleans, Complexes, Floats
from gridtear_common.words import every
from simulator.case.units import NONE
from simulator.domains.hybrid.carrying import Devices, in_steady_state, keep_transients, sources_left
from simulator.domains.hybrid.changes import is_within
from simulator.domains.hybrid.components import Correction
from simulator.domains.hybrid.equivalent import Equivalent, outside_of, touching
from simulator.domains.hybrid.excerpt import Excerpt, Instant, far_ends
from simulator.domains.hybrid.extent import Extent, completed, extent_of
from simulator.domains.rms.faults import Faults
from simulator.domains.rms.sequences import load_solver
from simulator.engine.hybrid.boundary import Boundary, table_of
from simulator.engine.hybrid.quality import Trust
from simulator.engine.hybrid.region_run import Order, RegionRun
from simulator.engine.placement import Placement
from simulator.engine.snapshots import joined, section
from simulator.events.actions import Action, Change, SetDomain, SetFault
from simulator.events.conditions import Earlier
from simulator.events.orders import Raised
from simulator.grid.lookup import LinePoint

_WAITED = "buses could change their domain only once the waveforms had settled"
_KEPT = "end-emt left buses in EMT that cannot be parted from others there"
_UNCHANGED = "events found their buses already in that domain"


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
        assert case.first_in_emt is not None and case.settings.hybrid
        self._step = case.settings.hybrid.step
        self._chosen = case.first_in_emt.copy()
        self._wanted = completed(case, self._chosen)
        self._asked_at = 0.0
        self._points = list(dict.fromkeys(case.fault_points))
        self._is_due = bool(self._wanted.any())  # the excerpt may have to be made anew
        self._extents: list[tuple[float, Booleans]] = []
        self._earlier_warnings: list[str] = []
        self.members = np.zeros(len(case.grid.buses), dtype=bool)
        self.orders: list[Order] = []  # that EMT has carried out, and RMS not yet
        self.obeys_orders = True
        self.trust = Trust(case)
        self.excerpts = 0  # how many have been made
        self.wave_lines = 0  # the most that one of them has had

    @property
    def request(self) -> tuple[float, Booleans]:
        """The time of the last event, and the buses that are chosen since. Some may wait to change their domain."""
        return self._asked_at, self._chosen

    @property
    def changes(self) -> int:
        """How often buses have changed their domain."""
        return len(self._extents)

    @property
    def history(self) -> list[Extent]:
        return [extent_of(self._case, *each) for each in self._extents]

    @property
    def warnings(self) -> list[str]:
        found = [*self._earlier_warnings, *self._of_the_run(), *self.trust.warnings]
        if (self._wanted != self.members).any():
            buses = self._numbers(self._wanted != self.members)
            problem = f"buses that were to change their domain at {self._asked_at:g} s never did"
            found.append(f"{problem}, as the waveforms did not settle: {buses}")
        return found

    def _of_the_run(self) -> list[str]:
        run = self.run
        return [*run.excerpt.warnings, *run.placement.device_states.warnings, *run.step_watch.warnings] if run else []

    def _numbers(self, buses: Booleans) -> str:
        return every(self._case.grid.buses.number[np.flatnonzero(buses[: self._case.own_buses])].tolist())

    def prepare(self, actions: Sequence[Action], time: float) -> None:
        """Before anything else of an instant is switched."""
        for change in (action.change for action in actions):
            if isinstance(change, SetDomain):
                self._choose(change, time)
            elif isinstance(change, SetFault) and change.line and change.line.point not in self._points:
                self._points.append(change.line.point)
                self._is_due |= self.run is not None
        self.follow(time)

    def _choose(self, change: SetDomain, time: float) -> None:
        named = np.isin(np.arange(len(self._chosen)), change.buses)
        self._chosen[named] = change.in_emt
        earlier, self._wanted = self._wanted, completed(self._case, self._chosen)
        if not change.in_emt and (kept := named & self._wanted).any():
            self._notes[_KEPT].append(f"{self._numbers(kept)} at {time:g} s")
        elif (earlier == self._wanted).all():
            self._notes[_UNCHANGED].append(f"{self._numbers(named)} at {time:g} s")
        self._asked_at = time
        self._is_due = True

    def switched(self, earlier: Earlier, changes: Sequence[Change], time: float) -> None:
        """In RMS."""
        if self.run and earlier:
            self.trust.note_switching(time)
            self.boundary.follow(self._whole.conditions, self._faults)
            excerpt = self.run.excerpt
            for change in changes:
                if isinstance(change, SetFault) and change.fault and is_within(excerpt, change):
                    self.trust.note_fault(change.bus, change.fault)
            self._is_due |= bool(
                (excerpt.branch_place[list(earlier.branches)] == NONE).any()
                or (excerpt.unit_place[list(earlier.units)] == NONE).any()
                or not excerpt.members[list(earlier.bus_shunts)].all()
            )

    def follow(self, time: float) -> None:
        """Make the excerpt anew, if the regions or the grid around them have changed. RMS must stand solved."""
        if not self._is_due or (self.run and self.run.is_switching):
            return
        members = self._possible(time)
        if (members == self.members).all() and (members != self._wanted).any() and not self._has_new_points():
            return
        self._is_due = bool((members != self._wanted).any())
        ends = far_ends(self._case, members)
        equivalent = outside_of(self._case, self._whole.conditions, self._faults, members, ends)
        if (changed := members != self.members).any():
            self._extents.append((time, members))
            if time > self._asked_at + self._step:
                self._notes[_WAITED].append(f"{self._numbers(changed)} at {time:g} s")
        elif not self.run or not (equivalent.differs_from(self.run.excerpt.equivalent) or self._has_new_points()):
            return
        self._remake(members, equivalent, time)

    def _has_new_points(self) -> bool:
        excerpt = self.run and self.run.excerpt
        return bool(
            excerpt and any(excerpt.branch_place[each.row] != NONE for each in {*self._points} - {*excerpt.points})
        )

    def _possible(self, time: float) -> Booleans:
        """Buses leave once they are calm, and no fault changes its domain."""
        members = self._wanted
        if (leaving := self.members & ~members).any() and not self.trust.is_calm(leaving):
            members = members | self.members
        conditions = self._whole.conditions
        branches = [touching(self._case, each) for each in (members, self.members)]
        for key, (bus, _) in conditions.faults.items():
            line = conditions.faulted_lines.get(key)
            if (
                branches[0][line.point.row] != branches[1][line.point.row]
                if line
                else members[bus] != self.members[bus]
            ):
                return self.members
        return members

    def _remake(self, members: Booleans, equivalent: Equivalent, time: float) -> None:
        whole, earlier = self._whole, self.run
        whole.collect_devices()
        voltage = whole.solution()[: len(members)]
        position = float(round(time / self._step))
        before = boundary = None
        if earlier:
            boundary = self.boundary
            earlier.placement.collect_devices()
            before = self._steady(earlier.excerpt, voltage, position)
        self._open(members, equivalent, self._points, position)
        if run := self.run:
            if boundary:
                self.boundary.take_over(boundary)
            run.adopt_conditions(whole.conditions, self._restarts)
            steady = self._steady(run.excerpt, voltage, position)
            if earlier and before:
                left = sources_left(run.excerpt, earlier.excerpt)
                keep_transients(before._replace(values=earlier.placement.values), before, steady, left)
            run.begin(steady.values, whole.bus_part, damps=earlier is not None)
        self._switch_corrections()

    def _open(self, members: Booleans, equivalent: Equivalent, points: Sequence[LinePoint], position: float) -> None:
        self._earlier_warnings = list(dict.fromkeys([*self._earlier_warnings, *self._of_the_run()]))
        self.members = members
        self.excerpts += 1
        self.run = None
        if members.any():
            excerpt = Excerpt(self._case, members, equivalent, self._faults.networks.zero, points)
            self.run = RegionRun(excerpt, self._whole, self._notes, position)
            self.run.breakers.orders = self.orders
            self.run.breakers.obeys_orders = self.obeys_orders
            self.wave_lines = max(self.wave_lines, int(excerpt.case.is_wave.sum()))
            self.trust.follow(excerpt)
            self.boundary = Boundary(excerpt)
            self.boundary.follow(self._whole.conditions, self._faults)

    def _steady(self, excerpt: Excerpt, voltage: Complexes, position: float) -> Devices:
        case, whole = self._case, self._whole
        conditions = whole.conditions
        self.boundary.note_voltages(voltage[self.boundary.buses])
        voltage = np.where(conditions.live & (voltage != 0), voltage, case.point.voltage)
        size = np.abs(voltage / case.point.voltage)[case.units.bus]
        power = case.units.power * conditions.scale * conditions.online * size**2  # of a load's passive likeness
        for table, values in zip(case.tables, whole.values, strict=True):
            if table.model.kind == "source":
                active, reactive = (values[table.plan.rows[f"output:{name}_power"]] for name in ("active", "reactive"))
                power[table.unit] = (
                    (active + 1j * reactive) * case.units.base[table.unit] * conditions.running[table.unit]
                )
        instant = Instant(conditions, voltage, power, self.boundary.phasors[: len(excerpt.ends)])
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
            equivalent = Equivalent.of_resistors(len(far_ends(self._case, ever)))
            excerpt = Excerpt(self._case, ever, equivalent, self._faults.networks.zero, self._points)
            run = RegionRun(excerpt, self._whole, {}, 0.0)
            run.begin(run.placement.values, self._whole.bus_part)
            load_solver()
        if run:
            run.placement.load_every_kernel()
            run.placement.load_code()

    def has_in_emt(self, raised: Raised) -> bool:
        return self.run is not None and self.run.excerpt.device_place[raised.device] != NONE

    def snapshot(self) -> dict[str, Array]:
        own: dict[str, Array] = {
            "chosen": self._chosen.copy(),
            "asked": np.array([self._asked_at, self._is_due]),
            "waves": np.array(self.wave_lines),
            "points": np.array(self._points, dtype=float),
            "times": np.array([at for at, _ in self._extents]),
            "extents": np.array([members for _, members in self._extents], dtype=bool),
            "orders": np.array([(time, *order) for time, order in self.orders]),
            "warnings": np.array(self._earlier_warnings, dtype=str),
        }
        sections = {"trust": self.trust.snapshot()}
        if run := self.run:
            own["divided"] = np.array(run.excerpt.points, dtype=float)
            sections["equivalent"] = run.excerpt.equivalent._asdict()
            sections["boundary"] = self.boundary.snapshot()
            sections["emt"] = run.snapshot()
        return own | joined(sections)

    def restore(self, snapshot: Mapping[str, Array], past_faults: list[Action]) -> None:
        self._chosen = snapshot["chosen"].copy()
        self._wanted = completed(self._case, self._chosen)
        self._asked_at, self._is_due = float(snapshot["asked"][0]), bool(snapshot["asked"][1])
        self._points = _points(snapshot["points"])
        self.wave_lines = int(snapshot["waves"])
        self._extents = list(zip(snapshot["times"].tolist(), snapshot["extents"].copy(), strict=True))
        self.orders[:] = [
            (at, Raised(int(device), int(row), by)) for at, device, row, by in snapshot["orders"].tolist()
        ]
        self._earlier_warnings = snapshot["warnings"].tolist()
        self.run = None
        self.members = np.zeros(len(self._chosen), dtype=bool)
        self.excerpts += 1
        if "divided" in snapshot:
            self._open(
                self._extents[-1][1], Equivalent(**section(snapshot, "equivalent")), _points(snapshot["divided"]), 0.0
            )
        self.trust.restore(section(snapshot, "trust"))
        if run := self.run:
            self.boundary.restore(section(snapshot, "boundary"))
            listed = [each for each in past_faults if _can_hold(run.excerpt, each)]
            run.restore(section(snapshot, "emt"), listed, self._whole.bus_part)


def _points(rows: Floats) -> list[LinePoint]:
    return [LinePoint(int(row), along) for row, along in rows.tolist()]


def _can_hold(excerpt: Excerpt, action: Action) -> bool:
    fault = action.change
    assert isinstance(fault, SetFault)
    return is_within(excerpt, fault) and (not fault.line or fault.line.point in excerpt.points)
