"""The paper's closing question: over the whole loop of partitioning and simulating, on a grid that keeps changing, are
quick samples better than good ones, and which sampler wins?

It times a step against a sample's relative error L. Then it takes each sampler, at each budget, through the same
cascades and a region in EMT that comes and goes, and adds up sampling, factorising and simulating. From the emulated
QPU's calls it derives the access time below which a QPU would win.
"""

from __future__ import annotations

import argparse
import functools

from coupling.cases.inputs import load_case
from coupling.scenario.scenario import overridden
from coupling.studies.common.study import Study, listed, positive
from coupling.studies.common.timed import PACE, add_timing_flags, subjects
from coupling.studies.loop import errors, verdict
from coupling.studies.loop.contest import Contest
from coupling.studies.loop.entrants import USUAL, entrants_of
from coupling.studies.loop.regimes import REGION_SECONDS, STEPS_APART, Regime, cascade_regimes, region_regime
from coupling.studies.measuring.contenders import add_contender_flags
from gridtear_common.errors import InputError
from simulator.costs.regions import foresee, scheduled_stays
from simulator.domains.traits import HYBRID, traits_of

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
    meaning = f"seconds for which a region is in EMT, in a regime of its own (default: {REGION_SECONDS:g})"
    add("--region", type=positive(float), metavar="S", help=meaning)
    add("--no-region", action="store_true", help="leave that regime out")


def _with_a_region(study: Study, contest: Contest) -> list[tuple[Contest, Regime]]:
    """The same grid as a hybrid case, if it can be one."""
    subject = contest.subject
    if study.arguments.no_region or traits_of(subject.case.settings.domain).has_history:
        return []
    regime = region_regime(subject, contest.split.assignment, study.arguments.region or REGION_SECONDS)
    try:
        scenario = overridden(subject.scenario, {"domain": HYBRID, "events": regime.events, "until": regime.until})
        case = load_case(scenario)
        for stay in scheduled_stays(case, regime.events, 0.0, regime.until):
            foresee(case, stay.members)
    except InputError as error:
        study.warn(f"{subject.name}: the regime with a region in EMT is left out: {error}")
        return []
    return [(Contest(study, subject._replace(scenario=scenario, case=case), contest.entrants, contest.split), regime)]


def run(study: Study) -> None:
    given = study.arguments
    if "none" in (given.protection, *(scenario.protection for scenario in given.scenarios)):
        raise InputError("a cascade needs relays, so this study cannot run with the protection `none`")
    domains = given.domain, *(scenario.domain for scenario in given.scenarios)
    if given.region and (given.no_region or any(traits_of(each).has_history for each in domains)):
        raise InputError("--region has no effect with --no-region, or on a grid that is all in EMT")
    entrants = entrants_of(study)
    study.figures["protection"] = protection = given.protection or "typical"
    if any(scenario.protection != protection for scenario in given.scenarios):
        study.warn("typical relays are added for the cascades; --protection file keeps to the input's own")
    if given.ranks == 1:
        study.warn("one rank never waits, so on it no repartition can pay: that takes two cores")
    grids = SMALLER_GRIDS if traits_of(given.domain).is_costly else GRIDS
    contests = [Contest(study, each, entrants) for each in subjects(study, grids, protection=protection)]
    regimes = [cascade_regimes(each.subject, each.split.assignment, given.cascades, given.apart) for each in contests]
    regions = [_with_a_region(study, each) for each in contests]
    samples = {}
    runs = []
    for contest, own, hybrid in zip(contests, regimes, regions, strict=True):
        grid = contest.subject.name
        samples[grid] = errors.samples_of(study, contest)
        for repeat in range(given.repeats):
            for host, regime in [*((contest, each) for each in own), *hybrid]:
                key = {"grid": grid, "regime": regime.name, "repeat": repeat}
                runs += study.point(key, functools.partial(host.race, regime, repeat), table="runs")
    study.figures["pace"] = f"Of the steps against L only: {PACE}"
    errors.conclude(study, samples)
    verdict.conclude(study, runs)
