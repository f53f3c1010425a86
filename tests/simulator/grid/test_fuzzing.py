"""Damaged files give a balanced operating point or one of gridtear's own errors: no other exception, and no warning."""

import io
import json
import os
import random
import re

import numpy as np
import pytest
import scipy.io

from gridtear_common.errors import GridtearError
from simulator.grid.power_flow.solve import solve_power_flow
from simulator.grid.read import read_dynamics, read_grid
from simulator.grid.readers.matpower.matlab import Workspace
from tests.simulator.grid.cases import MATPOWER, bus, line, load, triangle, unit
from tests.simulator.grid.test_raw_versions import NETWORK, written

pytestmark = pytest.mark.filterwarnings("error")
SCALE = float(os.environ.get("GRIDTEAR_FUZZ", 1))  # raise it for a longer search
NUMBERS = [*map(str, range(-3, 8)), "0.5", "1e-300", "1e-12", "1e12", "1e29", "1e400"]
WORDS = [*NUMBERS, *"'\"/,;:()[]{}%= \nxé²Q", "9" * 20, "NaN", "Inf", "end", "...", "''", "[]", ""]
RAW = {
    "bus": [bus(4, kv=20), bus(5, 2, kv=10, va=-2), bus(6)],
    "load": [load(4, 5, 1, ",1,1,1,1,1,1,0,1,1,1")],
    "fixed_shunt": ["3,'1',1,0,5"],
    "transformer": [
        *("3,4,5,'1',2,3,2,1e4,0.01,2,'',1", "1e4,0.1,50,1e4,0.1,50,1e4,0.1,50,1,0", "230,230,0", "20,20", "10,10"),
        *("2,3,0,'T',1,1,1,0,0,2,'',1", "0,0.2,100", "1,0,2,0,0,0,3,0,30,-30,1,1,33,1", "1,0"),
    ],
    "two_terminal": ["'DC',1,5,10,250,0,0", "1,2,25,15,0,10", "3,2,25,15,0,10"],
    "vsc": ["'VSC',1,4", "1,1,2,200,0.9,100,0,0", "6,2,1,10,1.0,100,1,0,0,0,1,10,-10,0"],
    "correction": ["1, -30,2, 0,1, 30,2"],
    "multi_terminal": ["'M',2,1,1,1,3", "1,2,25,15,0,1,1,1,1,1,1,1,5", "3,2,25,15,0,1,1,1,1,1,1,1,500", "1,1", "1,2"],
    "facts": ["'F',4,0,1,0,0,1,5"],
    "switched_shunt": ["3,1,0,1,1,1,0,100,'',5"],
    "gne": ["'DEV','MODEL',1,2,1,0,0", "1,1,2", "0.5"],
    "induction": ["3,'1',1,1,2,1,1,1,1,1,10,0,2,8"],
}


def raw(version):
    units = [unit(5, 5, remote=4, limits=(-9, 9), version=version)]
    more = {"substation": ["1,'S',1,2", "1,'N',2", "0", "0", "0"], "switching_device": ["1,2,'@1',0.001"]}
    return triangle(
        version, generator=units, branch=[line(3, 6, 0, version=version)], **RAW, **(more if version > 33 else {})
    )


TEXTS = {
    "33.raw": raw(33),
    "35.raw": raw(35),
    "23.raw": written(23, "0 100.0"),
    "30.raw": written(30, "0 100.0"),
    "36.raw": written(36),
    "a.rawx": json.dumps({"network": NETWORK}),
    "a.dyr": "1 'GENCLS' 1 3.0 0 /\n2,'USRMDL','1','MINE',1,1,1,2,0,0,\n'A' 1D0 2 / 2 'SEXS' 1 1 2 // note\n"
    "'L' 'CDC4T' 1 /\nLine 'Toggle' L 2 /\n",
    "a.m": MATPOWER
    + "mpc.dcline = [1 3 1 5 0 0 0 1.02 1 0 9 -9 9 -9 9 1 0];\n[PQ, PV] = idx_bus;\nk = find(mpc.bus(:, 2) == PQ);\n"
    "if ~isempty(k)\n mpc.bus(k, 3:4) = mpc.bus(k, [3 4]) / sqrt(2)^2;\n"
    "else\n mpc.gen(end, :) = [];\nend\nx = zeros(2, 1)';\n",
}


