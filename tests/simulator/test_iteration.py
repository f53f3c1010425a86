"""The iteration of currents that follow the voltage, where it is hardest."""

import numpy as np
import pytest

from simulator.events.kinds import Fault
from tests.simulator.grid.cases import raw_text
from tests.simulator.models.inverters.plant_records import RECORDS
from tests.simulator.runs import make_case, simulate

EXPONENTS = {"current": 1, "power": 0}


@pytest.mark.parametrize("parts", [1, 3])
@pytest.mark.parametrize(("loads", "bus", "duration"), [("power", 2, 0.15), ("current", 1, 0.5)])
def test_a_fault_clears_while_every_source_is_at_its_current_limit(tmp_path, loads, bus, duration, parts):
    text = raw_text(
        bus=[f"{number},'',230,{kind},1,1,1,1,0" for number, kind in ((1, 3), (2, 1), (3, 2))],
        load=["2,'1',1,1,1,120,20"],
        generator=["1,'1',0,0,999,-999,1.02,0,150,0,0.2", "3,'1',60,0,999,-999,1.01,0,100,0,0.15"],
        branch=["1,2,'1',0.01,0.1", "2,3,'1',0.01,0.15"],
    )
    (tmp_path / "a.raw").write_text(text.replace("50.0 /", "60.0 /"))
    values = " ".join(each.rpartition("=")[2] for each in RECORDS["REGFMA1"].split()[1:])
    (tmp_path / "a.dyr").write_text(f"1 'REGFMA1' 1 {values} /\n3 'REGFMA1' 1 {values} /\n")
    case = make_case(tmp_path / "a.raw", tmp_path / "a.dyr", loads=loads)
    traces = simulate(case, [Fault(1.0, bus, duration)], 10.0, parts=parts)
    assert not traces.engine.warnings
    np.testing.assert_allclose(traces.matching("vm:*")[-1], traces.matching("vm:*")[0], atol=1e-3)

    # At the very instant of clearing, what the two lines bring is what the load draws.
    row = np.flatnonzero(np.isclose(traces.time, 1.0 + duration))[-1]
    one, two, three = traces.matching("vm:*")[row] * np.exp(1j * np.radians(traces.matching("va:*")[row]))
    brought = two * np.conj((one - two) / (0.01 + 0.1j) + (three - two) / (0.01 + 0.15j))
    drawn = (1.2 + 0.2j) * (abs(two) / traces.signal("vm:2")[0]) ** EXPONENTS[loads]
    assert brought == pytest.approx(drawn, abs=1e-5)
