"""The intervals of the studies, and their watch for a disturbed machine."""

import math
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from coupling.studies.common.agreement import agreement_with_intervals
from coupling.studies.measuring import disturbance, intervals
from coupling.studies.measuring.contenders import beats_the_controls, gains
from partitioner.metrics import Interval
from simulator.runtime.rank_group import RankGroup


def test_the_intervals_are_scipys():
    first, second = np.random.default_rng(0).normal(10, 1, (2, 40))
    assert intervals.of_mean(first)[1:] == pytest.approx(stats.ttest_1samp(first, 0).confidence_interval())
    assert intervals.of_difference(first, second)[1:] == pytest.approx(
        stats.ttest_rel(first, second).confidence_interval()
    )
    assert intervals.of_share(3, 40)[1:] == pytest.approx(stats.binomtest(3, 40).proportion_ci())
    for share in (0.25, 0.5, 0.75):
        expected = stats.quantile_test(first, p=share).confidence_interval()
        assert intervals.of_quantile(first, share)[1:] == pytest.approx(expected)


def covers(interval, truth):
    return interval.low <= truth <= interval.high


def test_a_ratio_and_a_quotient_cover_the_truth_as_often_as_they_say():
    random = np.random.default_rng(1)
    paired = apart = 0
    for _ in range(600):
        first, second = [[3], [2]] * random.lognormal(0, 0.05, (2, 5))
        drift = random.uniform(1, 2, 5)
        paired += covers(intervals.of_ratio(drift * first, drift * second), 1.5)
        apart += covers(intervals.quotient(intervals.of_mean(first), intervals.of_mean(second)), 1.5)
    assert 0.92 < paired / 600 < 0.975 and 0.94 < apart / 600 < 0.99


def test_a_line_covers_the_truth_where_the_points_of_a_group_err_alike():
    random = np.random.default_rng(2)
    groups = np.repeat(np.arange(10), 6)
    covered = as_if_independent = 0
    for _ in range(200):
        across = random.uniform(0, 1, 10)[groups]
        along = 1 + 2 * across + across * random.normal(0, 1, 10)[groups] + random.normal(0, 0.1, 60)
        plain = stats.linregress(across, along)
        slope, intercept = intervals.of_line(across, along, groups)
        assert (slope.value, intercept.value) == pytest.approx((plain.slope, plain.intercept))
        covered += covers(slope, 2)
        as_if_independent += abs(plain.slope - 2) < 2 * plain.stderr
    assert 0.9 < covered / 200 < 0.99 and as_if_independent / 200 < 0.7
    assert math.isnan(intervals.of_line([1, 1, 2, 2], [1, 2, 3, 4], list("aabb"))[0].low)


def test_one_value_has_no_interval():
    for interval in (intervals.of_mean([2.0]), intervals.of_quantile([2.0]), intervals.of_ratio([4.0], [2.0])):
        row = intervals.columns("time", interval)
        assert row == {"time": 2, "time low": None, "time high": None}
        assert intervals.told(intervals.interval_in(row, "time"), unit=" s") == "2 s"
    assert intervals.told(Interval(2, 1, math.inf), unit=" s") == "2 s (1 to inf)"


def test_a_fit_has_intervals():
    given = np.arange(1.0, 21)
    row = agreement_with_intervals(given, 2 * given + np.random.default_rng(0).normal(0, 1, 20))
    assert 1.9 < row["slope low"] < 2 < row["slope high"] < 2.1 and row["rank correlation low"] > 0.9


def test_a_gain_is_clear_only_if_its_interval_is_above_zero_against_both_controls():
    own = [9.0, 18.0, 27.0]
    clear = gains(own, {"steepest-descent": [10.0, 20.0, 30.0], "random": [18.0, 36.0, 54.0]})
    assert (clear["gain over steepest-descent"], clear["gain over random low"]) == pytest.approx((0.1, 0.5))
    unclear = gains(own, {"steepest-descent": [8.0, 25.0, 27.0], "random": [18.0, 36.0, 54.0]})
    assert beats_the_controls(clear) and not beats_the_controls(unclear)
    assert gains([-3.0, -3.0], {"random": [-2.0, -2.0]})["gain over random"] == 0.5  # lower is better, below zero too


def test_a_point_is_disturbed_by_waiting_or_by_another_pace():
    readings = {"calm": (1, 0.01, 1e-5), "brief": (0.01, 0.005, 1e-5), "waited": (1, 0.3, 1e-5), "slow": (1, 0, 2e-5)}
    found = disturbance.disturbed(readings)
    assert list(found) == ["waited", "slow"] and "30%" in found["waited"] and "0.50 times" in found["slow"]


@pytest.mark.skipif(not Path("/proc/thread-self/schedstat").exists(), reason="needs Linux's count of waiting")
def test_the_watch_notices_a_program_on_its_core():
    allowed = os.sched_getaffinity(0)
    readings = {}
    os.sched_setaffinity(0, {min(allowed)})
    rival = subprocess.Popen([sys.executable, "-c", "while True: pass"])
    try:
        with disturbance.Watch(RankGroup(), readings)("shared"):
            end = time.thread_time() + 0.15
            while time.thread_time() < end:
                pass
    finally:
        rival.kill()
        rival.wait()
        os.sched_setaffinity(0, allowed)
    assert "had no core" in disturbance.disturbed(readings)["shared"]
