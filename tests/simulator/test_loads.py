"""Static loads, against what the line to them brings."""

import numpy as np
import pytest

from simulator.case.fitting.static_loads import LoadMix
from simulator.case.settings import Settings
from simulator.case.workload import workload
from simulator.domains.building import build_case
from simulator.events.kinds import Fault, ScaleLoad, TripBranch
from simulator.grid.power_flow.solve import solve_power_flow
from simulator.grid.read import read_dynamics, read_grid
from simulator.models.loads.load import ConstantPower
from tests.simulator.equipment.rigs import watched
from tests.simulator.grid.cases import bus, raw_text

USUAL = LoadMix(p_current=1, q_impedance=1)
TRIP = TripBranch(0.05, 1, 2, "2")
# PL, QL, IP, IQ, YP and YQ, whose sign is a capacitor's
PARTS = "30,10,20,8,15,-6"
POWER, CURRENT, ADMITTANCE = 0.3 + 0.1j, 0.2 + 0.08j, 0.15 + 0.06j


class OWNBL(ConstantPower):
    pass


def fed(folder, *loads, records="1 'GENCLS' 1 0 0 /", source=0, reactance=0.3, settings=Settings(), **options):
    """Two lines feed the loads at bus 2."""
    text = raw_text(
        bus=[bus(1, 3), bus(2)],
        load=[f"2,'{id}',1,1,1,{load}" for id, load in enumerate(loads, 1)],
        generator=[f"1,'1',0,0,999,-999,1.0,0,100,0,{source}"],
        branch=[f"1,2,'{circuit}',0,{reactance}" for circuit in "12"],
    )
    (folder / "a.raw").write_text(text)
    (folder / "a.dyr").write_text(records + "\n")
    point = solve_power_flow(read_grid(folder / "a.raw"))
    return build_case(point, read_dynamics(folder / "a.dyr", point.grid), settings=settings, **options)


def drawn(case, events, until=0.1, parts=1):
    """The voltage at bus 2 and the power that arrives there, in every row."""
    names = ["vm:2", *(f"{kind}:2:1:{circuit}" for kind in "pq" for circuit in "12")]
    values = watched(case, names, events, until, parts).values
    return values[:, 0], -values[:, 1:3].sum(axis=1) - 1j * values[:, 3:].sum(axis=1)


def following(power, mix, ratio):
    def share(current, impedance):
        return 1 - current - impedance + current * ratio + impedance * ratio**2

    return power.real * share(*mix[:2]) + 1j * power.imag * share(*mix[2:])


def notices(case):
    return [each for each in case.warnings if "load_parts" in each]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("keeps", [True, False])
def test_any_mix_converts_the_constant_power_or_else_the_whole(tmp_path, seed, keeps):
    shares = np.random.default_rng(seed).dirichlet([0.7] * 3, 2)
    mix = [LoadMix(), USUAL, LoadMix(0, 1, 0, 1)][seed] if seed < 3 else LoadMix(*shares[:, :2].ravel())
    case = fed(tmp_path, PARTS, loads=mix, keeps_load_parts=keeps)
    voltage, power = drawn(case, [TRIP, ScaleLoad(0.07, 2, 1.1)], parts=1 + seed % 2)
    first, last = voltage[[0, -1]]
    assert last < 0.95 * first and len(notices(case)) == keeps and case.load_parts_matter
    assert power[0] == pytest.approx(POWER + CURRENT * first + ADMITTANCE * first**2, abs=1e-9)
    kept = following(POWER, mix, last / first) + CURRENT * last + ADMITTANCE * last**2
    assert power[-1] == pytest.approx(1.1 * (kept if keeps else following(power[0], mix, last / first)), abs=1e-5)


def test_a_current_in_phase_through_a_reactance_leaves_the_third_side_of_the_triangle(tmp_path):
    voltage, _ = drawn(fed(tmp_path, "0,0,100,0", reactance=0.5), [TRIP])
    assert voltage[-1] == pytest.approx(np.sqrt(1 - 0.5**2), abs=1e-6)


