"""Times whole commands, as a user would start them."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.harness import ROOT

GRIDTEAR = Path(sys.executable).with_name("gridtear")


class Finished(NamedTuple):
    begun: float  # by the wall clock
    seconds: float
    largest_bytes: int  # the peak memory of the largest of its processes
    output: str


def timed(*command: object, environment: Mapping[str, str] = {}) -> Finished:
    begun = time.time()
    words = [str(word) for word in command]
    piped: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(words, cwd=ROOT, env={**os.environ, **environment}, **piped) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise RuntimeError(f"{' '.join(words)} failed:\n{output}")
    return Finished(begun, time.time() - begun, 1024 * usage.ru_maxrss, output)


def run(scenario: Path, out: Path, *flags: object, environment: Mapping[str, str] = {}) -> tuple[Finished, Any]:
    """`gridtear run`, and its run.json."""
    finished = timed(GRIDTEAR, "run", scenario, "--out", out, "--force", *flags, environment=environment)
    return finished, json.loads((out / "run.json").read_text())


def write_scenario(path: Path, grid: Path, dynamics: Path | None, until: float, fault: Mapping[str, float]) -> Path:
    files = {"grid": grid, "dynamics": dynamics} if dynamics else {"grid": grid}
    lines = [f"{key} = {json.dumps(str(value))}" for key, value in files.items()]
    lines += [f"until = {until}", "[[event]]", 'kind = "fault"', *(f"{key} = {value}" for key, value in fault.items())]
    path.write_text("\n".join(lines) + "\n")
    return path
