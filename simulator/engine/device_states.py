"""Rank 0's copy of every device's memory, and how that is dealt out to the ranks.

All that a device remembers is in its column of a table. So moving a bus to another rank and resuming from a checkpoint
are one mechanism: collect the columns, and deal them out again.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from gridtear_common.arrays import Array, Booleans, Floats, Integers
from gridtear_common.errors import InputError
from gridtear_common.words import every
from simulator.case.case import Case
from simulator.case.tables import Table
from simulator.kernels.program import DIVERGED, Program
from simulator.runtime.devices import FED_PORT, READ_PORT, DeviceGroup, Phase, Programs


class DeviceStates:
    def __init__(self, case: Case, ports: Callable[[int, str], Integers]) -> None:
        self._case = case
        self._ports = ports
        self.values = [table.values.copy() for table in case.tables]
        self.count = sum(map(len, case.tables))
        self.iterates = any(table.plan.iterated for table in case.tables)
        self.programs: Programs = {
            (number, substeps): _programs(table, substeps)
            for number, table in enumerate(case.tables)
            for substeps in set(table.substeps.tolist())
        }
        self._wiring = [_wiring(case, table) for table in case.tables]
        self.warnings: list[str] = []

    def deal(self, bus_rank: Integers, ranks: int, running: Booleans) -> list[list[DeviceGroup]]:
        """Each rank's share. `running` is for each unit."""
        shares: list[list[DeviceGroup]] = [[] for _ in range(ranks)]
        for number, table in enumerate(self._case.tables):
            sources, source_rows = self._wiring[number]
            for index, (role, name) in enumerate(table.plan.indexes):
                if role != "input":  # a port may depend on the split
                    sources[index] = self._ports(number, name)
            runs = running[table.unit]
            kind = table.substeps * ranks + bus_rank[table.bus]
            order = np.argsort(2 * kind + ~runs, kind="stable")
            counts = np.bincount(kind)
            ends = counts.cumsum()
            for each in counts.nonzero()[0].tolist():
                places = order[ends[each] - counts[each] : ends[each]]
                substeps, rank = divmod(each, ranks)
                columns = self.values[number].take(places, 1), sources.take(places, 1), source_rows.take(places, 1)
                head = number, places, table.first, int(np.count_nonzero(runs[places])), substeps
                shares[rank].append(DeviceGroup(*head, self.programs[number, substeps], *columns, table.duty))
        return shares

    def _named_rows(self) -> Iterator[tuple[Table, str, str, Floats]]:
        """Views of the rows that change, under names that do not depend on how a kernel lays them out."""
        for table, values in zip(self._case.tables, self.values, strict=True):
            for key, row in table.plan.rows.items():
                yield table, f"{table.plan.name}/{table.unit[0]}/", key, values[row]

    def snapshot(self) -> dict[str, Array]:
        return {prefix + key: row.copy() for _, prefix, key, row in self._named_rows()}

    def reset(self) -> None:
        for table, values in zip(self._case.tables, self.values, strict=True):
            values[:] = table.values

    def restore(self, snapshot: Mapping[str, Array]) -> None:
        """A row that a model has gained since keeps its value of the start, and one that it has lost is passed over."""
        held = {"/".join(name.split("/")[:2]) + "/" for name in snapshot}
        new = []
        for table, prefix, key, row in self._named_rows():
            saved = snapshot.get(prefix + key)
            if table.model.kind == "meter" and (saved is None or saved.shape != row.shape):
                continue
            if prefix not in held or (saved is not None and saved.shape != row.shape):
                raise InputError(f"the saved state is not of this case: it lacks {prefix + key!r}")
            if saved is not None:
                row[:] = saved
            elif key.startswith(("state:", "memory:")):
                new.append(f"{key.partition(':')[2]} of {table.plan.name}")
        if new:
            problem = "models have gained states since the checkpoint, which go on from their values at 0 s"
            self.warnings.append(f"{problem}, so a fresh run would differ for a while: {every(new)}")

    def least_accurate(self, running: Booleans) -> str:
        """Names the device whose error was largest when it was last watched."""
        worst = -1.0, "the network"
        for table, values in zip(self._case.tables, self.values, strict=True):
            if table.trace.states:
                errors = values[table.plan.error_row] * running[table.unit]
                worst = max(worst, (errors.max(), self._name(table, int(errors.argmax()))))
        return worst[1]

    def _name(self, table: Table, place: int) -> str:
        return f"{table.plan.name} at {self._case.units.label(table.unit[place])}"

    def first_diverged(self) -> str:
        """Names the device that went first, as far as one step can tell: controllers run before their sources."""
        pairs = zip(self._case.tables, self.values, strict=True)
        for table, values in sorted(pairs, key=lambda pair: pair[0].model.order or np.inf):
            if names := list(table.trace.states):
                sizes = np.nan_to_num(np.abs(values[[table.plan.rows[f"state:{name}"] for name in names]]), nan=np.inf)
                if (np.minimum(sizes, DIVERGED).sum(axis=0) >= DIVERGED).any():
                    state, device = np.unravel_index(np.argmax(sizes), sizes.shape)
                    return f"{self._name(table, int(device))} (state {names[state]!r})"
        return "the network"


def _wiring(case: Case, table: Table) -> tuple[Integers, Integers]:
    """The source of each index, and its row there. Those of ports are left to be filled in."""
    sources, rows = np.zeros((2, len(table.plan.indexes), len(table)), dtype=np.int32)
    for index, (kind, name) in enumerate(table.plan.indexes):
        if kind == "input":
            units, signal = table.units_for(name)
            wire = case.wires[signal]
            sources[index] = wire.device[units]
            rows[index] = np.maximum(wire.row[units], 0)
        else:
            rows[index] = FED_PORT if kind == "feed" else READ_PORT
    return sources, rows


def _programs(table: Table, substeps: int) -> list[tuple[Phase, float, Program]]:
    """Each with its turn: sources observe first and advance last."""
    plan = table.plan
    programs = (
        (Phase.ITERATED_FEED if plan.iterated else Phase.FEED, 0, plan.feed),
        (Phase.EVALUATE, -np.inf, plan.observe),
        (Phase.EVALUATE, table.model.order or np.inf, plan.advancing(substeps)),
    )
    return [(phase, turn, program) for phase, turn, program in programs if program]
