"""`gridtear screen` beside the loop of `gridtear run` on one rank, with its default output. Reading the case is in
neither time.

ACTIVSg2000 has a bolted fault of 0.1 s at every tenth bus, each run for 10 s. The screen's time includes setting up its
lanes, and one fault's loop is the median of ten of them. All 200 rows must equal those of the same faults in short
lists, which have no lanes, and ten must agree with the traces of their runs.

ANDES's WECC case has 100 mild faults of 20 s, so that none ends early; that list is too short for lanes. A sweep runs
one of them with 100 values of a machine's inertia, and so starts the models again for each."""

from __future__ import annotations

import csv
import json
import operator
import tempfile
from pathlib import Path
from statistics import median

import numpy as np

import gridtear
from benchmarks import commands
from benchmarks.harness import Figure, duration, interleave, packaged, ratios, require_agreement, shared
from coupling.screening.sharing import FEWEST_CASES
from simulator.grid.read import read_dynamics, read_grid

TITLE = "Contingency lists"
_FAULT = {"at": 1.0, "duration": 0.06, "x": 0.02}


def measure() -> list[Figure]:
    large = shared("systems", "activsg2000")
    return [*(_in_lanes(large / "grid.raw", large / "dynamics.dyr") if large else []), *_on_two_ranks()]


def _write_list(path: Path, buses: list[int], fault: dict[str, float]) -> Path:
    keys = ", ".join(f"{key} = {value}" for key, value in fault.items())
    entry = '[[contingency]]\nname = "{0}"\nevent = [{{kind = "fault", bus = {0}, {1}}}]\n'
    path.write_text("".join(entry.format(bus, keys) for bus in buses))
    return path


def _screen(out: Path, *flags: object, counted: tuple[str, ...] = ("screening",)) -> float:
    commands.timed(commands.GRIDTEAR, "screen", *flags, "--force", "--out", out)
    seconds = json.loads((out / "study.json").read_text())["seconds"]
    return float(sum(seconds[each] for each in counted))


def _rows(out: Path) -> list[dict[str, str]]:
    with (out / "screen.csv").open() as table:
        return [row | {"rank": ""} for row in csv.DictReader(table)]


def _figure(what: str, first: list[float], second: list[float], at_most: float | None = None) -> Figure:
    return Figure(what, ratios(first, second), None, at_most, f"{duration(first)} and {duration(second)}")


def _in_lanes(grid: Path, dynamics: Path) -> list[Figure]:
    buses = read_grid(grid).buses.number[::10].tolist()
    fault = {"at": 0.1, "duration": 0.1}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def screen(listed: list[int]) -> float:
            path = _write_list(folder / "list.toml", listed, fault)
            flags = "--dynamics", dynamics, "--list", path, "--ranks", 1
            return _screen(folder / "all", grid, *flags, counted=("starting", "screening"))

        def loop(bus: int, *flags: object) -> float:
            scenario = commands.write_scenario(folder / "one.toml", grid, dynamics, 10.0, fault | {"bus": bus})
            return float(commands.run(scenario, folder / "one", "--ranks", 1, *flags)[1]["seconds"]["loop"])

        expected = []
        for first in range(0, len(buses), FEWEST_CASES - 1):
            screen(buses[first : first + FEWEST_CASES - 1])
            expected += _rows(folder / "all")
        screen(buses)  # which compiles
        rows = _rows(folder / "all")
        require_agreement("rows that differ", sum(map(operator.ne, rows, expected)) + len(buses) - len(rows), 0)
        for bus, row in list(zip(buses, rows, strict=True))[10::20]:
            loop(bus, "--record", "speed:*", "--record", "delta:*", "--record-every", 0.02)
            traces = gridtear.Results(folder / "one").traces
            spread = float(np.ptp(traces["delta"].values, axis=1).max())
            require_agreement("the angle spread", abs(float(row["largest_angle_spread"]) - spread), 1e-6)
            lowest = 60 * float(traces["speed"].min())
            require_agreement("the lowest frequency", abs(float(row["lowest_frequency"]) - lowest), 1e-6)
        times = interleave({"all": lambda: screen(buses), "one": lambda: median(map(loop, buses[10::20]))}, 5)
    return [_figure("ACTIVSg2000: 200 faults on one rank, over one fault's loop", times["all"], times["one"], 70)]


def _on_two_ranks() -> list[Figure]:
    grid, dynamics = (packaged("andes", "cases", "wecc", name) for name in ("wecc.raw", "wecc_full.dyr"))
    buses = read_grid(grid).buses.number[:100].tolist()
    machine = next(record.bus for record in read_dynamics(dynamics).records if record.model == "GENROU")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        scenario = commands.write_scenario(folder / "one.toml", grid, dynamics, 20.0, _FAULT | {"bus": buses[74]})
        listed = _write_list(folder / "list.toml", buses, _FAULT)

        def one() -> float:
            return commands.run(scenario, folder / "one", "--ranks", 1)[1]["seconds"]["loop"]

        def hundred() -> float:
            return _screen(folder / "all", grid, "--dynamics", dynamics, "--list", listed, "--until", 20, "--ranks", 2)

        def sweep() -> float:
            values = [3 + step / 50 for step in range(100)]
            change = f'model="GENROU", bus={machine}, set={{H={values}}}'
            return _screen(folder / "swept", scenario, "--sweep", change, "--ranks", 2)

        times = interleave({"hundred": hundred, "one": one, "sweep": sweep}, 5)
        swept, rows = _rows(folder / "swept"), _rows(folder / "all")
        lowest = 60 * float(gridtear.Results(folder / "one").traces["speed"].min())
    require_agreement("faults that did not run to the end", sum(row["outcome"] != "stable" for row in rows + swept), 0)
    require_agreement("the lowest frequency", abs(float(rows[74]["lowest_frequency"]) - lowest), 1e-3)
    return [
        _figure("WECC: 100 faults on two ranks, over one fault's loop", times["hundred"], times["one"], 60),
        _figure("WECC: a sweep of 100 values, over the 100 faults", times["sweep"], times["hundred"]),
    ]
