"""What happened in a run, as a typed record. A run's summary is this record as plain data."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeAlias

from ...base.values import instance
from .matching import Alarm, AttackRecord, Matching, match, with_delays
from .records import as_plain, from_plain, optional
from .settling import Window

Point: TypeAlias = tuple[float, ...]
Ending: TypeAlias = Literal["completed", "stopped", "interrupted", "wall", "crawl", "failed"]

STATUS_OF: dict[Ending, str] = {
    "completed": "completed",
    "stopped": "completed",
    "interrupted": "interrupted",
    "wall": "funnel",
    "crawl": "failed",
    "failed": "failed",
}


@dataclass(frozen=True, kw_only=True)
class LocalMinimum:
    """A minimum that the agents ended nearest to, and that costs more than their optimum.

    Attributes:
        point: Where it is. It is None under allocation.
        excess: By how much the sum of the costs is higher there.
        error: The agents' largest distance from it at the end.
        settled: Whether they stayed there over the last tenth of the run.
    """

    point: Point | None
    excess: float
    error: float
    settled: bool


@dataclass(frozen=True, kw_only=True)
class Part:
    """Agents that were still connected at the end. Errors are those of the true positions of the honest ones.

    Attributes:
        agents: Its members.
        dishonest: Those of them that lied, or whose sensor or actuator was attacked.
        optimum: Of the honest members' costs, at the end. None if none was found, or if `shares` stands for it.
        shares: Under allocation, each honest member's optimal share.
        meeting_point: The mean of the honest members' last positions, less their offsets.
        error: The largest distance of one of them from where it should be, at the end.
        window: The same over the last tenth of the run. None if the run ended early.
        optimum_with_all: With the dishonest members' costs counted too.
        error_with_all: The honest members' largest distance from that, at the end.
        window_with_all: The same over the last tenth of the run.
        local_minimum: Where the members ended nearest to another minimum than `optimum`, the lowest that was found.
        speed: How fast the optimum moves within the window, per second, where a cost reads the time.
        harm: Beside dishonest members, an honest one's largest error at the end, in the entry nearest its bound.
        harm_bound: The optimiser's bound on `harm`, if it has one.
        imbalance: Under allocation, the sum of all members' true positions less their demand, at the end.
        at_bounds: The members whose bounds hold the optimum back.
        beyond_bounds: How far an honest member's true position was outside its bounds within the window.
    """

    agents: tuple[str, ...]
    dishonest: tuple[str, ...] = optional(())
    optimum: Point | None = None
    shares: dict[str, Point] = optional({})
    meeting_point: Point | None = None
    error: float | None = None
    window: Window | None = None
    optimum_with_all: Point | None = optional()
    error_with_all: float | None = optional()
    window_with_all: Window | None = optional()
    local_minimum: LocalMinimum | None = optional()
    speed: float | None = optional()
    harm: float | None = optional()
    harm_bound: float | None = optional()
    imbalance: Point | None = optional()
    at_bounds: tuple[str, ...] = optional(())
    beyond_bounds: float | None = optional()

    @cached_property
    def honest(self) -> tuple[str, ...]:
        """The members that are judged."""
        others = set(self.dishonest)
        return tuple(agent for agent in self.agents if agent not in others)

    @property
    def has_goal(self) -> bool:
        """Whether the central solve found where the honest members should be."""
        return self.optimum is not None or bool(self.shares)

    @property
    def reached(self) -> bool:
        """Whether the honest members stayed at their optimum over the last tenth of the run."""
        return self.window is not None and self.window.reached


@dataclass(frozen=True, kw_only=True)
class Peak:
    """Where the largest input of a run was.

    Attributes:
        agent: Whose it was.
        entry: Which entry of that agent's input, from 0.
        time: When, in seconds.
        mean: The mean size of that entry over the run.
    """

    agent: str
    entry: int = 0
    time: float | None = None
    mean: float | None = None


@dataclass(frozen=True, kw_only=True)
class Fault:
    """The first agent to go wrong.

    Attributes:
        agent: Its name.
        time: When, in seconds. For a swapped controller, the first sample at which it was outside its funnel.
        left_funnel: False if a swapped block of the agent ended the run before it came to that.
    """

    agent: str
    time: float
    left_funnel: bool = optional(True)


@dataclass(frozen=True, kw_only=True)
class Lag:
    """How far input limits held an agent's filtered reference r behind its optimiser's y_r.

    Attributes:
        largest: Over the whole run.
        last: Over the last tenth of it.
    """

    largest: float
    last: float


@dataclass(frozen=True, kw_only=True)
class Packets:
    """The packets on all links together.

    Attributes:
        sent: How many were sent.
        delivered: How many had arrived by the end.
    """

    sent: int
    delivered: int | None = None


@dataclass(frozen=True, kw_only=True, repr=False)
class Outcome:
    """What happened in a run. `run.outcome` gives it, and `run.summary` is the same as a dict.

    Times are in seconds, positions and inputs in the plant's units, and mappings are by agent. A number that was not
    finite is NaN. What an earlier release did not record has its default.

    Attributes:
        status: "completed", "funnel", "failed" or "interrupted".
        ending: The cause: "completed", "stopped" by a block, "interrupted", "wall", "crawl" or "failed".
        message: How the run ended, in a sentence.
        advice: What to change after a failure, or None.
        remedies: The changes that may mend it, the likeliest first: their "words", and "changes" of `[control]`.
        duration: The time asked for.
        end_time: The time reached.
        design: The control design's name.
        optimizer: The optimiser's kind.
        optimizer_numbers: Its settings, defaults included.
        defence: Whether alarms were acted on.
        disturbed: Whether there was sensor noise or a disturbance, or a link that rounds or waits for a trigger.
        alarms: In the order of time.
        attacks: All that were planned. `matching` says what came of them.
        isolated: The agents that left the network.
        lost: Those whose plant then ran away, and was held where it was.
        first_fault: The first agent to go wrong, or None.
        swapped: The roles of the blocks that the user replaced.
        undeclared: The largest gap between measurement and true position that a swapped channel made on its own.
        final: The true positions at the end.
        safe: The safe points.
        safe_error: Each isolated agent's distance from its safe point at the end.
        parking: The same over the last tenth of the run, for all that were not lost.
        offsets: The places in a formation.
        optimum: Of all agents' costs, from a central solve.
        parts: The connected parts of the agents that remain, largest first.
        split: Whether isolation split the fleet.
        peak_input: The largest entry of any input, over the solver's steps.
        peak: Where that was.
        limits_hit: The agents that asked for more than their input limits.
        reference_lag: For those of them whose design hedges, how far their reference fell behind.
        funnel_use: Each agent's largest |z|/δ, over the solver's steps.
        packets: Their count, on links that send packets.
        hidden_bias: The largest lasting bias that the thresholds let through, and its harm.
        detectable: When each attack first met the condition of detectability.
        suspicion_time: When an energy test of the whole network showed that someone is attacked.
        gains: Each set of gains that was used, with its agents.
        graph: The graph's direction and connectivity.
        units: The unit of each entry of "position" and "input", where the plant names them.
        warnings: About the fleet, then about the run.
        backend: "c" or "vm".
        versions: Of Python and the packages.
        timings: Seconds to build and to solve.

    Example:
        >>> from shoal.systems import Scenario
        >>> outcome = Scenario.load("rov-filtered").run().outcome
        >>> list(outcome.matching.caught), outcome.reached
        (['4'], True)
    """

    status: str
    ending: Ending = "completed"
    message: str = ""
    advice: str | None = None
    remedies: tuple[dict[str, Any], ...] = optional(())
    duration: float | None = None
    end_time: float = 0.0
    design: str = "unknown"
    optimizer: str = "primal-dual"
    optimizer_numbers: dict[str, Any] = optional({})
    defence: bool = True
    disturbed: bool = optional(False)
    alarms: tuple[Alarm, ...] = ()
    attacks: tuple[AttackRecord, ...] = ()
    isolated: tuple[str, ...] = ()
    lost: tuple[str, ...] = ()
    first_fault: Fault | None = None
    swapped: dict[str, tuple[str, ...]] = optional({})
    undeclared: dict[str, float] = optional({})
    final: dict[str, Point] = field(default_factory=dict)
    safe: dict[str, Point] = field(default_factory=dict)
    safe_error: dict[str, float] = field(default_factory=dict)
    parking: Window | None = optional()
    offsets: dict[str, Point] = optional({})
    optimum: Point | None = None
    parts: tuple[Part, ...] = ()
    split: bool = False
    peak_input: float | None = None
    peak: Peak | None = None
    limits_hit: tuple[str, ...] = ()
    reference_lag: dict[str, Lag] = optional({})
    funnel_use: dict[str, float] = field(default_factory=dict)
    packets: Packets | None = optional()
    hidden_bias: dict[str, Any] | None = None
    detectable: dict[str, float | None] | None = optional()
    suspicion_time: float | None = None
    gains: tuple[dict[str, Any], ...] = ()
    graph: dict[str, Any] = field(default_factory=dict)
    units: dict[str, tuple[str, ...]] = optional({})
    warnings: tuple[str, ...] = ()
    backend: str = "unknown"
    versions: dict[str, str] = field(default_factory=dict)
    timings: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "alarms", with_delays(self.alarms, self.attacks))

    @staticmethod
    def from_summary(summary: Mapping[str, Any]) -> Outcome:
        """Read a run's summary, of this release or an earlier one.

        Args:
            summary: `run.summary`, or the contents of a summary.json.

        Returns:
            The record. For an earlier release's run `run.outcome` adds the windows, from the positions.

        Raises:
            ModelError: If it is no mapping, or an entry has the wrong shape.
        """
        instance(summary, Mapping, "A summary")
        return from_plain(Outcome, {"ending": _ending_of(summary), **summary})

    def as_summary(self) -> dict[str, Any]:
        """The record as plain data for JSON, with the lists `undetected`, `not_reached` and `false_alarms`."""
        found = self.matching
        lists = {"undetected": found.undetected, "not_reached": found.not_reached, "false_alarms": tuple(found.false)}
        summary: dict[str, Any] = as_plain(self) | as_plain(lists)
        return summary

    @cached_property
    def matching(self) -> Matching:
        """Who was caught, missed or falsely flagged."""
        early = self.ending != "completed"
        return match(self.attacks, self.alarms, self.end_time, early=early, at_wall=self.at_wall)

    @property
    def completed(self) -> bool:
        """Whether the run reached its duration, or was stopped by one of the user's blocks."""
        return self.status == "completed"

    @property
    def at_wall(self) -> str | None:
        """The agent whose lost funnel ended the run, or None."""
        if self.ending != "wall":
            return None
        if self.first_fault is not None:
            return self.first_fault.agent
        return max(self.funnel_use, key=self.funnel_use.__getitem__, default=None)

    @property
    def at_large(self) -> tuple[str, ...]:
        """The agents that were under an attack at the end, and still in the network."""
        gone = set(self.isolated)
        attacked = (attack.agent for attack in self.attacks if attack.is_on(self.end_time))
        return tuple(agent for agent in dict.fromkeys(attacked) if agent not in gone)

    @property
    def error(self) -> float | None:
        """The largest distance of an honest agent from its part's optimum at the end, or None if none is known."""
        return _largest(part.error for part in self.parts)

    @property
    def window_error(self) -> float | None:
        """The same over the last tenth of the run. It is None after an early end."""
        return _largest(part.window.error for part in self.parts if part.window)

    @property
    def reached(self) -> bool:
        """Whether the honest agents of every part stayed at their optimum over the last tenth of the run."""
        judged = [part for part in self.parts if part.honest]
        return bool(judged) and all(part.reached for part in judged)

    @property
    def settling_time(self) -> float | None:
        """The time from which they stayed there, or None."""
        return _largest(part.window.settled_at for part in self.parts if part.window) if self.reached else None

    def row(self) -> dict[str, Any]:
        """The figures by which a sweep tells its members apart, by the name of their column."""
        return {
            "status": self.status,
            "end_time": self.end_time,
            "alarms": len(self.alarms),
            "first_alarm": self.alarms[0].time if self.alarms else None,
            "detection_delay": self.matching.longest_delay,
            "undetected": len(self.matching.undetected),
            "false_alarms": len(self.matching.false),
            "isolated": ", ".join(self.isolated) or None,
            "parts": len(self.parts),
            "error": self.error,
            "peak_input": _largest([self.peak_input]),
            "funnel_use": _largest(self.funnel_use.values()),
            "message": None if self.completed else self.message,
        }

    def __repr__(self) -> str:
        return f"<Outcome: {self.status} at t = {self.end_time:g}, alarms: {len(self.alarms)}, reached: {self.reached}>"


def split_warning(parts: int) -> str:
    """The warning that a summary carries when isolation has split the fleet."""
    return f"Isolation split the fleet into {parts} parts. Each meets at an optimum of its own."


def _ending_of(summary: Mapping[str, Any]) -> Ending:
    """The cause of the end, for a summary that records only its status."""
    status = summary.get("status")
    if status == "completed":
        end_time, duration = summary.get("end_time"), summary.get("duration")
        stopped = isinstance(end_time, (int, float)) and isinstance(duration, (int, float)) and end_time < duration
        return "stopped" if stopped else "completed"
    if status == "funnel":
        return "wall"
    return "interrupted" if status == "interrupted" else "failed"


def _largest(values: Iterable[float | None]) -> float | None:
    return max((value for value in values if value is not None and not math.isnan(value)), default=None)
