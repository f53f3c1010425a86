"""The time loop, for every method and domain.

It stays in compiled code until an event, a model's order or a full block of output.
"""

from __future__ import annotations

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Floats, Integers
from gridtear_common.compiled import by_address, compiled_bare, helper_bare
from simulator.kernels.program import Control, Status
from simulator.network.messages import HEADER, REDUCTION
from simulator.network.routines import Routine
from simulator.runtime.devices import Phase
from simulator.runtime.exchange import Post, exchange, pass_channels
from simulator.runtime.mixing import (
    Mixer,
    begin,
    compare,
    keep_unmixed,
    largest_change,
    mix,
    undo_if_fruitless,
    write_sums,
)
from simulator.runtime.native import call_for_number
from simulator.runtime.poles import Poles, compensate, finds_a_zero, own_current
from simulator.runtime.recording.recorders import Recorders, is_due, read_row, read_states, reads_the_network
from simulator.runtime.solver import Solver, run_routine
from simulator.runtime.step_control import (
    MOST_STRAIN,
    Backup,
    Division,
    after_failure,
    after_step,
    allowed_error,
    needs_backup,
    restore,
    save,
)
from simulator.runtime.timers import LAST_LAP, LAST_RELEASE, Stage, lap

TOLERANCE = 1e-6  # of an iterated current, on the system base
MOST_ITERATIONS = 200
# Where a solution has just ceased to exist, mixing stays near its ghost, and only plain rounds move on to the next.
_MIXED_ROUNDS = 20
_PLAIN_ROUNDS = 20
_MEASURE_EVERY = 128  # steps, of which one begins with plain rounds that show their contraction
_MEASURING_ROUNDS = 4
_MEASURABLE = 1e-8  # a smaller change would shrink into rounding
_ROUNDING = 1e-11
_WATCH_EVERY = 7  # steps of a method with one evaluation, where the estimate is not a by-product
_UNWATCHED = -1.0  # in place of an error


class Count(IntEnum):
    SOLVES = 0
    ITERATED_FEEDS = 1
    UNCONVERGED = 2
    FIRST_UNCONVERGED_TIME = 3
    WORST_CHANGE = 4
    STATUS = 5  # with which the loop stopped
    COMPUTED = 6  # steps and pieces of steps, with those that were undone
    DIVIDED = 7  # pieces that were kept, beyond one for each step
    COMPLETED = 8  # the count of solves when one was last completed
    HALVINGS = 9  # from here on, the `Division` with which the loop stopped
    CALM = 10
    PATIENCE = 11
    HAS_JOINED = 12
    STRAIN = 13


@by_address
class Devices(NamedTuple):
    phases: Integers  # where each phase begins among the calls
    calls: Integers  # kernel, values, indexes (all three addresses), blocks, sub-steps
    memory: Floats
    controls: Floats
    iterates: bool  # on any rank
    exchanges: bool  # there are links or other ranks


class Interval(NamedTuple):
    """Steps of equal length, with no event between them. A position is a time in whole steps."""

    steps: int
    position: float
    share: float  # of a whole step, for each of these
    step: float  # a whole one, in seconds
    corrects: bool  # Heun's method
    recalls: bool  # Adams-Bashforth
    restarts: bool  # the last step's rates are of no use
    damping: bool
    frame_speed: float  # see `Domain`
    solves_first: bool  # the network has just jumped, and this instant takes a second row
    event_follows: bool  # its end takes a row too
    records: bool
    divides: bool  # a step whose error is beyond the tolerance
    tolerance: float  # if it is infinite, no error is estimated
    division: Division
    guesses: bool = True  # where to begin the iterations, from the steps before


@by_address
class Work(NamedTuple):
    devices: Devices
    solver: Solver
    mixer: Mixer
    post: Post
    reductions: Post
    channels: Post
    poles: Poles
    muted: Integers  # addresses in the solution that are to read zero
    timers: Integers
    counts: Floats
    backup: Backup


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
def _meter_poles(work: Work) -> None:
    poles, vector, reductions = work.poles, work.solver.vector, work.reductions
    count = poles.currents.shape[1]
    for first in range(0, count, REDUCTION - HEADER):
        last = min(count, first + REDUCTION - HEADER)
        sums = reductions.header + HEADER - first
        for pole in range(first, last):
            vector[sums + pole] = own_current(poles, vector, pole)
        if work.devices.exchanges:
            exchange(reductions, work.solver, work.timers, 0.0, 0.0)
        for pole in range(first, last):
            poles.currents[0, pole] = vector[sums + pole]


