"""How many calls a search will make, told before the first. The rates were counted on the emulated QPU."""

from __future__ import annotations

import math
from typing import NamedTuple

from partitioner.account import charge, charging, seconds_left, tell_estimate
from partitioner.samplers.lockstep import ROOM_FOR_A_CHILD
from partitioner.samplers.preset import Preset

_SHRINKING = 1.9  # of a graph, from one level to the next
_WINDOWS_A_LEVEL = (0.13, 0.55)  # for two parts: this factor times the graph's nodes to this power
_IN_TURN = 0.75  # times the root of those: the calls that no width spares, since a gain is followed up
_WAITING = 0.05  # a team waits for its slowest cycle: the power of its size


class Work(NamedTuple):
    """What the solver is about to do."""

    buses: int
    parts: int
    starts: int = 0  # cycles from nothing, for each bisection
    given: int = 0  # cycles from a given split, one after another
    cycles: int = 0  # that refine candidates of all parts
    wanted: int = 0  # candidates
    connected: bool = False
    direct: bool = False


def affordable_starts(sampler: Preset, width: int, work: Work) -> int:
    """Tell the estimate. Under a limit, a few starts that end are better than many that are cut short."""
    each = sampler.call_seconds(work.buses if work.buses <= sampler.whole else sampler.window, width)
    if not each:
        return work.starts
    with charging(*sampler.accounts):
        allowed = seconds_left(sampler.name, firm_too=False) / each
        while work.starts > 1 and expected_calls(sampler, width, work) > allowed:
            work = work._replace(starts=work.starts - 1)
            charge(sampler.name, limited=True)
        refining = work._replace(starts=0, given=1, cycles=min(work.cycles, 1), wanted=1)
        tell_estimate(
            sampler.name, expected_calls(sampler, width, work), each, expected_calls(sampler, width, refining)
        )
    return work.starts


def expected_calls(sampler: Preset, width: int, work: Work) -> float:
    def cycle(nodes: float, parts: int = 2, together: int = 1) -> float:
        if sampler.thorough and nodes <= sampler.whole and parts == 2:
            return 1.0
        levels = 1 + max(0, math.ceil(math.log(nodes / sampler.window, _SHRINKING)))
        factor, power = _WINDOWS_A_LEVEL
        windows = max(2.0, factor * nodes**power * math.sqrt(parts - 1) / (3 if sampler.thorough else 1))
        fewest = _IN_TURN * math.sqrt(windows)
        share = width / together
        return levels * (fewest + (windows - fewest) / share) * together**_WAITING

    def in_teams(cycles: int, most: int, nodes: float, parts: int) -> float:
        teams = math.ceil(cycles / most)
        return teams and teams * cycle(nodes, parts, math.ceil(cycles / teams))

    def evolve(cycles: int, nodes: float, parts: int) -> float:
        return in_teams(cycles, max(1, width // ROOM_FOR_A_CHILD), nodes, parts)

    def from_nothing(nodes: float, parts: int = 2) -> float:
        calls = in_teams(work.starts, width, nodes, parts) + evolve(work.starts - 1, nodes, parts)
        if work.connected:  # further rounds, and then twice the starts
            calls = 4 * calls + in_teams(2 * work.starts, width, nodes, parts) + evolve(2 * work.starts, nodes, parts)
        return calls

    def bisections(nodes: float, parts: int) -> float:
        if parts == 1:
            return 0.0
        shares = (parts // 2, parts - parts // 2)
        return from_nothing(nodes) + sum(bisections(nodes * share / parts, share) for share in shares)

    buses, parts = work.buses, work.parts
    calls = 0.0
    if work.starts:
        calls = from_nothing(buses, parts) if parts == 2 or work.direct else work.wanted * bisections(buses, parts)
    if work.given:
        calls += work.given * cycle(buses, parts) + evolve(work.cycles, buses, parts)
    if parts > 2:
        pairs = min(parts * (parts - 1) / 2, 2 * parts) * (4 if work.connected else 1)
        calls += evolve(work.cycles, buses, parts) + work.wanted * pairs * cycle(2 * buses / parts)
    return calls
