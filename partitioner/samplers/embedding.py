"""Minor embeddings: a chain of qubits for each variable. They are found once, and kept in the cache folder."""

from __future__ import annotations

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any

import minorminer
import networkx
import numpy as np
from dwave.embedding import EmbeddedStructure, is_valid_embedding
from minorminer.busclique import find_clique_embedding

from gridtear_common.errors import InputError, unknown
from gridtear_common.files import cache_folder, read_json, write_json
from partitioner.samplers import TooManyVariables

FORMAT = 1
METHODS = ("clique", "minorminer")
SEARCH_SECONDS = 120
_SHORT_CHAIN = 3  # that of the usual QUBO, which a smaller one may have too

Chains = dict[int, list[int]]


class Embedder:
    """Embeds graphs whose nodes are 0, 1, 2, ... in the working graph of one QPU."""

    def __init__(self, target: networkx.Graph, name: str) -> None:
        self.target = target
        self._name = name
        self._digest = _digest(target)
        self._known: dict[Path, EmbeddedStructure] = {}
        self._tiles: dict[tuple[int, int, int], list[EmbeddedStructure]] = {}

    def embed(self, source: networkx.Graph, method: str = "clique", seed: int = 0) -> EmbeddedStructure:
        if method not in METHODS:
            raise unknown("embedding", method, METHODS)
        key = f"{self._digest} {len(source)} {seed} {_digest(source) if method == 'minorminer' else ''}"
        path = _place(method, key)
        if path not in self._known:
            source = source if method == "minorminer" else networkx.complete_graph(len(source))
            chains = next(iter(self._stored(path, source)), None)
            if chains is None:
                chains = self.search(source, method, seed)
                _store(path, [chains])
            self._known[path] = EmbeddedStructure(self.edges_among(chains), chains)
        return self._known[path]

    def tiles(self, size: int, most: int, seed: int = 0) -> list[EmbeddedStructure]:
        """Up to `most` cliques that share no qubit, so that one call samples them all. The first is that of `embed`."""
        first = self.embed(networkx.empty_graph(size), "clique", seed)
        if most == 1:
            return [first]
        if (size, most, seed) not in self._tiles:
            path = _place("tiles", f"{self._digest} {size} {most} {seed}")
            found = self._stored(path, networkx.complete_graph(size))
            if not found:
                found = self._tile(first, most, seed)
                _store(path, found)
            self._tiles[size, most, seed] = [EmbeddedStructure(self.edges_among(chains), chains) for chains in found]
        return self._tiles[size, most, seed]

    def _tile(self, first: EmbeddedStructure, most: int, seed: int) -> list[Chains]:
        """What is left of the chip grows ragged. A longer chain than the first clique's would give worse samples."""
        found = [{node: list(chain) for node, chain in first.items()}]
        free = self.target.copy()
        longest = max(first.max_chain_length, _SHORT_CHAIN)
        while len(found) < most:
            free.remove_nodes_from(qubit for chain in found[-1].values() for qubit in chain)
            chains = _clique(len(first), free, seed)
            if not chains or max(map(len, chains.values())) > longest:
                break
            found.append({node: sorted(map(int, chains[node])) for node in range(len(first))})
        return found

    def search(self, source: networkx.Graph, method: str, seed: int, seconds: float = SEARCH_SECONDS) -> Chains:
        """Find an embedding, with no cache. A complete graph that is larger than any clique is refused at once."""
        size = len(source)
        chains: Any = {}
        if method == "clique" or 2 * source.number_of_edges() == size * (size - 1):
            chains = _clique(size, self.target, seed)
            if not chains:
                raise self._refusal(size, f"the largest clique on {self._name} has {self.largest_clique()}")
        if method == "minorminer":
            chains = minorminer.find_embedding(source, self.target, random_seed=seed, timeout=seconds)
            if not chains:
                raise self._refusal(size, f"minorminer found no embedding on {self._name} in {seconds:g} s")
        return {node: sorted(int(qubit) for qubit in chains[node]) for node in range(size)}

    def largest_clique(self) -> int:
        fits = 0
        too_large = 512
        while too_large - fits > 1:
            middle = (fits + too_large) // 2
            fits, too_large = (middle, too_large) if _clique(middle, self.target, 0) else (fits, middle)
        return fits

    def edges_among(self, chains: Chains) -> list[tuple[int, int]]:
        used = {qubit for chain in chains.values() for qubit in chain}
        return [
            (qubit, other) for qubit in sorted(used) for other in self.target[qubit] if other > qubit and other in used
        ]

    def _stored(self, path: Path, source: networkx.Graph) -> list[Chains]:
        """A file lists the chains of one embedding after another. A damaged one holds none."""
        size = len(source)
        try:
            listed = read_json(path, FORMAT)["chains"]
            found = [dict(enumerate(listed[first : first + size])) for first in range(0, len(listed), size)]
            qubits = [qubit for chain in listed for qubit in chain]
            is_sound = len(set(qubits)) == len(qubits) and len(listed) % size == 0
            return found if is_sound and all(is_valid_embedding(each, source, self.target) for each in found) else []
        except (InputError, KeyError, TypeError):
            return []

    def _refusal(self, size: int, reason: str) -> TooManyVariables:
        return TooManyVariables(
            f"a QUBO of {size} variables does not fit: {reason}. `partition` coarsens any grid to QUBOs of at most "
            "`largest_qubo` variables: use it, with that option no larger than the largest clique"
        )


def _clique(size: int, target: networkx.Graph, seed: int) -> Any:
    """Of at least this size. busclique's own cache is written into the Python environment, so it stays off."""
    if target.graph.get("family") == "zephyr" and 5 <= size <= 8:  # for these, minorminer 0.2.22 never returns
        size = 9
    return find_clique_embedding(size, target, seed=seed, use_cache=False) if size <= len(target) else {}


def _place(kind: str, key: str) -> Path:
    return cache_folder() / "embeddings" / f"{kind}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.json"


def _store(path: Path, embeddings: list[Chains]) -> None:
    with suppress(OSError):  # without a writable cache, the next run searches again
        path.parent.mkdir(parents=True, exist_ok=True)
        write_json(
            path, {"format": FORMAT, "chains": [chains[node] for chains in embeddings for node in sorted(chains)]}
        )


def _digest(graph: networkx.Graph) -> str:
    edges = np.sort(np.array(graph.edges, np.int64).reshape(-1, 2), axis=1)
    return hashlib.sha256(edges[np.lexsort(edges.T)].tobytes()).hexdigest()
