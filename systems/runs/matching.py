"""Which alarm answers which attack. The summary, the verdict, the tables and the report all take it from here."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from .records import optional

WALL_TEST = "funnel"
"""The test of the alarm that an agent raises when it reaches the wall of its funnel."""

MEASUREMENT, SENSOR, ACTUATOR, MESSAGE, LINK = "measurement", "sensor", "actuator", "message", "link"

# An alarm is located by a root search, so it may come out a rounding error before the attack that raised it.
_ROUNDING = 1e-9


@dataclass(frozen=True, kw_only=True)
class Alarm:
    """An agent's alarm.

    Attributes:
        agent: Who raised it.
        time: When, in seconds.
        test: The test that failed, such as "r", "v", "energy", "direct" or "funnel".
        delay: Seconds since the latest attack on the agent began, or None if none had.
    """

    agent: str
    time: float
    test: str = ""
    delay: float | None = None


@dataclass(frozen=True, kw_only=True)
class AttackRecord:
    """An attack as it was run.

    Attributes:
        agent: Whom it strikes.
        kind: Its kind, such as "bias".
        start: When it begins, in seconds.
        end: When it ends, or None.
        target: "measurement", "sensor", "actuator" or "message", and "link" for jamming.
        field: The part of a message that is changed.
        to: The agents who get the lie, or whose links are jammed. None stands for all neighbours.
        applied: False if a swapped block left the attack out.
    """

    agent: str
    kind: str = ""
    start: float
    end: float | None = None
    target: str = optional(MEASUREMENT)
    field: str | None = optional()
    to: tuple[str, ...] | None = optional()
    applied: bool = optional(True)

    def is_on(self, time: float) -> bool:
        """Whether the attack acts at that time."""
        return self.applied and self.start <= time and (self.end is None or time <= self.end)


@dataclass(frozen=True, kw_only=True)
class Matching:
    """The attacks and alarms of a run, matched up. Mappings are by agent, and lists hold agents.

    Attributes:
        attacked: The attacks that began in the run, earliest first. Jamming is not among them.
        caught: The alarms that followed an attack on their agent.
        false: The alarms of a test with no attack before them.
        walled: The alarms at a funnel's wall with no attack before them. These are true: the funnel was lost.
        missed: Attacked in the measurement, which the tests watch, with no alarm.
        unseen: Attacked only in a sensor, an actuator or the messages, with no alarm. No test is sure to see those.
        overwhelmed: Attacked likewise, and driven into the wall of a funnel, which ended the run with no alarm.
        cut_short: Under an attack, with no alarm yet, when the run ended early.
        late: To be attacked after the end of the run.
        dropped: Named by an attack that a swapped block left out.
        jams: The jamming that began in the run. It leaves an agent honest, and is no reason for an alarm.
    """

    attacked: dict[str, list[AttackRecord]] = field(default_factory=dict)
    caught: dict[str, Alarm] = field(default_factory=dict)
    false: dict[str, Alarm] = field(default_factory=dict)
    walled: dict[str, Alarm] = field(default_factory=dict)
    missed: tuple[str, ...] = ()
    unseen: tuple[str, ...] = ()
    overwhelmed: tuple[str, ...] = ()
    cut_short: tuple[str, ...] = ()
    late: tuple[str, ...] = ()
    dropped: tuple[str, ...] = ()
    jams: tuple[AttackRecord, ...] = ()

    @property
    def undetected(self) -> tuple[str, ...]:
        """The agents whose attacks had their chance to be seen, and raised no alarm."""
        silent = {*self.missed, *self.unseen, *self.overwhelmed}
        return tuple(agent for agent in self.attacked if agent in silent)

    @property
    def not_reached(self) -> tuple[str, ...]:
        """The agents whose attack the run did not see through, so that it is neither caught nor missed."""
        return tuple(dict.fromkeys([*self.cut_short, *self.late]))

    @property
    def longest_delay(self) -> float | None:
        """Of the attacks that were caught, in seconds."""
        return max(map(self.delay, self.caught), default=None)

    def alarm(self, agent: str) -> Alarm | None:
        """An agent's alarm, of whatever kind."""
        return self.false.get(agent) or self.walled.get(agent) or self.caught.get(agent)

    def delay(self, agent: str) -> float:
        """Seconds from the attack on an agent that was caught to its alarm."""
        return self.caught[agent].delay or 0.0

    def targets(self, agent: str) -> set[str]:
        """Where the attacks on an agent struck."""
        return {attack.target for attack in self.attacked.get(agent, ())}


