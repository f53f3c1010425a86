"""Breakers: each pole of a branch, a unit or a fault opens at a zero of its own current."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from gridtear_common.arrays import Array, Booleans, Floats
from simulator.case.assignments import NONE
from simulator.domains.emt.companion import PHASES
from simulator.domains.emt.continuity import carry_over
from simulator.domains.emt.domain import WaveformDomain
from simulator.domains.emt.faults import faulted_buses
from simulator.domains.signals import Catalogue
from simulator.domains.switching import Switching
from simulator.engine.placement import Placement
from simulator.engine.recording import Recording
from simulator.events.actions import Action, SetBranches, SetFault, SetUnit, describe

NO_CURRENT = 1e-6
_DAMPED = "a fault's reactance would ring with its bus too fast for the step, and was given a damper"
PATIENT_CYCLES = 2  # an offset may keep a current from zero: after these, its least value must do
LONGEST_CYCLES = 3


@dataclass
class Arc:
    """A breaker whose contacts have parted."""

    unit: int
    fault: int  # its key, or NONE for a branch or a source
    since: float
    burning: Booleans  # for each phase, like the next two
    last: Floats = field(default_factory=lambda: np.full(3, np.nan))
    least: Floats = field(default_factory=lambda: np.full(3, np.inf))

    def watch(self, current: Floats, cycles: float) -> tuple[bool, bool]:
        """Put out the phases that can go. Returns whether any did, and whether one of those had no zero."""
        size = np.abs(current)
        natural = (size < NO_CURRENT) | (current * self.last < 0)
        forced = (size <= 1.02 * self.least) & (cycles > PATIENT_CYCLES) | (cycles > LONGEST_CYCLES)
        ended = self.burning & (natural | forced)
        self.burning = self.burning & ~ended
        self.last = current.copy()
        self.least = np.minimum(self.least, size)
        return bool(ended.any()), bool((ended & ~natural).any())


class Breakers(Switching):
    def __init__(self, placement: Placement, read: Callable[[Recording], Floats]) -> None:
        super().__init__(placement, read)
        assert isinstance(placement.domain, WaveformDomain)
        self._domain = placement.domain
        self._arcs: dict[tuple[int, int], Arc] = {}  # by unit and fault
        self._meters: dict[tuple[int, ...], Recording] = {}

    @property
    def is_waiting(self) -> bool:
        return bool(self._arcs)

    def interrupts(self, time: float) -> bool:
        units = tuple(arc.unit for arc in self._arcs.values())
        if not units:
            return False
        if units not in self._meters:
            family = self._domain.phase_signals("i", [""] * len(units), np.array(units))
            self._meters = {units: Recording(Catalogue([family]).whole("i"))}
        found = False
        for arc, current in zip(self._arcs.values(), self._read(self._meters[units]).reshape(-1, 3), strict=True):
            ended, chopped = arc.watch(current, (time - arc.since) * self._case.grid.frequency)
            found |= ended
            if chopped:
                subject = f"breakers found no current zero in {PATIENT_CYCLES} cycles, and cut their current off"
                bus = self._case.grid.buses.number[self._case.units.bus[arc.unit]]
                self._notes[subject].append(f"bus {bus} at {time:g} s")
        return found

    def apply(self, actions: list[Action], time: float) -> bool:
        placement = self._placement
        conditions = self._conditions
        domain = self._domain
        case = self._case
        was_live = conditions.live
        was_running = conditions.running(case)
        were_closed = self._positions()
        placement.collect_devices()
        for action in actions:
            if not self._part_contacts(action, time):
                self._change(action)
        self.interrupts(time)  # a pole that carries nothing opens at once
        solution = placement.solution()
        buses = 3 * len(case.grid.buses)
        voltages = solution[:buses]
        paths = solution[domain.nodes :]
        self._follow_arcs()
        conditions.find_islands(case)
        self._note_dead(was_live & ~conditions.live, time)
        solution = np.concatenate([voltages, np.zeros(len(domain.open_poles)), paths])
        joined = conditions.running(case) & ~was_running
        carry_over(case, domain, conditions, placement.device_states.values, solution, joined)
        self._note_faults(actions)
        placement.send_devices()
        placement.send_network(solution)
        return not np.array_equal(were_closed, self._positions())

    def _positions(self) -> Booleans:
        return np.append(self._conditions.closed, self._conditions.online[: self._case.units.generators])

    def _part_contacts(self, action: Action, time: float) -> bool:
        """Begin an opening, or call one off. False if the action is still to be carried out."""
        conditions = self._conditions
        own = self._domain.units
        match action.change:
            case SetFault(key, bus, None) if key in conditions.faults:
                burning = np.array([phase in conditions.faults[key][1].phases.lower() for phase in PHASES])
                self._arcs[int(own.fault[bus]), key] = Arc(int(own.fault[bus]), key, time, burning)
                return True
            case SetBranches(rows, closing):
                units = own.branch[rows].tolist()
                were_closed = conditions.closed[rows].tolist()
            case SetUnit(unit, closing) if self._case.wires["phase_a"].device[unit] != NONE:
                units = [unit]
                were_closed = [bool(conditions.online[unit])]
            case _:
                return False
        if closing:
            called_off = [self._arcs.pop((unit, NONE), None) for unit in units]
            return any(called_off) and all(were_closed)
        new = [
            unit for unit, closed in zip(units, were_closed, strict=True) if closed and (unit, NONE) not in self._arcs
        ]
        if not new:
            self._notes["events found their breaker already in that position"].append(describe(action.event))
        self._arcs |= {(unit, NONE): Arc(unit, NONE, time, np.ones(3, dtype=bool)) for unit in new}
        return True

    def _follow_arcs(self) -> None:
        """Bring the conditions and the open poles up with the phases that still burn."""
        conditions = self._conditions
        own = self._domain.units
        branch = self._case.units.branch
        for arc in self._arcs.values():
            if arc.fault != NONE:
                bus, fault = conditions.faults.pop(arc.fault)
                if phases := "".join(np.array(list(PHASES))[arc.burning]):
                    conditions.faults[arc.fault] = bus, replace(fault, phases=phases)
            elif not arc.burning.any():
                conditions.online[arc.unit] = False
                if branch[arc.unit] != NONE:
                    conditions.closed[branch[arc.unit]] = False
        self._arcs = {key: arc for key, arc in self._arcs.items() if arc.burning.any()}
        self._domain.open_poles = [
            (arc.unit, int(phase))
            for arc in self._arcs.values()
            if arc.fault == NONE
            for phase in np.flatnonzero(~arc.burning)
        ]
        conditions.online[own.branch] = conditions.closed
        conditions.online[own.fault] = False
        conditions.online[own.fault[[bus for bus, _ in conditions.faults.values()]]] = True

    def _note_faults(self, actions: list[Action]) -> None:
        conditions = self._conditions
        domain = self._domain
        grounding = self._case.settings.grounding
        for action in actions:
            if isinstance(change := action.change, SetFault) and change.fault and change.key in conditions.faults:
                faulted = faulted_buses(conditions, domain.shunts(conditions)[""], domain.prewarp)[change.bus]
                if faulted.damper.any():
                    self._notes[_DAMPED].append(describe(action.event))
                if len(change.fault.phases) < 3 and domain.zero.assumed.any():
                    subject = (
                        f"{np.count_nonzero(domain.zero.assumed)} branches have no zero-sequence data, so lines have "
                        f"{grounding.zero_impedance_ratio:g} times their impedance and transformers are "
                        f"{grounding.winding}, which matters to"
                    )
                    self._notes[subject].append(describe(action.event))

    def snapshot(self) -> dict[str, Array]:
        arcs = [[arc.unit, arc.fault, arc.since, *arc.burning, *arc.last, *arc.least] for arc in self._arcs.values()]
        return {**super().snapshot(), "arcs": np.array(arcs, dtype=float).reshape(-1, 12)}

    def restore(self, snapshot: dict[str, Array], past_faults: list[Action]) -> None:
        arcs = [Arc(int(row[0]), int(row[1]), row[2], row[3:6] != 0, row[6:9], row[9:]) for row in snapshot["arcs"]]
        self._arcs = {(arc.unit, arc.fault): arc for arc in arcs}
        clearing = {arc.fault for arc in arcs}

        def is_done(action: Action) -> bool:
            assert isinstance(action.change, SetFault)
            return action.change.fault is not None or action.change.key not in clearing

        super().restore(snapshot, list(filter(is_done, past_faults)))
        self._follow_arcs()
