"""Runs that are cut short, for real, lose nothing."""

import resource
import shlex
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

from coupling.output.checkpoint import read_checkpoint
from coupling.output.traces import Traces
from tests.coupling.running import (
    GRIDTEAR,
    HUNG,
    MPIRUN,
    assert_all_end,
    assert_same_traces,
    finished,
    gridtear,
    rank_process,
    rows_of,
    summary_of,
    under_way,
    with_mounts,
)

# A run may resume to another `until`, so the run that is stopped can be endless.
ENDLESS = ["run", "ring.toml", "--out", "out", "--until", "1e5", "--record-every", "0.05", "--ranks", "1"]


def assert_resumes_to_the_unbroken_run(flags=""):
    until = round(Traces(Path("out/traces.nc")).last_time() + 1)
    common = f"run ring.toml --until {until} --record-every 0.05"
    assert gridtear(f"{common} --out out --resume {flags}") == gridtear(f"{common} --out unbroken") == 0
    assert summary_of("out")["resumed_at"] > 0 and summary_of("out")["steps"] == until * 200
    assert_same_traces("out", "unbroken")


@pytest.mark.parametrize(
    ("launcher", "flags", "number"),
    [
        ([], [], signal.SIGINT),
        ([], ["--ranks", "2"], signal.SIGINT),
        ([*MPIRUN, "-n", "2"], ["--ranks", "2"], signal.SIGTERM),
        ([], [], signal.SIGHUP),
        ([], ["--ranks", "2"], signal.SIGHUP),
    ],
    ids=["Ctrl-C", "Ctrl-C on two ranks", "SIGTERM under mpirun", "SIGHUP", "SIGHUP on two ranks"],
)
def test_a_signal_saves_a_checkpoint_though_none_was_asked_for(case, launcher, flags, number):
    def as_in_a_terminal():  # the tests themselves may run under nohup
        signal.signal(signal.SIGHUP, signal.SIG_DFL)

    with under_way([*launcher, *GRIDTEAR, *ENDLESS, *flags], "out", 0.1, preexec_fn=as_in_a_terminal) as (job, family):
        job.send_signal(number)
        assert_all_end(family)
        errors = job.communicate()[1]
    assert job.returncode == 128 + number
    assert errors.count("error") == 1 and "--resume goes on" in errors and "Traceback" not in errors
    assert summary_of("out")["status"] == "stopped" and Path("out/report.html").exists()
    assert_resumes_to_the_unbroken_run("--parts 3")


def test_after_sigkill_the_traces_open_and_the_run_resumes_on_other_ranks(case, capsys):
    with under_way([*GRIDTEAR, *ENDLESS, "--checkpoint-every", "0.55"], "out", 1.2) as (job, _):
        job.suspend()
        assert gridtear(f"run {case} --out out --force") == 2
        assert "another run is writing" in capsys.readouterr().err
        job.kill()
    assert rows_of("out")[-1, 0] > 1.2
    assert_resumes_to_the_unbroken_run("--ranks 2")
    assert summary_of("out")["ranks"] == 2


@pytest.mark.parametrize("victim", ["the command", "rank 1"])
def test_a_killed_process_ends_the_job_and_leaves_nothing_behind(case, victim):
    with under_way([*GRIDTEAR, *ENDLESS, "--ranks", "2", "--checkpoint-every", "0.55"], "out", 0.7) as (job, family):
        (job if victim == "the command" else rank_process(family, 1)).kill()
        assert_all_end(family)
        errors = job.communicate()[1]
    assert victim == "the command" or (job.returncode == 3 and "a rank was killed" in errors)
    assert_resumes_to_the_unbroken_run()


def test_a_write_that_fails_midway_exits_3_and_resumes(case):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))

    job = finished([*GRIDTEAR, *ENDLESS, "--checkpoint-every", "30"], preexec_fn=limit_files)
    assert job.returncode == 3 and "cannot write to out: File too large" in job.stderr and "--resume" in job.stderr
    assert_resumes_to_the_unbroken_run()


def test_a_full_disk_exits_3_and_resumes(case):
    Path("disk").mkdir()
    run = shlex.join([*GRIDTEAR, *ENDLESS, "--checkpoint-every", "30", "--out", "disk"])
    job = with_mounts("mount -t tmpfs -o size=600k tmpfs disk", f"{run}; status=$?; cp -r disk out; exit $status")
    assert job.returncode == 3 and "cannot write to disk: No space left on device" in job.stderr
    assert_resumes_to_the_unbroken_run()


