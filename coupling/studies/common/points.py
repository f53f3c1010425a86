"""points.json: what a study or a screen has finished, and all that it needs to go on."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from coupling.cases.format_1_setup import FORMAT_1
from coupling.scenario.setup import Setup
from gridtear_common.errors import InputError
from gridtear_common.files import read_json, replacing

FORMAT = 2
POINTS = "points.json"
START = "start.npz"  # a screen's operating point


class Points(NamedTuple):
    study: str
    settings: Mapping[str, Any]
    files: set[str]
    points: dict[str, Any]
    setup: Setup


def read_points(folder: Path, discarding: bool) -> Points | None:
    """None if there are none, or if they are damaged and about to be discarded."""
    if not (folder / POINTS).exists():
        return None
    try:
        stored = read_json(folder / POINTS, FORMAT)
        files = set(stored["files"])
        start = {}
        if START in files and not discarding and (folder / START).exists():
            with (folder / START).open("rb") as file, np.load(file, allow_pickle=False) as archive:
                start = dict(archive)
        setup = FORMAT_1 if stored.get("format", 1) == 1 else Setup.from_notes(stored["setup"], start)
        return Points(stored["study"], dict(stored["settings"]), files, dict(stored["points"]), setup)
    except Exception as error:  # zipfile and numpy have many ways to refuse a damaged archive
        if discarding:
            return None
        raise InputError(f"{folder / POINTS} cannot be used ({error}); --force starts again") from None


def first_setup(folder: Path, discarding: bool) -> Setup | None:
    """That of the work in a folder, if it is to go on."""
    stored = None if discarding else read_points(folder, discarding)
    return stored.setup if stored else None


def write_points(folder: Path, points: Points) -> None:
    content = {"format": FORMAT, **points._asdict(), "files": sorted(points.files), "setup": points.setup.notes()}
    with replacing(folder / POINTS) as scratch:
        scratch.write_text(json.dumps(content), encoding="utf-8")
    if START in points.files and not (folder / START).exists():
        arrays: dict[str, Any] = dict(points.setup.start)
        with replacing(folder / START) as scratch, scratch.open("wb") as file:
            np.savez(file, **arrays)
