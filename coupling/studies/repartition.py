"""Times each repartitioning policy as reconfigurations come more often, and finds where repartitioning at every one
stops paying."""

from __future__ import annotations

import argparse
import functools
import itertools
import statistics

from coupling.mpi.ranks import join_ranks
from coupling.scenario.scenario import Scenario, overridden
from coupling.studies.common.choices import sampler_of
from coupling.studies.common.race import POLICIES, Runner, race
from coupling.studies.common.reconfigurations import Reconfigurations
from coupling.studies.common.study import Row, Study, listed, positive
from coupling.studies.common.timed import Splitter, Subject, add_timing_flags, subjects
from coupling.studies.measuring.calibrated import calibration_of
from coupling.studies.measuring.intervals import (
    bars_of,
    columns,
    draws,
    interval_in,
    of_mean,
    of_ratio,
    of_resamples,
    told,
)
from coupling.timing.calibration import Calibration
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
RACES = 3  # in each repeat, the fewest that give an interval of any use


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_timing_flags(parser, repeats=1)
    add = parser.add_argument
    add("--until", dest="length", type=positive(float), metavar="S", help=f"of each run (default: {STEPS:,} steps)")
    meaning = f"how many a run has (default: {','.join(map(str, COUNTS))})"
    add("--reconfigurations", type=listed(int), default=list(COUNTS), metavar="N,N", help=meaning)


def run(study: Study) -> None:
    given = study.arguments
    group = join_ranks()[0]
    sampler = sampler_of(study)[1]
    found = {}
    if group.size == 1:
        study.warn("one rank never waits, so on it no repartition can pay: that takes two cores")
    for subject in subjects(study, SMALLER_GRIDS if traits_of(given.domain).is_costly else GRIDS, sampler=sampler):
        until = given.length or STEPS * subject.case.settings.step
        if until / subject.case.settings.step <= max(given.reconfigurations):
            raise InputError(
                f"a run of {until:g} s has fewer steps than {max(given.reconfigurations)} reconfigurations"
            )
        contest = Contest(subject, calibration_of(study, subject.case.settings), group, study.seed(subject.name))
        rows = []
        for count, repeat in itertools.product(sorted(given.reconfigurations), range(given.repeats)):
            key = {"grid": subject.name, "reconfigurations": count, "repeat": repeat}
            rows += study.point(key, functools.partial(contest.rows, count, until))
        for warning in (*contest.warnings, *contest.failures):
            study.warn(f"{subject.name}: {warning}")
        found[subject.name] = _policies(rows)
        study.findings += _findings(subject.name, until, found[subject.name])
        study.figures[f"{subject.name}: buses in the area"] = contest.schedule.area_buses
    caption = "Means over all races, with 95% intervals. A ratio is between runs of the same race."
    study.table("policies", [row for rows in found.values() for row in rows], caption)
    _plot(study, found)


class Contest:
    """The policies on one grid, each from the same split."""

    def __init__(self, subject: Subject, calibration: Calibration, group: RankGroup, seed: int) -> None:
        self._subject = subject
        self._group = group
        self._calibration = calibration
        self._split: Split = (
            Splitter(subject, max(2, group.size), calibration).best(subject.scenario.sampler, seed).split
        )
        self.schedule = Reconfigurations(subject.case, subject.graph, self._split.assignment, seed)
        self.warnings: list[str] = []  # of the step, from the first race that it was too long for
        self.failures: list[str] = []  # of searches

    def rows(self, count: int, until: float) -> list[Row]:
        step = self._subject.case.settings.step
        subject = self._subject
        times = [step * round(number * until / (count + 1) / step) for number in range(1, count + 1)]
        scenario = overridden(subject.scenario, {"until": until, "events": self.schedule.at_times(times)})
        races = [self._race(scenario) for _ in range(RACES)]
        rows = []
        for policy in POLICIES:
            own = {column: [each[policy][column] for each in races] for column in races[0][policy]}
            row: Row = {"policy": policy, "seconds apart": until / (count + 1), "_seconds": own["seconds"]}
            for column, values in own.items():
                row |= (
                    columns(column, of_mean(values)) if "seconds" in column else {column: statistics.median_low(values)}
                )
            rows.append(row)
        return rows

    def _race(self, scenario: Scenario) -> dict[str, Row]:
        runners = {
            policy: Runner(
                self._subject,
                overridden(scenario, {"repartition": policy}),
                self._split,
                self._calibration,
                self._group,
            )
            for policy in POLICIES
        }
        race([*runners.values()], scenario.until)
        self.warnings = self.warnings or runners["never"].engine.step_watch.warnings
        self.failures += [each for runner in runners.values() for each in runner.repartitioner.warnings]
        return {
            policy: {
                "seconds": runner.seconds,
                "repartitions": len(runner.history["repartitions"]),
                "repartitioning seconds": sum(move["seconds"] for move in runner.history["repartitions"]),
                "moved buses": sum(move["moved_buses"] for move in runner.history["repartitions"]),
            }
            for policy, runner in runners.items()
        }


