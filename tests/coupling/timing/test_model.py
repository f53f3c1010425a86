"""The model of a step, against sums made by hand and against the engine that really runs."""

from dataclasses import replace

import numpy as np
import pytest

from coupling.run.advice import advise
from coupling.timing.lattice import lattice_case, tiles
from coupling.timing.model import SWINGING, StepTime, wires_of
from coupling.timing.prediction import Predictor
from simulator.case.settings import Settings
from simulator.costs.dry_run import DryRun
from simulator.costs.inventory import inventory_of
from simulator.engine.engine import Engine
from simulator.events.kinds import Fault, StepReference, TripGenerator
from simulator.runtime.rank_group import RankGroup
from tests.coupling.timing.prices import BLOCK, ENTRY, Priced
from tests.simulator.runs import make_case, random_split

MESSAGES = {"latency": 1e-6, "double": 0.0}


def test_ranks_exchange_once_so_one_stages_lead_makes_up_for_anothers_lag():
    time = StepTime(np.array([5.0, 1.0]), np.array([2.0, 4.0]), np.array([1.0, 1.0]), 0.5, 0.25)
    assert (time.seconds, time.idle) == (8.75, 1.0)
    assert sum(time.stages().values()) == time.seconds
    assert time.at_pace(np.array([1.0, 2.0])).seconds == 12.75


@pytest.mark.parametrize("domain", ["rms", "emt"])
@pytest.mark.parametrize("network", ["sparse", "dense"])
def test_a_dry_run_finds_what_the_engine_runs(domain, network):
    case = lattice_case(64, Settings(5e-5, network=network, domain=domain))
    split = random_split(case, 3)
    live = inventory_of(Engine(case, split))
    foreseen = DryRun(case).inventory(split, 1)
    assert (live.links, live.devices) == (foreseen.links, foreseen.devices)
    np.testing.assert_array_equal(live.networks[0].tally, foreseen.networks[0].tally)


@pytest.mark.parametrize(("method", "solves"), [("heun", 2), ("euler", 1)])
def test_a_dense_step_costs_what_its_sizes_say(method, solves):
    case = lattice_case(144, Settings(method=method, network="dense"))
    split = (np.arange(144) >= 48).astype(int)
    time = Priced(case.settings).step_time(DryRun(case).inventory(split, 2), MESSAGES)
    np.testing.assert_allclose(time.network, [solves * ENTRY * size * (size - 1) for size in (48, 96)])
    machines = np.bincount(split[case.grid.generators.bus])
    programs = sum(
        bool(each) for table in case.tables for each in (table.plan.feed, table.plan.observe, table.plan.advance)
    )
    np.testing.assert_allclose(time.components, solves * BLOCK * programs * np.ceil(machines / 8))
    assert time.communication == pytest.approx(solves * 2e-6)


@pytest.mark.parametrize(("cut", "latencies"), [("central", 8), ("distributed", 3)])
def test_an_exchange_costs_its_longest_chain_of_messages(cut, latencies):
    """The centre hears all questions at once, and sends seven answers in turn."""
    case = lattice_case(100, Settings(method="euler", cut=cut))
    time = Priced(case.settings).step_time(DryRun(case).inventory(tiles(case, 8), 8), MESSAGES)
    assert time.communication == pytest.approx(latencies * 1e-6)
    assert (time.central > 0) == (cut == "central")


@pytest.mark.parametrize(("parts", "ranks", "cut"), [(16, 1, "central"), (16, 16, "distributed")])
def test_auto_takes_the_cut_that_is_faster_by_the_model(parts, ranks, cut):
    seconds = {}
    for each in ("auto", "central", "distributed"):
        case = lattice_case(1600, Settings(cut=each))
        calibration = Priced(case.settings)
        dry_run = DryRun(case, prices=calibration.prices(wires_of(MESSAGES)))
        seconds[each] = calibration.step_time(dry_run.inventory(tiles(case, 4, parts // 4), ranks), MESSAGES).seconds
    assert seconds["auto"] == seconds[cut] == min(seconds.values())


def test_tripped_units_stop_costing():
    case = lattice_case(63 * 7, Settings())
    buses = case.grid.buses.number[case.grid.generators.bus].tolist()
    engine = Engine(case, tiles(case, 1), events=[TripGenerator(0.0, bus) for bus in buses[32:]])
    before = Priced(case.settings).step_time(inventory_of(engine))
    engine.apply_due_events()
    after = Priced(case.settings).step_time(inventory_of(engine))
    assert after.components == pytest.approx(before.components / 2)


def test_a_run_is_charged_for_its_output_its_events_and_its_iterations():
    case = lattice_case(100, Settings(), loads="power")
    bus = int(case.grid.buses.number[case.grid.generators.bus[0]])
    predictor = Predictor(Priced(case.settings), RankGroup())
    quiet = predictor.of_run(Engine(case, tiles(case, 1)), 1.0)
    events = [Fault(0.5, bus, 0.1), StepReference(0.7, bus, "vref", 0.01), Fault(0.8, bus, 0.05, x=0.0)]
    engine = Engine(case, tiles(case, 1), events=events)
    engine.record(["vm:1", "vm:2"], 0.01, lambda times, values: None)
    busy = predictor.of_run(engine, 1.0)
    # The probe scales all of a prediction alike, and the watched angles are a quarter of 15 values a step.
    assert quiet.events == 0
    four_updates_and_a_tearing = 4 * 1.01e-4 + 1.1e-3
    assert busy.events / busy.output == pytest.approx(four_updates_and_a_tearing / 200 / (1e-8 * (15 / 4 + 1)))
    assert (busy.network / busy.output * 4.75) / (quiet.network / quiet.output * 3.75) == pytest.approx(
        (1 + SWINGING) / 2
    )


@pytest.mark.parametrize(
    ("buses", "steps", "parts", "cores", "ranks", "reason"),
    [
        (16, 10**9, None, 8, 1, "too small"),
        (10_000, 2000, None, 8, 1, "starting ranks takes"),
        (10_000, 10**7, None, 2, 2, "on 1 rank and"),
        (10_000, 10**7, 3, 8, 3, "on 3"),
        (10_000, 10**7, 3, 2, 1, "cannot be shared equally"),
        (10_000, 10**7, 1, 8, 1, "one part"),
        (10_000, 10**7, None, 1, 1, "one core"),
    ],
)
def test_advice(monkeypatch, buses, steps, parts, cores, ranks, reason):
    monkeypatch.setattr("coupling.run.advice.free_cores", lambda: cores)
    case = lattice_case(buses, Settings())
    advice = advise(case, Priced(case.settings), steps, parts, read_seconds=0.1)
    assert advice.ranks == ranks and reason in advice.reason


def test_the_distributed_cut_is_advised_more_ranks_than_the_central_one(monkeypatch):
    monkeypatch.setattr("coupling.run.advice.free_cores", lambda: 256)
    cases = (lattice_case(40_000, Settings(cut=cut)) for cut in ("central", "auto"))
    central, auto = (advise(case, Priced(case.settings), 10**7, None, 0.1).ranks for case in cases)
    assert auto >= 2 * central > 2


def test_with_very_many_cores_the_cut_and_the_messages_hold_the_advice_back(monkeypatch):
    monkeypatch.setattr("coupling.run.advice.free_cores", lambda: 1024)
    case = replace(make_case("case300"), settings=Settings(network="dense"))
    assert 1 < advise(case, Priced(case.settings), 10**7, None, 0.1).ranks < 64
