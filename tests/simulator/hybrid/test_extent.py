"""Where `emt_around` draws a region's boundary."""

import itertools
from dataclasses import replace

import networkx
import numpy as np
import pytest

from simulator.case.settings import Hybrid
from simulator.domains.hybrid.extent import first_buses
from tests.simulator.small_grids import small_case


def drawn(case, bus, depth):
    hybrid = replace(case, settings=replace(case.settings, hybrid=Hybrid(around=(bus, depth))))
    return set(case.grid.buses.number[first_buses(hybrid)].tolist())


def grid_of(folder, lines):
    return small_case(folder, [(1, 0, 0.2)], lines, ["1 'GENCLS' 1 4 0 /"], [(2, 10)])


def ring(weak):
    return [(bus, bus % 40 + 1, 0.5 if bus in weak else 0.05) for bus in range(1, 41)]


@pytest.mark.parametrize(
    ("weak", "first", "last"),
    [
        ((), 16, 24),  # nothing is gained by moving
        ((14, 26), 15, 26),
        ((12, 25), 16, 25),  # 12 is three branches further
        ((17, 22), 16, 24),  # it never moves inward
    ],
)
def test_the_boundary_moves_out_to_weak_ties_nearby(tmp_path, weak, first, last):
    assert drawn(grid_of(tmp_path, ring(weak)), 20, 4) == {1, *range(first, last + 1)}  # and the machine


def test_a_stub_is_taken_in_but_not_the_grid_that_a_feeder_hangs_on(tmp_path):
    feeder = [(20, 41, 0.05), *((bus, bus + 1, 0.05) for bus in range(41, 46))]
    case = grid_of(tmp_path, ring(()) + feeder)
    assert drawn(case, 20, 1) == {19, 20, 21, *range(41, 47)}
    assert drawn(case, 43, 1) == set(range(42, 47))
    assert drawn(case, 43, 1_000_000) == set(range(1, 47))


@pytest.mark.parametrize("seed", range(3))
def test_no_set_between_the_depth_and_the_region_has_weaker_ties(tmp_path, seed):
    random = np.random.default_rng(seed)
    graph = networkx.convert_node_labels_to_integers(networkx.grid_2d_graph(8, 8, periodic=True), 1)
    lines = [(*edge, round(10 ** random.uniform(-2.5, -0.5), 4)) for edge in graph.edges]
    case = grid_of(tmp_path, lines)

    def coupling(buses):
        return sum(1 / x for one, other, x in lines if (one in buses) != (other in buses))

    moves = 0
    for bus in random.choice(64, 5) + 1:
        near, within = (set(networkx.ego_graph(graph, bus, radius)) for radius in (2, 4))
        region = drawn(case, bus, 2)
        assert near <= region <= within and len(region) <= 1.5 * len(near)
        added = region - near
        smaller = (near | set(some) for count in range(len(added)) for some in itertools.combinations(added, count))
        assert all(coupling(each) > coupling(region) for each in smaller)
        moves += bool(added)
    assert moves >= 3
