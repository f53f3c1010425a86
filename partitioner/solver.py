"""From an objective to ranked assignments: which searches run, in what order, and how often."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from gridtear_common.arrays import Floats, Integers
from gridtear_common.errors import ComputationError, InputError
from partitioner.account import Account, OutOfTime
from partitioner.graph import CostGraph
from partitioner.objectives.objective import Objective, make_objective
from partitioner.objectives.problem import Goal, Level, formulate
from partitioner.objectives.tree import TreePrices, turned_like
from partitioner.search import kway, repair
from partitioner.search.coarsening import pieces
from partitioner.search.multilevel import Candidate, Engine, Search, ranked, while_time_lasts
from partitioner.search.nested import NestedSearch
from partitioner.search.spreading import Spread, in_turn
from partitioner.search.structured import StructuredEngine, bisect_each

_QUICK_SWEEPS = 60
_QUICK_NODES = 2000  # among more, a few links more cost less than a second cycle


class Request(NamedTuple):
    objective: Objective
    parts: int
    wanted: int  # how many candidates
    connected: bool
    effort: float
    strategy: str
    start: Integers | None
    move_penalty: Floats
    fresh: bool = True
    spread: Spread | None = None


def solve(request: Request, sampler: Any, seed: int) -> tuple[list[Integers], dict[str, Any]]:
    """At least one assignment, best first, and the sampler's report."""
    random = np.random.default_rng(seed)
    level, goal = formulate(request.objective, request.parts)
    search = Search(_engine(sampler, random, level, goal), random, request.connected)
    prices = request.objective.tree
    if (
        prices
        and isinstance(search.engine, StructuredEngine)
        and not request.connected
        and request.strategy != "direct"
    ):
        return _along_the_tree(search.engine, random, level, prices, request), search.engine.report()
    budget = search.engine.budget(level, goal)
    starts, cycles, pair_starts = (math.ceil(request.effort * amount) for amount in budget)
    fresh = request.fresh or request.start is None
    if not isinstance(search.engine, StructuredEngine):
        work = {"cycles": cycles, "wanted": request.wanted, "given": (request.start is not None) * (1 + cycles // 2)}
        ways = {"connected": request.connected, "direct": request.strategy == "direct"}
        search, starts = _sampled(search, level, goal, starts=starts * fresh, **work, **ways)
    population = []
    with suppress(*([] if request.start is None else [OutOfTime])):  # the start is then the best so far
        population = _from_nothing(search, level, goal, request, starts) if fresh else []
    if request.start is not None:
        if request.move_penalty.any():
            level = level._replace(home=request.start, away=request.move_penalty)
        population = _with_start(search, level, goal, population[: request.wanted + 1], request.start, cycles)
    if goal.parts > 2:
        population = search.evolve(level, goal, population, cycles)
        # Connected parts pass load only to their neighbours, so it takes several rounds to spread.
        for _ in range(4 if request.connected else 1):
            best = population[: request.wanted]
            population = [kway.refine_pairs(search, level, goal, one.assignment, pair_starts) for one in best]
    assignments = [assignment for _, assignment in _within_limits(level, goal, population, request)]
    # A split in two may come back mirrored, which would move most buses for nothing.
    is_even = goal.parts == 2 and len(np.unique(request.move_penalty)) == 1
    if request.start is not None and (is_even or not request.move_penalty.any()):
        assignments = [repair.renumbered(assignment, request.start, goal.parts) for assignment in assignments]
    return assignments, search.engine.report()


def quick_cycles(effort: float, nodes: int = 0) -> int:
    return math.ceil(effort * (2 if nodes < _QUICK_NODES else 1))


def refine(level: Level, goal: Goal, sampler: Any, seed: int, effort: float) -> tuple[Integers, dict[str, Any]]:
    """A few quick cycles from the nodes' homes, while a run waits. It is never worse than those."""
    random = np.random.default_rng(seed)
    cycles = quick_cycles(effort, level.size)
    with Account() as account:
        search = Search(_engine(sampler, random, level, goal), random)
        if isinstance(search.engine, StructuredEngine):
            search.engine.sweeps = getattr(sampler, "options", {}).get("num_sweeps", _QUICK_SWEEPS)
        else:
            search, _ = _sampled(search, level, goal, given=cycles)
        best = Candidate.of(level, goal, level.home)
        for _ in range(cycles):
            best = ranked([best, search.cycle(level, goal, best.assignment)])[0]
    return best.assignment, account.added_to(search.engine.report())


def small_objective() -> Objective:
    """Of 100 buses in a row: enough for a search to reach all of its compiled code."""
    path = np.column_stack([np.arange(99), np.arange(1, 100)])
    return make_objective(CostGraph(range(100), [], [], path, np.ones(99)))


def warm_up() -> None:
    """Load the compiled code that the jobs of a `spread` run."""
    level, goal = formulate(small_objective(), 2)
    random = np.random.default_rng(0)
    Search(StructuredEngine(random, 1), random).cycle(level, goal)


def _along_the_tree(
    engine: StructuredEngine, random: np.random.Generator, level: Level, prices: TreePrices, request: Request
) -> list[Integers]:
    level = level._replace(weights=level.weights / prices.link)
    search = NestedSearch(request.parts, prices, request.effort, engine.sweeps, random, request.spread or in_turn)
    start = request.start
    found = [search.from_nothing(level) for _ in range(request.wanted if request.fresh or start is None else 0)]
    if start is not None:
        level = level._replace(home=start, away=request.move_penalty) if request.move_penalty.any() else level
        turned = (turned_like(each.assignment, start, request.parts) for each in found)
        found = [search.refined(level, each) for each in (start, *turned)]
    return [each.assignment for each in ranked(found)]


def _engine(sampler: Any, random: np.random.Generator, level: Level, goal: Goal) -> Engine:
    if isinstance(sampler, str) and sampler == "annealer":
        return StructuredEngine(random)
    from partitioner.samplers.engine import engine_for  # imports dimod, which takes longer than a small split

    return engine_for(sampler, random, level, goal)


def _sampled(search: Search, level: Level, goal: Goal, **work: Any) -> tuple[Search, int]:
    """For any sampler but the annealer: the search that suits it, and the starts of `work` that it can pay for."""
    from partitioner.forecast import Work, affordable_starts
    from partitioner.samplers.engine import SamplerEngine
    from partitioner.samplers.lockstep import LockstepSearch

    engine = search.engine
    assert isinstance(engine, SamplerEngine)
    starts = affordable_starts(engine.sampler, engine.width, Work(level.size, goal.parts, **work))
    return (LockstepSearch(engine, search.random, search.connected) if engine.width > 1 else search), starts


def _from_nothing(search: Search, level: Level, goal: Goal, request: Request, starts: int) -> list[Candidate]:
    split = kway.bisect_recursively
    islands = pieces(level, np.zeros(level.size, np.int64))[1] if request.connected else 1
    if islands > goal.parts:
        raise InputError(
            f"the graph falls into {islands} islands, so it has no split into {goal.parts} connected parts; "
            f"ask for at least {islands} parts, or allow disconnected ones"
        )
    if islands > 1 or goal.parts == 1:
        split = kway.split_islands
    elif goal.parts == 2 and request.spread and isinstance(search.engine, StructuredEngine) and not request.connected:
        return bisect_each([(level, goal)], starts, search.engine.sweeps, search.random, request.spread)[0]
    elif goal.parts == 2 or request.strategy == "direct":
        return kway.split_at_once(search, level, goal, starts)
    return ranked(
        while_time_lasts(lambda: Candidate.of(level, goal, split(search, level, goal, starts)), request.wanted)
    )


def _with_start(
    search: Search, level: Level, goal: Goal, fresh: list[Candidate], start: Integers, cycles: int
) -> list[Candidate]:
    """Set the given split, and its refinements, against the fresh ones."""
    population = [Candidate.of(level, goal, repair.renumbered(one.assignment, start, goal.parts)) for one in fresh]
    if not (search.connected and repair.strays(level, start).any()):
        population.append(Candidate.of(level, goal, start.copy()))
        population += [search.cycle(level, goal, start) for _ in range(1 + cycles // 2)]
    return search.evolve(level, goal, population, cycles)


def _within_limits(level: Level, goal: Goal, population: list[Candidate], request: Request) -> list[Candidate]:
    balances = request.objective.balances
    limits = [term for term, balance in enumerate(balances) if balance.form == "limit"]
    if not limits:
        return ranked(population)
    kept = []
    for _, assignment in population:
        for term in [] if request.connected else limits:
            repair.meet_limit(level, goal, assignment, term)
        heaviest = [np.bincount(assignment, balances[term].loads).max() for term in limits]
        if all(load <= balances[term].capacity(goal.parts) + 1e-9 for load, term in zip(heaviest, limits, strict=True)):
            kept.append(Candidate.of(level, goal, assignment))
    if not kept:
        raise ComputationError(
            f"found no split into {goal.parts}{' connected' * request.connected} parts that keeps every part within "
            "the objective's limit; raise the effort, or choose an objective with no hard limit, such as 'paper'"
        )
    return ranked(kept)
