"""Tearing is exact: on any number of parts and ranks, a run equals the untorn one."""

import numpy as np

from benchmarks.harness import on_ranks
from gridtear_common.errors import ComputationError, InputError
from simulator.events.kinds import Fault, TripBranch
from tests.simulator.runs import make_case, random_split, simulate


def largest_differences(group, network, loads, counts, step):
    """Through a fault and the trip of a link, for random splits, whose parts are mostly ungrounded islands."""
    case = make_case("case118", network=network, loads=loads)
    branches = case.grid.branches
    number = case.grid.buses.number
    differences = []
    for parts in counts:
        assignment = random_split(case, parts, seed=parts)
        link = np.flatnonzero(assignment[branches.from_bus] != assignment[branches.to_bus])[parts]
        ends = int(number[branches.from_bus[link]]), int(number[branches.to_bus[link]])
        events = [Fault(step, ends[0], step), TripBranch(2 * step, *ends, str(branches.circuit[link]))]
        whole = simulate(case, events, 6 * step)
        torn = simulate(case, events, 6 * step, assignment=assignment, group=group)
        assert np.ptp(whole.matching("speed:*")) > 1e-5
        differences.append(float(np.abs(whole.values - torn.values).max()))
    return differences


def in_every_mode(group, counts, step):
    modes = [("sparse", "impedance", counts), ("dense", "impedance", counts), ("sparse", "power", counts[:2])]
    return [difference for mode in modes for difference in largest_differences(group, *mode, step)]


def test_on_one_rank():
    assert max(in_every_mode(None, list(range(2, 17)), 0.1)) < 1e-9


def test_on_two_ranks():
    assert max(on_ranks(2, in_every_mode, list(range(2, 17)), 0.1)) < 1e-9


def test_on_three_ranks_of_which_one_may_have_nothing_to_do():
    assert max(on_ranks(3, in_every_mode, [2, 3, 16], 0.005)) < 1e-9


def test_through_phase_shifters_for_ten_seconds():
    case = make_case("case1354pegase")
    branches = case.grid.branches
    events = [Fault(0.1, 50, 0.05)]
    shifters = np.flatnonzero(branches.tap.imag)
    assignment = np.zeros(case.own_buses, dtype=int)
    assignment[:30] = 1
    assignment[branches.from_bus[shifters]] = 2
    whole, torn = (
        simulate(case, events, 10, assignment=each, record=["*:1*"]) for each in (0 * assignment, assignment)
    )
    assert len(shifters) > 0
    np.testing.assert_allclose(torn.values, whole.values, rtol=0, atol=1e-9)


def shredded_run(group):
    case = make_case("case2869pegase")
    events = [Fault(0.01, 50, 0.05)]
    whole = simulate(case, events, 0.2)
    torn = simulate(case, events, 0.2, parts=3, group=group)
    costs = [each.engine.measurements() for each in (whole, torn)]
    return (
        np.abs(whole.values - torn.values).max(),
        costs[1].central_flops / costs[0].network_flops[0],
        torn.engine.warnings,
    )


def test_a_random_split_of_a_large_grid_stays_exact_and_sparse():
    difference, cost, warnings = on_ranks(2, shredded_run)
    assert difference < 1e-9
    assert cost < 20  # dense equivalents would take a thousand times the untorn solve
    assert warnings == ["so many buses lie on this split's cut that rank 0 solves the whole network"]


def test_so_does_a_split_by_the_order_of_the_buses():
    case = make_case("case9241pegase")
    traces = simulate(case, until=0.01, assignment=(np.arange(9241) >= 8086).astype(int), record=["vm:*"])
    np.testing.assert_allclose(traces.values[-1], np.abs(case.point.voltage), rtol=0, atol=1e-9)
    assert "rank 0 solves the whole network" in traces.engine.warnings[0]


def test_counted_flops_follow_the_parts():
    case = make_case("case118", network="dense", method="euler")
    assignment = (np.arange(118) >= 40).astype(int)
    measured = simulate(case, until=0.05, assignment=assignment).engine.measurements()
    # A complex multiply-and-add is 8 FLOPs, and a product with a pivot's reciprocal 6.
    assert measured.network_flops.tolist() == [8 * size * (size - 1) + 6 * size for size in (40, 78)]
    by_hand = [
        sum(table.plan.flops() * np.sum(assignment[table.bus] == part) for table in case.tables) for part in (0, 1)
    ]
    assert measured.component_flops.tolist() == by_hand


def fail_on(rank, failing):
    if rank == failing:
        raise ZeroDivisionError("by design") if failing else InputError("bad, by design")
    return rank


def errors_and_what_follows(group):
    found = []
    for failing in (1, 0, None):
        try:
            found.append(group.map(fail_on, [(rank, failing) for rank in range(group.size)]))
        except (ComputationError, InputError) as error:
            found.append(f"{type(error).__name__}: {error}")
    return found


def test_an_error_on_any_rank_reaches_the_leader_and_leaves_the_group_in_step():
    assert on_ranks(2, errors_and_what_follows) == [
        "ComputationError: rank 1 failed: ZeroDivisionError: by design",
        "InputError: bad, by design",
        [0, 1],
    ]