def with_delays(alarms: Iterable[Alarm], attacks: Iterable[AttackRecord]) -> tuple[Alarm, ...]:
    """The alarms in the order of time, each with its delay since the latest attack that could have raised it."""
    starts: dict[str, list[float]] = {}
    for attack in attacks:
        if attack.applied and attack.target != LINK:
            starts.setdefault(attack.agent, []).append(attack.start)
    found = []
    for alarm in sorted(alarms, key=lambda alarm: alarm.time):
        before = [start for start in starts.get(alarm.agent, ()) if start <= alarm.time + _ROUNDING]
        delay = max(alarm.time - max(before), 0.0) if before else None
        found.append(replace(alarm, delay=delay))
    return tuple(found)


def match(
    attacks: Sequence[AttackRecord], alarms: Sequence[Alarm], end_time: float, *, early: bool, at_wall: str | None
) -> Matching:
    """Sort the agents by what came of their attacks and alarms.

    Args:
        attacks: All that were planned.
        alarms: As `with_delays` gives them.
        end_time: When the run ended.
        early: Whether that was before its duration.
        at_wall: The agent whose funnel ended the run, if one did.
    """
    caught: dict[str, Alarm] = {}
    false: dict[str, Alarm] = {}
    walled: dict[str, Alarm] = {}
    for alarm in alarms:
        unprovoked = walled if alarm.test == WALL_TEST else false
        group = unprovoked if alarm.delay is None else caught
        group.setdefault(alarm.agent, alarm)

    attacked: dict[str, list[AttackRecord]] = {}
    late, dropped, jams = [], [], []
    for attack in sorted(attacks, key=lambda attack: attack.start):
        # An attack at the very last instant counts only if it had an effect: an alarm, or a jump through the wall.
        took_effect = attack.agent in caught or (attack.agent == at_wall and attack.target == SENSOR)
        began = attack.start < end_time or (attack.start <= end_time + _ROUNDING and took_effect)
        if not began:
            late.append(attack.agent)
        elif not attack.applied:
            dropped.append(attack.agent)
        elif attack.target == LINK:
            jams.append(attack)
        else:
            attacked.setdefault(attack.agent, []).append(attack)

    missed, unseen, overwhelmed, cut_short = [], [], [], []
    for agent, own in attacked.items():
        if agent in caught or agent in false or agent in walled:
            # An agent raises one alarm only, so an attack after it is not missed.
            continue
        # An attack that has driven its agent into the wall has had its chance to be seen.
        unfinished = early and agent != at_wall
        had_their_chance = {attack.target for attack in own if not (unfinished and attack.is_on(end_time))}
        if all(attack.target == MESSAGE for attack in own):
            # No longer run would have seen a lie.
            unseen.append(agent)
        elif MEASUREMENT in had_their_chance:
            missed.append(agent)
        elif agent == at_wall and had_their_chance & {SENSOR, ACTUATOR}:
            overwhelmed.append(agent)
        elif had_their_chance:
            unseen.append(agent)
        else:
            cut_short.append(agent)

    return Matching(
        attacked=attacked,
        caught=caught,
        false=false,
        walled=walled,
        missed=tuple(missed),
        unseen=tuple(unseen),
        overwhelmed=tuple(overwhelmed),
        cut_short=tuple(cut_short),
        late=tuple(dict.fromkeys(late)),
        dropped=tuple(dict.fromkeys(dropped)),
        jams=tuple(jams),
    )
