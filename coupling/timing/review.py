"""Holds the stored calibration against each run, and discards it when runs keep missing their prediction.

Only the count of misses is kept, in a file of its own. So no real grid's time ever enters a calibration.
"""

from __future__ import annotations

import os
from collections.abc import Iterable
from contextlib import suppress

from coupling.timing.store import Store, checksum
from gridtear_common.errors import InputError
from gridtear_common.files import read_json, write_json

FORMAT = 1
KEEP = "GRIDTEAR_KEEP_CALIBRATION"
MISS = 0.3
_IN_A_ROW = 2
_MOST_IN_A_ROW = 64


def misses(predictions: Iterable[float], measured: float) -> bool:
    """Whether all are too far off, and on one side."""
    errors = [each / measured - 1 for each in predictions]
    return min(errors) > MISS or max(errors) < -MISS


def _identity(store: Store) -> str:
    """Entries are added as runs need them, but the first one tells one calibration from another."""
    return checksum(store.entries.get("probe", {}))


def review(store: Store, has_missed: bool) -> str:
    """Gives "held", "missed", or "discarded" if the next run will measure the machine again.

    A new calibration that has never held may not be at fault, as on a grid that the model does not fit. So it takes
    twice as many misses as the one before it.
    """
    verdict = "missed" if has_missed else "held"
    if store.path is None or os.environ.get(KEEP):
        return verdict
    path = store.path.with_suffix(".misses")
    with suppress(OSError):
        if not (has_missed or path.exists()):  # no count to raise, and none to clear
            return verdict
    # Another process may have replaced the stored one meanwhile. This run says nothing of that.
    if (own := _identity(store)) != _identity(Store(store.path)):
        return verdict
    count, needed, of = 0, _IN_A_ROW, None
    with suppress(InputError, KeyError, TypeError, ValueError):  # a damaged count starts again
        content = read_json(path, FORMAT)
        count, needed, of = int(content["misses"]), int(content["needed"]), content["of"]
    if of not in (own, "the next"):
        count, needed = 0, _IN_A_ROW
    is_discarded = has_missed and count + 1 >= needed
    with suppress(OSError):
        if not has_missed:
            path.unlink(missing_ok=True)
        elif is_discarded:
            write_json(
                path, {"format": FORMAT, "misses": 0, "needed": min(2 * needed, _MOST_IN_A_ROW), "of": "the next"}
            )
        else:
            write_json(path, {"format": FORMAT, "misses": count + 1, "needed": needed, "of": own})
    if is_discarded:
        store.adopt(Store())
    return "discarded" if is_discarded else verdict
