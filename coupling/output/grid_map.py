"""map.json: enough of the grid to draw it again without the input."""

from __future__ import annotations

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Floats, Integers
from gridtear_common.errors import InputError
from gridtear_common.files import read_json, replacing
from simulator.grid.data import Grid

FORMAT = 1


class GridMap(NamedTuple):
    buses: Integers  # the numbers of the input's own live buses
    branches: Integers  # (branches, 2) positions in `buses`
    positions: Floats | None  # (buses, 2), if the input places every bus


def map_of(grid: Grid) -> GridMap:
    host = grid.buses.host
    branches = grid.branches
    own = host == np.arange(len(host))
    ends = np.column_stack([host[branches.from_bus], host[branches.to_bus]])[branches.in_service]
    positions = grid.buses.position[own]
    is_placed = np.isfinite(positions).all() and np.ptp(positions, axis=0).any()
    return GridMap(grid.buses.number[own], ends[ends[:, 0] != ends[:, 1]], positions if is_placed else None)


def write_map(path: Path, grid_map: GridMap) -> None:
    content = {name: None if array is None else array.ravel().tolist() for name, array in grid_map._asdict().items()}
    with replacing(path) as scratch:
        scratch.write_text(json.dumps({"format": FORMAT, **content}, separators=(",", ":")), encoding="utf-8")


def read_map(path: Path) -> GridMap:
    content = read_json(path, FORMAT)
    try:
        positions = content["positions"] and np.array(content["positions"], float).reshape(-1, 2)
        return GridMap(np.array(content["buses"], int), np.array(content["branches"], int).reshape(-1, 2), positions)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path}: not a map that gridtear wrote") from None
