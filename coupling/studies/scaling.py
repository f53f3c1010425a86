"""Predicts the speed-up on many ranks from real splits, each part's measured cost and a latency. On the ranks that it
is given, it also measures."""

from __future__ import annotations

import argparse
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from coupling.mpi.ranks import join_ranks
from coupling.studies.common.study import Row, Study, positive
from coupling.studies.common.timed import PACE, Subject, add_timing_flags, spread, subjects, timed
from coupling.timing.calibration import ASSUMED_LATENCY, Calibration
from coupling.timing.parts import PartTimer
from coupling.timing.prediction import Predictor
from coupling.timing.step_time import StepTimeSearch
from coupling.timing.store import Entry
from gridtear_common.arrays import Integers
from simulator.costs.dry_run import DryRun
from simulator.domains.traits import traits_of
from simulator.engine.engine import Engine
from simulator.runtime.rank_group import RankGroup
from simulator.runtime.timers import Stage

TITLE = "Speed-up against ranks: predicted, and measured where there were ranks"
USES_RANKS = True
GRIDS = ("case1354pegase", "case9241pegase")
SMALLER_GRIDS = ("case1354pegase",)  # where a step is costly
_FEWEST_BUSES = 4  # in the average part
_EVERY_COUNT_UP_TO = 16  # of the ranks at hand; beyond it, powers of two and all of them
_FULL_EFFORT_UP_TO = 16  # parts


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_timing_flags(parser, repeats=5)
    add = parser.add_argument
    add("--most-ranks", type=positive(int), default=1024, metavar="R", help="to predict for (default: 1024)")
    add("--latency", type=positive(float), metavar="S", help="of one message, in seconds (default: as measured)")


def run(study: Study) -> None:
    given = study.arguments
    group = join_ranks()[0]
    found = {}
    for subject in subjects(study, SMALLER_GRIDS if traits_of(given.domain).is_costly else GRIDS):
        calibration = Calibration(subject.case.settings)
        messages = _messages(study, Predictor(calibration, group, afresh=True))
        found[subject.name] = rows = _rows(study, subject, calibration, messages)
        study.findings += _findings(subject.name, rows)
    caption = "One row for each prediction, and one for each measurement: see `source`."
    study.table(study.name, [row for rows in found.values() for row in rows], caption)
    study.figures["pace"] = PACE
    study.footnote = "Lines are predictions. Only the squares were measured on that many ranks."
    _plot(study, found)


def _messages(study: Study, predictor: Predictor) -> Entry:
    measured = predictor.messages or predictor.calibration.known_messages()
    messages: Entry = study.remember("messages", lambda: measured)
    source = "assumed, as no two ranks have met here" if messages["latency"] == ASSUMED_LATENCY else "measured here"
    if study.arguments.latency:
        # A slower wire delays all ranks at once, and leaves rank 0's work on each message as it is.
        turn = min(messages["latency"], study.arguments.latency)
        messages = messages | {"latency": study.arguments.latency, "turn": turn}
        source = "given"
    study.figures |= {"latency seconds": messages["latency"], "latency is": source}
    return messages


