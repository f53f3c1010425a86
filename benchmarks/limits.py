"""How far each stage is from what this machine can do, on case_ACTIVSg70k and case9241pegase. The network is set
beside a plain read of as many bytes as its instructions stream through. The models are set beside a kernel of
independent multiply-adds at full vector width, and beside a plain read of their memory. An exchange of two ranks, in
the running loop, is set beside a bare MPI ping-pong of the same length from compiled code. All are the fastest of
short bursts.

The growth from case_ACTIVSg10k to case_ACTIVSg70k is the median over bursts on one rank that take turns, with the
default output. The nonzeros are those of L and U, with the dense block at their end. With typical relays every voltage
is read in each solve, and with constant currents most buses are fed too."""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np

from benchmarks.harness import Figure, duration, fastest, interleave, matpower, on_ranks, ratios, seconds
from benchmarks.large_grids import case_of, stepping, swinging
from benchmarks.recorded import Recorded
from coupling.cases.cost_graph import cost_graph
from coupling.cases.inputs import load_case
from coupling.scenario.scenario import Scenario
from partitioner import partition
from simulator.costs.stopwatch import kernel_stopwatch
from simulator.engine.engine import Engine
from simulator.kernels.plan import make_plan
from simulator.kernels.program import LANES
from simulator.kernels.signals import Signal
from simulator.kernels.trace import Trace
from simulator.network.bundles import VECTOR
from simulator.network.messages import Exchange
from simulator.network.routines import Operation, Routine, Routines, aligned_zeros
from simulator.runtime.exchange import Connection, Post, finish_round, start_round
from simulator.runtime.rank import Rank
from simulator.runtime.rank_group import RankGroup

TITLE = "Each stage against the machine's limit"
_REPEATS = 5
_BURSTS = 6
_SWUNG = 3.0  # seconds, after which no step is divided


@numba.njit
def _read(words: np.ndarray) -> int:
    found = 0
    for place in range(len(words)):
        found |= words[place]
    return found


