"""Time to solution and L_min of the whole QUBO against embedding, chain strength and annealing time.

With a classical sampler there are no chains, and the count of sweeps stands in for the annealing time.
"""

from __future__ import annotations

import argparse
import math
from typing import Any

from coupling.scenario.sampler_flags import add_target_flag
from coupling.studies.common.choices import add_choices, duration_option, refuse_options, sampler_of
from coupling.studies.common.grids import problems_of
from coupling.studies.common.reads import SMALL_GRIDS, VARIED, optimum_of, read, whole_qubo
from coupling.studies.common.study import Row, Study, listed, positive
from coupling.studies.measuring.intervals import bars_of, interval_in, told
from partitioner import Objective, make_sampler

TITLE = "Time to solution against the annealer's settings"
_MICROSECONDS = 50.0  # the paper's annealing time while it varies the chain strength


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_choices(parser, "emulated-qpu")
    add_target_flag(parser)
    add = parser.add_argument
    add("--reads", type=positive(int), metavar="N", help="for each point (default: 10,000 up to 20 buses, else 1,000)")
    add(
        "--embeddings", type=int, choices=range(21), default=2, metavar="N", help="by minorminer, beside the clique (2)"
    )
    strengths = [0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 1.0]
    add("--chain-strengths", type=listed(float), default=strengths, metavar="X,...", help="relative (0.02 to 1)")
    times = [1.0, 5.0, 20.0, 50.0, 200.0]
    add("--annealing-times", type=listed(float), default=times, metavar="T,...", help="in microseconds (1 to 200)")


def run(study: Study) -> None:
    name, sampler = sampler_of(study, "emulated-qpu")
    refuse_options(study, *VARIED, "relative_chain_strength", "embedding", "embedding_seed")
    has_chains = "relative_chain_strength" in make_sampler(sampler).parameters
    if not has_chains:
        study.warn(f"the sampler {name} has no chains, so embedding and chain strength are not varied")
    by_strength = {}
    by_time = {}
    for problem in problems_of(study, SMALL_GRIDS):
        grid = problem.name
        by_strength[grid], by_time[grid] = _sweep(study, name, sampler, grid, problem.objective(), has_chains)
        study.findings.append(_finding(grid, name, by_strength[grid] + by_time[grid], study.arguments.target_error))
    caption = "The paper's figure 4. Bars are 95% intervals. A point with no hit has no time to solution."
    with study.figure("annealing", caption, 1 + has_chains, 2) as panels:
        for index, grid in enumerate(by_time):
            colour = f"C{index % 10}"
            for number, embedding in enumerate(dict.fromkeys(_embedding_of(row) for row in by_strength[grid])):
                rows = [row for row in by_strength[grid] if _embedding_of(row) == embedding]
                style = {"color": colour, "linestyle": ":" if number else "-", "label": None if number else grid}
                _plot(panels[:2], rows, "relative_chain_strength", style)
            varied = next(iter(duration_option(sampler, 1)), "reads")
            _plot(panels[-2:], by_time[grid], varied, {"color": colour, "label": grid})
        if has_chains:
            panels[0].set_title("solid: clique; dotted: minorminer", fontsize=9)
        for left, right in zip(panels[::2], panels[1::2], strict=True):
            left.sharex(right)
        panels[-1].legend(fontsize=8)


def _sweep(
    study: Study, name: str, sampler: Any, grid: str, objective: Objective, has_chains: bool
) -> tuple[list[Row], list[Row]]:
    """As in the paper: embeddings and chain strengths first, then annealing times for the best of those."""
    given = study.arguments
    model = whole_qubo(study, objective)
    optimum = optimum_of(study, grid, objective)["energy"]
    reads = given.reads or (10_000 if len(objective.graph) <= 20 else 1000)

    def point(sweep: str, options: dict[str, Any]) -> Row:
        seed = study.seed(grid, sweep, options)
        key = {"grid": grid, "sampler": name, "sweep": sweep, **options}
        return study.point(
            key, lambda: read(model, objective, sampler, reads, seed, optimum, options, given.target_error).row
        )[0]

    embeddings = [("clique", 0), *(("minorminer", study.seed(grid, repeat)) for repeat in range(given.embeddings))]
    settings: list[dict[str, Any]] = [
        {"embedding": method, "embedding_seed": seed, "relative_chain_strength": strength}
        for method, seed in embeddings
        for strength in given.chain_strengths
        if has_chains
    ]
    by_strength = [point("chain strength", each | {"annealing_time": _MICROSECONDS}) for each in settings]
    best = settings[by_strength.index(min(by_strength, key=_badness))] if settings else {}
    durations = [duration_option(sampler, microseconds) for microseconds in given.annealing_times]
    return by_strength, [point("annealing time", best | each) for each in durations if each] or [point("none", {})]


def _badness(row: Row) -> tuple[float, float, float]:
    """Without a hit the time is infinite, and the best read decides."""
    return row["seconds_to_solution"], row["L_min"], row["mean_L"]


def _embedding_of(row: Row) -> tuple[str, int]:
    return row["embedding"], row["embedding_seed"]


def _finding(grid: str, name: str, rows: list[Row], target: float) -> str:
    best = min(rows, key=_badness)
    goal, within = (f"L = {target:g}", f", for L = {target:g},") if target else ("the optimum", "")
    varied = ("embedding", "relative_chain_strength", "annealing_time", "num_sweeps")
    setting = ", ".join(f"{key.replace('_', ' ')} {best[key]}" for key in varied if key in best) or "its one setting"
    if not best["hits"]:
        least = told(interval_in(best, "L_min"))
        return f"{grid}, {name}: no read reached {goal}; L_min is {least}, with {setting}."
    seconds = told(interval_in(best, "seconds_to_solution"), unit=" s")
    return f"{grid}, {name}: the least time to solution{within} is {seconds}, with {setting}."


def _plot(panels: list[Any], rows: list[Row], varied: str, style: dict[str, Any]) -> None:
    labels = {"seconds_to_solution": "time to solution, 99% (s)", "L_min": "L_min"}
    for panel, (column, label) in zip(panels, labels.items(), strict=True):
        shown = [row for row in rows if math.isfinite(row[f"{column}_high"])]
        places = [row[varied] for row in shown]
        if shown:
            panel.errorbar(places, *bars_of(shown, column), marker="o", markersize=3, elinewidth=0.6, **style)
            panel.set(xscale="log", yscale="linear" if column == "L_min" else "log")
        panel.set(xlabel=varied.replace("_", " ") + " (µs)" * (varied == "annealing_time"), ylabel=label)