def _policies(rows: list[Row]) -> list[Row]:
    seconds: dict[int, dict[str, list[float]]] = {}
    for row in rows:
        own = seconds.setdefault(row["reconfigurations"], {}).setdefault(row["policy"], [])
        own += row.get("_seconds", [row["seconds"]])  # an earlier gridtear's point has one race
    found = []
    for count, times in seconds.items():
        better = min(times["never"], times["always"], key=sum)
        found += [
            {"grid": rows[0]["grid"], "reconfigurations": count, "policy": policy, "_seconds": own}
            | columns("seconds", of_mean(own))
            | columns("over never", of_ratio(own, times["never"]))
            | columns("over the better of never and always", of_ratio(own, better))
            for policy, own in times.items()
        ]
    return found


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


def _findings(name: str, until: float, rows: list[Row]) -> list[str]:
    seconds = medians(rows)
    even = break_even(seconds)
    always = {row["reconfigurations"]: interval_in(row, "over never") for row in rows if row["policy"] == "always"}
    if even is not None:
        count = told(of_resamples(even, _break_evens(rows)), ".1f")
        verdict = f"breaks even with `never` at {count} reconfigurations, or one every {until / (even + 1):.3g} s"
    elif always[max(always)].value < 1:
        verdict = (
            f"takes {told(always[max(always)], '.2f')} times as long as `never` at {max(always)} reconfigurations, so "
            "the break-even point lies beyond"
        )
    else:
        verdict = (
            f"takes {told(always[min(always)], '.2f')} times as long as `never` even at {min(always)}, the fewest "
            "reconfigurations tried; with a longer --until it may pay"
        )
    behind = sorted(interval_in(row, "over the better of never and always") for row in rows if row["policy"] == "auto")
    least, most = (told(behind[place], ".2f") for place in (0, -1))
    return [
        f"{name}, in runs of {until:g} s: `always` {verdict}.",
        f"{name}: `auto` takes from {least} to {most} times as long as the better of the two.",
    ]


def _break_evens(rows: list[Row]) -> list[float | None]:
    """With the races drawn again."""
    return [
        break_even(
            medians([row | {"seconds": statistics.fmean(row["_seconds"][each] for each in draw)} for row in rows])
        )
        for draw in draws(min(len(row["_seconds"]) for row in rows))
    ]


def _plot(study: Study, found: dict[str, list[Row]]) -> None:
    caption = (
        "Each policy's time loop, with its events and repartitions. Bars are 95% intervals, and the dotted line is the "
        "break-even point."
    )
    with study.figure("repartition", caption, len(found), 2) as axes:
        for (name, rows), total, relative in zip(found.items(), axes[::2], axes[1::2], strict=True):
            for panel, column, label in (
                (total, "seconds", "seconds"),
                (relative, "over never", "time over that of never"),
            ):
                for policy in POLICIES:
                    own = [row for row in rows if row["policy"] == policy]
                    counts = [row["reconfigurations"] for row in own]
                    panel.errorbar(counts, *bars_of(own, column), fmt="o-", elinewidth=0.6, label=policy)
                if even := break_even(medians(rows)):
                    panel.axvline(even, color="grey", linestyle=":")
                panel.set(xscale="log", xlabel="reconfigurations in a run", ylabel=label, title=name)
            total.legend()
