"""What `auto` makes of things that it has no schedule of, on two rehearsed ranks and made-up timers."""

import itertools

import numpy as np
import pytest

import gridtear as api
from benchmarks.harness import on_ranks
from coupling.cases.cost_graph import cost_graph
from coupling.repartition import repartitioner
from coupling.timing.lattice import lattice_case, tiles
from simulator.case.settings import Settings
from simulator.costs.dry_run import DryRun
from simulator.costs.inventory import inventory_of
from simulator.costs.rehearsal import Rehearsal
from simulator.engine.engine import Engine
from simulator.engine.measurements import Timers
from simulator.grid.islands import closes_a_loop
from simulator.runtime.rank_group import RankGroup
from simulator.runtime.timers import Stage
from tests.coupling.timing.prices import Priced


@pytest.fixture
def watched(monkeypatch):
    case = lattice_case(900, Settings())
    graph = cost_graph(case)
    split = api.Split.of(graph, tiles(case, 2), "step-time")
    engine = Engine(case, split.assignment, Rehearsal(2, RankGroup()))
    history = {"repartitions": [], "decisions": []}
    scenario = api.Scenario("case14", until=1e7, repartition="auto")
    monkeypatch.setattr(repartitioner, "perf_counter", itertools.count(step=100.0).__next__)  # each look is overdue
    return engine, repartitioner.Repartitioner(engine, graph, split, scenario, Priced(case.settings), history), history


@pytest.mark.parametrize(("devices", "solve", "acts"), [(1, 1, False), (2, 2, False), (2, 1, True)])
def test_dearer_devices_are_spread_out_and_a_slow_core_is_left_alone(watched, monkeypatch, devices, solve, acts):
    engine, watcher, history = watched
    present = watcher._work.present()
    spent = np.zeros((2, len(Stage)))
    spent[:, Stage.COMPONENTS] = present.components * [devices, 1]
    spent[:, Stage.NETWORK] = present.network * [solve, 1]
    steps = itertools.count(step=100)
    monkeypatch.setattr(engine.placement, "timers", lambda: Timers(done := next(steps), done * spent))
    monkeypatch.setattr(watcher, "_costs", [1.0])
    watcher._accept()  # the tiles are not quite even
    for _ in range(3):
        watcher.watch()
    assert [each["acted"] for each in history["decisions"]] == [False, acts]
    if acts:
        assert np.count_nonzero(watcher.split.assignment == 0) < 0.46 * 900


def test_units_that_stop_unannounced_are_seen_without_asking_the_ranks(watched, monkeypatch):
    engine, watcher, history = watched
    grid = engine.case.grid
    before = watcher._work.present().components
    for bus in grid.generators.bus[grid.generators.bus < 450][1:49]:
        engine.add_event(api.TripGenerator(0.0, int(grid.buses.number[bus])))
    tearings = engine.placement.tearings
    engine._switch()
    with monkeypatch.context() as patch:
        patch.delattr(type(engine.placement), "call")
        guessed = watcher._work.present().components
    watcher._work.take_stock()
    assert engine.placement.tearings == tearings and guessed[0] < 0.4 * before[0]
    assert guessed == pytest.approx(watcher._work.present().components, abs=0.05 * before[0])
    watcher.switched(topology_changed=True)
    (move,) = history["repartitions"]
    assert move["moved_buses"] and move["step_seconds_after"] < 0.9 * move["step_seconds_before"]


def test_an_area_that_goes_dark_is_factorised_once_for_its_new_split(watched):
    engine, watcher, history = watched
    for bus in engine.case.grid.buses.number[-330:].tolist():
        engine.add_event(api.TripBus(0.0, bus))
    tearings = engine.placement.tearings
    engine._switch(watcher.switched)
    assert engine.placement.tearings == tearings + 1
    (move,) = history["repartitions"]
    watcher._work.take_stock()
    time = watcher._work.present()
    assert time.idle < 0.08 * time.seconds and move["step_seconds_after"] == pytest.approx(time.seconds, rel=0.15)


def test_a_cut_that_new_factors_have_made_dear_is_seen_though_no_work_has_shifted(watched, monkeypatch):
    engine, watcher, history = watched
    branches, number = engine.case.grid.branches, engine.case.grid.buses.number
    ends = np.column_stack([branches.from_bus, branches.to_bus])
    ragged = engine.placement.assignment.copy()
    meshed = np.flatnonzero(np.bincount(ends.ravel()) == 4)
    ragged[np.concatenate([meshed[:30], meshed[-30:]])] ^= 1
    inner, cut = (ends[(ragged[ends].sum(axis=1) == 1) == is_cut] for is_cut in (False, True))
    spare = number[cut[closes_a_loop(*np.vstack([inner, cut]).T)[len(inner) :]]].tolist()  # no bus goes dark
    for pair in spare:
        engine.add_event(api.TripBranch(0.0, *pair))
    engine._switch()
    watcher.repartition(api.Split.of(cost_graph(engine.case), ragged))
    watcher._work.take_stock()
    watcher._accept()
    links = engine.placement.links
    for pair in spare:
        engine.add_event(api.CloseBranch(0.0, *pair))
    engine._switch()
    assert engine.placement.links > 1.3 * links
    steps = itertools.count(step=100)
    monkeypatch.setattr(
        engine.placement, "timers", lambda: Timers(done := next(steps), np.full((2, len(Stage)), 1e-6 * done))
    )
    monkeypatch.setattr(watcher, "_costs", [1.0])
    for _ in range(2):
        watcher.watch()
    assert history["decisions"][-1]["cause"] == "idle time" and history["decisions"][-1]["acted"]
    assert engine.placement.links < links


def calls_of_rank_one(group):
    case = lattice_case(400, Settings())
    engine = Engine(case, tiles(case, 2), group)
    own = {id(program) for turns in engine.placement.device_states.programs.values() for *_, program in turns}
    calls = inventory_of(engine).devices[1].calls
    foreseen = DryRun(case).inventory(tiles(case, 2), 2).devices[1].calls
    return len(calls), calls == foreseen, all(id(call.program) in own for call in calls)


def test_taking_stock_copies_no_program_from_another_rank():
    count, is_as_foreseen, are_own = on_ranks(2, calls_of_rank_one)
    assert count and is_as_foreseen and are_own
