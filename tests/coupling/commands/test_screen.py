import csv
import json
import signal
from pathlib import Path

import numpy as np
import pytest

from coupling.screening.sharing import Trials
from simulator.events.kinds import Fault, TripBranch
from tests.coupling.running import GRIDTEAR, finished, gridtear, write_case
from tests.simulator.runs import make_case, simulate
from tests.simulator.small_grids import infinite_bus_case
from tests.simulator.test_integration import equal_area_clearing_time

RING = "screen ring.raw --dynamics ring.dyr --until 4"
LIST = """
[[contingency]]
name = "=short"
event = [{at = 0.1, kind = "fault", bus = 2, duration = 0.1, x = 0}]

[[contingency]]
name = "nowhere"
event = [{at = 0.1, kind = "fault", bus = 99, duration = 0.1}]

[[contingency]]
name = "singular"
event = [{at = 0.1, kind = "fault", bus = 1, duration = 0.1, x = 0}]

[[contingency]]
name = "long"
[[contingency.event]]
at = 0.1
kind = "fault"
bus = 2
duration = 0.4
x = 0
"""


def table_of(folder, name="screen"):
    with Path(folder, f"{name}.csv").open() as file:
        return {row["contingency"]: row for row in csv.DictReader(file)}


def test_a_list_gives_the_equal_area_answer_and_goes_on_past_failures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    infinite_bus_case(tmp_path)
    Path("list.toml").write_text(LIST)
    assert (
        gridtear("screen small.raw --dynamics small.dyr --list list.toml --clearing-time --until 3 --ranks 1 --out out")
        == 0
    )
    rows = table_of("out")
    assert {name: row["outcome"] for name, row in rows.items()} == {
        "'=short": "stable",
        "nowhere": "failed",
        "singular": "failed",
        "long": "unstable",
    }
    assert "no live bus 99" in rows["nowhere"]["notes"] and rows["long"]["first_lost"] == "2:1"
    for name in ("'=short", "long"):
        assert float(rows[name]["critical_clearing_time"]) == pytest.approx(equal_area_clearing_time(), abs=0.002)


def test_each_row_is_what_a_run_of_its_own_shows(case):
    assert gridtear(f"{RING} --every-branch --duration 0.2 --recovered 0.97 --ranks 1 --out out") == 0
    rows = table_of("out")
    ring = make_case(Path("ring.raw"), Path("ring.dyr"))
    assert len(rows) == 2 * len(ring.grid.branches)
    assert ["at bus" in name for name in rows] == [False] * (len(rows) // 2) + [True] * (len(rows) // 2)
    for name, first, second in (("branch 5-6 circuit 1", 5, 6), ("branch 12-1 circuit 1 at bus 1", 1, 12)):
        row = rows[name]
        traces = simulate(ring, [Fault(0.1, first, 0.2), TripBranch(0.3, first, second)], 4)
        voltages = traces.matching("vm:*")
        last_low = np.flatnonzero((voltages < 0.97 * voltages[0]).any(axis=1))[-1]
        assert float(row["largest_angle_spread"]) == pytest.approx(
            np.ptp(traces.matching("delta:*"), axis=1).max(), abs=0.1
        )
        assert float(row["lowest_frequency"]) == pytest.approx(60 * traces.matching("speed:*").min(), abs=0.002)
        assert 0 < float(row["voltage_recovery"]) - (traces.time[last_low] - 0.3) <= 0.0201
        assert int(row["slowest_bus"]) == 1 + np.argmin(voltages[last_low] - 0.97 * voltages[0])


def test_two_ranks_and_a_users_model_give_the_same_table(case):
    Path("own.py").write_text(
        "from simulator.models.exciters.sexs import SEXS\n\nclass OWN(SEXS):\n"
        "    def field_voltage(self):\n        return SEXS.field_voltage(self)\n"
    )
    Path("own.dyr").write_text(Path("ring.dyr").read_text().replace("SEXS", "OWN"))
    fault = '[[contingency]]\nevent = [{at = 0.1, kind = "fault", bus = 3, duration = 0.1}]\n'
    changed = (f'{fault}change = [{{model = "GENROU", bus = 1, set = {{H = {inertia}}}}}]\n' for inertia in (3, 7))
    Path("list.toml").write_text("".join(changed))  # one for each rank
    rows = "--list list.toml --every-bus-above 230"
    assert gridtear(f"{RING} {rows} --ranks 1 --out one") == 0
    line = f"screen ring.raw --dynamics own.dyr --models own.py --until 4 {rows} --ranks 2 --out two"
    job = finished([*GRIDTEAR, *line.split()])
    assert (job.returncode, job.stderr) == (0, "")
    assert job.stdout.startswith("14 contingencies: 14 stable")
    assert table_of("two") == table_of("one")


def test_an_interrupted_list_resumes_and_a_changed_one_is_refused(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_case(tmp_path)
    line = f"{RING} --every-bus-above 0 --ranks 1 --out"
    work = Trials.work
    assert gridtear(f"{line} whole") == 0
    with monkeypatch.context() as patch:
        patch.setattr(Trials, "work", lambda *given: signal.raise_signal(signal.SIGTERM) or work(*given))
        assert gridtear(f"{line} out") == 143
    assert list(table_of("out")) == ["bus 1"]
    assert gridtear(f"{line} out") == 0
    assert json.loads(Path("out/study.json").read_text())["seconds"]["screened"] == 11
    assert table_of("out") == table_of("whole")
    assert gridtear(f"{line} out --duration 0.2") == 2
    assert "other contingencies; --force replaces it" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "listed", "message"),
    [
        ("", "", "say what to screen"),
        ("--every-bus-above 500", "", "the highest has 230 kV"),
        ("--every-branch --duration -1", "", "duration must be a positive number"),
        ("--every-branch --at 9", "", "after the end of the run"),
        ("--list list.toml", "[[contingncy]]", "did you mean 'contingency'"),
        ("--list list.toml", '[[contingency]]\nevent = [{kind = "falt"}]', "contingency 1: unknown kind of event"),
        ("--list list.toml", LIST.replace("long", "nowhere"), "2 contingencies are named 'nowhere'"),
    ],
)
def test_bad_input_is_refused_before_any_case_runs(case, capsys, flags, listed, message):
    Path("list.toml").write_text(listed)
    assert gridtear(f"{RING} --ranks 1 --out out {flags}") == 2
    assert message in capsys.readouterr().err
    assert not Path("out").exists()
