"""Grids whose currents follow the voltage, at the defaults, for 10 s with a bolted fault of 80 ms at 1 s. Solves are
those of `run.json`; without iterations a step takes 2. Where a row names several faults, the figure is the worst, of
faults at the bus with most load, at the highest voltage level, and at the largest unit. `detail` gives the same run
with no guess, and the time of its loop beside that run's. The error is beside a fixed step of 0.5 ms, as under step
control, for the first fault.

Composite loads miss their target by one stall that falls either side of a threshold. At 0.5 ms the air conditioners of
bus 7089 stall 4 ms before the fault clears. At 5 ms their timer starts with the next step, and has not run out by
then. With a fault of 75 ms the error is 0.52%, and with one of 85 ms 0.95%."""

from __future__ import annotations

import statistics
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import ROOT, Figure, interleave, ratios, seconds, shared
from benchmarks.step_control import errors, rows_through
from coupling.cases.inputs import load_case
from coupling.scenario.scenario import Scenario
from simulator.case.case import Case
from simulator.engine.engine import Engine
from simulator.events.kinds import Fault

TITLE = "Iterated currents"
_UNTIL = 10.0
_REPEATS = 5
_MIXED = {"p_current": 0.4, "p_impedance": 0.3, "q_impedance": 1.0}
_COMPOSITE = ROOT / "examples" / "delayed_recovery.dyr"
# What a row is called, its folder, further dynamics, its keys, and how many faults.
_RUNS: list[tuple[str, str, list[Path], dict[str, Any], int]] = [
    ("wecc240, with inverters and its loads' own parts", "systems/wecc240", [], {}, 3),
    ("kundur-wind", "more-systems/kundur-wind", [], {}, 1),
    ("ieee39, constant power", "systems/ieee39", [], {"loads": "power"}, 1),
    ("ieee39, constant current", "systems/ieee39", [], {"loads": "current"}, 1),
    ("activsg2000, P as 30% power and 40% current", "systems/activsg2000", [], {"load_mix": _MIXED}, 1),
    ("activsg2000, composite loads", "systems/activsg2000", [_COMPOSITE], {}, 1),
]


def _faults(case: Case) -> list[Fault]:
    point, units = case.power_flow, case.units
    load = np.bincount(point.grid.loads.bus, point.load_power.real)
    buses = load.argmax(), point.grid.buses.base_kv.argmax(), units.bus[(units.power.real * units.online).argmax()]
    return [Fault(1.0, int(point.grid.buses.number[bus]), 0.08) for bus in buses]


def _run(case: Case, fault: Fault, guesses: bool) -> tuple[float, float]:
    """The solves in a step, and the loop's seconds."""
    engine = Engine(case, np.zeros(case.own_buses, dtype=int), events=[fault])
    engine.step_watch.guesses = guesses
    engine.load_code()
    spent = seconds(lambda: engine.advance(_UNTIL))
    return engine.measurements().solves, spent


def _figures(name: str, scenario: partial[Scenario], count: int) -> list[Figure]:
    case = load_case(scenario())
    faults = _faults(case)[:count]
    solves, plain = (max(_run(case, fault, guesses)[0] for fault in faults) for guesses in (True, False))
    times = interleave(
        {"with": lambda: _run(case, faults[0], True)[1], "none": lambda: _run(case, faults[0], False)[1]}, _REPEATS
    )
    detail = f"{plain:.3g} with no guess; {statistics.median(ratios(*times.values())):.2f} of its time"
    fine = load_case(scenario(step=case.settings.step / 10, step_control="fixed"))
    rows = partial(rows_through, fault=faults[0], until=_UNTIL, every=4 * case.settings.step)
    reference = rows(fine)
    kind, error = max(errors(rows(case), reference).items(), key=lambda each: each[1])
    unguessed = errors(rows(case, guesses=False), reference)[kind]
    return [
        Figure(f"{name}{f', {count} faults' * (count > 1)}: solves a step", [solves], None, 3.5, detail),
        Figure(f"{name}: error, %", [100 * error], None, 3, f"in `{kind}`; {100 * unguessed:.3g} with no guess"),
    ]


def measure() -> list[Figure]:
    figures = []
    for name, place, further, keys, count in _RUNS:
        if folder := shared(place):
            scenario = partial(Scenario, folder / "grid.raw", [folder / "dynamics.dyr", *further], **keys)
            figures += _figures(name, scenario, count)
    return figures
