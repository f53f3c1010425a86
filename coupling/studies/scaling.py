"""Predicts the speed-up on many ranks: it times each rank's own loop for a real split, and prices its messages. On the
ranks that it is given, it also measures."""

from __future__ import annotations

import argparse
import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from coupling.cases.cost_graph import cost_graph
from coupling.cases.inputs import load_case
from coupling.mpi.ranks import join_ranks
from coupling.scenario.flags import add_keys
from coupling.scenario.scenario import overridden
from coupling.studies.common.choices import sampler_of
from coupling.studies.common.speed_ups import findings, plot
from coupling.studies.common.study import Row, Study, positive
from coupling.studies.common.timed import (
    PACE,
    Splitter,
    Subject,
    Timed,
    add_timing_flags,
    microseconds,
    spread,
    subjects,
    timed,
)
from coupling.studies.measuring.calibrated import predictor_of
from coupling.studies.measuring.intervals import columns, draws, interval_in, of_resamples, quotient
from coupling.timing.calibration import ASSUMED_LATENCY
from coupling.timing.many_ranks import ManyRanks
from coupling.timing.prediction import Predictor
from gridtear_common.arrays import Integers
from gridtear_common.errors import InputError
from gridtear_common.words import counted
from partitioner.metrics import Interval
from simulator.case.case import Case
from simulator.domains.traits import traits_of
from simulator.engine.engine import Engine
from simulator.network.messages import Wires
from simulator.runtime.rank_group import RankGroup
from simulator.runtime.timers import Stage

TITLE = "Speed-up against ranks: predicted, and measured where there were ranks"
USES_RANKS = True
GRIDS = ("case1354pegase", "case9241pegase")
SMALLER_GRIDS = ("case1354pegase",)  # where a step is costly
_FEWEST_BUSES = 4  # in the average part
_EVERY_COUNT_UP_TO = 16  # of the ranks at hand; beyond it, powers of two and all of them
_BETWEEN_HOSTS = 2e-6
_BURST_SECONDS = 0.03  # of a measurement: long beside what it takes all ranks to enter the loop
_OTHER_CUT = {"central": "distributed", "distributed": "central"}
_ASSUMED = "assumed, as no two ranks have met here undisturbed"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_timing_flags(parser, repeats=5)
    add_keys(parser, ["cut", "lines"])
    add = functools.partial(parser.add_argument, type=positive(float))
    add("--most-ranks", type=positive(int), default=1024, metavar="R", help="to predict for (default: 1024)")
    add("--latency", metavar="S", help="of one message, in seconds (default: as measured)")
    add("--bandwidth", default=1e10, metavar="B", help="of one message, in bytes a second (default: 1e10)")
    add("--ranks-per-host", type=positive(int), metavar="R", help="in a row on each host (default: all on one)")
    add("--latency-between-hosts", metavar="S", help=f"with --ranks-per-host (default: {_BETWEEN_HOSTS:g})")


def run(study: Study) -> None:
    given = study.arguments
    if given.latency_between_hosts and not given.ranks_per_host:
        raise InputError("--latency-between-hosts needs --ranks-per-host")
    sampler = sampler_of(study)[1]
    found = {}
    for subject in subjects(study, SMALLER_GRIDS if traits_of(given.domain).is_costly else GRIDS, sampler=sampler):
        predictor = predictor_of(study, subject.case.settings)
        wires = _wires(study, predictor)
        counts = _counts(study, subject)
        curves = [
            _Curves(study, each, predictor, wires, each is subject) for each in (subject, *_with_other_lines(subject))
        ]
        rows = curves[0].in_force(counts)
        found[subject.name] = rows, [row for each in curves for row in each.choices(counts)]
        study.findings += findings(subject.name, *found[subject.name])
    caption = "One row for each prediction, and one for each measurement: see `source`."
    study.table(study.name, [row for rows, _ in found.values() for row in rows], caption)
    caption = "Predictions for each cut and each kind of lines, against the untorn run with the same lines."
    study.table("choices", [row for _, choices in found.values() for row in choices], caption)
    study.figures["pace"] = PACE
    study.footnote = (
        f"Lines are predictions. Only the squares were measured on that many ranks. {study.footnote}".strip()
    )
    plot(study, found)


