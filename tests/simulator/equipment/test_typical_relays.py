"""The relays of `protection`, against instants that the traces or a formula give."""

import numpy as np
import pytest

from gridtear_common.errors import InputError
from simulator.case.settings import Settings
from simulator.domains.building import build_case
from simulator.events.kinds import CloseBranch, Fault, ScaleLoad, TripBranch
from simulator.grid.power_flow.solve import solve_power_flow
from simulator.grid.read import read_dynamics, read_grid
from simulator.kernels.phasors import Phasor
from simulator.kernels.trace import Element
from simulator.models.loads.composite import CompositeLoad
from simulator.models.loads.load import Load
from simulator.models.model import Label, Parameter
from simulator.models.relays.relay import BranchRelay, BusRelay
from tests.coupling.running import write_case
from tests.simulator.equipment.rigs import INFINITE_BUS, deeds, rig, watched
from tests.simulator.runs import make_case, simulate, start
from tests.support import write_raw

MACHINE = "1 'GENCLS' 1 5 0 /"
SCAN = 0.04
LOADS = ["load 2:1", "load 3:A", "load 3:B", "load 4:1"]


def of_model(traces, model):
    return [trip for trip in traces.engine.trips if trip.model == model]


@pytest.mark.parametrize("step", [0.005, 1 / 120])
def test_every_load_sheds_three_stages_and_then_the_generator_trips(tmp_path, step):
    case = rig(tmp_path, [MACHINE], source=0.1, metered=[2], protection="typical", ratings=(0, 0), step=step)
    traces = watched(case, ["f:3"], [ScaleLoad(0.1, 4, 3.0)], 6.0)

    def crossing(hertz):
        return traces.time[np.argmax(traces.signal("f:3") < hertz)]

    shed = of_model(traces, "FrequencyShedding")
    assert [(trip.what, trip.cause, trip.amount) for trip in shed] == [
        (load, f"frequency under {hertz} Hz", 0.1) for hertz in (59.3, 58.9, 58.5) for load in LOADS
    ]
    for trip, hertz in zip(shed[::4], (59.3, 58.9, 58.5), strict=True):
        assert 0.12 < trip.at - crossing(hertz) < 0.12 + 2 * SCAN
    [last] = of_model(traces, "RideThrough")
    assert last.cause == "frequency under 57 Hz for 0.6 s" and 0.6 < last.at - crossing(57) < 0.6 + 2 * SCAN
    assert traces.engine.aftermath()[:2] == (pytest.approx(1.0), [])
    assert [each.load_lost for each in traces.engine.outages.history] == pytest.approx([0.1, 0.2, 0.3, 1.0])


@pytest.mark.parametrize(("domain", "step"), [("rms", 0.005), ("emt", 2e-4)])
def test_a_generator_rides_through_a_short_dip_and_not_a_long_one(tmp_path, domain, step):
    case = rig(tmp_path, ["1 'GENCLS' 1 500 0 /"], source=0.2, protection="typical", domain=domain, step=step)
    faults = [Fault(0.02, 1, 0.3, r=0.02, x=0.05), Fault(0.5, 1, 1.0, r=0.02, x=0.05)]
    [trip] = watched(case, ["vm:1"], faults, 1.0).engine.trips
    assert trip[1:4] == ("RideThrough", "generator 1:1", "voltage under 0.45 pu for 0.4 s")
    assert 0.9 <= trip.at <= 0.9 + SCAN + step


def series_current(traces, reactance):
    near, far = (traces.signal(f"vm:{bus}") * np.exp(1j * np.radians(traces.signal(f"va:{bus}"))) for bus in (1, 2))
    return np.abs((near - far) / complex(0.1 * reactance, reactance))


@pytest.mark.parametrize("parts", [1, 4])
def test_an_overloaded_branch_trips_by_its_curve_whether_it_is_cut_or_not(tmp_path, parts):
    case = rig(tmp_path, [INFINITE_BUS], protection="typical")
    traces = watched(case, ["vm:1", "va:1", "vm:2", "va:2"], [TripBranch(1.0, 1, 2, "1")], 30.0, parts)
    multiple = series_current(traces, 0.2)[np.searchsorted(traces.time, 2.0)] / 0.72
    [trip] = traces.engine.trips
    assert trip[1:4] == ("Overload", "branch 1:2:2", "current over 0.72 pu")
    assert 0 <= trip.at - 1.0 - 10 / (multiple**2 - 1) <= 0.205
    assert traces.engine.outages.history[-1][:4] == (trip.at, 1, 3, pytest.approx(1.0))


