"""Users' models on loads, branches, buses, shunts and generators, against the same thing done another way."""

import numpy as np
import pytest

from gridtear.modelling import (
    BranchRelay,
    BusRelay,
    CompositeLoad,
    Element,
    GeneratorRelay,
    Label,
    Load,
    LoadRelay,
    Parameter,
    Phasor,
    ShuntRelay,
    parameter,
)
from gridtear_common.errors import ComputationError, InputError
from simulator.case.workload import workload
from simulator.engine.engine import Engine
from simulator.events.kinds import CloseBranch, Fault, ScaleLoad, TripBranch, TripGenerator
from simulator.models.model import trace_of
from tests.simulator.equipment.rigs import INFINITE_BUS, deeds, rig, watched
from tests.simulator.runs import make_case, random_split, simulate
from tests.simulator.small_grids import two_area_case

VOLTAGES = ["vm:2", "vm:3", "vm:4"]
DOMAINS = pytest.mark.parametrize(("domain", "step", "tolerance"), [("rms", 0.005, 1e-9), ("emt", 1e-4, 1e-3)])


class RECLOSER(BranchRelay):
    pickup: Parameter = parameter("V1", "pu", "")
    dead_time: Parameter

    def protect(self, near):
        opens = self.held("low", near.magnitude < self.pickup, 0.05)
        self.trip(when=opens)
        self.close(when=self.held("dead", self.latched("opened", opens), self.dead_time), cause="{dead_time:g} s")


class TAPS(BranchRelay):
    moves: Parameter

    def protect(self, near):
        ratio = self.memory("ratio", self.start_ratio)
        moves = self.held("wait", ratio > self.start_ratio - 0.01 * (self.moves - 0.5), 0.05, repeats=True)
        self.remember(ratio, ratio - 0.01 * moves)
        self.move_tap(-0.01, when=moves)
        self.record("ratio", ratio)


class BLOCKS(ShuntRelay):
    def protect(self, near):
        self.move_shunt(self.start_susceptance, when=self.time >= 0.049)
        self.trip(when=self.held("late", 1.0, 0.5))


class SCHEME(BusRelay):
    load_bus: Parameter
    load_id: Label

    def protect(self, near):
        load = Element("load", ("load_bus", "load_id"))
        self.trip(self.held("first", 1.0, 0.1), element=load)
        self.close(self.held("second", 1.0, 0.2), element=load)
        self.shed(0.6, self.held("third", 1.0, 0.3))
        self.trip(self.held("last", 1.0, 0.4))


class OVERSPEED(GeneratorRelay):
    limit: Parameter

    def protect(self, near):
        self.trip(when=self.read("speed") > self.limit)


class RECOVERS(Load):
    """Its admittance moves until it draws its first power again."""

    time_constant: Parameter = 0.1

    def current(self, voltage):
        size = self.state("size", 1.0)
        self.derive(
            size, (1.0 - size * voltage.squared_magnitude / voltage.start.squared_magnitude) / self.time_constant
        )
        self.record("size", size)
        return self.start_admittance * voltage * size


class FEEDERBL(CompositeLoad):
    reactance: Parameter
    share: Parameter

    def assemble(self, bus):
        end = self.feeder(bus, Phasor(0.0, self.reactance), tap=0.98, susceptance=0.02)
        self.attach(end, "motor", RECOVERS, end.power * self.share, time_constant=0.05)


class DROP(LoadRelay):
    def protect(self, near):
        self.shed(0.5, when=self.held("first", 1.0, 0.1))
        self.trip(when=self.held("second", 1.0, 0.2))


@pytest.mark.parametrize("parts", [1, 4])
def test_a_trip_and_a_reclosure_equal_the_same_events_on_a_schedule(tmp_path, parts):
    fault = Fault(0.1, 2, 0.08, x=0.05)
    case = rig(tmp_path, [INFINITE_BUS, "2 'RECLOSER' 1 '2' 0.8 0.3 /"], RECLOSER)
    ordered = watched(case, VOLTAGES, [fault], 0.6, parts)
    assert [trip[:4] for trip in ordered.engine.trips] == [
        (0.15, "RECLOSER", "branch 2:1:2", "V1 = 0.8, dead_time = 0.3"),
        (0.445, "RECLOSER", "branch 2:1:2", "0.3 s"),
    ]
    events = [fault, TripBranch(0.15, 1, 2, "2"), CloseBranch(0.445, 1, 2, "2")]
    scheduled = watched(rig(tmp_path, [INFINITE_BUS]), VOLTAGES, events, 0.6)
    np.testing.assert_array_equal(ordered.time, scheduled.time)
    np.testing.assert_allclose(ordered.values, scheduled.values, rtol=0, atol=1e-12)


