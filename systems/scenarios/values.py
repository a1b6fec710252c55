"""The values of a scenario as they are written, and how a wrong one is described."""

from __future__ import annotations

import json
import math
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from enum import Enum, auto
from typing import Any

import casadi as ca

from ...base.errors import ModelError, concerning, did_you_mean, listed, sentences
from ...blocks.language.symbols import Expression
from .formulas import evaluate_formula

MAX_NAME = 200
# Beyond this a product or a square overflows at once.
LARGEST = 1e300
_LONGEST_SHOWN = 60
_RESERVED = {"pi", "π", "and", "or", "not", "i", "N", "s", "start", "safe", "offset", "t", "t0", "self"}


class ScenarioError(ModelError):
    """A scenario is at fault. The message gives the key, what was found and what was expected."""


class Fault(Enum):
    """The causes of a `ScenarioError` that other code acts on."""

    RAGGED = auto()
    """The entries of a list make neither a vector nor a matrix."""


def located(place: str) -> AbstractContextManager[None]:
    """Put a key, or a file's name, before any fault that arises inside."""
    return concerning(place, ScenarioError)


def shown(value: Any) -> str:
    """A value as a file would have it, cut short."""
    if isinstance(value, Mapping):
        return "a table"
    text = json.dumps(value[:20] if isinstance(value, (list, tuple)) else value, ensure_ascii=False, default=str)
    return text if len(text) <= _LONGEST_SHOWN else text[: _LONGEST_SHOWN - 3] + "..."


def unexpected(value: Any, expected: str, advice: str = "", *, cause: Fault | None = None) -> ScenarioError:
    return ScenarioError(sentences(f"found {shown(value)}, expected {expected}.", advice), cause=cause)


def not_taken(owner: str, allowed: Iterable[str]) -> ScenarioError:
    """The fault of a key that the table has for another model or kind, as it would be without effect."""
    return ScenarioError(f"{owner} does not take this key. Its keys are {listed(allowed, 30)}.")


def only_keys(given: Iterable[str], allowed: Sequence[str], table: str, owner: str) -> None:
    for key in given:
        if key not in allowed:
            raise ScenarioError(f"{table}.{key}: {not_taken(owner, allowed)}")


def is_number(value: Any) -> bool:
    """Whether a file may hold this as a number."""
    return type(value) in (int, float) and abs(value) < LARGEST


def are_plain_numbers(entries: Iterable[Any]) -> bool:
    """A quick test for the rows of long tables."""
    return set(map(type, entries)) <= {int, float}


def folded(word: str) -> str:
    """A key or a choice without its letter case, and with one sign between its words."""
    return unicodedata.normalize("NFKC", word).strip().lower().replace("-", "_").replace(" ", "_")


def chosen(value: Any, words: Iterable[str], remedy: str = "") -> str:
    """The word that a value spells, in any letter case."""
    words = list(words)
    if value in words:
        return str(value)
    for word in words:
        if isinstance(value, str) and folded(value) == folded(word):
            return word
    advice = did_you_mean(value.lower(), words) if isinstance(value, str) else ""
    raise unexpected(value, f"one of {listed(words, 20)}", advice or remedy)


def agent_name(value: Any) -> str:
    if is_number(value) and value % 1 == 0:
        return str(int(value))
    if not isinstance(value, str) or not value.strip():
        raise unexpected(value, "a name: text in quotes, or a whole number")
    if len(value) > MAX_NAME or any(unicodedata.category(c) in ("Cc", "Cs") for c in value):
        raise unexpected(value, f"a name on one line, up to the limit of {MAX_NAME} characters")
    return unicodedata.normalize("NFC", value.strip())


def formulas(value: Any, *, infinite: bool = False) -> Any:
    """Numbers and formulas, alone or in nested lists. They are evaluated later, when their names are known."""
    if isinstance(value, list):
        return tuple(formulas(entry, infinite=infinite) for entry in value)
    if infinite and value in (math.inf, -math.inf, "inf", "-inf"):
        return float(value)
    if not isinstance(value, str) and not is_number(value):
        raise unexpected(value, "a finite number, a formula in quotes, or a list of those")
    return value


def evaluate_entries(value: Any, names: Mapping[str, Expression]) -> ca.SX:
    """What `formulas` let through, as a number, a vector or a matrix of rows."""
    if not isinstance(value, tuple):
        return evaluate_formula(value, names) if isinstance(value, str) else ca.SX(float(value))
    entries = [evaluate_entries(entry, names) for entry in value]
    if all(entry.numel() == 1 for entry in entries) and not any(isinstance(entry, tuple) for entry in value):
        return ca.SX(ca.vcat(entries)) if entries else ca.SX(0, 1)
    if len({entry.shape for entry in entries}) > 1 or entries[0].size2() > 1:
        raise unexpected(value, "a list of single values, or of rows of equal length", cause=Fault.RAGGED)
    return ca.SX(ca.hcat(entries).T)


def check_own_name(name: str) -> None:
    """Refuse a name for a constant or a tap that formulas could not read, or that already means something."""
    if not re.fullmatch(r"[^\W\d_]\w*", name) or not name.isidentifier() or len(name) > MAX_NAME:
        raise unexpected(name, "a name of letters, digits and _ that starts with a letter")
    if name in _RESERVED or re.fullmatch(r"x\d+", name):
        raise ScenarioError(f"'{name}' has a meaning of its own in formulas. Choose another name.")
