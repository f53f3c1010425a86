"""Everyday faults in grid files, and the solutions that must not be taken. `as_format_1` undoes each remedy."""

import numpy as np
import pytest
from pytest import approx

from gridtear_common.errors import InputError
from simulator.grid.lookup import find_branches
from simulator.grid.power_flow.solve import solve_power_flow
from simulator.grid.read import read_dynamics, read_grid
from tests.simulator.grid.cases import (
    MATPOWER,
    bus,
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
from tests.support import shared


def as_released(path):
    return solve_power_flow(read_grid(path, as_format_1=True), as_format_1=True)


@pytest.mark.parametrize(
    ("section", "first", "last"),
    [
        ("bus", bus(4, 4), bus(4)),
        ("load", load(2, 90, 0), "-2,' 1',1,1,1,10,5"),
        ("fixed_shunt", "2,'a',1,0,90", "2,'A',1,0,10"),
        ("generator", unit(2, 90, 1.01, id="B"), unit(2, 10, 1.01, id="B")),
        ("switched_shunt", "3,0,0,1,1,1,0,100,'',90", "3,0,0,1,1,1,0,100,'',10"),
    ],
)
def test_the_last_of_two_records_counts(tmp_path, section, first, last):
    others = {"bus": [bus(4)], "branch": [line(3, 4)]}
    point = solve(tmp_path, triangle(**others | {section: [first, last]}))
    assert voltages(point) == approx(voltages(solve(tmp_path, triangle(**others | {section: [last]}))))
    assert warned(point, f"more than one {section.replace('_', ' ')} record")


def test_format_1_added_up_repeated_loads_and_shunts(tmp_path):
    summed = solve(tmp_path, triangle(load=[load(2, 30, 3)], fixed_shunt=["3,1,1,0,12"]))
    read(tmp_path, triangle(load=[load(2, 10, 1), load(2, 20, 2)], fixed_shunt=["3,1,1,0,5", "3,1,1,0,7"]))
    assert as_released(tmp_path / "grid.raw").voltage == approx(summed.voltage)


def test_repeated_circuits_get_free_ids(tmp_path):
    three_windings = ["1,2,3,'T'", "0,0.1,100,0,0.1,100,0,0.1,100", "1", "1", "1"]
    transformers = ["1,2,0,'1'", "0,0.3", "1", "1", *three_windings, *three_windings]
    grid = read(tmp_path, triangle(branch=[line(2, 1), line(1, 2, circuit="2")], transformer=transformers))
    assert grid.branches.circuit.tolist() == [*"111324", *"T1" * 3]
    assert find_branches(grid, 1, 2, "3") == [3]
    assert "1-2 '1' is now '3'" in warned(grid, "circuit id")
    assert read_grid(tmp_path / "grid.raw", as_format_1=True).branches.circuit.tolist() == [*"111121", *"TT" * 3]


@pytest.mark.parametrize("version", [33, 35])
def test_idle_equipment_that_stands_nowhere_is_left_out(tmp_path, version):
    text = triangle(
        version,
        load=["9,'1',0,1,1,5,1"],
        fixed_shunt=["9,'1',0,5,1"],
        generator=[unit(9, status=0, version=version)],
        branch=[line(3, 9, status=0, version=version), line(3, 3, status=0, version=version)],
        transformer=["1,2,9,'1',1,1,1,0,0,2,'',0", "0,0.1,100,0,0.1,100,0,0.1,100", "1", "1", "1"],
    )
    point = solve(tmp_path, text)
    assert point.voltage == approx(solve(tmp_path, triangle()).voltage)
    assert warned(point, "that the file lacks").count("(line ") >= 5


def test_idle_matpower_equipment_that_stands_nowhere_is_left_out(tmp_path):
    text = MATPOWER + "mpc.gen(3, 1) = 9; mpc.branch(4, 1:2) = [3 3]; mpc.branch(5, 1:2) = [3 9];"
    point = solve(tmp_path, text, "a.m")
    assert point.voltage == approx(solve(tmp_path, MATPOWER, "a.m").voltage)
    assert "row 4 of mpc.branch, row 5" in point.grid.warnings[1]


@pytest.mark.parametrize("size", [1e-8, 2e-9, 1e-10, 1e-11, -1e-14, 1e-200])
@pytest.mark.parametrize("is_transformer", [False, True])
def test_a_tiny_impedance_is_as_good_as_none(tmp_path, size, is_transformer):
    def solved(value):
        tie = (
            {"transformer": ["3,4,0", f"0,{value}", "1.02", "1"]} if is_transformer else {"branch": [line(3, 4, value)]}
        )
        return solve_power_flow(read(tmp_path, triangle(bus=[bus(4)], load=[load(4, 30, 5)], **tie)))

    point = solved(size)
    assert point.voltage == approx(solved(0).voltage, abs=1e-7)
    assert any("as switches: 3-4" in warning for warning in point.grid.warnings) == (size < 1e-9)


@pytest.mark.parametrize(
    "statement",
    [
        "disp('it''s loaded');",
        "fprintf('%d buses; %g MW\\n', size(mpc.bus, 1), sum(mpc.bus(:, 3)))",
        "disp(['base ' num2str(mpc.baseMVA)]), disp(mpc)",
        "warning off; format long g\ndisp done % at last",
    ],
)
def test_a_matpower_statement_that_only_prints_is_passed_over(tmp_path, statement):
    grid = read(tmp_path, f"{MATPOWER}{statement}\nmpc.bus(3, 3) = 70;", "a.m")
    assert grid.loads.power == approx([0.7 + 0.4j])


@pytest.mark.parametrize("statement", ["disp(evalc('mpc.baseMVA = 1'))", "fprintf('%d', [1 rescale])", "rescale(mpc)"])
def test_a_matpower_statement_that_may_do_more_is_refused(tmp_path, statement):
    with pytest.raises(InputError, match="runs no code"):
        read(tmp_path, MATPOWER + statement, "a.m")


def feeder(active, reactive, magnitude, degrees):
    middle = 0.9 + 0.1 * magnitude * np.exp(1j * np.radians(degrees))
    return raw_text(
        bus=[bus(1, 3), bus(2, vm=abs(middle), va=np.angle(middle, deg=True)), bus(3, vm=magnitude, va=degrees)],
        load=[load(3, 100 * active, 100 * reactive)],
        generator=[unit(1)],
        branch=[line(1, 2, 0.01), line(2, 3, 0.09)],
    )


def roots(active, reactive):
    """Of V**4 - (1 - 2 Q X) V**2 + X**2 (P**2 + Q**2), the lower first."""
    return np.sort(np.roots([1, 2 * reactive * 0.1 - 1, 0.01 * (active**2 + reactive**2)])) ** 0.5


@pytest.mark.parametrize(("active", "reactive"), [(0.8, 0.03), (4.9, 0), (7, -3.5), (8.5, -5.2)])
@pytest.mark.parametrize("error", [1, 1.04])
def test_the_upper_solution_is_found_from_the_lower_or_near_it(tmp_path, active, reactive, error):
    lower, upper = roots(active, reactive)
    sine = active * 0.1 / lower
    degrees = -np.degrees(np.arctan2(sine, lower + reactive * 0.1 / lower))
    point = solve(tmp_path, feeder(active, reactive, lower * error, degrees))
    assert abs(point.voltage[2]) == approx(upper)
    assert warned(point, "collapsed")
    assert abs(as_released(tmp_path / "grid.raw").voltage[2]) == approx(lower)


def test_a_machine_is_not_left_beyond_ninety_degrees(tmp_path):
    buses = [bus(1, 3), bus(2, 2, va=140), bus(3, va=1)]
    text = raw_text(bus=buses, generator=[unit(1), unit(2, 100)], branch=[line(1, 2, 0.5), line(1, 3)])
    assert np.angle(solve(tmp_path, text).voltage[1], deg=True) == approx(30)
    assert np.angle(as_released(tmp_path / "grid.raw").voltage[1], deg=True) == approx(150)


def with_new_plant(stored, *units):
    return raw_text(
        bus=[bus(1, 3, vm=1.05), bus(2, vm=1.04983, va=-1.0396), bus(3, 2, vm=stored)],
        load=[load(2, 2000, 0)],
        generator=[unit(1, 2000, 1.05), *units],
        branch=[line(1, 2, 0.001), line(2, 3, 0.09)],
    )


@pytest.mark.parametrize(("stored", "schedule"), [(1.0, 1.0), (1.0, 1.05), (1.09, 1.09), (1.0, 1.09)])
def test_a_plant_added_to_a_solved_file_stays_within_its_limits(tmp_path, stored, schedule):
    units = [unit(3, 20, schedule, id=str(limit), limits=(-limit, limit)) for limit in (15, 1)]
    point = solve(tmp_path, with_new_plant(stored, *units))
    assert (abs(point.generator_power[1:].imag) <= [0.150001, 0.010001]).all()
    assert point.voltage == approx(solve_power_flow(read_grid(tmp_path / "grid.raw"), True).voltage)
    assert warned(point, "reactive limits").endswith(": 3")
    assert abs(as_released(tmp_path / "grid.raw").voltage[2]) == approx(stored)


def test_a_plant_that_the_file_has_beyond_its_limits_keeps_its_voltage(tmp_path):
    point = solve(tmp_path, with_new_plant(1.0, unit(3, 40, q=-54.2, limits=(-16, 16))))
    assert (abs(point.voltage[2]), point.grid.warnings) == (approx(1), [])


@pytest.mark.parametrize(
    ("case", "number", "magnitude"),
    [("low-voltage-solution", 3, 0.9937), ("new-plant-beyond-limits", 3, 1.0352), ("repeated-load-id", 2, 0.9761)],
)
def test_known_wrong_answers_are_right(case, number, magnitude):
    point = solve_power_flow(read_grid(shared("wrong-answers", case, "grid.raw")))
    assert abs(voltages(point)[number]) == approx(magnitude, abs=1e-4)


@pytest.mark.parametrize(
    "case",
    [
        *("repeated-circuit-ids", "repeated-load", "repeated-bus-and-unit", "tiny-impedance", "apostrophe-in-name"),
        *("missing-bus", "branch-to-itself", "matpower-disp", "dyr-title-line", "dyr-at-comment", "dyr-slash-comment"),
        *("dyr-joined-files", "dyr-padded-id", "dyr-curly-quotes"),
    ],
)
def test_ordinary_files_equal_their_twins(case):
    clean = shared("ordinary-files", "clean")
    path, *twin = sorted(shared("ordinary-files", case).iterdir())
    twin = twin[0] if twin else clean / path.name
    if path.suffix == ".dyr":
        grid = read_grid(clean / "grid.raw")
        found, expected = (
            [(r.bus, r.model, r.id, r.values) for r in read_dynamics(p, grid).records] for p in (path, twin)
        )
        assert found == expected
    else:
        found, expected = (voltages(solve_power_flow(read_grid(each))) for each in (path, twin))
        assert found == approx(expected, abs=1e-10)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_iron_losses_at_a_star_point_are_those_of_runpp(tmp_path):
    import pandapower

    net = pandapower.create_empty_network()
    buses = [pandapower.create_bus(net, kv) for kv in (115, 20, 10)]
    pandapower.create_ext_grid(net, 0)
    pandapower.create_transformer3w(net, *buses, "63/25/38 MVA 110/20/10 kV")
    pandapower.create_load(net, 1, 10)
    pandapower.set_user_pf_options(net, trafo3w_losses="star")
    pandapower.to_json(net, str(tmp_path / "net.json"))
    for solved in (solve_power_flow(read_grid(tmp_path / "net.json")), as_released(tmp_path / "net.json")):
        pandapower.runpp(net, numba=False)
        assert abs(solved.voltage[:3]) == approx(net.res_bus.vm_pu.to_numpy(), abs=1e-8)
        net.trafo3w[["pfe_kw", "i0_percent"]] = 0.0
