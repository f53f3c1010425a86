"""The study of the whole loop. No test asserts a time: the verdict is checked on made-up ones."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest

from coupling.cases.cost_graph import cost_graph
from coupling.cases.inputs import load_case
from coupling.scenario.files import load_scenario
from coupling.studies.common.timed import Subject
from coupling.studies.loop import contest, verdict
from coupling.studies.loop.bounds import qpu_bounds, qpu_findings
from coupling.studies.loop.entrants import AFTER_A_SHIFT, NOMINAL
from coupling.studies.loop.regimes import cascade_regimes
from partitioner import partition
from partitioner.samplers.emulator import EmulatedQpu
from partitioner.samplers.preset import Preset
from simulator.engine.engine import Engine
from tests.coupling.commands.studying import priced_folder, table, undrawn
from tests.coupling.running import gridtear

SMALL = (
    "study loop case118 --ranks 1 --apart 2 --cascades 2 --repeats 2 --samples 2 --budgets 0.5 --no-region --out out"
)


pytestmark = pytest.mark.usefixtures(priced_folder.__name__)


def test_it_is_the_relays_that_black_the_areas_out():
    dead = {}
    for protection in ("typical", "none"):
        scenario = load_scenario("case1354pegase", {"protection": protection, "step_control": "fixed"})
        case = load_case(scenario)
        subject = Subject("grid", scenario, case, cost_graph(case))
        split = partition(subject.graph, 2, "cut-size", effort=0.1).assignment
        [regime] = cascade_regimes(subject, split, 2, [5.0])
        engine = Engine(case, split, events=regime.events)
        engine.advance(regime.until)
        dead[protection] = np.bincount(split, ~engine.placement.conditions.live[: len(split)]) / np.bincount(split)
        assert sorted({event.at for event in regime.events}) == [0.25, 5.25]
    assert dead["typical"][0] > 0.6 and dead["typical"][0] > 2 * dead["none"][0]


def test_every_sampler_goes_through_the_same_unscheduled_cascades(monkeypatch):
    pending = []
    calls = []
    switched, sample = contest._Run.switched, EmulatedQpu.sample

    def watched(self, topology_changed):
        pending.extend(self.engine.pending)
        switched(self, topology_changed)

    monkeypatch.setattr(contest._Run, "switched", watched)
    monkeypatch.setattr(EmulatedQpu, "sample", lambda *given, **named: calls.append(1) or sample(*given, **named))
    assert gridtear(f"{SMALL} --only annealer,spectral --sampler emulated-qpu --sampler-option size=4") == 0
    rows, runs = table("loop"), table("runs")
    names = ["annealer", "spectral", "emulated-qpu", "steepest-descent", "random", "annealer", "none"]
    assert [row["sampler"] for row in rows] == names and not pending
    assert len({run["trips"] for run in runs}) == 1 and int(runs[0]["trips"]) > 0
    assert len({run["repartitions"] for run in runs if run["policy"] == AFTER_A_SHIFT} - {"0"}) == 1
    assert all(int(run["moved buses"]) > 0 for run in runs if run["sampler"] == "spectral")
    assert 0 < sum(int(run["calls"] or 0) for run in runs) < len(calls)  # the samples and the warming up have the rest
    for row in rows:
        own = [
            float(run["total seconds"])
            for run in runs
            if (run["sampler"], run["policy"]) == (row["sampler"], row["policy"])
        ]
        assert float(row["total seconds low"]) < float(row["total seconds"]) == pytest.approx(np.mean(own))
    assert 0.01 < float(table("qpu-bounds")[0]["nominal seconds a call"]) < 0.1  # to program a chip, and read 100 times
    [winner] = [row for row in rows if row["winner"] == "True"]
    study = json.loads(Path("out/study.json").read_text())
    assert winner["emulated"] == "False" and "no QPU's figure" in study["findings"][-1]
    assert min(float(row["L"]) for row in table("samples")) >= 0 and len(table("qpu-bounds")) == 1
    assert all(Path(f"out/{name}.{kind}").exists() for name in ("loop", "errors") for kind in ("png", "svg", "pdf"))


def test_a_region_comes_and_goes_in_a_regime_of_its_own():
    flags = "--only annealer,spectral --repeats 1 --samples 1 --cascades 1 --budgets 0.5 --apart 0.1 --region 0.05"
    assert undrawn(f"study loop case30 --ranks 1 {flags} --out out") == 0
    runs = [run for run in table("runs") if "in EMT for 0.05 s" in run["regime"]]
    assert [run["repartitions"] for run in runs if run["policy"] != "auto"] == ["2", "2", "2", "2", "0"]
    assert not any("EMT" in each for each in json.loads(Path("out/study.json").read_text())["warnings"])


def test_a_step_that_emt_cannot_divide_leaves_the_region_out_with_a_warning():
    flags = "--only annealer --repeats 1 --samples 1 --cascades 1 --budgets 0.5 --apart 0.1 --step 0.00333"
    assert undrawn(f"study loop case30 --ranks 1 {flags} --out out") == 0
    assert sum("is left out: " in each for each in json.loads(Path("out/study.json").read_text())["warnings"]) == 1


@pytest.mark.parametrize("study", ["cost-model", "scaling", "repartition", "sampling-budget"])
def test_the_other_timed_studies_refuse_a_hybrid_scenario(study, capsys):
    Path("hybrid.toml").write_text('grid = "case30"\ndomain = "hybrid"\nemt_buses = [1]\n')
    assert gridtear(f"study {study} hybrid.toml --ranks 1 --out out") == 2
    assert "hybrid.toml, line 2: this study times one domain" in capsys.readouterr().err


def test_an_interruption_in_a_search_keeps_the_finished_races_and_no_other(monkeypatch, capsys):
    race, sample = contest.Contest.race, Preset.sample
    raced = []

    def interrupted(self, model, **parameters):
        if len(raced) == 2 and self.name == "neal":
            os.kill(os.getpid(), signal.SIGTERM)
        return sample(self, model, **parameters)

    monkeypatch.setattr(contest.Contest, "race", lambda *given: raced.append(given[-1]) or race(*given))
    monkeypatch.setattr(Preset, "sample", interrupted)
    command = f"{SMALL} --only neal --objective cut-size"
    assert undrawn(command) == 143
    before = table("runs")
    assert undrawn(command) == 0
    assert raced == [0, 1, 1] and table("runs")[:5] == before and len(table("runs")) == 10


def test_the_study_stops_at_a_qpus_limit(capsys):
    flags = "--only emulated-qpu --sampler emulated-qpu --sampler-option size=4 --qpu-seconds 0.1"
    assert gridtear(f"{SMALL} {flags}") == 3 and "stopped at its limit" in capsys.readouterr().err


def made_up(sampler, totals, budget=1.0, policy=AFTER_A_SHIFT, **others):
    key = {"grid": "grid", "regime": "often", "seconds apart": 1, "simulated seconds": 3, "trips": 9}
    key |= {"repartitions": 2}
    key |= {"sampler": sampler, "budget": budget, "policy": policy, "emulated": sampler == "emulated-qpu"}
    return [key | {"total seconds": total, "sampling seconds": 0.5, **others} for total in totals]


DRIFT = np.array([1.0, 1.5, 2.0, 1.2])  # of the machine, from one race to the next
OTHERS = [
    *made_up("steepest-descent", 3 * DRIFT),
    *made_up("random", 4 * DRIFT),
    *made_up("none", 2.5 * DRIFT, None, "never"),
]


@pytest.mark.parametrize(
    ("rival", "told"),
    [
        (2.2 * DRIFT, "its lead is clear: neal at budget 1 takes 1.10"),
        ([2.2, 2.9, 4.1, 2.3], "told from neal"),
    ],
)
def test_the_winner_is_named_with_those_that_it_cannot_be_told_from(rival, told):
    rows = verdict.standings([*made_up("neal", rival), *made_up("annealer", 2 * DRIFT), *OTHERS])
    winner, samplers = verdict.findings(rows)
    assert winner.startswith("the winner is annealer at budget 1, with 2.85 s") and told in winner
    assert "0.80 (0.80 to 0.80) times as long as no repartitioning" in samplers
    assert (rows[1]["gain over steepest-descent"], rows[1]["gain over random"]) == pytest.approx((1 / 3, 1 / 2))


@pytest.mark.parametrize(("total", "bound", "ideal"), [(1.9, 0.04, 0.06), (2.4, -0.01, 0.01)])
def test_the_bound_is_what_the_winner_leaves_for_each_call(total, bound, ideal):
    emulated = made_up("emulated-qpu", [total] * 4, **{"emulator seconds": 0.3, "calls": 10, NOMINAL: 0.4})
    rows = verdict.standings([*emulated, *made_up("annealer", [2.0] * 4), *OTHERS])
    [found] = qpu_bounds(rows)
    assert found["winner"] == "annealer at budget 1"  # even where the emulator was faster
    assert found["seconds a call to win"] == pytest.approx(bound)
    assert found["seconds a call to win with no host time"] == pytest.approx(ideal)
    assert found["seconds a call to search as fast as the rival"] == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("totals", "told"),
    [
        ([1.9, 1.91, 1.89, 1.9], "would win with"),
        ([1.4, 3.0, 1.6, 2.8], "might win or lose"),
        ([1.6, 3.2, 1.8, 3.0], "might win or lose"),
        ([2.9, 2.91, 2.89, 2.9], "would lose even"),
    ],
)
def test_a_qpu_is_said_to_win_or_lose_only_if_the_whole_interval_says_so(totals, told):
    emulated = made_up("emulated-qpu", totals, **{"emulator seconds": 0.3, "calls": 10, NOMINAL: 0.4})
    [finding] = qpu_findings(qpu_bounds(verdict.standings([*emulated, *made_up("annealer", [2.0] * 4), *OTHERS])))
    assert f"at budget 1, {told}" in finding


def test_no_winner_is_named_where_only_auto_searched():
    runs = [*(run | {"repartitions": 0} for run in OTHERS), *made_up("annealer", DRIFT, None, "auto")]
    assert verdict.findings(verdict.standings(runs)) == ["no sampler was called, so none wins."]


def test_it_warns_of_added_relays_of_budgets_that_are_the_same_and_of_a_step_that_is_too_long():
    flags = "--only annealer --repeats 1 --samples 1 --cascades 1 --budgets 0.1,0.5 --step 0.1 --no-region"
    assert undrawn(f"study loop case30 --ranks 1 --apart 20 {flags} --out out") == 0
    warnings = json.loads(Path("out/study.json").read_text())["warnings"]
    for told in ("typical relays are added", "budgets 0.1 and 0.5 are the same", "too long for heun"):
        assert sum(told in warning for warning in warnings) == 1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--protection none", "needs relays"),
        ("--apart 0.001", "shorter than the step"),
        ("--cascades 90", "too few buses for 90"),
        ("--domain hybrid", "times one domain"),
        ("--region 1 --no-region", "has no effect"),
        ("--only magic", "unknown sampler"),
        ("--only=", "unknown sampler ''"),
        ("--sampler metis", "unknown sampler"),
    ],
)
def test_refusals(capsys, flags, message):
    assert gridtear(f"study loop case118 --only annealer --ranks 1 {flags} --out out") == 2
    assert message in capsys.readouterr().err and not Path("out/points.json").exists()
