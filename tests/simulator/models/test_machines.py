"""Machines against each other, where their equations coincide, and against their open-circuit curves."""

import numpy as np
import pytest

from simulator.events.kinds import ScaleLoad, TripBranch
from tests.simulator.models.excitation.excitation_records import MACHINES, unit_with
from tests.simulator.models.harness import DIP, FIRST_UNIT, HUB, bench, changed, named, of_units, unit
from tests.simulator.runs import simulate


def assert_alike(folder, first, second):
    case = bench(folder, [unit_with(record, resistance=0.004) for record in (first, second)])
    traces = simulate(case, [DIP], 3.0)
    for kind in ("delta", "efd", "qe"):
        values = of_units(traces, kind, 2)
        assert np.ptp(values[:, 0]) > 0.5
        np.testing.assert_allclose(values[:, 0], values[:, 1], atol=1e-8)


def test_gensae_is_a_genroe_with_one_winding_on_its_q_axis(tmp_path):
    salient = named(MACHINES["GENSAE"])
    assert_alike(
        tmp_path, MACHINES["GENSAE"], changed(MACHINES["GENROE"], **salient, Xq1=salient["X2"], Tq1=salient["Tq2"])
    )


def test_gensae_is_gensal_without_saturation(tmp_path):
    assert_alike(tmp_path, changed(MACHINES["GENSAE"], S10=0), changed(MACHINES["GENSAL"], S10=0))


@pytest.mark.parametrize("model", MACHINES)
def test_the_open_circuit_curve_passes_through_its_points(tmp_path, model):
    p = named(MACHINES[model])
    voltages = np.array([1.0, 1.1, 1.2])
    case = bench(tmp_path, [unit(machine=MACHINES[model], power=0, voltage=each, reactance=1e5) for each in voltages])
    between = (
        p["S10"] * (p["S12"] / p["S10"]) ** (np.log(1.1) / np.log(1.2))
        if model.endswith("E")
        else (np.sqrt(p["S10"]) + np.sqrt(1.2 * p["S12"])) ** 2 / 4 / 1.1
    )
    efd = of_units(simulate(case, until=0.01), "efd", 3)[-1]
    np.testing.assert_allclose(efd, voltages * (1 + np.array([p["S10"], between, p["S12"]])), rtol=1e-4)


@pytest.mark.parametrize("model", MACHINES)
def test_load_rejection_shows_the_subtransient_reactance_and_the_inertia(tmp_path, model):
    record = changed(MACHINES[model], D=0)
    case = bench(tmp_path, [unit(machine=record, mva=400)])
    traces = simulate(case, [TripBranch(0.1, HUB, FIRST_UNIT, circuit) for circuit in "12"], 1.1)
    voltage = traces.signal("vm:101")
    power = (traces.signal("pe:101:1") + 1j * traces.signal("qe:101:1")) / 4
    after = np.flatnonzero(np.isclose(traces.time, 0.1))[-1]
    assert voltage[after] == pytest.approx(abs(voltage[0] + 0.25j * power[0].conjugate() / voltage[0]), rel=1e-6)
    assert traces.signal("speed:101:1")[-1] == pytest.approx(np.sqrt(1 + 0.7 / 4), rel=1e-6)  # H w**2 grows by Pm


@pytest.mark.parametrize("inertia", [0.5, 4])
def test_a_classical_machine_behind_almost_no_reactance_keeps_its_inertia(tmp_path, inertia):
    case = bench(tmp_path, [unit(machine="GENCLS 4 0", power=0.3)], source_inertia=inertia)
    traces = simulate(case, [ScaleLoad(0.1, HUB, 1.2)], 1.1)
    momentum = 2 * inertia * (traces.signal("speed:1:1")[-1] - 1) + 2 * 4 * (traces.signal("speed:101:1")[-1] - 1)
    assert momentum == pytest.approx(-0.2 * 0.3, rel=0.01)


@pytest.mark.parametrize(
    ("model", "values", "message"),
    [
        ("GENROU", {"Xl": 0.27}, "impossible order"),
        ("GENROU", {"Xl": 0.4}, "impossible order"),
        ("GENROU", {"Xq1": 1.8}, "impossible order"),
        ("GENROU", {"X2": 0.32}, "impossible order"),
        ("GENROU", {"Xl": 0.3}, "Xl equals a transient reactance"),
        ("GENROE", {"Xl": 0.55}, "Xl equals a transient reactance"),
        ("GENROE", {"Xl": 0.25, "Xd1": 0.25}, "Xl equals a transient reactance"),
        ("GENSAL", {"Xl": 0.3}, "impossible order"),
        ("GENSAE", {"Xl": 0.35}, "Xl equals a transient reactance"),
        ("GENSAL", {"S12": 0}, "saturation is off"),
        ("GENROE", {"S12": 0.01}, "saturation is off"),
    ],
    ids=str,
)
def test_impossible_data_start_flat_ride_through_and_are_named(tmp_path, model, values, message):
    case = bench(tmp_path, [unit_with(changed(MACHINES[model], **values))])
    assert [warning for warning in case.warnings if message in warning and "101:1" in warning]
    traces = simulate(case, [DIP], 20.0)
    slip = np.abs(traces.signal("speed:101:1") - 1)
    assert slip[traces.time < DIP.at].max() < 1e-12
    assert slip[traces.time > 18].max() < 0.1 * slip.max()