@pytest.mark.parametrize("method", ["heun", "adams"])
@pytest.mark.parametrize("every", [0.5, 0.55, 0.6], ids=["as the fault starts", "during it", "as it clears"])
def test_a_checkpoint_at_or_between_events_resumes_exactly(case, method, every):
    import gridtear as library

    with (
        pytest.raises(ZeroDivisionError),
        library.Simulation(case, "out", checkpoint_every=every, method=method) as run,
    ):
        run.advance(0.9)
        raise ZeroDivisionError
    assert read_checkpoint(Path("out/checkpoint.npz")).time == every
    assert gridtear(f"run {case} --method {method} --out out --resume --parts 2") == 0
    assert gridtear(f"run {case} --method {method} --out unbroken") == 0
    assert_same_traces("out", "unbroken")


def test_resume_refuses_other_inputs_and_changes_nothing(case, capsys):
    assert gridtear(f"run {case} --out out --until 1 --checkpoint-every 0.5") == 0
    assert gridtear(f"run {case} --out other --until 1 --checkpoint-every 0.5 --step 0.01") == 0
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    Path("heavy.dyr").write_text(Path("ring.dyr").read_text().replace(" 1.8 ", " 1.9 "))
    Path("late.toml").write_text(Path(case).read_text().replace("at = 0.6", "at = 1.6"))
    for line, cause in [
        (f"{case} --step 0.01", "changed: step"),
        (f"{case} --dynamics heavy.dyr", "changed: dynamics"),
        (f"{case} --record va:*", "changed: record"),
        ("late.toml", "changed: events"),
        (f"{case} --until 0.8", "has reached 1 s"),
    ]:
        assert gridtear(f"run {line} --out out --resume") == 2
        assert cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before
    shutil.copy("other/checkpoint.npz", "out")
    assert gridtear(f"run {case} --out out --resume") == 2
    assert "its checkpoint was made from other inputs" in capsys.readouterr().err


def test_resume_starts_a_missing_run_leaves_a_finished_one_and_redoes_one_with_no_checkpoint(case, capsys):
    assert gridtear(f"run {case} --out out --until 1 --resume") == 0
    first = summary_of("out")
    assert gridtear(f"run {case} --out out --until 1 --resume --csv") == 0
    assert summary_of("out") == first and Path("out/traces.csv").exists()
    assert gridtear(f"run {case} --out out --resume") == gridtear(f"run {case} --out unbroken") == 0
    assert "holds no checkpoint" in capsys.readouterr().err
    assert_same_traces("out", "unbroken")


UNSTABLE = """
from simulator.models.exciters.sexs import SEXS

class RUNAWAY(SEXS):
    def field_voltage(self):
        growth = self.state("growth", 1e-3)
        self.derive(growth, 20 * growth)
        return super().field_voltage()
"""


@pytest.mark.parametrize("ranks", [1, 2])
def test_divergence_exits_3_names_time_and_device_and_keeps_the_traces(case, capsys, ranks):
    Path("runaway.py").write_text(UNSTABLE)
    Path("ring.dyr").write_text(Path("ring.dyr").read_text().replace("9 'SEXS'", "9 'RUNAWAY'"))
    assert gridtear(f"run {case} --out out --models runaway.py --csv --ranks {ranks}") == 3
    (message,) = [line for line in capsys.readouterr().err.splitlines() if "error" in line]
    # The state passes 1e9 when exp(20 t) = 1e12.
    assert "diverged at 1.38" in message and "RUNAWAY" in message and "9:1" in message
    rows = np.loadtxt("out/traces.csv", delimiter=",", skiprows=1)
    assert 1.37 < rows[-1, 0] < 1.39 and np.isfinite(rows).all() and (rows == rows_of("out")).all()
    assert summary_of("out")["status"] == "failed" and "diverged" in Path("out/report.html").read_text()


def test_ctrl_c_in_a_script_saves_and_then_raises_keyboard_interrupt(case):
    script = "import gridtear; gridtear.Simulation('ring.toml', 'out', until=1e5, record_every=0.05).advance(1e5)"
    # A shell's background job inherits an ignored Ctrl-C.
    as_in_a_terminal = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    with under_way([sys.executable, "-c", as_in_a_terminal + script], "out", 0.1) as (job, _):
        job.send_signal(signal.SIGINT)
        assert job.communicate(timeout=HUNG)[1].endswith("KeyboardInterrupt\n")
    assert_resumes_to_the_unbroken_run()
