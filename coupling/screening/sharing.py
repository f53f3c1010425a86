"""Spreads contingencies over the ranks, and over each rank's lanes. Cases run whole and untorn, with no messages."""

from __future__ import annotations

import functools
import gc
import pickle
import socket
import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from numba import cloudpickle

from coupling.cases.inputs import Inputs
from coupling.screening.contingencies import Contingency
from coupling.screening.findings import Row
from coupling.screening.trial import Terms, Trial
from gridtear_common.memory import has_memory
from simulator.case.case import Case
from simulator.domains.traits import traits_of
from simulator.runtime.rank_group import RankGroup

if TYPE_CHECKING:
    from simulator.lanes.convoy import Convoy

_LONGEST_ROUND = 2.0  # seconds of work, at most, that an interruption loses, beside the cases under way
_LONGEST_QUEUE = 2000
# Where lanes pay for being set up and compiled, and for those that stand empty at the end.
FEWEST_CASES = 24
LEAST_WORK = 2e8  # buses times steps times cases
FEWEST_BUSES = 100
# What a rank with lanes takes, as measured on 10,000 and 25,000 buses.
_BYTES_A_BUS = 40_000
_BYTES_A_JUDGED_BUS = 60_000
_BYTES_A_RELAY = 8_000


class Plan(NamedTuple):
    """It follows from the whole list, so that not even rounding depends on how that is shared out or resumed."""

    quiet_until: float
    has_lanes: bool


def _is_for_lanes(contingency: Contingency) -> bool:
    return not (contingency.changes or contingency.problem)


def _fits(bytes_a_rank: int, group: RankGroup) -> bool:
    """On every host, for the ranks that it has."""
    hosts = group.map(socket.gethostname, [()] * group.size)
    ranks = Counter(hosts)
    return all(group.map(has_memory, [(bytes_a_rank * ranks[host],) for host in hosts]))


def plan_for(case: Case, terms: Terms, contingencies: Sequence[Contingency], group: RankGroup) -> Plan:
    events = *terms.common, *(event for each in contingencies for event in each.events)
    cases = sum(map(_is_for_lanes, contingencies))
    work = case.own_buses * terms.until / case.settings.step * cases * (10 if terms.clearing_time else 1)
    pays = cases >= FEWEST_CASES and work >= LEAST_WORK and case.own_buses >= FEWEST_BUSES
    relays = sum(len(table) for table in case.tables if table.trace.orders)
    of_buses = case.own_buses * (_BYTES_A_JUDGED_BUS if terms.criteria.limits else _BYTES_A_BUS)
    quiet_until = min([terms.until, *(event.at for event in events)])
    has_waveforms = case.settings.hybrid or traits_of(case.settings.domain).has_history
    return Plan(quiet_until, pays and not has_waveforms and _fits(of_buses + _BYTES_A_RELAY * relays, group))


class Done(NamedTuple):
    """What a rank has made of a round."""

    rows: list[Row]
    begun: list[str]  # the contingencies that it has taken up, and will finish
    steps_in_lanes: int  # so far


class Trials:
    """One rank's."""

    def __init__(self, communicator: Any, packed_case: bytes, terms: Terms, plan: Plan) -> None:
        case, inputs = pickle.loads(packed_case)  # rank 0 has just packed it
        if inputs or plan.has_lanes:
            gc.freeze()  # so that collections pass over all that is loaded
        self._make_trial = functools.partial(Trial, case, inputs, terms, plan.quiet_until)
        self._convoy: Convoy[Row] | None = None
        self._in_lanes: dict[int, Trial] = {}
        self.warnings = (self._try_lanes(case) if plan.has_lanes else self._alone).warnings

    @functools.cached_property
    def _alone(self) -> Trial:
        return self._make_trial()

    def _try_lanes(self, case: Case) -> Trial:
        from simulator.lanes.convoy import Convoy

        convoy: Convoy[Row] = Convoy(case)
        first = self._make_trial(convoy.group(0))
        if convoy.set_up():
            self._convoy = convoy
            self._in_lanes[0] = first
        else:
            self._alone = first
        return first

    def work(self, queue: list[Contingency], seconds: float) -> Done:
        """A row at least, and as many more as end within the time. Cases in lanes stay under way for the next call."""
        deadline = time.perf_counter() + seconds
        convoy = self._convoy
        waiting = deque(queue)
        rows: list[Row] = []
        while not rows or time.perf_counter() < deadline:
            if waiting and not (convoy and _is_for_lanes(waiting[0])):
                rows.append(self._alone.row(waiting.popleft()))
            elif convoy and waiting and not convoy.has_results and (free := convoy.free_lanes):
                if free[0] not in self._in_lanes:
                    self._in_lanes[free[0]] = self._make_trial(convoy.group(free[0]))
                convoy.start(free[0], functools.partial(self._in_lanes[free[0]].row, waiting.popleft()))
            elif convoy and (ended := convoy.advance()):
                rows += ended
            else:
                break
        begun = [each.name for each in queue[: len(queue) - len(waiting)]]
        return Done(rows, begun, convoy.steps_together if convoy else 0)


class Screen:
    def __init__(self, case: Case, inputs: Inputs | None, terms: Terms, plan: Plan, group: RankGroup) -> None:
        """`inputs` are needed if any contingency has changes."""
        begun = time.perf_counter()
        self._ranks = group.size
        # By value, since only rank 0 has the files of the user's own models.
        self._each_rank = group.create(Trials, cloudpickle.dumps((case, inputs)), terms, plan)
        self.warnings = self._each_rank.own.warnings
        self.steps_in_lanes = 0
        self.starting_seconds = time.perf_counter() - begun

    def rounds(self, contingencies: list[Contingency]) -> Iterator[list[Row]]:
        """The rows of each round. Rounds shorten towards the end, so that the ranks finish together."""
        waiting = contingencies
        left = len(contingencies)
        ranks = self._ranks
        seconds = 0.0
        spent = 0.0
        while left:
            started = time.perf_counter()
            queues = [(waiting[rank::ranks][:_LONGEST_QUEUE], seconds) for rank in range(ranks)]
            shares = self._each_rank.call_each(Trials.work, queues)
            rows = [row for share in shares for row in share.rows]
            begun = {name for share in shares for name in share.begun}
            waiting = [each for each in waiting if each.name not in begun]
            left -= len(rows)
            self.steps_in_lanes = sum(share.steps_in_lanes for share in shares)
            spent += time.perf_counter() - started
            seconds = min(_LONGEST_ROUND, 0.7 * spent * left / (len(contingencies) - left))
            yield rows
