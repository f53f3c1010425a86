"""The grid-following inverter against ANDES, through a shallow dip, a swell and a deep dip.

The data keep clear of where ANDES departs from the block diagrams; test_inverters.py covers those parts. It divides by
the unfiltered voltage, divides the converter's rate limits by Tg, leaves the voltage out of the voltage loop (QFLAG =
1), holds REECA1's active limit all through a dip, limits the plant's change and not its order, stalls on LVPL, and
puts Iolim on the absorbed current.
"""

import pytest

from simulator.events.kinds import Fault
from tests.simulator.models.harness import HUB, SWELL, bench, errors, of_units, run_andes, unit
from tests.simulator.models.inverters.plant_records import plant
from tests.simulator.runs import simulate

SHALLOW = Fault(0.1, HUB, 0.15, x=0.005)  # to about 0.83 per unit
DEEP = Fault(0.85, HUB, 0.1, x=0.0012)  # to about 0.55
EVENTS = [SHALLOW, *SWELL, DEEP]
UNTIL = 1.15
STEP = 0.002
A = ("REGCA1", "REECA1")
B = ("REGCA1", "REECB1")

CONVERTER = {"Iolim": -9, "Lvplsw": 0, "Rrpwr": 999, "Iqrmax": 999}
CONTROL = {"Trv": 0, "VMIN": -1, "Imax": 3}

# The models, their values, and values that take away what the case is there to reach.
CASES = {
    "converter alone": (("REGCA1",), {"Volim": 1.1}, [{"Khv": 0}, {"Lvpnt1": 0.41}]),
    "reactive priority": (B, {"Imax": 1, "Iqh1": 0.6}, [{"Imax": 9}, {"PQFLAG": 1}]),
    "active priority": (B, {"Imax": 1.4, "Kqv": 4, "PQFLAG": 1}, [{"Imax": 9}, {"PQFLAG": 0}]),
    "injection limits": (B, {"Iqh1": 0.3, "Iql1": -0.15}, [{"Iqh1": 9}, {"Iql1": -9}]),
    "power factor": (B, {"PFFLAG": 1, "Vdip": 0.1, "Kqv": 0}, [{"PFFLAG": 0}, {"Vdip": 0.9}]),
    "current held after a dip": (A, {"Thld": 0.1, "Iqfrz": 0.2}, [{"Thld": 0}]),
    "injection after a dip": (A, {"Thld": -0.1, "Vref0": 1.08}, [{"Thld": 0}]),
    "reactive table": (A, {"Iq1": 0.2, "Iq2": 0.3, "Iq3": 0.5}, [{"Iq3": 1.2}]),
    "plant": (
        (*A, "REPCA1"),
        {"Kc": 0, "emax": 0.08, "emin": -0.08, "dbd1": -0.01, "dbd2": 0.01},
        [{"emax": 9}, {"emin": -9}, {"Ki": 0}],
    ),
}


def units(name=None, **opened):
    return [
        plant(*models, **CONVERTER | (CONTROL if len(models) > 1 else {}) | values | (opened if key == name else {}))
        for key, (models, values, _) in CASES.items()
    ]


@pytest.fixture(scope="module")
def error(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inverters")
    theirs = run_andes(folder, [*units(), unit()], EVENTS, UNTIL, step=STEP, tolerance=1e-4)

    def of_case(name, **opened):
        """The larger of the errors in P and in Q, each as a share of its swing."""
        traces = simulate(bench(folder, [*units(name, **opened), unit()], step=STEP), EVENTS, UNTIL)
        shares = [
            errors(traces.time, of_units(traces, kind, len(CASES)), theirs.time, theirs.variable("REGCA1", key), EVENTS)
            for kind, key in (("pe", "Pe"), ("qe", "Qe"))
        ]
        return max(each[list(CASES).index(name)] for each in shares)

    return of_case


@pytest.mark.parametrize("name", CASES)
def test_matches_andes_in_its_limits(error, name):
    # Without injection Q hardly swings, and the converter's lagged angle in the deep dip shows in it.
    assert error(name) < (0.04 if name == "power factor" else 0.015)
    for opened in CASES[name][2]:
        assert error(name, **opened) > 0.1, f"{opened} changes nothing"
