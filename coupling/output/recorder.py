"""Keeps a run's traces and checkpoints, so that a run which is cut short loses nothing."""

from __future__ import annotations

import json
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from coupling.cases.fingerprint import Fingerprint
from coupling.cases.format_1_setup import FORMAT_1, resumed
from coupling.cases.regions import is_all_in_emt, seconds_in_emt
from coupling.cases.resuming import as_warning, setup_of
from coupling.output.checkpoint import Checkpoint, read_checkpoint, write_checkpoint
from coupling.output.comtrade import write_comtrade
from coupling.output.folder import RunFolder
from coupling.output.legend import Legend
from coupling.output.netcdf import Attributes
from coupling.output.summary import read_summary
from coupling.output.traces import Traces, TraceWriter, create_traces, write_csv
from coupling.scenario.scenario import Scenario, finest_step_of, reached_at, step_of
from coupling.scenario.signals import default_stride, is_waveform, select_from
from gridtear_common.arrays import Array
from gridtear_common.errors import InputError, some
from gridtear_common.words import every
from simulator.case.case import Case
from simulator.domains.catalogue import Catalogue
from simulator.events.clock import SNAP
from simulator.events.kinds import EndEmt, StartEmt
from simulator.models.own_imports import Imported


class Recorder:
    """Making one changes nothing in the folder: an earlier run stays whole until `begin`."""

    def __init__(self, folder: RunFolder, scenario: Scenario, imports: Sequence[Imported]) -> None:
        """`imports` are those of the user's model files."""
        self.folder = folder
        self.scenario = scenario  # as it runs: a resumed run is set up as it was at first
        self._earlier: Traces | None = None
        self._writer: TraceWriter | None = None
        self.checkpoint: Checkpoint | None = None
        self.warnings: list[str] = []
        self.stride = 1  # from row to row, in the finest steps that the run has
        self.is_finished = False
        if scenario.resume and (folder.traces.exists() or folder.checkpoint.exists()):
            self._read_earlier_run(imports)
        else:
            self.fingerprint = Fingerprint(scenario, imports)

    @property
    def interval(self) -> float:
        return self.stride * finest_step_of(self.scenario)

    def _read_earlier_run(self, imports: Sequence[Imported]) -> None:
        folder = self.folder
        until = reached_at(self.scenario, self.scenario.until)
        self._earlier = Traces(folder.traces)
        inputs = json.loads(str(self._earlier.attributes.get("inputs", "{}")))
        self.checkpoint = read_checkpoint(folder.checkpoint) if folder.checkpoint.exists() else None
        setup = self.checkpoint.setup if self.checkpoint else None if "format" in inputs else FORMAT_1
        going_on = resumed(self.scenario, setup)
        self.fingerprint = Fingerprint(going_on, imports)
        self._refuse_others(inputs, "run")
        if (reached := self._earlier.last_time()) > until * (1 + 1e-9):
            raise InputError(f"{folder.path}: its run has reached {reached:g} s, so it cannot resume to {until:g} s")
        if folder.summary.exists() and (summary := read_summary(folder.summary))["status"] == "finished":
            self.is_finished = abs(summary["time"] - until) < SNAP * step_of(self.scenario)
        if self.checkpoint or self.is_finished:
            self.scenario = going_on
        if not self.checkpoint:
            self.fingerprint = Fingerprint(self.scenario, imports)
            self.warnings.append(f"{folder.path} holds no checkpoint, so the run starts again from 0 s")
            return
        self._refuse_others(self.checkpoint.inputs, "checkpoint")
        if self._earlier.rows < self.checkpoint.rows:
            problem = f"{folder.traces}: ends before the checkpoint at {self.checkpoint.time:g} s"
            raise InputError(f"{problem}; delete {folder.checkpoint.name} to resume from the start")

    def _refuse_others(self, earlier: Mapping[str, Any], what: str) -> None:
        if changed := self.fingerprint.changes(earlier):
            raise InputError(
                f"{self.folder.path}: cannot resume, as its {what} was made from other inputs "
                f"(changed: {', '.join(changed)}); --force starts afresh"
            )

    def choose_signals(self, catalogue: Catalogue) -> list[str]:
        """A run that goes on keeps the signals of its traces, whatever its patterns match today."""
        if not (self.checkpoint and self._earlier):
            return select_from(catalogue, self.scenario.record)
        names = self._earlier.names
        if lost := sorted(name for name in names if not catalogue.has(name)):
            problem = f"{self.folder.traces}: holds signals that this run lacks ({some(lost)})"
            raise InputError(f"{problem}; --force starts afresh")
        try:
            if others := sorted(set(select_from(catalogue, self.scenario.record)) ^ set(names)):
                self.warnings.append(as_warning(f"it keeps its signals, where a fresh run differs in {every(others)}"))
        except InputError as error:
            self.warnings.append(as_warning(f"it keeps its signals, where a fresh run would be refused ({error})"))
        return names

    def begin(self, names: Sequence[str], case: Case) -> TraceWriter:
        """Open the traces after the checkpoint's last row, or else start the folder afresh."""
        folder = self.folder
        scenario = self.scenario
        self._inputs = self.fingerprint.stored()
        self._setup = setup_of(scenario, case.power_flow)
        folder.claim()
        folder.check(scenario)  # one may have come while this was set up
        fullest = self._fullest_stride(names, case)
        if self.checkpoint and self._earlier:
            self.stride = int(self._earlier.attributes["steps_between_rows"])
            for stale in (folder.summary, folder.report, folder.csv, *folder.comtrade):
                stale.unlink(missing_ok=True)
            self._writer = TraceWriter(self._earlier, self.checkpoint.rows)
        else:
            self.stride = self._choose_stride(len(names), fullest)
            for stale in folder.files():
                if stale != folder.split:  # it may be this run's input, and is replaced whole
                    stale.unlink(missing_ok=True)
            title = Path(case.grid.name).name
            inputs = json.dumps(self._inputs)
            attributes: Attributes = {"title": title, "inputs": inputs, "steps_between_rows": self.stride}
            self._writer = TraceWriter(create_traces(folder.traces, names, attributes, Legend(case).entry), 0)
        if self.stride > fullest and scenario.record_every is None:
            self.warnings.append(
                f"this run is large, so its {len(names):,} default signals are kept every "
                f"{self.interval:g} s; --record-every sets that, and signals named with --record "
                "are kept at every step"
            )
        needed = 8 * (1 + len(names)) * self._rows_to_come(case)
        if needed > (free := shutil.disk_usage(folder.path).free):
            self.warnings.append(f"the traces need {needed / 1e6:,.0f} MB, but the disk has {free / 1e6:,.0f} MB free")
        return self._writer

    def _fullest_stride(self, names: Sequence[str], case: Case) -> int:
        """What "every step" means. In a hybrid run that is a step of RMS, unless rows between them have news."""
        hybrid = case.settings.hybrid
        if not hybrid or any(map(is_waveform, names)) or is_all_in_emt(case, self.scenario.events):
            return 1
        return hybrid.steps_in(case.settings.step)

    def _choose_stride(self, signals: int, fullest: int) -> int:
        scenario = self.scenario
        step = finest_step_of(scenario)
        if (every := scenario.record_every) is not None:
            stride = min(max(1, round(every / step)), 2**31 - 1)
            if abs(stride * step - every) > SNAP * step:
                self.warnings.append(f"record_every is not a whole number of steps: rows are {stride * step:g} s apart")
            return stride
        if scenario.record is not None:
            return fullest
        return fullest * default_stride(signals, round(scenario.until / (fullest * step)), fullest * step)

    def _rows_to_come(self, case: Case) -> int:
        """Only while a region runs can a hybrid run have rows between the steps of RMS."""
        since = self.checkpoint.time if self.checkpoint else 0.0
        until, step = self.scenario.until, step_of(self.scenario)
        in_emt = seconds_in_emt(case, self.scenario.events, since, until)
        return round(in_emt / self.interval + (until - since - in_emt) / max(self.interval, step))

    def save(self, state: Mapping[str, Array], time: float, history: Mapping[str, Any]) -> None:
        assert self._writer is not None
        self._writer.sync()  # a checkpoint must never count rows that a crash could still lose
        checkpoint = Checkpoint(state, time, self._writer.rows, self._inputs, history, self._setup)
        write_checkpoint(self.folder.checkpoint, checkpoint)

    def flush(self) -> None:
        if self._writer:
            self._writer.flush()

    def export(self, frequency: float) -> None:
        """Write the traces in each further format that is asked for and not yet there."""
        folder = self.folder
        scenario = self.scenario
        if scenario.csv and not folder.csv.exists():
            write_csv(Traces(folder.traces), folder.csv)
        if scenario.comtrade and not folder.comtrade[0].exists():
            trigger = min((each.at for each in scenario.events if not isinstance(each, StartEmt | EndEmt)), default=0.0)
            write_comtrade(Traces(folder.traces), *folder.comtrade, frequency, trigger)

    def close(self) -> None:
        try:
            if self._writer:
                self._writer.close()
        finally:
            self.folder.release()
