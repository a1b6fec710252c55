"""The standard threats, fitted to one scenario."""

from __future__ import annotations

import math
import random
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from ...blocks.coordination.values import Array
from ..fleet.description import Agent, Fleet
from ..theory.optimum import NoOptimum, find_optimum

NO_THREAT = "none"
_TARGETS = ("measurement", "sensor", "actuator", "message")
FAMILIES = (*_TARGETS, "jam", "link")
_NEED_A_NEIGHBOUR = ("message", "jam", "link")

START_SHARE = 3 / 8
"""By default the threats begin after this share of the run, as the paper's attack does."""

# Multiples of the scale: below a usual funnel, near it, and far beyond.
_BIASES = (0.01, 0.1, 1.0)
# A lie's harm grows with its size unless the optimiser bounds it, so the largest is beyond the fleet's whole task.
_LIES = (0.1, 1.0, 10.0)
# Where a drift has got to by the end. The paper's wide funnel hides every bias above, but not a long drift.
_DRIFTS = {"measurement": (10.0,), "sensor": (0.1, 1.0)}
# What an actuator's bias adds to the rate of the last state.
_PUSHES = (0.1, 1.0)
_ACTUATORS = {"half": 0.5, "dead": 0.0, "reversed": -1.0}
_JAM_PERIODS = 5
_JAMS = {"30% of the time": 0.3, "always": 1.0}
_LINKS = ({"period": 0.1, "delay": 0.05, "loss": 0.2}, {"period": 0.5, "delay": 0.2, "loss": 0.3})


@dataclass(frozen=True, kw_only=True)
class Threat:
    """One row of a scoreboard.

    Attributes:
        family: "none", "measurement", "sensor", "actuator", "message", "jam" or "link".
        strength: What tells it from the others of its family, such as "bias 0.1".
        changes: The keys that make it, for `Scenario.override`.
    """

    family: str
    strength: str = ""
    changes: Mapping[str, Any]

    @property
    def strikes_a_signal(self) -> bool:
        """Whether it changes one of the agent's signals, so that an alarm would be right."""
        return self.family in _TARGETS

    @property
    def label(self) -> str:
        """Its name in tables, such as "sensor: bias 0.1"."""
        return f"{self.family}: {self.strength}" if self.strength else self.family


@dataclass(frozen=True, kw_only=True)
class Battery:
    """Whom the threats strike, when and how hard.

    Attributes:
        agent: The agent that is attacked or jammed.
        start: When that begins, in seconds. It lasts to the end.
        duration: The length of each run, in seconds.
        scale: The distance that biases and lies are multiples of, in the units of a position.
        direction: The unit vector along which they point.
        push: The input that adds `direction` to the rate of the agent's last state, at its start.
        seed: It drew the direction, and decides which packets are lost.
    """

    agent: str
    start: float
    duration: float
    scale: float
    direction: tuple[float, ...]
    push: tuple[float, ...]
    seed: int

    def threats(self, families: Collection[str]) -> Iterator[Threat]:
        """A run without a threat, and then those of the given families."""
        yield Threat(family=NO_THREAT, changes={"attack": []})
        yield from (threat for threat in self._all_threats() if threat.family in families)

    def _all_threats(self) -> Iterator[Threat]:
        for target, drifts in _DRIFTS.items():
            for share in _BIASES:
                yield self._bias(target, share)
            for share in drifts:
                yield self._drift(target, share)
        for share in _PUSHES:
            push = [share * self.scale * entry for entry in self.push]
            length = float(f"{math.hypot(*push):.2g}")
            yield self._attack("actuator", f"bias {length:g}", kind="bias", target="actuator", size=push)
        for strength, factor in _ACTUATORS.items():
            yield self._attack("actuator", strength, kind="scaling", target="actuator", factor=factor)
        for share in _LIES:
            yield self._bias("message", share)
        for strength, duty in _JAMS.items():
            yield self._attack("jam", strength, kind="jam", period=self._time_left / _JAM_PERIODS, duty=duty)
        for link in _LINKS:
            changes = {f"link.{key}": value for key, value in {**link, "seed": self.seed}.items()}
            strength = f"{1 / link['period']:g} Hz, {link['delay']:g} s late, {link['loss']:.0%} lost"
            yield Threat(family="link", strength=strength, changes={"attack": [], **changes})

    def _bias(self, target: str, share: float) -> Threat:
        size = share * self.scale
        return self._attack(target, f"bias {size:g}", kind="bias", target=target, size=self._along(size))

    def _drift(self, target: str, share: float) -> Threat:
        size = share * self.scale
        slope = self._along(size / self._time_left)
        return self._attack(target, f"drift to {size:g}", kind="ramp", target=target, slope=slope)

    @property
    def _time_left(self) -> float:
        return self.duration - self.start

    def _attack(self, family: str, strength: str, **keys: Any) -> Threat:
        table = {"agent": self.agent, "start": self.start, **keys}
        return Threat(family=family, strength=strength, changes={"attack": [table]})

    def _along(self, length: float) -> list[float]:
        return [length * entry for entry in self.direction]


def families_for(fleet: Fleet, agent: str) -> tuple[str, ...]:
    """The families that mean something against this agent."""
    is_alone = not fleet.neighbours(agent) and not fleet.listeners(agent)
    return tuple(family for family in FAMILIES if not (is_alone and family in _NEED_A_NEIGHBOUR))


def default_agent(fleet: Fleet, seed: int) -> str:
    """The agent that the scenario attacks first, or else a random one whose loss leaves the others connected."""
    if fleet.attacks:
        return fleet.name_of(fleet.attacks[0].agent)
    chance = random.Random(f"{seed}/agent")
    order = sorted(fleet.names, key=lambda _: chance.random())
    parts = len(fleet.parts())
    return next((name for name in order if len(fleet.parts(without=[name])) == parts), order[0])


def default_start(fleet: Fleet, duration: float) -> float:
    """The start of the scenario's first attack, if the run reaches that."""
    if fleet.attacks and 0 < fleet.attacks[0].start < duration:
        return float(fleet.attacks[0].start)
    return START_SHARE * duration


def default_scale(fleet: Fleet) -> float:
    """The longest way that an agent has to go, to one digit. It is 1 if none has to move."""
    starts = np.array([agent.start for agent in fleet.agents.values()])
    try:
        goals = find_optimum(fleet, fleet.names, search=False).positions
    except NoOptimum:
        goals = starts.mean(axis=0)
    longest = float(np.linalg.norm(goals - starts, axis=1).max())
    # What the central solve leaves of a way of length 0 is its own rounding.
    has_to_move = longest > 1e-7 * max(1.0, np.abs(starts).max())
    return float(f"{longest:.1g}") if has_to_move else 1.0


def input_along(agent: Agent, direction: tuple[float, ...]) -> tuple[float, ...]:
    """β⁻¹ times the direction. It puts a bias of the input in the plant's own units."""
    plant = agent.plant

    def last_rate(u: Array) -> Array:
        return np.asarray(plant.dynamics.rate(agent.state, u, plant.theta).full().ravel()[-plant.size :])

    unforced = last_rate(np.zeros(plant.size))
    gain = np.column_stack([last_rate(unit) - unforced for unit in np.eye(plant.size)])
    return tuple(np.linalg.solve(gain, direction).tolist())


def random_direction(size: int, seed: int) -> tuple[float, ...]:
    # Random.random is the one stream that is promised to stay the same in every Python.
    chance = random.Random(f"{seed}/direction")
    entries = np.array([NormalDist().inv_cdf(chance.random() or 0.25) for _ in range(size)])
    return tuple((entries / np.linalg.norm(entries)).tolist())