def test_a_pickup_that_the_start_exceeds_moves_out_and_still_protects(tmp_path):
    case = rig(tmp_path, [INFINITE_BUS], protection="typical", ratings=(30, 60))
    assert "1 typical relay would start at or near the overload pickup, which was moved out: 1:2:1" in case.warnings
    traces = watched(case, ["vm:1", "va:1", "vm:2", "va:2"], [ScaleLoad(60.0, 2, 4.0)], 90.0)
    trip = traces.engine.trips[0]
    assert trip.at > 60 and trip.what == "branch 1:2:1"
    assert float(trip.cause.split()[2]) == pytest.approx(1.1 * series_current(traces, 0.1)[0], rel=1e-3)


class TAPPER(BranchRelay):
    def protect(self, near):
        self.move_tap(-0.2, self.time > 0.5)


@pytest.mark.parametrize("parts", [1, 4])
def test_an_overload_relay_follows_its_transformers_tap(tmp_path, parts):
    """The lower ratio raises the voltage of the loads behind it, and so the current."""
    case = rig(tmp_path, [INFINITE_BUS, "2 'TAPPER' 3 1 /"], TAPPER, protection="typical", ratings=(0, 0, 38))
    traces = watched(case, ["p:2:3:1", "q:2:3:1", "vm:2"], (), 20.0, parts)
    active, reactive, voltage = traces.values[np.searchsorted(traces.time, 1.0)]
    multiple = np.hypot(active, reactive) / voltage / (1.2 * 0.38)
    [trip] = of_model(traces, "Overload")
    assert 0 <= trip.at - 0.6 - 10 / (multiple**2 - 1) <= 0.205


def swinging(folder, machine, lines, duration):
    """A machine that feeds an infinite bus over lines in series, and a fault at its terminal."""
    last = len(lines) + 1
    raw = write_raw(
        folder / "chain.raw",
        [f"{bus},'B',230,{2 if bus == 1 else 3 if bus == last else 1},1,1,1,1.0,0.0" for bus in range(1, last + 1)],
        [],
        [f"1,'1',90,0,999,-999,1.0,0,100,0,{machine},0,0,1,1", f"{last},'1',0,0,999,-999,1.0,0,100,0,0,0,0,1,1"],
        [f"{bus},{bus + 1},'1',0,{reactance},0,0,0,0,0,0,0,0,1" for bus, reactance in enumerate(lines, 1)],
    )
    (folder / "chain.dyr").write_text(f"1 'GENCLS' 1 4 0 /\n{last} 'GENCLS' 1 0 0 /\n")
    point = solve_power_flow(read_grid(raw))
    case = build_case(point, read_dynamics(folder / "chain.dyr", point.grid), settings=Settings(), protection="typical")
    return watched(case, ["delta:1:1"], [Fault(0.1, 1, duration)], 1.5, parts=2)


@pytest.mark.parametrize("seed", range(8))
def test_a_slip_opens_what_holds_the_electrical_centre_as_the_rotor_passes_half_a_turn(tmp_path, seed):
    random = np.random.default_rng(seed)
    machine, lines = (0.45, random.uniform(0.01, 0.05, 3)) if seed < 2 else (0.1, random.uniform(0.002, 0.04, 24))
    traces = swinging(tmp_path, machine, lines, 0.3)
    sine = 0.9 * lines.sum()
    inner = abs(1 + (machine + lines.sum()) / lines.sum() * (complex(np.sqrt(1 - sine**2), sine) - 1))
    centre = (machine + lines.sum()) * inner / (1 + inner)
    line = np.searchsorted(machine + np.cumsum([0, *lines]), centre)
    first = traces.engine.trips[0]
    assert first[1:3] == (("OutOfStep", f"branch {line}:{line + 1}:1") if line else ("PoleSlip", "generator 1:1"))
    assert 0 < first.at - traces.time[np.argmax(traces.values[:, 0] > 180)] <= SCAN + 0.005
    assert not swinging(tmp_path, machine, lines, 0.1).engine.trips


def test_a_bolted_fault_is_no_swing_on_any_split(tmp_path):
    write_case(tmp_path, buses=12, events="")
    point = solve_power_flow(read_grid(tmp_path / "ring.raw"))
    case = build_case(
        point, read_dynamics(tmp_path / "ring.dyr", point.grid), settings=Settings(), protection="typical"
    )
    for bus in range(1, 7):
        traces = watched(case, ["vm:1"], [Fault(0.01, bus, 0.13, x=0.0)], 0.14, parts=1 + bus % 3)
        assert not of_model(traces, "OutOfStep")


