"""The time loop of the lanes. A round takes each lane over one step of Heun's method, or over one piece of a step.

Each lane has its own clock and divides its own steps, by the rules of `step_control`. A round begins with a solve,
so a lane that is new, or has gone back to its backup, needs nothing but its devices' states.
"""

from __future__ import annotations

import math
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Floats, Integers
from gridtear_common.compiled import by_address, compiled_bare, helper_bare
from simulator.kernels.program import LANES, LARGEST_ERROR, Control, Status
from simulator.lanes.corrections import Correction, correct, mute, reach_out
from simulator.lanes.kernels import Role
from simulator.lanes.network import Sweep
from simulator.lanes.rows import Rows, begin_row, read_network
from simulator.runtime.loop import Count, store_division
from simulator.runtime.native import call_for_status
from simulator.runtime.recording.recorders import Recorders, is_due, read_states
from simulator.runtime.step_control import MOST_STRAIN, Division, after_failure, after_step, allowed_error

BACKUP_EVERY = 24  # rounds. It weighs a backup of all lanes against the steps that one lane repeats


class Stage(IntEnum):
    IDLE = 0
    STEPPING = 1
    ARRIVED = 2  # at the end of its interval, or after a step in which a model raised an order
    GAVE_UP = 3  # it may have diverged, or its step is to be blamed: the ordinary loop tells where


class Clock(IntEnum):
    """What the loop knows of a lane, beside its `Count`s."""

    STAGE = 0
    POSITION = 1  # at which its interval begins, in steps
    STEPS = 2
    HAS_JUMPED = 3  # so that the first instant takes a second row
    TAKEN = 4
    FURTHEST = 5  # of the steps that have been begun
    PIECE = 6  # of the present step, like the next
    PIECES = 7
    SAVED_AT = 8
    UNSAVED = 9  # rounds


class Lane(NamedTuple):
    recorders: Recorders  # with the lanes' addresses
    correction: Correction


@by_address
class Work(NamedTuple):
    calls: Integers  # by stage: kernel, values, indexes, devices, sub-steps, shared rows, running lanes, `Role`
    memory: Floats
    backup: Floats  # laid out alike
    kept: Integers
    copier: int  # an address, like the next
    sweeper: int
    forward: Sweep
    backward: Sweep
    outward: Sweep
    vector: Floats
    fed: Floats  # the part of it that devices feed
    rows: Rows
    controls: Floats  # (2, controls, lanes): for the evaluation, and for the feeds that follow it
    statuses: Floats  # (2, lanes): of the predictor, and of the corrector
    clocks: Integers  # (lanes, `Clock`)
    counts: Floats  # (lanes, `Count`)
    errors: Floats  # the largest of each lane's present step
    divisions: Integers  # (lanes, steps since the backup): the pieces in which each was taken
    scans: bool  # some relays, which may read any node
    step: float
    tolerance: float
    divides: bool


@helper_bare
def _call_kernels(work: Work, stage: int, only_feeds: bool) -> None:
    """Move the states, and feed the network for the next solve."""
    for entry in range(len(work.fed)):
        work.fed[entry] = 0.0
    calls = work.calls[stage]
    statuses = work.statuses[stage].ctypes.data
    for call in range(len(calls)):
        role = calls[call, 7]
        if role != Role.EVALUATES.value or not only_feeds:
            feeds = int(only_feeds or role == Role.FEEDS.value)
            own = calls[call, 1], calls[call, 2], calls[call, 3], calls[call, 4]
            shared = work.memory.ctypes.data, work.vector.ctypes.data, work.controls[feeds].ctypes.data
            call_for_status(calls[call, 0], own + shared + (calls[call, 5], calls[call, 6], statuses))


@helper_bare
def _sweep(work: Work, sweep: Sweep, vector: Floats) -> None:
    entries = sweep.sources.ctypes.data, sweep.weights.ctypes.data, vector.ctypes.data
    call_for_status(work.sweeper, (sweep.rows.ctypes.data, len(sweep.rows)) + entries)  # noqa: RUF005


@helper_bare
def _copy(work: Work, offsets: Integers, lanes: int, source: Floats, target: Floats) -> None:
    call_for_status(work.copier, (offsets.ctypes.data, len(offsets), lanes, source.ctypes.data, target.ctypes.data))


