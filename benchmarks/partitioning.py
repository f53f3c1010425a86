"""The default sampler beside HiGHS and the classical partitioners, its growth, its splits for many ranks, and the
emulated QPU beside its controls.

Costs are the studies' illustrative ones, except on the large grids and for step-time, which have the simulator's own.
HiGHS solves an exact linear form of Q_part, with no first guess. KaHIP runs its strong preset, and Mt-KaHyPar its
default and its quality preset on one thread. All get the annealer's weights, which for cut-size are equal, with 3%
imbalance. Their times are CPU times, and leave out imports and compiling. Memory is the peak of a process of its own
that reads the cost graph and splits it. The emulated QPU is a simulated annealer on a QPU's graph, and says nothing of
a real QPU.

Steps on many ranks are predictions: each rank's loop is timed as in the scaling study, with the distributed cut, a
latency of 0.4 µs and 10 GB/s. There a peer splits twice, by the annealer's weights and by bus counts, and the faster
split counts. The flat search is the first release's `step-time`: it prices all links alike, and numbers the parts by
their first bus.
"""

from __future__ import annotations

import json
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

from benchmarks.harness import (
    PARTITIONERS,
    Figure,
    duration,
    interleave,
    matpower,
    on_cpu,
    ratios,
    require_agreement,
    seconds,
)
from coupling.cases.graph_input import load_graph
from coupling.scenario.scenario import Scenario
from coupling.studies.common.grids import PAPER_GRIDS, illustrative_graph
from coupling.timing.calibration import Calibration
from coupling.timing.many_ranks import ManyRanks
from coupling.timing.prediction import Predictor
from coupling.timing.step_time import StepTimeSearch
from gridtear_common.arrays import Floats, Integers
from partitioner import CostGraph, Split, make_sampler, partition
from partitioner.baselines import baseline
from partitioner.samplers import CONTROLS
from simulator.case.case import Case
from simulator.network.messages import Wires
from simulator.runtime.rank_group import RankGroup

TITLE = "Partitioning"
SEEDS = 20
PEER_SEEDS = 3
EMULATED_SEEDS = 5
WIRES = Wires(latency=4e-7, double=8e-10)
BURSTS = 5
# Not ru_maxrss, which a child inherits from the process that started it.
_PEAK_MEMORY = """
import json, re, sys
from coupling.timing.calibration import Calibration
from coupling.timing.many_ranks import ManyRanks
from coupling.timing.prediction import Predictor
from coupling.timing.step_time import StepTimeSearch
from gridtear_common.arrays import Integers
from partitioner import CostGraph, partition
parts = partition(CostGraph.load(sys.argv[1]), 64).parts
print(json.dumps([parts, int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024]))
"""


def measure() -> list[Figure]:
    graph = illustrative_graph("case118")
    for warm_up in (partition, *(partial(baseline, name=name) for name in PARTITIONERS.values())):
        warm_up(graph, 4)
    return [*beside_highs(), *by_cut_size(), *by_step_time(), *at_scale(), *for_many_ranks(), *emulated()]


