"""ANDES's own NPCC and WECC cases, for 20 s with a fault. gridtear takes Heun steps of 5 ms on one rank, and records
every voltage and speed at each. ANDES takes its default steps of 1/30 s with KLU; for each figure it has Numba on or
off, whichever is faster. A whole command is a new process: gridtear's writes its traces and its report. A first run has
an empty cache of compiled code, and ANDES has Numba on. After the fault, voltages must agree within 5% of their swing
where gridtear's models follow ANDES's [conventions](validation.md#conventions), and within 30% in the timed run, which
follows PSS/E's. A flat line would be 50% off or more.

TOPS runs its own IEEE 39 case at 5 ms with its second-order method, and gridtear the same case with the same models.
Voltages must agree within 1% of their swing after the fault."""

from __future__ import annotations

import shutil
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np

import gridtear
from benchmarks import commands
from benchmarks.harness import Figure, duration, interleave, packaged, ratios, require_agreement, seconds, swing_error
from benchmarks.peers.andes_variants import LIKE_ANDES
from gridtear_common.arrays import Floats
from simulator.domains.building import build_case
from simulator.engine.engine import Engine
from simulator.events.kinds import Fault
from simulator.grid.power_flow.solve import solve_power_flow
from simulator.grid.read import read_dynamics, read_grid

TITLE = "Beside ANDES and TOPS"
FAULTS = {
    "npcc": {"at": 1.0, "bus": 7, "duration": 0.08, "x": 0.002},
    "wecc": {"at": 1.0, "bus": 75, "duration": 0.06, "x": 0.002},
}
_UNTIL = 20.0
_REPEATS = 3
_OWN_MODELS, _SAME_MODELS = 0.3, 0.05


def _files(name: str) -> list[Path]:
    return [packaged("andes", "cases", name, file) for file in (f"{name}.raw", f"{name}_full.dyr")]


def andes_scenario(name: str, folder: Path) -> Path:
    return commands.write_scenario(folder / f"{name}.toml", *_files(name), _UNTIL, FAULTS[name])


def _andes(scenario: Path, numba: int, **environment: str) -> tuple[float, float]:
    """The seconds of the loop and of the whole command."""
    command = sys.executable, "-m", "benchmarks.peers.andes_command", scenario, scenario.with_suffix(".npz")
    finished = commands.timed(*command, f"Runtime.numba={numba}", environment=environment)
    return float(finished.output.split()[-1]), finished.seconds


def _gridtear(scenario: Path, **environment: str) -> tuple[float, float]:
    finished, summary = commands.run(scenario, scenario.with_suffix(""), "--ranks", 1, environment=environment)
    return summary["seconds"]["loop"], finished.seconds


def compare_voltages(name: str, times: Floats, ours: Floats, theirs: Floats, tolerance: float = _OWN_MODELS) -> None:
    settled = times > FAULTS[name]["at"] + FAULTS[name]["duration"] + 0.02
    require_agreement(f"{name}'s voltages", swing_error(ours[settled], theirs[settled]), tolerance)


def _like_andes(name: str, signals: list[str]) -> Floats:
    """Rows that begin with their time."""
    grid, dynamics = _files(name)
    point = solve_power_flow(read_grid(grid))
    case = build_case(point, read_dynamics(dynamics, point.grid), models=LIKE_ANDES)
    engine = Engine(case, np.zeros(case.own_buses, dtype=int), events=[Fault(**FAULTS[name])])
    rows = []
    engine.record(signals, None, lambda times, values: rows.append(np.column_stack([times, values])))
    engine.advance(_UNTIL)
    return np.concatenate(rows)


def _compare_runs(name: str, scenario: Path) -> None:
    theirs = np.load(scenario.with_suffix(".npz"))
    signals = [f"vm:{int(bus)}" for bus in theirs["bus"]]
    voltages = list(map(gridtear.Results(scenario.with_suffix("")).signal, signals))
    timed = np.column_stack([voltages[0]["time"], *voltages])
    for table, tolerance in ((timed, _OWN_MODELS), (_like_andes(name, signals), _SAME_MODELS)):
        found = np.column_stack([np.interp(theirs["time"], table[:, 0], each) for each in table.T[1:]])
        compare_voltages(name, theirs["time"], found, theirs["vm"], tolerance)


def andes_figures(name: str, folder: Path) -> list[Figure]:
    scenario = andes_scenario(name, folder)
    contenders = {"ours": lambda: _gridtear(scenario), 0: lambda: _andes(scenario, 0), 1: lambda: _andes(scenario, 1)}
    _gridtear(scenario), _andes(scenario, 1)  # so that both have compiled
    _compare_runs(name, scenario)
    times = interleave(contenders, _REPEATS)
    figures = []
    for column, (what, target) in enumerate((("loop", 100), ("whole command", 4))):
        ours, *settings = ([run[column] for run in runs] for runs in times.values())
        theirs = min(settings, key=statistics.median)
        detail = f"{duration(theirs)} (Numba {('off', 'on')[settings.index(theirs)]}) and {duration(ours)}"
        figures.append(
            Figure(f"{name.upper()}, {what}: ANDES over gridtear", ratios(theirs, ours), target, None, detail)
        )
    return figures


def first_run_figure(folder: Path) -> Figure:
    scenario = andes_scenario("wecc", folder)
    home = folder / "home"

    def cold(run: object) -> float:
        shutil.rmtree(home, ignore_errors=True)
        home.mkdir()
        return run(HOME=str(home), GRIDTEAR_CACHE=str(home / "gridtear"))[1]

    contenders = {
        "ours": lambda: cold(lambda **more: _gridtear(scenario, **more)),
        "theirs": lambda: cold(lambda **more: _andes(scenario, 1, **more)),
    }
    ours, theirs = interleave(contenders, 2).values()
    detail = f"{duration(ours)} and {duration(theirs)}"
    return Figure("WECC, first run: gridtear over ANDES", ratios(ours, theirs), at_most=1, detail=detail)


def tops_figure(folder: Path) -> Figure:
    from benchmarks.peers import tops_twin

    case = tops_twin.twin_case(folder)
    voltages = {}

    def ours() -> float:
        engine = Engine(case, np.zeros(case.own_buses, dtype=int), events=[tops_twin.FAULT])
        rows = []
        names = [f"vm:{bus}" for bus in case.grid.buses.number]
        engine.record(names, None, lambda times, values: rows.append(np.column_stack([times, values])))
        spent = seconds(lambda: engine.advance(tops_twin.UNTIL))
        table = np.concatenate(rows)
        voltages["ours"] = table[np.unique(table[:, 0], return_index=True)[1][1:], 1:]  # before each event
        return spent

    def theirs() -> float:
        spent, voltages["theirs"] = tops_twin.run_tops()
        return spent

    times = interleave({"theirs": theirs, "ours": ours}, 5)
    cleared = round((tops_twin.FAULT.at + tops_twin.FAULT.duration) / tops_twin.STEP)
    gap = swing_error(voltages["ours"][cleared:], voltages["theirs"][cleared:])
    require_agreement("IEEE 39's voltages", gap, 0.01)
    steps = len(voltages["theirs"])
    detail = " and ".join(duration([each / steps for each in spent]) for spent in times.values()) + " a step"
    return Figure("IEEE 39, loop with its events: TOPS over gridtear", ratios(*times.values()), detail=detail)


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        warm = [figure for case in FAULTS for figure in andes_figures(case, folder)]
        return [*warm, first_run_figure(folder), tops_figure(folder)]
