"""A sampler with its options fixed, and what the multilevel search should know about it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import dimod

from gridtear_common.errors import InputError, unknown
from partitioner.account import Account, afford, charge, charging, pay, tell_estimate

# The QUBOs, reads and starts of the emulated QPU, which the controls get too.
SMALL_QUBO = 20  # far below the largest clique: short chains give better samples
PARALLEL_QUBOS = 16
USUAL_READS = 100
FREE_STARTS = 40
_OWN_OPTIONS = ("largest_qubo", "parallel_qubos", "qpu_seconds", "keep_reads")
_TOTALS = ("broken_chains", "chains_read", "embedding_seconds", "annealing_seconds", "emulated_annealing_seconds")


@dataclass(eq=False)
class Preset(dimod.Sampler):
    """Calls `child` with `options`, unless the call gives others, and counts each call."""

    child: Any
    name: str
    options: Mapping[str, Any] = field(default_factory=dict)
    whole: int = 64  # the largest graph that is sampled in one piece
    window: int = 64  # how many variables the QUBOs of a larger graph get
    starts: int = 24  # the most cycles from nothing that a bisection gets
    thorough: bool = False  # one call does as well as many
    parallel: int = 1  # the most QUBOs that it is given at once
    accounts: tuple[Account, ...] = ()  # charged for every call, beside those that are active
    _last_seconds: float = field(default=0.0, init=False, repr=False)

    @classmethod
    def of(cls, sampler: Any) -> Preset:
        if isinstance(sampler, Preset):
            return sampler
        known = getattr(sampler, "preset", None)
        if known is not None:
            return known()
        if isinstance(sampler, dimod.ExactSolver):  # lists every assignment
            return cls(sampler, "ExactSolver", whole=16, window=12, thorough=True)
        reads = {"num_reads": 10} if "num_reads" in getattr(sampler, "parameters", {}) else {}
        return cls(sampler, type(sampler).__name__, reads)

    def with_options(self, options: Mapping[str, Any]) -> Preset:
        for name in options:
            if name not in _OWN_OPTIONS and name not in self.parameters:
                raise unknown(f"option of the sampler {self.name}:", name, [*self.parameters, *_OWN_OPTIONS])
        check_counts(
            **{name: options[name] for name in ("num_reads", "num_sweeps", "parallel_qubos") if name in options}
        )
        merged = {**self.options, **options}
        largest, parallel, seconds, reads = (merged.pop(name, None) for name in _OWN_OPTIONS)
        changed = replace(self, options=merged, parallel=parallel or self.parallel)
        if seconds is not None or reads is not None:
            changed.accounts += (Account(seconds, reads, lasting=True),)
        if largest is None:
            return changed
        if not isinstance(largest, int) or largest < 4:
            raise InputError(f"largest_qubo must be a whole number of at least 4, not {largest!r}")
        return replace(changed, whole=largest, window=largest)

    def close(self) -> None:
        if hasattr(self.child, "close"):
            self.child.close()

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(getattr(self.child, "parameters", {}))

    @property
    def properties(self) -> dict[str, Any]:
        return dict(getattr(self.child, "properties", {}))

    @property
    def emulated(self) -> bool:
        return bool(self.properties.get("emulated"))

    @property
    def shares_calls(self) -> bool:
        """Whether several QUBOs can go in one call."""
        return hasattr(self.child, "sample_each")

    def at_once(self, variables: int) -> int:
        """How many QUBOs of this size it gets at a time."""
        return self.child.room(variables, self.parallel, **self.options) if self.shares_calls else self.parallel

    def call_seconds(self, variables: int, count: int = 1) -> float:
        """What a call with `count` QUBOs should cost in paid time: 0 for a sampler that is free, or does not say."""
        estimate = getattr(self.child, "call_seconds", None)
        return estimate(variables, count, **self.options) if estimate else 0.0

    def sample(self, bqm: dimod.BinaryQuadraticModel, **parameters: Any) -> dimod.SampleSet:
        with charging(*self.accounts):
            if hasattr(self.child, "call_seconds"):
                seconds = self.child.call_seconds(bqm.num_variables, 1, **{**self.options, **parameters})
                tell_estimate(self.name, 1, seconds)
            afford(self.name, self._last_seconds)
            samples = self._call(self.child.sample, bqm, parameters)
            # A QPU behind the user's own composite says what a call took only afterwards.
            if not hasattr(self.child, "call_seconds") and "qpu_access_time" in samples.info.get("timing", {}):
                self._last_seconds = samples.info["timing"]["qpu_access_time"] / 1e6
                pay(self.name, self._last_seconds, qpu_access_seconds=self._last_seconds)
        self._count([bqm], [samples], samples.info)
        return samples

    def sample_each(
        self, models: Sequence[dimod.BinaryQuadraticModel], states: Sequence[Any] | None, **parameters: Any
    ) -> list[dimod.SampleSet]:
        """For a sampler that `shares_calls`. Each of `states` gives a model's present spins, for a reverse anneal."""
        with charging(*self.accounts):
            answers, info = self._call(self.child.sample_each, models, {**parameters, "initial_states": states})
        self._count(models, answers, info)
        return list(answers)

    def count(self, **amounts: Any) -> None:
        with charging(*self.accounts):
            charge(self.name, **amounts)

    def _count(self, models: Sequence[Any], answers: Sequence[Any], info: Mapping[str, Any]) -> None:
        reads = sum(int(samples.record.num_occurrences.sum()) for samples in answers)
        self.count(calls=1, reads=reads, largest_qubo=max(model.num_variables for model in models))
        self.count(**{name: info[name] for name in _TOTALS if name in info})
        if self.shares_calls:
            self.count(qubos=len(models))

    def _call(self, method: Any, problem: Any, parameters: Mapping[str, Any]) -> Any:
        try:
            return method(problem, **{**self.options, **parameters})
        except (TypeError, ValueError) as error:
            if isinstance(error, InputError) or not self.options:
                raise
            raise InputError(
                f"the sampler {self.name} failed with the options {dict(self.options)}: {error}"
            ) from error


def check_counts(**counts: Any) -> None:
    for name, count in counts.items():
        if not isinstance(count, Integral) or count < 1:
            raise InputError(f"{name} must be a whole number of at least 1, not {count!r}")
