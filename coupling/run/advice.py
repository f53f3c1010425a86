"""How many ranks a run should have, told without splitting the grid or starting MPI."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from coupling.cases.cost_graph import cost_graph
from coupling.mpi.ranks import free_cores
from coupling.timing.calibration import Calibration
from coupling.timing.model import wires_of
from coupling.timing.weights import RegionWeights, Weights
from simulator.case.case import Case
from simulator.costs.regions import Stay, added_steps, foresee
from simulator.events.conditions import Conditions

LAUNCH_SECONDS = 2.0  # new ranks start Python and MPI, load compiled code, and split the grid


class Advice(NamedTuple):
    ranks: int
    reason: str


def rough_step_seconds(
    case: Case, calibration: Calibration, counts: list[int], stays: Sequence[Stay] = (), repartitions: bool = False
) -> list[float]:
    """For each count of ranks. A region that starts later is taken to fall to one, unless the run `repartitions`."""
    graph = cost_graph(case)
    conditions = Conditions(case)
    wires = wires_of(calibration.known_messages())
    found = []
    for ranks in counts:
        weights = Weights(case, graph, ranks, calibration, wires)
        load = float(weights.loads(conditions.running, conditions.live).sum())
        seconds = weights.rough_seconds(ranks, load, wires.latency)
        seconds *= 1 + added_steps(case) * sum(stay.share for stay in stays)
        for stay in stays:
            region = RegionWeights(foresee(case, stay.members).excerpt, ranks, calibration, wires)
            stepping = region.least_seconds(ranks if repartitions or not stay.starts else 1, region.loads())
            seconds += stay.share * (stepping + calibration.turn_seconds(region.excerpt, ranks))
        found.append(seconds)
    return found


def advise(
    case: Case,
    calibration: Calibration,
    steps: int,
    parts: int | None,
    read_seconds: float,
    stays: Sequence[Stay] = (),
    repartitions: bool = False,
) -> Advice:
    """The count, no more than `parts`, that ends the run soonest. New ranks must start, and read the input again."""
    most = min(free_cores(), parts or case.own_buses)
    start = LAUNCH_SECONDS + read_seconds
    if most == 1:
        return Advice(1, "1 rank, as there is one " + ("part" if free_cores() > 1 else "core"))
    counts = [count for count in range(1, most + 1) if count < 8 or count == most or parts or count.bit_count() == 1]
    counts = [count for count in counts if (parts or count) % count == 0]  # else some ranks would wait for others
    if counts == [1]:
        return Advice(1, f"1 rank, as {parts} parts cannot be shared equally among {most} cores or fewer")
    seconds = rough_step_seconds(case, calibration, counts, stays, repartitions)
    loops = {count: steps * each for count, each in zip(counts, seconds, strict=True)}
    best = min(counts[1:], key=loops.__getitem__)
    told = f"the loop should take about {loops[1]:.2g} s on 1 rank and {loops[best]:.2g} s on {best}"
    if loops[best] >= loops[1]:
        return Advice(1, f"1 rank: {told}, as the grid is too small to share")
    ranks = best if loops[best] + start < loops[1] else 1
    return Advice(ranks, f"{ranks} rank{'s' * (ranks > 1)}: {told}, and starting ranks takes about {start:.2g} s")
