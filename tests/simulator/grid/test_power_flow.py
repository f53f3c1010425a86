import copy

import numpy as np
import pytest
from pytest import approx

from gridtear_common.errors import ComputationError, InputError
from simulator.grid.lookup import find_branches, find_bus, find_generator
from simulator.grid.power_flow.admittance import admittance_matrix
from simulator.grid.power_flow.solve import solve_power_flow
from simulator.grid.read import read_grid
from tests.simulator.grid.cases import (
    bus,
    kirchhoff_error,
    line,
    load,
    raw_text,
    read,
    solve,
    triangle,
    unit,
    voltages,
    warned,
)
from tests.support import packaged, shared

SOLVED = [
    *(("formats", f"{name}.raw") for name in ("IEEE_30_bus", "IEEE_14_bus_nodeBreaker_rev35", "twoSubstations_rev35")),
    *(("formats", f"{name}.raw") for name in ("IEEE_14_isolated_buses", "IEEE_14_bus_delimiter", "case3")),
    *(("formats", f"{name}.raw") for name in ("kundur-twoarea_v33", "TwoWindingsTransformerPhase", "remoteControl")),
    ("formats", "twoTerminalDc.raw"),
    *(("systems", name, "grid.raw") for name in ("activsg2000", "wecc240", "ieee39")),
]


def distance_from(stored, point):
    return max(abs(abs(voltage) - abs(stored[number])) for number, voltage in voltages(point).items())


def stored_voltages(grid):
    return {int(grid.buses.number[at]): grid.buses.voltage[at] for at in np.unique(grid.buses.host)}


@pytest.mark.parametrize("names", SOLVED, ids=lambda names: names[1])
def test_a_solved_file_keeps_its_voltages(names):
    grid = read_grid(shared(*names))
    point = solve_power_flow(grid)
    assert distance_from(stored_voltages(grid), point) < 1e-4
    assert all(
        abs(np.angle(v / stored_voltages(grid)[number])) < 3e-4 for number, v in list(voltages(point).items())[:20]
    )
    assert max(kirchhoff_error(point), point.largest_mismatch) < 2e-11


@pytest.mark.parametrize(
    "names", [names for names in SOLVED if names[1] != "twoTerminalDc.raw"], ids=lambda names: names[1]
)
def test_a_solved_file_is_found_from_a_flat_start(names):
    grid = read_grid(shared(*names))
    stored = stored_voltages(grid)
    grid.buses.voltage[:] = 1
    # wecc240 was solved with one unit past its limit.
    assert distance_from(stored, solve_power_flow(grid, False if "wecc240" in names else None)) < 1e-4


@pytest.mark.parametrize("name", ["kundur/kundur", "npcc/npcc", "wecc/wecc", "ieee14/ieee14"])
def test_andes_cases_are_found_from_a_flat_start(name):
    grid = read_grid(packaged("andes", "cases", f"{name}.raw"))
    stored = stored_voltages(grid)
    grid.buses.voltage[:] = 1
    assert distance_from(stored, solve_power_flow(grid)) < 1e-4


@pytest.mark.parametrize(
    ("name", "distance"),
    [("240busWECC_2018_PSS_fixedshunt", 0.06), ("RawCaseWithSpecialCharacters", 0.03), ("case3_2wtf_vmon0", 0.06)],
)
def test_an_unsolved_file_is_solved_and_says_so(name, distance):
    grid = read_grid(shared("formats", f"{name}.raw"))
    point = solve_power_flow(grid)
    assert distance_from(stored_voltages(grid), point) == approx(distance, abs=0.005)
    assert warned(point, "not a solution")


def test_giving_reactive_limits_overrides_the_stored_voltages():
    grid = read_grid(shared("formats", "IEEE_30_bus.raw"))
    assert distance_from(stored_voltages(grid), solve_power_flow(grid, False)) == approx(2e-3, abs=5e-4)


def radial(power, **more):
    return raw_text(
        bus=[bus(1, 3, va=20), bus(2)], load=[load(2, power, 0)], generator=[unit(1)], branch=[line(1, 2, 0.5)], **more
    )


def test_one_line_gives_the_analytic_voltage_up_to_its_nose(tmp_path):
    """With no reactive load, V = cos(angle) and P = sin(2 angle) / 2X."""
    for power in (10, 99.9):
        angle = np.arcsin(power / 100) / 2
        assert solve(tmp_path, radial(power)).voltage[1] == approx(
            np.cos(angle) * np.exp(1j * (np.radians(20) - angle))
        )
    with pytest.raises(ComputationError, match=r"no solution.* at bus 2$"):
        solve(tmp_path, radial(101))


def test_an_edited_schedule_that_a_solved_file_ignores_is_pointed_out(tmp_path):
    grid = read(tmp_path, triangle())
    grid.buses.voltage[:] = solve_power_flow(grid).voltage
    grid.schedule.regulators.voltage[1] = 1.05
    point = solve_power_flow(grid)
    assert abs(point.voltage[1]) == approx(1.01)
    assert warned(point, "off the schedule").endswith(": 2")
    assert abs(solve_power_flow(grid, True).voltage[1]) == approx(1.05)


