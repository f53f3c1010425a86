"""Joining the ranks that a launcher has started."""

from __future__ import annotations

import functools
import os
import socket
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from coupling.mpi.interruption import leaving_signals_to_rank_zero, stopping_at_once
from gridtear_common.cgroups import core_limit
from gridtear_common.errors import InputError
from simulator.runtime.rank_group import RankGroup

Result = TypeVar("Result")

# What each launcher tells its processes: their number, and which of them this is.
_VARIABLES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def launcher_size() -> int | None:
    """How many processes the launcher started, or None if there is no launcher."""
    for size, _ in _VARIABLES:
        # A Slurm step of one task is as likely to be somebody's shell.
        if size in os.environ and (size, os.environ[size]) != ("SLURM_STEP_NUM_TASKS", "1"):
            return int(os.environ[size])
    return None


def launcher_rank() -> int:
    return next((int(os.environ.get(rank, 0)) for size, rank in _VARIABLES if size in os.environ), 0)


def mpi_started() -> bool:
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi is not None and bool(mpi.Is_initialized()) and mpi.COMM_WORLD.size > 1


def check_asked_ranks(asked: int | None) -> None:
    if launcher_size() and asked not in (None, launcher_size()):
        raise InputError(f"{asked} ranks were asked for, but the launcher started {launcher_size()}")


@functools.cache
def join_ranks() -> tuple[RankGroup, list[str]]:
    """The launcher's ranks or else this process alone, and what to warn of them. Every rank must call this."""
    if (launcher_size() or 1) == 1:
        return RankGroup(), []
    communicator = _start_mpi()
    return RankGroup(communicator), _crowding(communicator)


def lead_job(work: Callable[[], Result], meanwhile: Callable[[], None] | None = None) -> Result:
    """Every rank calls this. Rank 0 does the work and answers signals; the others do `meanwhile`, then serve it."""
    group = join_ranks()[0]
    with leaving_signals_to_rank_zero() if group.rank else stopping_at_once():
        if group.rank and meanwhile:
            meanwhile()
        return group.lead(work)


def _start_mpi() -> Any:
    """The launcher's communicator. A launcher from another MPI is refused, if possible before MPI aborts over it."""
    import mpi4py

    if "mpi4py.MPI" not in sys.modules:
        mpi4py.rc.initialize = False
        mpi4py.rc.finalize = True
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(f"MPI cannot be loaded: {'; '.join(str(error).splitlines())}") from None
    vendor = MPI.get_vendor()[0]
    if "OMPI_COMM_WORLD_SIZE" in os.environ and vendor != "Open MPI":
        raise _foreign("Open MPI's launcher", vendor, "libmpi.so.40")
    if "MPI_LOCALNRANKS" in os.environ and vendor == "Open MPI":
        raise _foreign("MPICH's launcher", vendor, "libmpi.so.12")
    if not MPI.Is_initialized():
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    if MPI.COMM_WORLD.size != launcher_size():
        raise _foreign("a launcher of another MPI", vendor, "/path/to/its/libmpi.so")
    _abort_on_uncaught_errors(MPI.COMM_WORLD)
    return MPI.COMM_WORLD


def _abort_on_uncaught_errors(communicator: Any) -> None:
    """A script that fails on one rank would wait in MPI_Finalize for the others, while they wait for it."""
    show = sys.excepthook

    def abort(*error: Any) -> None:
        show(*error)
        for stream in filter(None, (sys.stdout, sys.stderr)):
            with suppress(OSError, ValueError):
                stream.flush()
        time.sleep(0.2)  # or the launcher may drop what was just written
        communicator.Abort(getattr(error[1], "exit_status", 1))

    sys.excepthook = abort


def _foreign(launcher: str, vendor: str, library: str) -> InputError:
    return InputError(
        f"started by {launcher}, but the MPI library that is loaded is {vendor}, so each process would take itself for "
        f"rank 0. Set MPI4PY_LIBMPI={library} to load the launcher's own MPI, or use --ranks in place of a launcher"
    )


def usable_cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def free_cores() -> int:
    """The cores that this process may use: two threads of one count once, and a container's quota holds."""
    cores = set()
    for core in usable_cores():
        siblings = Path(f"/sys/devices/system/cpu/cpu{core}/topology/thread_siblings_list")
        cores.add(siblings.read_text() if siblings.exists() else str(core))
    return max(1, int(min(len(cores), core_limit())))


def _crowding(communicator: Any) -> list[str]:
    """A warning if some machine has more ranks than cores for them. Every rank must call this."""
    machines = defaultdict(list)
    for machine, cores in communicator.allgather((socket.gethostname(), usable_cores())):
        machines[machine].append(cores)
    for ranks in machines.values():
        if len(ranks) > (count := len(set().union(*ranks))):
            return [
                f"more ranks than cores: {len(ranks)} ranks share {count}. Waiting ranks spin, so the run can be a "
                "hundred times slower; use fewer ranks, and --parts for more parts"
            ]
    return []
