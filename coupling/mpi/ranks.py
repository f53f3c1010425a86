"""Joining the ranks that a launcher has started."""

from __future__ import annotations

import functools
import os
import re
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from coupling.mpi import slurm
from coupling.mpi.interruption import leaving_signals_to_rank_zero, stopping_at_once
from coupling.mpi.launchers import HYDRA, HYDRA_PORT, OPEN_MPI, SRUN, Start, find_start
from gridtear_common.cgroups import core_limit
from gridtear_common.errors import InputError
from simulator.runtime.rank_group import RankGroup

Result = TypeVar("Result")


class UnheardError(InputError):
    """Rank 0 cannot know of this, so the process that meets it must speak."""


def launcher_size() -> int | None:
    """How many processes the launcher started, or None if there is no launcher. If it has not said, this joins them."""
    start = find_start()
    if start is None:
        return None
    if start.size:
        return start.size
    size = join_ranks()[0].size
    return None if size == 1 and start.launcher.places_programs else size


def launcher_rank() -> int:
    if mpi_started():
        return int(sys.modules["mpi4py.MPI"].COMM_WORLD.rank)
    start = find_start()
    return start.rank if start else 0


def mpi_started() -> bool:
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi is not None and bool(mpi.Is_initialized()) and mpi.COMM_WORLD.size > 1


def check_asked_ranks(asked: int | None) -> None:
    if launcher_size() and asked not in (None, launcher_size()):
        raise InputError(f"{asked} ranks were asked for, but the launcher started {launcher_size()}")


@functools.cache
def join_ranks() -> tuple[RankGroup, list[str]]:
    """The launcher's ranks or else this process alone, and what to warn of them. Every rank must call this."""
    start = find_start()
    if start is None or start.size == 1:
        return RankGroup(), []
    communicator = _start_mpi(start)
    return (RankGroup(communicator), _crowding(communicator)) if communicator.size > 1 else (RankGroup(), [])


def lead_job(work: Callable[[], Result], chores: Iterable[Callable[[], object]] = ()) -> Result:
    """Every rank calls this. Rank 0 does the work and answers signals; the others serve it, or do `chores`."""
    group = join_ranks()[0]
    with leaving_signals_to_rank_zero() if group.rank else stopping_at_once():
        return group.lead(work, chores)


def _start_mpi(start: Start) -> Any:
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
    if not MPI.Is_initialized():
        if _cannot_join(start, vendor):
            raise InputError(_foreign(start, vendor))
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    joined = MPI.COMM_WORLD.size
    if joined != (start.size or joined) or joined < start.neighbours:
        raise InputError(_foreign(start, vendor))
    if joined <= start.rank:  # the launcher gave no count, so its first process takes itself to be alone, and runs
        raise (UnheardError if start.rank == joined else InputError)(_foreign(start, vendor))
    if joined > 1:
        _abort_on_uncaught_errors(MPI.COMM_WORLD)
    return MPI.COMM_WORLD


def _cannot_join(start: Start, vendor: str) -> bool:
    if start.launcher in (OPEN_MPI, HYDRA, HYDRA_PORT):
        return (start.launcher is OPEN_MPI) != (vendor == "Open MPI")
    if vendor != "MPICH" or "PMIX_RANK" not in os.environ or {"PMI_FD", "PMI_PORT"} & os.environ.keys():
        return False
    maps = Path("/proc/self/maps")  # an MPICH that speaks PMIx has loaded a library for it
    return maps.exists() and b"/libpmi" not in maps.read_bytes()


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


def _foreign(start: Start, vendor: str) -> str:
    libraries = {OPEN_MPI: "libmpi.so.40", HYDRA: "libmpi.so.12", HYDRA_PORT: "libmpi.so.12"}
    library = libraries.get(start.launcher, "/path/to/its/libmpi.so")
    mend = f"Set MPI4PY_LIBMPI={library} to load the launcher's own MPI"
    if start.launcher is SRUN:
        mend = "Give srun --mpi=pmi2 for MPICH, or --mpi=pmix with MPI4PY_LIBMPI=libmpi.so.40 for Open MPI"
    return (
        f"started by {start.launcher.name}, but the MPI library that is loaded, {vendor}, does not join its processes, "
        f"so each would take itself for rank 0. {mend}, or use --ranks in place of a launcher"
    )


def usable_cores() -> set[int]:
    return os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))


def cores_for_ranks() -> set[int]:
    """Those of this machine that new ranks may run on."""
    return usable_cores() | slurm.shell_cores()


def _threads_beside(core: int) -> str:
    siblings = Path(f"/sys/devices/system/cpu/cpu{core}/topology/thread_siblings_list")
    return siblings.read_text() if siblings.exists() else str(core)


def free_cores() -> int:
    """The cores of one machine for new ranks: two threads of one count once, and a quota or a job's share holds."""
    cores = {_threads_beside(core) for core in cores_for_ranks()}
    count = len(cores)
    if allotted := slurm.node_processors():
        if not slurm.on_a_node():  # a login node's cores tell only how many threads one has
            count = allotted // len(re.findall(r"\d+", min(cores)))
        count = min(count, allotted)
    return max(1, int(min(count, core_limit())))


def reachable_processors() -> int:
    """On all machines that new ranks may be started on."""
    return len(usable_cores()) if slurm.is_confined() else sum(slurm.job_processors()) or len(usable_cores())


def _crowding(communicator: Any) -> list[str]:
    """A warning if some machine has more ranks than cores for them. Every rank must call this."""
    machines = defaultdict(list)
    for machine, cores in communicator.allgather((os.uname().nodename, usable_cores())):
        machines[machine].append(cores)
    for ranks in machines.values():
        if len(ranks) > (count := len(set().union(*ranks))):
            return [
                f"more ranks than cores: {len(ranks)} ranks share {count}. Waiting ranks spin, so the run can be a "
                "hundred times slower; use fewer ranks, and --parts for more parts"
            ]
    return []
