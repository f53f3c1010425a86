"""Exciters and stabilisers against ANDES, through a dip and a swell that drive them into their limits.

The data keep clear of where ANDES departs from the block diagrams, which the comments name.
"""

import pytest

from benchmarks.peers.andes_variants import LIKE_ANDES
from tests.simulator.models.excitation.excitation_records import RECORDS, unit_with
from tests.simulator.models.harness import DIP, HUB, SWELL, bench, changed, errors, of_units, run_andes
from tests.simulator.runs import simulate

EVENTS = [DIP, *SWELL]
UNTIL = 1.0
MODELS = {name: LIKE_ANDES[name] for name in ("GENROU", "EXDC2")}
# ANDES's own error: its ESDC2A stays beyond a limit that moves in, and its EXAC1 closes in on ours as its step shrinks.
LOOSE = ("ESDC2A", "EXAC1", "EXAC1, larger rectifier drop")

pytestmark = pytest.mark.filterwarnings("ignore:invalid value encountered in sqrt", "ignore:Diagonal number")


def case(model, reached, **values):
    """A record, and the limits that it must reach."""
    return changed(RECORDS[model], **values), reached.split()


CASES = {
    "SEXS": case("SEXS", "EMAX EMIN"),
    "IEEET1": case("IEEET1", "VRMAX VRMIN"),
    "IEEEX1": case("IEEEX1", "VRMAX VRMIN"),
    "EXDC2": case("EXDC2", "VRMAX VRMIN"),
    # It ignores TR in these four.
    "ESDC1A": case("ESDC1A", "VRMAX VRMIN", TR=0),
    "ESDC2A": case("ESDC2A", "VRMAX VRMIN", TR=0),
    "EXAC1": case("EXAC1", "VRMAX VRMIN", TR=0),
    # It holds VA to VR's limits, and starts as if KH were KL.
    "EXAC2": case("EXAC2", "VRMAX VRMIN", TR=0, VAMAX=9, VRMAX=9, VAMIN=-3, VRMIN=-3, KL=1.5, KH=1.5, VLR=99),
    "EXAC2, current limited": case("EXAC2", "VLR", TR=0, VAMAX=15, VAMIN=-3, VRMIN=-3, KL=1.5, KH=1.5, VLR=6),
    "EXAC1, larger rectifier drop": case("EXAC1", "VRMAX", TR=0, KC=0.55, VRMAX=12),
    # It has neither rate feedback nor limits on VR.
    "ESAC1A": case("ESAC1A", "VAMAX VAMIN", KF=0, VAMIN=0.5, VRMAX=99, VRMIN=-99),
    "EXAC4": case("EXAC4", "VIMAX VIMIN VRMAX VRMIN"),
    "ESAC5A": case("ESAC5A", "VRMAX VRMIN"),
    # Its output limits never act.
    "EXST1": case("EXST1", "VIMAX VIMIN", VRMAX=99, VRMIN=-99),
    "ESST1A": case("ESST1A", "VIMAX VIMIN VRMAX ILR", VIMAX=0.1, ILR=2.4),
    "ESST1A, amplifier limited": case("ESST1A", "VAMAX VAMIN", VAMAX=3.5, VAMIN=1.2, VRMAX=99),
    "ESST3A": case("ESST3A", "VIMIN VMMAX VBMAX", VBMAX=5.25),
    "ESST3A, regulator limited": case("ESST3A", "VRMAX VRMIN VGMAX", VRMAX=2.6, VRMIN=1.2, VGMAX=2.3, VMMAX=9),
    # Its integrators track their limits instead of stopping, so only a loop without one is limited.
    "ESST4B": case("ESST4B", "VBMAX", VBMAX=5.25, VRMAX=99, VRMIN=-99, VMMAX=99, VMMIN=-99),
    "ESST4B, proportional": case("ESST4B", "VMMAX VMMIN", VRMAX=99, VRMIN=-99, KIM=0, KG=0, VMMIN=0.1),
    "IEEEST": case("IEEEST", "LSMAX LSMIN"),
    "IEEEST, power": case("IEEEST", "LSMAX LSMIN", MODE=3, KS=-0.3, T1=0, T3=0),
    "IEEEST, remote voltage": case("IEEEST", "LSMAX LSMIN", MODE=5, BUSR=HUB, KS=0.4, T1=0),
    "IEEEST, cut off": case("IEEEST", "VCU VCL", VCU=1.07, VCL=0.8),
    "ST2CUT": case("ST2CUT", "LSMAX LSMIN"),
    "ST2CUT, cut off": case("ST2CUT", "VCU VCL", VCU=0.04, VCL=-0.2),
}


def opened(record, limit):
    if limit in ("VCU", "VCL"):
        return changed(record, **{limit: 0})
    return changed(record, **{limit: -999 if limit.endswith("MIN") else 999})


def mend(system):
    """The limiter of ANDES's ESDC1A points at limits that are never computed."""
    model = system.ESDC1A
    model.LA.lim.upper = model.VRMAX
    model.LA.lim.lower = model.VRMIN


def run(folder, records, step=0.005):
    case = bench(folder, [unit_with(record) for record in records], models=MODELS, step=step)
    assert not case.warnings
    return simulate(case, EVENTS, UNTIL)


@pytest.fixture(scope="module")
def andes(tmp_path_factory):
    units = [unit_with(record) for record, _ in CASES.values()]
    folder = tmp_path_factory.mktemp("andes")
    return run_andes(folder, units, EVENTS, UNTIL, step=0.0025, tolerance=1e-4, adjust=mend)


@pytest.mark.parametrize(("step", "field_tolerance"), [(0.001, 0.007), (0.005, 0.025)])
def test_matches_andes(andes, tmp_path, step, field_tolerance):
    traces = run(tmp_path, [record for record, _ in CASES.values()], step)
    for kind, tolerance in {"efd": field_tolerance, "vm": 0.002, "speed": 0.003}.items():
        found = errors(traces.time, of_units(traces, kind, len(CASES)), andes.time, andes.signals[kind], EVENTS)
        for name, error in zip(CASES, found, strict=True):
            assert error < (0.03 if kind == "efd" and name in LOOSE else tolerance), f"{kind} of {name}"


def test_the_limits_are_reached(tmp_path):
    """Opening any one of them moves the field voltage by more than the comparison allows."""
    limits = [(name, record, limit) for name, (record, reached) in CASES.items() for limit in reached]
    traces = run(tmp_path, [each for _, record, limit in limits for each in (record, opened(record, limit))])
    field = of_units(traces, "efd", 2 * len(limits))
    moved = errors(traces.time, field[:, 1::2], traces.time, field[:, ::2], EVENTS)
    assert [(name, limit) for (name, _, limit), share in zip(limits, moved, strict=True) if share < 0.03] == []
