"""What a design is told about a fleet, and what it answers."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..dynamics import Dynamics
from ..gains import Gains
from ..values import Array


class Finding(NamedTuple):
    """One line of `shoal check`.

    Args:
        name: What was checked, in a word.
        status: "ok", "warning" or "failed".
        message: What was found, and what to do about it.
    """

    name: str
    status: str
    message: str


@dataclass(frozen=True)
class Remedy:
    """A change that may mend a run.

    Args:
        words: The advice, as whole sentences.
        changes: The values to try, by their keys under `[control]`, such as {"funnel.floor": 0.5}. It is empty for
            advice that is not a change of those keys.
    """

    words: str
    changes: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Task:
    """What default gains may rest on. It is known before the run, and never holds θ.

    Attributes:
        starts: The positions of all agents at t = 0, one row each.
        first_speed: Gives the largest entry of any y_r' at t = 0.
    """

    starts: Array
    first_speed: Callable[[], float]


@dataclass(frozen=True, kw_only=True)
class Member:
    """One agent, for a design's checks. `gains` has every default filled in."""

    name: str
    dynamics: Dynamics
    gains: Gains
    start: Array
    reference: Array | None
    has_limits: bool


@dataclass(frozen=True, kw_only=True)
class Symptoms:
    """How the agent that went wrong first stood when its run ended, or when it left the fleet.

    Attributes:
        agent: Its name.
        gains: The numbers that it ran with, by the labels of `Control.numbers`. `c` is its largest entry.
        theta: The true θ, unless its plant was swapped.
        pressed: Whether its error was at the wall of its funnel or near it. If not, the solver slowed to a crawl.
        funnel_radius: √m δ at that time.
        limited: Whether it had asked for more than its input limits.
        attacked: Whether any agent was under an attack and still in the network.
        moving_start: Its x_2 .. x_n at t = 0, if the fault came early and the command started far from them.
    """

    agent: str
    dynamics: Dynamics
    gains: Mapping[str, float]
    theta: Array | None
    pressed: bool
    funnel_radius: float
    limited: bool
    attacked: bool
    moving_start: Array | None


@dataclass(frozen=True, kw_only=True)
class Saddle:
    """The point that the optimisers head for: y*, v* and π = L v* = −∇g(y*), one row an agent."""

    optimum: Array
    multiplier: Array
    pi: Array


@dataclass(frozen=True, kw_only=True)
class NetworkState:
    """The decision layers at one instant, one row an agent, for an identity of the whole network."""

    eta: float
    laplacian: Any
    saddle: Saddle
    offsets: Array
    position: Array
    reference: Array
    reference_rate: Array
    multiplier: Array
    multiplier_rate: Array
    gradient: Array
    hessian: Array


@dataclass(frozen=True, kw_only=True)
class NetworkBalance:
    """The decision layers' terms of V' and of its promised value, and what each agent's terms read of the network."""

    actual: list[Array]
    promised: list[Array]
    given: dict[str, Array]
