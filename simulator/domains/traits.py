"""What can be told of a domain without building a case. Importing this costs nothing."""

from __future__ import annotations

from typing import NamedTuple

from gridtear_common.errors import InputError, unknown


class Traits(NamedTuple):
    default_step: float
    default_method: str
    is_complex: bool
    phases: int  # nodes of a bus
    # The network itself remembers the last step. Its matrix then holds for one length of step only, it cannot be solved
    # twice at one instant, and it needs damping after a switch has moved.
    has_history: bool
    has_poles: bool  # each phase of a breaker opens at an instant of its own
    own_terminals: bool  # a source's kernels depend on how its case connects it
    is_costly: bool  # a simulated second takes so long that checks and studies should do less by default

    @property
    def dense_flops(self) -> int:
        """For each FLOP of a dense solve with one real unknown a bus, which is what the paper counts."""
        return (4 if self.is_complex else 1) * self.phases**2

    def check_lines(self, lines: str) -> None:
        if lines == "wave" and not self.has_history:
            raise InputError('lines = "wave" needs domain = "emt" or "hybrid": phasors have no travelling waves')


TRAITS = {
    "rms": Traits(
        default_step=0.005,
        default_method="heun",
        is_complex=True,
        phases=1,
        has_history=False,
        has_poles=False,
        own_terminals=False,
        is_costly=False,
    ),
    "emt": Traits(
        default_step=0.00005,
        default_method="adams",
        is_complex=False,
        phases=3,
        has_history=True,
        has_poles=True,
        own_terminals=True,
        is_costly=True,
    ),
}
DEFAULT_DOMAIN = "rms"
HYBRID = "hybrid"
DOMAINS = (*TRAITS, HYBRID)


def whole_grids_domain(domain: str | None) -> str:
    """A hybrid run has all of its grid in RMS, and its regions in EMT too."""
    return "rms" if domain == HYBRID else domain or DEFAULT_DOMAIN


def traits_of(domain: str | None) -> Traits:
    name = whole_grids_domain(domain)
    if name not in TRAITS:
        raise unknown("domain", name, DOMAINS)
    return TRAITS[name]
