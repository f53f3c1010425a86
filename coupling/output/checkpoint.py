"""checkpoint.npz: the engine's state at one instant, and how much of traces.nc leads up to it."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from coupling.cases.format_1_setup import FORMAT_1
from coupling.scenario.setup import Setup
from gridtear_common.arrays import Array
from gridtear_common.errors import InputError
from gridtear_common.files import check_format, replacing

FORMAT = 2
_NOTES = "checkpoint.json"
_START = "start/"


class Checkpoint(NamedTuple):
    state: Mapping[str, Array]
    time: float
    rows: int
    inputs: Mapping[str, Any]  # the fingerprint
    history: Mapping[str, Any]  # the lists of run.json that a resumed run carries on
    setup: Setup


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    notes = {"format": FORMAT, **checkpoint._asdict(), "setup": checkpoint.setup.notes()}
    del notes["state"]
    arrays: dict[str, Any] = {**checkpoint.state, _NOTES: np.frombuffer(json.dumps(notes).encode(), np.uint8)}
    arrays |= {_START + name: array for name, array in checkpoint.setup.start.items()}
    with replacing(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)
        file.flush()
        os.fsync(file.fileno())  # else a power cut could leave the new name on no data


def read_checkpoint(path: Path) -> Checkpoint:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            state = dict(archive)
        notes = json.loads(state.pop(_NOTES).tobytes())
        check_format(path, notes["format"], FORMAT)
        start = {name.removeprefix(_START): state.pop(name) for name in list(state) if name.startswith(_START)}
        setup = FORMAT_1 if notes["format"] == 1 else Setup.from_notes(notes["setup"], start)
        return Checkpoint(state, notes["time"], notes["rows"], notes["inputs"], notes["history"], setup)
    except InputError:
        raise
    except Exception as error:  # zipfile and numpy have many ways to refuse a damaged archive
        problem = f"{path}: damaged, or not a checkpoint ({type(error).__name__})"
        raise InputError(f"{problem}; delete it to resume from the start") from None
