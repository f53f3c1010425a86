"""The flags that choose a sampler and set its options."""

from __future__ import annotations

import argparse
import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from coupling.scenario import keys
from coupling.scenario.flags import add_keys
from gridtear_common.errors import InputError
from partitioner import make_sampler
from partitioner.account import Account
from partitioner.samplers import SAMPLERS, check_sampler, open_sampler

EMULATED = (
    "these figures come from an emulated QPU, a simulated annealer on this computer, and say nothing of a real QPU"
)


def add_sampler_flags(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument("--sampler", metavar="NAME", help=f"{', '.join(SAMPLERS)} (default: {default})")
    add_keys(parser, ["sampler_option", "qpu_seconds"])
    parser.set_defaults(sampler_option=[])


def add_target_flag(parser: argparse.ArgumentParser) -> None:
    def error(text: str) -> float:
        with suppress(ValueError):
            return keys.NOT_NEGATIVE.check("L", float(text))
        raise argparse.ArgumentTypeError(f"expected a relative error, zero or more, not {text!r}")

    meaning = "for time to solution, a read within this relative error is a hit (default: 0, the optimum)"
    parser.add_argument("--target-error", type=error, default=0.0, metavar="L", help=meaning)


def chosen_sampler(sampler: Any, given: Sequence[str], account: Account | None = None) -> Any:
    """The sampler, opened now so that a missing token is told before any work. The default stays a name."""
    options: dict[str, Any] = {}
    for option in given:
        key, equals, options[key] = option.partition("=")
        if not equals:
            raise InputError(f"--sampler-option takes KEY=VALUE, not {option!r}")
        with suppress(ValueError):
            options[key] = json.loads(options[key])
    check_sampler(sampler)
    if account is not None:
        return open_sampler(account, sampler, **options)
    return sampler if sampler == "annealer" and not options else make_sampler(sampler, **options)
