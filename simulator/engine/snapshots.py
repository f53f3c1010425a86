"""A snapshot is one flat mapping of arrays, with the name of its section before each name."""

from __future__ import annotations

from collections.abc import Mapping

from gridtear_common.arrays import Array


def joined(sections: Mapping[str, Mapping[str, Array]]) -> dict[str, Array]:
    return {f"{section}/{name}": array for section, arrays in sections.items() for name, array in arrays.items()}


def section(snapshot: Mapping[str, Array], name: str) -> dict[str, Array]:
    return {key[len(name) + 1 :]: array for key, array in snapshot.items() if key.startswith(f"{name}/")}
