"""Watches the angles for machines, and grid-forming inverters, that lose synchronism."""

from __future__ import annotations

import numpy as np

from gridtear_common.arrays import Array, Floats
from gridtear_common.words import counted, every
from simulator.case.case import Case
from simulator.engine.sources import Sources
from simulator.events.conditions import Conditions

SLIP_DEGREES = 180.0


class Synchronism:
    """A machine is lost once it has moved half a turn against its island's centre of inertia."""

    def __init__(self, case: Case, sources: Sources) -> None:
        self._case = case
        self.units = sources.units
        self._has_rotor = sources.has_angle
        self.inertia = case.inertia[self.units]
        self.interval = 0.02 if len(self.units) <= 1000 else 0.1  # seconds between looks
        self.lost_at = np.full(len(self.units), np.nan)
        self._origin = np.full(len(self.units), np.nan)  # each angle when it joined its island; NaN until seen
        self._last = np.zeros(1 + len(self.units))  # the time, then how far each had moved
        self.islands: list[Array] = []  # the running machines of each, by their places in `units`

    def follow(self, conditions: Conditions) -> None:
        """Take note of the islands. Machines that join again may have turned whole circles apart."""
        for members in self.islands:
            turns = np.round(self._centre(self._last[None, 1:], members)[0] / 360)
            self._origin[members] += 360 * turns
            self._last[1 + members] -= 360 * turns
        running = conditions.running[self.units]
        self._origin[~running] = np.nan
        island = conditions.island[self._case.units.bus[self.units]]
        self.islands = [np.flatnonzero(running & (island == each)) for each in np.unique(island[running])]
        self._running = running

    def _centre(self, moved: Floats, members: Array) -> Floats:
        in_step = np.isnan(self.lost_at[members]) & ~np.isnan(self._origin[members])
        weights = self.inertia[members] * np.where(in_step, 1.0, 1e-30)
        return moved[:, members] @ (weights / weights.sum())

    def _admit(self, angles: Floats) -> None:
        """A machine that is seen for the first time has moved just as far as its island."""
        moved = np.nan_to_num(angles - self._origin)[None]
        for members in self.islands:
            centre = self._centre(moved, members)[0]
            new = members[np.isnan(self._origin[members])]
            self._origin[new] = angles[new] - centre
            self._last[1 + new] = centre

    def watch(self, times: Floats, angles: Floats) -> None:
        if (np.isnan(self._origin) & self._running).any():
            self._admit(angles[0])
        moved = angles - self._origin
        # Mostly all that run are close together, which is much sooner seen than that each island's are.
        if self.islands and (np.fmax.reduce(moved, axis=1) - np.fmin.reduce(moved, axis=1)).max() > SLIP_DEGREES:
            for members in self.islands:
                together = moved if len(members) == moved.shape[1] else moved.take(members, axis=1)
                if np.ptp(together, axis=1).max() > SLIP_DEGREES:
                    self._find_losses(np.append(self._last[0], times), np.vstack([self._last[1:], moved]), members)
        self._last = np.concatenate([times[-1:], moved[-1]])
        self._last[np.isnan(self._last)] = 0.0

    def passes_over(self, parting: float) -> bool:
        """Whether no machine can be lost, if no two move further apart than this from where they were last seen."""
        return all(np.ptp(self._last[1 + members]) + parting < SLIP_DEGREES for members in self.islands)

    def _find_losses(self, times: Floats, moved: Floats, members: Array) -> None:
        row = 1
        while len(watched := members[np.isnan(self.lost_at[members])]):  # each loss moves the centre for the others
            apart = np.abs(moved[:, watched] - self._centre(moved, members)[:, None])
            beyond = np.flatnonzero(apart[row:].max(axis=1) > SLIP_DEGREES)
            if not len(beyond):
                return
            row += beyond[0]
            lost = apart[row] > SLIP_DEGREES
            before = np.minimum(apart[row - 1, lost], SLIP_DEGREES)
            after = apart[row, lost]
            share = (SLIP_DEGREES - before) / (after - before)
            self.lost_at[watched[lost]] = times[row - 1] + share * (times[row] - times[row - 1])

    @property
    def losses(self) -> dict[str, float]:
        """The time at which each lost machine slipped, by BUS:ID, earliest first."""
        lost = np.argsort(self.lost_at.round(9), kind="stable")[: np.count_nonzero(~np.isnan(self.lost_at))]
        return {self._case.units.label(self.units[each]): float(self.lost_at[each]) for each in lost}

    @property
    def warnings(self) -> list[str]:
        listed = [f"{label} at {time:.3f} s" for label, time in self.losses.items()]
        subject = counted(len(listed), "machine" if np.isnan(self.lost_at[~self._has_rotor]).all() else "unit")
        return [f"{subject} lost synchronism: {every(listed)}"] if listed else []

    def snapshot(self) -> dict[str, Array]:
        return {"lost_at": self.lost_at.copy(), "origin": self._origin.copy(), "last": self._last.copy()}

    def restore(self, snapshot: dict[str, Array]) -> None:
        """An earlier release watched rotors alone. The other sources then count as not yet seen."""
        known = self._has_rotor | (len(snapshot["origin"]) == len(self.units))
        self.lost_at, self._origin = np.full((2, len(known)), np.nan)
        self._last = np.zeros(1 + len(known))
        self.lost_at[known], self._origin[known] = snapshot["lost_at"], snapshot["origin"]
        self._last[np.append(True, known)] = snapshot["last"]
        self.islands = []