@pytest.mark.parametrize(
    ("load", "loads", "models"),
    [
        ("30,10,0,0,15,-6", "impedance", []),
        ("30,10,20,8", "current", ["ConstantCurrent"]),
        ("30,10", "power", ["ConstantPower"]),
        ("30,10", USUAL, ["MixedLoad"]),
        ("0,10", USUAL, []),
    ],
)
def test_parts_that_change_nothing_draw_no_notice_and_a_load_costs_no_more_than_it_must(tmp_path, load, loads, models):
    case = fed(tmp_path, load, loads=loads)
    assert not notices(case) and not case.load_parts_matter
    assert [table.plan.name for table in case.tables if table.model.kind == "load"] == models
    assert (1 in workload(case).component_bus) == bool(models)


@pytest.mark.parametrize(("load", "loads"), [("50,20", "current"), ("50,20", USUAL), ("0,20,50,0", "impedance")])
def test_constant_current_fades_below_half_a_unit_as_in_psse(tmp_path, load, loads):
    reactances = (0.001, 0.01, 0.05, 0.12, 0.17, 0.3)
    faults = [Fault(0.02 * number, 2, 0.01, x=x) for number, x in enumerate(reactances, 1)]
    voltage, power = drawn(fed(tmp_path, load, loads=loads), faults, 0.2)
    fading = np.where(voltage < 0.5, 1.502 * 1.769 * voltage**0.769 * np.exp(-1.502 * voltage**1.769), 1.0)
    assert np.count_nonzero(np.histogram(voltage, [0.01, 0.1, 0.3, 0.49, 0.6, 0.7])[0]) == 5
    on_curve = voltage > 0.01
    np.testing.assert_allclose(power.real[on_curve], (power[0].real / voltage[0] * voltage * fading)[on_curve], 1e-4)


@pytest.mark.parametrize("faulted", [1, 2])
def test_a_solid_fault_leaves_a_constant_current_a_solution(tmp_path, faulted):
    case = fed(tmp_path, "100,20", source=0.1, loads="current")
    traces = watched(case, ["vm:2"], [Fault(0.02, faulted, 0.02, x=0.0)], 0.06)
    assert not traces.engine.warnings and traces.values.min() < 1e-6
    assert traces.values[-1] == pytest.approx(traces.values[0], abs=1e-5)


def test_a_load_with_a_model_hands_it_all_its_parts_and_its_neighbour_keeps_its_own(tmp_path):
    case = fed(tmp_path, PARTS, "0,0,10,0", records="1 'GENCLS' 1 0 0 /\n2 'OWNBL' 1 /", models={"OWNBL": OWNBL})
    voltage, power = drawn(case, [TRIP])
    assert power[-1] - 0.1 * voltage[-1] == pytest.approx(power[0] - 0.1 * voltage[0], abs=1e-5)
    assert notices(case)[0].endswith("1 load: 2:2")


def test_a_relay_sheds_all_parts_of_its_load_alike(tmp_path):
    records = "1 'GENCLS' 1 1 0 /\n2 'LDSHBL' 1 49.9 0.05 0.4 0 0 0 0 0 0 0.05 /"
    case = fed(tmp_path, PARTS, records=records, source=0.05, reactance=0.1, loads=USUAL)
    voltage, power = drawn(case, [ScaleLoad(0.05, 2, 1.5)], 0.6)
    whole = following(POWER, USUAL, voltage[-1] / voltage[0]) + CURRENT * voltage[-1] + ADMITTANCE * voltage[-1] ** 2
    assert power[-1] == pytest.approx(1.5 * 0.6 * whole, abs=1e-5)


def test_waveforms_settle_where_phasors_do(tmp_path):
    events = [TRIP, ScaleLoad(0.1, 2, 1.1)]
    phasors, waveforms = (
        drawn(fed(tmp_path, PARTS, loads=USUAL, settings=settings), events, 1.0)
        for settings in (Settings(), Settings(1e-4, "adams", domain="emt"))
    )
    np.testing.assert_allclose([each[-1] for each in waveforms], [each[-1] for each in phasors], atol=3e-4)


def test_what_a_loads_model_records_reads_zero_on_a_dead_bus(tmp_path):
    class SEENBL(ConstantPower):
        def equations(self):
            super().equations()
            self.record("seen", abs(self.terminal.voltage))

    case = fed(tmp_path, PARTS, records="1 'GENCLS' 1 0 0 /\n2 'SEENBL' 1 /", models={"SEENBL": SEENBL})
    seen = watched(case, ["seen:2:1"], [TRIP, TripBranch(0.07, 1, 2, "1")], 0.1).values
    assert seen[0] > 0.9 and seen[-1] == 0
