"""Random numbers for compiled code. The state is one integer in a register, so a seed fixes every result."""

from __future__ import annotations

import numpy as np

from gridtear_common.compiled import inlined

_ALLOWANCES = -np.log((np.arange(2048) + 0.5) / 2048)


@inlined
def scrambled(state: int) -> int:
    """The next state of Knuth's 64-bit linear congruential generator. Only its upper bits are random enough."""
    return np.int64(np.uint64(state) * np.uint64(6364136223846793005) + np.uint64(1442695040888963407))  # type: ignore[return-value]


@inlined
def below(state: int, count: int) -> int:
    """A whole number from 0 to `count` - 1."""
    return (((state >> 33) & 0x7FFFFFFF) * count) >> 31


@inlined
def allowance(state: int) -> float:
    """Metropolis accepts a rise below the temperature times this, -log(uniform). A table spares the logarithm."""
    return _ALLOWANCES[(state >> 53) & 2047]


def draw_seed(random: np.random.Generator) -> int:
    return int(random.random() * 2**53)
