"""Where the `gridtear` command and its ranks start: under a name that no file of the user's is likely to have."""

from __future__ import annotations

import atexit
import os
import sys
from importlib import import_module

from gridtear_common.packages import PACKAGES, pin, users_files


def main() -> int:
    statuses: list[int] = []
    atexit.register(_skip_teardown, statuses)  # the first to be registered runs last
    pin(*PACKAGES)
    statuses.append(int(import_module("coupling.cli.main").main()))
    return statuses[0]


def _skip_teardown(statuses: list[int]) -> None:
    """Freeing every module's objects one by one takes a fifteenth of a small run.

    Its own files are closed by now. A user's code may have left one open, and MPI ends within the teardown.
    """
    if statuses == [0] and sys.argv[1:2] == ["run"] and not users_files and "mpi4py.MPI" not in sys.modules:
        import_module("ctypes").CDLL(None).fflush(None)  # a partitioner's library may have printed
        os._exit(0)


if __name__ == "__main__":
    sys.exit(main())
