"""Runs splits from the best to bad ones, dense and sparse, and sets each term of the paper's QUBO beside the FLOPs that
the simulator counted and the time that it took."""

from __future__ import annotations

import argparse
import functools
from dataclasses import replace
from typing import Any

import numpy as np

from coupling.scenario.scenario import overridden
from coupling.studies.common.agreement import agreement, agreement_with_intervals, over_formulas
from coupling.studies.common.choices import add_choices, sampler_of
from coupling.studies.common.splits import varied_in_pairs
from coupling.studies.common.study import Row, Study, positive
from coupling.studies.common.timed import (
    PACE,
    Splitter,
    Subject,
    add_timing_flags,
    microseconds,
    spread,
    subjects,
    timed,
)
from coupling.studies.measuring.calibrated import predictor_of
from coupling.studies.measuring.intervals import bars_of, interval_in, of_quantile, quotient, told
from coupling.timing.prediction import Predictor
from gridtear_common.arrays import Floats, Integers
from gridtear_common.errors import InputError
from partitioner import Objective, estimates, make_objective
from simulator.domains.traits import traits_of
from simulator.engine.engine import Engine
from simulator.engine.placement import rank_of_parts
from simulator.runtime.timers import Stage

TITLE = "The paper's cost model against the running simulator"
USES_RANKS = True
GRIDS = ("case300", "case1354pegase", "case9241pegase")
SMALLER_GRIDS = ("case118", "case1354pegase")  # where a step is costly
TERMS = {"component_imbalance": "component idle", "network_imbalance": "network idle", "cut": "cut"}
_BY_RANK = "estimated by rank"
_NAMED = ("paper", "cut-size", "step-time")
_HOLDS_FROM = 0.9  # the rank correlation from which a term holds
_HOLDS_WITHIN = 0.2  # and its largest error about its slope


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_choices(parser, objective="paper; the worse splits are made of its split")
    add_timing_flags(parser, repeats=7, choices=False)
    add = parser.add_argument
    add("--splits", type=positive(int), default=20, metavar="N", help="for each grid and network (default: 20)")
    add("--parts", type=positive(int), metavar="P", help="of each split (default: one a rank, and at least 2)")
    meaning = "the most nodes for which dense arithmetic is run too (default: 1500)"
    add("--dense-up-to", type=positive(int), default=1500, metavar="N", help=meaning)


def run(study: Study) -> None:
    given = study.arguments
    found = {}
    sampler = sampler_of(study)[1]
    if given.splits < len(_named(study)):
        raise InputError(f"--splits must be at least {len(_named(study))}")
    if given.ranks == 1:
        study.warn("one rank never waits, so idle time was counted but not measured: that takes two cores")
    parts = given.parts or max(2, given.ranks)
    if parts < max(2, given.ranks):
        raise InputError(
            f"--parts must be at least {max(2, given.ranks)}: there must be a cut, and a part for each rank"
        )
    for subject in _with_room(study, parts):
        if subject.case.settings.cut == "distributed":
            study.warn(f"{subject.name} was run with the central cut, which is the one that the paper models")
        nodes = len(subject.graph) * traits_of(subject.case.settings.domain).phases
        if nodes > given.dense_up_to:
            study.warn(f"{subject.name} was not run dense: its {nodes:,} nodes are more than --dense-up-to")
        for network in ("dense", "sparse")[nodes > given.dense_up_to :]:
            case = replace(subject.case, settings=replace(subject.case.settings, network=network, cut="central"))
            found[subject.name, network] = _rows(study, subject._replace(case=case), parts, sampler)
    fits = [fit for (name, network), rows in found.items() for fit in _fits({"grid": name, "network": network}, rows)]
    caption = "Slopes through the origin, the error about each, and Spearman's rank correlation."
    study.table("fits", fits, f"{caption} Their 95% intervals come from drawing the splits again.")
    study.figures |= {"pace": PACE, "parts": parts, "objective": given.objective or "paper"}
    for (name, network), rows in found.items():
        own = [fit for fit in fits if (fit["grid"], fit["network"]) == (name, network)]
        study.findings += _findings(f"{name}, {network}", rows, own)
    _plot(study, found)


def _with_room(study: Study, parts: int) -> list[Subject]:
    """The grids that have two buses a part. A smaller one of the user's is refused, and a default one left out."""
    given = study.arguments
    found = subjects(study, SMALLER_GRIDS if traits_of(given.domain).is_costly else GRIDS)
    roomy = [subject for subject in found if subject.case.own_buses >= 2 * parts]
    for subject in found:
        if subject.case.own_buses < 2 * parts:
            problem = f"{subject.name} has too few buses to be split into {parts} parts in different ways"
            if given.inputs or not roomy:
                raise InputError(problem)
            study.warn(f"{problem}, and was left out")
    return roomy


