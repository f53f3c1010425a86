"""What a release wrote opens in every later one. The folders beside this file are never made again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from gridtear import Results
from tests.coupling.running import gridtear, rows_of, summary_of


@pytest.fixture(params=["format_1"])
def stored(request, tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).with_name(request.param), tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("folder", "line"),
    [("rms", "ring.toml --record-every 0.05 --until 2"), ("emt", "waves.toml --until 0.05")],
)
def test_a_checkpoint_from_within_a_fault_resumes(stored, folder, line):
    assert gridtear(f"run {line} --ranks 1 --out {folder} --resume") == 0
    assert gridtear(f"run {line} --ranks 1 --out unbroken --step-control fixed") == 0
    assert summary_of(folder)["resumed_at"] > 0
    np.testing.assert_allclose(rows_of(folder)[-20:], rows_of("unbroken")[-20:], rtol=0, atol=1e-8)


def test_results_and_a_split_open(stored):
    results = Results("rms")
    assert results.summary["parts"] == 2
    assert results.signal("vm:1")[0] == pytest.approx(1.02)
    assert gridtear("report rms") == 0
    assert gridtear("run ring.toml --ranks 1 --split rms/split.json --out again") == 0
    assert summary_of("again")["cut_branches"] == results.summary["cut_branches"]
