"""A calibration or a prediction that fails is a warning, and changes no trace."""

import json
from pathlib import Path

import pytest

from coupling.repartition.repartitioner import Repartitioner
from coupling.run import advice
from coupling.timing.calibration import Calibration
from tests.coupling.running import assert_same_traces, gridtear, summary_of


def fail(*_):
    raise ValueError("no lattice")


@pytest.mark.parametrize(
    ("broken", "flags", "instead"),
    [
        ("_entry", "", ["takes 1 rank", "has no prediction"]),
        ("_entry", "--ranks 1 --parts 3 --repartition always", ["by FLOPs", "keeps its split", "has no prediction"]),
        ("step_time", "--ranks 1 --parts 2 --repartition always", ["by FLOPs", "keeps its split"]),
    ],
)
def test_the_run_goes_on_and_says_what_it_did_instead(case, monkeypatch, broken, flags, instead):
    assert gridtear(f"run {case} --ranks 1 --out sound") == 0
    monkeypatch.setattr(advice, "free_cores", lambda: 2)
    monkeypatch.setattr(Calibration, broken, fail)
    assert gridtear(f"run {case} {flags} --out out") == 0
    summary = summary_of("out")
    warnings = [each for each in summary["warnings"] if "ValueError: no lattice" in each]
    assert all(any(words in each for each in warnings) for words in instead)
    assert summary["predicted_step_seconds"] is None and Path("out/report.html").exists()
    assert json.loads(Path("out/split.json").read_text())["parts"] == summary["parts"]
    assert_same_traces("out", "sound")


def test_a_failure_in_mid_run_ends_only_the_repartitioning(case, monkeypatch):
    assert gridtear(f"run {case} --ranks 1 --out sound") == 0

    def switched(self, topology_changed):
        monkeypatch.setattr(Calibration, "step_time", fail)
        self._work.take_stock()

    monkeypatch.setattr(Repartitioner, "switched", switched)
    assert gridtear(f"run {case} --ranks 1 --parts 2 --repartition always --out out") == 0
    assert any("keeps its split" in each for each in summary_of("out")["warnings"])
    assert_same_traces("out", "sound")


def test_a_samplers_error_is_still_one(case, capsys):
    assert gridtear(f"run {case} --ranks 1 --parts 2 --sampler magic --out out") == 2
    assert "predicted" not in capsys.readouterr().err