def _named(study: Study) -> list[str]:
    """The objectives whose splits are run."""
    return list(dict.fromkeys([*_NAMED, (study.arguments.objective or "paper").strip().lower()]))


def _rows(study: Study, subject: Subject, parts: int, sampler: Any) -> list[Row]:
    graph = subject.graph
    settings = subject.case.settings
    predictor = predictor_of(study, settings)
    chosen = (study.arguments.objective or "paper").strip().lower()

    def splitter(objective: str) -> Splitter:
        scenario = overridden(subject.scenario, {"objective": objective})
        return Splitter(subject._replace(scenario=scenario), parts, predictor.calibration)

    @functools.cache
    def splits() -> list[tuple[str, Integers]]:
        seed = study.seed(subject.name)
        named = {name: splitter(name).best(sampler, seed).split.assignment for name in _named(study)}
        return [*named.items(), *varied_in_pairs(graph, named[chosen], study.arguments.splits - len(named), seed)]

    def measure(number: int) -> Row:
        objective = splitter(chosen).objective() if chosen != "paper" else None
        return _measured(subject, *splits()[number], predictor, study.arguments.repeats, objective)

    rows = []
    for number in range(study.arguments.splits):
        key = {"grid": subject.name, "network": settings.network, "split": number}
        rows += study.point(key, functools.partial(measure, number))
    return rows


def _measured(
    subject: Subject, kind: str, assignment: Integers, predictor: Predictor, repeats: int, objective: Objective | None
) -> Row:
    """Estimates are the partitioner's, from the graph. Counts are the simulator's, from the code that it ran."""
    graph = subject.graph
    engine = Engine(subject.case, assignment, predictor.group)
    times = timed(engine, predictor, repeats)
    counts = engine.measurements()
    measured = {"cut": times.stages[:, 0, Stage.CUT]}
    ranks = predictor.group.size
    if ranks > 1:
        measured["component_imbalance"] = imbalance(times.stages[:, :, Stage.COMPONENTS])
        measured["network_imbalance"] = imbalance(times.stages[:, :, Stage.NETWORK])
    sizes = np.bincount(assignment)
    row: Row = {"kind": kind, "buses in part 0": int(sizes[0])}
    if len(sizes) > 2:
        row |= {"buses in largest part": int(sizes.max()), "buses in smallest part": int(sizes.min())}
    row |= {"cut branches": int(graph.is_cut(assignment).sum()), "links": counts.links}
    row["Q_part"] = make_objective(graph, "paper").energy(assignment)
    if objective:
        row["energy"] = objective.energy(assignment)
    for term, estimate in estimates(graph, assignment)._asdict().items():
        row |= {f"{TERMS[term]} estimated": estimate, f"{TERMS[term]} counted": counts.counted[term]}
        if term in measured:
            row |= microseconds(f"{TERMS[term]} microseconds", measured[term] * np.sign(np.median(measured[term])))
            row[f"{TERMS[term]} spread"] = 1e6 * spread(measured[term])
    if 1 < ranks < len(sizes):  # it is ranks that wait, each for the sum of another's parts
        by_rank = estimates(graph, rank_of_parts(len(sizes), ranks)[assignment])
        row[f"{TERMS['component_imbalance']} {_BY_RANK}"] = by_rank.component_imbalance
        row[f"{TERMS['network_imbalance']} {_BY_RANK}"] = by_rank.network_imbalance
    row |= microseconds("step microseconds", times.step) | {"step spread": 1e6 * spread(times.step)}
    row["step predicted"] = 1e6 * times.predicted
    if subject.case.settings.network == "dense":
        row |= over_formulas(graph, assignment, counts, subject.case.settings.domain)
    return row


def imbalance(seconds: Floats) -> Floats:
    """For each burst, the slowest rank's time less the fastest's. All bursts name those two, so that noise cancels."""
    order = np.argsort(np.median(seconds - seconds[:, :1], axis=0), kind="stable")
    return np.asarray(seconds[:, order[-1]] - seconds[:, order[0]])


def _estimate(rows: list[Row], term: str, against: str) -> str:
    """The column that holds a term's estimate of another."""
    by_rank = f"{term} {_BY_RANK}"
    return by_rank if against == "microseconds" and by_rank in rows[0] else f"{term} estimated"


def _column(rows: list[Row], name: str) -> Any:
    return np.array([row[name] for row in rows], dtype=float)


