"""Samplers by name. Each is a `dimod.Sampler`, whose module is imported only when it is asked for."""

from __future__ import annotations

import inspect
from dataclasses import replace
from importlib import import_module
from typing import Any

from gridtear_common.errors import InputError, unknown
from partitioner.account import Account, active, charging

# name: the module and what makes it there
SAMPLERS = {
    "annealer": ("annealer", "StructuredAnnealer"),
    "neal": ("ocean", "neal"),
    "tabu": ("ocean", "tabu"),
    "sqa": ("ocean", "SimulatedQuantumAnnealer"),
    "exact": ("exact", "ExactSampler"),
    "hybrid": ("ocean", "hybrid"),
    "qpu": ("ocean", "qpu"),
    "emulated-qpu": ("ocean", "emulated_qpu"),
    "steepest-descent": ("ocean", "steepest_descent"),
    "random": ("ocean", "random"),
}
CONTROLS = ("steepest-descent", "random")  # what the multilevel search reaches with no annealing at all


class TooManyVariables(InputError):
    """A QUBO does not fit the sampler."""


def check_sampler(sampler: Any) -> None:
    if isinstance(sampler, str) and sampler not in SAMPLERS:
        raise unknown("sampler", sampler, SAMPLERS)
    if not isinstance(sampler, str) and (isinstance(sampler, type) or not callable(getattr(sampler, "sample", None))):
        raise InputError(f"the sampler must be a name or a dimod.Sampler object, not {sampler!r}")


def make_sampler(sampler: Any = "annealer", **options: Any) -> Any:
    """A `dimod.Sampler`, from a name or a sampler of your own, that applies `options` at every call.

    Options are the sampler's own parameters, and these. `largest_qubo` is the most variables that `partition` may give
    it, and `parallel_qubos` the most QUBOs at once. `qpu_seconds` limits a QPU's time over all its calls, and
    `keep_reads` names a folder for its raw reads. `close()`, or a `with` block, ends its connection.

    >>> make_sampler("neal", num_reads=5).sample_ising({"a": 1.0}, {}).first.energy.item()
    -1.0
    """
    from partitioner.samplers.preset import Preset

    check_sampler(sampler)
    if not isinstance(sampler, str):
        return Preset.of(sampler).with_options(options)
    module, name = SAMPLERS[sampler]
    maker = getattr(import_module(f"{__name__}.{module}"), name)
    taken = [] if isinstance(maker, type) else inspect.signature(maker).parameters
    opened = Preset.of(maker(**{key: options.pop(key) for key in taken if key in options}))
    try:
        preset = opened.with_options(options)
    except BaseException:
        opened.close()
        raise
    if active():
        active()[-1].opened.append(preset)
    return preset


def open_sampler(account: Account, sampler: Any, **options: Any) -> Any:
    """A sampler that charges `account` wherever it is used. The default stays a name, and loads no dimod."""
    if isinstance(sampler, str) and sampler == "annealer" and not options:
        return sampler
    with charging(account):
        preset = make_sampler(sampler, **options)
    return replace(preset, accounts=(*preset.accounts, account))
