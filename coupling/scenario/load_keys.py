"""The scenario's key for loads whose P and Q follow the voltage in different ways."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from coupling.scenario import keys
from gridtear_common.errors import InputError, unknown

BOTH_GIVEN = "load_mix takes the place of loads: give only one of them"
_SHARES = ("p_current", "p_impedance", "q_current", "q_impedance")
_SHARE = keys.number("a share from 0 to 1", lambda value: 0 <= value <= 1)


def _mix(name: str, value: Any) -> dict[str, float]:
    if not isinstance(value, Mapping):
        raise keys.refuse(name, "a table, as { p_current = 1.0, q_impedance = 1.0 }", value)
    for key in value.keys() - set(_SHARES):
        raise unknown(f"{name} key", str(key), _SHARES)
    shares = {key: _SHARE.check(f"{key} in {name}", value.get(key, 0.0)) for key in _SHARES}
    for pair in (_SHARES[:2], _SHARES[2:]):
        if (total := sum(shares[key] for key in pair)) > 1 + 1e-12:
            raise InputError(f"{' and '.join(pair)} in {name} add up to {total:.12g}, which is more than the whole, 1")
    return shares


MIX = keys.Kind(_mix, "p_current=1,q_impedance=1", keys.table)
