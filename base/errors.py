"""The errors that all folders share, and the pieces of their messages.

A message is for a person. Code that must tell one fault from another reads the error's class or its `cause`.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from enum import Enum

# Matching is slow on the names of a large model, so beyond this many only the likely ones are compared.
_MOST_COMPARED = 2000
_LONGEST_NAME = 200


class Caused(Exception):
    """An exception with a typed cause. Each folder lists its causes in an `Enum` of its own.

    Args:
        *args: The message.
        cause: Why it happened, or None where the class says enough.
    """

    cause: Enum | None = None

    def __init__(self, *args: object, cause: Enum | None = None) -> None:
        super().__init__(*args)
        if cause is not None:
            self.cause = cause


class ModelError(Caused, ValueError):
    """A block, diagram or setting is at fault. The message says where, in the user's names, and what to do.

    Args:
        *args: The message.
        cause: A member of an `Enum` that says why, for code that must tell faults apart. It is kept as `cause`.
    """


class UnknownName(ModelError, KeyError):
    """There is no variable, parameter, signal, term or kind of that name."""

    def __str__(self) -> str:
        # KeyError would put the message in quotes.
        return Exception.__str__(self)


@contextmanager
def concerning(subject: str, error: type[ModelError] = ModelError) -> Iterator[None]:
    """Put whose fault it is in front of any `ModelError` from inside, and raise it as `error`, with the same cause."""
    try:
        yield
    except ModelError as fault:
        message = f"{subject}: {fault}" if subject else str(fault)
        raise error(message, cause=fault.cause) from None


def listed(names: Iterable[str], most: int = 8) -> str:
    """Join names for a message, without repeats, and count those beyond `most`."""
    unique = list(dict.fromkeys(names))
    rest = len(unique) - most
    return ", ".join(unique[:most]) + (f" and {rest} more" if rest > 0 else "")


def counted(count: int, noun: str) -> str:
    """A count with its noun: "1 agent", "2 agents"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def sentences(*parts: str) -> str:
    """Join the parts of a message, of which some may be empty."""
    return " ".join(part for part in parts if part)


def closest(name: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice that `name` most likely misspells, or None. `cutoff` is the least likeness, from 0 to 1."""
    name = name[:_LONGEST_NAME]
    choices = list(choices)
    for choice in choices:
        if choice != name and choice.casefold() == name.casefold():
            return choice
    if len(choices) > _MOST_COMPARED:
        likely = [choice for choice in choices if choice[:8] == name[:8] or choice[-4:] == name[-4:]]
        choices = (likely or choices)[:_MOST_COMPARED]
    close = get_close_matches(name, choices, n=1, cutoff=cutoff)
    return close[0] if close else None


def did_you_mean(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the closest spelling of `name`. It is empty if none is close."""
    close = closest(name, choices)
    return "" if close is None else f"Did you mean '{close}'?"


def nearest(name: str, choices: Iterable[str]) -> str:
    """A sentence that offers the closest spelling of `name`, or else lists the choices."""
    choices = list(choices)
    if not choices:
        return "There are none."
    return did_you_mean(name, choices) or f"The choices are {listed(choices)}."
