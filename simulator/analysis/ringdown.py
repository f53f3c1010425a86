"""The modes in a linear system's free response, from the shift invariance of its samples (ESPRIT)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Complexes, Floats

_MOST_CHANNELS = 10  # mixtures of the signals. Each holds every mode, so more would add little
_NOISE = 1e-6  # of the strongest direction


class Modes(NamedTuple):
    eigenvalues: Complexes  # in 1/s; each conjugate pair once
    amplitudes: Floats  # (modes, signals), at the last sample


def _strongest(matrix: Floats, most: int) -> tuple[Floats, Floats]:
    """Left singular vectors above the noise, and their weights."""
    vectors, weights, _ = np.linalg.svd(np.transpose(np.linalg.qr(matrix.T, mode="r")), full_matrices=False)
    count = min(most, np.count_nonzero(weights > _NOISE * weights[0]))
    return vectors[:, :count], weights[:count]


def modes_in(samples: Floats, interval: float) -> Modes:
    """`samples` has a row for every `interval` seconds, and a column for each signal."""
    samples = samples - samples.mean(axis=0)
    if len(samples) < 8 or not samples.any():
        return Modes(np.zeros(0, dtype=complex), np.zeros((0, samples.shape[1])))
    vectors, weights = _strongest(samples, _MOST_CHANNELS)
    length = 3 * len(samples) // 4
    delayed = np.lib.stride_tricks.sliding_window_view(vectors * weights, len(samples) - length + 1, axis=0)
    basis, _ = _strongest(delayed.reshape(length, -1), length // 2)
    roots = np.linalg.eigvals(np.linalg.lstsq(basis[:-1], basis[1:], rcond=None)[0]).astype(complex)
    roots = roots[np.abs(roots) > 1e-6]
    # Each shape is one at its largest, so that none overflows.
    powers = np.arange(len(samples))[:, None] - (len(samples) - 1) * (np.abs(roots) > 1)
    shapes = np.exp(powers * np.log(roots))
    amplitudes = np.abs(np.linalg.lstsq(shapes, samples, rcond=None)[0] * shapes[-1][:, None])
    amplitudes[roots.imag > 0] *= 2
    return Modes(np.log(roots[roots.imag >= 0]) / interval, amplitudes[roots.imag >= 0])
