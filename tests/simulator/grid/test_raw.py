import codecs
import re
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

from gridtear_common.errors import InputError
from simulator.grid.lookup import find_branches, find_generator
from simulator.grid.power_flow.admittance import admittance_matrix
from simulator.grid.read import read_grid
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
from tests.support import ROOT


def transformer(codes="1,1,1", magnetising="0,0", impedance="0.002,0.05,100", first="1.05,0,0", second="0.98,0"):
    return [f"1,2,0,'1',{codes},{magnetising},2,'T',1,1,1,0,1,0,1,0,1,'YNd11'", impedance, first, second]


def two_levels(folder, version=33, **sections):
    buses = [bus(1, 3), bus(2, kv=20), bus(3, kv=10)]
    return read(folder, raw_text(version, bus=buses, generator=[unit(1, version=version)], **sections))


@pytest.mark.parametrize("version", [32, 33, 34, 35])
def test_every_version_puts_its_fields_in_their_place(tmp_path, version):
    ratings = "'A, B / C'," + "0," * 12 if version >= 34 else "0,0,0,"
    shunt = "3,'1',1,0,{},1,1,0,0,100,'',25" if version == 35 else "3,1,0,{},1,1,0,100,'',25"
    text = triangle(
        version,
        load=[load(2, 1, 2, ",3,4,5,-6"), "2,'2',0,1,1,9,9"],
        fixed_shunt=["3,'1',1,2,10", "3,'2',0,50,50"],
        generator=[unit(2, 7, id=" b", base=250, status=0, version=version)],
        branch=[f"3,-1,'2',0.01,0.2,0.04,{ratings}0.1,0.2,0.3,0.4,0"],
        switched_shunt=[shunt.format(1), "2" + shunt.format(0)[1:]],
    )
    grid = read(tmp_path, text, "GRID.RAW")
    assert (grid.base_mva, grid.frequency) == (100, 50)
    assert grid.shunt == approx([0, 0, 0.02 + 0.35j])
    loads = grid.loads
    generators = grid.generators
    branches = grid.branches
    assert [loads.power[1], loads.current[1], loads.admittance[1]] == approx([0.01 + 0.02j, 0.03 + 0.04j, 0.05 + 0.06j])
    assert loads.in_service.tolist() == generators.in_service.tolist() == [True, True, False]
    assert (generators.id[2], generators.rating[2], generators.source_impedance[2]) == ("B", 2.5, 0.25j)
    assert (branches.from_bus[3], branches.to_bus[3], branches.circuit[3], branches.in_service[3]) == (2, 0, "2", False)
    assert [branches.from_shunt[3], branches.to_shunt[3]] == approx([0.1 + 0.22j, 0.3 + 0.42j])


FORMS = {
    "windows": lambda text: text.replace("\n", "\r\n").encode(),
    "doubled carriage returns": lambda text: text.replace("\n", "\r\r\n").encode(),
    "byte-order mark": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "code page": lambda text: text.replace("BUS 1", "Mühle").encode("cp1252"),
    "blanks": lambda text: text.replace(",", "  ").encode(),
    "tabs": lambda text: text.replace(",", ",\t").encode(),
    "lower case": lambda text: text.lower().encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "blank title dropped": lambda text: text.replace("\n\n", "\n").encode(),
    "titles of numbers": lambda text: text.replace("a title\n", "2030 summer's peak\n0 / 1").encode(),
    "double quotes": lambda text: text.replace("'", '"').encode(),
    "apostrophes": lambda text: text.replace("BUS 1", "O'HARA").replace("BUS 2", "L''ILE, A/B").encode(),
    "apostrophe and blank": lambda text: text.replace("BUS 1", "JAMES' MILL ").encode(),
    "apostrophe among blanks": lambda text: text.replace("BUS 1", "JAMES' MILL").replace(",", " ").encode(),
    "curly quotes": lambda text: re.sub("'(.*?)'", "\u2018\\1\u2019", text).encode(),
    "remarks": lambda text: text.replace("40\n", "40 @! it's big\n").encode(),
    "comments": lambda text: text.replace("\n3,", "\n@! it's next\n3,").replace("40\n", "40 / it's, big\n").encode(),
    "fortran": lambda text: text.replace("120,40", "1.2D+2,.4+2").encode(),
    "omitted fields": lambda text: text.replace("3,'1',1,1,1,", "3,,,,,").replace(",1,1,1,1.0,0.0", "").encode(),
    "no Q": lambda text: text.replace("Q\n", "\x1a").encode(),
    "early Q": lambda text: (text[: text.index("0 / END OF BRANCH")] + "Q").encode(),
}
NAMES = {"code page": "MÜHLE", "apostrophes": "O'HARA"}
NAMES |= dict.fromkeys(("apostrophe and blank", "apostrophe among blanks"), "JAMES' MILL")


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_reads_the_same(tmp_path, form):
    expected = read(tmp_path, triangle())
    (tmp_path / "saved.raw").write_bytes(FORMS[form](triangle()))
    grid = read_grid(tmp_path / "saved.raw")
    for table in ("buses", "branches", "generators", "loads"):
        np.testing.assert_equal(*(vars(getattr(each, table)) | {"name": ""} for each in (grid, expected)))
    assert grid.buses.name[0].upper() == NAMES.get(form, "BUS 1")
    assert grid.warnings == []


