"""The scaling study's rows as sentences, and as a figure."""

from __future__ import annotations

from typing import Any

import numpy as np

from coupling.studies.common.study import Row, Study
from coupling.studies.measuring.intervals import bars_of, interval_in, quotient, told
from gridtear_common.words import counted
from partitioner.metrics import Interval


def _of(rows: list[Row], source: str) -> list[Row]:
    return [row for row in rows if row["source"] == source]


def _by_choice(choices: list[Row]) -> dict[str, list[Row]]:
    tells_lines = len({row["lines"] for row in choices}) > 1
    curves: dict[str, list[Row]] = {}
    for row in choices:
        curves.setdefault(f"{row['cut']} cut" + f" and {row['lines']} lines" * tells_lines, []).append(row)
    return curves


def _speed_up(row: Row) -> str:
    return told(interval_in(row, "speed-up"), ".2f")


def _peak(rows: list[Row]) -> str:
    best = max(rows, key=lambda row: row["speed-up"])
    return f"{_speed_up(best)} on {counted(best['ranks'], 'rank')}"


def findings(name: str, rows: list[Row], choices: list[Row]) -> list[str]:
    predicted = {row["ranks"]: row for row in _of(rows, "predicted")}
    peaks = "; ".join(f"{_peak(own)} with the {choice}" for choice, own in _by_choice(choices).items())
    found = [f"{name}, predicted: the best speed-up is {_peak([*predicted.values()])}. By choice: {peaks}."]
    for row in _of(rows, "measured")[1:]:
        own = predicted[row["ranks"]]
        ratio = quotient(*(interval_in(each, "step microseconds") for each in (own, row)))
        error = told(Interval(*(each - 1 for each in ratio)), "+.0%")
        latency = row["latency microseconds"]
        found.append(
            f"{name}, measured on {row['ranks']} ranks: a speed-up of {_speed_up(row)}, where "
            f"{_speed_up(own)} was predicted; the predicted step is {error} off; "
            + (
                f"the latency is {latency:.2g} microseconds."
                if latency
                else "the machine was too busy to time messages."
            )
        )
    return found


def _draw(panel: Any, rows: list[Row], column: str, style: str, label: str) -> None:
    values, lengths = bars_of(rows, column)
    ranks = [row["ranks"] for row in rows]
    panel.errorbar(ranks, np.where(values > 0, values, np.nan), lengths, fmt=style, elinewidth=0.6, label=label)


def plot(study: Study, found: dict[str, tuple[list[Row], list[Row]]]) -> None:
    """For each grid: the rows of the choice in force, and those of all choices."""
    caption = (
        "Speed-up over the untorn grid for each choice, and what a step consists of with the one in force. Bars are "
        "95% intervals of the timing; those of a prediction leave out the model's own error."
    )
    with study.figure("scaling", caption, len(found), 2) as axes:
        for (name, (rows, choices)), gain, shares in zip(found.items(), axes[::2], axes[1::2], strict=True):
            for choice, own in _by_choice(choices).items():
                _draw(gain, own, "speed-up", "--", f"{choice}, predicted")
            _draw(gain, _of(rows, "measured"), "speed-up", "ks", "measured")
            for stage in ("slowest part", "central cut", "messages", "step"):
                _draw(shares, _of(rows, "predicted"), f"{stage} microseconds", "--", f"{stage}, predicted")
            _draw(shares, _of(rows, "measured"), "step microseconds", "ks", "step, measured")
            for panel, label in ((gain, "speed-up"), (shares, "microseconds a step")):
                panel.set_xscale("log", base=2)
                panel.set(xlabel="ranks", ylabel=label, title=name, yscale="log")
                panel.legend(fontsize=7)
