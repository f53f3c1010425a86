"""A benchmark's times count only if the answers agree, so its check must be able to fail."""

import numpy as np
import pytest

from benchmarks import __main__ as bench
from benchmarks import page, simulators
from benchmarks.harness import DisagreementError, require_agreement, swing_error
from benchmarks.peers import steps_twin

TIME = np.arange(1000) / 50


def swings(seed):
    random = np.random.default_rng(seed)
    size, pace, phase = random.uniform(0.1, 1, (3, 6))
    return 1 + 0.01 * size * np.exp(-0.2 * TIME[:, None]) * np.sin(6 * pace * TIME[:, None] + 6 * phase)


@pytest.mark.parametrize("seed", range(5))
def test_no_flat_line_comes_within_half_of_a_swing(seed):
    wanted = swings(seed)
    for level in (wanted[0], wanted[-1], wanted.mean(axis=0), (wanted.max(axis=0) + wanted.min(axis=0)) / 2):
        assert swing_error(np.broadcast_to(level, wanted.shape), wanted) >= 0.5 - 1e-9
    assert swing_error(1 + 1.02 * (wanted - 1), wanted) < 0.02


def test_nothing_agrees_with_a_reference_that_stands_still_or_is_no_number():
    still = np.ones((10, 2))
    for found, wanted in ((still, still), (swings(0) * np.nan, swings(0)), (swings(0)[:, :1], swings(0))):
        with pytest.raises(DisagreementError):
            require_agreement("traces", swing_error(found, wanted), 0.1)


@pytest.mark.parametrize("name", simulators.FAULTS)
def test_a_flat_line_fails_beside_andes_however_deep_the_fault(name):
    fault = simulators.FAULTS[name]
    theirs = swings(0)
    theirs[(fault["at"] < TIME) & (fault["at"] + fault["duration"] >= TIME), 0] = 0.1
    simulators.compare_voltages(name, TIME, theirs + 1e-5, theirs)
    with pytest.raises(DisagreementError):
        simulators.compare_voltages(name, TIME, np.ones_like(theirs), theirs)


def test_the_files_for_steps_hold_the_grid_as_it_was_solved(tmp_path):
    steps_twin.write_twin("case300", tmp_path / "twin.raw", tmp_path / "twin.dyr")
    twin, given = (
        steps_twin.solve_power_flow(steps_twin.read_grid(path))
        for path in (tmp_path / "twin.raw", steps_twin.matpower("case300"))
    )
    np.testing.assert_allclose(twin.voltage, given.voltage, rtol=0, atol=1e-7)


def test_a_peer_that_cannot_run_is_skipped_with_the_reason(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(steps_twin, "_SYSROOT", tmp_path / "none")
    monkeypatch.setattr(steps_twin.platform, "libc_ver", lambda: ("glibc", "2.31"))
    monkeypatch.setattr(steps_twin.platform, "machine", lambda: "x86_64")
    monkeypatch.setattr(steps_twin.shutil, "which", lambda name: None)
    monkeypatch.setattr(page, "PAGE", tmp_path / "page.md")
    monkeypatch.setattr(bench.os, "environ", {})
    assert bench.main(["steps"]) == 0
    assert "this system has 2.31" in capsys.readouterr().err and not page.PAGE.exists()