# One transformer in every unit: ratios 1.05 and 0.98 of the buses' 230 and 20 kV; 0.002 + 0.05j and 0.001 - 0.004j
# on 100 MVA. Its own base is 200 MVA and 220/21 kV.
RATIOS = {
    1: ("1.05,220,30", "0.98,21"),
    2: ("241.5,220,30", "19.6,21"),
    3: (f"{241.5 / 220},220,30", f"{19.6 / 21},21"),
}
IMPEDANCES = {1: "0.002,0.05,200", 2: "0.004,0.1,200", 3: f"800000,{abs(0.004 + 0.1j)},200"}
MAGNETISING = {1: "0.001,-0.004", 2: f"{1e5 * (220 / 230) ** 2},{abs(0.001 - 0.004j) / 2 * (220 / 230) ** 2}"}


@pytest.mark.parametrize("cw", RATIOS)
@pytest.mark.parametrize("cz", IMPEDANCES)
@pytest.mark.parametrize("cm", MAGNETISING)
def test_every_transformer_code_gives_the_same_two_port(tmp_path, cw, cz, cm):
    grid = two_levels(
        tmp_path, transformer=transformer(f"{cw},{cz},{cm}", MAGNETISING[cm], IMPEDANCES[cz], *RATIOS[cw])
    )
    y = 1 / (0.002 + 0.05j)
    first = 1.05 * np.exp(1j * np.pi / 6)
    second = 0.98
    expected = [[y / 1.05**2 + 0.001 - 0.004j, -y / first.conjugate() / second], [-y / first / second, y / second**2]]
    assert admittance_matrix(grid).in_scipy.toarray()[:2, :2] == approx(np.array(expected))
    assert grid.branches.winding.tolist() == ["YNd"]


def three_winding(status=1, impedances="0,0.1,100,0,0.12,50,0,0.15,50"):
    return [f"1,2,3,'T',1,2,1,0,0,2,'',{status},1,1,0,1,0,1,0,1,'YNyn0d1'", impedances, "1", "1", "1"]


def test_three_windings_show_their_short_circuit_impedances(tmp_path):
    grid = two_levels(tmp_path, transformer=three_winding())
    matrix = admittance_matrix(grid).in_scipy.toarray()
    for fed, shorted, expected in ((0, 1, 0.1j), (1, 2, 0.24j), (2, 0, 0.3j)):
        rest = [fed, *(node for node in range(4) if node not in (fed, shorted))]
        assert np.linalg.inv(matrix[np.ix_(rest, rest)])[0, 0] == approx(expected)
    assert grid.buses.host.tolist() == [0, 1, 2, 0]
    assert grid.branches.winding.tolist() == ["YNyn", "YNyn", "Dyn"]
    assert find_branches(grid, 3, 2) == find_branches(grid, 1, 2, "t") == [0, 1, 2]


@pytest.mark.parametrize(("status", "closed"), [(0, [0, 0, 0]), (2, [1, 0, 1]), (3, [1, 1, 0]), (4, [0, 1, 1])])
def test_the_status_opens_the_winding_that_it_names(tmp_path, status, closed):
    assert two_levels(tmp_path, transformer=three_winding(status)).branches.in_service.tolist() == closed


