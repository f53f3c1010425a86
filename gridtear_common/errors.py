"""The two ways in which gridtear refuses or fails. The command turns each into one message and an exit status."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from gridtear_common.words import FEW


class GridtearError(Exception):
    """An error whose message tells the user all that they need."""

    exit_status = 3


class InputError(GridtearError, ValueError):
    """Bad input or usage."""

    exit_status = 2


class ComputationError(GridtearError, RuntimeError):
    """The input was understood, but the computation failed: no power-flow solution, or divergence."""

    exit_status = 3


def unknown(what: str, name: str, known: Iterable[str]) -> InputError:
    """Refuse a name, and suggest the nearest known one."""
    from difflib import get_close_matches

    names = sorted(known)
    nearest = [known for known in names if known.lower() == name.lower()] or get_close_matches(name, names, n=1)
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"known: {some(names, 12)}"
    return InputError(f"unknown {what} {name!r}; {hint}")


def some(items: Sequence[object], most: int = FEW) -> str:
    """For an error: the first few items, and a count of the rest. A warning lists them all, by `words.every`."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"
