"""A first run: who compiles what, and what a terminal shows of it."""

import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from coupling.mpi.launchers import SHOW_PROGRESS
from coupling.mpi.ranks import usable_cores
from tests.coupling.running import MPIRUN, assert_all_end, assert_same_traces, finished, gridtear

SCRIPT = """
import os, sys
from coupling.cli.main import main
from coupling.timing import calibration
from gridtear_common.machine import cache

def note(what):
    with open("log", "a") as log:
        print("own" if os.getpid() == own else "other", what, file=log)

own, write, probe = os.getpid(), cache._write, calibration.probe
cache._write = lambda path, entry: note(path.name.partition("-")[0]) or write(path, entry)
calibration.probe = lambda count: note("calibrates") or probe(count)
sys.exit(main(sys.argv[1:]))
"""
ASIDE = """
import os, sys, time
from gridtear_common.machine.aside import aside

def work():
    print("unheard", flush=True)
    open("begun", "w").write(str(os.getpid()))
    time.sleep(600) if sys.argv[1] == "interrupted" else 1 / 0

try:
    with aside("it", work):
        while not os.path.exists("begun"):
            time.sleep(0.01)
        if sys.argv[1] == "interrupted":
            raise KeyboardInterrupt
except KeyboardInterrupt:
    pass
try:
    os.wait()
except ChildProcessError:
    print("none is left")
"""
KILLED = """
import os, time
from gridtear_common.machine.aside import aside

def work():
    os.mkdir("begun")
    time.sleep(6000)

with aside("it", work):
    while not os.path.exists("begun"):
        time.sleep(0.01)
    print(flush=True)
"""
ON_RANK_ONE = """
import os, signal, sys, time
from coupling.cli.main import main
from coupling.run import first_run
from partitioner import solver

def compile_for_long(*_):
    open("compiling", "a").write("once")
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(60)

def interrupted(*_):
    while not os.path.exists("compiling"):
        time.sleep(0.01)
    os.kill(os.getpid(), signal.SIGTERM)

first_run._compile_loop, first_run._compile_rest = compile_for_long, interrupted
solver.warm_up = compile_for_long if sys.argv[1] == "search" else int
sys.exit(main(sys.argv[2:]))
"""
pytestmark = pytest.mark.skipif(sys.platform != "linux" or len(usable_cores()) < 2, reason="needs Linux and two cores")


def test_a_first_run_compiles_the_loop_aside_and_all_before_it_calibrates(case, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("GRIDTEAR_CACHE", "cache")
        patch.setenv(SHOW_PROGRESS, "1")
        job = finished([sys.executable, "-c", SCRIPT, "run", case, "--out", "first"])
    assert job.returncode == 0, job.stderr
    log = Path("log").read_text().splitlines()
    assert [line for line in log if line.endswith("loop.run")] == ["other simulator.runtime.loop.run"]
    assert "own simulator.network.updates.add_terms" in log and log[-1] == "own calibrates"
    assert "compiling for later runs too, piece 1: " in job.stderr and job.stderr.splitlines()[-1].isspace()
    assert gridtear(f"run {case} --out warm") == 0
    assert_same_traces("first", "warm")


@pytest.mark.parametrize("ending", ["failed", "interrupted"])
def test_work_aside_is_silent_and_leaves_no_process_behind(case, ending):
    job = finished([sys.executable, "-c", ASIDE, ending])
    assert (job.returncode, job.stdout, job.stderr) == (0, "none is left\n", "")


def test_work_aside_ends_with_a_script_that_is_killed(case):
    with psutil.Popen([sys.executable, "-c", KILLED], stdout=subprocess.PIPE) as script:
        script.stdout.readline()
        [child] = script.children()
        script.kill()
    assert_all_end([child])


@pytest.mark.parametrize("piece", ["search", "loop"])
def test_a_signal_ends_the_compiling_on_another_rank_too(case, monkeypatch, piece):
    with monkeypatch.context() as patch:
        patch.setenv("GRIDTEAR_CACHE", "cache")
        job = finished([*MPIRUN, "-n", "2", sys.executable, "-c", ON_RANK_ONE, piece, "run", case, "--out", "first"])
    assert (job.returncode, job.stdout, job.stderr) == (143, "", "gridtear: error: interrupted\n")
    assert Path("compiling").read_text() == "once"
