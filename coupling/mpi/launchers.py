"""Which launcher started this process, told by the environment that each documents."""

from __future__ import annotations

import os
from typing import NamedTuple

from coupling.mpi import slurm

# What gridtear itself tells the ranks that it starts.
SHOW_PROGRESS = "GRIDTEAR_PROGRESS"  # a rank's standard error is a pipe, even when ours is a terminal
LAUNCHED = "GRIDTEAR_LAUNCHED"  # the process that started the ranks will show the results


class Launcher(NamedTuple):
    name: str
    rank: str  # the variable that tells which of its processes this is
    size: str = ""  # and how many there are. Where it is missing, only MPI can tell
    neighbours: str = ""  # and how many are on this machine
    places_programs: bool = False  # it also starts single programs, which may then start ranks of their own


OPEN_MPI = Launcher("Open MPI's launcher", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE")
HYDRA = Launcher("MPICH's launcher", "PMI_RANK", "PMI_SIZE", "MPI_LOCALNRANKS")  # Intel MPI's and MVAPICH's too
HYDRA_PORT = Launcher("MPICH's launcher", "PMI_ID", "", "MPI_LOCALNRANKS")
SRUN = Launcher("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS", places_programs=True)

# Launchers nest, as mpirun does in a Slurm step, and inherit the outer one's variables. The inner ones come first.
_INNER = (
    OPEN_MPI,
    HYDRA,
    HYDRA_PORT,
    Launcher("MVAPICH's launcher", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    Launcher("Flux", "FLUX_TASK_RANK", "FLUX_JOB_SIZE", places_programs=True),
    Launcher("jsrun", "JSM_NAMESPACE_RANK", "JSM_NAMESPACE_SIZE", places_programs=True),
)
# srun's plugins set these as well.
_INTERFACES = (
    Launcher("a PMI launcher", "PMI_RANK", "PMI_SIZE"),
    Launcher("Cray's PALS", "PALS_RANKID", "", "PALS_LOCAL_SIZE", places_programs=True),
    Launcher("aprun", "ALPS_APP_PE", places_programs=True),
    Launcher("a PMIx launcher", "PMIX_RANK", places_programs=True),
    Launcher("a PMI launcher", "PMI_ID"),
)
_CONNECTIONS = ("PMI_", "PMIX_", "PALS_")
_SETTINGS = ("PMIX_MCA_", "PMIX_INSTALL_PREFIX")  # which a site sets, and no launcher


class Start(NamedTuple):
    """What a launcher has told this process."""

    launcher: Launcher
    rank: int
    size: int | None
    neighbours: int  # 1 if it has not said


def _number(variable: str) -> int | None:
    value = os.environ.get(variable, "")
    return int(value) if value.isdecimal() else None


def _told(launcher: Launcher) -> Start | None:
    rank, size, neighbours = map(_number, (launcher.rank, launcher.size, launcher.neighbours))
    if launcher in (HYDRA, HYDRA_PORT) and (rank is None or neighbours is None):
        return None
    if size is None and (rank is None or launcher is SRUN):  # a batch script has a rank too
        return None
    return Start(launcher, rank or 0, size, neighbours or 1)


def find_start() -> Start | None:
    """None if this process stands alone, and may start ranks."""
    start = next(filter(None, map(_told, _INNER)), None) or _step_or_interface()
    return None if start and start.size == 1 and start.launcher.places_programs else start


def _step_or_interface() -> Start | None:
    step = _told(SRUN)
    interface = next(filter(None, map(_told, _INTERFACES)), None)
    if step is None:
        return interface
    if step.size != 1 and not slurm.in_shell():
        return step
    is_the_steps_own = interface is None or (interface.rank == 0 and interface.size in (None, step.size))
    return None if is_the_steps_own else interface


def without_launcher() -> dict[str, str]:
    """This environment for new ranks, which must not take the launcher of this process for theirs."""
    told = {name for each in (*_INNER, *_INTERFACES) for name in (each.rank, each.size, each.neighbours)}
    return {
        name: value
        for name, value in os.environ.items()
        if name.startswith(_SETTINGS) or not (name in told or name.startswith(_CONNECTIONS))
    }