def test_one_record_puts_a_relay_on_every_branch_of_a_bus_or_of_the_system(tmp_path):
    for head, ends in (("2 'RECLOSER' * *", "2:1:1 2:1:2 2:3:1 2:4:1"), ("0 'RECLOSERAL' * '1'", "2:3:1 2:4:1")):
        case = rig(tmp_path, [INFINITE_BUS, f"{head} 0.8 9 /"], RECLOSER)
        engine = watched(case, VOLTAGES, [Fault(0.1, 2, 0.08)], 0.3).engine
        assert [trip.what for trip in engine.trips] == [f"branch {end}" for end in ends.split()]


def with_admittances_of(case, ratio=1.0, susceptance=0.1):
    """The voltages of buses 2 to 4, by one dense solve with the loads' first admittances."""
    drawn = np.array([0.2 - 0.05j, 0.4 - 0.12j, 0.4 - 0.1j]) / np.abs(case.point.voltage[1:4]) ** 2
    lines, transformer, tie = 1 / (0.01 + 0.1j) + 1 / (0.02 + 0.2j), 1 / (0.005 + 0.1j), 1 / 0.05j
    matrix = np.diag(
        drawn + np.array([lines + 0.03j + transformer / ratio**2 + tie, transformer + 1j * susceptance, tie])
    )
    matrix[0, 1:] = matrix[1:, 0] = -transformer / ratio, -tie
    return np.abs(np.linalg.solve(matrix, [lines, 0, 0]))


@DOMAINS
@pytest.mark.parametrize("parts", [1, 4])
def test_a_tap_moves(tmp_path, parts, domain, step, tolerance):
    case = rig(tmp_path, [INFINITE_BUS, "3 'TAPS' 2 '1' 3 /"], TAPS, domain=domain, step=step)
    traces = watched(case, [*VOLTAGES, "ratio:3:2:1", "p:2:3:1", "p:3:2:1"], until=0.4, parts=parts)
    assert deeds(traces.engine) == [(at, "move_tap", "branch 3:2:1") for at in (0.05, 0.1, 0.15)]
    np.testing.assert_allclose(traces.values[-1, :4], [*with_admittances_of(case, ratio=0.97), 0.97], atol=tolerance)
    assert 0 < traces.values[-1, 4:].sum() < 0.002  # its losses


@DOMAINS
def test_a_shunt_gains_a_block_and_is_switched_off(tmp_path, domain, step, tolerance):
    case = rig(tmp_path, [INFINITE_BUS, "3 'BLOCKS' C /"], BLOCKS, domain=domain, step=step)
    traces = watched(case, VOLTAGES, until=1.0)
    assert [each[1:] for each in deeds(traces.engine)] == [("move_shunt", "shunt 3:C"), ("trip", "shunt 3:C")]
    for time, susceptance in ((0.495, 0.2), (1.0, 0.0)):
        found = traces.values[np.searchsorted(traces.time, time)]
        np.testing.assert_allclose(found, with_admittances_of(case, susceptance=susceptance), atol=tolerance)


def test_a_model_on_a_bus_acts_on_it_and_on_a_load_elsewhere(tmp_path):
    case = rig(tmp_path, [INFINITE_BUS, "3 'SCHEME' 1 4 '1' /"], SCHEME, loads="power")
    traces = watched(case, ["p:2:4:1", "p:3:2:1", "vm:3"], until=0.5, parts=2)
    assert [each[1:] for each in deeds(traces.engine)] == [
        *(("trip", "load 4:1"), ("close", "load 4:1"), ("shed", "bus 3"), ("trip", "bus 3"))
    ]
    found = traces.values[np.searchsorted(traces.time, [0.15, 0.25, 0.35, 0.45])]
    np.testing.assert_allclose(found[:, :2], [[0, -0.4], [0.4, -0.4], [0.4, -0.16], [0.4, 0]], atol=1e-5)
    assert found[-1, 2] == 0


