"""Errors are against the whole grid in EMT, over 3 s with a fault of 80 ms, on three phases and on one, at each of the
listed buses. The region is what `emt_around` draws at depth 3. Voltages count from three cycles after each event, and
a speed's error is a share of the largest swing of any. A row gives the worst of the faults.

The speed is that of the time loop on one rank, with the default output, through a fault on one phase. The region is
the 100 buses nearest to the fault: for five buses drawn with a seed, and for a bus of the highest voltage, whose region
has many ties. EMT takes so long that it runs for 0.2 s only.
"""

from __future__ import annotations

import statistics
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import (
    Figure,
    duration,
    interleave,
    matpower,
    packaged,
    ratios,
    require_agreement,
    seconds,
    shared,
)
from benchmarks.recorded import Recorded
from coupling.cases.inputs import load_case
from coupling.scenario.scenario import Scenario, overridden
from coupling.scenario.signals import select_from
from gridtear_common.arrays import Floats
from simulator.case.case import Case
from simulator.domains.hybrid.extent import with_neighbours
from simulator.engine.engine import Engine
from simulator.events.kinds import Fault

TITLE = "Regions in EMT within RMS"
_AT, _DURATION = 0.1, 0.08
_REGION = 100


def _engine(scenario: Scenario, **keys: object) -> Engine:
    case = load_case(overridden(scenario, keys))
    engine = Engine(case, np.zeros(case.own_buses, dtype=np.int64), None, scenario.events)
    engine.load_code()
    return engine


def _traces(engine: Engine, bus: int) -> tuple[Floats, dict[str, Floats]]:
    names = select_from(engine.catalogue, ["vm:*", "speed:*", f"isc:{bus}:*"])
    blocks = []
    engine.record(names, 0.00025, lambda times, values: blocks.append(np.column_stack([times, values])))
    engine.advance(3.0)
    table = np.concatenate(blocks)
    table = table[np.unique(table[:, 0], return_index=True)[1]]
    kinds = np.array([name.partition(":")[0] for name in names])
    return table[:, 0], {kind: table[:, 1:][:, kinds == kind] for kind in ("vm", "speed", "isc")}


def _errors(scenario: Scenario, bus: int) -> tuple[float, float, float, int]:
    engine = _engine(scenario, domain="hybrid", emt_around={"bus": bus, "depth": 3})
    (times, found), (all_times, wanted) = _traces(engine, bus), _traces(_engine(scenario, domain="emt"), bus)
    rows = np.searchsorted(all_times, times)
    since = times - np.where(times < _AT + _DURATION, _AT, _AT + _DURATION)
    voltage = np.abs(found["vm"] - wanted["vm"][rows])[since >= 3 / engine.case.grid.frequency].max()
    speed = np.abs(found["speed"] - wanted["speed"][rows]).max() / np.abs(wanted["speed"] - 1).max()
    peak = abs(np.abs(found["isc"]).max() / np.abs(wanted["isc"]).max() - 1)
    assert engine.placement.regions
    return voltage, 100 * speed, 100 * peak, int(engine.placement.regions.members.sum())


def _accuracy(name: str, grid: Path, dynamics: Path, buses: tuple[int, ...]) -> list[Figure]:
    faults = {
        (bus, phases): Fault(_AT, bus, _DURATION, x=0.002, phases=phases) for bus in buses for phases in ("abc", "a")
    }
    runs = (_errors(Scenario(grid, dynamics, events=(fault,)), bus) for (bus, _), fault in faults.items())
    *errors, sizes = zip(*runs, strict=True)
    limits = {"a voltage's error, pu": 0.02, "a speed's error, %": 10, "the fault current's peak, % off": 3}
    figures = []
    for (what, limit), own in zip(limits.items(), errors, strict=True):
        beyond = [f"{bus} ({phases})" for (bus, phases), error in zip(faults, own, strict=True) if error > limit]
        detail = f"the median is {statistics.median(own):.2g}" + f"; missed at {', '.join(beyond)}" * bool(beyond)
        figures.append(Figure(f"{name}: {what}", [max(own)], None, limit, detail))
    where = f"at {', '.join(map(str, buses))}"
    return [Figure(f"{name}: buses in EMT", sizes, detail=where), *figures]


def _nearest(case: Case, bus: int) -> list[int]:
    chosen = np.arange(len(case.grid.buses)) == bus
    order = [bus]
    while len(order) < _REGION:
        grown = with_neighbours(case, chosen)
        order += np.flatnonzero(grown & ~chosen).tolist()
        chosen = grown
    return list(case.grid.buses.number[order[:_REGION]].tolist())


def _speed(plain: Scenario, case: Case, where: str, centres: list[int], folder: Path) -> Figure:
    times: dict[str, list[float]] = {"emt": [], "hybrid": []}
    ends = []
    for bus in centres:
        buses = _nearest(case, bus)
        scenario = overridden(plain, {"events": (Fault(0.02, buses[0], _DURATION, r=0.01, phases="a"),)})
        voltages = []
        for domain, keys, until in (("emt", {}, 0.2), ("hybrid", {"emt_buses": buses}, 5.0)):
            engine = _engine(scenario, domain=domain, **keys)
            Recorded(engine, folder / f"{domain}.nc").burst(1)
            spent = seconds(lambda engine=engine: engine.advance(0.2))
            voltages.append(engine.read([f"vm:{number}" for number in buses]))
            times[domain].append((spent + seconds(lambda engine=engine, until=until: engine.advance(until))) / until)
        require_agreement(f"the region around bus {buses[0]}", np.abs(np.subtract(*voltages)).max(), 0.02)
        ends.append(len(engine.placement.regions.run.excerpt.ends))
    detail = f"{duration(times['emt'])} and {duration(times['hybrid'])} a second; {statistics.median(ends)} far ends"
    return Figure(f"case_ACTIVSg10k: all in EMT, over 100 buses {where}", ratios(*times.values()), 25, None, detail)


def _with_no_region(plain: Scenario, folder: Path) -> Figure:
    bursts = {
        name: Recorded(_engine(plain, domain=name), folder / f"{name}.nc").stepping() for name in ("hybrid", "rms")
    }
    times = interleave(bursts, 9)
    detail = " and ".join(map(duration, times.values()))
    return Figure(
        "case_ACTIVSg10k: a step with no region running, over one in RMS", ratios(*times.values()), detail=detail
    )


def measure() -> list[Figure]:
    figures = []
    for name, buses in (("npcc", (7, 30, 73, 110)), ("wecc", (4, 30, 75, 119, 150))):
        files = (packaged("andes", "cases", name, name + end) for end in (".raw", "_full.dyr"))
        figures += _accuracy(name.upper(), *files, buses)
    if wecc240 := shared("systems", "wecc240"):
        figures += _accuracy("wecc240", wecc240 / "grid.raw", wecc240 / "dynamics.dyr", (1002, 2401, 3906, 4001, 6202))
    plain = Scenario(matpower("case_ACTIVSg10k"))
    case = load_case(plain)
    centres = {
        "anywhere": np.random.default_rng(0).choice(case.own_buses, 5).tolist(),
        "on the backbone": [int(case.grid.buses.base_kv.argmax())] * 3,
    }
    with tempfile.TemporaryDirectory() as folder:
        figures += [_speed(plain, case, *each, Path(folder)) for each in centres.items()]
        return [*figures, _with_no_region(plain, Path(folder))]
