"""A MATPOWER grid as RAW and DYR files that both STEPS and gridtear read, and a Python that can load STEPS."""

from __future__ import annotations

import importlib.util
import platform
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import ROOT, UnavailableError, matpower
from gridtear_common.arrays import Floats
from simulator.grid.power_flow.solve import solve_power_flow
from simulator.grid.read import read_grid
from simulator.grid.tables import sum_at

_GLIBC = 2, 38  # that the wheel was built for
_SYSROOT = ROOT / "build" / "sysroot"
_MACHINE = "{} 'GENROU' 1 7 0.04 0.8 0.06 4.5 4 1.6 1.5 0.3 0.5 0.22 0.14 0 0 /"
_EXCITER = "{} 'SEXS' 1 0.2 10 100 0.05 -400 600 /"
_GOVERNOR = "{} 'TGOV1' 1 0.05 0.4 1 -1 2 6 0 /"


def python_for_steps() -> list[str]:
    """Where the system's C library is too old, this Python under the loader of conda-forge's, fetched once."""
    if importlib.util.find_spec("stepspy") is None:
        raise UnavailableError("stepspy is not installed: run make bench")
    library, version = platform.libc_ver()
    if (library, platform.machine()) != ("glibc", "x86_64"):
        raise UnavailableError("on Linux the stepspy wheel runs only on x86-64 with glibc")
    if tuple(map(int, version.split(".")[:2])) >= _GLIBC:
        return [sys.executable]
    libraries = _SYSROOT / "x86_64-conda-linux-gnu" / "sysroot" / "lib64"
    loader = libraries / "ld-linux-x86-64.so.2"
    if not loader.exists():
        problem = f"STEPS needs glibc 2.38, this system has {version}"
        installer = next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)
        if installer is None:
            raise UnavailableError(f"{problem}, and there is no micromamba, mamba or conda to fetch a newer one")
        wanted = "--override-channels", "-c", "conda-forge", "sysroot_linux-64>=2.38", "libgomp"
        done = subprocess.run(
            [installer, "create", "-y", "-q", "-p", _SYSROOT, *wanted], capture_output=True, text=True
        )
        if done.returncode:
            raise UnavailableError(
                f"{problem}, and fetching a newer one failed: {' '.join(done.stderr.split())[-200:]}"
            )
    places = libraries, _SYSROOT / "lib", "/usr/lib/x86_64-linux-gnu", "/usr/lib64"
    return [str(loader), "--library-path", ":".join(map(str, places)), "--argv0", sys.executable, sys.executable]


def write_twin(name: str, grid_file: Path, dynamics_file: Path) -> dict[str, Any]:
    """The solved grid, with one machine on each bus that generates. Gives the sizes that STEPS must be told."""
    point = solve_power_flow(read_grid(matpower(name)))
    grid = point.grid
    base, number, branches, count = grid.base_mva, grid.buses.number, grid.branches, len(grid.buses)
    size, angle = np.abs(point.voltage), np.angle(point.voltage, deg=True)
    online = grid.generators.in_service
    made = base * sum_at(grid.generators.bus[online], point.generator_power[online], count)
    drawn = base * sum_at(grid.loads.bus, point.load_power, count) / size**2  # at 1 per unit, as an admittance
    shunt = sum_at(grid.shunts.bus, grid.shunts.admittance * grid.shunts.in_service, count)
    for bus, end in ((branches.from_bus, branches.from_shunt), (branches.to_bus, branches.to_shunt)):
        shunt += sum_at(bus, end * branches.in_service, count)
    kind = np.ones(count, dtype=int)
    kind[grid.generators.bus[online]] = 2
    kind[grid.generators.bus[online & grid.generators.is_swing]] = 3
    rating = np.maximum(np.maximum(np.abs(made) / 0.7, -made.imag / 0.25), 10.0)
    sources = np.flatnonzero(kind > 1)

    lines, transformers = [], []
    circuits: dict[frozenset[int], int] = {}
    for row in np.flatnonzero(branches.in_service):
        ends = number[branches.from_bus[row]], number[branches.to_bus[row]]
        circuits[frozenset(ends)] = circuit = circuits.get(frozenset(ends), 0) + 1
        impedance, tap = f"{branches.impedance[row].real},{branches.impedance[row].imag}", branches.tap[row]
        if tap == 1 and not branches.is_transformer[row]:
            lines.append(f"{ends[0]},{ends[1]},'{circuit}',{impedance},0,0,0,0,0,0,0,0,1,1,0,1,1")
        else:
            transformers.append(
                f"{ends[0]},{ends[1]},0,'{circuit}',1,1,1,0,0,2,'T',1,1,1\n{impedance},{base}\n"
                f"{abs(tap)},0,{np.angle(tap, deg=True)},0,0,0,0,0,1.5,0.5,1.5,0.5,33,0,0,0,0\n1,0"
            )
    tables = {
        "bus": [
            f"{number[bus]},'B{bus}',{grid.buses.base_kv[bus]},{kind[bus]},1,1,1,{size[bus]},{angle[bus]},1.1,0.9,1.1,0.9"
            for bus in range(count)
        ],
        "load": [
            f"{number[bus]},'1',1,1,1,0,0,0,0,{drawn[bus].real},{-drawn[bus].imag},1,1,0"
            for bus in np.flatnonzero(drawn)
        ],
        "fixed_shunt": [
            f"{number[bus]},'1',1,{base * shunt[bus].real},{base * shunt[bus].imag}" for bus in np.flatnonzero(shunt)
        ],
        "generator": [
            f"{number[bus]},'1',{made[bus].real},{made[bus].imag},99999,-99999,{size[bus]},0,{rating[bus]},0,0.22,"
            "0,0,1,1,100,99999,-99999,1,1"
            for bus in sources
        ],
        "line": lines,
        "transformer": transformers,
    }
    body = "".join(f"{row}\n" for table in [*tables.values(), *[[]] * 13] for row in [*table, "0 /"])
    grid_file.write_text(f"0, {base}, 33, 0, 0, 60.0\n{name}\n{name}\n{body}Q\n")
    records = (model.format(number[bus]) for bus in sources for model in (_MACHINE, _EXCITER, _GOVERNOR))
    dynamics_file.write_text("\n".join(records) + "\n")
    capacities = {table: len(rows) + 1 for table, rows in tables.items()}
    capacities["dynamic_model_database"] = 20_000 * len(sources)
    return {"capacities": capacities, "highest bus": int(number.max())}


def read_traces(path: Path) -> tuple[Floats, list[str], Floats]:
    """From STEPS's binary file: the times, the signals by gridtear's names, and their rows."""
    content = path.read_bytes()
    size, _, length = np.frombuffer(content, np.uint32, 3, 28).tolist()
    names = content[40 : 40 + length].decode().strip().splitlines()
    table = np.frombuffer(content, f"f{size}", offset=40 + length).reshape(-1, len(names)).astype(float)
    kept = {}
    for column, name in enumerate(names):
        if name.startswith("VOLTAGE IN PU"):
            kept[f"vm:{name.split()[-1]}"] = column
        elif name.startswith("ROTOR SPEED IN PU"):
            kept[f"speed:{name.split()[-1]}:1"] = column
    return table[:, 0], list(kept), table[:, list(kept.values())]
