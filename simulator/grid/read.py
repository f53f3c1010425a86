"""Reading a grid or its dynamic data, whatever the format."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from gridtear_common.errors import InputError
from simulator.grid.builder import LARGEST_VALUE
from simulator.grid.data import Dynamics, Grid
from simulator.grid.readers.pandapower.named_networks import read_named
from simulator.grid.readers.psse.dyr import match_padded_ids, read_dyr
from simulator.grid.readers.psse.raw import read_raw
from simulator.grid.tables import take


def _read_matpower(path: Path) -> Grid:
    from simulator.grid.readers.matpower.case import read_matpower

    return read_matpower(path)


def _read_pandapower(path: Path) -> Grid:
    # Importing pandapower takes longer than a whole small run.
    from simulator.grid.readers.pandapower.net import convert_network
    from simulator.grid.readers.pandapower.source import load_json

    return convert_network(load_json(path), str(path))


READERS: dict[str, Callable[[Path], Grid]] = {
    ".raw": read_raw,
    ".rawx": read_raw,
    ".m": _read_matpower,
    ".mat": _read_matpower,
    ".json": _read_pandapower,
}
_FORMATS = "a PSS/E .raw or .rawx, a MATPOWER .m or .mat, a pandapower .json, or the name of a pandapower network"


def read_grid(source: str | Path, frequency: float | None = None, *, as_format_1: bool = False) -> Grid:
    """Read a file by its suffix, in any letter case, or build one of pandapower's networks by its name.

    `frequency` is for an input that holds none. `as_format_1` reads as a run with a checkpoint of format 1 did.
    """
    if frequency is not None and not 1 / LARGEST_VALUE < frequency < LARGEST_VALUE:
        raise InputError(f"the frequency must be a positive number, not {frequency:g}")
    grid = _read(source, as_format_1)
    if as_format_1:  # which had no iron losses at the star points of pandapower's transformers
        grid.shunts = take(grid.shunts, grid.buses.host[grid.shunts.bus] == grid.shunts.bus)
        grid.shunt_banks = take(grid.shunt_banks, np.zeros(0, dtype=np.int64))
    if frequency is not None:
        if grid.states_frequency and grid.frequency != frequency:
            raise InputError(f"{source}: holds a frequency of {grid.frequency:g} Hz, but `frequency` is {frequency:g}")
        grid.frequency = float(frequency)
    return grid


def _read(source: str | Path, as_format_1: bool) -> Grid:
    # Impossible data give NaN or infinity, which the builder refuses by name.
    with np.errstate(all="ignore"):
        if reader := READERS.get(Path(source).suffix.lower()):
            return read_raw(Path(source), as_format_1) if reader is read_raw else reader(Path(source))
        if str(source).isidentifier():
            return read_named(str(source))
    raise InputError(f"{source}: not a grid that gridtear reads; expected {_FORMATS}")


def read_dynamics(
    path: str | Path | Sequence[str | Path], grid: Grid | None = None, *, as_format_1: bool = False
) -> Dynamics:
    """Read a PSS/E DYR file, or several, which add up.

    Bus 0 stands for no bus, unless `grid` has one of that number, as pandapower's do. `as_format_1` reads as a run with
    a checkpoint of format 1 did.
    """
    paths = [Path(path)] if isinstance(path, str | PathLike) else [Path(each) for each in path]
    has_bus_zero = grid is not None and 0 in grid.buses.number
    files = [read_dyr(each, has_bus_zero, as_format_1) for each in paths]
    records = [record for file in files for record in file.records]
    return Dynamics(
        ", ".join(file.name for file in files),
        records if grid is None or as_format_1 else match_padded_ids(records, grid),
        [warning for file in files for warning in file.warnings],
    )
