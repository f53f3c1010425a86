import numpy as np
import pytest
from pytest import approx

from tests.simulator.grid.cases import bus, line, load, read, solve, triangle, voltages, warned


def two_terminal(mode=1, demand=50, compounding=0, reactance=10, inverter=3):
    converter = "{},2,25,15,0,{},230,1,1"
    return [
        f"'LINK',{mode},5,{demand},250,0,{compounding}",
        converter.format(1, reactance),
        converter.format(inverter, reactance),
    ]


def stand_ins(grid):
    return 100 * grid.loads.power[~grid.loads.is_demand]


def stored(text, point):
    """The file with its solution written into it, to PSS/E's digits."""
    for number, voltage in voltages(point).items():
        for kind in (1, 2, 3):
            text = text.replace(
                bus(number, kind),
                bus(number, kind, vm=round(abs(voltage), 5), va=round(np.angle(voltage, deg=True), 4)),
            )
    return text


@pytest.mark.parametrize(
    ("mode", "demand", "compounding", "sent", "received"),
    [(1, 50.2, 0, 50.2, 50), (1, -50, 0, 50.2, 50), (2, 200, 0, 50.2, 50), (1, 50, 5, 50, 49.8)],
)
def test_a_two_terminal_link_loses_what_its_resistance_takes(tmp_path, mode, demand, compounding, sent, received):
    """200 A through 5 ohms. Without commutating reactance, the power factor is the cosine of the firing angle."""
    grid = read(tmp_path, triangle(two_terminal=two_terminal(mode, demand, compounding, reactance=0)))
    tangent = np.tan(np.radians(15))
    assert stand_ins(grid) == approx([sent * (1 + 1j * tangent), received * (-1 + 1j * tangent)])
    assert warned(grid, "HVDC").endswith("LINK")


def test_overlap_lowers_the_power_factor_to_about_the_ratio_of_the_dc_voltages(tmp_path):
    inverter = stand_ins(read(tmp_path, triangle(two_terminal=two_terminal(demand=-50, reactance=40))))[1]
    no_load = (250 + 3 / np.pi * 2 * 40 * 0.2) / np.cos(np.radians(15))
    assert -inverter.real / abs(inverter) == approx(250 / no_load, rel=0.01)


def test_a_blocked_link_draws_nothing(tmp_path):
    assert len(stand_ins(read(tmp_path, triangle(two_terminal=two_terminal(mode=0))))) == 0


def test_a_solved_file_tells_what_its_converters_draw(tmp_path):
    truth = solve(tmp_path, triangle(load=["3,'2',1,1,1,-30,25"]))
    point = solve(tmp_path, stored(triangle(two_terminal=two_terminal()), truth))
    assert stand_ins(point.grid)[1] == approx(-30 + 25j, abs=0.02)
    assert point.voltage == approx(truth.voltage, abs=1e-5)
    assert warned(point, "not their own setting").endswith(": 3")


def test_an_island_that_only_a_link_feeds_stays_alive(tmp_path):
    island = {"bus": [bus(4), bus(5)], "load": [load(5, 45, 0)], "branch": [line(4, 5)]}
    point = solve(tmp_path, triangle(two_terminal=two_terminal(demand=-50, inverter=4), **island))
    assert point.generator_power[-1].real == approx(-0.05)
    assert warned(point, "a unit is added").endswith(": 4")


def test_a_voltage_source_link_holds_a_voltage_or_a_power_factor(tmp_path):
    link = ["'VSC',1,4", "1,1,2,200,0.8,100,0,0", "3,2,1,40,1.03,100,1,0,0,0,1,100,-100"]
    point = solve(tmp_path, triangle(vsc=link))
    sending, receiving = stand_ins(point.grid)
    drawn = 40 + 4 * 0.2**2 + 0.1 + 0.1 + 0.2
    assert (sending, receiving.real) == approx((drawn * (1 - 0.75j), -40))
    assert abs(voltages(point)[3]) == approx(1.03)


def test_a_multi_terminal_link_balances(tmp_path):
    converters = [f"{at},2,25,15,0,0,230,1,1,1.5,0.5,0.01,{setting}" for at, setting in ((1, 60), (2, -20), (3, 500))]
    link = ["'MULTI',3,3,2,1,3", *converters, "1,1", "2,2", "3,3", "1,2,'1',1,5", "2,3,'1',1,5"]
    grid = read(tmp_path, triangle(multi_terminal=link, switched_shunt=["3,1,0,1,1,1,0,100,'',25"]))
    assert stand_ins(grid).real == approx([60, -20, -40])
    assert grid.shunt[2] == 0.25j


def test_a_statcom_holds_its_voltage_within_its_rating(tmp_path):
    assert abs(voltages(solve(tmp_path, triangle(facts=["'STATCOM',3,0,1,0,0,1.04,500"])))[3]) == approx(1.04)
    assert stand_ins(solve(tmp_path, triangle(facts=["'STATCOM',3,0,1,0,0,1.04,10"])).grid) == approx([-10j])


def test_a_series_device_moves_power_or_is_an_impedance(tmp_path):
    assert stand_ins(read(tmp_path, triangle(facts=["'UPFC',1,3,1,30,5,1,0"]))) == approx([30, -30 - 5j])
    fixed = solve(tmp_path, triangle(facts=["'TCSC',1,3,3,0,0,1,0,0,0.9,1.1,1,0,0.05,100,1,0,0.2"]))
    assert fixed.voltage == approx(solve(tmp_path, triangle(branch=[line(1, 3, 0.2, circuit="2")])).voltage)


def test_induction_machines_and_user_devices_are_loads_that_are_named(tmp_path):
    device = ["'DEV','MODEL',1,2,12,1,0", "1,1,2", ",".join("0" * 10), "0,0", "0"]
    grid = read(tmp_path, triangle(gne=device, induction=["3,'1',1,1,2,1,1,1,1,1,10,0,2,8,1,1,1,1,1,0,0.1,4,0,0.1"]))
    assert stand_ins(grid) == approx([8 + 10j * (1 / 4 + 0.2 * 0.8**2), 0])
    assert warned(grid, "induction").endswith(": 3")
    assert warned(grid, "GNE").endswith("DEV")
