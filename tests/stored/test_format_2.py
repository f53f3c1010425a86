"""Format 2 adds relays' timers, trips, the step's control and the operating point. Its folder is never made again."""

import csv
from pathlib import Path

import numpy as np
import pytest

from gridtear import Results
from simulator.engine.step_watch import StepWatch
from simulator.runtime.loop import TOLERANCE
from tests.coupling.running import gridtear, rows_of, summary_of


@pytest.mark.parametrize(
    ("folder", "line", "guesses", "tolerance"),
    [
        ("rms", "ring.toml", False, 1e-8),
        ("rms", "ring.toml", True, TOLERANCE),
        ("emt", "waves.toml --until 0.05", True, 1e-8),
    ],
)
def test_a_checkpoint_with_timers_running_or_poles_burning_resumes(
    enter, monkeypatch, folder, line, guesses, tolerance
):
    """Its iterated currents were not guessed. A run that guesses them agrees as closely as the iterations settle."""
    if not guesses:
        monkeypatch.setattr(StepWatch, "guesses", property(lambda _: False, lambda *_: None), raising=False)
    enter("format_2")
    assert gridtear(f"run {line} --ranks 1 --out {folder} --resume") == 0
    assert gridtear(f"run {line} --ranks 1 --out unbroken") == 0
    resumed, unbroken = summary_of(folder), summary_of("unbroken")
    assert resumed["resumed_at"] > 0 and resumed["divided_steps"] == unbroken["divided_steps"]
    assert resumed["trips"] == unbroken["trips"]
    assert folder == "emt" or resumed["trips"][0]["at"] < resumed["resumed_at"] < resumed["trips"][-1]["at"]
    expected = rows_of("unbroken")[-20:]
    share = tolerance if guesses and folder == "rms" else 0  # for a frequency, which is in hertz
    np.testing.assert_allclose(rows_of(folder)[-20:], expected, rtol=share, atol=tolerance)


def test_results_open_with_their_trips_flows_and_frequencies(enter):
    enter("format_2")
    results = Results("rms")
    assert len(results.summary["trips"]) == 18 and results.signal("f:3")[0] == pytest.approx(60)
    assert gridtear("report rms") == 0 and "sheds 10% of load 6:1" in Path("rms/report.html").read_text()


def test_a_screen_keeps_its_row(enter):
    def rows():
        return list(csv.DictReader(Path("screen/screen.csv").read_text().splitlines()))

    enter("format_2")
    [before] = rows()
    assert gridtear("screen ring.toml --list list.toml --ranks 1 --out screen") == 0
    assert before.items() <= rows()[0].items()


def test_a_hybrid_checkpoint_with_a_pole_burning_and_buses_waiting_to_leave_resumes(enter):
    enter("format_2_hybrid")
    assert gridtear("run regions.toml --until 0.4 --ranks 1 --out hybrid --resume") == 0
    assert gridtear("run regions.toml --until 0.4 --ranks 1 --out unbroken") == 0
    resumed, unbroken = summary_of("hybrid"), summary_of("unbroken")
    assert resumed["resumed_at"] == 0.02 and resumed["regions"] == unbroken["regions"]
    assert resumed["regions"][-1]["buses"] == [3, 9]
    np.testing.assert_allclose(rows_of("hybrid")[-300:], rows_of("unbroken")[-300:], rtol=0, atol=1e-8)
