"""Rank 0 leads and the other ranks serve it, so that all but the time loop is the code of one process."""

from __future__ import annotations

import itertools
import sys
import time
import weakref
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

from gridtear_common.errors import ComputationError, GridtearError

Result = TypeVar("Result")
Member = TypeVar("Member")
_TAG = 2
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


class RankGroup:
    """The ranks of an mpi4py communicator, or with none, this process alone."""

    def __init__(self, communicator: Any = None) -> None:
        self.communicator: Any = communicator.Dup() if communicator is not None and communicator.size > 1 else None
        self.rank: int = self.communicator.rank if self.communicator else 0
        self.size: int = self.communicator.size if self.communicator else 1
        self._leading = False
        self._members: dict[int, Any] = {}
        self._keys = itertools.count()
        self._released: list[int] = []

    def lead(self, function: Callable[[], Result]) -> Result:
        """Every rank calls this. Rank 0 runs the function while the others serve it; all get its result or error."""
        if self.size == 1 or self._leading:
            return function()
        if self.rank:
            return self._serve()
        self._leading = True
        try:
            result = function()
            self._send_all(None, [result] * self.size)
        except BaseException as error:
            self._send_all(None, [_Failure(error, 0)] * self.size)
            raise
        finally:
            self._leading = False
        return result

    def map(self, function: Callable[..., Result], arguments: Sequence[tuple[Any, ...]]) -> list[Result]:
        """Call a module's function on every rank at once, each with its own arguments."""
        return self.order(None, function, arguments)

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
        if self.size > 1 and not self._leading:
            raise RuntimeError("work for several ranks must be started within RankGroup.lead()")
        released = [self._released.pop() for _ in range(len(self._released))]
        self._send_all((key, function, together, released), arguments)
        try:
            results = [self._execute(key, function, together, released, arguments[0])]
        finally:
            replies = [self._receive(rank) for rank in range(1, self.size)]
        for reply in replies:
            if isinstance(reply, _Failure):
                raise reply.error()
        return results + replies

    def _send_all(self, order: Any, arguments: Sequence[Any]) -> None:
        for rank in range(1, self.size):
            self.communicator.send((order, arguments[rank]), rank, _TAG)

    def _receive(self, rank: int) -> Any:
        patient_from = time.perf_counter() + _EAGER_SECONDS
        while not self.communicator.Iprobe(rank, _TAG):
            if time.perf_counter() > patient_from:
                time.sleep(_NAP_SECONDS)
        return self.communicator.recv(source=rank, tag=_TAG)

    def _execute(
        self, key: int | None, function: Callable[..., Any], together: bool, released: list[int], arguments: Any
    ) -> Any:
        for gone in released:
            self._members.pop(gone, None)
        if key is None:
            return function(*arguments)
        if key not in self._members:
            self._members[key] = function(self.communicator, *arguments)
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

    def _serve(self) -> Any:
        while True:
            try:
                order, arguments = self._receive(0)
                if order is not None:
                    self.communicator.send(self._reply(order, arguments), 0, _TAG)
                    continue
            except Exception as error:  # rank 0 cannot be told, and would wait for ever
                self._abort(error)
            if isinstance(arguments, _Failure):
                raise arguments.error()
            return arguments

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

    def call_each(
        self, method: Callable[..., Result], arguments: Sequence[tuple[Any, ...]], together: bool = False
    ) -> list[Result]:
        """`together` is for a method in which the ranks wait for each other: if it fails on one, the job is ended."""
        return self._group.order(self._key, method, arguments, together)

    def call(self, method: Callable[..., Result], *arguments: Any) -> list[Result]:
        return self.call_each(method, [arguments] * self._group.size)
