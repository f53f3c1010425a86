"""Transformer vector groups, such as YNd11 or YNyn0d1."""

from __future__ import annotations

import re

_WINDING = re.compile(r"YN|ZN|Y|Z|D|A", re.IGNORECASE)
_GROUP = re.compile(rf"(?:(?:{_WINDING.pattern})\d{{0,2}})+", re.IGNORECASE)


def connections(group: object, count: int) -> list[str]:
    """Each winding's connection, the first in capitals and without clock numbers. Empty where the text is no group."""
    text = "".join(group.split()) if isinstance(group, str) else ""
    names = _WINDING.findall(text.upper()) if len(text) < 20 and _GROUP.fullmatch(text) else []
    if len(names) != count:
        return []
    star = next((name for name in names if name.startswith("Y")), "YN")
    names = [star if name == "A" else name for name in names]  # an autotransformer's windings share their neutral
    return [names[0], *(name.lower() for name in names[1:])]
