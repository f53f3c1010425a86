"""Watches a run, asks the policy, and moves the run to a new split. It logs every decision."""

from __future__ import annotations

import math
import statistics
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from coupling.mpi.interruption import StoppedError
from coupling.repartition.forecast import Forecast, saving
from coupling.repartition.policies import POLICIES, Auto, Policy, Situation
from coupling.repartition.regions import Gains, RegionWork
from coupling.repartition.search import Proposal, Search, cut_seconds
from coupling.repartition.work import Work
from coupling.scenario.scenario import Scenario
from coupling.timing.calibration import Calibration
from coupling.timing.step_time import NAME
from coupling.timing.weights import Weights
from gridtear_common.arrays import Floats, Integers
from gridtear_common.errors import GridtearError, InputError
from partitioner import CostGraph, Split
from simulator.engine.engine import Engine
from simulator.events.clock import SNAP
from simulator.network.cuts.sharing import rank_of_parts

FIRST_LOOK_SECONDS = 0.005  # of wall time; the wait grows while nothing happens
DISTURBED_LOOK_SECONDS = 0.05  # the longest after a switching, which may stall motors
LONGEST_LOOK_SECONDS = 30.0
_PATIENCE = 4  # from one wait to the next
_USUAL_IDLE = 0.02  # a share of a step that no search is expected to remove, like the next
_USUAL_CUT = 0.2
_SEARCH_SECONDS = 0.002  # with the next, a first guess at what a repartition costs
_TEARINGS = 3


