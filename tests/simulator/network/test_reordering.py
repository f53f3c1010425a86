"""New factors reuse their order of elimination only while it suits the matrix."""

import numpy as np
import pytest

from coupling.timing.lattice import lattice_case, tiles
from simulator.case.settings import Settings
from simulator.engine.engine import Engine
from simulator.events.kinds import CloseBranch, CloseGenerator, TripBranch, TripGenerator
from simulator.network import parts


def entries(engine):
    return sum(part.factors.nonzeros for part in engine.placement.own.network.parts.values())


def with_a_blackout(first_row):
    """From 0 to 0.01 s, of a lattice's rows from that one on."""
    case = lattice_case(1600, Settings())
    grid = case.grid
    area = np.arange(1600) >= 40 * first_row
    ends = np.column_stack([grid.branches.from_bus, grid.branches.to_bus])
    ties = grid.buses.number[ends[area[ends].sum(axis=1) == 1]].tolist()
    units = grid.buses.number[grid.generators.bus[area[grid.generators.bus]]].tolist()
    events = [kind(at, *tie) for kind, at in ((TripBranch, 0.0), (CloseBranch, 0.01)) for tie in ties]
    events += [kind(at, bus) for kind, at in ((TripGenerator, 0.0), (CloseGenerator, 0.01)) for bus in units]
    return Engine(case, tiles(case, 2), events=events)


@pytest.mark.parametrize("seed", range(3))
def test_an_area_that_was_dark_when_the_grid_was_split_comes_back_as_sparse_as_in_a_new_run(seed):
    random = np.random.default_rng(seed)
    engine = with_a_blackout(random.integers(22, 28))
    split = (np.arange(1600) >= 40 * random.integers(5, 12)).astype(int)
    engine.advance(0.005)
    engine.retear(split)
    while_dark = entries(engine)
    engine.advance(0.015)
    assert while_dark < 0.8 * entries(engine)
    assert entries(engine) == pytest.approx(entries(Engine(engine.case, split)), rel=0.05)


def test_an_order_that_has_seen_the_area_serves_through_its_blackout_and_after(monkeypatch):
    engine = with_a_blackout(28)
    at_first = entries(engine)
    monkeypatch.delattr(parts, "elimination_order")
    engine.advance(0.005)
    assert entries(engine) < at_first
    engine.advance(0.015)
    assert entries(engine) == at_first
