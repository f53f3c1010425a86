"""The time loop, for every method and domain. It stays in compiled code until an event or a full block of output."""

from __future__ import annotations

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Floats, Integers
from gridtear_common.compiled import compiled_bare, helper_bare
from simulator.kernels.program import LANES, Control
from simulator.network.mate import HEADER
from simulator.network.routines import Routine
from simulator.runtime.exchange import Post, exchange
from simulator.runtime.mixing import Mixer, begin, compare, keep_unmixed, mix, undo_if_fruitless, write_sums
from simulator.runtime.native import call_for_number
from simulator.runtime.solver import Solver, run_routine
from simulator.runtime.timers import LAST_LAP, LAST_RELEASE, Stage, lap

TOLERANCE = 1e-6  # of an iterated current, on the system base
MOST_ITERATIONS = 200
# Where a solution has just ceased to exist, mixing stays near its ghost, and only plain rounds move on to the next.
_MIXED_ROUNDS = 20
_PLAIN_ROUNDS = 20


class Phase(IntEnum):
    FEED = 0
    ITERATED_FEED = 1
    EVALUATE = 2


class Count(IntEnum):
    SOLVES = 0
    ITERATED_FEEDS = 1
    UNCONVERGED = 2
    FIRST_UNCONVERGED_TIME = 3
    WORST_CHANGE = 4


class Reading(IntEnum):
    MAGNITUDE = 0  # of the complex unknown at an address
    ANGLE = 1
    NETWORK = 2
    DEVICE = 3
    DEVICE_MAGNITUDE = 4  # of the phasor in a device's row and the next
    DEVICE_ANGLE = 5


class Devices(NamedTuple):
    phases: Integers  # where each phase begins among the calls
    calls: Integers  # kernel, values, indexes (all three addresses), blocks, sub-steps
    memory: Floats
    controls: Floats
    iterates: bool  # on any rank
    exchanges: bool  # there are links or other ranks


class Recorders(NamedTuple):
    strides: Integers  # in steps
    starts: Integers  # (recorders, readings + 1): where each kind of reading begins among the addresses
    addresses: Integers
    scales: Floats
    cursors: Integers  # where each recorder's next value goes
    output: Floats


class Interval(NamedTuple):
    """Steps of equal length, with no event between them."""

    steps: int
    length: float
    time: float
    first_number: int  # of the step that begins it, for the recorders; negative if it ends between steps
    corrects: bool  # Heun's method
    recalls: bool  # Adams-Bashforth
    restarts: bool  # the last step's rates are of no use
    damping: bool = False
    frame_speed: float = 0.0  # see `Domain`


class Work(NamedTuple):
    devices: Devices
    solver: Solver
    mixer: Mixer
    post: Post
    reductions: Post
    timers: Integers
    counts: Floats


@helper_bare
def _run_phase(work: Work, phase: Phase) -> float:
    devices = work.devices
    largest = 0.0
    calls = devices.calls
    shared = devices.memory.ctypes.data, work.solver.vector.ctypes.data, devices.controls.ctypes.data
    for call in range(devices.phases[phase.value], devices.phases[phase.value + 1]):
        own = calls[call, 1], calls[call, 2], calls[call, 3], calls[call, 4]
        largest = max(largest, call_for_number(calls[call, 0], own + shared))
    return largest


@helper_bare
def _solve_linear(work: Work, diverged: float) -> bool:
    solver = work.solver
    timers = work.timers
    lap(timers, Stage.COMPONENTS)
    run_routine(solver, Routine.FORWARD)
    if work.devices.exchanges:
        lap(timers, Stage.NETWORK)
        run_routine(solver, Routine.TO_CUT)
        lap(timers, Stage.CUT)
        _, diverged = exchange(work.post, solver, timers, True, 0.0, diverged)
        run_routine(solver, Routine.FROM_CUT)
        lap(timers, Stage.CUT)
    run_routine(solver, Routine.BACKWARD)
    lap(timers, Stage.NETWORK)
    work.counts[Count.SOLVES.value] += 1
    return not diverged


