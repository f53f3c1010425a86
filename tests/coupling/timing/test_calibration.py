"""Making, keeping and outgrowing a calibration. No test asserts a time."""

import itertools
import json

import pytest

from coupling.cli.main import main
from coupling.timing import prediction, review, store, thorough
from coupling.timing.bursts import DisturbedError
from coupling.timing.calibration import ASSUMED_LATENCY, Calibration
from coupling.timing.store import Store
from coupling.timing.trials import Trials, steady
from simulator.case.settings import Settings
from simulator.runtime.rank_group import RankGroup
from tests.coupling.running import gridtear, summary_of


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """An empty cache for calibrations. Compiled code stays where it is."""
    monkeypatch.setattr(store, "cache_folder", lambda: tmp_path / "cache")
    return tmp_path / "cache"


def test_a_first_run_calibrates_and_a_second_does_not(case, folder):
    assert gridtear(f"run {case} --out first --parts 3") == 0
    store._opened.cache_clear()
    assert gridtear(f"run {case} --out second --parts 3") == 0
    first, second = summary_of("first"), summary_of("second")
    assert first["calibration_seconds"] > 0 == second["calibration_seconds"]
    assert sum(second["predicted"].values()) == pytest.approx(second["predicted_step_seconds"])
    assert second["predicted_step_seconds"] > 0 and second["advice"].startswith("1 rank")
    splits = [json.loads((folder.parent / name / "split.json").read_text()) for name in ("first", "second")]
    assert splits[0] == splits[1] and splits[0]["objective"] == "step-time"
    assert json.loads(store.stored_path().read_text())["format"] == 1


def test_a_run_starts_the_ranks_that_it_is_advised_to_and_says_why(case, monkeypatch, capsys):
    monkeypatch.setattr("coupling.run.pipeline.advise", lambda *_: (2, "2 ranks: a reason"))
    assert gridtear(f"run {case} --out out --until 1") == 0
    assert [summary_of("out")[key] for key in ("ranks", "parts", "advice")] == [2, 2, "2 ranks: a reason"]
    assert "chose 2 ranks: a reason" in capsys.readouterr().out
    assert gridtear(f"run {case} --out told --until 1 --ranks 1") == 0 and summary_of("told")["advice"] is None


def test_a_cache_that_cannot_be_written_stops_calibrate_but_no_run(case, folder, capsys):
    folder.write_text("a file, where a folder should be")
    assert gridtear(f"run {case} --out out --parts 2") == 0 and summary_of("out")["predicted_step_seconds"] > 0
    assert gridtear("calibrate --ranks 1") == 3 and "set GRIDTEAR_CACHE" in capsys.readouterr().err


def test_a_figure_is_measured_until_it_is_steady():
    calming = itertools.chain([9.0] * 4, [5.0] * 4, [3.0] * 4, itertools.repeat(1.0))
    assert steady(lambda: next(calming)) == 1.0
    never = itertools.count()
    assert steady(lambda: 2.0 ** next(never)) > 0 and next(never) == 40


def test_two_misses_in_a_row_discard_a_calibration_and_its_successor_gets_more_patience(tmp_path, monkeypatch):
    monkeypatch.delenv(review.KEEP)
    kept = Store(tmp_path / "kept.json")
    probes = itertools.count(1)

    def verdicts(*missed):
        kept.entries["probe"] = {"seconds": next(probes)}
        kept.save()
        written = kept.path.read_text()
        found = [review.review(kept, each)[0] for each in missed]
        assert (kept.path.read_text() == written) == ("d" not in found) == bool(Store(kept.path).entries)
        return "".join(found)

    assert verdicts(True, False, True, True) == "mhmd"
    assert verdicts(True, True, True, True) == "mmmd"
    assert verdicts(False, True, True) == "hmd"
    assert verdicts(True) == "m"
    assert verdicts(True, True) == "md", "one that came from elsewhere starts afresh"
    kept.path.with_suffix(".misses").write_text('{"format": 1, "misses": []}')
    assert verdicts(True, True) == "md"
    monkeypatch.setenv(review.KEEP, "1")
    assert verdicts(True, True, True) == "mmm"


