"""`gridtear run` on the 39-bus case with its own models, for 10 s with a fault, at its defaults: from the start of the
process to its end, with its traces and its report. Each contender is a new process, and they take turns.

A first run has an empty cache, so it compiles on two cores and calibrates. Its peer imports Numba, and compiles and
calls a function of one line. Its traces must equal a warm run's to the last digit."""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray

from benchmarks import commands
from benchmarks.harness import Figure, duration, interleave, matpower, ratios, require_agreement, shared

TITLE = "Start-up"
_FAULT = {"at": 1.0, "bus": 16, "duration": 0.1, "x": 0.01}


def _python(code: str) -> float:
    return commands.timed(sys.executable, "-c", code).seconds


def _voltages(out: Path) -> np.ndarray:
    with xarray.open_dataset(out / "traces.nc") as traces:
        return traces["vm"].to_numpy()


def _figure(what: str, times: dict[str, list[float]], target: float) -> Figure:
    own, peer = times.values()
    return Figure(what, ratios(own, peer), at_most=target, detail=f"{duration(own)} and {duration(peer)}")


def measure() -> list[Figure]:
    grid, dynamics = (shared("systems", "ieee39", name) for name in ("grid.raw", "dynamics.dyr"))
    name = "39 buses" if grid else "39 buses with typical machines"
    with tempfile.TemporaryDirectory() as folder:
        scenario = commands.write_scenario(Path(folder, "run.toml"), grid or matpower("case39"), dynamics, 10.0, _FAULT)

        def run(out: str, cache: str) -> float:
            return commands.run(scenario, Path(folder, out), environment={"GRIDTEAR_CACHE": cache})[0].seconds

        kept = tempfile.mkdtemp(dir=folder)
        run("warm", kept)
        warm = interleave({"own": lambda: run("warm", kept), "peer": lambda: _python("import numpy")}, 15)
        first = interleave(
            {
                "own": lambda: run("first", tempfile.mkdtemp(dir=folder)),
                "peer": lambda: _python("import numba; numba.njit(lambda x: x + 1)(1)"),
            },
            5,
        )
        difference = _voltages(Path(folder, "first")) - _voltages(Path(folder, "warm"))
    require_agreement("a first run and a warm one", np.abs(difference).max(), 0.0)
    return [
        _figure(f"{name}, warm: the whole command over `import numpy`", warm, 5.5),
        _figure(f"{name}, first run: over importing Numba and compiling one line", first, 8),
    ]
