"""Small input files for the readers' tests, and checks that share no code with the power flow."""

import numpy as np

from simulator.grid.power_flow.solve import solve_power_flow
from simulator.grid.read import read_grid

SECTIONS = [
    *("bus", "load", "fixed_shunt", "generator", "branch", "switching_device", "transformer", "area", "two_terminal"),
    *("vsc", "correction", "multi_terminal", "multi_section", "zone", "transfer", "owner", "facts", "switched_shunt"),
    *("gne", "induction", "substation"),
]


def raw_text(version=33, **sections):
    lines = [f"0, 100.0, {version}, 0, 1, 50.0 / header", "a title", ""]
    if version >= 34:
        lines += ["GENERAL, THRSHZ=0.0001, PQBRAK=0.7", 'RATING, 1, "RATE1", "SET 1"', "0 / END OF SYSTEM-WIDE DATA"]
    assert set(sections) <= set(SECTIONS)
    for name in SECTIONS:
        if version >= 34 or name not in ("switching_device", "substation"):
            lines += [*sections.get(name, ()), f"0 / END OF {name.upper().replace('_', ' ')} DATA"]
    return "\n".join([*lines, "Q", ""])


def bus(number, kind=1, kv=230, vm=1.0, va=0.0):
    return f"{number},'BUS {number}',{kv},{kind},1,1,1,{vm},{va}"


def load(number, p, q, rest=""):
    return f"{number},'1',1,1,1,{p},{q}{rest}"


def unit(number, p=0, vs=1.0, id="1", q=0, limits=(-9999, 9999), remote=0, base=100, status=1, share=100, version=33):
    node = "0," if version == 35 else ""
    return f"{number},'{id}',{p},{q},{limits[1]},{limits[0]},{vs},{remote},{node}{base},0,0.25,0,0,1,{status},{share}"


def line(start, end, x=0.1, r=0.0, b=0.0, circuit="1", status=1, version=33):
    ratings = "'NAME'," + "0," * 12 if version >= 34 else "0,0,0,"
    return f"{start},{end},'{circuit}',{r},{x},{b},{ratings}0,0,0,0,{status}"


def triangle(version=33, **sections):
    """A swing bus, a generator bus and a load bus, all joined. Further records are added to those."""
    own = {
        "bus": [bus(1, 3), bus(2, 2), bus(3)],
        "load": [load(3, 120, 40)],
        "generator": [unit(1, vs=1.02, version=version), unit(2, 50, 1.01, version=version)],
        "branch": [line(*ends, r=0.01, b=0.02, version=version) for ends in ((1, 2), (2, 3), (1, 3))],
    }
    return raw_text(version, **{name: own.get(name, []) + sections.get(name, []) for name in own | sections})


MATPOWER = """function mpc = small
%SMALL  Three buses [a comment's bracket]
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    1 3 0   0  0 0 1 1 0 230 1 1.1 0.9;
    2 2 0   0  0 0 1 1 0 230 1 1.1 0.9; % a generator ]
    3 1 120 40 0 0 1 1 0 230 1 1.1 0.9;
];
mpc.gen = [
    1 0  0 Inf -Inf 1.02 100 1 200 0;
    2 50 0 5   -5   1.01 100 1 200 0;
];
mpc.branch = [
    1 2 0.01 0.1 0.02 0 0 0 0 0 1 -360 360;
    2 3 0.01 0.1 0.02 0 0 0 0 0 1 -360 360;
    1 3 0.01 0.1 0.02 0 0 0 0 0 1 -360 360;
];
mpc.bus_name = {'One; }'; 'It''s 100%'; 'Three'};
"""


def read(folder, text, name="grid.raw"):
    (folder / name).write_text(text)
    return read_grid(folder / name)


def solve(folder, text, name="grid.raw", **options):
    point = solve_power_flow(read(folder, text, name), **options)
    assert kirchhoff_error(point) < 1e-10
    return point


def voltages(point):
    """By bus number, for the input's own buses."""
    buses = point.grid.buses
    return {int(buses.number[at]): point.voltage[at] for at in range(len(buses)) if buses.host[at] == at}


def warned(result, words):
    """The one warning that holds these words."""
    (warning,) = [text for text in getattr(result, "grid", result).warnings if words in text]
    return warning


def kirchhoff_error(point):
    """The largest current left over at a bus by `Branches`' own rule, given the best currents through switches."""
    grid = point.grid
    voltage = point.voltage
    left = grid.shunt * voltage
    switches = []
    gap = 0.0
    for start, end, _, forward, reverse, tap, from_shunt, to_shunt, closed, *_ in zip(
        *vars(grid.branches).values(), strict=True
    ):
        if not closed:
            continue
        drop = voltage[start] / tap - voltage[end]
        left[start] += from_shunt * voltage[start]
        left[end] += to_shunt * voltage[end]
        if forward == 0:
            switches.append(np.zeros(len(voltage), dtype=complex))
            switches[-1][[start, end]] = 1 / np.conj(tap), -1
            gap = max(gap, abs(drop))
        else:
            left[start] += drop / forward / np.conj(tap)
            left[end] -= drop / reverse
    for table, drawn in ((grid.loads, point.load_power), (grid.generators, -point.generator_power)):
        np.add.at(left, table.bus, np.conj(drawn / voltage[table.bus]))
    if switches:
        paths = np.array(switches).T
        left -= paths @ np.linalg.lstsq(paths, left)[0]
    return max(abs(left).max(), gap)
