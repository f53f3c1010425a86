"""Records of a model's older versions, which have fewer values."""

import numpy as np
import pytest

from gridtear_common.errors import InputError
from simulator.events.kinds import Fault
from simulator.models.inverters.regfma1 import REGFMA1
from tests.simulator.models.harness import DIP, Unit, bench, unit
from tests.simulator.models.inverters.plant_records import RECORDS
from tests.simulator.runs import make_case, simulate
from tests.support import shared


def without_last(model, count):
    return " ".join(RECORDS[model].split()[:-count])


@pytest.mark.parametrize(
    ("model", "count", "device"),
    [
        ("GGOV1", 2, unit),
        ("REGCA1", 1, lambda record: Unit((record, RECORDS["REECB1"]))),
        ("REGCA1", 3, lambda record: Unit((record, RECORDS["REECB1"]))),
    ],
)
def test_a_short_record_runs_as_the_whole_one(tmp_path, model, count, device):
    short, whole = (
        simulate(bench(tmp_path, [device(record)]), [DIP], 1.0)
        for record in (without_last(model, count), RECORDS[model])
    )
    np.testing.assert_allclose(short.values, whole.values, atol=1e-12)


@pytest.mark.parametrize(("model", "count", "device"), [("GGOV1", 3, unit), ("REGCA1", 4, lambda one: Unit((one,)))])
def test_a_record_that_lacks_a_value_with_no_default_is_refused(tmp_path, model, count, device):
    with pytest.raises(InputError, match="values, but needs"):
        bench(tmp_path, [device(without_last(model, count))])


def test_regfma1_with_19_values_lacks_its_second():
    assert REGFMA1.in_newest_layout(range(19)) == [0, "", *range(1, 19)]
    assert REGFMA1.in_newest_layout(range(20)) == list(range(20))


def test_regfma1_with_19_values_runs_as_with_either_flag(tmp_path):
    name, first, _, *rest = RECORDS["REGFMA1"].split()
    short, *whole = (
        simulate(bench(tmp_path, [Unit((" ".join([name, first, *flag, *rest]),))]), [DIP], 1.0).values
        for flag in ([], ["0"], ["1"])
    )
    assert np.ptp(short, axis=0).max() > 0.01
    np.testing.assert_allclose([short, short], whole, atol=1e-12)


def test_the_shared_regfma1_record_of_19_values_runs_as_its_twin():
    folder = shared("ordinary-files", "regfma1-19-values")
    (short,) = set(folder.glob("*.dyr")) - {folder / "twin.dyr"}
    (grid,) = shared("ordinary-files", "clean").glob("*.raw")
    cases = [make_case(grid, path) for path in (short, folder / "twin.dyr")]
    assert cases[0].model_counts == cases[1].model_counts and "REGFMA1" in cases[0].model_counts
    traces = [simulate(case, [Fault(0.1, 5, 0.05, x=0.05)], 1.0).values for case in cases]
    np.testing.assert_allclose(*traces, atol=1e-12)
