"""What every study shares: its folder, its seeds, the points that it has finished, its tables and its figures."""

from __future__ import annotations

import argparse
import csv
import hashlib
import json
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from coupling.output.lock import FolderLock
from coupling.report.study import FORMAT, write_study_report
from coupling.scenario.setup import Setup
from coupling.studies.common.points import START, Points, read_points, write_points
from coupling.versions import versions
from gridtear_common.errors import InputError
from gridtear_common.files import replacing, write_json

Row = dict[str, Any]
Changes = Callable[[Mapping[str, Any]], list[str]]
_MADE_BY = f"gridtear study, format {FORMAT}"
# The kinds of file that a figure is saved as, and the metadata of each. Without a date, equal figures are equal files.
_PICTURES: dict[str, dict[str, Any]] = {
    "png": {"Comment": _MADE_BY},
    "svg": {"Description": _MADE_BY, "Date": None},
    "pdf": {"Subject": _MADE_BY, "CreationDate": None},
}


class Study:
    """One run of a study. Run again with the same settings, it takes its finished points from the folder.

    It holds the folder's lock until its `with` block ends.
    """

    def __init__(
        self,
        name: str,
        title: str,
        arguments: argparse.Namespace,
        settings: Mapping[str, Any],
        changes: Changes,
        setup: Setup,
    ) -> None:
        """`settings` is all that decides the results. `changes` names what differs in those that a folder holds."""
        self.name = name
        self.title = title
        self.arguments = arguments
        self.folder: Path = arguments.folder
        self.findings: list[str] = []  # sentences, for the terminal and the report
        self.warnings: list[str] = []
        self.figures: dict[str, Any] = {}  # further entries of study.json, or functions that give them at the end
        self.footnote = ""  # printed on every figure
        self.reused = 0
        self.watch: Callable[[str], AbstractContextManager[None]] = lambda _: nullcontext()  # around each computation
        self._settings = as_stored(settings)
        self._setup = setup
        self._captions: dict[str, str] = {}
        self._rows: dict[str, list[Row]] = {}
        self._points: dict[str, Any] = {}
        self._files = {START} if setup.start else set()
        self._stale: list[Path] = []
        self._lock = FolderLock(self.folder)
        self._lock.take()
        try:
            self._open(changes)
        except BaseException:
            self._lock.release()
            raise

    def __enter__(self) -> Study:
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release()

    def seed(self, *key: object) -> int:
        """A seed for one purpose. It does not depend on what ran before, so a resumed study gives the same results."""
        return int.from_bytes(hashlib.sha256(repr((self.arguments.seed, key)).encode()).digest()[:4]) >> 1

    def point(self, key: Row, compute: Callable[[], Row | list[Row]], table: str = "") -> list[Row]:
        """The rows of one point, each led by `key`. They are computed once, and join the table NAME.csv at once.

        Values must suit JSON. A column whose name starts with `_` is kept, but left out of the table. `table`
        names another table to join.
        """

        def rows() -> list[Row]:
            found = compute()
            return [key | row for row in (found if isinstance(found, list) else [found])]

        name = ", ".join(f"{column} {value}" for column, value in key.items())
        self.reused += name in self._points
        kept = self.remember(name, rows)
        file = f"{table or self.name}.csv"
        self._rows.setdefault(file, []).extend(kept)
        self._write_table(file, self._rows[file])
        return kept

    def remember(self, name: str, compute: Callable[[], Any]) -> Any:
        """A value that suits JSON and is computed once, like a point, but joins no table."""
        if name not in self._points:
            began = time.perf_counter()
            with self.watch(name):
                self._points[name] = json.loads(json.dumps(compute(), default=_plain))
            self._save_points()
            if sys.stderr.isatty():
                print(f"{name}: {time.perf_counter() - began:.1f} s", file=sys.stderr)
        return self._points[name]

    def notes(self, name: str) -> dict[str, Any]:
        """A dictionary to change at will. It is stored with each point, and a resumed study finds it again."""
        return self._points.setdefault(name, {})

    def recalled(self, name: str) -> Any:
        """What `keep` was given under this name, in this run or an earlier one; else None."""
        return self._points.get(name)

    def keep(self, values: Mapping[str, Any]) -> None:
        """Store many finished values at once."""
        self._points |= values
        self._save_points()

    def table(self, name: str, rows: Sequence[Row], caption: str) -> None:
        """Write a further table, NAME.csv."""
        self._captions[f"{name}.csv"] = caption
        self._write_table(f"{name}.csv", rows)

    @contextmanager
    def figure(
        self, name: str, caption: str, rows: int = 1, columns: int = 1, height: float = 3.6
    ) -> Iterator[list[Any]]:
        """Give matplotlib axes, row by row, and save them as NAME.png, .svg and .pdf. Empty ones are hidden."""
        from matplotlib import rc_context
        from matplotlib.figure import Figure

        figure = Figure(figsize=(max(4.4 * columns, 6.6), height * rows + 0.6), layout="constrained")
        axes = list(figure.subplots(rows, columns, squeeze=False).flat)
        yield axes
        for panel in axes:
            panel.set_visible(panel.has_data() or bool(panel.get_title()))
        if self.footnote:
            figure.supxlabel(self.footnote, color="#a01010", fontsize=9, wrap=True)
        self._captions[f"{name}.png"] = caption
        # Journals refuse the Type 3 fonts that a PDF would get.
        with rc_context({"pdf.fonttype": 42, "svg.hashsalt": name}):
            for kind, metadata in _PICTURES.items():
                with replacing(self._claim(f"{name}.{kind}")) as scratch:
                    figure.savefig(scratch, format=kind, dpi=110, metadata=metadata)
                figure.set_layout_engine("none")  # it is laid out once

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def conclude(self) -> None:
        told = {"findings": self.findings, "warnings": self.warnings, "captions": self._captions}
        told |= {name: figure() if callable(figure) else figure for name, figure in self.figures.items()}
        summary = {"format": FORMAT, "study": self.name, "title": self.title, **told}
        write_json(self._claim("study.json"), summary | {"settings": self._settings, "versions": versions()})
        self._claim("report.html")
        write_study_report(self.folder)

    def _open(self, changes: Changes) -> None:
        """Take up the folder's points if they are this study's. With `--force`, the first new point ends them."""
        if (self.folder / "run.json").exists() or (self.folder / "traces.nc").exists():
            raise InputError(f"{self.folder} holds a run, whose report a study would overwrite: choose another folder")
        stored = read_points(self.folder, self.arguments.restart)
        if stored is None or self.arguments.restart:
            names = {START, *(stored.files if stored else ())}
            self._stale = [path for path in self.folder.iterdir() if path.name in names]
            return
        if stored.study != self.name:
            raise InputError(f"{self.folder} holds the study {stored.study!r}; --force replaces it")
        if changed := changes(stored.settings):
            raise InputError(f"{self.folder} holds this study with other {', '.join(changed)}; --force replaces it")
        self._files |= stored.files
        self._points = stored.points

    def _save_points(self) -> None:
        while self._stale:
            self._stale.pop().unlink(missing_ok=True)
        write_points(self.folder, Points(self.name, self._settings, self._files, self._points, self._setup))

    def _claim(self, name: str) -> Path:
        if name not in self._files:
            self._files.add(name)
            self._save_points()
        return self.folder / name

    def _write_table(self, name: str, rows: Sequence[Row]) -> None:
        columns = [column for column in dict.fromkeys(key for row in rows for key in row) if not column.startswith("_")]
        with replacing(self._claim(name)) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)


def as_stored(settings: Mapping[str, Any]) -> dict[str, Any]:
    return dict(json.loads(json.dumps(settings, default=str)))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} does not suit JSON")


def listed(kind: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    """For a flag that takes numbers above 0 with commas between them, as `--parts 2,4,8`."""

    def parse(text: str) -> list[Any]:
        return list(dict.fromkeys(positive(kind)(word) for word in text.split(",")))

    return parse


def positive(kind: Callable[[str], Any]) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            if 0 < (value := kind(text)) < float("inf"):
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"expected a {'whole ' * (kind is int)}number above 0, not {text!r}")

    return parse
