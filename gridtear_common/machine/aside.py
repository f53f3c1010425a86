"""Fills the cache from a copy of this process, since Numba compiles on one core."""

from __future__ import annotations

import ctypes
import gc
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from gridtear_common.machine.building import start
from gridtear_common.machine.progress import compiling

_SET_DEATH_SIGNAL = 1


def can_fork() -> bool:
    """A copy has only the thread that made it, and would wait for ever for a lock that another holds."""
    return sys.platform == "linux" and threading.active_count() == 1


@contextmanager
def aside(name: str, work: Callable[[], object]) -> Iterator[None]:
    """Do `work` meanwhile, and wait for it. What it fails to compile is compiled, or fails, when it is first called."""
    start()  # once for both
    try:
        child = os.fork()
    except OSError:
        yield
        return
    if not child:
        _work_and_end(work)
    try:
        yield
        with compiling(name), suppress(ChildProcessError):  # which it is if this program ignores its children
            os.waitid(os.P_PID, child, os.WEXITED | os.WNOWAIT)
    except BaseException:
        with suppress(ProcessLookupError):
            os.kill(child, signal.SIGKILL)
        raise
    finally:
        with suppress(ChildProcessError):
            os.waitpid(child, 0)


def _work_and_end(work: Callable[[], object]) -> NoReturn:
    """It holds none of the run's files, locks or streams, and runs none of its clean-ups."""
    try:
        ctypes.CDLL(None).prctl(_SET_DEATH_SIGNAL, signal.SIGKILL)  # a script may be killed with no time to end it
        gc.disable()
        nowhere = os.open(os.devnull, os.O_RDWR)
        for name in os.listdir("/proc/self/fd"):  # noqa: PTH208
            os.dup2(nowhere, int(name))
        work()
    finally:
        os._exit(0)
