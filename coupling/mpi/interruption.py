"""Ctrl-C, a hang-up and a batch system's signals. The run stops between two steps, where it can write a checkpoint."""

from __future__ import annotations

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from gridtear_common.errors import GridtearError
from simulator.runtime.rank_group import RankGroup

STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1, signal.SIGHUP)
_GRACE = 6.0  # seconds that a signalled rank waits for rank 0 to end the job
_AGAIN = 0.01  # seconds after which a signal that was lost is raised again
_heard: list[int] = []  # the signals that this rank has left to rank 0


class StoppedError(GridtearError):
    """A signal ended the run. The exit status is the shell's: 130 for Ctrl-C, 143 for SIGTERM."""

    def __init__(self, message: str, number: int = signal.SIGINT) -> None:
        super().__init__(message)
        self.number = number
        self.exit_status = 128 + number


@contextmanager
def handling(numbers: Sequence[int], handler: Callable[[int], None]) -> Iterator[None]:
    """Signals belong to the main thread: in any other, this does nothing."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:  # under nohup
        numbers = [number for number in numbers if number != signal.SIGHUP]
    earlier = {number: signal.signal(number, lambda number, _: handler(number)) for number in numbers}
    try:
        yield
    finally:
        for number, previous in earlier.items():
            signal.signal(number, signal.SIG_DFL if previous is None else previous)


@contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Collect the signals that ask for a stop, for the caller to act on when it can."""
    received: list[int] = []
    with handling(STOP_SIGNALS, received.append):
        yield received


@contextmanager
def stopping_at_once() -> Iterator[None]:
    """For rank 0, outside the time loop: there is nothing yet to save, or all is saved already."""

    def stop(number: int) -> None:
        RankGroup.interrupt(StoppedError("interrupted", number))

    def again(lost: sys.UnraisableHookArgs) -> None:
        """Python drops an error that is raised within a finaliser."""
        if isinstance(lost.exc_value, StoppedError):
            repeats.append(threading.Timer(_AGAIN, signal.raise_signal, [lost.exc_value.number]))
            repeats[-1].start()
        else:
            earlier(lost)

    repeats: list[threading.Timer] = []
    with handling(STOP_SIGNALS, stop):
        earlier, sys.unraisablehook = sys.unraisablehook, again
        try:
            yield
        finally:
            sys.unraisablehook = earlier
            for repeat in repeats:
                repeat.cancel()


def unless_stopped(work: Callable[..., object], *arguments: Any) -> None:
    """For the other ranks' long work that only saves time: a signal ends it, or the job would have to wait for it."""
    try:
        with stopping_at_once():
            if not _heard:
                work(*arguments)
    except StoppedError as error:
        signal.raise_signal(error.number)  # for the usual handler


@contextmanager
def leaving_signals_to_rank_zero() -> Iterator[None]:
    """For the other ranks: go on serving rank 0 while it writes a checkpoint, but not for ever.

    Their main thread may be inside compiled code, where Python's handlers wait, so another watches the clock.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    over = threading.Event()

    def watch() -> None:
        with os.fdopen(reader, "rb", buffering=0) as pipe:
            while number := pipe.read(1):
                if number[0] in STOP_SIGNALS and not over.wait(_GRACE):
                    os.kill(os.getpid(), signal.SIGKILL)  # the one end that every launcher notices

    threading.Thread(target=watch, daemon=True).start()
    with handling(STOP_SIGNALS, _heard.append):
        earlier = signal.set_wakeup_fd(writer)
        try:
            yield
        finally:
            over.set()
            _heard.clear()
            signal.set_wakeup_fd(earlier)
            os.close(writer)
