"""Where a fault sets off what phasors cannot show, however far from it that is."""

from __future__ import annotations

import numpy as np

from gridtear_common.arrays import Complexes, Floats, Integers
from simulator.case.case import Case
from simulator.domains.rms.sequences import SequenceNetworks, factors_of
from simulator.events.conditions import Conditions

# At each of these four, leaving the equipment in RMS begins to show beside a whole EMT run.
_CAPACITOR_VOLTAGE = 0.01  # per unit: the change across one in series, which then rings
_ROTOR_SHARE = 0.4  # a stator's change of current, and so its offset, over H: of the largest change of any P over H
_LOAD_SHARE = 0.01  # the power that a load's control makes up for after a lag: of the machines' changes of power
_FELT_SHARE = 0.03  # what one rotor feels of that power, over H: of the largest change of any P over H
_WATCHED_ROTORS = 3  # those that feel the most of all such loads
_MOST_BUSES = 60  # that are taken in, or named, for one fault


def neediest(need: Floats) -> Integers:
    buses = np.argsort(-need, kind="stable")[:_MOST_BUSES]
    return np.asarray(buses[need[buses] > 1])


class Reach:
    """By the grid as it is at the start."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._conditions = conditions = Conditions(case)
        self._factors = factors_of(SequenceNetworks(case, conditions).negative_matrix().transposed())

    def of_fault(self, bus: int, impedance: complex = 0j, phases: int = 3) -> Floats:
        """For each bus, its need of EMT. That is 1 where it begins to show."""
        case, conditions = self._case, self._conditions
        units, voltage = case.units, case.point.voltage
        response = self._response(bus)
        change = -response * voltage[bus] / (response[bus] + impedance) * (phases / 3) * conditions.live[bus]
        need = self._of_capacitors(change)
        rotors = np.flatnonzero(case.units_exporting("inertia") & conditions.running & (conditions.admittance != 0))
        terminal, admittance = voltage[units.bus[rotors]], conditions.admittance[rotors]
        internal = terminal + (units.power[rotors] / terminal).conjugate() / admittance
        power = internal * (admittance * change[units.bus[rotors]]).conjugate()
        if total := np.abs(power.real).sum():
            kicks = power / case.inertia[rotors]
            largest, lagging = np.abs(kicks.real).max(), self._lagging_power()
            np.maximum.at(need, units.bus[rotors], np.abs(kicks) / (_ROTOR_SHARE * largest))
            need = np.maximum(need, lagging * np.abs(change) / (_LOAD_SHARE * total))
            currents = lagging * (change / voltage).real * voltage / np.abs(voltage)
            felt = self._felt(currents, units.bus[rotors], np.abs(internal * admittance) / case.inertia[rotors])
            need = np.maximum(need, felt / (_FELT_SHARE * largest))
        return need

    def _response(self, bus: int, transposed: bool = False) -> Complexes:
        """Every voltage for a unit of current into a bus, or its voltage for one into each."""
        unit = (np.arange(len(self._case.grid.buses)) == bus).astype(complex)
        return np.asarray(self._factors.solve(unit, "T" if transposed else "N"))

    def _felt(self, currents: Complexes, rotor_bus: Integers, gains: Floats) -> Floats:
        """For the current into each bus: the most that it accelerates any of the rotors that feel them all the most."""
        watched = np.argsort(-gains * np.abs(self._factors.solve(currents)[rotor_bus]), kind="stable")[:_WATCHED_ROTORS]
        each = [
            gains[rotor] * np.abs(self._response(rotor_bus[rotor], transposed=True) * currents) for rotor in watched
        ]
        return np.asarray(np.max(each, axis=0))

    def _of_capacitors(self, change: Complexes) -> Floats:
        branches = self._case.grid.branches
        is_capacitor = (branches.impedance.imag < 0) & ~branches.is_transformer & branches.in_service
        ends = branches.from_bus[is_capacitor], branches.to_bus[is_capacitor]
        need = np.zeros(len(change))
        for end in ends:
            np.maximum.at(need, end, np.abs(change[ends[0]] - change[ends[1]]) / _CAPACITOR_VOLTAGE)
        return need

    def _lagging_power(self) -> Floats:
        """By bus, of the loads that are no passive impedance."""
        case = self._case
        lags = (case.units.power.real > 0) & (case.units.equipment == "load")
        for table in (each for each in case.tables if each.model.kind == "load"):
            lags[table.unit] = True
        power = np.abs(case.units.power) * lags * self._conditions.running
        return np.bincount(case.units.bus, power, len(case.grid.buses)).astype(float)
