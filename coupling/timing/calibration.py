"""What things cost on this machine, and from that the time of a step.

Each figure is measured when it is first needed, and stored. So a first run pays only for what its own case uses, and
a user's own model is calibrated like any other.
"""

from __future__ import annotations

import copy
import hashlib
import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

from coupling.timing.bursts import DisturbedError
from coupling.timing.model import (
    LINK_ROUTINES,
    PART_ROUTINES,
    SWINGING,
    StepTime,
    calls_in_a_step,
    fill_weights,
    message_seconds,
    right_side_routines,
    routine_seconds,
    wires_of,
)
from coupling.timing.store import Entry, Store, open_store
from gridtear_common.arrays import Floats
from simulator.case.settings import Settings
from simulator.costs.dry_run import DryRun
from simulator.costs.inventory import DeviceLoad, Inventory, inventory_of, inventory_on
from simulator.costs.regions import added_steps, present_run, steps_in_one
from simulator.costs.stopwatch import probe
from simulator.domains.traits import traits_of
from simulator.kernels.program import Program
from simulator.network.bundles import VECTOR
from simulator.network.cuts.choice import Prices
from simulator.network.messages import Wires
from simulator.network.routines import Operation, Routine
from simulator.runtime.rank_group import RankGroup
from simulator.runtime.timers import Stage

if TYPE_CHECKING:
    from coupling.timing.trials import Trials
    from simulator.domains.hybrid.excerpt import Excerpt
    from simulator.engine.engine import Engine

ASSUMED_LATENCY = 1e-6  # until ranks have met on this machine
_DISTURBED_LATENCY = 1e-5  # within one machine
LARGEST_BYTES = 40 * 2**20  # no lattice is built to go beyond this
_CROWDING = 9  # times a lattice that stays in the cache
_GROWTH = 3  # from one lattice's bytes to the next one's


