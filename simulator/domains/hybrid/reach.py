"""Where a fault sets off what phasors cannot show: a series capacitor's resonance, or offsets in a machine's stator."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from gridtear_common.arrays import Floats
from simulator.case.case import Case
from simulator.domains.rms.sequences import SequenceNetworks, voltages_for
from simulator.events.conditions import Conditions

CAPACITOR_VOLTAGE = 0.02  # per unit: a change across one that rings on beyond what the traces may be off
# An offset makes a rotor's speed ripple by its current over 2 H w. At this share of the largest change of any P / 2 H,
# that and the braking that comes with it are about a fortieth of the swing after a fault of five cycles.
ROTOR_SHARE = 0.4


class Reach:
    """By the grid as it is at the start."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._conditions = Conditions(case)

    @cached_property
    def _networks(self) -> SequenceNetworks:
        return SequenceNetworks(self._case, self._conditions)

    def of_fault(self, bus: int, impedance: complex = 0j) -> Floats:
        """For each bus, its need of EMT in a fault on three phases. It is 1 where that begins to matter."""
        case, conditions = self._case, self._conditions
        branches, units, voltage = case.grid.branches, case.units, case.point.voltage
        need = np.zeros(len(voltage))
        response = voltages_for(self._networks.negative_matrix().transposed(), np.arange(len(need)) == bus)
        change = -response * voltage[bus] / (response[bus] + impedance)
        is_capacitor = (branches.impedance.imag < 0) & ~branches.is_transformer & branches.in_service
        ends = branches.from_bus[is_capacitor], branches.to_bus[is_capacitor]
        for end in ends:
            np.maximum.at(need, end, np.abs(change[ends[0]] - change[ends[1]]) / CAPACITOR_VOLTAGE)
        rotors = np.flatnonzero(case.units_exporting("inertia") & conditions.running & (conditions.admittance != 0))
        terminal, admittance = voltage[units.bus[rotors]], conditions.admittance[rotors]
        internal = terminal + (units.power[rotors] / terminal).conjugate() / admittance
        kicks = internal * (admittance * change[units.bus[rotors]]).conjugate() / case.inertia[rotors]
        if largest := np.abs(kicks.real).max(initial=0.0):
            np.maximum.at(need, units.bus[rotors], np.abs(kicks) / (ROTOR_SHARE * largest))
        return need * conditions.live[bus]
