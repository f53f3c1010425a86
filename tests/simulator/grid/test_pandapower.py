import copy
import json
import sys

import numpy as np
import pandapower as pp
import pandapower.control
import pandapower.networks
import pandas as pd
import pytest
from pytest import approx

from gridtear_common.errors import InputError
from simulator.grid.lookup import find_branches, find_bus, find_generator
from simulator.grid.power_flow.solve import solve_power_flow
from simulator.grid.read import read_grid
from simulator.grid.readers.pandapower import source as pandapower_source
from simulator.grid.readers.pandapower.net import convert_network
from tests.simulator.grid.cases import kirchhoff_error, voltages, warned

pytestmark = pytest.mark.filterwarnings(
    "ignore::DeprecationWarning", "ignore::FutureWarning", "ignore::UserWarning", "ignore:::pandapower"
)
CABLE = "N2XS(FL)2Y 1x300 RM/35 64/110 kV"
OVERHEAD = "243-AL1/39-ST1A 110.0"


def matches_runpp(grid, net, tolerance=1e-7):
    point = solve_power_flow(grid)
    pp.runpp(net, numba=False)
    live = net.res_bus.dropna(subset="vm_pu")
    assert voltages(point) == approx(dict(live.vm_pu * np.exp(1j * np.radians(live.va_degree))), abs=tolerance)
    assert kirchhoff_error(point) < 1e-9
    return point


@pytest.fixture(scope="module")
def ring():
    """A 110 kV ring of buses 10 to 13, with two 20 kV buses and a 10 kV bus still to connect."""
    net = pp.create_empty_network(sn_mva=10, f_hz=50)
    for index, kv in ((12, 110), (10, 110), (11, 110), (13, 110), (20, 20), (21, 20), (30, 10)):
        pp.create_bus(net, kv, index=index, geodata=(index, -1.5))
    pp.create_ext_grid(net, 10, 1.02, va_degree=10)
    pp.create_gen(net, 11, 20, 1.01, sn_mva=40, min_q_mvar=-1, max_q_mvar=1)
    for start, end, kind in ((10, 11, OVERHEAD), (11, 12, OVERHEAD), (12, 13, CABLE), (13, 10, OVERHEAD)):
        pp.create_line(net, start, end, 15, kind)
    for at, power in ((12, 40), (13, 10), (20, 5), (21, 2), (30, 3)):
        pp.create_load(net, at, power, power / 3, scaling=0.9)
    return net


@pytest.fixture
def net(ring):
    return copy.deepcopy(ring)


def transformers(net):
    pp.create_transformer(net, 12, 20, "25 MVA 110/20 kV", tap_pos=3, parallel=2)
    pp.create_transformer3w(net, 13, 21, 30, "63/25/38 MVA 110/20/10 kV", tap_pos=-2)


def star_point_tap(net):
    pp.create_transformer3w(net, 13, 21, 30, "63/25/38 MVA 110/20/10 kV", tap_pos=4, tap_at_star_point=True)
    net.trafo3w[["shift_mv_degree", "shift_lv_degree"]] = 150.0, 330.0


def phase_shifters(net):
    common = {"tap_neutral": 0, "tap_pos": 2, "tap_min": -5, "tap_max": 5}
    ideal = {"tap_side": "lv", "tap_step_degree": 1.5, "tap_changer_type": "Ideal"}
    cross = {"tap_side": "hv", "tap_step_percent": 1, "tap_step_degree": 60, "tap_changer_type": "Ratio"}
    for start, end, tap in ((10, 12, ideal), (11, 13, cross)):
        pp.create_transformer_from_parameters(net, start, end, 100, 112, 110, 0.3, 12, 30, 0.1, **common, **tap)


def tap_table(net):
    transformers(net)
    columns = {"voltage_ratio": 1.03, "angle_deg": 0.0, "vk_percent": 14.0, "vkr_percent": 0.5}
    net["trafo_characteristic_table"] = pd.DataFrame({"id_characteristic": 0, "step": [2, 3], **columns})
    net.trafo["id_characteristic_table"] = pd.array([0], dtype="Int64")
    net.trafo["tap_dependency_table"] = True


