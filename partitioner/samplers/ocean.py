"""The samplers that come from D-Wave's Ocean tools, with defaults that suit these QUBOs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import dimod
import numpy as np
from dwave.samplers import (
    PathIntegralAnnealingSampler,
    RandomSampler,
    SimulatedAnnealingSampler,
    SteepestDescentSolver,
    TabuSampler,
)

from gridtear_common.errors import ComputationError, InputError
from partitioner.samplers.preset import FREE_STARTS, PARALLEL_QUBOS, SMALL_QUBO, USUAL_READS, Preset, check_counts
from partitioner.samplers.service import submit


def neal() -> Preset:
    """The sampler that `dwave-neal` exports."""
    return Preset(SimulatedAnnealingSampler(), "neal", {"num_reads": 10, "num_sweeps": 200}, whole=300, window=48)


def tabu() -> Preset:
    # Bounded by moves and not by the clock, so that a seed fixes the result.
    options = {"num_reads": 4, "timeout": None, "num_restarts": 2, "lower_bound_z": 500}
    options |= {"coefficient_z_first": 100, "coefficient_z_restart": 25}
    return Preset(TabuSampler(), "tabu", options, whole=300, window=64)


def steepest_descent() -> Preset:
    """A control: each read goes downhill from a random state."""
    return _control(SteepestDescentSolver(), "steepest-descent")


def random() -> Preset:
    """A control: each read is a random state. Ocean would otherwise keep only the best thousand."""
    return _control(RandomSampler(), "random", max_num_samples=2**31 - 1)


def _control(sampler: Any, name: str, **options: Any) -> Preset:
    """It gets the QUBOs, the reads and the starts of the emulated QPU."""
    options["num_reads"] = USUAL_READS
    return Preset(sampler, name, options, SMALL_QUBO, SMALL_QUBO, FREE_STARTS, parallel=PARALLEL_QUBOS)


class SimulatedQuantumAnnealer(dimod.Sampler):
    """Path-integral Monte Carlo, on a schedule in which the transverse field falls as the problem rises."""

    @property
    def parameters(self) -> dict[str, Any]:
        return {"num_reads": [], "num_sweeps": [], "seed": []}

    @property
    def properties(self) -> dict[str, Any]:
        return {}

    def preset(self) -> Preset:
        return Preset(self, "sqa", whole=300, window=32, starts=12)

    def sample(
        self,
        bqm: dimod.BinaryQuadraticModel,
        num_reads: int = 8,
        num_sweeps: int = 50,
        seed: int | None = None,
        **others: Any,
    ) -> dimod.SampleSet:
        self.remove_unknown_kwargs(**others)
        check_counts(num_reads=num_reads, num_sweeps=num_sweeps)
        linear, (_, _, couplings), _ = bqm.spin.to_numpy_vectors()
        field = np.sqrt((linear @ linear + 2 * couplings @ couplings) / max(len(linear), 1)) or 1.0
        progress = (np.arange(num_sweeps) + 1) / num_sweeps
        # Both fields are in units of the temperature, which is a sixteenth of a spin's typical field at the end.
        schedule = {"Hp_field": 16 * progress**2 / field, "Hd_field": 3 * (1 - progress) ** 2}
        annealer = PathIntegralAnnealingSampler()
        return annealer.sample(bqm, num_reads=num_reads, seed=seed, beta_schedule_type="custom", **schedule)


class HybridSampler(dimod.Sampler):
    """A `LeapHybridSampler`, whose calls are paid for like a QPU's."""

    def __init__(self, child: Any) -> None:
        self.child = child

    @property
    def parameters(self) -> dict[str, Any]:
        return {**self.child.parameters, "seed": []}

    @property
    def properties(self) -> dict[str, Any]:
        return dict(self.child.properties)

    def preset(self) -> Preset:
        return Preset(self, "hybrid", whole=2000, window=500, starts=1, thorough=True)

    def close(self) -> None:
        self.child.close()

    def call_seconds(self, variables: int, count: int, time_limit: float | None = None, **_: Any) -> float:
        least = float(self.child.min_time_limit(dimod.BinaryQuadraticModel(variables, "SPIN")))
        if time_limit is not None and not (isinstance(time_limit, int | float) and time_limit >= least):
            raise InputError(f"time_limit must be at least {least:g} s for {variables} variables, not {time_limit!r}")
        return count * (time_limit or least)

    def sample(self, bqm: dimod.BinaryQuadraticModel, seed: int | None = None, **parameters: Any) -> dimod.SampleSet:
        """The service takes no `seed`: it only finds kept reads again."""
        seconds = self.call_seconds(bqm.num_variables, 1, **parameters)
        return submit("hybrid", self.child, bqm, parameters, seconds, seed)[0]


def hybrid() -> HybridSampler:
    from dwave.system import LeapHybridSampler

    return HybridSampler(_connect("hybrid", LeapHybridSampler))


def qpu(solver: str | None = None) -> Any:
    from dwave.system import DWaveSampler

    from partitioner.samplers.qpu import QpuSampler

    return QpuSampler(_connect("qpu", lambda: DWaveSampler(solver=solver) if solver else DWaveSampler()))


def emulated_qpu(topology: str = "pegasus", size: int | None = None, noise: float | None = None) -> Any:
    from partitioner.samplers.emulator import NOISE, EmulatedQpu
    from partitioner.samplers.qpu import QpuSampler

    return QpuSampler(EmulatedQpu(topology, size, NOISE if noise is None else noise))


def _connect(name: str, open_sampler: Callable[[], Any]) -> Any:
    """Look for a token first: without one, nothing is sent anywhere."""
    from dwave.cloud.config import load_config
    from dwave.cloud.exceptions import ConfigFileError

    try:
        token = load_config().get("token")
    except (ConfigFileError, ValueError) as error:
        raise InputError(f"cannot read the D-Wave configuration: {error}") from None
    if not token:
        raise InputError(
            f"the sampler {name!r} needs a D-Wave Leap token: set DWAVE_API_TOKEN, or run `dwave config create`. "
            "To work offline, choose the sampler 'emulated-qpu' or 'annealer'"
        )
    try:
        return open_sampler()
    except Exception as error:  # the client raises a dozen unrelated kinds
        cause = f"{type(error).__name__}: {error}"
        raise ComputationError(f"cannot open the sampler {name!r} at D-Wave: {cause}") from error
