"""Where a region runs, what is counted of it, and who hears of its changes."""

import sys
from dataclasses import replace

import numpy as np
import pytest

from coupling.timing.lattice import lattice_case, tiles
from simulator.case.settings import Hybrid, Settings
from simulator.domains.hybrid.excerpt import settings_in_emt
from simulator.engine.engine import Engine
from simulator.events.kinds import EndEmt, Fault, StartEmt
from tests.coupling.running import MPIRUN, finished
from tests.support import ROOT

CORNER = (1, 2, 3, 9, 10, 11)  # of 8 by 8 buses


def hybrid_lattice(buses):
    return lattice_case(64, Settings(step_control="fixed", hybrid=Hybrid(buses)))


def move_a_region_to_and_fro(group):
    """Also while the poles of its fault open."""
    case = hybrid_lattice(CORNER)
    halves, columns = tiles(case, 2), tiles(case, 1, 4) % 2
    events = [Fault(0.005, 2, 0.017, x=0.05)]
    moved, still = Engine(case, 1 - halves, group, events), Engine(case, 0 * halves, events=events)
    ranks, was_opening = [], []
    for until, split in ((0.015, columns), (0.025, halves), (0.03, columns), (0.05, halves)):
        ranks.append(moved.placement.regions.run.placement.ranks)
        for engine in (moved, still):
            engine.advance(until)
        was_opening.append(moved.is_switching)
        moved.retear(split)
    assert ranks == [1, 2, 1, 2] and was_opening[1] and not was_opening[3], (ranks, was_opening)
    names = [name for name in still.signal_names if name.startswith(("v:", "vm:", "speed:"))]
    np.testing.assert_allclose(moved.read(names), still.read(names), rtol=0, atol=1e-8)


def test_a_region_within_one_ranks_parts_runs_alone_and_the_traces_stay():
    script = (
        "from mpi4py import MPI; from simulator.runtime.rank_group import RankGroup\n"
        f"from {__name__} import move_a_region_to_and_fro as move\n"
        "group = RankGroup(MPI.COMM_WORLD); group.lead(lambda: move(group))"
    )
    job = finished([*MPIRUN, "-n", "2", sys.executable, "-c", script], cwd=ROOT)
    assert job.returncode == 0, job.stderr


def measured(case, events=(), until=0.02):
    engine = Engine(case, tiles(case, 2), events=events)
    engine.advance(until)
    return engine.measurements()


def test_with_every_bus_in_emt_a_step_counts_one_of_rms_and_a_hundred_of_emt():
    case = hybrid_lattice(tuple(range(1, 65)))
    both = measured(case)
    rms = measured(lattice_case(64, replace(case.settings, hybrid=None)))
    emt = measured(lattice_case(64, settings_in_emt(case.settings)))
    assert both.links == rms.links + emt.links and both.steps == rms.steps
    for name in ("component_flops", "network_flops", "link_flops", "central_flops", "solves", "messages"):
        np.testing.assert_allclose(getattr(both, name), getattr(rms, name) + 100 * getattr(emt, name), rtol=0.02)
    flops = [each.critical_path["flops"] for each in (both, rms, emt)]
    assert flops[0] == pytest.approx(flops[1] + 100 * flops[2], rel=0.02)


def test_regions_that_have_ended_still_count():
    events = [StartEmt(0.01, CORNER), EndEmt(0.02, CORNER), StartEmt(0.03, CORNER), EndEmt(0.05, CORNER)]
    never, always = (measured(hybrid_lattice(buses)).network_flops[0] for buses in ((), CORNER))
    sometimes = measured(hybrid_lattice(()), events, until=0.1)
    assert sometimes.network_flops[0] == pytest.approx(0.7 * never + 0.3 * always, rel=0.02)


def test_a_change_that_had_to_wait_is_told_a_step_later_and_once():
    case = hybrid_lattice(CORNER)
    engine = Engine(case, tiles(case, 2), events=[Fault(0.005, 2, 0.01, x=0.5), EndEmt(0.02, CORNER)])
    told = []
    engine.advance(0.5, lambda has_changed: told.append(engine.time) if has_changed else None)
    ended = engine.placement.regions.history[-1].at
    assert ended > 0.05 and told == [pytest.approx(ended + 0.005)]
