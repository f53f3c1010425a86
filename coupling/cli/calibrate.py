"""`gridtear calibrate`: measure this machine with care, and store the result for later runs."""

from __future__ import annotations

import argparse
import json
from time import perf_counter
from typing import Any

from coupling.cli.measuring import on_ranks
from coupling.cli.terminal import table
from coupling.mpi.ranks import join_ranks
from coupling.scenario.files import check_files
from coupling.scenario.flags import add_keys, given_keys
from coupling.scenario.scenario import Scenario

_KEYS = ("domain", "network", "models")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_keys(parser, _KEYS)
    parser.add_argument("--ranks", type=int, metavar="R", help="ranks to measure messages among (default: 2)")
    parser.add_argument("--json", action="store_true", help="print the figures as JSON, in seconds")


def run(arguments: argparse.Namespace) -> None:
    scenario = Scenario("case14", **given_keys(arguments))
    flags = [f"--domain={scenario.domain}", f"--network={scenario.network}", *["--json"] * arguments.json]

    def measure() -> None:
        from coupling.timing.thorough import calibrate

        begun = perf_counter()
        check_files(scenario)
        figures = calibrate(scenario, join_ranks()[0])
        print(json.dumps(figures) if arguments.json else _in_words(figures, perf_counter() - begun))

    on_ranks(arguments, ["calibrate", *flags, *(f"--models={path}" for path in scenario.models)], measure)


def _in_words(figures: dict[str, Any], seconds: float) -> str:
    def rows(section: str) -> list[tuple[str, float]]:
        return [(name, float(f"{1e9 * value:.3g}")) for name, value in figures[section].items()]

    caches = [
        (
            f"{point['bytes'] / 2**20:.2f} MiB",
            round(point["network factor"], 2),
            round(1e12 * point["streamed byte"], 1),
        )
        for point in figures["caches"]
    ]
    return "\n\n".join(
        [
            table(["one device", "nanoseconds a step"], rows("devices")),
            table(["one", "nanoseconds"], rows("network")),
            table(["a rank that holds", "slows its network by", "picoseconds a streamed byte"], caches),
            f"calibrated {figures['machine']} in {seconds:.0f} s; stored in {figures['file']}",
        ]
    )
