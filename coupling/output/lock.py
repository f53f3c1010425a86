"""Keeps a second run, screen or study out of a folder that one is writing to."""

from __future__ import annotations

import errno
import fcntl
import gc
import os
import time
from pathlib import Path

from gridtear_common.errors import InputError

_PATIENCE = 3.0  # seconds for the ranks of a killed job to go


class FolderLock:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._descriptor: int | None = None

    def take(self) -> None:
        """Create the folder, and hold it until `release` or the end of this process."""
        try:
            self._path.mkdir(parents=True, exist_ok=True)
            self._descriptor = os.open(self._path, os.O_RDONLY)
        except OSError as error:
            raise InputError(f"{self._path}: cannot make or open the folder: {error.strerror}") from None
        if _is_taken(self._descriptor):
            gc.collect()  # a simulation that this process has dropped may live on in a cycle
        deadline = time.monotonic() + _PATIENCE
        while _is_taken(self._descriptor):
            if time.monotonic() > deadline:
                self.release()
                raise InputError(f"{self._path}: another run is writing to this folder, or a screen or a study is")
            time.sleep(0.05)

    def release(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None


def _is_taken(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno == errno.EWOULDBLOCK  # some cluster file systems have no locks at all
    return False
