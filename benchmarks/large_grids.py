"""The MATPOWER grids have typical machines and take Euler steps; activsg2000 has its own models and takes Heun steps.
Each swings after a fault. Two ranks use the `step-time` split. SuperLU solves the untorn matrix, once as `splu(...,
permc_spec="MMD_AT_PLUS_A")` leaves it and once with the settings that suit such a matrix best (symmetric mode, no
pivoting, no relaxed supernodes). Torn must equal untorn to 1e-9, and SuperLU must find the same voltages.

gridtear writes the default output of a run of 20 s. The contenders take turns in bursts of 0.1 s, as long as the slices
of a run. A figure is the median over all bursts, each compared with its neighbour in time."""

from __future__ import annotations

import statistics
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from benchmarks.harness import (
    Figure,
    duration,
    interleave,
    matpower,
    on_ranks,
    ratios,
    require_agreement,
    seconds,
    shared,
)
from benchmarks.recorded import Recorded
from coupling.cases.cost_graph import cost_graph
from coupling.cases.inputs import load_case
from coupling.run.splitting import choose_split
from coupling.scenario.scenario import Scenario
from coupling.timing.calibration import Calibration
from partitioner import partition
from simulator.case.case import Case
from simulator.engine.engine import Engine
from simulator.events.kinds import Fault
from simulator.network.tearing import tear
from simulator.runtime.rank_group import RankGroup

TITLE = "Large grids, beside SuperLU and on two ranks"
_REPEATS = 5
_BURSTS = 50
_BURST_SECONDS = 0.1
_TUNED = {"diag_pivot_thresh": 0.0, "relax": 1, "panel_size": 1, "options": {"SymmetricMode": True}}


def case_of(name: str) -> Case:
    if name == "activsg2000":
        return load_case(Scenario(*(shared("systems", name, file) for file in ("grid.raw", "dynamics.dyr"))))
    return load_case(Scenario(matpower(name), method="euler"))


def swinging(case: Case, assignment: Any, group: RankGroup | None = None) -> Engine:
    bus = int(case.grid.buses.number[np.argmax(case.grid.buses.base_kv)])
    engine = Engine(case, assignment, group, [Fault(0.01, bus, 0.05, x=0.02)])
    engine.advance(0.2)
    return engine


def stepping(engine: Engine) -> Callable[[], float]:
    """A burst of steps, which gives the seconds of one."""
    step = engine.case.settings.step
    steps = max(20, round(20 * _BURST_SECONDS / seconds(lambda: engine.advance(engine.time + 20 * step))))
    return lambda: seconds(lambda: engine.advance(engine.time + steps * step)) / steps


def _superlu(engine: Engine, **settings: Any) -> Callable[[], float]:
    placement = engine.placement
    buses = len(engine.case.grid.buses)
    [whole] = tear(placement.domain.circuit(placement.conditions), np.zeros(buses, dtype=int), 1).parts
    row, column, value = whole.matrix
    matrix = sparse.csc_array((value, (row, column)), shape=(len(whole.unknowns),) * 2)
    voltage = placement.solution()[whole.unknowns]
    # What the machines feed is known apart from the solution: it is zero at every other bus.
    has_source = np.isin(whole.unknowns, engine.case.tables[0].bus)
    factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", **settings)
    currents = (matrix @ voltage) * has_source
    require_agreement("SuperLU's voltages", np.abs(factors.solve(currents) - voltage).max(), 1e-8)
    return lambda: statistics.median(seconds(lambda: factors.solve(currents)) for _ in range(3))


def _require_equal(one: Engine, other: Engine) -> None:
    names = [name for name in one.signal_names if name.startswith(("vm:", "speed:"))]
    require_agreement("torn and untorn", np.abs(one.read(names) - other.read(names)).max(), 1e-9)


def bursts(group: RankGroup, name: str, folder: str) -> dict[str, list[float]]:
    case = case_of(name)
    split = choose_split(Scenario(name), case, cost_graph(case), 2, Calibration(case.settings))
    one = swinging(case, np.zeros(case.own_buses, dtype=int))
    two = swinging(case, split.assignment, group)
    _require_equal(one, two)
    contenders = {
        key: Recorded(each, Path(folder, f"{key}.nc")).stepping() for key, each in (("one", one), ("two", two))
    }
    if name != "activsg2000":
        contenders |= {"superlu": _superlu(one), "tuned": _superlu(one, **_TUNED)}
    return interleave(contenders, _BURSTS)


def _figure(what: str, top: list[float], bottom: list[float], **target: float) -> Figure:
    return Figure(what, ratios(top, bottom), detail=f"{duration(top)} and {duration(bottom)}", **target)


def step_figures(name: str, speed_up: float) -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        times = on_ranks(2, bursts, name, folder)
    figures = [_figure(f"{name}: a step untorn, over one on two ranks", times["one"], times["two"], at_least=speed_up)]
    if name == "case9241pegase":
        figures.append(
            _figure(f"{name}: a step on one rank, over SuperLU's solve", times["one"], times["superlu"], at_most=1)
        )
    for key, words in (("superlu", "SuperLU's solve"), ("tuned", "SuperLU's best solve")):
        if key in times:
            figures.append(
                _figure(f"{name}: a step on two ranks, over {words}", times["two"], times[key], at_most=0.35)
            )
    return figures


def many_parts_figures() -> list[Figure]:
    case = case_of("case_ACTIVSg70k")
    engine = swinging(case, partition(cost_graph(case), 64, "cut-size").assignment)
    _require_equal(swinging(case, np.zeros(case.own_buses, dtype=int)), engine)
    burst = stepping(engine)
    shares = []
    for _ in range(_REPEATS):
        engine.restart_timers()
        burst()
        measured = engine.measurements()
        shares.append(measured.per_rank[0]["cut"] / sum(measured.per_rank[0].values()))
    dense = 8 * measured.links**2
    what = "case_ACTIVSg70k in 64 parts on one rank"
    return [
        Figure(f"{what}: the cut's share of a step", shares, detail=f"{measured.links:,} links"),
        Figure(f"{what}: the central solve's FLOPs, over a dense one's", [measured.central_flops / dense]),
    ]


def measure() -> list[Figure]:
    targets = {"activsg2000": 1.6} if shared("systems", "activsg2000") else {}
    targets |= {"case9241pegase": 1.5, "case_ACTIVSg25k": 1.8, "case_ACTIVSg70k": 1.8}
    figures = [figure for name, target in targets.items() for figure in step_figures(name, target)]
    return [*figures, *many_parts_figures()]
