"""Each lane gives what an ordinary engine gives alone, which is the independent answer here."""

import functools

import numpy as np
import pytest

from gridtear_common.errors import ComputationError
from simulator.domains.signals import Reading, Selection
from simulator.engine.engine import Engine
from simulator.events.kinds import (
    CloseGenerator,
    Fault,
    ScaleLoad,
    StepReference,
    TripBranch,
    TripBus,
    TripGenerator,
)
from simulator.kernels.program import LANES
from simulator.lanes import plants
from simulator.lanes.convoy import Convoy
from tests.simulator.models.excitation.excitation_records import EXCITERS, MACHINES, STABILISERS
from tests.simulator.models.excitation.excitation_records import RECORDS as EXCITATION
from tests.simulator.models.harness import changed, named
from tests.simulator.models.inverters.plant_records import RECORDS as PLANTS
from tests.simulator.runs import make_case
from tests.support import write_raw

RECORDS = EXCITATION | PLANTS
GOVERNORS = list(PLANTS)[: list(PLANTS).index("REGCA1")]
RING = [(bus, bus % 12 + 1) for bus in range(1, 13)]
LINES = [*RING, (2, 7), (6, 11), (4, 13), (13, 14), (10, 15), (8, 16)]  # loads hang on 4, and units on 8 and 10
UNITS = {
    1: ["GENROU", "ESST4B", "GGOV1", changed(RECORDS["IEEEST"], MODE=5, BUSR=7, KS=0.5)],  # it measures a remote bus
    5: ["GENROU", changed(RECORDS["SEXS"], TE=0.001), "TGOV1"],  # which takes sub-steps
    9: ["GENSAL", "IEEET1", "HYGOV"],
    15: ["GENROU", "SEXS", changed(RECORDS["TGOV1"], T2=0, T3=0)],
    16: ["GENROU", "SEXS"],
}
LOADS = [bus for bus in range(1, 17) if bus not in UNITS]
UNTIL = 1.5


def mixed_case(folder, units=UNITS, ideal=(), **options):
    write_raw(
        folder / "mixed.raw",
        [f"{bus},'',230,{3 if bus == 1 else 2 if bus in units else 1},1,1,1,1.0,0.0" for bus in range(1, 17)],
        [f"{bus},'1',1,1,1,{20 + bus},8,0,0,0,0,1" for bus in LOADS],
        [f"{bus},'1',62,0,200,-200,1.02,0,120,0,{0.25 * (bus not in ideal)},0,0,1,1,100,110,0" for bus in units],
        [f"{first},{second},'1',0.005,0.06,0.02,70,0,0,0,0,0,0,1" for first, second in LINES],
    )
    records = ((bus, RECORDS.get(model, model)) for bus, models in units.items() for model in models)
    lines = (
        f"{bus} '{each.split()[0]}' 1 {' '.join(f'{v:g}' for v in named(each).values())} /\n" for bus, each in records
    )
    (folder / "mixed.dyr").write_text("".join(lines))
    return make_case(folder / "mixed.raw", folder / "mixed.dyr", **options)


def random_events(random):
    """A fault, on a step or between two, and whatever clears it."""
    at = random.choice([0.1, 0.1337])
    duration = random.choice([0.05, 0.12, 0.6])
    line = LINES[random.integers(len(LINES))]
    unit, load = (int(random.choice(each)) for each in ([5, 9, 15], LOADS))
    faults = [
        Fault(at, line[0], duration, x=10 ** random.uniform(-5, -1)),
        Fault(at, line[1], duration),
        Fault(at, line[1], duration, phases="a"),
        Fault(at, None, duration, x=0.01, from_bus=line[0], to_bus=line[1], along=0.3),
        Fault(at, load, duration, x=0.0),
    ]
    later = at + duration
    others = [
        [],
        [TripBranch(later, *line)],
        [TripBranch(later, *LINES[random.integers(14, 18)])],
        [TripBranch(later, 2, 3), TripBranch(later, 3, 4), ScaleLoad(0.9, load, 0.7)],
        [TripBus(later, load)],
        [TripGenerator(later, unit)],
        [TripGenerator(later, unit), CloseGenerator(1.0, unit)],
        [StepReference(later, unit, "vref", 0.03), StepReference(0.8, unit, "pref", -0.01)],
    ]
    return [faults[random.integers(len(faults))], *others[random.integers(len(others))]]


