"""`gridtear partition`: split a grid or a cost graph, without simulating it."""

from __future__ import annotations

import argparse
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from coupling.cases.graph_input import load_graph
from coupling.cli.terminal import show_warnings, showing_warnings, table
from coupling.scenario.files import input_files, load_scenario
from coupling.scenario.flags import CASE_KEYS, INPUT_HELP, add_keys, given_keys
from coupling.scenario.sampler_flags import EMULATED, add_sampler_flags, add_target_flag, chosen_sampler
from coupling.scenario.scenario import HYBRID_KEYS, Scenario
from gridtear_common.errors import InputError
from gridtear_common.words import counted
from partitioner import CostGraph, Objective, Split, estimates, make_objective, partition
from partitioner.account import Account
from partitioner.api import STRATEGIES

if TYPE_CHECKING:
    from coupling.timing.step_time import StepTimeSearch
    from simulator.case.case import Case

_MOST_ROWS = 16
_SEARCH_FLAGS = ("connected", "effort", "strategy", "start", "move_penalty")
_SAMPLER_FLAGS = ("sampler", "sampler_option", "qpu_seconds")
# Each of these replaces the multilevel search, and with it the flags that it has no use for.
_OTHER_WAYS = {
    "baseline": (*_SEARCH_FLAGS, *_SAMPLER_FLAGS, "samples", "save_samples"),
    "samples": (*_SEARCH_FLAGS, *_SAMPLER_FLAGS, "save_samples"),
    "save_samples": _SEARCH_FLAGS,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("input", metavar="INPUT", help=f"a cost graph (.json), {INPUT_HELP}")
    add("--out", dest="split_file", required=True, type=Path, metavar="FILE.json", help="where the split goes")
    add_keys(parser, [*CASE_KEYS, "cut", "domain", *HYBRID_KEYS, "lines", "method", "network", "step", "seed"])
    add("--parts", type=int, metavar="P", help="how many parts (default: 2)")
    add("--objective", metavar="NAME", help="paper (default), cut-size, step-time, or a sum: 'cut(0) + 0.1*size'")
    add_sampler_flags(parser, "annealer")
    add("--connected", action="store_true", default=None, help="every part must be connected")
    add("--effort", type=float, metavar="X", help="scales the number of samples, and so the time (default: 1)")
    add("--strategy", choices=STRATEGIES, help="for more than two parts: recursive bisection (default), or one QUBO")
    add("--start", type=Path, metavar="FILE.json", help="go on from this split, and keep its part numbers")
    add("--move-penalty", type=float, metavar="X", help="the energy that each bus costs which leaves its --start part")
    add("--baseline", metavar="NAME", help="split by metis, kahip, mtkahypar, mtkahypar-quality or spectral instead")
    add("--save-graph", type=Path, metavar="FILE.json", help="write the cost graph too")
    add("--save-qubo", type=Path, metavar="FILE.bqm", help="write the whole QUBO too, in dimod's format")
    add("--save-samples", type=Path, metavar="FILE.json", help="sample the whole QUBO as it is, and keep the samples")
    add("--samples", type=Path, metavar="FILE.json", help="take the best of these samples, drawn elsewhere")
    add_target_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    scenario = load_scenario(arguments.input, given_keys(arguments))
    _check_flags(arguments, scenario)
    with showing_warnings(), Account(scenario.qpu_seconds) as account:
        lines, warnings = _split(arguments, scenario, account)
    show_warnings([*warnings, *account.idle_warnings()])
    print("\n".join([*lines, f"wrote {arguments.split_file}"]))


def _split(arguments: argparse.Namespace, scenario: Scenario, account: Account) -> tuple[list[str], list[str]]:
    """Write the split, and give what to print and what to warn of."""
    sampler = chosen_sampler(scenario.sampler or "annealer", scenario.sampler_option)
    graph, case = load_graph(scenario)
    objective: str | Objective = scenario.objective or "paper"
    start = arguments.start and Split.load(arguments.start, graph, dead=case.grid.dead_buses if case else ())
    parts = scenario.parts or (start.parts if start else scenario.ranks or 2)
    search = _step_time_search(case, graph, parts, scenario.objective or "")
    objective = search.objective() if search else objective
    _save_extras(arguments, graph, objective, parts)
    began = time.perf_counter()
    quality: list[str] = []
    if arguments.baseline:
        from partitioner.baselines import baseline

        split = baseline(graph, parts, arguments.baseline, scenario.seed, objective)
    elif arguments.samples or arguments.save_samples:
        split, quality = _from_samples(arguments, graph, objective, parts, sampler, scenario.seed)
    else:
        options = {name: getattr(arguments, name) for name in _SEARCH_FLAGS if getattr(arguments, name) is not None}
        options["start"] = start
        if search:
            split = search.best(sampler, scenario.seed, **options).split
        else:
            split = partition(graph, parts, objective, sampler, scenario.seed, **options)
    if search and (arguments.baseline or arguments.samples or arguments.save_samples):
        split = search.judge(split).split
    seconds = time.perf_counter() - began
    split = account.stamped(split)
    split.save(arguments.split_file)
    warnings = [*(case.warnings if case else ()), *(start.warnings if start else ()), *_warnings(graph, split)]
    return [*_in_words(graph, split, seconds), *quality], warnings


def _step_time_search(case: Case | None, graph: CostGraph, parts: int, objective: str) -> StepTimeSearch | None:
    """For a grid, step-time is in calibrated seconds. A cost graph has only its FLOPs, which the partitioner weighs."""
    if case is None:
        return None
    from coupling.timing.calibration import Calibration
    from coupling.timing.step_time import StepTimeSearch, is_step_time

    return StepTimeSearch(case, graph, parts, Calibration(case.settings)) if is_step_time(objective) else None


def _check_flags(arguments: argparse.Namespace, scenario: Scenario) -> None:
    def flag(name: str) -> str:
        return "--" + name.replace("_", "-")

    for way, unused in _OTHER_WAYS.items():
        for name in unused if getattr(arguments, way) else ():
            if getattr(arguments, name) not in (None, []):
                raise InputError(f"{flag(name)} has no effect with {flag(way)}: choose one")
    if arguments.target_error and not (arguments.samples or arguments.save_samples):
        raise InputError("--target-error judges samples of the whole QUBO: it needs --samples or --save-samples")
    taken = {path.resolve() for key, path in input_files(scenario) if key != "split"}
    taken |= {Path(path).resolve() for path in (arguments.input, arguments.samples) if path}
    for path in filter(None, (arguments.split_file, arguments.save_graph, arguments.save_qubo, arguments.save_samples)):
        if path.is_dir():
            raise InputError(f"{path}: is a folder; name a file to write")
        if path.resolve() in taken:
            raise InputError(f"{path}: is already an input or an output of this command, and would be overwritten")
        taken.add(path.resolve())
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{path}: cannot make its folder: {error.strerror}") from None


def _save_extras(arguments: argparse.Namespace, graph: CostGraph, objective: str | Objective, parts: int) -> None:
    if arguments.save_graph:
        graph.save(arguments.save_graph)
    if arguments.save_qubo:
        from partitioner.objectives.qubo import qubo
        from partitioner.samples import save_qubo

        save_qubo(arguments.save_qubo, qubo(graph, objective, parts))


def _from_samples(
    arguments: argparse.Namespace, graph: CostGraph, objective: str | Objective, parts: int, sampler: Any, seed: int
) -> tuple[Split, list[str]]:
    """The best sample of the whole QUBO, and the paper's measures of all of them."""
    from partitioner import make_sampler, samples
    from partitioner.metrics import assess
    from partitioner.objectives.qubo import qubo

    if arguments.samples:
        drawn = samples.load_samples(arguments.samples)
    else:
        reads = make_sampler(sampler).options.get("num_reads", 100)
        drawn = samples.draw(qubo(graph, objective, parts), sampler, reads, seed)
        samples.save_samples(arguments.save_samples, drawn)
    split = samples.best_split(graph, drawn, objective, parts)
    energies = samples.judge_samples(graph, drawn, objective, parts)[1]
    best_known = min(split.energy, partition(graph, parts, objective).energy)
    quality = assess(energies, best_known, counts=drawn.record.num_occurrences, target=arguments.target_error)
    rows = [
        ("mean L", *quality.mean_error),
        ("L_min", *quality.lowest_error),
        ("reads to solution", *quality.time_to_solution),
    ]
    reach = f"come within L = {arguments.target_error:g} of" if arguments.target_error else "reach"
    heading = f"{quality.hits:,} of {counted(quality.reads, 'read')} {reach} {best_known:.10g}, the lowest energy known"
    return split, [heading, table(["", "value", "95% from", "to"], rows)]


def _warnings(graph: CostGraph, split: Split) -> list[str]:
    warnings = [*split.warnings, *([EMULATED] if split.sampling.get("emulated") else [])]
    if "cut" in split.objective and len(graph.edges) and not make_objective(graph, split.objective).edge_weights.any():
        warnings.append("every branch costs 0, so the objective's `cut` is always 0: `cut(0)` counts branches instead")
    if split.sampling.get("proved") is False:
        warnings.append(f"the split is not proved optimal: no energy is below {split.sampling['bound']:.10g}")
    return warnings


def _brief(value: object) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _in_words(graph: CostGraph, split: Split, seconds: float) -> list[str]:
    columns = (range(split.parts), np.bincount(split.assignment), np.bincount(split.assignment, graph.bus_cost()))
    rows = [(part, int(buses), float(cost)) for part, buses, cost in zip(*columns, strict=True)]
    estimated = estimates(graph, split.assignment)._asdict()
    sampling = "".join(f"; {name.replace('_', ' ')} {_brief(value)}" for name, value in split.sampling.items())
    return [
        f"{counted(len(graph), 'bus', 'buses')} in {counted(split.parts, 'part')}, "
        f"{counted(split.cut_branches, 'branch', 'branches')} cut, in {seconds:.2f} s",
        f"energy {split.energy:.10g} by the objective {split.objective}{sampling}",
        *([table(["part", "buses", "component cost"], rows)] if split.parts <= _MOST_ROWS else []),
        "the paper's estimates, in FLOPs a step: "
        + ", ".join(f"{name.replace('_', ' ')} {value:,.0f}" for name, value in estimated.items()),
    ]
