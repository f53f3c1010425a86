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

Chains = dict[int, list[int]]


class Embedder:
    """Embeds graphs whose nodes are 0, 1, 2, ... in the working graph of one QPU."""

    def __init__(self, target: networkx.Graph, name: str) -> None:
        self.target = target
        self._name = name
        self._digest = _digest(target)
        self._known: dict[Path, EmbeddedStructure] = {}

    def embed(self, source: networkx.Graph, method: str = "clique", seed: int = 0) -> EmbeddedStructure:
        if method not in METHODS:
            raise unknown("embedding", method, METHODS)
        key = f"{self._digest} {len(source)} {seed} {_digest(source) if method == 'minorminer' else ''}"
        path = cache_folder() / "embeddings" / f"{method}-{hashlib.sha256(key.encode()).hexdigest()[:32]}.json"
        if path not in self._known:
            source = source if method == "minorminer" else networkx.complete_graph(len(source))
            chains = self._stored(path, source)
            if chains is None:
                chains = self.search(source, method, seed)
                with suppress(OSError):  # without a writable cache, the next run searches again
                    path.parent.mkdir(parents=True, exist_ok=True)
                    write_json(path, {"format": FORMAT, "chains": [chains[node] for node in range(len(source))]})
            self._known[path] = EmbeddedStructure(self.edges_among(chains), chains)
        return self._known[path]

    def search(self, source: networkx.Graph, method: str, seed: int, seconds: float = SEARCH_SECONDS) -> Chains:
        """Find an embedding, with no cache. A complete graph that is larger than any clique is refused at once."""
        size = len(source)
        chains: Any = {}
        if method == "clique" or 2 * source.number_of_edges() == size * (size - 1):
            chains = self._clique(size, seed)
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
            fits, too_large = (middle, too_large) if self._clique(middle, 0) else (fits, middle)
        return fits

    def edges_among(self, chains: Chains) -> list[tuple[int, int]]:
        used = {qubit for chain in chains.values() for qubit in chain}
        return [
            (qubit, other) for qubit in sorted(used) for other in self.target[qubit] if other > qubit and other in used
        ]

    def _clique(self, size: int, seed: int) -> Any:
        # busclique's own cache is written into the Python environment, so it stays off.
        return find_clique_embedding(size, self.target, seed=seed, use_cache=False) if size <= len(self.target) else {}

    def _stored(self, path: Path, source: networkx.Graph) -> Chains | None:
        try:
            chains = dict(enumerate(read_json(path, FORMAT)["chains"]))
            return chains if len(chains) == len(source) and is_valid_embedding(chains, source, self.target) else None
        except (InputError, KeyError, TypeError):
            return None

    def _refusal(self, size: int, reason: str) -> TooManyVariables:
        return TooManyVariables(
            f"a QUBO of {size} variables does not fit: {reason}. `partition` coarsens any grid to QUBOs of at most "
            "`largest_qubo` variables: use it, with that option no larger than the largest clique"
        )


def _digest(graph: networkx.Graph) -> str:
    edges = np.sort(np.array(graph.edges, np.int64).reshape(-1, 2), axis=1)
    return hashlib.sha256(edges[np.lexsort(edges.T)].tobytes()).hexdigest()
