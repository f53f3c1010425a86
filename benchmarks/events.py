"""A switching's cost is the time of an interval with 200 scheduled switchings, less that of as many steps with none, in
steps of the second kind. The grids have typical machines and take fixed Heun steps; two ranks use the `step-time`
split. The switchings are drawn at random, one every other step: 60 branches open and close again, 20 faults come and
go, 10 units trip and return, and 10 loads rise and fall. Intervals of both kinds take turns in one run, in which one
speed is recorded at each step.

With the default output, each switching also writes two rows of every signal. Those figures compare the loops of two
whole commands, which differ only in the events.

After the last interval the run has seen 1,000 switchings. It is then compared with a run that starts from its states
and factorises anew.

In EMT, 25 lines of case_ACTIVSg10k are tripped one after the other. Each pole opens at its own zero of the current.
"""

from __future__ import annotations

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import commands
from benchmarks.harness import Figure, duration, fastest, interleave, matpower, on_ranks, ratios, seconds
from benchmarks.large_grids import stepping
from coupling.cases.cost_graph import cost_graph
from coupling.cases.inputs import load_case
from coupling.run.splitting import choose_split
from coupling.scenario.files import scenario_text
from coupling.scenario.scenario import Scenario
from coupling.timing.calibration import Calibration
from simulator.case.case import Case
from simulator.engine.engine import Engine
from simulator.events import kinds
from simulator.runtime.rank_group import RankGroup

TITLE = "Switchings"
_TARGETS = {"case9241pegase": 10, "case_ACTIVSg70k": 5}
_SWITCHINGS = 200
_STEPS = 2 * _SWITCHINGS + 4
_REPEATS = 5
_LINES = 25


def _branches(case: Case, random: np.random.Generator, count: int) -> list[tuple[int, int, str]]:
    branches = case.grid.branches
    number = case.grid.buses.number
    rows = random.choice(np.flatnonzero(branches.in_service), count, replace=False)
    return [
        (int(number[branches.from_bus[row]]), int(number[branches.to_bus[row]]), branches.circuit[row]) for row in rows
    ]


def switchings(case: Case, random: np.random.Generator, start: float, gap: float) -> list[kinds.Event]:
    """They leave the grid as they found it."""
    grid = case.grid
    number = case.grid.buses.number
    units = random.choice(np.flatnonzero(grid.generators.in_service), 10, replace=False)
    pairs: list[tuple[str, tuple[Any, ...]]] = [("branch", each) for each in _branches(case, random, 60)]
    pairs += [("fault", (int(bus),)) for bus in random.choice(number, 20)]
    pairs += [("unit", (int(number[grid.generators.bus[unit]]), grid.generators.id[unit])) for unit in units]
    pairs += [("load", (int(number[bus]),)) for bus in random.choice(grid.loads.bus[grid.loads.in_service], 10)]
    events: list[kinds.Event] = []
    for place, which in enumerate(random.permutation(len(pairs))):
        kind, where = pairs[which]
        at = start + (2 * place + 1) * gap
        match kind:
            case "branch":
                events += [kinds.TripBranch(at, *where), kinds.CloseBranch(at + gap, *where)]
            case "fault":
                events.append(kinds.Fault(at, where[0], gap, x=0.02))
            case "unit":
                events += [kinds.TripGenerator(at, *where), kinds.CloseGenerator(at + gap, *where)]
            case "load":
                events += [kinds.ScaleLoad(at, where[0], 1.25), kinds.ScaleLoad(at + gap, where[0], 0.8)]
    return events


def _started(group: RankGroup, scenario: Scenario) -> Engine:
    case = load_case(scenario)
    split = choose_split(scenario, case, cost_graph(case), group.size, Calibration(case.settings))
    engine = Engine(case, split.assignment, group)
    engine.record([next(name for name in engine.signal_names if name.startswith("speed:"))], None, lambda *_: None)
    engine.advance(20 * case.settings.step)
    return engine


def _timed(engine: Engine, steps: int, events: list[kinds.Event]) -> float:
    for event in events:
        engine.add_event(event)
    return seconds(lambda: engine.advance(engine.time + steps * engine.case.settings.step))