@helper_bare
def _feed_iterated(work: Work) -> None:
    work.counts[Count.ITERATED_FEEDS.value] += 1
    _run_phase(work, Phase.ITERATED_FEED)


@helper_bare
def _iterate(work: Work, round_number: int) -> float:
    """Feed again at the new voltages, and prepare the next solve. Returns the largest change of a current."""
    mixer = work.mixer
    vector = work.solver.vector
    reductions = work.reductions
    turn = round_number % (_MIXED_ROUNDS + _PLAIN_ROUNDS)
    remembered = turn if turn < _MIXED_ROUNDS else 0
    run_routine(work.solver, Routine.RECALL)
    _feed_iterated(work)
    change = compare(mixer, vector, remembered)
    sums = reductions.messages[0, 0] + HEADER
    write_sums(mixer, vector, sums, remembered)
    if work.devices.exchanges:
        lap(work.timers, Stage.COMPONENTS)
        change, _ = exchange(reductions, work.solver, work.timers, False, change, 0.0)
        sums = reductions.messages[0, 1] + HEADER
    if change >= TOLERANCE:
        if turn == 0:
            keep_unmixed(mixer, change)
        elif turn == _MIXED_ROUNDS:
            undo_if_fruitless(mixer, change)
        mix(mixer, vector, sums, remembered, change)
    return change


@helper_bare
def _note_unconverged(work: Work, change: float) -> None:
    counts = work.counts
    if not counts[Count.UNCONVERGED.value]:
        counts[Count.FIRST_UNCONVERGED_TIME.value] = work.devices.controls[Control.TIME.value]
    counts[Count.UNCONVERGED.value] += 1
    counts[Count.WORST_CHANGE.value] = max(counts[Count.WORST_CHANGE.value], change)


@helper_bare
def _solve(work: Work, diverged: float) -> bool:
    """Solve the network for the present states. False if a state has diverged, on any rank."""
    run_routine(work.solver, Routine.CLEAR)
    _run_phase(work, Phase.FEED)
    if work.devices.iterates:
        run_routine(work.solver, Routine.KEEP)
        _feed_iterated(work)
        begin(work.mixer, work.solver.vector)
    for round_number in range(MOST_ITERATIONS):
        if not _solve_linear(work, diverged):
            return False
        change = _iterate(work, round_number) if work.devices.iterates else 0.0
        if change < TOLERANCE:
            return True
    _note_unconverged(work, change)
    return True


@helper_bare
def _integrate(work: Work, keep: float, recall: float, gain: float, save: float, save_gain: float) -> float:
    controls = work.devices.controls
    controls[Control.KEEP.value] = keep
    controls[Control.RECALL.value] = recall
    controls[Control.GAIN.value] = gain
    controls[Control.SAVE.value] = save
    controls[Control.SAVE_GAIN.value] = save_gain
    return _run_phase(work, Phase.EVALUATE)


@helper_bare
def _predict(work: Work, interval: Interval, recalls: bool) -> float:
    controls = work.devices.controls
    length = interval.length
    controls[Control.ADVANCE.value] = 1.0
    controls[Control.EXTRAPOLATE.value] = recalls
    controls[Control.PREDICTOR.value] = interval.corrects
    controls[Control.CORRECTOR.value] = 0.0
    if interval.corrects:
        return _integrate(work, 1.0, 0.0, length, 1.0, length / 2)
    if recalls:
        return _integrate(work, 1.0, -length / 2, 1.5 * length, 0.0, 1.0)
    return _integrate(work, 1.0, 0.0, length, 0.0, 1.0)


@helper_bare
def _correct(work: Work, interval: Interval) -> float:
    controls = work.devices.controls
    controls[Control.PREDICTOR.value] = 0.0
    controls[Control.CORRECTOR.value] = 1.0
    return _integrate(work, 0.0, 1.0, interval.length / 2, 0.0, 0.0)


@helper_bare
def _publish(work: Work) -> None:
    """Bring the outputs up to the present states, and move none."""
    controls = work.devices.controls
    controls[Control.ADVANCE.value] = controls[Control.CORRECTOR.value] = 0.0
    _run_phase(work, Phase.EVALUATE)
    lap(work.timers, Stage.COMPONENTS)


