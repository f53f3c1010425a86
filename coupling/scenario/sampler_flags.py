"""The flags that choose a sampler and set its options."""

from __future__ import annotations

import argparse
import json
from contextlib import suppress
from typing import Any

from gridtear_common.errors import InputError
from partitioner import make_sampler
from partitioner.samplers import SAMPLERS, check_sampler

EMULATED = (
    "these figures come from an emulated QPU, a simulated annealer on this computer, and say nothing of a real QPU"
)


def add_sampler_flags(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument("--sampler", metavar="NAME", help=f"{', '.join(SAMPLERS)} (default: {default})")
    parser.add_argument(
        "--sampler-option",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="an option of the sampler, such as num_reads=100 or annealing_time=50; may be repeated",
    )


def chosen_sampler(name: str, given: list[str]) -> Any:
    """The sampler, opened now so that a missing token is told before any work. The default stays a name."""
    options: dict[str, Any] = {}
    for option in given:
        key, equals, options[key] = option.partition("=")
        if not equals:
            raise InputError(f"--sampler-option takes KEY=VALUE, not {option!r}")
        with suppress(ValueError):
            options[key] = json.loads(options[key])
    check_sampler(name)
    return name if name == "annealer" and not options else make_sampler(name, **options)