def test_a_solved_file_is_kept_though_it_stores_no_star_voltage(tmp_path):
    windings = ["1,2,3,'T'", "0,0.1,100,0,0.2,100,0,0.25,100", "1", "1", "1"]
    grid = read(tmp_path, triangle(transformer=windings))
    grid.buses.voltage[:3] = solve_power_flow(grid).voltage[:3]
    grid.schedule.regulators.voltage[1] = 1.05
    assert solve_power_flow(grid).voltage[:3] == approx(grid.buses.voltage[:3])


def remote_plants(**first):
    units = [unit(4, 10, 1.03, remote=3, share=75, **first), unit(5, 10, 1.03, remote=3, share=25)]
    return triangle(bus=[bus(4, 2), bus(5, 2)], generator=units, branch=[line(3, 4, 0.05), line(3, 5, 0.08)])


def test_plants_share_the_holding_of_a_remote_bus(tmp_path):
    point = solve(tmp_path, remote_plants())
    assert abs(point.voltage[2]) == approx(1.03)
    assert point.generator_power[2].imag == approx(3 * point.generator_power[3].imag)
    point = solve(tmp_path, remote_plants(limits=(-10, 10)))
    assert (abs(point.voltage[2]), point.generator_power[2].imag) == approx((1.03, 0.1))


def test_a_plant_that_cannot_reach_its_remote_bus_holds_its_own(tmp_path):
    point = solve(
        tmp_path, triangle(bus=[bus(4, 2, vm=1.005)], generator=[unit(4, 10, 1.1, remote=3)], branch=[line(2, 4)])
    )
    assert abs(point.voltage[3]) == approx(1.005)
    assert warned(point, "remote buses").endswith(": 4")


def test_units_on_one_bus_keep_their_own_powers_and_share_the_rest_by_rating(tmp_path):
    text = triangle(generator=[unit(1, 30, 1.02, "2", q=-20, base=300), unit(2, 5, 1.01, "2", q=10, base=300)])
    first, second, third, fourth = solve(tmp_path, text, reactive_limits=False).generator_power
    assert third - (0.3 - 0.2j) == approx(3 * first)
    assert fourth - (0.05 + 0.1j) == approx(3 * (second - 0.5))


def test_islands_are_solved_given_a_swing_bus_or_left_out(tmp_path):
    text = triangle(
        bus=[bus(4, 3, va=30), bus(5), bus(6, 2), bus(7), bus(8), bus(9, 4)],
        load=[load(at, 10, 0) for at in (5, 7, 8, 9)],
        generator=[unit(4, status=0), unit(6, 99)],
        branch=[line(4, 5), line(6, 7), line(3, 8, status=0), line(3, 9), line(3, 5, status=0)],
    )
    grid = read(tmp_path, text)
    before = copy.deepcopy(grid)
    point = solve_power_flow(grid)
    assert list(voltages(point)) == [1, 2, 3, 4, 5, 6, 7]
    assert kirchhoff_error(point) < 1e-12
    assert np.angle(voltages(point)[4], deg=True) == approx(30)
    assert point.generator_power[[find_generator(point.grid, 4, "2"), find_generator(point.grid, 6)]].real == approx(
        0.1
    )
    assert not point.grid.branches.in_service[find_branches(point.grid, 5, 3)].any()
    for words, number in (("are out of service", 9), ("no path", 8), ("are balanced", 6), ("a unit is added", 4)):
        assert warned(point, words).endswith(f": {number}")
    assert repr(grid) == repr(before)


def test_two_swing_buses_in_one_island_keep_their_angles(tmp_path):
    point = solve(tmp_path, triangle(bus=[bus(4, 3, va=5)], generator=[unit(4, vs=0.99)], branch=[line(3, 4)]))
    assert point.voltage[[0, 3]] == approx([1.02, 0.99 * np.exp(1j * np.radians(5))])


def test_a_grid_with_nothing_to_balance_it_is_refused(tmp_path):
    with pytest.raises(InputError, match="no swing bus"):
        solve(tmp_path, raw_text(bus=[bus(1)], load=[load(1, 1, 1)]))


def test_a_single_bus_solves(tmp_path):
    point = solve(tmp_path, raw_text(bus=[bus(1, 3)], load=[load(1, 10, 5)], generator=[unit(1, vs=1.05)]))
    assert [*point.voltage, *point.generator_power] == approx([1.05, 0.1 + 0.05j])