class Calibration:
    """For one domain and one kind of network."""

    def __init__(self, settings: Settings, store: Store | None = None) -> None:
        self.store = store or open_store()
        self._begin(settings)

    def _begin(self, settings: Settings) -> None:
        self.settings = settings
        self._seconds = 0.0
        self._in_emt: Calibration | None = None
        self._kind = f"{settings.domain} {settings.network}"
        self._own = Settings(traits_of(settings.domain).default_step, network=settings.network, domain=settings.domain)
        self._kernels: dict[tuple[int, int], tuple[Program, Entry]] = {}

    @property
    def seconds(self) -> float:
        """Spent on measuring."""
        return self._seconds + (self._in_emt.seconds if self._in_emt else 0.0)

    def in_emt(self) -> Calibration:
        """For the regions of a hybrid run, in the same store."""
        if not self._in_emt:
            from simulator.domains.hybrid.excerpt import settings_in_emt

            other = copy.copy(self)
            other._begin(settings_in_emt(self.settings))
            self._in_emt = other
        return self._in_emt

    def _entry(self, name: str, measure: Callable[[Trials], Entry]) -> Entry:
        if name not in self.store.entries:
            from coupling.timing.trials import Trials

            begun = perf_counter()
            spent = self.seconds
            self.store.entries[name] = measure(Trials(self._own, self.reference))
            self.store.save()
            self._seconds += spent + perf_counter() - begun - self.seconds  # one measurement may need others
        return self.store.entries[name]

    @property
    def reference(self) -> float:
        """The probe's seconds at the pace for which every other figure holds."""
        if "probe" not in self.store.entries:
            self.store.entries["probe"] = {"seconds": probe(500)}
        return self.store.entries["probe"]["seconds"]

    def kernel(self, program: Program, substeps: int) -> Entry:
        """The seconds of a `call`, and of each `block` of devices in it."""
        if (key := (id(program), substeps)) not in self._kernels:
            name = f"kernel {program.name} {hashlib.sha256(repr(program).encode()).hexdigest()[:12]} {substeps}"
            self._kernels[key] = program, self._entry(name, lambda trials: trials.kernel(program, substeps))
        return self._kernels[key][1]

    def operations(self) -> Entry:
        return self._entry(f"{self._kind} operations", lambda trials: trials.operations())

    def rates(self) -> Floats:
        """For each operation, the seconds of an instruction and of each unit of its size."""
        entry = self.operations()
        return np.array([[entry[f"{each.name.lower()} instruction"], entry[each.name.lower()]] for each in Operation])

    def prices(self, wires: Wires) -> Prices:
        units = self.rates()[:, 1]
        bundle = units[[Operation.FORWARD_BUNDLES, Operation.BACKWARD_BUNDLES]].mean()
        return Prices(float(units[Operation.PRODUCT]), float(bundle) / VECTOR, wires)

    def serial_work(self) -> Entry:
        return self._entry(f"{self._kind} serial work", lambda trials: trials.serial_work())

    def update_seconds(self, buses: int) -> float:
        """To bring the factors up with a switching."""
        return self.serial_work()["update"] + self.serial_work()["update bus"] * buses

    def tearing_seconds(self, buses: int) -> float:
        """To tear and factorise once more."""
        return self.serial_work()["tearing"] + self.serial_work()["tearing bus"] * buses

    def turn_seconds(self, excerpt: Excerpt, ranks: int) -> float:
        """In a step of a hybrid run, for what its two sides tell each other, with the excerpt on one of the ranks."""
        own = self.turns()
        crowding = own["crowding"] * min(1.0, excerpt.whole.own_buses / own["crowding buses"])
        return own["step"] + own["bus"] * len(excerpt.buses) + crowding + self._requests(ranks)["alone"]

    def sharing_seconds(self, ranks: int) -> float:
        """What a turn takes longer with the excerpt on all of them."""
        requests = self._requests(ranks)
        return max(0.0, requests["shared"] - requests["alone"])

    def _requests(self, ranks: int) -> Entry:
        """As measured among so many ranks, or among two, or else assumed."""
        if ranks == 1:
            return {"alone": 0.0, "shared": 0.0}
        entries, step = self.store.entries, self.turns()["step"]
        assumed = {"alone": step, "shared": 1.5 * step}  # two requests of all ranks, or three
        return entries.get(self._turns_among(ranks)) or entries.get(self._turns_among(2), assumed)

    def turns(self) -> Entry:
        """On one rank. A large grid crowds the code that runs between steps out of the caches."""

        def measure(trials: Trials) -> Entry:
            from coupling.timing.trials import TINY

            large = _CROWDING * trials.middling
            sizes = (TINY, TINY // 4), (large, TINY // 4), (large, trials.middling // 2)
            engines = [trials.hybrid_engine(*each) for each in sizes]
            tiny, few, many = (trials.stages(each).sum() - self._both_sides(each) for each in engines)
            bus = max(0.0, many - few) / (sizes[2][1] - sizes[1][1])
            return {"step": max(0.0, tiny), "bus": bus, "crowding": max(0.0, few - tiny), "crowding buses": large}

        return self._entry(f"{self._kind} turns", measure)

    def _turns_among(self, ranks: int) -> str:
        return f"{self._kind} turns of {ranks} ranks"

    def measure_turns(self, group: RankGroup, messages: Entry) -> None:
        """What rank 0's requests add to a turn, with the excerpt on that rank alone, and with it shared."""

        def measure(trials: Trials) -> Entry:
            entry = {}
            for name, engine in zip(("alone", "shared"), trials.hybrid_engines_on(group), strict=True):
                left = trials.stages(engine, group).sum() - self._both_sides(engine, messages)
                entry[name] = max(0.0, left - self.turns()["step"])
            return entry

        with suppress(DisturbedError):  # nothing is stored, so the next run tries again
            self._entry(self._turns_among(group.size), measure)

    def _both_sides(self, engine: Engine, messages: Entry | None = None) -> float:
        """A hybrid engine's step, without its turn."""
        run = present_run(engine)
        assert run
        rms = self.step_time(inventory_of(engine), messages)
        emt = self.in_emt().step_time(inventory_on(run.placement), messages if run.placement.ranks > 1 else None)
        return (1 + added_steps(engine.case)) * rms.seconds + steps_in_one(run.excerpt) * emt.seconds

    def measure_messages(self, group: RankGroup, machines: int = 1, afresh: bool = False) -> Entry:
        name = f"messages of {group.size} ranks on {machines}"
        if afresh:
            self.store.entries.pop(name, None)
        slowest = _DISTURBED_LATENCY if machines == 1 else math.inf
        try:
            return self._entry(name, lambda trials: trials.messages(group, slowest))
        except DisturbedError:  # nothing is stored, so the next run tries again
            return self.known_messages()

    def known_messages(self) -> Entry:
        """Without starting MPI: as measured among two ranks of one machine, or else assumed."""
        return self.store.entries.get(
            "messages of 2 ranks on 1", {"latency": ASSUMED_LATENCY, "double": 0.0, "gathered value": 0.0}
        )

    def device_seconds(self, load: DeviceLoad, settings: Settings, rounds: float) -> float:
        """For a step, with all in the cache."""
        total = 0.0
        for call in load.calls:
            for substeps, times in calls_in_a_step(call, settings, rounds):
                cost = self.kernel(call.program, substeps)
                total += times * (cost["call"] + call.blocks * cost["block"])
        return total

    def _in_the_cache(self, inventory: Inventory, settings: Settings, rounds: float = 1.0) -> StepTime:
        """The kernels and the instructions, and nothing else."""
        routines = settings.evaluations * rounds * routine_seconds(inventory, self.rates())
        routines[:, [Routine.CLEAR, Routine.KEEP]] /= rounds
        devices = np.array([self.device_seconds(load, settings, rounds) for load in inventory.devices])
        serial_work = routines[:, right_side_routines(inventory.devices[0].iterates)].sum(axis=1)
        parts = routines[:, PART_ROUTINES].sum(axis=1)
        links = routines[:, LINK_ROUTINES].sum(axis=1)
        return StepTime(devices + serial_work, parts, links, float(routines[0, Routine.CUT]), 0.0)

    def mixing_seconds(self) -> float:
        """For each iterated port in each solve, beside its device's kernel."""

        def measure(trials: Trials) -> Entry:
            engine = trials.swinging_engine()
            measured = trials.stages(engine)
            inventory = inventory_of(engine)
            solves = engine.measurements().solves
            (load,) = inventory.devices
            bare = self._in_the_cache(inventory, engine.case.settings, solves / engine.case.settings.evaluations)
            waiting = engine.case.settings.evaluations * self.cache_curve(0)[0]["streamed byte"] * load.traffic
            mixing = float(measured[Stage.COMPONENTS] - bare.components[0] - waiting)
            return {"port": max(0.0, mixing) / solves / load.iterated_ports}

        return self._entry("mixing", measure)["port"]

    def overheads(self, exchanges: bool) -> Entry:
        """What the loop itself takes in each stage of a solve, for its timers above all."""

        def measure(trials: Trials) -> Entry:
            from coupling.timing.trials import TINY

            engine = trials.engine(TINY, 1 + exchanges)
            measured = trials.stages(engine)
            bare = self._in_the_cache(inventory_of(engine), self._own).stages()
            return {
                name: max(0.0, float(measured[Stage[name.upper()]]) - bare[name]) / self._own.evaluations
                for name in ("components", "network", "cut")
            }

        return self._entry(f"{self._kind} overheads {'torn' if exchanges else 'whole'}", measure)

    def _cache_point(self, rung: int) -> Entry:
        """How much slower a whole lattice of some size is than the sum of its pieces."""

        def measure(trials: Trials) -> Entry:
            growth = _GROWTH ** (0.5 if self.settings.network == "dense" else 1)
            engine = trials.engine(round(trials.middling * growth ** (rung - 1)))
            inventory = inventory_of(engine)
            solves = self._own.evaluations
            measured = trials.stages(engine)
            bare = self._in_the_cache(inventory, self._own)
            fixed = self.overheads(exchanges=False)
            waiting = (measured[Stage.COMPONENTS] - bare.components[0]) / solves - fixed["components"]
            factor = (measured[Stage.NETWORK] - solves * fixed["network"]) / bare.network[0]
            return {
                "bytes": next(inventory.bytes()),
                "network factor": max(0.1, float(factor)),
                "streamed byte": max(0.0, float(waiting)) / inventory.devices[0].traffic,
            }

        return self._entry(f"{self._kind} cache {rung}", measure)

    def cache_curve(self, size: float) -> list[Entry]:
        """Points from small lattices up to one of `size` bytes or more."""
        points = []
        for rung in itertools.count():
            points.append(self._cache_point(rung))
            if points[-1]["bytes"] >= min(size, LARGEST_BYTES / _GROWTH):
                break
        return points

    def cache_costs(self, sizes: Floats) -> tuple[Floats, Floats]:
        """The network's factor and a streamed byte's seconds, for ranks that hold so many bytes."""
        points = self.cache_curve(sizes.max())
        wanted = np.log(np.maximum(sizes, 1.0))
        known = np.log([point["bytes"] for point in points])
        factors, byte = ([point[name] for point in points] for name in ("network factor", "streamed byte"))
        return np.interp(wanted, known, factors), np.interp(wanted, known, byte)

    def steepness(self, size: float) -> float:
        """The power of its load that a rank's time follows: above 1 while it is outgrowing a cache."""
        if self.settings.network == "dense":
            return 1.0
        smaller, factor = self.cache_costs(np.array([0.9, 1.0]) * size)[0]
        return 1 + max(0.0, math.log(smaller / factor, 0.9))

    def graph_costs(self) -> Entry:
        """In a solve of a lattice of `buses`: the seconds of each unit of `fill_weights`, and of a cut branch."""

        def measure(trials: Trials) -> Entry:
            from coupling.timing.lattice import tiles

            dry_run = DryRun(case := trials.lattice(trials.middling))
            inventories = [dry_run.inventory(tiles(case, parts), 1) for parts in (1, 2)]
            whole, torn = (routine_seconds(each, self.rates())[0] for each in inventories)
            edges = np.column_stack([case.grid.branches.from_bus, case.grid.branches.to_bus])
            weights = fill_weights(case.own_buses, edges, self.settings).sum()
            links = np.count_nonzero(np.diff(tiles(case, 2)[edges]))
            return {
                "buses": case.own_buses,
                "bytes": next(inventories[0].bytes()),
                "weight": float(whole[PART_ROUTINES].sum() / weights),
                "link": float(torn[[*LINK_ROUTINES, Routine.CUT]].sum()) / links,
            }

        return self._entry(f"{self._kind} graph", measure)

    def step_time(self, inventory: Inventory, messages: Entry | None = None, rounds: float = SWINGING) -> StepTime:
        """Without output or events. Where currents are iterated, an evaluation takes `rounds` solves."""
        ranks = inventory.ranks
        evaluations = self.settings.evaluations
        iterates = inventory.devices[0].iterates
        rounds = rounds if iterates else 1.0
        bare = self._in_the_cache(inventory, self.settings, rounds)
        solves = evaluations * rounds
        factor, byte = self.cache_costs(np.array([*inventory.bytes()], dtype=float))
        fixed = self.overheads(ranks > 1 or inventory.links > 0)
        waiting = evaluations * byte * [load.traffic for load in inventory.devices]
        mixing = np.array([load.iterated_ports for load in inventory.devices]) * (iterates and self.mixing_seconds())
        # A dense product does so little with each value that it too waits for memory.
        products = 8 * solves * byte[:, None] * [each.tally[:, Operation.PRODUCT, 1] for each in inventory.networks]
        return StepTime(
            bare.components + waiting + solves * (mixing + fixed["components"]),
            factor * bare.network + solves * fixed["network"],
            factor * bare.links + products[:, LINK_ROUTINES].sum(axis=1) + solves * fixed["cut"],
            float(factor[0] * bare.central + products[0, Routine.CUT]),
            message_seconds(inventory, wires_of(messages), evaluations, rounds) if messages else 0.0,
        )