def test_a_leg_that_is_zero_but_for_rounding_is_zero(tmp_path):
    grid = two_levels(tmp_path, transformer=three_winding(impedances="0,0.1,100,0,0.2,100,0,0.3,100"))
    assert grid.branches.impedance[1] == 0


@pytest.mark.parametrize(
    ("version", "winding", "table", "factor"),
    [
        (33, "1.05,0,0,0,0,0,1,0,1.1,0.9,1.1,0.9,33,7", ["7, 0.9,0.8, 1.0,1.0, 1.1,1.4, 0,0"], 1.2),
        (33, "1,0,15,0,0,0,3,0,30,-30,1,1,33,7", ["7, -30,2, 0,1, 30,2"], 1.5),
        (34, f"1.05,0,0,{'0,' * 12}1,0,1.1,0.9,1.1,0.9,33,7", ["7, 1,1,0, 1.1,1.4,0.2, 0,0,0"], 1.2 + 0.1j),
        (
            35,
            f"1,0,15,{'0,' * 12}-3,0,0,30,-30,1,1,33,7",
            ["7, -60,1,0, -50,1,0, -40,1,0, -30,1,0, -20,1,0, -10,1,0", "0,1,0, 30,3,0, 0,0,0"],
            2,
        ),
    ],
)
def test_correction_tables_scale_the_impedance(tmp_path, version, winding, table, factor):
    grid = two_levels(tmp_path, version, transformer=transformer(first=winding, second="1"), correction=table)
    assert grid.branches.impedance[0] == approx((0.002 + 0.05j) * factor)
    lacking = two_levels(tmp_path, version, transformer=transformer(first=winding, second="1"))
    assert warned(lacking, "correction tables").endswith(": 7")


def test_a_ratio_of_zero_as_matpower_writes_it_is_nominal(tmp_path):
    grid = two_levels(tmp_path, transformer=transformer(first="0,0,90", second="1"))
    assert grid.branches.tap[0] == approx(1j)
    assert warned(grid, "WINDV")


def test_switching_devices_distributed_generation_and_substations(tmp_path):
    text = triangle(
        35,
        load=[load(2, 30, 0, ",0,0,0,0,1,1,0,10,2,1"), load(1, 5, 0, ",0,0,0,0,1,1,0,10,2,0")],
        switching_device=[f"1,3,'@1',0.0002,{'0,' * 12}0"],
        substation=["1,'NORTH',48.5,9.25,0.1", "1,'N1',2,1", "2,'N2',2,1", "0", "1,2,'1','',2,1", "0", "0"],
    )
    grid = read(tmp_path, text)
    assert (grid.branches.impedance[3], grid.branches.in_service[3]) == (0.0002j, False)
    assert grid.loads.power[~grid.loads.is_demand] == approx([-0.1 - 0.02j])
    np.testing.assert_equal(grid.buses.position, [[np.nan, np.nan], [9.25, 48.5], [np.nan, np.nan]])
    assert warned(grid, "substations").endswith("NORTH")


def test_a_unit_at_a_load_bus_is_out_of_service(tmp_path):
    point = solve(tmp_path, triangle(generator=[unit(3, 50)]))
    assert point.generator_power[2] == 0
    assert warned(point, "type 1").endswith("3:1")


@pytest.mark.parametrize(("mode", "factor", "reactive"), [(3, 0.8, 0.3), (3, -0.8, -0.3), (2, 0.8, 0.3)])
def test_a_renewable_units_power_factor_sets_its_reactive_power(tmp_path, mode, factor, reactive):
    wind = unit(4, 40, vs=1.2) + f",40,0,1,1,0,1,0,1,0,1,{mode},{factor}"
    point = solve(tmp_path, triangle(bus=[bus(4, 2)], generator=[wind], branch=[line(3, 4)]))
    assert point.generator_power[2] == approx(0.4 + 1j * reactive)


