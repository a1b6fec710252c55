"""Time in a table: the headings that name it, its units, and the dates and durations that stand for numbers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import date
from decimal import Decimal
from enum import IntEnum
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from .cells import Cell, name_and_unit
from .text import fault, shown

UNITS = {
    "s": Fraction(1),
    "ms": Fraction(1, 10**3),
    "us": Fraction(1, 10**6),
    "ns": Fraction(1, 10**9),
    "min": Fraction(60),
    "h": Fraction(3600),
    "d": Fraction(86400),
}
"""The seconds in each unit."""

_SECOND = r"(s|secs?|seconds?|sekunden?|secondes?|segundos?|sek)"
_SPELLINGS = {
    "s": re.compile(rf"{_SECOND}|seconde?n?"),
    "ms": re.compile(rf"(m|mill?i){_SECOND}|(10\^?|1e)-0*3{_SECOND}"),
    "us": re.compile(rf"(u|μ|mu|micro|mikro){_SECOND}|(10\^?|1e)-0*6{_SECOND}"),
    "ns": re.compile(rf"(n|nano){_SECOND}|(10\^?|1e)-0*9{_SECOND}"),
    "min": re.compile(r"mins?|minute[sn]?"),
    "h": re.compile(r"h|hrs?|hours?|stunden?"),
    "d": re.compile(r"d|days?"),
}
# In a heading that does not speak of time, x_min and h mean something else.
_FRACTIONS = ("ms", "us", "ns")

_TIME_WORDS = "timestamps?|datetime|time|zeitstempel|zeit|temps|tiempo|tempo|tijd|tid"
_TIME_WORD = re.compile(rf"{_TIME_WORDS}|times|stamp|date|epoch|utc|ts|unixts|unixtime|tout|simtime|elapsed")
_GLUED = re.compile(rf"({_TIME_WORDS}|t)(.+)")
_QUALIFIER = re.compile(
    r"in|since|start|boot|sim|simulation|rel|relative|abs|absolute|unix|posix|gps|ros|wall|log|sys|system|local|header|field"
)
_TOKEN = re.compile(r"[A-Z]{2,}(?![a-z]{2})[a-z]?|[^\W\d_][^\W\dA-Z_]*|\d+")

_MULTIPLE = re.compile(r"(?:(?<![^\W_])|(?<=[^a-z]x))(\d[\d.,]*)[ *·]?([^\W\d_]+)")

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_DATE = r"(?P<date>\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?/\d\d?/\d\d|\d\d?[- ][A-Za-z]{3}[- ]\d{4})"
_CLOCK = (
    r"(?P<hours>\d{1,9}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d|60))?"
    r"(?:[.,](?P<fraction>\d+))?(?: ?(?P<half>[AaPp][Mm]))?"
)
_ZONE = r"(?: ?(?:Z|UTC|GMT|(?P<sign>[+-])(?P<zone>\d\d):?(?P<zone_minutes>\d\d)?))?"
_DATED = re.compile(rf"{_DATE}(?:,?[T _]+{_CLOCK}{_ZONE})?", re.ASCII)
_CLOCKED = re.compile(rf"(?:(?P<days>\d{{1,9}}) days?,? +)?{_CLOCK}", re.ASCII)
_WITH_UNIT = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][+-]?\d{1,2})?) ?([^\W\d]+)")

_HOUR = 3600
_DAY = 86400
_UNIX_DAY = date(1970, 1, 1).toordinal()


class Naming(IntEnum):
    """How surely a heading names the column of time."""

    NOT = 0
    AMONG_OTHER_WORDS = 1
    """As in "rise time"."""
    QUALIFIED = 2
    """As in "time_boot_ms"."""
    LETTER = 3
    WORD = 4


class Heading(NamedTuple):
    naming: Naming
    unit: str | None
    """A key of `UNITS`, or the text in the heading's brackets if that is no unit of time."""
    stem: str
    """The heading without its unit."""


class Written(NamedTuple):
    """Times that were not written as plain numbers."""

    seconds: list[Decimal]
    form: str
    has_zero: bool
    """False for dates and times of day, whose zero has nothing to do with a run."""


