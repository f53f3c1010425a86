"""Breakers: each pole of a branch, a unit or a fault opens at a zero of its own current."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gridtear_common.arrays import Array, Booleans, Floats
from simulator.case.case import Case
from simulator.case.units import NONE
from simulator.domains.emt.circuit import WaveformCircuit
from simulator.domains.emt.companion import PHASES
from simulator.domains.emt.components import TO_FROM_SIDE
from simulator.domains.emt.continuity import carry_over
from simulator.domains.emt.faults import faulted_buses
from simulator.domains.emt.paths import pole_of
from simulator.domains.signals import Selection, wire_signals
from simulator.domains.switching import NO_CURRENT, Ranks, Switching
from simulator.events.actions import Action, Change, SetBranches, SetFault, SetUnit, describe
from simulator.events.conditions import Conditions, Earlier
from simulator.events.kinds import Fault
from simulator.events.orders import Raised
from simulator.network.updating.changes import difference

_DAMPED = "a fault's reactance would ring with its bus too fast for the step, and was given a damper"
PATIENT_CYCLES = 2  # an offset may keep a current from zero: after these, its least value must do
LONGEST_CYCLES = 3
_CHOPPED = f"breakers found no current zero in {PATIENT_CYCLES} cycles, and cut their current off"
OWN_NOTES = _DAMPED, _CHOPPED  # which RMS would not make
_FEW_BUSES = 1000  # so few are soon torn anew, and the room that a fault took in their factors would slow every step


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
    """While only some poles are open the factors stay as they are, and the loop makes up for those poles."""

    def __init__(self, case: Case, conditions: Conditions, ranks: Ranks, circuit: WaveformCircuit) -> None:
        super().__init__(case, conditions, ranks)
        self._circuit = circuit
        self._arcs: dict[tuple[int, int], Arc] = {}  # by unit and fault
        self._watched: list[tuple[Arc, int]] = []  # the phases that burn, as the loop has them
        self._looked_at = -1.0
        self._paths_changed = False

    @property
    def look_by(self) -> float | None:
        if not self._arcs:
            return None
        return min(arc.since for arc in self._arcs.values()) + PATIENT_CYCLES / self._case.grid.frequency

    def interrupts(self, time: float) -> bool:
        return time != self._looked_at and self._look(time, self._currents_in_the_loop())

    def _currents_in_the_loop(self) -> Floats | None:
        """Of each arc's phases that burn, unless it has taken no step with these poles."""
        present = self._ranks.pole_currents[0]
        if not np.isfinite(present).all():
            return None
        found = {(id(arc), phase): size for (arc, phase), size in zip(self._watched, present.tolist(), strict=True)}
        arcs = self._arcs.values()
        return np.array([np.sign(arc.last) * [found.get((id(arc), phase), 0.0) for phase in range(3)] for arc in arcs])

    def _look(self, time: float, currents: Floats | None = None) -> bool:
        """Put out the phases that can go."""
        if not self._arcs:
            return False
        self._looked_at = time
        self._adopt_least_currents()
        if currents is None:
            units = np.array([arc.unit for arc in self._arcs.values()])
            currents = self._ranks.read_now(self._circuit.phase_signals("", [], units).selection).reshape(-1, 3)
        found = False
        for arc, current in zip(self._arcs.values(), currents, strict=True):
            ended, chopped = arc.watch(current, (time - arc.since) * self._case.grid.frequency)
            found |= ended
            if chopped:
                bus = self._case.grid.buses.number[self._case.units.bus[arc.unit]]
                self._notes[_CHOPPED].append(f"bus {bus} at {time:g} s")
        return found

    def _adopt_least_currents(self) -> None:
        for (arc, phase), least in zip(self._watched, self._ranks.pole_currents[1], strict=True):
            arc.least[phase] = min(arc.least[phase], least)

    def _bus_voltage(self, bus: int) -> complex:
        unit = self._circuit.units.bus[[bus]]
        parts = (wire_signals(self._case, "", f"positive.{part}", unit, []).selection for part in ("real", "imaginary"))
        return complex(*self._ranks.read_now(Selection.joined(*parts)))

    def apply(self, actions: Sequence[Action], raised: Sequence[Raised], time: float) -> Earlier:
        earlier = super().apply(actions, raised, time)
        self._note_faults(actions)
        self._send_poles()
        return earlier

    def _change(self, change: Change, time: float) -> bool:
        """An opening only begins here, and a closing may call one off."""
        conditions = self._conditions
        own = self._circuit.units
        match change:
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
                return super()._change(change, time)
        if closing:
            called_off = [self._arcs.pop((unit, NONE), None) for unit in units]
            return super()._change(change, time) or any(called_off)
        new = [
            unit for unit, closed in zip(units, were_closed, strict=True) if closed and (unit, NONE) not in self._arcs
        ]
        self._arcs |= {(unit, NONE): Arc(unit, NONE, time, np.ones(3, dtype=bool)) for unit in new}
        return bool(new)

    def _finish_changes(self, time: float) -> None:
        if time != self._looked_at or any(arc.since == time for arc in self._arcs.values()):
            self._look(time)  # a pole that carries nothing opens at once
        self._follow_arcs()

    def _follow_arcs(self) -> None:
        """Bring the conditions up with the phases that still burn."""
        conditions = self._conditions
        own = self._circuit.units
        for arc in self._arcs.values():
            if arc.fault in conditions.faults:
                bus, fault = conditions.faults[arc.fault]
                arc.burning &= fault.grounded or np.count_nonzero(arc.burning) > 1  # one alone has no way back
                phases = "".join(np.array(list(PHASES))[arc.burning])
                if sorted(phases) != sorted(fault.phases.lower()):
                    left = replace(fault, phases=phases) if phases else None
                    conditions.set_fault(arc.fault, bus, left, conditions.faulted_lines.get(arc.fault))
            elif arc.fault != NONE:  # its line has just opened
                continue
            elif not arc.burning.any() and self._case.units.equipment[arc.unit] == "series":
                conditions.set_branch(int(self._case.units.row[arc.unit]), False)
            elif not arc.burning.any():
                conditions.set_unit(arc.unit, False)
        present = {NONE, *conditions.faults}
        self._arcs = {key: arc for key, arc in self._arcs.items() if arc.burning.any() and arc.fault in present}
        of_branches = np.append(own.branch, own.far_end)
        closed = conditions.closed[self._case.units.row[of_branches]]
        for unit in of_branches[conditions.online[of_branches] != closed].tolist():
            conditions.set_unit(unit, not conditions.online[unit])
        faulted = {int(own.fault[bus]) for bus, _ in conditions.faults.values()}
        for unit in faulted ^ set(own.fault[conditions.online[own.fault]].tolist()):
            conditions.set_unit(unit, unit in faulted)
        opening = [arc.unit for arc in self._arcs.values() if arc.fault == NONE and not arc.burning.all()]
        self._paths_changed = any(map(self._circuit.heeds_first_pole, set(opening) ^ set(self._circuit.opening)))
        self._circuit.opening = opening
        units = self._case.units
        conditions.opening = [int(units.row[unit]) for unit in opening if units.equipment[unit] == "series"]

    def _switch_circuit(self, earlier: Earlier) -> None:
        circuit = self._circuit
        conditions = self._conditions
        if not (earlier or self._paths_changed):
            return
        shunts = circuit.shunts(conditions)
        carry_over(self._case, circuit, conditions, earlier, shunts, self._ranks)
        for row in (row for row, (_, tap) in earlier.branches.items() if tap != conditions.taps[row]):
            [device] = self._case.devices_of(int(circuit.units.branch[row]))
            rows = self._case.tables[self._case.locate(device)[0]].plan.rows
            ratio = 1 / conditions.taps[row].conjugate()
            values = ratio.real, ratio.imag, circuit.zero.at_from[row] * abs(ratio)
            for name, value in zip(TO_FROM_SIDE, values, strict=True):
                self._ranks.set_value(device, rows[f"setpoint:{name}"], float(value))
        before = circuit.latest
        change = difference(before, circuit.whole(conditions, shunts))
        is_clean_again = earlier.faults_changed and not conditions.faults and len(self._case.grid.buses) <= _FEW_BUSES
        self._ranks.change_circuit(None if is_clean_again else change)

    def _send_poles(self) -> None:
        paths = self._circuit.latest.paths
        first = self._circuit.nodes
        poles = []
        self._watched = []
        for arc in self._arcs.values():
            # A source's signal is the current that it delivers, and all others are the current that leaves the bus.
            sign = -1.0 if arc.unit < self._case.units.generators else 1.0
            for phase in np.flatnonzero(arc.burning).tolist():
                poles.append(pole_of(paths, first, arc.unit, phase, sign * float(np.sign(arc.last[phase]))))
                self._watched.append((arc, phase))
            if arc.fault == NONE:
                poles += [
                    pole_of(paths, first, arc.unit, phase, None) for phase in np.flatnonzero(~arc.burning).tolist()
                ]
        self._ranks.watch_poles(poles)

    def _note_faults(self, actions: Sequence[Action]) -> None:
        conditions = self._conditions
        circuit = self._circuit
        for action in actions:
            if isinstance(change := action.change, SetFault) and change.fault and change.key in conditions.faults:
                faulted = faulted_buses(conditions, circuit.shunts(conditions)[""], circuit.prewarp)[change.bus]
                if faulted.damper.any():
                    self._notes[_DAMPED].append(describe(action.event))

    def _assumed_for(self, fault: Fault) -> str:
        return self._circuit.zero.assumed_for(fault, self._case.settings.grounding)

    def snapshot(self) -> dict[str, Array]:
        self._adopt_least_currents()
        arcs = [[arc.unit, arc.fault, arc.since, *arc.burning, *arc.last, *arc.least] for arc in self._arcs.values()]
        return {**super().snapshot(), "arcs": np.array(arcs, dtype=float).reshape(-1, 12)}

    def restore(self, snapshot: Mapping[str, Array], past_faults: list[Action], solution: Array) -> Array:
        arcs = [
            Arc(int(row[0]), int(row[1]), row[2], row[3:6] != 0, row[6:9], row[9:]) for row in snapshot["arcs"].copy()
        ]
        self._arcs = {(arc.unit, arc.fault): arc for arc in arcs}
        self._looked_at = -1.0
        clearing = {arc.fault for arc in arcs}

        def is_done(action: Action) -> bool:
            assert isinstance(action.change, SetFault)
            return action.change.fault is not None or action.change.key not in clearing

        super().restore(snapshot, list(filter(is_done, past_faults)), solution)
        self._follow_arcs()
        self._conditions.take_earlier()
        circuit = self._circuit
        circuit.whole(self._conditions, circuit.shunts(self._conditions))
        self._send_poles()
        # Format 1 has a node for each open pole, between the buses and the paths.
        return np.concatenate([solution[: circuit.nodes], solution[circuit.nodes - circuit.unknowns :]])