class Logbook:
    """A watcher of every bus's voltage, and of all that the units publish."""

    every = 0.015

    def __init__(self, engine):
        of_units = engine.catalogue.choose(engine.signal_names).readings
        of_units = of_units.pick(np.flatnonzero(np.isin(of_units.reading, [Reading.DEVICE, Reading.STATE])))
        buses = np.append(np.arange(engine.case.own_buses), [3, 12, 13])  # so that they fill no whole vectors
        self.signals = Selection.joined(*(part.pick(buses) for part in engine.placement.domain.phasors()), of_units)
        self.rows = []

    def watch(self, times, values):
        self.rows.append(np.column_stack([times, values]))

    def note_switching(self, time, is_scheduled):
        pass

    def snapshot(self):
        return {}

    def restore(self, snapshot):
        self.rows = []


class Runner:
    def __init__(self, case, group=None):
        self.engine = Engine(case, np.zeros(case.own_buses, dtype=int), group)
        self.logbook = Logbook(self.engine)
        self.engine.add_watchers({"logbook": self.logbook})
        self.first = self.engine.snapshot()

    def run(self, number, events):
        """Its number, its rows, and all else that it tells."""
        engine, problem = self.engine, None
        engine.rewind(self.first, events)
        try:
            engine.advance(UNTIL)
        except ComputationError as error:
            problem = str(error)
        trips = [trip[:5] for trip in engine.trips]
        told = {"trips": trips, "warnings": engine.warnings, "divided": engine.step_watch.divided_steps}
        return number, np.concatenate(self.logbook.rows), told | {"problem": problem}


def in_lanes(case, listed):
    """The outcomes in the list's order, and the share of the steps that were taken in lanes."""
    convoy = Convoy(case)
    runners = [Runner(case, convoy.group(lane)) for lane in range(LANES)]
    convoy.set_up()
    outcomes = []
    for number, events in enumerate(listed):
        while not convoy.free_lanes:
            outcomes += convoy.advance()
        lane = convoy.free_lanes[0]
        convoy.start(lane, functools.partial(runners[lane].run, number, events))
    while ended := convoy.advance():
        outcomes += ended
    share = convoy.steps_together / (convoy.steps_together + convoy.steps_alone)
    return [outcome[1:] for outcome in sorted(outcomes, key=lambda outcome: outcome[0])], share


def assert_as_alone(case, listed):
    """Gives what each told, and the share of the lanes."""
    outcomes, share = in_lanes(case, listed)
    for events, (rows, told) in zip(listed, outcomes, strict=True):
        _, expected_rows, expected = Runner(case).run(0, events)
        assert told == expected, events
        np.testing.assert_allclose(rows, expected_rows, rtol=1e-8, atol=1e-8, err_msg=str(events))
    return [told for _, told in outcomes], share


@pytest.fixture
def every_plant_is_joined(monkeypatch):
    monkeypatch.setattr(plants, "FEWEST_PLANTS", 1)


def joined_buses(case):
    kinds = plants.kinds_of(Runner(case).engine.placement.own.devices, case.tables)
    assert sorted(np.concatenate([each.members.ravel() for each in kinds])) == list(range(sum(map(len, case.tables))))
    return sorted(1 + bus for each in kinds if len(each.members) > 1 for bus in case.units.bus[each.units].tolist())


def test_many_plants_of_one_kind_are_joined_and_keep_their_own_parameters(tmp_path):
    alike = {bus: ["GENROU", changed(RECORDS["SEXS"], K=20 + 5 * bus), "GGOV1", "IEEEST"] for bus in range(1, 10)}
    case = mixed_case(tmp_path, alike | {15: ["GENROU", "SEXS", "TGOV1"]})
    assert joined_buses(case) == list(alike)
    listed = [[Fault(0.1, 12, 0.1)], [TripGenerator(0.1, 3)], [StepReference(0.1, 7, "vref", 0.03)]]
    assert assert_as_alone(case, listed)[1] > 0.95


def test_a_plant_with_sub_steps_or_two_machines_is_not_joined(tmp_path, every_plant_is_joined):
    turbine = changed(RECORDS["IEEEG1"], BUS2=16, ID2=1, K1=0.25, K2=0.25, K3=0.25, K4=0.25, K5=0, K6=0, K7=0, K8=0)
    case = mixed_case(tmp_path, UNITS | {15: ["GENROU", "SEXS", turbine]})
    assert joined_buses(case) == [1, 9]


