"""Cases with regions in EMT, and how far their traces are from those of one domain."""

import functools

import numpy as np

from simulator.case.settings import Hybrid, Settings
from simulator.domains.building import build_case
from simulator.grid.power_flow.solve import solve_power_flow
from simulator.grid.read import read_dynamics, read_grid
from tests.support import packaged, shared


@functools.cache
def _inputs(name):
    if name.startswith("case"):
        return solve_power_flow(read_grid(name)), None
    if name == "wecc240":
        grid, dynamics = (shared("systems", name, file) for file in ("grid.raw", "dynamics.dyr"))
    else:
        grid, dynamics = (packaged("andes", "cases", name, name + end) for end in (".raw", "_full.dyr"))
    return solve_power_flow(read_grid(grid)), read_dynamics(dynamics)


def case_of(name, domain="hybrid", events=(), lines="pi", buses=(), around=None, **options):
    settings = {
        "rms": Settings(),
        "emt": Settings(50e-6, "adams", domain="emt", lines=lines),
        "hybrid": Settings(hybrid=Hybrid(tuple(buses), around, lines=lines)),
    }[domain]
    return build_case(*_inputs(name), settings=settings, events=events, **options)


def gaps(traces, expected, pattern):
    """The times that both have one row at, and the differences there."""
    times, own, its = np.intersect1d(_single(traces), _single(expected), return_indices=True)
    names = [name for name in traces.names if name.startswith(pattern)]
    values = (np.column_stack([each.signal(name) for name in names]) for each in (traces, expected))
    found, wanted = values
    is_row = times >= 0
    return times[is_row], np.abs(found[own] - wanted[its])[is_row]


def _single(traces):
    times = traces.time.round(9)
    return np.where(np.isin(times, times[1:][np.diff(times) == 0]), -1.0, times)
