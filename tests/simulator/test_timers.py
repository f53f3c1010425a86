"""Where a rank's time is charged, told by clocks that the test moves."""

import queue
import time
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from benchmarks.harness import on_ranks
from simulator.engine.engine import Engine
from simulator.network.mate import HEADER
from simulator.runtime import exchange, timers
from simulator.runtime.timers import Stage
from tests.simulator.runs import make_case, random_split

LATENCY = 3
CUT = 20
ROUNDS = 2


def as_python(module, **replaced):
    """The module's compiled functions as plain ones, which call each other and what replaces the rest."""
    names = dict(vars(module))
    for name, value in vars(module).items():
        if hasattr(value, "py_func"):
            names[name] = types.FunctionType(value.py_func.__code__, names)
    names.update(replaced)
    return types.SimpleNamespace(**names)


def timers_of(rank, work, mail):
    """One rank of the real exchange, in which a message arrives LATENCY after it was sent."""
    clock = 0
    peers = list(range(1, len(work))) if rank == 0 else [0]
    messages = np.array([[2 * each * HEADER, (2 * each + 1) * HEADER] for each in range(1 + len(peers) * (rank == 0))])
    vector = np.zeros(2 * len(work) * HEADER)
    post = types.SimpleNamespace(is_root=rank == 0, messages=messages, receives=list(peers), sends=list(peers))

    def start_requests(_, requests):
        for peer in peers if requests is post.sends else ():
            first = messages[peer, int(rank == 0)]
            mail[rank][peer].put((clock + LATENCY, vector[first : first + HEADER].copy()))

    def wait_for(_, requests):
        nonlocal clock
        for peer in peers if requests is post.receives else ():
            first = messages[peer, int(rank != 0)]
            arrival, vector[first : first + HEADER] = mail[peer][rank].get(timeout=200)
            clock = max(clock, arrival)

    def solve_the_cut(*_):
        nonlocal clock
        clock += CUT

    lap = as_python(timers, now=lambda: clock).lap
    own = as_python(exchange, lap=lap, start_requests=start_requests, wait_for=wait_for, run_routine=solve_the_cut)
    spent = np.zeros(timers.TIMERS, dtype=np.int64)
    for _ in range(ROUNDS):
        clock += work[rank]
        lap(spent, Stage.COMPONENTS)
        own.exchange(post, types.SimpleNamespace(vector=vector), spent, True, 0.0, 0.0)
    assert spent[: len(Stage)].sum() == clock
    return spent


@pytest.mark.parametrize("work", [(100, 30), (30, 100), (50, 50), (40, 100, 70)], ids=str)
def test_a_lighter_rank_is_idle_for_as_long_as_the_heaviest_works_more(work):
    mail = [[queue.Queue() for _ in work] for _ in work]
    with ThreadPoolExecutor(len(work)) as threads:
        spent = np.array(list(threads.map(lambda rank: timers_of(rank, work, mail), range(len(work)))))
    assert spent[:, Stage.IDLE].tolist() == [ROUNDS * (max(work) - own) for own in work]
    assert spent[:, Stage.COMPONENTS].tolist() == [ROUNDS * own for own in work]
    assert spent[:, Stage.CUT].tolist() == [ROUNDS * CUT] * len(work)
    assert all(0 <= each <= ROUNDS * 2 * LATENCY for each in spent[:, Stage.COMMUNICATION])


def nested_readings(group):
    case = make_case("case118")
    engine = Engine(case, random_split(case, 2), group)
    moments = [time.monotonic()]
    engine.restart_timers()
    moments.append(time.monotonic())
    engine.advance(1)
    moments.append(time.monotonic())
    per_rank = engine.measurements().per_rank
    return per_rank, moments[2] - moments[1], time.monotonic() - moments[0]


def test_on_real_ranks_the_stages_add_up_to_the_time_that_passed():
    """The timers run from within `restart_timers` to within `measurements`, so the bounds hold at any speed."""
    per_rank, least, most = on_ranks(2, nested_readings)
    for stages in per_rank:
        assert least <= sum(stages.values()) <= most and min(stages.values()) >= 0
        assert stages["components"] > 0 and stages["network"] > 0
