"""Rank 0 leads and the other ranks serve it, so that all but the time loop is the code of one process."""

from __future__ import annotations

import functools
import itertools
import pickle
import sys
import time
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from gridtear_common.errors import ComputationError, GridtearError

Result = TypeVar("Result")
Member = TypeVar("Member")
_ORDER = 2  # tags, like the next
_REPLY = 3
_FAN = 4  # ranks to which one passes on an order that is the same for all
_EAGER_SECONDS = 0.02  # a rank that has waited so long for rank 0 stops spinning
_NAP_SECONDS = 0.0002


class _Failure:
    """An error on its way to another rank. One that gridtear did not raise on purpose travels as text."""

    def __init__(self, error: BaseException, rank: int) -> None:
        if not isinstance(error, GridtearError | KeyboardInterrupt):
            cause = "out of memory" if isinstance(error, MemoryError) else f"{type(error).__name__}: {error}"
            error = ComputationError(f"rank {rank} failed: {cause}")
        self._parts = type(error), error.args, vars(error)

    def error(self) -> BaseException:
        kind, arguments, attributes = self._parts
        error = kind.__new__(kind)
        error.args = arguments
        vars(error).update(attributes)
        return error


def _unless_failed(replies: dict[int, Any]) -> dict[int, Any]:
    if failed := [rank for rank, reply in replies.items() if isinstance(reply, _Failure)]:
        raise replies[min(failed)].error()
    return replies


class _Errand(NamedTuple):
    """An order for one rank, which keeps the outcome under the key until it is asked for it."""

    key: int
    function: Callable[..., Any]


class Held(NamedTuple):
    """In an argument of `create`: stands for the object that each rank has of an earlier one."""

    key: int


def _itself(outcome: Result) -> Result:
    return outcome


def _in_turn(function: Callable[..., Result], jobs: Sequence[tuple[Any, ...]]) -> list[Result]:
    return [function(*arguments) for arguments in jobs]


