"""Numbers, points and lists of agents, as a verdict writes them."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from ...base.errors import listed
from ...base.labels import shortened

MOST_TOLD = 4
"""Beyond this many, agents and parts are counted and not given a sentence each."""

_MOST_ENTRIES = 8


def number(value: float | None, digits: int = 4) -> str:
    if value is None or not math.isfinite(value):
        return "unknown"
    if 10**digits <= abs(value) < 1e7:
        return f"{value:,.0f}"
    # Adding 0 turns a negative zero into a plain one.
    return f"{value + 0.0:.{digits}g}".replace("e-0", "e-").replace("e+0", "e").replace("e+", "e")


def seconds(time: float) -> str:
    return f"{number(time, 6)} s"


def point(values: Sequence[float] | None) -> str:
    """A position, rounded to the size of its largest entry, so that noise in a zero does not show."""
    if values is None:
        return "an unknown point"
    entries = np.atleast_1d(np.array(values, dtype=float))
    size = np.abs(entries[np.isfinite(entries)]).max(initial=0.0)
    decimals = 4 if size >= 0.01 else 6
    texts = [number(round(float(value), decimals), 6) for value in entries[:_MOST_ENTRIES]]
    if len(entries) > _MOST_ENTRIES:
        texts.append("…")
    return texts[0] if len(texts) == 1 else f"({', '.join(texts)})"


def span(values: Iterable[float]) -> str:
    """From the least to the greatest, or one number if they read the same."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys([number(ordered[0]), number(ordered[-1])]))


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def named(agents: Iterable[Hashable]) -> str:
    """Such as "agent 4" or "agents 1, 2"."""
    names = [shortened(agent, 40) for agent in agents]
    return f"agent {names[0]}" if len(names) == 1 else f"agents {listed(names, 10)}"


def named_or_counted(agents: Iterable[Hashable]) -> str:
    """Such as "agent 4" or "12 agents", for a headline."""
    agents = list(agents)
    return named(agents) if len(agents) == 1 else counted(len(agents), "agent")


def was(count: int) -> str:
    return "was" if count == 1 else "were"


def sentence(text: str) -> str:
    stop = "" if text.endswith((".", "?", "!")) else "."
    return text[:1].upper() + text[1:] + stop