def _timed(work: Callable[[], Split]) -> tuple[Split, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def beside_highs() -> list[Figure]:
    hits = {}
    figures = []
    for name in PAPER_GRIDS:
        graph = illustrative_graph(name)
        exact, proving = _timed(partial(partition, graph, sampler="exact"))
        require_agreement(f"HiGHS's split and its bound on {name}", exact.energy - exact.sampling["bound"], 1e-4)
        splits, times = zip(*(_timed(partial(partition, graph, seed=seed)) for seed in range(SEEDS)), strict=True)
        hits[name] = sum(math.isclose(split.energy, exact.energy) for split in splits)
        if len(graph) >= 89:
            detail = f"{duration([proving])} against {duration(times)}"
            what = f"{name}: HiGHS's time to prove the optimum over the annealer's time"
            figures.append(Figure(what, [proving / each for each in times], at_least=10, detail=detail))
    what = f"seeds of {SEEDS} that reach the proved optimum, on the worst of the eight grids"
    detail = ", ".join(f"{name} {count}" for name, count in hits.items())
    return [Figure(what, [min(hits.values())], at_least=19, detail=detail), *figures]


def by_cut_size() -> list[Figure]:
    found: dict[str, dict[str, Floats]] = {
        name: {} for name in ("annealer", *PARTITIONERS)
    }  # the mean cut and time of a case
    for name in ("case1354pegase", "case2869pegase", "case9241pegase"):
        graph = illustrative_graph(name)
        for parts in (2, 4, 8, 16):
            ways = {"annealer": partial(partition, graph, parts)}
            ways |= {peer: partial(baseline, graph, parts, each) for peer, each in PARTITIONERS.items()}
            for contender, way in ways.items():
                runs = [on_cpu(partial(way, objective="cut-size", seed=seed)) for seed in range(PEER_SEEDS)]
                above = (
                    max(np.bincount(split.assignment).max() for split, _ in runs) / math.ceil(len(graph) / parts) - 1
                )
                require_agreement(f"{contender}'s largest of {parts} parts of {name} and the mean", above, 0.03)
                found[contender][f"{name} in {parts}"] = np.mean(
                    [(split.cut_branches, spent) for split, spent in runs], axis=0
                )
    ours = found.pop("annealer")
    over = {peer: {case: ours[case] / theirs[case] for case in ours} for peer, theirs in found.items()}
    figures = []
    for peer, each in over.items():
        cuts, times = np.transpose([*each.values()])
        detail = f"three PEGASE grids in 2, 4, 8 and 16 parts, {PEER_SEEDS} seeds each; "
        detail += f"in {np.median(times):.2g} times its time"
        figures.append(
            Figure(f"cut-size: the cut over that of {peer}, on average", [cuts.mean()], at_most=1.05, detail=detail)
        )
    for column, what, limit in ((0, "cut", 1.15), (1, "time", 1)):
        worst = max(ours, key=lambda case: over["KaHIP"][case][column])
        detail = f"{worst}: {ours[worst][column]:.3g} against {found['KaHIP'][worst][column]:.3g}{' s' * column}"
        figures.append(
            Figure(
                f"the {what} over KaHIP's, at its worst", [over["KaHIP"][worst][column]], at_most=limit, detail=detail
            )
        )
    return figures


def by_step_time() -> list[Figure]:
    """One load and a price for each link, with no correction by the full model: the same problem for all."""
    steps: dict[str, list[float]] = {name: [] for name in ("annealer", *PARTITIONERS)}
    times: dict[str, list[float]] = {name: [] for name in steps}
    for name in ("case1354pegase", "case2869pegase", "case9241pegase"):
        graph, case = load_graph(Scenario(name, cut="central"))
        assert case is not None
        calibration = Calibration(case.settings)
        for parts in (2, 4, 8):
            objective = StepTimeSearch(case, graph, parts, calibration).objective()
            mean_load = objective.balances[0].loads.sum() / parts
            ways = {"annealer": partial(partition, graph, parts)}
            ways |= {peer: partial(baseline, graph, parts, each) for peer, each in PARTITIONERS.items()}
            for contender, way in ways.items():
                runs = [on_cpu(partial(way, objective=objective, seed=seed)) for seed in range(PEER_SEEDS)]
                steps[contender].append(float(np.mean([mean_load + split.energy for split, _ in runs])))
                times[contender].append(float(np.mean([spent for _, spent in runs])))
    figures = []
    for peer in PARTITIONERS:
        slower = ratios(times["annealer"], times[peer])
        detail = "the same grids in 2, 4 and 8 parts; "
        detail += f"the annealer takes {min(slower):.2g} to {max(slower):.3g} times as long"
        what = f"step-time's weights: the busiest part plus the links, by {peer} over the annealer"
        figures.append(Figure(what, ratios(steps[peer], steps["annealer"]), detail=detail))
    return figures


def at_scale() -> list[Figure]:
    small = load_graph(Scenario("case9241pegase"))[0]
    large = load_graph(Scenario(matpower("case_ACTIVSg70k")))[0]
    cases = {"small": (small, 64), "large": (large, 64), "halved": (large, 2)}
    times = interleave({name: partial(seconds, partial(partition, *case)) for name, case in cases.items()}, 2)
    growth = [ratio * len(small) / len(large) for ratio in ratios(times["large"], times["small"])]
    detail = f"{duration(times['large'])} against {duration(times['small'])}"
    return [
        Figure(
            "64 parts: time a bus on case_ACTIVSg70k over that on case9241pegase", growth, at_most=1.3, detail=detail
        ),
        Figure("case_ACTIVSg70k in 2 parts, seconds", times["halved"]),
        Figure("case_ACTIVSg70k in 64 parts, peak MiB", [_peak_memory(large)], at_most=1024),
    ]


def _peak_memory(graph: CostGraph) -> float:
    with tempfile.TemporaryDirectory() as folder:
        graph.save(Path(folder, "graph.json"))
        command = [sys.executable, "-c", _PEAK_MEMORY, str(Path(folder, "graph.json"))]
        parts, mebibytes = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    require_agreement("the count of parts", abs(parts - 64), 0)
    return float(mebibytes)


def for_many_ranks() -> list[Figure]:
    large = Scenario(matpower("case_ACTIVSg70k"), cut="distributed")
    emt = Scenario(matpower("case_ACTIVSg10k"), cut="distributed", domain="emt")
    return [
        halving("case_ACTIVSg25k"),
        halving("case_ACTIVSg70k"),
        *_beside_other_splits("case_ACTIVSg70k", large, (64, 256)),
        *_beside_other_splits("case_ACTIVSg10k in EMT", emt, (64,)),
        *_beside_other_splits("case_ACTIVSg10k with waves", replace(emt, lines="wave"), (64,)),
    ]


def halving(name: str) -> Figure:
    graph, case = load_graph(Scenario(matpower(name)))
    assert case is not None
    calibration = Calibration(case.settings)

    def split(seed: int) -> Split:
        return StepTimeSearch(case, graph, 2, calibration).split(seed=seed)

    times = [seconds(partial(split, seed)) for seed in range(6)]
    return Figure(f"{name} in 2 parts by step-time, as a run splits it, seconds", times[1:])  # the first calibrates


def _flat_split(case: Case, graph: CostGraph, parts: int, calibration: Calibration) -> Integers:
    central = replace(case, settings=replace(case.settings, cut="central"))
    plain = CostGraph(graph.buses, graph.component_bus, graph.component_cost, graph.edges, graph.edge_cost)
    assignment = StepTimeSearch(central, plain, parts, calibration).split().assignment
    return np.argsort(np.argsort(np.unique(assignment, return_index=True)[1]))[assignment]


def _beside_other_splits(name: str, scenario: Scenario, counts: tuple[int, ...]) -> list[Figure]:
    graph, case = load_graph(scenario)
    assert case is not None
    calibration = Calibration(case.settings)
    predictor = Predictor(calibration, RankGroup())
    figures = []
    for parts in counts:
        search = StepTimeSearch(case, graph, parts, calibration, wires=WIRES)
        search.split(effort=0.01)  # calibrates and compiles
        ours, our_time = _timed(search.split)
        began = time.perf_counter()
        flat = _flat_split(case, graph, parts, calibration)
        flat_time = time.perf_counter() - began
        others = [("the flat search's", flat, flat_time)]
        for peer in ("METIS", "Mt-KaHyPar"):
            for objective in (search.objective(), "cut-size"):
                split, spent = on_cpu(partial(baseline, graph, parts, PARTITIONERS[peer], objective=objective))
                others.append((f"{peer}'s split", split.assignment, spent))
        assignments = [ours.assignment, *(assignment for _, assignment, _ in others)]
        rehearsed = [ManyRanks(case, each, predictor, WIRES) for each in assignments]
        for each in BURSTS * rehearsed:
            each.time_each()
        our_step, *steps = (each.step().seconds for each in rehearsed)
        for peer in dict.fromkeys(peer for peer, _, _ in others):
            step, spent = min(
                (step, spent) for (each, _, spent), step in zip(others, steps, strict=True) if each == peer
            )
            detail = f"{duration([our_step])} against {duration([step])}; "
            detail += f"split in {duration([our_time])} against {duration([spent])}"
            figures.append(
                Figure(f"{name} in {parts}: a step, over that with {peer}", [our_step / step], at_most=1, detail=detail)
            )
    return figures


def emulated() -> list[Figure]:
    """One seed's energy is a cut branch or two, 5 to 10%, from another's, so means are compared."""
    graph = illustrative_graph("case1354pegase")
    annealed = partition(graph).energy
    samplers = {"in turn": make_sampler("emulated-qpu", parallel_qubos=1), "parallel": "emulated-qpu"}
    energies = {}
    calls = {}
    details = {}
    for name, sampler in (samplers | {name: name for name in CONTROLS}).items():
        runs = [on_cpu(partial(partition, graph, sampler=sampler, seed=seed)) for seed in range(EMULATED_SEEDS)]
        splits, times = zip(*runs, strict=True)
        each = [split.energy / annealed for split in splits]
        energies[name] = float(np.mean(each))
        calls[name] = [split.sampling["calls"] for split in splits]
        details[name] = (
            f"{energies[name]:.3f} ± {stats.t.ppf(0.975, len(each) - 1) * stats.sem(each):.3f}, in {duration(times)}"
        )
    small = illustrative_graph("case300")
    on_case300 = partition(small, sampler="emulated-qpu").energy / partition(small).energy
    means = f"means of {EMULATED_SEEDS} seeds over the annealer's, with 95% intervals"
    return [
        Figure("case300: the emulated QPU's energy over the annealer's", [on_case300], at_most=1.1),
        Figure(
            "case1354pegase: the same", [energies["parallel"]], at_most=1.08, detail=f"{means}: {details['parallel']}"
        ),
        Figure(
            "its energy over that with one QUBO a call",
            [energies["parallel"] / energies["in turn"]],
            at_most=1,
            detail=details["in turn"],
        ),
        Figure(
            "its calls over those with one QUBO a call",
            ratios(calls["parallel"], calls["in turn"]),
            at_most=0.2,
            detail=f"{np.median(calls['parallel']):,.0f} against {np.median(calls['in turn']):,.0f}",
        ),
        *(
            Figure(
                f"its energy over that of the control {name}",
                [energies["parallel"] / energies[name]],
                detail=details[name],
            )
            for name in CONTROLS
        ),
    ]