def test_the_files_relays_go_before_typical_ones_and_none_leaves_only_voltage_controls(tmp_path):
    records = [INFINITE_BUS, "3 'LDSHBL' A 59.5 0.1 0.2 0 0 0 0 0 0 0 /", "1 'VTGTPAT' 2 1 1 0.5 1.5 1 0 /"]

    def counts(protection):
        return rig(tmp_path, [*records, "2 'TAPPER' 3 1 /"], TAPPER, protection=protection).model_counts

    assert counts("none") == {"GENCLS": 1, "TAPPER": 1}
    assert counts("file") == counts("none") | {"LDSHBL": 1, "VTGTPAT": 1}
    assert counts("typical") == counts("file") | {"FrequencyShedding": 3, "OutOfStep": 4, "Overload": 2}
    with pytest.raises(InputError, match="typical"):
        counts("typcial")


class BLINK(BusRelay):
    """Switches a load off for a while."""

    load_bus: Parameter
    load_id: Label

    def protect(self, near):
        load = Element("load", ("load_bus", "load_id"))
        self.trip(self.time > 1.0, element=load)
        self.close(self.time > 1.1, element=load)


def test_a_stage_that_has_acted_does_not_act_again_on_a_reclosed_load(tmp_path):
    records = [MACHINE, "3 'LDSHBL' A 59.9 0.1 0.2  57.5 0.1 0.3  0 0 0  0 /", "2 'BLINK' 1 3 A /"]
    engine = watched(rig(tmp_path, records, BLINK, source=0.2), ["vm:3"], [ScaleLoad(0.1, 4, 2.0)], 4.0).engine
    assert [deed[1] for deed in deeds(engine)] == ["shed", "trip", "close", "shed"]
    assert engine.aftermath().load_lost == pytest.approx(0.5 * 0.3)


class DROPS(Load):
    def current(self, voltage):
        connected = 1.0 - 0.25 * self.latched("has_dropped", self.time > 0.5)
        self.publish("connected", connected)
        return self.start_admittance * voltage * connected


def test_what_a_load_switches_off_by_itself_is_lost_too(tmp_path):
    case = rig(tmp_path, [INFINITE_BUS, "3 'DROPS' A /"], DROPS)
    engine = watched(case, ["vm:3"], [TripBranch(0.1, 2, 4)], 1.0, parts=2).engine
    lost, [island], _ = engine.aftermath()
    assert lost == pytest.approx(0.4 + 0.25 * 0.3) and island[:3] == (1, 3, pytest.approx(1 - lost))


class FED(CompositeLoad):
    def assemble(self, bus):
        end = self.feeder(bus, Phasor(0.1, 0.1))
        self.attach(end, "half", DROPS, end.power * 0.5)


def test_a_composite_load_is_lost_with_its_feeders_losses(tmp_path):
    case = rig(tmp_path, [INFINITE_BUS, "4 'FED' 1 /"], FED)
    engine = watched(case, ["vm:3"], [TripBranch(1.1, 2, 4)], 1.0).engine
    assert engine.aftermath().load_lost == pytest.approx(0.4 * 0.5 * 0.25)
    engine.advance(1.2)
    assert engine.aftermath().load_lost == pytest.approx(0.4)


@pytest.mark.parametrize("seed", range(4))
def test_trips_are_the_same_on_any_splits_while_branches_open_and_close(tmp_path, seed):
    random = np.random.default_rng(seed)
    write_case(tmp_path)
    raw = tmp_path / "ring.raw"
    raw.write_text(raw.read_text().replace("0.06,0.02,0,", "0.06,0.02,30,"))
    network, cut = [("sparse", "central"), ("sparse", "distributed"), ("dense", "central")][seed % 3]
    case = make_case(raw, tmp_path / "ring.dyr", network=network, cut=cut, protection="typical")
    events = [ScaleLoad(0.1, 3, 3.0)]
    for bus, at in zip(random.integers(1, 12, 12).tolist(), random.uniform(0.1, 6, 12).round(2).tolist(), strict=True):
        events += [TripBranch(at, bus, bus + 1), CloseBranch(at + 0.6, bus, bus + 1)]
    torn, traces = start(case, events, parts=3)
    for second in range(1, 9):
        torn.advance(second)
        torn.retear(random.permutation(12) % random.integers(1, 5))
    untorn = simulate(case, events, 8)
    assert torn.trips == untorn.engine.trips and len(of_model(untorn, "Overload")) > 0
    np.testing.assert_allclose(traces().matching("vm:*"), untorn.matching("vm:*"), rtol=0, atol=1e-8)
