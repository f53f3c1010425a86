"""Who takes part where samplers are compared, and what each gains over the controls."""

from __future__ import annotations

import argparse
from collections.abc import Mapping, Sequence
from typing import Any

from coupling.studies.common.choices import add_choices, opened
from coupling.studies.common.study import Row, Study
from coupling.studies.measuring.intervals import columns, interval_in, of_ratio
from gridtear_common.errors import InputError, unknown
from partitioner.baselines import BASELINES, is_installed
from partitioner.metrics import HIT, Interval
from partitioner.samplers import CONTROLS, SAMPLERS


def add_contender_flags(parser: argparse.ArgumentParser, usual: Sequence[str], objective: str) -> None:
    add_choices(parser, "none beside the usual ones", objective)
    parser.add_argument("--only", metavar="NAME,...", help=f"samplers and baselines, in place of {', '.join(usual)}")


def contenders(study: Study, usual: Sequence[str]) -> list[str]:
    """The names of samplers and baselines. Each sampler is opened here, so that a missing token stops no work."""
    given = study.arguments
    if given.sampler_option and not given.sampler:
        raise InputError("--sampler-option needs --sampler, to say which contender it is for")
    names = [*(given.only.split(",") if given.only is not None else usual), *([given.sampler] if given.sampler else [])]
    usable = []
    for name in dict.fromkeys(names):
        if name not in SAMPLERS and (name not in BASELINES or name == given.sampler):
            raise unknown("sampler", name, SAMPLERS if name == given.sampler else [*SAMPLERS, *BASELINES])
        if name in BASELINES and not is_installed(name) and not given.only:
            study.warn(f"{name} is left out: it needs `pip install 'gridtear[baselines]'`")
            continue
        if name in SAMPLERS:
            sampler_named(study, name)
        usable.append(name)
    return usable


def sampler_named(study: Study, name: str) -> Any:
    return opened(study, name, study.arguments.sampler_option if name == study.arguments.sampler else [])


def gains(own: Sequence[float], controls: Mapping[str, Sequence[float]]) -> Row:
    """The share by which a mean is below each control's. Repeats are paired by their place."""
    row: Row = {}
    for name, values in controls.items():
        count = min(len(own), len(values))
        ratio = of_ratio(own[:count], values[:count])
        gain = Interval(1 - ratio.value, 1 - ratio.high, 1 - ratio.low)
        row |= columns(f"gain over {name}", Interval(*(0.0 if abs(each) < HIT else each for each in gain)))
    return row


def beats_the_controls(row: Row) -> bool:
    return all(interval_in(row, f"gain over {name}").low > 0 for name in CONTROLS)
