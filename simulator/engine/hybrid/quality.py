"""How far the waveforms of some buses are from a balanced sinusoid, and what that says of a region's size."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Mapping
from functools import cached_property

import numpy as np

from gridtear_common.arrays import Array, Booleans, Floats, Integers
from gridtear_common.words import every
from simulator.case.case import Case
from simulator.domains.emt.companion import FROM_PHASES, PHASES
from simulator.domains.emt.components import Bus
from simulator.domains.hybrid.excerpt import Excerpt
from simulator.domains.hybrid.reach import Reach, neediest
from simulator.domains.signals import Family, Reading, Selection
from simulator.engine.hybrid.boundary import table_of
from simulator.events.kinds import Fault

SETTLING_CYCLES = 3  # after a switching, in which waveforms are distorted anywhere
_METERING_CYCLES = 1.5  # and in which the meters take the jump for an unbalance
LIMITS = {"unbalance": 0.2, "distortion": 0.15}  # per unit of the nominal voltage
_DIRE_NEED = 5  # as `Reach` has it: a speed is then off by about a tenth of its swing, or a voltage by 0.02
CALM = 0.01, 0.003  # the same, with which a bus may leave EMT. Off the nominal frequency, a meter shows some of both
_JUDGED_AT_ONCE = 64  # rows: one alone would take as long as some steps
_ROWS = (
    *(f"memory:{wave}.{part}" for wave in ("alpha", "beta") for part in ("real", "imaginary")),
    *(f"output:phase_{phase}" for phase in PHASES),
)


def meters(excerpt: Excerpt) -> Selection:
    table = table_of(excerpt.case, Bus)
    rows = np.repeat([table.plan.rows[name] for name in _ROWS], len(excerpt.buses))
    buses = np.tile(np.arange(len(excerpt.buses)), len(_ROWS))
    return Family("", [], Reading.DEVICE, buses, table.first + buses, rows).selection


def _flaws(case: Case, rows: Iterable[tuple[float, Floats]], places: Integers) -> Floats:
    """From times and rows of `meters`: each of `LIMITS`, by row, at some of the excerpt's buses.

    They are the negative sequence, and what the size of the space vector has beside the fundamental. The meters lag
    behind a swing, so the angle would tell nothing.
    """
    times, readings = zip(*rows, strict=True)
    values = np.stack([row.reshape(len(_ROWS), -1)[:, places] for row in readings], axis=1)
    alpha, beta = values[0] + 1j * values[1], values[2] + 1j * values[3]
    frame = np.exp(2j * np.pi * case.grid.frequency * np.array(times))[:, None]
    size = np.hypot(*np.tensordot(FROM_PHASES[:2], values[4:], 1))
    return np.abs([0.5 * (alpha - 1j * beta), size - np.hypot((alpha * frame).real, (beta * frame).real)])


class Trust:
    """The last few rows of the meters, and the worst that each bus has seen as the far end of a tie."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._worst = np.zeros((len(LIMITS), len(case.grid.buses)))
        self._switched_at = -math.inf
        self._faults: list[tuple[int, complex, int, Booleans]] = []  # bus, impedance, phases, and the buses then in EMT
        self._needy = np.zeros(len(case.grid.buses), dtype=bool)
        self._excerpt: Excerpt | None = None
        self._unjudged: list[tuple[float, Floats]] = []
        self._recent = deque(self._unjudged, math.ceil(SETTLING_CYCLES / (case.grid.frequency * case.settings.step)))

    def follow(self, excerpt: Excerpt) -> None:
        self._judge()
        self._excerpt = excerpt
        self._recent.clear()

    def note_switching(self, time: float) -> None:
        self._judge()
        self._switched_at = time

    def note_fault(self, bus: int, fault: Fault) -> None:
        """Within a region."""
        assert self._excerpt
        self._faults.append((bus, complex(fault.r, fault.x), len(fault.phases), self._excerpt.members))

    def _cycles(self, time: float) -> float:
        return (time - self._switched_at) * self._case.grid.frequency

    def watch(self, time: float, readings: Floats) -> None:
        self._recent.append((time, readings))
        if self._cycles(time) > _METERING_CYCLES:
            self._unjudged.append((time, readings))
        if len(self._unjudged) >= _JUDGED_AT_ONCE:
            self._judge()

    def is_calm(self, buses: Booleans) -> bool:
        """Whether they have been, in the last few cycles."""
        assert self._excerpt
        if not self._recent or self._cycles(self._recent[-1][0]) <= SETTLING_CYCLES:
            return self._switched_at < 0
        flaws = _flaws(self._case, self._recent, self._excerpt.bus_place[np.flatnonzero(buses)])
        return bool((flaws.max(axis=(1, 2)) <= CALM).all())

    def _judge(self) -> Floats:
        if self._unjudged and (excerpt := self._excerpt):
            found = _flaws(self._case, self._unjudged, excerpt.bus_place[excerpt.ends])
            found[1, [self._cycles(time) <= SETTLING_CYCLES for time, _ in self._unjudged]] = 0.0
            self._worst[:, excerpt.ends] = np.maximum(self._worst[:, excerpt.ends], found.max(axis=1))
        self._unjudged = []
        return self._worst

    @property
    def unbalance(self) -> float:
        return float(self._judge()[0].max())

    @property
    def distortion(self) -> float:
        return float(self._judge()[1].max())

    @property
    def warnings(self) -> list[str]:
        worst = self._judge()
        wanted = (worst > np.array(list(LIMITS.values()))[:, None]).any(axis=0)
        causes = [
            f"the {name} at its boundary reached {own.max():.3f} pu (the limit is {limit:g})"
            for (name, limit), own in zip(LIMITS.items(), worst, strict=True)
            if own.max() > limit
        ]
        if (shaken := self._shaken()).any():
            causes.append("a fault in it shook series capacitors, machines or controlled loads outside it")
        if not causes:
            return []
        buses = self._case.grid.buses
        numbers = every(np.unique(buses.number[buses.host[wanted | shaken]]).tolist())
        return [f"a region in EMT is too small to be trusted, as {' and '.join(causes)}; add the buses {numbers}"]

    def _shaken(self) -> Booleans:
        """It takes factors of the whole grid, and so waits until it is asked for."""
        for bus, impedance, phases, members in self._faults:
            need = self._reach.of_fault(bus, impedance, phases) * ~members
            if need.max() > _DIRE_NEED:
                self._needy[neediest(need)] = True
        self._faults = []
        return self._needy

    @cached_property
    def _reach(self) -> Reach:
        return Reach(self._case)

    def snapshot(self) -> dict[str, Array]:
        return {
            "worst": self._judge().copy(),
            "needy": self._shaken().copy(),
            "switched_at": np.array(self._switched_at),
            "recent": np.array([np.append(*each) for each in self._recent]),
        }

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        """After `follow`."""
        self._unjudged, self._faults = [], []
        self._worst, self._needy = snapshot["worst"].copy(), snapshot["needy"].copy()
        self._switched_at = float(snapshot["switched_at"])
        self._recent.extend((float(row[0]), row[1:]) for row in snapshot["recent"])
