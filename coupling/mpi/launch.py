"""Starting a gridtear command on MPI ranks, under the launcher of the MPI that those ranks will load."""

from __future__ import annotations

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TextIO

from coupling.mpi import slurm
from coupling.mpi.interruption import STOP_SIGNALS, StoppedError, handling
from coupling.mpi.launchers import LAUNCHED, SHOW_PROGRESS, without_launcher
from coupling.mpi.ranks import cores_for_ranks, usable_cores
from gridtear_common.errors import ComputationError, InputError

ERROR_PREFIX = "gridtear: error: "
_INSISTING = 1.0  # seconds after which a second signal kills the ranks; `timeout` just sends two at once

# Run apart, since importing MPI without starting it would spoil it for the rest of a user's script.
_PROBE = """
import mpi4py, os
mpi4py.rc.initialize = False
from mpi4py import MPI
print(MPI.get_vendor()[0])
maps = open("/proc/self/maps") if os.path.exists("/proc/self/maps") else []
print(next((line[line.index("/"):].strip() for line in maps if "/libmpi" in line), ""))
"""


def find_launcher() -> list[str]:
    """The launcher's command, without the number of ranks."""
    if bundled := _bundled_launcher():
        return [bundled]
    probe = subprocess.run([sys.executable, "-P", "-c", _PROBE], capture_output=True, text=True, check=False)
    if probe.returncode:
        reason = probe.stderr.rpartition("Error: ")[2]
        raise InputError(f"MPI cannot be loaded: {'; '.join(reason.splitlines())}")
    vendor, library = probe.stdout.splitlines()[-2:]
    is_open_mpi = vendor == "Open MPI"
    own_names = ["mpiexec.openmpi"] if is_open_mpi else ["mpiexec.hydra", "mpiexec.mpich"]
    beside_library = [parent / "bin" for parent in Path(library).parents if library]
    for folder in [*beside_library, Path(sys.prefix) / "bin", *map(Path, os.get_exec_path())]:
        for name in [*own_names, "mpiexec", "mpirun"]:
            found = shutil.which(name, path=folder)
            if found and (name in own_names or _is_open_mpi(found) == is_open_mpi):
                # gridtear gives its own messages on failures and on crowded cores.
                flags = ["--quiet", "--oversubscribe", *(["--allow-run-as-root"] if os.geteuid() == 0 else [])]
                return [found, *flags] if is_open_mpi else [found]
    raise InputError(f"found no mpiexec for {vendor} ({library}); start the ranks yourself: mpirun -n R gridtear ...")


def _bundled_launcher() -> str | None:
    """Where mpi4py is sure to load pip's MPICH, there is no need to wait a tenth of a second for its answer."""
    found = find_spec("mpi4py")
    if not (found and found.origin) or {"MPI4PY_LIBMPI", "MPI4PY_MPIABI"} & os.environ.keys():
        return None
    looks_in_prefix = any(Path(found.origin).parent.glob("MPI.mpich.*"))  # one built from source has its MPI linked
    launcher = Path(sys.prefix, "bin", "mpiexec.hydra")
    is_there = launcher.exists() and Path(sys.prefix, "lib", "mpich").is_dir()
    return str(launcher) if looks_in_prefix and is_there and sys.prefix != sys.base_prefix else None


def _is_open_mpi(launcher: str) -> bool:
    answer = subprocess.run([launcher, "--version"], capture_output=True, text=True, check=False).stdout
    return "Open MPI" in answer or "OpenRTE" in answer


def launch(ranks: int, words: Sequence[str], told: Mapping[str, str] = {}) -> None:
    """Run `gridtear WORDS` on `ranks` ranks, with `told` in their environment, and raise its error here."""
    command = [*find_launcher(), "-n", str(ranks), sys.executable, "-P", "-m", "gridtear_common.command", *words]
    fit_here = ranks <= min(len(cores_for_ranks()), slurm.node_processors() or ranks)
    inherited = slurm.for_launcher(without_launcher(), fit_here)
    environment = {"OPENBLAS_NUM_THREADS": "1", **inherited, **told, LAUNCHED: "1"}
    if sys.stderr and sys.stderr.isatty():
        environment[SHOW_PROGRESS] = "1"
    received: list[tuple[int, float]] = []
    _show("", sys.stdout)
    with subprocess.Popen(
        command,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,  # a launcher that cannot write to ours would end the job
        stderr=subprocess.PIPE,
        start_new_session=True,  # else Ctrl-C would reach the launcher too, which may kill the ranks at once
        preexec_fn=_preparing_launcher(),
    ) as launcher:

        def pass_on(number: int) -> None:
            if not received:
                received.append((number, time.monotonic()))
                launcher.send_signal(signal.SIGUSR1)  # which every launcher hands to its ranks, and then waits
            elif number != signal.SIGHUP and time.monotonic() > received[0][1] + _INSISTING:
                launcher.kill()

        with handling(STOP_SIGNALS, pass_on):
            output = threading.Thread(target=_relay_output, args=(launcher,), daemon=True)
            output.start()
            message = _relay_until_error(launcher)
            output.join()
            status = launcher.wait()
    if status and received:
        raise StoppedError(message or "interrupted", received[0][0])
    if status > 128 and message:
        raise StoppedError(message, status - 128)
    if status:
        error = InputError if message and status == InputError.exit_status else ComputationError
        raise error(message or f"a rank was killed or could not start: {Path(command[0]).name} ended with {status}")


def _show(text: str, stream: TextIO | None) -> None:
    """A script's streams may be closed or full, and the ranks go on regardless."""
    if stream is not None:
        with suppress(OSError, ValueError):
            print(text, end="", file=stream, flush=True)


def _relay_output(launcher: subprocess.Popen[bytes]) -> None:
    for line in launcher.stdout or ():
        _show(line.decode(errors="replace"), sys.stdout)


def _relay_until_error(launcher: subprocess.Popen[bytes]) -> str:
    """Copy the ranks' standard error to ours, all but the message that they fail with."""
    assert launcher.stderr is not None
    while chunk := os.read(launcher.stderr.fileno(), 2**16):
        before, prefix, message = chunk.partition(ERROR_PREFIX.encode())
        _show(before.decode(errors="replace"), sys.stderr)
        if prefix:
            return (message + launcher.stderr.read()).decode(errors="replace").partition("\n")[0]
    return ""


def _preparing_launcher() -> Callable[[], None] | None:
    """Give it the ranks' cores, and have Linux kill it if this process is killed, so that no ranks are left behind."""
    if sys.platform != "linux":
        return None
    control = ctypes.CDLL(None).prctl
    set_death_signal = 1
    cores = cores_for_ranks()
    is_bound = cores != usable_cores()

    def prepare() -> None:
        control(set_death_signal, signal.SIGKILL)
        if is_bound:
            os.sched_setaffinity(0, cores)

    return prepare
