"""The one exchange among the ranks in a solve: voltages go to rank 0, and the links' currents come back."""

from __future__ import annotations

import ctypes
import sys
import weakref
from typing import Any, NamedTuple

import numpy as np

from gridtear_common.arrays import Floats, Integers
from gridtear_common.compiled import helper_bare
from simulator.network.mate import HEADER, REDUCTION
from simulator.network.routines import Routine
from simulator.runtime.native import call_for_status, give_way
from simulator.runtime.solver import Solver, run_routine
from simulator.runtime.timers import LAST_LAP, LAST_RELEASE, Stage, lap

# A message's header. Rank 0 replies with the largest of each.
_BUSY, _CUT_TIME, _CHANGE, _STATUS = range(HEADER)
_PATIENCE = 1000  # polls before a waiting rank offers its core to others
_TAG = 1


class Post(NamedTuple):
    is_root: bool
    messages: Integers  # where each rank's message to the cut and its reply begin; this rank's come first
    receives: Integers  # addresses of MPI's persistent requests
    sends: Integers
    start: int  # the addresses of MPI_Start and MPI_Test
    test: int
    scratch: Integers  # a flag, then room for any MPI's status


class Connection:
    """Owns the persistent requests that a `Post` points to."""

    def __init__(self, communicator: Any, vector: Floats, messages: Integers) -> None:
        requests: list[Any] = []
        weakref.finalize(self, _free, requests)  # also at exit, before MPI ends
        receives = []
        sends = []
        functions = [0, 0]
        is_root = communicator is None or communicator.rank == 0
        if communicator is not None:
            from mpi4py import MPI

            library = ctypes.CDLL(MPI.__file__)  # finds the symbols of whichever MPI that module is linked to
            functions = [
                ctypes.cast(each, ctypes.c_void_p).value or 0 for each in (library.MPI_Start, library.MPI_Test)
            ]
            for peer in range(1, communicator.size) if is_root else [0]:
                question, answer, length = messages[peer]
                incoming, outgoing = (question, answer) if is_root else (answer, question)
                receive = communicator.Recv_init(vector[incoming : incoming + length], peer, _TAG)
                send = communicator.Send_init(vector[outgoing : outgoing + length], peer, _TAG)
                requests += [receive, send]
                receives.append(MPI._addressof(receive))
                sends.append(MPI._addressof(send))
        addresses = (np.array(each, dtype=np.int64) for each in (receives, sends))
        self.post = Post(is_root, messages, *addresses, *functions, np.zeros(16, dtype=np.int64))  # type: ignore[call-arg,arg-type]


def _free(requests: list[Any]) -> None:
    if requests and not sys.modules["mpi4py.MPI"].Is_finalized():
        for request in requests:
            request.Free()


@helper_bare
def start_requests(post: Post, requests: Integers) -> None:
    for position in range(len(requests)):
        call_for_status(post.start, (requests[position],))


@helper_bare
def wait_for(post: Post, requests: Integers) -> None:
    flag = np.int64(post.scratch.ctypes.data)
    for position in range(len(requests)):
        post.scratch[0] = polls = 0
        while not post.scratch[0]:
            call_for_status(post.test, (requests[position], flag, flag + 8))
            polls += 1
            if polls > _PATIENCE:
                give_way()


@helper_bare
def _answer(post: Post, solver: Solver, timers: Integers, solving: bool) -> None:
    vector = solver.vector
    messages = post.messages
    if solving:
        run_routine(solver, Routine.CUT)
    else:
        for field in range(HEADER, REDUCTION):
            total = 0.0
            for rank in range(len(messages)):
                total += vector[messages[rank, 0] + field]
            for rank in range(len(messages)):
                vector[messages[rank, 1] + field] = total
    vector[messages[0, 0] + _CUT_TIME] = lap(timers, Stage.CUT)
    for field in range(HEADER):
        largest = 0.0
        for rank in range(len(messages)):
            largest = max(largest, vector[messages[rank, 0] + field])
        for rank in range(len(messages)):
            vector[messages[rank, 1] + field] = largest


@helper_bare
def exchange(
    post: Post, solver: Solver, timers: Integers, solving: bool, change: float, status: float
) -> tuple[float, float]:
    """Solve the cut, or else add up a reduction. Returns an iteration's largest change, and the largest status.

    Each rank says how long it has worked since the last exchange. The slowest one's lead over this rank is idle time,
    and what remains of the wait is communication. That needs no common clock.
    """
    vector = solver.vector
    question = post.messages[0, 0]
    answer = post.messages[0, 1]
    busy = timers[LAST_LAP] - timers[LAST_RELEASE]
    vector[question + _BUSY] = busy
    vector[question + _CHANGE] = change
    vector[question + _STATUS] = status
    if post.is_root:
        start_requests(post, post.receives)
        wait_for(post, post.receives)
        waited = lap(timers, Stage.COMMUNICATION) if len(post.receives) else 0
        central = 0
        _answer(post, solver, timers, solving)
        start_requests(post, post.sends)
        wait_for(post, post.sends)
        if len(post.sends):
            lap(timers, Stage.COMMUNICATION)
    else:
        start_requests(post, post.sends)
        start_requests(post, post.receives)
        wait_for(post, post.sends)
        wait_for(post, post.receives)
        waited = lap(timers, Stage.COMMUNICATION)
        central = min(waited, int(vector[answer + _CUT_TIME]))
    idle = min(waited - central, int(vector[answer + _BUSY]) - busy)
    timers[Stage.IDLE.value] += idle
    timers[Stage.CUT.value] += central
    timers[Stage.COMMUNICATION.value] -= idle + central
    timers[LAST_RELEASE] = timers[LAST_LAP]
    return vector[answer + _CHANGE], vector[answer + _STATUS]
