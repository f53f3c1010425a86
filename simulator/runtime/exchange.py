"""Sends a solve's messages from compiled code: the cut's, the channels', and the sums that all ranks must agree on."""

from __future__ import annotations

import ctypes
import sys
import weakref
from typing import Any, NamedTuple

import numpy as np

from gridtear_common.arrays import Floats, Integers
from gridtear_common.compiled import by_address, helper_bare
from gridtear_common.errors import ComputationError
from simulator.kernels.program import Status
from simulator.network.messages import HEADER, Exchange
from simulator.network.routines import Routine
from simulator.runtime.native import call_for_status, give_way
from simulator.runtime.solver import Solver, run_routine
from simulator.runtime.timers import CENTRAL, LAST_LAP, LAST_RELEASE, Stage, lap

_BUSY, _CUT_TIME, _CHANGE, _STATUS = range(HEADER)
_ADDRESS, _FIRST, _LENGTH, _ARRIVES = range(4)  # of a request
_ERROR, _FLAG, _MPI_STATUS = range(3)  # in the scratch
_PATIENCE = 1000  # polls before a waiting rank offers its core to others
_FIRST_TAG = 10


@by_address
class Post(NamedTuple):
    """An `Exchange`, for the loop."""

    header: int
    rounds: Integers  # where each begins among the requests
    requests: Integers  # MPI's persistent ones
    adds: bool
    is_centre: bool
    rehearses: bool  # its peers do not exist: nothing is sent, and whatever comes of that stops nothing
    start: int  # the addresses of MPI_Start and MPI_Test
    test: int
    scratch: Integers  # the first error code that MPI gave, a flag, and room for any MPI's status


class Connection:
    """Owns the persistent requests that its posts point to."""

    def __init__(self, communicator: Any, vector: Floats, exchanges: list[Exchange]) -> None:
        self._requests: list[Any] = []
        weakref.finalize(self, _free, self._requests)  # also at exit, before MPI ends
        self._scratch = np.zeros(16, dtype=np.int64)
        self.posts = [self._post(communicator, vector, each, tag) for tag, each in enumerate(exchanges, _FIRST_TAG)]

    def _post(self, communicator: Any, vector: Floats, exchange: Exchange, tag: int) -> Post:
        listed = [
            (message, arrives) for each in exchange.rounds for arrives in (False, True) for message in each[arrives]
        ]
        requests = np.array([(0, *message[1:], arrives) for message, arrives in listed], dtype=np.int64).reshape(-1, 4)
        start = test = 0
        if communicator is not None:
            from mpi4py import MPI

            library = ctypes.CDLL(MPI.__file__)  # finds the symbols of whichever MPI that module is linked to
            start, test = (
                ctypes.cast(each, ctypes.c_void_p).value or 0 for each in (library.MPI_Start, library.MPI_Test)
            )
            for row, ((peer, first, length), arrives) in zip(requests, listed, strict=True):
                make = communicator.Recv_init if arrives else communicator.Send_init
                self._requests.append(make(vector[first : first + length], peer, tag))
                row[_ADDRESS] = MPI._addressof(self._requests[-1])
        rounds = np.cumsum([0, *(len(each.sends) + len(each.receives) for each in exchange.rounds)])
        kind = exchange.adds, exchange.is_centre, communicator is None and bool(listed)
        return Post(exchange.header, rounds, requests, *kind, start, test, self._scratch)

    def check(self) -> None:
        """After a failure the loop sends nothing more, and stops as if it had diverged."""
        if code := int(self._scratch[_ERROR]):
            from mpi4py import MPI

            cause = " ".join(MPI.Get_error_string(MPI.Get_error_class(code)).split())
            raise ComputationError(f"MPI could not deliver a message of the time loop: {cause}")


def _free(requests: list[Any]) -> None:
    if requests and not sys.modules["mpi4py.MPI"].Is_finalized():
        for request in requests:
            request.Free()


