"""Hybrid runs as a user meets them: their rows, their files, and the other commands."""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import comtrade
import numpy as np
import pandas
import pytest

import gridtear as api
from simulator.runtime.recording.recorders import RankRecorders
from tests.coupling.running import GRIDTEAR, assert_same_traces, finished, gridtear, rows_of, summary_of, write_case
from tests.support import ROOT

REGION = 'domain = "hybrid"\nemt_buses = [2, 3, 4]\n'
FAULT = '[[event]]\nat = 0.05\nkind = "fault"\nbus = 3\nphases = "a"\nduration = 0.06\nr = 0.1\n'
PASSING = f"""domain = "hybrid"
record = ["v:3:a", "vm:3", "vm:9"]
[[event]]
at = 0.02
kind = "start-emt"
buses = [2, 3, 4]
{FAULT}[[event]]
at = 0.3
kind = "end-emt"
buses = [2, 3, 4]
"""
TIES = ["1:2:1", "4:5:1", "2:7:1"]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Of the ring with these keys and flags. Gives the rows."""
    monkeypatch.chdir(tmp_path)

    def run(keys, flags="", out="out", until=0.1):
        write_case(tmp_path, events=keys)
        assert gridtear(f"run ring.toml --out {out} --until {until} --ranks 1 --force {flags}") == 0
        return rows_of(out)

    return run


@pytest.mark.parametrize(
    ("flags", "interval"),
    [
        ("", 0.005),
        ("--record vm:3 --record pe:*", 0.005),
        ("--record vm:9 --record v:3:a", 0.00005),
        ("--record v:3:a --record-every 0.0002", 0.0002),
        ("--record v:3:a --record-every 0.02", 0.02),
    ],
)
def test_rows_come_as_often_as_their_signals_need(run, flags, interval):
    np.testing.assert_allclose(run(REGION, flags)[:, 0], np.arange(round(0.1 / interval) + 1) * interval, atol=1e-12)
    assert summary_of("out")["warnings"] == []


def test_the_default_signals_are_thinned_by_steps_of_rms(run, monkeypatch):
    monkeypatch.setattr("coupling.scenario.signals.DEFAULT_VALUES", 200)  # of 15 signals in 20 steps
    np.testing.assert_allclose(np.diff(run(REGION)[:, 0]), 0.01)
    assert "kept every 0.01 s" in summary_of("out")["warnings"][0]


def test_with_every_bus_or_none_the_rows_are_those_of_one_domain(run):
    keys = f'domain = "hybrid"\nemt_buses = {list(range(1, 13))}\n{FAULT}'
    np.testing.assert_allclose(run(keys), run(keys, "--domain emt", "emt"), rtol=0, atol=1e-8)
    assert summary_of("out")["boundary"] is None
    np.testing.assert_allclose(run(keys, "--emt-buses []"), run(keys, "--domain rms", "rms"), rtol=0, atol=1e-8)
    assert [summary_of(name)["domain"] for name in ("out", "emt", "rms")] == ["hybrid", "emt", "rms"]


def test_a_region_that_comes_and_goes_is_in_every_file(run, capsys):
    rows = run(PASSING, "--csv --comtrade", until=0.5)
    summary = summary_of("out")
    begun, ended = summary["regions"]
    assert (begun["at"], begun["buses"], sorted(begun["ties"])) == (0.02, [2, 3, 4], sorted(TIES))
    assert 0.3 <= ended["at"] < 0.5 and ended["buses"] == ended["ties"] == []
    assert (
        summary["emt_step"] == 0.00005 and summary["boundary"]["unbalance"] > 0.01 > summary["boundary"]["distortion"]
    )
    assert "from 0.02 s, 3 buses (2, 3, 4)\n    with 3 ties (" in capsys.readouterr().out

    times, gaps = rows[1:, 0], np.diff(rows[:, 0])
    in_emt = (times > 0.02) & (times <= ended["at"])
    assert set(gaps[in_emt].round(9)) - {0} == {0.00005} and set(gaps[~in_emt].round(9)) - {0} == {0.005}
    np.testing.assert_allclose(pandas.read_csv("out/traces.csv"), rows, rtol=1e-12, atol=1e-15)
    record = comtrade.load("out/traces.cfg", "out/traces.dat")
    np.testing.assert_allclose(np.column_stack([record.time, *record.analog]), rows, atol=1e-6)
    assert record.trigger_time == pytest.approx(0.05), "the fault, and not the start of the region"


def test_between_regions_the_loop_reads_only_the_rows_that_are_kept(run, monkeypatch):
    times, gathered = [], RankRecorders.gathered

    def noted(self):
        taken = gathered(self)
        times.extend(0.005 * at for rows in taken if rows and rows.values.shape[1] >= 12 for at in rows.positions)
        return taken

    monkeypatch.setattr(RankRecorders, "gathered", noted)
    every = run(PASSING, "--record vm:* --record v:3:a --record-every 0.1", "every", until=1.0)
    times.clear()
    kept = run(PASSING, "--record vm:* --record-every 0.1", until=1.0)
    np.testing.assert_allclose(kept, every[:, :13], rtol=0, atol=1e-12)
    assert {round(at, 9) for at in times if 0.55 < at < 1.01} == {0.6, 0.7, 0.8, 0.9, 1.0}


def test_the_wave_lines_that_are_counted_are_those_of_the_region(run):
    run(PASSING.replace(FAULT, "").replace("0.3", "0.03"), "--lines wave")
    assert summary_of("out")["wave_lines"] == 2 + len(TIES)
    assert summary_of("out")["calibration_check"] is None, "a region's time must not count against that of RMS"


def test_the_disk_estimate_counts_fine_rows_only_while_a_region_runs(run, monkeypatch):
    def is_warned(free):
        monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free))
        run(keys, until=2)
        return any("the disk has" in warning for warning in summary_of("out")["warnings"])

    keys = PASSING.replace(FAULT, "").replace("0.3", "0.04")
    size = run(keys, until=2).nbytes
    assert is_warned(0.95 * size) and not is_warned(1.05 * size)


def test_compare_keeps_the_fine_rows_beside_an_event_in_a_mostly_coarse_run(run):
    keys = PASSING.replace(FAULT, "").replace("0.3", "0.025")
    run(keys, until=1)
    run(keys, "--domain emt", "emt", until=1)
    assert gridtear("compare emt out --out compared --settle 0 --signals v:3:a") == 0
    assert pandas.read_csv("compared/compare.csv").error.item() < 0.001


def test_a_run_resumes_within_a_region_on_other_ranks(run):
    run(PASSING, out="whole", until=0.5)
    run(PASSING, "--checkpoint-every 0.16", until=0.3)
    assert gridtear("run ring.toml --out out --resume --emt-step 0.0001") == 2
    job = finished([*GRIDTEAR, *["run", "ring.toml", "--out", "out", "--resume", "--until", "0.5", "--ranks", "2"]])
    assert job.returncode == 0, job.stderr
    assert_same_traces("out", "whole")
    resumed, whole = summary_of("out"), summary_of("whole")
    assert (resumed["resumed_at"], resumed["ranks"], resumed["regions"]) == (0.16, 2, whole["regions"])
    assert resumed["boundary"] == pytest.approx(whole["boundary"], abs=1e-8)


def test_a_script_moves_buses_and_reads_their_waveforms(case):
    with api.Simulation(case, "out", events=[], domain="hybrid", emt_buses=[3], until=0.1) as simulation:
        simulation.add_event(api.StartEmt(0.02, [2, 4]))
        simulation.add_event(api.EndEmt(0.06, range(2, 5)))
        for time in (0.0101, 0.04235, 0.0813):
            simulation.advance(time)
            read = simulation.read("v:3:a", "vm:3", "va:3")
            assert simulation.time == time
            wanted = read["vm:3"] * np.cos(2 * np.pi * 60 * time + np.radians(read["va:3"]))
            assert read["v:3:a"] == pytest.approx(wanted, abs=1e-4)
        with pytest.raises(api.InputError, match="waveforms only at the buses of"):
            simulation.read("v:4:a")
    history = api.Results("out").summary["regions"]
    assert [(each["at"], each["buses"]) for each in history] == [(0, [3]), (0.02, [2, 3, 4]), (0.06, [])]


def test_check_says_where_the_regions_are_to_lie(case, capsys):
    write_case(Path(), events=PASSING)
    assert gridtear(f"check {case} --emt-around bus=11,depth=0 --json") == 0
    found = json.loads(capsys.readouterr().out)
    assert [(each["at"], each["buses"]) for each in found["regions"]] == [(0, [11]), (0.02, [2, 3, 4, 11]), (0.3, [11])]
    assert found["stable"] is True
    assert gridtear(f"check {case} --no-stability") == 0
    assert "from 0.02 s, 3 buses (2, 3, 4)" in capsys.readouterr().out
    assert gridtear(f"check {case} --emt-step 0.0025") == 2
    assert "take --emt-step" in capsys.readouterr().err


def test_a_second_emt_around_is_refused_and_not_dropped(case, capsys):
    first, second = (f"--emt-around bus={bus},depth=1" for bus in (3, 9))
    assert gridtear(f"check {case} --domain hybrid {first} {second}") == 2
    assert "emt_around draws one region, not 2" in capsys.readouterr().err
    assert gridtear(f"check {case} --domain hybrid {first}") == 0


def test_a_bus_behind_a_switch_comes_along_with_a_warning(case, capsys):
    raw = Path("ring.raw")
    raw.write_text(raw.read_text().replace("3,4,'1',0.005,0.06,0.02", "3,4,'1',0,0,0"))
    start = 'at=1,kind="start-emt",buses=[4]'
    for flags, subject in {"--emt-buses 3": "emt_buses", f"--event {start}": "the start-emt event at 1 s"}.items():
        assert gridtear(f"check {case} --domain hybrid --json --no-stability {flags}") == 0
        found = json.loads(capsys.readouterr().out)
        assert found["regions"][0]["buses"] == [3, 4]
        assert [each for each in found["warnings"] if each.startswith(f"{subject} takes further buses into EMT")]


def test_a_screen_gives_each_row_what_its_own_run_has(run):
    rows = run(REGION + FAULT.replace('"a"', '"abc"'), "--record speed:*", until=0.3)
    write_case(Path(), events=REGION)
    fault = '{ at = 0.05, kind = "fault", bus = 3, duration = 0.06, r = 0.1 }'
    listed = (f'[[contingency]]\nname = "{name}"\nevent = [{fault}]\n' for name in ("first", "again"))
    Path("list.toml").write_text("".join(listed))
    assert gridtear("screen ring.toml --list list.toml --until 0.3 --ranks 1 --out screened") == 0
    table = pandas.read_csv("screened/screen.csv")
    assert list(table.outcome) == ["stable"] * 2
    looked_at = np.isin(rows[:, 0].round(9), [*(np.arange(16) * 0.02).round(9), 0.05, 0.11])
    assert list(table.lowest_frequency) == pytest.approx([60 * rows[looked_at, 1:].min()] * 2, abs=2e-6)


def test_a_change_of_domain_is_no_event_for_the_criteria(run):
    steps = "".join(
        f'[[event]]\nat = {at}\nkind = "{kind}"\n{keys}\n'
        for at, kind, keys in [
            (0.01, "scale-load", "bus = 3\nfactor = 5"),
            (0.05, "start-emt", "buses = [11]"),
            (0.2, "end-emt", "buses = [11]"),
        ]
    )
    run(f'domain = "hybrid"\ncriteria = {{ recovery = {{ to = 0.999, within = 0.1 }} }}\n{steps}', until=0.2)
    assert summary_of("out")["criteria"][0]["value"] == pytest.approx(0.19)


def test_the_other_commands_take_a_hybrid_scenario_or_say_why_not(case, capsys):
    assert gridtear(f"modes {case} --json") == 0
    in_rms = json.loads(capsys.readouterr().out)
    write_case(Path(), events=PASSING)
    assert gridtear(f"modes {case} --json") == 0
    found = json.loads(capsys.readouterr().out)
    assert found["modes"] == in_rms["modes"] and any("in RMS" in each for each in found["warnings"])
    assert gridtear(f"partition {case} --out split.json") == 0
    assert len(json.loads(Path("split.json").read_text())["assignment"]) == 12


def test_the_example_has_its_fault_within_a_sound_region(tmp_path):
    results = api.run(ROOT / "examples" / "hybrid_fault.toml", tmp_path, ranks=1)
    assert [each for each in results.summary["warnings"] if "typical" not in each and "zero-seq" not in each] == []
    assert [bool(each["buses"]) for each in results.summary["regions"]] == [True, False]
    assert abs(results.signal("isc:44:a")).max() > 1
