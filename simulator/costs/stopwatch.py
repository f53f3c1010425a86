"""Times kernels and routines on their own, away from any run. None of them branches on its data, so any data do."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Callable, Sequence

import numpy as np

from gridtear_common.arrays import Floats, Integers
from gridtear_common.compiled import compiled_bare, load_for
from simulator.kernels.emit import kernel
from simulator.kernels.program import LANES, Control, Program
from simulator.network.arithmetic import interpreter
from simulator.network.routines import Routines, aligned_zeros
from simulator.runtime.native import call_for_number, call_for_status, now

Stopwatch = Callable[[], float]  # runs some work, and gives its seconds
_BURST_SECONDS = 1e-4  # long beside the clock's own cost, and short beside a scheduler's time slice
_PROBE_ENTRIES = 2048
_SPREAD = 1024


@compiled_bare
def _call_kernels(calls: Integers, rounds: int) -> int:
    begun = now()
    for _ in range(rounds):
        for call in range(len(calls)):
            own = calls[call, 1], calls[call, 2], calls[call, 3], calls[call, 4]
            call_for_number(calls[call, 0], own + (calls[call, 5], calls[call, 6], calls[call, 7]))  # noqa: RUF005
    return int(now() - begun)


@compiled_bare
def _interpret(call: Integers, rounds: int) -> int:
    begun = now()
    for _ in range(rounds):
        call_for_status(call[0], (call[1], call[2], call[3], call[4], call[5]))
    return int(now() - begun)


@compiled_bare
def _sweep(places: Integers, values: Floats, vector: Floats) -> int:
    begun = 0
    for round_ in range(9):
        if round_ == 1:  # the first only fills the cache
            begun = now()
        for entry in range(len(values)):
            vector[places[entry, 0]] -= values[entry] * vector[places[entry, 1]]
    return int(now() - begun)


@functools.cache
def _probe_arrays() -> tuple[Integers, Floats, Floats]:
    noise = hashlib.shake_128().digest(8 * _PROBE_ENTRIES)  # NumPy's random numbers take 5 ms to import
    places = np.frombuffer(noise, dtype=np.uint32).reshape(-1, 2) % _SPREAD
    return places, np.ones(_PROBE_ENTRIES), np.zeros(_SPREAD)


def probe(count: int = 5) -> float:
    """The seconds of a small, fixed piece of work: how fast this core runs just now."""
    times = np.array([_sweep(*_probe_arrays()) for _ in range(count)])
    return 1e-9 * float(np.minimum(times, 2 * np.median(times)).mean())  # an interruption says nothing of the core


def load_stopwatches() -> None:
    load_for(_sweep, *_probe_arrays())
    load_for(_call_kernels, np.zeros((0, 8), dtype=np.int64), 0)
    load_for(_interpret, np.zeros(0, dtype=np.int64), 0)


def _in_bursts(run: Callable[[int], int]) -> Stopwatch:
    run(1)
    rounds = max(1, min(1000, round(_BURST_SECONDS / max(1e-9 * run(1), 1e-8))))

    def seconds() -> float:
        run(1)
        return 1e-9 * run(rounds) / rounds

    return seconds


def kernel_stopwatch(calls: Sequence[tuple[Program, int, int]]) -> Stopwatch:
    """For calls given as program, blocks and sub-steps. Calls in a row with one layout share their memory."""
    signals = np.ones(_SPREAD)
    network = np.ones(_SPREAD)
    controls = np.zeros(len(Control))
    controls[[Control.KEEP, Control.ADVANCE, Control.REMEMBER]] = 1.0
    controls[Control.STEP] = max((program.scan[0] for program, _, _ in calls if program.scan), default=0.0)
    arrays: dict[tuple[int, ...], tuple[Floats, Integers]] = {}
    table = np.zeros((len(calls), 8), dtype=np.int64)
    for row, (program, blocks, substeps) in zip(table, calls, strict=True):
        layout = program.rows, program.indexes, blocks
        if layout not in arrays:
            values = aligned_zeros(blocks * program.rows * LANES)
            values[:] = 0.5
            arrays[layout] = values, np.arange(blocks * program.indexes * LANES, dtype=np.uint32) * 37 % _SPREAD
        addresses = [each.ctypes.data for each in (*arrays[layout], signals, network, controls)]
        row[:] = kernel(program).address, *addresses[:2], blocks, substeps, *addresses[2:]

    def run(rounds: int, _kept: object = (arrays, signals, network, controls)) -> int:
        return _call_kernels(table, rounds)

    return _in_bursts(run)


def routine_stopwatch(routines: Routines, is_complex: bool, chosen: Integers) -> Stopwatch:
    """For some of the instructions, by their places, on a vector of zeros."""
    arrays = routines.instructions[chosen], aligned_zeros(len(routines.vector)), routines.places, routines.values
    instructions, *others = (each.ctypes.data for each in arrays)
    call = np.array([interpreter(is_complex).address, instructions, len(chosen), *others], dtype=np.int64)

    def run(rounds: int, _kept: object = arrays) -> int:
        return _interpret(call, rounds)

    return _in_bursts(run)
