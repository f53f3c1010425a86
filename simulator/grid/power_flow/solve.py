"""The power flow: the operating point from which a simulation starts."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from gridtear_common.arrays import Booleans, Complexes, Floats, Integers
from gridtear_common.errors import ComputationError, InputError
from simulator.grid.builder import make_table
from simulator.grid.data import Grid, OperatingPoint, Regulators, Schedule, StepUps
from simulator.grid.islands import label_islands
from simulator.grid.power_flow.adjustment import Adjustment, Solved, automatic
from simulator.grid.power_flow.admittance import admittance_matrix
from simulator.grid.power_flow.collapse import Health, health_of
from simulator.grid.power_flow.first_guess import linear_guess
from simulator.grid.power_flow.matrices import Matrix
from simulator.grid.power_flow.newton import LARGEST_MISMATCH, Equations, NoSolution
from simulator.grid.power_flow.regulation import Plants, solve_limited, solve_unlimited, with_magnitudes
from simulator.grid.power_flow.step_up import behind_step_ups
from simulator.grid.power_flow.topology import (
    close_negligible_branches,
    fuse,
    live_grid,
    regulator_buses,
    warn_of_buses,
)
from simulator.grid.tables import sum_at

# Stored voltages are nearly a solution if a Newton step would move none of them further than this,
NEAR_MAGNITUDE = 2e-3
NEAR_DEGREES = 5.0
# and if their mismatches, beyond what rounding them to this precision explains, are this small a share of all power.
_STORED_PRECISION = 1e-5
_NEAR_SHARE = 0.05
_REACTIVE_MARGIN = 0.005  # by which holding them may push a plant further past a limit, beyond that rounding
_COLLAPSED_VOLTAGE = 0.5


def solve_power_flow(
    grid: Grid,
    reactive_limits: bool | None = None,
    *,
    adjust_taps: bool = False,
    adjust_shunts: bool = False,
    as_format_1: bool = False,
) -> OperatingPoint:
    """Solve a grid, which is left as it was.

    Where a RAW or MATPOWER file's stored voltages are nearly a solution, generator buses hold those, unless that
    drives a unit further beyond its reactive limits than the file has it. Otherwise they hold their schedule, within
    limits if the format's own tool does so. Giving `reactive_limits` overrides both: generators hold their schedule,
    within limits or not.

    `adjust_taps` and `adjust_shunts` let those controls act. Once one has moved, generators hold their schedule.

    `as_format_1` finds the operating point that a run with a checkpoint of format 1 started from.
    """
    grid, schedule = live_grid(grid, grid.schedule or _plain_schedule(grid))
    if not as_format_1:
        close_negligible_branches(grid)
    with np.errstate(all="ignore"):  # a diverging iteration overflows, and is then reported
        flow = _PowerFlow(grid, schedule, takes_any_solution=as_format_1)
        voltage = None
        if schedule.stores_solution and (reactive_limits is None or len(schedule.estimated_loads)):
            voltage = flow.solve_stored()
        earlier_warnings = list(grid.warnings)
        limited = schedule.reactive_limits if reactive_limits is None else reactive_limits
        scheduled_warnings = schedule.warnings + _of_fixed_controls(grid, adjust_taps, adjust_shunts)
        if voltage is not None and reactive_limits is None and not as_format_1:
            voltage = flow.vet_stored(voltage)
        if voltage is not None and reactive_limits is None:
            flow.warn_of_kept_voltages(voltage)
            earlier_warnings.append("taps or shunts move, so units hold their schedule, and not their stored voltage")
        else:
            voltage = flow.solve_scheduled(limited)
            grid.warnings += scheduled_warnings
            if schedule.stores_solution and reactive_limits is None:
                flow.warn_of_moved_voltages(voltage)
        if adjust_taps or adjust_shunts:
            adjustment = Adjustment(grid, adjust_taps, adjust_shunts)
            flow, voltage = _adjusted(flow, voltage, adjustment, limited, earlier_warnings + scheduled_warnings)
        return behind_step_ups(flow.operating_point(voltage), schedule.step_ups)


def settle_estimates(grid: Grid, schedule: Schedule) -> None:
    """Give stand-ins, once and for all, the power that the stored voltages imply for the grid as it is now."""
    with suppress(InputError), np.errstate(all="ignore"):  # with no swing bus, they are no solution
        live, its_schedule = live_grid(grid, schedule)
        close_negligible_branches(live)
        flow = _PowerFlow(live, its_schedule, takes_any_solution=False)
        live.warnings = grid.warnings
        if schedule.stores_solution and flow.solve_stored() is not None:
            rows = schedule.estimated_loads
            is_live = grid.loads.in_service[rows] & np.isin(grid.buses.number[grid.loads.bus[rows]], live.buses.number)
            grid.loads.power[rows[is_live]] = live.loads.power[its_schedule.estimated_loads]
    schedule.corrects_estimates = False


def _of_fixed_controls(grid: Grid, adjust_taps: bool, adjust_shunts: bool) -> list[str]:
    taps, shunts = automatic(grid)
    kinds = [("switched shunts", "adjust_shunts")] * bool(shunts.any() and not adjust_shunts)
    kinds += [("transformer taps", "adjust_taps")] * bool(taps.any() and not adjust_taps)
    names, keys = (" and ".join(each[part] for each in kinds) for part in (0, 1))
    return [f"{names} stay as stored: their controls do not act without {keys}"] if kinds else []


def _adjusted(
    flow: _PowerFlow, voltage: Complexes, adjustment: Adjustment, limited: bool, warnings: list[str]
) -> tuple[_PowerFlow, Complexes]:
    """`warnings` are those that still hold once anything has moved."""
    grid = flow.grid
    while adjustment.move(solved := flow.seen_by_controls(voltage)):
        last = voltage
        while True:
            grid.warnings = list(warnings)
            flow = _PowerFlow(grid, flow.schedule, flow.takes_any_solution, last)
            try:
                voltage = flow.solve_scheduled(limited)
                break
            except ComputationError:
                if not adjustment.retreat():
                    raise
    grid.warnings += adjustment.warnings(solved)
    return flow, voltage


def _plain_schedule(grid: Grid) -> Schedule:
    generators = grid.generators
    units = np.flatnonzero(generators.in_service & ~generators.is_static)
    bus = generators.bus[units]
    regulators = make_table(Regulators, len(units), generator=units, target=bus, voltage=abs(grid.buses.voltage[bus]))
    swing = np.unique(generators.bus[generators.is_swing & generators.in_service])
    return Schedule(
        bus_in_service=np.ones(len(grid.buses), dtype=bool),
        swing_buses=swing,
        regulators=regulators,
        step_ups=make_table(StepUps, 0),
        estimated_loads=units[:0],
        stores_solution=False,
        reactive_limits=False,
        keeps_islands=True,
    )


class _PowerFlow:
    """A live grid, seen as nodes. Regulators' reactive power and swing nodes' active power are free."""

    def __init__(self, grid: Grid, schedule: Schedule, takes_any_solution: bool, last: Complexes | None = None) -> None:
        """`last` is the solution from before taps or shunts moved."""
        self.last = last
        self.grid = grid
        self.takes_any_solution = takes_any_solution
        self.schedule = schedule
        self.nodes = nodes = fuse(grid, schedule.bus_in_service)
        self.regulator_bus = regulator_buses(grid, schedule.regulators)
        self.is_swing = np.zeros(len(nodes), dtype=bool)
        self.is_swing[nodes.of_bus[schedule.swing_buses]] = True
        stored = np.where(grid.buses.voltage == 0, 1, grid.buses.voltage) / nodes.factor
        self.stored = stored[nodes.first_bus]
        self.stored[nodes.of_bus[schedule.swing_buses]] = stored[schedule.swing_buses]
        self.is_flat = len(np.unique(np.angle(self.stored[~self.is_swing]))) <= 1
        self.equations = self._equations()
        self.plants = self._plants()
        self.has_passed_over = False  # a collapsed solution, to which the stored voltages led
        self.is_limited = np.zeros(len(nodes), dtype=bool)  # whether the units at a node share within their limits

    def _at_nodes(self, bus: Integers, values: Complexes) -> Complexes:
        return sum_at(self.nodes.of_bus[bus], values, len(self.nodes))

    def _fixed_powers(self) -> tuple[Complexes, Complexes]:
        """What each generator gives and each load draws, apart from a regulator's reactive power."""
        generators = self.grid.generators
        loads = self.grid.loads
        regulators = self.schedule.regulators
        given = generators.power * generators.in_service
        drawn = loads.power * loads.in_service
        given.imag[regulators.generator[regulators.generator >= 0]] = 0
        drawn.imag[regulators.load[regulators.load >= 0]] = 0
        return given, drawn

    def _equations(self) -> Equations:
        grid = self.grid
        nodes = self.nodes
        loads = self.grid.loads
        entries = admittance_matrix(grid)
        values = nodes.factor[entries.row].conj() * entries.value * nodes.factor[entries.column]
        matrix = Matrix(nodes.of_bus[entries.row], nodes.of_bus[entries.column], values, len(nodes))
        given, drawn = self._fixed_powers()
        scale = abs(nodes.factor[loads.bus]) * loads.in_service
        return Equations(
            matrix,
            self._at_nodes(loads.bus, drawn) - self._at_nodes(grid.generators.bus, given),
            self._at_nodes(loads.bus, loads.current * scale),
            self._at_nodes(loads.bus, loads.admittance * scale**2),
        )

    def _islands(self) -> Integers:
        matrix = self.equations.matrix
        return label_islands(len(self.nodes), matrix.row[matrix.value != 0], matrix.column[matrix.value != 0])

    def _plants(self) -> Plants:
        """The first regulator at a node speaks for its plant, and the first plant for the node that it holds."""
        regulators = self.schedule.regulators
        nodes = self.nodes
        at = nodes.of_bus[self.regulator_bus]
        target = nodes.of_bus[regulators.target]
        setpoint = regulators.voltage / abs(nodes.factor[regulators.target])
        if (target != at).any():
            island = self._islands()
            target = np.where(self.is_swing[at] | self.is_swing[target] | (island[at] != island[target]), at, target)
        node, first, plant = np.unique(at, return_index=True, return_inverse=True)
        held = target[first]
        _, leader, group = np.unique(held, return_index=True, return_inverse=True)
        voltage = setpoint[first[leader]][group]
        self.overruled = self.regulator_bus[(abs(setpoint - voltage[plant]) > 1e-6) | (target != held[plant])]
        lowest, highest = (np.bincount(plant, limit).astype(float) for limit in self._reactive_range())
        share = np.where(regulators.share[first] > 0, regulators.share[first], 100)
        return Plants(node, held, voltage, lowest, highest, share)

    def _reactive_range(self) -> tuple[Floats, Floats]:
        regulators = self.schedule.regulators
        return np.minimum(regulators.lowest, regulators.highest), np.maximum(regulators.lowest, regulators.highest)

    def solve_stored(self) -> Complexes | None:
        """The solution in which plants hold their stored voltage, if that is near what the file stores."""
        equations = self.equations
        stored = self.stored
        nothing = np.zeros(len(self.nodes))
        if (stored == stored[0]).all():  # a flat start, however light the load
            return None
        # Not every program writes its star points' voltages, but they follow from their neighbours'.
        first = self.nodes.first_bus
        diagonal = equations.matrix.diagonal()
        is_star = (self.grid.buses.host[first] != first) & (diagonal != 0)
        stored = np.where(is_star, stored - equations.matrix @ stored / diagonal, stored)
        controls = self.plants.local(np.abs(stored[self.plants.node])).controls(self.is_swing)
        mismatch = equations.mismatch(stored, controls, nothing)
        estimated = self.schedule.estimated_loads[: None if self.schedule.corrects_estimates else 0]
        at = self.nodes.of_bus[self.grid.loads.bus[estimated]]
        unexplained = np.maximum(abs(mismatch) - _STORED_PRECISION * abs(diagonal), 0)
        correction = np.where(unexplained[at] > 0, -mismatch[at] / np.bincount(at)[at], 0)
        mismatch += sum_at(at, correction, len(stored))
        unexplained[at] = 0
        if unexplained.sum() > _NEAR_SHARE * abs(equations.power + equations.current + equations.admittance).sum():
            return None
        estimate = equations.power
        with suppress(NoSolution):
            angle, magnitude = equations.step(stored, controls, mismatch, fresh=True)
            if abs(magnitude).max() <= NEAR_MAGNITUDE and np.degrees(abs(angle).max()) <= NEAR_DEGREES:
                equations.power = estimate + sum_at(at, correction, len(stored))
                voltage = equations.solve(stored, controls, nothing)
                loads = self.grid.loads
                differs = abs(correction.real) > _NEAR_SHARE * abs(loads.power.real[estimated]) + 0.01
                text = "devices keep the power that the stored voltages imply, and not their own setting, at buses"
                warn_of_buses(self.grid, text, loads.bus[estimated[differs]])
                loads.power[estimated] += correction
                return voltage
        equations.power = estimate
        return None

    def vet_stored(self, voltage: Complexes) -> Complexes | None:
        """What to keep of the solution just found. None if it is collapsed, or fails once plants are within limits."""
        health = self._health(voltage)
        if health.is_suspect:
            with suppress(NoSolution):
                other, its_health = self._search(self.plants, self.schedule.reactive_limits)
                if abs(other - voltage).max() > 10 * NEAR_MAGNITUDE and its_health.is_better_than(health):
                    self.has_passed_over = True
                    return None
        holding, is_pushed = self._holding_what_they_can(voltage)
        if not is_pushed.any():
            return voltage
        text = "units hold their schedule, as the stored voltage would drive them past their reactive limits, at buses"
        warn_of_buses(self.grid, text, self.nodes.first_bus[holding.node[is_pushed]])
        self.is_limited[holding.node[is_pushed]] = limited = self.schedule.reactive_limits
        with suppress(NoSolution):
            return (solve_limited if limited else solve_unlimited)(self.equations, holding, self.is_swing, voltage)
        return None

    def _holding_what_they_can(self, voltage: Complexes) -> tuple[Plants, Booleans]:
        """Plants that hold `voltage`, but for those that it pushes further past a limit than the file has them."""
        plants = self.plants
        at = self.nodes.of_bus[self.regulator_bus]
        # A stand-in has no output on file, which leaves its plant's sum unknown.
        outputs = np.r_[self.grid.generators.power.imag, np.nan][self.schedule.regulators.generator]
        on_file = np.bincount(at, outputs, len(voltage))[plants.node]
        margin = _REACTIVE_MARGIN + 2 * _STORED_PRECISION * abs(self.equations.matrix.diagonal()[plants.node])
        margin[np.isnan(on_file) | self.is_swing[plants.node]] = np.inf
        lowest = np.fmin(plants.lowest, on_file) - margin
        highest = np.fmax(plants.highest, on_file) + margin
        reactive = self.equations.needed(voltage).imag[plants.node]
        is_pushed = (reactive < lowest) | (reactive > highest)
        has_own_schedule = is_pushed & (plants.held == plants.node)
        holding = plants.local(np.where(has_own_schedule, plants.voltage, abs(voltage[plants.node])))
        holding.lowest = np.where(is_pushed, plants.lowest, lowest)
        holding.highest = np.where(is_pushed, plants.highest, highest)
        return holding, is_pushed

    def _health(self, voltage: Complexes) -> Health:
        return health_of(self.grid, self.nodes, self.equations, voltage)

    def warn_of_kept_voltages(self, voltage: Complexes) -> None:
        """A schedule that was edited after the file was solved has no effect, which its author should hear."""
        plants = self.plants
        reactive = self.equations.needed(voltage).imag[plants.node]
        within = (reactive > plants.lowest + 0.01) & (reactive < plants.highest - 0.01)
        ignored = within & (abs(abs(voltage[plants.held]) - plants.voltage) > NEAR_MAGNITUDE)
        text = "the stored voltages are a solution and are kept, though they are off the schedule of units at buses"
        warn_of_buses(self.grid, text, self.nodes.first_bus[plants.node[ignored]])

    def warn_of_moved_voltages(self, voltage: Complexes) -> None:
        first = self.nodes.first_bus
        moved = abs(abs(voltage) - abs(self.stored)) * (self.grid.buses.host[first] == first)
        if not self.is_flat and moved.max() > NEAR_MAGNITUDE:
            self.grid.warnings.append(
                f"the stored voltages are not a solution: solving moves them by up to {moved.max():.2g} pu, "
                f"at bus {self.grid.buses.number[first[np.argmax(moved)]]}"
            )

    def solve_scheduled(self, limited: bool) -> Complexes:
        text = "units that disagree on the voltage to hold follow one of them, at buses"
        warn_of_buses(self.grid, text, self.overruled)
        self.is_limited[:] = limited
        plants = self.plants
        failures = []
        remote = plants.held != plants.node
        # A plant cannot hold a node that lies behind another plant, and then no solution exists as scheduled.
        fallback = plants.local(np.where(remote, abs(self.stored[plants.node]), plants.voltage))
        for choice in [plants, fallback] if remote.any() else [plants]:
            try:
                voltage, health = self._search(choice, limited)
            except NoSolution as failure:
                failures.append(failure)
                continue
            if choice is fallback:
                text = "no solution holds the remote buses, so units hold their own stored voltage at buses"
                warn_of_buses(self.grid, text, self.nodes.first_bus[plants.node[remote]])
            if self.has_passed_over:
                self.grid.warnings.append("the stored voltages lead to a collapsed solution; a normal one is used")
            if health.lowest_voltage < _COLLAPSED_VOLTAGE:
                lowest = f"bus {health.lowest_bus} is at {health.lowest_voltage:.2g} pu"
                self.grid.warnings.append(f"the power flow's solution looks collapsed: {lowest}")
            return voltage
        closest = min(failures, key=lambda failure: failure.mismatch)
        raise ComputationError(
            f"{self.grid.name}: the power flow has no solution{' within reactive limits' if limited else ''} that "
            f"Newton's method finds; the largest mismatch left is {closest.mismatch * self.grid.base_mva:.4g} MVA, "
            f"at bus {self.grid.buses.number[self.nodes.first_bus[closest.node]]}"
        )

    def _search(self, plants: Plants, limited: bool) -> tuple[Complexes, Health]:
        """The first solution that looks normal, or else the best."""
        solve = solve_limited if limited else solve_unlimited
        best: tuple[Complexes, Health] | None = None
        failures = []
        for start in self._starts(plants):
            try:
                voltage = solve(self.equations, plants, self.is_swing, start)
            except NoSolution as failure:
                failures.append(failure)
                continue
            health = self._health(voltage)
            if best and abs(voltage - best[0]).max() < _STORED_PRECISION:
                break  # two starts agree
            if best is None or health.is_better_than(best[1]):
                self.has_passed_over |= best is not None and not self.is_flat
                best = voltage, health
            if self.takes_any_solution or not best[1].is_suspect:
                break
        if best is None:
            raise min(failures, key=lambda failure: failure.mismatch)
        return best

    def _starts(self, plants: Plants) -> Iterator[Complexes]:
        if self.last is not None:
            yield self.last
        if not self.is_flat:
            yield self.stored
        equations = self.equations
        given = with_magnitudes(self.stored, plants.held, plants.voltage)
        is_held = np.isin(np.arange(len(given)), plants.held)
        injection = -(equations.power + equations.current + equations.admittance).real
        injection -= self._at_nodes(np.arange(len(self.grid.buses)), self.grid.shunt).real
        # Generation beyond the load is mostly losses, which a DC power flow would send all the way to the swing bus.
        island = self._islands()
        load = np.maximum(-injection, 0)
        losses = np.clip(np.bincount(island, injection) / np.bincount(island, load + 1e-12), 0, 0.1)
        for attempt in [injection - losses[island] * load, injection] if losses.any() else [injection]:
            with suppress(RuntimeError):  # impedances so far apart that the linear system is singular
                yield linear_guess(self.grid.branches, self.nodes, given, self.is_swing, is_held, attempt)
        if self.is_flat:
            yield self.stored

    def seen_by_controls(self, voltage: Complexes) -> Solved:
        nodes = self.nodes
        bus_voltage = voltage[nodes.of_bus] * nodes.factor
        magnitude = abs(bus_voltage)
        is_first = iter([True])

        def response(bus: int) -> Floats:
            shares = self.equations.response_to_supply(voltage, nodes.of_bus[bus], fresh=next(is_first, False))
            return shares[nodes.of_bus] * magnitude * magnitude[bus] ** 2

        return Solved(bus_voltage, np.isin(nodes.of_bus, self.equations.held), response)

    def operating_point(self, voltage: Complexes) -> OperatingPoint:
        """Every unit starts at its own schedule, and takes a share of what its node needs beyond that."""
        grid = self.grid
        nodes = self.nodes
        regulators = self.schedule.regulators
        generators = grid.generators
        loads = grid.loads
        needed = self.equations.needed(voltage)
        given, drawn = self._fixed_powers()
        swing = np.flatnonzero(generators.is_swing)
        at = nodes.of_bus[generators.bus[swing]]
        given[swing] += needed.real[at] * _shares(at, generators.rating[swing])

        is_unit = regulators.generator >= 0
        at = nodes.of_bus[self.regulator_bus]
        units = regulators.generator[is_unit]
        stand_ins = regulators.load[~is_unit]
        reactive = np.zeros(len(at))
        weight = np.full(len(at), np.nan)
        reactive[is_unit] = generators.power.imag[units]
        reactive[~is_unit] = -loads.power.imag[stand_ins]
        weight[is_unit] = generators.rating[units]
        lowest, highest = self._reactive_range()
        limited = self.is_limited[at]
        reactive[limited] = reactive.clip(lowest, highest)[limited]
        remainder = needed.imag[at] - np.bincount(at, reactive)[at]
        weight[limited] = np.minimum(np.where(remainder > 0, highest - reactive, reactive - lowest), 1e6)[limited]
        reactive += remainder * _shares(at, weight)
        given[units] += 1j * reactive[is_unit]
        drawn[stand_ins] -= 1j * reactive[~is_unit]
        loads.power[stand_ins] = drawn[stand_ins]

        bus_voltage = voltage[nodes.of_bus] * nodes.factor
        magnitude = abs(bus_voltage[loads.bus])
        drawn += loads.in_service * magnitude * (loads.current + magnitude * loads.admittance)
        flow = voltage * (self.equations.matrix @ voltage).conj()
        mismatch = flow + self._at_nodes(loads.bus, drawn) - self._at_nodes(generators.bus, given)
        if not (abs(mismatch) <= LARGEST_MISMATCH).all():
            number = grid.buses.number[nodes.first_bus[np.argmax(abs(mismatch))]]
            problem = f"the powers at bus {number} are too large to balance in floating point"
            raise ComputationError(f"{grid.name}: {problem}")
        reactive_range = np.tile([-np.inf, np.inf], (len(generators), 1))
        reactive_range[units] = np.column_stack([lowest, highest])[is_unit]
        return OperatingPoint(grid, bus_voltage, given, drawn, float(abs(mismatch).max()), reactive_range)


def _shares(group: Integers, weight: Floats) -> Floats:
    """Shares by weight within each group, or equal ones in a group whose weights are unknown or all zero."""
    weight = np.where(np.bincount(group, weight)[group] > 0, weight, 1)
    return weight / np.bincount(group, weight)[group]