@helper_bare
def _solve(work: Work, lanes: tuple[Lane, ...], due: int, is_whole: bool) -> None:
    """The core is put aside for the lanes whose row is `due`."""
    _sweep(work, work.forward, work.vector)
    for lane in range(LANES):
        correct(lanes[lane].correction, work.vector, lane, due >> lane & 1 != 0)
    _sweep(work, work.backward, work.vector)
    if due:
        _copy(work, work.rows.core, due, work.vector, work.rows.vector)
    if is_whole:
        _sweep(work, work.outward, work.vector)
    for lane in range(LANES):
        correction = lanes[lane].correction
        if is_whole:
            reach_out(correction, correction.currents, work.vector, lane)
        mute(correction, work.vector, lane)


@helper_bare
def _finish_rows(work: Work, lanes: tuple[Lane, ...], waiting: int) -> None:
    rows = work.rows
    _sweep(work, work.outward, rows.vector)
    for lane in range(LANES):
        if waiting >> lane & 1:
            correction = lanes[lane].correction
            reach_out(correction, correction.held_currents, rows.vector, lane)
            mute(correction, rows.vector, lane)
    read_network(rows, lanes[0].recorders)


@helper_bare
def _back_up(work: Work) -> None:
    """If one lane is due, so are all that stand between two steps: it costs the same."""
    clocks = work.clocks
    between = 0
    is_wanted = False
    for lane in range(LANES):
        if clocks[lane, Clock.STAGE.value] == Stage.STEPPING.value and not clocks[lane, Clock.PIECE.value]:
            between |= 1 << lane
            is_wanted |= clocks[lane, Clock.UNSAVED.value] >= BACKUP_EVERY
    if is_wanted:
        _copy(work, work.kept, between, work.memory, work.backup)
        for lane in range(LANES):
            if between >> lane & 1:
                clocks[lane, Clock.SAVED_AT.value] = clocks[lane, Clock.TAKEN.value]
                clocks[lane, Clock.UNSAVED.value] = 0


@helper_bare
def _begin_step(work: Work, lane: int) -> bool:
    """True if it is a new one."""
    clock = work.clocks[lane]
    taken, furthest = clock[Clock.TAKEN.value], clock[Clock.FURTHEST.value]
    if taken >= furthest:
        work.divisions[lane, taken % BACKUP_EVERY] = 1 << int(work.counts[lane, Count.HALVINGS.value])
    clock[Clock.PIECES.value] = work.divisions[lane, taken % BACKUP_EVERY]
    clock[Clock.FURTHEST.value] = max(taken, furthest)
    work.errors[lane] = 0.0
    return bool(taken > furthest)


@helper_bare
def _set_controls(work: Work, stage: int, only_feeds: bool) -> None:
    controls = work.controls[0]
    for lane in range(LANES):
        clock = work.clocks[lane]
        piece, pieces = clock[Clock.PIECE.value], clock[Clock.PIECES.value]
        position = clock[Clock.POSITION.value] + clock[Clock.TAKEN.value]
        is_stepping = clock[Clock.STAGE.value] == Stage.STEPPING.value
        controls[Control.TIME.value, lane] = (position + (piece + stage) / pieces) * work.step
        work.controls[1, Control.TIME.value, lane] = (position + (piece + (not only_feeds)) / pieces) * work.step
        controls[Control.PIECE.value, lane] = work.step / pieces if is_stepping else 0.0
        controls[Control.REMEMBER.value, lane] = piece + stage == 0
        controls[Control.PREDICTOR.value, lane] = 1 - stage
        controls[Control.CORRECTOR.value, lane] = controls[Control.WATCH.value, lane] = stage
        work.statuses[stage, lane] = 0.0


@helper_bare
def _is_row_due(work: Work, recorders: Recorders, lane: int, which: int) -> bool:
    clock = work.clocks[lane]
    taken = clock[Clock.TAKEN.value]
    at_event = taken == 0 and clock[Clock.HAS_JUMPED.value] != 0
    return is_due(recorders, which, float(clock[Clock.POSITION.value] + taken), taken > 0, at_event)


@helper_bare
def _record(work: Work, lanes: tuple[Lane, ...], due: int) -> None:
    for lane in range(LANES):
        if due >> lane & 1:
            recorders = lanes[lane].recorders
            position = float(work.clocks[lane, Clock.POSITION.value] + work.clocks[lane, Clock.TAKEN.value])
            for which in range(len(recorders.plans)):
                if _is_row_due(work, recorders, lane, which):
                    begin_row(work.rows, recorders, which, lane, work.memory, position)


