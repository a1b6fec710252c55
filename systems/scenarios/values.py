"""The kinds of value that a scenario's keys take, and how a wrong one is described."""

from __future__ import annotations

import json
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import casadi as ca
from pydantic import PlainValidator, ValidationInfo

from ...base.errors import ModelError, listed, nearest
from ...blocks.language.symbols import Expression
from .formulas import describe_shape, evaluate_formula

MAX_NAME = 200

_RESERVED = {"pi", "π", "and", "or", "not", "i", "N", "s", "start", "safe", "offset", "t", "t0", "self"}

Check = Callable[[Any, ValidationInfo], Any]


class ScenarioError(ModelError):
    """A scenario is at fault. The message gives the key, what was found and what was expected."""


class RaggedError(ScenarioError):
    """The entries of a list make neither a vector nor a matrix."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put a key, or a file's name, before any fault that arises inside."""
    try:
        yield
    except ModelError as error:
        raise ScenarioError(f"{place}: {error}" if place else str(error)) from None


def shown(value: Any) -> str:
    """A value as a file would have it, cut short."""
    if isinstance(value, Mapping):
        return "a table"
    text = json.dumps(value[:20] if isinstance(value, (list, tuple)) else value, ensure_ascii=False, default=str)
    return text if len(text) <= 60 else text[:57] + "..."


def unexpected(value: Any, expected: str, advice: str = "") -> ScenarioError:
    return ScenarioError(f"found {shown(value)}, expected {expected}. {advice}".strip())


def only_keys(given: Iterable[str], allowed: Sequence[str], table: str, owner: str) -> None:
    """Refuse a key that the table has for another model or kind, as it would be without effect."""
    for key in given:
        if key not in allowed:
            raise ScenarioError(f"{table}.{key}: {owner} does not take this key. Its keys are {listed(allowed, 20)}.")


def is_number(value: Any) -> bool:
    return isinstance(value, (int, float)) and not isinstance(value, bool) and abs(value) < 1e300


def folded(word: str) -> str:
    """A key or a choice without its letter case, and with one sign between its words."""
    return unicodedata.normalize("NFKC", word).strip().lower().replace("-", "_").replace(" ", "_")


def number(least: float = -math.inf, *, above: bool = False, most: float = math.inf, whole: bool = False) -> Check:
    """A number, which may be written as a formula of the scenario's constants."""
    expected = "a whole number" if whole else "a number"
    if least > -math.inf:
        expected += f" {'above' if above else 'of at least'} {least:g}"
    if most < math.inf:
        expected += f", up to the limit of {most:,}"

    def check(given: Any, info: ValidationInfo) -> float:
        value = given
        if isinstance(given, str):
            with located(f"found {shown(given)}, expected {expected}"):
                result = evaluate_formula(given, info.context)
            if result.numel() != 1:
                raise unexpected(given, expected, f"It is {describe_shape(result.shape)}.")
            value = float(ca.evalf(result))
        if not is_number(value) or not least <= value <= most or (above and value == least) or (whole and value % 1):
            raise unexpected(given, expected)
        return int(value) if whole else float(value)

    return check


def choice(*choices: str) -> Check:
    by_spelling = {folded(name): name for name in choices}

    def check(value: Any, _: ValidationInfo) -> str:
        if isinstance(value, str) and folded(value) in by_spelling:
            return by_spelling[folded(value)]
        close = nearest(value.lower()[:80], choices) if isinstance(value, str) else ""
        raise unexpected(value, f"one of {listed(choices, 20)}", close if close.startswith("Did") else "")

    return check


def several(each: Check, *, alone: bool = False) -> Check:
    """A list. With `alone`, one value without brackets passes as it is; otherwise it becomes a list of one."""

    def check(value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, list):
            return each(value, info) if alone else [each(value, info)]
        checked = []
        try:
            for entry in value:
                checked.append(each(entry, info))
        except ModelError as error:
            raise ScenarioError(f"at [{len(checked)}]: {error}") from None
        return checked

    return check


def flag(value: Any, _: ValidationInfo) -> bool:
    word = str(value).strip().lower()
    if word not in ("true", "yes", "on", "1", "false", "no", "off", "0"):
        raise unexpected(value, "true or false")
    return word in ("true", "yes", "on", "1")


def text(value: Any, _: ValidationInfo) -> str:
    if not isinstance(value, str):
        raise unexpected(value, "text in quotes")
    return value


def agent_name(value: Any, _: ValidationInfo | None = None) -> str:
    if is_number(value) and value % 1 == 0:
        return str(int(value))
    if not isinstance(value, str) or not value.strip():
        raise unexpected(value, "a name: text in quotes, or a whole number")
    if len(value) > MAX_NAME or any(unicodedata.category(c) in ("Cc", "Cs") for c in value):
        raise unexpected(value, f"a name on one line, up to the limit of {MAX_NAME} characters")
    return unicodedata.normalize("NFC", value.strip())


def formulas(value: Any, _: ValidationInfo | None = None) -> Any:
    """Numbers and formulas, alone or in nested lists. They are evaluated later, when their names are known."""
    if isinstance(value, list):
        return tuple(formulas(entry) for entry in value)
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
        raise RaggedError(str(unexpected(value, "a list of single values, or of rows of equal length")))
    return ca.SX(ca.hcat(entries).T)


def check_own_name(name: str) -> None:
    """Refuse a name for a constant or a tap that formulas could not read, or that already means something."""
    if not re.fullmatch(r"[^\W\d_]\w*", name) or not name.isidentifier() or len(name) > MAX_NAME:
        raise unexpected(name, "a name of letters, digits and _ that starts with a letter")
    if name in _RESERVED or re.fullmatch(r"x\d+", name):
        raise ScenarioError(f"'{name}' has a meaning of its own in formulas. Choose another name.")


def edge(value: Any, info: ValidationInfo) -> tuple[str, str, float]:
    if not isinstance(value, list) or len(value) not in (2, 3):
        advice = "Decimals are written with a point." if isinstance(value, list) and len(value) == 4 else ""
        raise unexpected(value, "two agents and perhaps a weight, as in [1, 2] or [1, 2, 0.5]", advice)
    return agent_name(value[0]), agent_name(value[1]), _any_number(value[2], info) if len(value) == 3 else 1.0


_any_number = number()

Positive = Annotated[float, PlainValidator(number(0, above=True))]
NotNegative = Annotated[float, PlainValidator(number(0))]
Count = Annotated[int, PlainValidator(number(1, whole=True, most=10**9))]
Seed = Annotated[int, PlainValidator(number(0, whole=True))]
Flag = Annotated[bool, PlainValidator(flag)]
Text = Annotated[str, PlainValidator(text)]
Name = Annotated[str, PlainValidator(agent_name)]
Names = Annotated[list[str], PlainValidator(several(agent_name))]
Formulas = Annotated[Any, PlainValidator(formulas)]
