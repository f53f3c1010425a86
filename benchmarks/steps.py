"""[STEPS](https://github.com/changgang/steps) (C++, MIT licence) is the fastest open simulator that we could run. Both
read the same RAW and DYR files: a solved MATPOWER grid with impedance loads, and GENROU, SEXS and TGOV1 on each bus
that generates. The exciters have no ceiling, which the two treat differently. A run lasts 20 s, with a fault of 0.1 s,
and records every voltage and speed. A whole command is a new process with a warm cache.

gridtear runs at its defaults on one rank, and writes its report too. STEPS runs at the fastest settings that a search
finds, among steps of 10 to 50 ms, three limits on its iterations, its fast sines, and one or two threads. From the
fault's clearing on, the voltages and the speeds of both must be within 3% of their swing of gridtear's at a fixed
0.5 ms. A last row for each grid has STEPS at 20 ms with its default iterations."""

from __future__ import annotations

import json
import re
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import commands
from benchmarks.harness import DisagreementError, Figure, duration, interleave, ratios, require_agreement, swing_error
from benchmarks.peers import steps_twin
from coupling.output.traces import Traces
from gridtear_common.arrays import Floats
from simulator.grid.read import read_grid

TITLE = "Beside STEPS, the fastest peer"
_TARGETS = {"case_ACTIVSg500": 1, "case_ACTIVSg2000": 2, "case_ACTIVSg10k": 6}
_UNTIL = 20.0
_FAULT = {"at": 1.0, "duration": 0.1, "x": 0.002}
_COMPARED = np.arange(12, 200) / 10  # seconds on which every step lands
_TOLERANCE = 0.03
_REPEATS = 5
_STEPS = [0.1 / pieces for pieces in (2, 3, 4, 5, 6, 8, 10)]
_LOOSE = {"MAX POWER IMBALANCE IN MVA": 1.0, "MAX NETWORK ITERATION": 1, "MAX UPDATE ITERATION": 1}
_ITERATIONS = {
    "two iterations": _LOOSE | {"MIN DAE ITERATION": 2, "MAX DAE ITERATION": 2},
    "three iterations": _LOOSE | {"MIN DAE ITERATION": 3, "MAX DAE ITERATION": 3},
    "iterations to 0.1 MVA": {"MAX POWER IMBALANCE IN MVA": 0.1},
}
_EXTRAS = {"fast sines": {"fast math": True}, "two threads": {"threads": 2}}

Settings = dict[str, Any]


def _sampled(times: Floats, names: list[str], values: Floats) -> dict[str, Floats]:
    rows = np.searchsorted(times, _COMPARED - 1e-3).clip(max=len(times) - 1)
    require_agreement("the times of the rows", np.abs(times[rows] - _COMPARED).max(), 1e-3)
    order = np.argsort(names)
    kinds = np.array([name.partition(":")[0] for name in names])[order]
    return {kind: values[rows][:, order[kinds == kind]] for kind in ("vm", "speed")}


class _Contest:
    def __init__(self, name: str, folder: Path) -> None:
        self._python = steps_twin.python_for_steps()
        files = folder / "twin.raw", folder / "twin.dyr"
        self._sizes = steps_twin.write_twin(name, *files)
        self.buses = buses = read_grid(files[0]).buses
        fault = _FAULT | {"bus": int(buses.number[buses.base_kv.argmax()])}
        self._scenario = commands.write_scenario(folder / "twin.toml", *files, _UNTIL, fault)
        self._ours, self._theirs = folder / "ours", folder / "theirs"
        self.ours("--step", 0.0005, "--step-control", "fixed", "--record-every", 0.1)
        self._reference = self._our_rows()

    def ours(self, *flags: object) -> tuple[float, float]:
        """The seconds of the loop and of the whole command, like the next."""
        finished, summary = commands.run(self._scenario, self._ours, "--ranks", 1, *flags)
        return summary["seconds"]["loop"], finished.seconds

    def theirs(self, settings: Settings) -> tuple[float, float]:
        script = Path(steps_twin.__file__).with_name("steps_command.py")
        given = json.dumps({"threads": 1, **self._sizes, **settings})
        finished = commands.timed(*self._python, script, self._scenario, self._theirs, given)
        return float(re.findall(r"loop: (\S+)", finished.output)[-1]), finished.seconds

    def _our_rows(self) -> dict[str, Floats]:
        traces = Traces(self._ours / "traces.nc")
        table = np.vstack(list(traces.blocks()))
        return _sampled(table[:, 0], traces.names, table[:, 1:])

    def _error(self, found: dict[str, Floats]) -> float:
        return float(np.max([swing_error(found[kind], wanted) for kind, wanted in self._reference.items()]))

    def our_error(self) -> float:
        """Of the last run, like the next."""
        return self._error(self._our_rows())

    def their_error(self) -> float:
        return self._error(_sampled(*steps_twin.read_traces(self._theirs.with_suffix(".bin"))))

    def fastest_settings(self) -> tuple[str, Settings]:
        """Each limit on the iterations at its longest step that agrees, and then what else helps the best of those."""
        found: list[tuple[float, str, Settings]] = []

        def agrees(words: str, settings: Settings) -> bool:
            _, seconds = self.theirs(settings)
            if is_right := self.their_error() <= _TOLERANCE:
                found.append((seconds, words, settings))
            return is_right

        for words, limits in _ITERATIONS.items():
            for step in _STEPS:
                if agrees(f"{1000 * step:.3g} ms, {words}", {"step": step, **limits}):
                    break
        if not found:
            raise DisagreementError("STEPS agrees with gridtear at none of its settings")
        for words, extra in _EXTRAS.items():
            _, best, settings = min(found)
            agrees(f"{best}, {words}", settings | extra)
        return min(found)[1:]


def grid_figures(name: str, target: float, folder: Path) -> list[Figure]:
    contest = _Contest(name, folder)
    words, settings = contest.fastest_settings()
    contest.ours()  # fills the cache
    contenders = {
        "ours": contest.ours,
        "plain": partial(contest.theirs, {"step": 0.02}),
        "theirs": partial(contest.theirs, settings),
    }
    (our_loop, ours), (_, plain), (their_loop, theirs) = (
        zip(*runs, strict=True) for runs in interleave(contenders, _REPEATS).values()
    )
    errors = contest.their_error(), contest.our_error()
    require_agreement(f"{name} and its fine step", np.max(errors), _TOLERANCE)
    what = f"{len(contest.buses):,} buses"
    wholes = f"{duration(theirs)} ({words}) and {duration(ours)}"
    loops = f"{duration(their_loop)} and {duration(our_loop)}; errors {errors[0]:.2%} and {errors[1]:.2%}"
    return [
        Figure(f"{what}, whole command: STEPS over gridtear", ratios(theirs, ours), target, None, wholes),
        Figure(f"{what}, loop: STEPS over gridtear", ratios(their_loop, our_loop), detail=loops),
        Figure(f"{what}, whole command: STEPS untuned, over gridtear", ratios(plain, ours), detail=duration(plain)),
    ]


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        return [figure for name, target in _TARGETS.items() for figure in grid_figures(name, target, Path(folder))]
