"""A small case in RAW and DYR files, and ways to run the command on it."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray

from coupling.cli.main import main
from coupling.output.traces import Traces
from tests.support import write_raw

BIN = Path(sys.executable).parent
GRIDTEAR = [str(BIN / "gridtear")]
MPIRUN = [str(BIN / "mpirun")]
HUNG = 600  # seconds, after which a process counts as hung
EVENTS = """
[[event]]
at = 0.5
kind = "fault"
bus = 3
duration = 0.1
x = 0.02

[[event]]
at = 0.6
kind = "trip-branch"
from = 3
to = 4
"""


def write_case(folder, buses=12, events=EVENTS):
    """A ring with chords. Every fourth bus has a machine with an exciter and a governor, and the others a load."""
    numbers = range(1, buses + 1)
    units = numbers[::4]
    pairs = [(bus, bus % buses + 1) for bus in numbers] + [(bus, bus + 5) for bus in numbers[1:-5:4]]
    write_raw(
        folder / "ring.raw",
        [f"{bus},'B{bus}',230,{3 if bus == 1 else 2 if bus in units else 1},1,1,1,1.0,0.0" for bus in numbers],
        [f"{bus},'1',1,1,1,30,8,0,0,0,0,1" for bus in numbers if bus not in units],
        [f"{bus},'1',90.25,0,200,-200,1.02,0,200,0,0.25,0,0,1,1,100,180,0" for bus in units],
        [f"{first},{second},'1',0.005,0.06,0.02,0,0,0,0,0,0,0,1" for first, second in pairs],
    )
    records = (
        f"{bus} 'GENROU' 1 8 0.03 0.4 0.05 {4 + bus % 3} 1 1.8 1.7 0.3 0.55 0.25 0.2 0 0 /\n"
        f"{bus} 'SEXS' 1 0.1 10 50 0.1 -4 5 /\n{bus} 'TGOV1' 1 0.05 0.5 1.1 0 2 7 0 /\n"
        for bus in units
    )
    (folder / "ring.dyr").write_text("".join(records))
    (folder / "ring.toml").write_text(f'grid = "ring.raw"\ndynamics = "ring.dyr"\nuntil = 2.0\n{events}')
    return folder / "ring.toml"


def gridtear(line):
    """Run a command in this process, and give its exit status."""
    return main(line.split())


def summary_of(folder):
    return json.loads(Path(folder, "run.json").read_text())


def rows_of(folder):
    """The time and every signal, read by the netCDF library."""
    with xarray.open_dataset(Path(folder, "traces.nc")) as traces:
        return np.column_stack([traces.time, *traces.data_vars.values()])


def assert_same_traces(folder, reference):
    np.testing.assert_allclose(rows_of(folder), rows_of(reference), rtol=0, atol=1e-8)


def finished(command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=HUNG, check=False, **options)


def with_mounts(mounts, script, **options):
    """Run a shell script with mounts that no other process sees."""
    alone = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    if not shutil.which("unshare") or finished([*alone, mounts]).returncode:
        pytest.skip("needs leave to mount file systems in a namespace of its own")
    return finished([*alone, f"{mounts} && {{ {script}; }}"], **options)


def wait_until_past(job, folder, until):
    path = Path(folder, "traces.nc")
    deadline = time.monotonic() + HUNG
    while not (path.exists() and Traces(path).last_time() > until):
        assert job.poll() is None, job.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextmanager
def under_way(command, folder, until, env=os.environ, **options):
    """A job whose traces have passed `until`, with all its processes. Any that the test leaves are ended."""
    path = os.pathsep.join(filter(None, [str(Path(__file__).with_name("patient")), env.get("PYTHONPATH")]))
    options["env"] = {**env, "PYTHONPATH": path}
    job = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)
    family = [job]
    try:
        wait_until_past(job, folder, until)
        family += job.children(recursive=True)
        yield job, family
    finally:
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        job.communicate()


def assert_all_end(family):
    def is_alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        return False

    deadline = time.monotonic() + HUNG
    while any(map(is_alive, family)) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert [process.cmdline() for process in family if is_alive(process)] == []


def rank_process(family, rank):
    return next(process for process in family if process.environ().get("PMI_RANK") == str(rank))


def environment(**more):
    return {**os.environ, **more}
