import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest

from coupling.scenario.signals import DEFAULT_VALUES
from tests.coupling.running import GRIDTEAR, assert_same_traces, finished, gridtear, rows_of, summary_of, write_case

MODEL = '''
from simulator.models.exciters.sexs import SEXS

class MINE(SEXS):
    """An exciter of my own."""
'''


def test_a_run_writes_what_the_interface_promises(case, capsys):
    assert gridtear(f"run {case} --out deep/out --parts 3 --csv") == 0
    names = {path.name for path in Path("deep/out").iterdir()}
    assert names == {"traces.nc", "traces.csv", "run.json", "split.json", "map.json", "report.html"}
    summary = summary_of("deep/out")
    split = json.loads(Path("deep/out/split.json").read_text())
    wanted = {"format": 1, "buses": 12, "ranks": 1, "parts": 3, "steps": 400, "step": 0.005, "repartitions": []}
    assert {key: summary[key] for key in wanted} == wanted
    assert set(summary["seconds"]) >= {"total", "read", "partition", "setup", "loop"}
    assert set(summary["per_rank"][0]) == {"components", "cut", "network", "idle", "communication", "output"}
    assert set(summary["estimated"]) == set(summary["counted"]) == {"component_imbalance", "network_imbalance", "cut"}
    part = split["assignment"]
    branches = [(bus, bus % 12 + 1) for bus in range(1, 13)] + [(2, 7), (6, 11)]
    assert summary["cut_branches"] == sum(part[str(one)] != part[str(other)] for one, other in branches)
    header = Path("deep/out/traces.csv").read_text().partition("\n")[0].split(",")
    assert header == ["time", *(f"vm:{bus}" for bus in range(1, 13)), "speed:1:1", "speed:5:1", "speed:9:1"]
    rows = np.loadtxt("deep/out/traces.csv", delimiter=",", skiprows=1)
    assert (rows == rows_of("deep/out")).all() and (np.diff(rows[:, 0]) >= 0).all() and rows[-1, 0] == 2
    before, after = rows[rows[:, 0] == 0.5, 3]
    assert before == pytest.approx(rows[0, 3], abs=1e-9) and after < 0.4
    assert "12 buses in 3 parts on 1 rank" in capsys.readouterr().out


def test_a_saved_split_and_the_reports_scenario_repeat_a_run(case):
    assert gridtear(f"run {case} --out first --parts 4 --loads current --record pe:* --record va:3") == 0
    Path("run.toml").write_text(summary_of("first")["scenario"])
    assert gridtear("run run.toml --out again --split first/split.json") == 0
    assert (rows_of("again") == rows_of("first")).all() and rows_of("first").shape[1] == 5
    assert gridtear("run run.toml --out first --force --split first/split.json") == 0


def test_a_split_alone_in_the_folder_is_used_or_kept(case, capsys):
    Path("out").mkdir()
    assignment = {str(bus): bus % 2 for bus in range(1, 13)}
    Path("out/split.json").write_text(json.dumps({"assignment": assignment}))
    assert gridtear(f"run {case} --out out") == 2
    assert "would be replaced" in capsys.readouterr().err
    assert gridtear(f"run {case} --out out --split out/split.json") == 0
    assert json.loads(Path("out/split.json").read_text())["assignment"] == assignment


def test_record_every_keeps_those_rows_the_events_and_the_end(case):
    assert gridtear(f"run {case} --out all") == gridtear(f"run {case} --out few --record-every 0.75") == 0
    every = rows_of("all")
    few = rows_of("few")
    assert list(few[:, 0]) == [0, 0.5, 0.5, 0.6, 0.6, 0.75, 1.5, 2]
    np.testing.assert_allclose(few, every[np.isin(every[:, 0], few[:, 0])], rtol=0, atol=1e-12)


