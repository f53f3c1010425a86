"""How many ranks a run should have, told without splitting the grid or starting MPI."""

from __future__ import annotations

import math
from typing import NamedTuple

from coupling.cases.cost_graph import cost_graph
from coupling.mpi.ranks import free_cores
from coupling.timing.calibration import Calibration
from coupling.timing.step_time import Weights
from simulator.case.case import Case
from simulator.events.conditions import Conditions

LAUNCH_SECONDS = 2.0  # new ranks start Python and MPI, load compiled code, and split the grid
_IMBALANCE = 1.02
_LINKS = 0.25  # two parts of N buses have about _LINKS * sqrt(N) links
_LINK_GROWTH = 0.85


class Advice(NamedTuple):
    ranks: int
    reason: str


def rough_step_seconds(case: Case, calibration: Calibration, counts: list[int]) -> list[float]:
    """For each count of ranks, with the balance and the cut that grids usually allow."""
    graph = cost_graph(case)
    conditions = Conditions(case)
    found = []
    for ranks in counts:
        weights = Weights(case, graph, ranks, calibration)
        seconds = weights.loads(conditions.running, conditions.live).sum() / ranks
        if case.settings.network == "dense":  # the weights are for one bus more, which costs twice the average
            seconds -= weights.network.sum() / ranks / 2
        if ranks > 1:
            links = _LINKS * math.sqrt(len(graph)) * (ranks - 1) ** _LINK_GROWTH
            exchange = weights.solves * ranks * calibration.known_messages()["latency"]
            seconds = _IMBALANCE * seconds + links * weights.link + exchange
        found.append(float(seconds))
    return found


def advise(case: Case, calibration: Calibration, steps: int, parts: int | None, read_seconds: float) -> Advice:
    """The count, no more than `parts`, that ends the run soonest. New ranks must start, and read the input again."""
    most = min(free_cores(), parts or case.own_buses)
    start = LAUNCH_SECONDS + read_seconds
    if most == 1:
        return Advice(1, "1 rank, as there is one " + ("part" if free_cores() > 1 else "core"))
    counts = [count for count in range(1, most + 1) if count < 8 or count == most or parts or count.bit_count() == 1]
    counts = [count for count in counts if (parts or count) % count == 0]  # else some ranks would wait for others
    if counts == [1]:
        return Advice(1, f"1 rank, as {parts} parts cannot be shared equally among {most} cores or fewer")
    loops = dict(zip(counts, (steps * each for each in rough_step_seconds(case, calibration, counts)), strict=True))
    best = min(counts[1:], key=loops.__getitem__)
    told = f"the loop should take about {loops[1]:.2g} s on 1 rank and {loops[best]:.2g} s on {best}"
    if loops[best] >= loops[1]:
        return Advice(1, f"1 rank: {told}, as the grid is too small to share")
    ranks = best if loops[best] + start < loops[1] else 1
    return Advice(ranks, f"{ranks} rank{'s' * (ranks > 1)}: {told}, and starting ranks takes about {start:.2g} s")
