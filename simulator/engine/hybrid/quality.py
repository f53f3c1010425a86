"""How far the waveforms of some buses are from a balanced sinusoid, and what that says of a region's size."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterable, Mapping

import numpy as np

from gridtear_common.arrays import Array, Booleans, Floats, Integers
from gridtear_common.words import every
from simulator.case.case import Case
from simulator.domains.emt.companion import FROM_PHASES, PHASES
from simulator.domains.emt.components import Bus
from simulator.domains.hybrid.excerpt import Excerpt
from simulator.domains.signals import Family, Reading, Selection
from simulator.engine.hybrid.boundary import table_of

SETTLING_CYCLES = 3  # after a switching, in which the meters are no measure of anything
LIMITS = {"unbalance": 0.2, "distortion": 0.02}  # per unit of the nominal voltage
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
    """From times and rows of `meters`: the largest of each of `LIMITS`, at some of the excerpt's buses.

    They are the negative sequence, and what the size of the space vector has beside the fundamental. The meters lag
    behind a swing, so the angle would tell nothing.
    """
    times, readings = zip(*rows, strict=True)
    values = np.stack([row.reshape(len(_ROWS), -1)[:, places] for row in readings], axis=1)
    alpha, beta = values[0] + 1j * values[1], values[2] + 1j * values[3]
    frame = np.exp(2j * np.pi * case.grid.frequency * np.array(times))[:, None]
    size = np.hypot(*np.tensordot(FROM_PHASES[:2], values[4:], 1))
    flaws = np.abs([0.5 * (alpha - 1j * beta), size - np.hypot((alpha * frame).real, (beta * frame).real)])
    return np.asarray(flaws.max(axis=1))


class Trust:
    """The last few rows of the meters, and the worst that each bus has seen as the far end of a tie."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._worst = np.zeros((len(LIMITS), len(case.grid.buses)))
        self._settled_at = 0.0
        self._excerpt: Excerpt | None = None
        self._unjudged: list[tuple[float, Floats]] = []
        self._recent = deque(self._unjudged, math.ceil(SETTLING_CYCLES / (case.grid.frequency * case.settings.step)))

    def follow(self, excerpt: Excerpt) -> None:
        self._judge()
        self._excerpt = excerpt
        self._recent.clear()

    def note_switching(self, time: float) -> None:
        self._settled_at = time + SETTLING_CYCLES / self._case.grid.frequency

    def watch(self, time: float, readings: Floats) -> None:
        self._recent.append((time, readings))
        if time > self._settled_at:
            self._unjudged.append((time, readings))
        if len(self._unjudged) >= _JUDGED_AT_ONCE:
            self._judge()

    def is_calm(self, buses: Booleans) -> bool:
        """Whether they have been, in the last few cycles."""
        assert self._excerpt
        if not self._recent or self._recent[-1][0] <= self._settled_at:
            return not (self._recent or self._settled_at)
        flaws = _flaws(self._case, self._recent, self._excerpt.bus_place[np.flatnonzero(buses)])
        return bool((flaws.max(axis=1) <= CALM).all())

    def _judge(self) -> Floats:
        if self._unjudged and (excerpt := self._excerpt):
            found = _flaws(self._case, self._unjudged, excerpt.bus_place[excerpt.ends])
            self._worst[:, excerpt.ends] = np.maximum(self._worst[:, excerpt.ends], found)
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
        beyond = worst > np.array(list(LIMITS.values()))[:, None]
        if not beyond.any():
            return []
        buses = self._case.grid.buses
        found = " and ".join(
            f"the {name} reached {own.max():.2f} pu (the limit is {limit:g})"
            for (name, limit), own in zip(LIMITS.items(), worst, strict=True)
            if own.max() > limit
        )
        wanted = every(np.unique(buses.number[buses.host[beyond.any(axis=0)]]).tolist())
        problem = f"a region in EMT is too small to be trusted: at its boundary {found}, which RMS cannot show"
        return [f"{problem}; add the buses {wanted}"]

    def snapshot(self) -> dict[str, Array]:
        recent = np.array([np.append(*each) for each in self._recent])
        return {"worst": self._judge().copy(), "settled_at": np.array(self._settled_at), "recent": recent}

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        """After `follow`."""
        self._unjudged = []
        self._worst, self._settled_at = snapshot["worst"].copy(), float(snapshot["settled_at"])
        self._recent.extend((float(row[0]), row[1:]) for row in snapshot["recent"])