def test_a_step_up_transformer_in_the_record_equals_one_in_the_network(tmp_path):
    folded = unit(4, 40, vs=1.03, base=50).replace("0.25,0,0,1,", "0.25,0.005,0.1,1.025,")
    point = solve(tmp_path, triangle(bus=[bus(4, 2)], generator=[folded], branch=[line(3, 4)]))
    assert abs(voltages(point)[4]) == approx(1.03)
    row = find_generator(point.grid, 4)
    terminal = point.voltage[point.grid.generators.bus[row]]
    power = point.generator_power[row]
    explicit = triangle(
        bus=[bus(4), bus(5, 2)],
        generator=[unit(5, 100 * power.real, vs=abs(terminal))],
        branch=[line(3, 4)],
        transformer=["4,5,0,'1',1,2", "0.005,0.1,50", "1.025", "1"],
    )
    assert solve(tmp_path, explicit).voltage == approx(point.voltage, abs=1e-10)


def test_a_tie_that_the_solution_joins_has_no_impedance(tmp_path):
    solved = [bus(4, va=-3), bus(5, va=-3), bus(6, va=-3.01)]
    grid = read(tmp_path, triangle(bus=solved, branch=[line(4, 5, 1e-4), line(5, 6, 1e-4), line(1, 2, 1e-4)]))
    assert grid.branches.impedance[3:].tolist() == [0, 1e-4j, 1e-4j]
    assert warned(grid, "THRSHZ").endswith(": 4-5")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (", 33,", ", 37,", "line 1: the file is RAW version 37"),
        ("0, 100.0", "0, -1", "base power must be a positive"),
        ("0, 100.0", "<html>", "line 1: not the header"),
        ("0 / END OF AREA", "O / END OF AREA", "a 0 must end a section, not 'O'"),
        ("120,40", "NaN,40", "line 8: PL of the load record must be a number, not 'NaN'"),
        ("120,40", "120,1e999", "line 8: QL"),
        ("3,'1',1,1,1,120", "9,'1',1,1,1,120", "line 8: there is no bus 9"),
        ("3,'1',1,1,1,120", "3,'1,1,1,1,120", "line 8: a quote is not closed"),
        ("230,2,", "230,7,", "line 5: IDE of the bus record must be from 1 to 4"),
        ("2,3,'1'", "3,3,'1'", "line 15: the branch joins a bus to itself"),
        ("2,3,'1',0.01,0.1", "2,3,'1',0.01,", "line 15: X of the branch record is missing"),
        ("2,3,'1',0.01,0.1", "2,3,'1',9e29,9e29", "the impedance of a branch at bus 2"),
    ],
)
def test_bad_input_is_refused_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, triangle().replace(old, new, 1))


def test_a_file_cut_anywhere_is_refused_or_loses_nothing(tmp_path):
    text = triangle(transformer=transformer(), switched_shunt=["3,1,0,1,1,1,0,100,'',25"])
    whole = admittance_matrix(read(tmp_path, text)).in_scipy.toarray()
    refused = 0
    for length in range(0, len(text), 3):
        try:
            grid = read(tmp_path, text[:length])
        except InputError:
            refused += 1
        else:
            assert (admittance_matrix(grid).in_scipy.toarray() == whole).all()
    assert refused >= text.index("0 / END OF SWITCHED SHUNT") // 3


def test_a_file_without_labels_may_end_after_its_transformers(tmp_path):
    text = triangle().partition("0 / END OF AREA")[0].replace("END OF", "")
    assert warned(read(tmp_path, text), "ends before its area data")


def test_a_missing_section_is_noticed(tmp_path):
    text = triangle(area=["1,0,0,10,'A'"]).replace("END OF AREA", "END OF ZONE")
    assert warned(read(tmp_path, text), "calls zone data stands where the area data belong")


def test_reading_and_solving_import_nothing_slow(tmp_path):
    (tmp_path / "a.raw").write_text(triangle())
    (tmp_path / "a.m").write_text(MATPOWER)
    script = (
        "import sys; from simulator.grid.read import read_grid\n"
        "from simulator.grid.power_flow.solve import solve_power_flow\n"
        "for path in sys.argv[1:]: solve_power_flow(read_grid(path))\n"
        "assert not {'pandas', 'pandapower', 'numba'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "a.raw", tmp_path / "a.m"], check=True, cwd=ROOT)
