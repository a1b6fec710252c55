"""`--vary KEY=VALUES`, as every command reads it."""

from __future__ import annotations

import argparse
import re
from collections.abc import Iterable
from typing import Any

_GRIDS = {"linspace": "FIRST, LAST, COUNT", "geomspace": "FIRST, LAST, COUNT", "integers": "FIRST, LAST"}
_DRAWS = {"uniform": "LOW, HIGH", "loguniform": "LOW, HIGH", "normal": "MEAN, DEVIATION", "choice": "A, B, ..."}
_FORMS = {**_GRIDS, **_DRAWS}
# So that a table says 0.3, and not 0.30000000000000004.
_DIGITS = 14


def add_vary_argument(parser: argparse.ArgumentParser, *, draws: bool, required: bool = False) -> None:
    """Add --vary. `draws` says whether the command takes random values beside grids."""
    summary = f"a grid: A,B,C, {_usage(_GRIDS)}"
    if draws:
        summary += f"; or random draws: {_usage(_DRAWS)}"
    parser.add_argument("--vary", metavar="KEY=VALUES", action="append", default=[], required=required, help=summary)


def _usage(forms: dict[str, str]) -> str:
    return ", ".join(f"{name}({arguments})" for name, arguments in forms.items())


def variations(settings: Iterable[str]) -> dict[str, Any]:
    """Each key with its list or distribution."""
    from ..systems.sweeps.plan import SweepError

    found: dict[str, Any] = {}
    for key, values in map(parse_variation, settings):
        if key in found:
            raise SweepError(f"--vary has '{key}' twice. Give all its values at once, as in {key}=1,2,3.")
        found[key] = values
    return found


def grids(settings: Iterable[str]) -> dict[str, list[Any]]:
    """Each key with its list, for a command that makes no random draws."""
    from ..systems.sweeps.plan import Distribution, SweepError

    found = variations(settings)
    for key, values in found.items():
        if isinstance(values, Distribution):
            raise SweepError(f"--vary {key}: only shoal sweep draws at random. Give A,B,C or one of {_usage(_GRIDS)}.")
    return {key: list(values) for key, values in found.items()}


def parse_variation(setting: str) -> tuple[str, Any]:
    """KEY=VALUES as a key, and a list or a distribution."""
    from ..base.errors import nearest
    from ..systems.scenarios.keys import parse_value
    from ..systems.sweeps.plan import SweepError

    key, _, text = (part.strip() for part in setting.partition("="))
    if not key or not text:
        raise SweepError(f"--vary takes KEY=VALUES, as in control.eta=2.5,3,4, not '{setting}'.")
    pieces = _split(text)
    if "" in pieces:
        raise SweepError(
            f"--vary {setting}: a value is missing. Write the list without spaces, or put quotes around it."
        )
    if len(pieces) == 1 and (call := re.fullmatch(r"([\w-]+)\s*\((.*)\)", text)):
        name = re.sub(r"[_-]", "", call[1].casefold())
        if name not in _FORMS:
            raise SweepError(f"--vary {key}: '{call[1]}' is not a way to give values. {nearest(name, _FORMS)}")
        return key, _generate(key, name, call[2])
    values = [parse_value(piece) for piece in pieces]
    # One value would be no sweep, so a list on its own is the list of values.
    if len(values) == 1 and isinstance(values[0], list):
        if not values[0]:
            raise SweepError(f"--vary {key}: the list of values is empty. Give at least one.")
        return key, values[0]
    return key, values


def _generate(key: str, name: str, text: str) -> Any:
    import numpy as np

    from ..systems.scenarios.keys import parse_value
    from ..systems.scenarios.values import is_number
    from ..systems.sweeps.plan import MOST_MEMBERS, Choice, LogUniform, Normal, SweepError, Uniform

    if name == "choice":
        return Choice(parse_variation(f"{key}={text}")[1])
    given: list[Any] = [parse_value(piece) if piece else None for piece in _split(text)]
    form = f"--vary {key}: expected {name}({_FORMS[name]})"
    if len(given) != len(_FORMS[name].split(",")) or not all(map(is_number, given)):
        raise SweepError(f"{form} with numbers, but found {name}({text}).")
    first, last = given[:2]
    if name in _DRAWS:
        distributions: dict[str, Any] = {"uniform": Uniform, "loguniform": LogUniform, "normal": Normal}
        return distributions[name](first, last)
    if name == "integers":
        if not (isinstance(first, int) and isinstance(last, int) and first <= last):
            raise SweepError(f"{form} with whole numbers, the lower first.")
        return range(first, last + 1)
    count = given[2]
    if not (isinstance(count, int) and 2 <= count <= MOST_MEMBERS):
        raise SweepError(f"{form} with a whole COUNT from 2 to {MOST_MEMBERS:,}.")
    if name == "geomspace" and first * last <= 0:
        raise SweepError(f"{form} with FIRST and LAST of one sign, and neither 0.")
    spaced = np.geomspace if name == "geomspace" else np.linspace
    return [float(f"{value:.{_DIGITS}g}") for value in spaced(float(first), float(last), count)]


def _split(text: str) -> list[str]:
    """Cut at the commas that stand outside brackets and quotes."""
    pieces = [""]
    depth = 0
    for token in re.findall(r""""[^"]*"|'[^']*'|.""", text, re.DOTALL):
        if token in ("(", "[", "{"):
            depth += 1
        elif token in (")", "]", "}"):
            depth -= 1
        if token == "," and depth == 0:
            pieces.append("")
        else:
            pieces[-1] += token
    return [piece.strip() for piece in pieces]