def test_runs_that_began_with_a_discarded_calibration_leave_its_successor_alone(tmp_path, monkeypatch):
    monkeypatch.delenv(review.KEEP)
    old, new = Store(tmp_path / "kept.json"), Store(tmp_path / "kept.json")
    for seconds, each in enumerate((old, new), 1):
        each.entries["probe"] = {"seconds": seconds}
        each.save()
    assert [review.review(old, True) for _ in range(3)] == ["missed"] * 3
    assert Store(new.path).entries == new.entries
    assert [review.review(new, True) for _ in range(2)] == ["missed", "discarded"]


def test_runs_replace_a_calibration_that_is_far_off(case, folder, monkeypatch, capsys):
    monkeypatch.delenv(review.KEEP)
    for name in ("_RUNNING", "_TELLING_SECONDS"):
        monkeypatch.setattr(prediction, name, 0)
    assert gridtear(f"run {case} --out out --ranks 1") == 0
    spoilt = store.open_store()
    for name, entry in spoilt.entries.items():
        if name.startswith("kernel"):
            entry["block"] = 1.0
    spoilt.entries["probe"]["seconds"] *= 1.01
    spoilt.save()
    runs = []
    for _ in range(3):
        assert gridtear(f"run {case} --out out --ranks 1 --force") == 0
        runs.append(summary_of("out"))
    assert [run["calibration_check"] for run in runs[:2]] == ["missed", "discarded"]
    assert runs[0]["calibration"] == runs[1]["calibration"] != runs[2]["calibration"]
    assert runs[2]["calibration_seconds"] > 0 and runs[2]["predicted_step_seconds"] < 0.1
    assert capsys.readouterr().out.count("calibrates this machine again") == 1


@pytest.mark.parametrize("name", ["machine", "code_digest"])
def test_another_machine_or_other_code_has_its_own_calibration(folder, monkeypatch, name):
    own = store.open_store()
    own.entries["probe"] = {"seconds": 1e-5}
    assert own.save()
    monkeypatch.setattr(store, name, lambda: "another")
    assert store.open_store().entries == {} and Store(own.path).entries == own.entries


def test_a_calibration_of_format_1_opens(tmp_path):
    path = tmp_path / "old.json"
    path.write_text('{"format": 1, "entries": {"probe": {"seconds": 1e-05}}, "checksum": "738952f1e4f4d30f"}')
    assert Calibration(Settings(), Store(path)).reference == 1e-5


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:40],
        lambda text: text.replace("1e-05", "1e-06"),
        lambda text: text.replace('"format": 1', '"format": 9'),
        lambda text: "[]",
    ],
    ids=["cut short", "a digit changed", "a later format", "no object"],
)
def test_a_damaged_calibration_counts_as_none(tmp_path, damage):
    kept = Store(tmp_path / "kept.json")
    kept.entries["probe"] = {"seconds": 1e-5}
    kept.save()
    kept.path.write_text(damage(kept.path.read_text()))
    assert Store(kept.path).entries == {}


def test_messages_that_other_programs_disturbed_are_not_kept(monkeypatch):
    def disturbed(*_):
        raise DisturbedError

    monkeypatch.setattr(Trials, "messages", disturbed)
    calibration = Calibration(Settings(), Store())
    assert calibration.measure_messages(RankGroup())["latency"] == ASSUMED_LATENCY
    assert list(calibration.store.entries) == ["probe"]


def test_calibrate_times_each_model_and_replaces_what_was_stored(folder, monkeypatch, capsys):
    everything = thorough.plans_of
    monkeypatch.setattr(
        thorough, "plans_of", lambda given: [each for each in everything(given) if each.name in ("GENROU", "SEXS")]
    )
    monkeypatch.setattr(thorough, "LARGEST_BYTES", 200_000)
    monkeypatch.setattr(thorough, "ENOUGH_SECONDS", 0)
    store.open_store().entries["stale"] = {"seconds": 1.0}
    assert main(["calibrate", "--ranks", "1", "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert list(figures["devices"]) == ["GENROU", "SEXS"] and min(figures["devices"].values()) > 0
    assert figures["caches"][-1]["bytes"] > 140_000
    assert "stale" not in Store(store.stored_path()).entries and "rms sparse operations" in store.open_store().entries


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--ranks 0", "whole number"),
        ("--ranks 4000", "not a core for each"),
        ("--ranks 1 --models no.py", "no such file"),
    ],
)
def test_calibrate_refuses(capsys, flags, message):
    assert gridtear(f"calibrate {flags}") == 2 and message in capsys.readouterr().err
