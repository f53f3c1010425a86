"""`gridtear screen --sweep`, and contingencies with changes."""

import math
import shlex
import weakref
from pathlib import Path

import numpy as np
import pytest

from coupling.cases import reading
from coupling.cli.main import main
from coupling.screening.trial import Trial
from simulator.kernels import emit
from tests.coupling.commands.test_screen import table_of
from tests.coupling.running import gridtear, rows_of, write_case
from tests.simulator.small_grids import infinite_bus_case
from tests.simulator.test_integration import equal_area_clearing_time

LIST = """
[[contingency]]
name = "plain"
event = [{at = 0.1, kind = "fault", bus = 3, duration = 0.1}]

[[contingency]]
name = "maintenance"
event = [{at = 0.1, kind = "fault", bus = 3, duration = 0.1}]
change = [{equipment = "branch", from = 2, to = 7, set = {in_service = false}}]
"""
SCREEN = "screen ring.raw --dynamics ring.dyr --until 1 --ranks 1"
FIGURES = ("largest_angle_spread", "lowest_frequency", "lowest_bus_frequency")


@pytest.fixture
def ring(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_case(Path())
    Path("list.toml").write_text(LIST)


def test_the_critical_clearing_time_goes_with_the_root_of_the_inertia(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    infinite_bus_case(tmp_path)
    Path("one.toml").write_text('grid = "small.raw"\nevent = [{at=0.1, kind="fault", bus=2, duration=0.05, x=0}]')
    flags = '--dynamics small.dyr --until 3 --sweep model="GENCLS",bus=2,set={H=[2,8]} --clearing-time --ranks 1'
    assert gridtear(f"screen one.toml {flags} --out out") == 0
    assert list(table_of("out")) == ["GENCLS 2 H = 2", "GENCLS 2 H = 8"]
    for row in table_of("out").values():
        expected = equal_area_clearing_time() * math.sqrt(float(row["GENCLS 2 H"]) / 4)
        assert float(row["critical_clearing_time"]) == pytest.approx(expected, abs=0.003)


def test_each_row_is_that_of_edited_files_though_they_are_read_and_compiled_once(ring, monkeypatch):
    assert gridtear(f"{SCREEN} --list list.toml --out warm") == 0
    compiled = len(emit._kernels)
    readings = []
    read_grid = reading.read_grid
    monkeypatch.setattr(reading, "read_grid", lambda *given, **more: readings.append(1) or read_grid(*given, **more))
    sweeps = '--sweep model="GENROU",bus=5,set={H=[3,9],D=[0,2]} --sweep equipment="load",bus=4,set={p=[0.1,0.9]}'
    engines, alive = weakref.WeakSet(), []
    whole_run = Trial._whole_run

    def counting(trials, contingency):
        engines.add(trials._engine)
        alive.append(len(engines))
        return whole_run(trials, contingency)

    monkeypatch.setattr(Trial, "_whole_run", counting)
    assert gridtear(f"{SCREEN} --list list.toml {sweeps} --out swept") == 0
    assert alive == [1] * 8
    assert len(readings) == 1 and len(emit._kernels) == compiled
    rows = table_of("swept")
    assert len({row["largest_angle_spread"] for row in rows.values()}) == len(rows) == 8

    raw, dyr = Path("ring.raw").read_text(), Path("ring.dyr").read_text()
    Path("plain.toml").write_text(LIST.split("\n\n")[0])
    for name, inertia, damping, megawatts in (("plain", 9, 2, 10), ("maintenance", 3, 0, 90)):
        line = "\n2,7,'1',0.005,0.06,0.02,0,0,0,0,0,0,0,"
        edited = raw.replace("\n4,'1',1,1,1,30", f"\n4,'1',1,1,1,{megawatts}")
        Path("ring.raw").write_text(edited.replace(f"{line}1", f"{line}{int(name == 'plain')}"))
        Path("ring.dyr").write_text(dyr.replace("0.05 6 1", f"0.05 {inertia} {damping}"))
        assert gridtear(f"{SCREEN} --list plain.toml --out {name}") == 0
        row = rows[f"{name}, GENROU 5 H = {inertia}, GENROU 5 D = {damping}, load 4 p = {megawatts / 100}"]
        by_hand = table_of(name)["plain"]
        assert [float(row[key]) for key in FIGURES] == pytest.approx([float(by_hand[key]) for key in FIGURES], abs=1e-9)
        assert (float(row["load 4 p"]), row["branch 2:7 in_service"]) == (
            megawatts / 100,
            "" if name == "plain" else "false",
        )


def test_a_row_is_kept_and_repeated_with_its_changes_and_a_bad_value_fails_alone(ring, capsys):
    screen = 'screen ring.toml --until 1 --ranks 1 --keep 1 --out out --sweep equipment="load",bus=4,set={p=[99,0.6]}'
    assert gridtear(f'{screen} --sweep model="SEXS",bus=1,set={{TE=[0.2,-1,0.001]}}') == 0
    rows = list(table_of("out").values())
    assert [row["outcome"] for row in rows] == [*["failed"] * 3, "stable", "failed", "stable"]
    assert "the power flow has no solution" in rows[0]["notes"] and "SEXS at 1:1" in rows[4]["notes"]
    assert ["sub-steps" in row["notes"] for row in (rows[3], rows[5])] == [False, True]
    kept = next(row for row in rows if row["traces"])
    words = shlex.split(table_of("out", "ranking")[kept["contingency"]]["command"])
    assert main([*words[1:], "--ranks", "1"]) == 0 and gridtear("run ring.toml --until 1 --ranks 1 --out plain") == 0
    np.testing.assert_allclose(rows_of(words[-1]), rows_of(f"out/{kept['traces']}"), atol=1e-12)
    assert abs(rows_of(words[-1]) - rows_of("plain")).max() > 1e-3

    assert gridtear(f'{screen} --sweep model="SEXS",bus=1,set={{TE=[0.2,-1,0.001]}}') == 0
    assert list(table_of("out").values()) == rows
    assert gridtear(f'{screen} --sweep model="SEXS",bus=5,set={{TE=[0.2,-1,0.001]}}') == 2
    assert "contingencies" in capsys.readouterr().err.splitlines()[-1]


def test_a_list_with_other_changes_does_not_go_on_from_the_folder(ring):
    assert gridtear(f"{SCREEN} --list list.toml --out out") == 0
    Path("list.toml").write_text(LIST.replace("to = 7", "to = 3"))
    assert gridtear(f"{SCREEN} --list list.toml --out out") == 2


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ('model="GENROU",bus=1,set={H=3}', "needs a list of values"),
        ('model="GENROU",bus=1,set={H=[]}', "needs a list of values"),
        ('model="GENROU",bus=1,set={H=[3,4],D=[1]}', "need one length"),
        ('model="GENROU",bus=1,set={H=[3,true]}', "H must be a finite number"),
        ('model="GENROU",bus=1,set={H=[3,3.0]}', "2 contingencies are named 'GENROU 1 H = 3'"),
        ('model="GENROU",bus=2,set={H=[3,4]}', "--sweep: bus 2 has no GENROU"),
    ],
)
def test_a_bad_sweep_is_one_error(ring, capsys, sweep, message):
    assert gridtear(f"{SCREEN} --sweep {sweep} --out out") == 2
    assert message in capsys.readouterr().err and not Path("out").exists()
