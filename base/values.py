"""The checks of numbers, flags, choices and types. Each returns the value, or says what it wanted.

`what` starts the message and names the value in the user's words. `error` is the class to raise.
"""

from __future__ import annotations

import math
import reprlib
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, TypeVar

from .errors import ModelError, nearest, sentences

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

T = TypeVar("T")

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 80
_SHORT.maxlist = _SHORT.maxtuple = 12


@dataclass(frozen=True, kw_only=True)
class Range:
    """The numbers that are allowed. `above` and `below` leave their ends out; `least` and `most` take them in."""

    above: float | None = None
    least: float | None = None
    below: float | None = None
    most: float | None = None

    def broken_by(self, value: float) -> str:
        """The limit that the value breaks, in words. It is empty if the value is in range."""
        if self.above is not None and not value > self.above:
            return f"greater than {_limit(self.above)}"
        if self.least is not None and not value >= self.least:
            return f"at least {_limit(self.least)}"
        if self.below is not None and not value < self.below:
            return f"less than {_limit(self.below)}"
        if self.most is not None and not value <= self.most:
            return f"at most {_limit(self.most)}"
        return ""

    def describe(self, noun: str) -> str:
        """The noun with the range: "a number above 0"."""
        if self.least is not None and self.most is not None:
            return f"{noun} from {_limit(self.least)} to {_limit(self.most)}"
        ends = {"above": self.above, "of at least": self.least, "below": self.below, "up to": self.most}
        limits = [f"{word} {_limit(end)}" for word, end in ends.items() if end is not None]
        return sentences(noun, " and ".join(limits))


def _limit(end: float) -> str:
    return f"{end:,}" if isinstance(end, int) else f"{end:g}"


def brief(value: object) -> str:
    """A value for a message, cut short if it is long."""
    return _SHORT.repr(value)


def is_number(value: object) -> bool:
    """Whether this is one finite real number. True and False are not numbers."""
    if type(value) is float:
        return math.isfinite(value)
    if isinstance(value, bool) or not isinstance(value, Real):
        return False
    try:
        return math.isfinite(value)
    except OverflowError:
        return False


def is_whole(value: Any) -> bool:
    """Whether this is a whole number. 3.0 is one, since grids and tables of other programs hold them so."""
    if isinstance(value, Integral):
        return not isinstance(value, bool)
    return is_number(value) and float(value).is_integer()


def is_symbol(value: object) -> bool:
    """Whether this is a CasADi expression, whose value is not known yet. Asking does not import CasADi."""
    casadi = sys.modules.get("casadi")
    return casadi is not None and isinstance(value, casadi.SX)


def number(
    value: Any,
    what: str,
    *,
    above: float | None = None,
    least: float | None = None,
    below: float | None = None,
    most: float | None = None,
    error: type[Exception] = ModelError,
) -> float:
    """One finite number in range."""
    if not is_number(value):
        raise error(f"{what} must be one finite number, not {brief(value)}.")
    if limit := Range(above=above, least=least, below=below, most=most).broken_by(float(value)):
        raise error(f"{what} must be {limit}, not {float(value):g}.")
    return float(value)


def whole(
    value: Any, what: str, least: int | None = None, most: int | None = None, *, error: type[Exception] = ModelError
) -> int:
    """A whole number in range."""
    allowed = Range(least=least, most=most)
    if not is_whole(value) or allowed.broken_by(int(value)):
        raise error(f"{what} must be {allowed.describe('a whole number')}, not {brief(value)}.")
    return int(value)


def flag(value: object, what: str, *, error: type[Exception] = ModelError) -> bool:
    """True or False, of Python or NumPy. Text such as "no" is refused, as Python would take it for true."""
    numpy = sys.modules.get("numpy")
    if isinstance(value, bool) or (numpy is not None and isinstance(value, numpy.bool_)):
        return bool(value)
    raise error(f"{what} must be True or False, not {brief(value)}.")


def choice(value: object, choices: Iterable[str], what: str, *, error: type[Exception] = ModelError) -> str:
    """One of a few words."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise error(f"{what} cannot be {brief(value)}. {nearest(str(value), choices)}")
    return value


def instance(
    value: T, kind: type | tuple[type, ...], what: str, remedy: str = "", *, error: type[Exception] = ModelError
) -> T:
    """An object of the given class, or of one of the given classes."""
    if not isinstance(value, kind):
        kinds = kind if isinstance(kind, tuple) else (kind,)
        wanted = " or ".join(each.__name__ for each in kinds)
        raise error(sentences(f"{what} must be of type {wanted}, not {brief(value)}.", remedy))
    return value


def numbers(value: Any, what: str, *, error: type[Exception] = ModelError) -> NDArray[np.float64]:
    """A finite array of any shape."""
    import numpy as np

    if type(value) is float and math.isfinite(value):
        return np.array(value)
    casadi = sys.modules.get("casadi")
    is_matrix = casadi is not None and isinstance(value, casadi.DM)
    try:
        array = None if is_symbol(value) else np.asarray(value.full() if is_matrix else value)
    except (TypeError, ValueError):
        array = None
    if array is None or array.dtype.kind not in "iuf":
        raise error(f"{what} must be a number or a list of numbers, not {brief(value)}.")
    if not np.isfinite(array).all():
        raise error(f"{what} must be finite, not {brief(value)}.")
    return array.astype(float)


def vector(value: Any, size: int, what: str, *, error: type[Exception] = ModelError) -> NDArray[np.float64]:
    """`size` finite numbers. One number alone stands for all of them."""
    array = numbers(value, what, error=error)
    if array.ndim == 0:
        return array.repeat(size)
    if array.size != size:
        raise error(f"{what} has {array.size} entries, but needs {size} (or one number for all).")
    return array.reshape(size)