def _rows(study: Study, subject: Subject, calibration: Calibration, messages: Entry) -> list[Row]:
    given = study.arguments
    buses = len(subject.graph)
    group = join_ranks()[0]
    powers = [2**power for power in range(given.most_ranks.bit_length())]
    at_hand = {
        count for count in range(1, group.size + 1) if count <= _EVERY_COUNT_UP_TO or count in (*powers, group.size)
    }
    counts = sorted(count for count in {*powers, given.most_ranks, *at_hand} if count <= max(2, buses // _FEWEST_BUSES))
    if counts[-1] < given.most_ranks:
        study.warn(
            f"{subject.name} goes up to {counts[-1]} ranks only: more would have under {_FEWEST_BUSES} buses each"
        )
    timer = PartTimer(DryRun(subject.case), calibration, given.repeats)

    def compute(count: int) -> list[Row]:
        search = StepTimeSearch(subject.case, subject.graph, count, calibration)
        effort = _FULL_EFFORT_UP_TO / count
        assignment = search.best(seed=study.seed(subject.name, count), effort=min(1.0, effort**2)).split.assignment
        time, links = timer.step_time(assignment, messages)
        stages = {"slowest part": time.work.max(), "central cut": time.central, "messages": time.communication}
        row = {"source": "predicted", "links": links, "step microseconds": 1e6 * time.seconds}
        rows = [row | {f"{name} microseconds": 1e6 * seconds for name, seconds in stages.items()}]
        if count in at_hand:
            rows.append(
                on_first_ranks(
                    group, count, lambda own: _measured(subject, assignment, calibration, own, given.repeats)
                )
            )
        return rows

    rows = [
        row
        for count in counts
        for row in study.point({"grid": subject.name, "ranks": count}, functools.partial(compute, count))
    ]
    alone = {row["source"]: row["step microseconds"] for row in rows if row["ranks"] == 1}
    for row in rows:
        row["speed-up"] = alone[row["source"]] / row["step microseconds"]
    return rows


def on_first_ranks(group: RankGroup, count: int, lead: Callable[[RankGroup], Row]) -> Row:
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


def _measured(subject: Subject, assignment: Integers, calibration: Calibration, group: RankGroup, repeats: int) -> Row:
    predictor = Predictor(calibration, group, afresh=True)
    engine = Engine(subject.case, assignment, group)
    times = timed(engine, predictor, 3 * repeats)
    row: Row = {"source": "measured", "links": engine.measurements().links}
    row |= {"step microseconds": 1e6 * float(np.median(times.step)), "spread": 1e6 * spread(times.step)}
    if predictor.messages:
        row["messages microseconds"] = 1e6 * float(np.median(times.stages[:, 0, Stage.COMMUNICATION]))
        row["latency microseconds"] = 1e6 * predictor.messages["latency"]
    return row


def _of(rows: list[Row], source: str) -> list[Row]:
    return [row for row in rows if row["source"] == source]


def _takeover(rows: list[Row]) -> int | None:
    """The first count at which the central cut takes longer than the slowest part."""
    for row in _of(rows, "predicted"):
        if row["central cut microseconds"] > row["slowest part microseconds"]:
            return row["ranks"]
    return None


def _findings(name: str, rows: list[Row]) -> list[str]:
    predicted = {row["ranks"]: row for row in _of(rows, "predicted")}
    takeover = _takeover(rows)
    best = max(predicted.values(), key=lambda row: row["speed-up"])
    cut = f"From {takeover} ranks the central cut takes" if takeover else "Nowhere does the central cut take"
    found = [
        f"{name}, predicted: the best speed-up is {best['speed-up']:.2f}, on {best['ranks']} rank"
        f"{'s' * (best['ranks'] > 1)}. {cut} longer than the slowest part."
    ]
    for row in _of(rows, "measured")[1:]:
        found.append(
            f"{name}, measured on {row['ranks']} ranks: a speed-up of {row['speed-up']:.2f}, where "
            f"{predicted[row['ranks']]['speed-up']:.2f} was predicted; "
            f"the latency is {row['latency microseconds']:.2g} microseconds."
        )
    return found


def _plot(study: Study, found: dict[str, list[Row]]) -> None:
    caption = "Speed-up over the untorn grid, and what a step consists of. From the dotted line the cut takes over."
    with study.figure("scaling", caption, len(found), 2) as axes:
        for (name, rows), gain, shares in zip(found.items(), axes[::2], axes[1::2], strict=True):
            predicted = _of(rows, "predicted")
            measured = _of(rows, "measured")
            ranks = [row["ranks"] for row in predicted]
            gain.plot(ranks, [row["speed-up"] for row in predicted], "--", label="predicted")
            gain.plot([row["ranks"] for row in measured], [row["speed-up"] for row in measured], "ks", label="measured")
            for stage in ("slowest part", "central cut", "messages", "step"):
                seconds = [row[f"{stage} microseconds"] or np.nan for row in predicted]
                shares.plot(ranks, seconds, "--", label=f"{stage}, predicted")
            steps = [row["step microseconds"] for row in measured]
            shares.plot([row["ranks"] for row in measured], steps, "ks", label="step, measured")
            shares.set_yscale("log")
            for panel, label in ((gain, "speed-up"), (shares, "microseconds a step")):
                if takeover := _takeover(rows):
                    panel.axvline(takeover, color="grey", linestyle=":")
                panel.set_xscale("log", base=2)
                panel.set(xlabel="ranks", ylabel=label, title=name)
                panel.legend(fontsize=7)
