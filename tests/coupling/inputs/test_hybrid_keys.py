"""The keys, flags and events of a hybrid scenario."""

from pathlib import Path

import numpy as np
import pytest

import gridtear as api
from coupling.cases.fingerprint import Fingerprint
from coupling.cases.inputs import settings_of
from coupling.scenario.files import load_scenario, scenario_text
from coupling.scenario.scenario import reached_at
from simulator.case.settings import Hybrid
from tests.coupling.running import gridtear, summary_of

GRID = 'grid = "ring.raw"\ndynamics = "ring.dyr"\nuntil = 0.02\n'
HYBRID = 'domain = "hybrid"\n'
START = '[[event]]\nat = 0.01\nkind = "start-emt"\nbuses = [7, 8]\n'
WHOLE = f"""{HYBRID}emt_buses = [4, 3]
emt_around = {{ bus = 10, depth = 1 }}
emt_step = 0.0001
step = 0.002
lines = "wave"
record = ["v:3:a", "vm:3"]
{START}"""


def written(keys):
    Path("s.toml").write_text(GRID + keys)
    return "s.toml"


def test_the_case_is_in_rms_and_the_regions_have_settings_of_their_own(case):
    scenario = load_scenario(written(WHOLE))
    settings = settings_of(scenario)
    assert (settings.domain, settings.step, settings.method, settings.lines) == ("rms", 0.002, "heun", "pi")
    assert settings.hybrid == Hybrid((3, 4), (10, 1), 0.0001, "adams", "wave")
    assert scenario.events == (api.StartEmt(0.01, [7, 8]),)
    assert reached_at(scenario, 0.01031) == pytest.approx(0.0104)
    assert settings_of(load_scenario("s.toml", {"method": "euler"})).hybrid.method == "euler"
    Path("again.toml").write_text(scenario_text(scenario))
    again = load_scenario("again.toml")
    assert (settings_of(again), again.events) == (settings, scenario.events)


@pytest.mark.parametrize("buses", [range(3, 6), np.arange(3, 6), {3, 4, 5}, ["5", 4, 3.0, 3], [["3", "4"], ["5"]]])
def test_buses_come_in_any_collection(buses):
    assert settings_of(api.Scenario("case14", domain="hybrid", emt_buses=buses)).hybrid.buses == (3, 4, 5)


@pytest.mark.parametrize(
    ("keys", "flags", "message"),
    [
        ("emt_buses = [3]", "", 'line 4: emt_buses needs domain = "hybrid", but the domain is "rms"'),
        ('domain = "emt"\nemt_step = 1e-5', "", 'line 5: emt_step needs domain = "hybrid"'),
        ("", "--emt-around bus=3,depth=1", 'error: emt_around needs domain = "hybrid"'),
        (START, "", 'line 4: the start-emt event at 0.01 s: it needs domain = "hybrid"'),
        (HYBRID + "emt_buses = [3, 99]", "", "line 5: emt_buses: ring.raw has no live bus 99"),
        (HYBRID + "emt_buses = [3]", "--emt-buses 4,98 --emt-buses 5", "error: emt_buses: ring.raw has no live bus 98"),
        (HYBRID + "emt_buses = [3.5]", "", "line 5: each entry of emt_buses must be a whole number"),
        (HYBRID + "emt_around = { bus = 99, depth = 1 }", "", "line 5: emt_around: ring.raw has no live bus 99"),
        (HYBRID + "emt_around = { bus = 3, depth = -1 }", "", "line 5: depth in emt_around must be a whole number"),
        (HYBRID + "emt_around = { bus = 3 }", "", "line 5: emt_around needs depth"),
        (HYBRID + "emt_around = { bus = 3, deep = 1 }", "", "line 5: unknown emt_around key 'deep'"),
        (HYBRID + "emt_around = 3", "", "line 5: emt_around must be a table"),
        (HYBRID + "emt_step = 0.0003", "", "line 5: the step, 0.005 s, must be a whole number of times emt_step"),
        (HYBRID + "step = 0.00001", "", "line 5: the step, 1e-05 s, must be a whole number of times emt_step"),
        (HYBRID + "emt_buses = [3]", "--record v:9:a", "a hybrid run has waveforms only at the buses of emt_buses"),
        (HYBRID + "emt_step = 1e-300", "", "more than the limit of 2,000,000,000 steps"),
        (HYBRID + START.replace("8", "99"), "", "line 5: the start-emt event at 0.01 s: ring.raw has no live bus 99"),
        (HYBRID + START.replace("7, 8", ""), "", "line 8: buses must be a list of one bus or more"),
        (HYBRID, '--event at=0.01,kind="end-emt",buses=[99]', "the end-emt event at 0.01 s: ring.raw has no live bus"),
    ],
)
def test_bad_input_gets_one_error_with_its_line(case, capsys, keys, flags, message):
    assert gridtear(f"run {written(keys)} --out out {flags}") == 2
    error = capsys.readouterr().err.replace(f"{Path.cwd()}/", "")
    assert message in error and error.count("\n") == 1
    assert not Path("out").exists()


def test_another_domain_takes_what_it_can_of_a_hybrid_scenario(case):
    assert gridtear(f"run {written(WHOLE)} --out out --domain rms --ranks 1") == 0
    summary = summary_of("out")
    (warning,) = summary["warnings"]
    assert all(word in warning for word in ("emt_buses", "emt_around", "emt_step", "start-emt", "wave", "v:3:a"))
    assert (summary["step"], summary["events"]) == (0.002, [])
    assert list(api.Results("out").to_frame()) == ["vm:3"]

    scenario = load_scenario("s.toml", {"domain": "emt"})
    settings = settings_of(scenario)
    assert (settings.domain, settings.step, settings.lines, settings.hybrid) == ("emt", 0.0001, "wave", None)
    assert (scenario.record, scenario.events) == (("v:3:a", "vm:3"), ())
    assert settings_of(load_scenario("s.toml", {"domain": "emt", "step": 2e-5})).step == 2e-5


def test_a_fingerprint_covers_what_decides_the_regions(case):
    def changes(**keys):
        return Fingerprint(load_scenario("s.toml", keys), []).changes(stored)

    stored = Fingerprint(load_scenario(written(HYBRID + "emt_buses = [3, 4]")), []).stored()
    assert changes(emt_buses=[4, 3], emt_step=0.00005) == []
    others = {"emt_buses": [3], "emt_around": {"bus": 3, "depth": 1}, "emt_step": 0.0001, "method": "heun"}
    assert [changes(**{name: value}) for name, value in others.items()] == [[name] for name in others]
