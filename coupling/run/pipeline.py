"""One run, from its scenario to its report. This is all rank 0's, inside `RankGroup.lead`."""

from __future__ import annotations

import functools
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from time import perf_counter
from typing import TYPE_CHECKING

from coupling.cases.cost_graph import cost_graph
from coupling.cases.inputs import check_against, criteria_of, load_case, own_models
from coupling.cases.reading import Reading
from coupling.cases.regions import event_warnings
from coupling.mpi.interruption import StoppedError, deferred_signals
from coupling.output.folder import RunFolder
from coupling.output.grid_map import map_of, write_map
from coupling.output.recorder import Recorder
from coupling.report.layout import Drawing, draw
from coupling.report.run import write_run_report
from coupling.run.advice import advise
from coupling.run.log import RunLog
from coupling.run.predicting import PredictionError, RunCalibration, predicting
from coupling.run.progress import Pace, Progress
from coupling.run.splitting import choose_split
from coupling.scenario.event_keys import checked_event
from coupling.scenario.sampler_flags import chosen_sampler
from coupling.scenario.scenario import Scenario, check_event, reached_at, step_of
from coupling.timing.model import SWINGING
from coupling.timing.prediction import Predictor
from coupling.timing.step_time import NAME as STEP_TIME
from gridtear_common.errors import ComputationError, GridtearError, InputError
from gridtear_common.files import write_json
from partitioner import Split
from simulator.analysis.criteria import Judge
from simulator.case.case import Case
from simulator.costs.regions import scheduled_stays
from simulator.engine.engine import Engine
from simulator.events.clock import SNAP
from simulator.events.kinds import Event
from simulator.network.cuts.choice import USUAL_PRICES
from simulator.runtime.rank_group import RankGroup

if TYPE_CHECKING:
    from coupling.repartition.repartitioner import Repartitioner


