"""The time of one step, from what each rank runs in it and what that costs on this machine.

The ranks exchange once in a solve. So a step takes as long as the busiest rank works, plus the central cut, which all
ranks sit out, plus the messages. In a hybrid run the two domains take turns, so their times add up.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from gridtear_common.arrays import Floats, Integers
from simulator.case.settings import Settings
from simulator.costs.inventory import Inventory
from simulator.network.messages import Wires, longest_chain
from simulator.network.routines import Routine
from simulator.runtime.devices import Call, Phase

PART_ROUTINES = [Routine.FORWARD, Routine.BACKWARD, Routine.CHANNELS]
LINK_ROUTINES = [Routine.TO_CUT, Routine.FROM_CUT]
# Currents that depend on the voltage are iterated. An evaluation then takes one solve at rest, and about this many
# on average in the ten or twenty seconds after a disturbance.
SWINGING = 1.3


class StepTime(NamedTuple):
    """Seconds in one step."""

    components: Floats  # for each rank, like the next two
    network: Floats
    links: Floats
    central: float
    communication: float
    output: float = 0.0
    events: float = 0.0  # their switchings, spread over the run's steps
    regions: tuple[StepTime, ...] = ()  # what they take meanwhile, in turns with the above and with each other

    @property
    def work(self) -> Floats:
        return self.components + self.network + self.links

    @property
    def idle(self) -> float:
        """Of the average rank, while it waits for the busiest."""
        return float(self.work.max() - self.work.mean()) + sum(each.idle for each in self.regions)

    @property
    def seconds(self) -> float:
        own = float(self.work.max()) + self.central + self.communication + self.output + self.events
        return own + sum(each.seconds for each in self.regions)

    def times(self, count: float, ranks: int) -> StepTime:
        """So many steps of one domain, among ranks of which the last may take no part."""
        by_rank = (count * np.pad(each, (0, ranks - len(each))) for each in self[:3])
        return StepTime._make([*by_rank, *(count * each for each in self[3:-1]), ()])

    def at_pace(self, paces: Floats) -> StepTime:
        """With each rank's core that many times as slow as when it was calibrated."""
        root = float(paces[0])
        return self._replace(
            components=paces * self.components,
            network=paces * self.network,
            links=paces * self.links,
            central=root * self.central,
            output=root * self.output,
            events=root * self.events,
            regions=tuple(each.at_pace(paces) for each in self.regions),
        )

    def stages(self) -> dict[str, float]:
        """For the average rank. They add up to `seconds`."""
        own = {
            "components": float(self.components.mean()),
            "network": float(self.network.mean()),
            "cut": float(self.links.mean()) + self.central,
            "idle": float(self.work.max() - self.work.mean()),
            "communication": self.communication,
            "output": self.output,
            "events": self.events,
        }
        others = [each.stages() for each in self.regions]
        return {name: seconds + sum(each[name] for each in others) for name, seconds in own.items()}


def spread_out(amounts: Floats, power: float) -> Floats:
    """Raised to a power about their mean."""
    mean = amounts.mean()
    return mean * (amounts / mean) ** power if mean else amounts


def calls_in_a_step(call: Call, settings: Settings, rounds: float) -> Iterator[tuple[int, float]]:
    """For each evaluation, the sub-steps that the call takes and how often it is made, with `rounds` solves in each."""
    duty = call.program.duty(settings.step, settings.evaluations)
    for evaluation in range(settings.evaluations):
        skips = evaluation < settings.evaluations - 1 and not call.program.predicts
        substeps = call.substeps if call.program.substepped and not skips else 0
        yield substeps, 1 + rounds if call.phase == Phase.ITERATED_FEED else duty  # before each solve, and after


def fill_weights(buses: int, edges: Integers, settings: Settings) -> Floats:
    """A guess at each bus's share of the factors, before any are made: meshes fill in, and chains do not."""
    if settings.network == "dense":
        return np.ones(buses)
    first, second = np.sort(edges[edges[:, 0] != edges[:, 1]], axis=1).T
    degree = np.bincount(np.concatenate(np.divmod(np.unique(first * buses + second), buses)), minlength=buses)
    return 0.3 + np.minimum(degree, 2) + 1.5 * np.maximum(degree - 2, 0)


def right_side_routines(iterates: bool) -> list[Routine]:
    """Those that prepare the right-hand side, which the timers count among the components."""
    solving = [*PART_ROUTINES, *LINK_ROUTINES, Routine.CUT, Routine.COMPLETE]
    return [routine for routine in Routine if routine not in solving] if iterates else [Routine.CLEAR]


def routine_seconds(inventory: Inventory, rates: Floats) -> Floats:
    """(ranks, routines), for one call of each. `rates` is (operations, 2): an instruction, and a unit of its size."""
    return np.array([(network.tally * rates).sum(axis=(1, 2)) for network in inventory.networks])


def wires_of(messages: Mapping[str, float]) -> Wires:
    return Wires(messages["latency"], messages["double"])


def message_seconds(inventory: Inventory, wires: Wires, evaluations: int, rounds: float = 1.0) -> float:
    """In a step: the longest chain of each exchange, with `rounds` solves in each evaluation."""
    cut, reduction, channels = (
        longest_chain(each, wires) for each in zip(*(network.exchanges for network in inventory.networks), strict=True)
    )
    return evaluations * (rounds * (cut + reduction * inventory.devices[0].iterates) + channels)
