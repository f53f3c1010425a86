import json
import math
from dataclasses import replace

import numpy as np
import pytest

from coupling.cli.main import main
from simulator.analysis.stability import fastest_growth, stability_warnings
from simulator.events.kinds import Fault
from tests.simulator.models.harness import FIRST_UNIT, HUB, bench, unit
from tests.simulator.runs import simulate

EXCITER = "SEXS 0.2 10 100 0.05 -4 6"
# Its rate feedback rings at 30 Hz: well within Heun's reach for a real mode, and with too little damping for it.
RINGING = "EXAC2 0.05 1 1 1000 0.05 11 -11 1 26 -26 0.55 4 0 0.95 1 0 0 1 10 3.3 0.1 4.4 0.2"


def with_damping(folder, damping):
    """A classical machine, whose swing goes as exp(-D t / 4H), between two sound units."""
    return bench(folder, [unit(EXCITER), unit(machine=f"GENCLS 4 {damping}"), unit(EXCITER)])


@pytest.mark.parametrize("rate", [0.1, 0.25, 1.0, 4.0])
def test_finds_the_rate_and_the_unit_of_a_growing_swing(tmp_path, rate):
    case = with_damping(tmp_path, -16 * rate)
    growth = fastest_growth(case)
    assert growth.rate == pytest.approx(rate, rel=0.2)
    assert [case.units.label(each) for each in growth.units] == [f"{FIRST_UNIT + 1}:1"]


@pytest.mark.parametrize("damping", [0.0, 0.2, 5.0])
def test_a_swing_that_does_not_grow_draws_no_warning(tmp_path, damping):
    assert stability_warnings(with_damping(tmp_path, damping)) == []


def test_a_fast_oscillation_gets_sub_steps_and_without_them_the_step_is_blamed(tmp_path):
    case = bench(tmp_path, [unit(EXCITER), unit(RINGING)])
    assert stability_warnings(case) == []
    field = simulate(case, [Fault(0.1, HUB, 0.02, x=0.05)], 10.0).signal(f"efd:{FIRST_UNIT + 1}:1")
    assert np.abs(np.diff(field[-200:], 2)).max() < 1e-5

    plain = replace(case, tables=[replace(table, substeps=0 * table.substeps) for table in case.tables])
    (warning,) = stability_warnings(plain)
    assert warning.startswith("the integration is unstable") and f"{FIRST_UNIT + 1}:1 (GENROU, EXAC2)" in warning


def test_check_names_the_unit_and_blames_the_data(tmp_path, capsys):
    with_damping(tmp_path, -4)
    line = ["check", str(tmp_path / "bench.raw"), "--dynamics", str(tmp_path / "bench.dyr"), "--json"]
    assert main(line) == 0
    found = json.loads(capsys.readouterr().out)
    (warning,) = found["warnings"]
    assert found["stable"] is False and warning.startswith("the data are unstable") and "102:1 (GENCLS)" in warning
    assert float(warning.split("doubles about every ")[1].split()[0]) == pytest.approx(math.log(2) / 0.25, rel=0.2)

    assert main([*line, "--no-stability"]) == 0
    assert json.loads(capsys.readouterr().out)["stable"] is None
