"""Governors against ANDES, their transfer functions, and what their limits must give."""

import numpy as np
import pytest

from benchmarks.peers.andes_variants import LIKE_ANDES
from simulator.events.kinds import Fault, ScaleLoad, StepReference, TripGenerator
from tests.simulator.models.harness import (
    DIP,
    FIRST_UNIT,
    HUB,
    ROUND_ROTOR,
    bench,
    changed,
    errors,
    frequency_response,
    named,
    of_units,
    run_andes,
    started,
    unit,
)
from tests.simulator.models.inverters.plant_records import RECORDS
from tests.simulator.runs import simulate

GOVERNORS = ("TGOV1", "GAST", "HYGOV", "IEEEG1", "GGOV1", "IEESGO", "WSIEG1", "IEEEG3")
DAMPED = ROUND_ROTOR.replace(" 4 0 ", " 4 20 ")
S = 1j * np.logspace(-2, 1.3, 12)

# The dip speeds the units up. A resistive fault is a load, which then slows the whole grid by about 1%.
SAG = [DIP, Fault(0.6, HUB, 0.5, r=0.1, x=0.0)]
INERTIA = 200.0
UNTIL = 2.5
# Each with the limits that it must reach. ANDES takes HYGOV's r Tr as 1, and limits only its integrator.
AGAINST_ANDES = {
    "TGOV1": (changed(RECORDS["TGOV1"], VMAX=0.78, VMIN=0.69), {"VMAX": 9, "VMIN": -9}),
    "GAST": (changed(RECORDS["GAST"], VMAX=0.78, VMIN=0.69), {"VMAX": 9, "VMIN": -9}),
    "GAST, hot": (changed(RECORDS["GAST"], AT=0.74), {"AT": 9}),
    "HYGOV": (changed(RECORDS["HYGOV"], Tr=2.5, VELM=9), {}),
    "IEEEG1": (changed(RECORDS["IEEEG1"], PMAX=0.78, PMIN=0.69), {"PMAX": 9, "PMIN": -9}),
    "IEEEG1, slow": (changed(RECORDS["IEEEG1"], UO=0.1, UC=-0.05), {"UO": 9, "UC": -9}),
}


def run(folder, records, events, until, record="*", **options):
    case = bench(folder, [unit(each) for each in records], **options)
    return simulate(case, events, until, record=[record])


@pytest.fixture(scope="module")
def sag(tmp_path_factory):
    """Gives each governor's error against ANDES, with one limit opened in gridtear alone if need be."""
    folder = tmp_path_factory.mktemp("governors")
    records = [record for record, _ in AGAINST_ANDES.values()]
    theirs = run_andes(folder, [unit(each) for each in records], SAG, UNTIL, step=0.005, source_inertia=INERTIA)

    def error(name, **opened):
        ours = [changed(record, **opened) if key == name else record for key, (record, _) in AGAINST_ANDES.items()]
        traces = run(folder, ours, SAG, UNTIL, source_inertia=INERTIA, models={"GENROU": LIKE_ANDES["GENROU"]})
        shares = errors(traces.time, of_units(traces, "pm", len(ours)), theirs.time, theirs.signals["pm"], SAG)
        return shares[list(AGAINST_ANDES).index(name)]

    return error


@pytest.mark.parametrize("name", AGAINST_ANDES)
def test_matches_andes_in_its_limits(sag, name):
    assert sag(name) < 0.005
    for limit, value in AGAINST_ANDES[name][1].items():
        assert sag(name, **{limit: value}) > 0.02, f"{limit} was not reached"


def response(record, source):
    inputs = {"pm": 0.7, "speed": 1.0, "active_power": 0.7, "partner.pm": 0.0}
    return frequency_response(started(record, inputs), source, "pm", S)


