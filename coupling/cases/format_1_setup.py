"""How work that was begun in format 1 is set up, however often it is resumed.

A change that moves results by default adds a line to `PINNED_KEYS`. One that has no key goes behind the argument
`as_format_1` of the readers and the power flow, which `load_case` passes.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from coupling.scenario.scenario import KEYS, Scenario, overridden
from coupling.scenario.setup import Setup
from simulator.domains.traits import traits_of

if TYPE_CHECKING:
    from simulator.case.case import Case


class Pinned(NamedTuple):
    value: Any  # that gives what format 1 did
    difference: str  # for the warning: "its step stays fixed, where a fresh run may divide it"
    matters: Callable[[Case], bool]  # whether the key's default would change this case's results


def _could_divide_steps(case: Case) -> bool:
    return case.settings.method == "heun" and not traits_of(case.settings.domain).has_history


PINNED_KEYS = {
    "step_control": Pinned("fixed", "its step stays fixed, where a fresh run may divide it", _could_divide_steps),
    "load_parts": Pinned(
        "convert",
        "its loads are converted whole, where a fresh run keeps their constant current and constant admittance parts",
        lambda case: case.load_parts_matter,
    ),
}

_LIBRARY = """
    ESAC1A ESAC5A ESAC6A ESDC1A ESDC2A ESST1A ESST2A ESST3A ESST4B EXAC1 EXAC2 EXAC4 EXDC2 EXPIC1 EXST1 GAST GENCLS
    GENROE GENROU GENSAE GENSAL GGOV1 HYGOV IEE2ST IEEEG1 IEEEST IEEET1 IEEET2 IEEEVC IEEEX1 PSS2A PSS2B REECA1 REECAU1
    REECB1 REECBU1 REGCA1 REGCAU1 REGFMA1 REPCA1 REPCAU1 REPCTA1 REPCTAU1 SCRX SEXS ST2CUT STAB1 TGOV1
"""
FORMAT_1 = Setup(1, tuple(_LIBRARY.split()))


def pinned_keys(setup: Setup | None) -> dict[str, Pinned]:
    return PINNED_KEYS if setup and setup.format == 1 else {}


def resumed(scenario: Scenario, setup: Setup | None) -> Scenario:
    """The scenario as it goes on. A key that the user has set stays, and the fingerprint then tells of the change."""
    pinned = pinned_keys(setup)
    values = {name: key.value for name, key in pinned.items() if getattr(scenario, name) == KEYS[name].default}
    return replace(overridden(scenario, values), _setup=setup and replace(setup, pinned=tuple(values)))
