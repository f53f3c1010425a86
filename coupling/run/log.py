"""What a run notes as it goes, and the run.json that is made of it."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter
from typing import Any

from coupling.output.summary import FORMAT
from coupling.scenario.event_keys import event_from_table, table_from_event
from coupling.scenario.files import scenario_text
from coupling.scenario.scenario import Scenario, overridden, step_of
from coupling.timing.model import StepTime
from coupling.versions import versions
from gridtear_common.words import shortened
from partitioner import CostGraph, Split, estimates
from partitioner.account import Account
from simulator.analysis.criteria import Judge
from simulator.engine.engine import Engine
from simulator.events.clock import steps_to_reach
from simulator.events.kinds import Event


class RunLog:
    def __init__(self, scenario: Scenario, begun: float | None = None) -> None:
        self._scenario = scenario
        self._begun = perf_counter() if begun is None else begun
        self.seconds = dict.fromkeys(("total", "read", "partition", "setup", "loop"), 0.0)
        # What a checkpoint carries on to a resumed run, beside the engine's state.
        self.history: dict[str, list[Any]] = {"added_events": [], "repartitions": [], "decisions": []}
        self.warnings: list[str] = []
        self.digests: Mapping[str, str] = {}  # of the input files
        self.advice: str | None = None  # why the run has so many ranks, if gridtear chose
        self.resumed_at: float | None = None
        self.judge: Judge | None = None
        self.account = Account(scenario.qpu_seconds, lasting=True)

    @contextmanager
    def timing(self, phase: str) -> Iterator[None]:
        begun = perf_counter()
        yield
        self.seconds[phase] += perf_counter() - begun

    def warn(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            if warning not in self.warnings:
                self.warnings.append(warning)
                logging.getLogger("gridtear").warning("%s", shortened(warning))

    def sampling_warnings(self) -> list[str]:
        """Those that the first split's own do not cover."""
        is_limited = any(totals.get("limited") for totals in self.account.totals.values())
        if is_limited and not self._split.sampling.get("limited"):
            return ["qpu_seconds was reached during the run, so later searches were cut short or changed nothing"]
        return self.account.idle_warnings()

    @property
    def added_events(self) -> list[Event]:
        """Those that the user's code added to the scenario's."""
        return [event_from_table(table) for table in self.history["added_events"]]

    def note_added(self, event: Event) -> None:
        self.history["added_events"].append(table_from_event(event))

    def begin_loop(self, graph: CostGraph, split: Split, prediction: StepTime | None) -> None:
        self._graph = graph
        self._split = split
        self._prediction = prediction
        self._loop_begun = perf_counter()

    def summary(self, engine: Engine, status: str, message: str, calibration_seconds: float) -> dict[str, Any]:
        """The content of run.json. `stop_clock` fills in its total, once the other files are written."""
        scenario = self._scenario
        split = self._split
        measured = engine.measurements()
        self.seconds["loop"] = perf_counter() - self._loop_begun
        aftermath = engine.aftermath()
        step = step_of(scenario)
        ranks = engine.placement.ranks
        regions = engine.placement.regions
        waves = regions.wave_lines if regions else int(engine.case.is_wave.sum())
        events = [*scenario.events, *self.added_events]
        as_run: dict[str, Any] = {"out": None, "resume": False, "force": False, "step": step, "events": events}
        as_run |= {"ranks": ranks, "parts": split.parts, "objective": split.objective}
        return {
            "format": FORMAT,
            "status": status,
            "message": message,
            **self._judgement(engine, status),
            "grid": Path(engine.case.grid.name).name,
            "buses": len(self._graph),
            "ranks": ranks,
            "parts": split.parts,
            "cut_branches": split.cut_branches,
            "wave_lines": waves if scenario.lines == "wave" else None,
            "time": engine.time,
            "steps": steps_to_reach(engine.time, step),
            "divided_steps": engine.step_watch.divided_steps,
            "step": step,
            "domain": scenario.domain,
            **_regions(engine),
            "resumed_at": self.resumed_at,
            "timed_steps": measured.whole_steps,
            "computed_steps": measured.steps,
            "seconds": self.seconds,
            "per_rank": measured.per_rank,
            "estimated": estimates(self._graph, split.assignment)._asdict(),
            "counted": measured.counted,
            "cut": measured.cut,
            "critical_path": measured.critical_path,
            "predicted_step_seconds": self._prediction.seconds if self._prediction else None,
            "predicted": self._prediction.stages() if self._prediction else None,
            "solves": measured.solves,
            "calibration_seconds": calibration_seconds,
            "advice": self.advice,
            "trips": [{**trip._asdict(), "amount": round(trip.amount, 9)} for trip in engine.trips],
            "base_mva": engine.case.grid.base_mva,
            "load_lost": aftermath.load_lost,
            "outages": [outage._asdict() for outage in engine.outages.history],
            "islands": [island._asdict() for island in aftermath.islands],
            "repartitions": self.history["repartitions"],
            "decisions": self.history["decisions"],
            "sampling": next(({"sampler": name, **totals} for name, totals in self.account.totals.items()), None),
            "warnings": self.warnings,
            "events": [table_from_event(event) for event in events],
            "models": engine.case.model_counts,
            "seed": scenario.seed,
            "scenario": scenario_text(overridden(scenario, as_run)),
            "files": self.digests,
            "versions": versions(),
        }

    def _judgement(self, engine: Engine, status: str) -> dict[str, Any]:
        if not self.judge or status == "stopped":
            return {"outcome": None, "cause": None, "passes": None, "criteria": []}
        has_failed = status == "failed"
        verdict = self.judge.verdict
        until = self._scenario.until if has_failed else engine.time  # a script may close its run early
        cause = None if has_failed and not verdict.is_lost else verdict.cause(until)
        results = self.judge.unjudged() if has_failed else self.judge.results()
        return {
            "outcome": "unstable" if cause else "failed" if has_failed else "stable",
            "cause": cause,
            "passes": not cause and all(result.passes for result in results),
            "criteria": [result._asdict() for result in results],
        }

    def stop_clock(self) -> None:
        self.seconds["total"] = perf_counter() - self._begun


def _regions(engine: Engine) -> dict[str, Any]:
    regions, hybrid = engine.placement.regions, engine.case.settings.hybrid
    if not (regions and hybrid):
        return {"emt_step": None, "regions": [], "boundary": None}
    history = regions.history
    worst = {"unbalance": regions.trust.unbalance, "distortion": regions.trust.distortion}
    return {
        "emt_step": hybrid.step,
        "regions": [each._asdict() for each in history],
        "boundary": worst if any(each.ties for each in history) else None,
    }