def impedance_curve(net):
    """As pandapower 2 stored it."""
    transformers(net)
    curve = pp.control.SplineCharacteristic(net, [-9, 0, 9], np.array([9, 12, 18.0]))
    for table in (net.trafo, net.trafo3w):
        table.drop(columns=["tap_dependency_table", "id_characteristic_table"], inplace=True, errors="ignore")
    net.trafo["tap_dependent_impedance"] = True
    net.trafo["vk_percent_characteristic"] = pd.array([curve.index], dtype="Int64")


def impedances(net):
    pp.create_impedance(
        net, 10, 12, 0.01, 0.05, 50, rtf_pu=0.02, xtf_pu=0.06, gf_pu=0.01, bf_pu=0.03, gt_pu=0, bt_pu=0.01
    )


def bus_switches(net):
    first, second, third = pp.create_buses(net, 3, 110)
    for start, end in ((12, first), (first, second), (second, 12)):
        pp.create_switch(net, start, end, "b")
    pp.create_switch(net, second, third, "b", z_ohm=2)
    pp.create_switch(net, 10, third, "b", closed=False)
    pp.create_load(net, third, 8, 2)
    pp.create_gen(net, first, 3, 1.0)


def open_switches(net):
    transformers(net)
    pp.create_switch(net, 13, 2, "l", closed=False)
    pp.create_switch(net, 20, pp.create_transformer(net, 11, 20, "40 MVA 110/20 kV"), "t", closed=False)
    pp.create_switch(net, 30, 0, "t3", closed=False)
    both = pp.create_line(net, 10, 12, 5, CABLE)
    pp.create_switches(net, [10, 12], [both, both], "l", closed=False)


