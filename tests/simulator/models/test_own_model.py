"""A user's model, in the user's own file."""

import numpy as np
import pytest

from coupling.cli.main import main
from gridtear_common.errors import InputError
from simulator.events.kinds import Fault
from simulator.kernels.plan import make_plan
from simulator.models.library import built_in, load_models
from simulator.models.model import trace_of
from tests.coupling.running import rows_of, write_case
from tests.simulator.models.harness import DIP, FIRST_UNIT, bench, unit
from tests.simulator.runs import simulate
from tests.support import ROOT

EXAMPLE = ROOT / "examples" / "own_model.py"


def test_a_restated_model_compiles_to_the_same_kernels():
    own, given = (make_plan(trace_of(model))[0] for model in (load_models(EXAMPLE)["STEAM"], built_in()["TGOV1"]))
    assert own.advance._replace(name="") == given.advance._replace(name="")
    assert own.substepped._replace(name="") == given.substepped._replace(name="")


def test_a_scenario_loads_it_and_gives_the_same_traces(tmp_path):
    scenario = write_case(tmp_path)
    dynamics = tmp_path / "ring.dyr"
    assert main(["run", str(scenario), "--ranks", "1", "--out", str(tmp_path / "given")]) == 0
    dynamics.write_text(dynamics.read_text().replace("TGOV1", "STEAM").replace("2 7 0 /", "2 7 /"))
    assert main(["run", str(scenario), "--ranks", "1", "--out", str(tmp_path / "lacking")]) == 2
    scenario.write_text(f'models = ["{EXAMPLE}"]\n{scenario.read_text()}')
    assert main(["run", str(scenario), "--ranks", "1", "--out", str(tmp_path / "own")]) == 0
    np.testing.assert_array_equal(rows_of(tmp_path / "own"), rows_of(tmp_path / "given"))


def test_a_derived_model_adds_a_parameter_and_a_signal(tmp_path):
    case = bench(tmp_path, [unit("BANDED 0.05 0.3 1 0 1 3 0 0.002")], models=load_models(EXAMPLE))
    small, large = (simulate(case, [fault]) for fault in (Fault(0.2, DIP.bus, 0.01), DIP))
    assert np.ptp(small.signal(f"pm:{FIRST_UNIT}:1")) == 0 and np.ptp(large.signal(f"pm:{FIRST_UNIT}:1")) > 1e-3
    fastest = large.signal(f"speed:{FIRST_UNIT}:1").max()
    assert large.signal(f"speed_error:{FIRST_UNIT}:1").max() == pytest.approx(fastest - 1.002)


def test_a_mistake_in_the_file_is_reported_with_its_line(tmp_path):
    lines = EXAMPLE.read_text().splitlines()
    line = lines.index("        return self.slip")
    lines[line] = "        return self.slip if self.slip > 0 else 0"
    (tmp_path / "mine.py").write_text("\n".join(lines))
    with pytest.raises(InputError, match=rf"mine.py, line {line + 1}: .*use where\(\)"):
        load_models(tmp_path / "mine.py")