def test_a_relay_trips_its_generator_a_step_after_the_speed_has_passed_its_limit(tmp_path):
    plain = two_area_case(tmp_path)
    with (tmp_path / "small.dyr").open("a") as file:
        file.write("4 'OVERSPEED' 1 1.003 /\n")
    fault = Fault(0.1, 4, 0.2)
    case = make_case(tmp_path / "small.raw", tmp_path / "small.dyr", models={"OVERSPEED": OVERSPEED})
    ordered, free = simulate(case, [fault], 0.5), simulate(plain, [fault], 0.5)
    at = round(free.time[np.argmax(free.signal("speed:4:1") > 1.003)] + 0.005, 9)
    assert deeds(ordered.engine) == [(at, "trip", "generator 4:1")]
    np.testing.assert_allclose(ordered.values, simulate(plain, [fault, TripGenerator(at, 4)], 0.5).values, atol=1e-10)


def test_a_dynamic_load_starts_flat_and_recovers_its_power(tmp_path):
    case = rig(tmp_path, [INFINITE_BUS, "4 'RECOVERS' 1 0.1 /"], RECOVERS)
    traces = watched(case, ["p:4:2:1", "size:4:1"], [TripBranch(0.1, 1, 2, "1")], 2.0)
    np.testing.assert_allclose(traces.values[traces.time < 0.1], [[-0.4, 1.0]] * 20, atol=1e-9)
    assert traces.values[:, 0].max() > -0.39
    assert traces.values[-1, 0] == pytest.approx(-0.4, abs=1e-5) and not case.warnings


@DOMAINS
def test_a_composite_load_starts_flat_at_the_power_flow(tmp_path, domain, step, tolerance):
    case = rig(tmp_path, [INFINITE_BUS, "2 'FEEDERAR' * 0.3 0.6 /"], FEEDERBL, domain=domain, step=step)
    traces = watched(case, [*VOLTAGES, "size:3:A:motor"], until=0.1, parts=3)
    assert np.abs(traces.values - [*with_admittances_of(case), 1.0]).max() < 1e-8
    assert (case.own_buses, len(case.grid.buses), case.model_counts) == (4, 7, {"FEEDERAR": 3, "GENCLS": 1})
    if domain == "rms":
        assert case.grid.buses.host[workload(case).component_bus].tolist() == [0, 2, 2, 3]


def test_a_composite_load_answers_as_its_feeder_does_by_hand(tmp_path):
    case = rig(tmp_path, [INFINITE_BUS, "4 'FEEDERBL' 1 0.3 0.6 /"], FEEDERBL)
    traces = watched(case, ["vm:4", "p:4:2:1", "q:4:2:1"], [TripBranch(0.0, 1, 2, "1")], 1.5)

    def at_the_end(voltage, active, reactive):
        current = complex(-active, reactive) / (voltage / 0.98)
        end = voltage / 0.98 - 0.3j * current
        return abs(end), end * current.conjugate() + 0.02j * abs(end) ** 2

    (first_voltage, first), (voltage, last) = at_the_end(*traces.values[0]), at_the_end(*traces.values[-1])
    assert voltage < first_voltage - 0.02
    assert last == pytest.approx(first * (0.6 + 0.4 * (voltage / first_voltage) ** 2), abs=1e-5)


def test_a_composite_load_is_scaled_shed_and_tripped_as_a_whole(tmp_path):
    case = rig(tmp_path, [INFINITE_BUS, "4 'FEEDERBL' 1 0.01 1.0 /", "4 'DROP' 1 /"], FEEDERBL, DROP)
    traces = watched(case, ["p:2:4:1", "q:2:4:1"], [ScaleLoad(0.0, 4, 0.5)], 0.3)
    found = traces.values[np.searchsorted(traces.time, [0.095, 0.195, 0.3])]
    np.testing.assert_allclose(found[:, 0], [0.2, 0.1, 0], atol=2e-3)
    assert abs(found[-1, 1]) < 1e-9 and not traces.engine.warnings


