"""The default run, at 5 ms, beside one at a fixed 0.5 ms: 10 s, with a bolted fault of 50 ms at the bus of the unit
that delivers most (the largest inverter, where there are any). The error is the largest in any kind of signal, as a
share of that kind's largest swing, leaving out 20 ms after each event. The cost of watching is that of an undisturbed
run on one rank, over the same steps with neither estimates nor backups."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.harness import Figure, duration, fastest, interleave, packaged, ratios, seconds, shared
from coupling.cases.inputs import load_case
from coupling.scenario.scenario import Scenario
from coupling.timing.bursts import steps_within, take_steps
from gridtear_common.arrays import Floats
from simulator.case.case import Case
from simulator.engine.engine import Engine
from simulator.events.kinds import Fault

TITLE = "Step control"
KINDS = ("vm", "va", "speed", "delta", "efd", "pm", "pe", "qe")
OF_ANDES = ("kundur", "npcc", "wecc")
SYSTEMS = ("ieee39", "wecc240", "activsg2000")
_SETTLING = 0.02
_REPEATS = 5


class Rows(NamedTuple):
    engine: Engine
    kinds: list[str]
    values: Floats


def files_of(name: str) -> tuple[Path, Path] | None:
    if name in OF_ANDES:
        return packaged("andes", "cases", name, f"{name}.raw"), packaged("andes", "cases", name, f"{name}_full.dyr")
    folder = shared("systems", name)
    return (folder / "grid.raw", folder / "dynamics.dyr") if folder else None


def rows_through(case: Case, fault: Fault, until: float, every: float, guesses: bool = True) -> Rows:
    """But for those just after the fault and its clearing."""
    engine = Engine(case, np.zeros(case.own_buses, dtype=int), events=[fault])
    engine.step_watch.guesses = guesses
    names = [name for name in engine.signal_names if name.partition(":")[0] in KINDS]
    blocks: list[Floats] = []
    engine.record(names, every, lambda times, values: blocks.append(np.column_stack([times, values])))
    engine.advance(until)
    table = np.concatenate(blocks)
    since = table[:, :1] - [fault.at, fault.at + (fault.duration or math.inf)]
    settling = ((since > -1e-9) & (since < _SETTLING + 1e-9)).any(axis=1)
    return Rows(engine, [name.partition(":")[0] for name in names], table[~settling, 1:])


def errors(found: Rows, reference: Rows, kinds: Sequence[str] = KINDS) -> dict[str, float]:
    """For each kind of signal that moves."""
    shares = {}
    for kind in kinds:
        columns = np.array(reference.kinds) == kind
        wanted = reference.values[:, columns]
        gap = found.values[:, columns] - wanted
        if kind == "va":
            gap = (gap + 180) % 360 - 180
            wanted = np.unwrap(wanted, period=360, axis=0)
        if (swing := np.abs(wanted - wanted[0]).max(initial=0.0)) > 1e-6:
            shares[kind] = float(np.abs(gap).max() / swing)
    return shares


def beside_a_tenth(files: tuple[Path, Path]) -> tuple[Rows, Rows]:
    """The default run, and the one at a tenth of its step."""
    case = load_case(Scenario(*files))
    step = case.settings.step
    inverters = [unit for table in case.tables if table.plan.name.startswith("REG") for unit in table.unit]
    machines = [unit for table in case.tables if "inertia" in table.exports for unit in table.unit]
    largest = max(inverters or machines, key=lambda unit: case.units.power[unit].real * case.units.online[unit])
    fault = Fault(1.0, int(case.grid.buses.number[case.units.bus[largest]]), 0.05)
    fine = load_case(Scenario(*files, step=step / 10, step_control="fixed"))
    return rows_through(case, fault, 10.0, step), rows_through(fine, fault, 10.0, step)


def accuracy(name: str, files: tuple[Path, Path]) -> Figure:
    found, reference = beside_a_tenth(files)
    kind, error = max(errors(found, reference).items(), key=lambda each: each[1])
    detail = f"in `{kind}`; {found.engine.step_watch.divided_steps:,} extra steps"
    return Figure(f"{name}: error, %", [100 * error], None, 3, detail)


def watching(name: str, files: tuple[Path, Path]) -> Figure:
    case = load_case(Scenario(*files))
    engine = Engine(case, np.zeros(case.own_buses, dtype=int))
    watch = engine.step_watch
    steps = max(200, steps_within(engine, 0.005))

    def timed(divides: bool, tolerance: float) -> float:
        watch.divides = divides
        watch.tolerance = tolerance
        return seconds(lambda: take_steps(engine, steps)) / steps

    contenders = {"watched": partial(timed, True, watch.tolerance), "bare": partial(timed, False, math.inf)}
    watched, bare = (fastest(each, _REPEATS) for each in interleave(contenders, 20 * _REPEATS).values())
    costs = [100 * (ratio - 1) for ratio in ratios(watched, bare)]
    return Figure(f"{name}: cost of watching, %", costs, None, 5, f"{duration(watched)} and {duration(bare)} a step")


def measure() -> list[Figure]:
    found = {name: files for name in (*OF_ANDES, *SYSTEMS) if (files := files_of(name))}
    return [figure(name, files) for figure in (accuracy, watching) for name, files in found.items()]
