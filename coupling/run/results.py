"""A run's results, read from its folder."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coupling.output.folder import RunFolder
from coupling.output.summary import event_marks, read_summary
from coupling.output.traces import Traces
from coupling.scenario.signals import no_such_signal
from gridtear_common.errors import InputError

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure

_READ_WHOLE_BYTES = 2**25


class Results:
    """What a run wrote to `folder`. Nothing is read until it is asked for.

    It stands for the run that it was opened on. Once another has taken that run's place, or has resumed it, what was
    not yet read is refused.
    """

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self._files = RunFolder(self.folder.absolute())
        self._identity = _Identity(self._files)

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of run.json."""
        with self._identity.checked():
            return read_summary(self._files.summary)

    @cached_property
    def traces(self) -> xarray.Dataset:
        """One variable for each kind of signal, with units: `traces.vm.sel(vm_bus=8)`."""
        import xarray

        from coupling.output.guarded import guarded

        with self._identity.checked():
            path = self._header.path
            if path.stat().st_size <= _READ_WHOLE_BYTES:
                return xarray.load_dataset(path)
            return guarded(xarray.open_dataset(path, cache=False), self._identity.checked)

    def signal(self, name: str) -> xarray.DataArray:
        """One trace by its name, as "speed:3:1"."""
        kind, _, label = name.partition(":")
        labels = self._header.labels.get(kind, [])
        if label not in labels:
            raise no_such_signal(name, self._header.names)
        return self.traces[kind][:, labels.index(label)].rename(name).load().copy()

    def plot(self) -> Figure:
        """A Matplotlib figure of the split, and of each kind of signal with the events marked."""
        from coupling.report.figure import plot_run
        from coupling.report.overview import overviews
        from coupling.report.run import drawing_of

        with self._identity.checked():
            return plot_run(drawing_of(self._files), overviews(self._header), event_marks(self.summary))

    @cached_property
    def _header(self) -> Traces:
        with self._identity.checked():
            return Traces(self._files.traces)


class _Identity:
    """An ended run is known by its run.json, which holds its timings. One under way is known by when it wrote its map.

    Every run, resumed or not, first removes the one and writes the other. An empty folder takes the next run to come.
    """

    def __init__(self, files: RunFolder) -> None:
        self._files = files
        self._summary = self._summary_now()
        self._start = self._start_now()

    def _summary_now(self) -> bytes | None:
        with suppress(OSError):
            return hashlib.sha256(self._files.summary.read_bytes()).digest()
        return None

    def _start_now(self) -> int | None:
        with suppress(OSError):
            return self._files.map.stat().st_mtime_ns
        return None

    def _check(self) -> None:
        if self._summary is None and self._start in (None, start := self._start_now()):
            self._summary = self._summary_now()
            self._start = start
        elif self._summary is None or self._summary != self._summary_now():
            problem = f"{self._files.path}: the run of these results has since been replaced, resumed or removed"
            raise InputError(f"{problem}; give each run a folder of its own, or open Results anew")

    @contextmanager
    def checked(self) -> Iterator[None]:
        """Around a read, as another process may begin to write meanwhile."""
        self._check()
        try:
            yield
        finally:
            self._check()
