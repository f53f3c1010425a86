"""A run outlives its terminal, and whatever its output was sent to."""

import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from coupling.output.traces import Traces
from tests.coupling.running import GRIDTEAR, HUNG, finished, rows_of, summary_of, under_way, wait_until_past

# Without dynamics it warns of typical data, so both streams are written to.
RUN = [*GRIDTEAR, "run", "ring.raw", "--out", "out", "--until", "0.1"]
SCREEN = [*GRIDTEAR, "screen", "ring.raw", "--every-bus-above", "0", "--until", "0.3", "--out", "out", "--ranks", "2"]
SCRIPT = [sys.executable, "-c", "import gridtear; gridtear.run('ring.raw', 'out', until=0.1, ranks=2)"]


def status_with(streams, command):
    if streams != "a broken pipe":
        return finished(["sh", "-c", f"exec {shlex.join(command)} {streams}"]).returncode
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer) as pipe:
        return subprocess.run(command, stdout=pipe, stderr=pipe, timeout=HUNG, check=False).returncode


BROKEN = ["<&- >&- 2>&-", ">/dev/full 2>/dev/full", "a broken pipe"]


@pytest.mark.parametrize("streams", BROKEN)
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_run_finishes(case, streams, ranks):
    assert status_with(streams, [*RUN, "--ranks", str(ranks)]) == 0
    summary = summary_of("out")
    assert (summary["status"], summary["ranks"]) == ("finished", ranks) and summary["warnings"]
    assert rows_of("out")[-1, 0] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("streams", "command", "made"), [("a broken pipe", SCREEN, "screen.csv"), (BROKEN[0], SCRIPT, "report.html")]
)
def test_so_do_ranks_that_print_and_those_of_a_script(case, streams, command, made):
    assert status_with(streams, command) == 0 and Path("out", made).exists()


@pytest.mark.parametrize("streams", BROKEN)
def test_a_refusal_keeps_its_status(streams):
    assert status_with(streams, [*GRIDTEAR, "walk"]) == 2


def test_output_that_is_the_whole_result_is_not_lost_silently():
    job = finished(["sh", "-c", f"{shlex.join(GRIDTEAR)} --version >/dev/full"])
    assert job.returncode == 3 and "cannot write to standard output: No space left" in job.stderr
    assert status_with("a broken pipe", [*GRIDTEAR, "--version"]) == 0


@pytest.mark.parametrize("ranks", ["1", "2"])
def test_under_nohup_a_hang_up_is_ignored(case, ranks):
    command = ["nohup", *GRIDTEAR, "run", case, "--out", "out", "--until", "1e5", "--record-every", "0.05"]
    with under_way([*command, "--ranks", ranks], "out", 0.1) as (job, _):
        job.send_signal(signal.SIGHUP)
        for _ in range(3):  # a run that was stopping would end with the slice after this
            wait_until_past(job, "out", Traces(Path("out/traces.nc")).last_time())
        job.terminate()
        assert job.wait(HUNG) == 128 + signal.SIGTERM
