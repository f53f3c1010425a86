"""Zeros that switch something off, the side that a limit acts on, and states that must not hold themselves."""

import numpy as np
import pytest

from simulator.events.kinds import Fault, StepReference
from simulator.kernels.signals import Signal
from tests.simulator.models.excitation.excitation_records import RECORDS as EXCITATION
from tests.simulator.models.harness import (
    FIRST_UNIT,
    HUB,
    ROUND_ROTOR,
    SWELL,
    bench,
    changed,
    of_units,
    started,
    unit,
)
from tests.simulator.models.inverters.plant_records import RECORDS, plant
from tests.simulator.runs import make_case, simulate
from tests.support import shared

B = ("REGCA1", "REECB1")
SAG = Fault(0.1, HUB, 0.1, x=0.002)


def up_and_down(by):
    return [StepReference(0.3, FIRST_UNIT, "pref", by), StepReference(1.0, FIRST_UNIT, "pref", -2 * by)]


def signals(folder, device, events, *kinds, until=2.0, **options):
    case = bench(folder, [device], **options)
    traces = simulate(case, events, until)
    return np.column_stack([of_units(traces, kind, 1) for kind in kinds]), " ".join(case.warnings)


@pytest.mark.parametrize(
    ("name", "wide", "tight", "voltage"),
    [
        ("Iqrmax", 1e4, 0.1, 1.02),
        ("Iqrmin", -1e4, -0.1, 0.98),
        ("Rrpwr", 1e4, 0.1, 1.02),
        ("Iolim", -9, -0.3, 1.02),
        ("Volim", 9, 1.0, 1.02),
        ("Vup", 9, 1.025, 1.02),
        ("Imax", 9, 0.8, 1.02),
        ("dPmax", 1e4, 0.01, 1.02),
        ("dPmin", -1e4, -0.01, 1.02),
    ],
)
def test_an_inverters_limit_of_zero_is_none(tmp_path, name, wide, tight, voltage):
    def run(value):
        inverter = plant(*B, "REPCA1", site={"voltage": voltage}, **{name: value})
        return signals(tmp_path, inverter, [SAG, *SWELL, *up_and_down(0.1)], "pe", "qe")[0]

    np.testing.assert_allclose(run(0), run(wide), atol=1e-9)
    assert np.abs(run(tight) - run(wide)).max() > 0.01, "the limit was not put to the test"


@pytest.mark.parametrize(
    ("model", "wide", "said"),
    [
        ("IEEEG1", {"UO": 99, "UC": -99}, "taken as none"),
        ("IEEEG1", {"UC": -99}, "taken as none"),
        ("GGOV1", {"Ropen": 99, "Rclose": -99}, "taken as none"),
        ("GGOV1", {"Aset": 99}, "limiter is left out"),
        ("HYGOV", {"VELM": 99}, "taken as none"),
    ],
)
def test_a_governors_rate_of_zero_is_no_limit(tmp_path, model, wide, said):
    (zero, warnings), (free, others) = (
        signals(tmp_path, unit(changed(RECORDS[model], **values)), up_and_down(0.1), "pm")
        for values in (dict.fromkeys(wide, 0), wide)
    )
    np.testing.assert_allclose(zero, free, atol=1e-9)
    assert np.ptp(free) > 0.005 and said in warnings and said not in others


def test_a_valve_with_only_a_closing_rate_can_only_close(tmp_path):
    power, warnings = signals(tmp_path, unit(changed(RECORDS["IEEEG1"], UO=0)), up_and_down(0.1), "pm")
    assert power.max() == pytest.approx(0.7) and power[-1] < 0.69 and "can only close" in warnings


@pytest.mark.parametrize(
    ("device", "said"),
    [
        (unit(changed(RECORDS["GGOV1"], maxerr=0, minerr=0)), "ignores the speed"),
        (unit(changed(RECORDS["GGOV1"], Tdgov=0)), "Kdgov has no time constant"),
        (plant(*B, "REPCA1", emax=0, emin=0), "reactive order never moves"),
        (plant(*B, "REPCA1", Fflag=1, femax=0, femin=0), "active order never moves"),
        (unit(EXCITATION["SEXS"], changed(EXCITATION["PSS2B"], VS1MAX=0, VS1MIN=0)), "input_1 are equal"),
        (unit(EXCITATION["SEXS"], changed(EXCITATION["PSS2B"], VS2MAX=0.5)), "input_2 starts beyond a limit"),
    ],
)
def test_data_that_block_a_loop_are_named(tmp_path, device, said):
    assert said in " ".join(bench(tmp_path, [device]).warnings)


def test_iolim_caps_the_delivered_current_after_the_high_voltage_correction(tmp_path):
    inverter = plant(*B, Iolim=-0.2, Volim=0.6, Khv=0.3, Kqv=8)
    values, _ = signals(tmp_path, inverter, [Fault(0.1, HUB, 0.2, x=0.005), *SWELL], "qe", "vm")
    current = values[:, 0] / values[:, 1]
    assert current.max() == pytest.approx(0.2, abs=1e-5)
    assert current.min() < -0.5