def intervals(group: RankGroup, name: str) -> dict[str, Any]:
    engine = _started(group, Scenario(matpower(name), step_control="fixed"))
    case = engine.case
    random = np.random.default_rng(0)
    step = case.settings.step
    contenders = {
        "none": lambda: _timed(engine, _STEPS, []),
        "some": lambda: _timed(engine, _STEPS, switchings(case, random, engine.time, 2 * step)),
    }
    times = interleave(contenders, _REPEATS)
    fresh = Engine(case, engine.placement.assignment, group)
    fresh.restore(engine.snapshot())
    for each in (engine, fresh):
        each.advance(each.time + step)
    buses = len(case.grid.buses)
    difference = np.abs(engine.placement.solution()[:buses] - fresh.placement.solution()[:buses]).max()
    times |= interleave({"worn": stepping(engine), "fresh": stepping(fresh)}, 4 * _REPEATS)
    anew = int(engine.measurements().factorisations.max()) - 1
    return {**times, "steps": _STEPS, "difference": difference, "anew": anew}


def line_trips(group: RankGroup) -> dict[str, Any]:
    engine = _started(group, Scenario(matpower("case_ACTIVSg10k"), domain="emt"))
    lines = iter(_branches(engine.case, np.random.default_rng(0), _LINES))
    steps = round(0.02 / engine.case.settings.step)

    def with_trip() -> float:
        spent = _timed(engine, steps, [kinds.TripBranch(engine.time, *next(lines))])
        assert not engine.is_switching, "a pole has not opened"
        return spent

    return {**interleave({"none": lambda: _timed(engine, steps, []), "some": with_trip}, _LINES), "steps": steps}


def _cost(what: str, found: dict[str, Any], count: int, target: float | None) -> Figure:
    each = [(some - none) / count for some, none in zip(found["some"], found["none"], strict=True)]
    step = [none / found["steps"] for none in found["none"]]
    return Figure(
        f"{what}, in steps", ratios(each, step), at_most=target, detail=f"{duration(each)} and {duration(step)}"
    )


def _in_one_run(name: str, ranks: int) -> list[Figure]:
    found = on_ranks(ranks, intervals, name)
    where = f"{name} on {'one rank' if ranks == 1 else 'two ranks'}"
    worn, fresh = (fastest(found[key], _REPEATS) for key in ("worn", "fresh"))
    return [
        _cost(f"{where}: a switching", found, _SWITCHINGS, _TARGETS[name]),
        Figure(f"{where}: a step after 1,000, over one with new factors", ratios(worn, fresh), at_most=1.1),
        Figure(
            f"{where}: the largest gap between their voltages",
            [found["difference"]],
            at_most=1e-9,
            detail=f"factorised anew {found['anew']} times on the way",
        ),
    ]


def _with_default_output(name: str, folder: Path) -> Figure:
    case = load_case(Scenario(matpower(name)))
    step = case.settings.step
    events = switchings(case, np.random.default_rng(0), 0.0, 2 * step)

    def loop_seconds(events: list[kinds.Event]) -> float:
        scenario = folder / "events.toml"
        scenario.write_text(
            scenario_text(Scenario(matpower(name), until=_STEPS * step, events=events, step_control="fixed"))
        )
        return float(commands.run(scenario, folder / "out", "--ranks", 1)[1]["seconds"]["loop"])

    times = interleave({"none": lambda: loop_seconds([]), "some": lambda: loop_seconds(events)}, 3)
    found = {**times, "steps": _STEPS}
    return _cost(f"{name} on one rank: a switching and its rows of the default output", found, _SWITCHINGS, None)


def measure() -> list[Figure]:
    figures = [figure for name in _TARGETS for ranks in (1, 2) for figure in _in_one_run(name, ranks)]
    with tempfile.TemporaryDirectory() as folder:
        figures += [_with_default_output(name, Path(folder)) for name in _TARGETS]
    for ranks, words in ((1, "one rank"), (2, "two ranks")):
        figures.append(_cost(f"case_ACTIVSg10k in EMT on {words}: a line trip", on_ranks(ranks, line_trips), 1, 100))
    return figures