def open_first_winding(net):
    transformers(net)
    pp.create_line(net, 20, 21, 1, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_switch(net, 13, 0, "t3", closed=False)


def out_of_service(net):
    transformers(net)
    net.bus.loc[13, "in_service"] = False
    pp.create_gen(net, 21, 1, 1.0)
    pp.create_gen(net, 12, 1, 1.0, in_service=False)
    pp.create_load(net, 12, 50, in_service=False)
    pp.create_xward(net, 12, 1, 1, 1, 1, 1, 20, 1.0, in_service=False)


def equivalents(net):
    pp.create_ward(net, 12, 2, 1, 3, -2)
    pp.create_xward(net, 13, 2, 1, 3, -2, 1, 20, 1.03)
    pp.create_shunt(net, 12, -4, 0.1, vn_kv=100, step=2, max_step=3)


def dc_lines(net):
    pp.create_dcline(net, 10, 12, 15, 2, 0.1, 1.02, 1.0)
    pp.create_dcline(net, 13, 11, -5, 1, 0.2, 1.005, 1.01)


def injections(net):
    pp.create_storage(net, 12, -4, 10, q_mvar=1, scaling=0.5)
    pp.create_motor(net, 13, 3, 0.85, efficiency_percent=92, loading_percent=80, scaling=1.1)
    pp.create_sgen(net, 13, 6, -1, scaling=0.7)
    pp.create_asymmetric_load(net, 12, 1, 2, 3, 0.1, 0.2, 0.3)
    pp.create_asymmetric_sgen(net, 13, 1, 0, 2, 0.1, 0, 0.3)
    pp.create_gen(net, 10, -3, 1.02, scaling=2)


def voltage_dependence(net):
    injections(net)
    bus_switches(net)
    net.gen.loc[net.gen.index[-1], "in_service"] = False
    for at in (12, 13):
        pp.create_load(net, at, 9, 4, const_z_p_percent=30, const_i_p_percent=50, const_z_q_percent=80)


def several_swing_buses(net):
    pp.create_ext_grid(net, 13, 1.0, va_degree=9)
    pp.create_gen(net, 20, 1, 0.99, slack=True)


def compensators(net):
    pp.create_svc(net, 12, 100, -1000, 1.01, 145)
    pp.create_ssc(net, 13, 0.1, 5, 1.015)


def series_compensator(net):
    middle = pp.create_bus(net, 110)
    pp.create_line(net, middle, 12, 40, OVERHEAD)
    pp.create_tcsc(net, 10, middle, 1, -10, -5, 170, controllable=False)


def dc_grid(net):
    ends = [pp.create_bus_dc(net, 150) for _ in range(2)]
    pp.create_line_dc_from_parameters(net, *ends, 50, 0.02, 1)
    pp.create_vsc(
        net,
        12,
        ends[0],
        0.1,
        5,
        0.15,
        control_mode_ac="vm_pu",
        control_value_ac=1,
        control_mode_dc="p_mw",
        control_value_dc=10,
    )
    pp.create_vsc(
        net,
        13,
        ends[1],
        0.1,
        5,
        0.15,
        control_mode_ac="q_mvar",
        control_value_ac=2,
        control_mode_dc="vm_pu",
        control_value_dc=1.02,
    )


def stored_options(net):
    transformers(net)
    pp.set_user_pf_options(net, trafo_model="pi", calculate_voltage_angles=False, enforce_q_lims=True)


def ignored_open_branches(net):
    open_switches(net)
    pp.set_user_pf_options(net, neglect_open_switch_branches=True)


def distributed_slack(net):
    net.gen["slack_weight"] = 2.0
    pp.set_user_pf_options(net, distributed_slack=True)


@pytest.mark.parametrize(
    "extend",
    [
        *(
            transformers,
            star_point_tap,
            phase_shifters,
            tap_table,
            impedance_curve,
            impedances,
            bus_switches,
            open_switches,
        ),
        *(open_first_winding, out_of_service, equivalents, dc_lines, injections, voltage_dependence),
        *(several_swing_buses, compensators, series_compensator, dc_grid),
        *(stored_options, ignored_open_branches, distributed_slack),
    ],
)
def test_each_kind_of_element_means_what_it_does_in_runpp(tmp_path, net, extend):
    extend(net)
    pp.to_json(net, str(tmp_path / "net.JSON"))
    matches_runpp(read_grid(tmp_path / "net.JSON"), net)


@pytest.mark.parametrize("name", ["case118", "case1888rte", "create_cigre_network_hv", "mv_oberrhein"])
def test_named_networks_match_runpp(name):
    matches_runpp(read_grid(name), getattr(pandapower.networks, name)())


def test_a_name_always_gives_one_grid_from_a_cold_warm_or_damaged_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("GRIDTEAR_CACHE", str(tmp_path))
    name = "create_kerber_vorstadtnetz_kabel_1"  # draws its cables at random
    with np.printoptions(threshold=sys.maxsize, precision=17):
        cold = repr(read_grid(name))
        with monkeypatch.context() as patch:
            patch.delattr(pandapower_source, "load_named")
            assert repr(read_grid(name)) == cold
        (kept,) = tmp_path.rglob("*.npz")
        content = kept.read_bytes()
        kept.write_bytes(content[:5000] + bytes(500) + content[5500:])
        assert repr(read_grid(name)) == cold


def test_unknown_names_and_files_get_a_hint(tmp_path):
    for source, message in (
        ("case181", "did you mean 'case118'"),
        ("runpp", "unknown"),
        ("a.xlsx", "expected a PSS/E"),
    ):
        with pytest.raises(InputError, match=message):
            read_grid(source)
    with pytest.raises(InputError, match="No such file"):
        read_grid(tmp_path / "absent.json")


def test_ids_circuits_places_and_zero_sequence(net):
    pp.create_sgen(net, 10, 1)
    pp.create_gen(net, 10, 1, 1.02)
    pp.create_line_from_parameters(
        net, 11, 10, 10, 0.1, 0.4, 10, 1, r0_ohm_per_km=0.3, x0_ohm_per_km=1.21, c0_nf_per_km=5
    )
    pp.create_transformer_from_parameters(
        net,
        12,
        20,
        20,
        110,
        20,
        0,
        10,
        0,
        0,
        vector_group="Dyn",
        vk0_percent=8,
        vkr0_percent=0,
        mag0_percent=100,
        mag0_rx=0,
        si0_hv_partial=0.9,
    )
    pp.create_transformer3w(net, 12, 20, 30, "63/25/38 MVA 110/20/10 kV")
    grid = convert_network(net, "net")
    generators = grid.generators
    branches = grid.branches
    rows = [find_generator(grid, 10, id) for id in "123"]
    assert (generators.is_swing[rows].tolist(), generators.is_static[rows].tolist()) == ([1, 0, 0], [0, 0, 1])
    assert generators.rating[find_generator(grid, 11)] == 4
    (second,) = find_branches(grid, 10, 11, "2")
    (transformer,) = find_branches(grid, 12, 20, "1")
    assert branches.zero_impedance[[second, transformer]] == approx([(3 + 12.1j) / 1210, 0.04j])
    assert branches.zero_charging[second] == approx(2 * np.pi * 50 * 50e-9 * 1210)
    assert branches.winding[transformer] == "Dyn"
    assert len(find_branches(grid, 12, 20, "2")) == 3
    assert grid.buses.position[find_bus(grid, 13)].tolist() == [13, -1.5]


def test_closing_what_a_lookup_finds_equals_closing_the_switches(net):
    open_switches(net)
    grid = solve_power_flow(convert_network(net, "net")).grid
    for ends in ((12, 13), (20, 11), (10, 12)):
        grid.branches.in_service[find_branches(grid, *ends)] = True
    net.switch["closed"] = net.switch.et != "t3"
    matches_runpp(grid, net)


def test_a_file_cannot_make_the_loader_import_call_or_open_anything(tmp_path, net, monkeypatch):
    (tmp_path / "planted.py").write_text("raise SystemExit")
    monkeypatch.syspath_prepend(tmp_path)
    content = json.loads(pp.to_json(net))
    tables = content["_object"]
    for kind in ("function", "Anything"):
        tables[kind] = {"_module": "planted", "_class": kind, "_object": "name"}
    cell = {"columns": ["object", "in_service"], "index": [4], "data": [[tables["Anything"], True]]}
    tables["controller"]["_object"] = json.dumps(cell)
    (tmp_path / "net.json").write_text(json.dumps(content))
    assert warned(read_grid(tmp_path / "net.json"), "controllers").endswith(": 4")

    (tmp_path / "other.json").write_text(tables["load"]["_object"])
    tables["load"]["_object"] = str(tmp_path / "other.json")
    (tmp_path / "net.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match="not a valid pandapower network"):
        read_grid(tmp_path / "net.json")


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("load", "p_mw", np.nan, "the power of a load at bus 12"),
        ("load", "bus", 99, "load 0: there is no bus 99"),
        ("line", "to_bus", 14, "line 0: there is no bus 14"),
        ("line", "x_ohm_per_km", np.nan, "the impedance of a branch at bus 10"),
        ("gen", "vm_pu", 0.0, "the voltage set-point at bus 11"),
        ("bus", "vn_kv", 0.0, "vn_kv of bus 12"),
        ("ext_grid", "in_service", False, "no swing bus or external grid"),
    ],
)
def test_bad_values_are_refused_by_name(net, table, column, value, message):
    net[table].loc[net[table].index[0], column] = value
    with pytest.raises(InputError, match=message):
        solve_power_flow(convert_network(net, "net"))


def test_other_json_is_refused(tmp_path):
    for text, message in (('{"buses": {}}', "not a pandapower network"), ('{"bus": \n[', "line 2: not valid JSON")):
        (tmp_path / "net.json").write_text(text)
        with pytest.raises(InputError, match=message):
            read_grid(tmp_path / "net.json")