# Each winds its reactive current up in a bolted fault or as that clears, and then finds the voltage outside its band.
LATCHING = {
    "direct": {"Trv": 0.01, "Tiq": 0.02},
    "direct, with no lag": {"Trv": 0.05, "Tiq": 0},
    "direct, with no freeze in the fault": {"Vdip": -99},
    "direct, absorbing": {"Trv": 0.01, "Tiq": 0.02, "site": {"voltage": 0.96}},
    "voltage loop": {"QFLAG": 1, "VFLAG": 0, "Vdip": -99, "Kvp": 0, "Kvi": 20},
    "both loops": {"QFLAG": 1, "VFLAG": 1, "Vdip": -99, "Kvp": 0, "Kvi": 20, "Kqp": 0.4, "Kqi": 8, "VMAX": 1.3},
}


@pytest.mark.parametrize("control", ["REECA1", "REECB1"])
@pytest.mark.parametrize("name", LATCHING)
def test_a_wound_up_current_does_not_keep_itself_frozen(tmp_path, control, name):
    values = {"Vup": 1.1, "Kqv": 0, "Iqrmax": 0, "Iqrmin": 0, "site": {"voltage": 1.04}} | LATCHING[name]
    inverter = plant("REGCA1", control, reactance=0.4, **values)
    # With divided steps, the direct ones would not overshoot into the freeze at all.
    voltage, _ = signals(tmp_path, inverter, [Fault(0.1, FIRST_UNIT, 0.1)], "vm", until=8.0, step_control="fixed")
    assert not 0.9 < voltage[round(0.33 / 0.005), 0] < 1.1, "it was never frozen"
    assert voltage[-1] == pytest.approx(voltage[0], abs=1e-4)


@pytest.mark.parametrize("seed", range(2))
def test_random_inverters_come_back_from_a_bolted_fault(tmp_path, seed):
    random = np.random.default_rng(seed)

    def inverter():
        flags = {name: random.integers(2) for name in ("QFLAG", "VFLAG", "PQFLAG")}
        lags = {name: random.choice([0.01, 0.02, 0.05]) for name in ("Trv", "Tiq")}
        gains = {"Kqv": random.choice([0, 1]), "Kvp": random.uniform(0, 1), "Kvi": random.uniform(5, 30), "Kqi": 2}
        band = {"Vdip": random.choice([-99, 0.5, 0.9]), "Vup": random.choice([1.08, 1.1, 1.2]), "VMAX": 1.2}
        site = {"voltage": random.uniform(0.96, 1.05), "power": random.uniform(0.1, 0.8)}
        control = random.choice(["REECA1", "REECB1"])
        return plant("REGCA1", control, reactance=random.uniform(0.2, 0.6), site=site, **flags | lags | gains | band)

    faults = [Fault(0.1, FIRST_UNIT + number, 0.1) for number in range(40)]
    voltages = of_units(simulate(bench(tmp_path, [inverter() for _ in faults]), faults, 20.0), "vm", len(faults))
    np.testing.assert_allclose(voltages[-1], voltages[0], atol=1e-3)


@pytest.mark.parametrize("q_flag", [0, 1])
@pytest.mark.parametrize("voltage", [0.98, 1.02])
@pytest.mark.parametrize("event", [Fault(0.1, HUB, 2.0, x=0.005), SWELL[0]])
def test_a_long_sag_or_swell_from_the_grid_leaves_the_current_frozen(tmp_path, q_flag, voltage, event):
    inverter = plant(*B, QFLAG=q_flag, VFLAG=0, Kqv=0, Kvp=0, Khv=0, Lvpnt1=0.5, site={"voltage": voltage})
    values, _ = signals(tmp_path, inverter, [event], "qe", "vm")
    assert abs(values[-1, 1] - 1.0) > 0.12
    assert values[-1, 0] / values[-1, 1] == pytest.approx(values[0, 0] / values[0, 1], abs=1e-5)


@pytest.mark.parametrize(("name", "reactance"), [("zero-rate-limit", {"x": 0.05}), ("inverter-latch-after-fault", {})])
def test_the_voltage_comes_back_in_the_cases_that_once_went_wrong(name, reactance):
    folder = shared("wrong-answers", name)
    case = make_case(folder / "grid.raw", folder / "dynamics.dyr")
    voltage = simulate(case, [Fault(0.5, 2, 0.1, **reactance)], 3.0).signal("vm:2")
    assert voltage[-1] == pytest.approx(voltage[0], abs=1e-5)


@pytest.mark.parametrize(("efd", "saturation"), [(0.9, 0.0), (1.1, 0.01 * 2.1**2), (3.0, 0.01 * 4.0**2)])
def test_an_exciter_with_a_negative_knee_is_unsaturated_below_its_size(efd, saturation):
    """The points lie on 0.01 (E + 1)**2, so A = -1."""
    record = changed(EXCITATION["IEEET1"], KE=1, E1=2, SE1=0.09 / 2, E2=4, SE2=0.25 / 4)
    start = started(record, {"efd": efd, "voltage": 1.0})
    assert start.value(Signal.make("state", detail="vr")) == pytest.approx(efd + saturation)


def test_a_machine_with_a_negative_knee_is_unsaturated_below_its_size(tmp_path):
    """S(1.0) = S(1.2) puts A at -1.095. With no load, the flux is the terminal voltage."""
    machine = ROUND_ROTOR.replace("0.08 0.35", "0.1 0.1")
    units = [unit(machine=machine, power=0.0, voltage=voltage, reactance=1e4) for voltage in (1.0, 1.2)]
    field = of_units(simulate(bench(tmp_path, units), until=0.01), "efd", 2)[0]
    np.testing.assert_allclose(field, [1.0, 1.2 * 1.1], atol=1e-3)