class Run:
    """Making one reads and checks the input. Then come `start`, any number of `advance`, and `finish`."""

    def __init__(self, scenario: Scenario, begun: float | None = None, reading: Reading | None = None) -> None:
        begun = perf_counter() if begun is None else begun
        opened = perf_counter()
        own = own_models(scenario)
        self.recorder = None if scenario.out is None else Recorder(RunFolder(scenario.out), scenario, own.imports)
        self.scenario = scenario = self.recorder.scenario if self.recorder else scenario
        self._step = step_of(scenario)
        self._repartitioner: Repartitioner | None = None
        self._predictor: Predictor | None = None  # once it has predicted the run
        self._is_over = False
        self._drawing: Callable[[], Drawing] | None = None
        self.case: Case = load_case(scenario, own, reading)
        check_against(self.case, scenario, signals=not (self.recorder and self.recorder.checkpoint))
        self.log = RunLog(scenario, begun)
        self.log.digests = self.recorder.fingerprint.digests if self.recorder else {}
        self.log.seconds["read"] = perf_counter() - opened
        self._calibration = RunCalibration(self.case.settings)

    def compile_ahead(self, group: RankGroup) -> None:
        """A machine that this code has not been calibrated on has not compiled it either."""
        if self._calibration.store.path and not self._calibration.store.path.exists():
            from coupling.run.first_run import compile_ahead

            with self.log.timing("setup"):
                compile_ahead(self.case, group, is_split=(self.scenario.parts or 1) > 1 and not self.scenario.split)

    def advise(self) -> int:
        """The count of ranks that should end this run soonest. The log's `advice` then says why."""
        ranks = 1
        with self.log.timing("partition"):
            scenario = self.scenario
            checkpoint = self.recorder and self.recorder.checkpoint
            start = checkpoint.time if checkpoint else 0.0
            steps = round((scenario.until - start) / self._step)
            parts = scenario.parts
            if scenario.split:
                parts = Split.load(scenario.split, cost_graph(self.case), dead=self.case.grid.dead_buses).parts
            with self._unless_prediction_fails("the run takes 1 rank; --ranks sets another count"), predicting():
                regions = scheduled_stays(self.case, scenario.events, start, scenario.until)
                rest = self.log.seconds["read"], regions, scenario.repartition != "never"
                ranks, self.log.advice = advise(self.case, self._calibration, steps, parts, *rest)
        return ranks

    @contextmanager
    def _unless_prediction_fails(self, instead: str) -> Iterator[None]:
        try:
            yield
        except PredictionError as error:
            self.log.warn([error.warning(instead)])

    def was_finished(self) -> bool:
        """True if there is nothing left to resume. Files that a killed run did not get to write are then made."""
        if not (self.recorder and self.recorder.is_finished):
            return False
        folder = self.recorder.folder
        logging.getLogger("gridtear").warning("%s already holds this run, finished", folder.path)
        with self._writing():
            self.recorder.export(self.case.grid.frequency)
            write_run_report(folder)
        return True

    def start(self, group: RankGroup, warnings: Sequence[str] = ()) -> None:
        """Split the grid, deal it out to the ranks, and only then touch the folder."""
        with self.log.timing("partition"), self._closing_sampler_on_error():
            self.graph = cost_graph(self.case)
            is_searched = self.scenario.split is None and (self.scenario.parts or group.size) > 1
            scenario = self._sampled if is_searched else self.scenario
            self.split = choose_split(scenario, self.case, self.graph, group.size, self._calibration, group)
        with self.log.timing("setup"), self._closing_sampler_on_error():
            predictor = prediction = None
            prices = USUAL_PRICES
            with self._unless_prediction_fails("run.json has no prediction"), predicting():
                predictor = Predictor(self._calibration, group)
                prices = predictor.prices()
            self.engine = Engine(self.case, self.split.assignment, group, self.scenario.events, prices)
            self.engine.load_code()
            if self.scenario.criteria:
                self.log.judge = Judge(self.engine, criteria_of(self.scenario))
            self._pace = Pace(len(self.graph), self._step, self.scenario.checkpoint_every)
            if predictor and self.split.objective == STEP_TIME:
                with self._unless_prediction_fails("run.json has no prediction"), predicting():
                    self.split = replace(self.split, energy=predictor.stepping(self.engine, SWINGING).seconds)
            with self._writing():
                if self.recorder:
                    self._open_folder(self.recorder, group)
                if self.scenario.repartition != "never":
                    self._start_repartitioner()
                if predictor:
                    with self._unless_prediction_fails("run.json has no prediction"), predicting():
                        prediction = predictor.of_run(self.engine, self.scenario.until)
                        self._predictor = predictor
        self.log.warn([*warnings, *self.case.warnings, *self.split.warnings])
        self.log.warn(self.recorder.warnings if self.recorder else [])
        self.log.warn(self.log.judge.warnings if self.log.judge else [])
        self.log.begin_loop(self.graph, self.split, prediction)
        self.engine.restart_timers()

    @functools.cached_property
    def _sampled(self) -> Scenario:
        """With its sampler opened, once: every search of the run then shares one connection, count and limit."""
        scenario = self.scenario
        sampler = chosen_sampler(scenario.sampler or "annealer", scenario.sampler_option, self.log.account)
        return replace(scenario, sampler=sampler)

    @contextmanager
    def _closing_sampler_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.log.account.close()
            raise

    def _start_repartitioner(self) -> None:
        from coupling.repartition.repartitioner import Repartitioner

        stays_whole = self.split.parts == 1 and self.scenario.repartition in ("always", "auto")
        scenario = self.scenario if stays_whole else self._sampled
        with self._unless_prediction_fails("the run keeps its split"), predicting():
            self._repartitioner = Repartitioner(
                self.engine, self.graph, self.split, scenario, self._calibration, self.log.history
            )

    def _open_folder(self, recorder: Recorder, group: RankGroup) -> None:
        engine = self.engine
        folder = recorder.folder
        if checkpoint := recorder.checkpoint:
            self.log.history |= checkpoint.history
            for event in self.log.added_events:
                engine.add_event(event)
            engine.restore(checkpoint.state)
            self.log.resumed_at = engine.time
        grid_map = map_of(self.case.grid)
        if not checkpoint:  # else the report shows the split that the run began with
            self._drawing = group.delegate(draw, grid_map, self.split.assignment)
        names = recorder.choose_signals(engine.catalogue)
        writer = recorder.begin(names, self.case)
        if not (checkpoint and folder.split.exists()):
            self.split.save(folder.split)
        write_map(folder.map, grid_map)
        engine.record(names, recorder.interval, writer.append, writer.room)

    def check_alive(self) -> None:
        if self._is_over:
            raise InputError("this simulation has ended")

    def add_event(self, event: Event) -> None:
        self.check_alive()
        event = checked_event(event)
        check_event(self.scenario, event)
        self.engine.add_event(event)
        self.log.note_added(event)
        self.log.warn(event_warnings(self.case, event))

    def advance(self, until: float, progress: Progress | None = None) -> None:
        """If the run diverges or a signal stops it, its results so far are written before the error is raised."""
        self.check_alive()
        slack = SNAP * self._step
        if not (until <= self.scenario.until + slack and self.engine.time - slack <= reached_at(self.scenario, until)):
            span = f"it is at {self.engine.time:g} s, and `until` is {self.scenario.until:g} s"
            raise InputError(f"the run cannot advance to {until} s: {span}")
        with self._writing():
            try:
                with deferred_signals() as signals:
                    while until - self.engine.time > slack and not signals:
                        self._advance_a_slice(until)
                        if progress:
                            progress(self.engine.time, until)
                    self._flush()
                    if signals:
                        self._save_checkpoint()
            except ComputationError as error:
                raise self._ended(ComputationError(f"{error}{self._kept('the traces so far are in')}")) from None
            if signals:
                message = f"stopped at {self.engine.time:g} s{self._kept('--resume goes on from the checkpoint in')}"
                raise self._ended(StoppedError(message, signals[0]))

    def _advance_a_slice(self, until: float) -> None:
        if self._repartitioner:
            try:
                until = min(until, self._repartitioner.watch())
            except PredictionError as error:
                self._give_up(self._repartitioner, error)
        if self._pace.advance(self.engine, until, self._switched):
            self._save_checkpoint()

    def _switched(self, topology_changed: bool) -> None:
        if self._repartitioner:
            try:
                self._repartitioner.switched(topology_changed)
            except PredictionError as error:
                self._give_up(self._repartitioner, error)

    def _give_up(self, repartitioner: Repartitioner, error: PredictionError) -> None:
        self.log.warn([error.warning("the run keeps its split")])
        repartitioner.drop_policy()

    @property
    def present_split(self) -> Split:
        return self._repartitioner.split if self._repartitioner else self.split

    def repartition(self, split: Split | None) -> None:
        """A split that is refused, or a search that fails, leaves the run as it was."""
        self.check_alive()
        if not self._repartitioner:
            self._start_repartitioner()
        with self._unless_prediction_fails("the run keeps its split"):
            if self._repartitioner:
                self._repartitioner.repartition(split)

    def _flush(self) -> None:
        if self.recorder:
            self.recorder.flush()

    def _save_checkpoint(self) -> None:
        if self.recorder:
            self.recorder.save(self.engine.snapshot(), self.engine.time, self.log.history)

    def _kept(self, words: str) -> str:
        return f"; {words} {self.recorder.folder.path}" if self.recorder else ""

    def _ended(self, error: GridtearError) -> GridtearError:
        self._conclude("stopped" if isinstance(error, StoppedError) else "failed", str(error))
        return error

    def finish(self) -> None:
        """End the run where it is, and write its results."""
        if not self._is_over:
            with self._writing():
                self.engine.record_now()
                self._conclude("finished", "")

    def _conclude(self, status: str, message: str) -> None:
        self._flush()
        self.log.warn([*self.engine.warnings, *(self._repartitioner.warnings if self._repartitioner else ())])
        self.log.warn(self.log.sampling_warnings())
        if status == "finished":
            self.log.warn(self.engine.runaway_warnings())
            self.log.warn(self.log.judge.verdict.warnings if self.log.judge else [])
        summary = self.log.summary(self.engine, status, message, self._calibration.seconds)
        summary |= {"calibration": self._calibration.store.name, "calibration_check": None}
        if self._predictor and status == "finished" and not (summary["trips"] or summary["repartitions"]):
            with suppress(PredictionError), predicting():
                summary["calibration_check"] = self._predictor.review(self.engine)
        if self.recorder:
            if status != "stopped":  # whoever stopped the run may not wait for this
                self.recorder.export(self.case.grid.frequency)
            self.log.stop_clock()
            write_json(self.recorder.folder.summary, summary)
            write_run_report(self.recorder.folder, self._drawing() if self._drawing else None)
        self.close()

    def close(self) -> None:
        """Let go of the folder, and write nothing more."""
        self._is_over = True
        self.log.account.close()
        if self.recorder:
            self.recorder.close()

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """A failure here leaves the engine in no state to go on, but the folder in one to resume from."""
        try:
            yield
        except BaseException as error:
            self.close()
            if isinstance(error, OSError) and self.recorder:
                problem = f"cannot write to {self.recorder.folder.path}: {error.strerror}"
                raise GridtearError(f"{problem}. What was written is kept: mend that, and --resume goes on") from None
            raise