@helper_bare
def _division_in(counts: Floats) -> Division:
    whole = int(counts[Count.HALVINGS.value]), int(counts[Count.CALM.value]), int(counts[Count.PATIENCE.value])
    return Division(whole[0], whole[1], whole[2], counts[Count.HAS_JOINED.value] != 0, counts[Count.STRAIN.value])


@helper_bare
def _end_piece(work: Work, lane: int) -> bool:
    """False if the lane has gone back to its backup."""
    clock, counts = work.clocks[lane], work.counts[lane]
    counts[Count.COMPUTED.value] += 1
    counts[Count.SOLVES.value] += 2
    clock[Clock.UNSAVED.value] += 1
    corrected = work.statuses[1, lane]
    status = max(counts[Count.STATUS.value], np.floor(max(work.statuses[0, lane], corrected)))
    error = math.inf if status == Status.DIVERGED.value else max(work.errors[lane], corrected)
    division = _division_in(counts)
    is_repeat = clock[Clock.TAKEN.value] < clock[Clock.FURTHEST.value]
    if error > allowed_error(division, work.tolerance, work.divides, is_repeat):
        store_division(counts, after_failure(division, error / work.tolerance))
        _copy(work, work.kept, 1 << lane, work.backup, work.memory)
        clock[Clock.TAKEN.value] = clock[Clock.SAVED_AT.value]
        clock[Clock.PIECE.value] = clock[Clock.UNSAVED.value] = 0
        counts[Count.STATUS.value] = 0.0
        return False
    work.errors[lane] = error
    counts[Count.STATUS.value] = status
    clock[Clock.PIECE.value] += 1
    if clock[Clock.PIECE.value] == clock[Clock.PIECES.value]:
        clock[Clock.PIECE.value] = 0
        clock[Clock.TAKEN.value] += 1
        if not is_repeat:
            counts[Count.DIVIDED.value] += clock[Clock.PIECES.value] - 1
            store_division(counts, after_step(division, error / work.tolerance, work.step))
        if status or clock[Clock.TAKEN.value] == clock[Clock.STEPS.value]:
            clock[Clock.STAGE.value] = Stage.ARRIVED.value
    if error >= LARGEST_ERROR or counts[Count.STRAIN.value] > MOST_STRAIN:
        clock[Clock.STAGE.value] = Stage.GAVE_UP.value
    return True


@compiled_bare
def run(work: Work, lanes: tuple[Lane, ...]) -> None:
    """Until a lane has arrived or given up. The row at the end of its interval is left to the ordinary loop."""
    clocks = work.clocks
    goes_on = True
    is_fed = False
    waiting = 0  # the lanes whose last row lacks the network
    while goes_on:
        if work.divides:
            _back_up(work)
        due = 0
        for lane in range(LANES):
            is_between = clocks[lane, Clock.STAGE.value] == Stage.STEPPING.value and not clocks[lane, Clock.PIECE.value]
            if is_between and _begin_step(work, lane):
                recorders = lanes[lane].recorders
                for which in range(len(recorders.plans)):
                    due |= _is_row_due(work, recorders, lane, which) << lane
                if due >> lane & 1:
                    read_states(recorders, work.memory[lane:])
        if due & waiting:
            _finish_rows(work, lanes, waiting)
            waiting = 0
        waiting |= due
        for stage in range(0 if is_fed else -1, 2):
            only_feeds = stage < 0  # in the corrector's order, so that the other lanes get the very sums that they had
            _set_controls(work, abs(stage), only_feeds)
            if not only_feeds:
                _solve(work, lanes, 0 if stage else due, stage == 0 and work.scans)
            _call_kernels(work, abs(stage), only_feeds)
            if due and not stage:  # the outputs are still those from before the prediction
                _record(work, lanes, due)
        is_fed = True
        for lane in range(LANES):
            if clocks[lane, Clock.STAGE.value] == Stage.STEPPING.value:
                is_fed &= _end_piece(work, lane)
                goes_on &= clocks[lane, Clock.STAGE.value] == Stage.STEPPING.value
    if waiting:
        _finish_rows(work, lanes, waiting)