@helper_bare
def _mute(work: Work) -> None:
    for entry in range(len(work.muted)):
        work.solver.vector[work.muted[entry]] = 0.0


@helper_bare
def _complete(work: Work) -> None:
    """A solve leaves out the voltages that no device reads. They follow from the others, when they are wanted."""
    counts = work.counts
    if counts[Count.COMPLETED.value] < counts[Count.SOLVES.value]:
        counts[Count.COMPLETED.value] = counts[Count.SOLVES.value]
        run_routine(work.solver, Routine.COMPLETE)
        _mute(work)


@helper_bare
def _solve_linear(work: Work, status: float) -> float:
    """Gives the largest status of all ranks."""
    solver = work.solver
    timers = work.timers
    lap(timers, Stage.COMPONENTS)
    run_routine(solver, Routine.FORWARD)
    if work.devices.exchanges:
        lap(timers, Stage.NETWORK)
        run_routine(solver, Routine.TO_CUT)
        lap(timers, Stage.CUT)
        _, status = exchange(work.post, solver, timers, 0.0, status)
        run_routine(solver, Routine.FROM_CUT)
        lap(timers, Stage.CUT)
    run_routine(solver, Routine.BACKWARD)
    _mute(work)
    lap(timers, Stage.NETWORK)
    if work.poles.currents.shape[1]:
        _meter_poles(work)
        compensate(work.poles, solver.vector)
        lap(timers, Stage.NETWORK)
    work.counts[Count.SOLVES.value] += 1
    return status


@helper_bare
def _feed_iterated(work: Work) -> None:
    controls = work.devices.controls
    work.counts[Count.ITERATED_FEEDS.value] += 1
    _run_phase(work, Phase.ITERATED_FEED)
    controls[Control.GUESS.value] = controls[Control.CONTRACTION.value] = 0.0  # each holds for one feed


@helper_bare
def _iterate(work: Work, round_number: int, is_plain: bool) -> float:
    """Feed again at the new voltages, and prepare the next solve. Returns the largest change of a current."""
    mixer = work.mixer
    vector = work.solver.vector
    reductions = work.reductions
    turn = round_number % (_MIXED_ROUNDS + _PLAIN_ROUNDS)
    remembered = turn if turn < _MIXED_ROUNDS else 0
    run_routine(work.solver, Routine.RECALL)
    _feed_iterated(work)
    change = compare(mixer, vector, remembered) if round_number else largest_change(mixer, vector)
    sums = reductions.header + HEADER
    write_sums(mixer, vector, sums, remembered)
    if work.devices.exchanges:
        lap(work.timers, Stage.COMPONENTS)
        change, _ = exchange(reductions, work.solver, work.timers, change, 0.0)
    if change >= TOLERANCE or is_plain:
        if round_number == 0:
            compare(mixer, vector, remembered)
        if turn == 0:
            keep_unmixed(mixer, change)
        elif turn == _MIXED_ROUNDS:
            undo_if_fruitless(mixer, change)
        mix(mixer, vector, sums, remembered, 0.0 if is_plain else change)
    return change


@helper_bare
def _note_unconverged(work: Work, change: float) -> None:
    counts = work.counts
    if not counts[Count.UNCONVERGED.value]:
        counts[Count.FIRST_UNCONVERGED_TIME.value] = work.devices.controls[Control.TIME.value]
    counts[Count.UNCONVERGED.value] += 1
    counts[Count.WORST_CHANGE.value] = max(counts[Count.WORST_CHANGE.value], change)


