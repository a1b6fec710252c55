"""What the readers of graph files are asked, and what they find."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ....base.errors import listed, nearest
from ....base.files.cells import name_and_unit, readings
from ....base.files.text import fault, shown, warn_of_file

LAYOUTS = ("edges", "adjacency", "laplacian")

WEIGHT = re.compile(r"(edge ?)?weights?|w|gewicht|poids|peso")

NO_ARROWS = (
    "the edges are drawn without arrows, but are marked as directed, as yEd marks all edges. Set graph.directed = "
    "false to read them as they are drawn, or true to read each from its source to its target."
)

# Whole numbers up to here are exact as floats.
_LARGEST_WHOLE = 1e15


class Agents:
    """Finds the agent that a name in a file stands for."""

    def __init__(self, agents: Iterable[Hashable]) -> None:
        self.names = dict.fromkeys(map(str, agents))
        counts = Counter(map(loosely, self.names))
        self._loose = {loosely(name): name for name in self.names if counts[loosely(name)] == 1}

    def get(self, name: str) -> str | None:
        return name if name in self.names else self._loose.get(loosely(name))


@dataclass(frozen=True, kw_only=True)
class Request:
    """A file, and what the user has said of it. The fields are the arguments of `read_graph`."""

    path: object
    agents: Agents | None = None
    decimal: str | None = None
    directed: bool | None = None
    reverse: bool | None = None
    layout: str | None = None
    header: bool | None = None
    columns: Sequence[str | int] | None = None
    weight: str | float | None = None
    variable: str | None = None


class Edge(NamedTuple):
    line: int | None
    a: str
    b: str
    weight: float
    one_way: bool | None = None
    """None where the file does not say."""


@dataclass(frozen=True, kw_only=True)
class Found:
    nodes: dict[str, int | None]
    """Each name in the file, with the line where it first stands."""
    edges: list[Edge]
    form: str
    """What kind of file it was, for the user: "an adjacency matrix"."""
    typed: bool = False
    """The names were typed for each edge, so they may be misspelt, and an edge that stands twice is a mistake."""


def loosely(name: str) -> str:
    """A name without what spreadsheets and typists change: 1.0 for 1, and the case of letters."""
    value = readings(name)
    whole = value.get(".", value.get(","))
    if whole is not None and whole.is_integer() and abs(whole) < _LARGEST_WHOLE:
        return str(int(whole))
    return unicodedata.normalize("NFC", name).casefold()


def word(heading: str) -> str:
    """A heading without its unit, its letter case and its underscores."""
    return name_and_unit(heading)[0].casefold().replace("_", " ")


def weight_name(request: Request, names: Iterable[str], numeric: Iterable[str] = ()) -> str | None:
    """Which of the edges' columns or attributes is the weight. Warns of `numeric` ones if none is."""
    names = list(dict.fromkeys(names))
    if isinstance(request.weight, str):
        wanted = request.weight
        found = [name for name in names if name == wanted] or [name for name in names if word(name) == word(wanted)]
        if len(found) != 1:
            raise fault(
                request.path, None, f"graph.weight is {shown(wanted)}, which the edges lack. {nearest(wanted, names)}"
            )
        return found[0]
    if request.weight is not None:
        return None
    # From the surest spelling to the loosest, so that "w" or "weight (old)" never wins over "weight".
    for found in (
        [name for name in names if name == "weight"],
        [name for name in names if name.casefold() == "weight"],
        [name for name in names if WEIGHT.fullmatch(word(name))],
    ):
        if len(found) > 1:
            raise fault(
                request.path,
                None,
                f"the edges have {listed(map(shown, found))}, and each could be the weight. "
                f'Name one, as in graph.weight = "{found[0]}".',
            )
        if found:
            return found[0]
    if unread := list(numeric):
        warn_of_file(
            request.path,
            None,
            f"the edges' {listed(map(shown, unread))} is not read, and every weight is 1. "
            f'If it holds weights, set graph.weight = "{unread[0]}". If not, graph.weight = 1 ends this warning.',
        )
    return None
