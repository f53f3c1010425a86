"""Reading a grid or its dynamic data, whatever the format."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from gridtear_common.errors import InputError
from simulator.grid.data import Dynamics, Grid
from simulator.grid.readers.matpower.case import read_matpower
from simulator.grid.readers.pandapower.named_networks import read_named
from simulator.grid.readers.psse.dyr import read_dyr
from simulator.grid.readers.psse.raw import read_raw


def _read_pandapower(path: Path) -> Grid:
    # Importing pandapower takes longer than a whole small run.
    from simulator.grid.readers.pandapower.net import convert_network
    from simulator.grid.readers.pandapower.source import load_json

    return convert_network(load_json(path), str(path))


READERS: dict[str, Callable[[Path], Grid]] = {
    ".raw": read_raw,
    ".m": read_matpower,
    ".mat": read_matpower,
    ".json": _read_pandapower,
}
_FORMATS = "a PSS/E .raw, a MATPOWER .m or .mat, a pandapower .json, or the name of a pandapower network"


def read_grid(source: str | Path) -> Grid:
    """Read a file by its suffix, in any letter case, or build one of pandapower's networks by its name."""
    # Impossible data give NaN or infinity, which the builder refuses by name.
    with np.errstate(all="ignore"):
        if reader := READERS.get(Path(source).suffix.lower()):
            return reader(Path(source))
        if str(source).isidentifier():
            return read_named(str(source))
    raise InputError(f"{source}: not a grid that gridtear reads; expected {_FORMATS}")


def read_dynamics(path: str | Path, grid: Grid | None = None) -> Dynamics:
    """Read a PSS/E DYR file. Bus 0 stands for no bus, unless `grid` has one of that number, as pandapower's do."""
    return read_dyr(Path(path), has_bus_zero=grid is not None and 0 in grid.buses.number)