def _reading(size: int) -> Callable[[], float]:
    words = aligned_zeros(size // 8).view(np.int64)
    words[:] = 1
    return lambda: min(seconds(lambda: _read(words)) for _ in range(5))


def _peak_seconds_a_flop() -> Callable[[], float]:
    factor = Signal.make("setpoint", detail="factor")
    chains = [factor + number for number in range(48)]
    for _ in range(12):
        chains = [chain * factor + factor for chain in chains]
    plan, _ = make_plan(Trace("Peak", outputs={"sum": sum(chains)}, setpoints={"factor": factor}))
    stopwatch = kernel_stopwatch([(plan.advance, 16, 0)])
    flops = 16 * LANES * plan.flops()
    return lambda: min(stopwatch() for _ in range(5)) / flops


def _stage(engine: Engine, stage: str) -> Callable[[], float]:
    burst = stepping(engine)

    def spent() -> float:
        engine.restart_timers()
        burst()
        measured = engine.measurements()
        return max(rank[stage] for rank in measured.per_rank) / measured.steps

    return spent


def _fastest(contenders: dict[str, Callable[[], float]]) -> dict[str, list[float]]:
    times = interleave(contenders, _REPEATS * _BURSTS)
    return {name: fastest(each, _REPEATS) for name, each in times.items()}


def _streamed_bytes(routines: Routines) -> int:
    """Of the values and places of one solve of a complex network, without the vector."""
    own = routines.instructions[routines.starts[Routine.FORWARD] : routines.starts[Routine.BACKWARD + 1]]
    operation, _, _, count, columns, _ = own.T
    is_bundled = np.isin(operation, (Operation.FORWARD_BUNDLES, Operation.BACKWARD_BUNDLES))
    return int(np.where(is_bundled, (8 * VECTOR + 4 * (2 + VECTOR // 2)) * count, 8 * count * columns.clip(1)).sum())


def growth_figure(words: str, **keys: object) -> Figure:
    bursts, nonzeros = {}, []
    with tempfile.TemporaryDirectory() as folder:
        for name in ("case_ACTIVSg70k", "case_ACTIVSg10k"):
            case = load_case(Scenario(matpower(name), **keys))
            engine = swinging(case, np.zeros(case.own_buses, dtype=int))
            engine.advance(_SWUNG)
            nonzeros.append(engine.placement.own.network.parts[0].factors.nonzeros)
            bursts[name] = Recorded(engine, Path(folder, f"{name}.nc")).stepping()
        large, small = interleave(bursts, _REPEATS * _BURSTS // 2).values()
    more = nonzeros[0] / nonzeros[1]
    detail = f"{duration(small)} and {duration(large)} a step; {more:.3g} times the nonzeros"
    what = f"10,000 to 70,000 buses, {words}: a step's growth, over the nonzeros'"
    return Figure(what, [each / more for each in ratios(large, small)], at_most=1.25, detail=detail)


def growth_figures() -> list[Figure]:
    return [
        growth_figure("defaults"),
        growth_figure("typical relays", protection="typical"),
        growth_figure("constant currents", loads="current"),
    ]


def stage_figures(name: str) -> list[Figure]:
    case = case_of(name)
    engine = swinging(case, np.zeros(case.own_buses, dtype=int))
    routines = engine.placement.own.network.routines
    measured = engine.measurements()
    factor_bytes = _streamed_bytes(routines)
    device_bytes = engine.placement.own.devices.memory.nbytes
    contenders = {stage: _stage(engine, stage) for stage in ("network", "components")}
    times = _fastest(
        contenders
        | {"factors": _reading(factor_bytes), "devices": _reading(device_bytes), "peak": _peak_seconds_a_flop()}
    )
    nonzeros = measured.network_flops.sum() / 8
    flops = measured.component_flops.sum()
    units = len(case.tables[0])
    bandwidth = factor_bytes / np.median(times["factors"]) / 1e9
    return [
        Figure(
            f"{name}: the network's solve, over a read of what it streams",
            ratios(times["network"], times["factors"]),
            detail=f"{duration([each / nonzeros for each in times['network']])} a nonzero; {bandwidth:.0f} GB/s",
        ),
        Figure(
            f"{name}: the models, over their FLOPs at full vector width",
            ratios(times["components"], [flops * each for each in times["peak"]]),
            detail=f"{duration([each / units for each in times['components']])} a machine with its controls; "
            f"peak {1e-9 / np.median(times['peak']):.0f} GFLOP/s",
        ),
        Figure(f"{name}: the models, over one read of their memory", ratios(times["components"], times["devices"])),
    ]


@numba.njit
def _ping_pong(post: Post, rounds: int) -> None:
    for _ in range(rounds):
        for number in range(len(post.rounds) - 1):
            start_round(post, number)
            finish_round(post, number)


class _Pinger:
    def __init__(self, communicator: object) -> None:
        self._communicator = communicator

    def connect(self, exchange: Exchange, length: int) -> None:
        self._vector = np.zeros(length)
        self._connection = Connection(self._communicator, self._vector, [exchange])

    def round_trip(self) -> float:
        _ping_pong(*self._connection.posts, 10)
        return seconds(lambda: _ping_pong(*self._connection.posts, 2000)) / 2000


def _messages_of(rank: Rank) -> tuple[Exchange, int]:
    return rank.network.exchanges.cut, len(rank.network.routines.vector)


def exchanges(group: RankGroup) -> dict[str, list[float]]:
    case = case_of("case9241pegase")
    engine = swinging(case, partition(cost_graph(case), 2).assignment, group)
    pingers = group.create(_Pinger)
    pingers.call_each(_Pinger.connect, engine.placement.call(_messages_of))
    return _fastest(
        {
            "exchange": _stage(engine, "communication"),
            "bare": lambda: pingers.call_each(_Pinger.round_trip, [()] * 2, together=True)[0],
        }
    )


def lopsided_idle(group: RankGroup) -> list[float]:
    """With three buses on one rank, and then on the other: the share of its loop that the timers call idle."""
    case = case_of("case9241pegase")
    shares = []
    for lighter in (0, 1):
        engine = swinging(case, np.where(np.arange(case.own_buses) < 3, lighter, 1 - lighter), group)
        engine.restart_timers()
        engine.advance(engine.time + 5)
        stages = engine.measurements().per_rank[lighter]
        shares.append(stages["idle"] / sum(stages.values()))
    return shares


def measure() -> list[Figure]:
    times = on_ranks(2, exchanges)
    detail = " and ".join(map(duration, times.values()))
    exchange = Figure("case9241pegase: an exchange, over a bare ping-pong", ratios(*times.values()), detail=detail)
    idle = Figure("case9241pegase: idle share of a rank with three buses", on_ranks(2, lopsided_idle), at_least=0.5)
    return [*growth_figures(), *stage_figures("case_ACTIVSg70k"), *stage_figures("case9241pegase"), exchange, idle]
