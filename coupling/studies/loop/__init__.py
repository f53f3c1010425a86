"""The paper's closing question: over the whole loop of partitioning and simulating, on a grid that keeps changing, are
quick samples better than good ones, and which sampler wins?

It times a step against a sample's relative error L. Then it takes each sampler, at each budget, through the same
cascades, and adds up sampling, factorising and simulating. From the emulated QPU's calls it derives the access time
below which a QPU would win.
"""

from __future__ import annotations

import argparse
import functools

from coupling.studies.common.study import Study, listed, positive
from coupling.studies.common.timed import PACE, add_timing_flags, subjects
from coupling.studies.loop import errors, verdict
from coupling.studies.loop.contest import Contest
from coupling.studies.loop.entrants import USUAL, entrants_of
from coupling.studies.loop.regimes import STEPS_APART, cascade_regimes
from coupling.studies.measuring.contenders import add_contender_flags
from gridtear_common.errors import InputError
from simulator.domains.traits import traits_of

TITLE = "The whole loop: sampling, factorising and simulating"
USES_RANKS = True
GRIDS = ("case6470rte",)
SMALLER_GRIDS = ("case300",)  # where a step is costly
BUDGETS = (0.5, 2.0)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_contender_flags(parser, USUAL, "step-time")
    add_timing_flags(parser, repeats=3, choices=False)
    add = parser.add_argument
    meaning = f"multiples of the passes that a run's search makes (default: {','.join(f'{x:g}' for x in BUDGETS)})"
    add("--budgets", type=listed(float), default=list(BUDGETS), metavar="X,X", help=meaning)
    meaning = f"seconds from one cascade to the next (default: {', '.join(f'{x:,}' for x in STEPS_APART)} steps)"
    add("--apart", type=listed(float), metavar="S,S", help=meaning)
    meaning = "of each sampler, whose step is timed against their L (default: 10)"
    add("--samples", type=positive(int), default=10, metavar="N", help=meaning)
    add("--cascades", type=positive(int), default=2, metavar="N", help="in each run (default: 2)")


def run(study: Study) -> None:
    given = study.arguments
    if "none" in (given.protection, *(scenario.protection for scenario in given.scenarios)):
        raise InputError("a cascade needs relays, so this study cannot run with the protection `none`")
    entrants = entrants_of(study)
    study.figures["protection"] = protection = given.protection or "typical"
    if any(scenario.protection != protection for scenario in given.scenarios):
        study.warn("typical relays are added for the cascades; --protection file keeps to the input's own")
    if given.ranks == 1:
        study.warn("one rank never waits, so on it no repartition can pay: that takes two cores")
    grids = SMALLER_GRIDS if traits_of(given.domain).is_costly else GRIDS
    contests = [Contest(study, each, entrants) for each in subjects(study, grids, protection=protection)]
    regimes = [cascade_regimes(each.subject, each.split.assignment, given.cascades, given.apart) for each in contests]
    samples = {}
    runs = []
    for contest, own in zip(contests, regimes, strict=True):
        grid = contest.subject.name
        samples[grid] = errors.samples_of(study, contest)
        for repeat in range(given.repeats):
            for regime in own:
                key = {"grid": grid, "regime": regime.name, "repeat": repeat}
                runs += study.point(key, functools.partial(contest.race, regime, repeat), table="runs")
    study.figures["pace"] = f"Of the steps against L only: {PACE}"
    errors.conclude(study, samples)
    verdict.conclude(study, runs)
