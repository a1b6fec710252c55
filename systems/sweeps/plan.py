"""The members of a sweep: every point of a grid, each with the same seeded draws."""

from __future__ import annotations

import itertools
import math
import os
import random
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, TypeAlias

from ...base.errors import ModelError, listed
from ...base.values import brief, is_number, whole

Row: TypeAlias = dict[str, Any]

MOST_MEMBERS = 1_000_000

LABEL = "label"
"""The key of a listed member that names it in the table, and changes nothing."""


class SweepError(ModelError):
    """A sweep cannot start or go on. A member that fails is not an error: it is a row of the table."""


class Distribution(ABC):
    """Where the random draws of one key come from. A distribution of your own needs only `quantile`."""

    @abstractmethod
    def quantile(self, share: float) -> Any:
        """The inverse of the distribution function.

        Args:
            share: A number between 0 and 1.

        Returns:
            The value below which this share of the draws lies.
        """

    def _require(self, holds: bool, what: str) -> None:
        if not holds:
            raise SweepError(f"{self} needs {what}.")


def _finite(*values: object) -> bool:
    return all(map(is_number, values))


@dataclass(frozen=True)
class Uniform(Distribution):
    """Any number between `low` and `high`.

    Args:
        low: The lower end, in the key's unit.
        high: The upper end.

    Raises:
        SweepError: The ends are not finite, or not in order.

    Example:
        >>> Uniform(2, 4).quantile(0.25)
        2.5
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        self._require(_finite(self.low, self.high) and self.low < self.high, "two finite numbers, the lower first")

    def quantile(self, share: float) -> float:
        return self.low + share * (self.high - self.low)


@dataclass(frozen=True)
class LogUniform(Distribution):
    """A number between `low` and `high`, with every decade as likely as any other.

    Args:
        low: The lower end, above 0, in the key's unit.
        high: The upper end.

    Raises:
        SweepError: The ends are not positive and finite, or not in order.
    """

    low: float
    high: float

    def __post_init__(self) -> None:
        self._require(
            _finite(self.low, self.high) and 0 < self.low < self.high, "two positive numbers, the lower first"
        )

    def quantile(self, share: float) -> float:
        return math.exp(math.log(self.low) + share * (math.log(self.high) - math.log(self.low)))


@dataclass(frozen=True)
class Normal(Distribution):
    """A number from the normal distribution.

    Args:
        mean: Its mean, in the key's unit.
        deviation: Its standard deviation, above 0.

    Raises:
        SweepError: A number is not finite, or the deviation is not positive.
    """

    mean: float
    deviation: float

    def __post_init__(self) -> None:
        self._require(_finite(self.mean, self.deviation) and self.deviation > 0, "a mean and a positive deviation")

    def quantile(self, share: float) -> float:
        return NormalDist(self.mean, self.deviation).inv_cdf(share)


@dataclass(frozen=True)
class Choice(Distribution):
    """One of the given values, each as likely as any other. `Choice(range(1000))` draws a seed.

    Args:
        values: A list or range of numbers, text, or lists and dicts of these.

    Raises:
        SweepError: There are no values, or they have no order, as in a set.
    """

    values: Sequence[Any]

    def __post_init__(self) -> None:
        if not isinstance(self.values, range):
            object.__setattr__(self, "values", _values("Choice", self.values))
        self._require(bool(self.values), "at least one value")

    def quantile(self, share: float) -> Any:
        return self.values[int(share * len(self.values))]


def plain(value: Any) -> Any:
    """A value made of Python's own numbers, text, lists and dicts, which a journal gives back unchanged."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple, range)):
        return [plain(item) for item in value]
    if value is None or isinstance(value, (str, int, float)):
        return value
    raise SweepError(f"A sweep's table holds numbers, text and lists of these, not {type(value).__name__}.")


def _values(key: str, given: Any) -> list[Any]:
    # A set has no order, so its members would be numbered differently from one run to the next.
    if isinstance(given, (str, bytes, Mapping, Set)) or not isinstance(given, Iterable):
        raise SweepError(f"'{key}' needs a list of values or a distribution such as Uniform(0, 1), not {given!r}.")
    values = [plain(value) for value in itertools.islice(given, MOST_MEMBERS + 1)]
    if not values:
        raise SweepError(f"'{key}' has an empty list of values. Give it at least one.")
    return values


def members(vary: Mapping[str, Any], draws: int | None, seed: int) -> list[dict[str, Any]]:
    """The values of each member. The last grid key changes fastest, and the draws faster still."""
    if not isinstance(vary, Mapping) or not vary or not all(isinstance(key, str) for key in vary):
        raise SweepError("Say what to vary, as a dict from keys to values: {'control.eta': [2.5, 3, 4]}.")
    drawn = {key: source for key, source in vary.items() if isinstance(source, Distribution)}
    grid = {key: _values(key, given) for key, given in vary.items() if key not in drawn}
    if drawn and draws is None:
        raise SweepError(f"Say how many draws to make of {listed(drawn)}: give draws.")
    if draws is not None and not drawn:
        raise SweepError("There is nothing to draw: every key has a list of values. Leave out draws.")
    count = 1 if draws is None else whole(draws, "draws", 1, error=SweepError)
    seed = whole(seed, "seed", 0, error=SweepError)
    total = count * math.prod(map(len, grid.values()))
    if total > MOST_MEMBERS:
        raise SweepError(f"The sweep has {total:,} members, and the limit is {MOST_MEMBERS:,}. Take fewer values.")
    samples = {key: _sample(source, f"{seed} {key}", count) for key, source in drawn.items()}
    points = (dict(zip(grid, point, strict=True)) for point in itertools.product(*grid.values()))
    return [
        {key: samples[key][draw] if key in samples else point[key] for key in vary}
        for point in points
        for draw in range(count)
    ]


def listed_members(given: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Members that are given one by one, each with keys of its own."""
    found = _values("members", given)
    if not all(isinstance(member, dict) for member in found):
        raise SweepError(f"members must be a list of dicts from keys to values, not {brief(given)}.")
    if len(found) > MOST_MEMBERS:
        raise SweepError(f"The sweep has over {MOST_MEMBERS:,} members, which is the limit. Take fewer.")
    return found


def _sample(source: Distribution, seed: str, count: int) -> list[Any]:
    # A stream for each key, so that one more key or more draws leave the others as they were. Of all the methods of
    # Python's and NumPy's generators, only random() is promised to give the same numbers in every version.
    stream = random.Random(seed)
    return [plain(source.quantile(stream.random() or 0.5)) for _ in range(count)]
