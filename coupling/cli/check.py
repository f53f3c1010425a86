"""`gridtear check`: whether a case reads, solves and initialises, before a long run."""

from __future__ import annotations

import argparse
import json
from typing import Any

import numpy as np

from coupling.cases.inputs import check_against, load_case
from coupling.cases.regions import planned
from coupling.output.summary import regions_in_words
from coupling.scenario import keys
from coupling.scenario.files import check_files, load_scenario
from coupling.scenario.flags import CASE_KEYS, INPUT_HELP, add_event_flag, add_keys, given_keys
from coupling.scenario.scenario import HYBRID_KEYS, check_together, overridden
from gridtear_common.errors import some
from gridtear_common.words import counted, shortened
from simulator.analysis.stability import is_quick, stability_warnings
from simulator.case.case import Case
from simulator.case.summary import Entry, power_flow_summary
from simulator.domains.hybrid.extent import extent_of

FORMAT = 1
_LIMITS = {"p_max": ("MW", "maximum"), "q_max": ("Mvar", "maximum"), "q_min": ("Mvar", "minimum")}
_STABILITY = {True: "no small disturbance grows", False: "unstable", None: "not checked; --stability does that"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help=INPUT_HELP)
    add_keys(parser, [*CASE_KEYS, "until", "step", "method", "domain", "lines", *HYBRID_KEYS])
    add_event_flag(parser)
    parser.add_argument(
        "--json", action="store_true", help="print the findings as JSON, with whole lists and every bus's voltage"
    )
    parser.add_argument(
        "--voltage-range",
        nargs=2,
        type=float,
        default=(0.95, 1.05),
        metavar=("LOW", "HIGH"),
        help="list the buses whose voltage is outside it (default: 0.95 1.05)",
    )
    parser.add_argument(
        "--stability",
        action=argparse.BooleanOptionalAction,
        help="nudge every state and name the units of a mode that grows (default: in RMS, where that is quick)",
    )


def run(arguments: argparse.Namespace) -> None:
    lowest, highest = (keys.NOT_NEGATIVE.check("--voltage-range", each) for each in arguments.voltage_range)
    if lowest >= highest:
        raise keys.refuse("--voltage-range", "a lower voltage and then a higher one", [lowest, highest])
    scenario = load_scenario(arguments.input, given_keys(arguments))
    check_together(scenario)
    check_files(scenario)
    case = load_case(scenario)
    check_against(case, scenario)
    found = _findings(case, (lowest, highest))
    found["regions"] = [extent_of(case, *each)._asdict() for each in planned(case, scenario.events)]
    if arguments.stability or (arguments.stability is None and is_quick(case)):
        in_rms = overridden(scenario, {"domain": case.settings.domain})
        growing = stability_warnings(load_case(in_rms) if case.settings.hybrid else case)
        found |= {"stable": not growing, "warnings": found["warnings"] + growing}
    print(json.dumps(found) if arguments.json else _in_words(case, found))


def _findings(case: Case, voltage_range: tuple[float, float]) -> dict[str, Any]:
    names = [str(number) for number in case.grid.buses.number[: case.own_buses].tolist()]
    voltage = case.point.voltage[: case.own_buses]
    return {
        "format": FORMAT,
        "buses": len(names),
        "vm": dict(zip(names, np.abs(voltage).tolist(), strict=True)),
        "va": dict(zip(names, np.angle(voltage, deg=True).tolist(), strict=True)),
        "power_flow": power_flow_summary(case, voltage_range),
        "models": case.model_counts,
        "wave_lines": int(case.is_wave.sum()) if case.settings.lines == "wave" else None,
        "unsupported": case.unsupported,
        "largest_mismatch": float(case.point.largest_mismatch),
        "largest_derivative": float(case.largest_derivative),
        "stable": None,
        "warnings": list(case.warnings),
    }


def _in_words(case: Case, found: dict[str, Any]) -> str:
    def listed(counts: dict[str, int]) -> str:
        return ", ".join(f"{count} {name}" for name, count in counts.items()) or "none"

    grid = case.power_flow.grid  # without the feeders of composite loads
    hybrid = case.settings.hybrid
    magnitude = found["vm"]
    lowest = min(magnitude, key=magnitude.get)
    highest = max(magnitude, key=magnitude.get)
    lines = [
        f"{grid.name}: {counted(found['buses'], 'live bus', 'live buses')}, "
        f"{counted(int(grid.branches.in_service.sum()), 'branch', 'branches')}, "
        f"{counted(int(grid.generators.in_service.sum()), 'online unit')}",
        f"power flow: solved, largest mismatch {found['largest_mismatch']:.1e} per unit",
        f"voltages: {magnitude[lowest]:.4f} at bus {lowest} to {magnitude[highest]:.4f} at bus {highest}",
        *_power_flow_in_words(found["power_flow"]),
        f"models: {listed(found['models'])}",
        *([] if found["wave_lines"] is None else [f"travelling-wave lines: {found['wave_lines']:,}"]),
        *(regions_in_words(found["regions"], hybrid.step) if hybrid else []),
        f"unsupported models: {listed(found['unsupported'])}",
        f"start: largest derivative {found['largest_derivative']:.1e} per second",
        f"stability{', with the whole grid in RMS' if hybrid else ''}: {_STABILITY[found['stable']]}",
    ]
    return "\n".join([*lines, *(f"warning: {shortened(warning)}" for warning in found["warnings"])])


def _power_flow_in_words(summary: Entry) -> list[str]:
    base = summary["base_mva"]

    def line(title: str, items: list[str]) -> str:
        return f"{title}: {some(items) or 'none'}"

    def of_unit(entry: Entry) -> str:
        unit, side = _LIMITS[entry["limit"]]
        limit = f"past its {side} of {entry['at'] * base:,.1f}" if entry["beyond"] else f"its {side}"
        return f"{entry['unit']} at {entry['value'] * base:,.1f} {unit} ({limit})"

    voltages = [f"bus {each['bus']} at {each['vm']:.4f}" for each in summary["voltages_out_of_range"]]
    overloads = [
        f"{each['branch']} at {each['loading']:.1%} of {each['rating'] * base:,.6g} MVA"
        for each in summary["overloads"]
    ]
    unrated = summary["unrated_branches"]
    return [
        line("voltages outside {:g} to {:g}".format(*summary["voltage_range"]), voltages),
        line("overloads", overloads) + (f"; no rating for {counted(unrated, 'branch', 'branches')}" if unrated else ""),
        line("units at a limit", [of_unit(each) for each in summary["units_at_a_limit"]]),
        "totals, in MW and Mvar:",
        *_balance_table(summary),
    ]


def _balance_table(summary: Entry) -> list[str]:
    """Without the areas of a grid that has only one, and without columns that hold nothing."""
    rows = [*(summary["areas"] if len(summary["areas"]) > 1 else ()), {"area": "all", **summary["total"]}]
    columns = [["area", *(str(row["area"]) for row in rows)]]
    for name in (name for name in rows[0] if name != "area"):
        if any(any(row.get(name, {}).values()) for row in rows):
            parts = [
                [f"{row[name][part] * summary['base_mva']:z,.1f}" if name in row else "" for row in rows]
                for part in "pq"
            ]
            width = max(map(len, parts[1]))
            columns.append([name, *(f"{p} {q:>{width}}" for p, q in zip(*parts, strict=True))])
    aligned = [[cell.rjust(max(map(len, column))) for cell in column] for column in columns]
    return [f"  {'   '.join(cells)}".rstrip() for cells in zip(*aligned, strict=True)]