def damage(text, chance):
    pieces = re.findall(r"[\w.]+|[\s\S]", text)
    values = [at for at, piece in enumerate(pieces) if piece[0].isdigit()]
    for _ in range(chance.randint(1, 3)):
        if chance.random() < 0.6:
            pieces[chance.choice(values)] = chance.choice(NUMBERS)
        else:
            pieces[chance.randrange(len(pieces))] = chance.choice(WORDS)
    lines = "".join(pieces).split("\n")
    if chance.random() < 0.3:
        at = chance.randrange(len(lines))
        lines[at : at + 1] = chance.choice([[], [lines[at]] * 2, [chance.choice(lines)]])
    return "\n".join(lines).encode()


def outcome(path, content):
    path.write_bytes(content)
    try:
        if path.suffix == ".dyr":
            values = [value for record in read_dynamics(path).records for value in record.values]
            assert all(isinstance(value, str) or np.isfinite(value) for value in values)
        else:
            point = solve_power_flow(read_grid(path))
            assert np.isfinite([*point.voltage, *point.generator_power, *point.load_power]).all()
            assert point.largest_mismatch < 1e-5
    except GridtearError as error:
        assert str(error).startswith(str(path))
        assert "\n" not in str(error)
        return "refused"
    return "read"


@pytest.mark.parametrize("name", TEXTS)
def test_damaged_text(tmp_path, name):
    chance = random.Random(name)
    path = tmp_path / name
    assert outcome(path, TEXTS[name].encode()) == "read"
    assert {outcome(path, damage(TEXTS[name], chance)) for _ in range(int(200 * SCALE))} == {"read", "refused"}


@pytest.mark.parametrize("compressed", [False, True])
def test_damaged_mat_files(tmp_path, compressed):
    (tmp_path / "a.m").write_text(MATPOWER)
    case = {name[4:]: value for name, value in Workspace(tmp_path / "a.m").variables.items()}
    whole = io.BytesIO()
    scipy.io.savemat(whole, {"mpc": case}, do_compression=compressed)
    chance = random.Random(0)
    outcomes = set()
    for _ in range(int(200 * SCALE)):
        content = bytearray(whole.getvalue())
        content[chance.randrange(len(content))] = chance.randrange(256)
        outcomes.add(outcome(tmp_path / "a.mat", content))
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize(("old", "new"), [("2 50 0 5", "2 50 1e15 5"), ("3 1 120 40 0 0", "3 1 120 40 0 1e16")])
def test_numbers_whose_rounding_would_hide_a_mismatch_are_refused(tmp_path, old, new):
    assert outcome(tmp_path / "a.m", MATPOWER.replace(old, new).encode()) == "refused"


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_damaged_pandapower_files(tmp_path):
    import pandapower.networks

    text = pandapower.to_json(pandapower.networks.example_simple())
    chance = random.Random(0)
    tables = [match.span() for match in re.finditer(r'index\\":\[\d.*\]\]', text)]
    outcomes = set()
    for _ in range(int(6 * SCALE)):
        start, end = chance.choice(tables)
        value = chance.choice(list(re.compile(r"[\d.]+|null|true|false").finditer(text, start, end)))
        word = chance.choice(["null", "0", "-1", "99", "1e308", "0.5", "true", "[]", '\\"x\\"'])
        outcomes.add(outcome(tmp_path / "a.json", (text[: value.start()] + word + text[value.end() :]).encode()))
    assert outcomes == {"read", "refused"}
