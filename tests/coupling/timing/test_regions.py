"""The costs of a hybrid run, against those of runs in one domain and against the engine that really runs."""

import numpy as np
import pytest

from coupling.cases.cost_graph import ChangingGraph, cost_graph
from coupling.run.advice import advise, rough_step_seconds
from coupling.timing.lattice import lattice_case, tiles
from coupling.timing.prediction import Predictor
from coupling.timing.step_time import StepTimeSearch
from coupling.timing.weights import RegionWeights
from partitioner import CostGraph, Split, partition
from simulator.case.settings import Hybrid, Settings
from simulator.costs.regions import first_excerpt, own_buses, present_excerpt, scheduled_stays
from simulator.domains.hybrid.excerpt import settings_in_emt
from simulator.engine.engine import Engine
from simulator.events.kinds import EndEmt, StartEmt, TripGenerator
from simulator.grid.islands import label_islands
from simulator.runtime.rank_group import RankGroup
from tests.coupling.timing.prices import Priced
from tests.simulator.runs import random_split


def square(side, first, last):
    """The numbers of a lattice's buses in these rows and columns."""
    return tuple((1 + np.arange(side * side).reshape(side, side)[first:last, first:last]).ravel().tolist())


def hybrid(side, buses=()):
    return lattice_case(side * side, Settings(hybrid=Hybrid(buses)))


def test_the_cost_graph_is_that_of_rms_and_a_hundred_of_emt():
    none, every = hybrid(8), hybrid(8, square(8, 0, 8))
    rms, emt = (cost_graph(lattice_case(64, each)) for each in (Settings(), settings_in_emt(every.settings)))
    np.testing.assert_array_equal(cost_graph(none).component_cost, rms.component_cost)
    np.testing.assert_allclose(cost_graph(every).bus_cost(), rms.bus_cost() + 100 * emt.bus_cost())
    np.testing.assert_allclose(cost_graph(every).edge_cost, 100 * emt.edge_cost)


@pytest.mark.parametrize("seed", range(3))
def test_the_graph_and_the_dry_run_have_what_the_engine_runs(seed):
    random = np.random.default_rng(seed)
    case = hybrid(10, tuple((1 + random.choice(100, 12, replace=False)).tolist()))
    split = random_split(case, 3, seed)
    engine, graph = Engine(case, split), cost_graph(case)
    in_emt = engine.placement.regions.run.placement
    assert graph.is_cut(split)[graph.is_equivalent].any()
    branches = in_emt.case.grid.branches
    is_cut = in_emt.bus_part[branches.from_bus] != in_emt.bus_part[branches.to_bus]
    assert np.count_nonzero(graph.is_cut(split) & (graph.edge_cost > 0)) == np.count_nonzero(is_cut)
    live = ChangingGraph(case, present_excerpt(engine)).at(engine.placement.conditions)
    np.testing.assert_allclose(live.bus_cost(), graph.bus_cost())
    calibration = Priced(case.settings)
    foreseen = StepTimeSearch(case, graph, 3, calibration).step_time(split, 1)
    found = Predictor(calibration, RankGroup()).stepping(engine)
    assert foreseen.regions[0].seconds == pytest.approx(found.regions[0].seconds)
    assert sum(found.stages().values()) == pytest.approx(found.seconds)


def test_the_factors_of_both_domains_are_counted():
    made = [Engine(case, tiles(case, 1)).measurements().factorisations for case in (hybrid(8), hybrid(8, (1, 2)))]
    assert made[0].tolist() == [1] and made[1] >= 2