@pytest.mark.parametrize(("domain", "step"), [("rms", 0.005), ("emt", 1e-4)])
@pytest.mark.parametrize("time", [0.05, 0.075, 0.1, 0.2])
def test_timers_orders_taps_and_trips_survive_a_resume_and_a_repartition(tmp_path, time, domain, step):
    """At 0.05, 0.1 and 0.2 an order has been raised, and is still to be carried out."""
    records = [INFINITE_BUS, "3 'TAPS' 2 '1' 3 /", "3 'BLOCKS' C /", "4 'FEEDERBL' 1 0.3 0.6 /", "4 'DROP' 1 /"]
    case = rig(tmp_path, records, TAPS, BLOCKS, FEEDERBL, DROP, domain=domain, step=step, metered=[1])
    names = [*VOLTAGES, "f:2", "p:2:3:1"]
    whole, first = watched(case, names, until=0.25), watched(case, names, until=time).engine
    resumed = Engine(case, random_split(case, 3))
    resumed.restore(first.snapshot())
    first.retear(random_split(case, 2))
    for engine in (resumed, first):
        engine.advance(0.25)
        assert engine.trips == whole.engine.trips and len(engine.trips) == 6
        np.testing.assert_allclose(engine.read(names), whole.values[-1], rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("base", "protect", "message"),
    [
        (LoadRelay, lambda self, near: self.move_tap(0.1, near.magnitude), r"move_tap\(\) cannot act on a load"),
        (BusRelay, lambda self, near: self.trip(abs(near.current)), "only a relay on a branch has a current"),
        (BusRelay, lambda self, near: self.trip(near.magnitude, "{limit}"), "cannot be filled in from its fields"),
        (BusRelay, lambda self, near: self.trip(near.magnitude, "", Element("load", ("a",))), "by 2 of its fields"),
    ],
)
def test_a_relay_that_asks_the_impossible_is_refused(base, protect, message):
    with pytest.raises(InputError, match=message):
        trace_of(type("WRONG", (base,), {"protect": protect}))


def test_the_tap_of_a_line_cannot_be_moved(tmp_path):
    with pytest.raises(InputError, match=r"line 2: TAPS at 2:4:1: .* no transformer"):
        rig(tmp_path, [INFINITE_BUS, "2 'TAPS' 4 '1' 3 /"], TAPS)


def relay(name, base, protect):
    return type(name, (base,), {"protect": protect})


def test_a_share_that_leaves_its_range_during_the_run_is_an_error(tmp_path):
    model = relay("GREEDY", LoadRelay, lambda self, near: self.shed(-self.time, self.held("late", 1.0, 0.1)))
    with pytest.raises(ComputationError, match=r"GREEDY ordered a share of -0.\d+ of load 3:A"):
        watched(rig(tmp_path, [INFINITE_BUS, "3 'GREEDY' A /"], model), VOLTAGES)


def test_a_timer_shorter_than_the_step_still_repeats(tmp_path):
    model = relay("NIBBLE", LoadRelay, lambda self, near: self.shed(0.01, self.held("due", 1.0, 0.0, repeats=True)))
    engine = watched(rig(tmp_path, [INFINITE_BUS, "3 'NIBBLE' A /"], model), VOLTAGES, until=0.04).engine
    assert [trip.at for trip in engine.trips] == [0.005, 0.015, 0.025, 0.035]


def test_a_relay_cannot_close_what_it_stops_with():
    with pytest.raises(InputError, match="stops with its load"):
        trace_of(relay("BACK", LoadRelay, lambda self, near: self.close(near.magnitude > 0.9)))


def test_no_recorded_signal_hides_another(tmp_path):
    def recording(name, base, signal):
        return relay(name, base, lambda self, near: self.record(signal, near.magnitude))

    case = rig(tmp_path, [INFINITE_BUS, "3 'ONE' 1 /", "3 'ONE' 2 /"], recording("ONE", BusRelay, "seen"))
    assert np.ptp(watched(case, ["seen:3", "seen:3#2", "vm:3"], until=0.01).values) < 1e-12
    with pytest.raises(InputError, match="'vm' is the network's"):
        watched(rig(tmp_path, [INFINITE_BUS, "3 'ONE' 1 /"], recording("ONE", BusRelay, "vm")), VOLTAGES)
    both = recording("ONE", LoadRelay, "seen"), recording("TWO", LoadRelay, "seen")
    with pytest.raises(InputError, match="ONE and TWO both record 'seen'"):
        watched(rig(tmp_path, [INFINITE_BUS, "3 'ONE' A /", "3 'TWO' A /"], *both), VOLTAGES)