def test_hygov_has_its_transfer_function():
    p = named(RECORDS["HYGOV"])
    gate = 0.7 / p["At"] + p["qNL"]
    governor = (1 + S * p["Tr"]) / (p["r"] * p["Tr"] * S * (1 + S * p["Tf"]))
    turbine = p["At"] * (1 - S * p["Tw"] * (gate - p["qNL"])) / (1 + S * p["Tw"] * gate / 2)
    expected = -governor / (1 + p["R"] * governor) / (1 + S * p["Tg"]) * turbine - p["Dturb"] * gate
    np.testing.assert_allclose(response(RECORDS["HYGOV"], "speed"), expected, rtol=1e-6)


@pytest.mark.parametrize("selected", [1, 0, -1, -2])
@pytest.mark.parametrize("values", [{}, {"Kpgov": 0, "Kdgov": 0, "Flag": 0, "Dm": -2, "Trate": 0}, {"Kimw": 0.02}])
def test_ggov1_has_its_transfer_functions(selected, values):
    record = changed(RECORDS["GGOV1"], Rselect=selected, **values)
    p = named(record)
    rating = p["Trate"] / 100 or 1.0
    immediate = p["Kpgov"] + p["Kdgov"] * S / (1 + S * p["Tdgov"])
    control = immediate + p["Kigov"] / S
    actuator = 1 / (1 + S * p["Tact"])
    turbine = rating * p["Kturb"] * (1 + S * p["Tc"]) / (1 + S * p["Tb"])
    valve = control * actuator / (1 + p["R"] * control * {-1: actuator, -2: 1}.get(selected, 0))
    opening = 0.7 / rating / p["Kturb"] + p["Wfnl"]

    by_speed = turbine * (p["Flag"] * opening - valve) - rating * max(p["Dm"], 0)
    by_power = -turbine * valve * (p["R"] * (selected == 1) + p["Kimw"] / S) / (1 + S * p["Tpelec"]) / rating
    np.testing.assert_allclose(response(record, "speed"), by_speed, rtol=1e-6)
    np.testing.assert_allclose(response(record, "active_power"), by_power, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("values", [{}, {"T3": 0}, {"T1": 0, "T5": 0, "T6": 0}], ids=str)
def test_ieesgo_has_its_transfer_function(values):
    record = changed(RECORDS["IEESGO"], **values)
    p = named(record)
    governor = p["K1"] * (1 + S * p["T2"]) / (1 + S * p["T1"]) / (1 + S * p["T3"])
    stages = 1 - p["K2"] + p["K2"] / (1 + S * p["T5"]) * (1 - p["K3"] + p["K3"] / (1 + S * p["T6"]))
    np.testing.assert_allclose(response(record, "speed"), -governor / (1 + S * p["T4"]) * stages, rtol=1e-6)


def test_wsieg1_is_ieeeg1_times_the_slope_of_its_curve():
    plain = response(RECORDS["IEEEG1"], "speed")
    np.testing.assert_allclose(response(RECORDS["WSIEG1"], "speed"), 1.5 * plain, rtol=1e-6)
    no_curve = {f"{axis}{point}": 0 for axis in ("GV", "PGV") for point in range(1, 6)}
    np.testing.assert_allclose(response(changed(RECORDS["WSIEG1"], **no_curve), "speed"), plain, rtol=1e-6)


def test_wsieg1_follows_its_deadband_backlash_and_curve(tmp_path):
    """With no lag in the turbine, its power is the flow of the valve."""
    direct = changed(RECORDS["WSIEG1"], T1=0, T2=0, T3=0.02, T4=0, T5=0, T6=0, T7=0, UO=99, UC=-99)
    variants = [{}, {"db1": 0.002}, {"db1": 0.002, "err": 0.0005}, {"db1": 0.5}, {"PMIN": 0, "IBLOCK": 1}]
    variants.append({"db2": 0.02, "UO": 0.01})
    units = [
        unit(changed(direct, **values), "SEXS 0.2 5 50 0.1 0 5", machine=DAMPED, reactance=0.2) for values in variants
    ]
    case = bench(tmp_path, units, source_inertia=INERTIA)
    traces = simulate(case, [Fault(0.1, HUB, 20.0, r=0.4, x=0.0)], 10.0)
    power, drop = of_units(traces, "pm", 6), 1 - of_units(traces, "speed", 6)[-1]
    start = 0.5 + 0.1 / 1.5
    opening = start + 20 * (drop[:4] - [0, 0.002, 0.0005, drop[3]])
    assert opening[0] > 0.75
    np.testing.assert_allclose(power[-1, :4], np.interp(opening, [0.5, 0.7, 1], [0.6, 0.9, 1]), atol=1e-3)
    assert traces.time[np.argmax(power[:, 5] > 0.7 + 1e-9)] == pytest.approx(0.1 + 0.02 / 0.01, abs=0.1)
    dipped = of_units(simulate(case, [DIP], 0.4), "pm", 6).min(axis=0)
    assert dipped[0] < 0.65 and dipped[4] == pytest.approx(0.7)


@pytest.mark.parametrize("values", [{}, {"TP": 0, "delta": 0, "TR": 0, "TW": 0}], ids=str)
def test_ieeeg3_has_its_transfer_function(values):
    record = changed(RECORDS["IEEEG3"], **values)
    p = named(record)
    droop = p["sigma"] + p["delta"] * S * p["TR"] / (1 + S * p["TR"])
    gate = 1 / (p["TG"] * S * (1 + S * p["TP"]) + droop)
    head = -p["a13"] * S * p["TW"] / (1 + p["a11"] * S * p["TW"])
    np.testing.assert_allclose(response(record, "speed"), -gate * (p["a23"] + p["a21"] * head), rtol=1e-6)


@pytest.mark.parametrize(
    ("zeros", "delay", "tolerance"),
    [
        *((zeros, 0, 1e-6) for zeros in ("", "T2", "T1 T3", "T5", "T6", "T5 T6")),
        *(("", delay, 0.01) for delay in (0.002, 0.07, 0.11, 0.47)),  # the last is 1.5 periods at 20 radians a second
    ],
)
def test_degov_has_its_transfer_function(zeros, delay, tolerance):
    record = changed(RECORDS["DEGOV"], TD=delay, **dict.fromkeys(zeros.split(), 0))
    p = named(record)
    control = (1 + S * p["T3"]) / (1 + S * p["T1"] + S * S * p["T1"] * p["T2"])
    actuator = p["K"] * (1 + S * p["T4"]) / S / (1 + S * p["T5"]) / (1 + S * p["T6"])
    np.testing.assert_allclose(0.7 - response(record, "speed"), control * actuator * np.exp(-delay * S), rtol=tolerance)


@pytest.mark.parametrize("on_power", [0, 1])
def test_degov1_closes_its_droop_around_degov(on_power):
    record = changed(RECORDS["DEGOV1"], M=on_power)
    p = named(record)
    forward = 0.7 - response(RECORDS["DEGOV"], "speed")
    loop = forward / (1 + (1 - on_power) * p["DROOP"] * forward)
    by_power = -on_power * p["DROOP"] * loop / (1 + S * p["TE"])
    for source, expected in (("speed", 0.7 - loop), ("pref", p["DROOP"] * loop), ("active_power", by_power)):
        np.testing.assert_allclose(response(record, source), expected, rtol=1e-6, atol=1e-9)


def test_degov_brings_the_speed_back_unless_its_torque_runs_out(tmp_path):
    for limit, torque in ((1, 0.77), (0.72, 0.72), (0.6, 0.7)):
        case = bench(
            tmp_path, [unit(changed(RECORDS["DEGOV"], TD=0.12, K=3, TMAX=limit), machine=DAMPED)], source_inertia=1
        )
        traces = simulate(case, [ScaleLoad(0.1, HUB, 1.1)], 60.0)
        speed = traces.signal("speed:101:1")[-1]
        assert traces.signal("pm:101:1")[-1] / speed == pytest.approx(torque, abs=2e-4)
        assert (abs(speed - 1) < 1e-5) == (limit == 1)


def test_ggov1_engine_delay_is_close_to_a_transport_delay():
    delay = response(changed(RECORDS["GGOV1"], Teng=0.05), "pref") / response(RECORDS["GGOV1"], "pref")
    np.testing.assert_allclose(delay, np.exp(-0.05 * S), atol=0.002)


def stepped(folder, record, steps, until):
    """The mechanical power of one unit on a stiff grid, as a function of time, after steps of pref."""
    events = [StepReference(at, FIRST_UNIT, "pref", by) for at, by in steps.items()]
    case = bench(folder, [unit(record, machine=DAMPED, reactance=0.2)])
    traces = simulate(case, events, until, record=["pm:*"])
    return lambda time: np.interp(time, traces.time, traces.signal(f"pm:{FIRST_UNIT}:1"))


@pytest.mark.parametrize(
    "record", [*map(RECORDS.get, GOVERNORS), *(changed(RECORDS["GGOV1"], Rselect=each) for each in (-1, -2))]
)
def test_pref_is_a_power_on_the_machines_base(tmp_path, record):
    assert stepped(tmp_path, record, {0.1: 0.04}, 200.0)(200.0) == pytest.approx(0.74, abs=1e-4)


def test_ggov1_holds_its_load_limit_and_does_not_wind_up(tmp_path):
    record = changed(RECORDS["GGOV1"], Ldref=0.85)
    brief, long = (stepped(tmp_path, record, {0.1: 0.3, held: -0.4}, held + 3) for held in (40.0, 100.0))
    assert long(100.0) == pytest.approx(0.85 * 0.9, abs=1e-5)
    assert long(103.0) == pytest.approx(brief(43.0), abs=1e-4)
    assert long(103.0) < 0.72


@pytest.mark.parametrize(
    ("values", "by", "valve_rate"),
    [
        ({"Ropen": 0.01}, 0.3, 0.01),
        ({"Rclose": -0.02}, -0.4, -0.02),
        ({"Aset": 0.002, "Ka": 6}, 0.3, 0.012),
        ({"maxerr": 0.002, "Kdgov": 0}, 0.3, 0.002 * 4),
        ({"minerr": -0.003, "Kdgov": 0}, -0.4, -0.003 * 4),
    ],
)
def test_ggov1_ramps_as_its_limits_allow(tmp_path, values, by, valve_rate):
    power = stepped(tmp_path, changed(RECORDS["GGOV1"], **values), {0.1: by}, 7.0)
    assert (power(7.0) - power(4.0)) / 3 == pytest.approx(valve_rate * 1.5 * 0.9, rel=0.01)


def test_ggov1_deadband_leaves_its_width_of_the_error(tmp_path):
    power = stepped(tmp_path, changed(RECORDS["GGOV1"], db=0.001), {0.1: 0.1}, 100.0)
    assert power(100.0) == pytest.approx(0.8 - 0.001 / 0.05 * 0.9, abs=1e-4)


def test_hygov_gate_keeps_its_velocity_and_position_limits(tmp_path):
    power = stepped(tmp_path, changed(RECORDS["HYGOV"], VELM=0.004, GMAX=0.75), {0.1: 0.5}, 60.0)
    assert (power(20.0) - power(10.0)) / 10 == pytest.approx(0.004 * 1.2, rel=0.02)
    assert power(60.0) == pytest.approx(1.2 * (0.75 - 0.08), abs=1e-5)


def test_ieeeg3_gate_keeps_its_velocity_and_position_limits(tmp_path):
    power = stepped(tmp_path, changed(RECORDS["IEEEG3"], UO=0.004, UC=-0.006, PMAX=0.75), {0.1: 0.5, 60.0: -1.0}, 80.0)
    assert (power(20.0) - power(10.0)) / 10 == pytest.approx(0.004 * 1.1, rel=1e-3)
    assert power(60.0) == pytest.approx(0.75 * 1.1, abs=1e-5)
    assert (power(80.0) - power(70.0)) / 10 == pytest.approx(-0.006 * 1.1, rel=1e-3)


def test_hygov_closes_its_gate_fully_and_opens_it_again(tmp_path):
    power = stepped(tmp_path, changed(RECORDS["HYGOV"], Tw=0.3), {0.1: -3.0, 40.0: 3.0}, 200.0)
    assert power(40.0) == pytest.approx(-1.2 * 0.08, abs=1e-4)
    assert power(200.0) == pytest.approx(0.7, abs=1e-2)


@pytest.mark.parametrize("id", [1, "'01'"])
def test_cross_compound_units_share_one_valve(tmp_path, id):
    shares = {"K1": 0.3, "K3": 0.3, "K5": 0, "K7": 0, "K6": 0.25, "K8": 0.15}
    record = changed(RECORDS["IEEEG1"], BUS2=FIRST_UNIT + 1, ID2=id, **shares)
    case = bench(tmp_path, [unit(record, mva=200, power=0.63, machine=DAMPED), unit(power=0.84, machine=DAMPED)])
    assert case.warnings == [] and case.largest_derivative < 1e-12
    traces = simulate(case, [StepReference(0.1, FIRST_UNIT, "pref", -0.15)], 40.0, parts=4)
    # 30 MW less in all, of which the 200 MVA unit has 60%.
    np.testing.assert_allclose(of_units(traces, "pm", 2)[-1], [0.63 - 18 / 200, 0.84 - 12 / 100], atol=1e-5)


@pytest.mark.parametrize(
    ("model", "limit"),
    [
        ("TGOV1", {"VMAX": 0.6}),
        ("TGOV1", {"VMAX": 0.7}),
        ("GAST", {"VMAX": 0.6}),
        ("GAST", {"AT": 0.6}),
        ("HYGOV", {"GMAX": 0.5}),
        ("IEEEG1", {"PMAX": 0.6}),
        ("IEESGO", {"PMAX": 0.6}),
        ("IEEEG3", {"PMAX": 0.6}),
        ("WSIEG1", {"PMAX": 0.5}),
        ("WSIEG1", {"PMAX": 0, "IBLOCK": 2}),
        ("GGOV1", {"Vmax": 0.5}),
        ("GGOV1", {"Ldref": 0.5}),
    ],
)
def test_a_governor_at_or_beyond_its_limit_rests_and_can_only_leave_it(tmp_path, model, limit):
    power = stepped(tmp_path, changed(RECORDS[model], **limit), {5.0: 0.1, 60.0: -0.2}, 260.0)
    assert np.abs(power(np.arange(0, 5, 0.1)) - 0.7).max() < 1e-9
    assert power(60.0) == pytest.approx(0.7, abs=1e-5)
    assert power(260.0) == pytest.approx(0.6, abs=1e-3)


@pytest.mark.parametrize("tripped", [0, 1])
def test_of_a_cross_compound_set_only_the_tripped_unit_reads_no_power(tmp_path, tripped):
    record = changed(RECORDS["IEEEG1"], BUS2=FIRST_UNIT + 1, ID2=1, K1=0.3, K3=0.3, K5=0, K7=0, K6=0.25, K8=0.15)
    case = bench(tmp_path, [unit(record, mva=200, power=0.63, machine=DAMPED), unit(power=0.84, machine=DAMPED)])
    power = of_units(simulate(case, [TripGenerator(0.1, FIRST_UNIT + tripped)], 0.2), "pm", 2)
    assert power[-1, tripped] == 0
    assert power[-1, 1 - tripped] == pytest.approx(power[0, 1 - tripped], rel=0.02)