class RankGroup:
    """The ranks of an mpi4py communicator, or with none, this process alone."""

    _held: ClassVar[list[BaseException] | None] = None  # a list while ranks wait for each other within an order

    def __init__(self, communicator: Any = None) -> None:
        self.communicator: Any = communicator.Dup() if communicator is not None and communicator.size > 1 else None
        self.rank: int = self.communicator.rank if self.communicator else 0
        self.size: int = self.communicator.size if self.communicator else 1
        self._leading = False
        self._members: dict[int, Any] = {}
        self._keys = itertools.count()
        self._released: list[int] = []
        self._sending: list[Any] = []

    @staticmethod
    def interrupt(error: BaseException) -> None:
        """For a signal's handler. Raised while the ranks wait for each other, it would end the job, so it waits too."""
        if RankGroup._held is None:
            raise error
        RankGroup._held.append(error)

    def lead(self, function: Callable[[], Result], chores: Iterable[Callable[[], object]] = ()) -> Result:
        """Every rank calls this. Rank 0 runs the function while the others serve it; all get its result or error.

        They do the `chores`, one at a time, whenever no order waits.
        """
        if self.size == 1 or self._leading:
            return function()
        if self.rank:
            return self._serve(iter(chores))
        self._leading = True
        try:
            result = function()
            self._send_all(None, [result] * self.size)
        except BaseException as error:
            self._send_all(None, [_Failure(error, 0)] * self.size)
            raise
        finally:
            self._leading = False
            self._finish_sending()
        return result

    def map(self, function: Callable[..., Result], arguments: Sequence[tuple[Any, ...]]) -> list[Result]:
        """Call a module's function on every rank at once, each with its own arguments."""
        return self.order(None, function, arguments)

    def spread(self, function: Callable[..., Result], jobs: Sequence[tuple[Any, ...]]) -> list[Result]:
        """Call a module's function once for each job, which the ranks share out. The results keep the jobs' order."""
        if len(jobs) < 2:
            return _in_turn(function, jobs)
        shares = self.map(_in_turn, [(function, jobs[rank :: self.size]) for rank in range(self.size)])
        return [shares[job % self.size][job // self.size] for job in range(len(jobs))]

    def delegate(self, function: Callable[..., Result], *arguments: Any) -> Callable[[], Result]:
        """Have rank 1 call a module's function while this one goes on. Calling what this returns gives the result.

        A lone process makes the call only then.
        """
        if self.size == 1:
            return functools.partial(function, *arguments)
        self._check_leading()
        key = next(self._keys)
        self._sending.append(self.communicator.isend((_Errand(key, function), arguments), 1, _ORDER))  # it may be busy

        def collect() -> Any:
            self._check_leading()
            self._finish_sending()
            self.communicator.send(((key, _itself, False, []), ()), 1, _ORDER)
            return _unless_failed(self._replies(range(1, 2))).get(1)

        weakref.finalize(collect, self._released.append, key)
        return collect

    def create(self, kind: Callable[..., Member], *arguments: Any) -> PerRank[Member]:
        """Make one object on every rank, as kind(communicator, *arguments)."""
        key = next(self._keys)
        self.order(key, kind, [arguments] * self.size)
        ranks_objects: PerRank[Member] = PerRank(self, key, self._members[key])
        weakref.finalize(ranks_objects, self._released.append, key)
        return ranks_objects

    def order(
        self,
        key: int | None,
        function: Callable[..., Any],
        arguments: Sequence[tuple[Any, ...]],
        together: bool = False,
    ) -> list[Any]:
        self._check_leading()
        released = [self._released.pop() for _ in range(len(self._released))]
        order = key, function, together, released
        held = RankGroup._held = list[BaseException]() if together and self.size > 1 else None
        try:
            asked = self._send_all(order, arguments)
            try:
                result = self._execute(*order, arguments[0])
            finally:
                replies = self._replies(asked)
        finally:
            RankGroup._held = None
        if held:
            raise held[0]
        return [result, *map(_unless_failed(replies).get, range(1, self.size))]

    def _finish_sending(self) -> None:
        while self._sending:
            self._sending.pop().wait()

    def _check_leading(self) -> None:
        if self.size > 1 and not self._leading:
            raise RuntimeError("work for several ranks must be started within RankGroup.lead()")

    def _send_all(self, order: Any, arguments: Sequence[Any]) -> range:
        """Returns the ranks that will reply. Rank 0's own arguments never travel."""
        if self.size > _FAN + 1 and all(each is arguments[1] for each in arguments[2:]):
            return self._pass_on(pickle.dumps((order, arguments[1]), pickle.HIGHEST_PROTOCOL))
        for rank in range(1, self.size):
            self.communicator.send((order, arguments[rank]), rank, _ORDER)
        return range(1, self.size)

    def _pass_on(self, message: bytes) -> range:
        """Down a tree, up which the replies come back, so that no rank deals with more than a few."""
        beneath = range(_FAN * self.rank + 1, min(_FAN * (self.rank + 1) + 1, self.size))
        for rank in beneath:
            self.communicator.send(message, rank, _ORDER)
        return beneath

    def _replies(self, asked: range) -> dict[int, Any]:
        """By rank, of these and of all beneath them. One of None is left out."""
        replies: dict[int, Any] = {}
        for rank in asked:
            replies |= self._receive(source=rank, tag=_REPLY)
        return replies

    def _receive(self, **envelope: int) -> Any:
        patient_from = time.perf_counter() + _EAGER_SECONDS
        while not self.communicator.Iprobe(**envelope):
            if time.perf_counter() > patient_from:
                time.sleep(_NAP_SECONDS)
        return self.communicator.recv(**envelope)

    def _execute(
        self, key: int | None, function: Callable[..., Any], together: bool, released: list[int], arguments: Any
    ) -> Any:
        for gone in released:
            self._members.pop(gone, None)
        if key is None:
            return function(*arguments)
        if key not in self._members:
            own = (self._members[each.key] if isinstance(each, Held) else each for each in arguments)
            self._members[key] = function(self.communicator, *own)
            return None
        try:
            return function(self._members[key], *arguments)
        except Exception as error:
            if together and self.size > 1:  # the others are waiting for this rank, in compiled code
                self._abort(error)
            raise

    def _abort(self, error: BaseException) -> None:
        print(f"gridtear: error: {_Failure(error, self.rank).error()}", file=sys.stderr, flush=True)
        self.communicator.Abort(ComputationError.exit_status)

    def _serve(self, chores: Iterator[Callable[[], object]]) -> Any:
        while True:
            try:
                while not self._has_order() and (chore := next(chores, None)):
                    chore()
                message = self._receive(tag=_ORDER)
                asked, asker = range(0), 0
                if isinstance(message, bytes):
                    asked, asker = self._pass_on(message), (self.rank - 1) // _FAN
                    message = pickle.loads(message)
                order, arguments = message
                if isinstance(order, _Errand):
                    self._members[order.key] = self._reply((None, order.function, False, []), arguments)
                    continue
                if order is not None:
                    reply = self._reply(order, arguments)
                    replies = self._replies(asked) | ({} if reply is None else {self.rank: reply})
                    self.communicator.send(replies, asker, _REPLY)
                    continue
            except Exception as error:  # rank 0 cannot be told, and would wait for ever
                self._abort(error)
            if isinstance(arguments, _Failure):
                raise arguments.error()
            return arguments

    def _has_order(self) -> bool:
        # The first probe may only fetch what has come.
        return bool(self.communicator.Iprobe(tag=_ORDER) or self.communicator.Iprobe(tag=_ORDER))

    def _reply(self, order: tuple[Any, ...], arguments: Any) -> Any:
        try:
            return self._execute(*order, arguments)  # type: ignore[call-arg]
        except Exception as error:
            return _Failure(error, self.rank)


class PerRank(Generic[Member]):
    """One object on each rank. Its methods return a list of results, by rank."""

    def __init__(self, group: RankGroup, key: int, own: Member) -> None:
        self._group = group
        self._key = key
        self.own = own
        self.held = Held(key)

    def call_each(
        self, method: Callable[..., Result], arguments: Sequence[tuple[Any, ...]], together: bool = False
    ) -> list[Result]:
        """`together` is for a method in which the ranks wait for each other: if it fails on one, the job is ended."""
        return self._group.order(self._key, method, arguments, together)

    def call(self, method: Callable[..., Result], *arguments: Any) -> list[Result]:
        return self.call_each(method, [arguments] * self._group.size)
