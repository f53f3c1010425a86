"""Samplers by name. Each is a `dimod.Sampler`, whose module is imported only when it is asked for."""

from __future__ import annotations

import inspect
from importlib import import_module
from typing import Any

from gridtear_common.errors import InputError, unknown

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

    Options are the sampler's own parameters, and `largest_qubo`: the most variables that `partition` may give it.

    >>> make_sampler("neal", num_reads=5).sample_ising({"a": 1.0}, {}).first.energy.item()
    -1.0
    """
    from partitioner.samplers.preset import Preset

    check_sampler(sampler)
    if isinstance(sampler, str):
        module, name = SAMPLERS[sampler]
        maker = getattr(import_module(f"{__name__}.{module}"), name)
        taken = [] if isinstance(maker, type) else inspect.signature(maker).parameters
        sampler = maker(**{key: options.pop(key) for key in taken if key in options})
    return Preset.of(sampler).with_options(options)
