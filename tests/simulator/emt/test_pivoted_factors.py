"""Ideal sources swap rows. Factors with room for updates would then be twice as large, so they are made anew."""

from dataclasses import replace

import numpy as np

from benchmarks.peers.dpsim_twin import gridtear_twin, twin_point
from simulator.engine.engine import Engine
from simulator.events.kinds import TripBranch


def test_factors_with_no_room_are_made_anew_and_equal_dense_ones():
    case = gridtear_twin(twin_point("case118"), 1e-4)
    ends = case.grid.buses.number[[case.grid.branches.from_bus[0], case.grid.branches.to_bus[0]]].tolist()
    sparse, dense = (
        Engine(each, np.zeros(118, dtype=int), None, [TripBranch(0.001, *ends)])
        for each in (case, replace(case, settings=replace(case.settings, network="dense")))
    )
    names = [name for name in sparse.signal_names if name.startswith("v:")]
    for engine in (sparse, dense):
        engine.advance(0.04)
    np.testing.assert_allclose(sparse.read(names), dense.read(names), rtol=0, atol=1e-9)
    assert sparse.measurements().factorisations.tolist() == [2]
