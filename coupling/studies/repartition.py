"""Times each repartitioning policy as reconfigurations come more often, and finds where repartitioning at every one
stops paying."""

from __future__ import annotations

import argparse
import functools
import itertools
import statistics

from coupling.mpi.ranks import join_ranks
from coupling.scenario.scenario import overridden
from coupling.studies.common.race import POLICIES, race
from coupling.studies.common.reconfigurations import Reconfigurations
from coupling.studies.common.study import Row, Study, listed, positive
from coupling.studies.common.timed import Subject, add_timing_flags, subjects
from coupling.timing.calibration import Calibration
from coupling.timing.step_time import StepTimeSearch
from gridtear_common.errors import InputError
from partitioner import Split
from simulator.domains.traits import traits_of
from simulator.runtime.rank_group import RankGroup

TITLE = "When repartitioning pays"
USES_RANKS = True
GRIDS = ("case9241pegase",)
SMALLER_GRIDS = ("case1354pegase",)  # where a step is costly
STEPS = 40_000
COUNTS = (1, 2, 4, 10, 24)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_timing_flags(parser, repeats=1)
    add = parser.add_argument
    add("--until", dest="length", type=positive(float), metavar="S", help=f"of each run (default: {STEPS:,} steps)")
    meaning = f"how many a run has (default: {','.join(map(str, COUNTS))})"
    add("--reconfigurations", type=listed(int), default=list(COUNTS), metavar="N,N", help=meaning)


def run(study: Study) -> None:
    given = study.arguments
    group = join_ranks()[0]
    found = {}
    if group.size == 1:
        study.warn("one rank never waits, so on it no repartition can pay: that takes two cores")
    for subject in subjects(study, SMALLER_GRIDS if traits_of(given.domain).is_costly else GRIDS):
        until = given.length or STEPS * subject.case.settings.step
        if until / subject.case.settings.step <= max(given.reconfigurations):
            raise InputError(
                f"a run of {until:g} s has fewer steps than {max(given.reconfigurations)} reconfigurations"
            )
        contest = Contest(subject, group, study.seed(subject.name))
        rows = []
        for count, repeat in itertools.product(sorted(given.reconfigurations), range(given.repeats)):
            key = {"grid": subject.name, "reconfigurations": count, "repeat": repeat}
            rows += study.point(key, functools.partial(contest.rows, count, until))
        for warning in contest.warnings:
            study.warn(f"{subject.name}: {warning}")
        found[subject.name] = medians(rows)
        study.findings += _findings(subject.name, until, found[subject.name])
        study.figures[f"{subject.name}: buses in the area"] = contest.schedule.area_buses
    _plot(study, found)


class Contest:
    """The policies on one grid, each from the same step-time split."""

    def __init__(self, subject: Subject, group: RankGroup, seed: int) -> None:
        self._subject = subject
        self._group = group
        self._calibration = Calibration(subject.case.settings)
        search = StepTimeSearch(subject.case, subject.graph, max(2, group.size), self._calibration)
        self._split: Split = search.best(seed=seed).split
        self.schedule = Reconfigurations(subject.case, subject.graph, self._split.assignment, seed)
        self.warnings: list[str] = []  # of the step, from the first race that it was too long for

    def rows(self, count: int, until: float) -> list[Row]:
        step = self._subject.case.settings.step
        subject = self._subject
        times = [step * round(number * until / (count + 1) / step) for number in range(1, count + 1)]
        scenario = overridden(subject.scenario, {"until": until, "events": self.schedule.at_times(times)})
        runners = race(subject, scenario, self._split, self._calibration, self._group)
        self.warnings = self.warnings or runners["never"].engine.step_watch.warnings
        return [
            {
                "policy": policy,
                "seconds apart": until / (count + 1),
                "seconds": runner.seconds,
                "repartitions": len(runner.history["repartitions"]),
                "repartitioning seconds": sum(move["seconds"] for move in runner.history["repartitions"]),
                "moved buses": sum(move["moved_buses"] for move in runner.history["repartitions"]),
            }
            for policy, runner in runners.items()
        ]


def medians(rows: list[Row]) -> dict[int, dict[str, float]]:
    """Seconds by the count of reconfigurations, then by policy."""
    found: dict[int, dict[str, list[float]]] = {}
    for row in rows:
        found.setdefault(row["reconfigurations"], {}).setdefault(row["policy"], []).append(row["seconds"])
    return {count: {policy: statistics.median(times) for policy, times in own.items()} for count, own in found.items()}


def break_even(seconds: dict[int, dict[str, float]]) -> float | None:
    """The count of reconfigurations from which `always` stays slower than `never`, if that lies among those tried."""
    gains = [(count, times["never"] - times["always"]) for count, times in sorted(seconds.items())]
    for (fewer, gain), (more, loss) in reversed(list(itertools.pairwise(gains))):
        if loss > 0:
            break
        if gain > 0:
            return fewer + (more - fewer) * gain / (gain - loss)
    return None


def _findings(name: str, until: float, seconds: dict[int, dict[str, float]]) -> list[str]:
    even = break_even(seconds)
    most = seconds[max(seconds)]
    if even is not None:
        told = f"breaks even with `never` at about {even:.1f} reconfigurations, or one every {until / (even + 1):.3g} s"
    elif most["always"] < most["never"]:
        told = f"still beats `never` at {max(seconds)} reconfigurations, so the break-even point lies beyond"
    else:
        told = f"beats `never` not even at {min(seconds)}, the fewest reconfigurations tried; a longer --until may"
    behind = [times["auto"] / min(times["never"], times["always"]) for times in seconds.values()]
    return [
        f"{name}, in runs of {until:g} s: `always` {told}.",
        f"{name}: `auto` takes from {min(behind):.2f} to {max(behind):.2f} times as long as the better of the two.",
    ]


def _plot(study: Study, found: dict[str, dict[int, dict[str, float]]]) -> None:
    caption = "Each policy's time loop, with its events and repartitions. The dotted line is the break-even point."
    with study.figure("repartition", caption, len(found), 2) as axes:
        for (name, seconds), total, relative in zip(found.items(), axes[::2], axes[1::2], strict=True):
            for policy in POLICIES:
                total.plot(list(seconds), [times[policy] for times in seconds.values()], "o-", label=policy)
                relative.plot(list(seconds), [each[policy] / each["never"] for each in seconds.values()], "o-")
            for panel, label in ((total, "seconds"), (relative, "time over that of never")):
                if even := break_even(seconds):
                    panel.axvline(even, color="grey", linestyle=":")
                panel.set(xscale="log", xlabel="reconfigurations in a run", ylabel=label, title=name)
            total.legend()