def test_zero_impedances_are_the_limit_of_small_ones(tmp_path):
    def text(x):
        return triangle(
            bus=[bus(4), bus(5), bus(6)],
            load=[load(5, 10, 5), load(6, 0, 0, ",10,5,10,-5")],
            branch=[line(3, 4, x), line(4, 5, x, b=0.1), line(5, 3, x)],
            transformer=["6,4,0,'1'", f"0,{x}", "1.05,0,30", "1"],
        )

    point = solve(tmp_path, text(0))
    assert point.grid.branches.impedance[3:].tolist() == [0] * 4
    assert point.voltage == approx(solve_power_flow(read(tmp_path, text(1e-7))).voltage, abs=1e-7)


def test_a_loop_without_impedance_whose_ratios_disagree_is_refused(tmp_path):
    with pytest.raises(InputError, match="ratios around a loop"):
        solve(tmp_path, triangle(bus=[bus(4)], branch=[line(3, 4, 0)], transformer=["3,4,0,'2'", "0,0", "1.05", "1"]))


def test_star_points_outlive_a_dead_first_bus_and_an_open_transformer(tmp_path):
    def windings(buses, status):
        return [f"{buses},'T',1,1,1,0,0,2,'',{status}", "0,0.1,100,0,0.2,100,0,0.25,100", "1", "1", "1"]

    point = solve(tmp_path, triangle(bus=[bus(4, 4)], transformer=windings("4,2,3", 4) + windings("1,2,3", 0)))
    assert point.grid.buses.host[3] in (1, 2)
    assert (abs(point.voltage[3]) > 0.9, point.voltage[4]) == (True, 0)
    assert len(find_branches(point.grid, 1, 3, "T")) == 3


def test_a_grid_without_a_schedule_holds_its_stored_voltages(tmp_path):
    grid = read(tmp_path, triangle())
    expected = solve_power_flow(grid).voltage
    grid.buses.voltage[:2] = (1.02, 1.01)
    grid.schedule = None
    assert solve_power_flow(grid).voltage == approx(expected)


@pytest.mark.parametrize("seed", range(40))
def test_random_grids_balance_and_every_plant_holds_its_voltage_or_a_limit(tmp_path, seed):
    random = np.random.default_rng(seed)
    count = int(random.integers(4, 30))
    plants = {
        int(at): (random.uniform(0.98, 1.04), random.uniform(0, 30))
        for at in random.choice(count - 1, count // 3, False) + 2
    }
    ends = [(int(random.integers(1, at)), at) for at in range(2, count + 1)]
    ends += [random.choice(count, 2, False) + 1 for _ in range(count // 2)]
    text = raw_text(
        bus=[bus(at, 3 if at == 1 else 1 + (at in plants)) for at in range(1, count + 1)],
        load=[load(at, *random.uniform(-2, 8, 2), ",2,1,2,-1") for at in range(1, count + 1)],
        generator=[unit(1), *(unit(at, 10, vs, limits=(-most, most)) for at, (vs, most) in plants.items())],
        branch=[line(*pair, random.uniform(0.005, 0.1), 0.005, 0.02) for pair in ends],
        transformer=[f"1,{count},0,'T'", "0,0.1", f"{random.uniform(0.95, 1.05)},0,{random.uniform(-5, 5)}", "1"],
    )
    point = solve(tmp_path, text)
    for (at, (setpoint, most)), power in zip(plants.items(), point.generator_power[1:], strict=True):
        error = abs(point.voltage[at - 1]) - setpoint
        assert abs(power.imag) <= most / 100 + 1e-6
        assert abs(error) < 1e-6 or power.imag == approx(-np.sign(error) * most / 100)
    injected = np.zeros(count, dtype=complex)
    np.add.at(
        injected,
        np.r_[point.grid.generators.bus, point.grid.loads.bus],
        np.r_[point.generator_power, -point.load_power],
    )
    assert point.voltage * (admittance_matrix(point.grid) @ point.voltage).conj() == approx(injected, abs=1e-11)


def test_lookups_find_what_is_named_and_list_the_choices(tmp_path):
    grid = read(tmp_path, triangle(bus=[bus(7)], generator=[unit(2, id="G2")], branch=[line(2, 1, circuit="B")]))
    assert (find_bus(grid, 7), find_generator(grid, 1), find_generator(grid, 2, "g2 ")) == (3, 0, 2)
    assert (find_branches(grid, 3, 2, None), find_branches(grid, 1, 2, "b")) == ([1], [3])
    for lookup, arguments, message in (
        (find_bus, (4,), "no live bus 4"),
        (find_bus, (10**30,), "no live bus"),
        (find_branches, (1, 2), "name one of the circuits '1', 'B'"),
        (find_branches, (1, 2, "3"), "no circuit '3' between buses 1 and 2; the circuits are '1', 'B'"),
        (find_branches, (1, 7), "no branch between buses 1 and 7"),
        (find_branches, (1, 1), "no branch"),
        (find_generator, (2,), "name one of the ids '1', 'G2'"),
        (find_generator, (2, "X"), "no generator 'X'"),
        (find_generator, (3,), "no generator at bus 3"),
    ):
        with pytest.raises(InputError, match=message):
            lookup(grid, *arguments)