def test_a_large_run_thins_only_the_default_signals_and_says_so(case, capsys, monkeypatch):
    monkeypatch.setattr("coupling.scenario.signals.DEFAULT_VALUES", DEFAULT_VALUES // 1000)
    assert gridtear(f"run {case} --out default") == 0
    assert "kept every 0.025 s" in capsys.readouterr().err and len(rows_of("default")) == 81 + 2
    assert gridtear(f"run {case} --out named --record vm:* --record speed:*") == 0
    assert len(rows_of("named")) == 401 + 2


def test_an_earlier_run_is_replaced_only_when_asked_and_only_by_a_sound_one(case, capsys):
    assert gridtear(f"run {case} --out out --csv --checkpoint-every 1") == 0
    Path("out/notes.txt").write_text("mine")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    assert gridtear(f"run {case} --out out") == 2
    assert "already holds a run" in capsys.readouterr().err
    assert gridtear(f"run {case} --out out --force --parts 13") == 2
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before
    assert gridtear(f"run {case} --out out --force --until 1") == 0
    assert rows_of("out")[-1, 0] == 1 and Path("out/notes.txt").exists()
    assert not Path("out/traces.csv").exists() and not Path("out/checkpoint.npz").exists()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "name a command"),
        ("rnu ring.toml", "did you mean 'run'"),
        ("run", "required: INPUT"),
        ("run ring.toml", "--out"),
        ("run ring.toml --out out --untill 3", "did you mean '--until'"),
        ("run ring.toml --out out --until soon", "invalid float value: 'soon'"),
        ("run ring.toml --out out --until nan", "until must be a positive number"),
        ("run ring.toml --out out --step -0.005", "step must be a positive number"),
        ("run ring.toml --out out --until 0.55", "ring.toml, line 12: the event at 0.6 s is after the end"),
        ("run ring.toml --out out --ranks 0", "ranks must be a whole number from 1"),
        ("run ring.toml --out out --parts 13", "more parts than buses"),
        ("run ring.toml --out out --sampler nael", "did you mean 'neal'"),
        ("run ring.toml --out out --objective papr", "did you mean 'paper'"),
        ("run ring.toml --out out --record vm:99", "no signal matches 'vm:99'"),
        ("run ring.toml --out out --resume --force", "choose one"),
        ("run ring.toml --out ring.raw/out", "ring.raw: is a file"),
        ("run ring.toml --out out --dynamics none.dyr", "none.dyr: no such file"),
        ("run ring.toml --out out --dynamics odd.dyr", "ODDEXC"),
        ("run ring.toml --out out --split other.json", "not for this grid"),
        ("run ring.toml --out out --split halves.json --parts 3", "halves.json has 2"),
        ("run ring.toml --out out --split ring.raw", "ring.raw, line 1: not valid JSON"),
        ("run ring.dyr --out out", "not a grid that gridtear reads"),
        ("run cut.raw --out out", "cut.raw"),
        ("run nan.raw --out out", "nan.raw, line"),
        ("run missing.toml --out out", "missing.toml, line 5: the fault event at 0.5 s: ring.raw has no live bus 99"),
        ("check missing.toml", "missing.toml, line 5"),
        ("report .", "neither a run.json nor a study.json"),
        ("models GENRUO", "did you mean 'GENROU'"),
    ],
)
def test_bad_input_gets_one_message_and_status_2_and_writes_nothing(case, capsys, line, cause):
    raw = Path("ring.raw").read_text()
    Path("cut.raw").write_text(raw[: len(raw) // 2])
    Path("nan.raw").write_text(raw.replace("0.06", "NaN", 1))
    Path("odd.dyr").write_text(Path("ring.dyr").read_text().replace("SEXS", "ODDEXC"))
    Path("missing.toml").write_text(Path(case).read_text().replace("bus = 3", "bus = 99"))
    Path("other.json").write_text('{"assignment": {"1": 0, "77": 1}}')
    Path("halves.json").write_text(json.dumps({"assignment": {bus: bus // 7 for bus in range(1, 13)}}))
    assert gridtear(line) == 2
    printed = capsys.readouterr()
    assert printed.err.count("\n") == 1 and cause in printed.err and not printed.out
    assert not Path("out").exists()


def test_a_grid_with_no_power_flow_solution_exits_3(case, capsys):
    Path("ring.raw").write_text(Path("ring.raw").read_text().replace(",30,8,", ",3000,800,"))
    assert gridtear(f"check {case}") == 3
    assert "power flow" in capsys.readouterr().err


def test_check_gives_the_state_that_a_run_starts_from(case, capsys):
    Path("ring.dyr").write_text(Path("ring.dyr").read_text().replace("SEXS", "ODDEXC", 2))
    assert gridtear(f"check {case} --json --skip-unsupported") == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["buses"], found["unsupported"]) == (12, {"ODDEXC": 2})
    assert found["models"] == {"GENROU": 3, "SEXS": 1, "TGOV1": 3}
    assert found["largest_mismatch"] < 1e-8 and found["largest_derivative"] < 1e-8
    assert any("ODDEXC" in warning for warning in found["warnings"])
    assert gridtear(f"run {case} --out out --skip-unsupported --record vm:* --record va:*") == 0
    np.testing.assert_allclose(rows_of("out")[0, 1:], [*found["vm"].values(), *found["va"].values()], atol=1e-8)


def test_dyr_records_reach_bus_0_of_a_pandapower_network(case, capsys):
    Path("nine.dyr").write_text("0 'GENCLS' 1 23.64 0 /\n1 'GENCLS' 1 6.4 0 /\n2 'GENCLS' 1 3.01 0 /\n0 /\n")
    assert gridtear("check case9 --dynamics nine.dyr --json --no-stability") == 0
    assert json.loads(capsys.readouterr().out)["models"] == {"GENCLS": 3}


def test_models_lists_the_library_and_a_users_file_runs(case, capsys):
    Path("mine.py").write_text(MODEL)
    assert gridtear("models --json --models mine.py") == 0
    listed = json.loads(capsys.readouterr().out)["models"]
    assert (len(listed["GENROU"]["parameters"]), len(listed["GENROU"]["states"])) == (14, 6)
    assert listed["MINE"]["flops"] == listed["SEXS"]["flops"] > 0
    assert gridtear(f"run {case} --out built-in") == 0
    Path("ring.dyr").write_text(Path("ring.dyr").read_text().replace("SEXS", "MINE"))
    Path(case).write_text('models = ["mine.py"]\n' + Path(case).read_text())
    assert gridtear(f"run {case} --out own") == 0
    assert summary_of("own")["models"]["MINE"] == 3
    assert_same_traces("own", "built-in")


def test_a_run_on_one_rank_imports_nothing_slow_and_no_compiler_once_its_code_is_kept(case):
    command = f"run {case} --out out --force"
    script = f"import sys, coupling.cli.main as m; assert not m.main({command!r}.split()); print(*sys.modules)"
    first, second = (set(finished([sys.executable, "-c", script]).stdout.split()) for _ in range(2))
    slow = {"pandas", "xarray", "netCDF4", "pandapower", "networkx", "dimod", "plotly", "matplotlib", "mpi4py", "tqdm"}
    assert "numpy" in first & second and not first & slow
    assert not second & {"numba", "scipy", "simulator.models.governors.ggov1", *slow}
    assert not second & {"simulator.domains.hybrid", "simulator.engine.hybrid", "partitioner.search.repair"}


def test_the_command_ends_with_all_its_output_and_what_a_users_model_left_in_an_open_file(case):
    done = finished([*GRIDTEAR, "run", case, "--ranks", "1", "--out", "plain"])
    assert done.returncode == 0 and done.stdout.endswith("report.html\n")
    Path("mine.py").write_text(MODEL + "import sys; sys.log = open('log.txt', 'w'); sys.log.write('kept')")
    assert finished([*GRIDTEAR, "run", case, "--models", "mine.py", "--ranks", "1", "--out", "own"]).returncode == 0
    assert Path("log.txt").read_text() == "kept"


def test_a_run_ten_times_as_long_needs_no_more_memory(tmp_path):
    case = write_case(tmp_path, 100)
    script = (
        "import resource, gridtear\n"
        "for until in (40, 40, 400):\n"
        f"    gridtear.run({str(case)!r}, {str(tmp_path / 'out')!r}, until=until, record='*', ranks=1, force=True)\n"
        "    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)\n"
    )
    *_, short, long = map(int, finished([sys.executable, "-c", script]).stdout.split())
    written = (tmp_path / "out" / "traces.nc").stat().st_size
    (tmp_path / "out" / "traces.nc").unlink()
    assert written > 200e6 and long - short < 0.05 * written


def test_dense_mode_on_a_grid_too_large_for_it_is_refused_and_writes_nothing(case, capsys, monkeypatch):
    real = os.sysconf
    monkeypatch.setattr(os, "sysconf", lambda name: 2**18 if name == "SC_PHYS_PAGES" else real(name))  # on any machine
    assert gridtear("run case9241pegase --network dense --ranks 1 --out out") == 2
    assert "dense arithmetic on 9241 unknowns (--network sparse needs little)" in capsys.readouterr().err
    assert not Path("out").exists()