def test_only_the_grids_own_branches_count_as_cut(tmp_path):
    case = hybrid(8, square(8, 2, 6))
    split, branches = random_split(case, 3, 0), case.grid.branches
    own = np.count_nonzero(split[branches.from_bus] != split[branches.to_bus])
    halves = branches.from_bus // 32 != branches.to_bus // 32
    cost_graph(case).save(tmp_path / "graph.json")
    engine = Engine(case, split)
    live = ChangingGraph(case, present_excerpt(engine)).at(engine.placement.conditions)
    for graph in (CostGraph.load(tmp_path / "graph.json"), live):
        assert Split.of(graph, split).cut_branches == own < graph.is_cut(split).sum()
        assert Split.of(graph, np.arange(64) // 32, "cut-size").energy == np.count_nonzero(halves)


def test_a_unit_that_trips_leaves_the_graph_in_both_domains():
    case = hybrid(8, square(8, 0, 8))
    bus = case.grid.generators.bus[1]
    engine = Engine(case, tiles(case, 1), events=[TripGenerator(0.0, int(bus) + 1)])
    engine.apply_due_events()
    lost = (
        cost_graph(case).bus_cost()
        - ChangingGraph(case, present_excerpt(engine)).at(engine.placement.conditions).bus_cost()
    )
    in_rms = cost_graph(hybrid(8))
    assert np.flatnonzero(lost).tolist() == [bus]
    assert lost[bus] > 30 * in_rms.component_cost[in_rms.component_bus == bus].sum()


@pytest.mark.parametrize(("first", "last", "parts"), [(14, 17, 1), (0, 15, 2)], ids=["small", "large"])
def test_a_small_region_stays_whole_and_a_large_one_is_shared_as_the_grid_is(first, last, parts):
    case = hybrid(30, square(30, first, last))
    calibration = Priced(case.settings)
    split, time = StepTimeSearch(case, cost_graph(case), 2, calibration).best(effort=0.2)
    excerpt = first_excerpt(case)
    assert len(set(split.assignment[excerpt.buses])) == parts
    assert time.work.max() < 1.15 * time.work.mean()
    (in_emt,) = time.regions
    assert in_emt.work.max() < 1.15 * in_emt.work.sum() / parts and bool(in_emt.communication) == (parts > 1)
    weights = RegionWeights(excerpt, 2, calibration)
    assert weights.time(split.assignment, 2, weights.loads()).seconds == pytest.approx(in_emt.seconds, rel=0.35)


def test_parts_that_are_to_be_connected_are_so_through_a_region():
    case = hybrid(30, square(30, 8, 22))
    graph = cost_graph(case)
    split = StepTimeSearch(case, graph, 3, Priced(case.settings)).split(connected=True, effort=0.2)
    kept = graph.edges[~graph.is_cut(split.assignment) & ~graph.is_equivalent]
    assert len(set(label_islands(len(graph), *kept.T))) == 3


def test_an_equivalent_branch_connects_no_part():
    path = CostGraph(range(4), [], [], [(0, 1), (1, 2), (2, 3), (0, 3)], [1, 9, 1, 9], None, np.arange(4) == 3)
    assert partition(path, 2, "cut + 100*size").assignment.tolist() == [0, 1, 1, 0]
    split = partition(path, 2, "cut + 100*size", connected=True)
    assert (split.assignment.tolist(), split.energy, split.cut_branches) == ([0, 0, 1, 1], 18, 1)


def test_the_prediction_weighs_a_region_by_its_share_of_the_run(monkeypatch):
    monkeypatch.setattr("coupling.timing.prediction.probes", lambda group, count: np.ones(1))
    monkeypatch.setattr(Priced, "reference", 1.0)
    buses = square(8, 0, 4)

    def predicted(case, *events):
        predictor, engine = Predictor(Priced(case.settings), RankGroup()), Engine(case, tiles(case, 1), events=events)
        time = predictor.of_run(engine, 4.0)
        return time.seconds - time.stages()["events"]

    never, always = predicted(hybrid(8)), predicted(hybrid(8, buses))
    assert always > 30 * never
    assert predicted(hybrid(8), StartEmt(1.0, buses), EndEmt(2.0, buses)) == pytest.approx(
        0.75 * never + 0.25 * always, rel=0.01
    )
    assert predicted(hybrid(8, buses), EndEmt(3.0, buses), StartEmt(5.0, buses)) == pytest.approx(
        0.25 * never + 0.75 * always, rel=0.01
    )


@pytest.mark.parametrize(
    ("first", "later", "repartitions", "ranks"),
    [(0, 0, True, 1), (20, 0, False, 2), (2, 0, False, 1), (0, 20, True, 2), (0, 20, False, 1)],
)
def test_ranks_are_advised_for_a_large_region_that_can_be_shared(monkeypatch, first, later, repartitions, ranks):
    monkeypatch.setattr("coupling.run.advice.free_cores", lambda: 2)
    case = hybrid(30, square(30, 0, first))
    stays = scheduled_stays(case, [StartEmt(1.0, square(30, 0, later))] if later else [], 0.0, 100.0)
    assert advise(case, Priced(case.settings), 20_000, None, 0.1, stays, repartitions).ranks == ranks


def test_a_turn_costs_the_requests_of_all_ranks_and_a_region_is_shared_only_if_that_pays_too():
    case = hybrid(30, square(30, 5, 25))
    excerpt, calibration = first_excerpt(case), Priced(case.settings)

    def shares(**requests):
        calibration.store.entries["rms sparse turns of 2 ranks"] = requests
        split = StepTimeSearch(case, cost_graph(case), 2, calibration).split(effort=0.2)
        return len(set(split.assignment[own_buses(excerpt)])) > 1

    assert shares(alone=1e-2, shared=1e-2) and not shares(alone=1e-2, shared=2e-2)
    one, two = rough_step_seconds(case, calibration, [1, 2], scheduled_stays(case, [], 0.0, 1.0))
    assert two - one == pytest.approx(1e-2, rel=0.01)


def test_emt_is_calibrated_only_for_a_region_and_no_hybrid_run_is_held_against_the_calibration():
    def entries(case):
        calibration = Priced(case.settings)
        StepTimeSearch(case, cost_graph(case), 2, calibration)
        return {name.split()[0] for name in calibration.store.entries}

    assert entries(hybrid(8, (1, 2))) - entries(hybrid(8)) == {"emt"}
    case = hybrid(8, (1, 2))
    predictor, engine = Predictor(Priced(case.settings), RankGroup()), Engine(case, tiles(case, 1))
    predictor.of_run(engine, 0.5)
    engine.advance(0.5)
    assert predictor.review(engine) is None
