"""Several dynamics files, the key `frequency`, and the fingerprint of a scenario's keys."""

import random
from pathlib import Path

import numpy as np
import pytest

import gridtear as library
from coupling.cases.fingerprint import FREE_KEYS, Fingerprint, digest
from coupling.scenario.files import load_scenario, scenario_text
from coupling.scenario.scenario import KEYS
from tests.coupling.running import assert_same_traces, gridtear, summary_of


def test_dynamics_files_add_up_as_flags_in_a_scenario_and_from_python(case, capsys):
    records = Path("ring.dyr").read_text().splitlines(keepends=True)
    Path("governors.dyr").write_text("".join(each for each in records if "TGOV1" in each))
    Path("machines.dyr").write_text("".join(each for each in records if "TGOV1" not in each))
    files = ["governors.dyr", "machines.dyr"]
    Path("two.toml").write_text(Path(case).read_text().replace('"ring.dyr"', str(files)))
    assert gridtear(f"run {case} --ranks 1 --out one") == gridtear("run two.toml --ranks 1 --out listed") == 0
    assert gridtear(f"run {case} --dynamics governors.dyr --dynamics machines.dyr --ranks 1 --out flags") == 0
    library.run(case, "python", dynamics=list(map(Path, files)), ranks=1)
    Path("again.toml").write_text(summary_of("python")["scenario"])
    library.run("again.toml", "again")
    for folder in ("listed", "flags", "python", "again"):
        assert_same_traces(folder, "one")
    Path("governors.dyr").write_text("")
    assert gridtear("run two.toml --ranks 1 --out listed --resume") == 2
    assert "(changed: dynamics)" in capsys.readouterr().err


def test_one_dynamics_file_reads_back_as_a_path_and_arguments_keep_their_places():
    assert library.Scenario("a.raw", Path("a.dyr")).dynamics == library.Scenario("a.raw", ["a.dyr"]).dynamics == "a.dyr"
    assert library.Scenario("a.raw", []).dynamics is None
    assert library.Scenario("a.raw", None, (), False, "power", None, 3.0).until == 3.0
    assert "dynamics" not in scenario_text(library.Scenario("a.raw", []))


def test_the_frequency_sets_how_fast_a_rotors_angle_follows_its_speed(tmp_path):
    (tmp_path / "two.m").write_text(
        "function mpc = two\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
        "mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 50 10 0 0 1 1 0 230 1 1.1 0.9];\n"
        "mpc.gen = [1 50 0 99 -99 1 100 1 99 0];\nmpc.branch = [1 2 0 0.1 0 0 0 0 0 0 1 -360 360];\n"
    )
    keys = {"events": [library.ScaleLoad(0.1, 2, 1.2)], "until": 1.0, "record": ["speed:*", "delta:*"], "ranks": 1}
    results = library.run(tmp_path / "two.m", tmp_path / "out", frequency=50, **keys)
    speed = results.signal("speed:1:1")
    angle = results.signal("delta:1:1").values
    assert angle[-1] - angle[0] == pytest.approx(360 * 50 * np.trapezoid(speed - 1, speed.time), rel=1e-3)


def test_a_comtrade_station_name_is_no_formula(case):
    Path("ring.raw").rename("=1+1.raw")
    library.run("./=1+1.raw", "out", until=0.1, comtrade=True, ranks=1)
    assert Path("out/traces.cfg").read_text().startswith("'=1+1.raw,")


def test_a_digest_goes_by_values_alone():
    chance = random.Random(1)
    for _ in range(50):
        table = {name: chance.randrange(-3, 4) for name in chance.sample("abcdefg", 4)}
        shuffled = {name: float(table[name]) for name in chance.sample(list(table), 4)}
        assert digest([table]) == digest(({**shuffled, "h": None},))
        assert digest([table]) != digest([{**table, chance.choice(list(table)): 0.5}])


def test_a_fingerprint_names_what_differs_and_takes_a_default_for_itself(case):
    stored = Fingerprint(load_scenario(case), []).stored()
    assert set(FREE_KEYS) <= set(KEYS)
    assert Fingerprint(load_scenario(case, {"step": 0.005, "method": "heun", "parts": 2}), []).changes(stored) == []
    assert Fingerprint(load_scenario(case, {"loads": "power", "events": []}), []).changes(stored) == ["loads", "events"]
    with pytest.raises(library.InputError, match="has format 3"):
        Fingerprint(load_scenario(case), []).changes(stored | {"format": 3})
