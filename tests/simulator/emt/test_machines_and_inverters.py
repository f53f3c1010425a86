"""The models of RMS on their three-phase terminals."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from coupling.cases.inputs import load_case
from coupling.scenario.files import load_scenario
from gridtear_common.errors import InputError
from simulator.events.kinds import CloseGenerator, Fault, ScaleLoad, StepReference, TripBranch, TripGenerator
from tests.simulator.emt.circuits import (
    BALANCED,
    GENROU,
    INFINITE,
    SPEED,
    STEP,
    branch,
    circuit,
    compared,
    phasors,
    public_case,
    unit,
)
from tests.simulator.runs import simulate
from tests.support import shared

CONTROLS = "SEXS 0.1 10 50 0.1 -4 5", "TGOV1 0.05 0.5 1.2 0 2 7 0"
FOLLOWING = (
    "REGCA1 1 0.02 10 0.9 0.4 1.22 1.2 0.8 0.4 -1.3 0.02 0.7 99 -99 0.7",
    "REECB1 0 0 1 0 0 0.9 1.15 0.02 -0.02 0.02 2 1.1 -1.1 0 0.05 0.5 -0.5 1.1 0.9 0.2 1 0.8 10 0.03 9 -9 1 0 1.2 0.04",
    "REPCA1 2 2 1 1 0 1 1 0.03 1 5 0.02 0.08 0 0 0 0.04 0.3 -0.3 0 0 0.5 -0.5 0.5 2 0.1 0 0 1 -1 1 0 0.1 20 20",
)
FORMING = ("REGFMA1 1 1 0.01 0.01 0.01 1.5 1.2 0 1 0 0.5 -0.5 0.01 0.05 0.01 0.1 3 20 0.05 6",)


@pytest.mark.parametrize("name", ["kundur", "npcc", "wecc", "wecc240"])
def test_public_cases_start_flat(name):
    case = public_case(name)
    traces = simulate(case, until=1.0, record=("speed:*", "vm:1*", "v:1*1:b"))
    assert np.abs(traces.matching("speed:*") - 1).max() < 1e-9
    numbers = case.grid.buses.number.tolist()
    for signal in (each for each in traces.names if each[0] == "v"):
        voltage = case.point.voltage[numbers.index(int(signal.split(":")[1]))]
        wave = (voltage * BALANCED[1] * np.exp(1j * SPEED * traces.time)).real
        assert np.abs(traces.signal(signal) - (abs(voltage) if signal[1] == "m" else wave)).max() < 1e-8


@pytest.mark.parametrize("ends", [(7, 8), (8, 9)])
def test_kundur_follows_rms_after_a_line_trip(ends):
    runs = [
        simulate(public_case("kundur", domain), [TripBranch(0.1, *ends, "1")], 5.0, record=("speed:*",))
        for domain in ("emt", "rms")
    ]
    emt, rms = compared(*runs, "speed:*")
    assert (np.abs(emt - rms).max(axis=0) < 0.05 * np.abs(rms - 1).max(axis=0)).all()


@pytest.mark.parametrize("name", ["genrou", "gensal", "ieeest", "hygov", "multigen_gen_trip"])
def test_the_swing_is_that_of_psse(name):
    scenario = load_scenario(shared("psse", name, "scenario.toml"), {"domain": "emt", "step": STEP})
    traces = simulate(load_case(scenario), scenario.events, 5.0, record=scenario.record)
    reference = np.genfromtxt(shared("psse", name, "reference.csv"), delimiter=",", names=True, deletechars="")
    later = reference[(reference["time"] > scenario.events[0].at + 0.15) & (reference["time"] < 5.0)]
    for signal in traces.names:
        error = np.abs(np.interp(later["time"], traces.time, traces.signal(signal)) - later[signal]).max()
        assert error < 0.03 * np.ptp(reference[signal]), signal


def test_a_short_circuit_gives_the_currents_of_parks_equations():
    """Coupled windings with their fluxes as states, and inductances worked out from the same record."""
    xd = 1.8
    xq = 1.7
    xd1 = 0.3
    xq1 = 0.55
    x2 = 0.25
    leakage = 0.2
    resistance = 0.004

    def axis(synchronous, transient, outer_time, inner_time):
        mutual = synchronous - leakage
        outer = 1 / (1 / (transient - leakage) - 1 / mutual)
        inner = 1 / (1 / (x2 - leakage) - 1 / (transient - leakage))
        losses = [(mutual + outer) / outer_time / SPEED, (transient - leakage + inner) / inner_time / SPEED]
        return mutual + np.diag([leakage, outer, inner]), np.array([resistance, *losses])

    (d_inductance, d_loss) = axis(xd, xd1, 8, 0.03)
    (q_inductance, q_loss) = axis(xq, xq1, 0.4, 0.05)
    field = np.array([0, 1 / (xd - leakage), 0])

    def rates(_, flux):
        d = d_loss * (field - np.linalg.solve(d_inductance, flux[:3])) + [flux[3], 0, 0]
        return SPEED * np.concatenate([d, -q_loss * np.linalg.solve(q_inductance, flux[3:]) - [flux[0], 0, 0]])

    machine = unit(1, GENROU.replace(" 5 1 ", " 0 0 "), impedance=resistance + 0.25j)
    traces = simulate(circuit([branch(1, 2, 0.1j)], [machine]), [Fault(0.0, 1, 1.0, 0.0, 0.0)], 0.3)
    initial = np.append(d_inductance @ field, np.zeros(3))
    flux = solve_ivp(rates, (0, 0.3), initial, "DOP853", traces.time, rtol=1e-9, atol=1e-9).y
    drawn = np.linalg.solve(d_inductance, flux[:3])[0] + 1j * np.linalg.solve(q_inductance, flux[3:])[0]
    expected = (1j * drawn[:, None] * np.exp(1j * SPEED * traces.time[:, None]) * BALANCED).real
    assert np.abs(expected).max() > 7
    assert np.abs(traces.matching("ig:1:*") - expected).max() < 0.005


def test_a_lossless_stator_keeps_its_offset_and_gains_none():
    case = circuit([branch(1, 2, 0.1j)], [unit(1, GENROU.replace(" 5 1 ", " 0 0 "), impedance=0.25j)])
    traces = simulate(case, [Fault(0.0, 1, 2.0, 0.0, 0.0)], 1.05, record=("ig:1:1:b",))
    offsets = [traces.values[(traces.time > begin) & (traces.time <= begin + 0.05)].mean() for begin in (0.5, 1.0)]
    assert abs(offsets[0]) > 3
    assert offsets[1] == pytest.approx(offsets[0], rel=0.005)


def plant_case(records, **options):
    """The plant at 3 feeds a load at 2, which a machine at 1 holds up."""
    units = [unit(1, GENROU, *CONTROLS, impedance=0.003 + 0.25j), unit(3, *records, impedance=0.005 + 0.15j, power=0.5)]
    lines = [branch(1, 2, 0.01 + 0.1j, 0.05), branch(2, 3, 0.01 + 0.1j)]
    if options.get("domain") == "rms":
        options |= {"step": 0.001, "method": "heun"}
    return circuit(lines, units, loads={2: 0.9 + 0.2j}, **options)


def assert_follows_rms(records, events, signals, since, share=0.1, **options):
    runs = [
        simulate(plant_case(records, domain=domain, **options), events, 2.0, record=signals)
        for domain in ("emt", "rms")
    ]
    for signal in signals:
        emt, rms = compared(*runs, signal)
        assert np.abs(emt - emt[0])[runs[0].time < events[0].at].max() < 1e-8
        assert np.abs(emt - rms)[runs[0].time > since].max() < share * np.ptp(rms), signal


@pytest.mark.parametrize("records", [FOLLOWING, FORMING], ids=["following", "forming"])
def test_an_inverter_follows_rms_after_a_load_step(records):
    assert_follows_rms(records, [ScaleLoad(0.1, 2, 1.2)], ("speed:1:1", "vm:3", "pe:3:1", "qe:3:1"), since=0.4)


@pytest.mark.parametrize(("records", "limit"), [(FOLLOWING, 1.2), (FORMING, 1.5)], ids=["following", "forming"])
def test_an_inverter_rides_through_a_fault_within_its_limit(records, limit):
    traces = simulate(plant_case(records), [Fault(0.05, 2, 0.1, 0.02, 0.02)], 1.5, record=("ig:3:*", "pe:3:1", "vm:3"))
    during = (traces.time > 0.1) & (traces.time < 0.15)
    assert 0.7 * limit < np.abs(traces.matching("ig:3:*")[during]).max() < 1.1 * limit
    assert np.abs(traces.matching("ig:3:*").sum(axis=1)).max() < 1e-12
    assert traces.signal("vm:3")[-1] == pytest.approx(1.0, abs=0.03)
    assert np.ptp(traces.signal("pe:3:1")[-400:]) < 0.005


def test_a_grid_forming_inverter_carries_an_island():
    traces = simulate(
        plant_case(FORMING), [ScaleLoad(0.0, 2, 0.8), TripBranch(0.05, 1, 2)], 2.0, record=("*:3:1", "vm:3")
    )
    assert traces.signal("pe:3:1")[-1] == pytest.approx(0.72, abs=0.02)
    assert traces.signal("speed:3:1")[-1] == pytest.approx(1 - 0.01 * (traces.signal("pe:3:1")[-1] - 0.5), abs=1e-5)


@pytest.mark.parametrize("method", ["euler", "heun"])
def test_every_method_gives_the_same_swing(method):
    events = [Fault(0.01, 2, 0.05, 0.05, 0.05, "a")]
    record = ("speed:1:1", "v:2:b")
    default, other = (
        simulate(plant_case(FORMING, method=each), events, 0.3, record=record) for each in ("adams", method)
    )
    assert (np.abs(other.values - default.values).max(axis=0) < 0.005 * np.ptp(default.values, axis=0)).all()


MACHINE = (GENROU, *CONTROLS)


@pytest.mark.parametrize(
    ("records", "events"),
    [
        (MACHINE, [StepReference(0.1, 3, "vref", 0.05)]),
        (MACHINE, [StepReference(0.1, 3, "pref", 0.1)]),
        *((records, [TripGenerator(0.1, 3), CloseGenerator(0.2, 3)]) for records in (MACHINE, FOLLOWING, FORMING)),
    ],
    ids=["vref", "pref", "machine back", "following back", "forming back"],
)
def test_other_events_follow_rms(records, events):
    assert_follows_rms(records, events, ("speed:1:1", "pe:3:1", "vm:2"), since=0.8, share=0.2)


@pytest.mark.parametrize(("follow", "exponent"), [("impedance", 2), ("current", 1), ("power", 0)])
@pytest.mark.parametrize("power", [0.6 + 0.2j, -0.6 - 0.1j])
def test_a_load_of_either_sign_follows_its_voltage(follow, exponent, power):
    case = circuit([branch(1, 2, 0.02 + 0.2j), branch(2, 3, 0.01 + 0.05j)], loads={3: power}, follow=follow)
    traces = simulate(case, [Fault(0.0, 2, 2.0, 0.5, 1.0), ScaleLoad(0.05, 3, 1.2)], 0.8, record=("v:3:a", "i:2:3:2:a"))
    voltage, current = phasors(traces, "*", 0.75, 0.8)
    ratio = abs(voltage / case.point.voltage[2])
    assert ratio < 0.9
    assert voltage * current.conjugate() == pytest.approx(1.2 * power * ratio**exponent, abs=1e-4)


def test_a_negative_source_reactance_is_refused():
    with pytest.raises(InputError, match="GENCLS at 1:1: its source resistance or reactance is negative"):
        circuit([branch(1, 2, 0.1j)], [unit(1, INFINITE, impedance=-0.1j)])
