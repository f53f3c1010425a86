"""`load_mix` and `load_parts`, from the command line to the traces."""

import json
from pathlib import Path

import numpy as np
import pytest

import gridtear as library
from coupling.cases.format_1_setup import FORMAT_1, resumed
from coupling.cases.inputs import load_case
from coupling.scenario.files import load_scenario
from gridtear_common.errors import InputError
from tests.coupling.running import assert_same_traces, gridtear, rows_of, summary_of

USUAL = "load_mix = { p_current = 1.0, q_impedance = 1.0 }\n"


def with_keys(case, keys, name="keys.toml"):
    Path(name).write_text(keys + Path(case).read_text())
    return name


def give_loads_parts():
    Path("ring.raw").write_text(Path("ring.raw").read_text().replace("30,8,0,0,0,0", "10,8,20,0,0,0"))


def test_a_mix_is_the_same_as_a_key_a_flag_and_from_run_json_and_either_flag_overrides_either_key(case, capsys):
    mixed = with_keys(case, USUAL)
    power = with_keys(case, 'loads = "power"\n', "power.toml")
    assert gridtear(f"run {mixed} --out key --checkpoint-every 1") == gridtear(f"run {case} --out plain") == 0
    assert gridtear(f"run {power} --out flag --load-mix p_current=1,q_impedance=1") == 0
    assert gridtear(f"run {mixed} --out undone --loads impedance") == 0
    Path("again.toml").write_text(summary_of("flag")["scenario"])
    library.run("again.toml", "again")
    for folder, twin in [("flag", "key"), ("again", "key"), ("undone", "plain")]:
        assert_same_traces(folder, twin)
    assert np.abs(rows_of("key") - rows_of("plain")).max() > 1e-3
    assert gridtear(f"run {mixed} --out key --resume --load-mix p_current=0.5") == 2
    assert "(changed: load_mix)" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("load_mix = { p_current = 100 }", "line 1: p_current in load_mix must be a share from 0 to 1"),
        ("load_mix = { q_current = 0.6, q_impedance = 0.5 }", "q_current and q_impedance in load_mix add up to 1.1"),
        ("load_mix = { p_curent = 1 }", "did you mean 'p_current'"),
        ('load_mix = "current"', "must be a table"),
        (f'loads = "impedance"\n{USUAL}', "line 2: load_mix takes the place of loads"),
        ('load_parts = "drop"', "unknown load_parts"),
    ],
)
def test_a_bad_key_is_refused_with_its_cause(case, keys, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(with_keys(case, keys + "\n"))


def test_both_keys_are_refused_as_flags_and_as_arguments(case):
    assert gridtear(f"check {case} --loads impedance --load-mix p_current=1") == 2
    with pytest.raises(InputError, match="only one"):
        library.Scenario("a.raw", loads="power", load_mix={"p_current": 1})


def test_kept_parts_are_named_once(case, capsys):
    give_loads_parts()
    assert gridtear(f"run {case} --out out --until 1 --checkpoint-every 0.5") == 0
    assert gridtear(f"run {case} --out out --resume") == 0
    assert sum("load_parts" in each for each in summary_of("out")["warnings"]) == 1
    for parts, count in [("keep", 1), ("convert", 0)]:
        capsys.readouterr()
        assert gridtear(f"check {case} --json --load-parts {parts}") == 0
        assert sum("load_parts" in each for each in json.loads(capsys.readouterr().out)["warnings"]) == count


def test_format_1_converts_whole_loads_and_says_so_only_where_a_fresh_run_would_not(case):
    def warnings():
        old = load_case(resumed(load_scenario(case), FORMAT_1))
        assert not any(table.model.kind == "load" for table in old.tables)
        return [each for each in old.warnings if "constant current" in each]

    assert warnings() == []
    give_loads_parts()
    (warning,) = warnings()
    assert "its loads are converted whole" in warning


def test_files_name_every_item_of_a_warning_and_the_terminal_a_few(case, capsys):
    give_loads_parts()
    loads = [f"{bus}:load" for bus in range(1, 13) if bus % 4 != 1]
    assert gridtear(f"run {case} --out out --until 1") == 0
    assert f"{', '.join(loads[:5])} and 4 more\n" in capsys.readouterr().err
    assert gridtear(f"check {case}") == gridtear(f"partition {case} --parts 2 --out split.json") == 0
    assert all(" and 4 more\n" in said for said in capsys.readouterr())
    assert gridtear(f"check {case} --json") == 0
    for found in (summary_of("out"), json.loads(capsys.readouterr().out)):
        assert ", ".join(loads) in " ".join(found["warnings"])
