"""A screen's table is the same with lanes and without, on any number of ranks, and however it is interrupted."""

import json
import signal
from pathlib import Path

import pytest

from coupling.screening import sharing
from tests.coupling.commands.test_screen import table_of
from tests.coupling.running import GRIDTEAR, finished, gridtear, write_case

RING = "screen ring.raw --dynamics ring.dyr --until 3"
LIST = """
[[contingency]]
name = "heavier"
event = [{at = 0.3, kind = "fault", bus = 3, duration = 0.1}]
change = [{model = "GENROU", bus = 1, set = {H = 7}}]

[[contingency]]
name = "nowhere"
event = [{at = 0.3, kind = "fault", bus = 99, duration = 0.1}]

[[contingency]]
name = "unit"
event = [{at = 0.25, kind = "trip-generator", bus = 5}]
"""


@pytest.fixture
def any_list_has_lanes(monkeypatch):
    def allow():
        for name in ("FEWEST_CASES", "LEAST_WORK", "FEWEST_BUSES"):
            monkeypatch.setattr(sharing, name, 0)

    return allow


def table_and_steps(folder):
    return Path(folder, "screen.csv").read_text(), json.loads(Path(folder, "study.json").read_text())["steps_in_lanes"]


@pytest.mark.parametrize(
    "flags",
    [
        "--every-branch --duration 0.35 --protection typical",
        "--every-bus-above 0 --clearing-time",
        "--every-bus-above 0 --keep 0 --criteria frequency=[59.5,60.5],damping=0.05,recovery={to=0.9,within=0.1}",
    ],
)
def test_lanes_change_no_character_of_the_table(case, any_list_has_lanes, flags):
    Path("list.toml").write_text(LIST)
    line = f"{RING} --list list.toml --at 0.3 {flags} --ranks 1 --out"
    assert gridtear(f"{line} alone") == 0
    any_list_has_lanes()
    assert gridtear(f"{line} lanes") == 0
    (expected, none), (table, steps) = table_and_steps("alone"), table_and_steps("lanes")
    assert table == expected and none == 0 and steps > 5000


def test_cases_that_were_under_way_at_an_interruption_are_run_again(case, any_list_has_lanes, monkeypatch):
    any_list_has_lanes()
    line = f"{RING} --every-branch --ranks 1 --out"
    work = sharing.Trials.work
    assert gridtear(f"{line} whole") == 0
    with monkeypatch.context() as patch:
        patch.setattr(sharing.Trials, "work", lambda *given: signal.raise_signal(signal.SIGTERM) or work(*given))
        assert gridtear(f"{line} out") == 143
    assert 1 < len(Path("out/screen.csv").read_text().splitlines()) <= 9
    assert gridtear(f"{line} out") == 0
    assert table_and_steps("out")[0] == table_and_steps("whole")[0]


@pytest.mark.parametrize("key", ['method = "adams"', 'loads = "power"', 'network = "dense"'])
def test_what_does_not_suit_lanes_runs_without(case, any_list_has_lanes, key):
    any_list_has_lanes()
    Path("own.toml").write_text(f'grid = "ring.raw"\ndynamics = "ring.dyr"\n{key}\n')
    assert gridtear("screen own.toml --until 0.5 --every-bus-above 0 --reactance 0.2 --ranks 1 --out out") == 0
    table, steps = table_and_steps("out")
    assert table.count(",stable,") == 12 and steps == 0


@pytest.mark.parametrize(
    ("flags", "fits"), [("", True), ("--protection typical", False), ("--keep 0 --criteria load_lost=0", False)]
)
def test_relays_and_criteria_count_in_the_memory_that_lanes_need(case, any_list_has_lanes, monkeypatch, flags, fits):
    any_list_has_lanes()
    monkeypatch.setattr(sharing, "has_memory", lambda needed: needed <= 12 * 45_000)
    assert gridtear(f"{RING} --until 0.5 --every-bus-above 0 {flags} --ranks 1 --out out") == 0
    assert (table_and_steps("out")[1] > 0) == fits


@pytest.mark.parametrize(("hosts", "fits"), [("aabb", True), ("aaab", False), ("abcd", True), ("aacc", False)])
def test_each_host_needs_memory_for_its_own_ranks_alone(hosts, fits):
    room = {"a": 2, "b": 2, "c": 1, "d": 1}

    class Cluster:
        size = len(hosts)

        def map(self, function, arguments):
            if function is not sharing.has_memory:
                return list(hosts)
            return [needed <= 1000 * room[host] for host, (needed,) in zip(hosts, arguments, strict=True)]

    assert sharing._fits(1000, Cluster()) == fits


def test_a_long_list_has_lanes_by_itself_and_the_same_table_on_two_ranks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_case(tmp_path, buses=400)
    line = "screen ring.raw --dynamics ring.dyr --until 6.5 --every-bus-above 0 --duration 0.05"
    assert gridtear(f"{line} --ranks 1 --out one") == 0
    job = finished([*GRIDTEAR, *line.split(), "--ranks", "2", "--out", "two"])
    assert job.returncode == 0, job.stderr
    assert table_and_steps("two") == table_and_steps("one") and table_and_steps("one")[1] > 0


def test_a_relay_that_acts_before_the_first_event_acts_in_every_row(case, any_list_has_lanes):
    """So the steps until then cannot be taken once for all."""
    with Path("ring.dyr").open("a") as records:
        records.write("7 'LVSHBL' '1' 0 1.1 0.05 0.5 0 0 0 0 0 0 0.01 /\n")
    line = f"{RING} --every-bus-above 0 --at 0.5 --ranks 1 --out"
    assert gridtear(f"{line} alone") == 0
    any_list_has_lanes()
    assert gridtear(f"{line} lanes") == 0
    table, steps = table_and_steps("lanes")
    assert table == table_and_steps("alone")[0] and steps > 5000
    assert {(row["trips"], row["load_lost"]) for row in table_of("lanes").values()} == {("1", "0.15")}
