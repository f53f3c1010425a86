"""The RMS side of a hybrid run: the whole grid, with a place at each bus for a region's correction."""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from gridtear_common.arrays import Integers
from simulator.case.assignments import Fitting, ModelAssignment
from simulator.case.settings import Settings
from simulator.case.units import NONE
from simulator.domains.emt.companion import PHASES
from simulator.domains.emt.equipment import check_step
from simulator.domains.hybrid.components import Correction
from simulator.domains.hybrid.equivalent import touching
from simulator.domains.rms.domain import PhasorDomain
from simulator.domains.signals import Family, Reading


class Waveform(IntEnum):
    """By its signals' kind. A selection has the equipment for its target, and 3 * this + the phase for its row."""

    V = 0
    I = 1  # noqa: E741
    IG = 2
    ISC = 3


class HybridDomain(PhasorDomain):
    @staticmethod
    def equip(fitting: Fitting, settings: Settings) -> None:
        assert settings.hybrid
        check_step(settings.hybrid.step, fitting.point.grid.frequency, "--emt-step")
        settings.hybrid.steps_in(settings.step)
        PhasorDomain.equip(fitting, settings)
        buses = np.arange(len(fitting.point.grid.buses))
        fitting.assignments.append(ModelAssignment(Correction, len(fitting.units) + buses, {}))
        fitting.units = fitting.units.extended(buses, online=False, equipment="correction")

    def bus_signals(self) -> list[Family]:
        case = self._case
        ever = case.ever_in_emt
        assert ever is not None
        buses = np.flatnonzero(ever[: case.own_buses])
        numbers = case.grid.buses.number[buses].astype(str).tolist()
        rows = np.flatnonzero(touching(case, ever))
        units = np.flatnonzero(ever[case.grid.generators.bus])
        units = units[case.wires["current_real"].device[units] != NONE]
        return [
            *super().bus_signals(),
            _family(Waveform.V, numbers, buses, buses),
            _family(
                Waveform.I, [case.units.branch_labels[0][row] for row in rows], case.grid.branches.from_bus[rows], rows
            ),
            _family(Waveform.IG, [case.units.label(unit) for unit in units.tolist()], case.units.bus[units], units),
            _family(Waveform.ISC, numbers, buses, buses),
        ]


def _family(kind: Waveform, labels: list[str], bus: Integers, targets: Integers) -> Family:
    names = [f"{label}:{phase}" for label in labels for phase in PHASES]
    rows = np.tile(3 * kind + np.arange(3), len(labels))
    return Family(kind.name.lower(), names, Reading.WAVEFORM, np.repeat(bus, 3), np.repeat(targets, 3), rows)
