"""Numbers and lists in sentences."""

from __future__ import annotations

import re
from collections.abc import Iterable

FEW = 5  # the items of a list that a terminal shows
_TOTAL = re.compile(r" \((\d+) in all\)")


def counted(count: int, one: str, many: str = "") -> str:
    """As "1 bus" or "2,000 buses". The plural takes an s unless it is given."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def every(items: Iterable[object]) -> str:
    """A list for a warning, which files hold whole. A long one ends with its count, by which `shortened` finds it."""
    texts = [str(item) for item in items]
    if len(texts) <= FEW:
        return ", ".join(texts)
    separator = "; " if any(", " in text for text in texts) else ", "
    return f"{separator.join(texts)} ({len(texts)} in all)"


def shortened(warning: str) -> str:
    """For a terminal: of each list that `every` made, the first few items and a count of the rest."""
    text, *rest = _TOTAL.split(warning)
    for total, following in zip(map(int, rest[::2]), rest[1::2], strict=True):
        separator = "; " if text.count("; ") >= total - 1 else ", "
        if total > FEW and text.count(separator) >= total - 1:
            text = f"{text.rsplit(separator, total - FEW)[0]} and {total - FEW} more{following}"
        else:
            text += f" ({total} in all){following}"
    return text
