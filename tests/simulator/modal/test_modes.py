"""Modes against a formula, against ANDES, against a run, and the sparse search against all eigenvalues."""

import cmath
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, sparse

from benchmarks.peers import andes_variants
from simulator.analysis.modal.linear import Linearised, linearise
from simulator.analysis.modal.modes import find_modes
from simulator.analysis.modal.search import Wanted, damping_ratio, search
from simulator.engine.engine import Engine
from simulator.events.kinds import Fault
from simulator.models.library import by_name
from tests.simulator.loads import benches
from tests.simulator.models.harness import HUB, ROUND_ROTOR, _andes, bench, changed, unit
from tests.simulator.models.inverters.plant_records import RECORDS, plant
from tests.simulator.runs import make_case, simulate
from tests.simulator.small_grids import infinite_bus_case
from tests.support import packaged

KUNDUR = [packaged("andes", "cases", "kundur", name) for name in ("kundur.raw", "kundur_full.dyr")]
WECC = [packaged("andes", "cases", "wecc", name) for name in ("wecc.raw", "wecc_gencls.dyr")]


@pytest.mark.parametrize("damping", [6.0, 0.0, -2.0])
def test_a_machine_on_an_infinite_bus_swings_as_the_formula_says(tmp_path, damping):
    modes = find_modes(infinite_bus_case(tmp_path, [f"2 'GENCLS' 1 4 {damping} /"]))
    terminal = cmath.rect(1, math.asin(0.8 * 0.2))
    internal = terminal + 0.3 * (terminal - 1) / 0.2
    stiffness = internal.real / 0.5
    roots = np.roots([2 * 4, damping, 2 * math.pi * 60 * stiffness])
    assert modes.eigenvalues == pytest.approx([roots[roots.imag.argmax()]], abs=1e-7)
    assert modes.participation[0] == pytest.approx([0.5, 0.5]) and modes.rotor_share == pytest.approx([1])
    assert modes.shapes[0] == pytest.approx([0, 1])


@pytest.mark.parametrize(("files", "count"), [(KUNDUR, 3), (WECC, 28)])
def test_each_electromechanical_mode_is_that_of_andes(files, count):
    system = _andes().load(str(files[0]), addfile=str(files[1]), no_output=True, default_config=True)
    assert system.PFlow.run() and system.EIG.run()
    theirs = system.EIG.mu[system.EIG.mu.imag > 1.2]
    modes = find_modes(make_case(*files, skip_unsupported=True, models=by_name([andes_variants.GENROU])))
    ours = modes.eigenvalues[(modes.rotor_share > 0.5) & (modes.eigenvalues.imag > 1.2)]
    ours, theirs = (each[np.argsort(each.imag)] for each in (ours, theirs))
    assert len(ours) == len(theirs) == count
    assert ours.imag == pytest.approx(theirs.imag, rel=0.01)
    assert damping_ratio(ours) == pytest.approx(damping_ratio(theirs), abs=0.005)


def test_the_swing_between_areas_dies_away_in_a_run_as_its_mode_says():
    case = make_case(*KUNDUR, skip_unsupported=True)
    modes = find_modes(case)
    assert np.sign(modes.shapes[0].real).tolist() == [-1, -1, 1, 1]
    traces = simulate(case, [Fault(0.1, 8, 0.02, x=0.5)], 32.0, record=["speed:*"])
    late = traces.time > 18  # when the other modes have gone
    time, swing = traces.time[late], (traces.signal("speed:1:1") - traces.signal("speed:4:1"))[late]
    peaks = 1 + np.flatnonzero((swing[1:-1] > swing[:-2]) & (swing[1:-1] >= swing[2:]))
    seen = complex(np.polyfit(time[peaks], np.log(swing[peaks]), 1)[0], 2 * math.pi / np.diff(time[peaks]).mean())
    assert seen.imag == pytest.approx(modes.eigenvalues[0].imag, rel=1e-3)
    assert damping_ratio(np.array(seen)) == pytest.approx(modes.damping[0], abs=2e-4)


def gap_to_a_run(case, until):
    """Every state is nudged. Each one's largest gap is taken over the largest move of its device."""
    system = linearise(case)
    places = [(*case.locate(device), row) for device, row in zip(system.device, system.row, strict=True)]
    keys = [{row: key for key, row in table.plan.rows.items()} for table in case.tables]
    is_state = np.array([keys[table][row].startswith("state:") for table, _, row in places])
    sizes = [
        3e-6 if keys[table][row] == "state:slip" else 2e-4 for table, _, row in places
    ]  # above the iterations' noise
    nudges = np.random.default_rng(1).uniform(-1, 1, system.states) * sizes * is_state
    tables = [replace(table, values=table.values.copy()) for table in case.tables]
    for (table, place, row), nudge in zip(places, nudges, strict=True):
        tables[table].values[row, place] += nudge
    engine = Engine(replace(case, tables=tables), np.zeros(case.own_buses, dtype=int))
    forward = linalg.expm(system.state_matrix() * until / 4)
    seen = []
    for quarter in range(1, 5):  # the first is left out, since a frequency meter passes over the nudge's jump
        engine.advance(quarter * until / 4)
        engine.placement.collect_devices()
        now = engine.placement.values
        seen.append([now[table][row, at] - case.tables[table].values[row, at] for table, at, row in places])
    expected = [np.linalg.matrix_power(forward, quarters) @ seen[0] for quarters in range(4)]
    moves, gaps = (np.abs(each[1:]).max(axis=0) * is_state for each in (expected, np.subtract(expected, seen)))
    return max(gaps[own].max() / moves[own].max() for own in system.device == np.unique(system.device)[:, None])


