"""The access time below which a QPU would win. It is derived from the emulator's calls, and is no QPU's figure."""

from __future__ import annotations

from coupling.studies.common.study import Row
from coupling.studies.loop.entrants import AFTER_A_SHIFT, NOMINAL, TOTAL, label
from coupling.studies.measuring.intervals import columns, interval_in, of_difference, of_mean, told
from partitioner.metrics import Interval

_BOUND = "seconds a call to win"
_WITHOUT_HOST = "seconds a call to win with no host time"
_SEARCH_ALONE = "seconds a call to search as fast as the rival"
_SAMPLING = "sampling seconds"


def qpu_bounds(standings: list[Row]) -> list[Row]:
    """A QPU takes the emulator's place, and gives the same samples. What is left of the winner's time is its to spend.

    The second bound supposes that building, embedding and reading the QUBOs takes no time either. The third supposes
    also that the splits are as good as those of the rival, the fastest that repartitions at the same instants.
    """
    winner = next(row for row in standings if row["winner"])
    ruled = (row for row in standings if row["policy"] == AFTER_A_SHIFT and not row["emulated"])
    rival = min(ruled, key=lambda row: row[TOTAL])
    bounds = []
    for row in (each for each in standings if each["emulated"] and each["calls"]):
        times = row["_times"]
        bound = {column: row[column] for column in ("grid", "regime", "budget", "calls")}
        bound |= {"winner": label(winner), "rival": label(rival), "nominal seconds a call": row[NOMINAL] / row["calls"]}
        left = {
            _BOUND: of_difference(winner["_times"][TOTAL], times[TOTAL] - times["emulator seconds"]),
            _WITHOUT_HOST: of_difference(winner["_times"][TOTAL], times[TOTAL] - times[_SAMPLING]),
            _SEARCH_ALONE: of_mean(rival["_times"][_SAMPLING]),
        }
        for column, seconds in left.items():
            bound |= columns(column, Interval(*(each / row["calls"] for each in seconds)))
        bounds.append(bound)
    return bounds


def qpu_findings(bounds: list[Row]) -> list[str]:
    """Of the budget that comes nearest to winning."""
    if not bounds:
        return []
    best = max(bounds, key=lambda bound: bound[_BOUND] * bound["calls"])

    def figure(column: str) -> str:
        return told(Interval(*(1e3 * each for each in interval_in(best, column))), ".3g", " ms")

    def verdict(column: str) -> str:
        bound = interval_in(best, column)
        if bound.low > 0:
            return f"would win with an access time below {figure(column)} a call"
        outcome = "would lose even" if bound.high < 0 else "might win or lose"
        return f"{outcome} with no access time: the bound is {figure(column)} a call"

    return [
        f"by a derived bound, which is no QPU's figure, a QPU that gave the emulator's samples, in "
        f"{best['calls']:.0f} calls at budget {best['budget']:g}, {verdict(_BOUND)}. If the host's share of the search "
        f"took no time, it {verdict(_WITHOUT_HOST)}. If its splits were also as good as those of {best['rival']}, it "
        f"would beat that with an access time below {figure(_SEARCH_ALONE)} a call."
    ]
