"""The sampler and the objective, which every study takes."""

from __future__ import annotations

import argparse
from typing import Any

from coupling.scenario.sampler_flags import EMULATED, add_sampler_flags, chosen_sampler
from coupling.studies.common.study import Study
from gridtear_common.errors import InputError
from partitioner import make_sampler

PAID = ("qpu", "hybrid")  # samplers that no study warms up
SWEEPS_A_MICROSECOND = 10  # for a classical annealer, sweeps stand in for the annealing time


def add_choices(parser: argparse.ArgumentParser, sampler: str = "annealer", objective: str = "paper") -> None:
    """The arguments name the defaults, for the help."""
    add_sampler_flags(parser, sampler)
    meaning = f"paper, step-time, cut-size, or a sum such as 'cut(0) + 0.1*size' (default: {objective})"
    parser.add_argument("--objective", metavar="NAME", help=meaning)


def take_from_scenarios(given: argparse.Namespace) -> list[str]:
    """Where no flag is given, the key that all inputs agree on counts. Gives warnings of those that they do not."""
    warnings = []
    for key in ("sampler", "objective"):
        named = {getattr(scenario, key) for scenario in given.scenarios}
        if len(named) == 1:
            setattr(given, key, named.pop())
        elif named:
            warnings.append(f"the inputs do not all name the same {key}, so the study's default is used for each")
    options = {scenario.sampler_option for scenario in given.scenarios}
    if len(options) == 1:
        given.sampler_option = list(options.pop())
    elif options:
        warnings.append("the inputs do not all give the sampler the same options, so none of theirs is used")
    return warnings


def sampler_of(study: Study, default: str = "annealer") -> tuple[str, Any]:
    """The chosen sampler and its name."""
    name = study.arguments.sampler or default
    return name, opened(study, name, study.arguments.sampler_option)


def opened(study: Study, name: str, options: list[str]) -> Any:
    """An emulated one is so labelled on every figure."""
    sampler = chosen_sampler(name, options)
    if getattr(sampler, "emulated", False):
        label_as_emulated(study)
    return sampler


def label_as_emulated(study: Study) -> None:
    study.footnote = "emulated-qpu is a simulated annealer on a QPU's graph. These are not a QPU's figures."
    study.warn(EMULATED)


def duration_option(sampler: Any, microseconds: float) -> dict[str, Any]:
    """The option that sets how long one read takes, for a sampler that has one."""
    parameters = make_sampler(sampler).parameters
    if "annealing_time" in parameters:
        return {"annealing_time": microseconds}
    return {"num_sweeps": max(1, round(SWEEPS_A_MICROSECOND * microseconds))} if "num_sweeps" in parameters else {}


def refuse_options(study: Study, *names: str) -> None:
    """Those that the study varies."""
    for option in study.arguments.sampler_option:
        if option.partition("=")[0] in names:
            raise InputError(f"this study sets {option.partition('=')[0]} itself; see its --help for its own flags")