@helper_bare
def _solve(work: Work, status: float, measures: bool) -> float:
    """Solve the network for the present states. Gives the largest status of all ranks."""
    run_routine(work.solver, Routine.CLEAR)
    _run_phase(work, Phase.FEED)
    if work.devices.iterates:
        run_routine(work.solver, Routine.KEEP)
        _feed_iterated(work)
        begin(work.mixer, work.solver.vector)
    halfway = contraction = 0.0
    for round_number in range(MOST_ITERATIONS):
        status = _solve_linear(work, status)
        if status == Status.DIVERGED.value:
            return status
        is_plain = measures and round_number < _MEASURING_ROUNDS
        change = _iterate(work, round_number, is_plain) if work.devices.iterates else 0.0
        if round_number == 0 and change < _MEASURABLE:
            break
        if round_number == _MEASURING_ROUNDS - 2:
            halfway = change
        elif round_number == _MEASURING_ROUNDS and measures:  # over two rounds, as size and angle may take turns
            contraction = math.sqrt((change + _ROUNDING**2) / (halfway + _ROUNDING))
        if change < TOLERANCE and not is_plain:
            break
    else:
        _note_unconverged(work, change)
    if contraction:
        work.devices.controls[Control.CONTRACTION.value] = contraction
        _feed_iterated(work)
    pass_channels(work.channels, work.solver, work.timers)
    return status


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
    length = controls[Control.PIECE.value]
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
def _correct(work: Work) -> float:
    controls = work.devices.controls
    controls[Control.PREDICTOR.value] = 0.0
    controls[Control.CORRECTOR.value] = 1.0
    return _integrate(work, 0.0, 1.0, controls[Control.PIECE.value] / 2, 0.0, 0.0)


@helper_bare
def _publish(work: Work) -> None:
    """Bring the outputs up to the present states, and move none."""
    controls = work.devices.controls
    controls[Control.ADVANCE.value] = controls[Control.CORRECTOR.value] = 0.0
    controls[Control.WATCH.value] = 0.0
    controls[Control.REMEMBER.value] = 1.0
    _run_phase(work, Phase.EVALUATE)
    lap(work.timers, Stage.COMPONENTS)


@helper_bare
def _record(work: Work, recorders: Recorders, position: float, on_strides: bool, at_event: bool) -> None:
    for which in range(len(recorders.plans)):
        if is_due(recorders, which, position, on_strides, at_event):
            lap(work.timers, Stage.COMPONENTS)
            if reads_the_network(recorders, which):
                _complete(work)
            read_row(recorders, which, work.solver.vector, work.devices.memory, position)
            lap(work.timers, Stage.OUTPUT)


@helper_bare
def _position(interval: Interval, steps: float) -> float:
    position = interval.position + steps * interval.share
    return np.rint(position) if abs(position - np.rint(position)) < 1e-9 * interval.share else position


@helper_bare
def _set_clock(controls: Floats, interval: Interval, steps: float) -> None:
    """From a count of steps, so that where an interval begins changes no digit."""
    controls[Control.TIME.value] = _position(interval, steps) * interval.step
    if interval.frame_speed:
        angle = interval.frame_speed * interval.step * _position(interval, steps)
        controls[Control.COSINE.value], controls[Control.SINE.value] = math.cos(angle), math.sin(angle)


@helper_bare
def _step(
    work: Work, recorders: Recorders, interval: Interval, taken: int, pieces: int, is_new: bool, most_error: float
) -> tuple[float, float]:
    """One step in equal pieces, given up at the first beyond `most_error`. Returns its status and its largest error.

    Models remember and decide as the step begins, and for the whole of it, so dividing it moves no relay's instant.
    """
    controls = work.devices.controls
    controls[Control.PIECE.value] = interval.share * interval.step / pieces
    follows_on = taken > 0 or not interval.restarts
    watches = interval.tolerance < math.inf
    is_watched = follows_on and int(_position(interval, taken)) % _WATCH_EVERY == 0
    whole = int(_position(interval, taken))
    measures = interval.guesses and (whole % _MEASURE_EVERY == 0 or not follows_on)
    status = 0.0
    error = _UNWATCHED
    _set_clock(controls, interval, float(taken))  # it may have been further on
    for evaluation in range(pieces * (2 if interval.corrects else 1)):  # one call of `_solve` compiles sooner than two
        piece, corrects = divmod(evaluation, 2)
        controls[Control.REMEMBER.value] = evaluation == 0
        controls[Control.WATCH.value] = watches and (corrects == 1 if interval.corrects else is_watched)
        if corrects:
            found = _correct(work)
        else:
            work.counts[Count.COMPUTED.value] += 1
            if is_new and piece == 0:
                read_states(recorders, work.devices.memory)
            found = _predict(work, interval, interval.recalls and follows_on)
            if is_new and piece == 0:  # the outputs are still those from before the prediction
                _record(work, recorders, _position(interval, taken), taken > 0, taken == 0 and interval.solves_first)
            _set_clock(controls, interval, taken + (piece + 1) / pieces)
        controls[Control.GUESS.value] = 1.0
        controls[Control.JUMPED.value] = evaluation == 0 and not follows_on
        found = _solve(work, found, evaluation == 0 and measures)
        status = max(status, np.floor(found))
        if controls[Control.WATCH.value] and found < Status.RAISED.value:
            error = max(error, found)
        if status == Status.DIVERGED.value:
            return status, math.inf
        if error > most_error:
            break
    return status, error