@pytest.mark.parametrize(("seed", "protection"), [(0, "none"), (1, "typical")])
def test_any_contingency_gives_in_a_lane_what_it_gives_alone(tmp_path, every_plant_is_joined, seed, protection):
    random = np.random.default_rng(seed)
    case = mixed_case(tmp_path, protection=protection, metered=range(16))
    assert any(table.substeps.any() for table in case.tables)
    told, share = assert_as_alone(case, [*(random_events(random) for _ in range(30)), [Fault(0.1, 9, 1.0)]])
    assert 0.7 < share < 1
    assert len({each["divided"] for each in told}) > 10
    warnings = " ".join(warning for each in told for warning in each["warnings"])
    assert "went dead" in warnings and (protection == "typical" or "lost synchronism" in warnings)
    assert any(each["trips"] for each in told) == (protection == "typical")


@pytest.mark.parametrize("protection", ["none", "typical"])
def test_a_lane_does_not_depend_on_its_neighbours_to_the_last_digit(tmp_path, every_plant_is_joined, protection):
    random = np.random.default_rng(2)
    case = mixed_case(tmp_path, protection=protection, metered=range(16))
    listed = [random_events(random) for _ in range(12)]
    forwards, backwards = in_lanes(case, listed)[0], in_lanes(case, listed[::-1])[0]
    np.testing.assert_equal(forwards, backwards[::-1])
    np.testing.assert_equal(in_lanes(case, listed[5:6])[0], forwards[5:6])


def test_an_ideal_source_swaps_rows_of_the_factors_that_lanes_share(tmp_path):
    case = mixed_case(tmp_path, UNITS | {1: ["GENCLS H=0 D=0"]}, ideal=[1])
    listed = [
        [Fault(0.1, bus, 0.1), TripBranch(0.2, *line)] for bus, line in ((2, (1, 2)), (12, (12, 1)), (4, (4, 13)))
    ]
    assert assert_as_alone(case, listed)[1] > 0.95


@pytest.mark.parametrize("models", [["REGFMA1"], ["REGCA1", "REECB1"]])
def test_inverters_give_what_they_give_alone(tmp_path, models):
    """Where their currents are iterated, in the ordinary loop."""
    random = np.random.default_rng(3)
    case = mixed_case(tmp_path, UNITS | {16: models})
    _, share = assert_as_alone(case, [random_events(random) for _ in range(4)])
    assert (share == 0) == any(table.plan.iterated for table in case.tables)


def test_a_step_that_is_too_long_is_blamed_as_it_is_alone(tmp_path, every_plant_is_joined):
    case = mixed_case(tmp_path, step=0.02, step_control="fixed")
    told, share = assert_as_alone(case, [[Fault(0.1, bus, 0.4)] for bus in (1, 5, 9)] + [[]])
    assert any("too long" in str(each["warnings"]) for each in told) and 0 < share < 1


def test_a_lane_diverges_as_it_does_alone_and_takes_no_other_with_it(tmp_path):
    case = mixed_case(tmp_path, UNITS | {16: ["GENCLS H=1 D=-400"]})
    told, share = assert_as_alone(case, [[Fault(0.02, 8, 0.1)], [TripGenerator(0.0, 16)], [Fault(0.03, 3, 0.1)]])
    assert [bool(each["problem"]) for each in told] == [True, False, True] and share > 0.5


@pytest.mark.parametrize("group", range(4))
@pytest.mark.parametrize("fewest_plants", [1, 100])
def test_every_exciter_stabiliser_and_governor_runs_in_a_lane(tmp_path, monkeypatch, group, fewest_plants):
    """Joined and not. Each has some parameters of 0 or 1, which are folded into its kernel."""
    monkeypatch.setattr(plants, "FEWEST_PLANTS", fewest_plants)
    kinds = [list(each)[group::4] for each in (MACHINES, EXCITERS, STABILISERS, GOVERNORS)]
    units = {bus: [each[bus % len(each)] for each in kinds] for bus in range(1, 1 + max(map(len, kinds)))}
    assert assert_as_alone(mixed_case(tmp_path, units), [[Fault(0.1, bus, 0.1)] for bus in (3, 14)])[1] > 0.95
