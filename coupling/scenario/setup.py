"""What resumed work keeps of its first start, beside its inputs."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gridtear_common.arrays import Array


@dataclass(frozen=True)
class Setup:
    """How the gridtear that began a run, a screen or a study made a case of its inputs."""

    format: int  # of the files in which the work was begun
    library: tuple[str, ...]  # the DYR names of the built-in models that there were
    start: Mapping[str, Array] = field(default_factory=dict)  # the operating point, where it was stored
    pinned: tuple[str, ...] = ()  # keys that were moved from today's defaults to the values that held then

    def notes(self) -> dict[str, Any]:
        """All that is stored as JSON."""
        return {"format": self.format, "library": list(self.library)}

    @classmethod
    def from_notes(cls, notes: Mapping[str, Any], start: Mapping[str, Array]) -> Setup:
        return cls(int(notes["format"]), tuple(notes["library"]), start)