def unit_of(text: str) -> str | None:
    """The key in `UNITS` of a unit of time, however it is spelt."""
    text = re.sub(r"^(in|unit:?)\s|[\s()\[\].$\\{}*×_]|(?<=[a-z]{2})-", "", text.strip().casefold())
    return next((unit for unit, spelling in _SPELLINGS.items() if spelling.fullmatch(text)), None)


def read_heading(heading: str) -> Heading:
    name, bracketed = name_and_unit(heading)
    words, units = _words_and_units(name)
    timely = [word for word in words if _TIME_WORD.fullmatch(word)]
    others = [word for word in words if word not in timely and not _QUALIFIER.fullmatch(word)]
    if timely and others:
        naming = Naming.AMONG_OTHER_WORDS
    elif timely:
        naming = Naming.WORD if len(words) == 1 and re.fullmatch(_TIME_WORDS, words[0]) else Naming.QUALIFIED
    elif others == ["t"] and name.startswith("t"):
        # A capital T is a temperature.
        naming = Naming.LETTER
    else:
        naming = Naming.NOT
        alone = not words and len(name) > 1
        units = [unit for unit in units if unit in _FRACTIONS or alone or others == ["t"]]
    if bracketed.strip("-"):
        inner = unit_of(bracketed) or next(iter(_words_and_units(bracketed)[1]), None)
        return Heading(naming, inner or (units[-1] if units else bracketed), name)
    if not units:
        return Heading(naming, None, name)
    kept = re.match(rf"\W*({_TIME_WORDS}|t)", name, re.IGNORECASE) if len(set(words) - {"in"}) == 1 else None
    return Heading(naming, units[-1], kept[1] if kept else "time")


def has_multiplier(text: str) -> bool:
    """Whether a heading or a unit has a number in front of its unit of time, as "Time [10 ms]" has."""
    if unit_of(name_and_unit(text)[1] or text):
        return False
    return any(unit_of(found[2]) and found[1] != "1" for found in _MULTIPLE.finditer(text))


def names_time(heading: str) -> bool:
    """Whether a heading says that its column is the time."""
    return read_heading(heading).naming >= Naming.QUALIFIED


def _words_and_units(name: str) -> tuple[list[str], list[str]]:
    tokens = [token.casefold() for token in _TOKEN.findall(re.sub("[µμ]", "_u", name))]
    words, units = [], []
    while tokens:
        token = tokens.pop(0)
        # "milli_seconds" and "mS" have come apart.
        if tokens and token != "in" and unit_of(token + tokens[0]) in _FRACTIONS:
            token += tokens.pop(0)
        glued = None if _TIME_WORD.fullmatch(token) else _GLUED.fullmatch(token)
        if glued and unit_of(glued[2]) and len(glued[2]) > 1:
            words.append(glued[1])
            token = glued[2]
        if unit := unit_of(token):
            units.append(unit)
        else:
            words.append(token)
    return words, units


def is_date(text: str) -> bool:
    return re.fullmatch(_DATE, text, re.ASCII) is not None


def is_clock(text: str) -> bool:
    return re.fullmatch(_CLOCK + _ZONE, text, re.ASCII) is not None


def is_time_text(text: str) -> bool:
    """Whether a cell is a date, a time of day, or a duration such as "0.5 sec"."""
    if _DATED.fullmatch(text) or _CLOCKED.fullmatch(text):
        return True
    found = _WITH_UNIT.fullmatch(text)
    return found is not None and unit_of(found[2]) is not None


def read_written(path: object, cells: Sequence[Cell], unit: str | None) -> Written:
    """Cells that `is_time_text` accepts, all of the form of the first. Dates count from the start of 1970."""
    if _DATED.fullmatch(cells[0].text):
        dated = _matches(path, cells, _DATED)
        days = _days(path, cells, [found["date"] for found in dated])
        return Written(
            [_DAY * days[found["date"]] + _time_of_day(found) - _zone(found) for found in dated], "dates", False
        )
    if _CLOCKED.fullmatch(cells[0].text):
        return _clock_times(path, cells, unit)
    seconds = []
    factors: dict[str, Fraction | None] = {}
    for cell, found in zip(cells, _matches(path, cells, _WITH_UNIT), strict=True):
        if found[2] not in factors:
            factors[found[2]] = UNITS.get(unit_of(found[2]) or "")
        factor = factors[found[2]]
        if factor is None:
            raise fault(path, cell.line, f"{shown(cell.text)} has no unit of time that Shoal knows. Correct it.")
        seconds.append(Decimal(found[1].replace(",", ".")) * factor.numerator / factor.denominator)
    return Written(seconds, "durations", True)


