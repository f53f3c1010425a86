"""An emulated QPU: a real Pegasus or Zephyr graph and a QPU's limits, sampled by classical simulated annealing.

It is for trying the QPU path offline. It has no quantum dynamics, and says nothing of a QPU's quality or speed.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import dimod
import numpy as np
from dwave.graphs import pegasus_graph, zephyr_graph

from gridtear_common.arrays import Array, Floats, Integers
from gridtear_common.compiled import compiled
from gridtear_common.errors import InputError, unknown
from partitioner.search.randomness import allowance, draw_seed, scrambled

TOPOLOGIES = {"pegasus": (pegasus_graph, 16), "zephyr": (zephyr_graph, 12)}
NOISE = 0.01  # standard deviation of the error in each field and coupler, on a range of 1
SWEEPS_A_MICROSECOND = 10
FIRST_BETA = 0.3
LAST_BETA = 8.0
_MICROSECONDS_TO_PROGRAM = 15_000.0  # nominal, like the next: they bound a call's reads, and count against a limit
_MICROSECONDS_TO_READ = 200.0

Schedule = list[list[float]]


class EmulatedQpu(dimod.Sampler, dimod.Structured):
    """Takes what `DWaveSampler` takes, and refuses what lies outside its stated `properties`."""

    def __init__(self, topology: str = "pegasus", size: int | None = None, noise: float = NOISE) -> None:
        if topology not in TOPOLOGIES:
            raise unknown("topology", topology, TOPOLOGIES)
        make_graph, usual = TOPOLOGIES[topology]
        size = usual if size is None else size
        if not isinstance(size, int) or not 2 <= size <= 32:
            raise InputError(f"the emulated QPU's size must be a whole number from 2 to 32, not {size!r}")
        if not isinstance(noise, int | float) or not 0 <= noise <= 1:
            raise InputError(f"the emulated QPU's noise must be from 0 to 1, not {noise!r}")
        self._graph = make_graph(size)
        self._noise = noise
        self._properties = {
            "emulated": True,
            "noise": noise,
            "chip_id": f"emulated {topology} {size}",
            "topology": {"type": topology, "shape": [size] if topology == "pegasus" else [size, 4]},
            "num_qubits": max(self._graph) + 1,
            "h_range": [-4.0, 4.0],
            "j_range": [-1.0, 1.0],
            "extended_j_range": [-2.0, 1.0],
            "num_reads_range": [1, 10_000],
            "annealing_time_range": [0.5, 2000.0],
            "default_annealing_time": 20.0,
            "max_anneal_schedule_points": 12,
            "problem_run_duration_range": [0.0, 1e6],
            "anneal_offset_ranges": [[-0.2, 0.2]] * (max(self._graph) + 1),
        }

    @property
    def properties(self) -> dict[str, Any]:
        return self._properties

    @property
    def parameters(self) -> dict[str, Any]:
        names = ("num_reads", "annealing_time", "anneal_offsets", "anneal_schedule", "initial_state")
        return {name: [] for name in (*names, "reinitialize_state", "seed")}

    @property
    def nodelist(self) -> list[int]:
        return sorted(self._graph)

    @property
    def edgelist(self) -> list[tuple[int, int]]:
        return sorted((min(edge), max(edge)) for edge in self._graph.edges)

    def to_networkx_graph(self) -> Any:
        return self._graph

    def estimate_qpu_access_time(
        self,
        num_qubits: int,
        num_reads: int = 1,
        annealing_time: float = 20.0,
        anneal_schedule: Schedule | None = None,
        **_: Any,
    ) -> float:
        microseconds = anneal_schedule[-1][0] if anneal_schedule else annealing_time
        return _MICROSECONDS_TO_PROGRAM + num_reads * (microseconds + _MICROSECONDS_TO_READ)

    def sample(
        self,
        bqm: dimod.BinaryQuadraticModel,
        num_reads: int = 1,
        annealing_time: float = 20.0,
        anneal_offsets: list[float] | None = None,
        seed: int | None = None,
        anneal_schedule: Schedule | None = None,
        initial_state: Mapping[int, int] | None = None,
        reinitialize_state: bool = True,
    ) -> dimod.SampleSet:
        """A schedule lists microseconds and the anneal fraction then. If it starts from 1, it needs a state."""
        times, fractions = np.array(anneal_schedule or [[0, 0], [annealing_time, 1]], float).T
        annealing_time = float(times[-1])
        if (fractions[0] == 1) != (initial_state is not None) or not reinitialize_state:
            raise InputError("a reverse anneal needs a schedule from 1, and an initial_state that starts every read")
        qubits = list(bqm.variables)
        fields, (first, second, couplings), _ = bqm.spin.to_numpy_vectors(qubits)
        self._check_structure(qubits, first, second)
        self._check_range("num_reads", num_reads)
        self._check_range("annealing_time", annealing_time)
        self._check_range("problem_run_duration", self.estimate_qpu_access_time(len(qubits), num_reads, annealing_time))
        random = np.random.default_rng(seed)
        # As a QPU's auto_scale does, fill the ranges. The noise then weighs most on the weakest terms.
        lowest, highest = self.properties["extended_j_range"]
        fills = np.r_[np.abs(fields) / self.properties["h_range"][1], couplings / lowest, couplings / highest]
        scale = fills.max(initial=0) or 1.0
        fields, couplings = (given / scale + random.normal(0, self._noise, len(given)) for given in (fields, couplings))
        ends = np.r_[first, second].astype(np.int64)
        order = np.argsort(ends, kind="stable")
        starts = np.r_[0, np.cumsum(np.bincount(ends, minlength=len(qubits)))]
        couplers = (starts, np.r_[second, first].astype(np.int64)[order], np.r_[couplings, couplings][order])
        rise = LAST_BETA / FIRST_BETA
        sweeps = np.linspace(0, annealing_time, max(2, round(SWEEPS_A_MICROSECOND * annealing_time)))
        temperatures = 1 / (FIRST_BETA * rise ** np.interp(sweeps, times, fractions))
        warmth = rise ** -self._offsets(anneal_offsets, qubits)  # a qubit with a positive offset is further along
        spins = (2 * random.integers(2, size=(num_reads, len(qubits))) - 1).astype(np.int8)
        if initial_state is not None:
            spins[:] = [1 if initial_state[qubit] > 0 else -1 for qubit in qubits]
        _anneal_spins(spins, fields, couplers, temperatures, warmth, draw_seed(random))
        values = spins if bqm.vartype is dimod.SPIN else (spins + 1) // 2
        return dimod.SampleSet.from_samples_bqm((values, qubits), bqm, info={"emulated": True}, sort_labels=False)

    def _check_structure(self, qubits: list[Any], first: Integers, second: Integers) -> None:
        pairs = zip(first.tolist(), second.tolist(), strict=True)
        has_qubits = all(qubit in self._graph for qubit in qubits)
        if not (has_qubits and all(self._graph.has_edge(qubits[one], qubits[other]) for one, other in pairs)):
            raise InputError(f"the model uses qubits or couplers that {self.properties['chip_id']} lacks: embed it")

    def _check_range(self, name: str, value: float) -> None:
        lowest, highest = self.properties[f"{name}_range"]
        if not lowest <= value <= highest:
            raise InputError(f"{name} is {value:g}, but {self.properties['chip_id']} takes {lowest:g} to {highest:g}")

    def _offsets(self, given: list[float] | None, qubits: list[int]) -> Floats:
        if given is None:
            return np.zeros(len(qubits))
        offsets = np.asarray(given, float)
        ranges = np.array(self.properties["anneal_offset_ranges"])
        if offsets.shape != (len(ranges),) or np.any((offsets < ranges[:, 0]) | (offsets > ranges[:, 1])):
            raise InputError(f"anneal_offsets needs {len(ranges)} values, each within anneal_offset_ranges")
        return offsets[qubits]


@compiled
def _anneal_spins(
    spins: Array,
    fields: Floats,
    couplers: tuple[Integers, Integers, Floats],
    temperatures: Floats,
    warmth: Floats,
    seed: int,
) -> None:
    """Metropolis, one qubit at a time, on each row of `spins`. It knows nothing of chains."""
    starts, neighbours, couplings = couplers
    local = np.empty(len(fields), np.float64)
    state = seed
    for read in range(len(spins)):
        for qubit in range(len(fields)):
            local[qubit] = fields[qubit]
            for edge in range(starts[qubit], starts[qubit + 1]):
                local[qubit] += couplings[edge] * spins[read, neighbours[edge]]
        for temperature in temperatures:
            for qubit in range(len(fields)):
                state = scrambled(state)
                change = -2 * spins[read, qubit]
                if change * local[qubit] < temperature * warmth[qubit] * allowance(state):
                    spins[read, qubit] += change
                    for edge in range(starts[qubit], starts[qubit + 1]):
                        local[neighbours[edge]] += change * couplings[edge]