@helper_bare
def _read_row(work: Work, recorders: Recorders, which: int) -> None:
    vector = work.solver.vector
    memory = work.devices.memory
    output = recorders.output
    starts = recorders.starts[which]
    addresses = recorders.addresses
    scales = recorders.scales
    shift = np.uint64(recorders.cursors[which] - starts[0])
    one = np.uint64(1)  # unsigned indexes need no checks
    for signal in range(np.uint64(starts[0]), np.uint64(starts[1])):
        real, imaginary = vector[addresses[signal]], vector[addresses[signal] + one]
        output[shift + signal] = math.sqrt(real * real + imaginary * imaginary)
    for signal in range(np.uint64(starts[1]), np.uint64(starts[2])):
        real = vector[addresses[signal]] + 0.0
        imaginary = vector[addresses[signal] + one]  # -0 would give 180
        output[shift + signal] = math.degrees(math.atan2(imaginary, real))
    for signal in range(np.uint64(starts[2]), np.uint64(starts[3])):
        output[shift + signal] = scales[signal] * vector[addresses[signal]]
    for signal in range(np.uint64(starts[3]), np.uint64(starts[4])):
        output[shift + signal] = scales[signal] * memory[addresses[signal]]
    for signal in range(np.uint64(starts[4]), np.uint64(starts[5])):
        real = memory[addresses[signal]]
        imaginary = memory[addresses[signal] + np.uint64(LANES)]
        output[shift + signal] = math.sqrt(real * real + imaginary * imaginary)
    for signal in range(np.uint64(starts[5]), np.uint64(starts[6])):
        real = memory[addresses[signal]] + 0.0
        imaginary = memory[addresses[signal] + np.uint64(LANES)]
        output[shift + signal] = math.degrees(math.atan2(imaginary, real))
    recorders.cursors[which] += starts[6] - starts[0]


@helper_bare
def _record(work: Work, recorders: Recorders, number: int) -> None:
    for which in range(len(recorders.strides)):
        if number % recorders.strides[which] == 0:
            lap(work.timers, Stage.COMPONENTS)
            _read_row(work, recorders, which)
            lap(work.timers, Stage.OUTPUT)


@helper_bare
def _set_clock(controls: Floats, interval: Interval, steps: int) -> None:
    controls[Control.TIME.value] = interval.time + steps * interval.length
    if interval.frame_speed:  # from a count of steps, so that where an interval begins changes no digit
        angle = interval.frame_speed * interval.length * (np.rint(interval.time / interval.length) + steps)
        controls[Control.COSINE.value] = math.cos(angle)
        controls[Control.SINE.value] = math.sin(angle)


@compiled_bare
def run(work: Work, recorders: Recorders, interval: Interval, solve_first: bool) -> int:
    """Take the steps, and record the instant after each. Returns how many were taken before anything diverged.

    With no steps, the outputs are brought up to date and every recorder takes one row.
    """
    controls = work.devices.controls
    work.timers[LAST_RELEASE] = work.timers[LAST_LAP]
    controls[Control.STEP.value] = interval.length
    controls[Control.DAMPING.value] = interval.damping
    _set_clock(controls, interval, 0)
    if solve_first:
        _solve(work, 0.0)
    elif not interval.steps:
        _run_phase(work, Phase.FEED)  # for what the feeds carry over to the other kernels
        _run_phase(work, Phase.ITERATED_FEED)
    for step in range(interval.steps):
        diverged = _predict(work, interval, interval.recalls and (step > 0 or not interval.restarts))
        if step:  # the outputs are still those from before the prediction
            _record(work, recorders, interval.first_number + step)
        _set_clock(controls, interval, step + 1)
        if not _solve(work, diverged) or (interval.corrects and not _solve(work, _correct(work, interval))):
            return step
    _publish(work)
    if interval.first_number >= 0:
        _record(work, recorders, interval.first_number + interval.steps)
    return interval.steps
