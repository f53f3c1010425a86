"""The way to a QPU and back: embed, set the chains, reverse spins, send in batches, and read the chains out."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from numbers import Real
from typing import Any

import dimod
import networkx
import numpy as np
from dwave.embedding import EmbeddedStructure

from gridtear_common.arrays import Array
from gridtear_common.errors import ComputationError, GridtearError, InputError
from partitioner.objectives.qubo import sample_set
from partitioner.samplers.embedding import Embedder
from partitioner.samplers.preset import Preset, check_counts

TORQUE_FACTOR = 1.3
USUAL_VARIABLES = 20  # far below the largest clique: short chains give better samples


class QpuSampler(dimod.Sampler):
    """Samples any small model on `child`: a `DWaveSampler`, or an `EmulatedQpu`.

    Each sample carries its count of `broken_chains`, which were read by majority. The `info` keeps apart the
    `embedding_seconds`, the `annealing_seconds` and the `qpu_access_seconds`. An emulated QPU has neither of the last
    two: it gives `emulated_annealing_seconds`, the annealing time that was asked for.
    """

    def __init__(self, child: Any) -> None:
        self.child = child
        self.embedder = Embedder(child.to_networkx_graph(), child.properties["chip_id"])

    @property
    def parameters(self) -> dict[str, Any]:
        names = ("num_reads", "annealing_time", "relative_chain_strength", "embedding", "embedding_seed")
        return {name: [] for name in (*names, "anneal_offsets", "spin_reversals", "seed")}

    @property
    def properties(self) -> dict[str, Any]:
        return {"emulated": bool(self.child.properties.get("emulated")), "chip_id": self.child.properties["chip_id"]}

    def preset(self) -> Preset:
        name = "emulated-qpu" if self.properties["emulated"] else "qpu"
        shape = self.child.properties["topology"]["shape"]
        variables = USUAL_VARIABLES if shape[0] > 6 else min(USUAL_VARIABLES, self.embedder.largest_clique())
        starts = 40 if self.properties["emulated"] else 3  # a real QPU's time is paid for
        options = {"num_reads": 100, "annealing_time": 5.0}
        return Preset(self, name, options, whole=variables, window=variables, starts=starts)

    def sample(
        self,
        bqm: dimod.BinaryQuadraticModel,
        num_reads: int = 100,
        annealing_time: float | None = None,
        relative_chain_strength: float | None = None,
        embedding: str = "clique",
        embedding_seed: int = 0,
        anneal_offsets: float | Mapping[Any, float] | None = None,
        spin_reversals: int = 0,
        seed: int | None = None,
        **others: Any,
    ) -> dimod.SampleSet:
        """`annealing_time` is in microseconds. The chain strength is `relative_chain_strength` times the QUBO's largest
        entry; without it, each chain is set by the pull of its own couplings. `anneal_offsets` gives each variable's
        offset, or as one number the delay of the longest chain, with shorter ones in proportion. `spin_reversals`
        shares the reads among that many random gauges.
        """
        self.remove_unknown_kwargs(**others)
        microseconds = self._annealing_time(annealing_time)
        check_counts(num_reads=num_reads)
        if not isinstance(spin_reversals, int) or not 0 <= spin_reversals <= num_reads:
            raise InputError(f"spin_reversals must be a whole number from 0 to num_reads, not {spin_reversals!r}")
        if not bqm.num_variables:
            return sample_set(bqm, [[]], **self.properties)
        logical = dimod.BinaryQuadraticModel.from_numpy_vectors(*bqm.spin.to_numpy_vectors(list(bqm.variables)), "SPIN")
        strengths = _chain_strengths(logical, relative_chain_strength)
        began = time.perf_counter()
        chains = self.embedder.embed(_graph_of(logical, embedding), embedding, embedding_seed)
        info: dict[str, Any] = {**self.properties, "embedding_seconds": time.perf_counter() - began}
        physical = chains.embed_bqm(logical, chain_strength=strengths)
        settings = {"annealing_time": microseconds, **self._offsets(anneal_offsets, chains, list(bqm.variables))}
        random = np.random.default_rng(seed)
        spins, counts, calls = self._read(physical, num_reads, spin_reversals, settings, random)
        column = {qubit: index for index, qubit in enumerate(physical.variables)}
        chain_columns = [[column[qubit] for qubit in chains[node]] for node in logical.variables]
        votes = np.array([spins[:, columns].mean(axis=1) for columns in chain_columns]).T
        broken = (np.abs(votes) < 1).sum(axis=1)
        tossed = random.random(votes.shape) < 0.5  # ties favour neither side
        info |= {"qubits": len(column), "couplers": physical.num_interactions, "chain_strength": max(strengths)}
        info |= {"longest_chain": chains.max_chain_length, "batches": len(calls), "annealing_time": microseconds}
        info |= {"broken_chains": int(broken @ counts), "chains_read": int(counts.sum()) * len(chains)}
        annealing_seconds = int(counts.sum()) * microseconds / 1e6
        if info["emulated"]:
            info["emulated_annealing_seconds"] = annealing_seconds
        else:
            info["annealing_seconds"] = annealing_seconds
            info["qpu_access_seconds"] = sum(call["timing"]["qpu_access_time"] for call in calls) / 1e6
        vectors = {"num_occurrences": counts, "broken_chains": broken}
        return sample_set(bqm, np.where(votes == 0, tossed, votes > 0), vectors, **info)

    def _read(
        self, physical: Any, reads: int, reversals: int, settings: dict[str, Any], random: np.random.Generator
    ) -> tuple[Array, Array, list[dict[str, Any]]]:
        """The spins in the order of `physical.variables`, how often each row came, and each call's `info`."""
        qubits = list(physical.variables)
        fields, (first, second, couplings), _ = physical.to_numpy_vectors(qubits)
        most = self._most_reads(len(qubits), settings["annealing_time"])
        spins = []
        counts = []
        calls = []
        for share in _shares(reads, max(reversals, 1)):
            gauge = random.choice([-1, 1], len(qubits)) if reversals else np.ones(len(qubits), int)
            quadratic = (first, second, couplings * gauge[first] * gauge[second])
            model = dimod.BQM.from_numpy_vectors(fields * gauge, quadratic, 0.0, "SPIN", variable_order=qubits)
            for batch in _shares(share, math.ceil(share / most)):
                seeded = {"seed": int(random.integers(2**31))} if "seed" in self.child.parameters else {}
                answer = self._call(model, num_reads=batch, **settings, **seeded)
                spins.append(answer.record.sample[:, [answer.variables.index(qubit) for qubit in qubits]] * gauge)
                counts.append(answer.record.num_occurrences)
                calls.append(answer.info)
        return np.concatenate(spins), np.concatenate(counts), calls

    def _call(self, model: Any, **parameters: Any) -> Any:
        try:
            answer = self.child.sample(model, **parameters)
            answer.resolve()
        except GridtearError:
            raise
        except Exception as error:  # the client raises a dozen unrelated kinds
            raise ComputationError(f"{self.properties['chip_id']} failed: {type(error).__name__}: {error}") from error
        return answer

    def _most_reads(self, qubits: int, annealing_time: float) -> int:
        """The most reads that one call may ask for: the solver caps both their count and the call's duration."""
        limits = self.child.properties
        estimate = getattr(getattr(self.child, "solver", self.child), "estimate_qpu_access_time", None)
        if estimate is None:
            fixed = limits.get("default_programming_thermalization", 0.0)
            each = annealing_time + limits.get("default_readout_thermalization", 0.0)
        else:
            one, two = (estimate(qubits, num_reads=reads, annealing_time=annealing_time) for reads in (1, 2))
            fixed = 2 * one - two
            each = two - one
        fitting = (0.99 * limits["problem_run_duration_range"][1] - fixed) // each
        return max(1, int(min(limits["num_reads_range"][1], fitting)))

    def _annealing_time(self, given: float | None) -> float:
        lowest, highest = self.child.properties["annealing_time_range"]
        if given is not None and not (isinstance(given, Real) and lowest <= given <= highest):
            raise InputError(f"annealing_time must be from {lowest:g} to {highest:g} microseconds, not {given!r}")
        return float(self.child.properties["default_annealing_time"] if given is None else given)

    def _offsets(self, given: Any, chains: EmbeddedStructure, variables: list[Any]) -> dict[str, list[float]]:
        if given is None:
            return {}
        if isinstance(given, Real):
            longest = max(chains.max_chain_length - 1, 1)
            given = {name: -float(given) * (len(chains[node]) - 1) / longest for node, name in enumerate(variables)}
        if not isinstance(given, Mapping) or not set(given) <= set(variables):
            raise InputError("anneal_offsets must be a number, or give an offset for variables of the model")
        ranges = self.child.properties["anneal_offset_ranges"]
        offsets = [0.0] * len(ranges)
        for node, name in enumerate(variables):
            for qubit in chains[node]:
                offsets[qubit] = float(given.get(name, 0.0))
                (lowest, highest) = ranges[qubit]
                if not lowest <= offsets[qubit] <= highest:
                    raise InputError(
                        f"qubit {qubit} takes anneal offsets from {lowest:g} to {highest:g}, not {offsets[qubit]:g}"
                    )
        return {"anneal_offsets": offsets}


def _shares(total: int, count: int) -> list[int]:
    return [(total + index) // count for index in range(count)]


def _graph_of(logical: dimod.BinaryQuadraticModel, embedding: str) -> networkx.Graph:
    graph = networkx.empty_graph(logical.num_variables)
    if embedding != "clique":
        graph.add_edges_from(logical.quadratic)
    return graph


def _chain_strengths(logical: dimod.BinaryQuadraticModel, relative: float | None) -> list[float]:
    """One for each variable, as Python's own floats, which Ocean insists on."""
    size = logical.num_variables
    if relative is None:
        _, (first, second, couplings), _ = logical.to_numpy_vectors()
        torques = np.sqrt(np.bincount(np.r_[first, second], np.tile(couplings**2, 2), size))
        return (TORQUE_FACTOR * np.where(torques > 0, torques, torques.max() or 1.0)).tolist()
    if not isinstance(relative, Real) or not 0 < relative < math.inf:
        raise InputError(f"relative_chain_strength must be a number above 0, not {relative!r}")
    diagonal, (_, _, others), _ = logical.change_vartype("BINARY", inplace=False).to_numpy_vectors()
    return [float(relative * np.abs(np.r_[diagonal, others]).max()) or 1.0] * size
