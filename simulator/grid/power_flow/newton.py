"""Newton's method for the power flow, in polar form.

Every node has two equations, for its active and reactive power, and two unknowns, its angle and magnitude. Where the
angle is given, the node's active power takes its place. Where the magnitude is given, the reactive power of the plants
that hold it does, wherever they are. So one pattern and one ordering serve every choice of controls.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridtear_common.arrays import Array, Booleans, Complexes, Floats, Integers
from simulator.grid.power_flow.matrices import Matrix, factorise

MOST_FACTORISATIONS = 25
LARGEST_MISMATCH = 1e-6  # more than this is no solution, even if rounding explains it
_LARGEST_ANGLE_STEP = 1.5  # radians
_LARGEST_MAGNITUDE_STEP = 0.3  # a share of the magnitude
_GOOD_PROGRESS = 0.2  # old factors serve for as long as each step shrinks the mismatch to this share


class NoSolution(Exception):
    """Carries the node that was furthest from balance when the iteration came closest."""

    def __init__(self, node: int, mismatch: float) -> None:
        self.node = node
        self.mismatch = mismatch


@dataclass
class Controls:
    is_swing: Booleans  # by node
    plant: Integers  # the nodes whose reactive power is free,
    held: Integers  # the node whose magnitude each of them holds,
    share: Floats  # and its share in that


class Equations:
    """At magnitude V, a node gives the network its free power less (power + current * V + admittance * V**2)."""

    def __init__(self, matrix: Matrix, power: Complexes, current: Complexes, admittance: Complexes) -> None:
        self.matrix = matrix
        self.power = power
        self.current = current
        self.admittance = admittance
        size = len(power)
        row, column = matrix.row, matrix.column
        self._row_sums = np.bincount(row, abs(matrix.value), size) + abs(power) + abs(current) + abs(admittance)
        own = np.arange(size)
        dominant = np.r_[-np.ones(len(row)), np.bincount(row, minlength=size) + 1.0]
        self._place = 2 * factorise(np.r_[row, own], np.r_[column, own], dominant, size, "MMD_AT_PLUS_A").perm_c
        self._factors: Any = None
        self._factored_for: Controls | None = None
        self._solved_for: Controls | None = None

    def needed(self, voltage: Complexes) -> Complexes:
        """The free power with which each node would balance."""
        magnitude = abs(voltage)
        demand = self.power + magnitude * (self.current + magnitude * self.admittance)
        return voltage * (self.matrix @ voltage).conj() + demand

    def mismatch(self, voltage: Complexes, controls: Controls, fixed: Floats) -> Complexes:
        """What is left once the free powers do their best. `fixed` is the reactive power of plants at a limit."""
        left = self.needed(voltage) - 1j * fixed
        left.real[controls.is_swing] = 0
        total = np.bincount(controls.held, left.imag[controls.plant], len(left))
        left.imag[controls.plant] -= controls.share * total[controls.held]
        return left

    def step(self, voltage: Complexes, controls: Controls, mismatch: Complexes, fresh: bool) -> tuple[Floats, Floats]:
        """The changes of angle and of relative magnitude that would cancel the mismatch."""
        if fresh or self._factored_for is not controls:
            self._factors = self._factored_for = None  # frees the memory first
            try:
                self._factors = factorise(*self._jacobian(voltage, controls), 2 * len(voltage), "NATURAL")
            except RuntimeError:
                raise self._failure(mismatch) from None
            self._factored_for = controls
        right = np.empty(2 * len(voltage))
        right[self._place] = -mismatch.real
        right[self._place + 1] = -mismatch.imag
        change = self._factors.solve(right)
        angle = change[self._place]
        magnitude = change[self._place + 1]
        angle[controls.is_swing] = magnitude[controls.held] = 0
        return angle, magnitude

    def solve(self, voltage: Complexes, controls: Controls, fixed: Floats) -> Complexes:
        """Iterate until the mismatch is rounding, which no step lessens."""
        self._solved_for = controls
        mismatch = closest = self.mismatch(voltage, controls, fixed)
        size = np.linalg.norm(mismatch)
        fresh = False
        factorisations = 0
        while factorisations <= MOST_FACTORISATIONS and np.isfinite(size):
            if size == 0:
                return voltage
            factorisations += fresh
            is_exact = fresh or self._factored_for is not controls
            angle, magnitude = self.step(voltage, controls, mismatch, fresh)
            damping = max(1, abs(angle).max() / _LARGEST_ANGLE_STEP, abs(magnitude).max() / _LARGEST_MAGNITUDE_STEP)
            trial = voltage * (1 + magnitude / damping) * np.exp(1j * angle / damping)
            trial_mismatch = self.mismatch(trial, controls, fixed)
            trial_size = np.linalg.norm(trial_mismatch)
            fresh = not trial_size < _GOOD_PROGRESS * size
            if fresh and self._is_rounding(trial, trial_mismatch, controls):
                return trial if trial_size < size or not self._is_rounding(voltage, mismatch, controls) else voltage
            if is_exact or not fresh:
                voltage = trial
                mismatch = trial_mismatch
                size = trial_size
                closest = mismatch if size < np.linalg.norm(closest) else closest
        self._factored_for = None
        raise self._failure(closest)

    @property
    def held(self) -> Integers:
        """The nodes whose magnitude plants hold in the solution just found."""
        assert self._solved_for
        return self._solved_for.held

    def response_to_supply(self, voltage: Complexes, node: int, fresh: bool) -> Floats:
        """How that solution's magnitudes would move, as shares, per reactive power that one node is given."""
        assert self._solved_for
        supply = np.zeros(len(voltage), dtype=complex)
        supply[node] = -1j
        return self.step(voltage, self._solved_for, supply, fresh)[1]

    def response_to_relief(self, voltage: Complexes) -> Floats:
        """How the loads' voltages would move, in the solution just found, were they all to draw less reactive power."""
        controls = self._solved_for
        assert controls
        relief = abs(self.power + self.current)
        relief[controls.plant] = 0
        return self.step(voltage, controls, np.asarray(-1j * relief, dtype=complex), fresh=False)[1][relief > 0]

    def _is_rounding(self, voltage: Complexes, mismatch: Complexes, controls: Controls) -> bool:
        floor = 16 * np.finfo(float).eps * self._row_sums * np.maximum(abs(voltage), 1) ** 2
        floor[controls.plant] = np.bincount(controls.held, floor[controls.plant])[controls.held]
        return bool((abs(mismatch) <= np.minimum(floor + 1e-14, LARGEST_MISMATCH)).all())

    @staticmethod
    def _failure(mismatch: Complexes) -> NoSolution:
        return NoSolution(int(np.argmax(abs(mismatch))), float(abs(mismatch).max()))

    def _jacobian(self, voltage: Complexes, controls: Controls) -> tuple[Integers, Integers, Floats]:
        size = len(voltage)
        place = self._place
        entries = self.matrix
        own = np.arange(size, dtype=entries.row.dtype)
        magnitude = abs(voltage)
        flow = voltage * (self.matrix @ voltage).conj()
        coupling = voltage[entries.row] * (entries.value * voltage[entries.column]).conj()
        by_angle = 1j * np.r_[-coupling, flow]
        by_magnitude = np.r_[coupling, flow + magnitude * (self.current + 2 * magnitude * self.admittance)]
        row, column = np.r_[entries.row, own], np.r_[entries.column, own]

        free_angle = ~controls.is_swing
        free_magnitude = np.ones(size, dtype=bool)
        free_magnitude[controls.held] = False
        # A power that appears in no other equation follows from the rest, so its own equation need not be factorised.
        alone = np.bincount(controls.held, minlength=size)[controls.held] == 1
        reactive_row = np.ones(size, dtype=bool)
        reactive_row[controls.plant[alone]] = False
        swing = place[controls.is_swing]
        blocks: list[tuple[Array, Array, Array]] = [
            (np.full(len(swing), -1.0), swing, swing),
            (-controls.share, place[controls.plant] + 1, place[controls.held] + 1),
        ]
        for unknown, (values, free) in enumerate(((by_angle, free_angle), (by_magnitude, free_magnitude))):
            for equation, (part, used) in enumerate(((values.real, free_angle), (values.imag, reactive_row))):
                kept = used[row] & free[column]
                blocks.append((part[kept], place[row[kept]] + equation, place[column[kept]] + unknown))
        values, rows, columns = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
        return rows, columns, values