def test_inverters_remote_measurements_and_memories_answer_a_nudge_as_in_a_run(tmp_path):
    remote = {"BUSR": HUB, "BUS1": 101, "BUS2": HUB, "CKTID": 1, "Fflag": 1, "VCFlag": 1, "Xc": 0.1}
    units = [
        plant("REGCA1", "REECA1", "REPCA1", "WTDTA1", "WTARA1", "WTPTA1", "WTTQA1", Tflag=0, TetaMin=-5, **remote),
        plant("DERA1", fdbd1=0, fdbd2=0, dbd1=0, dbd2=0, Tpord=0, Dup=20),
        unit(RECORDS["GGOV1"]),
        unit(RECORDS["WSIEG1"]),
    ]
    case = bench(tmp_path, units, source_inertia=20, step=0.0005)
    assert linearise(case).warnings == [] and gap_to_a_run(case, 0.6) < 0.01


def test_a_motor_answers_a_nudge_as_in_a_run(tmp_path):
    case = benches.bench(tmp_path, benches.record("CIM5BL", benches.MOTOR), step=0.0005)
    assert gap_to_a_run(case, 0.1) < 0.002


def swings(folder, *records, **options):
    return find_modes(bench(folder, [unit(*records)], **options))


def test_a_dead_band_holds_its_loop_open_and_one_of_no_width_does_not(tmp_path):
    alone = swings(tmp_path).eigenvalues[0]
    banded, bare = (swings(tmp_path, changed(RECORDS["GGOV1"], db=db, Dm=0, Flag=0)) for db in (0.001, 0))
    assert banded.eigenvalues[0] == pytest.approx(alone, abs=1e-9) and abs(bare.eigenvalues[0] - alone) > 0.01
    assert [("dead band" in each, each.endswith("at 101:1")) for each in banded.warnings] == [(True, True)]
    assert bare.warnings == []


def test_a_unit_on_its_limit_is_free_unless_it_has_no_room_at_all(tmp_path):
    limits = [{}, {"VMAX": 0.5}, {"VMAX": 0.7, "VMIN": 0.7}]
    free, on_it, held = (swings(tmp_path, changed(RECORDS["TGOV1"], Dt=0, **each)) for each in limits)
    assert on_it.eigenvalues == pytest.approx(free.eigenvalues) and free.warnings == []
    assert on_it.warnings == ["TGOV1 stands on a limit or another corner, so a run may differ from the modes, at 101:1"]
    assert held.eigenvalues[0] == pytest.approx(swings(tmp_path).eigenvalues[0]) != free.eigenvalues[0]


def test_a_turbine_at_its_load_limit_is_named(tmp_path):
    """There two requests are level, and both move."""
    assert [len(swings(tmp_path, changed(RECORDS["GAST"], AT=limit)).warnings) for limit in (1, 0.5)] == [0, 1]


def test_relays_change_nothing(tmp_path):
    guarded, bare = (swings(tmp_path, protection=each) for each in ("typical", "none"))
    assert guarded.eigenvalues == pytest.approx(bare.eigenvalues) and guarded.states.name == bare.states.name


def test_the_sparse_search_finds_what_a_dense_solve_does(tmp_path):
    """Six like units share each of their modes five times over."""
    units = [unit(RECORDS["TGOV1"], machine=ROUND_ROTOR.replace(" 4 0 ", f" {3 + 0.3 * n} 0 ")) for n in range(14)]
    case = bench(tmp_path, units + [unit(RECORDS["TGOV1"], reactance=1.2)] * 6)
    dense, found = (find_modes(case, solver, (0.2, 3.0), 12) for solver in ("dense", "sparse"))
    assert found.searched and found.eigenvalues == pytest.approx(dense.eigenvalues, abs=1e-8)
    copies = (np.abs(dense.eigenvalues - dense.eigenvalues[:, None]) < 1e-8).sum(axis=1)
    assert copies.max() == 5
    assert found.participation[copies == 1] == pytest.approx(dense.participation[copies == 1], abs=1e-6)
    assert np.abs(found.shapes[copies == 1]) == pytest.approx(np.abs(dense.shapes[copies == 1]), abs=1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_the_sparse_search_misses_no_eigenvalue_that_was_planted(seed):
    """Among a crowd: a slow drift and a fast one, and swings that grow slowly above the band and fast within it."""
    random = np.random.default_rng(seed)
    crowd = random.uniform(0.7, 18, 150) * (1j - random.uniform(0.02, 0.4, 150))
    planted = np.array([*crowd, *np.repeat(crowd[damping_ratio(crowd).argmin()], 2), 0.02 + 90j, 25 + 6j])
    blocks = [[[each.real, 3 * each.imag], [-each.imag / 3, each.real]] for each in planted]
    reals = [0.004, 3e4, 0.0, *[-0.1] * 30]
    matrix = sparse.csc_array(sparse.block_diag([*blocks, np.diag(reals)]))
    states = np.arange(matrix.shape[0])
    wanted = Wanted((0.6, 19.0), 15)
    found = search(Linearised(matrix, states, states, None, None, []), wanted).values
    in_band = planted[planted.imag < 19]
    expected = [*in_band[np.argsort(damping_ratio(in_band))[:15]], 0.02 + 90j, 0.004, 3e4]
    assert np.sort_complex(found[wanted.among(found)]) == pytest.approx(np.sort_complex(expected), rel=1e-9, abs=1e-8)
