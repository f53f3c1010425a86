"""Made-up grids of any size, on which the machine is calibrated. No real grid plays a part in that."""

from __future__ import annotations

import math

import numpy as np

from gridtear_common.arrays import Integers
from simulator.case.case import Case
from simulator.case.settings import Settings
from simulator.domains.building import build_case
from simulator.grid.builder import make_table
from simulator.grid.data import Branches, Buses, Generators, Grid, Loads, OperatingPoint, Shunts
from simulator.grid.islands import closes_a_loop

_BUSES_A_UNIT = 7
_LOOPS = 0.3


def lattice_edges(side: int, loops: float, random: np.random.Generator) -> Integers:
    """A random tree over a square of buses, and `loops` more branches a bus."""
    number = np.arange(side * side).reshape(side, side)
    first = np.concatenate([number[:, :-1].ravel(), number[:-1].ravel()])
    second = np.concatenate([number[:, 1:].ravel(), number[1:].ravel()])
    order = np.argsort(random.permutation(len(first)))
    kept = random.random(len(first)) < loops
    kept[order] |= ~closes_a_loop(first[order], second[order])
    return np.column_stack([first[kept], second[kept]])


def lattice_case(buses: int, settings: Settings, loads: str = "impedance") -> Case:
    """About that many buses, numbered row by row. Each unit serves a load at its own bus, so nothing flows."""
    random = np.random.default_rng(0)
    side = max(2, round(math.sqrt(buses)))
    edges = lattice_edges(side, _LOOPS, random)
    everything = np.arange(side * side)
    sites = np.sort(random.choice(everything, -(-len(everything) // _BUSES_A_UNIT), replace=False))
    power = np.full(len(sites), 0.5 + 0.1j)
    voltage = np.ones(len(everything), dtype=complex)
    impedance = (0.01 + 0.1j) * random.uniform(0.5, 1.5, len(edges))
    grid = Grid(
        f"a lattice of {len(everything)} buses",
        100.0,
        60.0,
        make_table(
            Buses,
            len(everything),
            number=1 + everything,
            host=everything,
            base_kv=230.0,
            voltage=voltage,
            position=np.column_stack(np.divmod(everything, side)),
        ),
        make_table(
            Branches,
            len(edges),
            from_bus=edges[:, 0],
            to_bus=edges[:, 1],
            impedance=impedance,
            reverse_impedance=impedance,
            circuit="1",
        ),
        make_table(Generators, len(sites), bus=sites, power=power, id="1", is_swing=sites == sites[0]),
        make_table(Loads, len(sites), bus=sites, power=power, id="1"),
        make_table(Shunts, 0),
    )
    return build_case(OperatingPoint(grid, voltage, power, power, 0.0), settings=settings, loads=loads)


def tiles(case: Case, rows: int, columns: int = 1) -> Integers:
    """A lattice in rows times columns equal parts."""
    buses = np.arange(case.own_buses)
    side = math.isqrt(len(buses))
    return buses * rows // len(buses) * columns + buses % side * columns // side
