"""A run's results, read from its folder."""

from __future__ import annotations

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from coupling.output.folder import RunFolder
from coupling.output.summary import event_marks, read_summary
from coupling.output.traces import Traces
from coupling.scenario.signals import no_such_signal

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


class Results:
    """What a run wrote to `folder`. Nothing is read until it is asked for."""

    def __init__(self, folder: str | Path) -> None:
        self.folder = Path(folder)
        self._files = RunFolder(folder)

    def __repr__(self) -> str:
        return f"Results({str(self.folder)!r})"

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The content of run.json."""
        return read_summary(self._files.summary)

    @cached_property
    def traces(self) -> xarray.Dataset:
        """One variable for each kind of signal, with units: `traces.vm.sel(vm_bus=8)`."""
        import xarray

        return xarray.open_dataset(self._header.path)

    def signal(self, name: str) -> xarray.DataArray:
        """One trace by its name, as "speed:3:1"."""
        kind, _, label = name.partition(":")
        labels = self._header.labels.get(kind, [])
        if label not in labels:
            raise no_such_signal(name, self._header.names)
        return self.traces[kind][:, labels.index(label)].rename(name)

    def plot(self) -> Figure:
        """A Matplotlib figure of the split, and of each kind of signal with the events marked."""
        from coupling.report.figure import plot_run
        from coupling.report.overview import overviews
        from coupling.report.run import drawing_of

        return plot_run(drawing_of(self._files), overviews(self._header), event_marks(self.summary))

    @cached_property
    def _header(self) -> Traces:
        return Traces(self._files.traces)