def _matches(path: object, cells: Sequence[Cell], pattern: re.Pattern[str]) -> list[re.Match[str]]:
    matches = []
    for cell in cells:
        found = pattern.fullmatch(cell.text)
        if found is None:
            wanted = f"a time such as {shown(cells[0].text)} for {cell.column}"
            raise fault(path, cell.line, f"expected {wanted}, but found {shown(cell.text)}. Correct it.")
        matches.append(found)
    return matches


def _clock_times(path: object, cells: Sequence[Cell], unit: str | None) -> Written:
    clocks = _matches(path, cells, _CLOCKED)
    if any(found["seconds"] or found["half"] for found in clocks) or unit in ("h", "min"):
        seconds = [_DAY * int(found["days"] or 0) + _time_of_day(found) for found in clocks]
    elif unit == "s" or any(found["fraction"] for found in clocks):
        seconds = [60 * int(found["hours"]) + int(found["minutes"]) + _fraction(found) for found in clocks]
    else:
        raise fault(
            path,
            cells[-1].line,
            f'{shown(cells[-1].text)} can be minutes and seconds, or hours and minutes. Set time_unit = "s" for the '
            'first, or "min" for the second.',
        )
    # A stopwatch starts near 0, and a clock on the wall seldom does.
    if clocks[0]["half"] or (seconds[0] >= _HOUR and not clocks[0]["days"]):
        return Written(_over_midnight(seconds), "times of day", False)
    return Written(seconds, "durations", True)


def _over_midnight(seconds: list[Decimal]) -> list[Decimal]:
    """A clock that goes back by over half a day has passed midnight."""
    continued = seconds[:1]
    days = 0
    for before, now in pairwise(seconds):
        if before - now > _DAY / 2:
            days += 1
        continued.append(now + _DAY * days)
    return continued


def _time_of_day(found: re.Match[str]) -> Decimal:
    hours = int(found["hours"] or 0)
    if found["half"]:
        hours = hours % 12 + (12 if found["half"].casefold() == "pm" else 0)
    return _HOUR * hours + 60 * int(found["minutes"] or 0) + int(found["seconds"] or 0) + _fraction(found)


def _fraction(found: re.Match[str]) -> Decimal:
    return Decimal(f"0.{found['fraction'] or 0}")


def _zone(found: re.Match[str]) -> int:
    seconds = _HOUR * int(found["zone"] or 0) + 60 * int(found["zone_minutes"] or 0)
    return -seconds if found["sign"] == "-" else seconds


def _days(path: object, cells: Sequence[Cell], texts: list[str]) -> dict[str, int]:
    """The day since the start of 1970 of each date. In 01/02/2024 the day may be first or second."""
    distinct = list(dict.fromkeys(texts))
    possible = []
    for day_first in (True, False):
        days = [_day(text, day_first) for text in distinct]
        if None not in days and days not in possible:
            possible.append(days)
    if not possible:
        wrong = next((text for text in distinct if _day(text, True) is None), distinct[0])
        raise fault(path, cells[texts.index(wrong)].line, f"{shown(wrong)} is not a date like the others. Correct it.")
    if len(possible) > 1 and len(distinct) > 1:
        raise fault(
            path,
            cells[texts.index(distinct[1])].line,
            f"in {shown(distinct[1])} the day can be first or second. Write dates as year-month-day, as in 2024-05-03.",
        )
    return {text: day or 0 for text, day in zip(distinct, possible[0], strict=True)}


def _day(text: str, day_first: bool) -> int | None:
    first, second, third = re.split(r"[-/. ]", text)
    try:
        if len(first) == 4:
            year, month, day = int(first), int(second), int(third)
        elif second.isalpha():
            year, month, day = int(third), _MONTHS.index(second.casefold()) + 1, int(first)
        elif day_first or "." in text:
            year, month, day = int(third), int(second), int(first)
        else:
            year, month, day = int(third), int(first), int(second)
        return date(year if year > 99 else 2000 + year, month, day).toordinal() - _UNIX_DAY
    except ValueError:
        return None