@helper_bare
def start_round(post: Post, number: int) -> None:
    for request in range(post.rounds[number], post.rounds[number + 1]):
        if not (post.rehearses or post.scratch[_ERROR]):
            post.scratch[_ERROR] = call_for_status(post.start, (post.requests[request, _ADDRESS],))


@helper_bare
def finish_round(post: Post, number: int) -> None:
    scratch = post.scratch
    first = np.int64(scratch.ctypes.data)
    for request in range(post.rounds[number], post.rounds[number + 1]):
        scratch[_FLAG] = post.rehearses
        polls = 0
        while not (scratch[_FLAG] or scratch[_ERROR]):
            arguments = post.requests[request, _ADDRESS], first + 8 * _FLAG, first + 8 * _MPI_STATUS
            scratch[_ERROR] = call_for_status(post.test, arguments)
            polls += 1
            if polls > _PATIENCE:
                give_way()


@helper_bare
def _play_round(post: Post, vector: Floats, number: int) -> None:
    own = np.uint64(post.header)  # unsigned indexes need no checks
    for request in range(post.rounds[number], post.rounds[number + 1]):
        if not post.requests[request, _ARRIVES]:
            for field in range(np.uint64(HEADER)):
                vector[np.uint64(post.requests[request, _FIRST]) + field] = vector[own + field]
    start_round(post, number)
    finish_round(post, number)
    for request in range(post.rounds[number], post.rounds[number + 1]):
        if post.requests[request, _ARRIVES]:
            first = np.uint64(post.requests[request, _FIRST])
            for field in range(np.uint64(HEADER)):
                vector[own + field] = max(vector[own + field], vector[first + field])
            for field in range(np.uint64(HEADER), np.uint64(post.requests[request, _LENGTH] if post.adds else 0)):
                vector[own + field] += vector[first + field]


@helper_bare
def exchange(post: Post, solver: Solver, timers: Integers, change: float, status: float) -> tuple[float, float]:
    """Returns the largest change of an iteration, and the largest status, of all ranks.

    Each rank says how long it has worked since the last exchange. The slowest one's lead over this rank is idle time,
    and what remains of the wait is communication. That needs no common clock.
    """
    vector = solver.vector
    header = post.header
    busy = timers[LAST_LAP] - timers[LAST_RELEASE]
    vector[header + _BUSY] = busy
    vector[header + _CUT_TIME] = 0.0
    vector[header + _CHANGE] = change
    vector[header + _STATUS] = status
    waited = 0
    for number in range(len(post.rounds) - 1):
        if post.is_centre and number:
            waited += lap(timers, Stage.COMMUNICATION) if len(post.requests) else 0
            run_routine(solver, Routine.CUT)
            vector[header + _CUT_TIME] = lap(timers, Stage.CUT)
            timers[CENTRAL] += int(vector[header + _CUT_TIME])
        _play_round(post, vector, number)
    waited += lap(timers, Stage.COMMUNICATION) if len(post.requests) else 0
    central = 0 if post.is_centre else min(waited, int(vector[header + _CUT_TIME]))
    idle = min(waited - central, int(vector[header + _BUSY]) - busy)
    timers[Stage.IDLE.value] += idle
    timers[Stage.CUT.value] += central
    timers[Stage.COMMUNICATION.value] -= idle + central
    timers[LAST_RELEASE] = timers[LAST_LAP]
    if post.rehearses:
        return 0.0, 0.0
    if post.scratch[_ERROR]:
        return 0.0, float(Status.DIVERGED.value)
    return vector[header + _CHANGE], vector[header + _STATUS]


@helper_bare
def pass_channels(post: Post, solver: Solver, timers: Integers) -> None:
    if solver.starts[Routine.CHANNELS.value] < solver.starts[Routine.CHANNELS.value + 1]:
        lap(timers, Stage.COMPONENTS)
        run_routine(solver, Routine.CHANNELS)
        lap(timers, Stage.NETWORK)
    if len(post.requests):
        start_round(post, 0)
        finish_round(post, 0)
        timers[LAST_RELEASE] += lap(timers, Stage.COMMUNICATION)  # waiting is no work
