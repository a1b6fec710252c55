"""The error that every faulty model raises, and help with spelling."""

from collections.abc import Iterable
from difflib import get_close_matches


class ModelError(ValueError):
    """A block or diagram is at fault. The message says where, in the user's names, and what to do."""


def listed(names: Iterable[str], most: int = 8) -> str:
    """Join names for a message, without repeats, and count those beyond `most`."""
    unique = list(dict.fromkeys(names))
    rest = len(unique) - most
    return ", ".join(unique[:most]) + (f" and {rest} more" if rest > 0 else "")


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def nearest(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the closest spelling of `name`, or else lists the choices."""
    choices = list(choices)
    # Matching is slow on the names of a large model; those with the same start or end are enough.
    if len(choices) > 2000:
        choices = [c for c in choices if c[:8] == name[:8] or c[-4:] == name[-4:]][:2000] or choices[:2000]
    close = get_close_matches(name, choices, n=1)
    if close:
        return f"Did you mean '{close[0]}'?"
    return f"The choices are {listed(choices)}." if choices else "There are none."