class Repartitioner:
    def __init__(
        self,
        engine: Engine,
        graph: CostGraph,
        split: Split,
        scenario: Scenario,
        calibration: Calibration,
        history: dict[str, list[Any]],
        effort: float = 1.0,
    ) -> None:
        """It appends to the lists `repartitions` and `decisions` of `history`. `effort` scales each search."""
        self._engine = engine
        self._scenario = scenario
        self._history = history
        named = scenario.repartition
        self._policy: Policy | None = POLICIES.get(named) if isinstance(named, str) else named
        self.split = split
        weights = Weights(engine.case, graph, split.parts, calibration)
        self._forecast = Forecast(engine, weights)
        self._work = Work(engine, weights, calibration)
        self._regions = RegionWork(engine, calibration, scenario.until)
        self._search = Search(
            engine, self._work, self._regions, split.objective, scenario.sampler or "annealer", effort
        )
        self._costs = [_SEARCH_SECONDS + _TEARINGS * calibration.tearing_seconds(len(graph))]
        self._left_idle = self._left_cut = 0.0  # what the last search could not remove
        self._left_for_regions = False  # it may have left that for their sake
        self._region_changes = engine.placement.regions.changes if engine.placement.regions else 0  # at the last look
        self._is_correcting = False  # a search may misjudge the buses that it moves, so one more may follow it
        self._wait = FIRST_LOOK_SECONDS
        self._last_look = -math.inf
        self.warnings: list[str] = []
        engine.placement.load_every_kernel()
        if split.objective == NAME and split.sampling:  # it has just been searched for, not read from a file
            self._accept()
            if engine.time:  # but for the regions of the start
                self._regions.forget()

    def watch(self) -> float:
        """Call between steps, as long as the run goes on. Gives the time at which to call again, at the latest."""
        if self._policy is None:
            return math.inf
        if perf_counter() - self._last_look > self._wait:
            if self._work.measure():
                self._wait = min(_PATIENCE * self._wait, LONGEST_LOOK_SECONDS)
                self._consider(topology_changed=False)
            self._last_look = perf_counter()
        step = self._engine.case.settings.step
        steps = math.ceil(1.5 * self._wait / self._step_seconds())
        return (math.floor(self._engine.time / step + SNAP) + steps) * step

    def paused(self, seconds: float) -> None:
        """The run stood still for so long, while others had their turns. That brings its next look no nearer."""
        self._last_look += seconds

    def switched(self, topology_changed: bool) -> None:
        """For `Engine.advance`."""
        self._wait = min(self._wait, DISTURBED_LOOK_SECONDS)
        if topology_changed and self._policy is not None:
            self._is_correcting = False
            self._consider(topology_changed=True)

    def drop_policy(self) -> None:
        """From now on it acts only on request."""
        self._policy = None

    def repartition(self, split: Split | None) -> None:
        """At the wish of the user's own code: to that split, or to one that is searched for."""
        begun = perf_counter()
        situation = self._situation(topology_changed=False)
        if split is None and self.split.parts == 1:
            self._log(situation, "request", False, "there is only one part")
        else:
            proposal = self._mended() if split is None else self._given(split)
            situation = self._with_saving(situation, proposal)
            self._move(proposal, situation, begun)
            self._log(situation, "request", True, "the script says so")

    def _step_seconds(self) -> float:
        return self._work.pace * (self._work.present().seconds + self._regions.seconds())

    def _cost(self) -> float:
        """`_costs` leave out what regions add."""
        return statistics.median(self._costs) + self._regions.moving_seconds()

    def _accept(self) -> None:
        """The present idle time and cut are as small as a search makes them."""
        present = self._work.present()
        self._left_idle = present.idle
        self._left_cut = cut_seconds(present)
        self._regions.accept()
        self._left_for_regions = self._regions.present() is not None

    def _situation(self, topology_changed: bool) -> Situation:
        work = self._work
        cost = self._cost()
        step, hope = self._step_seconds(), self._hoped_saving(topology_changed, cost)
        return Situation(self._engine.time, self._scenario.until, topology_changed, work.idle, step, hope, cost)

    def _consider(self, topology_changed: bool) -> None:
        assert self._policy is not None
        is_own = not isinstance(self._scenario.repartition, str)
        if is_own:  # it may read signals. A look can fall on an event, which nothing else would then tell it of
            topology_changed |= self._engine.apply_due_events()
        situation = self._situation(topology_changed)
        if is_own:
            situation = replace(situation, graph=self._search.graph(), split=self._search.judged().split)
        answer = self._policy.decide(situation)
        acted = False
        if isinstance(answer, np.ndarray) and answer.size > 1:
            raise InputError("a policy answers True, False or a Split, not an array: Split.of makes a Split of one")
        if isinstance(answer, Split):
            situation, acted, reason = self._act(situation, self._given(answer), perf_counter())
        elif not answer:
            reason = _why_not(self._policy, situation)
        elif self.split.parts == 1:
            reason = "there is only one part"
        else:
            begun = perf_counter()
            try:
                proposal = self._mended()
            except StoppedError:  # a study is stopped at once, even within a search
                raise
            except GridtearError as error:  # the run is sound, and can go on as it is split
                self.warnings.append(f"the grid could not be split again at {situation.time:g} s: {error}")
                self._accept()
                reason = f"the search failed: {error}"
            else:
                situation, acted, reason = self._act(situation, proposal, begun)
        self._log(situation, "topology" if topology_changed else "idle time", acted, reason)

    def _log(self, situation: Situation, cause: str, acted: bool, reason: str) -> None:
        self._history["decisions"].append(
            {
                "at": situation.time,
                "cause": cause,
                "idle": situation.idle,
                "step_seconds": situation.step_seconds,
                "saving_seconds": situation.saving_seconds,
                "cost_seconds": situation.cost_seconds,
                "acted": acted,
                "reason": reason,
            }
        )

    def _periods(self, assignment: Integers, work: Floats) -> tuple[Floats, Floats]:
        bus_rank = rank_of_parts(int(assignment.max()) + 1, len(work))[assignment]
        return self._forecast.periods(bus_rank, work, self._scenario.until)

    def _hoped_saving(self, topology_changed: bool, cost: float) -> float:
        """Without annealing: suppose that the ranks were evened out, and the cut made small."""
        present = self._work.present()
        seconds, present_idle = present.seconds, present.idle
        back = 0.0
        if (regions := self._engine.placement.regions) and self._region_changes != regions.changes:
            self._region_changes = regions.changes
            if self._left_for_regions:
                self._left_idle = self._left_cut = 0.0
            back = self._search.gain_of_going_back()
        idle = max(0.0, present_idle - self._left_idle - _USUAL_IDLE * seconds)
        if not topology_changed:  # then the timers know too. Idle that the model cannot explain, it cannot mend.
            idle = min(idle, self._work.idle * seconds)
        cut = max(0.0, cut_seconds(present) - max(self._left_cut, _USUAL_CUT * seconds), back - idle)
        in_emt = self._regions.hope()
        if self.split.parts == 1 or not idle + cut + in_emt:
            return 0.0
        pace = self._work.pace
        steps = (self._scenario.until - self._engine.time) / self._engine.case.settings.step
        if (at_most := pace * steps * (idle + cut + in_emt)) <= cost:
            return float(at_most)
        periods, work = self._periods(self._engine.placement.assignment, present.work)
        evened = work - (present.work - present.work.mean()) * (idle / present_idle if idle else 0.0)
        gains = self._regions.with_hope(Gains(periods, work.max(axis=1) - evened.max(axis=1) + cut), in_emt)
        return saving(gains.steps, pace * gains.seconds, cost)

    def _mended(self) -> Proposal:
        return self._search.mended(self._scenario.seed + 1 + len(self._history["repartitions"]))

    def _given(self, split: Split) -> Proposal:
        if split.buses != self.split.buses:
            raise InputError("the run cannot go on with that split: it is of another grid's buses")
        checked = Split.of(self._search.graph(), split.assignment, "cut")
        self.warnings += [*split.warnings, *checked.warnings]
        proposal = self._search.judged(checked.assignment)
        return proposal._replace(split=replace(proposal.split, sampling=split.sampling))

    def _with_saving(self, situation: Situation, proposal: Proposal) -> Situation:
        present = self._work.present()
        steps, before = self._periods(self._engine.placement.assignment, present.work)
        after = self._periods(proposal.split.assignment, proposal.time.work)[1]
        gains = before.max(axis=1) - after.max(axis=1) + present.central - proposal.time.central
        steps, gains = self._regions.with_gains(Gains(steps, gains), proposal.split.assignment)
        return replace(situation, saving_seconds=saving(steps, self._work.pace * gains, situation.cost_seconds))

    def _act(self, situation: Situation, proposal: Proposal, begun: float) -> tuple[Situation, bool, str]:
        """Gives the situation with the saving that the split promises, whether it was taken, and why."""
        situation = self._with_saving(situation, proposal)
        if not isinstance(self._policy, Auto):
            self._move(proposal, situation, begun)
            return situation, True, "the policy says so"
        if not self._policy.decide(situation):
            self._accept()
            return situation, False, "the best split that was found would save less than repartitioning costs"
        self._move(proposal, situation, begun)
        return situation, True, "it saves more than it costs"

    def _move(self, proposal: Proposal, situation: Situation, begun: float) -> None:
        searched = perf_counter()
        moved = int(np.count_nonzero(proposal.split.assignment != self._engine.placement.assignment))
        if moved:
            self._engine.retear(proposal.split.assignment)
            self.split = proposal.split
            self._work.expect(proposal.time)
            self._wait = DISTURBED_LOOK_SECONDS
        if self._is_correcting and isinstance(self._policy, Auto):
            self._work.take_stock()
        self._accept()
        self._is_correcting = True
        seconds = perf_counter() - begun
        self._costs.append(max(seconds - self._regions.moving_seconds(), seconds / _TEARINGS))
        after = self._work.pace * (proposal.time.seconds + self._regions.seconds())
        self._history["repartitions"].append(
            {
                "at": situation.time,
                "seconds": seconds,
                "moved_buses": moved,
                "search_seconds": searched - begun,
                "cut_branches": proposal.split.cut_branches,
                "step_seconds_before": situation.step_seconds,
                "step_seconds_after": after if moved else situation.step_seconds,
            }
        )


def _why_not(policy: Policy, situation: Situation) -> str:
    if not isinstance(policy, Auto):
        return "the policy says no"
    return "it would save less than it costs" if situation.saving_seconds > 0 else "no better split is in sight"