def _wires(study: Study, predictor: Predictor) -> Wires:
    given = study.arguments
    measured = predictor.messages or predictor.calibration.known_messages()
    latency = study.remember("messages", lambda: measured)["latency"]
    source = "given" if given.latency else _ASSUMED if latency == ASSUMED_LATENCY else "measured here"
    if source == _ASSUMED:
        study.warn(f"the predictions take a latency of {latency:g} s, which is {source}; --latency gives yours")
    study.figures |= {"latency seconds": given.latency or latency, "latency is": source}
    hosts = given.ranks_per_host or 0, given.latency_between_hosts or _BETWEEN_HOSTS
    return Wires(given.latency or latency, 8 / given.bandwidth, *hosts)


def _at_hand(count: int) -> bool:
    ranks = join_ranks()[0].size
    return count <= ranks and (count <= _EVERY_COUNT_UP_TO or count.bit_count() == 1 or count == ranks)


def _counts(study: Study, subject: Subject) -> list[int]:
    most = study.arguments.most_ranks
    powers = (2**power for power in range(most.bit_length()))
    wanted = {*powers, most, *filter(_at_hand, range(1, join_ranks()[0].size + 1))}
    counts = sorted(count for count in wanted if count <= max(2, len(subject.graph) // _FEWEST_BUSES))
    if counts[-1] < most:
        study.warn(
            f"{subject.name} goes up to {counts[-1]} ranks only: more would have under {_FEWEST_BUSES} buses each"
        )
    return counts


def _with_other_lines(subject: Subject) -> list[Subject]:
    """None where no line could be a wave."""
    if not traits_of(subject.case.settings.domain).has_history:
        return []
    scenario = overridden(subject.scenario, {"lines": "wave" if subject.case.settings.lines == "pi" else "pi"})
    case = load_case(scenario)
    return (
        [Subject(subject.name, scenario, case, cost_graph(case))] if (case.is_wave ^ subject.case.is_wave).any() else []
    )


def _with_speed_ups(rows: list[Row], untorn: list[Row]) -> list[Row]:
    alone = {row["source"]: interval_in(row, "step microseconds") for row in untorn}

    def speed_up(row: Row) -> Interval:
        ratio = quotient(alone[row["source"]], interval_in(row, "step microseconds"))
        return Interval(1.0, 1.0, 1.0) if row.get("ranks") == 1 else ratio  # the untorn run is its own measure

    return [row | columns("speed-up", speed_up(row)) for row in rows]


def _with_cut(case: Case, cut: str) -> Case:
    return replace(case, settings=replace(case.settings, cut=cut))


def _predicted(many: ManyRanks) -> Row:
    """The intervals are the bootstrap's, over the turns in which the ranks were timed. Messages are only priced."""
    step = many.step()
    resampled = many.steps(draws(many.turns)) if many.turns > 1 else []
    row: Row = {"source": "predicted", "links": many.counted.links, "cut": many.counted.cut}
    for name, stage in (("step", "seconds"), ("slowest part", "work"), ("central cut", "central")):
        value, *others = (1e6 * getattr(each, stage) for each in (step, *resampled))
        row |= columns(f"{name} microseconds", of_resamples(value, others))
    row["messages microseconds"] = 1e6 * step.messages
    return row | {f"critical {name}": value for name, value in many.counted.critical_path.items()}


def _measured(engine: Engine, predictor: Predictor, bursts: list[Timed]) -> Row:
    spent = engine.measurements()
    steps = np.concatenate([each.step for each in bursts])
    row: Row = {"source": "measured", "links": spent.links, "cut": spent.cut}
    row |= microseconds("step microseconds", steps) | {"spread": 1e6 * spread(steps)}
    if predictor.messages:
        waits = [each.stages[:, 0, Stage.COMMUNICATION] for each in bursts]
        row |= microseconds("messages microseconds", np.concatenate(waits))
        latency = predictor.messages["latency"]
        row["latency microseconds"] = None if latency == ASSUMED_LATENCY else 1e6 * latency
    return row


class _Curves:
    """The points of one grid with one kind of lines. Both cuts get the same split."""

    def __init__(self, study: Study, subject: Subject, predictor: Predictor, wires: Wires, measures: bool) -> None:
        self._study = study
        self._subject = subject
        self._predictor = predictor
        self._wires = wires
        self._measures = measures

    def in_force(self, counts: list[int]) -> list[Row]:
        """Points from before there was a choice were timed another way, so they keep their own untorn step."""
        name = self._subject.name
        rows = [row for count in counts for row in self._stored(count)]
        earlier = [row | {"cut": "central", "lines": "pi"} for row in rows if "cut" not in row]
        if most := max((int(row["ranks"]) for row in earlier), default=0):
            self._study.warn(
                f"{name}: the rows up to {counted(most, 'rank')} are an earlier gridtear's, which knew "
                "only the central cut and timed it another way; --force starts afresh"
            )
        kept = _with_speed_ups(earlier, [row for row in earlier if row["ranks"] == 1])
        return kept + _with_speed_ups([row for row in rows if "cut" in row], self._point(1)[0])

    def _stored(self, count: int) -> list[Row]:
        return self._study.point({"grid": self._subject.name, "ranks": count}, lambda: self._point(count)[0])

    def choices(self, counts: list[int]) -> list[Row]:
        rows = []
        for count in counts:
            in_force, others = self._point(count)
            both = sorted([in_force[0], *others], key=lambda row: row["cut"])
            rows += [{"grid": self._subject.name, "ranks": count} | row for row in both]
        return _with_speed_ups(rows, self._point(1)[0])

    def _point(self, count: int) -> list[list[Row]]:
        """The rows of the cut that a run would take, and those of the other."""
        name, scenario, case, _ = self._subject

        def compute() -> list[list[Row]]:
            splitter = Splitter(self._subject, count, self._predictor.calibration, self._wires)
            split = splitter.best(scenario.sampler, self._study.seed(name, count)).split.assignment
            if self._measures and _at_hand(count):
                rows = on_first_ranks(self._predictor.group, count, functools.partial(self._side_by_side, split))
            else:
                rows = [self._alone(case, split)]
            cut = _OTHER_CUT[rows[0]["cut"]]
            other = self._alone(_with_cut(case, cut), split) if count > 1 else rows[0] | {"cut": cut}
            others = [other] if other["cut"] == cut else []  # parts that hand over have no choice
            return [[row | {"lines": case.settings.lines} for row in each] for each in (rows, others)]

        return list(self._study.remember(f"grid {name}, ranks {count}, lines {case.settings.lines}", compute))

    def _alone(self, case: Case, split: Integers) -> Row:
        many = ManyRanks(case, split, self._predictor, self._wires)
        for _ in range(self._study.arguments.repeats * (1 if split.any() else 3)):  # each speed-up rests on that one
            many.time_each()
        return _predicted(many)

    def _side_by_side(self, split: Integers, group: RankGroup) -> list[Row]:
        """The prediction and the measurement take turns, so that the machine's drift falls on both."""
        predictor = predictor_of(self._study, self._subject.case.settings, group)
        many = ManyRanks(self._subject.case, split, predictor, self._wires)
        engine = Engine(_with_cut(self._subject.case, many.counted.cut), split, group)
        bursts = []
        for _ in range(3 * self._study.arguments.repeats):
            many.time_each()
            bursts.append(timed(engine, predictor, 1, _BURST_SECONDS))
        return [_predicted(many), _measured(engine, predictor, bursts)]


def on_first_ranks(group: RankGroup, count: int, lead: Callable[[RankGroup], list[Row]]) -> list[Row]:
    """Lead a smaller group, while the other ranks rest."""
    if count in (1, group.size):
        return lead(group if count > 1 else RankGroup())
    return group.map(_join_smaller_group, [(count, lead), *[(count, None)] * (group.size - 1)])[0]


def _join_smaller_group(count: int, lead: Any) -> Any:
    whole = join_ranks()[0]
    assert whole.communicator is not None
    own = whole.communicator.Split(whole.rank < count, whole.rank)
    try:
        if whole.rank >= count:
            return None
        group = RankGroup(own)
        return group.lead(lambda: lead(group))
    finally:
        own.Free()
