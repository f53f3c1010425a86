"""The way to a QPU and back: embed side by side, set the chains, reverse spins, send in batches, read the chains."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple

import dimod
import networkx
import numpy as np
from dwave.embedding import EmbeddedStructure

from gridtear_common.arrays import Array
from gridtear_common.errors import InputError
from partitioner.account import EMULATION
from partitioner.objectives.qubo import sample_set
from partitioner.samplers import TooManyVariables
from partitioner.samplers.embedding import Embedder
from partitioner.samplers.preset import FREE_STARTS, PARALLEL_QUBOS, SMALL_QUBO, USUAL_READS, Preset, check_counts
from partitioner.samplers.service import submit

TORQUE_FACTOR = 1.3
PAID_STARTS = 3
# Microseconds, about those of an Advantage system, for a solver that has no model of its timing.
_TO_PROGRAM = 15_000.0
_TO_READ = 250.0


class Settings(NamedTuple):
    """The options of a call. docs/qpu.md describes them."""

    num_reads: int = USUAL_READS
    annealing_time: float | None = None
    relative_chain_strength: float | None = None
    embedding: str = "clique"
    embedding_seed: int = 0
    anneal_offsets: float | Mapping[Any, float] | None = None
    spin_reversals: int = 0
    seed: int | None = None
    reverse_to: float | None = None


class QpuSampler(dimod.Sampler):
    """Samples any small model on `child`: a `DWaveSampler`, or an `EmulatedQpu`.

    Each sample carries its count of `broken_chains`, which were read by majority. The `info` keeps apart the
    `embedding_seconds`, the `annealing_seconds` and the `qpu_access_seconds`. An emulated QPU has neither of the last
    two: it gives `emulated_annealing_seconds`, the annealing time that was asked for, and a nominal
    `emulated_access_seconds`.
    """

    def __init__(self, child: Any) -> None:
        self.child = child
        self.embedder = Embedder(child.to_networkx_graph(), child.properties["chip_id"])
        self._name = EMULATION if child.properties.get("emulated") else "qpu"

    @property
    def parameters(self) -> dict[str, Any]:
        return {name: [] for name in (*Settings._fields, "initial_state")}

    @property
    def properties(self) -> dict[str, Any]:
        return {"emulated": self._name == EMULATION, "chip_id": self.child.properties["chip_id"]}

    def preset(self) -> Preset:
        shape = self.child.properties["topology"]["shape"]
        variables = SMALL_QUBO if shape[0] > 6 else min(SMALL_QUBO, self.embedder.largest_clique())
        starts = FREE_STARTS if self._name == EMULATION else PAID_STARTS
        options = {"num_reads": USUAL_READS, "annealing_time": 5.0}
        return Preset(self, self._name, options, variables, variables, starts, parallel=PARALLEL_QUBOS)

    def close(self) -> None:
        self.child.close()

    def room(self, variables: int, most: int, **options: Any) -> int:
        """How many QUBOs of this size fit on the chip at once, up to `most`."""
        settings = self._settings(options)
        if settings.embedding != "clique":
            return 1
        return len(self.embedder.tiles(variables, most, settings.embedding_seed))

    def call_seconds(self, variables: int, count: int, **options: Any) -> float:
        """The access time of one call with `count` QUBOs, by the solver's own model, with no embedding looked for."""
        settings = self._settings(options)
        qubits = min(count * variables * math.ceil(1 + variables / 12), len(self.embedder.target))  # a Pegasus clique
        fixed, each = self._timing(max(qubits, 1), {"annealing_time": settings.annealing_time})
        batches = sum(map(len, self._batches(settings, fixed, each)))
        return (batches * fixed + settings.num_reads * each) / 1e6

    def sample(
        self,
        bqm: dimod.BinaryQuadraticModel,
        *ordered: Any,
        initial_state: Mapping[Any, int] | None = None,
        **options: Any,
    ) -> dimod.SampleSet:
        """It takes `Settings`. With `reverse_to`, each read starts from `initial_state`, if there is one."""
        options |= dict(zip(Settings._fields, ordered, strict=False))
        if initial_state is not None and options.get("reverse_to") is None:
            raise InputError("initial_state needs reverse_to: the anneal fraction that a reverse anneal goes back to")
        if not bqm.num_variables:
            self._settings(options)
            return sample_set(bqm, [[]], **self.properties)
        (samples,), info = self.sample_each([bqm], None if initial_state is None else [initial_state], **options)
        samples.info.update(info)
        return samples

    def sample_each(
        self,
        models: Sequence[dimod.BinaryQuadraticModel],
        initial_states: Sequence[Mapping[Any, int]] | None = None,
        layout: tuple[int, int] | None = None,
        **options: Any,
    ) -> tuple[list[dimod.SampleSet], dict[str, Any]]:
        """Sample the models side by side, in one call. Gives the samples of each, and the call's `info`.

        A `layout` is what `room` was asked, so that one set of cliques serves all the calls of a search.
        """
        settings = self._settings(options)
        logical = [
            dimod.BinaryQuadraticModel.from_numpy_vectors(*each.spin.to_numpy_vectors(list(each.variables)), "SPIN")
            for each in models
        ]
        strengths = [_chain_strengths(each, settings.relative_chain_strength) for each in logical]
        began = time.perf_counter()
        tiles = self._tiles(logical, settings, layout)
        info: dict[str, Any] = {**self.properties, "embedding_seconds": time.perf_counter() - began}
        physical = self._side_by_side(
            [tile.embed_bqm(*each) for tile, *each in zip(tiles, logical, strengths, strict=True)]
        )
        names = [list(each.variables) for each in models]
        parameters = self._offsets(settings.anneal_offsets, tiles, names)
        state = None
        if settings.reverse_to is None or initial_states is None:
            parameters["annealing_time"] = settings.annealing_time
        else:
            parameters |= {"anneal_schedule": self._there_and_back(settings), "reinitialize_state": True}
            state = _qubit_states(initial_states, tiles, names)
        random = np.random.default_rng(settings.seed)
        spins, counts, costs = self._read(physical, settings, parameters, state, random)
        column = {qubit: index for index, qubit in enumerate(physical.variables)}
        answers = []
        for model, tile in zip(models, tiles, strict=True):
            chains = ([column[qubit] for qubit in tile[node]] for node in range(model.num_variables))
            votes = np.array([spins[:, columns].mean(axis=1) for columns in chains]).T
            tossed = random.random(votes.shape) < 0.5  # ties favour neither side
            vectors = {"num_occurrences": counts, "broken_chains": (np.abs(votes) < 1).sum(axis=1)}
            answers.append(sample_set(model, np.where(votes == 0, tossed, votes > 0), vectors))
        reads = int(counts.sum())
        info |= {
            "qubits": len(column),
            "couplers": physical.num_interactions,
            "chain_strength": max(map(max, strengths)),
        }
        info |= {
            "longest_chain": max(tile.max_chain_length for tile in tiles),
            "annealing_time": settings.annealing_time,
        }
        info["broken_chains"] = sum(int(each.record.broken_chains @ counts) for each in answers)
        info["chains_read"] = reads * sum(map(len, names))
        annealing = "emulated_annealing_seconds" if info["emulated"] else "annealing_seconds"
        return answers, {**info, **costs, annealing: reads * float(settings.annealing_time or 0) / 1e6}

    def _settings(self, options: Mapping[str, Any]) -> Settings:
        self.remove_unknown_kwargs(**options)
        settings = Settings(**{name: value for name, value in options.items() if name in Settings._fields})
        check_counts(num_reads=settings.num_reads)
        reversals = settings.spin_reversals
        if not isinstance(reversals, int) or not 0 <= reversals <= settings.num_reads:
            raise InputError(f"spin_reversals must be a whole number from 0 to num_reads, not {reversals!r}")
        settings = settings._replace(annealing_time=self._annealing_time(settings.annealing_time))
        if settings.reverse_to is not None:
            self._there_and_back(settings)  # refused now, and not after the forward anneals are paid for
        return settings

    def _there_and_back(self, settings: Settings) -> list[list[float]]:
        """A third of the time back from the end of the anneal, a third at rest, and a third forward again."""
        turn = settings.reverse_to
        if not isinstance(turn, Real) or isinstance(turn, bool) or not 0 <= turn < 1:
            raise InputError(f"reverse_to must be an anneal fraction from 0 to below 1, not {turn!r}")
        whole = float(settings.annealing_time or 0)
        shortest = 3 * (1 - turn) * self.child.properties["annealing_time_range"][0]  # no ramp may be steeper
        if whole < shortest:
            raise InputError(f"reverse_to={turn:g} needs an annealing_time of at least {shortest:g} microseconds")
        return [[0.0, 1.0], [whole / 3, float(turn)], [2 * whole / 3, float(turn)], [whole, 1.0]]

    def _tiles(self, logical: list[Any], settings: Settings, layout: tuple[int, int] | None) -> list[EmbeddedStructure]:
        method = settings.embedding
        if (len(logical) == 1 and layout is None) or method != "clique":
            tiles = [self.embedder.embed(_graph_of(logical[0], method), method, settings.embedding_seed)]
        else:
            size, most = layout or (0, len(logical))
            size = max(size, *(each.num_variables for each in logical))
            tiles = self.embedder.tiles(size, most, settings.embedding_seed)
        if len(tiles) < len(logical):
            raise TooManyVariables(
                f"{len(logical)} QUBOs do not fit on {self.properties['chip_id']}: it holds {len(tiles)}"
            )
        return tiles[: len(logical)]

    def _side_by_side(self, embedded: list[Any]) -> Any:
        """A QPU scales a problem as a whole, so each QUBO fills the ranges first. Else noise would drown the weak."""
        if len(embedded) == 1:
            return embedded[0]
        limits = self.child.properties
        whole = dimod.BinaryQuadraticModel("SPIN")
        for model in embedded:
            model.normalize(tuple(limits["h_range"]), tuple(limits.get("extended_j_range", limits["j_range"])))
            whole.update(model)
        return whole

    def _read(
        self,
        physical: Any,
        settings: Settings,
        parameters: dict[str, Any],
        state: dict[int, int] | None,
        random: np.random.Generator,
    ) -> tuple[Array, Array, dict[str, Any]]:
        """The spins in the order of `physical.variables`, how often each row came, and what the batches cost."""
        qubits = list(physical.variables)
        fields, (first, second, couplings), _ = physical.to_numpy_vectors(qubits)
        fixed, each = self._timing(len(qubits), parameters | ({} if state is None else {"initial_state": state}))
        spins = []
        counts = []
        costs: Counter[str] = Counter()
        for batches in self._batches(settings, fixed, each):
            gauge = random.choice([-1, 1], len(qubits)) if settings.spin_reversals else np.ones(len(qubits), int)
            quadratic = (first, second, couplings * gauge[first] * gauge[second])
            model = dimod.BQM.from_numpy_vectors(fields * gauge, quadratic, 0.0, "SPIN", variable_order=qubits)
            sent = dict(parameters)
            if state is not None:
                sent["initial_state"] = {
                    qubit: state[qubit] * int(sign) for qubit, sign in zip(qubits, gauge, strict=True)
                }
            for reads in batches:
                seeded = {"seed": int(random.integers(2**31))} if "seed" in self.child.parameters else {}
                request = {"num_reads": reads, **sent, **seeded}
                answer, cost = submit(
                    self._name, self.child, model, request, (fixed + reads * each) / 1e6, settings.seed
                )
                spins.append(answer.record.sample[:, [answer.variables.index(qubit) for qubit in qubits]] * gauge)
                counts.append(answer.record.num_occurrences)
                costs.update(cost)
        return np.concatenate(spins), np.concatenate(counts), dict(costs)

    def _timing(self, qubits: int, parameters: Mapping[str, Any]) -> tuple[float, float]:
        """The microseconds of access for a batch, and for each of its reads."""
        timed = {name: value for name, value in parameters.items() if name != "anneal_offsets"}
        estimate = getattr(getattr(self.child, "solver", self.child), "estimate_qpu_access_time", None)
        if estimate is not None:
            with suppress(KeyError, ValueError):  # how Ocean says that it has no model, or does not know its version
                one, two = (float(estimate(qubits, num_reads=reads, **timed)) for reads in (1, 2))
                return 2 * one - two, two - one
        return _TO_PROGRAM, _TO_READ + (timed.get("annealing_time") or timed["anneal_schedule"][-1][0])

    def _batches(self, settings: Settings, fixed: float, each: float) -> list[list[int]]:
        """The reads of each batch, for each gauge. The solver caps both their count and a batch's duration."""
        limits = self.child.properties
        fitting = (0.99 * limits["problem_run_duration_range"][1] - fixed) // each
        most = max(1, int(min(limits["num_reads_range"][1], fitting)))
        shares = _shares(settings.num_reads, max(settings.spin_reversals, 1))
        return [_shares(share, math.ceil(share / most)) for share in shares]

    def _annealing_time(self, given: float | None) -> float:
        lowest, highest = self.child.properties["annealing_time_range"]
        if given is not None and not (isinstance(given, Real) and lowest <= given <= highest):
            raise InputError(f"annealing_time must be from {lowest:g} to {highest:g} microseconds, not {given!r}")
        return float(self.child.properties["default_annealing_time"] if given is None else given)

    def _offsets(self, given: Any, tiles: list[EmbeddedStructure], names: list[list[Any]]) -> dict[str, Any]:
        if given is None:
            return {}
        known = {name for variables in names for name in variables}
        if not isinstance(given, Real) and not (isinstance(given, Mapping) and set(given) <= known):
            raise InputError("anneal_offsets must be a number, or give an offset for variables of the model")
        ranges = self.child.properties["anneal_offset_ranges"]
        offsets = [0.0] * len(ranges)
        for tile, variables in zip(tiles, names, strict=True):
            longest = max(tile.max_chain_length - 1, 1)
            for node, name in enumerate(variables):
                chain = tile[node]
                offset = (
                    given.get(name, 0.0) if isinstance(given, Mapping) else -float(given) * (len(chain) - 1) / longest
                )
                for qubit in chain:
                    offsets[qubit] = float(offset)
                    (lowest, highest) = ranges[qubit]
                    if not lowest <= offset <= highest:
                        raise InputError(
                            f"qubit {qubit} takes anneal offsets from {lowest:g} to {highest:g}, not {offset:g}"
                        )
        return {"anneal_offsets": offsets}


def _qubit_states(
    states: Sequence[Mapping[Any, int]], tiles: list[EmbeddedStructure], names: list[list[Any]]
) -> dict[int, int]:
    spins: dict[int, int] = {}
    for state, tile, variables in zip(states, tiles, names, strict=True):
        if not isinstance(state, Mapping) or any(state.get(name) not in (-1, 0, 1) for name in variables):
            raise InputError("initial_state must give a value for each variable of the model")
        for node, name in enumerate(variables):
            spins |= dict.fromkeys(tile[node], 1 if state[name] > 0 else -1)
    return spins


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
