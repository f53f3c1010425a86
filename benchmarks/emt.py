"""EMT at 50 microseconds.

Against DPsim: case118 as both simulate it alike (coupled pi lines, ideal sources, RLC loads), untorn, on one core.
DPsim uses KLU and logs nothing. The two must first agree within 0.5% of the peak through a fault on one phase.

Two ranks against one: whole grids with their machines and controls, split as `gridtear run` does by default. The two
runs must first agree to 1e-8 through such a fault. They then take turns in bursts of 0.1 s, and write the default
output of a run of 20 s. A figure is the median over all bursts, each compared with its neighbour in time.

Real time: simulated seconds for each second of the time loop, on one core, through a fault on one phase, its
clearing and a line trip, with every speed and voltage magnitude recorded each millisecond.
"""

from __future__ import annotations

import contextlib
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import (
    Figure,
    duration,
    interleave,
    on_ranks,
    packaged,
    ratios,
    require_agreement,
    seconds,
    shared,
)
from benchmarks.peers.dpsim_twin import DPsimTwin, gridtear_twin, twin_point
from benchmarks.recorded import Recorded
from coupling.cases.cost_graph import cost_graph
from coupling.cases.inputs import load_case
from coupling.run.splitting import choose_split
from coupling.scenario.scenario import Scenario
from coupling.timing.calibration import Calibration
from simulator.case.case import Case
from simulator.engine.engine import Engine
from simulator.events.kinds import Event, Fault, TripBranch
from simulator.runtime.rank_group import RankGroup

TITLE = "Electromagnetic transients"
STEP = 50e-6
_BURSTS = 50


def _untorn(case: Case, events: list[Event]) -> Engine:
    return Engine(case, np.zeros(case.own_buses, dtype=np.int64), None, events)


def _seconds_a_step(engine: Engine, steps: int) -> float:
    engine.advance(engine.time + 100 * STEP)
    return seconds(lambda: engine.advance(engine.time + steps * STEP)) / steps


def _against_dpsim() -> Figure:
    point = twin_point("case118")
    bus = 29
    step = 2e-6
    steps = 2500
    engine = _untorn(gridtear_twin(point, step), [Fault(0.001, bus, 1.0, 0.5, 0.0, "a")])
    rows = []
    names = [name for name in engine.signal_names if name.startswith("v:")]
    engine.record(names, 50 * step, lambda _, values: rows.append(values.copy()))
    engine.advance(steps * step)
    peer = DPsimTwin(point, step, 1.0, bus, 0.5)
    peer.switch_fault(0.001 + step, True)
    expected = peer.voltages(steps, 50)
    require_agreement("case118", np.abs(np.concatenate(rows)[1:] - expected).max() / np.abs(expected).max(), 0.005)

    engine = _untorn(gridtear_twin(point, STEP), [])
    contenders = {
        "dpsim": lambda: DPsimTwin(point, STEP, 1.0, bus, 0.5).seconds_a_step(1000),
        "gridtear": lambda: _seconds_a_step(engine, 50_000),
    }
    times = interleave(contenders, 3)
    detail = f"{duration(times['gridtear'])} against {duration(times['dpsim'])}"
    return Figure("DPsim's step over gridtear's, 118 buses", ratios(*times.values()), at_least=20, detail=detail)


def one_and_two(group: RankGroup, grid: str, dynamics: str | None) -> dict[str, Any]:
    """While rank 0 runs the untorn grid alone, the other rank waits for its next order."""
    scenario = Scenario(grid, dynamics, domain="emt")
    case = load_case(scenario)
    split = choose_split(scenario, case, cost_graph(case), 2, Calibration(case.settings))
    events: list[Event] = [Fault(0.001, int(case.grid.buses.number[case.own_buses // 2]), 0.005, 0.1, 0.05, "a")]
    engines = {"one": _untorn(case, events), "two": Engine(case, split.assignment, group, events)}
    names = [name for name in engines["one"].signal_names if name.startswith(("v:", "speed:"))]
    for engine in engines.values():
        engine.advance(0.03)
    difference = np.abs(engines["one"].read(names) - engines["two"].read(names)).max()
    with tempfile.TemporaryDirectory() as folder:
        bursts = {name: Recorded(engine, Path(folder, f"{name}.nc")).stepping() for name, engine in engines.items()}
        times = interleave(bursts, _BURSTS)
    return {**times, "difference": difference, "buses": case.own_buses, "cut": split.cut_branches}


def _two_ranks(name: str, grid: str, dynamics: str | None) -> Figure:
    found = on_ranks(2, one_and_two, grid, dynamics)
    require_agreement(name, found["difference"], 1e-8)
    one, two = found["one"], found["two"]
    detail = f"{duration(one)} against {duration(two)}, {found['cut']} branches cut"
    what = f"one rank's step over two ranks', {name} ({found['buses']:,} buses)"
    return Figure(what, ratios(one, two), at_least=1.6, detail=detail)


def _real_time(name: str, scenario: Scenario, line: TripBranch) -> Figure:
    case = load_case(scenario)
    until = 5.0

    def loop_seconds() -> float:
        engine = _untorn(case, [Fault(line.at - 0.06, line.to_bus, 0.06, 0.0, 0.002, "a"), line])
        engine.record(
            [name for name in engine.signal_names if name.startswith(("vm:", "speed:"))], 0.001, lambda *_: None
        )
        return seconds(lambda: engine.advance(until))

    times = [loop_seconds() for _ in range(3)]
    detail = f"{duration([each * STEP / until for each in times])} a step"
    return Figure(f"real-time factor, {name}", [until / each for each in times], at_least=1, detail=detail)


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # DPsim makes a folder for logs
        figures = [_against_dpsim()]
    figures.append(_two_ranks("case2869pegase", "case2869pegase", None))
    if folder_2000 := shared("systems", "activsg2000"):
        figures.append(_two_ranks("ACTIVSg2000", str(folder_2000 / "grid.raw"), str(folder_2000 / "dynamics.dyr")))
    wecc = packaged("andes", "cases", "wecc")
    scenario = Scenario(wecc / "wecc.raw", wecc / "wecc_full.dyr", domain="emt")
    figures.append(_real_time("WECC, 179 buses", scenario, TripBranch(0.56, 68, 75, "1")))
    if folder_240 := shared("systems", "wecc240"):
        scenario = Scenario(folder_240 / "grid.raw", folder_240 / "dynamics.dyr", domain="emt")
        figures.append(_real_time("WECC, 243 buses", scenario, TripBranch(0.56, 4001, 4090, "1")))
    return figures
