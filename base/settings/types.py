"""The types of value that a setting can take. Each checks a value from Python, and describes itself."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from .. import values
from ..errors import ModelError, listed
from ..registry import Registry
from ..values import Range, brief


class ValueType(ABC):
    """What a setting takes."""

    @abstractmethod
    def check(self, value: Any, what: str) -> Any:
        """Check a value from Python.

        Args:
            value: What was given.
            what: Its name, with which a message starts.

        Returns:
            The value to keep.

        Raises:
            ModelError: It is of another type, or out of range.
        """

    @abstractmethod
    def describe(self) -> str:
        """What is expected, for messages and the manual: "a number above 0"."""


@dataclass(frozen=True, kw_only=True)
class Number(ValueType):
    """One number.

    Args:
        above: It must be greater than this.
        least: It must be this or more.
        below: It must be less than this.
        most: It must be this or less.
        symbol: Whether a CasADi expression, such as a shared `Parameter`, passes too.
        infinite: Whether `math.inf` passes too.
    """

    above: float | None = None
    least: float | None = None
    below: float | None = None
    most: float | None = None
    symbol: bool = False
    infinite: bool = False

    @property
    def range(self) -> Range:
        return Range(above=self.above, least=self.least, below=self.below, most=self.most)

    def check(self, value: Any, what: str) -> Any:
        if self.symbol and values.is_symbol(value):
            return value
        if self.infinite and isinstance(value, float) and value == math.inf:
            return value
        return values.number(value, what, above=self.above, least=self.least, below=self.below, most=self.most)

    def describe(self) -> str:
        return self.range.describe("a number")


@dataclass(frozen=True, kw_only=True)
class Numbers(Number):
    """A number, or a list or matrix of numbers, each in the range. It is kept as it is given.

    Args:
        above: Each entry must be greater than this. `least`, `below`, `most`, `symbol` and `infinite` too are as for
            `Number`.
        per_coordinate: Whether a list must have one entry for each coordinate of the agent.
    """

    per_coordinate: bool = False

    def check(self, value: Any, what: str) -> Any:
        import numpy as np

        if self.symbol and values.is_symbol(value):
            return value
        finite = value
        if self.infinite and isinstance(value, float | list | tuple | np.ndarray):
            entries = np.asarray(value, dtype=object).ravel()
            finite = [entry for entry in entries if not (isinstance(entry, float) and math.isinf(entry))]
        array = values.numbers(finite, what)
        if array.size and (limit := self.range.broken_by(array.min()) or self.range.broken_by(array.max())):
            raise ModelError(f"{what} must be {limit} in every entry, not {brief(value)}.")
        return value

    def describe(self) -> str:
        several = "one for each coordinate" if self.per_coordinate else "a list of those"
        return f"{super().describe()}, or {several}"


@dataclass(frozen=True, kw_only=True)
class Whole(ValueType):
    """A whole number.

    Args:
        least: It must be this or more.
        most: It must be this or less.
    """

    least: int | None = None
    most: int | None = None

    @property
    def range(self) -> Range:
        return Range(least=self.least, most=self.most)

    def check(self, value: Any, what: str) -> int:
        return values.whole(value, what, self.least, self.most)

    def describe(self) -> str:
        return self.range.describe("a whole number")


@dataclass(frozen=True)
class Flag(ValueType):
    """True or False."""

    def check(self, value: Any, what: str) -> bool:
        return values.flag(value, what)

    def describe(self) -> str:
        return "true or false"


@dataclass(frozen=True)
class Text(ValueType):
    """Any text."""

    def check(self, value: Any, what: str) -> Any:
        return values.instance(value, str, what)

    def describe(self) -> str:
        return "text in quotes"


@dataclass(frozen=True, init=False)
class Choice(ValueType):
    """One of a few words.

    Args:
        *words: The words.
    """

    words: tuple[str, ...]

    def __init__(self, *words: str) -> None:
        object.__setattr__(self, "words", words)

    def check(self, value: Any, what: str) -> str:
        return values.choice(value, self.words, what)

    def describe(self) -> str:
        words = [word if word[:1].isalnum() else f'"{word}"' for word in self.words]
        return f"one of {listed(words, 20)}"


@dataclass(frozen=True)
class AgentName(ValueType):
    """The name of an agent: a node of the graph. A scenario file checks that the fleet has it."""

    def check(self, value: Any, what: str) -> Any:
        if value is None or not isinstance(value, Hashable):
            raise ModelError(f"{what} must be the name of an agent, not {brief(value)}.")
        return value

    def describe(self) -> str:
        return "an agent's name"


@dataclass(frozen=True)
class Several(ValueType):
    """A list, which is kept as a tuple. One value alone is a list of one.

    Args:
        each: The type of the entries.
        count: The number of entries, if it is fixed.
    """

    each: ValueType
    count: int | None = None

    def check(self, value: Any, what: str) -> tuple[Any, ...]:
        is_list = isinstance(value, Iterable) and not isinstance(value, str | Mapping)
        entries = tuple(self.each.check(entry, what) for entry in (value if is_list else [value]))
        if self.count not in (None, len(entries)):
            raise ModelError(f"{what} must have {self.count} entries, not {brief(value)}.")
        return entries

    def describe(self) -> str:
        if self.count is None:
            return f"{self.each.describe()}, or a list of those"
        return f"a list of {self.count}, each {self.each.describe()}"


@dataclass(frozen=True, init=False)
class Formula(ValueType):
    """A function of CasADi symbols, or constant numbers. A scenario file writes the function as a formula.

    Args:
        *arguments: The names of the function's arguments, in order. "x" is the list of the states, which a formula
            reads as x1, x2, ...
        per_coordinate: Whether the result has one entry for each coordinate, or else one entry.
    """

    arguments: tuple[str, ...]
    per_coordinate: bool

    def __init__(self, *arguments: str, per_coordinate: bool = False) -> None:
        object.__setattr__(self, "arguments", arguments)
        object.__setattr__(self, "per_coordinate", per_coordinate)

    def check(self, value: Any, what: str) -> Any:
        if not callable(value):
            try:
                values.numbers(value, what)
            except ModelError:
                example = f"lambda {', '.join(self.arguments)}: ..."
                raise ModelError(f"{what} must be a function, such as {example}, not {brief(value)}.") from None
        return value

    def describe(self) -> str:
        names = ["x1, x2, ..." if name == "x" else name for name in self.arguments]
        several = ", or one for each coordinate" if self.per_coordinate else ""
        return f"a formula of {', '.join(names)}{several}"


@dataclass(frozen=True)
class Named(ValueType):
    """A registered kind: its name, its class, or an object of its class. It is kept as it is given.

    Args:
        registry: Where the kinds are registered.
    """

    registry: Registry[Any]

    def check(self, value: Any, what: str) -> Any:
        self.registry.class_of(value, what)
        return value

    def describe(self) -> str:
        return f"one of {listed(self.registry, 20)}"
