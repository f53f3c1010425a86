"""What samplers were asked for, and how much of a QPU's time they may take.

A sampler charges each call, as it makes it, to every account that is active. So a search, a run and a study each
get their own totals, whichever way the call was reached.
"""

from __future__ import annotations

import logging
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from gridtear_common.errors import ComputationError, InputError
from gridtear_common.words import counted
from partitioner.split import Split

EMULATION = "emulated-qpu"
KEPT_READS = "reads-*.npz"
_LIMITED = "qpu_seconds cut the search short"
_ACTIVE: ContextVar[tuple[Account, ...]] = ContextVar("accounts", default=())


class FirmLimit(Exception):
    """A call would have passed a firm limit. It is no `GridtearError`, which a run outlives when it splits again."""


class OutOfTime(ComputationError):
    """A call was not sent, since it would have passed a limit. A search then gives what it has."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name  # of the sampler


class Account:
    """As a context, it is active within, and then closes the samplers that were opened by name there."""

    def __init__(
        self,
        qpu_seconds: float | None = None,
        reads: str | Path | None = None,
        firm: bool = False,
        lasting: bool = False,
    ) -> None:
        """Raw `reads` are kept in that folder. At a `firm` limit a search fails, rather than give what it has.

        A `lasting` account serves many pieces of work, each of which is estimated on its own.
        """
        if qpu_seconds is not None and not (
            isinstance(qpu_seconds, Real) and not isinstance(qpu_seconds, bool) and 0 < qpu_seconds < math.inf
        ):
            raise InputError(f"qpu_seconds must be a number of seconds above 0, not {qpu_seconds!r}")
        if not isinstance(reads, str | Path | None):
            raise InputError(f"keep_reads must name a folder, not {reads!r}")
        self.limit = qpu_seconds
        self.reads = None if reads is None else Path(reads)
        self.firm = firm
        self.lasting = lasting
        self.totals: dict[str, dict[str, Any]] = {}  # for each sampler's name
        self.spent: dict[str, float] = {}  # against the limit, by each sampler that is paid for
        self.asked: Counter[str] = Counter()  # how often each request for kept reads has come
        self.refinements = 0
        self.opened: list[Any] = []
        self.has_told = False

    def __enter__(self) -> Account:
        self._token = _ACTIVE.set((*active(), self))
        return self

    def __exit__(self, *_: object) -> None:
        _ACTIVE.reset(self._token)
        self.close()

    def close(self) -> None:
        while self.opened:
            sampler = self.opened.pop()
            try:
                sampler.close()
            except Exception as error:  # what has been paid for must not be lost over this
                logging.getLogger("gridtear").warning("the sampler %s did not close: %s", sampler.name, error)

    def left(self, name: str) -> float:
        """The seconds that this sampler may still take. Beside a real QPU, the limit is not the emulation's."""
        if self.limit is None or (name == EMULATION and any(each.name in ("qpu", "hybrid") for each in self.opened)):
            return math.inf
        return self.limit - self.spent.get(name, 0.0)

    def added_to(self, report: Mapping[str, Any]) -> dict[str, Any]:
        """A sampler's report, with all that it was charged here."""
        return {**report, **self.totals.get(report.get("sampler", ""), {})}

    def stamped(self, split: Split) -> Split:
        sampling = self.added_to(split.sampling)
        kept = (warning for warning in split.warnings if not warning.startswith(_LIMITED))
        return replace(split, sampling=sampling, warnings=(*kept, *limit_warnings(sampling)))

    def idle_warnings(self) -> list[str]:
        return [] if self.limit is None or self.spent else ["qpu_seconds had no effect: no call went to a QPU"]


def active() -> tuple[Account, ...]:
    return _ACTIVE.get()


@contextmanager
def charging(*accounts: Account) -> Iterator[None]:
    token = _ACTIVE.set(tuple(dict.fromkeys((*active(), *accounts))))
    try:
        yield
    finally:
        _ACTIVE.reset(token)


def charge(name: str, **amounts: Any) -> None:
    for account in active():
        totals = account.totals.setdefault(name, {})
        for key, amount in amounts.items():
            before = totals.get(key, 0)
            totals[key] = max(before, amount) if key in ("largest_qubo", "limited") else before + amount


def pay(name: str, seconds: float, **amounts: Any) -> None:
    """Charge what also counts against limits."""
    charge(name, **amounts)
    for account in active():
        account.spent[name] = account.spent.get(name, 0.0) + seconds


def seconds_left(name: str, firm_too: bool = True) -> float:
    return min((account.left(name) for account in active() if firm_too or not account.firm), default=math.inf)


def afford(name: str, seconds: float) -> None:
    """Before a call that should take this long."""
    if not seconds or seconds <= seconds_left(name):
        return
    pay(name, 0.0, limited=True)
    tightest = min(active(), key=lambda account: account.left(name))
    problem = (
        f"qpu_seconds is {tightest.limit:g}, of which {max(tightest.left(name), 0):.3g} s are left, "
        f"but the next call to {name} needs {seconds:.3g} s"
    )
    raise FirmLimit(problem) if tightest.firm else OutOfTime(problem, name)


def expect_refinements(count: int) -> None:
    """For the estimate: up to so many searches from a given split will follow the next search."""
    if active():
        active()[-1].refinements = count


def tell_estimate(name: str, calls: float, each: float, refining: float = 0.0) -> None:
    """Before the first call: how many are to come, of `each` seconds. A later refinement takes `refining` calls."""
    # The emulation costs nothing, so once is enough even for a study.
    accounts = [account for account in active() if name == EMULATION or not account.lasting]
    if any(account.has_told for account in accounts):
        return
    for account in accounts:
        account.has_told = True
    count = max(1, round(calls))
    unit = "nominal access time" if name == EMULATION else "the service's time" if name == "hybrid" else "access time"
    told = f"{name} will get about {counted(count, 'call')}, for about {count * each:.3g} s of {unit}"
    if refinements := max((account.refinements for account in accounts), default=0):
        more = round(refinements * refining)
        told += f", and up to {more:,} more ({more * each:.3g} s) if the split needs correcting"
    if any(account.firm for account in active()):
        told = f"for one point of the study, {told}"
    left = seconds_left(name)
    told += "; --qpu-seconds sets a limit" if left == math.inf else f"; the limit leaves {max(left, 0):.3g} s"
    logging.getLogger("gridtear").warning("%s", told)


def limit_warnings(sampling: Any) -> list[str]:
    if not sampling.get("limited"):
        return []
    told = f"{_LIMITED}, after {counted(sampling.get('calls', 0), 'call')}: the split is the best so far"
    if unsampled := sampling.get("unsampled_bisections"):
        told += f", and the classical annealer made {unsampled:,} of its bisections"
    return [told]
