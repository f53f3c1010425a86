"""Takes every entrant through one regime, from the same split and by the run's own repartitioner."""

from __future__ import annotations

import gc
import itertools
from collections import Counter
from dataclasses import replace
from time import perf_counter

import numpy as np

from coupling.cases.cost_graph import ChangingGraph
from coupling.scenario.scenario import overridden
from coupling.studies.common.choices import PAID
from coupling.studies.common.race import Runner, race
from coupling.studies.common.study import Row, Study
from coupling.studies.common.timed import Splitter, Subject
from coupling.studies.loop.entrants import AFTER_A_SHIFT, NOMINAL, TOTAL, Entrant, label
from coupling.studies.loop.regimes import Regime
from coupling.studies.measuring.calibrated import predictor_of
from coupling.timing.weights import RegionWeights
from partitioner import Balance, Objective, Split, make_objective
from partitioner.baselines import BASELINES, baseline
from partitioner.search.repair import renumbered
from simulator.costs.regions import present_excerpt

SHIFT = 0.2  # of one part's load
_WARMING_STEPS = 400
_WARMING_STEPS_WITH_A_REGION = 4


class Contest:
    """On one grid."""

    def __init__(self, study: Study, subject: Subject, entrants: list[Entrant], split: Split | None = None) -> None:
        self._study = study
        self.subject = subject
        self.entrants = entrants
        self.predictor = predictor_of(study, subject.case.settings)
        self.parts = max(2, self.predictor.group.size)
        self.splitter = Splitter(subject, self.parts, self.predictor.calibration)
        self.split: Split = split or self.splitter.best("annealer", study.seed(subject.name)).split
        self._is_warm = False

    def race(self, regime: Regime, repeat: int) -> list[Row]:
        if not self._is_warm:
            self._warm_up(regime)
        seed = self._study.seed(self.subject.name, regime.name, repeat)
        runs = self._raced(self.entrants, regime, seed)
        told = {"seconds apart": regime.seconds_apart, "simulated seconds": regime.until}
        return [told | run.row() for run in runs]

    def _raced(self, entrants: list[Entrant], regime: Regime, seed: int) -> list[_Run]:
        # The first to meet a switching finds the caches cold. So a pacemaker leads, and the others' order is drawn.
        order = np.random.default_rng(seed).permutation(len(entrants))
        field = [Entrant("pacemaker", policy="never"), *(entrants[place] for place in order)]
        runs = [_Run(self, entrant, regime.until, seed) for entrant in field]
        gc.collect()
        gc.freeze()  # or one run would pay for collecting what all the others hold
        try:
            for at, events in itertools.groupby(sorted(regime.events, key=lambda each: each.at), lambda each: each.at):
                race(runs, at)
                for event, run in itertools.product(events, runs):
                    run.engine.add_event(event)
            race(runs, regime.until)
        finally:
            gc.unfreeze()
        return [runs[1 + place] for place in np.argsort(order)]

    def _warm_up(self, regime: Regime) -> None:
        """Load all code and embeddings, and measure what the calibration lacks. Nothing is paid for that."""
        free = {(each.name, each.policy): each for each in reversed(self.entrants) if each.name not in PAID}
        first = min(event.at for event in regime.events)
        events = [replace(event, at=0.0) for event in regime.events if event.at == first]
        settings = self.subject.case.settings
        until = (_WARMING_STEPS_WITH_A_REGION if settings.hybrid else _WARMING_STEPS) * settings.step
        self._raced([*free.values()], regime._replace(until=until, events=events), 0)
        self._is_warm = True


class _Run(Runner):
    def __init__(self, contest: Contest, entrant: Entrant, until: float, seed: int) -> None:
        self._contest = contest
        self._entrant = entrant
        self._seed = seed
        self._weights = contest.splitter.search.weights
        self._loads = contest.splitter.search.loads  # when the grid was last split
        self._region_changes = 0  # until then
        self._baseline_seconds = 0.0
        self._spent = Counter(dict.fromkeys(("calls", "emulator seconds", NOMINAL) if entrant.chip else (), 0))
        self._is_ruled = entrant.policy == AFTER_A_SHIFT
        keys = {"until": until, "events": (), "sampler": entrant.sampler, "seed": seed // 2}  # searches count on
        keys["repartition"] = "never" if self._is_ruled else entrant.policy
        scenario = overridden(contest.subject.scenario, keys)
        calibration, group = contest.predictor.calibration, contest.predictor.group
        super().__init__(contest.subject, scenario, contest.split, calibration, group, entrant.budget or 1.0)
        self._graphs = ChangingGraph(contest.subject.case) if entrant.name in BASELINES else None

    def switched(self, topology_changed: bool) -> None:
        """The rule reads no clock and no split, so every sampler is called at the same instants."""
        if not (self._is_ruled and topology_changed):
            super().switched(topology_changed)
            return
        conditions = self.engine.placement.conditions
        loads = self._weights.loads(conditions.running, conditions.live)
        changes = regions.changes if (regions := self.engine.placement.regions) else 0
        has_shifted = np.abs(loads - self._loads).sum() > SHIFT * self._loads.sum() / self._contest.parts
        if has_shifted or changes != self._region_changes:
            self._loads, self._region_changes = loads, changes
            self.repartitioner.repartition(self._by_baseline(self._graphs) if self._graphs else None)

    def _by_baseline(self, graphs: ChangingGraph) -> Split:
        """From nothing, as it knows no other way, with the parts numbered so that few buses move."""
        begun = perf_counter()
        contest = self._contest
        placement = self.engine.placement
        if (excerpt := present_excerpt(self.engine)) is not graphs.excerpt:
            self._graphs = graphs = ChangingGraph(self.engine.case, excerpt)
        graph = graphs.at(placement.conditions)
        if contest.splitter.is_step_time:
            links, loads = self._weights.of_edges(graph), self._loads
            if excerpt:  # a baseline balances one load
                region = RegionWeights(excerpt, contest.parts, contest.predictor.calibration)
                links, loads = links + region.of_edges(graphs.connected(placement.conditions)), loads + region.loads()
            objective = Objective(graph, links, (Balance(loads, 1.0, "heaviest"),))
        else:
            objective = make_objective(graph, contest.splitter.name, contest.parts)
        split = baseline(graph, contest.parts, self._entrant.name, self._seed, objective)
        split = replace(split, assignment=renumbered(split.assignment, placement.assignment, contest.parts))
        self._baseline_seconds += perf_counter() - begun
        return split

    def advance(self, until: float) -> float:
        chip = self._entrant.chip
        if chip is None:
            return super().advance(until)
        with chip.charging(self._spent):
            return super().advance(until)

    def row(self) -> Row:
        engine = self.engine
        moves = self.history["repartitions"]
        sampling = self._baseline_seconds + sum(move["search_seconds"] for move in moves)
        factorising = sum(move["seconds"] - move["search_seconds"] for move in moves)
        row = self._entrant.key() | {
            TOTAL: self.seconds,
            "sampling seconds": sampling,
            "factorising seconds": factorising,
            "simulating seconds": self.seconds - sampling - factorising,
            "repartitions": len(moves),
            "moved buses": sum(move["moved_buses"] for move in moves),
            "trips": len(engine.trips),
            "instants with trips": len({trip.at for trip in engine.trips}),
            "dead buses": int(np.count_nonzero(~engine.placement.conditions.live[: engine.case.own_buses])),
            "_warnings": [f"{label(self._entrant.key())}: {warning}" for warning in self.repartitioner.warnings],
            "_is hybrid": engine.placement.regions is not None,
            "_step warnings": engine.step_watch.warnings,
        }
        return row | self._spent