def _fits(key: Row, rows: list[Row]) -> list[Row]:
    pairs = [
        (_estimate(rows, term, other), f"{term} {other}")
        for term in TERMS.values()
        for other in ("counted", "microseconds")
    ]
    fits = []
    for given, found in [*pairs, *((model, "step microseconds") for model in ("Q_part", "step predicted", "energy"))]:
        if given in rows[0] and found in rows[0]:
            fit = agreement_with_intervals(_column(rows, given), _column(rows, found))
            noise = found.replace("microseconds", "spread")
            repeats = float(np.median(_column(rows, noise))) if noise != found else None
            fits.append(key | {"this": given, "against": found} | fit | {"spread of repeats": repeats})
    return fits


def _verdict(fit: Row) -> str:
    if fit["rank correlation"] is None:
        return "cannot be judged, as it does not vary"
    holds = "holds" if fit["error"] <= _HOLDS_WITHIN else "ranks splits, but is not in proportion"
    styles = {"slope": ".2g", "error": ".0%", "rank correlation": ".2f"}
    figures = ", ".join(f"{name} {told(interval_in(fit, name), style)}" for name, style in styles.items())
    return f"{holds if fit['rank correlation'] >= _HOLDS_FROM else 'fails'}, with {figures}"


def _findings(subject: str, rows: list[Row], fits: list[Row]) -> list[str]:
    by_pair = {(fit["this"], fit["against"]): fit for fit in fits}
    found = []
    for term in TERMS.values():
        counted = by_pair.get((f"{term} estimated", f"{term} counted"))
        measured = by_pair.get((_estimate(rows, term, "microseconds"), f"{term} microseconds"))
        assert counted is not None
        in_time = f"; in microseconds it {_verdict(measured)}" if measured else ""
        found.append(f"{subject}: in counted FLOPs the estimate of {term} {_verdict(counted)}{in_time}.")
    step = _column(rows, "step microseconds")
    predicted = _column(rows, "step predicted")

    def correlation(model: str) -> str:
        fit = by_pair[model, "step microseconds"]
        return told(interval_in(fit, "rank correlation"), ".2f") if fit["rank correlation"] is not None else "none"

    slower = quotient(*(interval_in(rows[place], "step microseconds") for place in (0, int(step.argmin()))))
    chosen = f" The chosen objective's correlation is {correlation('energy')}." if "energy" in rows[0] else ""
    found.append(
        f"{subject}: Q_part ranks the splits' step times with a correlation of {correlation('Q_part')}, and its split "
        f"takes {told(slower, '.2f')} times the fastest. The calibrated model's correlation is "
        f"{correlation('step predicted')}, and its median error "
        f"{told(of_quantile(np.abs(predicted / step - 1)), '.0%')}.{chosen}"
    )
    if "network over formula" in rows[0]:
        network, cut, linked = (
            np.nan_to_num(np.abs(_column(rows, f"{term} over formula") - 1)).max()
            for term in ("network", "cut", "links")
        )
        found.append(
            f"{subject}: counted FLOPs differ from the paper's full formulas, scaled for the arithmetic, by at most "
            f"{network:.1%} in the network and {cut:.1%} in the cut; by {linked:.1%} once the links that ground weak "
            "islands are counted as well as the cut branches."
        )
    return found


def _plot(study: Study, found: dict[tuple[str, str], list[Row]]) -> None:
    captions = {
        "counted": "FLOPs that ran in a step, against each term's estimate. One point is one split.",
        "microseconds": "Time in a step, against each term's estimate. Bars are 95% intervals of the median.",
    }
    for against, caption in captions.items():
        with study.figure("counted" if against == "counted" else "cost-model", caption, len(found), 4) as axes:
            for number, ((name, network), rows) in enumerate(found.items()):
                panels = axes[4 * number : 4 * number + 4]
                for panel, term in zip(panels, TERMS.values(), strict=False):
                    _scatter(panel, rows, _estimate(rows, term, against), f"{term} {against}", f"{name}, {network}")
                model = "Q_part" if against == "counted" else "step predicted"
                _scatter(panels[3], rows, model, "step microseconds", f"{name}, {network}")
                panels[3].set_xscale("symlog" if model == "Q_part" else "linear")
            axes[3].legend(fontsize=7)


def _scatter(panel: Any, rows: list[Row], given: str, found: str, title: str) -> None:
    if found not in rows[0]:
        return
    for kind in dict.fromkeys(row["kind"] for row in rows):
        own = [row for row in rows if row["kind"] == kind]
        panel.errorbar(_column(own, given), *bars_of(own, found), fmt="o", markersize=4, label=kind)
    slope = 1.0 if given == "step predicted" else agreement(_column(rows, given), _column(rows, found)).slope
    if slope and given != "Q_part":
        panel.axline((0, 0), slope=slope, color="grey", linewidth=0.8)
    panel.ticklabel_format(scilimits=(-3, 4))
    panel.set(xlabel=given, ylabel=found, title=title)