@helper_bare
def store_division(counts: Floats, division: Division) -> None:
    counts[Count.HALVINGS.value] = division.halvings
    counts[Count.CALM.value] = division.calm
    counts[Count.PATIENCE.value] = division.patience
    counts[Count.HAS_JOINED.value] = division.has_joined
    counts[Count.STRAIN.value] = division.strain


@helper_bare
def _take_steps(work: Work, recorders: Recorders, interval: Interval) -> tuple[int, float]:
    """Returns how many were taken, and the status of the last.

    A step that fails is taken again in more pieces. A backup before each step would slow every run, so the loop goes
    back to the latest one, and repeats the steps since. They were whole ones, and come out the same to the last digit.
    """
    counts = work.counts
    memory = work.devices.memory
    unconverged = counts[Count.UNCONVERGED.value : Count.WORST_CHANGE.value + 1]
    division = interval.division
    seconds = interval.share * interval.step * (1 if interval.corrects else _WATCH_EVERY)  # between estimates
    taken = saved_at = 0
    furthest = -1  # of the steps that have been begun
    status = 0.0
    is_wary = True
    while taken < interval.steps and not status and not (taken and finds_a_zero(work.poles)):
        is_repeat = taken < furthest
        if interval.divides and not is_repeat and needs_backup(taken - saved_at, is_wary, taken > furthest):
            save(work.backup, memory, unconverged)
            saved_at = taken
        pieces = 1 if is_repeat else 1 << division.halvings
        most_error = allowed_error(division, interval.tolerance, interval.divides, is_repeat)
        status, error = _step(work, recorders, interval, taken, pieces, taken > furthest, most_error)
        furthest = max(furthest, taken)
        if error > most_error:
            division = after_failure(division, error / interval.tolerance)
            restore(work.backup, memory, unconverged)
            taken = saved_at
            status = 0.0
            continue
        if status == Status.DIVERGED.value:
            break
        taken += 1
        if not is_repeat and error != _UNWATCHED:
            counts[Count.DIVIDED.value] += pieces - 1
            is_wary = pieces > 1 or error > 0.5 * interval.tolerance
            division = after_step(division, error / interval.tolerance, seconds)
            if division.strain > MOST_STRAIN:
                break
    store_division(counts, division)
    return taken, status


@compiled_bare
def run(work: Work, recorders: Recorders, interval: Interval) -> int:
    """Take the steps, and record the instant after each. Returns how many were taken.

    It stops before a step that diverges, and after one in which a model raised an order, a pole had its zero, or the
    strain grew too large. With no steps, the outputs are brought up to date and every recorder takes one row.
    """
    controls = work.devices.controls
    work.timers[LAST_RELEASE] = work.timers[LAST_LAP]
    controls[Control.STEP.value] = interval.share * interval.step
    controls[Control.DAMPING.value] = interval.damping
    _set_clock(controls, interval, 0.0)
    if interval.solves_first:
        _solve(work, 0.0, bool(0))  # a literal would compile it twice
    elif not interval.steps:
        _run_phase(work, Phase.FEED)  # for what the feeds carry over to the other kernels
        _run_phase(work, Phase.ITERATED_FEED)
    taken, status = _take_steps(work, recorders, interval)
    work.counts[Count.STATUS.value] = status
    lap(work.timers, Stage.COMPONENTS)
    _complete(work)
    lap(work.timers, Stage.OUTPUT)
    if status == Status.DIVERGED.value:
        return taken
    read_states(recorders, work.devices.memory)
    _publish(work)
    if interval.steps:
        event_follows = status > 0 or (taken == interval.steps and interval.event_follows)
        _record(work, recorders, _position(interval, taken), True, event_follows and not interval.damping)
    elif interval.records:
        for which in range(len(recorders.plans)):
            read_row(recorders, which, work.solver.vector, work.devices.memory, interval.position)
        lap(work.timers, Stage.OUTPUT)
    return taken


@compiled_bare
def solve_as_fed(work: Work) -> None:
    """One solve for the right-hand side as it stands."""
    _solve_linear(work, 0.0)
    _complete(work)
