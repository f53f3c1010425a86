import json
import math
from dataclasses import replace

import numpy as np
import pytest

from coupling.cli.main import main
from simulator.analysis.stability import fastest_growth, stability_warnings
from simulator.events.kinds import Fault
from tests.simulator.models.harness import FIRST_UNIT, HUB, bench, unit
from tests.simulator.runs import make_case, simulate
from tests.simulator.small_grids import small_case
from tests.support import packaged

EXCITER = "SEXS 0.2 10 100 0.05 -4 6"
# Its rate feedback rings at 30 Hz: well within Heun's reach for a real mode, and with too little damping for it.
RINGING = "EXAC2 0.05 1 1 1000 0.05 11 -11 1 26 -26 0.55 4 0 0.95 1 0 0 1 10 3.3 0.1 4.4 0.2"


def with_damping(folder, damping):
    """A classical machine, whose swing goes as exp(-D t / 4H), between two sound units."""
    return bench(folder, [unit(EXCITER), unit(machine=f"GENCLS 4 {damping}"), unit(EXCITER)])


@pytest.mark.parametrize("rate", [0.02, 0.1, 0.25, 1.0, 4.0])
def test_finds_the_rate_and_the_unit_of_a_growing_swing(tmp_path, rate):
    case = with_damping(tmp_path, -16 * rate)
    growth = fastest_growth(case)
    assert growth.rate == pytest.approx(rate, rel=0.2)
    assert [case.units.label(each) for each in growth.units] == [f"{FIRST_UNIT + 1}:1"]


@pytest.mark.parametrize("damping", [0.0, 0.2, 5.0])
def test_a_swing_that_does_not_grow_draws_no_warning(tmp_path, damping):
    assert stability_warnings(with_damping(tmp_path, damping)) == []


@pytest.mark.parametrize("loads", ["impedance", "power"])
@pytest.mark.parametrize("inertia", [4, 200])
def test_a_damping_of_minus_0_4_percent_is_seen_at_any_frequency_and_its_opposite_passes(tmp_path, inertia, loads):
    def growth(rate):
        records = ["1 'GENCLS' 1 0 0 /", f"2 'GENCLS' 1 {inertia} {-4 * inertia * rate} /"]
        grid = [(1, 0, 0), (2, 80, 0.3)], [(1, 3, 0.1), (3, 2, 0.1)]
        return fastest_growth(small_case(tmp_path, *grid, records, [(3, 50)], loads=loads))

    rate = 0.004 * math.sqrt(377 / 0.5 / (2 * inertia))
    assert growth(rate).rate == pytest.approx(rate, rel=0.1)
    assert growth(0.0) is None and growth(-rate) is None


def idle_star(folder, random, count, growing):
    """Idle classical machines around a hub, and the eigenvalues of their swing equations."""
    inertia = random.uniform(3, 12, count)
    lines = random.uniform(0.1, 1.5, count)
    ratios = np.append(growing, random.uniform(0.001, 0.01, count - 1))
    ties = 1 / (lines + 0.3)
    damping = 4 * inertia * ratios * np.sqrt(120 * math.pi * ties / (2 * inertia))
    stiffness = np.diag(ties) - np.outer(ties, ties) / (ties.sum() + 1 / 0.05)
    moving = np.hstack([np.zeros((count, count)), 120 * math.pi * np.eye(count)])
    speeding = -np.hstack([stiffness, np.diag(damping)]) / (2 * inertia[:, None])
    buses = range(3, count + 3)
    records = [f"{bus} 'GENCLS' 1 {h} {d} /" for bus, h, d in zip(buses, inertia, damping, strict=True)]
    generators = [(1, 0, 0), *((bus, 0, 0.3) for bus in buses)]
    branches = [(1, 2, 0.05), *((2, bus, x) for bus, x in zip(buses, lines, strict=True))]
    case = small_case(folder, generators, branches, ["1 'GENCLS' 1 0 0 /", *records])
    return case, np.linalg.eigvals(np.vstack([moving, speeding]))


@pytest.mark.parametrize("seed", [1, 2])
def test_one_slowly_growing_mode_is_found_among_many_that_hardly_decay(tmp_path, seed):
    case, eigenvalues = idle_star(tmp_path, np.random.default_rng(seed), 8, -0.01)
    assert fastest_growth(case).rate == pytest.approx(eigenvalues.real.max(), rel=0.05)
    case, eigenvalues = idle_star(tmp_path, np.random.default_rng(seed), 8, 0.0)
    assert eigenvalues.real.max() < 0 and fastest_growth(case) is None


def test_a_slow_settling_is_not_taken_for_a_drift():
    files = (packaged("andes", "cases", "wecc", name) for name in ("wecc.raw", "wecc_full.dyr"))
    assert fastest_growth(make_case(*files)) is None  # after a fault, its swings fall to 1e-14 in 200 s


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
