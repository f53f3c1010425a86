"""Who takes part in the loop: each sampler at each budget, the baselines, and two policies to measure them against."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any, NamedTuple

from coupling.studies.common.study import Row, Study
from coupling.studies.measuring.contenders import contenders, sampler_named
from partitioner import make_sampler
from partitioner.account import EMULATION, Account, active
from partitioner.baselines import BASELINES
from partitioner.samplers import CONTROLS
from partitioner.solver import quick_cycles

USUAL = ("annealer", "neal", "tabu", "exact", "emulated-qpu", *CONTROLS, "metis")
TOTAL = "total seconds"
NOMINAL = "nominal access seconds"
AFTER_A_SHIFT = "after a shift"
EXACT_SECONDS = 0.1  # at most, for one call to HiGHS; its own limit would outlast every run


class Clocked:
    """An emulated chip that counts its calls, and the time that the emulation takes, which is no QPU's."""

    def __init__(self, chip: Any) -> None:
        self._chip = chip
        self._spent: Counter[str] = Counter()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._chip, name)

    def sample(self, *arguments: Any, **options: Any) -> Any:
        begun = perf_counter()
        answer = self._chip.sample(*arguments, **options)
        self._spent.update({"calls": 1, "emulator seconds": perf_counter() - begun})
        return answer

    @contextmanager
    def charging(self, spent: Counter[str]) -> Iterator[None]:
        """Its reads cost nothing, so none is kept meanwhile: one that was reused would falsify a time."""
        folders = [(account, account.reads) for account in active()]
        for account, _ in folders:
            account.reads = None
        self._spent = spent
        try:
            with Account() as own:
                yield
            spent.update({NOMINAL: own.totals.get(EMULATION, {}).get("emulated_access_seconds", 0.0)})
        finally:
            self._spent = Counter()
            for account, folder in folders:
                account.reads = folder


class Entrant(NamedTuple):
    name: str  # of a sampler or a baseline
    budget: float | None = None  # the effort of each search
    sampler: Any = None
    policy: str = AFTER_A_SHIFT
    chip: Clocked | None = None

    def key(self) -> Row:
        return {"sampler": self.name, "budget": self.budget, "policy": self.policy, "emulated": self.chip is not None}


def label(row: Row) -> str:
    """Of the entrant that a row belongs to."""
    if row["policy"] == "never":
        return "no repartitioning"
    budget = f" at budget {row['budget']:g}" if row["budget"] else ""
    return row["sampler"] + budget + " under `auto`" * (row["policy"] == "auto")


def entrants_of(study: Study) -> list[Entrant]:
    """The controls always take part. `auto` gets the annealer, or `--sampler` if that is no emulation."""
    budgets = sorted(study.arguments.budgets)
    for less, more in itertools.pairwise(budgets):
        if quick_cycles(less) == quick_cycles(more):
            study.warn(f"budgets {less:g} and {more:g} are the same search, since passes are rounded up to whole ones")
    entrants = []
    automatic = Entrant("annealer", sampler="annealer", policy="auto")
    for name in dict.fromkeys([*contenders(study, USUAL), *CONTROLS]):
        if name in BASELINES:
            entrants.append(Entrant(name))
            continue
        sampler = sampler_named(study, name)
        chip = None
        if name == "exact" and "time_limit" not in sampler.options:
            sampler = make_sampler(sampler, time_limit=EXACT_SECONDS)
        elif getattr(sampler, "emulated", False):
            chip = sampler.child.child = Clocked(sampler.child.child)
        entrants += [Entrant(name, budget, sampler, chip=chip) for budget in budgets]
        if name == study.arguments.sampler and not chip:
            automatic = Entrant(name, sampler=sampler, policy="auto")
    return [*entrants, automatic, Entrant("none", policy="never")]
